"""A regression's run at the rows of a table: draws, their summaries, and totals."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ... import inputs
from ...chains import FIELDS, RunState
from ...inputs import Doubles, Rows
from ...regression import Predictor, Recipe, add_by_group, per_row
from ...reports import quantile_columns
from .effects import latent_draws
from .undetermined import SLIGHT, Undetermined, listed, observed_rates, regression_advice

#: The cause of a mean that the data do not determine is sought in so many of the worst rows.
_EXAMINED = 100


class Tables:
    """What `Run` does with a table."""

    def __init__(
        self,
        recipe: Recipe,
        state: RunState,
        traces: Mapping[str, Any],
        parameters: Mapping[str, Doubles],
    ) -> None:
        self._recipe, self._traces, self._seed = recipe, traces, state.settings.seed
        self._shape = state.settings.chains, state.kept
        self._parameters = {name: values.ravel() for name, values in parameters.items()}
        self._rates = observed_rates([*state.description.data.values()][-1])
        if pattern := recipe.pattern:
            self._rates = self._rates._replace(
                largest=(pattern.counts / pattern.lattice["areas"]).max()
            )
        if not state.kept:
            raise ValueError("the run has no draws yet")

    def _predictor(self, rows: Rows, scale: str, only: Any, offset: Any) -> Predictor:
        def latent(entries: slice) -> Doubles:
            return latent_draws("A prediction of an effect", self._traces.get(FIELDS), entries)

        draws = self._shape[0] * self._shape[1]
        return Predictor(
            self._recipe, self._parameters, latent, draws, self._seed, rows, scale, only, offset
        )

    def _checked_blocks(
        self, rows: Rows, scale: str, only: Any, offset: Any
    ) -> Iterator[tuple[slice, Doubles]]:
        """`Predictor.blocks`, and after the last a warning of any mean that is not determined."""
        predictor, (typical, largest) = self._predictor(rows, scale, only, offset), self._rates
        # A part of η may give a rate, or a ratio of rates.
        most = largest if only is None else max(largest, largest / typical)
        check = Undetermined(most * predictor.sizes())
        for own, values in predictor.blocks():
            check.read(own, values)
            yield own, values
        if (places := check.places).size:
            named, advice = self._blamed(predictor, rows, places)
            inputs.warn(f"{check.finding(f'in {named}')} {advice}")

    def _blamed(self, predictor: Predictor, rows: Rows, places: Any) -> tuple[str, str]:
        """The words for some rows whose means are not determined, and what to do about them."""
        named = f"{listed('row', rows.frame.index[places])} of the {rows.name}"
        source = predictor.least_certain(places[:_EXAMINED])
        return named, regression_advice(source, self._recipe.family.hurdle)

    def draws(self, table: Any, scale: str, only: Any, offset: Any) -> Doubles:
        """Draws of the prediction at each row of a table, for `Run.predict`."""
        rows = Rows("table", table)
        shape = (*self._shape, len(rows))
        remedy = "Use predict_table or total, which work in blocks."
        inputs.fits_in_memory(
            f"predict, of shape {shape},", 8.0 * np.prod(shape, dtype=float), remedy
        )
        result = np.empty((shape[0] * shape[1], len(rows)))
        for own, values in self._checked_blocks(rows, scale, only, offset):
            result[:, own] = values.T
        return result.reshape(shape)

    def summaries(
        self,
        table: Any,
        scale: str,
        quantiles: Sequence[float],
        only: Any,
        offset: Any,
        exceeds: Any,
    ) -> Any:
        """A table that summarises the prediction at each row, for `Run.predict_table`."""
        import pandas

        rows, columns = Rows("table", table), quantile_columns(quantiles)
        shares, count = np.array([*columns.values()]), self._shape[0] * self._shape[1]
        limits = None if exceeds is None else per_row("exceeds", exceeds, rows)
        names = ["mean", "sd", *columns, *["p_exceeds"] * (limits is not None)]
        result = np.empty((len(names), len(rows)))
        below, rest = np.divmod(shares * (count - 1), 1)
        places = np.minimum([below, below + 1], count - 1).astype(int)
        with np.errstate(invalid="ignore", over="ignore"):
            for own, values in self._checked_blocks(rows, scale, only, offset):
                values = np.ascontiguousarray(values)
                result[0, own] = mean = values.mean(axis=1)
                if limits is not None:
                    result[-1, own] = np.mean(values > limits[own, None], axis=1)
                if shares.size:
                    values.sort(axis=1)  # NumPy sorts faster than it selects
                    low, high = values[:, places].transpose(1, 2, 0)
                    between = low + rest[:, None] * (high - low)
                    result[2 : 2 + shares.size, own] = np.where(low == high, low, between)
                values -= mean[:, None]
                result[1, own] = np.sqrt(np.einsum("rd,rd->r", values, values) / max(count - 1, 1))
        frame = pandas.DataFrame(result.T, rows.frame.index, names)
        if not (
            inputs.is_instance(table, "geopandas", "GeoDataFrame") and table.active_geometry_name
        ):
            return frame
        return type(table)(frame, geometry=table.geometry.values)

    def total(self, table: Any, weights: Any, by: Any, offset: Any) -> Any:
        """Draws of the weighted sum of the rows' predictions, for `Run.total`."""
        import xarray

        rows = Rows("table", table)
        weights, (levels, codes) = per_row("weights", weights, rows), _levels_by(by, rows)
        sizes = [len(each) for each in levels.values()]
        needed = 16.0 * math.prod([*sizes, *self._shape])
        inputs.fits_in_memory(f"{math.prod(sizes):,} totals", needed, "Use fewer levels.")
        count = math.prod(sizes)
        groups = np.ravel_multi_index(codes, sizes) if levels else np.zeros(len(rows), int)
        sums = np.zeros((count, self._shape[0] * self._shape[1]))
        predictor = self._predictor(rows, "mean", None, offset)
        for own, values in predictor.blocks():
            add_by_group(groups[own], weights[own], values, sums)
        usual = self._rates.typical * predictor.sizes() * np.abs(weights)
        check = Undetermined(SLIGHT * np.bincount(groups, usual, count).astype(float))
        check.read(slice(None), sums)
        if (found := check.places).size:
            subject = "of the total"
            if levels:
                pairs = zip(levels.values(), np.unravel_index(found, sizes), strict=True)
                labels = [*zip(*(map(str, each[k]) for each, k in pairs), strict=True)]
                named = listed("level", [*map(" and ".join, labels)])
                subject += f" for {named} of {' and '.join(map(repr, levels))}"
            places = _causing_rows(predictor, check, groups, weights, usual)
            named, advice = self._blamed(predictor, rows, places)
            inputs.warn(f"{check.finding(subject)} That comes from {named}. {advice}")
        if levels:
            sums[np.bincount(groups, minlength=count) == 0] = np.nan
        axes = {"chain": np.arange(self._shape[0]), "draw": np.arange(self._shape[1])} | levels
        return xarray.DataArray(sums.T.reshape(*self._shape, *sizes), axes, list(axes), "total")


