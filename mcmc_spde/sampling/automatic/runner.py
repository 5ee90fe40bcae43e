"""Running a window through the driver: how long it tunes, and how long it measures."""

import collections
import dataclasses
import math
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
    PCN,
    BoundKernel,
    DelayedAcceptance,
    EllipticalSlice,
    Kernel,
    Step,
    singles_agree,
    uses_singles,
    with_singles,
)
from ...native import derived_seed
from ...references import Reference, StepWork
from ..chain_starts import Points
from ..execution import Execution
from ..preparation import prepare
from .costs import CostModel
from .freezing import corrected_angle, corrected_walk, frozen_kernel, pooled_step
from .window import Window, worst_time

#: A window gives at least so many points of each chain, or up to so many for a fit that wants all.
_LOOKS, _MOST_LOOKS, _MOST_BYTES = 8, 400, 2e8
_MOST_DRAWS = 1000
#: Beyond its scheduled length a window may take this share of the run, up to so much work.
_SHARE, _MOST_ALLOWANCE = 0.025, 1.5e8
#: Fewer steps than this for tuning, or for measuring, would cost less than a window's overhead.
_WORTH_A_WINDOW = 30
#: A candidate that looks this many times dearer than the best is dropped at once.
_HOPELESS = 3.0
#: The work of storing one draw and of judging it.
_KEEPING = 4000.0
#: Single precision takes seconds to compile, once, so a run must have this much work to ask for it.
_WORTH_COMPILING = 1e9
#: For each node, about the least that an effective draw by `HMC` costs.
_LEAST_COST = 60.0
_DONE = "min_ess"


class OutOfTimeError(Exception):
    """The share of ``max_seconds`` that warm-up may take is over."""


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
        self.count += 1
        kernel = self.quickest(kernel, reference, starts, rival)
        bound = BoundKernel(kernel, reference, most_steps=most_steps)
        seed = derived_seed(self.seed, self.count)
        settings = Settings(0, 0, len(starts), 1, seed, False, self.jit, min_ess=1.0)
        job, state, step = prepare(bound, settings, {}, Points(starts), self.monitored, earlier)
        work = reference.step_work(step, bound.needs_gradient, starts[0] if self.jit else None)
        visits = evaluations_a_step(kernel)
        least = round(_WORTH_A_WINDOW * 10 / 3 / visits) if self.costs.overhead else 1
        tuning = max(least, round(0.4 * length))
        if kernel.tau is not None:
            tuning //= 3
        elif rival < math.inf:
            affordable = self.allowance(rival) / (
                len(starts) * (work.once + visits * work.evaluation)
            )
            tuning = max(tuning, int(min(affordable / 3, least + 200)))
        settings = dataclasses.replace(settings, warmup=tuning)
        job, state = (dataclasses.replace(each, settings=settings) for each in (job, state))  # type: ignore[assignment]
        rule = _Measuring(self, bound, work, rival, max(least, round(0.6 * length)), state)
        stage = f"trying {type(kernel).__name__} ({reference.name})"
        self.progress.begin(stage, "step", tuning + max(least, round(0.6 * length)))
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
        return rule.latest

    def allowance(self, cost: float) -> float:
        """What one window may cost beyond its scheduled length, if an effective draw has a cost."""
        return min(_SHARE * self.wanted * cost, self.costs(_MOST_ALLOWANCE))

    def quickest(
        self, kernel: Kernel, reference: Reference, starts: Sequence[Doubles], rival: float
    ) -> Kernel:
        """In a run with enough work, `HMC` takes inner forces in single precision if it can."""
        cost = rival if rival < math.inf else _LEAST_COST * reference.span
        self._singles |= self.costs(self.wanted * cost) > _WORTH_COMPILING
        if (
            self._singles
            and isinstance(kernel, HMC)
            and not uses_singles(kernel)
            and singles_agree(reference, starts[:2])
        ):
            return with_singles(kernel)
        return kernel


def evaluations_a_step(kernel: Kernel) -> float:
    """A guess. A kernel that evaluates V once a step needs more steps to show anything."""
    return 10 / 3 if isinstance(kernel, HMC | EllipticalSlice | DelayedAcceptance) else 1.0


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
        room = _MOST_BYTES / (8 * len(first.chains) * bound.layout.length)
        most = max(min(_MOST_LOOKS, int(room)), _LOOKS) if runner.keeps_all else _LOOKS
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
            self._tuned, self._step = state, pooled_step(state)
            step = self._step._replace(turn=self._bound.reference.stretch * self._step.turn)
            chains = [dataclasses.replace(chain, **step._asdict()) for chain in state.chains]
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
            if window.cost > _HOPELESS * self._rival or (whole and sure):
                return state, _DONE
            self._stride = max(self._stride, whole * state.kept // 2)
        return dataclasses.replace(state, goal=state.kept + self._stride), None

    def _result(self, state: RunState, traces: Mapping[str, Any]) -> Window:
        reference, costs, thin = (
            self._bound.reference,
            self._runner.costs,
            math.ceil(state.kept / _MOST_DRAWS),
        )
        names = [name for name in (POTENTIAL, PARAMETERS, MONITORED) if name in traces]
        # The first quarter may still be on its way in.
        series = np.dstack([traces[name][:, state.kept // 4 :: thin] for name in names])
        steps = len(state.chains) * state.kept
        evaluations, accepted, diverged = (
            sum(getattr(chain, name) for chain in state.chains) / steps
            for name in ("evaluations", "accepted", "divergences")
        )
        time = max(thin * worst_time(series, reference), 2 / max(accepted, 1 / steps) - 1)
        step = state.chains[0].step
        capped = self._bound.tunes_turn and self._bound.bounded(step).turn < min(
            step.turn, math.pi / 2
        )
        if self._bound.tunes_turn:
            # Where only evaluations cost, tuning was brief, and the angle may also be too small.
            most = 1.0 if costs.per_work else 1.2
            tau = corrected_angle(self._bound.kernel, step.tau, accepted, diverged, most)
            step = step._replace(tau=tau)
        elif self._bound.kernel.tau is None and step.tau < 2 and not costs.per_work:
            step = step._replace(tau=corrected_walk(step.tau, accepted))
        kernel = frozen_kernel(self._bound, step, accepted, exact_turn=bool(costs.per_work))
        if type(kernel) is PCN and kernel.tau and kernel.tau < step.tau:
            time = max(time, 2.4 / kernel.tau)  # it was measured at a bolder τ
        # An inner evaluation in single precision takes little over half the time.
        saved = 0.45 * (evaluations - 1) / (evaluations + 0.4) * uses_singles(kernel)
        work = steps * (self._work.once + evaluations * self._work.evaluation) * (1 - saved)
        return Window(
            reference,
            kernel,
            self._step._replace(tau=step.tau),
            time=float(max(time, 10.0 * steps * bool(state.stuck()))),
            accepted=accepted,
            evaluations=max(evaluations, 1.0),
            step_cost=max(costs(work, _calls_between(self._tuned, state)) / steps, 1.0),
            keeping_cost=costs(_KEEPING),
            points=list(self._points),
            outputs=list(self._outputs),
            series=series,
            thin=thin,
            calls=costs(0.0, _calls_between(self._first, state)),
            capped=capped,
        )
