"""Working mode by mode, where K and M are both diagonal."""

import math
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...linalg import AxisMatrices, GridTransform, diagonal_product
from ...native import (
    LANES,
    Entry,
    LinearMap,
    Pointer,
    Routine,
    apply,
    at,
    fill_normal,
    load,
    padded,
    present,
    room,
    store,
    unpack,
)
from ..grid import Grid
from .base import CoordinateBasis, Pencil

_BLOCK = 512


class SpectralPencil(Pencil):
    """In this basis M is ``mass``·I and K is ``mass``·diag(``eigenvalues``)."""

    basis: CoordinateBasis

    def __init__(
        self, eigenvalues: Doubles, basis: CoordinateBasis, mass: float, log_det_mass: float
    ) -> None:
        self.size = eigenvalues.size
        self.eigenvalues = eigenvalues
        self.basis = basis
        self.mass = mass
        self._log_det_mass = log_det_mass

    @classmethod
    def on_grid(cls, grid: Grid, eigenvalues: Doubles) -> "SpectralPencil":
        """For an operator that the grid's transform diagonalises."""
        cell = math.prod(grid.spacing)
        basis = GridTransform(grid.shape, grid.sides)
        return cls(eigenvalues, basis, cell, eigenvalues.size * math.log(cell))

    @classmethod
    def of_vectors(cls, eigenvalues: Doubles, vectors: Doubles, mass: Doubles) -> "SpectralPencil":
        """For eigenvectors, as columns, that are orthonormal in the dense matrix ``mass``."""
        return cls(eigenvalues, _Eigenvectors(vectors, mass), 1.0, np.linalg.slogdet(mass)[1])

    def mode_step(self, decay: Doubles, forcing: Doubles, variance: Doubles) -> Routine:
        """The routine ``(x, g, out, stream)`` for decay(Λ)x + forcing(Λ)M⁻¹g + variance(Λ)^½ Γ."""
        factors = decay, forcing / self.mass, np.sqrt(variance / self.mass)
        return Routine(_step, _Modes(room(self.size), *map(padded, factors)))

    def apply_function(self, values: Doubles, x: Doubles) -> Doubles:
        """f(Λ)x in nodal values, given f at the eigenvalues."""
        return apply(self.basis.to_nodes(), values * apply(self.basis.from_nodes(), x))

    def solver(self, mass: float, stiffness: float) -> Routine:
        return diagonal_product(1 / (self.mass * (mass + stiffness * self.eigenvalues)), self.size)

    def inverse_diagonal(self) -> Doubles:
        return 1 / (self.mass * self.eigenvalues)

    def mass_product(self) -> Routine:
        return diagonal_product(np.array([self.mass]), self.size)

    def implicit_step(self, tau: float, mass: float, stiffness: float) -> Routine:
        resolvent = 1 / (1 + tau * self.eigenvalues)
        variance = (mass + stiffness * self.eigenvalues) * resolvent**2
        return self.mode_step(resolvent, tau * resolvent, variance)

    def reference_noise(self, scale: float = 1.0) -> Routine:
        spread = padded(scale / np.sqrt(2 * self.mass * self.eigenvalues))
        return Routine(_noise, _Modes(room(self.size), None, None, spread))

    def covariance_factor(self) -> LinearMap:
        spread = diagonal_product(1 / np.sqrt(2 * self.mass * self.eigenvalues), self.size)
        return LinearMap(spread, spread, self.size)

    def log_determinant(self) -> float:
        return float(np.log(self.eigenvalues).sum() + self._log_det_mass)


class _Eigenvectors:
    def __init__(self, vectors: Doubles, mass: Doubles) -> None:
        self._forward = AxisMatrices([vectors])
        self._transposed = AxisMatrices([vectors.T])
        self._inverse = AxisMatrices([vectors.T @ mass])

    def to_nodes(self) -> Routine:
        return self._forward.product()

    def from_nodes(self) -> Routine:
        return self._inverse.product()

    def from_force(self) -> Routine:
        return self._transposed.product()


class _Modes(NamedTuple):
    room: int
    decay: Doubles | None
    forcing: Doubles | None
    spread: Doubles


@Entry
def _step(context: int, x: Pointer, force: Pointer, out: Pointer, stream: Pointer) -> float:
    c = unpack(context, _Modes)
    for start in range(0, c.room, _BLOCK):
        stop = min(start + _BLOCK, c.room)
        fill_normal(at(out, start), stop - start, stream)
        for i in range(start, stop, LANES):
            result = load(c.decay, i) * load(x, i) + load(c.spread, i) * load(out, i)
            if present(force):
                result += load(c.forcing, i) * load(force, i)
            store(out, i, result)
    return 0.0


@Entry
def _noise(context: int, out: Pointer, stream: Pointer) -> float:
    c = unpack(context, _Modes)
    fill_normal(out, c.room, stream)
    for i in range(0, c.room, LANES):
        store(out, i, load(c.spread, i) * load(out, i))
    return 0.0
