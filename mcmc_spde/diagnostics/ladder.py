"""What tempering did, replicate by replicate, and whether the replicates agree."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Doubles
from ..operators import Domain

#: Replicates disagree when the sd of their log Z is above this.
_LOG_Z_SPREAD = 0.5
#: Or when that of their means at some node is this share of the field's sd, beyond chance.
_MEAN_SPREAD = 0.2
_UNMIXED = 0.8
#: The share of the last stage's moves that may fail for want of a factor.
_UNFACTORED = 0.05


class LadderStage(NamedTuple):
    """One rung. ``memory`` is the correlation of V before and after the moves."""

    beta: float
    tau: float
    acceptance: float
    moves: int
    memory: float
    #: Of V, in all moves; and the proposals that gave NaN, or could not be factored.
    evaluations: int
    nans: int
    unfactored: int


@dataclasses.dataclass(frozen=True)
class Ladders:
    """For each replicate: its stages, its log Z, and the means of its flat field and parameters."""

    domain: Domain
    stages: list[tuple[LadderStage, ...]]
    log_z: Doubles
    means: Doubles
    variance: Doubles
    particles: int
    nans: int
    #: How `laplace` could help, as the end of a sentence; it may be empty.
    advice: str = ""
    #: What was warned of while the target was made and tempered.
    warnings: Sequence[str] = ()
    #: Those of the parameters.
    names: Sequence[str] = ()
    #: A few replicates can agree by chance, so the standard error is at least this.
    least_error: float = 0.0
    #: Whether the constant of the prior is known, without which there is no log Z.
    is_normalised: bool = True
    #: How tempering started and what Z means; and what the choice of that start has cast doubt on.
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()

    def pooled_log_z(self) -> tuple[float, float]:
        """The log of the replicates' mean Z, and a standard error from their spread."""
        count = self.log_z.size
        error = self.log_z.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
        return float(np.logaddexp.reduce(self.log_z) - math.log(count)), float(
            np.maximum(error, self.least_error)
        )

    def shown_log_z(self) -> tuple[float, float]:
        """The same, or NaN if a constant of it is unknown."""
        return self.pooled_log_z() if self.is_normalised else (math.nan, math.nan)

    def disagreement(self) -> str:
        """What the replicates disagree on, if anything."""
        if self.log_z.size == 1:
            return ""
        if self.log_z.std(ddof=1) > _LOG_Z_SPREAD:
            return (
                f"The replicates disagree: their log Z run from {self.log_z.min():.2f} to "
                f"{self.log_z.max():.2f}, so log_z may be too low by more than log_z_se. Raise "
                f"particles{self.advice}."
            )
        allowed = max(_MEAN_SPREAD**2, min(16 / self.particles, 0.25))
        # The last term is rounding, at values that are the same in all particles.
        limits = allowed * self.variance + 1e-20 * self.means[0] ** 2
        differ = self.means.var(axis=0, ddof=1) > limits
        if not differ.any():
            return ""
        names = [*itertools.compress(self.names, differ[self.domain.size :])]
        return (
            f"The replicates disagree on the mean {f'of {names[0]}' if names else 'field'}, so the "
            "weights of the modes are uncertain. Raise particles."
        )

    def problems(self) -> list[str]:
        """What makes the result unreliable, each with what to change."""
        found = [*self.doubts, *filter(None, [self.disagreement()])]
        if self.log_z.size == 1:
            found.append("One replicate gives no log_z_se and no check; use replicates=4 or more.")
        if not self.is_normalised:
            found.append(
                "The prior's precision is so nearly singular that its constant is lost in "
                "rounding. The particles hold, but there is no log_z. Narrow the priors of its "
                "unknowns, or use a coarser mesh."
            )
        last = [stages[-1] for stages in self.stages]
        if any(stage.unfactored > _UNFACTORED * stage.moves * self.particles for stage in last):
            found.append(
                "The posterior reaches unknowns at which a matrix cannot be factored, and that "
                "part is left out of the particles and of log_z. Narrow their priors."
            )
        if any(stage.memory > _UNMIXED for stages in self.stages for stage in stages):
            found.append(
                "At some stages the moves hardly changed V, so particles may be near copies. "
                "Raise max_moves, leave tau out, or give a gradient."
            )
        if self.nans:
            found.append(
                f"V, its gradient or the proposal was NaN {self.nans} times, and was taken for "
                "inf. If that is not what you mean, correct the potential; if it is, return inf."
            )
        return found
