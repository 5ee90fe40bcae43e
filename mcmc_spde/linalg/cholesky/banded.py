"""A banded Cholesky factor of RᵀR + B, computed with twice the digits of a double.

A fourth-order matrix on a fine 1-D grid has a condition number of 10¹⁶ or more, so rounding its
entries already ruins its low modes. Its factor has only the square root of that condition
number: it can be rounded to doubles once it is known. Numbers here are unevaluated sums
(high, low), with Dekker's and Knuth's error-free operations.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy
from numba import njit

from ...inputs import Doubles
from ...native import compiled
from ..sparse import bandwidth
from .factor import SparseFactor
from .pattern import analysed

_Pair: TypeAlias = tuple[float, float]

# Not `inlined`: fusing a product with a sum would break the error-free operations.
_exact: Any = njit(error_model="numpy", fastmath=False)


def precise_factor(root: Any, scale: float, rest: Any) -> SparseFactor:
    """Factor ``scale·rootᵀroot + rest``, for sparse matrices of small bandwidth."""
    size = rest.shape[0]
    width = max(2 * bandwidth(root), bandwidth(rest))
    band = np.zeros((size, width + 1, 2))  # band[j, k] is entry (j + k, j)
    for k in range(min(width + 1, size)):
        band[: size - k, k, 0] = rest.diagonal(-k)
    rows = scipy.sparse.csr_array(root)
    _add_gram(band, rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data, scale)
    _eliminate(band)
    pivots = band[:, 0, 0].copy()
    if not (pivots.min() > 0 and pivots.max() < np.inf):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    band[:, 0, 0] = 1.0
    diagonals = np.ones((width + 1, size)), -np.arange(width + 1)
    pattern = analysed([scipy.sparse.dia_array(diagonals, shape=(size, size))], "given")
    rows, columns, factor = pattern.rows, pattern.columns, pattern.factor()
    factor.assign(band[columns, rows - columns, 0] * np.sqrt(pivots)[columns])
    return SparseFactor(factor, float(np.log(pivots).sum()))


@_exact
def _add(a: _Pair, b: _Pair) -> _Pair:
    high = a[0] + b[0]
    part = high - a[0]
    low = (a[0] - (high - part)) + (b[0] - part) + a[1] + b[1]
    result = high + low
    return result, low - (result - high)


@_exact
def _halves(a: float) -> _Pair:
    stretched = a * (2.0**27 + 1)
    high = stretched - (stretched - a)
    return high, a - high


@_exact
def _times(a: _Pair, b: _Pair) -> _Pair:
    high = a[0] * b[0]
    (a1, a2), (b1, b2) = _halves(a[0]), _halves(b[0])
    low = ((a1 * b1 - high) + a1 * b2 + a2 * b1) + a2 * b2
    return high, low + (a[0] * b[1] + a[1] * b[0])


@_exact
def _over(a: _Pair, b: _Pair) -> _Pair:
    first = a[0] / b[0]
    remainder = _add(a, _times((-first, 0.0), b))
    return _add((first, 0.0), (remainder[0] / b[0], 0.0))


@_exact
def _get(band: Doubles, column: int, offset: int) -> _Pair:
    return band[column, offset, 0], band[column, offset, 1]


@_exact
def _put(band: Doubles, column: int, offset: int, value: _Pair) -> None:
    band[column, offset, 0], band[column, offset, 1] = value


@compiled
def _add_gram(band: Doubles, starts: Any, indices: Any, values: Doubles, scale: float) -> None:
    for row in range(starts.size - 1):
        for p in range(starts[row], starts[row + 1]):
            for q in range(starts[row], starts[row + 1]):
                column, offset = indices[p], indices[q] - indices[p]
                if offset >= 0:
                    term = _times(_times((values[p], 0.0), (values[q], 0.0)), (scale, 0.0))
                    _put(band, column, offset, _add(_get(band, column, offset), term))


@compiled
def _eliminate(band: Doubles) -> None:
    size, width = band.shape[0], band.shape[1] - 1
    for j in range(size):
        reach = min(width, size - 1 - j)
        for k in range(1, reach + 1):
            high, low = _over(_get(band, j, k), _get(band, j, 0))
            for m in range(k, reach + 1):
                update = _times((-high, -low), _get(band, j, m))
                _put(band, j + k, m - k, _add(_get(band, j + k, m - k), update))
            _put(band, j, k, (high, low))
