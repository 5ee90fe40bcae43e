"""From a latent vector to η and back, around a family's routine."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ..inputs import Doubles
from ..linalg import SparseRows
from ..native import (
    LANES,
    Counts,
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

#: A column is multiplied as a dense one from this share of entries that are not zero.
_DENSE_COLUMN = 0.25


class Blocks(NamedTuple):
    """A design that is split for quick products. Routines only read it, so they share it.

    Attributes
    ----------
    shape : tuple of int
    sparse : tuple of SparseRows
        The first ``nodes`` columns without the dense ones, and their transpose. It is empty for I.
    nodes : int
    columns, places : ndarray
        The dense columns, such as those of a smooth or a covariate, and where each belongs.
    """

    shape: tuple[int, int]
    sparse: tuple[SparseRows, ...]
    nodes: int
    columns: Doubles
    places: Counts

    @classmethod
    def of(cls, design: Any, rows: int, dense: slice = slice(0)) -> "Blocks":
        """Split a sparse matrix, or None for I. The ``dense`` columns are taken so in any case."""
        if design is None:
            return cls((rows, rows), (), rows, buffer(0), np.zeros(0, np.int64))
        rest = scipy.sparse.csr_array(design, copy=True)
        is_dense = np.bincount(rest.indices, None, rest.shape[1]) >= _DENSE_COLUMN * room(rows)
        is_dense[dense] = True
        places = np.flatnonzero(is_dense)
        columns = padded(np.pad(rest[:, places].T.toarray(), [(0, 0), (0, room(rows) - rows)]))
        rest.data[is_dense[rest.indices]] = 0
        rest.eliminate_zeros()
        rest.resize((rows, nodes := int(rest.indices.max(initial=-1)) + 1))
        is_identity = nodes == rows and not (rest != scipy.sparse.eye_array(rows)).nnz
        sparse = () if is_identity else (SparseRows.of(rest), SparseRows.of(rest.T))
        return cls(design.shape, sparse, nodes, columns, places)


def through_predictor(family: Routine, blocks: Blocks, offset: Doubles | None) -> Routine:
    """The routine ``(y, g)`` for a family's routine ``(η, slopes)``."""
    rows, size = blocks.shape
    if offset is None and not blocks.sparse and size == rows:
        return family
    products = [each.product() for each in blocks.sparse] if blocks.sparse else (None, None)
    sizes = room(rows), blocks.nodes, blocks.places.size, room(size)
    arrays = None if offset is None else padded(offset), blocks.columns, blocks.places
    context = _Predictor._make([family, *products, *sizes, *arrays, buffer(rows), buffer(rows)])
    return Routine(_through_predictor, context)


@either_precision
class _Predictor(NamedTuple):
    family: Routine
    design: Routine | None
    transposed: Routine | None
    room: int
    nodes: int
    width: int
    latent_room: int
    offset: Doubles | None
    columns: Doubles
    places: Counts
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
        coefficient, column = y[c.places[k]], at(c.columns, k * c.room)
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
            force[c.places[k]] = dot(at(c.columns, k * c.room), c.slopes, c.room)
    return value
