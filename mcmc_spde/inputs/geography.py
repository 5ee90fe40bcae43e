"""Geometries from shapely and GeoPandas, and their coordinate systems. Both are imported on use."""

import functools
import importlib
import math
from typing import Any, NamedTuple

import numpy as np

from .libraries import is_instance
from .values import Doubles
from .warning import warn

_KINDS = {"points": (0,), "polygons": (3, 6)}


def geo_library(name: str) -> Any:
    """Import shapely, pyproj or geopandas, or say what to install."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'geometries and coordinate systems need {name}; pip install "mcmc_spde[geo]"'
        ) from error


class Shapes(NamedTuple):
    """An array of shapely's geometries, their labels, and their ``pyproj.CRS`` if they have one."""

    geometries: Any
    labels: Any
    crs: Any


def shapes(name: str, given: Any, kind: str, needs_crs: bool = True) -> Shapes:
    """Read valid "points" or "polygons". GeoPandas' must say which system they are in."""
    shapely = geo_library("shapely")
    given = given.geometry if is_instance(given, "geopandas", "GeoDataFrame") else given
    crs, from_geopandas = getattr(given, "crs", None), is_instance(given, "geopandas", "GeoSeries")
    if from_geopandas and crs is None and needs_crs:
        raise ValueError(
            f"{name} has no coordinate system (its crs is None); give it the one that its numbers "
            'are in, as with set_crs("EPSG:4326") for longitude and latitude'
        )
    if crs is not None and (crs.is_geocentric or len(crs.axis_info) < 2):
        raise ValueError(
            f"{name} is in the coordinate system {crs.name}, a {crs.type_name}, which is not that "
            'of a map; carry it to one, as with to_crs("EPSG:4326")'
        )
    listed = (
        from_geopandas or isinstance(given, list | tuple | np.ndarray) or hasattr(given, "iloc")
    )
    geometries = np.fromiter(given if listed else [given], object)
    labels = given.index if hasattr(given, "iloc") else np.arange(geometries.size)
    if not shapely.is_valid_input(geometries).all():
        wrong = geometries[np.argmin(shapely.is_valid_input(geometries))]
        raise TypeError(f"{name} must be {kind} from shapely or GeoPandas, not {wrong!r:.60}")
    if not geometries.size:
        raise ValueError(f"{name} is empty; give some {kind}")

    def refuse(bad: Any, fault: Any, remedy: str) -> None:
        if bad.any():
            first, others = int(bad.argmax()), np.count_nonzero(bad) - 1
            which = f"row {labels[first : first + 1].tolist()[0]!r} of {name}" if listed else name
            raise ValueError(
                f"{which} {fault(geometries[first])}{f', as are {others} more' * bool(others)}; "
                f"{remedy}"
            )

    absent = shapely.is_missing(geometries) | shapely.is_empty(geometries)
    refuse(absent, lambda _: "is a missing or empty geometry", "drop it, or give its place")
    wrong_kind = ~np.isin(shapely.get_type_id(geometries), _KINDS[kind])
    remedy = "take its centroid" if kind == "points" else "give areas, as by buffer or polygonize"
    refuse(wrong_kind, lambda each: f"is a {each.geom_type}, where {kind} are needed", remedy)
    refuse(
        ~shapely.is_valid(geometries),
        lambda each: f"is an invalid geometry ({shapely.is_valid_reason(each)})",
        "correct its coordinates" if kind == "points" else "mend it with make_valid()",
    )
    if crs is not None and crs.is_geographic:
        limit = (np.pi / 2) / crs.axis_info[0].unit_conversion_factor * (1 + 1e-9)
        bounds = np.abs(shapely.bounds(geometries))
        refuse(
            np.maximum(bounds[:, 1], bounds[:, 3]) > limit,
            lambda each: f"is at the latitude {max(each.bounds[1::2], key=abs):g}, beyond ±90°",
            "longitude must come first, and projected numbers need their own coordinate system",
        )
    return Shapes(geometries, labels, crs)


#: The Earth's mean radius in kilometres.
EARTH_RADIUS = 6371.0088
#: Data beyond so many degrees from their centre go on a sphere. A plane errs by 2 % in length here.
_WIDEST_PLANE = 20.0
_DEGREES = "EPSG:4326"
#: A system may distort lengths by this share. UTM errs by 0.1 % in its zone, and the Albers
#: projection of the United States by 1.3 %; Web Mercator passes it at about 17° from the equator.
_MOST_DISTORTION = 0.05
#: Distortion is measured at about so many of the places.
_MEASURED = 1000


