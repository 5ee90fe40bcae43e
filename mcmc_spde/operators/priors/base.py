"""The interface of an effect's Gaussian prior."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles, Unknown
from ...linalg import Pattern, SparseRows, analysed
from ...native import (
    Entry,
    Pointer,
    Routine,
    buffer,
    copy,
    padded,
    present,
    python_routine,
    roomy,
    unpack,
)

#: What one call of NumPy or SciPy code costs, in the unit of `work_of`.
PYTHON_WORK = 6e4


class CovarianceRoot(NamedTuple):
    """A change of basis A, such as a covariance's root: routines for A and Aᵀ, and roughly A⁻¹."""

    product: Routine
    transposed: Routine
    solve: Callable[[Doubles], Doubles]
    #: A itself at the last update, if it is dense.
    matrix: Doubles | None = None


class PriorRoutines(NamedTuple):
    """One thread's routines for a prior, at one value of its unknowns at a time.

    Attributes
    ----------
    update : Routine
        ``(values, entries)`` moves to those values, and writes Q's entries in the order of the
        prior's ``pattern``, unless that pointer is null. It gives log det Q up to a constant, or
        NaN if Q is not definite.
    product : Routine
        ``(v, out)`` writes Qv.
    root : CovarianceRoot or None
        With one, the effect is Av, and Q is the precision of v.
    products : callable or None
        Makes the same as ``product`` for eight vectors at once, whose entries are side by side.
    """

    update: Routine
    product: Routine
    root: CovarianceRoot | None = None
    products: Callable[[], Routine] | None = None


class GaussianPrior(ABC):
    """The law N(0, Q⁻¹), whose precision is Q(θ) = Σ cₖ(θ) Qₖ for fixed sparse matrices Qₖ.

    A new prior gives `matrices` and `coefficients`. It overrides `log_determinant` if it knows a
    formula, and `routines` if it has compiled code.

    Attributes
    ----------
    size : int
    unknowns : sequence of Unknown
        Its own, each once. The ``values`` that its methods take are in this order.
    has_root : bool
        Whether its routines have a `CovarianceRoot`.
    fixed_root : sparse matrix or None
        That root, if it is sparse and does not depend on the unknowns.
    """

    size: int
    unknowns: Sequence[Unknown] = ()
    has_root = False
    fixed_root: Any = None

    @abstractmethod
    def matrices(self) -> list[Any]:
        """The symmetric sparse matrices Qₖ."""

    def coefficients(self, values: Doubles) -> Doubles:
        """The numbers cₖ. A prior with one matrix and no unknowns need not give them."""
        return np.ones(1)

    def log_determinant(self, values: Doubles) -> float:
        """log det Q, or NaN if Q is not positive definite."""
        return self._factored(self._entries(values))

    @functools.cached_property
    def for_factors(self) -> "GaussianPrior":
        """The same law in the form that loses least in a Cholesky factor."""
        return self

    def near(self, values: Doubles) -> "GaussianPrior":
        """The same law, with an update that may be quicker within the range of some rows."""
        return self

    def precision(self, values: Doubles) -> Any:
        """Q as a sparse matrix."""
        rows, columns = self.pattern
        self.routines().update(roomy(values), entries := buffer(rows.size))
        lower = scipy.sparse.csr_array((entries[: rows.size], (rows, columns)), (self.size,) * 2)
        return scipy.sparse.csr_array(lower + scipy.sparse.tril(lower, -1).T)

    def draws(self, values: Doubles, given: Doubles, noise: Doubles) -> Doubles:
        """Draw the last entries of the effect given its first ones, by a factor for each row.

        ``values`` and ``given`` have a row for each draw. ``noise`` is standard normal, of shape
        (draw, repeat, entries that are drawn), and the result takes its place.
        """
        (rows, columns), known = self.pattern, given.shape[1]
        free = columns >= known
        numbers = 1.0 + np.flatnonzero(free), (rows[free] - known, columns[free] - known)
        pattern = analysed([numbered := scipy.sparse.csr_array(numbers)])
        places, factor = pattern.values_of(numbered).astype(np.int64) - 1, pattern.factor()
        update, entries = self.routines().update, buffer(rows.size)
        across, work = np.flatnonzero(~free & (rows >= known)), buffer(pattern.size)
        for row, first, result in zip(values, given, noise, strict=True):
            update(roomy(row), entries)
            if math.isnan(factor.factorise(padded(entries[places]))):
                raise ValueError(f"the prior's precision cannot be factored at the values {row}")
            linear = -entries[across] * first[columns[across]]
            origin = padded(np.bincount(rows[across] - known, linear, pattern.size))
            factor.root_transposed(origin, origin)
            for z in result:
                work[: z.size] = origin[: z.size] + z
                factor.root(work, work)
                z[:] = work[: z.size]
        return noise

    @functools.cached_property
    def pattern(self) -> tuple[Any, Any]:
        """The rows and the columns of Q's entries on and below the diagonal, row by row."""
        marks = [scipy.sparse.coo_array(each) for each in self.matrices()]
        keys = np.unique(np.concatenate([self._keys(each) for each in marks]))
        return np.divmod(keys, self.size)

    @functools.cached_property
    def work(self) -> tuple[float, float]:
        """The work of one update and of one product, in the unit of `work_of`."""
        count = self.pattern[0].size
        return PYTHON_WORK + 100.0 * count if self.unknowns else 0.0, 2.4 * count

    def routines(self) -> PriorRoutines:
        """New routines, with storage of their own."""
        whole, places = self._both_triangles
        whole = whole._replace(values=np.zeros(places.size))
        if not self.unknowns:
            fixed = self._entries(np.zeros(0))
            whole.values[:] = fixed[places]
            return PriorRoutines(Routine(_repeat, _Constant(fixed.size, fixed)), whole.product())

        def update(values: Doubles, entries: Doubles | None) -> float:
            try:
                found, log_determinant = self._evaluated(values)
            except np.linalg.LinAlgError:
                return math.nan
            whole.values[:] = found[places]
            if entries is not None:
                entries[:] = found
            return log_determinant

        sizes = len(self.unknowns), self.pattern[0].size
        routine = python_routine(update, *sizes, interpreted=self._interpreted())
        return PriorRoutines(routine, whole.changing_product())

    @functools.cached_property
    def _both_triangles(self) -> tuple[SparseRows, Any]:
        """The pattern of the whole of Q, and the place in ``pattern`` of each of its entries."""
        rows, columns = self.pattern
        numbers = 1.0 + np.arange(rows.size), (rows, columns)
        lower = scipy.sparse.csr_array(numbers, (self.size,) * 2)
        whole = SparseRows.of(lower + scipy.sparse.tril(lower, -1).T)
        return whole, whole.values.astype(np.int64) - 1

    @functools.cached_property
    def _root_rows(self) -> tuple[SparseRows, SparseRows]:
        return SparseRows.of(self.fixed_root), SparseRows.of(self.fixed_root.T)

    def _root_with(self, solve: Callable[[Doubles], Doubles]) -> CovarianceRoot:
        """The routines of its ``fixed_root``, given a way to undo that."""
        root, transposed = self._root_rows
        return CovarianceRoot(root.product(), transposed.product(), solve)

    def _evaluated(self, values: Doubles) -> tuple[Doubles, float]:
        return self._entries(values), self.log_determinant(values)

    def _interpreted(self) -> dict[str, str]:
        """The user's functions that an update calls, each with the reason why it is Python."""
        return {}

    def _keys(self, matrix: Any) -> Any:
        return (matrix.row.astype(np.int64) * self.size + matrix.col)[matrix.row >= matrix.col]

    def _on_pattern(self, matrix: Any) -> Doubles:
        """A matrix's entries in the order of ``pattern``, or ``KeyError`` if it has others."""
        given, wanted = scipy.sparse.coo_array(matrix, copy=True), self.pattern
        given.eliminate_zeros()
        keys, known = self._keys(given), wanted[0] * self.size + wanted[1]
        places = np.searchsorted(known, keys).clip(max=known.size - 1)
        if (known[places] != keys).any():
            raise KeyError
        return np.bincount(places, given.data[given.row >= given.col], known.size).astype(float)

    @functools.cached_property
    def _table(self) -> Doubles:
        """The entries of each matrix, in a padded row, so that all routines can share them."""
        return np.array([padded(self._on_pattern(each)) for each in self.matrices()])

    def _entries(self, values: Doubles) -> Doubles:
        return np.einsum("k,ki->i", self.coefficients(values), self._table)[: self.pattern[0].size]

    @functools.cached_property
    def _analysis(self) -> tuple[Pattern, Any]:
        """The pattern as it is factored, and the place in ``pattern`` of each of its entries."""
        rows, columns = self.pattern
        numbered = scipy.sparse.csr_array((1.0 + np.arange(rows.size), (rows, columns)))
        pattern = analysed([numbered])
        return pattern, pattern.values_of(numbered).astype(np.int64) - 1

    def _factored(self, entries: Doubles) -> float:
        pattern, places = self._analysis
        return pattern.factor().factorise(padded(np.append(entries, 0.0)[places]))


