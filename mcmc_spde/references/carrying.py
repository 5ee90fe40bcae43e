"""A fitted reference, carried over to the same model with fewer observations."""

import re
from typing import Any

import numpy as np

from ..inputs import Doubles
from ..targets import Model, independent_parts
from .base import Reference
from .conditional.factored import Factored
from .fitters import restored_reference
from .product.reference import Product

#: The stored arrays of an expansion that have a number for each observation of a data term.
_SITES = re.compile(r"(?:^|_)(?:slope|curvature)_(\d+)$")
#: θ's law is widened so much. On the cod's folds, autocorrelation times were then about the whole
#: model's, against 1.6 times those with the step alone, and up to 20 times with neither.
_WIDENING = 1.12
#: In sds. The step extrapolates from one sd, and is not to be trusted much further.
_MOST_SHIFT = 3.0


def carried_over(reference: Reference, model: Model) -> Reference:
    """The expansions lose the observations that the model lacks. Nothing is searched for again."""
    seen = [term.unit.seen for term in model.data().values()]
    if not isinstance(reference, Product):
        return _restored(reference, model, [(slice(None), each) for each in seen])
    # A part's term has only the observations that are present.
    before = [term.unit.seen for term in reference.model.data().values()]
    parts = independent_parts(model)
    each = zip(reference.factors, parts, seen, before, strict=True)
    factors: list[Any] = [_restored(f, p.model, [(now[then], 1.0)]) for f, p, now, then in each]
    return Product(model, parts, factors)


def _restored(reference: Reference, model: Model, changes: list[tuple[Any, Any]]) -> Reference:
    """``changes`` has, for each term, the sites that are kept and what multiplies them."""

    def changed(name: str, array: Doubles) -> Doubles:
        if not (found := _SITES.search(name)):
            return array
        kept, factors = changes[int(found[1])]
        return array[kept] * factors

    arrays = {name: changed(name, array) for name, array in reference.fitted().items()}
    carried = restored_reference(model, reference.name, arrays)
    if isinstance(carried, Factored) and isinstance(reference, Factored):
        phis = [reference.phi(x[model.domain.size :]) for x in reference.anchors]
        if carried.law.size:
            carried = _recentred(carried, reference)
            phis = [carried.law.at(reference.law.standardised(phi)) for phi in phis]
        own = carried.without_storage()
        carried.anchors = [own.evaluated(own.joined(phi, 0.0))[1] for phi in phis]
    carried.mode_bounds = reference.mode_bounds
    return carried


def _recentred(new: Factored, old: Factored) -> Factored:
    """Move θ's law by a Newton step on what the lost observations did to its Laplace density."""
    law, steps = old.law, np.eye(old.law.size)
    phi = law.at(law.standardised(law.centre) + np.vstack([steps, -steps]))
    after, before = (
        each.evaluated_rows(phi, np.zeros((len(phi), each.z.stop)), False)[0]
        for each in (new, old.without_storage())
    )
    slopes = np.nan_to_num(np.subtract(*np.split(after - before, 2)) / 2, posinf=0.0, neginf=0.0)
    means = law.mean - law.axes @ slopes.clip(-_MOST_SHIFT, _MOST_SHIFT)
    means = means + _WIDENING * (law.means - law.mean)
    law = law._replace(means=means, factors=_WIDENING * law.factors, axes=_WIDENING * law.axes)
    moved = new.with_law(law).without_storage()
    moved.jumps = new.jumps
    return moved
