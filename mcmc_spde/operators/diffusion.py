"""Λ = −div(a∇) + shift on a grid or a mesh."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .. import inputs
from ..inputs import Doubles, Unknown
from .base import LinearPart, Operator
from .coefficient import is_matrix, matrices_at, numbers_of, unit_diagonal
from .differences import coupled_root, difference, laplacian_eigenvalues, midpoints
from .domain import require_grid_or_mesh
from .grid import Grid
from .matrices import Matrices
from .meshes.elements import Elements, OnMesh
from .meshes.mesh import Mesh
from .pencils.base import Pencil
from .pencils.iterative import IterativePencil
from .pencils.sparse import SparsePencil
from .pencils.spectral import SpectralPencil
from .pencils.tridiagonal import TridiagonalPencil
from .priors.whittle import Laplacian, WhittlePrior

#: On a 3-D grid of more nodes, iterations take the place of sparse factors.
ITERATE_ABOVE = 24**3


class Diffusion(Operator):
    """Λ = −div(a∇) + shift, by second-order finite differences, or on a mesh by linear elements.

    In two or three dimensions this ν has no limit as a function when h → 0: its variance at a
    point grows without bound. Use `Matern` for a prior there.

    Parameters
    ----------
    grid : Grid or Mesh
        A grid has a boundary condition for each side. Nothing flows through a Neumann side, or
        through a mesh's boundary: there n·a∇x = 0.
    a : float, matrix, callable or Unknown
        A positive number; a symmetric positive definite matrix, with a row for each coordinate; or
        ``a(*coordinates)``, which returns either. That is evaluated halfway between a grid's nodes,
        and for a matrix at the nodes too, or at the centres of a mesh's cells.
    shift : float or Unknown
        On a grid with no Dirichlet side and on a mesh, Λ is singular without one: an equation may
        have such an operator, but a prior needs a positive shift. There, or if it or ``a`` is
        unknown, it cannot be negative.
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        grid: Grid | Mesh,
        a: ArrayLike | Callable[..., Any] | Unknown = 1.0,
        shift: float | Unknown = 0.0,
    ) -> None:
        grid = require_grid_or_mesh(grid)
        if isinstance(shift, Unknown):
            inputs.positive_or_unknown("shift", shift)
        elif (shift := inputs.number("shift", shift)) <= 0:
            self._singular = _why_singular(grid, shift)
            if shift < 0 and self._singular:
                raise ValueError(self._singular)
        if not (isinstance(a, Unknown) or isinstance(shift, Unknown)):
            super().__init__(matrices := _matrices(grid, a, shift))
            self._linear_part = LinearPart(matrices) if self._singular else None
            return
        if not isinstance(shift, Unknown) and shift < 0:
            raise ValueError(
                f"with an unknown a, shift={shift:g} can make Λ indefinite; give 0 or more"
            )
        # A known a is part of G, and an unknown one is a factor of it.
        factor = inputs.positive_or_unknown("a", a) if isinstance(a, Unknown) else 1.0
        unit = _matrices(grid, 1.0 if a is factor else a, 0.0)
        self._linear_part = LinearPart(unit, factor, shift)
        shown = "<variable>" if callable(a) else "<matrix>" if np.ndim(a) else a  # type: ignore[arg-type]
        self._text = f"Diffusion({grid}, a={shown}, shift={shift})"
        super().__init__(unit if self._singular else _prior(self._text, unit, factor, shift))

    def __repr__(self) -> str:
        return vars(self).get("_text") or super().__repr__()


def _why_singular(grid: Grid | Mesh, shift: float) -> str:
    """For a shift that is not positive; empty if the boundary holds the field."""
    if isinstance(grid, Grid) and any("dirichlet" in ends for ends in grid.sides):
        return ""
    where = "a mesh"
    if isinstance(grid, Grid):
        where = (
            f"a {grid.boundary} boundary" if isinstance(grid.boundary, str) else "no dirichlet side"
        )
    return (
        f"with {where} and shift={shift:g}, Λ is singular or indefinite, since constant fields "
        "cost nothing; give a positive shift. Only the operator of an SPDE may have shift=0"
    )


def _matrices(grid: Grid | Mesh, a: Any, shift: float) -> "Differences | OnMesh":
    matrices: Differences | OnMesh
    if isinstance(grid, Grid):
        matrices = Differences(grid, a, shift)
    else:
        centres = grid.points[grid.cells].mean(axis=1)
        places, matrix = list(centres.T.copy()), is_matrix(a, centres[0])
        values = matrices_at(a, places) if matrix else numbers_of(a, lambda: places)
        is_number = not (matrix or callable(a))
        elements = Elements(grid, None if is_number else values)
        matrices = OnMesh(elements, float(values[0]) if is_number else 1.0, shift)
    if not shift and _why_singular(grid, shift):
        matrices.singular = True
    return matrices


def _prior(text: str, unit: "Differences | OnMesh", factor: Any, shift: Any) -> WhittlePrior:
    make: Callable[[float, float], Matrices]
    if isinstance(unit, OnMesh):
        factor = factor if isinstance(factor, Unknown) else unit._factor
        make, laplacian = functools.partial(OnMesh, unit._elements), unit._elements.laplacian()
    else:
        make, laplacian = unit.rescaled, unit.laplacian()
    return WhittlePrior(
        text,
        functools.partial(_of_scale_and_shift, make),
        (factor, shift),
        laplacian,
        power=1,
        scale=(2.0, (1, 0)),
        shift=(1.0, (-1, 1)),
    )


