"""Running a pilot: how long it tunes, when it has seen enough, and what it freezes."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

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
    EllipticalSlice,
    Kernel,
    Step,
    singles_agree,
    uses_singles,
    with_singles,
    with_tau,
)
from ...native import Routine, derived_seed, roomy, work_of
from ...references import Following, Reference, Rewritten, split_point
from ..chain_starts import Points
from ..execution import Execution
from ..preparation import prepare
from .pilot import Pilot, worst_time

#: A pilot stops to look at its draws at least so often, and gives a field of each chain each time.
_LOOKS = 8
_MOST_DRAWS = 1000
_SHARE, _MOST_ALLOWANCE = 0.025, 1.5e8
#: A candidate that looks this many times dearer than the best is dropped at once.
_HOPELESS = 3.0
#: What any pilot costs in Python, in the unit of `work_of`.
OVERHEAD = 2e7
#: Single precision takes seconds to compile, once, so a run must have this much work to ask for it.
_WORTH_COMPILING = 1e9
#: For each node, about the least that an effective draw by `HMC` costs.
_LEAST_COST = 60.0
#: Where independent draws are accepted, pCN takes this τ. With ρ = −0.27 a mean has up to 1.75
#: times the ESS, a square has 0.86 times, and the tails lose nothing.
_OVERSHOOT = 3.5


class OutOfTimeError(Exception):
    """The share of ``max_seconds`` that choosing may take is over."""


@dataclasses.dataclass
class Pilots:
    """Runs pilots through the one driver, each with a seed of its own, and keeps the bill."""

    execution: Execution
    seed: int
    jit: bool
    #: The effective draws that the run will need, against which a pilot's own work is weighed.
    wanted: float
    #: Nodes to watch beside the usual spread.
    monitored: Sequence[int] = ()
    count: int = 0
    evaluations: int = 0
    work: float = 0.0
    _singles: bool = False

    def run(
        self,
        reference: Reference,
        kernel: Kernel,
        starts: Sequence[Doubles],
        rival: float = math.inf,
        most_steps: int = MOST_STEPS,
        least_steps: int = 0,
    ) -> Pilot:
        """Tune, then measure for a small share of the run, or until it cannot beat ``rival``."""
        self.count += 1
        kernel = self._quickest(kernel, reference, starts, rival)
        bound = BoundKernel(kernel, Rewritten(reference), most_steps)
        seed = derived_seed(self.seed, self.count)
        settings = Settings(0, 0, len(starts), 1, seed, False, self.jit, min_ess=1.0)
        job, state, step = prepare(bound, settings, {}, Points(starts), self.monitored)
        costs = _Costs.of(bound, step, starts[0] if self.jit else None)
        # Kernels that make one evaluation a step need many more steps to show anything.
        brief = 30 if isinstance(kernel, HMC | EllipticalSlice) else 100
        affordable = (_allowance(self.wanted, rival) if rival < math.inf else 0) / (
            len(starts) * costs.work(100 / brief)
        )
        warmup = (
            int(min(max(affordable / 3, brief), brief + 200)) if kernel.tau is None else brief // 3
        )
        settings = dataclasses.replace(settings, warmup=warmup)
        job = dataclasses.replace(job, settings=settings)
        state = dataclasses.replace(state, settings=settings)
        watch = _Watch(bound, costs, self.wanted, rival, max(brief, least_steps) // _LOOKS + 1)
        workers, quiet = self.execution.workers(job, step), Progress("", "", False)
        driver = Driver(
            job,
            state,
            MemoryTraces(state),
            workers,
            self.execution.deadline,
            quiet,
            False,
            watch,
            _no_result,
        )
        try:
            driver.run()
        finally:
            chains = driver.state.chains
            spent = sum(chain.warmup_evaluations + chain.evaluations for chain in chains)
            self.evaluations += spent
            self.work += (
                OVERHEAD + spent * costs.visit + len(chains) * driver.state.steps * costs.draw
            )
        if driver.state.stop_reason == "interrupted":
            raise KeyboardInterrupt
        if driver.state.stop_reason != _DONE or watch.latest is None:
            raise OutOfTimeError
        return watch.latest

    def _quickest(
        self, kernel: Kernel, reference: Reference, starts: Sequence[Doubles], rival: float
    ) -> Kernel:
        """In a run with enough work, `HMC` takes inner forces in single precision if it can."""
        cost = rival if rival < math.inf else _LEAST_COST * reference.centre.size
        self._singles |= self.wanted * cost > _WORTH_COMPILING
        if self._singles and isinstance(kernel, HMC) and singles_agree(reference, starts[:2]):
            return with_singles(kernel)
        return kernel


def _allowance(wanted: float, cost: float) -> float:
    """The work that one pilot may take, beyond the least that shows anything."""
    return min(_SHARE * wanted * cost, _MOST_ALLOWANCE)


def _no_result(state: RunState, traces: Mapping[str, Any]) -> None:
    """A pilot's draws are never handed out, not even with an error."""


