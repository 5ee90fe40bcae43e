"""The values of a formula's factors, and what must hold of them before a matrix is made."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..inputs import Rows
from .expression import MOST_COEFFICIENTS, Expression, too_many


class Columns(NamedTuple):
    """The columns that some factors read, in the types that they are sure to read as meant.

    Attributes
    ----------
    frame : pandas.DataFrame
        Categories, and numbers as doubles, since a power of integers can overflow in silence.
    exact : pandas.DataFrame
        The same, but for long integers and single precision where they are compared or are levels.
    """

    frame: Any
    exact: Any

    @classmethod
    def of(cls, exact: Any) -> "Columns":
        """From the columns in their own types."""
        numeric = [name for name, column in exact.items() if column.dtype.kind in "iuf"]
        return cls(exact.astype(dict.fromkeys(numeric, float)), exact)

    @classmethod
    def read(
        cls, rows: Rows, factors: list[Expression], fitted: "Columns | None" = None
    ) -> "Columns":
        """From a table: with the levels and the types of the ``fitted`` columns, or its own."""
        import pandas

        frame, exact = {}, {}
        for name in dict.fromkeys(column for each in factors for column in each.columns):
            known = None if fitted is None else fitted.exact[name]
            if rows.is_categorical(name) if known is None else hasattr(known, "cat"):
                levels = rows.levels(name) if known is None else levels_of(known)
                codes = rows.codes(name, levels, "was not fitted, and so has no coefficient")
                frame[name] = exact[name] = pandas.Categorical.from_codes(codes, levels)
                continue
            frame[name] = exact[name] = rows.numbers(name)
            if any(name in each.exact for each in factors):
                exact[name] = _in_own_type(rows, name, frame[name])
                if known is not None:
                    as_levels = any(name in each.categorical for each in factors)
                    exact[name] = _as_fitted(rows.title(name), exact[name], known, as_levels)
        index = pandas.RangeIndex(len(rows))
        return cls(pandas.DataFrame(frame, index), pandas.DataFrame(exact, index))

    def taken(self, places: Any) -> "Columns":
        """Some of the rows."""
        return Columns(self.frame.iloc[places], self.exact.iloc[places])


def levels_of(column: Any) -> Any:
    """The levels of one of the `Columns`, or None if it holds numbers."""
    return inputs.plain_labels(column.cat.categories) if hasattr(column, "cat") else None


def _in_own_type(rows: Rows, name: str, doubles: Any) -> Any:
    labels = rows.labels(name)
    if labels.dtype.kind == "f":
        return labels
    if labels.dtype.kind in "mM" or np.abs(doubles).max() < 2**53:
        return doubles
    if labels.dtype.kind in "iu":
        return labels
    if np.unique(labels).size > np.unique(doubles).size:
        raise ValueError(f"{rows.title(name)} has more digits than a number holds; make it text")
    return doubles


def _as_fitted(title: str, values: Any, fitted: Any, as_levels: bool) -> Any:
    """Numbers in which those that differ from fitted ones only by rounding are the fitted ones."""
    known = fitted.unique()
    if as_levels or known.dtype.kind != "f":
        inputs.require_all_digits(title, values, known)
    if known.dtype.kind != "f":
        return values
    places = inputs.level_places(values, known)
    return np.where(places < 0, values.astype(known.dtype), known[places])


def evaluated(factor: Expression, columns: Columns, state: dict[int, Any], rows: Rows) -> Any:
    """A factor's value at some rows, as formulaic takes it."""
    import pandas

    try:
        value = factor.evaluate(*columns, state)
    except MemoryError:
        raise
    except Exception as error:  # a caller's function may raise anything
        for column in factor.columns:
            levels = levels_of(columns.frame[column])
            if levels is not None and inputs.text_among_numbers([*map(str, levels)]):
                rows.numbers(column)  # which names the cell that is not a number
        raise ValueError(
            f"formula: {factor.name} cannot be evaluated on {rows.name}: {error}"
        ) from error
    if (table := as_table(value)).shape[0] != len(rows):
        raise ValueError(
            f"formula: {factor.name} must give a value for each row of {rows.name}; check that "
            "the names in it are columns"
        )
    if type(value) is np.ndarray and value.dtype.kind in "OU":
        value = pandas.Series(value, dtype=object)
    if is_categorical(value):
        good = ~pandas.isna(table[:, 0])
        rows.require(factor.name, good, "is missing", "change the formula, or drop the rows")
    return value


