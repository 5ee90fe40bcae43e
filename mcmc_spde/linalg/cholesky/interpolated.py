"""A Cholesky factor, and a vector beside it, as polynomials in a few standard normal numbers s.

With P(s) = U D² Uᵀ for a unit triangle U, it interpolates U and log D. Entries and coefficients
that would hardly change a draw from N(0, P⁻¹) are dropped. The result is always the exact factor of
some positive definite matrix, whose determinant it gives.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    LANES,
    Counts,
    Entry,
    Indices,
    Pointer,
    Routine,
    Singles,
    apply,
    at,
    buffer,
    exp,
    load,
    padded,
    room,
    single_buffer,
    splat,
    store,
    total,
    unpack,
    widened,
)
from ..polynomial import POINTS, Term, lowered, newton_terms
from .numeric import Refactor
from .sweeps import Layout, multiply_transposed, solve_backward, solve_forward

#: A term is worth a factor if it promises to take this much variance from the log density.
_TERM_LOSS = 0.05
#: The most terms, and the most memory for those beyond a quadratic's.
_MOST_TERMS, _MOST_BYTES = 100, 200_000_000
#: What is dropped may add so much variance to the log density: entries, and coefficients. The
#: first is nearly the same for all s, so that it cancels between them.
_ENTRY_LOSS, _COEFFICIENT_LOSS = 0.4, 0.15
#: So many draws give each node's variance, to within a factor of two.
_PROBES = 12
#: The vectors that are updated together, and fit in the first cache.
_CHUNK = 256
#: Beyond this distance, s is brought back to it, so that nothing overflows.
_FARTHEST = 8.0


class Sweeps(NamedTuple):
    """One thread's routines, as those of a `Refactor`. ``update(s, vector)`` gives log det P."""

    update: Routine
    root: Routine
    root_transposed: Routine
    inverse_root: Routine


