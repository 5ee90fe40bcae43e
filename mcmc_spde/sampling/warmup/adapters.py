"""What warm-up must know of each kind of kernel: how to price it, and how to freeze its tuning."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy

from ...kernels import (
    HMC,
    MOST_STEPS,
    PCN,
    BoundKernel,
    DelayedAcceptance,
    EllipticalSlice,
    Kernel,
    Step,
    uses_singles,
    with_retries,
    with_singles,
    with_steps,
    with_tau,
)
from ...references import TUNING
from .window import Window


class StepRates(NamedTuple):
    """For one step of a window: how often it evaluated V, moved, and diverged."""

    evaluations: float
    accepted: float
    diverged: float


class Adapter:
    """That of a kernel which evaluates V once a step, and so can stick for longer than a window."""

    #: The steps of a window, as a multiple of those of `HMC`, which evaluates V about so often.
    length = 10 / 3
    can_stick = True

    def corrected(self, bound: BoundKernel, tau: float, rates: StepRates, solves: bool) -> float:
        """The τ to go on with. With ``solves`` only evaluations cost, so tuning was brief."""
        return tau

    def frozen(self, bound: BoundKernel, step: Step, rates: StepRates, solves: bool) -> Kernel:
        """The kernel with nothing left to tune."""
        return with_tau(bound.kernel, step.tau)

    def least_time(self, kernel: Kernel, step: Step) -> float:
        """A bound on the autocorrelation time of the frozen kernel, which was not itself run."""
        return 0.0

    def share_of_work(self, kernel: Kernel, rates: StepRates) -> float:
        """What the kernel's steps cost, as a share of their counted work."""
        return 1.0


class _Exploring(Adapter):
    """That of a kernel which evaluates V several times a step."""

    length, can_stick = 1.0, False


class _Walking(Adapter):
    def corrected(self, bound: BoundKernel, tau: float, rates: StepRates, solves: bool) -> float:
        if not (solves and tau < 2):
            return tau
        # A random walk's acceptance rate is 2Φ(−c√τ).
        both = np.clip([PCN.target_acceptance, rates.accepted], 0.01, 0.9)
        wanted, found = scipy.special.ndtri(both / 2)
        return min(tau * float(np.clip((wanted / found) ** 2, 0.5, 1.5)), 2.0)

    def frozen(self, bound: BoundKernel, step: Step, rates: StepRates, solves: bool) -> Kernel:
        if step.tau == 2 and rates.accepted > TUNING.close_acceptance:
            return PCN(TUNING.overshoot)
        is_safe = not bound.reference.may_lack_tails or rates.accepted > TUNING.close_acceptance
        return PCN(step.tau if is_safe else min(step.tau, TUNING.safe_tau))

    def least_time(self, kernel: Kernel, step: Step) -> float:
        return 2.4 / kernel.tau if kernel.tau and kernel.tau < step.tau else 0.0


class _Hamiltonian(_Exploring):
    def frozen(self, bound: BoundKernel, step: Step, rates: StepRates, solves: bool) -> Kernel:
        tau, turn = step.tau, bound.bounded(step).turn
        steps = min(max(1, math.ceil(turn / tau - (0.4 if solves else 0.25))), MOST_STEPS)
        assert isinstance(bound.kernel, HMC)
        kernel = with_steps(bound.kernel, tau if solves else min(tau, turn / steps), steps)
        # So many diverge only at a constraint or a cliff, where no step is short enough.
        is_wall = rates.diverged > TUNING.most_diverged and not bound.reference.may_blow_up
        return kernel if is_wall else with_retries(kernel)

    def share_of_work(self, kernel: Kernel, rates: StepRates) -> float:
        inner = (rates.evaluations - 1) / (rates.evaluations + 0.4)
        return 1 - TUNING.saved_by_singles * inner * uses_singles(kernel)


_ADAPTERS: dict[type, Adapter] = {
    PCN: _Walking(),
    HMC: _Hamiltonian(),
    EllipticalSlice: _Exploring(),
    DelayedAcceptance: _Exploring(),
}


def adapter_of(kernel: Kernel) -> Adapter:
    """That of a kernel which warm-up may try."""
    return _ADAPTERS.get(type(kernel), Adapter())


def in_singles(window: Window) -> Window:
    """A window of `HMC`, priced as if its inner steps had been in single precision."""
    if not isinstance(window.kernel, HMC) or uses_singles(window.kernel):
        return window
    kernel, rates = with_singles(window.kernel), StepRates(window.evaluations, window.accepted, 0.0)
    cost = window.step_cost * adapter_of(kernel).share_of_work(kernel, rates)
    return dataclasses.replace(window, kernel=kernel, step_cost=cost)


def lengthened(kernel: Kernel) -> HMC | None:
    """A frozen `HMC` with twice the steps, each a little shorter so that as many are accepted."""
    if not (isinstance(kernel, HMC) and kernel.tau and kernel.steps and kernel.steps < MOST_STEPS):
        return None
    steps = min(2 * kernel.steps + (kernel.steps < 3), MOST_STEPS)
    return with_steps(kernel, 0.85 * kernel.tau, steps)
