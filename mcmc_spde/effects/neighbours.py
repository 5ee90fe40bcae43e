"""Which areas are neighbours, from each of the forms in which users have that."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from .. import inputs
from ..inputs import Rows

#: Polygons are neighbours if they come within this share of the map's width, as rounding allows.
_TOUCHING = 1e-7
#: Outlines are kept for maps to within this share of the width.
_DRAWN = 5e-4


class Graph(NamedTuple):
    """The areas' labels, each pair of neighbours once by their places, and any `outlines_of`."""

    labels: Any
    pairs: Any
    outlines: dict[str, Any] | None = None


def graph_of(given: Any, rows: Rows, column: str) -> Graph:
    """Read the argument ``neighbours``. Weights are ignored, and each relation is made mutual."""
    import pandas

    outlines = None
    if inputs.is_instance(given, "geopandas", "GeoDataFrame", "GeoSeries"):
        polygons = inputs.shapes("neighbours", given, "polygons", needs_crs=False)
        labels, (pairs, outlines) = inputs.plain_labels(polygons.labels), _of_polygons(polygons)
    elif isinstance(getattr(given, "neighbors", given), Mapping):  # libpysal's weights have one
        lists = getattr(given, "neighbors", given)
        ends = [
            each for area, others in lists.items() for other in others for each in (area, other)
        ]
        codes, found = pandas.factorize(inputs.plain_labels([*lists, *ends]))
        labels, pairs = inputs.plain_labels(found), codes[len(lists) :].reshape(-1, 2)
    elif scipy.sparse.issparse(given) or _is_square(given):
        pairs = np.transpose(
            scipy.sparse.coo_array(
                given if scipy.sparse.issparse(given) else np.asarray(given, float)
            ).nonzero()
        )
        labels = _labels_of_matrix(given, rows, column)
    else:
        labels, pairs = _of_pairs(given, rows, column)
    if not pandas.Index(labels).is_unique:
        repeated = labels[pandas.Index(labels).duplicated()][:1].tolist()[0]
        raise ValueError(f"neighbours has the label {repeated!r} twice; give each area one row")
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0).astype(np.int64)
    if not len(pairs):
        raise ValueError("neighbours has no pair of areas; for independent areas use Group")
    return Graph(labels, pairs, outlines)


def _is_square(given: Any) -> bool:
    shape: Any = getattr(given, "shape", ())
    return len(shape) == 2 and shape[0] == shape[1] > 2


def _labels_of_matrix(matrix: Any, rows: Rows, column: str) -> Any:
    count, series = matrix.shape[0], rows.series(column)
    if matrix.shape != (count, count):
        raise ValueError(f"neighbours must be a square matrix, but its shape is {matrix.shape}")
    if inputs.is_instance(matrix, "pandas", "DataFrame"):
        if [*map(str, matrix.index)] != [*map(str, matrix.columns)]:
            raise ValueError("neighbours must have the same labels, in one order, on both axes")
        return inputs.plain_labels(matrix.index)
    if hasattr(series, "cat") and len(series.cat.categories) == count:
        return inputs.plain_labels(series.cat.categories)
    levels = np.unique(rows.labels(column))
    if levels.dtype.kind in "iuf" and np.isin(levels, np.arange(count)).all():
        return np.arange(count)
    if levels.size != count:
        raise ValueError(
            f"neighbours is a matrix of {count} rows with no labels, but column {column!r} has "
            f"{levels.size} areas; number them from 0, or give pairs of labels or a mapping"
        )
    if not (levels.dtype.kind in "iuf" and np.array_equal(levels, np.arange(1, count + 1))):
        inputs.warn(
            "neighbours is a matrix with no labels, so its rows are taken to be the areas of "
            f"column {column!r} in sorted order: {levels[:3].tolist()}, and so on. To state their "
            "order, make that column categorical, or give pairs of labels."
        )
    return levels


def _of_pairs(given: Any, rows: Rows, column: str) -> tuple[Any, Any]:
    """An area of the table that is in no pair is an island."""
    columns = [inputs.plain_column(each) for _, each in inputs.named_columns(given)]
    try:
        listed = list(zip(*columns, strict=True)) if columns else list(given)
    except TypeError:
        listed = [given]
    if not listed or any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in listed):
        raise TypeError(
            "neighbours must be pairs of labels, a mapping from each label to its neighbours', a "
            "square matrix, libpysal's weights, or a GeoDataFrame of polygons"
        )
    ends = inputs.plain_labels([each for pair in listed for each in pair])
    labels, own = np.unique(ends), np.unique(rows.labels(column))
    if 2 * np.unique(rows.labels(column)[rows.codes(column, labels) < 0]).size > own.size:
        raise ValueError(
            f"most areas of column {column!r}, such as "
            f"{own[~np.isin(own, labels)][:1].tolist()[0]!r}, are in no pair of neighbours, whose "
            f"labels are {labels[:3].tolist()} and so on; give both the same labels"
        )
    labels = np.union1d(labels, own)
    return labels, np.searchsorted(labels, ends).reshape(-1, 2)


def _of_polygons(polygons: inputs.Shapes) -> tuple[Any, dict[str, Any]]:
    """Polygons that share a point are neighbours. Outlines are their rings, end to end."""
    shapely, geometries = inputs.geo_library("shapely"), polygons.geometries
    bounds = shapely.total_bounds(geometries)
    width = float((bounds[2:] - bounds[:2]).max())
    pairs = shapely.STRtree(geometries).query(geometries, "dwithin", distance=_TOUCHING * width).T
    parts, owners = shapely.get_parts(
        shapely.simplify(geometries, _DRAWN * width), return_index=True
    )
    rings, of_part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    degrees = bool(polygons.crs is not None and polygons.crs.is_geographic)
    return pairs, {
        "places": shapely.get_coordinates(rings),
        "lengths": shapely.get_num_coordinates(rings),
        "areas": owners[of_part],
        "degrees": degrees,
    }
