"""Lines through an effect's draws, along which a row's predictor can be integrated out.

Move a draw x to x + td. Under the prior, t is normal given all else, with precision dᵀQd and mean
−dᵀQx/dᵀQd. That is its posterior too if d changes no entry that an observation reads. This holds
for any d and any θ, so each row takes the d that moves it most at a typical θ.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..inputs import Doubles
from ..linalg import analysed
from ..native import apply, padded
from ..operators import GaussianPrior

#: The lines of so many rows are held at once.
_ROWS = 128


class Lines(NamedTuple):
    """Those of some rows, along which the prior's log density is pull·t − precision·t²/2.

    Attributes
    ----------
    directions : ndarray, shape (row, free entry)
    gains : ndarray, shape (row, 1)
        What each row's predictor gains for t = 1.
    precisions, pulls : ndarray, shape (row, draw)
    """

    rows: Any
    directions: Doubles
    gains: Doubles
    precisions: Doubles
    pulls: Doubles

    def add(self, shifts: Doubles, variances: Doubles, scale: Any = 1.0) -> None:
        """Add what takes the rows to their conditional means, and their variances."""
        shifts[self.rows] += scale * self.gains * self.pulls / self.precisions
        variances[self.rows] += (scale * self.gains) ** 2 / self.precisions


class LineFinder:
    """For draws from a prior, of which the ``free`` entries may move.

    Parameters
    ----------
    values : ndarray, shape (draw, unknown)
    latent : ndarray, shape (entry, draw)
    curvature : sparse matrix, optional
        What data that read the free entries add to the precision. It only guides the directions.
    """

    def __init__(
        self,
        prior: GaussianPrior,
        values: Doubles,
        latent: Doubles,
        free: Any,
        curvature: Any = None,
    ) -> None:
        self._free = free = np.flatnonzero(free)
        distinct, places = np.unique(values, axis=0, return_inverse=True)
        coefficients = np.array([prior.coefficients(each) for each in distinct])[places.ravel()]
        #: The Qₖ among the free entries, the draws of their cₖ, and the free entries of −Qx.
        self._matrices, self._coefficients, self._pulls = [], [], 0 * latent[free]
        for matrix, own in zip(prior.matrices(), coefficients.T, strict=True):
            if (rows := scipy.sparse.csr_array(matrix)[free]).nnz:
                self._pulls -= own * (rows @ latent)
                self._matrices.append(rows[:, free])
                self._coefficients.append(own)
        typical = prior.precision(np.median(values, axis=0))
        typical = scipy.sparse.csr_array(typical if curvature is None else typical + curvature)
        pattern = analysed([typical := typical[free][:, free]])
        self._factor = pattern.factor()
        self._is_sound = math.isfinite(self._factor.factorise(padded(pattern.values_of(typical))))

    def lines(self, design: Any) -> Iterator[Lines]:
        """Those of a design's rows that read a free entry, a few at a time."""
        design, factor = scipy.sparse.csr_array(design[:, self._free]), self._factor
        # Without a factor the draws stay as they are, which is noisier but as exact.
        reached = np.flatnonzero(abs(design).sum(axis=1) * self._is_sound)
        for rows in (reached[k : k + _ROWS] for k in range(0, reached.size, _ROWS)):
            weights = design[rows].toarray()
            d = np.array([apply(factor.root, apply(factor.root_transposed, w)) for w in weights])
            energies = [np.sum(d.T * (each @ d.T), axis=0) for each in self._matrices]
            precisions = np.transpose(energies) @ np.array(self._coefficients)
            yield Lines(rows, d, np.sum(weights * d, axis=1)[:, None], precisions, d @ self._pulls)
