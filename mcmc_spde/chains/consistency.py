"""Checking that the V of the chains is the V that Python gives here."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..inputs import Doubles
from ..references import Reference
from .state import ChainState


class Point(NamedTuple):
    """A point, its coordinates over a reference, and the remainder there."""

    field: Doubles
    coordinates: Doubles
    value: float


def value_beside(reference: Reference, point: Point | ChainState, sign: float) -> float:
    """The remainder a few roundings from a point, where no remembered solution can answer."""
    beside = np.nextafter(point.field, sign * math.inf)
    return reference.remainder(beside, point.coordinates * (1 + sign * 1e-13))


def changed_value(reference: Reference, points: Iterable[Point | ChainState]) -> str:
    """What is wrong if V, here and in Python, is not the ``value`` that was found at each point.

    Where that takes a solve, only the first is looked at.
    """
    solved = bool(reference.model.forward_terms())
    for point in itertools.islice(points, 1 if solved else None):
        again = (
            value_beside(reference, point, 1)
            if solved
            else reference.remainder(point.field, point.coordinates)
        )
        if not math.isclose(again, point.value, rel_tol=1e-6, abs_tol=1e-3):
            return (
                f"V gave {point.value:.9g} and then {again:.9g} for the same field, so the draws "
                "follow no fixed measure. Make V depend on the field alone. If it is not "
                "thread-safe, pass workers=1; if it was compiled, try jit=False. An executor's "
                "workers import your modules afresh, and do not see variables that you changed."
            )
    return ""