class _Costs(NamedTuple):
    """The work of a step is one draw, and one visit for each evaluation of V."""

    draw: float
    visit: float

    @classmethod
    def of(cls, bound: BoundKernel, transition: Routine, witness: Doubles | None) -> "_Costs":
        size, reference = bound.layout.size, bound.reference
        if isinstance(reference, Following):
            values = roomy(reference.stand_in.values)
            probe = split_point(reference.model, witness)[0] if witness is not None else None
            visit = (
                work_of(reference.model.routine(bound.needs_gradient, probe, values), size)
                + reference.visit_work
            )
            return cls(1.5 * size + reference.jumps * (reference.jump_work + visit), visit + size)
        noise = work_of(bound.reference.gaussian.pencil.reference_noise(), size)
        visit = max(work_of(transition, size) - noise, 0.0) + 0.5 * size
        return cls(noise + 1.2 * size + reference.jumps * visit, visit)

    def work(self, visits: float) -> float:
        return self.draw + visits * self.visit


_DONE = "min_ess"


class _Watch:
    """A pilot's stop rule."""

    def __init__(
        self, bound: BoundKernel, costs: _Costs, wanted: float, rival: float, stride: int
    ) -> None:
        self._bound, self._costs, self._wanted, self._rival = bound, costs, wanted, rival
        self._stride = stride
        self._points: list[Doubles] = []
        self.latest: Pilot | None = None

    def __call__(
        self, state: RunState, traces: Mapping[str, Any], watch: Callable[[], None]
    ) -> tuple[RunState, str | None]:
        chains = len(state.chains)
        if not state.kept:
            state = _pooled(state, self._bound.reference.stretch)
            return dataclasses.replace(state, goal=self._stride), None
        self._points += [chain.field.copy() for chain in state.chains]
        self._points = self._points[-2 * _LOOKS * chains :]
        looks = len(self._points) // chains
        if looks in (2, 4) or looks >= _LOOKS:
            self.latest = pilot = self._result(state, traces)
            spent = chains * state.kept * pilot.work
            sure = chains * state.kept > 400 * pilot.time or spent > _allowance(
                self._wanted, min(pilot.cost, self._rival)
            )
            if pilot.cost > _HOPELESS * self._rival or (looks >= _LOOKS and sure):
                return state, _DONE
            if looks >= _LOOKS:
                self._stride = max(self._stride, state.kept // 2)
        return dataclasses.replace(state, goal=state.kept + self._stride), None

    def _result(self, state: RunState, traces: Mapping[str, Any]) -> Pilot:
        # The first quarter may still be on its way in.
        thin = math.ceil(state.kept / _MOST_DRAWS)
        used = slice(state.kept // 4, None, thin)
        names = [name for name in (POTENTIAL, PARAMETERS, MONITORED) if name in traces]
        series = np.dstack([traces[name][:, used] for name in names])
        steps = len(state.chains) * state.kept
        visits = sum(chain.evaluations for chain in state.chains) / steps
        accepted = sum(chain.accepted for chain in state.chains) / steps
        time = max(
            thin * worst_time(series, self._bound.reference), 2 / max(accepted, 1 / steps) - 1
        )
        if state.stuck():
            time = max(time, 10.0 * steps)
        diverged = sum(chain.divergences for chain in state.chains) / steps
        kernel, capped = _frozen(self._bound, state.chains[0].step, accepted, diverged)
        work = self._costs.work(visits)
        return Pilot(
            self._bound.reference,
            kernel,
            float(time),
            visits,
            work,
            self._points,
            series,
            thin,
            capped,
        )


def _pooled(state: RunState, stretch: float) -> RunState:
    """Give every chain the middle one of the steps that they found."""
    chains = state.chains
    tau, turn = chains[0].tau, float(np.exp(np.mean(np.log([chain.turn for chain in chains]))))
    if tuners := [chain.tuner for chain in chains if chain.tuner]:
        position = np.median([tuner.late_sum / tuner.late_count for tuner in tuners])
        tau = tuners[0].unit * 2 ** float(position)
    pooled = [dataclasses.replace(chain, tau=tau, turn=stretch * turn) for chain in chains]
    return dataclasses.replace(state, chains=pooled)


def _frozen(
    bound: BoundKernel, step: Step, accepted: float, diverged: float
) -> tuple[Kernel, bool]:
    kernel = bound.kernel
    if isinstance(kernel, PCN) and step.tau == 2 and accepted > 0.8:
        return PCN(_OVERSHOOT), False
    if not bound.tunes_turn:
        return (with_tau(kernel, step.tau) if kernel.tau is None else kernel), False
    # Rejections grow like the square of the angle.
    tau = step.tau * min(max(math.sqrt(0.25 / max(1 - accepted, 0.01)), 0.6), 1.0)
    tau *= 0.8 if diverged > 0.005 else 1.0
    turn = min(step.turn, bound.most_steps * step.tau)
    steps = min(max(1, math.ceil(turn / tau - 0.25)), MOST_STEPS)
    frozen = HMC(min(tau, turn / steps), steps)
    return with_singles(frozen) if uses_singles(kernel) else frozen, turn < min(
        step.turn, math.pi / 2
    )
