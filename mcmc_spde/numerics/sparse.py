"""Sparse matrices as routines: products, and solves with a Cholesky factor."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from .jit import Entry, Pointer, inlined
from .routine import Counts, Doubles, Indices, Routine, unpack
from .streams import fill_normal
from .vectors import buffer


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


class SparseFactor:
    """P A Pᵀ = L D Lᵀ for a symmetric positive definite A.

    Parameters
    ----------
    below : sparse matrix
        L without its unit diagonal.
    pivots : ndarray
        The diagonal of D.
    places : ndarray
        Where P puts each node.
    """

    def __init__(self, below: Any, pivots: Doubles, places: Any) -> None:
        if not (pivots.min() > 0 and pivots.max() < np.inf):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self.pivots = pivots
        self._columns = SparseRows.of(below.T)
        self._places = places.astype(np.int32)
        self.nbytes = 12 * below.nnz + 20 * pivots.size

    @classmethod
    def of(cls, matrix: Any) -> "SparseFactor":
        """Factor by SuperLU in symmetric mode; raise ``LinAlgError`` unless positive definite."""
        try:
            lu = scipy.sparse.linalg.splu(
                scipy.sparse.csc_matrix(matrix),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError("the matrix is singular") from error
        if not np.array_equal(lu.perm_r, lu.perm_c):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        below, pivots, places = lu.L, lu.U.diagonal(), lu.perm_c.copy()
        del lu
        below.setdiag(0.0)
        below.eliminate_zeros()
        return cls(below, pivots, places)

    def root(self) -> Any:
        """A sparse R with R Rᵀ = A."""
        size, starts, indices, values = self._columns
        below = scipy.sparse.csc_array((values, indices, starts), shape=(size, size))
        lower = (below + scipy.sparse.eye_array(size)) * np.sqrt(self.pivots)
        return scipy.sparse.csr_array(lower)[self._places]

    def solver(self) -> Routine:
        """The routine ``(b, out)`` for A⁻¹b."""
        return Routine(_solve, self._context(1 / self.pivots))

    def inverse_noise(self, scale: float) -> Routine:
        """The routine ``(out, stream)`` that draws from N(0, scale²·A⁻¹)."""
        return Routine(_inverse_noise, self._context(scale / np.sqrt(self.pivots)))

    def _context(self, scales: Doubles) -> "_Triangle":
        return _Triangle(*self._columns, self._places, scales, buffer(scales.size))


class _Triangle(NamedTuple):
    size: int
    starts: Counts
    indices: Indices
    values: Doubles
    places: Indices
    scales: Doubles
    work: Doubles


@inlined
def _substitute_back(c: _Triangle, out: Pointer) -> None:
    for column in range(c.size - 1, -1, -1):
        c.work[column] = c.work[column] * c.scales[column] - _row_times(c, column, c.work)
    for node in range(c.size):
        out[node] = c.work[c.places[node]]


@Entry
def _solve(context: int, b: Pointer, out: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Triangle)
    for node in range(c.size):
        c.work[c.places[node]] = b[node]
    for column in range(c.size):
        known = c.work[column]
        for k in range(c.starts[column], c.starts[column + 1]):
            c.work[c.indices[k]] -= c.values[k] * known
    _substitute_back(c, out)
    return 0.0


@Entry
def _inverse_noise(context: int, out: Pointer, stream: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Triangle)
    fill_normal(c.work, c.size, stream)
    _substitute_back(c, out)
    return 0.0
