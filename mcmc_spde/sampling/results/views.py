"""What a run's report shows of its data and its forward models."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...chains import FIELDS, RunState
from ...inputs import Doubles
from ...regression import Recipe
from ...reports import Fit, RegressionView, Replicated, Solved
from ...targets import FittedData
from .by_rows import responses
from .curves import Pictured
from .draws import RunDraws, needs_no_fields
from .observations import Terms, recorded_terms, replicates

#: The data sets that are drawn: as many as fit in so many numbers, between these limits.
_NUMBERS, _FEWEST_SETS, _MOST_SETS = 2**22, 20, 400
_MOST_OBSERVATIONS, _MOST_FITS = 20_000, 2000
#: Data sets from one draw, within the same numbers. A residual is a rank among them, so this many
#: tell normal scores apart up to 3.5.
_MOST_REPEATS = 4000
#: Sets their stream apart from any other that the run's seed gives.
_REPEATS = 0x72657065


def regression_view(
    recipe: Recipe, state: RunState, traces: Mapping[str, Any], parameters: Mapping[str, Doubles]
) -> RegressionView:
    """What pictures of a regression read. Nothing is computed until it is asked for."""
    sampled = set(state.description.parameters)
    derived = {name: draws for name, draws in parameters.items() if name not in sampled}
    about = recipe.text, recipe.response, recipe.family.link, recipe.effects
    return RegressionView(*about, Pictured(recipe, state, traces, parameters).view, derived)


def replicated(
    state: RunState, traces: Mapping[str, Any], terms: Terms | None
) -> dict[str, Replicated] | str:
    """A few new data sets for each data term that has observations, or why there are none."""
    observed = {name: each for name, each in state.description.observed.items() if each.size}
    if not observed:
        return {}
    if FIELDS not in traces and not needs_no_fields(state.description):
        return "A predictive check needs the fields; sample with keep_fields=True."
    if not state.kept:
        return "A predictive check needs draws, and the run has none yet."
    draws = RunDraws("A predictive check", state, traces)
    terms = terms or recorded_terms(state.description, draws)
    if terms is None:
        return (
            "This stored run does not hold the design of its data. For a predictive check, use "
            "to_arviz(predictive=True, target=target)."
        )
    family = state.description.regression["family_name"] if draws.by_rows else ""
    observed = {"y": responses(terms)} if draws.by_rows else observed
    sets = np.clip(
        _NUMBERS // sum(each.size for each in observed.values()), _FEWEST_SETS, _MOST_SETS
    )
    stride, found = math.ceil(draws.chains * draws.kept / sets), {}
    rng = np.random.default_rng([_REPEATS, state.settings.seed])
    for name, new in replicates(terms, draws, state.settings.seed, stride).items():
        if size := new.shape[-1]:
            # At random, since every k-th node of a grid can be one line of it.
            shown = np.sort(np.random.default_rng(0).permutation(size)[:_MOST_OBSERVATIONS])
            rows = new[..., shown].reshape(-1, shown.size)
            parts = [*terms.values()] if draws.by_rows else [terms[name]]
            first = parts[0].term.unit
            at_one = _at_one_draw(parts, draws, np.flatnonzero(first.seen)[shown], rng)
            found[name] = Replicated(family or first.name, observed[name][shown], rows, *at_one)
    return found


def _at_one_draw(
    parts: Iterable[FittedData], draws: RunDraws, rows: Any, rng: np.random.Generator
) -> tuple[Doubles, Doubles]:
    """The means of some observations, and rows of new ones. A hurdle's two parts multiply."""
    (latent, values), sets = draws.last(), min(_MOST_REPEATS, _NUMBERS // rows.size)
    means, repeats = np.ones(rows.size), np.ones((sets, rows.size))
    for fitted in parts:
        whole = fitted.term.everywhere()
        eta = whole.unit.predictor(latent)[:, rows]
        some = dataclasses.replace(whole, unit=whole.unit.taken(rows))
        term = some.at_rows(values[:, fitted.places])
        means *= term.means(eta)[0]
        repeats *= term.drawn(np.broadcast_to(eta, repeats.shape), rng)
    return means, repeats


def solved(state: RunState, traces: Mapping[str, Any], terms: Terms | None) -> Solved | None:
    """The fit of each forward model, and the spectrum; None if the run has no such model."""
    description, fits = state.description, {}
    if description.paths or not description.forward:
        return None
    if state.kept and (FIELDS in traces or needs_no_fields(description)):
        draws = RunDraws("The fitted values", state, traces)
        terms = terms or recorded_terms(description, draws) or {}
        for name in filter(terms.__contains__, description.forward):
            unit = terms[name].term.unit
            rows = np.flatnonzero(unit.seen)[:: math.ceil(unit.seen.size / _MOST_FITS)]
            stride = math.ceil(draws.chains * draws.kept / _MOST_SETS)
            eta = draws.mapped(lambda y, _: unit.predictor(y)[:, rows], rows.size, stride)  # noqa: B023
            if rows.size:
                levels = np.quantile(eta, [0.05, 0.5, 0.95], axis=(0, 1))
                direct = description.data[name].family in ("GaussianData", "StudentData")
                fits[name] = Fit(unit.observed[rows], levels, direct)
    return Solved(fits, description.fitted.get("spectrum"))
