"""A window's fine pieces, pooled into the nodes of a quadrature."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles
from .covariates import Covariates
from .pilot import Pilot
from .window import Pieces, Window, centres_of, place_text, sides_of

#: The squares are turned by this angle, so that none of their rows or diagonals runs along a
#: mesh's edges, at multiples of 30° or 45°. Rows in step with those moved a field's sd by 1 sd.
_TURN = math.radians(7.5)
#: Then a square is smaller than any piece, unless a rectangle holds several.
_MOST_HALVINGS = 8


class Quadrature(NamedTuple):
    """The nodes' places, and the areas that they stand for."""

    nodes: Doubles
    weights: Doubles


@dataclasses.dataclass
class Integrand:
    """What a quadrature must resolve.

    Attributes
    ----------
    features : callable or None
        Gives, at some places, the columns that η is linear in, apart from fields.
    is_piecewise : bool
        Whether those are constant within pixels and zones.
    mesh_edges : callable or None
        Gives the shortest edge of any field's mesh at some places, in the window's unit.
    """

    window: Window
    covariates: Covariates
    points: Doubles
    features: Callable[[Doubles], Doubles] | None
    is_piecewise: bool
    mesh_edges: Callable[[Doubles], Doubles] | None

    def cut(self, edges: list[Doubles]) -> Pieces:
        """The window's pieces within a lattice, none of which crosses a zone's border."""
        zones = self.covariates.zones
        return self.window.cut(edges, zones and zones.polygons)


def subdivided(edges: list[Doubles], steps: Doubles) -> list[Doubles]:
    """Edges with each gap cut evenly, into parts that are at most a little longer than a step."""
    found = []
    for own, step in zip(edges, steps, strict=True):
        ends = np.append(0, np.cumsum(np.ceil(np.diff(own) / step - 0.23).clip(1)))
        found.append(np.interp(np.arange(ends[-1] + 1), ends, own))
    return found


