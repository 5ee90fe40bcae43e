"""Scoring regressions on rows that were hidden from them."""

import concurrent.futures
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...chains import Progress, Settings
from ...diagnostics import RHAT_LIMIT
from ...native import Seed, default_workers, run_on_threads
from ...regression import Regression, Source, source_of
from ...targets import counted
from ..execution import Execution
from ..preparation import require_memory
from .fits import FoldFit, FoldJob
from .folds import Folds, folds_of
from .result import Validation

#: Four chains with an ESS of n in all have an R-hat of up to about 1 + 4/n, which is how the usual
#: limits of 400 and 1.01 go together. It is never allowed beyond 1.05.
_R_HAT_SLACK, _MOST_R_HAT = 4.0, 1.05


@counted
@inputs.recording()
def cross_validate(
    models: Regression | Mapping[str, Regression],
    folds: Any = 10,
    *,
    blocks: Any = None,
    ahead: str | None = None,
    groups: str | None = None,
    seed: Seed = None,
    min_ess: float = 200,
    max_seconds: float | None = None,
    chains: int = 4,
    workers: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool | None = None,
    jit: bool = True,
) -> Validation:
    """Fit each model without each fold's responses, and score how well it predicts them.

    All models share the folds. A fold keeps its model's mesh, knots, levels and priors, and begins
    with the method that warm-up chose for all of the rows. After Ctrl-C the result has the folds
    that all models had finished.

    Parameters
    ----------
    models : Regression, or mapping of str to Regression
        They must have the same rows, responses, weights and censoring.
    folds : int, str or splitter
        The number of folds; or a column of the data, each of whose levels is one; or an object with
        scikit-learn's ``split``, such as ``KFold()``, that tests no row twice.
    blocks : str or list of str, optional
        Columns of coordinates, or one of geometries. The folds are then compact in space, with
        about as many rows each.
    ahead : str, optional
        A column of times. Each of the last ``folds`` times is forecast from all earlier ones.
    groups : str, optional
        A column that a splitter is given as its ``groups``.
    seed : int, SeedSequence or Generator, optional
        It fixes random folds and all draws, whatever ``workers`` and ``executor`` are.
    min_ess : float
        What each fit must reach, with R-hat below 1 + 4/min_ess but at least 1.01 and at most 1.05.
        A score is a mean over many rows, so it needs less than an estimate does.
    max_seconds : float, optional
        For each fit.
    workers, executor : optional
        The threads, or the executor, among which the fits are shared out.
    chains, progress, jit
        As for `autosample`.

    Returns
    -------
    Validation

    Warns
    -----
    SamplingWarning
        If a fit did not converge. The text names its model and its fold.
    """
    named = _named(models)
    execution = Execution.checked(workers, executor, max_seconds, progress)
    min_ess = inputs.positive("min_ess", min_ess)
    settings = Settings.checked(1, 0, chains, 1, seed, True, jit, min_ess)
    limit = float(np.clip(1 + _R_HAT_SLACK / min_ess, RHAT_LIMIT, _MOST_R_HAT))
    settings = dataclasses.replace(settings, r_hat_limit=round(limit, 3))
    sources = {name: source_of(model) for name, model in named.items()}
    inputs.record(inputs.warnings_of(*named.values()))
    least = dataclasses.replace(settings, draws=int(min_ess / settings.chains))
    require_memory(
        max(each.model.domain.size for each in sources.values()), least, max_seconds is None
    )
    _require_same_responses(sources)
    shared = folds_of([*sources.values()], folds, blocks, ahead, groups, settings.seed)
    _require_data_for_coefficients(sources, shared)

    job = FoldJob([each.model for each in sources.values()], shared.each, settings, max_seconds)
    return Validation(sources, shared, _fitted(job, execution), settings)


