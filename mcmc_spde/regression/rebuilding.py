"""A user's regression again, with all that a stored run fitted to its table.

A step, knots, a mesh, a projection, a default prior and a formula's state may be chosen otherwise
by another release or machine. So only what the user gave is compared, and the rest is the run's.
"""

import copy
import dataclasses
import functools
import warnings
from typing import Any

from .. import inputs
from .recipe import SUCCESS, Recipe
from .regression import Regression
from .statement import Terms


def rebuilt(regression: Regression, stored: Recipe) -> Regression:
    """The regression with a run's formula and effects. A ValueError says what stands in the way.

    The caller must still compare the numbers of its data and its priors with the run's.
    """
    statement, now = regression._statement, regression._model.recipe
    rows = statement.rows.expecting(stored.column_types)
    if bool(now.pattern) != bool(stored.pattern):
        raise ValueError(f"the run is {'' if stored.pattern else 'not '}that of a PointPattern")
    _require_same("its family", now.family_name, stored.family_name)
    _require_same("its response", now.response, stored.response)
    _require_same("its list of effects", list(now.entries), list(stored.entries))
    words = [[n for n in each.notes if n.endswith(SUCCESS)] for each in (now, stored)]
    if all(words) and words[0] != words[1]:
        raise ValueError(f"in the run {words[1][0].rstrip('.')}")
    links = (next(iter(recipe.parts.values())).link for recipe in (now, stored))
    _require_same("its link", *links)
    stored = _with_unlisted(stored, now)
    predictors, matrix_of = {}, functools.cache(lambda formula: formula.matrix(rows))
    formulas = stored.formulas
    # Whatever building warns of, the user was told when the regression was made.
    with warnings.catch_warnings(action="ignore", category=inputs.SamplingWarning):
        for prefix, formula in formulas.items():
            own = now.formulas[prefix]
            if fault := formula is not own and formula.difference(own):
                raise ValueError(f"in the {prefix[:-1]} part {fault}" if prefix else fault)
            given, effects = statement.effects[prefix].items(), []
            for (name, effect), placed, then in zip(
                given, now.effects_of(prefix), stored.effects_of(prefix), strict=True
            ):
                if fault := then.difference(effect, placed, rows):
                    raise ValueError(f"the effect {then.name!r} has {fault}")
                effects.append(dataclasses.replace(then, name=name))
            predictors[prefix] = Terms(formula, matrix_of(formula), effects)
        built = statement.built(predictors)
    for name, alias in stored.aliases.items():
        _require_same(f"the parameter {name!r}", built.aliases.get(name), alias)
    regression = copy.copy(regression)
    built.model.text, built.model.recipe = regression._model.text, stored
    regression._model = regression._completed(built.model)
    vars(regression).pop("_warnings")  # the run has those of its own fit
    return regression


def _with_unlisted(stored: Recipe, now: Recipe) -> Recipe:
    """The run's recipe, with the user's formulas in the place of those that it could not keep."""
    sources = {"source": now.formula, "positive_source": [*now.formulas.values()][-1]}
    lost: dict[str, Any] = {
        k: v for k, v in sources.items() if (getattr(stored, k) or {}).get("unlisted")
    }
    if lost and not stored.positive_source:
        lost["positive_source"] = now.positive_source
    return dataclasses.replace(stored, **lost) if lost else stored


def _require_same(what: str, now: object, then: object) -> None:
    if now != then:
        raise ValueError(f"{what} was {then!r}, and now it is {now!r}")
