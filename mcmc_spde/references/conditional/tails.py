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
#: A side is left if minus the log density has risen by this at the first of them, before the others
#: follow. A Gaussian's rises by 4.5, and a bend adds to that. It ends at the second number.
_LIGHT, _EMPTY = 8.8, 9.0
#: The limits of a component's mass. Too small a share of the jumps would never reach it.
_LEAST_MASS, _MOST_MASS = 0.005, 0.3


def with_tails(spread: Spread, energy: Energy, rough: Energy | None = None) -> Spread:
    """The same with components along its heavy tails. ``energy`` is that of t's marginal law.

    A ``rough`` one, which is quicker and holds near the bulk, finds where each ridge begins.
    """
    size, found = spread.middle.size, list[Component]()
    lowest = energy(np.zeros(size))
    for row, sign in itertools.product(spread.root, (-1, 1)):
        axis = sign * row / np.linalg.norm(row)
        t, slope, before, earlier = np.zeros(size), axis, 0.0, found.copy()
        for distance in _DISTANCES:
            guess = t + (distance - before) * slope
            if any(np.linalg.norm(np.linalg.solve(c.root, guess - c.middle)) < 2 for c in earlier):
                break  # the tail of another parameter is the same ridge
            # A sharp bend raises both first guesses, so the lower one is followed in any case.
            if not before and not energy(guess) < max(lowest + _LIGHT, energy(-guess)):
                break
            ridge = _lowest_across(rough if rough and not before else energy, guess, axis)
            if not (rise := energy(ridge) - lowest) < _EMPTY:
                break
            slope, width = (ridge - t) / (distance - before), 0.55 * (distance - before)
            root = 1.1 * (np.eye(size) - np.outer(axis, axis)) + np.outer(slope, axis) * width
            if rise < ridge @ ridge / 2 - 0.3:
                mass = (math.exp(-max(rise, 0.0)) - math.exp(-(ridge @ ridge) / 2)) * width * 1.2
                found.append(Component(min(max(mass, _LEAST_MASS), _MOST_MASS), ridge, root))
            elif rise > 5:
                break
            t, before = ridge, distance
    return spread.with_components(found)


def _lowest_across(energy: Energy, t: Doubles, axis: Doubles) -> Doubles:
    """One step down from t, at right angles to an axis."""
    across = scipy.linalg.null_space(axis[None])

    def height(s: Doubles) -> float:
        return energy(t + across @ s)

    if t.size == 1 or not math.isfinite(energy(t)):
        return t
    end = quasi_newton(height, differenced(height, 0.02), np.zeros(t.size - 1), 1, tolerance=1.0)
    return t + across @ end.x
