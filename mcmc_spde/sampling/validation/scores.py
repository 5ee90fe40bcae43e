"""How well a fold's draws predict the rows that were hidden from it."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles
from ...targets import Model, fitted_data
from ..results.checks import rank_interval
from .densities import Densities, effective_draws

#: The share of a new observation's law in the central interval whose coverage is counted.
INTERVAL = 0.9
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


def scores_of(
    whole: Model, fold: Model, rows: Any, latent: Doubles, values: Doubles, seed: int
) -> Scores:
    """Those of some rows of the whole model, from draws (entry, draw) and (draw, unknown)."""
    rng = np.random.default_rng(seed)
    pairs = zip(fitted_data(whole).values(), fitted_data(fold).values(), strict=True)
    parts = [Densities(fold, *pair, latent, values, rng) for pair in pairs]
    blocks = np.array_split(rows, min(rows.size, 1 + rows.size * len(values) // _BLOCK_NUMBERS))
    limits = parts[-1].whole.term.unit.recording_limits()
    found = [[*_by_densities(parts, own), *_by_draws(parts, own, limits, rng)] for own in blocks]
    return Scores(*np.hstack(found))


def _by_densities(parts: list[Densities], rows: Any) -> tuple[Doubles, Doubles]:
    logs, is_thinned = np.zeros((rows.size, len(parts[0].values))), np.zeros(rows.size, bool)
    for part in parts:
        if (seen := np.flatnonzero(part.whole.term.unit.seen[rows])).size:
            own, thinned = part(rows[seen])
            logs[seen] += own
            is_thinned[seen] |= thinned
    counted = np.repeat(~is_thinned[:, None], logs.shape[1], axis=1)
    counted[:, parts[0].thinned] = True
    logs[~counted] = -np.inf
    return scipy.special.logsumexp(logs, axis=1) - np.log(counted.sum(axis=1)), effective_draws(
        logs
    )


def _by_draws(
    parts: list[Densities],
    rows: Any,
    limits: tuple[Doubles, Doubles] | None,
    rng: np.random.Generator,
) -> list[Doubles]:
    latent, values = parts[0].latent, parts[0].values
    means, new = np.ones((2, len(values), rows.size))
    for data, places in (part.whole for part in parts):
        term = data.everywhere().taken(rows).at_rows(values[:, places])
        eta = term.predictor((data.unit.design[rows] @ latent).T)
        # A hurdle's first part decides whether its second counts.
        means, new = means * term.means(eta), np.where(new > 0, term.drawn(eta, rng), 0.0)
    if limits is not None:  # what is predicted is then the response as it would be recorded
        means = new = new.clip(limits[0][rows], limits[1][rows])
    return against_draws(parts[-1].whole.term.unit.observed[rows], means, new, rng)


def against_draws(y: Doubles, means: Doubles, new: Doubles, rng: Any) -> list[Doubles]:
    """The scores from ``mean`` on, given means and new responses as (draw, row)."""
    new = np.sort(new.T, axis=1)
    (low, high), count = rank_interval(new, y), len(means)
    inside = np.minimum(high, (1 + INTERVAL) / 2) - np.maximum(low, (1 - INTERVAL) / 2)
    # The CRPS is twice the mean of the quantile loss over all levels.
    losses = (new - y[:, None]) * ((new > y[:, None]) - np.arange(count) / (count - 1))
    crps, residuals = 2 * np.nansum(losses, axis=1) / count, rng.uniform(low, high)
    return [means.mean(axis=0), crps, inside.clip(0) / (high - low), scipy.special.ndtri(residuals)]