def _fitted(job: FoldJob, execution: Execution) -> dict[int, list[FoldFit]]:
    """By a fold's number, the fit of each model. Ctrl-C leaves the folds that are whole."""
    models, placement = len(job.models), execution.placement
    count = models * len(job.folds)
    with Progress("cross-validation", "fit", execution.progress) as shown:
        warm_ups = [functools.partial(job.chosen, k) for k in range(models)]
        threads = placement.threads or default_workers(models, None, 0)
        watch = functools.partial(shown.show, 0, count, "warm-up")
        watch()
        job.choices = run_on_threads(warm_ups, threads, watch)
        workers = placement.workers(job, count)
        try:
            workers.run([()] * count, lambda: shown.show(len(workers.finished), count))
            shown.show(count, count)
        except KeyboardInterrupt:
            if not _by_fold(workers.finished, models):
                raise
    return _by_fold(workers.finished, models)


def _by_fold(finished: dict[int, FoldFit], models: int) -> dict[int, list[FoldFit]]:
    fits = dict(finished)  # a task may still be ending
    tasks = {k // models: range(k, k + models) for k in sorted(fits) if not k % models}
    return {n: [fits[k] for k in own] for n, own in tasks.items() if fits.keys() >= {*own}}


def _named(models: Any) -> dict[str, Regression]:
    named = dict(models) if isinstance(models, Mapping) else {"model": models}
    for model in named.values():
        if not isinstance(model, Regression):
            raise TypeError(
                'models must be a Regression, or map names to them, as in {"plain": first, '
                f'"spatial": second}}, not {type(model).__name__}'
            )
    if not named:
        raise ValueError("models is empty; give at least one Regression")
    if not all(isinstance(name, str) for name in named):
        raise TypeError(f"models must have text as its names, not {list(named)}")
    return named


def _require_same_responses(sources: dict[str, Source]) -> None:
    (first, one), *others = sources.items()
    for name, other in others:
        pair, labels = f"the models {first!r} and {name!r}", one.rows.frame.index
        if not labels.equals(other.rows.frame.index):
            raise ValueError(
                f"{pair} have different rows: {one.y.size:,} and {other.y.size:,} have a response"
                f"{', but in another order or with other labels' * (one.y.size == other.y.size)}. "
                "Scores compare only on the same rows, so give all models one table"
            )
        trials = [each.beside.get("trials") for each in (one, other)]
        differs = one.y != other.y
        differs |= all(each is not None for each in trials) and trials[0] != trials[1]
        if differs.any():
            names = [each.model.recipe.response for each in (one, other)]
            raise ValueError(
                f"{pair} have different responses, {names[0]!r} and {names[1]!r}, as in row "
                f"{labels[differs].tolist()[0]!r}, so their scores do not compare. Give them the "
                'same, with any trials; in place of log(y), use y with family="lognormal"'
            )
        for key, usual in ("weights", 1.0), ("censored", 0.0):
            if np.any(differs := one.beside.get(key, usual) != other.beside.get(key, usual)):
                raise ValueError(
                    f"{pair} differ in {key}, as in row {labels[differs].tolist()[0]!r}, so their "
                    f"scores do not compare. Give them the same {key}="
                )
        if (kinds := [_kind(each) for each in (one, other)])[0] != kinds[1]:
            inputs.warn(
                f"The model {first!r} gives {kinds[0]}, and {name!r} gives {kinds[1]}. So their "
                "elpd do not compare; go by crps."
            )


def _kind(source: Source) -> str:
    """What its likelihood is of its responses."""
    family = source.model.recipe.family
    if pattern := source.model.recipe.pattern:
        return f"densities of {pattern.per_area}"
    if family.takes_counts:
        return "probabilities of counts"
    has_atom = family.link == "log" and not source.y.all()
    return "densities, but probabilities of zeros" if has_atom else "densities"


def _require_data_for_coefficients(sources: dict[str, Source], folds: Folds) -> None:
    for name, source in sources.items():
        if loss := source.first_loss([fold.hidden for fold in folds.each]):
            raise ValueError(
                f"without fold {folds.each[loss[0]].label!r}, the model {name!r} has {loss[1]}, so "
                "only a wide prior would predict there. Make that column a Group or a TimeSeries "
                "effect, merge rare levels, or choose other folds"
            )
