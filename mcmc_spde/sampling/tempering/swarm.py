"""Evaluating and moving many particles, with the sampler's own transition."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.jit import Entry, Pointer
from ...numerics.routine import Counts, Doubles, Routine, at, call, fault, unpack
from ...numerics.vectors import padded
from .. import metropolis
from ..walker import Walker, require_finished


def aligned(records: Doubles) -> Doubles:
    """A copy of some records, one a row, that routines may run over."""
    return padded(records).reshape(records.shape)


def evaluate(walker: Walker, records: Doubles, stop: Counts, tau: float | None) -> None:
    """Compute βV in each record and, given a τ, what the kernel needs at it."""
    if tau is not None:
        walker.at(tau)
    prepare = None if tau is None else walker.prepare
    context = _Each(len(records), records.shape[1], stop, fault.flag, walker.evaluate, prepare)
    require_finished(Routine(_evaluate_each, context)(records), "a particle")


def move(
    walker: Walker, records: Doubles, stop: Counts, tau: float, steps: int, stream: Doubles
) -> Doubles:
    """Take some steps with each evaluated record, in place. Returns the tally."""
    walk = metropolis.Walk(walker.at(tau), walker.layout.length, steps, stop, fault.flag)
    context = _Each(len(records), records.shape[1], stop, fault.flag, metropolis.walk(walk), None)
    tally = np.zeros(metropolis.TALLY_SIZE)
    outcome = Routine(_move_each, context)(records, walker.spare, stream, tally)
    require_finished(outcome, "a particle")
    return tally


class _Each(NamedTuple):
    particles: int
    length: int
    stop: Counts
    fault: Counts
    routine: Routine
    prepare: Routine | None


@Entry
def _evaluate_each(context: int, records: Pointer, _b: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Each)
    for k in range(c.particles):
        value = call(c.routine, at(records, k * c.length))
        if c.stop[0] or c.fault[0]:
            return metropolis.LEFT_EARLY
        if value == -math.inf:
            return metropolis.MINUS_INFINITY
        if c.prepare and math.isfinite(value):
            call(c.prepare, at(records, k * c.length))
    return metropolis.FINISHED


@Entry
def _move_each(
    context: int, records: Pointer, spare: Pointer, stream: Pointer, tally: Pointer
) -> float:
    c = unpack(context, _Each)
    for k in range(c.particles):
        outcome = call(c.routine, at(records, k * c.length), spare, stream, tally)
        if outcome != metropolis.FINISHED:
            return outcome
    return metropolis.FINISHED
