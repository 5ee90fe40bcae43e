"""Priors whose covariance or precision is a user's function of unknowns."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles, Unknown
from ...linalg import SparseRows, as_dense
from ...native import python_routine
from ..matrices import Matrices
from .base import PYTHON_WORK, CovarianceRoot, PriorRoutines
from .field import FieldPrior, medians

#: The most nodes of a covariance function, whose matrices are dense.
_DENSE_LIMIT = 4096
#: Shares of its diagonal that may be added to a covariance that is singular to within rounding.
_JITTERS = (0.0, 1e-14, 1e-12, 1e-10)


class FunctionPrior(FieldPrior):
    """A prior whose matrix is what a user's function returns for the values of some unknowns.

    Parameters
    ----------
    function : callable
    arguments : list of Unknown
        What it takes, in order; one may come twice.
    make : callable
        Gives the `Matrices` of one such matrix.

    Attributes
    ----------
    kind : str
        What the matrix is: "covariance" or "precision".
    sparse : bool
        Whether `matrix` gives CSR, as it does if the function is sparse at the priors' medians.
    """

    kind: str

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: list[Unknown],
        make: Callable[[Any], Matrices],
    ) -> None:
        kind, self._function, self._make = self.kind, function, make
        self._name = f"the {kind} function"
        self.unknowns = unknowns = inputs.distinct_unknowns(arguments)
        self._places = [unknowns.index(each) for each in arguments]
        middle = medians(unknowns)
        first = self._call(middle)
        self.sparse = scipy.sparse.issparse(first)
        name = f"what {self._name} returns at the priors' medians ({self._named(middle)})"
        diagonal = np.abs(inputs.symmetric(name, first).diagonal())
        level = float(diagonal.mean()) or 1.0
        typical = _Independent(diagonal.size, level if kind == "precision" else 1 / level)
        if axes := inputs.axes_of(first):
            typical.domain.nodes.labelled_by(f"the {kind}", axes[0])
        super().__init__(typical, unknowns)

    def __repr__(self) -> str:
        return f"MatrixOperator.from_{self.kind}(<{self.size} nodes>, unknowns={self.unknowns})"

    def _interpreted(self) -> dict[str, str]:
        return {self._name: "it returns a matrix"}

    def _named(self, values: Doubles) -> str:
        return ", ".join(f"{u.name} = {v:g}" for u, v in zip(self.unknowns, values, strict=True))

    def _call(self, values: Doubles) -> Any:
        with np.errstate(all="ignore"):
            result = self._function(*np.asarray(values, float)[self._places])
        if result is None:
            raise TypeError(f"{self._name} must return a matrix, but it returned None")
        return result

    def at(self, values: Doubles) -> Matrices:
        """As `FieldPrior.at`, so a nearly singular matrix raises ``ValueError``."""
        return self._make(self.matrix(values))

    def matrix(self, values: Doubles) -> Any:
        """The user's matrix, new and exactly symmetric. Nothing says that it is definite.

        It raises ``LinAlgError`` if an entry is not finite. Explicit zeros are kept.
        """
        try:
            result = self._call(values)
        except (OverflowError, ZeroDivisionError) as error:  # where NumPy would give inf
            raise self._not_finite(values) from error
        given = (
            result if scipy.sparse.issparse(result) else inputs.returned_array(self._name, result)
        )
        if given.shape != (self.size, self.size):
            raise ValueError(
                f"{self._name} must always return shape {(self.size, self.size)}, but at "
                f"{self._named(values)} it returned shape {given.shape}"
            )
        if axes := inputs.axes_of(result):
            rows = self.domain.nodes.arranged(inputs.Labelled(self._name, given, axes), 0)
            given = self.domain.nodes.arranged(inputs.Labelled(self._name, rows, axes), 1)
        if self.sparse:
            matrix, mirrored = _with_transpose(given)
            entries = matrix.data
        else:
            matrix = entries = np.array(as_dense(given), float)
            mirrored = entries.T
        if not np.isfinite(entries).all():
            raise self._not_finite(values)
        if (entries != mirrored).any():
            self._require_symmetric(matrix, np.abs(entries - mirrored), values)
            entries[...] = 0.5 * entries + 0.5 * mirrored
        return matrix

    def _require_symmetric(self, matrix: Any, skew: Doubles, values: Doubles) -> None:
        if skew.max() > 1e-10 * np.abs(matrix.diagonal()).min():  # else the full check is spared
            inputs.symmetric(f"what {self._name} returns at {self._named(values)}", matrix)

    def _not_finite(self, values: Doubles) -> np.linalg.LinAlgError:
        return np.linalg.LinAlgError(f"the {self.kind} is not finite at {self._named(values)}")


class PrecisionFunction(FunctionPrior):
    """Each entry of the matrix is a coefficient of its own."""

    kind = "precision"

    def matrices(self) -> list[Any]:
        """The function's matrices at a few quantiles of the priors, which show its pattern."""
        seen = [scipy.sparse.eye_array(self.size)]
        for share in (0.5, 0.02, 0.3, 0.8, 0.98):
            with contextlib.suppress(np.linalg.LinAlgError):
                matrix = self.matrix(
                    np.array([inputs.law_of(each).ppf(share) for each in self.unknowns])
                )
                seen.append(matrix if self.sparse else np.ones(matrix.shape))
        return seen

    def _evaluated(self, values: Doubles) -> tuple[Doubles, float]:
        entries = self._entries(values)  # once, since the user's function may be slow
        return entries, self._factored(entries)

    def _entries(self, values: Doubles) -> Doubles:
        matrix = self.matrix(values)
        try:
            return self._on_pattern(matrix)
        except KeyError:
            raise ValueError(
                "the precision function returned entries in new places; give it the same pattern "
                "for all values, with explicit zeros, or return a dense array"
            ) from None


