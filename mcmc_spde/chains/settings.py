"""What a run was asked to do."""

import dataclasses
from typing import Any

from .. import inputs
from ..native import Seed, entropy_of


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `sample` that decide the draws."""

    draws: int
    warmup: int
    chains: int
    thin: int
    seed: int
    keep_fields: bool
    jit: bool
    min_ess: float | None
    #: The budget of a run with ``min_ess``, in draws a chain.
    most_draws: int | None = None
    #: What R-hat must be below. Only the folds of a cross-validation have another.
    r_hat_limit: float = 1.01

    @classmethod
    def checked(
        cls,
        draws: Any,
        warmup: Any,
        chains: Any,
        thin: Any,
        seed: Seed,
        keep_fields: bool,
        jit: bool,
        min_ess: Any,
    ) -> "Settings":
        """Settings from a user's arguments."""
        return cls(
            draws=inputs.count("draws", draws),
            warmup=inputs.count("warmup", warmup, minimum=0),
            chains=inputs.count("chains", chains),
            thin=inputs.count("thin", thin),
            seed=entropy_of(seed),
            keep_fields=bool(keep_fields),
            jit=bool(jit),
            min_ess=None if min_ess is None else inputs.positive("min_ess", min_ess),
        )

    def kept(self, steps: int) -> int:
        """The draws that a chain has after so many steps, warm-up included."""
        return max(0, steps - self.warmup) // self.thin

    def steps(self, draws: int) -> int:
        """The steps that so many draws take, warm-up included."""
        return self.warmup + draws * self.thin
