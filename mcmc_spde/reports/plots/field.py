"""Pictures of a field: a band in 1-D, a map in 2-D, a slice in 3-D."""

from typing import Any

import numpy as np

from ...inputs import Doubles
from ...operators import Domain
from ..field_view import FieldView
from ..views import field_view_of
from .axes import Axes, axes_or_new, axis_label, legend
from .mesh_map import draw_on_mesh


def plot_field(result: Any, ax: Any = None, *, statistic: str = "mean", axis: int = 2) -> Axes:
    """Draw the field: in 1-D its mean, a 90 % band and a few draws; else a map.

    On a mesh, dots mark the data, and the map and its colours leave out the margin.

    Parameters
    ----------
    result : Run or Population
    ax : matplotlib.axes.Axes, optional
    statistic : {"mean", "sd"}
    axis : int
        In 3-D, the map is the middle slice across this axis. A surface is seen along it, from
        both sides if one hides the other.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if statistic not in ("mean", "sd"):
        raise ValueError(f'statistic must be "mean" or "sd", not {statistic!r}')
    view = field_view_of(result)
    return draw_field(view, axes_or_new(ax), statistic, axis)


def draw_field(view: FieldView, ax: Axes, statistic: str = "mean", axis: int = 2) -> Axes:
    """`plot_field`, from a view."""
    if view.band is None or view.draws is None:
        return draw_map(view.domain, getattr(view, statistic), ax, statistic, axis)
    ((name, places),) = view.domain.coordinates().items()
    places = places[:: view.step]
    marker = "o" if places.size < 3 else None
    if statistic == "mean":
        ax.fill_between(places, *view.band, alpha=0.25, linewidth=0, label=view.band_label)
        for k, draw in enumerate(view.draws):
            ax.plot(places, draw, color="0.45", linewidth=0.4, label=None if k else "draws")
    ax.plot(places, getattr(view, statistic)[:: view.step], "C0", marker=marker, label=statistic)
    ax.set(xlabel=axis_label(name), ylabel="x" if statistic == "mean" else "sd of x")
    legend(ax)
    return ax


def map_axes(domain: Domain) -> int:
    """How many coordinates a node has."""
    return len(domain.node_coordinates() or domain.shape)


def draw_map(domain: Domain, values: Doubles, ax: Axes, label: str, axis: int = 2) -> Axes:
    """A 2-D field, or the middle slice of a 3-D one, with a colour bar."""
    image = draw_values(domain, values, ax, "magma" if label == "sd" else "viridis", axis)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def draw_values(
    domain: Domain, values: Doubles, ax: Axes, colours: Any, axis: int = 2, norm: Any = None
) -> Any:
    """The same with no bar, and perhaps with a given ``norm``. It gives what a colour bar needs."""
    if map_axes(domain) == 3 and axis not in (0, 1, 2):
        raise ValueError(f"axis must be 0, 1 or 2, not {axis!r}")
    if domain.mesh is not None:
        return draw_on_mesh(domain, values, ax, colours, axis, norm)
    names, bounds = domain.dimensions, list(domain.bounds)
    if len(domain.shape) == 3:
        middle, name = domain.shape[axis] // 2, names.pop(axis)
        values = np.take(values, middle, axis)
        ax.set_title(f"{axis_label(name)} = {domain.coordinates()[name][middle]:.3g}", fontsize=10)
        del bounds[axis]
    (left, right), (bottom, top) = bounds
    image = ax.imshow(
        values.T,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="equal" if 0.25 < (right - left) / (top - bottom) < 4 else "auto",
        cmap=colours,
        norm=norm,
    )
    ax.set(xlabel=axis_label(names[0]), ylabel=axis_label(names[1]))
    return image