class CovarianceFunction(FunctionPrior):
    """With C = AAᵀ, the field is Av for a standard normal v, so that C is never inverted."""

    kind = "covariance"
    has_root = True

    def matrices(self) -> list[Any]:
        if self.size > _DENSE_LIMIT:
            raise inputs.TooLargeError(
                f"a covariance function is limited to {_DENSE_LIMIT} nodes, and this has "
                f"{self.size}; use Matern, or from_precision with a sparse matrix"
            )
        return [scipy.sparse.eye_array(self.size)]

    @functools.cached_property
    def work(self) -> tuple[float, float]:
        return PYTHON_WORK + 30.0 * self.size**2 + 0.1 * self.size**3, 1.2 * self.size**2

    def routines(self) -> PriorRoutines:
        size = self.size
        rows, columns = (SparseRows.of(np.ones((size, size))) for _ in range(2))
        root = rows.values.reshape(size, size)

        def update(values: Doubles, entries: Doubles | None) -> float:
            try:
                root[:] = _cholesky(as_dense(self.matrix(values)))
            except np.linalg.LinAlgError:
                return math.nan
            columns.values[:] = root.T.ravel()
            if entries is not None:
                entries[:] = 1.0
            return 0.0

        def solve(field: Doubles) -> Doubles:
            scales = np.linalg.norm(root, axis=1).clip(1e-300)
            return np.linalg.lstsq(root / scales[:, None], field / scales, rcond=1e-5)[0]

        return PriorRoutines(
            python_routine(update, len(self.unknowns), size, interpreted=self._interpreted()),
            SparseRows.of(scipy.sparse.eye_array(size)).product(),
            CovarianceRoot(rows.changing_product(), columns.changing_product(), solve, root),
        )


def _cholesky(covariance: Doubles) -> Doubles:
    diagonal = np.diag(covariance.diagonal())
    for jitter in _JITTERS:
        root, failed = scipy.linalg.lapack.dpotrf(covariance + jitter * diagonal, lower=True)
        if not failed:
            return np.asarray(root)
    raise np.linalg.LinAlgError("the covariance is indefinite")


class _Independent(Matrices):
    def __init__(self, size: int, precision: float) -> None:
        self.shape, self._precision = (size,), precision

    @functools.cached_property
    def stiffness(self) -> Any:
        return self._precision / 2 * self.mass


def _with_transpose(given: Any) -> tuple[Any, Doubles]:
    """A CSR copy with a symmetric pattern, and the entries of its transpose."""
    matrix = scipy.sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    other = matrix.tocsc()
    if np.array_equal(matrix.indptr, other.indptr) and np.array_equal(
        matrix.indices, other.indices
    ):
        return matrix, other.data
    own = matrix.tocoo()
    places = np.r_[own.row, own.col], np.r_[own.col, own.row]
    matrix = scipy.sparse.csr_array((np.r_[own.data, np.zeros(own.nnz)], places), matrix.shape)
    return matrix, matrix.tocsc().data
