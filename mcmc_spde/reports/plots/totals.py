"""The picture of a total."""

from typing import Any

import numpy as np

from .axes import Axes, axes_or_new, plain
from .intervals import combinations_of, draw_intervals, plottable


def plot_total(total: Any, ax: Any = None) -> Axes:
    """Draw a total for each time or level: its median, with 50 % and 90 % intervals.

    Parameters
    ----------
    total : xarray.DataArray
        From ``run.total(table, weights, by=columns)``. The first of those columns runs along the
        axis. Each combination of the others has a colour, and up to 10 are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if getattr(total, "dims", ())[:2] != ("chain", "draw") or total.ndim < 3:
        raise TypeError("total must be what run.total(table, weights, by=column) gives")
    ax, (column, *others) = axes_or_new(ax), total.dims[2:]
    labels, names = (
        total.get_index(column),
        combinations_of({k: total.get_index(k) for k in others}),
    )
    levels = np.quantile(total.to_numpy(), [0.05, 0.25, 0.5, 0.75, 0.95], axis=(0, 1))
    levels = levels.reshape(5, labels.size, -1).transpose(0, 2, 1)
    occur = np.flatnonzero(~np.isnan(levels[2]).all(axis=1) | (len(names) == 1))
    ordered = labels.size > 1 and plottable(labels).dtype.kind in "iufM"
    draw_intervals(ax, str(column), labels, levels[:, occur], [names[k] for k in occur], ordered)
    ax.set_ylabel(plain(str(total.name or "total")))
    return ax
