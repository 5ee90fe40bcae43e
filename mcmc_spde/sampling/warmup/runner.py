"""Running a window through the driver: how long it tunes, and how long it measures."""

import collections
import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...chains import (
    MONITORED,
    PARAMETERS,
    POTENTIAL,
    Driver,
    MemoryTraces,
    Progress,
    RunState,
    Settings,
)
from ...inputs import Doubles
from ...kernels import (
    HMC,
    MOST_STEPS,
    BoundKernel,
    Kernel,
    Step,
    singles_agree,
    uses_singles,
    with_singles,
)
from ...native import derived_seed
from ...references import TUNING, OutOfTimeError, Reference, StepWork
from ..chain_starts import StartPoints
from ..execution import Execution
from ..preparation import prepare
from .adapters import StepRates, adapter_of
from .costs import CostModel
from .window import Window, worst_time

_DONE = "min_ess"


@dataclasses.dataclass
class Runner:
    """Runs windows, each with a seed of its own, and adds up what they cost."""

    execution: Execution
    costs: CostModel
    seed: int
    jit: bool
    #: The effective draws that the run will need, against which a window's own cost is weighed.
    wanted: float
    progress: Progress
    #: Nodes to watch beside the usual spread.
    monitored: Sequence[int] = ()
    #: Whether windows give all their points, and not just a few dozen.
    keeps_all: bool = False
    count: int = 0
    spent: float = 0.0
    _singles: bool = False

    def run(
        self,
        reference: Reference,
        kernel: Kernel,
        starts: Sequence[Doubles],
        length: int,
        rival: float = math.inf,
        most_steps: int = MOST_STEPS,
        earlier: Step | None = None,
    ) -> Window:
        """Take at least ``length`` steps, unless it plainly cannot beat the cost ``rival``."""
        if time.monotonic() >= self.execution.deadline:
            raise OutOfTimeError
        self.count += 1
        kernel = self.quickest(kernel, reference, starts, rival)
        bound = BoundKernel(kernel, reference, most_steps=most_steps)
        seed = derived_seed(self.seed, self.count)
        settings = Settings(0, 0, len(starts), 1, seed, False, self.jit, min_ess=1.0)
        job, state, step = prepare(
            bound, settings, {}, StartPoints(starts), self.monitored, earlier
        )
        work = reference.step_work(step, bound.needs_gradient, starts[0] if self.jit else None)
        longer = adapter_of(kernel).length
        least = round(TUNING.shortest_window * longer) if self.costs.overhead else 1
        tuning, measuring = (max(least, round(share * length)) for share in (0.4, 0.6))
        if kernel.tau is not None:
            tuning //= 3
        elif rival < math.inf:
            each = len(starts) * (work.once + 10 / 3 / longer * work.evaluation)
            tuning = max(tuning, int(min(self.allowance(rival) / each / 3, least + 200)))
        settings = dataclasses.replace(settings, warmup=tuning)
        job, state = (dataclasses.replace(each, settings=settings) for each in (job, state))  # type: ignore[assignment]
        rule = _Measuring(self, bound, work, rival, measuring, state)
        stage = f"trying {type(kernel).__name__} ({reference.name})"
        self.progress.begin(stage, "step", tuning + measuring)
        workers, deadline = self.execution.workers(job, step), self.execution.deadline
        arguments = MemoryTraces(state), workers, deadline, self.progress, False, rule
        # A window's draws are never handed out, not even with an error, so it has no result.
        driver = Driver(job, state, *arguments, lambda *_: None)
        try:
            driver.run()
        finally:
            end = driver.state
            evaluations = sum(chain.warmup_evaluations + chain.evaluations for chain in end.chains)
            done = evaluations * work.evaluation + len(starts) * end.steps * work.once
            self.spent += self.costs.overhead + self.costs(done, _calls_between(state, end))
        if end.stop_reason == "interrupted":
            raise KeyboardInterrupt
        if end.stop_reason != _DONE or rule.latest is None:
            raise OutOfTimeError
        # A better fit would shorten the time, but seldom to less than two such steps.
        self._expect(rule.latest.step_cost * min(rule.latest.time, 2))
        return rule.latest

    def allowance(self, cost: float) -> float:
        """What one window may cost beyond its scheduled length, if an effective draw has a cost."""
        return min(TUNING.window_share * self.wanted * cost, self.costs(TUNING.most_allowance))

    def quickest(
        self, kernel: Kernel, reference: Reference, starts: Sequence[Doubles], rival: float
    ) -> Kernel:
        """In a run with enough work, `HMC` takes inner forces in single precision if it can."""
        self._expect(rival if rival < math.inf else TUNING.least_cost * reference.span)
        if (
            self._singles
            and isinstance(kernel, HMC)
            and not uses_singles(kernel)
            and singles_agree(reference, starts[:2])
        ):
            return with_singles(kernel)
        return kernel

    def _expect(self, cost: float) -> None:
        """Note what an effective draw may cost. From some work on, single precision pays."""
        self._singles |= self.costs(self.wanted * cost) > TUNING.worth_compiling


