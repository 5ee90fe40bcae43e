"""A regression with any number of effects, from a formula and a table."""

import collections
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import inputs
from ..effects import Effect, Placed, PriorBook, without_repeated_levels
from ..inputs import Doubles, Rows
from ..native import Seed, entropy_of
from ..targets import Target
from .coefficients import Coefficients
from .families import Family, family_of, require_in_range
from .formula import Formula
from .given import beside_responses, counted_rows, effects_of, formulas_of
from .prior import STORED_DRAWS, prior_parameters, prior_predictions
from .recipe import SUCCESS, Recipe
from .source import Source
from .statement import Statement, Terms


class Regression(Target):
    """The posterior of a model in which η = offset + the formula's terms + the effects.

    Give it to `autosample`. ``print(model)`` shows each prior, and what was chosen for each effect.

    Parameters
    ----------
    formula : str or mapping
        The response and the fixed terms, as in R: ``"y ~ depth + I(depth**2) + C(year)"``. It may
        have up to 1,000 coefficients. For a hurdle it may be a mapping with the keys "presence"
        and "positive", as may ``effects``.
    data : DataFrame
        From pandas, GeoPandas, polars or pyarrow, or a mapping from names to columns. Rows with a
        missing response are left out.
    family : str
        "gaussian" or "student"; "poisson" or "negative_binomial", or either after "zero_inflated_";
        "binomial" or "beta"; "gamma", "lognormal" or "tweedie"; "hurdle_gamma" or
        "hurdle_lognormal". A hurdle has two linear predictors, whose terms and effects are prefixed
        with ``presence_`` and ``positive_``.
    effects : mapping of str to Field, Areas, Group, Smooth or TimeSeries, optional
        Together they may have up to 2,000,000 entries.
    priors : mapping, optional
        By a parameter's name: a SciPy distribution, a number to fix it, or an `Unknown`. One
        `Unknown` under two names is one parameter. A coefficient's prior must be normal. The
        name of a term, such as ``"C(year)"``, stands for each of its coefficients.
    offset : str, float or array_like, optional
        A column's name, a number, or a value for each row, as are the next five. In a hurdle it
        belongs to the positive part.
    exposure : optional
        Under a log link it multiplies the mean. Under "cloglog" its log is added to η, in a
        hurdle's presence too.
    trials : optional
        For "binomial". The default is 1.
    sd : optional
        For "gaussian" or "lognormal": known standard errors, in place of an unknown ``sd``.
    weights : optional
        They multiply the rows' log likelihoods, so a row with a weight of 2 counts as two rows.
        Rows with a weight of 0 are left out.
    censored : optional
        For "gaussian", "student", "lognormal" or "gamma". It is "left" where the true value is
        below the response, "right" where it is above, and "none" where it was measured.
    link : {"logit", "probit", "cloglog"}, optional
        For "binomial", or for a hurdle's presence. The default is "logit".
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        formula: str | Mapping[str, str],
        data: Any,
        family: str = "gaussian",
        *,
        effects: Mapping[str, Effect] | Mapping[str, Mapping[str, Effect]] | None = None,
        priors: Mapping[str, Any] | None = None,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        sd: Any = None,
        weights: Any = None,
        censored: Any = None,
        link: str | None = None,
    ) -> None:
        kind, rows, priors = family_of(family, link), Rows("data", data), PriorBook(priors).given
        by_part, formulas = effects_of(effects, kind), _formulas(formulas_of(formula, kind), rows)
        first, last = ([*formulas.values()][k] for k in (0, -1))
        y, words = first.responses(rows)
        if words and family != "binomial":
            raise ValueError(
                f'column {first.response!r} holds two words; family="binomial" takes those'
            )
        if not (answered := ~np.isnan(y)).any():
            raise ValueError(f"data has no row with a response in {first.response!r}")
        present = counted_rows(weights, rows, answered)
        fitted, y = rows.taken(present), y[present]
        given = {"offset": offset, "exposure": exposure, "trials": trials, "sd": sd}
        given |= {"weights": weights, "censored": censored}
        given = {name: each for name, each in given.items() if each is not None}
        beside = beside_responses(given, family, kind, rows, present, y)
        require_in_range(family, first.response, fitted, y, beside)
        self._statement = statement = Statement(family, link, fitted, y, beside, by_part, priors)
        terms = [*(predictors := _fitted_terms(statement, formulas, rows)).values()]
        model, placed, aliases, book, coefficients = statement.built(predictors)
        self._model, statement.rows = model, fitted.without_unread()
        self._source = Source(model, rows, present, y, beside)
        shown = {} if effects is None else dict(effects)
        model.text = f"Regression({formula!r}, <{y.size:,} rows>, {family!r}, effects={shown})"
        notes = _notes(answered, present, beside) + [f"{word!r} {SUCCESS}" for word in words[1:]]
        heading = " ".join([_heading(formulas, family, kind, y.size), *notes])
        listed = terms[0].effects if terms[0] is terms[-1] else placed
        sources = [each for name, each in given.items() if name not in ("weights", "censored")]
        model.recipe = Recipe(
            _listing(heading, listed, book, coefficients),
            notes,
            family,
            placed,
            {name: _stored(each) for name, each in given.items()},
            aliases,
            inputs.stored_labels(fitted.frame.index),
            first,
            _column_types(fitted, [*first.columns, *last.columns, *sources], listed),
            words,
            prior_parameters(model, STORED_DRAWS, np.random.default_rng(0)),
            link,
            None if last is first else last,
        )
        if unlisted := first.unlisted or last.unlisted:
            inputs.warn(
                f"The formula uses {unlisted}, which a stored run may not call. This run can "
                "be stored, but will not predict after load. If it must, make that term a column "
                "of the table."
            )

    def _completed(self, model: Any) -> Any:
        """The model to sample, given the one that its statement builds."""
        return model

    def __str__(self) -> str:
        return str(self._model.recipe.text)

    def prior_predict(
        self,
        table: Any = None,
        *,
        draws: int = 1000,
        scale: str = "observation",
        seed: Seed = None,
    ) -> Doubles:
        """Draw what the priors alone expect, before any sampling.

        Each draw has its own parameters, coefficients and effects, which all of its rows share.

        Parameters
        ----------
        table : DataFrame, optional
            As for `Run.predict`. The default is the rows of the data that have a response.
        draws : int
        scale : {"observation", "mean", "link"}
        seed : int, SeedSequence or Generator, optional

        Returns
        -------
        ndarray, shape (draw, row)
        """
        own = table is None
        rows = self._statement.rows if own else Rows("table", table)
        beside, count = self._statement.beside if own else None, inputs.count("draws", draws)
        return prior_predictions(self._model, rows, beside, count, scale, entropy_of(seed))


def source_of(regression: Regression) -> Source:
    """A regression's table and model."""
    return regression._source


