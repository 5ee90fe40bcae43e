"""From what a window's chains have tuned to one kernel with nothing left to tune."""

import math

import numpy as np
import scipy

from ...chains import RunState
from ...kernels import (
    HMC,
    MOST_STEPS,
    PCN,
    BoundKernel,
    Kernel,
    Step,
    uses_singles,
    with_singles,
    with_tau,
)

#: Where independent draws are accepted, pCN takes this τ. With ρ = −0.27 a mean has up to 1.75
#: times the ESS, a square has 0.86 times, and the tails lose nothing.
_OVERSHOOT = 3.5
#: Nearly independent proposals stick in any tail that a reference lacks. So where that is likely,
#: pCN's τ is bounded, unless so large a share of its steps is accepted.
_SAFE_TAU, _CLOSE_FIT = 0.4, 0.75


def pooled_step(state: RunState) -> Step:
    """The middle one of the steps that the chains found."""
    chains, tau = state.chains, state.chains[0].tau
    turn, scale = np.exp(np.log([chain.step[1:] for chain in chains]).mean(axis=0)).tolist()
    if tuners := [chain.tuner for chain in chains if chain.tuner]:
        position = np.median([tuner.late_sum / tuner.late_count for tuner in tuners])
        tau = tuners[0].unit * 2 ** float(position)
    return Step(tau, turn, scale)


def corrected_angle(
    kernel: Kernel, tau: float, accepted: float, diverged: float, most: float
) -> float:
    """The angle of `HMC` for its target acceptance, since rejections grow like its square."""
    factor = min(
        max(math.sqrt((1 - kernel.target_acceptance) / max(1 - accepted, 0.01)), 0.6), most
    )
    return min(tau * factor * (0.8 if diverged > 0.005 else 1.0), math.pi / 2)


def corrected_walk(tau: float, accepted: float) -> float:
    """The τ of `PCN` for an acceptance rate of 0.3. That of a random walk is 2Φ(−c√τ)."""
    wanted, found = scipy.special.ndtri(np.clip([PCN.target_acceptance, accepted], 0.01, 0.9) / 2)
    return min(tau * float(np.clip((wanted / found) ** 2, 0.5, 1.5)), 2.0)


def frozen_kernel(bound: BoundKernel, step: Step, accepted: float, exact_turn: bool) -> Kernel:
    """The kernel with nothing left to tune. Without ``exact_turn``, `HMC` keeps its very angle."""
    kernel = bound.kernel
    if kernel.tau is not None:
        return kernel
    if isinstance(kernel, PCN):
        if step.tau == 2 and accepted > 0.8:
            return PCN(_OVERSHOOT)
        if bound.reference.may_lack_tails and accepted < _CLOSE_FIT:
            return PCN(min(step.tau, _SAFE_TAU))
    if not bound.tunes_turn:
        return with_tau(kernel, step.tau)
    tau, turn = step.tau, bound.bounded(step).turn
    steps = min(max(1, math.ceil(turn / tau - (0.25 if exact_turn else 0.4))), MOST_STEPS)
    frozen = HMC(min(tau, turn / steps) if exact_turn else tau, steps)
    return with_singles(frozen) if uses_singles(kernel) else frozen
