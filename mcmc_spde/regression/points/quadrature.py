"""The nodes and weights with which the intensity is integrated over a window.

It is the midpoint rule on rectangles that are clipped to the window. A *probe* cuts the window very
finely, along every pixel's edge. Its pieces are pooled into rectangles that suit the mesh, and
those are halved wherever the covariates make the pooled integral differ from the probe's.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from .covariates import Covariates
from .pilot import Pilot
from .window import Pieces, Window, place_text, sides_of

#: Rectangles to an edge of the mesh. On Snow's deaths, twice as many move no mean by 0.05 sd.
_TO_AN_EDGE = 2.5
#: The fewest nodes, which still draw a smooth map. The most for the covariates' sake make a run
#: about ten times as long as one with a usual mesh.
_FEWEST_NODES, _MOST_NODES = 4000, 120_000
#: The pieces of the first probe, and of the one that is made if that is too coarse.
_PROBES = 60_000, 500_000
_MOST_PIECES = 2_000_000
#: How far the quadrature may move the coefficients, in posterior sds. The aim is the Monte Carlo
#: error at an ESS of 400, and the limit is where a 90 % interval would cover 89 %.
_AIM, _LIMIT = 0.05, 0.25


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


def quadrature_of(integrand: Integrand, blocks: list[Doubles], fineness: float) -> Quadrature:
    """One in which no node's rectangle crosses the edges of the ``blocks``."""
    window, usual = integrand.window, float(_FEWEST_NODES)
    finest = usual
    if integrand.mesh_edges:
        places = np.vstack([window.cells(_FEWEST_NODES).places, integrand.points])
        counts = window.area * (_TO_AN_EDGE / integrand.mesh_edges(places)) ** 2
        usual = max(usual, float(np.median(counts[: -len(integrand.points)])))
        finest = max(usual, min(float(counts.max()), _PROBES[-1]))
    usual, finest = usual * fineness**2, finest * fineness**2
    if finest > _MOST_PIECES:
        raise inputs.TooLargeError(
            f"the integral over the window would take {finest:,.0f} nodes, and the limit is "
            f"{_MOST_PIECES:,}; use a coarser mesh, or a lower fineness"
        )
    base = with_pixels(integrand.covariates, window, blocks, 2 * usual)
    base = subdivided(base, window.steps(usual))
    for count in _PROBES:
        count = min(count * fineness**2, _MOST_PIECES)
        edges = with_pixels(integrand.covariates, window, base, count)
        exact = integrand.is_piecewise and all(
            _pixels(window, each) <= count for each in integrand.covariates.pixel_edges
        )
        edges = subdivided(edges, window.steps(finest if exact else max(finest, count)))
        pooling = _Pooling(integrand, base, edges)
        pooling.suit_mesh(fineness)
        error, unseen = pooling.suit_covariates(fineness)
        if exact or (error <= 2 * _AIM and not unseen.size):
            break
    if unseen.size:
        inputs.warn(
            f"The covariates at the point {place_text(unseen[0])} are unlike those anywhere around "
            "it, so the integral over the window misses them, and their coefficients are too "
            "large. Smooth or bound the covariate, give it as polygons, or raise fineness."
        )
    elif error > _LIMIT:
        inputs.warn(
            f"The covariates have more detail than the quadrature's {pooling.count:,} nodes "
            f"follow, which may move the coefficients by {error:.2g} posterior sd. Raise fineness, "
            "or smooth the covariates."
        )
    if coarse := pooling.too_coarse_at():
        inputs.warn(
            f"Near {coarse}, the mesh is finer than the quadrature can follow, so the field may "
            "be too rough there. Raise fineness, or give a mesh whose cells differ less in size."
        )
    return pooling.quadrature()


def with_pixels(
    covariates: Covariates, window: Window, edges: list[Doubles], most: float
) -> list[Doubles]:
    """A lattice's edges, with those of each raster with at most so many pixels in the window."""
    edges = list(edges)
    for pixels in (each for each in covariates.pixel_edges if _pixels(window, each) <= most):
        for k, (own, added) in enumerate(zip(edges, pixels, strict=True)):
            added = added[(added > own[0]) & (added < own[-1])]
            after = np.searchsorted(own, added)
            apart = np.minimum(own[after] - added, added - own[after - 1]) > window.rounding
            edges[k] = np.union1d(own, added[apart])
    return edges


