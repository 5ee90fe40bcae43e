"""What a run's report shows of its data and its forward models."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...chains import FIELDS, RunState
from ...inputs import Doubles
from ...regression import Pattern, Recipe
from ...reports import Fit, PatternView, Placement, RegressionView, Replicated, Solved
from .by_rows import responses
from .checks import Checks
from .curves import Pictured
from .draws import RunDraws, needs_no_fields
from .fitted_rows import placement
from .observations import Terms, recorded_terms, replicates
from .pattern import Blocks
from .residuals import at_one_draw

#: The data sets that are drawn: as many as fit in so many numbers, between these limits.
_NUMBERS, _FEWEST_SETS, _MOST_SETS = 2**22, 20, 400
_MOST_OBSERVATIONS, _MOST_FITS = 20_000, 2000
#: The prior check draws enough data sets to show their spread, or fewer for a large model.
_FEWEST_PRIOR_SETS, _MOST_PRIOR_SETS = 5, 20


def regression_view(
    recipe: Recipe, state: RunState, traces: Mapping[str, Any], parameters: Mapping[str, Doubles]
) -> RegressionView:
    """What pictures of a regression read. Nothing is computed until it is asked for."""
    sampled = set(state.description.parameters)
    derived = {name: draws for name, draws in parameters.items() if name not in sampled}
    about = recipe.text, recipe.response, recipe.family.link, recipe.effects
    view = Pictured(recipe, state, traces, parameters).view
    prior_check = functools.partial(_prior_check, recipe, state, traces, parameters)
    pattern = recipe.pattern and functools.partial(_pattern_view, recipe.pattern, state, traces)
    return RegressionView(*about, view, derived, prior_check, recipe.family.presence_link, pattern)


def _pattern_view(
    pattern: Pattern, state: RunState, traces: Mapping[str, Any]
) -> PatternView | str:
    if not state.kept or not (FIELDS in traces or needs_no_fields(state.description)):
        return "A map of the intensity needs draws of the effects; sample with keep_fields=True."
    return Blocks(pattern, state, traces).view()


def _prior_check(
    recipe: Recipe, state: RunState, traces: Mapping[str, Any], parameters: Mapping[str, Doubles]
) -> tuple[Doubles, Doubles] | str:
    if not state.kept:
        return "The run has no draws yet. The model's prior_predict needs none."
    observed = [*state.description.data.values()][-1].arrays["observed"]
    # Each data set takes a factor of each field's prior, which costs some 100 numbers an entry.
    numbers = observed.size + 100 * state.description.domain.size
    sets = int(np.clip(2 * _NUMBERS // numbers, _FEWEST_PRIOR_SETS, _MOST_PRIOR_SETS))
    try:
        new = Checks(recipe, state, traces, parameters).prior_replicates(sets)
    except ValueError as error:  # a very wide prior must not cost the rest of the report
        return f"The prior draws no data: {error}."
    if new is None:
        return "A run of an earlier release has no draws of its prior; use prior_predict."
    if recipe.pattern:
        return recipe.pattern.counts, recipe.pattern.by_block(new)
    return observed[shown := _shown(observed.size)], new[:, shown]


def _shown(size: int) -> Any:
    """Some observations, at random, since every k-th node of a grid can be one line of it."""
    return np.sort(np.random.default_rng(0).permutation(size)[:_MOST_OBSERVATIONS])


def replicated(
    state: RunState, traces: Mapping[str, Any], terms: Terms | None, recipe: Recipe | None
) -> dict[str, Replicated] | str:
    """A few new data sets for each data term that has observations, or why there are none."""
    observed = {name: each for name, each in state.description.observed.items() if each.size}
    if not observed:
        return {}
    if FIELDS not in traces and not needs_no_fields(state.description):
        return "A predictive check needs the fields; sample with keep_fields=True."
    if not state.kept:
        return "A predictive check needs draws, and the run has none yet."
    if recipe and recipe.pattern:
        return {"y": Blocks(recipe.pattern, state, traces).replicated()}
    draws = RunDraws("A predictive check", state, traces)
    terms = terms or recorded_terms(state.description, draws)
    if terms is None:
        return (
            "This stored run does not hold the design of its data. For a predictive check, use "
            "to_arviz(predictive=True, target=target)."
        )
    observed = {"y": responses(terms)} if draws.by_rows else observed
    sets = np.clip(
        _NUMBERS // sum(each.size for each in observed.values()), _FEWEST_SETS, _MOST_SETS
    )
    stride, found = math.ceil(draws.chains * draws.kept / sets), {}
    for name, new in replicates(terms, draws, state.settings.seed, stride).items():
        if size := new.shape[-1]:
            shown, parts = _shown(size), [*terms.values()] if recipe else [terms[name]]
            first, one = parts[0].term.unit, at_one_draw(parts, draws, state.settings.seed)
            designs = [each.term.unit.design for each in parts]
            found[name] = Replicated(
                recipe.family_name if recipe else first.name,
                observed[name][shown],
                new[..., shown].reshape(-1, shown.size),
                one.means[shown],
                one.residuals[shown],
                placement(recipe, designs, shown) if recipe else Placement(),
            )
    return found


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
