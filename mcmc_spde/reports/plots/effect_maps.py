"""An effect as a map, or as maps of its slices side by side on one colour scale."""

from typing import Any

import numpy as np

from ... import inputs
from ...effects import Regions, Surface
from ...inputs import Doubles
from ..regression_view import EffectView
from .axes import Axes, evenly, plain
from .field import draw_values
from .mesh_map import fill, shown_nodes
from .panels import MOST_PANELS, aspect_of, draw_panels, size_for
from .places import Plane, Sites, draw_shore
from .scales import colour_scale


def is_mapped(view: EffectView) -> bool:
    """Whether an effect is a field of several dimensions, or areas with outlines."""
    basis = view.effect.basis
    return view.levels is None or (isinstance(basis, Regions) and basis.outlines is not None)


def panels(view: EffectView, times: Any = None) -> list[tuple[int, int]]:
    """The copy and the time of each map: at some places among the times, or at an even choice."""
    copies, count = view.mean.shape[:2]
    every = [(c, t) for c in range(copies) for t in (range(count) if times is None else times)]
    return every if times is not None else [every[k] for k in evenly(len(every), MOST_PANELS)]


def size_of(view: EffectView, times: Any, usual: tuple[float, float]) -> tuple[float, float]:
    """The inches that an effect's maps need."""
    basis, aspect = view.effect.basis, 1.0
    if isinstance(basis, Regions) and basis.outlines:
        aspect = Sites.of_polygons(np.arange(basis.labels.size), basis.outlines).aspect
    elif isinstance(basis, Surface) and len(basis.axis_names) == 2:
        places = np.column_stack([*view.shown.coordinates.values()][1:])
        aspect = aspect_of(places[_seen(basis)])
    return size_for(len(panels(view, times)), aspect, usual)


def _seen(basis: Any) -> Any:
    on_mesh = isinstance(basis, Surface) and basis.domain.mesh is not None
    return shown_nodes(basis.domain) if on_mesh else slice(None)


def draw_maps(view: EffectView, ax: Axes, statistic: str = "mean", times: Any = None) -> Axes:
    """One map fills the axes. Several are set inside them."""
    effect, chosen, titles = view.effect, panels(view, times), []
    for copy, time in chosen:
        title = [] if effect.copies is None else [str(effect.copies[copy])]
        title += effect.timeline.texts(effect.timeline.times[[time]]) if effect.timeline else []
        titles.append(", ".join(title))
    values = np.array([getattr(view, statistic)[each] for each in chosen])
    seen, kind, label = (
        values[:, _seen(effect.basis)],
        "difference",
        f"{statistic} of {effect.name}",
    )
    if view.scale == "mean":
        kind, label = "amount", "sd of the " * (statistic == "sd") + view.label
    scale = colour_scale(seen, "sd" if statistic == "sd" else kind)

    def draw(k: int, own: Axes) -> None:
        if isinstance(basis := effect.basis, Surface):
            _draw_field(basis, values[k], own, scale, dots=len(chosen) == 1)
        elif isinstance(basis, Regions) and basis.outlines:
            Sites.of_polygons(np.arange(basis.labels.size), basis.outlines).draw(
                own, values[k], scale
            )

    return draw_panels(ax, titles, draw, scale, label, seen)


def _draw_field(basis: Surface, values: Doubles, ax: Axes, scale: Any, dots: bool) -> None:
    plane, domain = Plane.of(basis), basis.domain
    if plane.degrees:
        _draw_globe(basis, values, ax, scale)
    else:
        draw_values(domain, values.reshape(domain.shape), ax, scale.cmap, norm=scale.norm)
    if not ax.get_xlabel().startswith("from "):  # else a surface is seen from two sides
        ax.set(xlabel=plain(plane.names[0]), ylabel=plain(plane.names[1]))
    if basis.shore is not None:
        draw_shore(ax, basis.shore)
    for sites in [each for each in ax.collections if each.get_label() == "data" and not dots]:
        sites.remove()


def _draw_globe(basis: Surface, values: Doubles, ax: Axes, scale: Any) -> None:
    """By longitude and latitude, with the seam opposite the data."""
    geometry, domain = basis.domain.geometry, basis.domain
    assert geometry is not None
    middle = inputs.degrees_of(domain.sites.mean(axis=0, keepdims=True))[0, 0]
    places, sites = inputs.degrees_of(geometry.points), inputs.degrees_of(domain.sites)
    for each in places, sites:
        each[:, 0] = (each[:, 0] - middle + 180) % 360 + middle - 180
    whole = np.ptp(places[geometry.cells, 0], axis=1) < 180
    fill(
        ax,
        places,
        geometry.cells[whole],
        values,
        sites,
        scale,
        None if domain.land is None else domain.land[whole],
    )
    low, high = sites.min(axis=0) - 5, sites.max(axis=0) + 5
    ax.set(xlabel="longitude", ylabel="latitude", aspect="equal")
    ax.set(xlim=(low[0], high[0]), ylim=(max(low[1], -90), min(high[1], 90)))
