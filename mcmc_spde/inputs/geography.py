"""Geometries from shapely and GeoPandas, and their coordinate systems. Both are imported on use."""

import functools
import importlib
from typing import Any, NamedTuple

import numpy as np

from .values import Doubles, is_instance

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


class Projection(NamedTuple):
    """The coordinates in which a field lies: a system as text, or "sphere"; and what to call it."""

    system: str
    title: str
    unit: str

    @classmethod
    def suiting(cls, points: Shapes, sphere: bool = False) -> "Projection":
        """The points' own system if it is projected; else a local one, or a sphere, in km."""
        if points.crs.is_projected and not sphere:
            unit = points.crs.axis_info[0].unit_name
            return cls(points.crs.to_wkt(), points.crs.name, unit)
        globe = cls("sphere", f"a sphere of radius {EARTH_RADIUS:.0f}", "kilometre")
        directions = globe.places("the points", points) / EARTH_RADIUS
        x, y, z = centre = directions.mean(axis=0)
        nearness = (directions @ centre).min() / max(float(np.linalg.norm(centre)), 1e-12)
        if sphere or nearness < np.cos(np.radians(_WIDEST_PLANE)):
            return globe
        east, north = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(2)
        system = f"+proj=aeqd +lat_0={north} +lon_0={east} +datum=WGS84 +units=km +type=crs"
        title = f"an azimuthal equidistant projection about longitude {east}, latitude {north}"
        return cls(system, title, "kilometre")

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
        moved = _transformed(places, crs, _DEGREES if self.system == "sphere" else self.system)
        if self.system != "sphere":
            return moved
        east, north = np.radians(moved.T)
        with np.errstate(invalid="ignore"):
            across = np.cos(north)
            unit = [across * np.cos(east), across * np.sin(east), np.sin(north)]
        return EARTH_RADIUS * np.column_stack(unit)

    def carried_back(self, places: Doubles, crs: Any) -> Doubles:
        """Places in this system, carried to another."""
        if self.system != "sphere":
            return _transformed(places, self.system, crs)
        return _transformed(degrees_of(places), _DEGREES, crs)


def degrees_of(places: Doubles) -> Doubles:
    """The longitudes and latitudes of places on a sphere."""
    x, y, z = places.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _transformed(places: Doubles, source: Any, target: Any) -> Doubles:
    x, y = places[:, 0].tolist(), places[:, 1].tolist()  # pyproj takes an array of one for a number
    return np.column_stack(_transformer(source, target).transform(x, y)).reshape(-1, 2)


@functools.lru_cache(maxsize=16)
def _transformer(source: Any, target: Any) -> Any:
    return geo_library("pyproj").Transformer.from_crs(source, target, always_xy=True)
