"""A converged answer from one call."""

import concurrent.futures
import dataclasses
import functools
import math
import os
import shutil
from pathlib import Path
from typing import Any

from .. import inputs
from ..chains import Observables, Settings, checked_observables
from ..diagnostics import Review
from ..kernels import BoundKernel
from ..native import Seed
from ..references import TUNING, stated
from ..storage import require_new_path
from ..targets import Model, Target, counted
from .chain_starts import users_starts
from .execution import Execution
from .preparation import prepare, require_memory, try_observables
from .run import Run
from .warmup.choice import Choice, warmed_up
from .warmup.costs import CostModel
from .warmup.plan import effective_draws_needed, planned
from .warmup.restart import RESTART_NOTE, Restart, RestartError, restart_if_stuck


@counted
@inputs.recording()
def autosample(
    target: Target,
    *,
    min_ess: float = 400,
    max_seconds: float | None = None,
    chains: int = 4,
    seed: Seed = None,
    initial: Any = None,
    observe: Observables | None = None,
    keep_fields: bool = True,
    workers: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    path: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    jit: bool = True,
) -> Run:
    """Sample a Gibbs measure until the draws have converged, with nothing to choose.

    Warm-up fits Gaussian approximations of the posterior, tries kernels with them, and keeps what
    gives the most ESS for its cost. All of that is then frozen, so the draws are exact. A run that
    does not converge within its budget (see docs/autosample.md) returns its draws with a warning.

    Parameters
    ----------
    target : Gibbs, Regression or Paths
    min_ess : float
        The bulk and tail ESS that V, parameters, observables, many nodes and the worst ones must
        reach, with R-hat < 1.01.
    max_seconds : float, optional
        Stop after this time. Warm-up takes about half of it at most.
    chains : int
    seed : int, SeedSequence or Generator, optional
        It fixes the choice and the draws, whatever the load, ``workers`` and ``executor`` are,
        unless ``max_seconds`` cuts warm-up short.
    initial : float, array_like or callable, optional
        Where warm-up starts, beside its own starts: one field, or one for each chain. For `Paths`
        it maps the names of some unknowns to values.
    observe, keep_fields, workers, executor, path, progress, jit
        As for `sample`. With ``path``, the folder appears when the method has been chosen.

    Returns
    -------
    Run
        ``converged`` is the verdict, and ``method`` says what was chosen.
    """
    execution = Execution.checked(workers, executor, max_seconds, progress)
    model = stated(target)
    inputs.record(inputs.warnings_of(target))
    min_ess = inputs.positive("min_ess", min_ess)
    settings = Settings.checked(1, 0, chains, 1, seed, keep_fields, jit, min_ess)
    observe = checked_observables(observe, model.taken_names)
    folder = None if path is None else require_new_path(path)
    wanted = effective_draws_needed(min_ess, settings.chains)
    least = dataclasses.replace(settings, draws=int(min_ess / settings.chains))
    require_memory(model.domain.size, least, holds_all=folder is None and max_seconds is None)
    given = users_starts(model, initial, settings.chains)
    try_observables(model, given, observe)

    choice = warmed_up(model, given, settings, execution, wanted)
    return sampled(model, choice, settings, execution, observe, folder)


def sampled(
    model: Model,
    choice: Choice,
    settings: Settings,
    execution: Execution,
    observe: Observables | None = None,
    folder: Path | None = None,
    review: Review | None = None,
    is_warm: bool = True,
) -> Run:
    """Run the method that warm-up chose until it converges.

    A ``review`` takes the place of the fitter's. Unless the starts come from this very model's
    warm-up, and so it ``is_warm``, the first steps are always left out.
    """
    window, starts, landmarks, monitored, notes = choice
    settings = planned(settings, window, model.domain.size, CostModel.of(model))
    if not is_warm:
        settings = dataclasses.replace(settings, warmup=math.ceil(10 + 5 * window.time))
    marks = {} if landmarks is None else {"landmarks": landmarks}
    rate = settings.chains * min(settings.thin / window.time, 1.0)
    reference, restarts = window.reference, list[Restart]()
    while True:
        bound = BoundKernel(window.kernel, reference)
        prepared = prepare(bound, settings, observe or {}, starts, monitored, window.step)
        prepared = prepared.described(
            target=repr(model),
            automatic=True,
            advice=_advice(model),
            notes=[*notes, RESTART_NOTE] if restarts else notes,
            fitted=prepared.job.description.fitted | marks,
        )
        state, own = dataclasses.replace(prepared.state, ess_rate=rate), None
        state = restarts[-1].with_streams(state) if restarts else state
        if window.fitter and len(restarts) < TUNING.most_restarts:
            own = functools.partial(restart_if_stuck, window.fitter, rate)
        try:
            return execution.start(prepared._replace(state=state), folder, review or own)
        except RestartError as error:
            restarts += error.args
            reference, starts = restarts[-1].reference, restarts[-1].starts
        if folder:
            shutil.rmtree(folder)  # this call made it


def _advice(model: Model) -> str:
    if model.paths:
        return "Narrow the priors of unknowns that the readings say little of."
    if any(not term.has_gradient for term in model.forward_terms()):
        return "Give the Forward a vjp: that often saves nine calls in ten."
    if not model.has_gradient:
        return "If V is smooth, give its gradient: that is often a hundred times faster."
    if not (model.has_hessian or model.forward_terms()):
        return "Give V's Hessian too, so that a Gaussian approximation can be fitted."
    return ""
