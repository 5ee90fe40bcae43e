"""Independent normal entries that share an sd."""

import math

import numpy as np

from ..inputs import Unknown
from ..native import Entry, Pointer, Routine, Size, unpack
from ..operators import CompiledPrior, Terms


class Independent(CompiledPrior):
    """So many entries with an sd that may be unknown, and after them some with known sds."""

    def __init__(self, count: int, sd: float | Unknown, known: tuple[float, ...] = ()) -> None:
        places, precisions = (
            np.arange(count + len(known)),
            np.r_[np.ones(count), np.power(known, -2.0)],
        )
        terms = Terms((places >= count).astype(np.int64), places, places, precisions)
        super().__init__(places.size, 2, terms, [sd])
        self._sharing = count

    def weights(self) -> Routine:
        return Routine(_weights, Size(self._sharing))


@Entry
def _weights(context: int, arguments: Pointer, c: Pointer) -> float:
    c[0], c[1] = 1.0 / (arguments[0] * arguments[0]), 1.0
    return unpack(context, Size).size * math.log(c[0])
