"""A formula's response and model matrix, by formulaic, with the levels and knots of the fit."""

import builtins
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles, Rows
from .syntax import LISTED, expression_of, refuse_r_notation

#: The most columns of a model matrix. Their prior is dense.
MOST_COEFFICIENTS = 1000
_FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos}


class Formula:
    """A parsed formula. `fit` then gives it the table by which later ones are encoded.

    Parameters
    ----------
    columns : collection of str
        The names that are the table's. Any other is looked up in ``namespace``.

    Attributes
    ----------
    response : str
    unlisted : str
        What keeps it from being stored, or else nothing.
    names : list of str
        Those of the model matrix's columns.
    terms : dict of str to list of int
        The columns of each term.
    """

    def __init__(self, text: Any, columns: list[str], namespace: Mapping[str, Any]) -> None:
        import formulaic

        if not isinstance(text, str):
            raise TypeError(f'formula must be text, such as "y ~ x", not {type(text).__name__}')
        refuse_r_notation(text, {name for name, each in namespace.items() if callable(each)})
        try:
            parsed = formulaic.Formula(
                text, _context={"__formulaic_variables_available__": columns}
            )
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise ValueError(
                f"formula {text!r} cannot be read: {str(error).splitlines()[0]} Put a column's "
                "name in backticks if it has spaces or signs, as in `sea depth`"
            ) from None
        sides: tuple[Any, Any] = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
        if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
            raise ValueError(
                f'formula must be a response, ~ and terms, as in "y ~ x", not {text!r}'
            )
        self.text, self._left, self._right = text, *sides
        if len(self._left) != 1 or len(self._left[0].factors) != 1:
            raise ValueError(f"formula must have one response, not {text.partition('~')[0]!r}")
        self.response: str = self._left[0].factors[0].expr
        self.unlisted, self._context = "", dict[str, Any]()
        self._columns = [self._read(side, columns, namespace) for side in (self._left, self._right)]

    def _read(self, side: Any, columns: list[str], namespace: Mapping[str, Any]) -> list[str]:
        """The columns that one side uses. Its other names go into the context."""
        used: list[str] = []
        for factor in (factor for term in side for factor in term.factors):
            if factor.eval_method.value == "lookup":
                used.append(factor.expr)
            elif factor.eval_method.value == "python":
                variables, functions, unlisted = expression_of(factor.expr)
                outer = [
                    n
                    for n in variables
                    if n not in columns and (n in namespace or n in LISTED or hasattr(builtins, n))
                ]
                for name in {*outer, *functions} - LISTED:
                    if name in namespace:
                        self._context[name] = namespace[name]
                    elif not hasattr(builtins, name):
                        raise ValueError(
                            f"formula calls {name}, which is not defined; see docs/regression.md"
                        )
                strange = [
                    n
                    for n in outer
                    if n not in LISTED and not _is_plain(namespace.get(n, builtins))
                ]
                if arrays := [n for n in strange if np.ndim(namespace.get(n, 0))]:
                    raise ValueError(
                        f"formula uses {arrays[0]}, which is no column; add it to data"
                    )
                self.unlisted = self.unlisted or unlisted or "".join(strange[:1])
                used += [name for name in variables if name not in outer]
        return list(dict.fromkeys(used))

    def responses(self, rows: Rows) -> tuple[Doubles, str]:
        """Each row's response, or NaN; and of two words as responses, the one that counts as 1."""
        if self._left[0].factors[0].eval_method.value == "lookup":
            series = rows.series(self.response, whole=False)
            given = rows.taken(present := series.notna().to_numpy())
            levels = (
                given.levels(self.response) if rows.is_categorical(self.response) else np.zeros(0)
            )
            if levels.size != 2 or levels.dtype.kind != "U":
                return rows.numbers(self.response, whole=False), ""
            values = np.full(len(rows), np.nan)
            values[present] = given.codes(self.response, levels)
            return values, str(levels[1])
        present = np.ones(len(rows), bool)
        for column in self._columns[0]:
            present &= rows.series(column, whole=False).notna().to_numpy()
        values, given = np.full(len(rows), np.nan), rows.taken(present)
        matrix = self._evaluated(
            self._left, given, _frame(given, _encoding(given, self._columns[0]))
        )
        if matrix.shape[1] != 1:
            raise ValueError(f"the response {self.response} must give one number for each row")
        values[present] = np.asarray(matrix)[:, 0]
        return values, ""

    def fit(self, rows: Rows) -> Doubles:
        """The model matrix of the rows that have a response."""
        self._levels = _encoding(rows, self._columns[1])
        for column, levels in self._levels.items():
            if levels is not None and levels.dtype.kind == "U":
                inputs.warn_of_levels(
                    f"column {column!r} of data", levels.tolist(), rows.series(column)
                )
        self._fitted = frame = _frame(rows, self._levels)
        self._require_few(frame)
        matrix = self._encode(rows)
        # A term such as I(x - x.mean()) would mean something else in each table.
        some = np.unique(np.linspace(0, len(rows) - 1, 3).astype(int))[1:]
        for row in (
            some
            if any(f.eval_method.value == "python" for t in self._right for f in t.factors)
            else ()
        ):
            same = np.isclose(
                self.matrix(rows.taken([row]), finite=False),
                matrix[row],
                1e-7,
                1e-9 * np.abs(matrix).max(axis=0),
            )
            if not same.all():
                raise ValueError(
                    f"formula: {self.names[same.argmin()]} depends on the other rows, so it would "
                    "change in a table to predict on; use center or scale, or make it a column of "
                    "data"
                )
        return matrix

    def _require_few(self, frame: Any) -> None:
        """Refuse by the levels alone, before any matrix is made."""
        count, widest = 0, ""
        for term in self._right:
            sizes = [
                max(1, frame[column].nunique() - 1)
                for factor in term.factors
                for column, levels in self._levels.items()
                if factor.expr in (f"C({column})", f"C(`{column}`)")
                or (factor.expr == column and levels is not None)
            ]
            widest, count = (
                str(term) if math.prod(sizes) > count else widest,
                count + math.prod(sizes),
            )
        if count > MOST_COEFFICIENTS:
            raise _too_many(count, widest)
        what = f"A model matrix of {len(frame):,} rows and {count:,} columns"
        inputs.fits_in_memory(what, 64.0 * count * len(frame), f"Make {widest} a Group effect.")

    def _encode(self, rows: Rows) -> Doubles:
        matrix = self._evaluated(self._right, rows, self._fitted)
        self._spec = matrix.model_spec
        # A level of C(year) is called 2003, and not 2003.0.
        self.names = [re.sub(r"(?<=\d)\.0\]", "]", name) for name in self._spec.column_names]
        self.terms = {str(term): list(k) for term, k in self._spec.term_indices.items()}
        self.terms = {"Intercept" if name == "1" else name: k for name, k in self.terms.items()}
        if len(self.names) > MOST_COEFFICIENTS:
            raise _too_many(
                len(self.names), max(self.terms, key=lambda name: len(self.terms[name]))
            )
        return np.array(matrix, float).reshape(len(rows), len(self.names))

    def matrix(self, rows: Rows, finite: bool = True) -> Doubles:
        """The model matrix of any rows, with the fit's levels, knots and centring."""
        matrix = self._evaluated(self._spec, rows, _frame(rows, self._levels), finite)
        return np.array(matrix, float).reshape(len(rows), len(self.names))

    def columns_of(self, terms: list[str]) -> list[str]:
        """The table's columns that some terms read."""
        chosen = [t for t in self._right if str(t) in terms]
        return self._read(chosen, list(self._levels), self._context)

    def filled(self, rows: Rows, needed: list[str]) -> Rows:
        """The rows with a fitted value in each of the formula's columns that is not needed."""
        idle = {name: self._fitted[name].iloc[0] for name in self._levels if name not in needed}
        return Rows(rows.name, rows.frame[[c for c in needed if c in rows]].assign(**idle))

    def _evaluated(self, what: Any, rows: Rows, frame: Any, finite: bool = True) -> Any:
        from formulaic.errors import DataMismatchWarning, FormulaicError

        options = {"context": _FUNCTIONS | self._context, "na_action": "ignore", "output": "numpy"}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                matrix = what.get_model_matrix(frame, **options)
            except DataMismatchWarning as error:
                levels = str(error).partition(
                    "levels (or that were not seen in original dataset): "
                )[2]
                raise ValueError(
                    f"{rows.name} has levels that were not fitted, and so have no coefficient: "
                    f"{levels.partition('. They')[0] or error}; drop those rows, or use a Group "
                    "effect"
                ) from None
            except (FormulaicError, TypeError, SyntaxError) as error:
                raise ValueError(f"formula cannot be evaluated on {rows.name}: {error}") from error
        good = np.isfinite(np.asarray(matrix, float))
        if finite and not good.all():
            k = int(good.all(axis=0).argmin())
            name = matrix.model_spec.column_names[k]
            rows.require(name, good[:, k], "is not finite", "change the formula, or drop the rows")
        return matrix

    def stored(self) -> dict[str, Any]:
        """Plain data from which `restored` makes it again, unless it is `unlisted`."""
        own: dict[str, Any] = {
            "text": self.text,
            "unlisted": self.unlisted,
            "response": self.response,
        }
        own |= {"names": self.names, "terms": [[name, k] for name, k in self.terms.items()]}
        if self.unlisted:
            return own
        columns = [
            [
                name,
                levels,
                np.array(self._fitted[name] if levels is None else self._fitted[name].cat.codes),
            ]
            for name, levels in self._levels.items()
        ]
        return own | {"columns": columns, "left": self._columns[0], "constants": self._context}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> "Formula":
        """Nothing is evaluated unless the text itself passes as listed, whatever else is stored."""
        import pandas

        unlisted = stored["unlisted"]
        if not unlisted:
            constants = {k: v for k, v in stored["constants"].items() if _is_plain(v)}
            names = [name for name, _, _ in stored["columns"]]
            formula = cls(stored["text"], [*stored["left"], *names], constants)
            unlisted = formula.unlisted
        if unlisted:
            raise ValueError(
                f"the stored formula uses {unlisted}, which is not among the functions that a "
                "stored run may call, so it cannot predict; use resume(path, model), which gives "
                "a run that can"
            )
        formula._levels = {name: levels for name, levels, _ in stored["columns"]}
        columns = {
            name: values if levels is None else pandas.Categorical.from_codes(values, levels)
            for name, levels, values in stored["columns"]
        }
        formula._fitted = pandas.DataFrame(columns, index=None if columns else [0])
        formula._encode(Rows("the stored data", formula._fitted))
        if formula.names != stored["names"]:
            raise ValueError(
                f"the stored formula now gives the columns {formula.names}, not {stored['names']}; "
                "use the version of formulaic with which it was fitted"
            )
        return formula

    def __reduce__(self) -> tuple[Any, ...]:
        state = {k: v for k, v in vars(self).items() if k not in ("_spec", "_left", "_right")}
        return _unpickled, (state,)


