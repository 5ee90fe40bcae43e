"""Priors whose coefficients cₖ and log determinant are compiled code."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles, Unknown
from ...linalg import SparseRows
from ...native import Counts, Entry, Pointer, Routine, buffer, call, present, roomy, unpack
from .base import GaussianPrior, PriorRoutines


def with_arguments(
    routine: Routine, arguments: Sequence[float | Unknown], unknowns: Sequence[Unknown]
) -> Routine:
    """From a routine ``(arguments, out)``, the routine ``(values of the unknowns, out)``."""
    places = [unknowns.index(each) if isinstance(each, Unknown) else -1 for each in arguments]
    numbers = roomy([0.0 if isinstance(each, Unknown) else each for each in arguments])
    return Routine(_gather, _Arguments(len(places), np.array([*places, 0]), numbers, routine))


class _Arguments(NamedTuple):
    count: int  # type: ignore[assignment]
    places: Counts
    numbers: Doubles
    routine: Routine


@Entry
def _gather(context: int, values: Pointer, out: Pointer) -> float:
    c = unpack(context, _Arguments)
    for k in range(c.count):
        if c.places[k] >= 0:
            c.numbers[k] = values[c.places[k]]
    return call(c.routine, c.numbers, out)


class Terms(NamedTuple):
    """The entries of all the Qₖ, on and below the diagonal. Repeated ones are added."""

    k: Counts
    rows: Counts
    columns: Counts
    values: Doubles

    @classmethod
    def of(cls, matrices: Sequence[Any]) -> "Terms":
        """Those of some symmetric matrices."""
        parts = [scipy.sparse.tril(each, format="coo") for each in matrices]
        k = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
        rows, columns = np.hstack([part.coords for part in parts]).astype(np.int64)
        return cls(k, rows, columns, np.concatenate([part.data for part in parts]).astype(float))


class CompiledPrior(GaussianPrior):
    """A subclass gives the `Terms` of its ``count`` matrices, and `weights`."""

    def __init__(
        self, size: int, count: int, terms: Terms, arguments: Sequence[float | Unknown]
    ) -> None:
        self.size, self._count, self._terms, self._arguments = size, count, terms, arguments
        self.unknowns = inputs.distinct_unknowns(arguments)

    @abstractmethod
    def weights(self) -> Routine:
        """The routine ``(arguments, c)``, which writes the cₖ and gives log det Q + a constant."""

    def matrices(self) -> list[Any]:
        shape = self.size, self.size
        lower = (
            scipy.sparse.csr_array((c, self.pattern), shape) for c in self._by_term.T.toarray()
        )
        return [each + scipy.sparse.tril(each, -1).T for each in lower]

    def coefficients(self, values: Doubles) -> Doubles:
        self._weights_at()(roomy(values), out := buffer(self._count))
        return out[: self._count]

    def log_determinant(self, values: Doubles) -> float:
        return self._weights_at()(roomy(values), buffer(self._count))

    def _weights_at(self) -> Routine:
        return with_arguments(self.weights(), self._arguments, self.unknowns)

    @functools.cached_property
    def _places(self) -> tuple[Counts, Counts]:
        return np.unique(self._terms.rows * self.size + self._terms.columns, return_inverse=True)

    @functools.cached_property
    def pattern(self) -> tuple[Any, Any]:
        return np.divmod(self._places[0], self.size)

    @functools.cached_property
    def _by_term(self) -> Any:
        """The matrix that takes the cₖ to Q's entries."""
        keys, places = self._places
        entries = self._terms.values, (places, self._terms.k)
        return scipy.sparse.csr_array(entries, (keys.size, self._count))

    @functools.cached_property
    def work(self) -> tuple[float, float]:
        return 6.0 * self._terms.k.size + 30.0 * self._count, 2.4 * self.pattern[0].size

    @functools.cached_property
    def _rows(self) -> tuple[SparseRows, SparseRows, SparseRows]:
        whole, places = self._both_triangles
        return whole, SparseRows.of(self._by_term), SparseRows.of(self._by_term[places])

    def routines(self) -> PriorRoutines:
        whole, to_entries, to_whole = self._rows
        whole = whole._replace(values=np.zeros(whole.values.size))
        products = to_entries.changing_product(), to_whole.changing_product()
        context = _Update(self._weights_at(), *products, buffer(self._count), whole.values)
        return PriorRoutines(Routine(_update, context), whole.changing_product())


class _Update(NamedTuple):
    weights: Routine
    to_entries: Routine
    to_whole: Routine
    coefficients: Doubles
    whole: Doubles


@Entry
def _update(context: int, values: Pointer, entries: Pointer) -> float:
    c = unpack(context, _Update)
    log_determinant: float = call(c.weights, values, c.coefficients)
    call(c.to_whole, c.coefficients, c.whole)
    if present(entries):
        call(c.to_entries, c.coefficients, entries)
    return log_determinant
