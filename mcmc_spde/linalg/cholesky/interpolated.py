"""A Cholesky factor, and a vector beside it, as quadratics in a few standard normal numbers s.

With P(s) = U D² Uᵀ for a unit triangle U, it interpolates U and log D. Entries and coefficients
that would hardly change a draw from N(0, P⁻¹) are dropped. The result is always the exact factor of
some positive definite matrix, whose determinant it gives.
"""

import itertools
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
    buffer,
    copy,
    exp,
    load,
    padded,
    room,
    single_buffer,
    splat,
    store,
    total,
    unpack,
)
from .combination import combine
from .numeric import Refactor
from .sweeps import Layout, multiply_transposed, solve_backward, solve_forward

#: The points lie this far out on each axis, as Gauss–Hermite's do, and on each diagonal.
_AXIS, _DIAGONAL = math.sqrt(3), 1.3
#: What is dropped may add so much variance to the log density: entries, and coefficients. The
#: first is nearly the same for all s, so that it cancels between them.
_ENTRY_LOSS, _COEFFICIENT_LOSS = 1.0, 0.03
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
        base, weights = centre[0][kept], weights[kept]

        def change(s: Doubles) -> list[Any]:
            triangle, dense = self._unit_form(*factor_at(s))
            return [(triangle[kept] - base).astype(np.float32), dense - centre[1]]

        def losses(triangle: Any) -> Doubles:
            return np.asarray(np.einsum("vl,vl,vl->v", triangle, triangle, weights), float)

        axes, linear, square = np.eye(dimension), [], []
        for axis in axes:
            pairs = list(zip(change(_AXIS * axis), change(-_AXIS * axis), strict=True))
            linear.append([(above - below) / (2 * _AXIS) for above, below in pairs])
            square.append([(above + below) / (2 * _AXIS**2) for above, below in pairs])
        found = [losses(each[0]) for each in linear] + [3 * losses(each[0]) for each in square]
        least = _threshold(np.concatenate(found), _COEFFICIENT_LOSS / overlap)
        terms = [(loss > least, *each) for loss, each in zip(found, linear + square, strict=True)]
        terms = [(np.flatnonzero(keep), triangle[keep], dense) for keep, triangle, dense in terms]
        for i, j in itertools.combinations(range(dimension), 2):
            parts = (
                change(_DIAGONAL * (axes[i] + axes[j])),
                linear[i],
                linear[j],
                square[i],
                square[j],
            )
            triangle, dense = (
                (both - _DIAGONAL * (a + b)) / _DIAGONAL**2 - (aa + bb)
                for both, a, b, aa, bb in zip(*parts, strict=True)
            )
            keep = np.flatnonzero(losses(triangle) > least)
            terms.append((keep, triangle[keep], dense))
        starts = np.append(0, np.cumsum(kept))[layout.starts]
        self._layout = layout._replace(starts=starts, rows=layout.rows[kept], vectors=np.zeros(1))
        self._pack(base, centre[1], terms)
        del self._own, self._owners
        self.sweep_work = 1.5 * len(base) + 3.0 * layout.size
        self.update_work = 2.0 * (len(base) / 2 + self._targets.size) + 0.3 * self._dense.size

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

    def _pack(self, base: Doubles, dense: Doubles, terms: list[Any]) -> None:
        """Lay out the coefficients chunk by chunk, and within a chunk monomial by monomial."""
        targets = np.concatenate([each[0] for each in terms])
        numbers = np.repeat(np.arange(1, len(terms) + 1), [each[0].size for each in terms])
        order = np.argsort(targets // _CHUNK, kind="stable")
        self._base = base.astype(np.float32).ravel()
        self._dense = np.concatenate([dense, *(t[2] for t in terms)])
        self._coefficients = np.concatenate([each[1] for each in terms])[order].ravel()
        self._targets, self._terms = (each[order].astype(np.int32) for each in (targets, numbers))
        self._chunks = np.searchsorted(self._targets // _CHUNK, np.arange(len(base) // _CHUNK + 2))

    def sweeps(self) -> Sweeps:
        """New routines, with storage of their own."""
        unit, size = Refactor(self._pattern, self._layout), self._layout.size
        terms = self._dense.size // (2 * room(size))
        sizes = size, room(size), self._dimension, terms, self._layout.rows.size
        tables = self._base, self._coefficients, self._targets, self._terms, self._chunks
        singles = single_buffer(self._base.size), single_buffer(terms)
        storage = buffer(terms), buffer(2 * room(size)), buffer(size)
        context = _Quadratic._make([*sizes, *tables, self._dense, *singles, *storage, unit.root])
        entries = _update, _root, _root_transposed, _inverse_root
        return Sweeps._make(Routine(entry, context) for entry in entries)


def _threshold(losses: Doubles, allowed: float) -> float:
    """The largest of the smallest losses whose sum is allowed, or −1 if none is."""
    ranked = np.sort(losses)
    count = np.searchsorted(np.cumsum(ranked), allowed)
    return float(ranked[count - 1]) if count else -1.0


class _Quadratic(NamedTuple):
    size: int
    room: int
    dimension: int
    monomial_count: int
    vector_count: int
    base: Singles | None
    #: For each eight coefficients, the vector that they add to, and their monomial.
    coefficients: Singles | None
    targets: Indices
    terms: Indices
    chunks: Counts
    #: For each monomial, its coefficients in log D and in the vector.
    dense: Doubles
    vectors: Singles | None
    rounded_monomials: Singles | None
    monomials: Doubles
    #: 1/D, and then the vector.
    evaluated: Doubles
    scratch: Doubles
    #: Its context is U's `Layout`.
    layout: Routine


@Entry
def _update(context: int, s: Pointer, vector: Pointer) -> float:
    c, square = unpack(context, _Quadratic), 0.0
    for i in range(c.dimension):
        square += s[i] * s[i]
    shrink, k = _FARTHEST / max(math.sqrt(square), _FARTHEST), 2 * c.dimension + 1
    c.monomials[0] = 1.0
    for i in range(c.dimension):
        c.monomials[1 + i], c.monomials[1 + c.dimension + i] = shrink * s[i], (shrink * s[i]) ** 2
        for j in range(i + 1, c.dimension):
            c.monomials[k], k = shrink * shrink * s[i] * s[j], k + 1
    copy(c.monomials, c.rounded_monomials, c.monomial_count)
    for chunk in range(c.vector_count // _CHUNK + 1):
        for i in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, c.vector_count)):
            store(c.vectors, LANES * i, load(c.base, LANES * i))
        for k in range(c.chunks[chunk], c.chunks[chunk + 1]):
            i, term = LANES * c.targets[k], splat(c.rounded_monomials[c.terms[k]])  # type: ignore[index]
            store(c.vectors, i, load(c.vectors, i) + term * load(c.coefficients, LANES * k))
    combine(c.monomials, c.dense, c.monomial_count, 2 * c.room, c.evaluated)
    logs = splat(0.0)
    for i in range(0, c.room, LANES):
        logs += load(c.evaluated, i)
        store(c.evaluated, i, exp(0.0 - load(c.evaluated, i)))
        store(vector, i, load(c.evaluated, c.room + i))
    return 2.0 * total(logs)


@Entry
def _root(context: int, z: Pointer, out: Pointer) -> float:
    c = unpack(context, _Quadratic)
    for i in range(c.size):
        c.scratch[i] = c.evaluated[i] * z[i]
    solve_backward(unpack(c.layout, Layout), c.vectors, c.scratch, out)
    return 0.0


@Entry
def _root_transposed(context: int, b: Pointer, out: Pointer) -> float:
    c = unpack(context, _Quadratic)
    solve_forward(unpack(c.layout, Layout), c.vectors, b, out)
    for i in range(c.size):
        out[i] *= c.evaluated[i]
    return 0.0


@Entry
def _inverse_root(context: int, v: Pointer, out: Pointer) -> float:
    c = unpack(context, _Quadratic)
    multiply_transposed(unpack(c.layout, Layout), c.vectors, v, out)
    for i in range(c.size):
        out[i] /= c.evaluated[i]
    return 0.0