def _pooled_step(state: RunState) -> Step:
    """The middle one of the steps that the chains found."""
    chains, tau = state.chains, state.chains[0].tau
    turn, scale = np.exp(np.log([chain.step[1:] for chain in chains]).mean(axis=0)).tolist()
    if tuners := [chain.tuner for chain in chains if chain.tuner]:
        position = np.median([tuner.late_sum / tuner.late_count for tuner in tuners])
        tau = tuners[0].unit * 2 ** float(position)
    return Step(tau, turn, scale)


def _calls_between(first: RunState, last: RunState) -> dict[str, int]:
    return {name: count - first.calls.get(name, 0) for name, count in last.calls.items()}


class _Measuring:
    """A window's stop rule. It first freezes what was tuned, and then looks at the draws."""

    def __init__(
        self,
        runner: Runner,
        bound: BoundKernel,
        work: StepWork,
        rival: float,
        steps: int,
        first: RunState,
    ) -> None:
        self._runner, self._bound, self._work, self._rival = runner, bound, work, rival
        fewest, most, most_bytes = TUNING.looks
        room = most_bytes / (8 * len(first.chains) * bound.layout.length)
        if bound.reference.model.paths:  # its points are large, and a guide needs only a few
            fewest = max(min(fewest, int(room)), 2)
        most = max(min(most, int(room)), fewest) if runner.keeps_all else fewest
        self._stride = math.ceil(steps / most)
        self._looks, self._count = math.ceil(steps / self._stride), 0
        self._first = self._tuned = first
        self._points, self._outputs = (
            collections.deque[Doubles](maxlen=2 * self._looks * len(first.chains)) for _ in range(2)
        )
        self.latest: Window | None = None

    def __call__(
        self, state: RunState, traces: Mapping[str, Any], watch: Callable[[], None]
    ) -> tuple[RunState, str | None]:
        if not state.kept:
            self._tuned, self._step = state, _pooled_step(state)
            chains = [dataclasses.replace(chain, **self._step._asdict()) for chain in state.chains]
            return dataclasses.replace(state, chains=chains, goal=self._stride), None
        for chain in state.chains:
            assert chain.record is not None
            self._points.append(chain.field.copy())
            self._outputs.append(self._bound.layout.solved(chain.record).copy())
        self._count += 1
        whole = self._count >= self._looks
        if whole or (state.kept >= 8 and self._count in (self._looks // 4, self._looks // 2)):
            self.latest = window = self._result(state, traces)
            steps = len(state.chains) * state.kept
            allowed = self._runner.allowance(min(window.cost, self._rival))
            sure = steps > 400 * window.time or steps * window.step_cost >= allowed
            if window.cost > TUNING.hopeless * self._rival or (whole and sure):
                return state, _DONE
            self._stride = max(self._stride, whole * state.kept // 2)
        return dataclasses.replace(state, goal=state.kept + self._stride), None

    def _result(self, state: RunState, traces: Mapping[str, Any]) -> Window:
        bound, costs = self._bound, self._runner.costs
        thin = math.ceil(state.kept / TUNING.most_window_draws)
        names = [name for name in (POTENTIAL, PARAMETERS, MONITORED) if name in traces]
        # The first quarter may still be on its way in.
        series = np.dstack([traces[name][:, state.kept // 4 :: thin] for name in names])
        steps, adapter = len(state.chains) * state.kept, adapter_of(bound.kernel)
        counts = [(chain.evaluations, chain.accepted, chain.divergences) for chain in state.chains]
        rates = StepRates(*np.sum(counts, axis=0) / steps)
        step, kernel = state.chains[0].step, bound.kernel
        capped = bound.tunes_turn and bound.bounded(step).turn < min(step.turn, math.pi / 2)
        if kernel.tau is None:
            step = step._replace(tau=adapter.corrected(bound, step.tau, rates, not costs.per_work))
            kernel = adapter.frozen(bound, step, rates, not costs.per_work)
        times = thin * worst_time(series, bound.reference), 2 / max(rates.accepted, 1 / steps) - 1
        work = steps * (self._work.once + rates.evaluations * self._work.evaluation)
        work *= adapter.share_of_work(kernel, rates)
        return Window(
            bound.reference,
            kernel,
            self._step._replace(tau=step.tau),
            time=float(
                max(*times, adapter.least_time(kernel, step), 10.0 * steps * bool(state.stuck()))
            ),
            accepted=rates.accepted,
            evaluations=max(rates.evaluations, 1.0),
            step_cost=max(costs(work, _calls_between(self._tuned, state)) / steps, 1.0),
            keeping_cost=costs(TUNING.keeping_work + self._work.kept),
            points=list(self._points),
            outputs=list(self._outputs),
            series=series,
            thin=thin,
            calls=costs(0.0, _calls_between(self._first, state)),
            capped=capped,
        )
