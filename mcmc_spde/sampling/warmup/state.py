"""The state of one warm-up: the windows that it has run, and which of them is best."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ...inputs import Doubles
from ...kernels import HMC, PCN, EllipticalSlice, Kernel, uses_singles
from ...references import TUNING, Fitter, Reference, fitters_for, tolerated
from ...targets import Model, current_counter
from .adapters import adapter_of, in_singles
from .plan import budget_steps
from .runner import Runner
from .window import Window


class WarmUp:
    """A fit or a window that fails gives None, and its error is kept in ``failures``.

    Attributes
    ----------
    given : list of ndarray
        The user's starts.
    tried : list of Window
        Those that are still candidates for the run.
    length : int
        The scheduled length of the next window, in steps of `HMC`.
    dispersed : list of ndarray
        Where chains from dispersed starts have come to, if there are any.
    over_prior : Window or None
        The latest window of the chains that run over the prior beside a fitted reference.
    fallback : Window or None
        What to run if time is up before any window has ended.
    """

    def __init__(self, model: Model, runner: Runner, given: list[Doubles]) -> None:
        self.model, self.runner, self.given, self.costs = model, runner, given, runner.costs
        self.fitters = self.new_fitters()
        runner.keeps_all = self.learns = any(fitter.learns for fitter in self.fitters)
        self.tried: list[Window] = []
        self.failures: list[Exception] = []
        self.dispersed: list[Doubles] = []
        self.over_prior: Window | None = None
        self.fallback: Window | None = None
        self.length, self.refits = TUNING.first_window, 0
        #: The fitter of each reference that is in use, by the reference's id.
        self._makers: dict[int, Fitter] = {}

    def new_fitters(self, ignores_data: bool = False) -> list[Fitter]:
        """Those that apply to the model, each with a generator of its own from the run's seed."""
        fitters, runner = fitters_for(self.model), self.runner
        for k, fitter in enumerate(fitters):
            fitter.rng, fitter.ignores_data = np.random.default_rng([runner.seed, k]), ignores_data
            fitter.deadline, fitter.jit = runner.execution.deadline, runner.jit
            fitter.report = lambda share: runner.progress.show(round(100 * share), 100)
        return fitters

    @property
    def best(self) -> Window:
        """The window with the cheapest effective draw so far."""

        def merit(window: Window) -> float:
            sticks = adapter_of(window.kernel).can_stick and window.time > 1.5
            return window.safe_cost * (TUNING.sticking_penalty if sticks else 1.0)

        return min(self.tried, key=merit)

    @property
    def expected(self) -> float:
        """The cost of the run, as things stand."""
        best, wanted = self.best, self.runner.wanted
        return min(best.cost * wanted, best.step_cost * budget_steps(best, wanted, self.costs))

    def leading(self, reference: Reference, by_gradient: bool = True) -> Kernel:
        """The kernel with which a reference is judged."""
        if self.model.has_gradient and by_gradient:
            kernel = HMC()
            if reference.may_blow_up:
                kernel.target_acceptance = TUNING.path_acceptance
            return kernel
        # A slice spends evaluations to save draws, which pays only if draws cost something.
        return EllipticalSlice() if self.costs.per_work else PCN()

    def fit(self, fitter: Fitter, fit: Callable[[], Reference]) -> Reference | None:
        """Make a reference, and count what that costs."""
        self.runner.progress.begin(f"fitting a Gaussian approximation ({fitter.name})")
        before = self.costs(0.0, current_counter().calls)
        with tolerated(self.failures), np.errstate(all="ignore"):
            self._makers[id(reference := fit())] = fitter
            self.runner.spent += self.costs(fitter.fit_work, current_counter().calls) - before
            return reference
        return None

    def run(
        self,
        reference: Reference,
        kernel: Kernel,
        starts: list[Doubles],
        *,
        length: int = 0,
        competes: bool = True,
    ) -> Window | None:
        """Add a window. If it ``competes``, the best so far bounds its length and its steps."""
        rival, most = math.inf, TUNING.first_steps * (1 + bool(self.tried))
        if self.tried and competes:
            best = self.best
            rival, most = best.cost, int(min(max(1.5 * best.evaluations * best.time, 4), most))
        fitter = self._makers.get(id(reference))
        alike = (
            w for w in self.tried[::-1] if w.fitter is fitter and type(w.kernel) is type(kernel)
        )
        length = round((length or self.length) * adapter_of(kernel).length)
        with tolerated(self.failures):
            arguments = length, rival, most, next((w.step for w in alike), None)
            window = self.runner.run(reference, kernel, starts, *arguments)
            if uses_singles(window.kernel):  # the run would, whichever of these windows won
                self.tried = [in_singles(w) if w.reference is reference else w for w in self.tried]
            self.tried.append(dataclasses.replace(window, fitter=fitter))
            return self.tried[-1]
        return None

    def log(self, winner: Window) -> list[str]:
        """What a summary should say of the fits that failed, and of one that never settled."""
        failures = [*self.failures, *(e for fitter in self.fitters for e in fitter.failures)]
        notes = [f"A part of warm-up failed, and was passed over: {e}." for e in failures]
        fitter = winner.fitter
        if fitter and (
            fitter.is_settled is False or (fitter.efficiency or 1) < TUNING.poor_efficiency
        ):
            notes.append("Warm-up's fit of the unknowns' law never settled, which costs speed.")
        return list(dict.fromkeys(notes))
