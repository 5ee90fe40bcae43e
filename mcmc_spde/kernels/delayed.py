"""Delayed acceptance: a short chain on a coarse model, whose end the fine model judges."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..inputs import Doubles
from ..native import Entry, Pointer, Routine, at, buffer, call, copy, uniform, unpack
from .base import Proposal
from .pcn import PCN
from .record import COORDINATES, NOTE, VALUE, VISITS, Layout, RecordRoutines

#: This share of the proposals are one plain step, and so reach where the coarse model is far off.
_PLAIN_SHARE = 0.05


class DelayedAcceptance(PCN):
    """So many pCN steps on the coarse measure, as one proposal. The chain samples μ.

    They are reversible for that measure, so the correction is the ratio of its densities. From
    Christen and Fox (2005), with the subchain of Lykkegaard and others (2023).
    """

    def __init__(self, tau: float, steps: int) -> None:
        super().__init__(tau)
        self.steps = steps

    def screened(
        self,
        layout: Layout,
        plain: Proposal,
        own: RecordRoutines,
        stepper: Callable[[Proposal, Routine], Routine],
    ) -> Proposal:
        """The proposal, from a plain step. A record's note is its coarse remainder.

        ``stepper`` puts a proposal and a visitor inside the accept rule, as the routine
        ``(current, spare, stream)``, which gives 1 if it has moved ``current`` and else 0.
        """
        if (coarse := own.transform.coarse) is None:
            raise ValueError("delayed acceptance is for autosample and sample to choose")
        contexts = (_Coarse(layout.nodes, place, coarse, buffer(2)) for place in (VALUE, NOTE))
        valued, noted = (Routine(_value, context) for context in contexts)
        routines = plain.move, stepper(plain, valued), own.visit, noted
        context = _Subchain(layout.length, self.steps, *routines, buffer(layout.length))
        return Proposal(Routine(_subchain, context), noted, explores=True)


class _Coarse(NamedTuple):
    nodes: int
    place: int
    evaluate: Routine
    unused: Doubles


@Entry
def _value(context: int, record: Pointer) -> float:
    c = unpack(context, _Coarse)
    record[c.place] = call(c.evaluate, at(record, COORDINATES), None, at(record, c.nodes), c.unused)
    return record[c.place]


class _Subchain(NamedTuple):
    length: int
    steps: int
    plain_move: Routine
    coarse_step: Routine
    visit: Routine
    note: Routine
    spare: Doubles


@Entry
def _subchain(context: int, current: Pointer, proposed: Pointer, stream: Pointer) -> float:
    c = unpack(context, _Subchain)
    copy(current, proposed, c.length)
    proposed[VISITS] = 1.0
    if uniform(stream) < _PLAIN_SHARE:
        call(c.plain_move, at(current, COORDINATES), None, at(proposed, COORDINATES), stream)
        call(c.visit, proposed)
        call(c.note, proposed)
        return 0.0
    proposed[VALUE], moved = current[NOTE], False
    copy(proposed, c.spare, c.length)  # a step writes no unknowns, so they must be there already
    for _ in range(c.steps if math.isfinite(current[NOTE]) else 0):
        if call(c.coarse_step, proposed, c.spare, stream):
            moved = True
    proposed[NOTE], proposed[VISITS] = proposed[VALUE], moved
    if not moved:  # so there is nothing to solve for
        proposed[VALUE] = current[VALUE]
        return -math.inf
    call(c.visit, proposed)
    return 2 * (proposed[NOTE] - current[NOTE])