class Pooling:
    """The pieces of a probe with some ``edges``, in groups that cross none of the ``walls``.

    The groups begin as squares with sides of some ``steps``.
    """

    def __init__(
        self, integrand: Integrand, walls: list[Doubles], steps: Doubles, edges: list[Doubles]
    ) -> None:
        self._integrand, self._edges = integrand, edges
        self._pieces = pieces = integrand.cut(edges)
        keys, centres = (
            pieces.zones * bool(integrand.covariates.zones),
            centres_of(edges, pieces.indices),
        )
        for own, x in zip(walls, centres.T, strict=True):
            keys = keys * own.size + np.searchsorted(own, x)
        # Where the pieces lie, in squares.
        if integrand.mesh_edges:
            cosine, sine = math.cos(_TURN), math.sin(_TURN)
            self._counted = (
                (centres - integrand.window.low) / steps @ [[cosine, -sine], [sine, cosine]]
            )
            self._counted -= np.floor(self._counted.min(axis=0))
        else:
            pairs = zip(centres.T, subdivided(walls, steps), strict=True)
            self._counted = np.column_stack([np.interp(x, e, np.arange(e.size)) for x, e in pairs])
        squares = self._counted.astype(int)
        keys = np.ravel_multi_index((keys, *squares.T), (keys.max() + 1, *squares.max(axis=0) + 1))
        self._groups = np.unique(keys, return_inverse=True)[1]
        self._levels = np.zeros(keys.size, int)
        self._rng = np.random.default_rng(0)
        self._ties = 1 + 1e-3 * self._rng.random(keys.size)

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self._groups.max()) + 1

    def _sums(self, values: Doubles) -> Doubles:
        size = self._groups.size
        members = np.ones(size), self._groups, np.arange(size + 1)
        return np.asarray(scipy.sparse.csc_array(members, (self.count, size)) @ values)

    def quadrature(self) -> Quadrature:
        """A node at each group's centroid, or else, if that is outside it, at its nearest piece."""
        pieces, groups = self._pieces, self._groups
        weights = self._sums(pieces.areas)
        centroids = self._sums(pieces.areas[:, None] * pieces.places) / weights[:, None]
        distances = np.hypot(*(pieces.places - centroids[groups]).T) * self._ties
        least, nearest = np.full(self.count, np.inf), np.empty(self.count, int)
        np.minimum.at(least, groups, distances)
        closest = np.flatnonzero(distances == least[groups])
        nearest[groups[closest]] = closest
        # A centroid on the edge of a pixel must not always fall to the same side of it.
        nodes = centroids + 1e-4 * (pieces.places[nearest] - centroids)
        good = self._integrand.window.holds(nodes)
        if zones := self._integrand.covariates.zones:
            good[good] = zones.rows_at(nodes[good]) == pieces.zones[nearest[good]]
        return Quadrature(np.where(good[:, None], nodes, pieces.places[nearest]), weights)

    def _divisible(self) -> Any:
        unfinished = self._levels < _MOST_HALVINGS
        return np.bincount(self._groups, unfinished) > 1

    def _halve(self, chosen: Any) -> None:
        own = chosen[self._groups]
        self._levels += own
        quarters = (self._counted * 2.0 ** self._levels[:, None]).astype(int) % 2 @ [2, 1]
        self._groups = np.unique(4 * self._groups + own * quarters, return_inverse=True)[1]

    def _widths(self) -> Doubles:
        """Those of the groups, in edges of the mesh."""
        nodes, weights = self.quadrature()
        edges = self._integrand.mesh_edges
        return np.sqrt(weights) / edges(nodes) if edges else np.zeros(weights.size)

    def suit_mesh(self, to_an_edge: float) -> None:
        """Halve the groups that are too large where a mesh is finer than usual."""
        while to_an_edge and (chosen := self._divisible()).any():
            chosen &= self._widths() * to_an_edge > math.sqrt(2)
            if not chosen.any():
                return
            self._halve(chosen)

    def too_coarse_at(self) -> str:
        """A place where a node stands for more than a node of the mesh does, if there is one."""
        widths = self._widths()
        return place_text(self.quadrature().nodes[widths.argmax()]) if widths.max() > 1 else ""

    def suit_covariates(self, aim: float, added: float) -> tuple[float, Doubles]:
        """Halve the groups that vary most, until an ``aim`` is met or so many are ``added``.

        It gives the error that is left, in posterior sds, and the points that the probe missed.
        """
        features, points, pieces = self._integrand.features, self._integrand.points, self._pieces
        if features is None:
            return 0.0, points[:0]
        at_pieces = features(pieces.places)
        pilot = Pilot(features(points), at_pieces, pieces.areas)
        pulls, most = pilot.pulls(at_pieces, pieces.areas), self.count + added
        squares = np.sum(pulls**2, axis=1) / pieces.areas
        while True:
            nodes, weights = self.quadrature()
            own = pilot.pulls(features(nodes), weights)
            errors = own - (exact := self._sums(pulls))
            # Errors that cancel over the window would still be seen by a field.
            scatter = math.sqrt(np.linalg.eigvalsh(errors.T @ errors)[-1])
            error = max(float(np.linalg.norm(errors.sum(axis=0))), 2 * scatter)
            # Groups are chosen by how much they vary. Going by their own errors would keep the
            # nodes that fell on a low intensity, and so bias the sum.
            whole = weights * self._sums(squares)
            sizes = whole - np.sum(exact**2, axis=1)
            sizes *= self._divisible() & (sizes > 1e-10 * whole)
            if error <= aim or not sizes.any() or self.count > most:
                break
            ordered = np.sort(sizes)
            self._halve(sizes >= ordered[np.searchsorted(ordered.cumsum(), sizes.sum() / 2)])
        # The probe may be too coarse itself, which other places within its pieces show.
        shifts = self._rng.uniform(-0.499, 0.499, pieces.places.shape) * pieces.whole[:, None]
        others = pieces.places + shifts * sides_of(self._edges, pieces.indices)
        gap = pilot.pulls(features(others), pieces.areas).sum(axis=0) - own.sum(axis=0)
        return max(error, float(np.linalg.norm(gap))), points[pilot.unseen]
