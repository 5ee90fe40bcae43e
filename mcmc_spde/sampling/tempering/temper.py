"""The call `temper`."""

import concurrent.futures
import dataclasses
import functools
import itertools
import math

from ... import inputs
from ...chains import Observables, Placement, Progress, changed_value, checked_observables
from ...inputs import Doubles, warn
from ...kernels import BoundKernel, Kernel, require_applicable, require_exact
from ...native import Seed, entropy_of, new_stream
from ...references import reference_of, require_proper_priors, stated
from ...reports import ladders_of
from ...targets import Measure, Model, Target, check_gradient, counted
from ..preparation import try_observables
from .climb import climb, has_own_terms
from .population import Population
from .replicate import TemperJob
from .routes import Route, Router
from .starts import FixedStart

#: The default ``max_moves``: with fixed numbers, and over coordinates that follow the particles.
_MOST_MOVES = 256, 32


@counted
@inputs.recording()
def temper(
    target: Target,
    kernel: Kernel | None = None,
    *,
    particles: int = 1000,
    replicates: int = 4,
    seed: Seed = None,
    observe: Observables | None = None,
    start: str | None = None,
    max_moves: int | None = None,
    workers: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool | None = None,
    jit: bool = True,
) -> Population:
    """Sample a target with several modes, and compute log Z, by sequential Monte Carlo.

    Particles start as exact draws from a known law, and are taken to the target as β rises from 0
    to 1. Each stage raises β until the weights' ESS is 80 %, resamples systematically, tunes τ,
    and moves the particles until they forget where they were.

    Parameters
    ----------
    target : Gibbs, Regression or Paths
    kernel : Kernel, optional
        Any exact one. The default is that of `sample`.
    particles : int
        In each replicate.
    replicates : int
        Independent runs. Their spread gives ``log_z_se``, and a warning if they disagree.
    seed : int, SeedSequence or Generator, optional
        It fixes the result, whatever ``workers`` and ``executor`` are.
    observe : mapping of str to callable, optional
        Functions of the field that give a number or a small array, kept for every particle.
    start : {"prior", "fit"}, optional
        The prior reaches every mode. A fitted Gaussian approximation takes far fewer stages. By
        default, fixed numbers and a potential of your own start from the prior. Any other target
        starts from a fit, and again from the prior if a check finds that the fit missed a mode.
    max_moves : int, optional
        The most Metropolis–Hastings steps that a particle takes in a stage. The default is 256,
        or 32 with unknowns, coefficients, paths or a fit.
    workers, executor, progress, jit
        As for `sample`.

    Returns
    -------
    Population
    """
    model = stated(target)
    inputs.record(inputs.warnings_of(target))
    if start not in (None, "prior", "fit"):
        raise ValueError(f'start must be "prior", "fit" or None, not {start!r}')
    if kernel is not None:
        require_applicable(require_exact(kernel, "temper"), model)
    is_fixed = model.is_fixed and start != "fit"
    particles = inputs.count("particles", particles, minimum=2)
    replicates = inputs.count("replicates", replicates)
    moves = _MOST_MOVES[not is_fixed] if max_moves is None else inputs.count("max_moves", max_moves)
    placement = Placement.checked(workers, executor)
    progress = inputs.optional_flag("progress", progress)
    observe, entropy = checked_observables(observe, model.taken_names), entropy_of(seed)
    require_memory = functools.partial(_require_memory, replicates, particles)
    require_memory(model.points.size + model.points.latent_size * (not is_fixed))
    require_proper_priors(model)
    try_observables(model, [], observe)

    with Progress("tempering", "stage", progress) as shown:
        if is_fixed:
            bound = BoundKernel(kernel, reference := reference_of(target), target)
            require_memory(bound.layout.length)
            probe, finite = _probe(reference.rewritten, entropy)
            if finite and bound.needs_gradient:
                check_gradient(model.measure, probe)
            job = TemperJob(FixedStart(bound), particles, moves, entropy, probe if jit else None)
            climbed = climb(job, replicates, placement, shown)
            assert climbed is not None
            route = Route(climbed, [], [])
        else:
            sizes = particles, replicates, moves
            router = Router(model, kernel, *sizes, entropy, jit, placement, shown, require_memory)
            route = router.chosen(start)
            route.notes.extend(_meaning(model))
    climbed = route.climbed
    if changed := changed_value(climbed.job.start.reference, (each.first for each in climbed.kept)):
        warn(changed)
    ladders = dataclasses.replace(
        climbed.ladders,
        warnings=inputs.record([]),
        notes=route.notes,
        doubts=[*dict.fromkeys(route.doubts)],
    )
    population = Population(climbed, ladders, observe, repr(target), entropy)
    for problem in ladders_of(population).problems():
        warn(problem)
    return population


def _require_memory(replicates: int, particles: int, length: int) -> None:
    inputs.fits_in_memory(
        f"{replicates:,} replicates of {particles:,} particles",
        3 * 8.0 * replicates * particles * length,
        "Use fewer particles or a coarser grid.",
    )


def _probe(measure: Measure, entropy: int) -> tuple[Doubles, bool]:
    """A draw from ν on which to try the user's code, and whether V is finite at it."""
    for drawn in itertools.islice(measure.prior.draws(new_stream(entropy)), 200):
        if finite := math.isfinite(measure.value(measure.mean + drawn)):
            break
    return measure.mean + drawn, finite


def _meaning(model: Model) -> list[str]:
    """What a user must know of this model's log Z, to compare it with another's."""
    if model.paths:
        final = ", and of the final state" * model.paths.is_bridge
        return [f"Z is the density of the readings{final}, under the scheme at its τ."]
    if has_own_terms(model):
        return ["log Z has only those constants of the likelihood that your own function has."]
    if model.recipe:
        return [
            "Z is the marginal likelihood under the priors that print(model) shows. The default "
            "ones are wide, so each further coefficient costs several units of log Z."
        ]
    return []