def _pixels(window: Window, edges: list[Doubles]) -> float:
    return float(window.polygon.area / math.prod(np.diff(each).mean() for each in edges))


def subdivided(edges: list[Doubles], steps: Doubles) -> list[Doubles]:
    """Edges with each gap cut evenly, into parts that are at most a little longer than a step."""
    found = []
    for own, step in zip(edges, steps, strict=True):
        ends = np.append(0, np.cumsum(np.ceil(np.diff(own) / step - 0.23).clip(1)))
        found.append(np.interp(np.arange(ends[-1] + 1), ends, own))
    return found


class _Pooling:
    """The pieces of a probe with some ``edges``, in groups that begin as those of ``base``."""

    def __init__(self, integrand: Integrand, base: list[Doubles], edges: list[Doubles]) -> None:
        self._integrand, self._edges = integrand, edges
        self._pieces = pieces = integrand.cut(edges)
        keys = pieces.zones * bool(integrand.covariates.zones)
        #: How far across its base rectangle each piece is, counted in the probe's rectangles.
        self._shares, widest = np.empty(pieces.places.shape), 1
        for k, (coarse, fine) in enumerate(zip(base, edges, strict=True)):
            starts, indices = np.searchsorted(fine, coarse), pieces.indices[:, k]
            own = np.searchsorted(starts, indices, "right") - 1
            self._shares[:, k] = (indices - starts[own] + 0.5) / np.diff(starts)[own]
            keys, widest = keys * coarse.size + own, max(widest, np.diff(starts).max())
        self._groups = np.unique(keys, return_inverse=True)[1]
        self._levels, self._deepest = np.zeros(keys.size, int), math.ceil(math.log2(widest))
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
        unfinished = self._levels < self._deepest
        return np.bincount(self._groups, unfinished) > 1

    def _halve(self, chosen: Any) -> None:
        own = chosen[self._groups]
        self._levels += own
        quarters = (self._shares * 2.0 ** self._levels[:, None]).astype(int) % 2 @ [2, 1]
        self._groups = np.unique(4 * self._groups + own * quarters, return_inverse=True)[1]

    def _widths(self) -> Doubles:
        """Those of the groups, in edges of the mesh."""
        nodes, weights = self.quadrature()
        edges = self._integrand.mesh_edges
        return np.sqrt(weights) / edges(nodes) if edges else np.zeros(weights.size)

    def suit_mesh(self, fineness: float) -> None:
        """Halve the groups that are too large where a mesh is finer than usual."""
        while (chosen := self._divisible()).any():
            chosen &= self._widths() * _TO_AN_EDGE * fineness > math.sqrt(2)
            if not chosen.any():
                return
            self._halve(chosen)

    def too_coarse_at(self) -> str:
        """A place where a node stands for more than a node of the mesh does, if there is one."""
        widths = self._widths()
        return place_text(self.quadrature().nodes[widths.argmax()]) if widths.max() > 1 else ""

    def suit_covariates(self, fineness: float) -> tuple[float, Doubles]:
        """Halve the groups that err most. Give the error that is left, and any points unseen."""
        features, points, pieces = self._integrand.features, self._integrand.points, self._pieces
        if features is None:
            return 0.0, points[:0]
        at_pieces = features(pieces.places)
        pilot = Pilot(features(points), at_pieces, pieces.areas)
        pulls, most = pilot.pulls(at_pieces, pieces.areas), self.count + _MOST_NODES * fineness**2
        while True:
            nodes, weights = self.quadrature()
            own = pilot.pulls(features(nodes), weights)
            errors = own - self._sums(pulls)
            # Errors that cancel over the window would still be seen by a field.
            error = max(np.linalg.norm(errors.sum(axis=0)), np.linalg.norm(errors))
            sizes = np.linalg.norm(errors, axis=1) * self._divisible()
            if error <= _AIM / fineness or not sizes.any() or self.count > most:
                break
            ordered = np.sort(sizes)
            self._halve(sizes >= ordered[np.searchsorted(ordered.cumsum(), sizes.sum() / 2)])
        # The probe may be too coarse itself, which other places within its pieces show.
        shifts = self._rng.uniform(-0.499, 0.499, pieces.places.shape) * pieces.whole[:, None]
        others = pieces.places + shifts * sides_of(self._edges, pieces.indices)
        gap = pilot.pulls(features(others), pieces.areas).sum(axis=0) - own.sum(axis=0)
        return float(max(error, np.linalg.norm(gap))), points[pilot.unseen]
