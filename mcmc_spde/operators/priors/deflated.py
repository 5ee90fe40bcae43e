"""A prior of Whittle's form in a basis that sets the level field apart, for very long lengths.

The Laplacian's matrices give a level field no energy, but only up to their rounding, which can
swamp the little that the prior gives it. In this basis their share is exactly zero.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from .base import GaussianPrior, PriorRoutines


def deflation(matrices: Sequence[Any]) -> tuple[Any, list[Any]]:
    """The change of basis, and in that basis some matrices of which only the last is the mass."""
    (*others, mass), size = matrices, matrices[0].shape[0]
    rest = scipy.sparse.diags_array(1.0 * (np.arange(size) > 0), format="csr")
    root = rest + scipy.sparse.csr_array(np.ones((size, 1))) @ scipy.sparse.eye_array(1, size)
    return root, [*(rest @ each @ rest for each in others), root.T @ mass @ root]


class Deflated(GaussianPrior):
    """The first entry is the field at its first node, and the others are differences from that."""

    has_root = True

    def __init__(self, prior: Any) -> None:
        self._prior, self.size, self.unknowns = prior, prior.size, prior.unknowns
        self.fixed_root, self._matrices = deflation(prior.matrices())

    def matrices(self) -> list[Any]:
        return self._matrices

    @property
    def work(self) -> tuple[float, float]:  # type: ignore[override]
        return self._prior.work

    def near(self, values: Doubles) -> GaussianPrior:
        other = copy.copy(self)
        other._prior = self._prior.near(values)
        return other

    def routines(self) -> PriorRoutines:
        update, product = self._prior.routines(self._table)[:2]

        def solve(field: Doubles) -> Doubles:
            return np.append(field[0], field[1:] - field[0])

        return PriorRoutines(update, product, self._root_with(solve))
