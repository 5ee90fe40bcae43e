"""What one run's draws show. Every sampler is judged by these same estimates."""

from typing import NamedTuple

import numpy as np

from mcmc_spde.diagnostics import estimators

from ..posteriors import CLUSTERS, DENSE_3, PINES_3, UNKNOWNS

#: A sampler counts only below this R-hat, and within so many standard errors of the reference.
R_HAT, DISTANCE = 1.1, 5


class Means(NamedTuple):
    """Of the monitored nodes, V and any unknowns, with their standard errors."""

    values: list[float]
    errors: list[float]

    def distance(self, other: "Means") -> float:
        """The largest gap, in standard errors."""
        gaps = np.subtract(self.values, other.values)
        return float(np.max(np.abs(gaps) / np.hypot(self.errors, other.errors)))


class Score(NamedTuple):
    """``ess`` is the worst unknown's if there are unknowns, and otherwise ``least_ess``."""

    ess: float
    least_ess: float
    r_hat: float
    seconds: float
    means: Means

    @property
    def speed(self) -> float:
        """The headline's figure."""
        return self.ess / self.seconds

    @property
    def least_speed(self) -> float:
        """That of the worst of all quantities."""
        return self.least_ess / self.seconds


def _series(draws: np.ndarray) -> np.ndarray:
    """As (quantity, chain, draw). A single chain counts as four stretches."""
    if len(draws) == 1:
        draws = draws[0, draws.shape[1] % 4 :].reshape(4, -1, draws.shape[2])
    return np.ascontiguousarray(np.moveaxis(draws, 2, 0))


def scored(name: str, draws: np.ndarray, seconds: float) -> Score:
    """From draws (chain, draw, quantity) of a problem."""
    series = _series(draws)
    ess = np.nan_to_num([*map(estimators.ess_bulk, series)], nan=1.0)
    thinned = series[..., :: max(1, series.shape[2] // 2500)]
    r_hat = np.nan_to_num([*map(estimators.r_hat, thinned)], nan=np.inf).max()
    errors = series.std(axis=(1, 2)) / np.sqrt([*map(estimators.ess_mean, series)])
    counted = ess[-len(UNKNOWNS) :] if name in (PINES_3, DENSE_3, *CLUSTERS) else ess
    means = Means(series.mean(axis=(1, 2)).tolist(), errors.tolist())
    return Score(float(counted.min()), float(ess.min()), float(r_hat), seconds, means)


def share_to_converge(draws: np.ndarray) -> float | None:
    """The least share of the draws, to a tenth, with bulk and tail ESS 400 and R-hat < 1.01."""
    total = draws.shape[1]
    for kept in np.geomspace(40, total, 2 + int(10 * np.log(max(total / 40, 1)))).astype(int):
        if all(
            estimators.ess_bulk(each) >= 400
            and estimators.ess_tail(each) >= 400
            and estimators.r_hat(each) < 1.01
            for each in _series(draws[:, :kept])[::-1]
        ):
            return min(kept / total, 1.0)
    return None
