"""Reweighting particles from one β to the next, and resampling them."""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from ...inputs import Doubles

#: The share of the particles that the weights' ESS falls to in a stage.
KEPT_SHARE = 0.8


def next_beta(potential: Doubles, beta: float) -> float:
    """The β at which the weights' ESS falls to `KEPT_SHARE` of the particles."""
    excess = potential - potential.min()

    def surplus(log_rise: float) -> float:
        weights = np.exp(-2 * math.exp(log_rise) * excess)
        return float(weights.mean() ** 2 / np.mean(weights**2)) - KEPT_SHARE

    if surplus(math.log(1 - beta)) >= 0:
        return 1.0
    gentle = math.log(0.01) - math.log(excess[np.isfinite(excess)].max())
    return min(1.0, beta + math.exp(scipy.optimize.brentq(surplus, gentle, math.log(1 - beta))))


def reweigh(potential: Doubles, rise: float) -> tuple[Doubles, float]:
    """The normalised weights exp(−2·rise·V), and the log of their mean before normalising."""
    least = potential.min()
    weights = np.exp(-2 * rise * (potential - least))
    return weights / weights.sum(), math.log(weights.mean()) - 2 * rise * float(least)


def bridged(before: Doubles, after: Doubles, rise: float) -> float:
    """The log of the same mean, from the potentials before a stage and after its moves.

    This is the geometric bridge of Meng and Wong (1996). Its variance is finite where the later law
    has heavier tails, in which the plain mean would be too low, and would seem precise.
    """
    ahead, back = reweigh(before, rise / 2)[1], reweigh(-after[np.isfinite(after)], rise / 2)[1]
    return ahead - back


def systematic(weights: Doubles, count: int, offset: float) -> NDArray[np.intp]:
    """The parents of so many new particles, from one uniform number."""
    points = (offset + np.arange(count)) / count
    parents = np.searchsorted(np.cumsum(weights), points, side="right")
    return np.minimum(parents, np.flatnonzero(weights)[-1])  # the sum may round to below 1
