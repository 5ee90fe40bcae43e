"""Finding, among all nodes, those that ArviZ's estimators should look at."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..chains import RunState
from ..inputs import Doubles
from ..native import compiled

#: About the most numbers that are read; longer runs are thinned for the screen.
_MOST_READ = 2**25
_BLOCK = 2**17


def suspect_nodes(state: RunState, fields: Any, few: bool) -> list[int]:
    """The flat nodes at which chains or their halves disagree most, or that move most slowly."""
    chains, draws, *shape = fields.shape
    size = math.prod(shape)
    stride = max(1, min(math.ceil(chains * draws * size / _MOST_READ), draws // 16))
    half, centre = draws // stride // 2, state.moments()[0].ravel()
    parts = [
        _moments(fields, chain, range(start * stride, (start + half) * stride, stride), centre)
        for chain in range(chains)
        for start in (0, half)
    ]
    means, variances, jumps = np.transpose(parts, (1, 0, 2))
    within = variances.mean(axis=0) + 1e-300
    whole_within, whole_between = state.variance_parts()
    scores = [
        (means.var(axis=0) / within, 3),
        (np.sqrt(variances).var(axis=0) / within, 2),
        (-jumps.mean(axis=0) / within, 2),
        (whole_between / (whole_within + 1e-300), 1),
    ]
    return sorted(
        {int(n) for score, count in scores for n in np.argsort(score)[-1 if few else -count :]}
    )


def better_nodes(nodes: Sequence[int], series: Doubles, worst: int) -> list[int]:
    """All but so many whose means, or mean distances, vary most between batches of draws.

    ``series`` has the shape (node, chain, draw).
    """
    draws = np.moveaxis(series, 0, 2)
    length = max(1, math.isqrt(draws.shape[1]))
    step = length * max(1, _BLOCK // (4 * length * len(nodes)))
    whole = draws[:, : draws.shape[1] // length * length]
    centres = whole[:, :: max(1, draws.shape[1] // 5000)].mean(axis=(0, 1))[:, None, None]
    sums = []
    for chain in whole:
        for start in range(0, len(chain), step):
            batches = chain[start : start + step].T.reshape(len(nodes), -1, length)
            batches = np.subtract(batches, centres, order="C")
            plain, squares = batches.sum(axis=2), np.einsum("nbd,nbd->nb", batches, batches)
            sums.append([plain, np.abs(batches, out=batches).sum(axis=2), squares])
    means, distances, squares = np.concatenate(sums, axis=2) / length
    slowness = [
        each.var(axis=1) / (np.maximum(squares.mean(axis=1) - each.mean(axis=1) ** 2, 0.0) + 1e-300)
        for each in (means, distances)
    ]
    return [nodes[k] for k in np.argsort(np.maximum(*slowness), kind="stable")[:-worst]]


def _moments(fields: Any, chain: int, draws: range, centre: Doubles) -> Doubles:
    """At each node: the mean less the centre, the variance, and the mean squared step."""
    sums, rows = np.zeros((3, centre.size)), max(8, _BLOCK // centre.size)
    for start in range(0, len(draws), rows):
        part = draws[start : start + rows]
        block = fields[chain, part.start : part.stop : part.step].reshape(len(part), -1)
        _add_up(np.ascontiguousarray(block), centre, sums)
    sums /= len(draws)
    sums[1] = np.maximum(sums[1] - sums[0] ** 2, 0.0)
    return sums


@compiled
def _add_up(block: Doubles, centre: Doubles, sums: Doubles) -> None:
    for k in range(len(block)):
        row, before = block[k], block[max(k - 1, 0)]
        for i in range(centre.size):
            sums[0, i] += row[i] - centre[i]
            sums[1, i] += (row[i] - centre[i]) ** 2
            sums[2, i] += (row[i] - before[i]) ** 2