def _of_scale_and_shift(
    make: Callable[[float, float], Matrices], scale: float, shift: float
) -> Matrices:
    """The operator with K = ½·scale·(G + shift·C)."""
    return make(scale / 2, scale / 2 * shift)


class Differences(Matrices):
    """The operator on a grid, by finite differences."""

    grid: Grid
    #: If a is a matrix that is not diagonal: at the nodes, that matrix scaled to a unit diagonal.
    _couplings: Doubles | None = None

    def __init__(self, grid: Grid, a: Any, shift: float) -> None:
        self.grid, self.shape, self._shift = grid, grid.shape, shift
        edges = [functools.partial(midpoints, grid, axis) for axis in range(len(grid.shape))]
        if is_matrix(a, [axis[0] for axis in grid.axes]):
            #: Along each axis, a on the edges; of a matrix, that axis's entry of the diagonal.
            self._a = [matrices_at(a, where())[:, k, k] for k, where in enumerate(edges)]
            couplings = unit_diagonal(matrices_at(a, np.meshgrid(*grid.axes, indexing="ij")))
            self._couplings = couplings if np.tril(couplings, -1).any() else None
        else:
            self._a = [numbers_of(a, where) for where in edges]
        if self._shift < 0:
            self._require_small_shift()

    def __repr__(self) -> str:
        least, most = self._range()
        a = "<variable>" if least != most else "<matrix>"
        a = str(least[0]) if self.has_grid_modes() and len(set(least)) == 1 else a
        return f"Diffusion({self.grid}, a={a}, shift={self._shift})"

    def has_grid_modes(self) -> bool:
        least, most = self._range()
        return least == most and self._couplings is None

    def _range(self) -> tuple[list[float], list[float]]:
        """The least and the greatest a along each axis. One with no edges borrows another's."""
        some = next((along for along in self._a if along.size), np.ones(1))
        values = [along if along.size else some for along in self._a]
        return [float(each.min()) for each in values], [float(each.max()) for each in values]

    def rescaled(self, factor: float, shift: float) -> "Differences":
        """The operator with a multiple of a, and with another shift, which is not negative."""
        if shift <= 0 and (reason := _why_singular(self.grid, shift)):
            raise ValueError(reason)
        other = Differences(self.grid, 1.0, shift)
        other._a = [factor * along for along in self._a]
        other._couplings = self._couplings
        return other

    def laplacian(self) -> Laplacian:
        """The stiffness of −div(a∇) without the shift, for a `WhittlePrior`."""
        return Laplacian(self._unshifted, self._level_rates if self.has_grid_modes() else None)

    def _level_rates(self) -> Doubles:
        return laplacian_eigenvalues(self.grid, self._range()[0])

    def _unshifted(self) -> Any:
        root = self._root()
        return scipy.sparse.csr_array(root @ root.T)

    def _require_small_shift(self) -> None:
        if self._couplings is None and self._level(self._range()[0]).eigenvalues.min() > 0:
            return
        try:
            if self.has_grid_modes():
                raise np.linalg.LinAlgError
            self.require_definite()
        except np.linalg.LinAlgError:
            raise ValueError(
                f"shift={self._shift} makes Λ singular or indefinite; give a larger shift"
            ) from None

    def _level(self, a: Sequence[float]) -> SpectralPencil:
        return SpectralPencil.on_grid(self.grid, laplacian_eigenvalues(self.grid, a) + self._shift)

    def _root(self) -> Any:
        """R with R Rᵀ = K, but for the shift."""
        cell = math.prod(self.grid.spacing)
        parts = [
            difference(self.grid, axis).T * np.sqrt(cell * a.ravel())
            for axis, a in enumerate(self._a)
        ]
        if self._couplings is None:
            return scipy.sparse.hstack(parts, format="csr")
        gradients = [scipy.sparse.csr_array(part.T) for part in parts]
        return coupled_root(self.grid, gradients, self._couplings)

    @functools.cached_property
    def stiffness(self) -> Any:
        return scipy.sparse.csr_array(self._unshifted() + self._shift * self.mass)

    @functools.cached_property
    def pencil(self) -> Pencil:
        if len(self.shape) == 1 and self.grid.boundary != "periodic":
            return self._tridiagonal()
        if self.has_grid_modes():
            return self.spectrum
        root = self._root() if self._shift >= 0 else None
        if self._shift > 0:
            root = scipy.sparse.hstack([root, (self._shift * self.mass).sqrt()], format="csr")
        if len(self.shape) == 3 and self.size > ITERATE_ABOVE and root is not None:
            level = self._level(np.sqrt(np.prod(self._range(), axis=0)))
            return IterativePencil(self.stiffness, self.mass, root, level)
        return SparsePencil(self.stiffness, self.mass, root)

    def _tridiagonal(self) -> TridiagonalPencil:
        low, high = (end == "dirichlet" for end in self.grid.sides[0])
        edges = np.broadcast_to(self._a[0] / self.grid.spacing[0], self.size - 1 + low + high)
        row_sums = self._shift * self.weights
        if low:
            row_sums[0] += edges[0]
        if high:
            row_sums[-1] += edges[-1]
        return TridiagonalPencil(edges[int(low) : edges.size - high], row_sums, self.weights)

    @functools.cached_property
    def spectrum(self) -> SpectralPencil:
        return self._level(self._range()[0]) if self.has_grid_modes() else super().spectrum
