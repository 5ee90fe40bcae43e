"""The conditional Gaussian with its factor and its mean interpolated in θ.

Any triangular S(θ) and any m(θ) give an exact sampler, since the density has the true Q(θ), the
true V, and that S's own determinant. But where an interpolant is very poor, chains hardly ever go,
and no diagnostic would show a tail that lies there. So the true factor must serve in such places.
"""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from ...inputs import Doubles
from ...linalg import Refactor, interpolate_factor
from ...native import Counts, Entry, Pointer, Routine, apply, at, buffer, call, dot, roomy, unpack
from ...targets import ThreadCache
from ..conditional.base import Conditional, Spread, affine
from ..conditional.jumps import degrees_of_freedom
from .errors import errors_of, safe_radii
from .reference import Cholesky, Slot

#: The priors are made quick within so many sds of θ's middle.
_QUICK_RANGE = 7.0
#: Interpolating is tried if a factor costs this many gradients, and this much work at the least.
_DEAR, _WORTH_FITTING = 3.0, 1.5e5
#: Beyond so many parameters, even a quadratic takes too many factors.
_MOST_PARAMETERS = 12
#: The most variance that interpolating may add to the log ratio of a jump, on average.
_MOST_VARIANCE = 1.0
#: If more of the jumps than this cross a border, φ's law is too far from a Gaussian for a search
#: along each parameter to be trusted. It may have a branch between two of their tails.
_IRREGULAR = 0.08


class Interpolated(Cholesky):
    """It is made from a `Cholesky` reference, and the mean and a lower root of φ's covariance.

    Those give the interpolant's coordinates s. The ``true`` reference serves where some row of
    ``borders`` times s exceeds 1, and outside an ellipsoid. That has two ``radii`` for each axis of
    s, first the negative side's. They stay infinite if ``knows_tails``, which says that the borders
    cover all of φ's heavy tails.
    """

    def __init__(self, true: Cholesky, middle: Doubles, root: Doubles) -> None:
        vars(self).update(vars(true), _kept=ThreadCache())
        self._middle, self._root, values = middle, root, true.model.parameters.values
        self.true, self.borders = true, np.zeros((0, middle.size))
        self.radii, self.knows_tails = np.full((middle.size, 2), math.inf), False

        def factor_at(s: Doubles) -> tuple[Refactor, Doubles]:
            slot = true.slot_at(values(middle + np.einsum("ij,j->i", root, s)))
            return slot.factor, apply(slot.factor.root, slot.gaussian.origin[: slot.gaussian.size])

        self._factor = interpolate_factor(factor_at, middle.size)
        reach = _QUICK_RANGE * np.sqrt(np.sum(root**2, axis=1))
        self._assembly = self._assembly.near(values([middle - reach, middle + reach]))
        # The priors write no entries now, which is most of their update.
        update = self._factor.update_work + self._assembly.prior_work[0] / 3
        self._count_work(update, self._factor.sweep_work)

    @property
    def _has_radii(self) -> bool:
        return bool(np.isfinite(self.radii).any())

    def bordered(self, borders: Doubles, radii: Doubles | None = None) -> Self:
        """A copy with these borders, and with other radii if they are given."""
        other = copy.copy(self)
        other.borders, other._kept = borders, ThreadCache()
        other.radii = self.radii if radii is None else radii
        return other

    def for_the_run(self) -> Self:
        radii = None
        if not self.knows_tails:
            spread = Spread.around(self._middle, self._root)  # with it, t is s
            radii = safe_radii(self.bordered(self.borders[:0]).over(spread), self.true.over(spread))
        other = self.bordered(self.borders, radii)
        other.true = self.true.over(self.true.spread)  # the copy has none of warm-up's factors
        return other

    def slot(self) -> Slot:
        prior, sweeps = self._assembly.prior_routines(), self._factor.sweeps()
        true = self.true.slot() if self.borders.size or self._has_radii else None
        beyond = np.zeros(1, np.int64)
        if true:
            root, transposed = (
                Routine(_either, _Either(beyond, getattr(sweeps, name), getattr(true.factor, name)))
                for name in ("root", "root_transposed")
            )
            sweeps = sweeps._replace(root=root, root_transposed=transposed)
        gaussian, size = self._gaussian(prior, sweeps), self._middle.size
        inverse = scipy.linalg.solve_triangular(self._root, np.eye(size), lower=True)
        context = _Interpolating(
            size=size,
            shift=roomy(-np.einsum("ij,j->i", inverse, self._middle)),
            inverse=roomy(inverse),
            s=buffer(size),
            priors=prior.update,
            factor=sweeps.update,
            centre=gaussian.centre,
            border_count=len(self.borders),
            borders=roomy(self.borders),
            radii=roomy(self.radii),
            beyond=beyond,
            true_update=true.update if true else None,
            true_root=true.factor.root if true else None,
            true_origin=true.gaussian.origin if true else None,
        )

        def inverse_root() -> Routine:
            return true.inverse_root() if true and beyond[0] else sweeps.inverse_root

        return Slot(Routine(_update, context), gaussian, sweeps, inverse_root, prior.root)

    def fitted(self) -> dict[str, Doubles]:
        arrays = {"middle": self._middle, "root": self._root, "borders": self.borders.ravel()}
        arrays |= {"radii": self.radii} if self._has_radii else {}
        return super().fitted() | {f"interpolant_{name}": each for name, each in arrays.items()}


