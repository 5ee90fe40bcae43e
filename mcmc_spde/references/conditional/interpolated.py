"""The conditional Gaussian with its factor and its mean interpolated in θ.

Any triangular S(θ) and any m(θ) give an exact sampler, since the density has the true Q(θ), the
true V, and that S's own determinant. But where an interpolant is very poor, chains hardly ever go,
and no diagnostic would show a tail that lies there. So the true factor must serve in such places.
"""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from ...inputs import Doubles
from ...linalg import InterpolatedFactor, Refactor
from ...native import Counts, Entry, Pointer, Routine, apply, at, buffer, call, dot, roomy, unpack
from ...targets import ThreadCache
from .base import Conditional, Spread, affine
from .cholesky import Cholesky, Slot
from .jumps import degrees_of_freedom

#: Interpolating is tried if a factor costs this many gradients, and this much work at the least.
_DEAR, _WORTH_FITTING = 3.0, 1.5e5
#: Beyond so many parameters, even a quadratic takes too many factors.
_MOST_PARAMETERS = 12
#: The priors are made quick within so many sds of θ's middle.
_QUICK_RANGE = 7.0
#: The interpolant is judged this many sds out, with so many draws of z.
_TEST_DISTANCE, _TEST_DRAWS = 3.0, 8
#: A cubic error is this many times larger there, in its square, than on average: (27 − 9)²/6.
_TEST_EXCESS = 54.0
#: The most variance that interpolating may add to the log ratio of a jump: on average, and at a
#: place in the tails. A chain would stay at such a place for about e^(variance/2) steps.
_MOST_VARIANCE, _MOST_IN_A_TAIL = 1.0, 6.0
#: The true factor takes over within this share of the way to a place where the interpolant failed.
_TAKEOVER = 0.8
#: If more of the jumps than this cross a border, φ's law is too far from a Gaussian for a search
#: along each parameter to be trusted. It may have a branch between two of their tails.
_IRREGULAR = 0.08
#: The limits of the radii of the ellipsoid outside which the true factor then serves.
_SHORTEST, _LONGEST = 0.5, 7.0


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

        self._factor = InterpolatedFactor(factor_at, middle.size)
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
        other = self.bordered(self.borders, None if self.knows_tails else self._safe_radii())
        other.true = self.true.over(self.true.spread)  # the copy has none of warm-up's factors
        return other

    def _safe_radii(self) -> Doubles:
        """How far chains can go along each axis of s, on both sides."""
        spread = Spread.around(self._middle, self._root)  # with it, t is s
        bare = self.bordered(self.borders[:0]).over(spread)
        variance_at = _error_variance(bare, self.true.over(spread))

        def radius(axis: Doubles) -> float:
            length = _LONGEST
            while length > _SHORTEST and (variance := variance_at(length * axis)) > _MOST_IN_A_TAIL:
                length *= min(max(_share_within_reach(variance), 0.6), 0.9)
            return length

        return np.array([[radius(-axis), radius(axis)] for axis in np.eye(self._middle.size)])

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


def errors_of(quick: Conditional, true: Conditional) -> tuple[float, Doubles]:
    """The variance that interpolating adds to a log ratio, and the borders that it needs, in t.

    It is measured away from the points of the fit: in all directions, and in each heavy tail.
    """
    size, variance_at = true.t.size, _error_variance(quick, true)
    axes = _TEST_DISTANCE * np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    typical, borders = 0.0, list[Doubles]()
    tails = sorted((each.middle for each in true.spread.components()), key=np.linalg.norm)
    for count, t in enumerate([*axes, *-axes, *tails]):
        if count >= 2 * size and any(t @ border > 1 for border in borders):
            continue
        variance = variance_at(t)
        most = _MOST_IN_A_TAIL if count >= 2 * size else _TEST_EXCESS / 2
        if variance > most:
            share = min(_TAKEOVER, _share_within_reach(variance))
            borders.append(t / (share * (t @ t)))
        typical += min(variance, most) / (2 * _TEST_EXCESS) * (count < 2 * size)
    return typical, np.reshape(borders, (-1, size))


def _share_within_reach(variance: float) -> float:
    """How much of the way to a place chains can go. A cubic error's variance grows as distance⁶."""
    return (_MOST_IN_A_TAIL / min(variance, 1e12)) ** (1 / 6)


def _error_variance(quick: Conditional, true: Conditional) -> Callable[[Doubles], float]:
    """The variance over z that interpolating adds to the log ratio of a jump from 0 to t."""
    fields = np.random.default_rng(0).standard_normal((_TEST_DRAWS, true.z.stop))

    def errors_at(t: Doubles) -> Doubles:
        return np.array([quick.energy(t, z) - true.energy(t, z) for z in fields])

    def variance_at(t: Doubles) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.var(errors_at(t) - central, ddof=1), nan=1e12))

    central = errors_at(np.zeros(true.t.size))
    return variance_at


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
