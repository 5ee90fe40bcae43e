"""From a latent vector to η and back, around a family's routine."""

from typing import Any, NamedTuple

import numpy as np

from ..inputs import Doubles
from ..linalg import SparseRows
from ..native import (
    LANES,
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    copy,
    dot,
    either_precision,
    load,
    padded,
    present,
    room,
    store,
    unpack,
)


class Blocks(NamedTuple):
    """A design as a part on the field (None for I), and dense columns from the ``first`` on."""

    field: Any
    nodes: int
    columns: Doubles
    first: int
    size: int

    @classmethod
    def whole(cls, design: Any, rows: int) -> "Blocks":
        """A design, or None, that has no dense columns."""
        size = rows if design is None else design.shape[1]
        return cls(design, size, np.zeros((rows, 0)), size, size)


def through_predictor(family: Routine, blocks: Blocks, offset: Doubles | None) -> Routine:
    """The routine ``(y, g)`` for a family's routine ``(η, slopes)``."""
    rows, width = blocks.columns.shape
    design = transposed = None
    if blocks.field is not None:
        design, transposed = (SparseRows.of(m).product() for m in (blocks.field, blocks.field.T))
    elif offset is None and blocks.size == rows:
        return family
    columns = padded(np.pad(blocks.columns.T, [(0, 0), (0, room(rows) - rows)]))
    sizes = room(rows), blocks.nodes, blocks.first, width, room(blocks.size)
    arrays = None if offset is None else padded(offset), columns, buffer(rows), buffer(rows)
    return Routine(_through_predictor, _Predictor(family, design, transposed, *sizes, *arrays))


@either_precision
class _Predictor(NamedTuple):
    family: Routine
    design: Routine | None
    transposed: Routine | None
    room: int
    nodes: int
    first: int
    width: int
    latent_room: int
    offset: Doubles | None
    columns: Doubles
    predicted: Doubles
    slopes: Doubles


@Entry
def _through_predictor(context: int, y: Pointer, force: Pointer) -> float:
    c = unpack(context, _Predictor)
    if c.design:
        call(c.design, y, c.predicted)
    else:
        copy(y, c.predicted, c.nodes)
    if present(c.offset):
        for i in range(0, c.room, LANES):
            store(c.predicted, i, load(c.predicted, i) + load(c.offset, i))
    for k in range(c.width):
        coefficient, column = y[c.first + k], at(c.columns, k * c.room)
        for i in range(0, c.room, LANES):
            store(c.predicted, i, load(c.predicted, i) + coefficient * load(column, i))
    value: float = call(c.family, c.predicted, c.slopes)
    if present(force):
        if c.transposed:
            call(c.transposed, c.slopes, force)
        else:
            copy(c.slopes, force, c.nodes)
        for i in range(c.nodes, c.latent_room):
            force[i] = 0.0
        for k in range(c.width):
            force[c.first + k] = dot(at(c.columns, k * c.room), c.slopes, c.room)
    return value
