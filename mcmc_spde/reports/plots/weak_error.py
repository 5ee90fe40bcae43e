"""The picture of weak errors."""

import math
from typing import Any

import numpy as np

from ...diagnostics import RESOLVED_ERROR
from .axes import Axes, axes_or_new, legend, plain, require_index


def plot_weak_error(result: Any, ax: Any = None, *, signed: bool = False) -> Axes:
    """Draw each scheme's |error| against τ, with bars of two standard errors, and name its order.

    An error that may be only noise is a hollow triangle, at its size plus two standard errors.
    A line breaks where the error changes sign.

    Parameters
    ----------
    result : WeakErrors
    ax : matplotlib.axes.Axes, optional
    signed : bool
        Draw every error with its sign, on a linear scale.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = require_index(result, "a WeakErrors", ["scheme", "tau"])
    ax = axes_or_new(ax)
    for index, (name, rows) in enumerate(table.groupby("scheme", sort=False)):
        rows, colour = rows.droplevel("scheme").dropna(), f"C{index}"
        errors, spreads = rows["error"] if signed else rows["error"].abs(), rows["standard_error"]
        clear = (errors > RESOLVED_ERROR * spreads) | signed
        order, error = result.orders[name], max(result.orders_se[name], 0.005)
        fit = "no order" if math.isnan(order) else f"order {order:z.2f} ± {error:.2f}"
        taus, label = rows.index[clear], f"{plain(name)}: {fit}"
        # A line of sizes would hide a change of sign, so it breaks there.
        breaks = 1 + np.flatnonzero(np.diff(np.sign(rows["error"][clear])) * (not signed))
        line = (np.insert(each.to_numpy(), breaks, np.nan) for each in (taus, errors[clear]))
        ax.plot(*line, "o-", ms=4, c=colour, label=label)
        ax.vlines(taus, (errors - 2 * spreads)[clear], (errors + 2 * spreads)[clear], colour, lw=1)
        bounds = (errors + 2 * spreads)[~clear]
        ax.plot(bounds.index, bounds, "v", ms=5, c=colour, mfc="white")
    ax.set(xlabel="τ", ylabel="error" if signed else "|error|")
    ax.set_xscale("log", base=2)
    if signed:
        ax.axhline(0, color="0.2", linewidth=0.7)
    elif (table.abs() > 0).any(axis=None):
        ax.set_yscale("log")
    legend(ax)
    return ax
