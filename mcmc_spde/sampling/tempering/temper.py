"""Taking independent replicates from β = 0 to β = 1."""

import concurrent.futures
import itertools
import math

from ...diagnostics.messages import path_taken
from ...diagnostics.progress import Progress, check_progress
from ...kernels.base import Kernel, require_exact
from ...numerics import checks
from ...numerics.routine import Doubles
from ...numerics.streams import Seed, entropy_of, new_stream
from ...numerics.threads import default_workers
from ...numerics.warning import warn
from ...targets.derivatives import check_gradient
from ...targets.gibbs import Gibbs, require_target
from ..describe import versions
from ..health import changed_value
from ..overview import version_list
from ..walker import Walker, default_kernel
from ..workforce import Remote, Threads, check_placement
from .population import Population
from .replicate import Replicate, TemperJob

MOST_STAGES = 5000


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
    target = require_target(target)
    kernel = default_kernel(target) if kernel is None else require_exact(kernel, "temper")
    particles = checks.count("particles", particles, minimum=2)
    replicates, max_moves = (
        checks.count("replicates", replicates),
        checks.count("max_moves", max_moves),
    )
    workers, progress = check_placement(workers, executor), check_progress(progress)
    entropy = entropy_of(seed)
    checks.fits_in_memory(
        f"{replicates:,} replicates of {particles:,} particles",
        3 * 8.0 * replicates * particles * kernel._layout(target).length,
        "Use fewer particles or a coarser grid.",
    )
    probe, finite = _probe(target, entropy)
    if finite and kernel._needs_gradient():
        check_gradient(target, probe)
    job = TemperJob(target, kernel, particles, max_moves, entropy, probe if jit else None)
    transition = Walker(target, kernel, job.probe).at(
        kernel.tau or kernel._tau_range(target.operator).unit
    )
    workforce: Threads | Remote
    if executor is None:
        threads = workers or default_workers(replicates, transition, target.operator.size)
        workforce = Threads(job, replicates, threads)
    else:
        workforce = Remote(job, executor)
    facts = {
        "Target": repr(target),
        "Kernel": type(kernel).__name__,
        "Particles": f"{particles:,}",
        "Replicates": str(replicates),
        "Seed": str(entropy),
        "Path": path_taken(transition.interpreted),
        "Versions": version_list(versions()),
    }
    finished = _climb(workforce, replicates, progress)
    population = Population(job, finished, facts)
    changed = changed_value(target, (job.first_particle(each) for each in finished))
    for problem in filter(None, [changed, *population._ladders().problems()]):
        warn(problem)
    return population


def _probe(target: Gibbs, entropy: int) -> tuple[Doubles, bool]:
    """A draw from ν on which to try the user's code, and whether V is finite at it."""
    for drawn in itertools.islice(target.operator._draws(new_stream(entropy)), 200):
        if finite := math.isfinite(target._value(target._mean + drawn)):
            break
    return target._mean + drawn, finite


def _climb(workforce: Threads | Remote, count: int, setting: bool | None) -> list[Replicate]:
    replicates = [Replicate()] * count
    with Progress("tempering", "stage", setting) as progress:
        for stage in range(1, MOST_STAGES + 1):
            before = min(each.beta for each in replicates)
            replicates = workforce.run([(each,) for each in replicates], lambda: None)
            beta = min(each.beta for each in replicates)
            # β tends to rise by a steady factor, which gives a guess at the stages left.
            left = -math.log(beta) / max(math.log(beta) - math.log(before) if before else 1.0, 1e-3)
            progress.show(stage, stage + math.ceil(left), f"β = {beta:.3g}")
            if beta == 1:
                return replicates
    raise RuntimeError(
        f"temper reached only β = {beta:.3g} in {MOST_STAGES} stages. Check that exp(-2V) can be "
        "normalised; if there is one mode, temper laplace(target)"
    )
