"""Pictures of a comparison of kernels."""

from typing import Any

import numpy as np

from ...diagnostics import ROUGHNESS
from ..views import sweeps_of
from .axes import Axes, axes_or_new, legend, plain, say

_MEASURES = {"ess_per_second": "ESS a second", "ess_per_evaluation": "ESS an evaluation of V"}
_COLOURS = {"converged": "C0", "not converged": "0.7", "biased": "C3", "disagrees": "C1"}
#: A kernel that samples another measure can be as fast as it likes.
_WRONG = ["biased", "disagrees"]


def _ran(comparison: Any, measure: str = "ess_per_second") -> Any:
    if measure not in _MEASURES:
        raise ValueError(f"measure must be {' or '.join(map(repr, _MEASURES))}, not {measure!r}")
    sweeps_of(comparison)
    return comparison.table[comparison.table["status"] != "cannot run"]


def _exact_values(table: Any, measure: str) -> Any:
    """The efficiencies that set a plot's scale."""
    return table[measure][~table["status"].isin(_WRONG) & (table[measure] > 0)]


def _bars(table: Any, column: str, ax: Axes) -> Axes:
    rows = np.arange(len(table))
    for status, colour in _COLOURS.items():
        if (chosen := (table["status"] == status).to_numpy()).any():
            ax.barh(rows[chosen], table[column][chosen].fillna(0), color=colour, label=status)
    ax.set_yticks(rows, [plain(label) for label in table.index], fontsize=8)
    ax.invert_yaxis()
    legend(ax)
    return ax


def draw_log_errors(ax: Axes, places: Any, rows: Any, measure: str, colour: Any) -> None:
    """Draw bars of two standard errors of the logarithm, so that none reaches zero."""
    factors = np.exp(2 * rows[f"{measure}_se"] / rows[measure])
    ax.vlines(places, rows[measure] / factors, rows[measure] * factors, colour, lw=1)


def plot_efficiency(comparison: Any, ax: Any = None, *, measure: str = "ess_per_second") -> Axes:
    """Draw each kernel's efficiency as a bar, coloured by whether it can be trusted.

    Whiskers are two standard errors. The exact kernels set the scale: a bar that goes beyond it is
    cut, and shows its value.

    Parameters
    ----------
    comparison : Comparison
    ax : matplotlib.axes.Axes, optional
    measure : {"ess_per_second", "ess_per_evaluation"}

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = _ran(comparison, measure)
    ax = _bars(table, measure, axes_or_new(ax))
    if len(exact := _exact_values(table, measure)):
        reach = 2 * table.loc[exact.index, f"{measure}_se"]
        rows = table.index.get_indexer(exact.index)
        ax.errorbar(exact, rows, xerr=reach, fmt="none", c="0.15", lw=1, capsize=3)
        edge = 1.1 * np.minimum(exact + reach, 1.6 * exact).max()
        ax.set_xlim(0, edge)
        for row, value in enumerate(table[measure]):
            if value > edge:
                text = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
                ax.text(edge, row, f"{text} → ", ha="right", va="center", color="w", fontsize=8)
    ax.set_xlabel(_MEASURES[measure])
    ax.locator_params(axis="x", nbins=4)
    return ax


def plot_roughness(comparison: Any, ax: Any = None) -> Axes:
    """Draw each kernel's mean of 2(x − m)ᵀK(x − m)/n, which is 1 under ν.

    Parameters
    ----------
    comparison : Comparison
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = _bars(_ran(comparison), ROUGHNESS, axes_or_new(ax))
    ax.axvline(1, color="0.2", linewidth=0.7, linestyle="--")
    ax.set_xlabel("roughness")
    return ax


def plot_sweep(
    comparison: Any, ax: Any = None, *, against: str = "tau", measure: str = "ess_per_evaluation"
) -> Axes:
    """Draw efficiency along each sweep of τ. Hollow points have not converged, or are biased.

    Bars are two standard errors. The exact kernels set the scale, and points beyond it are
    triangles at its edge.

    Parameters
    ----------
    comparison : Comparison
        Of a list such as ``[PCN(t) for t in taus]``.
    ax : matplotlib.axes.Axes, optional
    against : {"tau", "acceptance"}
    measure : {"ess_per_evaluation", "ess_per_second"}

    Returns
    -------
    matplotlib.axes.Axes
    """
    if against not in ("tau", "acceptance"):
        raise ValueError(f'against must be "tau" or "acceptance", not {against!r}')
    table, ax = _ran(comparison, measure), axes_or_new(ax)
    if not sweeps_of(comparison):
        return say(ax, "no kernel ran at several τ")
    swept = [label for labels in sweeps_of(comparison).values() for label in labels]
    exact = _exact_values(table.loc[swept], measure)
    low, high = (exact.min() / 1.5, exact.max() * 1.5) if len(exact) else (-np.inf, np.inf)
    for family, labels in sweeps_of(comparison).items():
        rows = table.loc[labels]
        places, values = rows[against], rows[measure]
        inside, shown = values.between(low, high), values.clip(low, high)
        (line,) = ax.plot(places, shown, "o-", ms=5, markevery=list(inside), label=plain(family))
        doubtful = inside & (rows["status"] != "converged")
        sound = inside & ~doubtful
        draw_log_errors(ax, places[sound], rows[sound], measure, line.get_color())
        for marker, chosen in ("o", doubtful), ("^", values > high), ("v", values < low):
            ax.plot(places[chosen], shown[chosen], marker, ms=5, c=line.get_color(), mfc="white")
    ax.set(xlabel="τ", xscale="log") if against == "tau" else ax.set(xlabel="acceptance rate")
    ax.set(ylabel=_MEASURES[measure], yscale="log" if (table[measure] > 0).any() else "linear")
    legend(ax)
    return ax
