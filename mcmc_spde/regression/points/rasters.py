"""Covariates that are constant in each pixel of a raster, or in each polygon of a table."""

import dataclasses
from typing import Any

import numpy as np

from ... import inputs
from ...inputs import Doubles, Rows
from .window import Window, centres_of, place_text

_AXES = [("x", "y"), ("lon", "lat"), ("long", "lat"), ("longitude", "latitude")]
_AXES += [("easting", "northing")]
#: Centres are on a lattice within this share of a step, as rounding allows.
_OFF_CENTRE = 0.05
#: Polygons may leave this share of the window bare, or cover it twice, as rounded borders do.
_SLIVERS = 1e-4
#: A pixel's eight neighbours, the nearest first.
_NEIGHBOURS = [(-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]


@dataclasses.dataclass(eq=False)
class Raster:
    """A table of covariates, and its row for each pixel, or −1.

    ``crs`` is the system of the ``edges`` if that is not the window's.
    """

    table: Any
    edges: list[Doubles]
    rows: Any
    window: Window
    crs: Any

    @classmethod
    def of_array(cls, name: str, array: Any, window: Window) -> "Raster":
        """From an xarray DataArray, whose coordinates are the centres of its pixels."""
        import pandas

        title = f"covariates[{name!r}]"
        array = array.squeeze()
        axes = _axes(title, array, window.columns)
        wkt = array.coords["spatial_ref"].attrs["crs_wkt"] if "spatial_ref" in array.coords else ""
        crs = _other_system(title, inputs.geo_library("pyproj").CRS(wkt) if wkt else None, window)
        array, edges = array.sortby(axes).transpose(*axes), []
        for k, axis in enumerate(axes):
            own = _edges_around(f"the coordinate {axis!r} of {title}", array[axis].to_numpy())
            # Only the pixels around the window are read, since a raster may be huge.
            first, last = np.searchsorted(own, [window.low[k], window.high[k]]) + np.array([-2, 1])
            first, last = (0, own.size) if crs else (min(max(first, 0), own.size - 2), last)
            array = array.isel({axis: slice(first, last)})
            edges.append(own[first : last + 1])
        values = pandas.Series(array.to_numpy().ravel())
        absent = values.isna() | values.isin([array.attrs.get("_FillValue", np.nan)])
        rows = np.where(absent, -1, np.arange(values.size)).reshape(array.shape)
        return cls(values.to_frame(name), edges, rows, window, crs)

    @classmethod
    def of_centres(cls, rows: Rows, window: Window) -> "Raster":
        """From a table with a row for each centre of a regular lattice's cells."""
        crs, geometry = None, geometry_column(rows)
        if geometry:
            points = inputs.shapes(rows.name, rows.frame, "points", window.crs is not None)
            crs = _other_system(rows.name, points.crs, window)
            places = inputs.geo_library("shapely").get_coordinates(points.geometries)
        elif window.crs is None:
            places = rows.places(window.columns)
        else:
            raise ValueError(
                "covariates is a table with no geometry, but the points have one; give the cells "
                "as a GeoDataFrame of polygons or of their centres"
            )
        edges, indices = zip(*map(_regular_edges, places.T), strict=True)
        shape = [each.size - 1 for each in edges]
        remedy = "Give cells of several sizes as polygons."
        inputs.fits_in_memory("The lattice of covariates", 8.0 * shape[0] * shape[1], remedy)
        found = np.full(shape, -1)
        found[indices] = np.arange(len(rows))
        alone = found[indices] == np.arange(len(rows))
        place = geometry or window.columns[0]
        rows.require(place, alone, "repeats another row's cell", "keep one row for each cell")
        table = rows.frame.drop(columns=geometry or window.columns)
        return cls(table, list(edges), found, window, crs)

    def rows_at(self, places: Doubles) -> Any:
        """The table's row for each place, or −1.

        Masking a raster by the window blanks the pixels whose centres lie outside it. Their parts
        inside take a neighbour's row.
        """
        if self.crs:
            places = inputs.transformed(places, self.window.crs, self.crs)
        pairs = zip(self.edges, places.T, strict=True)
        indices = np.column_stack([np.searchsorted(e, p, "right") - 1 for e, p in pairs])
        found = self._rows_of(indices)
        blank = np.flatnonzero((found < 0) & self._has(indices))
        centres = centres_of(self.edges, indices[blank])
        if self.crs:
            centres = inputs.transformed(centres, self.crs, self.window.crs)
        blank = blank[~self.window.holds(centres)]
        for step in _NEIGHBOURS:
            found[blank] = self._rows_of(indices[blank] + step)
            blank = blank[found[blank] < 0]
        return found

    def _has(self, indices: Any) -> Any:
        return ((indices >= 0) & (indices < self.rows.shape)).all(axis=1)

    def _rows_of(self, indices: Any) -> Any:
        return np.where(self._has(indices), self.rows[tuple((indices % self.rows.shape).T)], -1)


class Zones:
    """A table of covariates with a polygon for each row, clipped to the window that they cover."""

    def __init__(self, rows: Rows, window: Window) -> None:
        shapely = inputs.geo_library("shapely")
        polygons = window.polygons(rows.name, rows.frame)
        shapely.prepare(window.polygon)
        crossing = ~shapely.contains(window.polygon, polygons)
        polygons[crossing] = shapely.intersection(polygons[crossing], window.polygon)
        kept, covered = shapely.area(polygons) > 0, shapely.union_all(polygons)
        bare, most = window.polygon.difference(covered), _SLIVERS * window.polygon.area
        if bare.area > most:
            largest = max(shapely.get_parts(bare), key=shapely.area).point_on_surface()
            raise ValueError(
                f"covariates has no cell in {100 * bare.area / window.polygon.area:.3g} % of the "
                f"window, as at {place_text(largest.coords[0])}; add cells there, or cut those "
                "places out of the window"
            )
        if shapely.area(polygons).sum() - covered.area > most:
            pairs = shapely.STRtree(polygons).query(polygons, "intersects")
            pairs = pairs[:, pairs[0] < pairs[1]]
            worst = pairs[:, shapely.area(shapely.intersection(*polygons[pairs])).argmax()]
            raise ValueError(
                f"covariates has cells that overlap, such as the rows "
                f"{rows.frame.index[worst].tolist()}; give each place one cell"
            )
        self.polygons = polygons[kept]
        self.table = rows.frame.drop(columns=geometry_column(rows))[kept]

    def rows_at(self, places: Doubles) -> Any:
        """The table's row for each place in the window."""
        shapely = inputs.geo_library("shapely")
        points, found = shapely.points(places), np.full(len(places), -1)
        zones, within = shapely.STRtree(points).query(self.polygons, "intersects")
        found[within] = zones
        found[found < 0] = shapely.STRtree(self.polygons).nearest(points[found < 0])
        return found


def geometry_column(rows: Rows) -> str | None:
    """The name of a GeoDataFrame's active column."""
    is_geographic = inputs.is_instance(rows.frame, "geopandas", "GeoDataFrame")
    return rows.frame.active_geometry_name if is_geographic else None


def _other_system(name: str, crs: Any, window: Window) -> Any:
    window.require_comparable(name, crs)
    return None if window.crs is None or crs == window.crs else crs


def _axes(title: str, array: Any, columns: list[str]) -> list[str]:
    """The dimensions of a raster, in the order of the points' coordinates."""
    dimensions = {str(each).lower(): each for each in array.dims}
    for pair in [each.lower() for each in columns], *_AXES:
        if array.ndim == 2 and {*pair} == {*dimensions}:
            axes = [dimensions[each] for each in pair]
            if all(each in array.coords for each in axes):
                return axes
    names = columns if len(columns) == 2 else ["x", "y"]
    raise ValueError(
        f"{title} must have just the dimensions {names}, with the centres of its pixels as their "
        f"coordinates; it has the dimensions {list(array.dims)} and the coordinates "
        f"{list(array.coords)}"
    )


def _edges_around(title: str, centres: Any) -> Doubles:
    """Halfway between rising centres, and as far beyond the ends, with a little for rounding."""
    if centres.dtype.kind not in "iuf" or not (np.diff(centres := centres.astype(float)) > 0).all():
        raise ValueError(f"{title} must be distinct numbers")
    first, last = centres[[0, -1]] + 0.501 * (centres[[0, -1]] - centres[[1, -2]])
    return np.concatenate([[first], (centres[1:] + centres[:-1]) / 2, [last]])


def _regular_edges(values: Doubles) -> tuple[Doubles, Any]:
    """Those of equal cells about some centres, and one more at each end; and each one's cell."""
    gaps, extent = np.diff(np.unique(values)), np.ptp(values)
    gaps = gaps[gaps > 1e-6 * extent]
    count = int(np.round(gaps / gaps.min()).sum()) if gaps.size else 0
    steps = (values - values.min()) / (extent or 1.0) * count
    if not 0 < count <= 10 * values.size or np.abs(steps - steps.round()).max() > _OFF_CENTRE:
        raise ValueError(
            "covariates is a table whose places are not the centres of a regular lattice's cells; "
            "give a GeoDataFrame of polygons, a raster, or a function that interpolates"
        )
    edges = values.min() + extent / count * (np.arange(count + 4) - 1.5)
    return edges, steps.round().astype(int) + 1
