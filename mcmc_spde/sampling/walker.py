"""A kernel bound to a target: the routines that one thread steps with."""

import math

from ..kernels.base import Kernel
from ..kernels.langevin import Langevin
from ..kernels.modified_euler import ModifiedEuler
from ..numerics.routine import Doubles, Routine
from ..numerics.threads import StoppedError
from ..numerics.vectors import buffer
from ..targets.gibbs import Gibbs
from ..targets.starts import minus_infinity
from . import metropolis


def default_kernel(target: Gibbs) -> Kernel:
    """Langevin if there is a gradient, else ModifiedEuler."""
    has_gradient = target.potential is not None and target._term._has_gradient
    return Langevin() if has_gradient else ModifiedEuler()


class Walker:
    """Scratch space and routines for stepping on exp(−2βV) dν.

    Parameters
    ----------
    target : Gibbs
    kernel : Kernel
    probe : ndarray or None
        A field at which compiled code is checked; with None, nothing of the user's is compiled.
    beta : float
    """

    def __init__(
        self, target: Gibbs, kernel: Kernel, probe: Doubles | None, beta: float = 1.0
    ) -> None:
        self._target, self._kernel = target, kernel
        self.layout = kernel._layout(target)
        self.place = self.layout.placer()
        self.evaluate = self.layout.evaluator(probe, beta)
        self.spare = buffer(self.layout.length)
        self._tau: float | None = None

    def at(self, tau: float) -> Routine:
        """The transition at a step size. Afterwards ``prepare`` suits it too."""
        if self._tau is None or (tau != self._tau and not math.isnan(tau)):
            proposal = self._kernel._bind(self._target, self.layout, tau)
            self.prepare = proposal.prepare
            self._transition = metropolis.transition(
                self.layout, proposal, self.place, self.evaluate
            )
            self._tau = tau
        return self._transition


def require_finished(outcome: float, who: str) -> None:
    """Raise whatever ended a compiled loop early."""
    if outcome == metropolis.MINUS_INFINITY:
        raise minus_infinity(who)
    if outcome != metropolis.FINISHED:
        raise StoppedError
