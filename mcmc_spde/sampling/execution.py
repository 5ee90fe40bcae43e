"""Handing a prepared run, new or resumed, to the driver."""

import contextlib
import dataclasses
import functools
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

from .. import inputs
from ..chains import (
    ChainJob,
    Driver,
    MemoryTraces,
    Placement,
    Progress,
    RunState,
    Traces,
    Workers,
    changed_value,
    draw_bytes,
)
from ..diagnostics import STOP_REASONS, Review, StopRule, doubts, run_digest, shortfalls
from ..inputs import warn
from ..native import Routine
from ..references import OutOfTimeError
from ..storage import StoredTraces, create_run, require_disk
from .preparation import Prepared
from .run import Run

#: How long after the deadline `autosample` may still take over its verdict.
_VERDICT_SECONDS = 0.5


class Execution(NamedTuple):
    """The arguments that decide where a run works and for how long, but not its draws."""

    placement: Placement
    deadline: float
    progress: bool | None

    @classmethod
    def checked(cls, workers: Any, executor: Any, max_seconds: Any, progress: Any) -> "Execution":
        """From a user's arguments. The clock starts now."""
        seconds = math.inf if max_seconds is None else inputs.positive("max_seconds", max_seconds)
        placement, shown = (
            Placement.checked(workers, executor),
            inputs.optional_flag("progress", progress),
        )
        return cls(placement, time.monotonic() + seconds, shown)

    def watch(self, grace: float = 0.0) -> None:
        """Raise `OutOfTimeError` if the deadline passed so many seconds ago."""
        if time.monotonic() >= self.deadline + grace:
            raise OutOfTimeError

    def workers(self, job: ChainJob, step: Routine) -> Workers:
        """The threads or the executor for a job's chains, whose transition is ``step``."""
        return self.placement.workers(job, job.settings.chains, step, job.description.domain.size)

    def start(self, prepared: Prepared, folder: Path | None, review: Review | None = None) -> Run:
        """Take a new run to its end, in memory or in a new folder."""
        job, state, step = prepared
        # With a time limit, draws is often just a large number.
        workers, timed = self.workers(job, step), self.deadline < math.inf
        if folder is None:
            if timed:
                fitting = max(1, inputs.available_memory() // (2 * draw_bytes(state)))
                state = dataclasses.replace(state, goal=min(state.goal, fitting))
            traces = MemoryTraces(state)
            traces.reserve(state.goal)
            return self.drive(job, state, traces, workers, review)
        if not timed:
            require_disk(folder, state.goal * draw_bytes(state))
        with contextlib.closing(create_run(folder, state, {})):
            return self.drive(job, state, StoredTraces(folder, state), workers, review)

    def drive(
        self,
        job: ChainJob,
        state: RunState,
        traces: Traces,
        workers: Workers,
        review: Review | None = None,
    ) -> Run:
        """Take a run to its end, and warn of what went wrong."""
        reference, stored = job.bound.reference, isinstance(traces, StoredTraces)
        rule = StopRule(review)
        result = functools.partial(Run, model=reference.model)

        def check(state: RunState) -> None:
            late = time.monotonic() >= self.deadline  # each chain may take a factorisation
            # A path takes long in Python, and threads cannot make compiled chains differ.
            alike = state.description.paths and not state.description.interpreted
            if text := changed_value(reference, state.chains[: 1 if late or alike else None]):
                warn(text)

        with Progress("sampling", "step", self.progress) as shown:
            driver = Driver(
                job, state, traces, workers, self.deadline, shown, stored, rule, result, check
            )
            run = driver.run()
        run._digested = rule.digest(driver.state)
        state = driver.state
        asked = state.description.automatic and state.settings.min_ess and not run.interrupted
        problems = self._problems(run) if asked else None
        judged = problems is not None
        if problems is not None and not run.converged:
            warn(" ".join([f"Not converged. {STOP_REASONS[state.stop_reason]}", *problems]))
            run._warned.update(problems)
        elif not judged:
            run._warn_once(run._gaps())
        # A run that has been judged was just told why it stopped, and how its chains mix.
        for text in (*doubts(state, run.parameters), *([] if judged else shortfalls(state))):
            warn(text)
        return run

    def _problems(self, run: Run) -> list[str] | None:
        """What the verdict finds; None if that would outlast the limit, so is left for later."""
        watch = functools.partial(self.watch, _VERDICT_SECONDS)
        try:
            digest = run._digested or run_digest(run._state, run._traces, True, watch)
            problems = [] if digest.converged else digest.problems()
        except OutOfTimeError:
            return None
        run._digested = dataclasses.replace(digest, watch=None)
        return problems
