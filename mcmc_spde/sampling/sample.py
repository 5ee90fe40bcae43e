"""Starting a run."""

import concurrent.futures
import contextlib
import dataclasses
import math
import os
from typing import Any

import numpy as np

from ..diagnostics.messages import bias_message
from ..kernels.base import Kernel, require_kernel
from ..numerics import checks
from ..numerics.streams import Seed, new_stream
from ..numerics.warning import warn
from ..targets.derivatives import check_gradient
from ..targets.gibbs import Gibbs, require_target
from ..targets.starts import finite_start, given_starts, minus_infinity
from .chain import ChainJob
from .describe import describe
from .launch import Conduct, evaluated
from .observe import Observables, checked_observables
from .run import Run
from .settings import Settings
from .state import ChainState, RunState
from .storage import writer
from .traces import MemoryTraces, draw_bytes, require_room
from .tuning import Tuner
from .walker import Walker, default_kernel

#: About how many fields' worth of memory a chain works in.
_WORKING_FIELDS = 16


def sample(
    target: Gibbs,
    kernel: Kernel | None = None,
    *,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    thin: int = 1,
    seed: Seed = None,
    initial: Any = None,
    observe: Observables | None = None,
    keep_fields: bool = True,
    workers: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    path: str | os.PathLike[str] | None = None,
    min_ess: float | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
    jit: bool = True,
) -> Run:
    """Sample a Gibbs measure by Metropolis–Hastings.

    Ctrl-C returns the draws so far, marked as interrupted. If a function of yours raises, that
    error reaches you with the draws so far as its attribute ``run``.

    Parameters
    ----------
    target : Gibbs
    kernel : Kernel, optional
        The default is `Langevin` if V has a gradient, else `ModifiedEuler`.
    draws : int
        The draws to keep for each chain. With ``min_ess``, the least number.
    warmup : int
        The steps before the first that counts. τ is tuned in these, and then frozen.
    chains : int
    thin : int
        Steps ``thin``, ``2·thin``, … after warm-up are kept.
    seed : int, SeedSequence or Generator, optional
        It fixes the draws, whatever ``workers`` and ``executor`` are.
    initial : float, array_like or callable, optional
        One field for all chains, or one for each. The default is a draw from ν for each.
    observe : mapping of str to callable, optional
        Functions of the field that give a number or a small array, kept for every draw.
    keep_fields : bool
        If false, the field is kept only as its running mean and variance and at a few nodes.
    workers : int, optional
        The number of threads. The default is one for each core, or just one if a function of
        yours runs as Python, since that may not be thread-safe.
    executor : concurrent.futures.Executor, optional
        Runs the chains instead: a process pool, or Dask's ``client.get_executor()``.
    path : str or path-like, optional
        A new folder to which draws and checkpoints are streamed. See `load` and `resume`.
    min_ess : float, optional
        Go on until the bulk and tail ESS of V, the observables and a spread of nodes reach this
        with R-hat < 1.01, or until they stop improving.
    max_seconds : float, optional
        Stop after this time, or once the draws fill half of the available memory.
    progress : bool, optional
        By default a run that takes a while shows a bar, or plain lines if there is no terminal.
    jit : bool
        If false, your functions are always called as Python.

    Returns
    -------
    Run
    """
    conduct = Conduct.checked(workers, executor, max_seconds, progress)
    target = require_target(target)
    kernel = default_kernel(target) if kernel is None else require_kernel(kernel)
    settings = Settings.checked(draws, warmup, chains, thin, seed, keep_fields, jit, min_ess)
    observe = checked_observables(observe)
    folder = None if path is None else writer.require_new_path(path)
    _require_memory(target, settings, holds_all=folder is None and max_seconds is None)
    kernel._layout(target)  # a kernel that cannot run on this target says so first

    starts = _start_chains(target, kernel, settings, initial)
    if kernel._needs_gradient():
        check_gradient(target, starts[0].field)
    walker = Walker(target, kernel, starts[0].field if settings.jit else None)
    starts = [evaluated(walker, chain, None) for chain in starts]
    _require_finite(starts)
    interpreted = walker.at(starts[0].tau).interpreted
    description = describe(target, kernel, observe, starts[0].field, interpreted)
    job = ChainJob(target, kernel, observe, settings, description)
    state = RunState(settings, description, starts, goal=settings.draws)
    workforce = conduct.workforce(job, walker, starts[0].tau)

    if not kernel.exact:
        warn(bias_message(description.kernel))
    if kernel.tau is None and not settings.warmup:
        warn(f"With warmup=0 nothing is tuned, so tau is {starts[0].tau:.3g}. Give tau, or warmup.")
    if folder is None:
        if max_seconds is not None:  # then draws is often just a large number
            fitting = max(1, checks.available_memory() // (2 * draw_bytes(state)))
            state = dataclasses.replace(state, goal=min(state.goal, fitting))
        traces = MemoryTraces(state)
        traces.reserve(state.goal)
        return conduct.drive(job, state, traces, workforce, stored=False)
    if max_seconds is None:
        writer.require_disk(folder, state.goal * draw_bytes(state))
    with contextlib.closing(writer.create(folder, state, {})):
        return conduct.drive(job, state, writer.StoredTraces(folder, state), workforce, stored=True)


def _require_memory(target: Gibbs, settings: Settings, holds_all: bool) -> None:
    size, chains = target.operator.size, settings.chains
    checks.fits_in_memory(
        f"Running {chains:,} chains on {size:,} nodes",
        chains * (8.0 * _WORKING_FIELDS * size + 2e4),
        "Use fewer chains or a coarser grid.",
    )
    if holds_all:
        numbers = 1 + (size if settings.keep_fields else 0)
        require_room(chains, settings.draws, 8 * chains * numbers, settings.keep_fields)


def _start_chains(
    target: Gibbs, kernel: Kernel, settings: Settings, initial: Any
) -> list[ChainState]:
    given = (
        None
        if initial is None
        else given_starts(target.operator, initial, settings.chains, "chain")
    )
    tuner = Tuner.start(kernel, target.operator) if kernel.tau is None else None
    tau: Any = tuner.tau if tuner else kernel.tau
    if not (isinstance(tau, float) and math.isnan(tau)):
        tau = checks.positive("tau", tau)
    zeros, states = np.zeros(target.operator.size), []
    for index in range(settings.chains):
        stream, name = new_stream(settings.seed, index), f"chain {index}"
        x = finite_start(target, stream, name) if given is None else given[index]
        states.append(ChainState(x, x, math.nan, stream, tau, tuner, zeros, zeros))
        value = 0.0 if given is None else target._value(x)
        if value == -math.inf:
            raise minus_infinity(name)
        if not math.isfinite(value):
            raise ValueError(f"{name}: V is {value} at its start; give an initial with a finite V")
    return states


def _require_finite(starts: list[ChainState]) -> None:
    for index, chain in enumerate(starts):
        assert chain.record is not None
        if not np.isfinite(chain.record).all():
            raise ValueError(
                f"chain {index}: V or its gradient is not finite at its start; give another initial"
            )
