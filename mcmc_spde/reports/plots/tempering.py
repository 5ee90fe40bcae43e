"""Pictures of tempering. Particles are no time series, so none shows an autocorrelation."""

from typing import Any

import numpy as np

from ...diagnostics import Ladders
from ...inputs import Doubles
from ..views import draws_of, ladders_of
from .axes import Axes, axes_or_new, axis_label, plain, say

_STAGE_LABELS = {"beta": "β", "acceptance": "acceptance rate", "tau": "τ", "moves": "moves"}


def plot_ladder(population: Any, ax: Any = None, *, show: str = "beta") -> Axes:
    """Draw a quantity at each stage, with one line a replicate.

    Parameters
    ----------
    population : Population
    ax : matplotlib.axes.Axes, optional
    show : {"beta", "acceptance", "tau", "moves"}

    Returns
    -------
    matplotlib.axes.Axes
    """
    if show not in _STAGE_LABELS:
        raise ValueError(f"show must be one of {', '.join(_STAGE_LABELS)}, not {show!r}")
    ladders: Ladders = ladders_of(population)
    ax = axes_or_new(ax)
    for stages in ladders.stages:
        values = [getattr(stage, show) for stage in stages]
        ax.plot(np.arange(1, len(stages) + 1), values, "o-", ms=3, linewidth=1)
    ax.set(xlabel="stage", ylabel=_STAGE_LABELS[show])
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if show == "acceptance":
        ax.set_ylim(0, 1.03)
    elif np.isfinite(values).all():
        ax.set_yscale("log")
    return ax


def plot_replicates(population: Any, ax: Any = None, *, show: str = "log_z") -> Axes:
    """Draw the replicates side by side.

    Parameters
    ----------
    population : Population
    ax : matplotlib.axes.Axes, optional
    show : str
        "log_z" for each one's log Z, with the pooled value and two standard errors; "mean" for its
        mean field; or the name of a parameter or an observable, for its histogram.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ladders, draws = ladders_of(population), draws_of(population)
    if show not in ("log_z", "mean", *draws):
        names = f", or among {list(draws)!r:.300}" * bool(draws)
        raise ValueError(f'show must be "log_z" or "mean"{names}, not {show!r}')
    ax, domain = axes_or_new(ax), ladders.domain
    if show == "log_z" and not ladders.is_normalised:
        say(ax, "log Z is unknown")
    elif show == "log_z":
        pooled, error = ladders.pooled_log_z()
        ax.axhline(pooled, color="0.3", linewidth=1)
        if error > 0:
            ax.axhspan(pooled - 2 * error, pooled + 2 * error, color="0.9")
        for k, value in enumerate(ladders.log_z):
            ax.plot(k, value, "o")
        ax.set(xlabel="replicate", ylabel="log Z")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.ticklabel_format(axis="y", useOffset=False)
    elif show != "mean":
        _draw_histograms(draws[show], show, ax)
    elif domain.is_line:
        ((name, places),) = domain.coordinates().items()
        ax.plot(places, ladders.means[:, : domain.size].T, linewidth=1)
        ax.set(xlabel=axis_label(name), ylabel="mean")
    else:
        ax.plot(domain.spread(), ladders.means[:, domain.spread()].T, "o", ms=3)
        ax.set(xlabel="node" if domain.mesh else "node, flattened", ylabel="mean")
    return ax


def _draw_histograms(values: Doubles, name: str, ax: Axes) -> None:
    if not np.isfinite(values).all():
        say(ax, "not finite")
        return
    edges = np.histogram_bin_edges(values, 40, tuple(np.quantile(values, [0.002, 0.998])))
    for row in values:
        ax.stairs(np.histogram(row, edges)[0], edges, linewidth=1)
    ax.set(xlabel=plain(name), ylabel="particles")
    ax.locator_params(axis="x", nbins=5)
