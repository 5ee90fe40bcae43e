"""The state of one warm-up: the windows that it has run, and which of them is best."""

import math
from collections.abc import Callable

import numpy as np

from ...inputs import Doubles
from ...kernels import HMC, PCN, EllipticalSlice, Kernel
from ...references import Fitter, Reference, fitters_for, tolerated
from ...targets import Model, current_counter
from .plan import budget_steps
from .runner import Runner, evaluations_a_step
from .window import Window

#: The steps of `HMC` in the first window, and the most leapfrog steps that it may have.
FIRST_LENGTH, _FIRST_STEPS = 10, 32
#: A kernel with no gradient can stick for longer than a window lasts, so it must win by this much.
_STICKING = 1.3
#: In a funnel `HMC` aims at this acceptance rate, so that its steps suit the narrow end too.
_CAUTIOUS = 0.93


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
    fallback : Window or None
        What to run if time is up before any window has ended.
    """

    def __init__(self, model: Model, runner: Runner, given: list[Doubles]) -> None:
        self.model, self.runner, self.given = model, runner, given
        self.costs, self.fitters = runner.costs, fitters_for(model)
        for fitter in self.fitters:
            fitter.seed, fitter.deadline = runner.seed, runner.execution.deadline
            fitter.report = lambda share: runner.progress.show(round(100 * share), 100)
        runner.keeps_all = self.learns = any(fitter.learns for fitter in self.fitters)
        self.tried: list[Window] = []
        self.failures: list[Exception] = []
        self.dispersed: list[Doubles] = []
        self.fallback: Window | None = None
        self.length, self.refits = FIRST_LENGTH, 0

    @property
    def best(self) -> Window:
        """The window with the cheapest effective draw so far."""

        def merit(window: Window) -> float:
            sticks = evaluations_a_step(window.kernel) == 1 and window.time > 1.5
            return window.safe_cost * (_STICKING if sticks else 1.0)

        return min(self.tried, key=merit)

    @property
    def expected(self) -> float:
        """The cost of the run, as things stand."""
        best, wanted = self.best, self.runner.wanted
        return min(best.cost * wanted, best.step_cost * budget_steps(best, wanted, self.costs))

    @property
    def has_funnel(self) -> bool:
        """Whether the right step is likely to depend on the unknowns.

        As a forward model's noise falls, what a linear approximation leaves out of it grows.
        """
        return bool(self.model.forward_terms() and self.model.term_unknowns)

    @property
    def leading(self) -> Kernel:
        """The kernel with which a reference is judged."""
        if self.model.has_gradient:
            kernel = HMC()
            kernel.target_acceptance = _CAUTIOUS if self.has_funnel else HMC.target_acceptance
            return kernel
        # A slice spends evaluations to save draws, which pays only if draws cost something.
        return EllipticalSlice() if self.costs.per_work else PCN()

    def fit(self, fitter: Fitter, fit: Callable[[], Reference]) -> Reference | None:
        """Make a reference, and count what that costs."""
        self.runner.progress.begin(f"fitting a Gaussian approximation ({fitter.name})")
        before = self.costs(0.0, current_counter().calls)
        with tolerated(self.failures), np.errstate(all="ignore"):
            reference = fit()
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
        most_steps: int = 0,
        competes: bool = True,
    ) -> Window | None:
        """Add a window. If it ``competes``, the best so far bounds its length and its steps."""
        rival, most = math.inf, _FIRST_STEPS * (1 + bool(self.tried))
        if self.tried and competes:
            best = self.best
            rival, most = best.cost, int(min(max(1.5 * best.evaluations * best.time, 4), most))
        alike = (w for w in self.tried[::-1] if w.reference.name == reference.name)
        earlier = next((w.step for w in alike if type(w.kernel) is type(kernel)), None)
        length = round((length or self.length) * 10 / 3 / evaluations_a_step(kernel))
        with tolerated(self.failures):
            arguments = length, rival, most_steps or most, earlier
            self.tried.append(self.runner.run(reference, kernel, starts, *arguments))
            return self.tried[-1]
        return None