def restored_interpolant(reference: Any, fitted: Mapping[str, Doubles]) -> Conditional:
    """The reference, interpolated if it was when it gave these arrays."""
    if "interpolant_root" not in fitted:
        return reference
    middle, root, borders = (fitted[f"interpolant_{n}"] for n in ("middle", "root", "borders"))
    quick = Interpolated(reference, middle, root)
    return quick.bordered(borders.reshape(-1, middle.size), fitted.get("interpolant_radii"))


def cheapest_form(true: Conditional, gradient_work: float, searched: bool = False) -> Conditional:
    """The interpolated form of a reference if that is cheaper by its counted cost; else itself.

    If φ's heavy tails were ``searched`` for, the reference's law for φ has components in them.
    """
    if not (type(true) is Cholesky and 0 < true.t.size <= _MOST_PARAMETERS and true.is_sparse):
        return true
    gradient = true.evaluation_work + gradient_work
    if true.jump_work < max(_DEAR * gradient, _WORTH_FITTING):
        return true
    middle, root = true.spread[:2]
    lower = scipy.linalg.cholesky(root @ root.T, lower=True)
    try:
        quick = Interpolated(true, middle, lower)
    except ValueError:  # some of its points cannot be factored
        return true
    (variance, borders), share = errors_of(quick, true), 0.0
    if len(borders):
        weights, middles, _ = true.spread.mixture()
        gaps = (1 - middles @ borders.T) / np.linalg.norm(borders, axis=1)
        inside = scipy.special.stdtr(degrees_of_freedom(middle.size), gaps)
        share = 1 - weights @ np.prod(inside, axis=1)
        quick = quick.bordered(borders @ np.linalg.solve(root, lower))
        quick.jump_work += share * true.jump_work
    quick.knows_tails = searched and share < _IRREGULAR
    # A step is about two jumps and five gradients.
    dear, cheap = (2 * r.jump_work + 7 * (r.evaluation_work + gradient_work) for r in (true, quick))
    return quick if variance < min(_MOST_VARIANCE, math.log(dear / cheap)) else true


class _Interpolating(NamedTuple):
    size: int
    #: They take φ to the interpolant's own coordinates s.
    shift: Doubles
    inverse: Doubles
    s: Doubles
    priors: Routine
    factor: Routine
    centre: Doubles
    border_count: int
    borders: Doubles
    radii: Doubles
    #: Whether the last update was beyond a border or the ellipsoid.
    beyond: Counts
    true_update: Routine | None
    true_root: Routine | None
    true_origin: Doubles | None


@Entry
def _update(context: int, values: Pointer, phi: Pointer) -> float:
    c = unpack(context, _Interpolating)
    of_prior = call(c.priors, values)
    if not math.isfinite(of_prior):
        return math.nan
    affine(c.shift, c.inverse, phi, c.size, c.s)
    square = 0.0
    for j in range(c.size):
        square += (c.s[j] / c.radii[2 * j + (c.s[j] > 0)]) ** 2
    c.beyond[0] = square > 1
    for k in range(c.border_count):
        c.beyond[0] |= dot(at(c.borders, k * c.size), c.s, c.size) > 1
    if c.beyond[0]:
        constant = call(c.true_update, values)
        call(c.true_root, c.true_origin, c.centre)
        return constant
    return 0.5 * (call(c.factor, c.s, c.centre) - of_prior)


class _Either(NamedTuple):
    beyond: Counts
    interpolated: Routine
    true: Routine


@Entry
def _either(context: int, given: Pointer, out: Pointer) -> float:
    c = unpack(context, _Either)
    return call(c.true if c.beyond[0] else c.interpolated, given, out)
