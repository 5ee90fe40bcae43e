"""An effect as a map, or as maps of its slices side by side on one colour scale."""

import math
from typing import Any

import numpy as np

from ... import inputs
from ...effects import Regions, Surface
from ...inputs import Doubles
from ..views import EffectView
from .axes import Axes, plain
from .field import draw_values
from .mesh_map import fill, shown_nodes

#: More slices than this are too small to read, so some are chosen evenly.
MOST_PANELS = 12


def is_mapped(view: EffectView) -> bool:
    """Whether an effect is a field of several dimensions, or areas with outlines."""
    basis = view.effect.basis
    return view.levels is None or (isinstance(basis, Regions) and basis.outlines is not None)


def panels(view: EffectView, times: Any = None) -> list[tuple[int, int]]:
    """The copy and the time of each map: at some places among the times, or at an even choice."""
    copies, count = view.mean.shape[:2]
    every = [(c, t) for c in range(copies) for t in (range(count) if times is None else times)]
    most = MOST_PANELS if times is None else len(every)
    return [
        every[k] for k in np.linspace(0, len(every) - 1, min(len(every), most)).round().astype(int)
    ]


def rows_and_columns(count: int) -> tuple[int, int]:
    """How so many maps are laid out."""
    columns = count if count <= 3 else 3 if count in (5, 6, 9) else 4
    return math.ceil(count / columns), columns


def draw_maps(view: EffectView, ax: Axes, statistic: str = "mean", times: Any = None) -> Axes:
    """One map fills the axes. Several are set inside them."""
    effect, chosen = view.effect, panels(view, times)
    values = np.array([getattr(view, statistic)[each] for each in chosen])
    on_mesh = isinstance(effect.basis, Surface) and effect.basis.domain.mesh is not None
    seen = values[:, shown_nodes(effect.basis.domain)] if on_mesh else values  # type: ignore[attr-defined,index]
    limits = (np.nanmin(seen), np.nanmax(seen)) if np.isfinite(seen).any() else (0.0, 1.0)
    colours, (rows, columns) = (
        "magma" if statistic == "sd" else "viridis",
        rows_and_columns(len(chosen)),
    )
    several = len(chosen) > 1
    for k, ((copy, time), each) in enumerate(zip(chosen, values, strict=True)):
        row, column = divmod(k, columns)
        box = column / columns, 1 - (row + 1) / rows, 0.95 / columns, 0.86 / rows
        own = ax.inset_axes(box) if several else ax
        scale = _draw_one(view, each, own, colours, limits, dots=not several)
        title = [] if effect.copies is None else [str(effect.copies[copy])]
        title += effect.timeline.texts(effect.timeline.times[[time]]) if effect.timeline else []
        if title:
            own.set_title(plain(", ".join(title)), fontsize=8, pad=2)
        if several:
            own.tick_params(
                labelsize=6, labelleft=not column, labelbottom=k + columns >= len(chosen)
            )
            own.set_xlabel(own.get_xlabel() * (k + columns >= len(chosen)), fontsize=7)
            own.set_ylabel(own.get_ylabel() * (not column), fontsize=7)
    if several:
        ax.set(xticks=[], yticks=[], frame_on=False)
    ax.figure.colorbar(scale, ax=ax, label=f"{statistic} of {plain(effect.name)}", shrink=0.9)
    return ax


def _draw_one(
    view: EffectView, values: Doubles, ax: Axes, colours: str, limits: Any, dots: bool
) -> Any:
    import matplotlib.cm
    import matplotlib.collections
    import matplotlib.colors

    basis, scale = (
        view.effect.basis,
        matplotlib.cm.ScalarMappable(matplotlib.colors.Normalize(*limits), colours),
    )
    if isinstance(basis, Regions):
        _draw_areas(basis, values, ax, scale)
        return scale
    assert isinstance(basis, Surface)
    if basis.projection and basis.projection.system == "sphere":
        _draw_globe(basis, values, ax, scale)
    else:
        draw_values(basis.domain, values.reshape(basis.domain.shape), ax, colours, limits=limits)
        names = [plain(name) for name in view.shown.coordinates][1:]
        unit = f" ({basis.projection.unit.replace('kilometre', 'km')})" if basis.projection else ""
        if ax.get_xticks().size:  # else a surface is seen from two sides, and says so
            ax.set(xlabel=names[0] + unit, ylabel=names[1] + unit)
    if basis.shore is not None:
        shore = matplotlib.collections.LineCollection(
            list(basis.shore), colors="0.25", lw=0.4, rasterized=True
        )  # type: ignore[arg-type]
        ax.add_collection(shore, autolim=False)
    for sites in [each for each in ax.collections if each.get_label() == "data" and not dots]:
        sites.remove()
    return scale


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


def _draw_areas(basis: Regions, values: Doubles, ax: Axes, scale: Any) -> None:
    import matplotlib.collections
    import matplotlib.path

    outlines, ring = basis.outlines, matplotlib.path.Path
    assert outlines is not None
    rings = np.split(outlines["places"], np.cumsum(outlines["lengths"])[:-1])
    areas, firsts = np.unique(outlines["areas"], return_index=True)
    paths = [
        ring.make_compound_path(*(ring(rings[k], closed=True) for k in range(first, last)))
        for first, last in zip(firsts, [*firsts[1:], len(rings)], strict=True)
    ]
    style = {"facecolors": scale.to_rgba(values[areas]), "edgecolors": "white", "lw": 0.2}
    ax.add_collection(matplotlib.collections.PathCollection(paths, rasterized=True, **style))
    ax.autoscale_view()
    latitude = np.radians(outlines["places"][:, 1].mean()) * outlines["degrees"]
    ax.set_aspect(1 / max(math.cos(latitude), 0.1))
    ax.locator_params(nbins=4)
