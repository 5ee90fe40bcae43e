"""Evaluating and moving many particles, with the sampler's own transition."""

import math
from typing import NamedTuple

import numpy as np

from ...chains import (
    FINISHED,
    LEFT_EARLY,
    MINUS_INFINITY,
    TALLY_SIZE,
    Transitions,
    Walk,
    require_finished,
    walk,
)
from ...inputs import Doubles
from ...kernels import Step
from ...native import Counts, Entry, Pointer, Routine, at, call, fault, padded, unpack


def aligned(records: Doubles) -> Doubles:
    """A copy of some records, one a row, that routines may run over."""
    return padded(records).reshape(records.shape)


def evaluate(transitions: Transitions, records: Doubles, stop: Counts, step: Step | None) -> None:
    """Compute βV in each record and, given a step, what the kernel needs at it."""
    if step is not None:
        transitions.at(step)
    prepare = None if step is None else transitions.prepare
    apply_to_each(transitions.evaluate, records, stop, prepare)


def apply_to_each(
    routine: Routine, records: Doubles, stop: Counts, prepare: Routine | None = None
) -> None:
    """Run a routine on each record, and another where that gives a finite value."""
    context = _Each(len(records), records.shape[1], stop, fault.flag, routine, prepare)
    require_finished(Routine(_evaluate_each, context)(records), "a particle")


def move(
    transitions: Transitions,
    records: Doubles,
    stop: Counts,
    step: Step,
    steps: int,
    stream: Doubles,
) -> Doubles:
    """Take some steps with each evaluated record, in place. Returns the tally."""
    steps_of_one = Walk(transitions.at(step), transitions.layout.length, steps, stop, fault.flag)
    context = _Each(len(records), records.shape[1], stop, fault.flag, walk(steps_of_one), None)
    tally = np.zeros(TALLY_SIZE)
    outcome = Routine(_move_each, context)(records, transitions.spare, stream, tally)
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
def _evaluate_each(context: int, records: Pointer) -> float:
    c = unpack(context, _Each)
    for k in range(c.particles):
        value = call(c.routine, at(records, k * c.length))
        if c.stop[0] or c.fault[0]:
            return LEFT_EARLY
        if value == -math.inf:
            return MINUS_INFINITY
        if c.prepare and math.isfinite(value):
            call(c.prepare, at(records, k * c.length))
    return FINISHED


@Entry
def _move_each(
    context: int, records: Pointer, spare: Pointer, stream: Pointer, tally: Pointer
) -> float:
    c = unpack(context, _Each)
    for k in range(c.particles):
        outcome = call(c.routine, at(records, k * c.length), spare, stream, tally)
        if outcome != FINISHED:
            return outcome
    return FINISHED
