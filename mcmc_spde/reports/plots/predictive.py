"""Pictures that set the observations beside new ones from the posterior."""

import numpy as np
import scipy

from ..views import Replicated
from .axes import Axes, legend

_CURVES = 30
_MOST_POINTS = 400
_MOST_INTERVALS = 120
_MOST_RESIDUALS = 2000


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


def draw_residual_quantiles(data: Replicated, ax: Axes) -> Axes:
    """Draw the sorted quantile residuals against those of a uniform law, as normal scores."""
    residuals = np.sort(data.residuals())
    ranks = np.unique(
        np.round((residuals.size - 1) * np.sin(np.linspace(0, np.pi / 2, _MOST_POINTS)) ** 2)
    ).astype(int)
    expected = scipy.special.ndtri((ranks + 0.5) / residuals.size)
    band = (scipy.special.betaincinv(ranks + 1, residuals.size - ranks, p) for p in (0.025, 0.975))
    ax.fill_between(
        expected, *map(scipy.special.ndtri, band), alpha=0.25, linewidth=0, label="95 % band"
    )
    ax.plot(expected, scipy.special.ndtri(residuals[ranks]), "k.", markersize=3, label="residuals")
    ax.set(xlabel="normal quantile", ylabel="quantile residual")
    legend(ax)
    return ax


def draw_residuals(data: Replicated, ax: Axes) -> Axes:
    """Draw the quantile residuals by the rank of their prediction, with their quartiles in bins."""
    with np.errstate(all="ignore"):
        residuals = data.residuals()[np.argsort(data.new.mean(axis=0), kind="stable")]
    shares, step = (
        (np.arange(residuals.size) + 0.5) / residuals.size,
        1 + residuals.size // _MOST_RESIDUALS,
    )
    ax.plot(shares[::step], residuals[::step], ".", markersize=2.5, alpha=0.5, markeredgewidth=0)
    bins = np.array_split(np.arange(residuals.size), int(np.clip(residuals.size // 30, 1, 10)))
    quartiles = [np.quantile(residuals[each], [0.25, 0.5, 0.75]) for each in bins]
    ax.hlines([0.25, 0.5, 0.75], 0, 1, "0.4", "dashed", linewidth=0.6)
    ax.plot([shares[each].mean() for each in bins], quartiles, "k.-", linewidth=0.9, markersize=4)
    ax.set(
        xlabel="rank of the prediction",
        ylabel="quantile residual, as a share",
        xlim=(0, 1),
        ylim=(0, 1),
    )
    return ax


def draw_calibration(data: Replicated, ax: Axes) -> Axes:
    """For 0/1 data, draw the share of ones against the predicted probability, in bins."""
    chances = data.new.mean(axis=0)
    bins = np.array_split(
        np.argsort(chances, kind="stable"), int(np.clip(chances.size // 15, 1, 10))
    )
    predicted = [chances[each].mean() for each in bins]
    low, high = np.quantile([data.new[:, each].mean(axis=1) for each in bins], [0.05, 0.95], axis=1)
    ax.axline((0, 0), slope=1, color="0.4", linestyle="dashed", linewidth=0.6)
    ax.vlines(predicted, low, high, alpha=0.6, label="90 % of new data")
    ax.plot(predicted, [data.observed[each].mean() for each in bins], "k.", label="observed")
    ax.set(xlabel="predicted probability", ylabel="share of ones")
    legend(ax)
    return ax
