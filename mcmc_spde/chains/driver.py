"""The loop of a run: all chains advance in rounds, and a round counts only when it is whole.

So whatever stops a run, its chains have equal lengths, and its draws, moments and generators
agree. The draws do not depend on where rounds begin and end.
"""

import contextlib
import dataclasses
import math
import signal
import time
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeAlias, TypeVar

from .. import inputs
from ..targets import current_counter
from .chain import ChainJob
from .consistency import changed_value
from .progress import Progress
from .signals import Signals, Terminated
from .state import RunState
from .traces import Traces, draw_bytes
from .workers.placement import Workers

#: R-hat usually holds a run until its ESS is this many times ``min_ess``.
_USUAL_EXCESS = 1.4
_ROUND_SECONDS = 0.5
_ROUND_BYTES = 2**25
#: Here an executor's V is compared with this process's, so that a difference costs no whole run.
_CHECKED_STEP = 50

Result = TypeVar("Result")
#: From a state, its traces and a function to call now and then: a further goal, or a reason to end.
Rule: TypeAlias = Callable[
    [RunState, Mapping[str, Any], Callable[[], None]], tuple[RunState, str | None]
]


def _tallies() -> dict[str, Any]:
    """What the call under way has counted and warned of, as fields of a state."""
    return {"calls": current_counter().calls, "warnings": inputs.record([])}


class _OutOfTimeError(Exception):
    pass


@dataclasses.dataclass
class Driver(Generic[Result]):
    """Takes a run from a state to its end.

    Attributes
    ----------
    deadline : float
        A reading of ``time.monotonic``.
    stored : bool
        Whether the traces are on disk, so that SIGTERM should leave a checkpoint.
    rule : Rule
        Asked at each goal of a run with ``min_ess``.
    result : callable
        Makes what the user gets, from the last state and its traces.
    check : callable
        Sees the last state before that is stored, so that its solves and warnings are stored too.
    """

    job: ChainJob
    state: RunState
    traces: Traces
    workers: Workers
    deadline: float
    progress: Progress
    stored: bool
    rule: Rule
    result: Callable[[RunState, Mapping[str, Any]], Result]
    check: Callable[[RunState], None] = lambda _: None

    def run(self) -> Result:
        """Sample until there is a reason to stop. An error leaves with the run as its ``run``."""
        with Signals(terminate=self.stored) as signals:
            try:
                try:
                    reason = "max_seconds"
                    with contextlib.suppress(_OutOfTimeError):
                        reason = self._sample(signals)
                    self.check(self.state)
                except KeyboardInterrupt:
                    reason = "interrupted"
                except (Exception, SystemExit) as error:
                    self._attach_run(error, signals)
                    raise
                run = self._finish(reason, signals)
            except Terminated:
                self._finish("terminated", signals)
                raise SystemExit(128 + signal.SIGTERM) from None
        return run

    def _finish(self, reason: str, signals: Signals) -> Result:
        with signals.held():
            self.state = dataclasses.replace(self.state, stop_reason=reason, **_tallies())
            return self.result(self.state, self.traces.arrays(self.state))

    def _attach_run(self, error: Any, signals: Signals) -> None:
        try:
            run = self._finish("error", signals)
        except OSError:  # the disk itself failed; the last checkpoint stands
            return
        if run is None:
            return
        object.__setattr__(error, "run", run)
        error.add_note(f"The {self.state.kept} draws a chain so far are this error's `run`.")

    def _sample(self, signals: Signals) -> str:
        settings = self.state.settings
        began_at, pace = self.state.steps, math.inf
        self._expect()
        while True:
            start, goal = self.state.steps, settings.steps(self.state.goal)
            if start >= goal:
                if reason := self._extend(signals):
                    self.progress.expected = 0
                    self.progress.show(start, start, self._stage())
                    return reason
                self._expect()
                continue
            self.progress.show(start, goal, self._stage())
            self._watch()
            began = time.monotonic()
            self._round(start + self._round_length(began_at, pace), signals)
            pace = (self.state.steps - start) / max(time.monotonic() - began, 1e-6)
            self.progress.show(self.state.steps, goal, self._stage())

    def _expect(self) -> None:
        """Set the likely length of the run, which changes only at a look."""
        settings, rate = self.state.settings, self.state.ess_rate
        if settings.min_ess and rate:
            likely = min(_USUAL_EXCESS * settings.min_ess / rate, settings.most_draws or 1e12)
            self.progress.expected = settings.steps(int(likely))

    def _stage(self) -> str:
        state = self.state
        if state.steps < state.settings.warmup:
            return "warm-up"
        wanted = state.settings.min_ess
        return f"ESS about {state.ess_rate * state.kept:,.0f}" if wanted and state.ess_rate else ""

    def _extend(self, signals: Signals) -> str | None:
        """Set a further goal, or say why there is none."""
        if self.state.goal < self.state.settings.draws:
            return "memory"
        if self.state.settings.min_ess is None:
            return "draws"
        with signals.held():
            traces = self.traces.arrays(self.state)
        state, reason = self.rule(self.state, traces, self._watch)
        del traces  # the arrays can grow in place only while nothing views them
        if reason is None:
            try:
                with signals.held():  # the draws are moved
                    self.traces.reserve(state.goal)
            except inputs.TooLargeError:
                return "memory"
            self.state = state
        return reason

    def _round_length(self, began_at: int, pace: float) -> int:
        state, settings = self.state, self.state.settings
        warming = state.steps < settings.warmup
        end = settings.warmup if warming else settings.steps(state.goal)
        # Rounds start short, so that little is lost with one that fails.
        done = state.steps - max(began_at, 0 if warming else settings.warmup)
        cautious = state.description.interpreted and self.workers.shares_memory
        seconds = min(_ROUND_SECONDS, (self.deadline - time.monotonic()) / 2 + 0.01)
        limits = [end - state.steps, done / 8 if cautious else 2 * done, pace * seconds]
        if not warming:
            observed = 8 * state.description.domain.size if self.job.observe else 0
            limits.append(settings.thin * max(1, _ROUND_BYTES // (draw_bytes(state) + observed)))
        return max(1, int(min(limits)))

    def _round(self, end: int, signals: Signals) -> None:
        state = self.state
        count = state.settings.kept(end) - state.kept
        places = self.traces.destinations(count) if self.workers.shares_memory else None
        arguments = [
            (chain, state.steps, end, places[k] if places else None)
            for k, chain in enumerate(state.chains)
        ]
        chains, blocks = zip(*self.workers.run(arguments, self._watch), strict=True)
        self.workers.finished.clear()  # its blocks would keep the draws from growing in place
        early = not self.workers.shares_memory and state.steps < _CHECKED_STEP <= end
        if early and (text := changed_value(self.job.bound.reference, chains[:1])):
            raise ValueError(text)
        with signals.held():
            self.state = dataclasses.replace(state, steps=end, chains=list(chains), **_tallies())
            self.traces.append(self.state, blocks)

    def _watch(self) -> None:
        if time.monotonic() >= self.deadline:
            raise _OutOfTimeError
