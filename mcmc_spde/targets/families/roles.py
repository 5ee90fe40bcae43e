"""How one parameter of a family enters a data term, so that it can be changed."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import LANES, Entry, Pointer, Routine, Size, call, load, present, room, store, unpack
from ..data_term import DataTerm
from .entries import FamilyContext, FamilyEntry
from .weighting import weighted_series


@dataclasses.dataclass(frozen=True)
class Role:
    """What changes in a `DataTerm` when a positive parameter goes from 1 to v.

    Attributes
    ----------
    gain : Entry
        ``(v, observed, out)`` over a `Size`: what each observation's constant gains.
    weights, shapes, zeros : float
        The powers of v by which those arrays, and the ``zero_chances``, are multiplied.
    logs : float
        The multiple of log v that is added to the shapes.
    curvature : float
        The power of v as which the term's curvature goes, or NaN if that has to be measured.
    by_count : bool
        Whether the gain depends on the observation.
    limits : (float, float)
        The parameter lies between these.
    """

    gain: Entry
    weights: float = 0.0
    shapes: float = 0.0
    logs: float = 0.0
    curvature: float = 0.0
    by_count: bool = False
    zeros: float = 0.0
    limits: tuple[float, float] = (0.0, math.inf)

    def gains(self, values: Doubles, observed: Doubles) -> Doubles:
        """What the constants gain, with one value for each observation."""
        out = np.empty(observed.size)
        Routine(self.gain, Size(out.size))(*map(np.ascontiguousarray, (values, observed)), out)
        return out

    def applied(self, term: DataTerm, values: Any) -> DataTerm:
        """A term in which the parameter was 1, with one value or one for each observation."""
        values = np.where(term.seen, values, 1.0)
        gains = np.where(term.seen, self.gains(values, term.observed), 0.0)
        return dataclasses.replace(self.scaled(term, values), constants=term.constants + gains)

    def scaled(self, term: DataTerm, values: Doubles) -> DataTerm:
        """As `applied`, but the constants stay. The values may have a further axis in front."""
        changed: dict[str, Any] = {}
        if self.weights:
            changed["weights"] = term.weights * values**self.weights
        if term.shapes is not None and (self.shapes or self.logs):
            changed["shapes"] = term.shapes * values**self.shapes + self.logs * np.log(values)
        if term.zero_chances is not None and self.zeros:
            changed["zero_chances"] = term.zero_chances * values
        return dataclasses.replace(term, **changed)


@FamilyEntry
def _less_log(context: int, values: Pointer, observed: Pointer, out: Pointer) -> float:
    for i in range(unpack(context, Size).size):
        out[i] = -math.log(values[i])
    return 0.0


@FamilyEntry
def no_gain(context: int, values: Pointer, observed: Pointer, out: Pointer) -> float:
    """For a parameter whose share of the constants is in a `Likelihood.series`."""
    for i in range(unpack(context, Size).size):
        out[i] = 0.0
    return 0.0


@FamilyEntry
def _log_complement(context: int, values: Pointer, observed: Pointer, out: Pointer) -> float:
    for i in range(unpack(context, Size).size):
        out[i] = math.log1p(-values[i])
    return 0.0


#: The chance of a zero that does not come from the family.
ZERO_PROBABILITY = Role(_log_complement, zeros=1.0, limits=(0.0, 1.0))
#: A Gaussian's sd, or Student's scale.
SPREAD = Role(_less_log, weights=-2.0, curvature=-2.0)


def refresher(term: DataTerm, roles: list[Role], values: Doubles) -> tuple[Routine, FamilyContext]:
    """The routine that brings a term's arrays up to date with a value for each role; and those."""
    live, first = term.context(), term.context()
    gains = None
    for k, role in enumerate(roles):
        counted = term.present if role.by_count else np.zeros(term.present.size)
        distinct, kinds = np.unique(counted, return_inverse=True)
        times = np.bincount(kinds, term.shares_of_constants()[term.seen], distinct.size)
        gain, scratch = Routine(role.gain, Size(distinct.size)), np.zeros(distinct.size)
        powers = role.weights, role.shapes, role.logs, role.zeros
        arrays = values[k : k + 1], np.full(2, np.nan), distinct, times.astype(float)
        link = _Gain(*powers, distinct.size, *arrays, scratch, scratch.copy(), gain, gains)
        gains = Routine(_gain, link)
    assert gains is not None
    targets = first.weights, first.shapes, live.weights, live.shapes, live.constant
    zeros, series = (first.zero_chances, live.zero_chances), term.likelihood.series
    summed = series(live) if series else None
    if summed and term.multiplicities is not None:
        summed = weighted_series(summed, term.multiplicities)
    state = np.zeros(4), np.full(4, np.nan), summed, np.full(6, np.nan)
    heading = room(term.seen.size), gains, first.constant[0]
    context = _Refresh._make([*heading, *targets, *zeros, *state])
    return Routine(_refresh, context), live