def _levels_by(by: Any, rows: Rows) -> tuple[dict[str, Any], list[Any]]:
    """The levels of each column that ``by`` names, and each row's place among them."""
    is_list = isinstance(by, list | tuple) or inputs.is_instance(by, "pandas", "Index")
    columns = [] if by is None else list(by) if is_list else [by]
    levels, codes = dict[str, Any](), []
    for column in columns:
        if not isinstance(column, str) or column in ("chain", "draw", *levels):
            raise ValueError(
                "by must name one column of the table, or be a list of distinct ones, but not "
                f"chain or draw; it is {by!r:.60}"
            )
        levels[column], series = rows.levels(column), rows.series(column)
        codes.append(rows.codes(column, levels[column]))
        if inputs.is_instance(series.dtype, "pandas", "PeriodDtype"):
            levels[column] = series.array[np.unique(codes[-1], return_index=True)[1]]
    return levels, codes


def _causing_rows(
    predictor: Predictor, totals: Undetermined, groups: Any, weights: Doubles, usual: Doubles
) -> Any:
    """The rows that cause some totals' means not to be determined, the worst first.

    They are those whose own weighted mean is carried by a few draws, but for the last ones, which
    together add little beside the ``usual`` size of their total. If that leaves none, all share it.
    """
    counted = (totals.means[groups] != 0) & (weights != 0)
    check, causing = Undetermined(np.where(counted, 0.0, np.nan)), np.zeros(groups.size, bool)
    for own, values in predictor.blocks():
        check.read(own, values)
    with np.errstate(over="ignore"):
        excesses = check.excesses * np.abs(weights)
        order = np.lexsort([excesses, groups])
        members = np.split(order, np.cumsum(np.bincount(groups))[:-1])
        for own in (members[group] for group in totals.places):
            large = np.cumsum(excesses[own]) > SLIGHT * usual[own].sum()
            causing[own] = large if large.any() else counted[own]
    places = np.flatnonzero(causing)
    return places[np.argsort(-excesses[places], kind="stable")]
