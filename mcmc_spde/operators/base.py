"""The operator Λ = M⁻¹K, and what all its kinds share."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from ..numerics import checks
from ..numerics.banded import bandwidth
from ..numerics.elementwise import Elementwise
from ..numerics.routine import Doubles
from ..numerics.vectors import apply, buffer
from .grid import Grid
from .pencils.base import Pencil
from .pencils.sparse import SparsePencil
from .pencils.spectral import SpectralPencil
from .pencils.tridiagonal import TridiagonalPencil

#: The most nodes for which a dense eigendecomposition is made of a sparse operator.
EIGEN_LIMIT = 4096
#: The most nodes of a 3-D grid for which `laplace` makes sparse factors.
FACTOR_LIMIT_3D = 40**3
#: Below this reciprocal condition number, rounding alone could move a mode's variance by 0.1 %.
SINGULAR = 1e-13


class Operator(ABC):
    """Λ = M⁻¹K, for symmetric positive definite K and M. It defines ν = N(0, (2K)⁻¹).

    Attributes
    ----------
    shape : tuple of int
        The shape of a field.
    size : int
        The number of nodes.
    grid : Grid or None
    stiffness, mass : sparse matrix or ndarray
        K and M, for flattened fields. Changing them does not change the operator.
    """

    shape: tuple[int, ...]
    grid: Grid | None = None
    #: The order of the differential operator. With white noise, it must be above the dimension.
    _order = 2

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def stiffness(self) -> Any:
        """A copy of K."""
        return self._stiffness.copy()

    @property
    def mass(self) -> Any:
        """A copy of M."""
        return self._mass.copy()

    @functools.cached_property
    @abstractmethod
    def _stiffness(self) -> Any: ...

    @functools.cached_property
    def _mass(self) -> Any:
        return scipy.sparse.diags_array(self._weights, format="csr")

    @functools.cached_property
    def _weights(self) -> Doubles:
        """The quadrature weights: the row sums of M."""
        return np.full(self.size, math.prod(self.grid.spacing) if self.grid else 1.0)

    @functools.cached_property
    def _pencil(self) -> Pencil:
        """The fastest way to solve with M and K."""
        stiffness, mass = self._stiffness, self._mass
        if not scipy.sparse.issparse(stiffness):
            return self._eigendecomposition()
        if bandwidth(stiffness) <= 1 and bandwidth(mass) == 0:
            row_sums = stiffness @ np.ones(self.size)
            return TridiagonalPencil(-stiffness.diagonal(1), row_sums, mass.diagonal())
        return SparsePencil(stiffness, mass)

    @functools.cached_property
    def _spectrum(self) -> SpectralPencil:
        """The operator mode by mode, for functions of Λ. Raises TooLargeError past the limit."""
        if isinstance(self._pencil, SpectralPencil):
            return self._pencil
        if self.size > EIGEN_LIMIT:
            raise checks.TooLargeError(
                f"this needs a dense eigendecomposition of the operator, which is limited to "
                f"{EIGEN_LIMIT} nodes, and it has {self.size}; ModifiedEuler needs none"
            )
        return self._eigendecomposition()

    def _eigendecomposition(self) -> SpectralPencil:
        mass = as_dense(self._mass)
        eigenvalues, vectors = scipy.linalg.eigh(as_dense(self._stiffness), mass)
        if eigenvalues[0] <= SINGULAR * eigenvalues[-1]:
            raise np.linalg.LinAlgError(
                "the operator is singular, indefinite or too ill-conditioned for its eigenvectors"
            )
        return SpectralPencil.of_vectors(eigenvalues, vectors, mass)

    @functools.cached_property
    def _slowest_time(self) -> float:
        """About 1/λ₁, in the operator's own units."""
        if isinstance(self._pencil, SpectralPencil):
            return float(1 / self._pencil.eigenvalues.min())
        return largest_inverse_eigenvalue(lambda b: self._pencil.solve(b, 0.0, 1.0), self._mass)

    def _eigenvalues_beside(self, other: "Operator") -> Doubles | None:
        """The eigenvalues in the order of ``other._spectrum``, if both have the same modes."""
        if self._has_grid_modes() and other._has_grid_modes():
            return self._spectrum.eigenvalues if repr(self.grid) == repr(other.grid) else None
        if self.size > EIGEN_LIMIT:
            return None
        pairs = (self._stiffness, other._stiffness), (self._mass, other._mass)
        same = all(abs(first - second).max() == 0 for first, second in pairs)
        return other._spectrum.eigenvalues if same else None

    def _has_grid_modes(self) -> bool:
        """Whether the grid's transform diagonalises Λ."""
        return False

    def _field(self, name: str, values: Any) -> Doubles:
        """A user's number, array or function of the coordinates, as a new flat field."""
        if callable(values):
            if self.grid is None:
                raise TypeError(f"{name} is a function, but there is no grid; give nodal values")
            values = Elementwise(name, values)(*np.meshgrid(*self.grid.axes, indexing="ij"))
        return checks.field(name, values, self.shape).ravel()

    def _draws(self, stream: Doubles) -> Iterator[Doubles]:
        """Flat draws from ν, without end."""
        pencil = self._pencil
        noise, to_nodes = pencil.reference_noise(), pencil.basis and pencil.basis.to_nodes()
        while True:
            out = buffer(self.size)
            noise(out, stream)
            yield apply(to_nodes, out[: self.size]) if to_nodes else out[: self.size]

    def _draw(self, stream: Doubles) -> Doubles:
        """One flat draw from ν."""
        return next(self._draws(stream))

    def _apply_stiffness(self, x: Doubles) -> Doubles:
        """Kx for a flat x."""
        return np.asarray(self._stiffness @ x)

    def _energy(self, x: Doubles) -> float:
        """xᵀKx for a flat x."""
        return float(x @ self._apply_stiffness(x))

    def _pencil_plus(self, extra: Any) -> Pencil | None:
        """A pencil for K + extra that is more accurate than assembling it, if there is one."""
        if isinstance(self._pencil, TridiagonalPencil) and bandwidth(extra) <= 1:
            return self._pencil.plus(extra)
        return None

    def _require_definite(self) -> None:
        """Raise ``LinAlgError`` if K is indefinite, or singular to within rounding."""
        pencil = self._pencil
        if not isinstance(pencil, SpectralPencil):
            require_conditioned(lambda b: pencil.solve(b, 0.0, 1.0), self._stiffness)

    def __getstate__(self) -> dict[str, Any]:
        # Factors and machine code belong to one process, and are made again on demand.
        return {k: v for k, v in vars(self).items() if k not in ("_pencil", "_spectrum")}


