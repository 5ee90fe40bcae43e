"""A user's points and cells, read and checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import inputs
from ...inputs import Doubles
from ...native import Counts
from .geometry import Geometry

# A cell or a cloud of points that is thinner than this, for its length, is flat.
_FLAT = 1e-10


def read_points(table: Any, widths: Sequence[int], names: Sequence[str] = ()) -> inputs.Points:
    """Read coordinates. Columns that have the known ``names`` are put in their order."""
    given = inputs.points("points", inputs.columns_in_order(table, names), widths)
    if any(unit is not None for unit in given.units):
        raise TypeError("points must be lengths in one unit, not dates or durations")
    return given


def is_collinear(places: Doubles, slack: float = 0.0) -> bool:
    """Whether points lie on one line, to within what rounding may have moved them."""
    offsets = places - places[0]
    lengths = np.linalg.norm(offsets, axis=1)
    if not lengths.max():
        return True
    direction = offsets[lengths.argmax()] / lengths.max()
    across = offsets - (offsets * direction).sum(axis=1, keepdims=True) * direction
    return bool(np.linalg.norm(across, axis=1).max() <= _FLAT * lengths.max() + 2 * slack)


def read_cells(cells: Any, points: Doubles) -> Counts:
    """Rows of three or four indices of points."""
    numbers = inputs.doubles("cells", cells, allow_nan=True)
    if numbers.ndim != 2 or numbers.shape[1] not in (3, 4) or not len(numbers):
        raise ValueError(
            "cells must have shape (m, 3) for triangles or (m, 4) for tetrahedra, a row each, "
            f"not {numbers.shape}"
        )
    if numbers.shape[1] > points.shape[1] + 1:
        raise ValueError(
            "cells has four columns, which means tetrahedra, but points has two coordinates; "
            "cut quadrilaterals into triangles"
        )
    count = len(points)
    _refuse(
        numbers != np.rint(numbers), numbers, "must hold whole numbers", "give indices of points"
    )
    from_one = numbers.min() >= 1 and numbers.max() == count
    _refuse(
        (numbers < 0) | (numbers >= count),
        numbers,
        f"must hold indices from 0 to {count - 1}, for the {count} points",
        "they seem to be counted from 1, so subtract 1" if from_one else "one is out of range",
    )
    return numbers.astype(np.int64)


def require_sound(geometry: Geometry) -> None:
    """Refuse cells that are flat, or that would be counted twice."""
    cells, longest = geometry.cells, geometry.edge_lengths.max(axis=1)
    slack = 4 * np.finfo(float).eps * np.abs(geometry.points).max(axis=1)[cells].max(axis=1)
    flat = geometry.measures <= (_FLAT * longest + slack) * longest ** (geometry.dimension - 1)
    if flat.any():
        measure, lie = (
            ("an area", "collinear") if geometry.dimension == 2 else ("a volume", "coplanar")
        )
        remedy = f"its corners are repeated or {lie}, so drop such cells"
        if is_collinear(geometry.points[geometry.used], slack.max()):
            remedy = "all the points are collinear, so use a Grid along their line"
        _refuse(flat[:, None], cells, f"must each have {measure}", remedy)
    _refuse(
        is_repeat(cells)[:, None], cells, "must differ", "it repeats an earlier one, so drop it"
    )


def is_repeat(cells: Counts) -> Any:
    """For each cell, whether an earlier one has the same corners."""
    corners = np.sort(cells, axis=1)
    order = np.lexsort(corners.T)
    repeats = np.zeros(len(cells), bool)
    repeats[order[1:]] = (corners[order[1:]] == corners[order[:-1]]).all(axis=1)
    return repeats


def _refuse(wrong: Any, cells: Any, rule: str, remedy: str) -> None:
    rows = np.flatnonzero(wrong.any(axis=1))
    if rows.size:
        shown = ", ".join(f"{index:.15g}" for index in cells[rows[0]])
        others = f" (the first of {rows.size:,})" if rows.size > 1 else ""
        raise ValueError(f"cells {rule}, but row {rows[0]} is [{shown}]{others}; {remedy}")
