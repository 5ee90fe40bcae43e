"""An independent effect for each level of a column: a number, or an intercept with slopes."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles, Rows
from ..operators import GaussianPrior
from .base import Basis, Effect, Shown, column_names, selection
from .correlated import Correlated, correlation_factor, lkj_partials, partial_names
from .independent import Independent
from .parameters import PriorBook

_INTERCEPT = "Intercept"
#: So many slopes have 496 sds and correlations. The 45 of eight slopes already take 16 seconds.
_MOST_SLOPES = 30


class Group(Effect):
    """Independent N(0, sd²) effects, one for each level: lme4's ``(1 | column)``.

    An effect called ``e`` has the parameter ``e_sd``.

    Parameters
    ----------
    column : str, or list of str
        With several columns, a level is a combination of theirs that occurs, as for plots that are
        numbered within each site.
    by : str, optional
        A numeric column multiplies the effect, which gives each level a slope. A categorical one
        gives each of its own levels a copy of the effect, with the same sd.
    slopes : str, or list of str, optional
        Numeric columns. Each level then has an intercept and a slope on each, and these are
        correlated, as in lme4's ``(x | column)``. Each column is taken from its mean over the
        fitted rows, so the intercept is the level's effect there. The slopes have mean zero, so put
        their columns in the formula too. Sampling is slow beyond about eight, and the limit is 30.

    Notes
    -----
    A slope on ``x`` adds the parameters ``e_x_sd`` and ``e_correlation[Intercept,x]``, and one on
    ``z`` after it adds ``e_correlation[x,z]`` as well. That one follows from
    ``e_partial_correlation[x,z]``, which is sampled: the correlation given the intercept and any
    slopes before ``x``. In ``priors``, ``e_correlation`` is the shape of the matrix's LKJ prior.
    The default of 1 is uniform, and more favours weak correlations.
    """

    def __init__(
        self,
        column: str | Sequence[str],
        *,
        by: str | None = None,
        slopes: str | Sequence[str] | None = None,
    ) -> None:
        self.columns = column_names("column", column)
        self._take_by(by)
        none = slopes is None or (isinstance(slopes, list | tuple) and not slopes)
        self.slopes = [] if none else column_names("slopes", slopes)
        if len(self.slopes) > _MOST_SLOPES:
            raise inputs.TooLargeError(
                f"slopes has {len(self.slopes):,} columns, and the limit is {_MOST_SLOPES}, since "
                "each pair has a correlation; for independent slopes, give each a Group with by="
            )
        if _INTERCEPT in self.slopes:
            raise ValueError(
                f"slopes has {_INTERCEPT!r}, but each level has an intercept already; leave it "
                "out, or rename the column"
            )

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + f", slopes={self.slopes!r}" * bool(self.slopes) + ")"

    def _subject(self) -> Any:
        return self.columns[0] if len(self.columns) == 1 else self.columns

    def basis(self, fitted: Rows, rows: Rows, slices: int) -> Basis:
        levels = [fitted.levels(column) for column in self.columns]
        for column, each in zip(self.columns, levels, strict=True):
            inputs.warn_of_spellings(rows.title(column), each)
        codes = [fitted.codes(*pair) for pair in zip(self.columns, levels, strict=True)]
        slopes = {column: _centre_and_sd(fitted, column) for column in self.slopes}
        return Levels(self.columns, levels, np.unique(np.column_stack(codes), axis=0), slopes)

    def difference(self, now: "Levels", stored: "Levels", fitted: Rows) -> str:
        if now.columns != stored.columns:
            return "other columns"
        if now.coefficients != stored.coefficients:
            return "other slopes"
        return "other levels" * bool(now.size != stored.size or (stored.codes(fitted) < 0).any())


def _centre_and_sd(fitted: Rows, column: str) -> list[float]:
    remedy = (
        "A slope needs numbers. For categories, make a column of 0 and 1 for each but the first, "
        f"or give by={column!r} for independent effects."
    )
    try:
        x = fitted.numbers(column)
    except ValueError as error:
        if column in fitted and fitted.is_categorical(column):
            raise ValueError(f"{error}. {remedy}") from None
        raise
    if fitted.is_categorical(column):
        raise ValueError(f"slopes has {fitted.title(column)}, which holds categories. {remedy}")
    if np.ptp(x) <= 4 * np.spacing(np.abs(x).max()):
        raise ValueError(
            f"slopes has {fitted.title(column)}, which is the same in all rows with a response; "
            "leave it out"
        )
    return [float(x.mean()), float(x.std())]


@dataclasses.dataclass(eq=False)
class Levels(Basis):
    """Each column's levels, and a row of places among them for each combination that occurs.

    The entries are each combination's `coefficients` in turn.
    """

    columns: list[str]
    levels: list[Any]
    combinations: Any
    #: The mean and the sd of each slope's column.
    slopes: dict[str, list[float]] = dataclasses.field(default_factory=dict)

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of one level's entries."""
        return _INTERCEPT, *self.slopes

    @property
    def size(self) -> int:
        return len(self.combinations) * len(self.coefficients)

    def codes(self, rows: Rows) -> Any:
        """The place of each row's level, or −1 for a new one."""
        import pandas

        codes = [rows.codes(*pair) for pair in zip(self.columns, self.levels, strict=True)]
        if len(codes) > 1:
            known = pandas.MultiIndex.from_arrays(self.combinations.T)
            codes = [known.get_indexer(pandas.MultiIndex.from_arrays(codes))]
        return codes[0]

    def covariates(self, rows: Rows) -> Doubles:
        """What multiplies the coefficients of each row's level, as (row, coefficient)."""
        centred = (rows.numbers(column) - mean for column, (mean, _) in self.slopes.items())
        return np.column_stack([np.ones(len(rows)), *centred])

    def design(self, rows: Rows) -> Any:
        codes, width = self.codes(rows), len(self.coefficients)
        known = codes >= 0
        places = width * codes[known, None] + np.arange(width)
        entries = self.covariates(rows)[known].ravel(), places.ravel()
        starts = width * np.append(0, np.cumsum(known))
        return scipy.sparse.csr_array((*entries, starts), (known.size, self.size))

    def texts(self, rows: Rows) -> Any:
        """Each row's level as text, whether it was fitted or not."""
        return _joined([level_texts(rows.labels(column)) for column in self.columns], "\x1f")

    def prior(self, name: str, book: PriorBook, unit: float) -> GaussianPrior:
        if not self.slopes:
            return Independent(self.size, self.sd(name, book, unit))
        units = [unit, *(unit / sd for _, sd in self.slopes.values())]
        sds = [self.sd(name, book, *pair) for pair in zip(units, self._sd_names(name), strict=True)]
        return Correlated(len(self.combinations), sds, lkj_partials(name, self.coefficients, book))

    def _sd_names(self, name: str) -> list[str]:
        return [f"{name}_sd", *(f"{name}_{column}_sd" for column in self.slopes)]

    def _correlation_factor(self, name: str, drawn: Callable[[str], Doubles]) -> Doubles:
        partials = [*map(drawn, partial_names(name, self.coefficients))]
        return correlation_factor(partials, len(self.coefficients), drawn(f"{name}_sd").shape)

    def covariance_factor(self, name: str, drawn: Callable[[str], Doubles]) -> Doubles:
        """That of one level's coefficients, as (row, column, draw)."""
        sds = np.array([*map(drawn, self._sd_names(name))])
        return np.asarray(sds[:, None] * self._correlation_factor(name, drawn))

    def derived(self, name: str, drawn: Callable[[str], Doubles]) -> dict[str, Doubles]:
        """The correlations between slopes."""
        rows = zip(self.slopes, self._correlation_factor(name, drawn)[1:], strict=True)
        return {
            f"{name}_correlation[{first},{second}]": np.sum(one * other, axis=0)
            for (first, one), (second, other) in itertools.combinations(rows, 2)
        }

    def _labels(self) -> Any:
        each = [levels[k] for levels, k in zip(self.levels, self.combinations.T, strict=True)]
        return each[0] if len(each) == 1 else _joined([*map(level_texts, each)], ":")

    def shown(self) -> Shown:
        dimension, every = ":".join(self.columns), selection(np.arange(self.size), self.size)
        coefficients = self.coefficients if self.slopes else ()
        return Shown(every, dimension, {dimension: self._labels()}, coefficients)

    def entry_label(self, entry: int) -> str:
        level, own = divmod(entry, len(self.coefficients))
        return str(self._labels()[level]) + f", {self.coefficients[own]}" * bool(self.slopes)

    def summary(self) -> str:
        text = f"{len(self.combinations):,} levels"
        means = ", ".join(f"{column} = {mean:.6g}" for column, (mean, _) in self.slopes.items())
        return text + f", with correlated slopes, and intercepts at the mean {means}" * bool(means)


def level_texts(labels: Any) -> Any:
    """Labels as text, in which 2 and 2.0 are the same."""
    if labels.dtype.kind != "f":
        return labels.astype(str)
    whole = (labels == labels.round()) & (np.abs(labels) < 2**53)
    return np.where(
        whole, np.where(whole, labels, 0).astype(np.int64).astype(str), labels.astype(str)
    )


def _joined(parts: list[Any], separator: str) -> Any:
    joined = parts[0]
    for part in parts[1:]:
        joined = joined + separator + part
    return joined
