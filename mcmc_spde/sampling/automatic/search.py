"""The search: which references and kernels are tried, in which order, and when that is enough."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from ...chains import Progress
from ...inputs import Doubles
from ...kernels import HMC, MOST_STEPS, PCN, EllipticalSlice, Kernel, ModifiedEuler
from ...native import new_stream, work_of
from ...references import (
    Fitter,
    LaplaceFitter,
    Mirrored,
    Prior,
    Reference,
    first_point,
    fitters_for,
    is_roughly_even,
)
from ...targets import Measure, Model, check_gradient
from .pilot import Pilot, worst_time
from .piloting import OVERHEAD, OutOfTimeError, Pilots
from .plan import budget_steps
from .scouts import going_on, landmarks, rivals, spread_starts
from .trial import FAILURES, Trial

_MOST_ROUNDS = 4
#: In effective draws.
_LONG_RUN = 20_000
_BENEFIT_OF_DOUBT = 1.7


class Choice(NamedTuple):
    """The winner, the fields to start from, and where scouts settled, if there were any."""

    pilot: Pilot
    starts: list[Doubles]
    landmarks: Doubles | None


class Search:
    """Finds the method with the least work for an effective draw. It never reads the clock."""

    def __init__(self, measure: Measure | Model, pilots: Pilots, progress: Progress) -> None:
        self._measure, self._pilots, self._trial = measure, pilots, Trial(pilots, progress)
        self._fitters = fitters_for(measure)
        #: What to run if time is up before any pilot has ended.
        self._untried: tuple[Reference, list[Doubles]] | None = None
        self._scouts: list[Doubles] = []

    def choose(self, given: list[Doubles]) -> Choice:
        """Run the trial. ``given`` are the user's starts."""
        try:
            self._begin(given)
            self._refit()
            self._lengthen()
            self._try_other_kernels()
            self._polish()
            return self._confirmed()
        except OutOfTimeError:
            if self._trial.tried:
                return Choice(self._trial.best, self._trial.best.ends, None)
            assert self._untried is not None
            reference, starts = self._untried
            return Choice(
                Pilot(reference, EllipticalSlice(), 1.0, 1.0, 1.0, [], np.empty(0)), starts, None
            )

    def _begin(self, given: list[Doubles]) -> None:
        """The first pilot: from the mode where there is only one, else from all over ν."""
        measure, seed = self._measure, self._pilots.seed
        if isinstance(measure, Model):
            return self._begin_following(first_point(measure, given[0] if given else None))
        if measure.potential.convex and self._fitters:
            finite = math.isfinite(measure.value(measure.mean))
            x = given[0] if given else measure.mean if finite else spread_starts(measure, seed)[0]
            # The mode takes about ten factors. Where they cost next to nothing, they come first.
            cheap = [f for f in self._fitters if isinstance(f, LaplaceFitter) and f.fit_work < 2e7]
            for fitter in dict.fromkeys([*cheap, *self._fitters]):
                if self._try_at_mode(fitter, x):
                    return
        starts = [*given[:4], *spread_starts(measure, seed)]
        even = not measure.potential.convex and is_roughly_even(measure, starts)
        prior = Mirrored(measure) if even else Prior(measure)
        self._untried, self._trial.failure = (prior, starts), None
        if measure.potential.has_gradient:
            check_gradient(measure, starts[0])
        kernels = [HMC()] if measure.potential.has_gradient and measure.potential.terms else []
        for kernel in (*kernels, EllipticalSlice(), PCN()):
            if pilot := self._trial.run(prior, kernel, starts):
                self._scouts = [] if measure.potential.convex else pilot.ends
                if pilot.lost and len(rivals(pilot)) < len(starts):
                    # Scouts that stayed far out say nothing of how the others mix.
                    pilot = self._trial.run(prior, kernel, going_on(pilot)) or pilot
                if pilot.capped:  # as at a constraint, where a gradient is of no use
                    self._trial.run(pilot.reference, PCN(), going_on(pilot))
                return
        assert self._trial.failure is not None
        raise self._trial.failure

    def _begin_following(self, point: Doubles) -> None:
        for fitter in self._fitters:
            if self._try_at_mode(fitter, point):
                return
        assert self._trial.failure is not None
        raise self._trial.failure

    @property
    def _is_smooth(self) -> bool:
        """Whether V is known to have no kink and no constraint."""
        measure = self._measure
        return measure.convex if isinstance(measure, Model) else measure.potential.convex

    @property
    def _leading(self) -> Kernel:
        """The kernel with which a reference is judged."""
        measure = self._measure
        has_gradient = (
            measure.has_gradient if isinstance(measure, Model) else measure.potential.has_gradient
        )
        return HMC() if has_gradient else EllipticalSlice()

    def _try_at_mode(self, fitter: Fitter, x: Doubles) -> Pilot | None:
        reference = self._trial.fit(fitter, lambda: fitter.at_mode(x))
        if reference is None:
            return None
        starts = [reference.start(new_stream(self._pilots.seed, k, 1), k) for k in range(4)]
        if not self._trial.tried:
            self._pilots.monitored = reference.least_informed()
            self._untried = reference, starts
        return self._trial.run(reference, self._leading, starts)

    def _refit(self) -> None:
        """Fit references to the best draws so far, for as long as that pays."""
        at_mode = {self._trial.best.reference.name}
        for _ in range(_MOST_ROUNDS):
            before = self._trial.best
            # Where the chains are lost, another kind of reference is the better hope.
            last = before.reference.name if before.lost else None
            others = [fitter for fitter in self._fitters if fitter.name != last]
            for fitter in dict.fromkeys([*others, *self._fitters]):
                if not self._is_promising(fitter):
                    continue
                best = self._trial.best
                if reference := self._trial.fit(
                    fitter, functools.partial(fitter.from_draws, best.draws)
                ):
                    self._replace_by(self._trial.run(reference, self._leading, going_on(best)))
                if (
                    self._trial.best.lost
                    and fitter.name not in at_mode
                    and self._trial.expected > 20 * fitter.fit_work
                ):
                    at_mode.add(fitter.name)
                    self._try_at_mode(fitter, going_on(self._trial.best)[0])
            if self._trial.best.cost > before.cost / 2:
                return

    def _replace_by(self, refitted: Pilot | None) -> None:
        """A fit to draws is seldom worse than an earlier fit of its kind, whatever noise says."""
        if refitted is not None:
            name, bar = refitted.reference.name, refitted.cost / _BENEFIT_OF_DOUBT
            self._trial.tried = [
                p
                for p in self._trial.tried
                if p is refitted or p.reference.name != name or p.cost < bar
            ]

    def _is_promising(self, fitter: Fitter) -> bool:
        """Whether a close fit would save more than it takes to try one."""
        costs = [pilot.cost for pilot in self._trial.tried if pilot.reference.name == fitter.name]
        if costs and min(costs) > 3 * self._trial.best.cost:
            return False
        # In a long run even the first refit's usual gain of a tenth pays.
        first = len(self._trial.tried) == 1 and bool(costs)
        if first and self._trial.expected > 20 * (fitter.fit_work + OVERHEAD):
            return True
        close = 3 * (2 * fitter.step_work + self._evaluation_work)
        return (
            self._trial.expected - close * self._pilots.wanted
            > fitter.fit_work + OVERHEAD + 300 * close
        )

    def _lengthen(self) -> None:
        """Tuning sets a trajectory's length by all nodes. The slowest quantity may want more."""
        for _ in range(_MOST_ROUNDS):
            best, kernel = self._trial.best, self._trial.best.kernel
            if not isinstance(kernel, HMC) or best.time < 4 or self._trial.expected < 4 * OVERHEAD:
                return
            assert kernel.tau is not None and kernel.steps is not None
            steps = min(2 * kernel.steps + (kernel.steps < 3), MOST_STEPS)
            longer = self._trial.run(best.reference, HMC(0.85 * kernel.tau, steps), going_on(best))
            if longer is not self._trial.best or steps == MOST_STEPS:
                return

    def _polish(self) -> None:
        """A long run's pilots are sharp enough to tell whether turning a little further pays."""
        for _ in range(_MOST_ROUNDS):
            best, kernel = self._trial.best, self._trial.best.kernel
            if not isinstance(kernel, HMC) or best.time < 1.3 or self._pilots.wanted < _LONG_RUN:
                return
            assert kernel.tau is not None and kernel.steps is not None
            steps = min(math.ceil(1.25 * kernel.steps), MOST_STEPS)
            further = HMC(1.2 * kernel.tau * kernel.steps / steps, steps)
            if self._trial.run(best.reference, further, going_on(best)) is not self._trial.best:
                return

    @functools.cached_property
    def _evaluation_work(self) -> float:
        measure, probe = self._measure, self._trial.best.ends[0] if self._pilots.jit else None
        if isinstance(measure, Model):
            return 2.0 * measure.latent_size
        return work_of(measure.potential.routine(False, probe), measure.domain.size)

    def _try_other_kernels(self) -> None:
        """Steps with no gradient are cheaper: they win on a close fit, or where V is not smooth."""
        best = self._trial.best
        references = {
            pilot.reference.name: pilot
            for pilot in sorted(self._trial.tried, key=lambda p: -p.cost)
        }
        for pilot in references.values():
            close = pilot.visits < 3.5 and pilot.time < 4 and pilot.cost < 3 * best.cost
            rough = pilot is best and (
                not isinstance(best.kernel, HMC) or (best.time > 8 and not self._is_smooth)
            )
            kernels: list[Kernel] = [PCN()] if close or rough else []
            if rough:
                kernels += [
                    EllipticalSlice(),
                    *[ModifiedEuler()] * isinstance(best.reference, Prior),
                ]
            for kernel in kernels:
                new = not any(
                    p.reference is pilot.reference and type(p.kernel) is type(kernel)
                    for p in self._trial.tried
                )
                if new and self._trial.expected > 4 * OVERHEAD:
                    self._trial.run(pilot.reference, kernel, going_on(pilot))

    def _confirmed(self) -> Choice:
        """Let a winner that was held back run free, and take the scouts along with it."""
        if self._trial.best.capped:
            self._trial.run(
                self._trial.best.reference, HMC(), going_on(self._trial.best), MOST_STEPS
            )
        for _ in range(_MOST_ROUNDS):
            best = self._trial.best
            if not (self._scouts or best.lost):
                return Choice(best, best.ends, None)
            again = self._run_longer(best)
            settled = rivals(again)
            time = again.thin * worst_time(again.series[settled], again.reference)
            # The first pilot may have been short, or have seen one mode only.
            believed = best.lost or time > 3 * best.time or again.series.size >= best.series.size
            found = {"time": time, "visits": again.visits, "full_work": again.full_work}
            checked = dataclasses.replace(best, **found) if believed else best  # type: ignore[arg-type]
            self._trial.tried = [checked if pilot is best else pilot for pilot in self._trial.tried]
            if self._trial.best is checked or self._trial.best.lost:
                break
        marks = landmarks(again) if self._scouts else None
        return Choice(checked, [again.ends[k] for k in settled], marks)

    def _run_longer(self, best: Pilot) -> Pilot:
        self._trial.show("looking for other modes" if self._scouts else "measuring the best so far")
        steps = int(min(10 * best.time, budget_steps(best, self._pilots.wanted) / 400))
        starts = [*going_on(best)[: 2 if self._scouts else 4], *self._scouts]
        try:
            return self._pilots.run(best.reference, best.kernel, starts, least_steps=steps)
        except FAILURES:  # the scouts must be heard, so they go on as they began
            first = self._trial.tried[0]
            return self._pilots.run(first.reference, first.kernel, starts, least_steps=steps)
