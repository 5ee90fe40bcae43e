"""Tables of points: a row for each, and a column for each coordinate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .dimensions import grid_dimensions
from .labels import AXES_ATTRIBUTE, Axis, axes_of, column_names, columns_in_order, entry_name
from .times import Unit
from .values import MISSING, Doubles, columns_of, reals, rounding_of


class Points(NamedTuple):
    """A table of points.

    Attributes
    ----------
    places : ndarray, shape (m, d)
    rounding : ndarray, shape (d,)
        The relative precision in which each coordinate came.
    units : list
        For each coordinate, what it counts if it came as dates or durations, or else None.
    rows : Axis or None
        The rows' labels.
    names : tuple of str
        The columns' labels, if they have any.
    """

    places: Doubles
    rounding: Doubles
    units: list[Unit | None]
    rows: Axis | None
    names: tuple[str, ...] = ()

    @property
    def slack(self) -> Doubles:
        """How far rounding may have moved each coordinate of each point."""
        return self.rounding * np.abs(self.places)

    def row_name(self, row: int) -> str:
        """A row in words, with its label if it has one."""
        return _row_name(len(self.places), self.rows, row)

    def label(self, design: Any) -> Any:
        """Give the labels to a sparse matrix with a row for each point, and return it."""
        if self.rows is not None or self.names:
            setattr(design, AXES_ATTRIBUTE, (self.rows or Axis(), Axis(coordinates=self.names)))
        return design


def points(
    name: str, values: Any, widths: Sequence[int], units: Sequence[Unit | None] = ()
) -> Points:
    """Finite points, with one of some numbers of coordinates. In 1-D they may come as a vector.

    Dates or durations along an axis are counted in its entry of ``units``, if it has one.
    """
    values = columns_in_order(values, grid_dimensions(len(column_names(values))))
    axes = axes_of(values)
    shape, columns = columns_of(name, values)
    if len(shape) > 2 or len(columns) not in widths or 0 in shape:
        wanted = " or ".join(f"(m, {width})" for width in widths)
        raise ValueError(f"{name} must have shape {wanted}, a row each, not {shape}")
    names = [name] if len(columns) == 1 else [f"column {k} of {name}" for k in range(len(columns))]
    read = [
        reals(*each) for each in zip(names, columns, units or [None] * len(columns), strict=True)
    ]
    places, rows = np.stack([each.array for each in read], axis=1), axes[0] if axes else None
    if not np.isfinite(places).all():
        row, column = np.argwhere(~np.isfinite(places))[0]
        value = places[row, column]
        raise ValueError(
            f"{name} must be finite, but column {column} of {_row_name(len(places), rows, row)} is "
            f"{MISSING if np.isnan(value) else value}; drop that point, with its observation"
        )
    rounding = np.array([rounding_of(column) for column in columns])
    return Points(places, rounding, [each.unit for each in read], rows, tuple(column_names(values)))


def _row_name(count: int, rows: Axis | None, row: int) -> str:
    return entry_name((count,), [rows] if rows else [], row).replace("entry", "row", 1)
