"""Advancing one chain: from a state to a later state, and the draws on the way."""

import dataclasses
import mmap
import time
from typing import Any, TypeAlias

import numpy as np

from ..inputs import Doubles
from ..kernels import VALUE, BoundKernel, Step
from ..native import Counts, Routine, StoppedError, fault, padded
from . import metropolis
from .keeping import Keep, keeper
from .metropolis import require_finished
from .observables import Observables, observation
from .rejections import COUNTS, to_users_scale
from .settings import Settings
from .state import ChainState, Description
from .trace_names import FIELDS, MONITORED, OUTPUTS, PARAMETERS, POTENTIAL, REJECTIONS
from .transitions import Transitions
from .tuning import next_jump_scale, next_turn, window_length

#: Consecutive draws of one chain, by the name of the trace.
Block: TypeAlias = dict[str, Doubles]
#: The fields of a chain's state that hold the last entries of its tally, in their order.
_WINDOW_SUMS = "window", "window_jumps", "window_growth", "window_proposals", "window_probability"


@dataclasses.dataclass(frozen=True)
class ChainJob:
    """What does not change during a run. It is all that another process needs."""

    bound: BoundKernel
    observe: Observables
    settings: Settings
    description: Description

    def worker(self) -> "Chain":
        """Make new routines, for one chain at a time."""
        return Chain(self)

    def group_of(self, index: int) -> int:
        """Chains share routines, unless each tunes a τ for which it may hold a large factor."""
        return index if self.bound.kernel.tau is None and not self.description.parameters else 0


