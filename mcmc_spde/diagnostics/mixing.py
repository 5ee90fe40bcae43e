"""A quick guess at the autocorrelation time, for choosing among the windows of warm-up.

It is never reported. The usual ESS cannot exceed a run's length by much, and says little of a
hundred draws; this extrapolates, so that it tells a slow sampler from a hopeless one.
"""

import numpy as np

from ..inputs import Doubles

#: Correlations below this are taken to have died out.
_GONE = 0.15
_LONGEST = 1e7


def autocorrelation_times(series: Doubles) -> Doubles:
    """For (chain, draw, quantity): that of each quantity, or of its tails if they are slower.

    The tails are taken to forget about twice as fast as the distance from the mean.
    """
    centred = series - series.mean(axis=(0, 1))
    return np.maximum(_times(centred), (1 + _times(np.abs(centred))) / 2)


def _times(series: Doubles) -> Doubles:
    draws, variance = series.shape[1], series.var(axis=(0, 1))
    varies = variance > 0
    lags = np.unique(np.geomspace(1, max(1, draws // 4), 12).round().astype(int))
    area, before, lag_before = np.zeros(variance.size), np.ones(variance.size), 0
    times = np.full(variance.size, np.nan)
    for lag in lags:
        jumps = np.mean((series[:, lag:] - series[:, :-lag]) ** 2, axis=(0, 1))
        now = np.clip(1 - jumps / np.where(varies, 2 * variance, 1.0), 0.0, 1 - 1 / _LONGEST)
        # Simpson's rule, for a decay that is geometric between the lags.
        between = (
            (before + now) / 3 + 4 / 3 * np.sqrt(before * now)
            if lag > lag_before + 1
            else before + now
        )
        area += (lag - lag_before) * between
        with np.errstate(divide="ignore"):  # beyond this lag the decay is taken to be geometric
            total = area - 2 * lag * now / np.log(now)
        ends = np.isnan(times) & ((now < _GONE) | (lag == lags[-1]))
        times[ends], before, lag_before = total[ends], now, lag
        if not np.isnan(times).any():
            break
    return np.where(varies, times, 1.0)
