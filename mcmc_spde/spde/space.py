"""An operator in the coordinates that a scheme steps in, as pieces of programs."""

import functools

import numpy as np

from ..inputs import Doubles
from ..linalg import SparseFactor, inverse_root_fractions
from ..native import Program, Routine, apply, padded
from ..operators import Matrices, Pencil, SpectralPencil


class Space:
    """Vectors u in a pencil's coordinates, which stand for the fields x = mean + T u.

    It is shared by all threads. Each method that takes a program adds its calls to it.
    """

    def __init__(self, matrices: Matrices, pencil: Pencil, mean: Doubles | None = None) -> None:
        self.matrices, self.pencil, self.size = matrices, pencil, matrices.size
        self._basis = pencil.basis
        self._mean = padded(mean) if mean is not None and mean.any() else None
        self.lumped = matrices.mass.nnz == matrices.size

    @property
    def spectrum(self) -> SpectralPencil | None:
        """The pencil, if the coordinates are Λ's modes."""
        return self.pencil if isinstance(self.pencil, SpectralPencil) else None

    def to_nodes(self, program: Program, u: Doubles) -> Doubles:
        """The nodal values T u that some coordinates stand for, without the mean."""
        return program.mapped(self._basis.to_nodes() if self._basis else None, u)

    def from_nodes(self, program: Program, x: Doubles) -> Doubles:
        """The coordinates T⁻¹x of some nodal values, from which no mean is taken."""
        return program.mapped(self._basis.from_nodes() if self._basis else None, x)

    def field(self, program: Program, u: Doubles) -> Doubles:
        """The field that u stands for."""
        x = self.to_nodes(program, u)
        return x if self._mean is None else program.combined(1.0, x, 1.0, self._mean)

    def coordinates(self, program: Program, x: Doubles) -> Doubles:
        """The u that stands for a field."""
        centred = x if self._mean is None else program.combined(1.0, x, -1.0, self._mean)
        return self.from_nodes(program, centred)

    def weighed(self, program: Program, u: Doubles) -> Doubles:
        """The product of the mass matrix with u, in these coordinates."""
        return program.mapped(self.pencil.mass_product(), u)

    def resolvent(
        self, program: Program, tau: float, u: Doubles, g: Doubles | None = None
    ) -> Doubles:
        """(M + τK)⁻¹(Mu + τg)."""
        right_side = self.weighed(program, u)
        if g is not None:
            program.combined(1.0, right_side, tau, g, out=right_side)
        return program.mapped(self.pencil.solver(1.0, tau), right_side)

    def resolvent_root(self, program: Program, tau: float, u: Doubles) -> Doubles:
        """(I + τΛ)^(−½) u, by the symmetric root: any other gives coloured noise a wrong law."""
        if self.spectrum:
            return program.product(padded((1 + tau * self.spectrum.eigenvalues) ** -0.5), u)
        weighed, part, total = self.weighed(program, u), program.vector(), program.vector()
        fractions = zip(*inverse_root_fractions(1 + tau * self._fastest_rate), strict=True)
        for k, (shift, weight) in enumerate(fractions):
            program.run(self.pencil.solver(1.0 + shift, tau), weighed, part)
            program.combined(weight, part, 1.0, total if k else None, out=total)
        return total

    @functools.cached_property
    def mass_factor(self) -> SparseFactor:
        """The factor of M, in nodal values."""
        return SparseFactor.of(self.matrices.mass)

    @functools.cached_property
    def _fastest_rate(self) -> float:
        """A safe bound on Λ's eigenvalues, from power iterations. A loose one costs little."""
        solver: Routine = self.mass_factor.solver()
        x = np.random.default_rng(0).standard_normal(self.size)
        for _ in range(25):
            x = apply(solver, self.matrices.apply_stiffness(x / np.abs(x).max()))
        return 3 * float(np.abs(x).max())
