"""The parts of η as some columns vary, averaged over the data in all the others."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..effects import Levels, Placed, Spline
from ..inputs import Doubles, Rows
from .factors import levels_of
from .formula import Formula

#: A curve has so many places, as a smooth has. A column with no more than the second number of
#: values is drawn as levels, if the formula takes it for levels.
_PLACES, _MOST_LEVELS = 101, 30
#: An interaction is averaged over at most so many rows for all places together, which takes about
#: a tenth of a second, but over at least the second number for each.
_MOST_ROWS, _FEWEST_PARTNERS = 100_000, 50
#: Model matrices are made in blocks of so many numbers.
_BLOCK_NUMBERS = 2**22


class Settings(dict[str, Any]):
    """All combinations of some columns' values, with the last running fastest.

    Attributes
    ----------
    size : int
    levels : list of str
        The columns whose values are levels, and not places on a curve.
    """

    def __init__(self, values: Mapping[str, Any], levels: list[str]) -> None:
        shape = [len(each) for each in values.values()]
        self.size, self.levels = math.prod(shape), levels
        for name, places in zip(values, np.indices(shape), strict=True):
            self[name] = values[name][places.ravel()]


def fitted_values(formula: Formula, column: str) -> Any:
    """A column at the fitted rows, as a pandas Series. Dates are days since 1970."""
    return formula._fitted.exact[column]


def values_to_show(formula: Formula, column: str) -> tuple[Any, bool]:
    """The values of a column at which to draw its effect, and whether they are levels."""
    fitted = fitted_values(formula, column)
    if (levels := levels_of(fitted)) is not None:
        return levels, True
    distinct = np.unique(fitted)
    if distinct.size <= 2 or any(column in each.categorical for each in formula._factors):
        return distinct, distinct.size <= _MOST_LEVELS
    return np.linspace(distinct[0], distinct[-1], _PLACES), False


def average_rows(formula: Formula, grid: Settings) -> tuple[Doubles, Doubles]:
    """The mean row of the fit's model matrix; and that with each of a grid's rows set in the data.

    The formula need not read the grid's columns.
    """
    fitted, varied = formula._fitted.exact, [name for name in grid if name in formula.columns]
    centre = formula.matrix(Rows("the fitted data", fitted)).mean(axis=0)
    result = np.tile(centre, (size := grid.size, 1))
    terms = [term for term in formula.terms if {*formula.columns_of([term])} & {*varied}]
    if not terms:
        return centre, result
    changing = [k for term in terms for k in formula.terms[term]]
    others = [name for name in formula.columns_of(terms) if name not in varied]
    places, shares = _representatives(fitted[others], max(_MOST_ROWS // size, _FEWEST_PARTNERS))
    result[:, changing], step = 0.0, max(1, _BLOCK_NUMBERS // (size * centre.size))
    for first in range(0, places.size, step):
        own = slice(first, first + step)
        table = fitted.iloc[np.repeat(places[own], size)].reset_index(drop=True)
        for name in varied:
            table[name] = np.tile(grid[name], places[own].size)
        matrix = formula.matrix(Rows("the values to draw", table))[:, changing]
        result[:, changing] += np.tensordot(shares[own], matrix.reshape(-1, size, len(changing)), 1)
    return centre, result


def average_effect(
    effect: Placed, design: Any, latent: Doubles, grid: Settings, by: Doubles | None
) -> Doubles:
    """An effect's mean over the fitted rows, with each of a grid's rows set in them.

    It follows the grid in a smooth's column, in its ``by`` and its slopes' columns, and in levels
    that are fitted times.

    Parameters
    ----------
    design : sparse matrix
        From its entries to the fitted rows.
    latent : ndarray, shape (entry, draw)
    by : ndarray or None
        A numeric ``by`` at the fitted rows, if it is known.

    Returns
    -------
    ndarray, shape (row of the grid, draw), or (1, draw) if nothing follows it
    """
    if not (isinstance(effect.basis, Levels) and effect.basis.slopes.keys() & grid.keys()):
        return _average(effect, design, latent, grid, by)
    rows, slopes, total = Rows("the values to draw", grid), effect.basis.slopes, np.zeros((1, 1))
    rest = latent.reshape(-1, 1 + len(slopes), latent.shape[1]).copy()
    for k, (column, (mean, _)) in enumerate(slopes.items(), 1):
        if column in grid:  # all rows then have one value, so slopes average as intercepts do
            moved = np.zeros(rest.shape)
            moved[:, 0], rest[:, k] = rest[:, k], 0.0
            slope = _average(effect, design, moved.reshape(latent.shape), grid, by)
            total = total + (rows.numbers(column) - mean)[:, None] * slope
    return total + _average(effect, design, rest.reshape(latent.shape), grid, by)


def _average(
    effect: Placed, design: Any, latent: Doubles, grid: Settings, by: Doubles | None
) -> Doubles:
    rows, factors = Rows("the values to draw", grid), np.ones((1, 1))
    draws, shares = latent.reshape(*effect.shape, -1), np.full(design.shape[0], 1 / design.shape[0])
    if isinstance(effect.basis, Spline) and effect.basis.column in grid:
        if by is not None and effect.by not in grid:
            rows = Rows(rows.name, {**grid, effect.by: by.mean()})
        if effect.by is None or effect.by in rows:
            return np.asarray(effect.design(rows) @ latent)
    if by is not None and effect.by in grid and by.any():  # a row whose `by` is 0 has no design
        shares = np.divide(1 / np.count_nonzero(by), by, out=np.zeros(by.size), where=by != 0)
        factors = rows.numbers(str(effect.by))[:, None]
    weights, places = (shares @ design).reshape(effect.shape), {}
    if effect.copies is not None and effect.by in grid:
        places[0] = rows.codes(str(effect.by), effect.copies)
    timeline = effect.timeline
    if timeline and timeline.column in grid.levels:
        times = timeline.read(rows)
        places |= {1: timeline.times.searchsorted(times)} if {*times} <= {*timeline.times} else {}
    weights = np.broadcast_to(weights.sum(axis=tuple(places), keepdims=True), effect.shape)
    parts = np.einsum("csw,cswd->csd", weights, draws)
    parts = parts.sum(axis=tuple({0, 1} - places.keys()), keepdims=True)
    return np.asarray(factors * parts[places.get(0, [0]), places.get(1, [0])])


def _representatives(table: Any, most: int) -> tuple[Any, Doubles]:
    """The places of at most so many rows, and the share of a table's rows that each stands for."""
    if not table.shape[1]:
        return np.zeros(1, int), np.ones(1)
    kinds = table.groupby([*table], observed=True).ngroup().to_numpy()
    rows = np.argsort(kinds, kind="stable")
    if kinds.max() >= most:
        rows = rows[((np.arange(most) + 0.5) * rows.size / most).astype(int)]
    _, firsts, counts = np.unique(kinds[rows], return_index=True, return_counts=True)
    return rows[firsts], counts / rows.size
