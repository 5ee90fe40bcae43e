"""Pictures of the unknowns and coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...diagnostics import FEWEST_DRAWS
from ...inputs import Doubles
from ..tables import summary_rows
from ..views import digest_of, priors_of, series_of
from .axes import Axes, axes_or_new, legend, plain, say
from .scales import use_logarithms

_MOST_POINTS = 1500
#: Positive draws whose range spans this factor go on a logarithmic axis, if their median lies in
#: this lowest share of it. That of a half-normal law is at a quarter.
_WIDE, _LOW = 30.0, 0.2


def _is_wide(values: Doubles) -> bool:
    low, median, high = np.quantile(values, [0.005, 0.5, 0.995])
    return bool(values.min() > 0 and high > _WIDE * low and median < _LOW * high)


def plot_parameter(run: Any, ax: Any = None, *, name: str | None = None) -> Axes:
    """Draw the posterior of an unknown or a coefficient, beside its prior.

    Parameters
    ----------
    run : Run
    ax : matplotlib.axes.Axes, optional
    name : str, optional
        Any row label of ``run.summary()``; the default is the first. V, an observable or a node
        is drawn with no prior.

    Returns
    -------
    matplotlib.axes.Axes
    """
    name = summary_rows(digest_of(run))[0] if name is None else name
    values, ax = series_of(run, name).ravel(), axes_or_new(ax)
    if values.size < FEWEST_DRAWS or not np.isfinite(values).all() or not np.ptp(values):
        return say(ax, "too few distinct draws" if np.isfinite(values).all() else "not finite")
    curve = priors_of(run)[name] if name in digest_of(run).parameters else np.empty((2, 0))
    wide = _is_wide(values)
    if wide:
        curve = curve[:, curve[0] > 0]
        values, curve = np.log(values), np.stack([np.log(curve[0]), curve[0] * curve[1]])
    shown = np.exp if wide else np.asarray
    low, high = np.quantile(values, [0.001, 0.999])
    heights, edges = np.histogram(values, 32, (low, high), density=True)
    ax.stairs(heights, shown(edges), fill=True, alpha=0.7, label="posterior")
    top = heights.max()
    if curve.size:
        places = np.linspace(*_reach(curve, low, high), 400)
        with np.errstate(divide="ignore", invalid="ignore"):
            prior = np.exp(np.interp(places, curve[0], np.log(curve[1]), np.nan, np.nan))
        ax.plot(shown(places), prior, color="C1", label="prior")
        top = np.clip(np.nanmax(prior, initial=0.0), top, 3 * top)
    ax.set(xlabel=plain(name), ylabel="density of the log" if wide else "density")
    ax.set_ylim(0, 1.05 * top)
    if wide:
        use_logarithms(ax, "x", shown(edges))
    else:
        ax.locator_params(axis="x", nbins=5)
    legend(ax)
    return ax


def _reach(curve: Doubles, low: float, high: float) -> tuple[float, float]:
    """The posterior's range, and as much of the prior's bulk as leaves it in sight."""
    mass = np.cumsum(np.diff(curve[0]) * (curve[1, 1:] + curve[1, :-1]) / 2)
    bulk = np.interp([0.01, 0.99], mass, curve[0, 1:]) if mass.size else (low, high)
    room = high - low
    return float(np.clip(bulk[0], low - room, low)), float(np.clip(bulk[1], high, high + room))


def draw_pair(run: Any, names: tuple[str, str], ax: Axes) -> Axes:
    """Draw two unknowns or coefficients against each other."""
    across, up = (series_of(run, name).ravel() for name in names)
    if across.size < FEWEST_DRAWS:
        return say(ax, "too few draws")
    shown = np.linspace(0, across.size - 1, min(across.size, _MOST_POINTS)).astype(int)
    ax.plot(across[shown], up[shown], ".", markersize=3, alpha=0.4, markeredgewidth=0)
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    for axis, values in ("x", across), ("y", up):
        if _is_wide(values):
            use_logarithms(ax, axis, values)
    return ax


def closest_pairs(run: Any, count: int) -> list[tuple[str, str]]:
    """The pairs whose ranks are most correlated, taking unknowns before coefficients."""
    digest = digest_of(run)
    names = digest.parameters
    if len(names) < 2:
        return []
    first, second = np.triu_indices(len(names), 1)
    closeness = np.zeros(first.size)
    if digest.draws >= FEWEST_DRAWS:
        stride = max(1, digest.draws // _MOST_POINTS)
        rows = np.array([digest.quantities[name][:, ::stride].ravel() for name in names])
        closeness = np.abs(np.asarray(np.corrcoef(rows.argsort().argsort()))[first, second])
    unknowns = len(priors_of(run).curves)
    closeness += 2.0 * (first < unknowns) + 2.0 * (second < unknowns)
    chosen = np.sort(np.argsort(-closeness, kind="stable")[:count])
    return [(names[first[k]], names[second[k]]) for k in chosen]


def draw_intervals(run: Any, names: Sequence[str], ax: Axes) -> Axes:
    """Draw the median and the central 50 % and 90 % of each of some parameters."""
    if digest_of(run).draws < FEWEST_DRAWS:
        return say(ax, "too few draws")
    rows = np.arange(len(names))
    drawn = [series_of(run, name).ravel() for name in names]
    ends = np.quantile(drawn, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    ax.axvline(0, color="0.2", linewidth=0.7)
    ax.hlines(rows, ends[0], ends[4], linewidth=1)
    ax.hlines(rows, ends[1], ends[3], linewidth=3)
    ax.plot(ends[2], rows, "k.", markersize=4)
    ax.set_yticks(rows, [plain(name) for name in names], fontsize=7)
    ax.set(xlabel="coefficient", ylim=(len(names) - 0.5, -0.5))
    return ax
