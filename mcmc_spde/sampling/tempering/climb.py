"""Taking independent replicates from β = 0 to β = 1."""

import dataclasses
import functools
import math

import numpy as np

from ...chains import Placement, Progress, Transitions
from ...diagnostics import Ladders, laplace_clause
from ...kernels import Step
from ...targets import Model
from .replicate import Replicate, TemperJob
from .starts import JointStart, Kept

MOST_STAGES = 5000


@dataclasses.dataclass(frozen=True)
class Climbed:
    """A job's replicates at β = 1, and the user's functions that ran as Python."""

    job: TemperJob
    replicates: list[Replicate]
    interpreted: dict[str, str]

    @property
    def kept(self) -> list[Kept]:
        """Each replicate's particles."""
        return [each.kept for each in self.replicates if each.kept]

    @property
    def evaluations(self) -> int:
        """Those of V, in the moves of all stages."""
        return _evaluations(self.replicates)

    @functools.cached_property
    def ladders(self) -> Ladders:
        """What the verdict is made of."""
        start, replicates = self.job.start, self.replicates
        model, is_joint = start.reference.model, isinstance(start, JointStart)
        means = np.array([each.draws.mean(axis=0) for each in self.kept])
        within = np.mean([each.draws.var(axis=0) for each in self.kept], axis=0)
        nans = sum(each.nans + sum(stage.nans for stage in each.stages) for each in replicates)
        # Where the package's own code overflows or a path blows up, the likelihood is 0.
        if is_joint and not (has_own_terms(model) or model.forward_terms()):
            nans = 0
        return Ladders(
            model.domain,
            stages=[each.stages for each in replicates],
            log_z=np.array([each.log_z for each in replicates]),
            means=means,
            variance=within + means.var(axis=0),
            particles=self.job.particles,
            nans=nans,
            advice=laplace_clause(start.reference),
            names=model.names,
            least_error=_least_error(replicates) if is_joint else 0.0,
            is_normalised=not (isinstance(start, JointStart) and math.isnan(start.tempered.excess)),
        )


def has_own_terms(model: Model) -> bool:
    """Whether V has a term that is a user's function, and no observations."""
    values = model.parameters.first_values
    return not model.paths and len(model.data()) < len(model.terms_at(values))


def _least_error(replicates: list[Replicate]) -> float:
    """That of independent particles, or the bias that a lag suggests.

    On a bridge through a double well, the bias that bridging left was about twice the lag.
    """
    variance = sum(each.least_variance for each in replicates)
    lag = sum(each.lag for each in replicates)
    return max(math.sqrt(variance), 2 * lag) / len(replicates)


def _evaluations(replicates: list[Replicate]) -> int:
    return sum(stage.evaluations for each in replicates for stage in each.stages)


def climb(
    job: TemperJob, count: int, placement: Placement, progress: Progress, budget: float = math.inf
) -> Climbed | None:
    """So many replicates, or None once they have spent a budget of evaluations short of β = 1."""
    bound, replicates = job.start.bound, [Replicate()] * count
    transition = Transitions(bound, job.probe).at(Step(bound.kernel.tau or bound.tau_range().unit))
    workers = placement.workers(job, count, transition, bound.layout.point_size)
    for stage in range(1, MOST_STAGES + 1):
        before = min(each.beta for each in replicates)
        replicates = workers.run([(each,) for each in replicates], lambda: None)
        beta = min(each.beta for each in replicates)
        # β tends to rise by a steady factor, which gives a guess at the stages left.
        left = -math.log(beta) / max(math.log(beta) - math.log(before) if before else 1.0, 1e-3)
        progress.show(stage, stage + math.ceil(left), f"β = {beta:.3g}")
        if beta == 1:
            return Climbed(job, replicates, dict(transition.interpreted))
        if _evaluations(replicates) > budget:
            return None
    raise RuntimeError(
        f"temper reached only β = {beta:.3g} in {MOST_STAGES} stages. Check that exp(-2V) can be "
        f"normalised{laplace_clause(job.start.reference)}"
    )
