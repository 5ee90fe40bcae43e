"""What a point pattern's formula and points give before any covariate is read."""

from typing import Any

import numpy as np

from ... import inputs
from ...inputs import Doubles, Rows
from .rasters import geometry_column
from .record import AREA, COUNT
from .window import Cells, Window

#: Blocks hold at most so many points on average, and a typical point's block at most the second
#: number. With 35, on Snow's deaths, the densities of held-out blocks rested on a few draws.
_POINTS_A_BLOCK, _MOST_TOGETHER = 4, 10
_FEWEST_BLOCKS, _MOST_BLOCKS = 36, 900


def with_response(formula: Any) -> str:
    """The formula of the cells' counts."""
    if not isinstance(formula, str):
        raise TypeError(f'formula must be text, such as "~ x", not {type(formula).__name__}')
    if not formula.lstrip().startswith("~"):
        terms = formula.partition("~")[2].strip() or formula.strip() or "1"
        raise ValueError(f'the formula of a PointPattern has no response; write "~ {terms}"')
    return f"{COUNT} {formula}"


def places_of(rows: Rows, columns: list[str]) -> tuple[Doubles, list[str], Any]:
    """The points' coordinates, the columns that hold them, and their coordinate system."""
    if not len(rows):
        raise ValueError("points has no rows, so there is no pattern to fit")
    if len(columns) == 2 and not {AREA, COUNT} & {*columns}:
        return rows.places(columns), columns, None
    if columns == ["geometry"] and "geometry" not in rows:
        columns = [geometry_column(rows) or ""]
    if len(columns) != 1 or columns[0] not in rows or not rows.is_geometry(columns[0]):
        raise ValueError(
            "columns must name the geometry of a GeoDataFrame, or two columns of coordinates, as "
            f'in columns=["x", "y"]; points has {list(rows.frame.columns)!r:.200}'
        )
    points = rows.points(columns[0])
    return inputs.geo_library("shapely").get_coordinates(points.geometries), columns, points.crs


def blocks_of(window: Window, points: Doubles) -> Cells:
    """They depend on the points and the window alone, so all models of a pattern share them."""
    count = max(len(points) / _POINTS_A_BLOCK, _FEWEST_BLOCKS)
    while True:
        blocks = window.cells(min(count, _MOST_BLOCKS))
        own = blocks.holding(points)
        if count >= _MOST_BLOCKS or np.bincount(own)[own].mean() <= _MOST_TOGETHER:
            return blocks
        count *= 2
