"""Pictures of a field: a band in 1-D, a map in 2-D, a slice in 3-D."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...operators import Domain
from ..field_view import FieldView
from ..views import field_view_of
from .axes import Axes, axes_or_new, axis_label, legend, plain
from .field_values import counted_nodes, draw_correlation, draw_histogram, draw_plane
from .mesh_map import draw_on_mesh

_OF_VALUES = {"histogram": draw_histogram, "correlation": draw_correlation, "plane": draw_plane}
_STATISTICS = ("mean", "sd", "draw", *_OF_VALUES)


def plot_field(
    result: Any,
    ax: Any = None,
    *,
    statistic: str = "mean",
    axis: int = 2,
    component: str | Sequence[str] | None = None,
) -> Axes:
    """Draw the field: in 1-D its mean, a 90 % band and a few draws; else a map.

    On a mesh, dots mark the data, and the map and its colours leave out the margin.

    Parameters
    ----------
    result : Run or Population
    ax : matplotlib.axes.Axes, optional
    statistic : {"mean", "sd", "draw", "histogram", "correlation", "plane"}
        "draw" is the map of one draw, or a few curves. "histogram" is that of the values at all
        nodes, and "correlation" is that between two nodes against their distance. "plane" has two
        components against each other: their joint density, and in 1-D a few draws as paths.
    axis : int
        In 3-D, the map is the middle slice across this axis. A surface is seen along it, from
        both sides if one hides the other.
    component : str or list of str, optional
        The default is all of them; for a map, the first; and for the plane, the first two.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if statistic not in _STATISTICS:
        raise ValueError(f"statistic must be one of {', '.join(_STATISTICS)}, not {statistic!r}")
    view = field_view_of(result)
    is_map = statistic not in _OF_VALUES and map_axes(view.domain) > 1
    count = 2 if statistic == "plane" else 1 if is_map else None
    names: Any = view.names[:count] if component is None else component
    names = list(names) if isinstance(names, list | tuple) else [names]
    if not names or any(name not in view.names for name in names):
        raise ValueError(f"component must be among {view.names}, not {component!r}")
    if count and len(names) != count:
        needs = "a map has one component" if is_map else 'statistic="plane" needs two components'
        raise ValueError(f"{needs}, not {names}")
    return draw_field(view, axes_or_new(ax), statistic, [*map(view.names.index, names)], axis)


def draw_field(
    view: FieldView,
    ax: Axes,
    statistic: str,
    components: Sequence[int],
    axis: int = 2,
    example: int = 0,
) -> Axes:
    """`plot_field`, from a view. A map of a draw shows this one of its examples."""
    import matplotlib.colors

    if statistic in _OF_VALUES:
        return _OF_VALUES[statistic](view, ax, components)
    if view.domain.is_line:
        return _draw_curves(view, ax, statistic, components)
    (k,) = components
    name, named = plain(view.names[k]), len(view.names) > 1
    values, label, norm = view.examples[example, k], name, None
    if statistic == "draw":  # all draws share their colours
        drawn = view.examples[:, k].reshape(len(view.examples), -1)[:, counted_nodes(view.domain)]
        norm = matplotlib.colors.Normalize(drawn.min(), drawn.max())
    else:
        values, label = getattr(view, statistic)[k], statistic + f" of {name}" * named
    colours = "magma" if statistic == "sd" else "viridis"
    ax.figure.colorbar(
        draw_values(view.domain, values, ax, colours, axis, norm), ax=ax, label=label
    )
    return ax


def _draw_curves(view: FieldView, ax: Axes, statistic: str, components: Sequence[int]) -> Axes:
    ((axis, places),) = view.domain.coordinates().items()
    places, alone = places[:: view.step], len(components) == 1
    marker = "o" if places.size < 3 else None
    for k in components:
        name, colour = plain(view.names[k]), f"C{k}"
        draws = view.examples[:, k, :: view.step].T
        if statistic == "draw":
            lines = ax.plot(places, draws, color=None if alone else colour, lw=0.7, marker=marker)
            lines[0].set_label(None if alone else name)
            continue
        if statistic == "mean":
            band, label = view.band[:, k], view.band_label if alone else None
            ax.fill_between(places, *band, color=colour, alpha=0.25, linewidth=0, label=label)
            lines = ax.plot(places, draws, color="0.45" if alone else colour, linewidth=0.4)
            lines[0].set_label("draws" if alone else None)
        values = getattr(view, statistic)[k, :: view.step]
        ax.plot(places, values, colour, marker=marker, label=statistic if alone else name)
    what = name if alone else "value"
    if statistic == "sd":  # or else the noise of a level sd would fill the picture
        ax.update_datalim([(places[0], 0.0)])
    ax.set(xlabel=axis_label(axis), ylabel=f"sd of {what}" if statistic == "sd" else what)
    legend(ax)
    return ax


def map_axes(domain: Domain) -> int:
    """How many coordinates a node has."""
    return len(domain.node_coordinates() or domain.shape)


def draw_values(
    domain: Domain, values: Doubles, ax: Axes, colours: Any, axis: int = 2, norm: Any = None
) -> Any:
    """A 2-D field, or the middle slice of a 3-D one. It gives what a colour bar needs."""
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
