"""A user's regression again, with all that a stored run fitted to its table.

A step, knots, a mesh, a projection, a default prior and a formula's state may be chosen otherwise
by another release or machine. So only what the user gave is compared, and the rest is the run's.
"""

import copy
import dataclasses
import warnings

from .. import inputs
from .recipe import SUCCESS, Recipe
from .regression import Regression


def rebuilt(regression: Regression, stored: Recipe) -> Regression:
    """The regression with a run's formula and effects. A ValueError says what stands in the way.

    The caller must still compare the numbers of its data and its priors with the run's.
    """
    statement, now = regression._statement, regression._model.recipe
    rows = statement.rows.expecting(stored.column_types)
    _require_same("its family", now.family_name, stored.family_name)
    _require_same("its response", now.response, stored.response)
    _require_same("its list of effects", list(now.entries), list(stored.entries))
    words = [[n for n in each.notes if n.endswith(SUCCESS)] for each in (now, stored)]
    if all(words) and words[0] != words[1]:
        raise ValueError(f"in the run {words[1][0].rstrip('.')}")
    if stored.source["unlisted"]:  # the run could not keep it
        stored = dataclasses.replace(stored, source=now.formula)
    elif fault := stored.formula.difference(now.formula):
        raise ValueError(fault)
    effects = []
    # Whatever building warns of, the user was told when the regression was made.
    with warnings.catch_warnings(action="ignore", category=inputs.SamplingWarning):
        # A hurdle's further effects are these again.
        for (name, effect), own, then in zip(
            statement.effects.items(), now.effects, stored.effects, strict=False
        ):
            if fault := then.difference(effect, own, rows):
                raise ValueError(f"the effect {name!r} has {fault}")
            effects.append(dataclasses.replace(then, name=name))
        built = statement.built(stored.formula, stored.formula.matrix(rows), effects)
    for name, alias in stored.aliases.items():
        _require_same(f"the parameter {name!r}", built.aliases.get(name), alias)
    regression = copy.copy(regression)
    built.model.text, built.model.recipe = regression._model.text, stored
    regression._model = built.model
    vars(regression).pop("_warnings")  # the run has those of its own fit
    return regression


def _require_same(what: str, now: object, then: object) -> None:
    if now != then:
        raise ValueError(f"{what} was {then!r}, and now it is {now!r}")
