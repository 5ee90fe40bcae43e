"""The loops over all draws of many rows, in which a prediction spends its time."""

from typing import Any, NamedTuple

import numpy as np

from ..inputs import Doubles
from ..native import LANES, Entry, Pointer, Routine, compiled, exp, load, store, unpack


def exponentiate(values: Doubles) -> Doubles:
    """e^x in place. Without AVX-512, NumPy's own takes five times as long."""
    if not values.flags.c_contiguous:
        return np.exp(values, out=values)
    flat, whole = values.reshape(-1), values.size - values.size % LANES
    Routine(_exponentiate, _Length(whole))(flat)
    np.exp(flat[whole:], out=flat[whole:])
    return values


class _Length(NamedTuple):
    size: int


@Entry
def _exponentiate(context: int, values: Pointer) -> float:
    for i in range(0, unpack(context, _Length).size, LANES):
        store(values, i, exp(load(values, i)))
    return 0.0


@compiled
def add_product(starts: Any, indices: Any, values: Doubles, draws: Doubles, out: Doubles) -> None:
    """Add a matrix in compressed rows times the draws. Three entries share a pass over the sums."""
    for row in range(len(out)):
        sums, last = out[row], starts[row + 1] - 1
        for k in range(starts[row], last + 1, 3):
            a, b, c = (
                draws[indices[k]],
                draws[indices[min(k + 1, last)]],
                draws[indices[min(k + 2, last)]],
            )
            p = values[k]
            q = values[k + 1] if k + 1 <= last else 0.0
            r = values[k + 2] if k + 2 <= last else 0.0
            for j in range(sums.size):
                sums[j] += p * a[j] + q * b[j] + r * c[j]


@compiled
def add_by_group(groups: Any, weights: Doubles, values: Doubles, out: Doubles) -> None:
    """Add each weighted row of values to its group's row. One of weight 0 is not read."""
    for row in range(len(values)):
        sums, weight, own = out[groups[row]], weights[row], values[row]
        for j in range(sums.size if weight else 0):
            sums[j] += weight * own[j]
