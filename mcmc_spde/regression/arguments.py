"""What a later table has beside its predictors: its responses, exposures and so on."""

import ast
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles, Rows
from .families import require_possible
from .given import sides_of
from .recipe import SUCCESS, Recipe, per_row, require_sizes

SCALES = ("link", "mean", "observation")


def needed_by(scale: str) -> tuple[str, ...]:
    """The arguments with a value for each row that a scale reads."""
    return ("offset", "exposure", "trials", "sd")[: (1, 3, 4)[SCALES.index(scale)]]


def arguments_of(
    recipe: Recipe, rows: Rows, scale: str, offset: Any, strict: bool = False
) -> dict[str, Doubles]:
    """Those that a scale needs. One that is lacking brings a warning, or if ``strict`` an error."""
    found, given = {}, recipe.arguments | ({} if offset is None else {"offset": offset})
    if recipe.pattern and scale == "mean":  # which is the intensity
        del given["exposure"]
    for name in filter(given.__contains__, needed_by(scale)):
        source = given[name]
        if not (source is None or (isinstance(source, str) and source not in rows)):
            found[name] = per_row(name, source, rows)
            if name != "offset":
                require_sizes(name, found[name], rows, name != "sd")
            continue
        lack = f"{rows.name} lacks its column {source!r}" if source else "it was an array"
        remedy = f"Add the column {source!r}" if source else f"Fit with {name}= a column's name"
        remedy += ", or give offset=" * (name == "offset")
        if strict or name == "sd":
            subject = "the responses" if strict else "new observations"
            raise ValueError(f"{subject} need {name}, but {lack}. {remedy}")
        usual = "without one" if name == "offset" else f"with {name} = 1"
        inputs.warn(f"The fit had {name}, but {lack}, so this prediction is {usual}. {remedy}.")
    return found


def responses_of(
    recipe: Recipe, rows: Rows, offset: Any
) -> tuple[Any, Doubles, dict[str, Doubles]]:
    """The places of the rows that have a response; those responses; and the rows' arguments."""
    if recipe.pattern and recipe.response not in rows:
        raise ValueError(
            "single points have no density or residual; give a table of small cells with their "
            "count and area, as PointPattern.cells makes, or use cross_validate"
        )
    y = recipe.formula.later_responses(rows, recipe.words or _words_by_notes(recipe, rows))
    places = np.flatnonzero(~np.isnan(y))
    if not (offset is None or isinstance(offset, str)):
        offset = per_row("offset", offset, rows, places)
    rows, y = rows.taken(places).expecting(recipe.column_types), y[places]
    beside = arguments_of(recipe, rows, "observation", offset, strict=True)
    require_possible(recipe.family_name, recipe.response, rows, y, beside)
    if "exposure" in beside:
        may_be_zero = (y == 0) & (not recipe.family.exposure_is_offset)
        require_sizes("exposure", beside["exposure"], rows, may_be_zero)
    if "censored" in recipe.arguments:
        if not isinstance(column := recipe.arguments["censored"], str):
            raise ValueError(
                "the responses need censored, but it was an array. Fit with censored= a "
                "column's name"
            )
        if column not in rows:
            raise ValueError(
                f"the responses need censored, but {rows.name} lacks its column {column!r}. Add "
                'it, with "none" where a response was measured'
            )
        beside["censored"] = sides_of("censored", column, rows)
    return places, y, beside


def _words_by_notes(recipe: Recipe, rows: Rows) -> list[str]:
    """Older stored runs have only the word for a success, so the table must show the other."""
    for note in (each for each in recipe.notes if each.endswith(SUCCESS)):
        success, name = ast.literal_eval(note.removesuffix(SUCCESS)), recipe.response
        found = rows.series(name, whole=False).dropna().astype(str).unique().tolist()
        if success not in found or len(found) != 2:
            raise ValueError(f"{rows.title(name)} must hold {success!r} and the fit's other word")
        return sorted(found, key=lambda word: word == success)
    return []
