"""A polygon over which a mesh is to be fine."""

from typing import Any, NamedTuple

import numpy as np

from ... import inputs
from ...inputs import Doubles


class Region(NamedTuple):
    """One of shapely's polygons, which may have holes and several parts."""

    polygon: Any

    @property
    def area(self) -> float:
        """That of the polygon."""
        return float(self.polygon.area)

    @property
    def corners(self) -> Doubles:
        """Those of its convex hull."""
        return np.array(self.polygon.convex_hull.exterior.coords)[:-1, :2]

    def distances(self, places: Doubles, precision: float) -> Doubles:
        """How far each place is outside it."""
        shapely = inputs.geo_library("shapely")
        parts = shapely.get_parts(shapely.simplify(self.polygon, precision))
        shapely.prepare(self.polygon)
        outside, found = ~shapely.contains_xy(self.polygon, *places.T), np.zeros(len(places))
        _, found[outside] = shapely.STRtree(parts).query_nearest(
            shapely.points(places[outside]), return_distance=True, all_matches=False
        )
        return found


def region_of(given: Any) -> Region | None:
    """The argument ``points`` of `Mesh.around`, if it holds polygons."""
    if inputs.is_instance(given, "geopandas", "GeoDataFrame") and given.active_geometry_name:
        given = given.geometry
    listed = isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1
    first = next(iter(given), None) if listed else given
    if not inputs.is_instance(first, "shapely", "Polygon", "MultiPolygon"):
        return None
    polygons = inputs.shapes("points", given, "polygons", needs_crs=False)
    if polygons.crs is not None and polygons.crs.is_geographic:
        raise ValueError(
            f"points is in the coordinate system {polygons.crs.name}, in degrees, but a mesh's "
            "coordinates are lengths; project it with to_crs"
        )
    return Region(inputs.geo_library("shapely").union_all(polygons.geometries))
