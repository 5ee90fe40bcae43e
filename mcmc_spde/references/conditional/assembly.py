"""The precision P(θ) = Q(θ) + W(θ) of all effects together, and the linear term b(θ).

Q is block diagonal, with each effect's prior. W and b come from the expansion of the likelihood,
so that the conditional Gaussian has the mean P⁻¹b.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from ...linalg import analysed
from ...native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    copy,
    load,
    padded,
    python_routine,
    room,
    roomy,
    splat,
    store,
    unpack,
)
from ...operators import PriorRoutines, monomial
from ...targets import Model
from ..expansion import Expansion, scale_factors


class Assembly:
    """Knows P's pattern, and where each part's entries lie in it.

    Attributes
    ----------
    pattern : Pattern
    work, product_work : float
        Those of one assembly, and of one product with Q.
    """

    def __init__(self, model: Model, expansion: Expansion) -> None:
        self._model, self._expansion, points = model, expansion, model.points
        self._priors = [effect.prior.for_factors for effect in model.effects]
        field, size, design = self._priors[0], points.latent_size, points.design()
        if field.fixed_root is not None:
            others = scipy.sparse.eye_array(size - field.size)
            design = design @ scipy.sparse.block_diag([field.fixed_root, others], "csr")
        on_nodes = 1.0 * (np.arange(points.read_size) < points.nodes)
        offset = expansion.around - points.mean_centre * on_nodes
        offset[: points.nodes] -= points.mean
        given = list(map(_without_negative_diagonal, expansion.precisions(model)))
        pairs = zip(given, expansion.gradients, strict=True)
        #: For each term: b, and how it falls as a mean that is a parameter rises.
        self._linear = _rows([design.T @ (each @ offset - 2 * slope) for each, slope in pairs])
        self._falls = _rows([design.T @ (each @ on_nodes) for each in given])
        precisions = [design.T @ each @ design for each in given]

        # Numbering the priors' entries shows where each lands in the pattern.
        blocks = [
            np.add(p.pattern, e.entries.start)
            for p, e in zip(self._priors, model.effects, strict=True)
        ]
        rows, columns = np.hstack(blocks)
        numbered = scipy.sparse.csr_array(
            (1.0 + np.arange(rows.size), (rows, columns)), (size,) * 2
        )
        self._dense = field.has_root and field.fixed_root is None and bool(precisions)
        if self._dense and not field.unknowns:
            raise inputs.TooLargeError(
                "with unknowns or covariates, a sparse covariance of this size cannot be combined "
                "with the data; give the prior by from_precision"
            )
        parts = [np.ones((size, size))] if self._dense else [numbered, *precisions]
        self.pattern = pattern = analysed(parts)
        places = np.argsort(pattern.values_of(numbered))[-rows.size :]
        self._places = np.split(places, np.cumsum([block.shape[1] for block in blocks])[:-1])
        self._table = _rows([pattern.values_of(each) for each in precisions])
        updates, products = zip(*(prior.work for prior in self._priors), strict=True)
        self.work, self.product_work = 0.2 * self._table.size + sum(updates), sum(products)

    def routines(self) -> PriorRoutines:
        """New routines for all effects. Here ``update`` writes P's entries, and then b."""
        model, expansion, update, product = self._model, self._expansion, None, None
        for effect, prior, places in [*zip(model.effects, self._priors, self._places, strict=True)][
            ::-1
        ]:
            own, size = prior.routines(), prior.size
            indices = np.array([*effect.places, 0], np.int64)
            scratch = buffer(indices.size), buffer(places.size)
            sizes = len(effect.places), places.size
            update = Routine(
                _add_prior, _Prior(own.update, *sizes, indices, places, *scratch, update)
            )
            block = _Block(
                own.product, effect.entries.start, size, buffer(size), buffer(size), product
            )
            product = Routine(_multiply, block)
        assert update is not None and product is not None
        context = _Likelihood(
            terms=len(expansion.curvatures),
            unknowns=model.parameters.size,
            stride=room(self.pattern.rows.size),
            latent_stride=room(model.points.latent_size),
            mean_index=model.points.mean_index,
            factors=roomy(1 / scale_factors(expansion.powers, expansion.values, 1.0)),
            exponents=roomy(expansion.powers),
            table=self._table,
            linear=self._linear,
            falls=self._falls,
            multiples=buffer(len(expansion.curvatures) + 1),
            priors=update,
        )
        whole = Routine(_assemble, context)
        # The loop ended with the field, which is the only effect that may have a root.
        if self._dense and own.root:
            whole = self._through_root(whole, own.root.matrix)
        return PriorRoutines(whole, product, own.root)

    def _through_root(self, assemble: Routine, root: Any) -> Routine:
        """Where the field is Av, W and b have to be carried over to v: P = I + AᵀWA."""
        pattern, nodes = self.pattern, self._model.domain.size

        def update(values: Doubles, entries: Doubles, linear: Doubles) -> float:
            if math.isfinite(log_determinant := assemble(values, entries, linear)):
                entries[self._places[0]] -= 1.0
                matrix = np.empty((pattern.size, pattern.size))
                matrix[pattern.rows, pattern.columns] = matrix[pattern.columns, pattern.rows] = (
                    entries
                )
                matrix[:, :nodes] = matrix[:, :nodes] @ root
                matrix[:nodes], linear[:nodes] = root.T @ matrix[:nodes], linear[:nodes] @ root
                entries[:] = matrix[pattern.rows, pattern.columns]
                entries[self._places[0]] += 1.0
            return log_determinant

        sizes = self._model.parameters.size, pattern.rows.size, pattern.size
        return python_routine(update, *sizes, interpreted=assemble.interpreted)