def _stored(given: Any) -> str | float | None:
    """What a run keeps of an offset or the like: a column's name, a number, or None."""
    if isinstance(given, str):
        return given
    return float(given) if inputs.is_scalar(given) else None


def _column_types(rows: Rows, used: list[Any], effects: list[Placed]) -> dict[str, str]:
    """The type of each column that a prediction reads. A timeline checks its own column."""
    first = Rows(rows.name, rows.frame.iloc[:1])
    for each in effects:
        each.basis.design(first)
    names = [*used, *sorted(first.read), *(each.by for each in effects)]
    return {name: rows.type_of(name) for name in names if isinstance(name, str)}


def _callers_names() -> Mapping[str, Any]:
    frame: Any = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        __name__.partition(".")[0] + "."
    ):
        frame = frame.f_back
    return collections.ChainMap(dict(frame.f_locals), frame.f_globals)


def _formulas(texts: dict[str, Any], rows: Rows) -> dict[str, Formula]:
    """That of each linear predictor. Parts with the same text share one."""
    names, (first, *others) = (list(rows.frame.columns), _callers_names()), texts
    formulas = dict.fromkeys(texts, Formula(texts[first], *names))
    for prefix in (each for each in others if texts[each] != texts[first]):
        formulas[prefix] = own = Formula(texts[prefix], *names)
        if own.response != formulas[first].response:
            raise ValueError(
                f"formula has the responses {formulas[first].response!r} and {own.response!r}; "
                "give both parts the amount, whose zeros are the absences"
            )
        own.responses(rows)  # which refuses arithmetic that the formula would lose
    return formulas


