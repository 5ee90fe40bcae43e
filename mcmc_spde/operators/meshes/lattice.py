"""Triangles around points in the plane: equilateral among them, and doubling in size outwards.

Nodes lie on nested triangular lattices, so no angle is under 30°, wherever the points are. Lengths
here are in units of the finest edge, and rounded first, so that a shift or a change of unit
gives the same cells.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from ...native import Counts
from .geometry import edge_lengths
from .region import Region

# The points' convex hull is known by how far it extends in each of these directions.
_TURN = 2 * math.pi / 192
_DIRECTIONS = [(math.cos(k * _TURN), math.sin(k * _TURN)) for k in range(192)]
_ROW_HEIGHT = math.sqrt(3) / 2
# The finest edge, in max_edge. With edges of a full tenth of the length scale, the worst
# prediction from precise data is a quarter of a posterior sd from kriging's.
FINEST = 0.7
# Each size of triangle goes this many of its edges beyond the one before.
_BAND = 2
# The default margin is at least this many max_edge: over twice a well-resolved length scale.
_LEAST_MARGIN = 25
# Qhull loses nodes on a mesh that is far more than this many max_edge across.
_WIDEST = 3e5
# What a node takes, with its share of the sparse factors of four chains.
_NODE_BYTES = 8000


def triangles_around(
    places: Doubles,
    max_edge: float,
    margin: float | None,
    finer: Sequence[Doubles] = (),
    reached: Doubles | None = None,
    region: Region | None = None,
) -> tuple[Doubles, Counts, Any]:
    """The nodes, the cells, and which nodes are among the places.

    Edges are halved around the first points of ``finer``, again around the second, and so on. The
    coarsest triangles go on until they hold the points ``reached``, which moves no other node.
    With a ``region``, which the places span, triangles grow with the distance from that.
    """
    centre = places.min(axis=0) / 2 + places.max(axis=0) / 2
    extents, edge = _extents(places - centre), FINEST * max_edge
    diameter = float((extents + np.roll(extents, extents.size // 2)).max())
    margin = max(diameter, _LEAST_MARGIN * max_edge) if margin is None else margin
    _require_room(extents, max_edge, diameter + 2 * margin, region)

    extents, reaches = _rounded_up(extents / edge), _reaches(float(_rounded_up(margin / edge)))
    outline = extents + reaches[-1]
    if reached is not None:
        # Whole cells end up to one of their edges within the outline.
        outline = np.maximum(outline, _extents((reached - centre) / edge) + 2 ** (len(reaches) - 1))

    def distances(nodes: Doubles) -> Doubles:
        if region is None:
            return _distances(nodes, extents)
        return _rounded_up(region.distances(centre + edge * nodes, edge / 64) / edge)

    nodes = _nodes(distances, outline, reaches, [(each - centre) / edge for each in finer])
    cells = scipy.spatial.Delaunay(nodes).simplices
    # Longer edges only bridge the notches in the outline.
    cells = cells[edge_lengths(nodes, cells).max(axis=1) < 1.01 * 2 ** (len(reaches) - 1)]
    used, numbers = np.unique(cells, return_inverse=True)
    inner = distances(nodes[used]) <= 1
    return centre + edge * nodes[used], numbers.reshape(cells.shape), inner


def _extents(places: Doubles) -> Doubles:
    x, y = places.T
    return np.array([(c * x + s * y).max() for c, s in _DIRECTIONS])


def _require_room(extents: Doubles, max_edge: float, width: float, region: Region | None) -> None:
    neighbours = np.roll(extents, 1) + np.roll(extents, -1)
    sides = (neighbours - 2 * math.cos(_TURN) * extents) / math.sin(_TURN)
    area, perimeter = float((sides * extents).sum()) / 2, float(sides.sum())
    area, edge = area if region is None else region.area, FINEST * max_edge
    count = (area / edge + 2 * _BAND * perimeter) / edge / _ROW_HEIGHT
    shown = f"{count:,.0f}" if count < 1e15 else f"{count:.1e}"
    remedy = "Raise max_edge, which is in the unit of the points; check them for outliers too."
    what = f"With max_edge={max_edge:g}, a mesh of about {shown} nodes"
    inputs.fits_in_memory(what, _NODE_BYTES * count, remedy)
    if width > _WIDEST * max_edge:
        raise ValueError(
            f"With its margin the mesh would be {width:g} across, and the limit is {_WIDEST:,.0f} "
            f"times max_edge={max_edge:g}; raise max_edge or lower margin"
        )


def _rounded_up(lengths: Any) -> Any:
    """To 64ths, with the steps where no round number is."""
    return np.ceil(64 * lengths + 1 / math.pi) / 64


def _reaches(margin: float) -> list[float]:
    """How far from the hull the nodes of each lattice go; the k-th has edges of 2ᵏ."""
    reaches = [float(_BAND)]
    while reaches[-1] < margin:
        reaches.append(reaches[-1] + _BAND * 2 ** len(reaches))
    reaches[-1] = margin + 2 ** (len(reaches) - 1)  # whole cells then cover the margin
    return reaches


def _distances(nodes: Doubles, extents: Doubles) -> Doubles:
    """How far each node is outside the hull."""
    x, y = np.ascontiguousarray(nodes.T)
    result = np.full(len(nodes), -np.inf)
    for (c, s), extent in zip(_DIRECTIONS, extents, strict=True):
        np.maximum(result, c * x + s * y - extent, out=result)
    return result


def _nodes(
    distances: Callable[[Doubles], Doubles],
    outline: Doubles,
    reaches: list[float],
    finer: list[Doubles],
) -> Doubles:
    """Refine a lattice of a few nodes, each time only where the finer one is wanted."""

    def places(steps: Counts) -> Doubles:
        return np.column_stack([steps[:, 0] + steps[:, 1] / 2, _ROW_HEIGHT * steps[:, 1]])

    top = math.ceil(math.log2(outline.max())) + 1
    steps, kept = 2**top * (np.indices((5, 5)).reshape(2, -1).T - 2), []
    offsets = np.array([[0, 0], [1, 0], [0, 1], [1, -1]])
    for level in range(top - 1, -1, -1):
        steps = (steps[:, None] + 2**level * offsets).reshape(-1, 2)
        if level < len(reaches) - 1:
            steps = steps[distances(places(steps)) <= reaches[level]]
        else:
            steps = steps[_distances(places(steps), outline) <= 2**level * (level >= len(reaches))]
        if level < len(reaches):
            kept.append(steps)
    for level, wanted in enumerate(finer, start=1):
        steps = (steps[:, None] + offsets / 2**level).reshape(-1, 2)
        steps = steps[
            scipy.spatial.KDTree(wanted).query(places(steps))[0] <= (_BAND + 1) / 2**level
        ]
        kept.append(steps)
    return places(np.unique(np.concatenate(kept), axis=0))
