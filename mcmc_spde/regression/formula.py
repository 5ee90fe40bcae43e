"""A formula's response and model matrix, by formulaic, with the levels and knots of the fit."""

import collections
import contextlib
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles, Rows
from .advice import refuse_lost_arithmetic, refuse_r_notation, warn_of_lost_arithmetic
from .expression import MOST_COEFFICIENTS, is_plain, too_many
from .factors import (
    Columns,
    as_table,
    evaluated,
    is_categorical,
    levels_of,
    reads_other_rows,
    require_few,
    require_own_row,
)
from .shared_states import States, confused_calls, possible_states
from .syntax import parse


class Formula:
    """A parsed formula. `fit` then gives it the table by which later ones are encoded.

    Parameters
    ----------
    columns : list of str
        The names that are the table's. Any other is looked up in ``namespace``.

    Attributes
    ----------
    response : str
    columns : list of str
        Those of the table that its terms read.
    unlisted : str
        What keeps it from being stored, or else nothing.
    names : list of str
        Those of the model matrix's columns.
    terms : dict of str to list of int
        The columns of each term.
    """

    def __init__(self, text: Any, columns: list[str], namespace: Mapping[str, Any]) -> None:
        if not isinstance(text, str):
            raise TypeError(f'formula must be text, such as "y ~ x", not {type(text).__name__}')
        refuse_r_notation(text, {name for name, each in namespace.items() if callable(each)})
        self.text, self._parsed = text, parse(text, columns, namespace)
        self.response, self._factors = self._parsed.response.name, self._parsed.factors
        every = [self._parsed.response, *self._factors]
        self.unlisted = next(filter(None, (each.unlisted for each in every)), "")
        self._constants = {name: value for e in every for name, value in e.constants.items()}
        # In the table's order, which is that of the terms that "." stands for.
        read = {column for each in self._factors for column in each.columns}
        self.columns = [column for column in columns if column in read]
        self._states: States = collections.defaultdict(dict)
        self._of_format_3 = False

    def responses(self, rows: Rows) -> tuple[Doubles, list[str]]:
        """Each row's response, or NaN; and if those are two words, that for 0 and that for 1."""
        refuse_lost_arithmetic(self._parsed)  # here, since a stored formula keeps its meaning
        return self._responses(rows, None)

    def later_responses(self, rows: Rows, words: list[str]) -> Doubles:
        """Each row's response, or NaN, in a table other than the fit's, which had these words."""
        return self._responses(rows, words)[0]

    def _responses(self, rows: Rows, words: list[str] | None) -> tuple[Doubles, list[str]]:
        response, present = self._parsed.response, np.ones(len(rows), bool)
        for column in response.columns:
            present &= rows.series(column, whole=False).notna().to_numpy()
        values, given = np.full(len(rows), np.nan), rows.taken(present)
        if response.is_column:
            name = self.response
            levels = np.array(words or [])
            if words is None and rows.is_categorical(name):
                levels = given.levels(name)
            if levels.size != 2 or levels.dtype.kind != "U":
                return rows.numbers(name, whole=False), []
            values[present] = given.codes(name, levels, "was not among the fit's responses")
            return values, levels.tolist()
        if present.any():
            columns = Columns.read(given, [response])
            value = evaluated(response, columns, {}, given)
            if words is not None and reads_other_rows(response, columns, None, value):
                raise ValueError(
                    f"the response {self.response} depends on the other rows, so it has another "
                    f"meaning in {rows.name} than in the fit; make it a column, and fit that"
                )
            if is_categorical(value) or as_table(value).shape[1] != 1:
                raise ValueError(f"the response {self.response} must give one number for each row")
            values[present] = as_table(value)[:, 0]
            _require_finite(given, [self.response], values[present, None])
        return values, []

    def fit(self, rows: Rows) -> Doubles:
        """The model matrix of the rows that have a response."""
        self._fitted = Columns.read(rows, self._factors)
        for name, column in self._fitted.exact.items():
            if (levels := levels_of(column)) is not None and levels.dtype.kind == "U":
                inputs.warn_of_levels(rows.title(name), levels.tolist(), rows.series(name))
            elif any(name in each.categorical for each in self._factors):
                inputs.warn_of_spellings(rows.title(name), np.asarray(column.unique()))
        values = self._values(rows, self._fitted)
        require_few(self._parsed.terms, values, len(rows))
        for each in self._factors:
            if not each.is_column:
                require_own_row(each, self._fitted, self._states[each.name], values[each.name])
        matrix = self._encode(rows, values)
        self._require_own_names()
        warn_of_lost_arithmetic(self._parsed, [k for k, v in values.items() if is_categorical(v)])
        return matrix

    def _values(self, rows: Rows, columns: Columns) -> dict[str, Any]:
        return {e.name: evaluated(e, columns, self._states[e.name], rows) for e in self._factors}

    def _encode(self, rows: Rows, values: dict[str, Any]) -> Doubles:
        """The fit's matrix, which decides the columns of later ones."""
        matrix = _model_matrix(self._parsed.terms, rows, values)
        self._spec = matrix.model_spec
        self.names = _shortened(self._spec.column_names, self._levels())
        self.terms = {str(term): list(k) for term, k in self._spec.term_indices.items()}
        self.terms = {"Intercept" if name == "1" else name: k for name, k in self.terms.items()}
        if len(self.names) > MOST_COEFFICIENTS:  # levels= may add some that no row has
            widest = max(self.terms, key=lambda name: len(self.terms[name]))
            raise too_many(len(self.names), widest, "make that a Group effect")
        return _require_finite(rows, self.names, matrix)

    def _levels(self) -> dict[str, list[Any]]:
        states = self._spec.encoder_state.items()
        return {factor: state.get("categories", []) for factor, (_, state) in states}

    def _require_own_names(self) -> None:
        for name, count in collections.Counter(self.names).items():
            if count > 1:
                raise ValueError(
                    f"formula gives two coefficients the name {name!r}; rename the column or level"
                )
        for factor, levels in self._levels().items():
            for level in (each for each in levels if str(each).startswith("__")):
                raise ValueError(
                    f"{factor} has the level {level!r}, and formulaic gives no coefficient to one "
                    "that begins with two underscores; rename it"
                )

    def matrix(self, rows: Rows) -> Doubles:
        """The model matrix of any rows, with the fit's levels, knots and centring."""
        columns = Columns.read(rows, self._factors, self._fitted)
        values = self._values(rows, columns)
        for each in self._factors:
            if each.unlisted:  # it may read other rows only at values that the fit did not have
                require_own_row(each, columns, self._states[each.name], values[each.name])
        return _require_finite(rows, self.names, _model_matrix(self._spec, rows, values))

    def extrapolate(self) -> None:
        """Let B-splines go on beyond the fitted rows, as the other splines do."""
        for factor in self._factors:
            for call, text in factor.stateful_calls.items():
                if text.startswith("bs("):
                    self._states[factor.name][call]["extrapolates"] = True

    def categories(self, rows: Rows) -> dict[str, Any]:
        """For each factor that has levels, a Series with that of each of the fitted rows."""
        import pandas

        values = self._values(rows, self._fitted).items()
        return {k: pandas.Series(as_table(v)[:, 0]) for k, v in values if is_categorical(v)}

    def columns_of(self, terms: list[str]) -> list[str]:
        """The table's columns that some terms read."""
        names = {f.expr for t in self._parsed.terms if str(t) in terms for f in t.factors}
        return list(dict.fromkeys(c for e in self._factors if e.name in names for c in e.columns))

    def filled(self, rows: Rows, needed: list[str]) -> Rows:
        """The rows with a fitted value in each of the formula's columns that is not needed."""
        columns = self._fitted.exact.iloc[np.zeros(len(rows), int)].set_axis(rows.frame.index)
        for name in needed:
            columns[name] = rows.series(name).array
        return Rows(rows.name, columns)

    def difference(self, given: "Formula") -> str:
        """For a restored formula, how one that a user now gives differs, apart from its state."""
        if list(given.terms) != list(self.terms):
            return f"its terms are {list(given.terms)}, not {list(self.terms)}"
        for name, value in given._constants.items():
            # Format 3 called a listed function whatever the caller had under its name.
            ignored = self._of_format_3 and callable(value)
            if not (ignored or np.array_equal(value, self._constants.get(name, np.nan))):
                return f"{name} in its formula is not the same"
        if {*given.columns} != {*self.columns}:
            return f"its formula reads the columns {given.columns}, not {self.columns}"
        for name in self.columns:
            now, then = (levels_of(each._fitted.exact[name]) for each in (given, self))
            if not (now is None or then is None or now.tolist() == then.tolist()):
                return f"column {name!r} has the levels {now!s:.100}, not {then!s:.100}"
        return ""

    def stored(self) -> dict[str, Any]:
        """Plain data from which `restored` makes it again, unless it is `unlisted`."""
        own: dict[str, Any] = {
            "text": self.text,
            "unlisted": self.unlisted,
            "response": self.response,
            "names": self.names,
            "terms": [[name, k] for name, k in self.terms.items()],
        }
        if self.unlisted:
            return own
        fitted = ((name, self._fitted.exact[name]) for name in self.columns)
        return own | {
            "columns": [
                [name, levels_of(each), np.array(each.cat.codes if hasattr(each, "cat") else each)]
                for name, each in fitted
            ],
            "left": self._parsed.response.columns,
            "constants": self._constants,
            "state_by_call": True,
        }

    @classmethod
    def restored(
        cls, stored: Mapping[str, Any], is_fitted: Callable[[Doubles], bool] | None = None
    ) -> "Formula":
        """Nothing is evaluated unless the text itself passes as listed, whatever else is stored.

        ``is_fitted`` knows the fit's model matrix, which settles what format 3 did not store.
        """
        import pandas

        unlisted = stored["unlisted"]
        if not unlisted:
            constants = {k: v for k, v in stored["constants"].items() if is_plain(v)}
            names = [name for name, _, _ in stored["columns"]]
            formula = cls(stored["text"], list(dict.fromkeys([*names, *stored["left"]])), constants)
            unlisted = formula.unlisted
        if unlisted:
            raise ValueError(
                f"the stored formula uses {unlisted}, which is not among the functions that a "
                "stored run may call, so it cannot predict; use resume(path, model), which gives "
                "a run that can"
            )
        columns = {
            name: values if levels is None else pandas.Categorical.from_codes(values, levels)
            for name, levels, values in stored["columns"]
        }
        formula._refit(pandas.DataFrame(columns, index=None if columns else [0]))
        if not stored.get("state_by_call"):
            formula._of_format_3 = True
            formula._share_states(is_fitted)
        # Earlier releases gave "v2" and "v2.0" one name, and the draws are under that.
        now, then = ([n.replace(".0]", "]") for n in s] for s in (formula.names, stored["names"]))
        if now != then:
            raise ValueError(
                f"the stored formula now gives the columns {formula.names}, not {stored['names']}; "
                "use the version of formulaic with which it was fitted"
            )
        formula.names = list(stored["names"])
        return formula

    def _share_states(self, is_fitted: Callable[[Doubles], bool] | None) -> None:
        """Give the calls that a fit took for one the numbers that they had in it."""
        if not (confused := confused_calls(self._factors)):
            return
        fault = (
            f"the release that stored this run gave {' and '.join(c.text for c in confused[0])} "
            "the numbers of one of their columns"
        )
        found = []
        for states in possible_states(confused, self._states):
            self._states = states
            with contextlib.suppress(ValueError):  # a spline refuses values beyond its knots
                matrix = self._refit(self._fitted.exact)
                found += [(states, matrix)] * bool(is_fitted and is_fitted(matrix))
        if not found or not all(np.allclose(matrix, found[0][1]) for _, matrix in found):
            raise ValueError(f"{fault}, and did not record which; fit the model again")
        self._states = found[0][0]
        self._refit(self._fitted.exact)
        inputs.warn(
            f"This fit is faulty: {fault}. It predicts as it did, but the coefficients of those "
            "terms do not mean what their names say. Fit the model again."
        )

    def _refit(self, fitted: Any) -> Doubles:
        self._fitted, rows = Columns.of(fitted), Rows("the stored data", fitted)
        return self._encode(rows, self._values(rows, self._fitted))

    def __reduce__(self) -> tuple[Any, ...]:
        columns = list(dict.fromkeys([*self.columns, *self._parsed.response.columns]))
        fit = self._fitted.exact, self._states, self.names
        return _unpickled, (self.text, columns, self._constants, *fit)


