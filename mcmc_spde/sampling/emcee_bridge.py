"""Working with emcee: our kernels as its moves, and its stretch move as a row of a comparison."""

import itertools
import math
import time
import warnings
from typing import Any

import numpy as np

from ..diagnostics.digest import Digest
from ..diagnostics.domain import Domain, entry_label
from ..diagnostics.ranking import Contender
from ..kernels.base import Kernel, require_exact
from ..numerics.routine import Doubles
from ..numerics.streams import new_stream
from ..numerics.warning import SamplingWarning
from ..targets.gibbs import Gibbs, require_target
from ..targets.starts import finite_start
from .observe import Observables, observation
from .overview import chosen_entries
from .sample import sample
from .settings import Settings

#: A budget that gives each walker fewer steps after warm-up says nothing about the stretch move.
FEWEST_STEPS = 20


def emcee_move(target: Gibbs, kernel: Kernel) -> Any:
    """Make an emcee move of an exact kernel.

    Use it as ``EnsembleSampler(walkers, n, target.log_prob, moves=move)``. The walkers are
    independent chains, and emcee's ``random_state`` fixes them. With no more walkers than nodes,
    pass ``skip_initial_state_check=True`` to ``run_mcmc``.

    Parameters
    ----------
    target : Gibbs
    kernel : Kernel
        If it has no τ, one is tuned now, in a pilot run with a fixed seed.

    Returns
    -------
    emcee.moves.MHMove
    """
    import emcee

    target, kernel = require_target(target), require_exact(kernel, "emcee_move")
    kernel._layout(target)
    kernel = kernel._with_tau(_pilot_tau(target, kernel) if kernel.tau is None else kernel.tau)
    operator = target.operator

    def propose(walkers: Doubles, random: np.random.RandomState) -> tuple[Doubles, Doubles]:
        if walkers.shape[1] != operator.size:
            raise ValueError(f"ndim is {walkers.shape[1]}; give the {operator.size} nodes as ndim")
        rng = np.random.default_rng(random.randint(2**32, size=4, dtype=np.uint32))
        proposed, factors = walkers.copy(), np.full(len(walkers), -math.inf)
        for k, x in enumerate(walkers):
            y, correction = kernel.propose(target, x.reshape(operator.shape).copy(), rng)
            if np.isfinite(y).all():
                proposed[k] = np.ravel(y)
                # log_prob counts ν's density, which the kernel's correction leaves out.
                before, after = (operator._energy(z - target._mean) for z in (x, proposed[k]))
                factors[k] = correction + after - before
        return proposed, factors

    return emcee.moves.MHMove(propose)


def _pilot_tau(target: Gibbs, kernel: Kernel) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)
        pilot = sample(target, kernel, draws=1, chains=3, seed=0, keep_fields=False)
    if pilot.interrupted:
        raise KeyboardInterrupt
    return float(np.median(pilot.tau))


def stretch_move(
    label: str, target: Gibbs, settings: Settings, observe: Observables, max_seconds: float
) -> Contender:
    """Run emcee's default move with as many evaluations of V as ``settings`` gives a kernel."""
    import emcee

    target = target._original or target
    domain = Domain.of(target.operator)
    walkers = max(2 * domain.size, 16)
    warmup = settings.chains * settings.warmup // walkers
    steps = settings.chains * settings.draws * settings.thin // walkers
    if steps < FEWEST_STEPS:
        return Contender(
            label,
            refusal=f"{domain.size:,} dimensions need {walkers:,} walkers, and this budget gives "
            f"each {steps} steps; at least {FEWEST_STEPS} are needed.",
        )
    stream = new_stream(settings.seed)
    try:
        starts = np.array([finite_start(target, stream, "a walker") for _ in range(walkers)])
    except ValueError:
        return Contender(label, refusal="No spread of walkers with a finite V was found.")
    sampler = emcee.EnsembleSampler(walkers, domain.size, target.log_prob)
    sampler.random_state = np.random.RandomState(np.random.MT19937(settings.seed)).get_state()
    chain = sampler.sample(
        starts, iterations=warmup + steps, store=False, skip_initial_state_check=True
    )
    deadline = time.monotonic() + max_seconds
    for _ in itertools.takewhile(lambda _: time.monotonic() < deadline, range(warmup)):
        starts = next(chain).coords.copy()
    stride = max(1, steps // max(settings.draws, FEWEST_STEPS))
    seconds, moves, kept = 0.0, 0, []
    for step in itertools.takewhile(lambda _: time.monotonic() < deadline, range(1, steps + 1)):
        began = time.perf_counter()
        state = next(chain)
        seconds += time.perf_counter() - began
        moves += int((state.coords != starts).any(axis=1).sum())
        starts = state.coords.copy()
        if step % stride == 0:
            kept.append(_measure(target, domain, observe, starts, state.log_prob))
    if len(kept) < FEWEST_STEPS:
        return Contender(label, refusal="max_seconds ran out too soon.")
    digest = _digest(
        label, domain, {name: np.stack([k[name] for k in kept], 1) for name in kept[0]}
    )
    evaluations = step * walkers
    return Contender(label, digest, math.nan, moves / evaluations, evaluations, seconds)


def _measure(
    target: Gibbs, domain: Domain, observe: Observables, walkers: Doubles, log_prob: Doubles
) -> dict[str, Doubles]:
    fields = walkers.reshape(-1, *domain.shape)
    found = {n: np.array([observation(n, f, x) for x in fields], float) for n, f in observe.items()}
    energies = np.array([target.operator._energy(x - target._mean) for x in walkers])
    potential = -(log_prob + energies) / 2 if target.potential else np.zeros(len(walkers))
    return found | {"V": potential, "x": walkers[:, domain.spread()]}


def _digest(label: str, domain: Domain, traces: dict[str, Doubles]) -> Digest:
    nodes = dict(zip(domain.spread(), np.moveaxis(traces.pop("x"), 2, 0), strict=True))
    series = {
        name: {
            entry_label(name, trace.shape[2:], i): trace.reshape(*trace.shape[:2], -1)[:, :, i]
            for i in chosen_entries(trace.shape[2:])
        }
        for name, trace in traces.items()
    }
    return Digest(label, domain, series, nodes, 1, [], "", "", [], {})
