"""Products with a sparse matrix, as routines."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from .jit import Entry, Pointer, inlined
from .routine import Counts, Doubles, Indices, Routine, unpack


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

    def product(self) -> Routine:
        """The routine ``(x, out)`` that multiplies by the matrix."""
        rows = np.arange(self.size + 1)
        diagonal = np.array_equal(self.starts, rows) and np.array_equal(self.indices, rows[:-1])
        return Routine(_multiply_diagonal if diagonal else _multiply, self)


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
def _multiply(context: int, x: Pointer, out: Pointer, _c: Pointer, _d: Pointer) -> float:
    rows = unpack(context, SparseRows)
    for row in range(rows.size):
        out[row] = _row_times(rows, row, x)
    return 0.0


@Entry
def _multiply_diagonal(context: int, x: Pointer, out: Pointer, _c: Pointer, _d: Pointer) -> float:
    rows = unpack(context, SparseRows)
    for row in range(rows.size):
        out[row] = rows.values[row] * x[row]
    return 0.0
