"""The slopes of a function that acts on each node alone, by central differences."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import Doubles
from .jit import Entry, Pointer
from .routine import Routine, at, call, unpack
from .vectors import buffer, copy


def differenced(values: Routine, size: int, step: ArrayLike, share: float) -> Routine:
    """The routine ``(x, out)`` for the slopes of ``values``, with steps of step + share·|x|.

    With several steps, x and ``out`` have a row of that size for each, and ``values`` still writes
    one. A slope that is not finite, as beside a constraint, is given as 0.
    """
    steps = np.array(step, float, ndmin=1)
    scratch = buffer(steps.size * size), buffer(size), buffer(size)
    return Routine(_difference, _Differences(size, steps.size, steps, share, values, *scratch))


class _Differences(NamedTuple):
    size: int
    rows: int
    steps: Doubles
    share: float
    values: Routine
    shifted: Doubles
    below: Doubles
    above: Doubles


@Entry
def _difference(context: int, x: Pointer, out: Pointer) -> float:
    c = unpack(context, _Differences)
    copy(at(x, c.size), at(c.shifted, c.size), (c.rows - 1) * c.size)
    for k in range(c.rows):
        own, shifted, slopes = at(x, k * c.size), at(c.shifted, k * c.size), at(out, k * c.size)
        step = c.steps[k]
        for sign, result in ((-1.0, c.below), (1.0, c.above)):
            for i in range(c.size):
                shifted[i] = own[i] + sign * (step + c.share * abs(own[i]))
            call(c.values, c.shifted, result)
        if k + 1 < c.rows:
            copy(own, shifted, c.size)
        for i in range(c.size):
            slope = (c.above[i] - c.below[i]) / (2.0 * (step + c.share * abs(own[i])))
            slopes[i] = slope if abs(slope) < math.inf else 0.0
    return 0.0
