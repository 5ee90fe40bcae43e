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
from ...native import Entry, Pointer, Routine, copy, padded, python_routine, unpack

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
        prior's ``pattern``. It gives log det Q up to a constant, or NaN if Q is not definite.
    product : Routine
        ``(v, out)`` writes Qv.
    root : CovarianceRoot or None
        With one, the effect is Av, and Q is the precision of v.
    """

    update: Routine
    product: Routine
    root: CovarianceRoot | None = None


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
        rows, columns = self.pattern
        lower = scipy.sparse.csr_array((1.0 + np.arange(rows.size), (rows, columns)))
        whole = SparseRows.of(lower + scipy.sparse.tril(lower, -1).T)
        places = whole.values.astype(np.int64) - 1
        if not self.unknowns:
            fixed = self._entries(np.zeros(0))
            whole.values[:] = fixed[places]
            return PriorRoutines(Routine(_repeat, _Constant(fixed.size, fixed)), whole.product())

        def update(values: Doubles, entries: Doubles) -> float:
            try:
                entries[:], log_determinant = self._evaluated(values)
            except np.linalg.LinAlgError:
                return math.nan
            whole.values[:] = entries[places]
            return log_determinant

        sizes = len(self.unknowns), rows.size
        routine = python_routine(update, *sizes, interpreted=self._interpreted())
        return PriorRoutines(routine, whole.changing_product())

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
        return np.array([self._on_pattern(each) for each in self.matrices()])

    def _entries(self, values: Doubles) -> Doubles:
        return np.einsum("k,ki->i", self.coefficients(values), self._table)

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


class _Constant(NamedTuple):
    size: int
    entries: Doubles


@Entry
def _repeat(context: int, values: Pointer, entries: Pointer) -> float:
    c = unpack(context, _Constant)
    copy(c.entries, entries, c.size)
    return 0.0
