"""The picture of a refinement."""

from typing import Any

from .axes import Axes, axes_or_new, legend, plain, require_index
from .comparison import draw_log_errors

MEASURES = {
    "ess_per_evaluation": "ESS an evaluation of V",
    "ess_per_second": "ESS a second",
    "acceptance": "acceptance rate",
    "tau": "τ",
    "roughness": "roughness",
}


def plot_refinement(result: Any, ax: Any = None, *, measure: str = "ess_per_evaluation") -> Axes:
    """Draw a column of a refinement's table against the size, with a line for each kernel.

    Bars are two standard errors. A hollow point has not converged, so its ESS is likely too high.
    A biased kernel's line is dashed.

    Parameters
    ----------
    result : Refinement
    ax : matplotlib.axes.Axes, optional
    measure : {"ess_per_evaluation", "ess_per_second", "acceptance", "tau", "roughness"}

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require_index(result, "a Refinement", ["kernel", "size"])
    if measure not in MEASURES:
        raise ValueError(f"measure must be one of {', '.join(MEASURES)}, not {measure!r}")
    ax = axes_or_new(ax)
    for index, (label, rows) in enumerate(table.groupby("kernel", sort=False)):
        rows = rows.droplevel("kernel").dropna(subset=measure)
        if rows.empty:
            continue
        values, colour, status = rows[measure], f"C{index}", rows["status"]
        style = "o--" if (status == "biased").any() else "o-"
        ax.plot(rows.index, values, style, ms=4, c=colour, label=plain(label))
        doubtful = status.isin(["not converged", "disagrees"])
        ax.plot(rows.index[doubtful], values[doubtful], "o", ms=5, c=colour, mfc="white")
        if f"{measure}_se" in rows:
            draw_log_errors(ax, rows.index[~doubtful], rows[~doubtful], measure, colour)
    ax.set(xlabel="size", xscale="log", ylabel=MEASURES[measure])
    if measure == "acceptance":
        ax.set_ylim(0, 1.05)
    elif (table[measure] > 0).any():
        ax.set_yscale("log")
    sizes = table.index.unique("size")
    if len(sizes) <= 8:
        ax.set_xticks(sizes, [f"{size:g}" for size in sizes])
        ax.set_xticks([], minor=True)
    legend(ax)
    return ax
