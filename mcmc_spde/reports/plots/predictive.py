"""Pictures that set the observations beside new ones from the posterior."""

import numpy as np

from ..views import Replicated
from .axes import Axes, legend

_CURVES = 30
_MOST_POINTS = 400
_MOST_INTERVALS = 120


def draw_distributions(data: Replicated, ax: Axes) -> Axes:
    """Draw the share of values up to each level, which suits counts and real numbers alike."""
    size = data.observed.size
    # Closer at the ends, where a family that does not fit shows first.
    shown = np.unique(np.round((size - 1) * np.sin(np.linspace(0, np.pi / 2, _MOST_POINTS)) ** 2))
    places, shares = np.r_[0, shown].astype(int), np.r_[0, shown + 1] / size
    rows = np.linspace(0, len(data.new) - 1, min(len(data.new), _CURVES)).astype(int)
    for row in rows:
        label = None if row else "new data"
        values = np.sort(data.new[row])[places]
        ax.step(values, shares, "C0", where="post", alpha=0.25, linewidth=0.8, label=label)
    ax.step(np.sort(data.observed)[places], shares, "k", where="post", label="observed")
    low, high = data.observed.min(), data.observed.max()
    if room := high - low:  # heavy tails must not squeeze the data out of sight
        left, right = ax.get_xlim()
        ax.set_xlim(max(left, low - room / 2), min(right, high + room / 2))
    ax.set(xlabel="value", ylabel="share of values up to it")
    legend(ax)
    return ax


def draw_bands(data: Replicated, ax: Axes) -> Axes:
    """Draw observations with their central 90 % predictive intervals, by the predicted level."""
    low, high = data.interval()
    with np.errstate(all="ignore"):
        order = np.lexsort([data.new.mean(axis=0), low + high])
    ranks = np.linspace(0, order.size - 1, min(order.size, _MOST_INTERVALS)).astype(int)
    shown = order[ranks]
    ax.vlines(ranks, low[shown], high[shown], alpha=0.5, label="90 % interval")
    ax.plot(ranks, data.observed[shown], "k.", markersize=3, label="observed")
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.set(xlabel="observations, by their predicted level", ylabel="value")
    legend(ax)
    return ax