def _without_negative_diagonal(matrix: Any) -> Any:
    return matrix - scipy.sparse.diags_array(np.minimum(matrix.diagonal(), 0))


def _rows(rows: list[Doubles]) -> Doubles:
    return np.concatenate([*map(padded, rows)]) if rows else np.zeros(1)


class _Likelihood(NamedTuple):
    terms: int
    unknowns: int
    stride: int
    latent_stride: int
    mean_index: int
    #: Each term's monomial in the values, and its W, its b and the fall of that, row after row.
    factors: Doubles
    exponents: Doubles
    table: Doubles
    linear: Doubles
    falls: Doubles
    multiples: Doubles
    priors: Routine


@Entry
def _assemble(context: int, values: Pointer, entries: Pointer, linear: Pointer) -> float:
    c = unpack(context, _Likelihood)
    for k in range(c.terms):
        c.multiples[k] = monomial(c.factors[k], at(c.exponents, k * c.unknowns), values, c.unknowns)
    for i in range(0, c.stride, LANES):
        sums = splat(0.0)
        for k in range(c.terms):
            sums += c.multiples[k] * load(c.table, k * c.stride + i)
        store(entries, i, sums)
    level = values[c.mean_index] if c.mean_index >= 0 else 0.0
    for i in range(0, c.latent_stride, LANES):
        sums = splat(0.0)
        for k in range(c.terms):
            place = k * c.latent_stride + i
            sums += c.multiples[k] * (load(c.linear, place) - level * load(c.falls, place))
        store(linear, i, sums)
    return call(c.priors, values, entries)


class _Prior(NamedTuple):
    """One effect's prior, and in ``rest`` those of the effects after it."""

    update: Routine
    unknowns: int
    entry_count: int
    indices: Counts
    places: Counts
    values: Doubles
    entries: Doubles
    rest: Routine | None


@Entry
def _add_prior(context: int, values: Pointer, entries: Pointer) -> float:
    log_determinant = 0.0
    while context:
        c = unpack(context, _Prior)
        for j in range(c.unknowns):
            c.values[j] = values[c.indices[j]]
        log_determinant += call(c.update, c.values, c.entries)
        for k in range(c.entry_count):
            entries[c.places[k]] += c.entries[k]
        context = c.rest
    return log_determinant


class _Block(NamedTuple):
    product: Routine
    first: int
    size: int
    #: Routines need aligned vectors, so an effect after the first is copied to these.
    given: Doubles
    result: Doubles
    rest: Routine | None


@Entry
def _multiply(context: int, v: Pointer, out: Pointer) -> float:
    while context:
        c = unpack(context, _Block)
        if c.first:
            copy(at(v, c.first), c.given, c.size)
            call(c.product, c.given, c.result)
            copy(c.result, at(out, c.first), c.size)
        else:
            call(c.product, v, out)
        context = c.rest
    return 0.0
