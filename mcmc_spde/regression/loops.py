"""The loops over all draws of many rows, in which a prediction spends its time."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..inputs import Doubles
from ..native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    Size,
    at,
    compiled,
    exp,
    load,
    splat,
    store,
    unpack,
)

#: The sums of so many draws stay in registers. All rows take one tile of draws before the next, so
#: that those which share an entry find it in the nearest cache.
_STEP, _TILE = 4 * LANES, 16 * LANES


def exponentiate(values: Doubles) -> Doubles:
    """e^x in place. Without AVX-512, NumPy's own takes five times as long."""
    if not values.flags.c_contiguous:
        return np.exp(values, out=values)
    flat, whole = values.reshape(-1), values.size - values.size % LANES
    _routine(_exponentiate, whole)(flat)
    np.exp(flat[whole:], out=flat[whole:])
    return values


def logistic(values: Doubles) -> Doubles:
    """1/(1 + e^−x) in place."""
    if not values.flags.c_contiguous:
        return np.asarray(scipy.special.expit(values, out=values))
    flat, whole = values.reshape(-1), values.size - values.size % LANES
    _routine(_logistic, whole)(flat)
    scipy.special.expit(flat[whole:], out=flat[whole:])
    return values


@functools.lru_cache(8)
def _routine(entry: Entry, size: int) -> Routine:
    return Routine(entry, Size(size))


@Entry
def _exponentiate(context: int, values: Pointer) -> float:
    for i in range(0, unpack(context, Size).size, LANES):
        store(values, i, exp(load(values, i)))
    return 0.0


@Entry
def _logistic(context: int, values: Pointer) -> float:
    for i in range(0, unpack(context, Size).size, LANES):
        store(values, i, 1.0 / (1.0 + exp(0.0 - load(values, i))))
    return 0.0


class Products:
    """The sum of some CSR matrices, each times its own draws (entry, draw)."""

    def __init__(self, pairs: Sequence[tuple[Any, Doubles]]) -> None:
        self._draws = [np.ascontiguousarray(draws, float) for _, draws in pairs]
        first, self._width = self._draws[0], self._draws[0].shape[1]
        starts = np.array([matrix.indptr for matrix, _ in pairs], np.int64).sum(axis=0)
        places, values, ends = np.empty(starts[-1], np.int64), np.empty(starts[-1]), starts[:-1]
        for (matrix, _), draws in zip(pairs, self._draws, strict=True):
            # Each row's entries follow those of the earlier matrices; hstack would copy all twice.
            counts = np.diff(matrix.indptr)
            own = np.repeat(ends - matrix.indptr[:-1], counts) + np.arange(matrix.nnz)
            # All draws are found from where the first begin, so that none is copied to be stacked.
            origin = (draws.ctypes.data - first.ctypes.data) // 8
            places[own] = origin + self._width * matrix.indices.astype(np.int64)
            values[own], ends = matrix.data, ends + counts
        self._routine = Routine(_multiply, _Products(self._width, starts, places, values, first))

    def __call__(self, start: int, stop: int) -> Doubles:
        """A range of its rows, as (row, draw)."""
        out = np.empty((stop - start, self._width))
        self._routine(np.array([start, stop], float), out)
        return out


class _Products(NamedTuple):
    width: int
    starts: Counts
    places: Counts
    values: Doubles
    draws: Doubles


@Entry
def _multiply(context: int, span: Pointer, out: Pointer) -> float:
    c = unpack(context, _Products)
    start, stop = int(span[0]), int(span[1])
    whole = c.width - c.width % _STEP
    for first in range(0, whole, _TILE):
        for row in range(start, stop):
            for j in range(first, min(first + _TILE, whole), _STEP):
                p = q = r = s = splat(0.0)
                for k in range(c.starts[row], c.starts[row + 1]):
                    draws, value = at(c.draws, c.places[k] + j), c.values[k]
                    p += value * load(draws, 0)
                    q += value * load(draws, LANES)
                    r += value * load(draws, 2 * LANES)
                    s += value * load(draws, 3 * LANES)
                sums = at(out, (row - start) * c.width + j)
                store(sums, 0, p)
                store(sums, LANES, q)
                store(sums, 2 * LANES, r)
                store(sums, 3 * LANES, s)
    for row in range(start, stop):
        for j in range(whole, c.width):
            rest = 0.0
            for k in range(c.starts[row], c.starts[row + 1]):
                rest += c.values[k] * c.draws[c.places[k] + j]
            out[(row - start) * c.width + j] = rest
    return 0.0


@compiled
def add_by_group(groups: Any, weights: Doubles, values: Doubles, out: Doubles) -> None:
    """Add each weighted row of values to its group's row. One of weight 0 is not read."""
    for row in range(len(values)):
        sums, weight, own = out[groups[row]], weights[row], values[row]
        for j in range(sums.size if weight else 0):
            sums[j] += weight * own[j]
