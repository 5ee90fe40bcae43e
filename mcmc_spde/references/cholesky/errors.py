"""Measuring an interpolant against the true factor, to find where that must serve instead."""

from collections.abc import Callable

import numpy as np

from ...inputs import Doubles
from ..conditional.base import Conditional

#: The interpolant is judged this many sds out, with so many draws of z.
_TEST_DISTANCE, _TEST_DRAWS = 3.0, 8
#: A cubic error is this many times larger there, in its square, than on average: (27 − 9)²/6.
_TEST_EXCESS = 54.0
#: The most variance that interpolating may add to the log ratio of a jump into a tail. A chain
#: would stay at such a place for about e^(variance/2) steps.
_MOST_IN_A_TAIL = 6.0
#: The true factor takes over within this share of the way to a place where the interpolant failed.
_TAKEOVER = 0.8
#: The limits of the radii of the ellipsoid outside which the true factor serves.
_SHORTEST, _LONGEST = 0.5, 7.0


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


def safe_radii(quick: Conditional, true: Conditional) -> Doubles:
    """How far chains can go along each axis of t, on the negative side and on the positive."""
    variance_at = _error_variance(quick, true)

    def radius(axis: Doubles) -> float:
        length = _LONGEST
        while length > _SHORTEST and (variance := variance_at(length * axis)) > _MOST_IN_A_TAIL:
            length *= min(max(_share_within_reach(variance), 0.6), 0.9)
        return length

    return np.array([[radius(-axis), radius(axis)] for axis in np.eye(true.t.size)])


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