def as_table(value: Any) -> Any:
    """A factor's value with a row for each row. A single number has no rows."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, Mapping):
        return np.column_stack([v for key, v in value.items() if not str(key).startswith("__")])
    array = np.asarray(value)
    return np.empty((0, 1)) if not array.ndim else array[:, None] if array.ndim == 1 else array


def is_categorical(value: Any) -> bool:
    """Whether formulaic gives a factor's value a column for each level."""
    if metadata := getattr(value, "__formulaic_metadata__", None):
        return bool(metadata.kind.value == "categorical")
    return getattr(getattr(value, "dtype", None), "kind", "") == "O"


def require_own_row(
    factor: Expression, columns: Columns, state: dict[int, Any], value: Any
) -> None:
    """Refuse a factor such as I(x - x.mean()), which would mean something else in each table."""
    if reads_other_rows(factor, columns, state, value):
        raise ValueError(
            f"formula: {factor.name} depends on the other rows, so it would change in a table "
            "to predict on; write its numbers into it, make it a column of data, or use "
            "center or scale, which keep those of the fit"
        )


def reads_other_rows(
    factor: Expression, columns: Columns, state: dict[int, Any] | None, value: Any
) -> bool:
    """Any function may be called, so it is tried on parts of the table, with a state or afresh."""
    whole = as_table(value)
    for places in _parts(factor, columns, whole):
        try:
            part = factor.evaluate(*columns.taken(places), {} if state is None else state)
            if not _agree(as_table(part), whole, places):
                return True
        except Exception:  # as quantiles do, if there are too few rows
            return True
    return False


def _parts(factor: Expression, columns: Columns, whole: Any) -> Iterator[Any]:
    """The halves and the ends of the rows, as they stand and sorted by each column and the value.

    A cap at a quantile shows at an end, and any other summary of a column changes with its halves.
    """
    keys = [np.arange(len(whole)), whole[:, 0], *(columns.frame[c] for c in factor.columns)]
    for key in map(np.asarray, keys):
        order = np.argsort(key.astype(str) if key.dtype == object else key, kind="stable")
        middle = len(order) // 2
        yield from filter(len, (order[:1], order[-1:], order[:middle], order[middle:][::-1]))


def _agree(part: Any, whole: Any, places: Any) -> bool:
    if part.shape != whole[places].shape:
        return False
    if whole.dtype.kind != "f":
        return bool((part == whole[places]).all())
    sizes = np.abs(np.where(np.isfinite(whole), whole, 0)).max(axis=0)
    return bool(np.isclose(part, whole[places], 1e-7, 1e-9 * sizes, equal_nan=True).all())


def require_few(terms: Any, values: Mapping[str, Any], rows: int) -> None:
    """Count the coefficients by the factors' levels, and refuse too many."""
    import pandas

    sizes, reducible = {}, set()
    for name, value in values.items():
        table = as_table(value)
        sizes[name] = len(pandas.unique(table[:, 0])) if is_categorical(value) else table.shape[1]
        metadata = getattr(value, "__formulaic_metadata__", None)
        if metadata.spans_intercept if metadata else is_categorical(value):
            reducible.add(name)
    # A term spans each of its margins, and a margin counts once for the whole formula.
    margins: dict[frozenset[str], int] = {}
    widest, most = "", 0
    for term in terms:
        names = [factor.expr for factor in term.factors if factor.expr in sizes]
        if (size := math.prod(sizes[name] for name in names)) > most:
            widest, most = str(term), size
        if most > MOST_COEFFICIENTS:
            break
        optional = [name for name in names if name in reducible and sizes[name] > 1]
        for kept in itertools.product(*([(), (name,)] for name in optional)):
            margin = frozenset({*names} - reducible).union(*kept)
            margins[margin] = math.prod(sizes[name] - (name in reducible) for name in margin)
    if (count := max(most, sum(margins.values()))) > MOST_COEFFICIENTS:
        raise too_many(
            count, widest, "make that a Group effect, or numbers if it is text by mistake"
        )
    what = f"A model matrix of {rows:,} rows and {count:,} columns"
    inputs.fits_in_memory(what, 64.0 * count * rows, f"Make {widest} a Group effect.")