def _unpickled(
    text: str,
    columns: list[str],
    constants: dict[str, Any],
    fitted: Any,
    states: States,
    names: list[str],
) -> Formula:
    formula = Formula(text, columns, constants)
    formula._states = states
    formula._refit(fitted)
    formula.names = names
    return formula


def _shortened(names: list[str], levels: Mapping[str, list[Any]]) -> list[str]:
    """Names in which a level 2003.0 is 2003, unless that is the name of another level."""
    texts = [{*map(str, each)} for each in levels.values()]
    kept = tuple(f"{text}.0]" for each in texts for text in each if f"{text}.0" in each)

    def ending(found: re.Match[str]) -> str:
        return found[0] if found.string.endswith(kept, 0, found.end()) else "]"

    return [re.sub(r"(?<=\d)\.0\]", ending, name) for name in names]


def _model_matrix(terms: Any, rows: Rows, values: dict[str, Any]) -> Any:
    """Formulaic's matrix for some terms, or for their specification, from the factors' values."""
    import pandas
    from formulaic.errors import DataMismatchWarning, FormulaicError

    empty = pandas.DataFrame(index=pandas.RangeIndex(len(rows)))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            return terms.get_model_matrix(empty, context=values, na_action="ignore", output="numpy")
        except DataMismatchWarning as error:
            levels = str(error).partition("not seen in original dataset): ")[2]
            raise ValueError(
                f"{rows.name} has levels that were not fitted, and so have no coefficient: "
                f"{levels.partition('. They')[0] or error}; drop those rows, or use a Group effect"
            ) from None
        except (FormulaicError, TypeError) as error:
            raise ValueError(f"formula cannot be evaluated on {rows.name}: {error}") from error


def _require_finite(rows: Rows, names: list[str], matrix: Any) -> Doubles:
    doubles = np.array(matrix, float).reshape(len(rows), len(names))
    if not (good := np.isfinite(doubles)).all():
        k = int(good.all(axis=0).argmin())
        rows.require(names[k], good[:, k], "is not finite", "change the formula, or drop the rows")
    return doubles
