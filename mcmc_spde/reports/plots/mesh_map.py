"""A field on a mesh, with the data's locations: a map, views of a surface, or a slice."""

from typing import Any

import numpy as np

from ...inputs import Doubles
from ...operators import Domain, Geometry
from .axes import Axes, axis_label, plain

# By how many corners of a tetrahedron lie below a plane, lowest first: the triangles of the cut,
# each as the three edges on which its own corners lie.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
# The share of the mapped region's width that is shown beyond it, on each side.
_BORDER = 0.04


def shown_nodes(domain: Domain) -> Any:
    """The nodes of a mesh that lie in no margin, and not inside a barrier."""
    geometry = domain.geometry
    assert geometry is not None
    if domain.land is None:
        return geometry.inner
    return geometry.inner & np.isin(np.arange(domain.size), geometry.cells[~domain.land])


def draw_on_mesh(
    domain: Domain, values: Doubles, ax: Axes, colours: Any, axis: int, norm: Any = None
) -> Any:
    """Draw with equal axes, and give what a colour bar needs. No margin sets a limit."""
    import matplotlib.cm
    import matplotlib.colors

    geometry = domain.geometry
    assert geometry is not None
    width = geometry.points.shape[1]
    if norm is None:
        shown = values[shown_nodes(domain) & np.isfinite(values)]
        norm = matplotlib.colors.Normalize(*((shown.min(), shown.max()) if shown.size else (0, 1)))
    scale = matplotlib.cm.ScalarMappable(norm, colours)
    sites = np.zeros((0, width)) if domain.sites is None else domain.sites
    names = [plain(name) for name in geometry.titles]
    names = names or [axis_label(name) for name in domain.node_coordinates()]
    across = [k for k in range(width) if width == 2 or k != axis]
    ax.set(xlabel=names[across[0]], ylabel=names[across[1]], aspect="equal")
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.locator_params(nbins=4)
    if width == 2:
        fill(ax, geometry.points, geometry.cells, values, sites, scale, domain.land)
    elif geometry.dimension == 3:
        level, corners = _slice(geometry, values, axis)
        near = sites[np.abs(sites[:, axis] - level) <= domain.edge]
        triangles = np.arange(len(corners)).reshape(-1, 3)
        fill(ax, corners[:, across], triangles, corners[:, 3], near[:, across], scale)
        ax.set_title(f"{names[axis]} = {level:.7g}", fontsize=10)
    elif _view(ax, geometry, values, sites, scale, [*across, axis]):
        first, second = ("small", "large") if axis == 1 else ("large", "small")
        ax.set(xticks=[], xlabel=f"from {first} {names[axis]}, and from {second}")
        return scale
    inner = geometry.points[geometry.inner][:, across]
    border = _BORDER * np.ptp(inner, axis=0).max()
    limits = np.transpose([inner.min(axis=0) - border, inner.max(axis=0) + border])
    ax.set(xlim=tuple(limits[0]), ylim=tuple(limits[1]))
    return scale


def _dot_size(count: int) -> float:
    """The diameter in points, such that the dots leave most of a map to be seen."""
    return float(np.clip(40 / np.sqrt(max(count, 1)), 0.7, 3.0))


def fill(
    ax: Axes,
    places: Doubles,
    triangles: Any,
    values: Doubles,
    sites: Doubles,
    scale: Any,
    land: Any = None,
) -> None:
    """Colour plane triangles by a scale, with those on ``land`` in grey, and mark the sites."""
    import matplotlib.collections

    if land is not None:
        grey = matplotlib.collections.PolyCollection(places[triangles[land]], color="0.85", lw=0.2)
        ax.add_collection(grey).set(rasterized=True, label="barrier")
        triangles = triangles[~land]
    style = {"norm": scale.norm, "cmap": scale.cmap, "rasterized": True}
    ax.tripcolor(
        places[:, 0], places[:, 1], values, triangles=triangles, shading="gouraud", **style
    )
    if len(sites):
        size = _dot_size(len(sites))
        edge: dict[str, Any] = {"edgecolors": "black", "linewidths": size / 8}
        ax.scatter(sites[:, 0], sites[:, 1], size**2, "white", label="data", **edge)


