"""Pictures of a cross-validation."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles
from .axes import Axes, legend, plain
from .scales import is_skewed, use_logarithms

#: More folds than this get no labels, and share their colours.
_MOST_LABELS = 20
_MOST_POINTS = 20_000


class HeldOut(NamedTuple):
    """The rows that were scored.

    Attributes
    ----------
    all_y : ndarray
        The responses of all rows that have one, scored or not.
    means : dict
        Each model's predictive means, the best model's first.
    numbers : ndarray
        The place of each row's fold among the ``labels``.
    places : ndarray
        Where the rows lie among all.
    axes : dict
        By name, the coordinates or the times of all those. There may be none.
    """

    response: str
    all_y: Doubles
    means: dict[str, Doubles]
    numbers: Any
    labels: list[str]
    places: Any
    axes: dict[str, Any]
    weights: Doubles


def draw_differences(table: Any, ax: Axes) -> None:
    """Draw each model's elpd less the best one's, with one and two paired standard errors."""
    rows, column = np.arange(len(table)), "difference" if len(table) > 1 else "elpd"
    values, errors = table[column], table[f"{column}_se"]
    for count, width in (2, 1.0), (1, 3.0):
        ax.hlines(rows, values - count * errors, values + count * errors, linewidth=width)
    ax.plot(values, rows, "ko", markersize=5)
    if len(table) > 1:
        ax.axvline(0, color="0.4", linestyle="dashed", linewidth=0.6)
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set(
        ylim=(len(table) - 0.5, -0.5), xlabel="elpd" + " less the best model's" * (len(table) > 1)
    )


def draw_by_fold(pointwise: Any, data: HeldOut, ax: Axes) -> None:
    """Draw the mean score of each fold: for one model itself, and else less the best model's."""
    (best, *others), sizes = data.means, np.bincount(data.numbers, data.weights)
    for k, name in enumerate(others or [best]):
        logs = pointwise[name].to_numpy() - (pointwise[best].to_numpy() if others else 0.0)
        places = np.arange(sizes.size) + 0.5 * (k - (len(others) - 1) / 2) / max(len(others), 1)
        means = np.bincount(data.numbers, data.weights * logs) / sizes
        size = 5 if sizes.size <= 3 * _MOST_LABELS else 2
        ax.plot(
            places,
            means,
            f"C{(k + bool(others)) % 10}o",
            markersize=size,
            label=plain(name) if others else None,
        )
    if others:
        ax.axhline(0, color="0.4", linestyle="dashed", linewidth=0.6)
    _label_folds(data.labels, ax)
    ax.set_ylabel(f"a row's elpd{', less the best model’s' * bool(others)}")
    legend(ax)