class IndependentPrior(GaussianPrior):
    """Independent normal entries with known standard deviations, as coefficients have."""

    def __init__(self, sds: Doubles) -> None:
        self.size, self.sds = sds.size, sds

    def matrices(self) -> list[Any]:
        return [scipy.sparse.diags_array(self.sds**-2.0)]


class ConstantPrior(GaussianPrior):
    """A prior with a known precision. With a sparse ``root`` A, that is the precision of A⁻¹v.

    Attributes
    ----------
    sds : ndarray
        The standard deviation of each entry of the effect.
    """

    def __init__(self, precision: Any, root: Any = None) -> None:
        self._matrix = scipy.sparse.csr_array(precision)
        self.size, self.fixed_root, self.has_root = precision.shape[0], root, root is not None

    def matrices(self) -> list[Any]:
        return [self._matrix]

    @functools.cached_property
    def sds(self) -> Doubles:
        root = np.eye(self.size) if self.fixed_root is None else self.fixed_root.toarray()
        factor = np.linalg.cholesky(self._matrix.toarray())
        return np.linalg.norm(scipy.linalg.solve_triangular(factor, root.T, lower=True), axis=0)

    def routines(self) -> PriorRoutines:
        if (root := self.fixed_root) is None:
            return super().routines()
        factored = functools.cache(lambda: scipy.sparse.linalg.splu(scipy.sparse.csc_array(root)))
        return super().routines()._replace(root=self._root_with(lambda v: factored().solve(v)))


class _Constant(NamedTuple):
    size: int
    entries: Doubles


@Entry
def _repeat(context: int, values: Pointer, entries: Pointer) -> float:
    c = unpack(context, _Constant)
    if present(entries):
        copy(c.entries, entries, c.size)
    return 0.0
