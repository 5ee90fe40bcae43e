"""The region in which points were sought, cut along the lines of a lattice."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles, Rows

#: A point is on the boundary within this share of the window's width, as rounding allows.
_ROUNDING = 1e-7
#: A system's own areas serve if they are within this share of the ground's. UTM errs by 0.2 %.
_MOST_DISTORTION = 0.01
#: An edge is straight only in its own system, so it is carried in pieces of this share.
_CARRIED = 1e-3


class Pieces(NamedTuple):
    """The parts of a window within a lattice's rectangles.

    Attributes
    ----------
    indices : ndarray, shape (piece, 2)
        Those of each one's rectangle.
    places : ndarray, shape (piece, 2)
        Its centroid, or another point within it if that lies outside.
    areas : ndarray
        On the ground.
    whole : ndarray of bool
        Whether it fills its rectangle.
    zones : ndarray
        Which of the polygons that were cut it comes from.
    """

    indices: Any
    places: Doubles
    areas: Doubles
    whole: Any
    zones: Any


class Cells(NamedTuple):
    """The rectangles of a lattice whose centres are in a window.

    Any other part of the window belongs to the nearest of them, so their areas sum to the window's.

    Attributes
    ----------
    edges : list of two ndarray
    keys, owners : ndarray
        The flat indices of all rectangles that meet the window, rising; and the cell of each.
    """

    edges: list[Doubles]
    keys: Any
    owners: Any
    places: Doubles
    areas: Doubles

    def holding(self, places: Doubles) -> Any:
        """The cell of each of some places in the window."""
        shape = [each.size - 1 for each in self.edges]
        indices = [np.searchsorted(e, p) - 1 for e, p in zip(self.edges, places.T, strict=True)]
        keys = np.ravel_multi_index(indices, shape, mode="clip")
        found = np.searchsorted(self.keys, keys).clip(max=self.keys.size - 1)
        owners, on_rim = self.owners[found], self.keys[found] != keys
        owners[on_rim] = scipy.spatial.KDTree(self.places).query(places[on_rim])[1]
        return owners


class Window:
    """A polygon, in the coordinates of the points that lie in it.

    Attributes
    ----------
    columns : list of str
        Those of the points: two of numbers, or one of geometries.
    crs : pyproj.CRS or None
    unit : str
        That of length, in which areas are measured; nothing for plain coordinates.
    metres : float
        The length of that unit.
    area : float
    """

    def __init__(self, given: Any, columns: list[str], crs: Any) -> None:
        shapely, self.columns, self.crs = inputs.geo_library("shapely"), columns, crs
        self.polygon = shapely.force_2d(shapely.union_all(self.polygons("window", given)))
        self.low, self.high = np.reshape(self.polygon.bounds, (2, 2))
        self.in_degrees = bool(crs is not None and crs.is_geographic)
        self.unit, self.metres = ("kilometre", 1000.0) if self.in_degrees else ("", 1.0)
        if crs is not None and not self.in_degrees:
            axis = crs.axis_info[0]
            self.unit, self.metres = axis.unit_name, axis.unit_conversion_factor
        self._is_distorted = crs is not None and crs.geodetic_crs is not None
        pieces = self.cut(self.lattice(1000))
        if self._is_distorted and not self.in_degrees:
            distortion = np.abs(self._ground_scales(pieces.places) - 1).max()
            self._is_distorted = distortion > _MOST_DISTORTION
            pieces = self.cut(self.lattice(1000))
        self.area = float(pieces.areas.sum())

    def polygons(self, name: str, given: Any) -> Any:
        """An array of the polygons of an argument, in the points' coordinates."""
        shapely = inputs.geo_library("shapely")
        found = inputs.shapes(name, given, "polygons", needs_crs=self.crs is not None)
        self.require_comparable(name, found.crs)
        if self.crs is None or found.crs is None or found.crs == self.crs:
            return found.geometries
        width = np.ptp(shapely.total_bounds(found.geometries).reshape(2, 2), axis=0).max()
        moved = shapely.transform(
            shapely.segmentize(found.geometries, _CARRIED * width),
            lambda places: inputs.transformed(places, found.crs, self.crs),
        )
        if not shapely.is_valid(moved).all():
            raise ValueError(
                f"{name} does not stay a valid polygon when it is carried from {found.crs.name} to "
                f"the points' system, {self.crs.name}; carry the points to its system with to_crs"
            )
        return moved

    def require_comparable(self, name: str, crs: Any) -> None:
        """Refuse an argument in degrees beside points in plain columns, which are lengths."""
        if self.crs is None and crs is not None and crs.is_geographic:
            raise ValueError(
                f"{name} is in the coordinate system {crs.name}, in degrees, but the columns "
                f"{self.columns} are plain lengths; give the points as a GeoDataFrame, or project "
                f"{name} to their system and unit"
            )

    @property
    def rounding(self) -> float:
        """Coordinates that differ by less are the same."""
        return _ROUNDING * float((self.high - self.low).max())

    def holds(self, places: Doubles) -> Any:
        """Whether each place is inside, and not on the boundary."""
        shapely = inputs.geo_library("shapely")
        shapely.prepare(self.polygon)
        return shapely.contains_xy(self.polygon, *places.T)

    def require_inside(self, rows: Rows, places: Doubles) -> None:
        """Refuse the rows whose places are neither inside nor on the boundary."""
        shapely, good = inputs.geo_library("shapely"), self.holds(places)
        good[~good] = shapely.dwithin(self.polygon, shapely.points(places[~good]), self.rounding)
        if good.all():
            return
        bad = np.flatnonzero(~good)
        labels = ", ".join(f"{each!r:.40}" for each in rows.frame.index[bad[:5]].tolist())
        which = f"row {labels} lies" if bad.size == 1 else f"{bad.size:,} rows lie"
        listed = f": {labels}{', …' * (bad.size > 5)}" * (bad.size > 1)
        remedy = "Drop those points, or widen the window to where points were sought"
        if bad.size > len(places) / 2:
            remedy = (
                f"The window reaches from {place_text(self.low)} to {place_text(self.high)}; check "
                "that both have the same coordinate system, unit and order of coordinates"
            )
        raise ValueError(
            f"points: {which} outside the window{listed}. The first is at "
            f"{place_text(places[bad[0]])}. {remedy}"
        )

    def steps(self, count: float) -> Doubles:
        """The sides of a rectangle that is square on the ground, so many of which fill it."""
        latitude = math.radians(self.polygon.centroid.y) * self.in_degrees
        stretch = math.sqrt(max(math.cos(latitude), 0.1))
        return math.sqrt(self.polygon.area / count) * np.array([1 / stretch, stretch])

    def lattice(self, count: float) -> list[Doubles]:
        """The edges, along each axis, of about so many equal rectangles in the window."""
        shape = np.round((self.high - self.low) / self.steps(count) + 1e-6).clip(1).astype(int)
        return [np.linspace(*each) for each in zip(self.low, self.high, shape + 1, strict=True)]

    def cut(self, edges: list[Doubles], zones: Any = None) -> Pieces:
        """Cut the window, or some polygons that make it up, along a lattice's edges.

        Ranges of rectangles are halved until they are filled or single, so that only those on a
        boundary are clipped, and each against a small part of it.
        """
        shapely, (xs, ys) = inputs.geo_library("shapely"), edges
        parts, owners = shapely.get_parts(
            self.polygon if zones is None else zones, return_index=True
        )
        bounds = shapely.bounds(parts).T
        first = [np.searchsorted(e, b, "right") - 1 for e, b in zip(edges, bounds, strict=False)]
        last = [np.searchsorted(e, b) for e, b in zip(edges, bounds[2:], strict=True)]
        shape = np.array([xs.size, ys.size]) - 1
        low, high = np.column_stack(first).clip(0, shape - 1), np.column_stack(last).clip(1, shape)
        high, found = np.maximum(high, low + 1), []
        while parts.size:
            boxes = shapely.box(xs[low[:, 0]], ys[low[:, 1]], xs[high[:, 0]], ys[high[:, 1]])
            parts, own = shapely.get_parts(shapely.intersection(parts, boxes), return_index=True)
            shares = shapely.area(parts) / shapely.area(boxes)[own]
            low, high, owners = low[own], high[own], owners[own]
            # A smaller share of one rectangle is rounding.
            filled, single = shares > 1 - 1e-12, (high - low <= 1).all(axis=1)
            rim = single & ~filled & (shares > 1e-9)
            found += [_filled(edges, low[filled], high[filled], owners[filled])]
            found += [_clipped(parts[rim], low[rim], owners[rim])]
            rest = ~filled & ~single & (shares > 0)
            low, high = low[rest], high[rest]
            across = np.eye(2, dtype=bool)[(high - low).argmax(axis=1)]
            middle = (low + high) // 2
            low, high = (
                np.vstack([low, np.where(across, middle, low)]),
                np.vstack([np.where(across, middle, high), high]),
            )
            parts, owners = np.tile(parts[rest], 2), np.tile(owners[rest], 2)
        pieces = Pieces(*map(np.concatenate, zip(*found, strict=True)))
        order = np.lexsort([pieces.zones, *pieces.indices.T[::-1]])
        pieces = Pieces(*(each[order] for each in pieces))
        if not self._is_distorted:
            return pieces
        return pieces._replace(areas=pieces.areas * self._ground_scales(pieces.places))

    def cells(self, count: float) -> Cells:
        """About so many."""
        pieces = self.cut(edges := self.lattice(count))
        flat = pieces.indices @ [edges[1].size - 1, 1]
        keys, firsts, of_piece = np.unique(flat, return_index=True, return_inverse=True)
        centres, places = centres_of(edges, pieces.indices[firsts]), pieces.places[firsts]
        if not (kept := self.holds(centres)).any():  # as in a thin ring
            centres, kept = places, ~kept
        owners = np.cumsum(kept) - 1
        scaled = centres[kept] / self.steps(1), places[~kept] / self.steps(1)
        owners[~kept] = scipy.spatial.KDTree(scaled[0]).query(scaled[1])[1]
        areas = np.bincount(owners[of_piece], pieces.areas).astype(float)
        return Cells(edges, keys, owners, centres[kept], areas)

    def located(self, table: Any, places: Doubles) -> Any:
        """A DataFrame with some places in the columns in which the points have theirs."""
        if self.crs is None:
            return table.assign(**dict(zip(self.columns, places.T, strict=True)))
        geopandas, name = inputs.geo_library("geopandas"), self.columns[0]
        points = geopandas.points_from_xy(*places.T, crs=self.crs)
        return geopandas.GeoDataFrame(table.assign(**{name: points}), geometry=name)

    def _ground_scales(self, places: Doubles) -> Doubles:
        """The area on the ellipsoid, in the unit, of a unit square of coordinates at each place."""
        ground = self.crs.geodetic_crs
        degrees = math.degrees(ground.axis_info[0].unit_conversion_factor)
        step = 1e-6 if self.in_degrees else 1 / self.metres  # about a metre or less
        # Inwards, so that none passes a pole.
        steps = np.where(places > (self.low + self.high) / 2, -step, step)
        start, *ends = (
            inputs.transformed(places + steps * axis, self.crs, ground) * degrees
            for axis in itertools.chain([0], np.eye(2))
        )
        (a, _, east), (b, _, north) = (self.crs.get_geod().inv(*start.T, *e.T) for e in ends)
        scales = east * north * np.abs(np.sin(np.radians(a - b))) / (step * self.metres) ** 2
        if not np.isfinite(scales).all():
            raise ValueError(
                f"window reaches beyond the coordinate system {self.crs.name}, as at "
                f"{place_text(places[np.isfinite(scales).argmin()])}; check that it is in that one"
            )
        return np.asarray(scales)


