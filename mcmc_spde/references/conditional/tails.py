"""Further components for the jumps, where a parameter's tail is heavier than its Gaussian's.

The sd of an effect that may be absent has such a tail, as has a length that is too short to see.
An independence sampler sticks wherever its proposal is too light.
"""

import itertools
import math

import numpy as np
import scipy

from ...inputs import Doubles
from ..descent import Energy, differenced, quasi_newton
from .base import Component, Spread

#: Each parameter is held so many sds out in turn, while the others follow the ridge.
_DISTANCES = (3.0, 5.0, 8.0, 12.0, 18.0)
#: A side ends where minus the log density has risen by the first number. One that was light so far
#: is left at the second, before the others follow. A Gaussian's rises by 12.5 at five sds.
_EMPTY, _LIGHT = 9.0, 11.0
#: A rough energy is of no use where its rise is this far from the true one.
_TOO_ROUGH = 2.0
#: The limits of a component's mass. Too small a share of the jumps would never reach it.
_LEAST_MASS, _MOST_MASS = 0.005, 0.3
#: The most steps of descent towards one place on a ridge.
_MOST_STEPS = 4


def with_tails(spread: Spread, energy: Energy, rough: Energy | None = None) -> Spread:
    """The same with components along its heavy tails. ``energy`` is that of t's marginal law.

    A ``rough`` one, which is quicker and holds near the bulk, finds where each ridge begins.
    """
    size, found = spread.middle.size, list[Component]()
    rise_at = _rising(energy, size)
    rough_rise_at = _rising(rough, size) if rough else rise_at
    for row, sign in itertools.product(spread.root, (-1, 1)):
        axis = sign * row / np.linalg.norm(row)
        t, slope, before, earlier, light = np.zeros(size), axis, 0.0, found.copy(), False
        for distance in _DISTANCES:
            guess = t + (distance - before) * slope
            if any(np.linalg.norm(np.linalg.solve(c.root, guess - c.middle)) < 2 for c in earlier):
                break  # the tail of another parameter is the same ridge
            if light and not rise_at(guess) < _LIGHT:
                break
            ridge = _lowest_across(rise_at if before else rough_rise_at, guess, axis)
            if not before and not abs(rise_at(ridge) - rough_rise_at(ridge)) < _TOO_ROUGH:
                ridge = _lowest_across(rise_at, guess, axis)
            if not (rise := rise_at(ridge)) < _EMPTY:
                break
            slope, width = (ridge - t) / (distance - before), 0.55 * (distance - before)
            root = 1.1 * (np.eye(size) - np.outer(axis, axis)) + np.outer(slope, axis) * width
            if not (light := rise > float(ridge @ ridge) / 2 - 0.3):
                mass = (math.exp(-max(rise, 0.0)) - math.exp(-(ridge @ ridge) / 2)) * width * 1.2
                found.append(Component(min(max(mass, _LEAST_MASS), _MOST_MASS), ridge, root))
            t, before = ridge, distance
    return spread.with_components(found)


def _rising(energy: Energy, size: int) -> Energy:
    lowest = energy(np.zeros(size))
    return lambda t: energy(t) - lowest


def _lowest_across(rise_at: Energy, t: Doubles, axis: Doubles) -> Doubles:
    """Go down from t, at right angles to an axis. One step serves, unless it ends a side."""
    across = scipy.linalg.null_space(axis[None])

    def height(s: Doubles) -> float:
        return rise_at(t + across @ s)

    if t.size == 1 or not math.isfinite(rise_at(t)):
        return t
    s = np.zeros(t.size - 1)
    for _ in range(_MOST_STEPS):
        before = height(s)
        s = quasi_newton(height, differenced(height, 0.02), s, 1, tolerance=1.0).x
        # Another step is likely to gain less than this one did.
        if not 0 < height(s) - _EMPTY < before - height(s):
            break
    return t + across @ s
