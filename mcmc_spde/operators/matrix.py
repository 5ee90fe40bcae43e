"""Operators given by their matrices."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ..numerics import checks
from ..numerics.cholesky import SparseFactor
from ..numerics.routine import Doubles
from ..numerics.vectors import apply
from .base import EIGEN_LIMIT, SINGULAR, Operator, as_dense, require_conditioned
from .pencils.base import Pencil
from .pencils.covariance import CovariancePencil
from .pencils.spectral import SpectralPencil


class MatrixOperator(Operator):
    """Λ = M⁻¹K from a stiffness and a mass matrix, so that ν = N(0, (2K)⁻¹).

    Parameters
    ----------
    stiffness : sparse matrix or array_like, shape (n, n)
        K, symmetric and positive definite. For a Dirichlet boundary keep the interior nodes
        only; for a Neumann one add a multiple of the mass matrix.
    mass : sparse matrix or array_like, shape (n, n) or (n,), optional
        M, consistent or lumped; a vector is its diagonal. The default is I.
    """

    def __init__(self, stiffness: Any, mass: Any = None) -> None:
        self._set_matrices("stiffness", stiffness, 1.0, mass)

    @classmethod
    def from_precision(cls, Q: Any) -> "MatrixOperator":
        """The operator whose ν is N(0, Q⁻¹): K = Q/2 and M = I.

        Parameters
        ----------
        Q : sparse matrix or array_like, shape (n, n)

        Returns
        -------
        MatrixOperator
        """
        operator = cls.__new__(cls)
        operator._set_matrices("the precision Q", Q, 0.5, None)
        return operator

    @classmethod
    def from_covariance(cls, C: Any) -> "MatrixOperator":
        """The operator whose ν is N(0, C): K = (2C)⁻¹ and M = I.

        Parameters
        ----------
        C : sparse matrix or array_like, shape (n, n)
            A sparse one stays sparse: K is not formed.

        Returns
        -------
        MatrixOperator
        """
        return _CovarianceOperator(symmetric("the covariance C", C, keep_dense=True))

    def __repr__(self) -> str:
        return f"MatrixOperator(<{self.size} nodes>)"

    def _set_matrices(self, name: str, given: Any, factor: float, mass: Any) -> None:
        stiffness = factor * symmetric(name, given)
        self.shape = (stiffness.shape[0],)
        self._given_stiffness = stiffness
        if mass is not None:
            self._mass = _mass_matrix(mass, self.size)
            self._weights = self._mass @ np.ones(self.size)
        remedy = "fix the boundary nodes, or add a multiple of the mass matrix or of I"
        with _definite(name, remedy):
            if getattr(given, "dtype", None) == np.float32 and _ignores_constants(stiffness):
                raise np.linalg.LinAlgError
            try:
                self._require_definite()
            except np.linalg.LinAlgError:
                if scipy.sparse.issparse(stiffness):
                    raise
                # Nodes in very different units defeat an eigensolver, but not a factor.
                self._stiffness = scipy.sparse.csr_array(stiffness)
                self._require_definite()

    @functools.cached_property
    def _stiffness(self) -> Any:
        return self._given_stiffness


class _CovarianceOperator(MatrixOperator):
    def __init__(self, covariance: Any) -> None:
        self.shape = (covariance.shape[0],)
        self._covariance = covariance
        with _definite("the covariance C", "add a small multiple of I"):
            if isinstance(self._pencil, CovariancePencil):
                require_conditioned(self._apply_stiffness, 2 * covariance)

    @functools.cached_property
    def _pencil(self) -> Pencil:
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
    def _stiffness(self) -> Any:
        if scipy.sparse.issparse(self._covariance) and self.size > EIGEN_LIMIT:
            raise checks.TooLargeError(
                f"the inverse of a sparse covariance is dense, and is formed only up to "
                f"{EIGEN_LIMIT} nodes; give the prior by from_precision, or sample with Langevin"
            )
        inverse = np.linalg.inv(2 * as_dense(self._covariance))
        return (inverse + inverse.T) / 2

    def _apply_stiffness(self, x: Doubles) -> Doubles:
        if isinstance(self._pencil, CovariancePencil):
            return apply(self._pencil.stiffness_product(), x)
        return self._spectrum.apply_function(self._spectrum.eigenvalues, x)


def symmetric(name: str, values: Any, keep_dense: bool = False) -> Any:
    """A square matrix, cleared of asymmetry from rounding; CSR unless it is really dense."""
    matrix = checks.matrix(name, values)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, but its shape is {matrix.shape}")
    skew = scipy.sparse.coo_array(matrix - matrix.T)
    scales = np.sqrt(np.abs(matrix.diagonal()))
    # Wide enough for float32, and for an inverse computed in float64.
    excess = np.abs(skew.data) - 1e-6 * scales[skew.row] * scales[skew.col]
    if excess.max(initial=0.0) > 0:
        i, j = skew.row[excess.argmax()], skew.col[excess.argmax()]
        raise ValueError(
            f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]:g} and ({j}, {i}) is "
            f"{matrix[j, i]:g}. Impose boundary conditions by dropping both rows and columns"
        )
    matrix = (matrix + matrix.T) / 2
    if scipy.sparse.issparse(matrix):
        return scipy.sparse.csr_array(matrix)
    mostly_zero = np.count_nonzero(matrix) <= max(0.1 * matrix.size, 3 * len(matrix))
    return scipy.sparse.csr_array(matrix) if mostly_zero and not keep_dense else matrix


def _ignores_constants(matrix: Any) -> bool:
    """Whether every row sums to zero, but for rounding to single precision."""
    return bool(np.all(np.abs(matrix.sum(axis=1)) <= 2e-7 * abs(matrix).sum(axis=1)))


def _mass_matrix(mass: Any, size: int) -> Any:
    if not scipy.sparse.issparse(mass) and np.shape(mass) in ((size,), (size, 1)):
        mass = scipy.sparse.diags_array(checks.doubles("mass", mass).ravel())
    matrix = scipy.sparse.csr_array(symmetric("mass", mass))
    if matrix.shape != (size, size):
        raise ValueError(f"mass has shape {matrix.shape}, but stiffness has shape {(size, size)}")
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