def place_text(place: Doubles) -> str:
    """Such as "(12.5, 3)"."""
    return f"({place[0]:.7g}, {place[1]:.7g})"


def centres_of(edges: list[Doubles], indices: Any) -> Doubles:
    """Those of some rectangles of a lattice."""
    return np.column_stack([(e[k] + e[k + 1]) / 2 for e, k in zip(edges, indices.T, strict=True)])


def sides_of(edges: list[Doubles], indices: Any) -> Doubles:
    """Those of some rectangles of a lattice."""
    return np.column_stack([np.diff(e)[k] for e, k in zip(edges, indices.T, strict=True)])


def _filled(edges: list[Doubles], low: Any, high: Any, zones: Any) -> Pieces:
    """All rectangles of some ranges."""
    counts = (high - low).prod(axis=1)
    own = np.repeat(np.arange(counts.size), counts)
    within = np.arange(own.size) - (np.cumsum(counts) - counts)[own]
    indices = low[own] + np.column_stack(np.divmod(within, (high - low)[own, 1]))
    areas = sides_of(edges, indices).prod(axis=1)
    return Pieces(indices, centres_of(edges, indices), areas, np.ones(own.size, bool), zones[own])


def _clipped(parts: Any, indices: Any, zones: Any) -> Pieces:
    shapely = inputs.geo_library("shapely")
    points = shapely.centroid(parts)
    outside = ~shapely.contains(parts, points)
    points[outside] = shapely.point_on_surface(parts[outside])
    places, whole = shapely.get_coordinates(points), np.zeros(parts.size, bool)
    return Pieces(indices, places, shapely.area(parts), whole, zones)
