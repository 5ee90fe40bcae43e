"""Taking independent replicates from β = 0 to β = 1."""

import concurrent.futures
import itertools
import math

from ... import inputs
from ...chains import Placement, Progress, Transitions, Workers, changed_value, versions
from ...diagnostics import laplace_clause, path_taken, version_list
from ...inputs import Doubles, warn
from ...kernels import BoundKernel, Kernel, Step, require_exact
from ...native import Seed, entropy_of, new_stream
from ...references import reference_of
from ...reports import ladders_of
from ...targets import Gibbs, Measure, check_gradient, counted
from .population import Population
from .replicate import Replicate, TemperJob

MOST_STAGES = 5000


@counted
@inputs.recording()
def temper(
    target: Gibbs,
    kernel: Kernel | None = None,
    *,
    particles: int = 1000,
    replicates: int = 4,
    seed: Seed = None,
    max_moves: int = 256,
    workers: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool | None = None,
    jit: bool = True,
) -> Population:
    """Sample a measure with several modes, and compute log Z, by sequential Monte Carlo.

    Particles start as exact draws from ν and follow exp(−2βV) dν to β = 1. Each stage raises β
    until the weights' ESS is 80 %, resamples systematically, tunes τ, and moves the particles
    until they forget where they were.

    Parameters
    ----------
    target : Gibbs
    kernel : Kernel, optional
        Any exact one. The default is that of `sample`.
    particles : int
        In each replicate.
    replicates : int
        Independent runs. Their spread gives ``log_z_se``, and a warning if they disagree.
    seed : int, SeedSequence or Generator, optional
        It fixes the result, whatever ``workers`` and ``executor`` are.
    max_moves : int
        The most Metropolis–Hastings steps that a particle takes in a stage.
    workers, executor, progress, jit
        As for `sample`.

    Returns
    -------
    Population
    """
    reference = reference_of(target)
    bound = BoundKernel(
        None if kernel is None else require_exact(kernel, "temper"), reference, target
    )
    particles = inputs.count("particles", particles, minimum=2)
    replicates, max_moves = (
        inputs.count("replicates", replicates),
        inputs.count("max_moves", max_moves),
    )
    placement, progress = (
        Placement.checked(workers, executor),
        inputs.optional_flag("progress", progress),
    )
    entropy = entropy_of(seed)
    inputs.fits_in_memory(
        f"{replicates:,} replicates of {particles:,} particles",
        3 * 8.0 * replicates * particles * bound.layout.length,
        "Use fewer particles or a coarser grid.",
    )
    probe, finite = _probe(reference.rewritten, entropy)
    if finite and bound.needs_gradient:
        check_gradient(reference.model.measure, probe)
    job = TemperJob(
        bound, reference.rewritten, particles, max_moves, entropy, probe if jit else None
    )
    transition = Transitions(bound, job.probe).at(Step(bound.kernel.tau or bound.tau_range().unit))
    placed = placement.workers(job, replicates, transition, probe.size)
    facts = {
        "Target": repr(target),
        "Kernel": type(bound.kernel).__name__,
        "Particles": f"{particles:,}",
        "Replicates": str(replicates),
        "Seed": str(entropy),
        "Path": path_taken(transition.interpreted),
        "Versions": version_list(versions()),
    }
    finished = _climb(placed, replicates, progress, laplace_clause(reference))
    if changed := changed_value(reference, (job.first_particle(each) for each in finished)):
        warn(changed)
    population = Population(job, finished, facts, inputs.record(inputs.warnings_of(target)))
    for problem in ladders_of(population).problems():
        warn(problem)
    return population


def _probe(measure: Measure, entropy: int) -> tuple[Doubles, bool]:
    """A draw from ν on which to try the user's code, and whether V is finite at it."""
    for drawn in itertools.islice(measure.prior.draws(new_stream(entropy)), 200):
        if finite := math.isfinite(measure.value(measure.mean + drawn)):
            break
    return measure.mean + drawn, finite


def _climb(workers: Workers, count: int, setting: bool | None, advice: str) -> list[Replicate]:
    replicates = [Replicate()] * count
    with Progress("tempering", "stage", setting) as progress:
        for stage in range(1, MOST_STAGES + 1):
            before = min(each.beta for each in replicates)
            replicates = workers.run([(each,) for each in replicates], lambda: None)
            beta = min(each.beta for each in replicates)
            # β tends to rise by a steady factor, which gives a guess at the stages left.
            left = -math.log(beta) / max(math.log(beta) - math.log(before) if before else 1.0, 1e-3)
            progress.show(stage, stage + math.ceil(left), f"β = {beta:.3g}")
            if beta == 1:
                return replicates
    raise RuntimeError(
        f"temper reached only β = {beta:.3g} in {MOST_STAGES} stages. Check that exp(-2V) can be "
        f"normalised{advice}"
    )
