"""The pencil of independent components, from that of each."""

from collections.abc import Callable, Sequence

import numpy as np

from ...inputs import Doubles
from ...native import Routine, blockwise
from .base import CoordinateBasis, Pencil


class BlockBasis:
    """Each component in a basis of its own, or in nodal values where that is None."""

    def __init__(self, bases: Sequence[CoordinateBasis | None], nodes: int) -> None:
        self._bases, self._nodes = list(bases), nodes

    def to_nodes(self) -> Routine:
        return blockwise([own.to_nodes() if own else None for own in self._bases], self._nodes)

    def from_nodes(self) -> Routine:
        return blockwise([own.from_nodes() if own else None for own in self._bases], self._nodes)

    def from_force(self) -> Routine:
        return blockwise([own.from_force() if own else None for own in self._bases], self._nodes)


class BlockPencil(Pencil):
    """Each component keeps its own way to solve, with its speed and its accuracy."""

    def __init__(self, parts: Sequence[Pencil]) -> None:
        self._parts, self._nodes = list(parts), parts[0].size
        self.size = len(parts) * self._nodes
        if any(part.basis for part in parts):
            self.basis = BlockBasis([part.basis for part in parts], self._nodes)

    def _joined(self, make: Callable[[Pencil], Routine], inputs: int = 1) -> Routine:
        return blockwise([*map(make, self._parts)], self._nodes, inputs)

    def solver(self, mass: float, stiffness: float) -> Routine:
        return self._joined(lambda part: part.solver(mass, stiffness))

    def inverse_diagonal(self) -> Doubles | None:
        known = [own for part in self._parts if (own := part.inverse_diagonal()) is not None]
        return np.concatenate(known) if len(known) == len(self._parts) else None

    def mass_product(self) -> Routine:
        return self._joined(lambda part: part.mass_product())

    def implicit_step(self, tau: float, mass: float, stiffness: float) -> Routine:
        return self._joined(lambda part: part.implicit_step(tau, mass, stiffness), inputs=2)

    def reference_noise(self, scale: float = 1.0) -> Routine:
        return self._joined(lambda part: part.reference_noise(scale), inputs=0)

    def log_determinant(self) -> float:
        return sum(part.log_determinant() for part in self._parts)
