"""A grid or a mesh of about so many nodes that suits some data, and any barrier among them."""

import functools
import math

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from ..grid import Grid
from .barrier import Barrier
from .checks import is_collinear
from .geometry import Geometry
from .lattice import FINEST, triangles_around
from .mesh import Mesh, mesh_from
from .region import Region

#: Land blocks if it is this many edges wide, since no node then has water on both sides.
_BLOCKING = 1.5
#: Land is looked at in pixels, so many to an edge. Edges are halved up to twice along thin land.
_PIXELS, _HALVINGS = 12, 2
#: Thin land counts if it is longer than so many edges. The field would go round a shorter piece.
_LONG = 2.0
#: The share of the mesh's nodes that one halving may add.
_MOST_ADDED = 1.5
#: By dimension, how many of the data's widths the margin may reach for other places. The nodes
#: then grow at most about eightfold.
_FARTHEST = {1: 5.0, 2: 5.0, 3: 1.5}


def automatic_space(
    places: Doubles,
    nodes: int,
    radius: float | None,
    barrier: Barrier | None,
    others: Doubles,
    region: Region | None = None,
) -> Grid | Mesh:
    """Triangles in the plane or on a sphere of some radius, and a grid in one or three dimensions.

    The ``places`` alone decide where its nodes lie, in whatever order they come. If any ``others``
    lie beyond its margin, the margin goes on to hold them. In the plane, it is fine only over
    any ``region``, which the places span, and not over all of their hull.
    """
    places = places[np.lexsort(places.T)]
    if radius:
        mesh = _on_sphere(places, nodes, radius)
        if barrier:
            _warn_of_thin_land(Geometry(mesh.points, mesh.cells).longest_edges.min(), "Any")
        return mesh
    low, high = places.min(axis=0), places.max(axis=0)
    width = float((high - low).max())
    beyond = np.maximum(low - others, others - high).max(axis=1)
    reached = np.vstack([places[:1], others[beyond <= _FARTHEST[places.shape[1]] * width]])
    if places.shape[1] != 2:
        sides = high - low + width  # half the data's extent is a margin on each side
        spacing = (sides.prod() / (2 * nodes)) ** (1 / sides.size)
        shape = np.ceil(sides / spacing)
        bounds, spacings = np.array([low - width / 2, high + width / 2]), sides / shape
        lacking = [bounds[0] - reached.min(axis=0), reached.max(axis=0) - bounds[1]]
        added = np.ceil(np.maximum(lacking, 0) / spacings)
        bounds += [[-1], [1]] * added * spacings
        return Grid((shape + added.sum(axis=0)).astype(int).tolist(), bounds.T, "neumann")
    area, perimeter = 0.0, 2 * float(np.linalg.norm(high - low))
    if not is_collinear(places, 1e-9 * width):
        hull = scipy.spatial.ConvexHull((places - low) / width)
        area, perimeter = hull.volume * width**2, hull.area * width
    if region is not None:  # a ragged rim counts as no longer than the hull's
        area, perimeter = region.area, min(perimeter, region.polygon.length)
    # A lattice has 2/√3 nodes for each squared edge, and about one more for each edge of the rim.
    edge = (perimeter + math.sqrt(perimeter**2 + 8 * nodes * area / math.sqrt(3))) / (2 * nodes)
    edge = float(f"{edge * (1 + 1e-9):.6g}")
    triangles = functools.partial(triangles_around, places, edge / FINEST, width / 2, region=region)
    halved: list[Doubles] = []
    if barrier:
        thin, most = _thin_land(barrier, places, edge), (1 + _MOST_ADDED) * len(triangles()[0])
        for halvings in range(_HALVINGS + 1):
            if not len(thin[halvings]):
                break
            if halvings == _HALVINGS or len(triangles(thin[: halvings + 1])[0]) > most:
                near = np.round(thin[halvings][len(thin[halvings]) // 2], 2).tolist()
                _warn_of_thin_land(edge / 2**halvings, f"As near {near}, some")
                break
            halved = thin[: halvings + 1]
    made = triangles(halved, reached)
    return mesh_from(dict(zip(("points", "cells", "inner"), made, strict=True)))


def _warn_of_thin_land(edge: float, which: str) -> None:
    inputs.warn(
        f"{which} land that is narrower than {_BLOCKING * edge:.3g} is too thin for the automatic "
        "mesh, so the field may cross it. If that matters, widen the barrier with buffer, or give "
        "a finer mesh."
    )


def _thin_land(barrier: Barrier, places: Doubles, edge: float) -> list[Doubles]:
    """For the edge and each of its halvings, points of land among the data that would not block."""
    pixel, low, high = edge / _PIXELS, places.min(axis=0) - 4 * edge, places.max(axis=0) + 4 * edge
    pixel = max(pixel, math.sqrt(np.prod(high - low) / 2e6))
    shape = np.ceil((high - low) / pixel).astype(int) + 1
    centres = low + pixel * np.indices(shape).reshape(2, -1).T
    land = barrier.holds(centres).reshape(shape)
    depths = scipy.ndimage.distance_transform_edt(land) * pixel
    # The shore itself shows land that falls between the pixels.
    shore = np.rint((barrier.shore(low, high, pixel)[:, 0] - low) / pixel).astype(int)
    land[tuple(shore.clip(0, shape - 1).T)] = True
    among = scipy.spatial.KDTree(places).query(centres[land.ravel()])[0] < 4 * edge
    found = []
    for radius in _BLOCKING / 2 * edge / 2.0 ** np.arange(_HALVINGS + 1):
        thin, deep = land.copy(), depths > radius
        thin[land] = among
        if deep.any():
            thin &= scipy.ndimage.distance_transform_edt(~deep) * pixel > 2 * radius
        labels, count = scipy.ndimage.label(thin, np.ones((3, 3)))
        boxes = scipy.ndimage.find_objects(labels, count)
        lengths = [math.hypot(*(side.stop - side.start for side in box)) for box in boxes]
        long = np.array([0.0, *lengths]) * pixel > _LONG * edge
        found.append(centres[long[labels].ravel()])
    return found


def _on_sphere(places: Doubles, nodes: int, radius: float) -> Mesh:
    """Fibonacci lattices: a fine one on the cap that holds the data, and a coarse one beyond."""
    centre = places.mean(axis=0) + 1e-9
    centre /= np.linalg.norm(centre)
    rim = math.cos(min(math.acos(max((places @ centre).min() / radius, -1)) + 0.1, math.pi))
    step = (1 - rim) / nodes
    heights = [1 - step / 2]
    while heights[-1] > -1:
        step = step if heights[-1] > rim else min(step * (1 + 2 / nodes**0.75), max(step, 0.01))
        heights.append(heights[-1] - step)
    height, angle = (
        np.array(heights[:-1]),
        math.pi * (3 - math.sqrt(5)) * np.arange(len(heights) - 1),
    )
    across, (first, second) = np.sqrt(1 - height**2), scipy.linalg.null_space(centre[None]).T
    unit = np.column_stack([across * np.cos(angle), across * np.sin(angle), height])
    unit = unit @ np.array([first, second, centre])
    cells = scipy.spatial.ConvexHull(unit).simplices
    return mesh_from({"points": radius * unit, "cells": cells, "inner": height >= rim})
