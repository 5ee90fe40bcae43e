"""A run's data terms, and what each draw says of their observations."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...chains import Description, RunState
from ...inputs import Doubles
from ...references import stated
from ...regression import Pattern
from ...targets import DataTerm, FittedData, Target, fitted_data
from ..identity import as_stored
from .by_rows import each_draw, log_likelihoods, new_responses
from .draws import RunDraws
from .pattern import NO_LOO, Blocks

Terms = Mapping[str, FittedData]
#: Sets the stream of new observations apart from any other that the run's seed gives.
_REPLICATES = 0x7265706C


def recorded_terms(description: Description, draws: RunDraws) -> Terms | None:
    """The data terms from what a run stores, if that is enough."""
    records = description.data
    if records.keys() != description.observed.keys() or not all(r.whole for r in records.values()):
        return None
    return {name: record.restored(draws.latent_size) for name, record in records.items()}


def _terms_of(target: Target, description: Description) -> Terms:
    """The data terms of a target that a user says is a run's."""
    stated(target)  # which refuses what is no target
    try:
        target = as_stored(description, target)
    except ValueError as error:
        raise ValueError(
            f"target is not the run's: {error}. Pass the target that was sampled"
        ) from None
    return fitted_data(stated(target))


def pointwise_groups(
    state: RunState,
    traces: Mapping[str, Any],
    terms: Terms | None,
    predictive: bool,
    log_likelihood: bool,
    target: Target | None,
) -> dict[str, dict[str, Doubles]]:
    """Those of ArviZ's groups that are asked for. ``terms`` is None if the run was loaded."""
    description, groups = state.description, {}
    terms = terms if target is None else _terms_of(target, description)
    if not (predictive or log_likelihood):
        return {}
    if stored := (description.regression or {}).get("pattern"):
        if log_likelihood:
            raise ValueError(NO_LOO)
        return {
            "posterior_predictive": {"y": Blocks(Pattern(**stored), state, traces).new_counts()}
        }
    what = "log_likelihood" if log_likelihood else "predictive"
    if not description.observed:
        raise ValueError(f"{what} needs a data term, such as GaussianData or PoissonData")
    draws = RunDraws(what, state, traces)
    if terms is None and (description.regression or description.paths or not log_likelihood):
        terms = recorded_terms(description, draws)
    if terms is None:
        raise ValueError(f"{what}: a stored run holds no target; pass target=")
    if log_likelihood and description.regression:
        groups["log_likelihood"] = {"y": log_likelihoods(terms, draws)}
    elif log_likelihood:
        groups["log_likelihood"] = {
            name: _each(term, draws, DataTerm.log_likelihoods, 1) for name, term in terms.items()
        }
    if predictive:
        groups["posterior_predictive"] = replicates(terms, draws, state.settings.seed)
    return groups


def replicates(terms: Terms, draws: RunDraws, seed: int, stride: int = 1) -> dict[str, Doubles]:
    """A new value of each present observation at each draw, or at every ``stride``-th."""
    rng = np.random.default_rng([_REPLICATES, seed])
    if draws.by_rows:
        return {"y": new_responses(terms, draws, rng, stride)}
    draw = functools.partial(DataTerm.replicates, rng=rng)
    return {name: _each(term, draws, draw, stride) for name, term in terms.items()}


def _each(
    fitted: FittedData, draws: RunDraws, method: Callable[[DataTerm, Doubles], Doubles], stride: int
) -> Doubles:
    block = functools.partial(each_draw, fitted, method)
    return draws.mapped(block, fitted.term.unit.present.size, stride)
