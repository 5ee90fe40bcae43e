"""One unknown's prior, moved onto the whole line."""

import math
import warnings
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles, Law
from ...native import compiled, inlined
from .table import tabulate

#: Beyond this, eᵗ leaves the doubles.
_FARTHEST = 700.0


@inlined
def bounded(t: float, low: float, high: float) -> tuple[float, float]:
    """The value for t, and its derivative."""
    if math.isinf(low) and math.isinf(high):
        return t, 1.0
    if math.isinf(low) or math.isinf(high):
        distance = math.exp(t)
        return (low + distance, distance) if math.isinf(high) else (high - distance, -distance)
    small = math.exp(-abs(t))
    distance = (high - low) * (small / (1.0 + small))
    return low + distance if t < 0.0 else high - distance, distance / (1.0 + small)


@compiled
def _all_bounded(t: Doubles, low: float, high: float, values: Doubles, rates: Doubles) -> None:
    for i in range(t.size):
        values[i], rates[i] = bounded(t[i], low, high)


class FreePrior:
    """The law of t: the value itself, the log of its distance to the one bound, or its logit.

    Attributes
    ----------
    low, high : float
        The value's bounds.
    pieces : Pieces
        The table of t's log density.
    """

    def __init__(self, prior: Law) -> None:
        self._prior = prior
        self.low, self.high = map(float, prior.support())
        # SciPy may complain of tails that no chain will see. Filters are shared by all threads, so
        # this cannot wait until one of them needs the table.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            core = self.quantiles(scipy.special.expit(np.linspace(-8.0, 8.0, 17)))
            core = np.unique(core[np.isfinite(core)])
            self._spread = float(np.median(np.diff(core))) if core.size > 1 else 1.0
            self.pieces = tabulate(self.log_density, self._grain, self._knots(core))

    def free(self, values: Doubles) -> Doubles:
        """t; infinite on a bound, and NaN beyond it."""
        with np.errstate(all="ignore"):
            logs = [np.log(values - self.low), np.log(self.high - values)]
            if math.isfinite(self.low) and math.isfinite(self.high):
                return np.asarray(logs[0] - logs[1])
        if math.isinf(self.low) and math.isinf(self.high):
            return values
        return np.asarray(logs[math.isinf(self.low)])

    def values(self, t: Doubles) -> tuple[Doubles, Doubles]:
        """The values, and their derivatives."""
        flat = np.array(t, float).ravel()
        values, rates = np.empty(flat.size), np.empty(flat.size)
        _all_bounded(flat, self.low, self.high, values, rates)
        return values.reshape(np.shape(t)), rates.reshape(np.shape(t))

    def quantiles(self, p: Any) -> Doubles:
        """t at the value's quantiles. Each is moved off a bound, and off a zero or a pole."""
        t = self._inside(p)
        usable = np.isfinite(self.log_density(t))
        return t if usable.all() else np.where(usable, t, self._inside(0.9 * p + 0.04))

    def _inside(self, p: Any) -> Doubles:
        least = math.exp(-_FARTHEST)
        low = max(np.nextafter(self.low, math.inf), self.low + least)
        high = min(np.nextafter(self.high, -math.inf), self.high - least)
        with np.errstate(all="ignore"):
            return self.free(np.clip(self._prior.ppf(p), low, high))

    def log_density(self, t: Doubles) -> Doubles:
        """By SciPy, with the Jacobian; −inf wherever that gives nothing finite."""
        values, rates = self.values(t)
        inside, result = (self.low < values) & (values < self.high), np.full(t.shape, -np.inf)
        with np.errstate(all="ignore"):
            result[inside] = self._prior.logpdf(values[inside]) + np.log(np.abs(rates[inside]))
        return np.where(np.isfinite(result), result, -np.inf)

    def exactly(self, t: float) -> tuple[float, float]:
        """The log density and its slope, where the table has no piece."""
        step = 1e-6 * self._spread + 1e-10 * abs(t)
        below, here, above = map(float, self.log_density(t + np.array([-step, 0.0, step])))
        slope = (above - below) / (2 * step)
        return here, slope if math.isfinite(slope) else 0.0

    def _knots(self, core: Doubles) -> Doubles:
        """Close among some quantiles, and ever wider beyond them."""
        within = np.interp(np.arange(4 * core.size - 3) / 4, np.arange(core.size), core)
        reach = self._spread * 1.5 ** np.arange(32)
        # A narrow peak could lie between the points at which a piece is checked.
        marks = self.free(self._prior.landmarks())
        knots = np.r_[core[0] - reach, within, core[-1] + reach, marks[np.isfinite(marks)]]
        if math.isfinite(self.low) or math.isfinite(self.high):
            knots = np.clip(knots, -_FARTHEST, _FARTHEST)
        return np.unique(knots)

    def _grain(self, t: Doubles) -> Doubles:
        values, rates = self.values(t)
        return np.asarray(np.spacing(np.abs(t)) + np.abs(np.spacing(values) / rates))