def _label_folds(labels: list[str], ax: Axes) -> None:
    shown = range(0, len(labels), 1 + (len(labels) - 1) // _MOST_LABELS)
    texts = [plain(labels[k]) for k in shown]
    ax.set_xticks(shown, texts, rotation=90 * (sum(len(each) + 1 for each in texts) > 45))
    ax.set(xlabel="fold", xlim=(-0.5, len(labels) - 0.5))


def _scatter(data: HeldOut, ax: Axes, **style: Any) -> Any:
    """Draw the scored rows, and in grey any others: on a map, or as responses along one axis."""
    names, axes = [*data.axes, data.response], [*data.axes.values(), data.all_y]
    (x, y), size = axes[:2], float(np.clip(12_000 / data.all_y.size, 3, 30))
    others = np.setdiff1d(np.arange(data.all_y.size), data.places)[:_MOST_POINTS]
    # At random, so that no fold is always drawn over the others.
    shown = np.random.default_rng(0).permutation(data.places.size)[:_MOST_POINTS]
    ax.scatter(x[others], y[others], size, "0.8", linewidths=0)
    style["c"], own = style["c"][shown], data.places[shown]
    points = ax.scatter(x[own], y[own], size, linewidths=0, **style)
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    width, height = ax.dataLim.size
    if len(data.axes) > 1 and height / 10 < width < 10 * height:
        ax.set_aspect("equal")
    if len(data.axes) == 1 and is_skewed(y):
        use_logarithms(ax, "y", y)
    if x.dtype.kind == "M":
        ax.tick_params(axis="x", labelrotation=30)
    return points


def draw_folds(data: HeldOut, ax: Axes) -> None:
    """Draw the rows in the colours of their folds."""
    import matplotlib.colors

    count = len(data.labels)
    palette: Any = matplotlib.colormaps["tab10" if count <= 10 else "tab20"]
    colours = matplotlib.colors.ListedColormap(palette.colors[:count])
    points = _scatter(
        data, ax, c=data.numbers % colours.N, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5
    )
    if count <= _MOST_LABELS:
        bar = ax.figure.colorbar(points, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="fold")
        bar.set_ticks(range(count), labels=[*map(plain, data.labels)], fontsize=8)


def draw_gains(gains: Doubles, data: HeldOut, ax: Axes) -> None:
    """Draw how much better one model predicts each row than another."""
    limit = np.quantile(np.abs(gains), 0.95) or 1.0
    points = _scatter(data, ax, c=gains, cmap="coolwarm_r", vmin=-limit, vmax=limit)
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(points, cax=bar, label="gain in log density", extend="both")


def draw_shares(residuals: Doubles, ax: Axes) -> None:
    """Draw a histogram of where the responses fell in their predictive laws."""
    bins = 20 if residuals.size >= 1000 else 10 if residuals.size >= 100 else 5
    counts, edges = np.histogram(scipy.special.ndtr(residuals), bins, (0, 1))
    band = scipy.stats.binom.interval(0.95, residuals.size, 1 / bins)
    ax.stairs(counts, edges, fill=True, alpha=0.7)
    ax.axhspan(*band, color="0.3", alpha=0.2, linewidth=0, label="95 % band for each bar")
    ax.set(xlim=(0, 1), xlabel="quantile of the response in its prediction", ylabel="rows")
    legend(ax)


def draw_coverage(residuals: Any, ax: Axes) -> None:
    """Draw, for each model, how the share of rows in a central interval departs from its level."""
    levels, count = np.linspace(0, 1, 101), len(residuals)
    band = 196 * np.sqrt(levels * (1 - levels) / count)
    ax.fill_between(100 * levels, -band, band, color="0.3", alpha=0.2, linewidth=0)
    for name, each in residuals.items():
        least = np.sort(np.abs(2 * scipy.special.ndtr(each.to_numpy()) - 1))
        shares = np.searchsorted(least, levels, "right") / count
        ax.plot(100 * levels, 100 * (shares - levels), label=plain(name))
    ax.set(xlim=(0, 100), xlabel="level of the interval, %", ylabel="coverage less level, %")
    legend(ax)


def draw_means(name: str, data: HeldOut, ax: Axes) -> None:
    """Draw the mean response against the mean prediction, in bins of the prediction."""
    means, y = data.means[name], data.all_y[data.places]
    bins = np.array_split(np.argsort(means), int(np.clip(y.size // 20, min(y.size, 3), 12)))
    predicted, observed = (np.array([each[own].mean() for own in bins]) for each in (means, y))
    errors = [2 * np.std((y - means)[own]) / np.sqrt(max(own.size - 1, 1)) for own in bins]
    ax.errorbar(predicted, observed, errors, fmt="ko", markersize=4, ecolor="C0")
    line = np.linspace(predicted.min(), predicted.max(), 2)
    if min(line[0], observed.min()) > 0 and line[1] > 30 * line[0]:
        ax.set(xscale="log", yscale="log")
    ax.plot(line, line, color="0.4", linestyle="dashed", linewidth=0.8)
    ax.set(xlabel="mean prediction", ylabel=f"mean of {plain(data.response)}")
