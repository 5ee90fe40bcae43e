"""Tuning τ, the length of trajectories, and the scale of jumps in the parameters.

τ lives on a ladder, unit·2^(k/2), so that all chains of a run share a few factorisations. The
unit comes from the kernel and the operator, so nothing depends on the units of K and M.
"""

import dataclasses
import math
from collections.abc import Sequence

from ..kernels import MOST_STEPS, BoundKernel, Step

#: log₂ of the smallest τ, in units.
LOWEST = -70
_LEAP = 3.0
_GAIN = 6.0


@dataclasses.dataclass(frozen=True)
class Tuner:
    """Where the search stands. Positions are log₂(τ/unit)."""

    unit: float
    highest: int
    goal: float
    position: float = 0.0
    level: float = 0.0
    #: The sign of the last error, and how often it has changed.
    direction: float = 0.0
    turns: int = 0
    #: The positions of the last part of warm-up, whose mean is the result.
    late_sum: float = 0.0
    late_count: int = 0

    @classmethod
    def start(cls, bound: BoundKernel) -> "Tuner":
        """The search for a kernel whose τ is not given."""
        kernel = bound.kernel
        if not 0 < kernel.target_acceptance < 1:
            raise ValueError(
                f"target_acceptance must lie between 0 and 1, not {kernel.target_acceptance}"
            )
        return cls(*bound.tau_range(), kernel.target_acceptance)

    def resumed(self, tau: float) -> "Tuner":
        """The search from a τ that suited a like problem, with less of a first leap."""
        position = min(max(math.log2(tau / self.unit), LOWEST), self.highest)
        return dataclasses.replace(self, position=position, level=round(2 * position) / 2, turns=3)

    @property
    def tau(self) -> float:
        """The step size to use now."""
        whole, half = divmod(self.level, 1)
        return math.ldexp(self.unit * (math.sqrt(2) if half else 1.0), int(whole))

    def after(self, rate: float, done: float) -> "Tuner":
        """Learn from one window's mean acceptance probability; ``done`` is the share of warm-up."""
        error = rate - self.goal
        direction = math.copysign(1.0, error)
        turns = self.turns + (direction == -self.direction)
        # Kesten's rule: the gain falls only when the error changes sign, so a τ that is still
        # far off, or a chain that is still on its way in, keeps being followed.
        change = _GAIN * error / (1 + turns) ** 0.7
        hopeless = rate < 0.01 or rate > 0.97
        if hopeless and turns < 3 and direction != -self.direction:
            change = _LEAP * direction
        position = min(max(self.position + change, LOWEST), self.highest)
        late = done > 0.6
        late_sum, late_count = self.late_sum + late * position, self.late_count + late
        aim = late_sum / late_count if done >= 1 else position
        level = round(2 * aim) / 2 if done > 0.3 else float(round(aim))
        return Tuner(
            self.unit,
            self.highest,
            self.goal,
            position,
            level,
            direction,
            turns,
            late_sum,
            late_count,
        )


def window_length(warmup: int) -> int:
    """The steps between changes of τ."""
    return min(10, max(1, warmup // 25)) if warmup <= 2000 else warmup // 200


#: Jumps grow like this power of the turn when a Gaussian's trajectories give independent draws.
_GROWTH_GOAL = 1.2


def next_turn(step: Step, jumps: float, growth: float, done: float) -> float:
    """Lengthen trajectories while the squared jump grows fast with their length, or shorten them.

    It follows the idea of ChEES (Hoffman, Radul and Sountsov, 2021), with the plain squared jump.
    """
    if not 0 < jumps < math.inf or not math.isfinite(growth):
        return step.turn
    error = min(max(growth / jumps - _GROWTH_GOAL, -2.0), 1.0)
    turn = step.turn * math.exp(error * (0.4 if done < 0.6 else 0.1))
    # Beyond these limits the number of steps no longer follows, and the search would run away.
    return min(
        max(turn, min(step.tau, math.pi / 8)), max(MOST_STEPS * step.tau, math.pi / 2), 8 * math.pi
    )


#: A random walk in a few dimensions does best near 0.3 (Gelman, Roberts and Gilks, 1996). Jumps aim
#: lower, since a long one that is accepted gains far more than a step of a walk.
_JUMP_ACCEPTANCE = 0.25


def next_jump_scale(step: Step, window: Sequence[float], done: float) -> float:
    """Scale the jumps by their acceptance, from a window's count and sum of probabilities.

    At the upper limit jumps are independent draws, unless they were very short to begin with.
    """
    count, probability = window
    gain = min(count / 5, 1.0) * (1.0 if done < 0.6 else 0.3)
    error = probability / count - _JUMP_ACCEPTANCE if count else 0.0
    return min(max(step.jump_scale * math.exp(gain * error), 0.01), 10.0)