class Chain:
    """The routines that advance a chain. They hold no state, so a failed call loses only itself."""

    def __init__(self, job: ChainJob) -> None:
        self._job, self._name = job, ""
        probe = job.description.witness if job.settings.jit else None
        self._transitions = Transitions(job.bound, probe)
        self._monitored = np.array(job.description.monitored, np.int32)
        self._shapes = job.description.trace_shapes(job.settings.keep_fields)
        self._trace_names = job.description.trace_names()

    def __call__(
        self, stop: Counts, index: int, state: ChainState, start: int, end: int, block: Block | None
    ) -> tuple[ChainState, Block]:
        """Go from step ``start`` to ``end``, both in warm-up or both after it."""
        assert state.record is not None
        self._name = f"chain {index}"
        record, stream = padded(state.record), padded(state.stream)
        if start < self._job.settings.warmup:
            state, block = self._warm_up(stop, state, record, stream, start, end), {}
        else:
            state, block = self._sample(stop, state, record, stream, start, end, block)
        if self._transitions.complete:
            self._transitions.complete(record)
        layout = self._transitions.layout
        point: dict[str, Any] = {"record": record, "value": record[VALUE], "stream": stream}
        point |= {"field": layout.field(record), "coordinates": layout.coordinates(record)}
        state = dataclasses.replace(state, **point)
        return state, block

    def _walk(self, stop: Counts, step: Step, steps: int, *keeping: Any) -> Routine:
        length, transition = self._transitions.layout.length, self._transitions.at(step)
        return metropolis.walk(
            metropolis.Walk(transition, length, steps, stop, fault.flag, *keeping)
        )

    def _run(self, walk: Routine, record: Doubles, stream: Doubles, tally: Doubles) -> float:
        # The thread's own clock ignores the machine's load, but a user's code may wait on others.
        clock = time.perf_counter if walk.interpreted else time.thread_time
        began = clock()
        require_finished(walk(record, self._transitions.spare, stream, tally), self._name)
        return clock() - began

    def _warm_up(
        self,
        stop: Counts,
        state: ChainState,
        record: Doubles,
        stream: Doubles,
        start: int,
        end: int,
    ) -> ChainState:
        warmup, tuner, step = self._job.settings.warmup, state.tuner, state.step
        tunes_turn = self._job.bound.tunes_turn
        tunes_jumps = self._transitions.has_scaled_jumps
        length = window_length(warmup) if tuner or tunes_turn or tunes_jumps else warmup
        tally, seconds = np.zeros(metropolis.TALLY_SIZE), state.warmup_seconds
        window = tally[metropolis.PROBABILITY :]
        window[:] = [getattr(state, name) for name in _WINDOW_SUMS]
        while start < end:
            opens = start - start % length
            closes = min(opens + length, warmup)
            steps = min(closes, end) - start
            seconds += self._run(self._walk(stop, step, steps), record, stream, tally)
            start += steps
            if start == closes:
                probability, jumps, growth, *of_jumps = window.tolist()
                window[:] = 0.0
                if tunes_turn:
                    step = step._replace(turn=next_turn(step, jumps, growth, start / warmup))
                if tunes_jumps:
                    step = step._replace(jump_scale=next_jump_scale(step, of_jumps, start / warmup))
                if tuner:
                    tuner = tuner.after(probability / (closes - opens), start / warmup)
                if tuner and tuner.tau != step.tau:
                    step = step._replace(tau=tuner.tau)
                    self._transitions.at(step)
                    if self._transitions.prepare:
                        self._transitions.prepare(record)
        return dataclasses.replace(
            state,
            tuner=tuner,
            **step._asdict(),
            **dict(zip(_WINDOW_SUMS, window.tolist(), strict=True)),
            nans=state.nans + int(tally[metropolis.NANS]),
            warmup_evaluations=state.warmup_evaluations + int(tally[metropolis.EVALUATIONS]),
            warmup_seconds=seconds,
        )

    def _sample(
        self,
        stop: Counts,
        state: ChainState,
        record: Doubles,
        stream: Doubles,
        start: int,
        end: int,
        block: Block | None,
    ) -> tuple[ChainState, Block]:
        settings, layout = self._job.settings, self._transitions.layout
        earlier = settings.kept(start)
        count = settings.kept(end) - earlier
        if block is None:
            block = {name: np.empty((count, *shape)) for name, shape in self._shapes.items()}
        fields = block.get(FIELDS)
        if fields is None and self._job.observe:
            fields = np.empty((count, *self._job.description.domain.shape))
        # The first write to a page of memory can take as long as many steps, so it is not timed.
        for array in (*block.values(), *([] if fields is None else [fields])):
            array.flat[:: mmap.PAGESIZE // array.itemsize] = 0
        mean, squares = (m.copy() if count else m for m in (state.mean, state.squares))
        counted, unfactored = np.zeros(COUNTS), self._transitions.unfactored
        unfactored[:] = np.nan
        if state.unkept.size:
            counted[:], unfactored[:] = -state.unkept[:COUNTS], state.unkept[COUNTS:]
        keep = Keep(
            size=layout.field_size,
            nodes=layout.nodes,
            earlier=earlier,
            rows=np.zeros(1, np.int64),
            potential=block[POTENTIAL],
            fields=fields,
            watched_count=self._monitored.size,
            watched_nodes=self._monitored,
            watched=block[MONITORED],
            mean=mean,
            squares=squares,
            parameter_count=len(self._job.description.parameters),
            parameters=block.get(PARAMETERS),
            outputs_place=layout.kept_outputs,
            outputs_count=sum(self._job.description.forward.values()),
            outputs=block.get(OUTPUTS),
            complete=self._transitions.complete,
            rejections=block.get(REJECTIONS),
            counted=counted,
            jumped_count=unfactored.size,
            unfactored=unfactored,
        )
        keeping = keeper(keep), settings.steps(earlier + 1) - start, settings.thin
        tally = np.zeros(metropolis.TALLY_SIZE)
        seconds = self._run(
            self._walk(stop, state.step, end - start, *keeping), record, stream, tally
        )
        if fields is not None:
            self._observe(stop, fields, block)
        unkept = state.unkept
        if REJECTIONS in block:
            to_users_scale(block[REJECTIONS], self._job.bound.reference)
            unkept = np.append(tally[metropolis.DIVERGENCES :][:COUNTS] - counted, unfactored)
        state = dataclasses.replace(
            state,
            unkept=unkept,
            mean=mean,
            squares=squares,
            accepted=state.accepted + int(tally[metropolis.ACCEPTED]),
            nans=state.nans + int(tally[metropolis.NANS]),
            failures=state.failures + int(tally[metropolis.FAILURES]),
            divergences=state.divergences + int(tally[metropolis.DIVERGENCES]),
            evaluations=state.evaluations + int(tally[metropolis.EVALUATIONS]),
            sampling_seconds=state.sampling_seconds + seconds,
        )
        return state, block

    def _observe(self, stop: Counts, fields: Doubles, block: Block) -> None:
        for name, function in self._job.observe.items():
            values = block[self._trace_names[name]]
            shape = values.shape[1:]
            for row, x in enumerate(fields):
                if stop[0]:
                    raise StoppedError
                values[row] = observation(name, function, x, shape)
