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
from .families import FAMILIES, family_of, require_in_range
from .formula import Formula
from .prior import STORED_DRAWS, prior_parameters, prior_predictions
from .recipe import SUCCESS, Recipe, per_row, require_sizes
from .source import Source
from .statement import Statement


class Regression(Target):
    """The posterior of a model in which η = offset + the formula's terms + the effects.

    Give it to `autosample`. ``print(model)`` shows each prior, and what was chosen for each effect.

    Parameters
    ----------
    formula : str
        The response and the fixed terms, as in R: ``"y ~ depth + I(depth**2) + C(year)"``. It may
        have up to 1,000 coefficients.
    data : DataFrame
        From pandas, GeoPandas, polars or pyarrow, or a mapping from names to columns. Rows with a
        missing response are left out.
    family : str
        "gaussian" or "student"; "poisson" or "negative_binomial", or either after "zero_inflated_";
        "binomial" or "beta"; "gamma", "lognormal" or "tweedie"; "hurdle_gamma" or
        "hurdle_lognormal". A hurdle has each term and effect twice, prefixed with ``presence_`` and
        ``positive_``.
    effects : mapping of str to Field, Areas, Group, Smooth or TimeSeries, optional
        Together they may have up to 2,000,000 entries.
    priors : mapping, optional
        By a parameter's name: a SciPy distribution, a number to fix it, or an `Unknown`. One
        `Unknown` under two names is one parameter. A coefficient's prior must be normal. The
        name of a term, such as ``"C(year)"``, stands for each of its coefficients.
    offset : str, float or array_like, optional
        A column's name, a number, or a value for each row, as are the next three. In a hurdle it
        belongs to the positive part.
    exposure : optional
        Under a log link it multiplies the mean.
    trials : optional
        For "binomial". The default is 1.
    sd : optional
        For "gaussian" or "lognormal": known standard errors, in place of an unknown ``sd``.
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        formula: str,
        data: Any,
        family: str = "gaussian",
        *,
        effects: Mapping[str, Effect] | None = None,
        priors: Mapping[str, Any] | None = None,
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        sd: Any = None,
    ) -> None:
        kind, rows, priors = family_of(family), Rows("data", data), PriorBook(priors).given
        effects = _checked(effects)
        terms = Formula(formula, list(rows.frame.columns), _callers_names())
        y, words = terms.responses(rows)
        if words and family != "binomial":
            raise ValueError(
                f'column {terms.response!r} holds two words; family="binomial" takes those'
            )
        if not (present := ~np.isnan(y)).any():
            raise ValueError(f"data has no row with a response in {terms.response!r}")
        fitted, y = rows.taken(present), y[present]
        given = {"offset": offset, "exposure": exposure, "trials": trials, "sd": sd}
        given = {name: each for name, each in given.items() if each is not None}
        beside = _beside(given, family, rows, present, y)
        require_in_range(family, terms.response, fitted, y, beside)
        matrix = terms.fit(fitted)
        effects = without_repeated_levels(effects, fitted, matrix)
        self._statement = statement = Statement(family, fitted, y, beside, effects, priors)
        unit = statement.parts()[0].unit
        first = [Placed.of(name, each, fitted, rows, unit) for name, each in effects.items()]
        model, placed, aliases, book, coefficients = statement.built(terms, matrix, first)
        self._model, statement.rows = model, fitted.without_unread()
        self._source = Source(model, rows, present, y, beside)
        model.text = f"Regression({formula!r}, <{y.size:,} rows>, {family!r}, effects={effects})"
        notes = [f"{np.count_nonzero(~present):,} rows with no response are left out."] * (
            not present.all()
        )
        notes += [f"{word!r} {SUCCESS}" for word in words[1:]]
        heading = f"Regression: {formula}\n"
        heading += f"Family: {family}, with the {kind.link} link, on {y.size:,} rows."
        model.recipe = Recipe(
            _listing(" ".join([heading, *notes]), first, book, coefficients),
            notes,
            family,
            placed,
            {name: _stored(each) for name, each in given.items()},
            aliases,
            inputs.stored_labels(fitted.frame.index),
            terms,
            _column_types(fitted, [*terms.columns, *given.values()], first),
            words,
            prior_parameters(model, STORED_DRAWS, np.random.default_rng(0)),
        )
        if terms.unlisted:
            inputs.warn(
                f"The formula uses {terms.unlisted}, which a stored run may not call. This run can "
                "be stored, but will not predict after load. If it must, make that term a column "
                "of the table."
            )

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


def _checked(effects: Any) -> dict[str, Effect]:
    effects = {} if effects is None else effects
    if not isinstance(effects, Mapping) or not all(isinstance(e, Effect) for e in effects.values()):
        raise TypeError(
            'effects must map names to a Field, Areas, Group, Smooth or TimeSeries, as in {"site": '
            f'Group("site")}}, not {effects!r:.100}'
        )
    if not all(isinstance(name, str) and name for name in effects):
        raise TypeError(f"effects must have text as its names, not {list(effects)}")
    return dict(effects)


def _beside(
    given: dict[str, Any], family: str, rows: Rows, present: Any, y: Doubles
) -> dict[str, Doubles]:
    """The offset, exposure, trials and sd of the rows that have a response."""
    beside = {}
    for name, each in given.items():
        if name != "offset" and name not in FAMILIES[family].takes:
            takers = [key for key, other in FAMILIES.items() if name in other.takes]
            raise ValueError(f"{name} is given, but family={family!r} has none; it is for {takers}")
        beside[name] = per_row(name, each, rows, present)
        if name != "offset":
            counts = FAMILIES[family].takes_counts
            require_sizes(name, beside[name], rows.taken(present), counts & (y == 0))
    return beside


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