class Projection(NamedTuple):
    """The coordinates in which a field lies: a system as text, or "sphere"; and what to call it."""

    system: str
    title: str
    unit: str
    #: That of a sphere, in the unit.
    radius: float = EARTH_RADIUS

    @classmethod
    def suiting(cls, points: Shapes, mesh_axes: int = 0, plane: bool = False) -> "Projection":
        """The points' own system if it has true lengths, or else a local one or a sphere.

        A user's mesh has some ``mesh_axes``: with two it is in the points' own system, and with
        three on the Earth in kilometres. With ``plane``, lengths are never moved to a sphere.
        """
        crs, axis = points.crs, points.crs.axis_info[0]
        if mesh_axes == 3:
            return cls._sphere("kilometre", 1000.0)
        if crs.is_geographic and mesh_axes:
            raise ValueError(
                f"the points are in the coordinate system {crs.name}, in degrees, which does not "
                "match a plane mesh; project them to the mesh's system with to_crs, or give no mesh"
            )
        if crs.is_geographic:
            return cls._around(points, "kilometre", 1000.0)
        own, (least, most) = cls(crs.to_wkt(), crs.name, axis.unit_name), _scale_factors(points)
        if max(1 - least, most - 1) <= _MOST_DISTORTION:
            return own
        if not mesh_axes and math.isclose(crs.get_geod().a, 1000 * EARTH_RADIUS, rel_tol=0.01):
            # The unit stays, since users give the length scale's prior in it.
            true = cls._around(points, axis.unit_name, axis.unit_conversion_factor)
            if not (plane and true.system == "sphere"):
                return true
        warn(
            f"Among the points, lengths in {crs.name} are {least:.3g} to {most:.3g} times those on "
            "the ground, and the field and its length scale are distorted as much. Carry the "
            "points and any mesh to a system that suits their region, with to_crs."
        )
        return own

    @classmethod
    def _sphere(cls, unit: str, metres: float) -> "Projection":
        radius = EARTH_RADIUS * (1000 / metres)
        return cls("sphere", f"a sphere of radius {radius:.0f}", unit, radius)

    @classmethod
    def _around(cls, points: Shapes, unit: str, metres: float) -> "Projection":
        """A projection about the points' centre, or a sphere, in a unit of so many metres."""
        globe = cls._sphere(unit, metres)
        directions = globe.places("the points", points) / globe.radius
        x, y, z = centre = np.sort(directions, axis=0).mean(axis=0)  # alike in any order of rows
        nearness = (directions @ centre).min() / max(float(np.linalg.norm(centre)), 1e-12)
        if nearness < np.cos(np.radians(_WIDEST_PLANE)):
            return globe
        east, north = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(2)
        system = f"+proj=aeqd +lat_0={north} +lon_0={east} +datum=WGS84 +to_meter={metres}"
        title = f"an azimuthal equidistant projection about longitude {east}, latitude {north}"
        return cls(f"{system} +type=crs", title, unit)

    def places(self, name: str, points: Shapes) -> Doubles:
        """The coordinates of some points, from whichever system they are in."""
        places = self.carried(geo_library("shapely").get_coordinates(points.geometries), points.crs)
        if not np.isfinite(places).all():
            row = points.labels[np.isfinite(places).all(axis=1).argmin()]
            raise ValueError(
                f"row {row} of {name} cannot be carried from {points.crs.name} to {self.title}; "
                "check that its coordinate system is the one that its numbers are in"
            )
        return places

    def carried(self, places: Doubles, crs: Any) -> Doubles:
        """Places in another system, carried to this one."""
        moved = transformed(places, crs, _DEGREES if self.system == "sphere" else self.system)
        if self.system != "sphere":
            return moved
        east, north = np.radians(moved.T)
        with np.errstate(invalid="ignore"):
            across = np.cos(north)
            unit = [across * np.cos(east), across * np.sin(east), np.sin(north)]
        return self.radius * np.column_stack(unit)

    def carried_back(self, places: Doubles, crs: Any) -> Doubles:
        """Places in this system, carried to another."""
        if self.system != "sphere":
            return transformed(places, self.system, crs)
        return transformed(degrees_of(places), _DEGREES, crs)


def degrees_of(places: Doubles) -> Doubles:
    """The longitudes and latitudes of places on a sphere."""
    x, y, z = places.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _scale_factors(points: Shapes) -> tuple[float, float]:
    """The least and the greatest ratio of a length among the points to that on the ground.

    Short steps in four directions show a stretch. The lines from the first place to the others
    show a cut, as at the date line, which the scale at each point does not.
    """
    crs, ground = points.crs, points.crs.geodetic_crs
    if ground is None:  # a site's own grid
        return 1.0, 1.0
    metres = crs.axis_info[0].unit_conversion_factor
    places = np.unique(geo_library("shapely").get_coordinates(points.geometries), axis=0)
    places = places[np.linspace(0, len(places) - 1, _MEASURED).astype(int)]
    steps = np.array([[1, 0], [1, 1], [0, 1], [-1, 1]]) * 100 / metres
    starts = np.tile(places, (len(steps) + 1, 1))
    ends = np.vstack([*(places + step for step in steps), np.broadcast_to(places[0], places.shape)])
    lengths = np.linalg.norm(ends - starts, axis=1) * metres
    degrees = math.degrees(ground.axis_info[0].unit_conversion_factor)
    starts, ends = (transformed(each, crs, ground) * degrees for each in (starts, ends))
    true = crs.get_geod().inv(*starts.T, *ends.T)[2]
    known = true > 1.0  # rounding swamps less, and a place beyond the system's domain has NaN
    ratios = lengths[known] / true[known]
    return (float(ratios.min()), float(ratios.max())) if ratios.size else (1.0, 1.0)


def transformed(places: Doubles, source: Any, target: Any) -> Doubles:
    """Places that are carried from one coordinate system to another."""
    x, y = places[:, 0].tolist(), places[:, 1].tolist()  # pyproj takes an array of one for a number
    return np.column_stack(_transformer(source, target).transform(x, y)).reshape(-1, 2)


@functools.lru_cache(maxsize=16)
def _transformer(source: Any, target: Any) -> Any:
    pyproj = geo_library("pyproj")
    source, target = pyproj.CRS(source), pyproj.CRS(target)
    if source == target:  # PROJ has no way from a site's own grid even to itself
        return pyproj.Transformer.from_pipeline("+proj=noop")
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"places cannot be carried between the coordinate systems {source.name!r} and "
            f"{target.name!r}; give the points, any barrier and any table to predict on in one "
            "system of lengths"
        ) from error