def _fitted_terms(
    statement: Statement, formulas: dict[str, Formula], table: Rows
) -> dict[str, Terms]:
    """Those of each linear predictor. What a hurdle's parts share is fitted once."""
    fitted, given, found = statement.rows, dict(statement.effects), dict[str, Terms]()
    for part in statement.parts():
        formula, effects = formulas[part.prefix], given[part.prefix]
        shares_formula = bool(found) and formula is formulas["presence_"]
        if shares_formula and effects is given["presence_"]:
            found[part.prefix] = found["presence_"]
            statement.effects[part.prefix] = statement.effects["presence_"]
            continue
        matrix = found["presence_"].matrix if shares_formula else formula.fit(fitted)
        statement.effects[part.prefix] = own = without_repeated_levels(effects, fitted, matrix)
        placed = [Placed.of(name, each, fitted, table, part.unit) for name, each in own.items()]
        found[part.prefix] = Terms(formula, matrix, placed)
    return found


def _heading(formulas: dict[str, Formula], name: str, family: Family, rows: int) -> str:
    texts = [each.text for each in formulas.values()]
    text = texts[0] if texts[0] == texts[-1] else f"presence {texts[0]}; positive {texts[1]}"
    presence = f", and {family.presence_link} for presence" * family.hurdle
    return (
        f"Regression: {text}\n"
        f"Family: {name}, with the {family.link} link{presence}, on {rows:,} rows."
    )


def _notes(answered: Any, present: Any, beside: dict[str, Doubles]) -> list[str]:
    """What became of the rows."""
    sides = beside.get("censored", np.zeros(0))
    counts = {
        "with no response are left out": ~answered,
        "with a weight of 0 are left out": answered & ~present,
        "are censored on the left": sides < 0,
        "are censored on the right": sides > 0,
    }
    notes = [f"{rows.sum():,} rows {text}." for text, rows in counts.items() if rows.any()]
    if "weights" in beside:
        notes.append(f"The weights sum to {beside['weights'].sum():,.6g}.")
    return notes


def _listing(
    heading: str, effects: list[Placed], book: PriorBook, found: list[Coefficients]
) -> str:
    priors = book.described()
    for part in found:
        for name, alias in part.aliases.items():
            if isinstance(alias, str) and part.prior:
                k, shared = part.names.index(alias), f"{alias} ~ " * (alias != name)
                centre = part.centres[k] * (abs(part.centres[k]) > 1e-9 * part.prior.sds[k]) + 0.0
                priors[name] = f"{shared}norm({centre:.4g}, {part.prior.sds[k]:.4g})"
                priors[name] += " (default)" * (not part.given[k])
            else:
                priors[name] = f"fixed at {alias:g}"
    lines, width = [heading], min(max(map(len, priors), default=0), 40)
    lines += ["Effects:", *(f"  {each.name} = {each.summary()}" for each in effects)] * bool(
        effects
    )
    lines += ["Priors:", *(f"  {name:{width}}  {text}" for name, text in priors.items())]
    if sum(not given for part in found for given in part.given) > 1:
        lines.append(
            "The coefficients' defaults are correlated, so that no unit or origin matters."
        )
    return "\n".join(lines)
