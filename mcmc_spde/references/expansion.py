"""A quadratic expansion of the log-likelihood, which scales with the unknowns as that does."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from ..inputs import Doubles, law_of
from ..native import buffer, padded
from ..targets import BoundTerm, DataTerm, Model

#: A user's term with no derivatives gets differences, on fields of up to so many nodes.
MOST_DIFFERENCED = 200
#: A power is measured by lowering a parameter by this share.
_NUDGE = 1e-6
_SPARSE_PARTS = ("data", "indices", "indptr")


@dataclasses.dataclass(frozen=True)
class Expansion:
    """V(y) ≈ Σ fₜ(θ)·(gradientₜᵀd + ½dᵀHₜd) over the terms t, with d = y − around.

    The factor fₜ is the product of (θ/values)^powersₜ. With Gaussian data the expansion is exact.
    Whatever it is, only the speed depends on it.
    """

    around: Doubles
    values: Doubles
    #: Each term's Hessian; for data, V's second derivative in each observation's predictor.
    curvatures: list[Any]
    gradients: Doubles
    powers: Doubles

    @classmethod
    def zero(cls, model: Model, point: Doubles) -> "Expansion":
        """The expansion with no terms, over which a reference is the prior."""
        y, values = model.points.split(point)
        return cls(y, values, [], np.zeros((0, y.size)), np.zeros((0, values.size)))

    @classmethod
    def over(cls, model: Model, points: Sequence[Doubles]) -> "Expansion":
        """The expansion with the mean gradient and the mean curvature at some points."""
        pairs, parameters = [model.points.split(point) for point in points], model.parameters
        around = np.mean([y for y, _ in pairs], axis=0)
        middle = parameters.values(np.mean([parameters.free(v) for _, v in pairs], axis=0))
        powers = _powers(model, *pairs[0])
        sums: list[Any] = [0.0] * len(powers)
        gradients = np.zeros((len(powers), around.size))
        for y, values in pairs:
            shares = 1 / (len(pairs) * scale_factors(powers, values, middle))
            for k, term in enumerate(model.terms_at(values)):
                gradient, curvature = _derivatives(term, y, signed=len(pairs) > 1)
                gradients[k] += shares[k] * gradient
                sums[k] = sums[k] + shares[k] * curvature
        numbers = (each.data if scipy.sparse.issparse(each) else each for each in sums)
        if not all(np.isfinite(each).all() for each in (gradients, *numbers)):
            raise ValueError("the derivatives of V are not finite")
        return cls(
            around, middle, [c.clip(0) if c.ndim == 1 else c for c in sums], gradients, powers
        )

    def precisions(self, model: Model) -> list[Any]:
        """What each term adds to the precision of y, which is 2Hₜ, as a sparse matrix."""
        pairs = zip(model.terms_at(self.values), self.curvatures, strict=False)
        parts = (t.hessian_of(each) if isinstance(t, DataTerm) else each for t, each in pairs)
        return [scipy.sparse.csr_array(2 * each) for each in parts]

    def carried(self, model: Model, design: Any, vectors: Doubles) -> Iterator[tuple[Any, Doubles]]:
        """For each term's precision W and a matrix B: BᵀWB, and BᵀW times some vectors.

        For data, B is applied before anything is squared, so that it can undo near collinearity.
        """
        for term, each in zip(model.terms_at(self.values), self.curvatures, strict=False):
            if isinstance(term, DataTerm):
                root = term.root_of(2 * each)
                rows = scipy.sparse.csr_array(root @ design)
                yield scipy.sparse.csr_array(rows.T) @ rows, rows.T @ (root @ vectors)
            else:
                matrix = scipy.sparse.csr_array(2 * each)
                matrix = matrix - scipy.sparse.diags_array(np.minimum(matrix.diagonal(), 0))
                yield design.T @ matrix @ design, design.T @ (matrix @ vectors)

    def arrays(self) -> dict[str, Doubles]:
        """All of it as arrays of doubles, which a stored run can keep."""
        names = "around", "values", "gradients", "powers"
        arrays = {name: getattr(self, name) for name in names}
        for k, curvature in enumerate(self.curvatures):
            if scipy.sparse.issparse(curvature):
                rows = scipy.sparse.csr_array(curvature)
                arrays |= {f"{p}_{k}": getattr(rows, p).astype(float) for p in _SPARSE_PARTS}
            else:
                arrays[f"curvature_{k}"] = curvature
        return arrays

    @classmethod
    def restored(cls, arrays: Mapping[str, Doubles]) -> "Expansion":
        """The expansion that gave these `arrays`."""

        def curvature(k: int) -> Any:
            if f"curvature_{k}" in arrays:
                return arrays[f"curvature_{k}"]
            data, indices, starts = (arrays[f"{part}_{k}"] for part in _SPARSE_PARTS)
            parts = data.copy(), indices.astype(np.int64), starts.astype(np.int64)
            return scipy.sparse.csr_array(parts, shape=(starts.size - 1,) * 2)

        gradients = arrays["gradients"]
        curvatures = [curvature(k) for k in range(len(gradients))]
        return cls(arrays["around"], arrays["values"], curvatures, gradients, arrays["powers"])


def scale_factors(powers: Doubles, values: Doubles, base: Doubles | float) -> Doubles:
    """For each row of powers, the product of (values/base)^powers."""
    with np.errstate(all="ignore"):  # a value to the power 0 may be zero or negative
        return np.prod(np.where(powers != 0, values / base, 1.0) ** powers, axis=-1)


def _derivatives(term: BoundTerm, y: Doubles, signed: bool = False) -> tuple[Doubles, Any]:
    """A term's gradient and curvature. Unless ``signed``, those of data are never negative."""
    if term.has_gradient and term.has_hessian:
        # A family's constants take time, and have no part in its derivatives.
        routine = (
            term.routine_on(term.context()) if type(term) is DataTerm else term.routine(True, None)
        )
        routine(padded(y), force := buffer(y.size))
        if not isinstance(term, DataTerm):
            return -force[: y.size], term.hessian(y)
        return -force[: y.size], term.signed_curvatures(y) if signed else term.curvatures(y)
    if y.size > MOST_DIFFERENCED:
        return np.zeros(y.size), scipy.sparse.csr_array((y.size, y.size))
    value, step = term.routine(False, None), 1e-3 * (np.ptp(y) or 1e-2 * np.abs(y).max() or 1.0)
    above, below = (
        np.array([value(padded(y + s * e)) for e in np.eye(y.size)]) for s in (step, -step)
    )
    slope, bend = (above - below) / (2 * step), (above + below - 2 * value(padded(y))) / step**2
    usable = np.isfinite(bend) & (bend > 0)
    diagonal = scipy.sparse.diags_array(np.where(usable, bend, 0.0), format="csr")
    return np.where(usable, slope, 0.0), diagonal


