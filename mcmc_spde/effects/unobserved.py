"""The part of an effect that no observation depends on, which can be integrated out exactly.

Move a draw x along a direction d that changes only such entries. Given all else, the length of the
move is normal under the prior, with precision dᵀQd and mean −dᵀQx/dᵀQd. That holds for any d and
any θ, so each row takes the d that moves it most at a typical θ.
"""

from typing import Any

import numpy as np
import scipy

from ..inputs import Doubles
from ..operators import GaussianPrior

#: The directions of so many rows are held at once.
_ROWS = 128


class Unobserved:
    """Draws from a prior, of which some entries are ``free`` of any data.

    Parameters
    ----------
    values : ndarray, shape (draw, unknown)
    latent : ndarray, shape (entry, draw)
    first : int
        The entry at which a design's columns begin.
    scale : float or ndarray
        What multiplies the effect in each draw.
    """

    def __init__(
        self,
        prior: GaussianPrior,
        values: Doubles,
        latent: Doubles,
        free: Any,
        first: int = 0,
        scale: Any = 1.0,
    ) -> None:
        self._free, self._first, self._scale = np.flatnonzero(free), first, scale
        coefficients = np.array([prior.coefficients(each) for each in values]).T
        #: The Qₖ among the free entries, the draws of their cₖ, and the free entries of Qx.
        self._matrices, self._coefficients, self._forces = [], [], 0 * latent[self._free]
        for matrix, own in zip(prior.matrices(), coefficients, strict=True):
            if (rows := scipy.sparse.csr_array(matrix)[self._free]).nnz:
                self._forces += own * (rows @ latent)
                self._matrices.append(rows[:, self._free])
                self._coefficients.append(own)
        typical = prior.precision(np.median(values, axis=0))[self._free][:, self._free]
        self._factor = scipy.sparse.linalg.splu(scipy.sparse.csc_array(typical))

    def add(self, design: Any, shifts: Doubles, variances: Doubles) -> None:
        """Add what takes a design's rows to their conditional means, and their variances."""
        own = self._free - self._first
        design = scipy.sparse.csr_array(design[:, own[own < design.shape[1]]])
        design.resize(design.shape[0], own.size)
        reached = np.flatnonzero(abs(design).sum(axis=1))
        for rows in (reached[k : k + _ROWS] for k in range(0, reached.size, _ROWS)):
            weights = design[rows].toarray().T
            directions = self._factor.solve(weights)
            energies = [np.sum(directions * (each @ directions), axis=0) for each in self._matrices]
            gains = np.sum(weights * directions, axis=0)[:, None] * self._scale
            ratios = gains / (np.transpose(energies) @ np.array(self._coefficients))
            shifts[rows] -= ratios * (directions.T @ self._forces)
            variances[rows] += ratios * gains
