"""Judging an ensemble whose walkers move by each other's positions, as in the stretch move.

Such walkers are not independent chains: R-hat over them, and an ESS that pools them as chains,
mislead. The whole ensemble is one Markov chain, so errors come from the series of its averages
(Goodman and Weare, 2010).
"""

import dataclasses
import math

import numpy as np
import scipy

from ..inputs import Doubles
from . import estimators
from .digest import ESS_LIMIT, Digest, Estimates

#: With no R-hat, a run shorter than so many autocorrelation times may have missed a slow drift.
FEWEST_TIMES = 50


@dataclasses.dataclass(frozen=True)
class EnsembleDigest(Digest):
    """A digest whose series have shape (walker, draw). It has no R-hat."""

    def estimate(self, values: Doubles) -> Estimates:
        """The estimates of one series."""
        if not np.isfinite(values).all():
            return Estimates()
        low, high = np.quantile(values, [0.05, 0.95])
        sd = float(values.std(ddof=1))
        plain = Estimates(float(values.mean()), sd)
        if np.ptp(values) == 0:
            return plain
        ranks = scipy.stats.rankdata(values).reshape(values.shape)
        return plain._replace(
            mcse_mean=sd / math.sqrt(_ess(values)),
            ess_bulk=_ess(scipy.special.ndtri((ranks - 0.5) / values.size)),
            ess_tail=min(_ess(1.0 * (values <= low)), _ess(1.0 * (values >= high))),
        )

    @property
    def mixed(self) -> bool:
        """Whether the ESS is enough for so many walkers."""
        return not self.problems()

    def problems(self) -> list[str]:
        """What makes the estimates unreliable, with what to change."""
        ess, walkers = self.least_ess(), len(self.quantities["V"])
        needed = max(ESS_LIMIT, FEWEST_TIMES * walkers)
        if ess >= needed:
            return []
        return [
            f"ESS is only {ess:.0f}, and {walkers} walkers need {needed:,}; raise draws or thin."
        ]


def _ess(values: Doubles) -> float:
    """The independent draws whose mean would be as good as that of all walkers' values."""
    averages = values.mean(axis=0, keepdims=True)
    if np.ptp(averages) == 0:
        return float(values.size) if np.ptp(values) == 0 else 1.0
    # At one time, walkers in equilibrium are independent, and never worth more than that.
    worth = min(values.var() / averages.var(), len(values))
    return float(worth * estimators.ess_mean(averages))
