"""The Kronecker product of two priors, such as one in time and one in space."""

import copy as copying
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from ...native import (
    LANES,
    Counts,
    Entry,
    Indices,
    Pointer,
    Routine,
    add_scaled,
    at,
    buffer,
    call,
    copy,
    present,
    unpack,
)
from .base import GaussianPrior, PriorRoutines
from .compiled import with_arguments

#: So many slices take as long one by one as eight do side by side.
_FEWEST_AT_ONCE = 3


class ProductPrior(GaussianPrior):
    """Q = Q_outer ⊗ Q_inner: a slice like the inner effect for each entry of the outer one."""

    def __init__(self, outer: GaussianPrior, inner: GaussianPrior) -> None:
        self._outer, self._inner, self.size = outer, inner, outer.size * inner.size
        self.unknowns = inputs.distinct_unknowns([*inner.unknowns, *outer.unknowns])

    def _own(self, part: GaussianPrior, values: Doubles) -> Doubles:
        return np.asarray(values, float)[..., [*map(self.unknowns.index, part.unknowns)]]

    def matrices(self) -> list[Any]:
        inner = self._inner.matrices()
        return [scipy.sparse.kron(a, b, "csr") for a in self._outer.matrices() for b in inner]

    def coefficients(self, values: Doubles) -> Doubles:
        outer, inner = (p.coefficients(self._own(p, values)) for p in (self._outer, self._inner))
        return np.outer(outer, inner).ravel()

    def draws(self, values: Doubles, given: Doubles, noise: Doubles) -> Doubles:
        if given.size:
            return super().draws(values, given, noise)
        # A factor of the covariance is the product of the parts' factors.
        shape = *noise.shape[:2], self._outer.size, self._inner.size
        blocks = noise.reshape(shape)
        for part in self._inner, self._outer:
            vectors = blocks.reshape(len(noise), -1, part.size)
            drawn = part.draws(self._own(part, values), given, vectors)
            blocks = drawn.reshape(blocks.shape).swapaxes(2, 3)
        noise[:] = blocks.reshape(noise.shape)
        return noise

    def near(self, values: Doubles) -> GaussianPrior:
        other = copying.copy(self)
        other._inner = self._inner.near(self._own(self._inner, values))
        return other

    @functools.cached_property
    def _pairs(self) -> tuple[Counts, Indices, Indices]:
        """For each entry of Q in order: its key, and the two entries whose product it is."""
        (rows, columns), size = self._outer.pattern, self._inner.size
        whole, places = self._inner._both_triangles
        own_rows = np.repeat(np.arange(size), np.diff(whole.starts))
        row, column = (size * rows)[:, None] + own_rows, (size * columns)[:, None] + whole.indices
        outer, inner = np.nonzero(lower := row >= column)
        order = np.argsort(keys := row[lower] * self.size + column[lower])
        return keys[order], outer[order].astype(np.int32), places[inner[order]].astype(np.int32)

    @functools.cached_property
    def pattern(self) -> tuple[Any, Any]:
        return np.divmod(self._pairs[0], self.size)

    @property
    def work(self) -> tuple[float, float]:  # type: ignore[override]
        outer, inner = self._outer, self._inner
        mixing = 0.4 * outer.pattern[0].size * inner.size
        update = outer.work[0] + inner.work[0] + 1.0 * self.pattern[0].size
        return update, outer.size * (inner.work[1] + 15.0) + mixing

    def routines(self) -> PriorRoutines:
        parts = self._outer, self._inner
        own = [part.routines() for part in parts]
        updates = [
            with_arguments(each.update, part.unknowns, self.unknowns)
            for part, each in zip(parts, own, strict=True)
        ]
        rows, columns = (np.ascontiguousarray(each, np.int64) for each in self._outer.pattern)
        sizes = self._outer.size, self._inner.size, rows.size, self._pairs[0].size
        entries = [buffer(part.pattern[0].size) for part in parts]
        make = own[1].products
        products = make() if make and self._outer.size >= _FEWEST_AT_ONCE else None
        width = self._inner.size * (LANES if products else 1)
        scratch = buffer(width), buffer(width), buffer(self.size)
        indices = rows, columns, *self._pairs[1:]
        context = _Product._make(
            [*updates, own[1].product, products, *sizes, *indices, *entries, *scratch]
        )
        return PriorRoutines(Routine(_update, context), Routine(_multiply, context))


class _Product(NamedTuple):
    update_outer: Routine
    update_inner: Routine
    inner_product: Routine
    inner_products: Routine | None
    slices: int
    width: int
    outer_count: int
    entry_count: int
    rows: Counts
    columns: Counts
    outer_places: Indices
    inner_places: Indices
    outer: Doubles
    inner: Doubles
    given: Doubles
    result: Doubles
    by_slice: Doubles


@Entry
def _update(context: int, values: Pointer, entries: Pointer) -> float:
    c = unpack(context, _Product)
    log_determinant: float = c.width * call(c.update_outer, values, c.outer)
    log_determinant += c.slices * call(
        c.update_inner, values, c.inner if present(entries) else entries
    )
    if present(entries):
        for k in range(c.entry_count):
            entries[k] = c.outer[c.outer_places[k]] * c.inner[c.inner_places[k]]
    return log_determinant


@Entry
def _multiply(context: int, v: Pointer, out: Pointer) -> float:
    c = unpack(context, _Product)
    done = 0
    while c.inner_products and c.slices - done >= _FEWEST_AT_ONCE:
        count, given, result = min(c.slices - done, LANES), at(c.given, 0), at(c.result, 0)
        for j in range(count):
            for i in range(c.width):
                given[LANES * i + j] = v[(done + j) * c.width + i]
        call(c.inner_products, given, result)
        for j in range(count):
            for i in range(c.width):
                c.by_slice[(done + j) * c.width + i] = result[LANES * i + j]
        done += count
    for i in range(done, c.slices):
        copy(at(v, i * c.width), c.given, c.width)
        call(c.inner_product, c.given, c.result)
        copy(c.result, at(c.by_slice, i * c.width), c.width)
    for i in range(c.slices * c.width):
        out[i] = 0.0
    for k in range(c.outer_count):
        row, column = c.rows[k] * c.width, c.columns[k] * c.width
        add_scaled(at(out, row), c.outer[k], at(c.by_slice, column), c.width)
        if row != column:
            add_scaled(at(out, column), c.outer[k], at(c.by_slice, row), c.width)
    return 0.0
