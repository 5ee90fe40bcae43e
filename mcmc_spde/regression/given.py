"""The arguments of a `Regression`, checked: those of each part, and those of each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import inputs
from ..effects import Effect
from ..inputs import Doubles, Rows
from .families import FAMILIES, Family
from .recipe import parts_of, per_row, require_sizes

_PARTS = ["presence", "positive"]
_SIDES = {"left": -1.0, "none": 0.0, "right": 1.0}


def formulas_of(formula: Any, family: Family) -> dict[str, Any]:
    """The text for each linear predictor, by its prefix. One of a hurdle's may begin with ~."""
    if not isinstance(formula, Mapping):
        return dict.fromkeys(parts_of(family), formula)
    _require_parts("formula", formula, family)
    for part in _PARTS:
        if not isinstance(formula.get(part), str):
            raise TypeError(
                f'formula must have text, such as "y ~ x", under each of the keys {_PARTS}, but '
                f"under {part!r} it has {formula.get(part)!r:.60}"
            )
    texts = {f"{part}_": formula[part].strip() for part in _PARTS}
    left = max((text.partition("~")[0] for text in texts.values() if "~" in text), default="")
    return {prefix: left * text.startswith("~") + text for prefix, text in texts.items()}


def effects_of(effects: Any, family: Family) -> dict[str, dict[str, Effect]]:
    """Those of each linear predictor, by its prefix. Parts that share them have one dict."""
    values = effects.values() if isinstance(effects, Mapping) else ()
    if not (any(isinstance(each, Mapping) for each in values) and effects.keys() & {*_PARTS}):
        return dict.fromkeys(parts_of(family), _named("effects", effects))
    _require_parts("effects", effects, family)
    return {f"{part}_": _named(f"effects[{part!r}]", effects.get(part)) for part in _PARTS}


def _require_parts(name: str, given: Mapping[Any, Any], family: Family) -> None:
    if not family.hurdle:
        raise TypeError(
            f'{name} is given by part, but only "hurdle_gamma" and "hurdle_lognormal" have parts'
        )
    if others := [key for key in given if key not in _PARTS]:
        raise ValueError(
            f"{name} is given by part, so its keys must be {_PARTS}, but it has {others!r:.100}"
        )


def _named(name: str, effects: Any) -> dict[str, Effect]:
    effects = {} if effects is None else effects
    if not isinstance(effects, Mapping) or not all(isinstance(e, Effect) for e in effects.values()):
        raise TypeError(
            f"{name} must map names to a Field, Areas, Group, Smooth or TimeSeries, as in "
            f'{{"site": Group("site")}}, not {effects!r:.100}'
        )
    if not all(isinstance(key, str) and key for key in effects):
        raise TypeError(f"{name} must have text as its names, not {list(effects)}")
    return dict(effects)


def counted_rows(weights: Any, rows: Rows, present: Any) -> Any:
    """Those of the ``present`` rows whose weight is not 0."""
    if weights is None:
        return present
    values, counted = per_row("weights", weights, rows, present), present.copy()
    column = weights if isinstance(weights, str) else "weights"
    rows.taken(present).require(column, values >= 0, "is negative", "weights must be 0 or more")
    if not values.any():
        raise ValueError("weights is 0 in every row with a response, so there is nothing to fit")
    counted[present] = values > 0
    return counted


def beside_responses(
    given: dict[str, Any], name: str, family: Family, rows: Rows, present: Any, y: Doubles
) -> dict[str, Doubles]:
    """The arguments that have a value for each row, at the rows that have a response."""
    beside = {}
    for key, each in given.items():
        if key not in family.arguments:
            takers = [other for other, kind in FAMILIES.items() if key in kind.arguments]
            more = ', and for "binomial" with link="cloglog"' * (key == "exposure")
            raise ValueError(
                f"{key} is given, but family={name!r} has none; it is for {takers}{more}"
            )
        read = sides_of if key == "censored" else per_row
        beside[key] = read(key, each, rows, present)
        if key in ("exposure", "trials", "sd"):
            may_be_zero = key == "trials" or not family.exposure_is_offset
            require_sizes(key, beside[key], rows.taken(present), may_be_zero & (y == 0))
    return beside


def sides_of(name: str, given: Any, rows: Rows, needed: Any = slice(None)) -> Doubles:
    """As `per_row`, for "left", "none" and "right", which become −1, 0 and 1."""
    if isinstance(given, str):
        name, rows = given, rows.taken(needed)
        words = rows.series(given, whole=False).astype(object)
        return _sides(name, words, rows)
    import pandas

    if np.ndim(given) != 1:
        raise TypeError(
            f"{name} must be the name of a column of {[*_SIDES]}, or have one of those for each "
            f"row, not {given!r:.60}"
        )
    # Their places are matched with the rows, by any labels, as numbers would be.
    words, places = Rows(name, {name: given}).series(name, whole=False), np.arange(len(given))
    if inputs.is_instance(given, "pandas", "Series"):
        places = pandas.Series(places, given.index)
    places = per_row(name, places, rows, needed).astype(int)
    return _sides(name, words.astype(object).iloc[places], rows.taken(needed))


def _sides(column: str, words: Any, rows: Rows) -> Doubles:
    choices = (
        'write "left" where the true value is below the response, "right" where it is above, and '
        '"none" where it was measured'
    )
    rows.require(column, words.notna().to_numpy(), "is missing", choices)
    sides = np.array([_SIDES.get(str(word).strip().lower(), np.nan) for word in words], float)
    if (unknown := np.isnan(sides)).any():
        fault = f"has a word that is no side, such as {words.iloc[unknown.argmax()]!r:.40},"
        rows.require(column, ~unknown, fault, choices)
    return sides
