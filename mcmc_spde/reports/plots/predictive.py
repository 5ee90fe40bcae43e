"""Pictures that set the observations beside new ones from the posterior."""

import functools
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ..views import Replicated
from .axes import Axes, evenly, legend, plain
from .scales import is_skewed, use_logarithms

_CURVES = 30
_MOST_POINTS = 200
_MOST_INTERVALS = 120
_MOST_RESIDUALS = 2000
#: So many simulated samples place the band, whose level is then within about 1 % of 95 %.
_BAND_SAMPLES = 500
#: Residuals are drawn up to this normal score, so that one outlier leaves the band in sight.
_FARTHEST = 8.0
#: A weak prior's data may overflow. They are drawn up to this size.
_HUGE = 1e30


def _shown_ranks(size: int) -> Any:
    """Closer at the ends, where a family that does not fit shows first."""
    shares = np.sin(np.linspace(0, np.pi / 2, _MOST_POINTS)) ** 2
    return np.unique(np.round((size - 1) * shares)).astype(int)


@functools.lru_cache(4)
def _band(size: int) -> Doubles:
    """The limits that hold all the shown ranks of a sorted uniform sample at once, 19 times in 20.

    Each rank has the same chance to leave them. Limits that each held its own rank 19 times in 20
    would be left somewhere by most samples.
    """
    ranks, rng = _shown_ranks(size), np.random.default_rng(0)
    gaps = np.diff(ranks, prepend=-1, append=size)
    samples = rng.dirichlet(gaps, _BAND_SAMPLES).cumsum(axis=1)[:, :-1]
    shares = scipy.special.betainc(ranks + 1, size - ranks, samples)
    level = np.quantile(np.minimum(shares, 1 - shares).min(axis=1), 0.05)
    return np.asarray(scipy.special.betaincinv(ranks + 1, size - ranks, [[level], [1 - level]]))


def draw_distributions(data: Replicated, ax: Axes, name: str = "value") -> Axes:
    """Draw the share of values up to each level, which suits counts and real numbers alike."""
    drawn = _draw_shares(ax, data.observed, data.new, "new data", name)
    low, high = data.observed.min(), data.observed.max()
    # Heavy tails must not squeeze the data out of sight.
    if is_skewed(data.observed) and drawn.min() >= 0:
        use_logarithms(ax, "x", data.observed)
        left, right = ax.get_xlim()
        ax.set_xlim(max(left, low / 10) if low else left, min(right, 10 * high))
    elif room := high - low:
        left, right = ax.get_xlim()
        ax.set_xlim(max(left, low - room / 2), min(right, high + room / 2))
    return ax


def draw_prior_check(observed: Doubles, new: Doubles, name: str, ax: Axes) -> Axes:
    """Draw the same for data sets from the prior, on an axis that holds most of them."""
    if np.isin(observed, (0, 1)).all() and np.isin(new, (0, 1)).all():
        heights, edges = np.histogram(new.mean(axis=1), 10, (0, 1))
        ax.stairs(heights, edges, fill=True, alpha=0.7, label="from the prior")
        ax.axvline(observed.mean(), color="k", label="observed")
        ax.set(xlabel="share of ones", ylabel="data sets")
        legend(ax)
        return ax
    drawn = _draw_shares(ax, observed, new.clip(-_HUGE, _HUGE), "from the prior", name)
    bulk = np.nanquantile(drawn, [0.1, 0.9], method="nearest")
    low, high = min(bulk[0], observed.min()), max(bulk[1], observed.max())
    if low >= 0 and observed.any() and is_skewed(np.append(observed, high)):
        use_logarithms(ax, "x", np.append(observed, low if low > 1 / _HUGE else 0.0))
    if low < high:
        scale = ax.xaxis.get_transform()
        ends = scale.transform(np.array([low, high]))
        ax.set_xlim(*scale.inverted().transform(ends + np.ptp(ends) * np.array([-0.03, 0.03])))
    return ax