def _slice(geometry: Geometry, values: Doubles, axis: int) -> tuple[float, Doubles]:
    """The middle level, and the place and value of each corner of the triangles cut there."""
    heights = geometry.points[:, axis]
    cells = np.take_along_axis(geometry.cells, heights[geometry.cells].argsort(axis=1), axis=1)
    low, high = heights[cells[:, 0]], heights[cells[:, 3]]
    level = (heights[geometry.inner].min() + heights[geometry.inner].max()) / 2
    if not np.any((low <= level) & (level < high)):  # between two parts of the mesh
        middles = (low + high) / 2
        level = middles[np.abs(middles - level).argmin()]
    table, parts = np.column_stack([geometry.points, values]), []
    below = np.count_nonzero(heights[cells] <= level, axis=1)
    for count, edges in _CUTS.items():
        lower, upper = cells[below == count][:, edges].reshape(-1, 2).T
        shares = (level - heights[lower]) / (heights[upper] - heights[lower])
        parts.append(table[lower] + shares[:, None] * (table[upper] - table[lower]))
    return float(level), np.concatenate(parts)


def _view(
    ax: Axes, geometry: Geometry, values: Doubles, sites: Doubles, scale: Any, order: list[int]
) -> bool:
    """Look down the last axis in ``order``; if that hides a part, from both sides, and say so."""
    import matplotlib.collections

    corners, sites = geometry.points[geometry.cells][..., order], sites[:, order]
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    if not _folds(corners[..., :2] - low[:2], np.max(high - low)):
        fill(ax, geometry.points[:, order[:2]], geometry.cells, values, sites, scale)
        return False
    # The data are small polygons among the triangles, so that what is nearer hides them too.
    turns = np.exp(2j * np.pi * np.arange(8) / 8)
    ring = np.column_stack([turns.real, turns.imag]) * np.max(high - low) / 250
    dots = sites[:, None, :2] + _dot_size(len(sites)) * ring
    faces = scale.to_rgba(values[geometry.cells].mean(axis=1))
    faces = np.vstack([faces, np.ones((len(sites), 4))])
    edges = np.where((np.arange(len(faces)) < len(corners))[:, None], faces, [0, 0, 0, 1])
    lift = geometry.typical_edge() / 2
    for side in (1, -1):
        towards = -side if order[2] == 1 else side  # so that no view is a mirror image
        depths = np.append(towards * corners[..., 2].mean(axis=1), towards * sites[:, 2] + lift)
        shift = (1 - side) * (high[0] + 0.03 * (high[0] - low[0]))
        shapes = [*(corners[..., :2] * [side, 1] + [shift, 0]), *(dots * [side, 1] + [shift, 0])]
        turn = np.argsort(depths)
        style: dict[str, Any] = {"facecolors": faces[turn], "edgecolors": edges[turn]}
        polygons = matplotlib.collections.PolyCollection([shapes[k] for k in turn], lw=0.2, **style)
        polygons.set_rasterized(True)
        ax.add_collection(polygons)
    ax.autoscale_view()
    return True


def _folds(triangles: Doubles, size: float) -> bool:
    """Whether some triangles in the plane lie over others, as far as a sample of them shows."""
    edges = (triangles[:, 1:] - triangles[:, :1]) / size
    wide = np.abs(np.linalg.det(edges)) > 1e-12
    triangles, maps = triangles[wide] / size, np.linalg.inv(edges[wide])
    for probe in triangles[:: len(triangles) // 50 + 1].mean(axis=1):
        shares = np.einsum("ck,ckj->cj", probe - triangles[:, 0], maps)
        if np.count_nonzero((shares >= 0).all(axis=1) & (shares.sum(axis=1) <= 1)) > 1:
            return True
    return False