def _powers(model: Model, y: Doubles, values: Doubles) -> Doubles:
    """Families know most powers. A user's term gets one where its curvature is a pure power."""
    powers, terms = model.curvature_powers.copy(), model.terms_at(values)
    for k, j in np.argwhere(np.isnan(powers)):
        lower = model.terms_at(values * np.where(np.arange(values.size) == j, 1 - _NUDGE, 1.0))
        here, there = (_derivatives(each[k], y)[1].sum() for each in (terms, lower))
        powers[k, j] = np.nan_to_num(np.log(here / there) / _NUDGE, posinf=0.0, neginf=0.0)
    users = [k for k, term in enumerate(terms) if not isinstance(term, DataTerm)]
    for j in model.term_unknowns if users else []:
        low, high = law_of(model.parameters.unknowns[j]).support()
        factor = min(1.2, math.sqrt(high / values[j])) if low >= 0 else 1.0
        for k in users if factor > 1.001 else []:
            moved = (
                values * np.where(np.arange(values.size) == j, factor**i, 1.0) for i in (0, 0.5, 1)
            )
            diagonals = (_derivatives(model.terms_at(each)[k], y)[1].diagonal() for each in moved)
            if min(sizes := [each.clip(0).sum() for each in diagonals]) > 0:
                first, second = 2 * np.diff(np.log(sizes)) / math.log(factor)
                powers[k, j] = round(first, 2) if abs(first - second) < 1e-3 else 0.0
    return powers