def _draw_shares(ax: Axes, observed: Doubles, new: Doubles, label: str, name: str) -> Doubles:
    """Draw the distribution functions of the observations and of some data sets, and give those."""
    shown, new = _shown_ranks(observed.size), np.sort(new[evenly(len(new), _CURVES)])
    places, shares = np.r_[0, shown], np.r_[0, shown + 1] / observed.size
    lines = ax.step(new[:, places].T, shares, "C0", where="post", alpha=0.3, linewidth=0.8)
    lines[0].set_label(label)
    ax.step(np.sort(observed)[places], shares, "k", where="post", label="observed")
    ax.set(xlabel=plain(name), ylabel="share of values up to it")
    legend(ax)
    return new


def draw_bands(data: Replicated, ax: Axes, name: str = "value") -> Axes:
    """Draw observations with their central 90 % predictive intervals, by the predicted level."""
    low, high = data.interval()
    with np.errstate(all="ignore"):
        order = np.lexsort([data.new.mean(axis=0), low + high])
    ranks = np.linspace(0, order.size - 1, min(order.size, _MOST_INTERVALS)).astype(int)
    shown = order[ranks]
    ax.vlines(ranks, low[shown], high[shown], alpha=0.5, label="90 % interval")
    ax.plot(ranks, data.observed[shown], "k.", markersize=3, label="observed")
    ax.locator_params(axis="x", integer=True, nbins=6)
    ax.set(xlabel="rank of the prediction", ylabel=plain(name))
    if is_skewed(data.observed) and low.min() >= 0:
        use_logarithms(ax, "y", np.append(data.observed, low.min()))
    legend(ax)
    return ax


def draw_residual_quantiles(data: Replicated, ax: Axes) -> Axes:
    """Draw the sorted quantile residuals against those of a uniform law, as normal scores."""
    residuals = np.sort(data.residuals).clip(-_FARTHEST, _FARTHEST)
    ranks = _shown_ranks(residuals.size)
    expected = scipy.special.ndtri((ranks + 0.5) / residuals.size)
    low, high = scipy.special.ndtri(_band(residuals.size))
    ax.fill_between(expected, low, high, alpha=0.25, linewidth=0, label="95 % band for all")
    ax.plot(expected, residuals[ranks], "k.", markersize=3, label="residuals")
    ax.set(xlabel="normal quantile", ylabel="quantile residual")
    legend(ax)
    return ax


def _by_mean(data: Replicated) -> Any:
    """The order of the means. Equal ones come at random, as a table may be sorted by response."""
    shuffled = np.random.default_rng(0).permutation(data.means.size)
    return shuffled[np.argsort(data.means[shuffled], kind="stable")]


def draw_residuals(data: Replicated, ax: Axes) -> Axes:
    """Draw the quantile residuals by the rank of their prediction, with their quartiles in bins."""
    residuals = scipy.special.ndtr(data.residuals[_by_mean(data)])
    shares, step = (
        (np.arange(residuals.size) + 0.5) / residuals.size,
        1 + residuals.size // _MOST_RESIDUALS,
    )
    size = float(np.clip(50 / np.sqrt(residuals.size), 2.5, 7))
    ax.plot(shares[::step], residuals[::step], ".", markersize=size, alpha=0.5, markeredgewidth=0)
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
    bins = np.array_split(_by_mean(data), int(np.clip(data.means.size // 15, 1, 10)))
    predicted = [data.means[each].mean() for each in bins]
    ones = np.random.default_rng(0).random((_BAND_SAMPLES, data.means.size)) < data.means
    shares = [ones[:, each].mean(axis=1) for each in bins]
    low, high = np.quantile(shares, [0.05, 0.95], axis=1)
    ax.axline((0, 0), slope=1, color="0.4", linestyle="dashed", linewidth=0.6)
    ax.vlines(predicted, low, high, alpha=0.6, label="90 % of new data")
    ax.plot(predicted, [data.observed[each].mean() for each in bins], "k.", label="observed")
    ax.set(xlabel="predicted probability", ylabel="share of ones")
    legend(ax)
    return ax
