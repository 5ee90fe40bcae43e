"""Whether residuals that lie near one another are alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Doubles

#: Pairs are sought among so many rows of one time, until there are so many for all times. Those of
#: one bin are then thinned to the third number, which gives its semivariance to a few per cent.
_MOST_ROWS, _MOST_PAIRS, _MOST_IN_BIN = 700, 250_000, 3000
_BINS = 10
#: The usual rule for the fewest pairs of a bin.
_FEWEST_IN_BIN = 30
_SHUFFLES = 200


class Variogram(NamedTuple):
    """For each bin: the mean distance, half of the mean squared difference, and a band's two ends.

    If the values are independent, the band holds the whole curve 19 times in 20.
    """

    distances: Doubles
    semivariances: Doubles
    band: Doubles


def variogram(values: Doubles, distances: Callable[[Any], Doubles], times: Any) -> Variogram | None:
    """That of pairs of rows at the same time, up to the median distance; None if they are too few.

    ``distances`` takes the places of some rows, and gives their pairs' as SciPy's ``pdist`` does.
    """
    rng = np.random.default_rng(0)
    pairs, lengths = _pairs(distances, times, rng)
    if not lengths.size:
        return None
    # A field that was left out shows at short distances, so the bins are narrowest there.
    shares = np.linspace(0, 1, _BINS + 1)[1:] ** 3 / 2
    ends = np.unique(np.quantile(lengths, shares, method="higher"))
    bins, members, waiting = np.searchsorted(ends, lengths), [], np.zeros(0, int)
    for k in range(ends.size):
        waiting = np.append(waiting, np.flatnonzero(bins == k))
        if waiting.size >= _FEWEST_IN_BIN:
            members.append(rng.permutation(waiting)[:_MOST_IN_BIN])
            waiting = waiting[:0]
    if not members:
        return None
    used, places = np.unique(pairs[:, np.concatenate(members)], return_inverse=True)
    (first, second), counts = places.reshape(2, -1), np.array([*map(len, members)])
    values, starts = values[used], np.cumsum(counts) - counts

    def semivariances(values: Doubles) -> Doubles:
        return np.asarray(
            np.add.reduceat((values[first] - values[second]) ** 2, starts) / counts / 2
        )

    # Cube roots of mean squares are nearly normal, even in a bin of few pairs.
    shuffled = np.cbrt([semivariances(rng.permutation(values)) for _ in range(_SHUFFLES)])
    centre, spread = shuffled.mean(axis=0), shuffled.std(axis=0).clip(1e-12)
    reach = np.quantile(np.abs((shuffled - centre) / spread).max(axis=1), 0.95)
    band = (centre + reach * np.array([-spread, spread])).clip(0) ** 3
    middles = np.array([lengths[each].mean() for each in members])
    return Variogram(middles, semivariances(values), band)


def _pairs(
    distances: Callable[[Any], Doubles], times: Any, rng: np.random.Generator
) -> tuple[Any, Doubles]:
    """Pairs (2, pair) of rows at one time, and their finite distances."""
    order = rng.permutation(len(times))
    order = order[np.argsort(times[order], kind="stable")]
    groups = np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
    pairs, lengths, count = [np.zeros((2, 0), int)], [np.zeros(0)], 0
    for rows in (groups[k][:_MOST_ROWS] for k in rng.permutation(len(groups))):
        if rows.size > 1 and count < _MOST_PAIRS:
            pairs.append(rows[np.array(np.triu_indices(rows.size, 1))])
            lengths.append(distances(rows))
            count += lengths[-1].size
    finite = np.isfinite(every := np.concatenate(lengths))
    return np.hstack(pairs)[:, finite], every[finite]
