"""Operators given by their matrices."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles, Unknown
from ..linalg import SINGULAR, SparseFactor, as_dense, require_conditioned
from ..native import apply
from .base import Operator
from .matrices import EIGEN_LIMIT, Matrices
from .pencils.base import Pencil
from .pencils.covariance import CovariancePencil
from .pencils.spectral import SpectralPencil
from .priors.function import CovarianceFunction, FunctionPrior, PrecisionFunction


class MatrixOperator(Operator):
    """Λ = M⁻¹K from a stiffness and a mass matrix, so that ν = N(0, (2K)⁻¹).

    Parameters
    ----------
    stiffness : sparse matrix or array_like, shape (n, n)
        K, symmetric and positive definite. For a Dirichlet boundary keep the interior nodes
        only; for a Neumann one add a multiple of the mass matrix.
    mass : sparse matrix or array_like, shape (n, n) or (n,), optional
        M, consistent or lumped; a vector is its diagonal. The default is I.

    Notes
    -----
    If the matrix is a DataFrame or a DataArray, its rows' labels name the nodes, here and in
    `from_precision` and `from_covariance`. Other labelled arguments are matched with them.
    """

    @inputs.remembers_warnings
    def __init__(self, stiffness: Any, mass: Any = None) -> None:
        super().__init__(_Given("stiffness", stiffness, 1.0, mass))

    @classmethod
    def from_precision(cls, Q: Any, unknowns: Sequence[Unknown] = ()) -> "MatrixOperator":
        """The operator whose ν is N(0, Q⁻¹): K = Q/2 and M = I.

        Parameters
        ----------
        Q : sparse matrix or array_like, shape (n, n), or callable
        unknowns : sequence of Unknown, optional
            With these, ``Q`` is a function that takes their values, in this order, and returns
            the matrix.

        Returns
        -------
        MatrixOperator
        """
        return cls._of(PrecisionFunction, Q, unknowns, _from_precision)

    @classmethod
    def from_covariance(cls, C: Any, unknowns: Sequence[Unknown] = ()) -> "MatrixOperator":
        """The operator whose ν is N(0, C): K = (2C)⁻¹ and M = I.

        Parameters
        ----------
        C : sparse matrix or array_like, shape (n, n), or callable
            A sparse one stays sparse: K is not formed.
        unknowns : sequence of Unknown, optional
            With these, ``C`` is a function that takes their values, in this order, and returns
            the matrix. It may then be nearly singular.

        Returns
        -------
        MatrixOperator
        """
        return cls._of(CovarianceFunction, C, unknowns, _FromCovariance)

    @classmethod
    def _of(
        cls, kind: type[FunctionPrior], given: Any, unknowns: Any, make: Callable[[Any], Matrices]
    ) -> "MatrixOperator":
        unknowns = inputs.listed_unknowns(unknowns)
        if callable(given) != bool(unknowns):
            raise TypeError(
                f"from_{kind.kind} takes either a matrix alone, or a function that returns one "
                "together with unknowns=[Unknown(name, prior), ...], whose values it takes"
            )
        operator = cls.__new__(cls)
        prior = kind(given, unknowns, make) if unknowns else make(given)
        Operator.__init__(operator, prior)
        return operator


def _from_precision(given: Any) -> Matrices:
    return _Given("the precision Q", given, 0.5, None)


class _Given(Matrices):
    def __repr__(self) -> str:
        return f"MatrixOperator(<{self.size} nodes>)"

    def __init__(self, name: str, given: Any, factor: float, mass: Any) -> None:
        stiffness = factor * inputs.symmetric(name, given)
        self._number_nodes(name, given, stiffness.shape[0])
        self._given_stiffness = stiffness
        if mass is not None:
            self.mass = _mass_matrix(mass, self.domain.nodes)
            self.weights = self.mass @ np.ones(self.size)
        remedy = "fix the boundary nodes, or add a multiple of the mass matrix or of I"
        with _definite(name, remedy):
            if inputs.rounding_of(given) > 1e-8 and _ignores_constants(stiffness):
                raise np.linalg.LinAlgError
            try:
                self.require_definite()
            except np.linalg.LinAlgError:
                if scipy.sparse.issparse(stiffness):
                    raise
                # Nodes in very different units defeat an eigensolver, but not a factor.
                self.stiffness = scipy.sparse.csr_array(stiffness)
                self.require_definite()

    def _number_nodes(self, name: str, given: Any, size: int) -> None:
        """The nodes are the matrix's rows, with their labels."""
        self.shape = (size,)
        if axes := inputs.axes_of(given):
            self.domain.nodes.labelled_by(name, axes[0])

    @functools.cached_property
    def stiffness(self) -> Any:
        return self._given_stiffness


class _FromCovariance(_Given):
    def __init__(self, given: Any) -> None:
        covariance = inputs.symmetric("the covariance C", given, keep_dense=True)
        self._number_nodes("the covariance C", given, covariance.shape[0])
        self._covariance = covariance
        with _definite("the covariance C", "add a small multiple of I"):
            if isinstance(self.pencil, CovariancePencil):
                require_conditioned(self.apply_stiffness, 2 * covariance)

    @functools.cached_property
    def pencil(self) -> Pencil:
        if not scipy.sparse.issparse(self._covariance):
            with contextlib.suppress(np.linalg.LinAlgError):  # a factor copes with mixed units
                return self._eigendecomposition()
        return CovariancePencil(scipy.sparse.csr_array(self._covariance))

    def _eigendecomposition(self) -> SpectralPencil:
        variances, vectors = scipy.linalg.eigh(as_dense(self._covariance))
        if variances[0] <= SINGULAR * variances[-1]:
            raise np.linalg.LinAlgError("the covariance is singular or indefinite")
        return SpectralPencil.of_vectors(0.5 / variances, vectors, np.eye(self.size))

    @functools.cached_property
    def stiffness(self) -> Any:
        if scipy.sparse.issparse(self._covariance) and self.size > EIGEN_LIMIT:
            raise inputs.TooLargeError(
                f"the inverse of a sparse covariance is dense, and is formed only up to "
                f"{EIGEN_LIMIT} nodes; give the prior by from_precision, or sample with Langevin"
            )
        inverse = np.linalg.inv(2 * as_dense(self._covariance))
        return (inverse + inverse.T) / 2

    def apply_stiffness(self, x: Doubles) -> Doubles:
        if isinstance(self.pencil, CovariancePencil):
            return apply(self.pencil.stiffness_product(), x)
        return self.spectrum.apply_function(self.spectrum.eigenvalues, x)


def _ignores_constants(matrix: Any) -> bool:
    """Whether every row sums to zero, but for rounding to single precision."""
    return bool(np.all(np.abs(matrix.sum(axis=1)) <= 2e-7 * abs(matrix).sum(axis=1)))


def _mass_matrix(mass: Any, nodes: inputs.Frame) -> Any:
    given = inputs.dense_or_sparse("mass", mass)
    if (matrix := nodes.matrix(given)) is None:
        raise ValueError(
            f"mass has shape {given.array.shape}, but stiffness has shape {(nodes.size,) * 2}"
        )
    matrix = scipy.sparse.csr_array(matrix)
    remedy = "lumping can give non-positive weights, so use the consistent mass matrix"
    with _definite("mass", remedy):
        solver = SparseFactor.of(matrix).solver()
        require_conditioned(lambda b: apply(solver, b), matrix)
    return matrix


@contextlib.contextmanager
def _definite(name: str, remedy: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is not positive definite: it is indefinite, or singular to within rounding; "
            f"{remedy}"
        ) from None
