"""The prior, with a jump to the field's mirror image."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...native import Entry, Pointer, Routine, Size, unpack
from ...targets import Measure
from ..base import Transform
from .gaussian import Prior


class Mirrored(Prior):
    """Before half of the steps, 2m − x is proposed. ν is symmetric, so only V decides.

    It joins wells on opposite sides of the mean, such as the two phases of Allen–Cahn's, across
    a barrier of any height. It is of no use where V is far from even.
    """

    name = "mirrored prior"
    jumps = 0.5

    def transform(self, *arguments: Any, **keywords: Any) -> Transform:
        jump = Routine(_mirror, Size(self.span))
        return super().transform(*arguments, **keywords)._replace(jumps=[jump])


def is_roughly_even(measure: Measure, points: Sequence[Doubles]) -> bool:
    """Whether, at some fields, such jumps would be accepted in both directions now and then."""
    try:
        gaps = np.array([measure.value(x) - measure.value(2 * measure.mean - x) for x in points])
    except (ValueError, ArithmeticError):  # V need not be defined over there
        return False
    return bool(np.nan_to_num(np.exp(-2 * np.abs(gaps))).mean() > 0.05)


@Entry
def _mirror(context: int, u: Pointer, force: Pointer, out: Pointer) -> float:
    for i in range(unpack(context, Size).size):
        out[i] = -u[i]
    return 0.0
