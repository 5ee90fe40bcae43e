"""The part of an effect that is exactly Gaussian given all else, and so can be integrated out.

Move a draw x along a direction d, in which the log density is −½xᵀPx + bᵀx. That holds in the
entries that no observation reads, and with Gaussian data in all. The length of the move is then
normal, with precision dᵀPd and mean dᵀ(b − Px)/dᵀPd. This is so for any d and any θ, so each row
takes the d that moves it most at a typical θ.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..inputs import Doubles
from ..linalg import analysed
from ..native import apply, padded
from ..operators import GaussianPrior

#: The directions of so many rows are held at once.
_ROWS = 128


class Quadratic(NamedTuple):
    """What Gaussian data add to P and to b (entry, draw), once multiplied by a number a draw."""

    matrix: Any
    linear: Doubles
    multiples: Doubles


class Unobserved:
    """Draws from a prior, of which some entries are ``free`` of any data but the Gaussian ``data``.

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
        data: Quadratic | None = None,
    ) -> None:
        self._free, self._first, self._scale = np.flatnonzero(free), first, scale
        distinct, places = np.unique(values, axis=0, return_inverse=True)
        coefficients = np.array([prior.coefficients(each) for each in distinct])[places.ravel()]
        terms = [*zip(prior.matrices(), coefficients.T, strict=True)]
        typical, self._pulls = prior.precision(np.median(values, axis=0)), 0 * latent[self._free]
        if data:
            terms.append((data.matrix, data.multiples))
            typical = typical + np.median(data.multiples) * data.matrix
            self._pulls = data.multiples * data.linear[self._free]
        #: P's terms among the free entries, each with its multiples. The pulls are b − Px there.
        self._matrices, self._multiples = [], []
        for matrix, multiples in terms:
            if (rows := scipy.sparse.csr_array(matrix)[self._free]).nnz:
                self._pulls -= multiples * (rows @ latent)
                self._matrices.append(rows[:, self._free])
                self._multiples.append(multiples)
        pattern = analysed([typical := scipy.sparse.csr_array(typical)[self._free][:, self._free]])
        self._factor = pattern.factor()
        self._is_sound = math.isfinite(self._factor.factorise(padded(pattern.values_of(typical))))

    def add(self, design: Any, shifts: Doubles, variances: Doubles) -> None:
        """Add what takes a design's rows to their conditional means, and their variances."""
        own, factor = self._free - self._first, self._factor
        design = scipy.sparse.csr_array(design[:, own[own < design.shape[1]]])
        design.resize(design.shape[0], own.size)
        # Without a factor the draws stay as they are, which is noisier but as exact.
        reached = np.flatnonzero(abs(design).sum(axis=1) * self._is_sound)
        for rows in (reached[k : k + _ROWS] for k in range(0, reached.size, _ROWS)):
            weights = design[rows].toarray()
            moves = np.array(
                [apply(factor.root, apply(factor.root_transposed, w)) for w in weights]
            )
            energies = [np.sum(moves.T * (each @ moves.T), axis=0) for each in self._matrices]
            gains = np.sum(weights * moves, axis=1)[:, None] * self._scale
            ratios = gains / (np.transpose(energies) @ np.array(self._multiples))
            shifts[rows] += ratios * (moves @ self._pulls)
            variances[rows] += ratios * gains
