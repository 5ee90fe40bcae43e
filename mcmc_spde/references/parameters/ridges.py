"""Following each parameter out along its ridge, to tell the importance sampler where to look.

A narrow ridge that bends leaves any fitted law within a few sds, and then no draw falls on it.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ..descent import Energy, differenced, quasi_newton
from ..tuning import TUNING
from .mixture import Mixture
from .search import remembered
from .warp import unwarped


def along_ridges(energy: Energy, law: Mixture, are_bounded: Any) -> Mixture | None:
    """A law with a component wherever a profile of the energy is far below a Gaussian's.

    Bounded parameters are logs or logits. A ridge has no room to bend along one that is known to a
    small part of such a unit, so it is followed in a straight line.
    """
    centre, lowest, means, factors = law.standardised(law.centre), energy(law.centre), [], []
    rise_at = remembered(lambda t: energy(law.at(t)) - lowest)
    ends = unwarped(law.warp, law.mean + np.outer([-1, 1], np.linalg.norm(law.axes, axis=1)))
    are_straight = are_bounded & (np.ptp(ends, axis=0) / 2 < TUNING.straight_sd)
    for (row, is_straight), side in itertools.product(
        zip(law.axes, are_straight, strict=True), (-1, 1)
    ):
        axis = side * row / np.linalg.norm(row)
        across, t, slope, is_light = scipy.linalg.null_space(axis[None]), centre, axis, False
        for step in TUNING.ridge_steps:
            guess = t + step * slope
            if is_light and not rise_at(guess) < TUNING.empty_rise:
                break
            ridge = guess if is_straight else _lowest_across(rise_at, guess, across)
            if not rise_at(ridge) < TUNING.empty_rise:
                break
            slope, t = (ridge - t) / step, ridge
            if not (is_light := rise_at(t) > math.dist(t, centre) ** 2 / 2 - 2):
                means.append(law.mean + law.axes @ t)
                factors.append(law.axes @ (across @ across.T + step / 2 * np.outer(slope, axis)))
    if not means:
        return None
    return Mixture.of(np.ones(len(means)), np.array(means), np.array(factors), law.warp)


def _lowest_across(rise_at: Energy, t: Doubles, across: Doubles) -> Doubles:
    """Go a few steps down from t, in the span of some columns."""

    def rise(offset: Doubles) -> float:
        return rise_at(t + across @ offset)

    return t + across @ quasi_newton(rise, differenced(rise, 0.02), 0 * t[1:], 3, tolerance=1).x
