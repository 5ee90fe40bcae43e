"""Meshes that can be computed with, but are probably not what was meant."""

import re
from collections.abc import Iterator

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import Counts
from .geometry import Geometry

# Two nodes are at the same place within this share of their shortest edge, which allows for text
# of six digits, and within the larger share if the rounding of their coordinates explains it.
_SAME, _SAME_IF_ROUNDED = 1e-3, 0.1
# The names of each angle, and its greatest size in degrees.
_ANGLES = [({"lon", "long", "lng", "longitude"}, 360), ({"lat", "latitude"}, 90)]


def first_copies(geometry: Geometry) -> Counts:
    """For each node, the first one at the same place. An unused node is its own."""
    firsts, nodes = np.arange(len(geometry.points)), np.flatnonzero(geometry.used)
    shortest = np.full(len(firsts), np.inf)
    np.minimum.at(shortest, geometry.cells, geometry.edge_lengths.min(axis=1, keepdims=True))
    places, shortest = geometry.points[nodes], shortest[nodes]
    slack = 2 * geometry.rounding * np.linalg.norm(places, axis=1)
    reach = np.clip(slack, _SAME * shortest, _SAME_IF_ROUNDED * shortest)
    tree = scipy.spatial.KDTree(places)
    close = np.flatnonzero(
        tree.query(places, [2], distance_upper_bound=reach.max())[0][:, 0] <= reach
    )
    for row, others in zip(close, tree.query_ball_point(places[close], reach[close]), strict=True):
        mutual = np.linalg.norm(places[others] - places[row], axis=1) <= reach[others]
        firsts[nodes[row]] = firsts[nodes[others][mutual]].min()
    return firsts


def seams(geometry: Geometry) -> Iterator[str]:
    """A warning, if cells meet at nodes that they do not share."""
    firsts = first_copies(geometry)
    if (copies := np.flatnonzero(firsts != np.arange(len(firsts)))).size:
        yield (
            f"The mesh has repeated nodes, {copies.size:,} in all: node {copies[0]} is at the same "
            f"place as node {firsts[copies[0]]}, {geometry.points[copies[0]].tolist()}. The field "
            "is cut there, as at a boundary. Unless that is meant, use mesh.joined()."
        )


def degrees(places: Doubles, names: list[str]) -> Iterator[str]:
    """A warning, if two columns have the names and the range of longitude and latitude."""
    words = [
        set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", n).lower())) for n in names
    ]
    sizes = np.abs(places).max(axis=0)
    east, north = (
        [names[k] for k, each in enumerate(words) if each & known and sizes[k] <= limit]
        for known, limit in _ANGLES
    )
    if east and north:
        yield (
            f"points has the columns {east[0]!r} and {north[0]!r}, which seem to be degrees, but "
            "they are meshed as lengths. A degree east shrinks towards the poles, and the date "
            "line parts neighbours. Project them, for example to UTM, or put them on a sphere; "
            "if they are lengths already, rename them."
        )
