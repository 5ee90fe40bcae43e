"""How well a fold's draws predict the rows that were hidden from it."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...effects import Quadratic, Unobserved
from ...inputs import Doubles
from ...targets import FittedData, Model, fitted_data, log_densities
from ..results.checks import rank_interval

#: The share of a new observation's law in the central interval whose coverage is counted.
INTERVAL = 0.9
#: With fewer effective draws, the error of a log density is above 0.1 or so, and what can be is
#: integrated out.
_ENOUGH_DRAWS = 100
#: Rows are scored in blocks of so many numbers.
_BLOCK_NUMBERS = 2**19


class Scores(NamedTuple):
    """Each has a number for each row.

    Attributes
    ----------
    effective : ndarray
        How many equal draws would give the density as precisely.
    covered : ndarray
        Whether the response lies in the central interval; for a tie at its end, the chance of that.
    residual : ndarray
        The normal score of the response's rank among the draws of a new one.
    """

    log_density: Doubles
    effective: Doubles
    mean: Doubles
    crps: Doubles
    covered: Doubles
    residual: Doubles


class Scorer:
    """The draws of a fold's model, against the data terms of the whole one.

    Parameters
    ----------
    latent, values : ndarray, shapes (entry, draw) and (draw, unknown)
    """

    def __init__(
        self, whole: list[FittedData], fold: Model, latent: Doubles, values: Doubles, seed: int
    ) -> None:
        self._parts, self._fold, self._latent, self._values = whole, fold, latent, values
        self._rng = np.random.default_rng(seed)

    def __call__(self, rows: Any) -> Scores:
        blocks = np.array_split(rows, math.ceil(rows.size * len(self._values) / _BLOCK_NUMBERS))
        return Scores(*np.hstack([self._block(each) for each in blocks if each.size]))

    def _block(self, rows: Any) -> Scores:
        etas = [each.term.unit.design[rows] @ self._latent for each in self._parts]
        logs = self._log_densities(rows, etas, integrates=False)
        if (rough := np.flatnonzero(_effective(logs) < _ENOUGH_DRAWS)).size:
            logs[rough] = self._log_densities(rows[rough], [each[rough] for each in etas], True)
        means, new = np.ones((2, len(self._values), rows.size))
        for (data, places), eta in zip(self._parts, etas, strict=True):
            term = data.everywhere().taken(rows).at_rows(self._values[:, places])
            means, own = (
                means * term.means(eta := term.predictor(eta.T)),
                term.drawn(eta, self._rng),
            )
            new = np.where(new > 0, own, 0.0)  # a hurdle's first part decides if the second counts
        y, new = self._parts[-1].term.unit.observed[rows], np.sort(new.T, axis=1)
        (low, high), count = rank_interval(new, y), len(self._values)
        inside = np.minimum(high, (1 + INTERVAL) / 2) - np.maximum(low, (1 - INTERVAL) / 2)
        # The CRPS is twice the mean of the quantile loss over all levels.
        losses = (new - y[:, None]) * ((new > y[:, None]) - np.arange(count) / (count - 1))
        return Scores(
            scipy.special.logsumexp(logs, axis=1) - math.log(count),
            _effective(logs),
            means.mean(axis=0),
            2 * np.nansum(losses, axis=1) / count,
            inside.clip(0) / (high - low),
            scipy.special.ndtri(self._rng.uniform(low, high)),
        )

    def _log_densities(self, rows: Any, etas: list[Doubles], integrates: bool) -> Doubles:
        logs = np.zeros(etas[0].shape)
        for (data, places), eta in zip(self._parts, etas, strict=True):
            if (seen := data.unit.seen[rows]).any():
                own, eta = rows[seen], eta[seen]
                variances = np.zeros(eta.shape)
                if integrates and self._unobserved:
                    design = data.unit.design[own][:, : self._fold.domain.size]
                    self._unobserved.add(design, eta, variances)
                values = self._values[:, places]
                logs[seen] += log_densities(data.taken(own), values, eta, variances, self._rng)
        return logs

    @functools.cached_property
    def _unobserved(self) -> Unobserved | None:
        """The effects' entries that no fitted row reads; with Gaussian data, all entries."""
        model, size = self._fold, self._fold.domain.size
        units = [each.unit for each in model.data().values()]
        free = sum(abs(each.design[each.seen]).sum(axis=0) for each in units)[:size] == 0
        data = self._quadratic() if units[0].gaussian else None
        if not (free := free | bool(data)).any():
            return None
        values = self._values[:, [*map(model.unknowns.index, model.prior.unknowns)]]
        return Unobserved(model.prior, values, self._latent[:size], free, data=data)

    def _quadratic(self) -> Quadratic:
        ((data, places),), size = fitted_data(self._fold).values(), self._fold.domain.size
        unit, first = data.unit, [data.unit.seen.argmax()]
        effects = unit.design[:, :size]
        weighted = scipy.sparse.csr_array(effects.T * unit.weights)
        linear = weighted @ (unit.observed - unit.predictor(0 * self._latent[:, 0]))
        linear = linear[:, None] - (weighted @ unit.design[:, size:]) @ self._latent[size:]
        weights = data.taken(first).at_rows(self._values[:, places]).weights.ravel()
        multiples = np.broadcast_to(weights / unit.weights[first], len(self._values))
        return Quadratic(weighted @ effects, linear, multiples)


def _effective(logs: Doubles) -> Doubles:
    """That of the importance weights whose logs are given as (row, draw)."""
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.nan_to_num(weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1))
