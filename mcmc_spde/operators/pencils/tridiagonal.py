"""A tridiagonal K with a diagonal M: O(n), with no eigenvectors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...linalg import (
    FactorCache,
    StepFactor,
    TridiagonalFactor,
    diagonal_product,
    summing_solver,
)
from ...native import LinearMap, Routine
from .base import Pencil


class TridiagonalPencil(Pencil):
    """K is given as `TridiagonalFactor` takes it, and M by its diagonal."""

    def __init__(self, couplings: Doubles, row_sums: Doubles, mass: Doubles) -> None:
        self.size = mass.size
        self._couplings, self._row_sums, self._mass = couplings, row_sums, mass
        self._factor = FactorCache(self._factorise)

    @classmethod
    def end_to_end(cls, parts: Sequence["TridiagonalPencil"]) -> "TridiagonalPencil":
        """The pencil of several, with no coupling between one and the next."""
        couplings = np.concatenate([np.append(part._couplings, 0.0) for part in parts])[:-1]
        row_sums = np.concatenate([part._row_sums for part in parts])
        return cls(couplings, row_sums, np.concatenate([part._mass for part in parts]))

    def plus(self, matrix: Any) -> "TridiagonalPencil":
        """The pencil with a sparse tridiagonal matrix added to K."""
        row_sums = self._row_sums + matrix @ np.ones(self.size)
        return TridiagonalPencil(self._couplings - matrix.diagonal(1), row_sums, self._mass)

    def _factorise(self, mass: float, stiffness: float) -> TridiagonalFactor:
        row_sums = mass * self._mass + stiffness * self._row_sums
        return TridiagonalFactor(stiffness * self._couplings, row_sums)

    def solver(self, mass: float, stiffness: float) -> Routine:
        factor = self._factor(mass, stiffness)
        summing = None if mass else summing_solver(factor.lower, factor.pivots)
        return summing or factor.solver()

    def mass_product(self) -> Routine:
        return diagonal_product(self._mass, self.size)

    def implicit_step(self, tau: float, mass: float, stiffness: float) -> Routine:
        noise = self._factor(1.0, stiffness / mass)
        return self._factor(1.0, tau).step(self._mass, tau, noise, math.sqrt(mass))

    def reference_noise(self, scale: float = 1.0) -> Routine:
        return self._factor(0.0, 1.0).inverse_noise(scale / math.sqrt(2))

    def covariance_factor(self) -> LinearMap:
        return self._factor(0.0, 1.0).inverse_factor(math.sqrt(0.5))

    def step_factor(self, mass: float, stiffness: float, noise: bool) -> StepFactor:
        """The factor of mass·M + stiffness·K, for time steps."""
        return StepFactor(self._mass, noise, self._factor(mass, stiffness))

    def changing_factor(self, noise: bool) -> tuple[StepFactor, Routine]:
        """One thread's such factor, and the routine ``(weights)`` that computes it."""
        factor = StepFactor(self._mass, noise, None)
        return factor, factor.factoriser(self._couplings, self._row_sums)

    def log_determinant(self) -> float:
        return float(np.log(self._factor(0.0, 1.0).pivots).sum())
