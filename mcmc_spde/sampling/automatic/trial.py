"""The pilots that a search has run, and which of them is best."""

import math
from collections.abc import Callable

import numpy as np

from ...chains import Progress
from ...inputs import Doubles
from ...kernels import HMC, EllipticalSlice, Kernel
from ...references import Fitter, Reference
from .pilot import Pilot
from .piloting import Pilots
from .plan import budget_steps

_FIRST_STEPS = 32
#: A kernel with no gradient can stick for longer than a pilot lasts, so it must win by this factor.
_STICKING = 1.3
#: What a failing fit or a wild proposal raises.
FAILURES = (ValueError, ArithmeticError, MemoryError)


class Trial:
    """A fit or a pilot that fails gives None, and the first such error is kept."""

    def __init__(self, pilots: Pilots, progress: Progress) -> None:
        self._pilots, self._progress = pilots, progress
        self.tried: list[Pilot] = []
        self.failure: Exception | None = None

    @property
    def best(self) -> Pilot:
        """The cheapest so far."""

        def merit(pilot: Pilot) -> float:
            sticks = not isinstance(pilot.kernel, HMC | EllipticalSlice)
            return pilot.safe_cost * (_STICKING if sticks and pilot.time > 1.5 else 1.0)

        return min(self.tried, key=merit)

    @property
    def expected(self) -> float:
        """The work of the run, as things stand."""
        best = self.best
        return min(
            best.cost * self._pilots.wanted, best.work * budget_steps(best, self._pilots.wanted)
        )

    def fit(self, fitter: Fitter, fit: Callable[[], Reference]) -> Reference | None:
        """Make a reference."""
        self.show(f"fitting the {fitter.name} reference")
        self._pilots.work += fitter.fit_work
        try:
            with np.errstate(all="ignore"):
                return fit()
        except FAILURES as error:
            self.failure = self.failure or error
            return None

    def run(
        self, reference: Reference, kernel: Kernel, starts: list[Doubles], most_steps: int = 0
    ) -> Pilot | None:
        """Add a pilot. Unless ``most_steps`` is given, the best so far bounds its trajectories."""
        self.show(f"trying {type(kernel).__name__} over the {reference.name} reference")
        rival, most = math.inf, _FIRST_STEPS
        if self.tried:
            best = self.best
            rival = best.cost
            most = int(min(max(1.5 * best.visits * best.time, 4), 2 * _FIRST_STEPS))
        try:
            pilot = self._pilots.run(reference, kernel, starts, rival, most_steps or most)
        except FAILURES as error:
            self.failure = self.failure or error
            return None
        self.tried.append(pilot)
        return pilot

    def show(self, stage: str) -> None:
        """Tell the user what is going on."""
        self._progress.say(stage)