class InterpolatedFactor:
    """Threads may share it.

    Parameters
    ----------
    factor_at : callable
        Takes s, and gives the factor there and the vector. It may use one storage again and again.
    dimension : int
        The length of s.

    Attributes
    ----------
    update_work, sweep_work : float
        As a `Pattern` has them.
    """

    def __init__(
        self, factor_at: Callable[[Doubles], tuple[Refactor, Doubles]], dimension: int
    ) -> None:
        factor, vector = factor_at(np.zeros(dimension))
        self._pattern, self._dimension, layout = factor.pattern, dimension, factor.storage
        self._own = (layout.starts[:-1, None] + np.arange(LANES)).ravel()
        self._owners = np.repeat(np.arange(layout.panels), np.diff(layout.starts))
        centre = self._unit_form(factor, vector)
        draws = self._probes(factor)
        weights, kept, overlap = self._weighed(layout, centre, draws)
        # Log D and the vector follow U's own entries, and are weighed and dropped as those are.
        base, size = centre[0][kept], room(layout.size)
        precisions = np.exp(2 * centre[1][:size]).clip(max=1e30)
        others = np.append(np.full(size, 2.0), precisions).reshape(-1, LANES) / overlap
        weights = np.vstack([weights[kept], others], dtype=np.float32)

        def change(s: Doubles) -> Singles:
            triangle, dense = self._unit_form(*factor_at(s))
            parts = triangle[kept] - base, (dense - centre[1]).reshape(-1, LANES)
            return np.vstack(parts, dtype=np.float32)

        def losses(rows: Singles) -> Doubles:
            return overlap * np.asarray(np.einsum("vl,vl,vl->v", rows, rows, weights), float)

        quadratic = dimension * (dimension + 3) // 2
        most = min(_MOST_TERMS, max(_MOST_BYTES // weights.nbytes, quadratic))
        terms = newton_terms(change, losses, dimension, _TERM_LOSS, most)
        starts = np.append(0, np.cumsum(kept))[layout.starts]
        self._layout = layout._replace(starts=starts, rows=layout.rows[kept], vectors=np.zeros(1))
        self._base, self._dense = np.append(base, 0 * others).astype(np.float32), centre[1]
        self._pack(terms)
        del self._own, self._owners
        self.sweep_work = 1.5 * len(base) + 3.0 * layout.size
        self.update_work = len(weights) + 2.0 * self._targets.size + self._dense.size

    def _unit_form(self, factor: Refactor, vector: Doubles) -> tuple[Doubles, Doubles]:
        """The stored vectors of U; and log D by node, followed by the given vector."""
        layout = factor.storage
        vectors = layout.vectors[: LANES * layout.rows.size].reshape(-1, LANES)
        inverses = vectors[self._own, np.tile(np.arange(LANES), layout.panels)]
        by_panel = inverses.reshape(-1, LANES)
        triangle = vectors * by_panel[self._owners]
        triangle[self._own] = vectors[self._own] / np.repeat(by_panel, LANES, axis=0)
        return triangle, np.append(padded(-np.log(inverses[layout.slots])), padded(vector))

    @staticmethod
    def _probes(factor: Refactor) -> Doubles:
        """Some draws from N(0, P⁻¹), by slot."""
        layout, rng = factor.storage, np.random.default_rng(0)
        draws = np.zeros((_PROBES, LANES * layout.panels))
        for row in draws:
            row[layout.slots] = apply(factor.root, rng.standard_normal(layout.size))
        return draws

    def _weighed(
        self, layout: Any, centre: tuple[Doubles, Doubles], draws: Doubles
    ) -> tuple[Singles, Any, float]:
        """What a squared error in each entry costs, and which vectors are kept.

        Errors that pull the same way cost more than their sum. The last result is that factor.
        """
        variances, precisions = np.mean(draws**2, axis=0), np.zeros(draws.shape[1])
        precisions[layout.slots] = np.exp(2 * centre[1][: layout.size])
        by_panel = precisions.reshape(-1, LANES)
        weights = variances[layout.rows, None] * by_panel[self._owners]
        weights[self._own] = precisions[:, None] * np.repeat(variances.reshape(-1, LANES), LANES, 0)
        losses = np.einsum("vl,vl,vl->v", centre[0], centre[0], weights)
        losses[self._own], overlap = math.inf, 1.0
        while True:
            dropped = np.flatnonzero(losses <= _threshold(losses, _ENTRY_LOSS / overlap))
            panels, firsts = np.unique(self._owners[dropped], return_index=True)
            entries, rows, loss = centre[0][dropped], layout.rows[dropped], 0.0
            for v in draws[:4] if dropped.size else ():
                errors = np.add.reduceat(entries * v[rows, None], firsts)
                loss += float(np.sum(errors**2 * by_panel[panels])) / 4
            if loss < 1.5 * _ENTRY_LOSS:
                kept = np.ones(losses.size, bool)
                kept[dropped] = False
                return weights.clip(max=1e30).astype(np.float32), kept, overlap
            overlap *= loss / _ENTRY_LOSS

    def _pack(self, terms: list[Term]) -> None:
        """Lay out the coefficients that count chunk by chunk, and within a chunk term by term."""
        least = _threshold(np.concatenate([term.losses for term in terms]), _COEFFICIENT_LOSS)
        kept = [np.flatnonzero(term.losses > least) for term in terms]
        targets = np.concatenate(kept)
        numbers = np.repeat(np.arange(1, len(terms) + 1), [each.size for each in kept])
        order = np.argsort(targets // _CHUNK, kind="stable")
        rows = [term.coefficients[each] for term, each in zip(terms, kept, strict=True)]
        self._coefficients = np.concatenate(rows)[order].ravel()
        self._targets, self._terms = (each[order].astype(np.int32) for each in (targets, numbers))
        chunks = np.arange(self._base.size // (LANES * _CHUNK) + 2)
        self._chunks = np.searchsorted(self._targets // _CHUNK, chunks)
        # Each term is a lower one times one more factor.
        known = [(0,) * self._dimension, *(term.degrees for term in terms)]
        axes = [int(np.argmax(degrees)) for degrees in known[1:]]
        pairs = list(zip(known[1:], axes, strict=True))
        self._recurrence = (
            np.array([known.index(lowered(*pair)) for pair in pairs], np.int64),
            np.array(axes, np.int64),
            np.array([POINTS[degrees[axis] - 1] for degrees, axis in pairs]),
        )

    def sweeps(self) -> Sweeps:
        """New routines, with storage of their own."""
        unit, size = Refactor(self._pattern, self._layout), self._layout.size
        terms = self._recurrence[0].size
        sizes = size, room(size), self._dimension, terms, self._base.size // LANES
        tables = self._base, self._coefficients, self._targets, self._terms, self._chunks
        singles = single_buffer(self._base.size), single_buffer(terms + 1)
        storage = buffer(size), buffer(size), unit.root
        context = _Polynomial._make(
            [*sizes, *self._recurrence, *tables, self._dense, *singles, *storage]
        )
        entries = _update, _root, _root_transposed, _inverse_root
        return Sweeps._make(Routine(entry, context) for entry in entries)


def _threshold(losses: Doubles, allowed: float) -> float:
    """The largest of the smallest losses whose sum is allowed, or −1 if none is."""
    ranked = np.sort(losses)
    count = np.searchsorted(np.cumsum(ranked), allowed)
    return float(ranked[count - 1]) if count else -1.0


class _Polynomial(NamedTuple):
    size: int
    room: int
    dimension: int
    term_count: int
    vector_count: int
    #: Each term after the constant is a lower one times (s[axis] − point).
    lower: Counts
    axes: Counts
    points: Doubles
    #: U at s = 0, and then zeros for the changes of log D and of the vector.
    base: Singles | None
    #: For each eight coefficients, the vector that they add to, and their term.
    coefficients: Singles | None
    targets: Indices
    terms: Indices
    chunks: Counts
    #: Log D and the vector at s = 0.
    dense: Doubles
    vectors: Singles | None
    basis: Singles | None
    #: 1/D.
    evaluated: Doubles
    scratch: Doubles
    #: Its context is U's `Layout`.
    layout: Routine


@Entry
def _update(context: int, s: Pointer, vector: Pointer) -> float:
    c, square = unpack(context, _Polynomial), 0.0
    for i in range(c.dimension):
        square += s[i] * s[i]
    shrink, basis = _FARTHEST / max(math.sqrt(square), _FARTHEST), at(c.basis, 0)
    basis[0] = 1.0
    for k in range(c.term_count):
        basis[k + 1] = basis[c.lower[k]] * (shrink * s[c.axes[k]] - c.points[k])
    for chunk in range(c.vector_count // _CHUNK + 1):
        for i in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, c.vector_count)):
            store(c.vectors, LANES * i, load(c.base, LANES * i))
        for k in range(c.chunks[chunk], c.chunks[chunk + 1]):
            i, term = LANES * c.targets[k], splat(basis[c.terms[k]])
            store(c.vectors, i, load(c.vectors, i) + term * load(c.coefficients, LANES * k))
    logs, changes = splat(0.0), at(c.vectors, LANES * c.vector_count - 2 * c.room)
    for i in range(0, c.room, LANES):
        log = load(c.dense, i) + widened(load(changes, i))
        logs += log
        store(c.evaluated, i, exp(0.0 - log))
        store(vector, i, load(c.dense, c.room + i) + widened(load(changes, c.room + i)))
    return 2.0 * total(logs)


@Entry
def _root(context: int, z: Pointer, out: Pointer) -> float:
    c = unpack(context, _Polynomial)
    for i in range(c.size):
        c.scratch[i] = c.evaluated[i] * z[i]
    solve_backward(unpack(c.layout, Layout), c.vectors, c.scratch, out)
    return 0.0


@Entry
def _root_transposed(context: int, b: Pointer, out: Pointer) -> float:
    c = unpack(context, _Polynomial)
    solve_forward(unpack(c.layout, Layout), c.vectors, b, out)
    for i in range(c.size):
        out[i] *= c.evaluated[i]
    return 0.0


@Entry
def _inverse_root(context: int, v: Pointer, out: Pointer) -> float:
    c = unpack(context, _Polynomial)
    multiply_transposed(unpack(c.layout, Layout), c.vectors, v, out)
    for i in range(c.size):
        out[i] /= c.evaluated[i]
    return 0.0
