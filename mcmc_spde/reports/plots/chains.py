"""Pictures of how chains mix."""

import math
from typing import Any

import numpy as np
import scipy

from ...diagnostics import ESS_LIMIT, FEWEST_DRAWS, Digest, estimators
from ...inputs import Doubles
from ..views import digest_of, series_of
from .axes import Axes, axes_or_new, axis_label, legend, plain, say

_MOST_POINTS = 2000
_MOST_CHAINS = 10


def _quantity(run: Any, name: str | None) -> tuple[Digest, str, Doubles]:
    digest = digest_of(run)
    if name is None:
        name = digest.worst(list(digest.quantities), 1)[0]
    values = series_of(run, name)
    return digest, plain(name), values


def _unusable(values: Doubles, ax: Axes) -> bool:
    few = values.shape[1] < FEWEST_DRAWS
    if bad := few or not np.isfinite(values).all():
        say(ax, "too few draws" if few else "not finite")
    return bad


def plot_trace(run: Any, ax: Any = None, *, name: str | None = None) -> Axes:
    """Draw one quantity along each chain.

    Parameters
    ----------
    run : Run
    ax : matplotlib.axes.Axes, optional
    name : str, optional
        "V", an observable, or any other row label of ``run.summary()``. The default is the
        quantity with the smallest ESS.

    Returns
    -------
    matplotlib.axes.Axes
    """
    digest, label, values = _quantity(run, name)
    ax = axes_or_new(ax)
    shown = np.arange(0, digest.draws, max(1, math.ceil(digest.draws / _MOST_POINTS)))
    for chain in values[:_MOST_CHAINS]:
        ax.plot(shown * digest.stride, chain[shown], linewidth=0.6, alpha=0.8)
    ax.set(xlabel="draw", ylabel=label)
    return ax


def plot_ranks(run: Any, ax: Any = None, *, name: str | None = None) -> Axes:
    """Draw each chain's histogram of ranks among all draws. Chains that agree give flat ones.

    Parameters
    ----------
    run, ax, name
        As for `plot_trace`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _, label, values = _quantity(run, name)
    ax = axes_or_new(ax)
    if _unusable(values, ax):
        return ax
    if single := len(values) == 1:
        values = values[0, values.size % 2 :].reshape(2, -1)
    ranks = (scipy.stats.rankdata(values).reshape(values.shape) - 0.5) / values.size
    edges = np.linspace(0, 1, 21)
    counts = np.array([np.histogram(chain, edges)[0] for chain in ranks[:_MOST_CHAINS]])
    scale = 0.9 / counts.max()
    for k, row in enumerate(counts):
        ax.fill_between(edges, k, k + scale * np.r_[row, 0], step="post", alpha=0.8, linewidth=0)
    ax.hlines(np.arange(len(counts)) + scale * counts.mean(axis=1), 0, 1, "0.2", "--", lw=0.7)
    ax.set(xlabel=f"rank of {label}", ylabel="half of the chain" if single else "chain")
    ax.set(yticks=range(len(counts)), xlim=(0, 1))
    return ax


def plot_autocorrelation(run: Any, ax: Any = None, *, name: str | None = None) -> Axes:
    """Draw each chain's autocorrelation against the lag.

    Parameters
    ----------
    run, ax, name
        As for `plot_trace`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    digest, label, values = _quantity(run, name)
    ax = axes_or_new(ax)
    if _unusable(values, ax):
        return ax
    curves = np.array([estimators.autocorrelation(chain) for chain in values[:_MOST_CHAINS]])
    decayed = np.flatnonzero(curves.mean(axis=0) < 0.05)
    reach = min(max(20, 3 * decayed[0]) if decayed.size else digest.draws, digest.draws // 2)
    lags = np.arange(0, reach, math.ceil(reach / _MOST_POINTS))
    ax.plot(lags * digest.stride, curves[:, lags].T, linewidth=1)
    ax.axhline(0, color="0.2", linewidth=0.7)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="lag, in draws", ylabel=f"autocorrelation of {label}")
    return ax


def plot_ess_along_domain(run: Any, ax: Any = None, *, label: str | None = None) -> Axes:
    """Draw the bulk and tail ESS at the monitored nodes.

    Parameters
    ----------
    run : Run
    ax : matplotlib.axes.Axes, optional
    label : str, optional
        Draw only the bulk ESS, under this name, to lay several runs over each other.

    Returns
    -------
    matplotlib.axes.Axes
    """
    digest, ax = digest_of(run), axes_or_new(ax)
    places: Any = list(digest.nodes)
    name, style = "node" if digest.domain.mesh else "node, flattened", "o"
    if digest.labeller:
        name = (
            f"position among the entries of {'the path' if digest.domain.axes else 'all effects'}"
        )
    elif digest.domain.is_line:
        ((name, along),) = digest.domain.coordinates().items()
        places, style = along[places], "o-"
    rows = list(digest.estimates(map(digest.node_label, digest.nodes)).values())
    ax.plot(places, [row.ess_bulk for row in rows], style, ms=3, label=plain(label or "bulk"))
    if label is None:
        ax.plot(places, [row.ess_tail for row in rows], style, ms=3, label="tail")
    return _finish_ess(ax, axis_label(name), label)


def plot_ess_growth(
    run: Any, ax: Any = None, *, name: str | None = None, label: str | None = None
) -> Axes:
    """Draw ESS against the number of draws. For chains that mix, it grows in proportion.

    Parameters
    ----------
    run, ax, name
        As for `plot_trace`.
    label : str, optional
        As for `plot_ess_along_domain`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    digest, _, values = _quantity(run, name)
    ax = axes_or_new(ax)
    if _unusable(values, ax):
        return ax
    lengths = np.unique(np.linspace(0, digest.draws, 11).astype(int).clip(FEWEST_DRAWS))
    curves = {plain(label or "bulk"): estimators.ess_bulk}
    if label is None:
        curves["tail"] = estimators.ess_tail
    for kind, ess in curves.items():
        parts = (values[:, :length] for length in lengths)
        found = [min(ess(p), digest.most_ess(p.shape[1])) if np.ptp(p) else 1 for p in parts]
        ax.plot(lengths * digest.stride, found, "o-", ms=3, label=kind)
    return _finish_ess(ax, "draws a chain", label)


def _finish_ess(ax: Axes, along: str, label: str | None) -> Axes:
    ax.axhline(ESS_LIMIT, color="0.3", linewidth=0.7, linestyle="--")
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view()
    ax.set(xlabel=along, ylabel="ESS" if label is None else "bulk ESS")
    legend(ax)
    return ax