def as_dense(matrix: Any) -> Doubles:
    """A sparse or dense matrix as an ndarray."""
    return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)


def largest_inverse_eigenvalue(solve: Callable[[Doubles], Doubles], weight: Any) -> float:
    """Estimate, from below, the largest eigenvalue of A⁻¹·weight by a few power iterations."""
    x = 1.0 + np.random.default_rng(0).standard_normal(weight.shape[0])
    for _ in range(4):
        weighted = weight @ x
        solution = solve(weighted)
        # Sums by NumPy, since BLAS would round differently with another number of threads.
        estimate = np.sum(solution * weighted) / np.sum(x * weighted)
        x = solution / np.abs(solution).max()
    return float(estimate)


def require_conditioned(solve: Callable[[Doubles], Doubles], matrix: Any) -> None:
    """Raise ``LinAlgError`` if a sparse matrix, scaled to a unit diagonal, is nearly singular."""
    diagonal = scipy.sparse.diags_array(matrix.diagonal())
    if not 0 < largest_inverse_eigenvalue(solve, diagonal) < 1 / SINGULAR:
        raise np.linalg.LinAlgError("the matrix is singular")


def require_operator(operator: Any, name: str = "operator") -> Operator:
    """Refuse anything but an operator."""
    if not isinstance(operator, Operator):
        raise TypeError(
            f"{name} must be a Diffusion, Matern or MatrixOperator, such as "
            f"Diffusion(Grid(1023)), not {type(operator).__name__}"
        )
    return operator
