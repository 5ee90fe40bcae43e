"""Scales of colour, and axes, that suit signed, skewed and bounded values."""

import math
import re
from typing import Any

import numpy as np

from ...inputs import Doubles
from .axes import Axes

DIVERGING = "RdBu_r"
#: Values are skewed if half of the positive ones lie below this share of the largest.
_LOWEST_SHARE = 0.1
#: A logarithmic scale of colour spans at most this factor, and ends at this quantile, so that
#: neither values near 0 nor a few peaks can use it up.
_MOST_COLOURED, _HIGHEST_COLOURED = 1e3, 0.998
#: An axis has about so many logarithmic ticks.
_TICKS = 6
#: The ticks within a decade, for an axis of under one decade, under two, under three, and longer.
_ROUND_STEPS: list[list[float]] = [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]]


def is_skewed(values: Doubles) -> bool:
    """Whether some values are not negative, and most would be lost at the foot of a linear axis."""
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if not positive.size or values.min() < 0:
        return False
    return bool(np.median(positive) < _LOWEST_SHARE * positive.max())


def use_logarithms(ax: Axes, name: str, values: Doubles) -> None:
    """Make the axis "x" or "y" logarithmic. Unless all values are positive, it is linear near 0."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    set_scale, threshold = getattr(ax, f"set_{name}scale"), None
    if (values > 0).all():
        set_scale("log")
    else:
        threshold = 10.0 ** math.floor(math.log10(np.quantile(sizes, 0.05)))
        set_scale("symlog", linthresh=threshold, linscale=0.5)
    tick_logarithms(getattr(ax, f"{name}axis"), threshold)


def tick_logarithms(axis: Any, threshold: float | None = None) -> None:
    """Give a logarithmic axis a few plain numbers. Powers and minor ticks are slow to draw."""
    import matplotlib.ticker

    class Round(matplotlib.ticker.Locator):
        def __call__(self) -> Any:
            low, high = sorted(axis.get_view_interval())
            return _round_numbers(low, high, threshold)

    axis.set_major_locator(Round())
    axis.set_major_formatter(lambda value, _: re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.5g}"))
    axis.set_minor_locator(matplotlib.ticker.NullLocator())


def _round_numbers(low: float, high: float, threshold: float | None) -> Doubles:
    """A few between two limits, evenly spread in their logs beyond any linear ``threshold``."""
    first, last = np.log10([threshold or low, max(high, -low, threshold or 0)])
    decades = (last - first) * (1 + (low < -10 * (threshold or 0)))
    steps = _ROUND_STEPS[min(int(decades), 3)]
    every = max(1, math.ceil(decades / _TICKS))
    start = math.floor(first) + (every > 1 and bool(threshold)) * (every // 2)
    ticks = np.outer(10.0 ** np.arange(start, last + 1e-9, every), steps).ravel()
    ticks = np.concatenate([-ticks[::-1], [0], ticks]) if threshold else ticks
    return np.asarray(ticks[(low <= ticks) & (ticks <= high)])


def colour_scale(values: Doubles, kind: str = "amount") -> Any:
    """Matplotlib's ``ScalarMappable`` for some values.

    An "amount" and an "sd" rise along one palette, in logs if they are skewed. A "difference", a
    "ratio" and a "probability" diverge from 0, 1 and ½.
    """
    import matplotlib.cm
    import matplotlib.colors

    values = values[np.isfinite(values) & ((values > 0) | (kind != "ratio"))]
    low, high = (values.min(), values.max()) if values.size else (1.0, 1.0)
    norm: Any = matplotlib.colors.Normalize(low, high)
    if kind == "probability":
        norm = matplotlib.colors.Normalize(0, 1)
    elif kind == "difference":
        norm = matplotlib.colors.Normalize(-(reach := max(high, -low) or 1.0), reach)
    elif kind == "ratio":
        norm = matplotlib.colors.LogNorm(1 / (reach := max(high, 1 / low, 1.01)), reach)
    elif is_skewed(values):
        positive = values[values > 0]
        high = np.quantile(positive, _HIGHEST_COLOURED, method="higher")
        least = min(max(positive.min(), high / _MOST_COLOURED), high / 2)
        norm = matplotlib.colors.LogNorm(least, high, clip=True)
    palette = {"amount": "viridis", "sd": "magma"}.get(kind, DIVERGING)
    return matplotlib.cm.ScalarMappable(norm, palette)
