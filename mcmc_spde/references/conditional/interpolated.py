"""The conditional Gaussian with its factor and its mean interpolated in θ.

Any triangular S(θ) and any m(θ) give an exact sampler, since the density has the true Q(θ), the
true V, and that S's own determinant. A poor interpolant costs only speed.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles
from ...linalg import InterpolatedFactor, Refactor
from ...native import Entry, Pointer, Routine, apply, buffer, call, roomy, unpack
from ...targets import ThreadCache
from .base import Conditional, affine
from .cholesky import Cholesky, Slot

#: Interpolating is tried if a factor costs this many gradients, and this much work at the least.
_DEAR, _WORTH_FITTING = 3.0, 1.5e5
#: Beyond so many parameters, the points of a quadratic are too many.
_MOST_PARAMETERS = 12
#: The priors are made quick within so many sds of θ's middle.
_QUICK_RANGE = 7.0
#: The interpolant is judged this many sds out, with so many draws of z.
_TEST_DISTANCE, _TEST_DRAWS = 3.0, 10
#: A cubic error is this many times larger there, in its square, than on average: (27 − 9)²/6.
_TEST_EXCESS = 54.0
#: The most variance that interpolating may add to the log ratio of a jump.
_MOST_VARIANCE = 1.0


class Interpolated(Cholesky):
    """It is made from a `Cholesky` reference, and the mean and a lower root of φ's covariance."""

    def __init__(self, true: Cholesky, middle: Doubles, root: Doubles) -> None:
        vars(self).update(vars(true), _kept=ThreadCache())
        self._middle, self._root, values = middle, root, true.model.parameters.values

        def factor_at(s: Doubles) -> tuple[Refactor, Doubles]:
            slot = true.slot_at(values(middle + np.einsum("ij,j->i", root, s)))
            return slot.factor, apply(slot.factor.root, slot.gaussian.origin[: slot.gaussian.size])

        self._factor = InterpolatedFactor(factor_at, middle.size)
        reach = _QUICK_RANGE * np.sqrt(np.sum(root**2, axis=1))
        self._assembly = self._assembly.near(values([middle - reach, middle + reach]))
        # The priors write no entries now, which is most of their update.
        update = self._factor.update_work + self._assembly.prior_work[0] / 3
        self._count_work(update, self._factor.sweep_work)

    def slot(self) -> Slot:
        prior, sweeps = self._assembly.prior_routines(), self._factor.sweeps()
        gaussian, size = self._gaussian(prior, sweeps), self._middle.size
        inverse = scipy.linalg.solve_triangular(self._root, np.eye(size), lower=True)
        arrays = roomy(-np.einsum("ij,j->i", inverse, self._middle)), roomy(inverse), buffer(size)
        context = _Interpolating(size, *arrays, prior.update, sweeps.update, gaussian.centre)
        update = Routine(_update, context)
        return Slot(update, gaussian, sweeps, lambda: sweeps.inverse_root, prior.root)

    def fitted(self) -> dict[str, Doubles]:
        return super().fitted() | {
            "interpolant_middle": self._middle,
            "interpolant_root": self._root,
        }


def restored_interpolant(reference: Any, fitted: Mapping[str, Doubles]) -> Conditional:
    """The reference, interpolated if it was when it gave these arrays."""
    if "interpolant_root" not in fitted:
        return reference
    return Interpolated(reference, fitted["interpolant_middle"], fitted["interpolant_root"])


def cheapest_form(true: Conditional, gradient_work: float) -> Conditional:
    """The interpolated form of a reference if that is cheaper by its counted cost; else itself."""
    if not (type(true) is Cholesky and 0 < true.t.size <= _MOST_PARAMETERS and true.is_sparse):
        return true
    gradient = true.evaluation_work + gradient_work
    if true.jump_work < max(_DEAR * gradient, _WORTH_FITTING):
        return true
    middle, root = true.spread[:2]
    try:
        quick = Interpolated(true, middle, scipy.linalg.cholesky(root @ root.T, lower=True))
    except ValueError:  # some of its points cannot be factored
        return true
    # A step is about two jumps and five gradients.
    dear, cheap = (2 * r.jump_work + 7 * (r.evaluation_work + gradient_work) for r in (true, quick))
    variance = added_variance(true, quick)
    return quick if variance < min(_MOST_VARIANCE, math.log(dear / cheap)) else true


def added_variance(true: Conditional, quick: Conditional) -> float:
    """About how much variance an interpolant adds to the log ratio of a typical jump.

    It is measured in the tails, away from the points of the fit. A tail that is heavier than a
    Gaussian's counts for more.
    """
    size, rng = true.t.size, np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    fields = rng.standard_normal((_TEST_DRAWS, true.z.stop))
    places = _TEST_DISTANCE * np.vstack([np.zeros(size), axes, -axes])
    exact, rough = (
        np.array([[reference.energy(t, z) for z in fields] for t in places])
        for reference in (true, quick)
    )
    rises = np.median(exact[1:] - exact[0], axis=1)
    weights = np.exp(np.minimum(_TEST_DISTANCE**2 / 2 - rises, 3.0))
    errors = ((rough - exact)[1:] - (rough - exact)[0])[weights > 0]
    variance = np.sum(weights[weights > 0] * errors.var(axis=1, ddof=1)) / (2 * _TEST_EXCESS)
    return float(variance) if np.isfinite(variance) else math.inf


class _Interpolating(NamedTuple):
    size: int
    #: They take φ to the interpolant's own coordinates s.
    shift: Doubles
    inverse: Doubles
    s: Doubles
    priors: Routine
    factor: Routine
    centre: Doubles


@Entry
def _update(context: int, values: Pointer, phi: Pointer) -> float:
    c = unpack(context, _Interpolating)
    of_prior = call(c.priors, values)
    if not math.isfinite(of_prior):
        return math.nan
    affine(c.shift, c.inverse, phi, c.size, c.s)
    return 0.5 * (call(c.factor, c.s, c.centre) - of_prior)