def _unpickled(state: dict[str, Any]) -> Formula:
    formula = Formula(
        state["text"], [*state["_columns"][0], *state["_columns"][1]], state["_context"]
    )
    vars(formula).update(state)
    formula._encode(Rows("data", formula._fitted))
    return formula


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, bool | int | float | str | np.integer)


def _too_many(count: int, term: str) -> inputs.TooLargeError:
    return inputs.TooLargeError(
        f"formula has at least {count:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}. "
        f"Most are those of {term}; make that a Group effect, or numbers if it is text by mistake"
    )


def _encoding(rows: Rows, columns: list[str]) -> dict[str, Any]:
    """For each column, its levels, or None if it holds numbers."""
    return {name: rows.levels(name) if rows.is_categorical(name) else None for name in columns}


def _frame(rows: Rows, levels: Mapping[str, Any]) -> Any:
    """Some columns in the types that formulaic is sure to read as meant.

    Numbers become doubles, since a power of integers can overflow in silence.
    """
    import pandas

    columns = {}
    for name, known in levels.items():
        if known is not None:
            codes = rows.codes(name, known, "was not fitted, and so has no coefficient")
            columns[name] = pandas.Categorical.from_codes(codes, known)
        else:
            columns[name] = rows.numbers(name)
    return pandas.DataFrame(columns, index=pandas.RangeIndex(len(rows)))
