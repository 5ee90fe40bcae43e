"""One stage of one replicate: reweigh, resample, tune and move."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from ...chains import (
    ACCEPTED,
    EVALUATIONS,
    FAILURES,
    JUMPS,
    JUMPS_GROWTH,
    NANS,
    OWN_PROBABILITY,
    OWN_PROPOSALS,
    PROBABILITY,
    TALLY_SIZE,
    Transitions,
    Tuner,
    next_turn,
)
from ...diagnostics import LadderStage
from ...inputs import Doubles, NumericalError
from ...kernels import VALUE, BoundKernel, Step
from ...native import Counts, stream_from
from ...references import Preconditioner
from . import particles, weights
from .starts import FixedStart, Kept

#: The batches of draws that are tried: if none has a finite V so far, and if some has.
_MOST_BATCHES = (20, 100)
_PILOT_PARTICLES = 128
_MOST_PILOT_ROUNDS = 40
#: A quantity has forgotten a stage's start when its correlation with it is below this.
_FORGOTTEN = 0.2
#: Or when twice the moves raise its squared displacement by less: it is behind a barrier.
_LEVELLED = 1.1
#: Jumps are shortened until this share is accepted (Gelman, Roberts and Gilks, 1996).
_JUMP_ACCEPTANCE = 0.3


@dataclasses.dataclass(frozen=True)
class Replicate:
    """Equally weighted particles at one β. Its arrays are never written to."""

    beta: float = 0.0
    log_z: float = 0.0
    #: The variance that log Z would have if the particles of each stage were independent.
    least_variance: float = 0.0
    #: What bridging has added to log Z, which shows that the moves were still finding new mass.
    lag: float = 0.0
    #: The particles, until β is 1, and then what is kept of them.
    rows: Doubles | None = None
    kept: Kept | None = None
    #: The potential that is tempered, at each particle.
    potential: Doubles | None = None
    tuner: Tuner | None = None
    preconditioner: Preconditioner | None = None
    step: Step = Step(math.nan)  # noqa: RUF009
    stages: tuple[LadderStage, ...] = ()
    #: The draws at β = 0 whose V was NaN.
    nans: int = 0


@dataclasses.dataclass(frozen=True)
class TemperJob:
    """What all replicates share."""

    start: FixedStart
    particles: int
    max_moves: int
    seed: int
    probe: Doubles | None

    def worker(self) -> Callable[[Counts, int, Replicate], Replicate]:
        """The function that takes one replicate a stage further."""
        return functools.partial(_advance, self)

    def group_of(self, index: int) -> int:
        """That function keeps nothing, so it serves every replicate."""
        return 0


def _advance(job: TemperJob, stop: Counts, index: int, old: Replicate) -> Replicate:
    if old.beta == 1:
        return old
    if old.rows is None:
        old = _first(job, index, stop)
    assert old.rows is not None and old.potential is not None
    start, key = job.start, (index, len(old.stages))
    rng = np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=key))
    stream = stream_from(rng)
    beta = weights.next_beta(old.potential, old.beta)
    if beta == old.beta:
        raise NumericalError(
            f"V varies too wildly among the particles for β to rise above {beta:g}"
        )
    shares, log_gain = weights.reweigh(old.potential, beta - old.beta)
    bound = start.adapted(old.preconditioner, old.rows, shares, rng)
    records = start.unpacked(
        bound, old.rows[weights.systematic(shares, job.particles, rng.random())]
    )
    transitions = Transitions(bound, job.probe, beta)
    tuner = old.tuner and _tuned(old.tuner, old.step, transitions, records, stop, rng, stream)
    tau = tuner.tau if tuner else bound.kernel.tau
    assert tau is not None
    step = old.step._replace(tau=tau)
    particles.evaluate(transitions, records, stop, step)
    moves, tally, memory, step = _decorrelate(job, bound, transitions, records, stop, step, stream)
    acceptance = float(tally[ACCEPTED]) / (moves * job.particles)
    counts = (int(tally[k]) for k in (EVALUATIONS, NANS, FAILURES))
    turn = next_turn(step, tally[JUMPS], tally[JUMPS_GROWTH], done=0.5)
    potential = start.potential(records, beta)
    gain = weights.bridged(old.potential, potential, beta - old.beta) if start.bridges else log_gain
    new = dataclasses.replace(
        old,
        beta=beta,
        log_z=old.log_z + gain,
        lag=old.lag + gain - log_gain,
        least_variance=old.least_variance + float(shares.var()) * shares.size,
        potential=potential,
        tuner=tuner,
        step=step._replace(turn=turn),
        stages=(*old.stages, LadderStage(beta, tau, acceptance, moves, memory, *counts)),
    )
    if beta == 1:
        return dataclasses.replace(new, rows=None, kept=start.kept(bound, records, job.probe, stop))
    learnt = start.preconditioner(bound, records)
    return dataclasses.replace(new, rows=start.packed(bound, records), preconditioner=learnt)


def _first(job: TemperJob, index: int, stop: Counts) -> Replicate:
    """Draws at β = 0. Those that break a constraint are drawn again, while too few are left."""
    start, bound = job.start, job.start.bound
    transitions, fill = (
        Transitions(bound, job.probe, start.first_beta),
        start.drawer(job.seed, index),
    )
    batch = particles.aligned(np.zeros((job.particles, transitions.layout.length)))
    living, tried, nans = batch[:0], 0, 0
    while (
        2 * len(living) < job.particles and tried < job.particles * _MOST_BATCHES[len(living) > 0]
    ):
        fill(batch)
        particles.evaluate(transitions, batch, stop, None)
        living = np.concatenate([living, batch[np.isfinite(batch[:, VALUE])]])
        tried, nans = tried + job.particles, nans + int(np.isnan(batch[:, VALUE]).sum())
    if not len(living):
        raise NumericalError(
            f"no particle has a finite V: all {tried:,} draws from ν in replicate {index} break a "
            "constraint or give NaN. Raise particles, give Gibbs a mean that meets the "
            "constraint, or replace the constraint by a steep penalty"
        )
    return Replicate(
        log_z=math.log(len(living) / tried),
        rows=start.packed(bound, living),
        potential=start.potential(living, 1.0),
        tuner=Tuner.start(bound) if bound.kernel.tau is None else None,
        preconditioner=start.preconditioner(bound, living),
        nans=nans,
    )


def _tuned(
    tuner: Tuner,
    last: Step,
    transitions: Transitions,
    records: Doubles,
    stop: Counts,
    rng: np.random.Generator,
    stream: Doubles,
) -> Tuner:
    """Search for τ on copies of some particles, from where the last stage left it."""
    pilot = particles.aligned(records[rng.integers(len(records), size=_PILOT_PARTICLES)])
    tuner = dataclasses.replace(tuner, direction=0.0, turns=0)
    for _ in range(_MOST_PILOT_ROUNDS):
        step = last._replace(tau=tuner.tau)
        particles.evaluate(transitions, pilot, stop, step)
        tally = particles.move(transitions, pilot, stop, step, 1, stream)
        rate = float(tally[PROBABILITY]) / _PILOT_PARTICLES
        at_top = tuner.level == tuner.highest and rate > tuner.goal
        if at_top or abs(rate - tuner.goal) < 0.06 or tuner.turns >= 4:
            break
        tuner = tuner.after(rate, done=0.5)
    return tuner


def _decorrelate(
    job: TemperJob,
    bound: BoundKernel,
    transitions: Transitions,
    records: Doubles,
    stop: Counts,
    step: Step,
    stream: Doubles,
) -> tuple[int, Doubles, float, Step]:
    """Move until what is watched forgets the start, or stops forgetting.

    Returns the moves, their tally, the correlation that the potential keeps with the start, and
    the step with the scale that suits the jumps.
    """
    first, fewest = job.start.watched(bound, records), job.start.fewest_moves
    moves, tally = 0, np.zeros(TALLY_SIZE)
    lost, waiting = np.zeros(first.shape[1]), np.ones(first.shape[1], bool)
    while moves < job.max_moves and waiting.any():
        steps = min(max(moves, fewest), job.max_moves - moves)
        tally += (latest := particles.move(transitions, records, stop, step, steps, stream))
        moves += steps
        if latest[OWN_PROPOSALS]:
            ratio = latest[OWN_PROBABILITY] / latest[OWN_PROPOSALS] / _JUMP_ACCEPTANCE
            step = step._replace(jump_scale=min(step.jump_scale * max(ratio, 0.3), 1.0))
        now = job.start.watched(bound, records)
        # 1 − correlation; a quantity that does not vary has nothing to forget.
        spread = first.var(axis=0) + now.var(axis=0)
        before, lost = lost, np.where(spread > 0, (now - first).var(axis=0) / spread, 1.0)
        levelled = (lost < _LEVELLED * before) & (moves > fewest**2)
        waiting &= (lost < 1 - _FORGOTTEN) & ~levelled
    return moves, tally, float(1 - lost[0]) if tally[ACCEPTED] else 1.0, step
