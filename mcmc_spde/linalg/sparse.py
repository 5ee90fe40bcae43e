"""Sparse and diagonal matrices: their products as routines, and their shape."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ..inputs import Doubles
from ..native import (
    LANES,
    Counts,
    Entry,
    Indices,
    Pointer,
    Routine,
    compact,
    either_precision,
    inlined,
    load,
    room,
    store,
    unpack,
)


@either_precision
class SparseRows(NamedTuple):
    """A CSR matrix in the form that compiled code reads."""

    size: int
    starts: Counts
    indices: Indices
    values: Doubles

    @classmethod
    def of(cls, matrix: Any) -> "SparseRows":
        """Convert any sparse or dense matrix."""
        csr = scipy.sparse.csr_array(matrix)
        indices = csr.indices.astype(np.int32, copy=False)
        return cls(csr.shape[0], csr.indptr.astype(np.int64), indices, csr.data.astype(float))

    def changing_product(self) -> Routine:
        """As `product`, for a caller who goes on changing ``values`` in place."""
        return Routine(_multiply, self)

    def product(self) -> Routine:
        """The routine ``(x, out)`` that multiplies by the matrix."""
        rows = np.arange(self.size + 1)
        diagonal = np.array_equal(self.starts, rows) and np.array_equal(self.indices, rows[:-1])
        return (
            diagonal_product(self.values, self.size)
            if diagonal and self.size
            else Routine(_multiply, self)
        )


@inlined
def _row_times(rows: Any, row: int, x: Pointer) -> float:
    start, stop = rows.starts[row], rows.starts[row + 1]
    whole = stop - (stop - start) % 4
    # Four sums, so that a long row does not wait on each addition.
    a = b = c = d = 0.0
    for k in range(start, whole, 4):
        a += rows.values[k] * x[rows.indices[k]]
        b += rows.values[k + 1] * x[rows.indices[k + 1]]
        c += rows.values[k + 2] * x[rows.indices[k + 2]]
        d += rows.values[k + 3] * x[rows.indices[k + 3]]
    for k in range(whole, stop):
        a += rows.values[k] * x[rows.indices[k]]
    return (a + b) + (c + d)


@Entry
def _multiply(context: int, x: Pointer, out: Pointer) -> float:
    rows = unpack(context, SparseRows)
    for row in range(rows.size):
        out[row] = _row_times(rows, row, x)
    return 0.0


def diagonal_product(diagonal: Doubles, size: int) -> Routine:
    """The routine ``(x, out)`` that multiplies entry by entry."""
    return Routine(_scale, _Diagonal(room(size), *compact(diagonal)))


@either_precision
class _Diagonal(NamedTuple):
    room: int
    values: Doubles
    stride: int


@Entry
def _scale(context: int, x: Pointer, out: Pointer) -> float:
    c = unpack(context, _Diagonal)
    for i in range(0, c.room, LANES):
        store(out, i, load(c.values, i * c.stride) * load(x, i))
    return 0.0


def bandwidth(matrix: Any) -> int:
    """The largest distance of an entry from the diagonal."""
    entries = scipy.sparse.coo_array(matrix)
    return int(np.abs(entries.row - entries.col).max(initial=0))


def as_dense(matrix: Any) -> Doubles:
    """A sparse or dense matrix as an ndarray."""
    return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)
