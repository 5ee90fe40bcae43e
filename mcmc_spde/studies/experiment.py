"""What every simulation of one study shares, and what the two kinds of study have in common."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import inputs
from ..inputs import Doubles
from ..spde import SDE, SPDE, Trajectory, simulate

OBSERVABLE = "observable"


class Method(NamedTuple):
    """A scheme's class, and how it takes the drift."""

    scheme: type
    drift_step: str


class Truth(NamedTuple):
    """What stands for the true mean.

    Attributes
    ----------
    values : ndarray or float
        A value for each path, which is subtracted from a scheme's on that path; or one for all.
    shared_error : float
        The standard error that the scatter of those differences does not show.
    source : str
        How it was found, as words that follow "from".
    """

    values: Doubles | float
    shared_error: float
    source: str


class NotErgodicError(Exception):
    """A scheme's paths did not forget where they started."""


class Law(Protocol):
    """The law whose error is measured: that at a finite time, or the invariant one."""

    def check(self, method: Method, tau: float) -> None:
        """Take one step, so that a scheme that does not suit the equation is refused at once."""

    def truth(self) -> Truth:
        """Compute what stands for the true mean."""

    def values(self, method: Method, tau: float) -> Doubles:
        """An independent estimate of a scheme's mean from each path."""


@dataclasses.dataclass(frozen=True)
class Experiment:
    """An equation and an observable. ``options`` go to every call of `simulate`."""

    equation: SPDE | SDE
    observable: Callable[[Doubles], Any]
    paths: int
    seed: int
    options: dict[str, Any]

    def observed(self, x: Doubles) -> float:
        """The observable at a field."""
        return inputs.returned_number(OBSERVABLE, self.observable(x))

    def simulated(self, method: Method, tau: float, **options: Any) -> Trajectory:
        """A simulation that keeps the observable. Ctrl-C goes on to the caller."""
        usual: dict[str, Any] = {"paths": self.paths, "keep_fields": False, "progress": False}
        trajectory = simulate(
            self.equation,
            method.scheme(tau),
            drift_step=method.drift_step,
            observe={OBSERVABLE: self.observed},
            **usual | self.options | options,
        )
        if trajectory.interrupted:
            raise KeyboardInterrupt
        return trajectory


def require_finite(values: Doubles) -> Doubles:
    """Refuse values of the observable that have no mean."""
    if not np.isfinite(values).all():
        raise ValueError(
            f"observable returned {values[~np.isfinite(values)].flat[0]}, so it has no mean; make "
            "it finite for every field"
        )
    return values