class _Gain(NamedTuple):
    weights: float
    shapes: float
    logs: float
    zeros: float
    size: int
    value: Doubles
    #: The last value, and what the sum of the constants gained by it.
    last: Doubles
    distinct: Doubles
    times: Doubles
    repeated: Doubles
    gains: Doubles
    gain: Routine
    rest: Routine | None


@Entry
def _gain(context: int, change: Pointer) -> float:
    """Write the weights' factor, the shapes' factor and addend, and the zeros'. Give the gain."""
    change[0], change[1], change[2], change[3] = 1.0, 1.0, 0.0, 1.0
    gained = 0.0
    while context:
        c = unpack(context, _Gain)
        value = c.value[0]
        if value != c.last[0]:
            for i in range(c.size):
                c.repeated[i] = value
            call(c.gain, c.repeated, c.distinct, c.gains)
            c.last[0], c.last[1] = value, 0.0
            for i in range(c.size):
                c.last[1] += c.times[i] * c.gains[i]
        change[0] *= value**c.weights
        change[1] *= value**c.shapes
        change[2] += c.logs * math.log(value)
        change[3] *= value**c.zeros
        gained += c.last[1]
        context = c.rest
    return gained


class _Refresh(NamedTuple):
    room: int
    gains: Routine
    first_constant: float
    first_weights: Doubles
    first_shapes: Doubles | None
    weights: Doubles
    shapes: Doubles | None
    constant: Doubles
    first_zeros: Doubles | None
    zeros: Doubles | None
    change: Doubles
    last: Doubles
    series: Routine | None
    #: The series' last two sums, each after its two factors, so that one outlives a rejection.
    sums: Doubles


@Entry
def _refresh(context: int) -> float:
    c = unpack(context, _Refresh)
    c.constant[0] = c.first_constant + call(c.gains, c.change)
    weight, shape, addend = c.change[0], c.change[1], c.change[2]
    if weight != c.last[0]:
        for i in range(0, c.room, LANES):
            store(c.weights, i, weight * load(c.first_weights, i))
    if present(c.shapes) and (shape != c.last[1] or addend != c.last[2]):
        for i in range(0, c.room, LANES):
            store(c.shapes, i, shape * load(c.first_shapes, i) + addend)
    if present(c.zeros) and c.change[3] != c.last[3]:
        for i in range(0, c.room, LANES):
            store(c.zeros, i, c.change[3] * load(c.first_zeros, i))
    c.last[0], c.last[1], c.last[2], c.last[3] = weight, shape, addend, c.change[3]
    if c.series:
        if weight != c.sums[0] or shape != c.sums[1]:
            for k in range(3):
                c.sums[k], c.sums[3 + k] = c.sums[3 + k], c.sums[k]
        if weight != c.sums[0] or shape != c.sums[1]:
            c.sums[0], c.sums[1], c.sums[2] = weight, shape, call(c.series)
        c.constant[0] += c.sums[2]
    return 0.0
