"""A regression's run at the rows of a table: draws, their summaries, and totals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import inputs
from ...chains import FIELDS, RunState
from ...inputs import Doubles, Rows
from ...regression import Predictor, Recipe, add_by_group, per_row
from .effects import latent_draws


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
        if not state.kept:
            raise ValueError("the run has no draws yet")

    def _predictor(self, rows: Rows, scale: str, only: Any, offset: Any) -> Predictor:
        def latent(entries: slice) -> Doubles:
            return latent_draws("A prediction of an effect", self._traces.get(FIELDS), entries)

        draws = self._shape[0] * self._shape[1]
        return Predictor(
            self._recipe, self._parameters, latent, draws, self._seed, rows, scale, only, offset
        )

    def draws(self, table: Any, scale: str, only: Any, offset: Any) -> Doubles:
        """Draws of the prediction at each row of a table, for `Run.predict`."""
        rows = Rows("table", table)
        shape = (*self._shape, len(rows))
        remedy = "Use predict_table or total, which work in blocks."
        inputs.fits_in_memory(
            f"predict, of shape {shape},", 8.0 * np.prod(shape, dtype=float), remedy
        )
        result = np.empty((shape[0] * shape[1], len(rows)))
        for own, values in self._predictor(rows, scale, only, offset).blocks():
            result[:, own] = values.T
        return result.reshape(shape)

    def summaries(
        self, table: Any, scale: str, quantiles: Sequence[float], only: Any, offset: Any
    ) -> Any:
        """A table that summarises the prediction at each row, for `Run.predict_table`."""
        import pandas

        rows, shares = Rows("table", table), inputs.doubles("quantiles", quantiles).ravel()
        if ((shares < 0) | (shares > 1)).any() or np.unique(shares).size < shares.size:
            raise ValueError(
                f"quantiles must be distinct shares from 0 to 1, such as 0.05, not {quantiles}"
            )
        count, result = self._shape[0] * self._shape[1], np.empty((2 + shares.size, len(rows)))
        below, rest = np.divmod(shares * (count - 1), 1)
        places = np.minimum([below, below + 1], count - 1).astype(int)
        with np.errstate(invalid="ignore", over="ignore"):
            for own, values in self._predictor(rows, scale, only, offset).blocks():
                values = np.ascontiguousarray(values)
                result[0, own] = mean = values.mean(axis=1)
                if shares.size:
                    values.sort(axis=1)  # NumPy sorts faster than it selects
                    low, high = values[:, places].transpose(1, 2, 0)
                    result[2:, own] = np.where(low == high, low, low + rest[:, None] * (high - low))
                values -= mean[:, None]
                result[1, own] = np.sqrt(np.einsum("rd,rd->r", values, values) / max(count - 1, 1))
        names = ["mean", "sd", *(f"q{100 * share:.10g}" for share in shares)]
        frame = pandas.DataFrame(result.T, rows.frame.index, names)
        if not (
            inputs.is_instance(table, "geopandas", "GeoDataFrame") and table.active_geometry_name
        ):
            return frame
        return type(table)(frame, geometry=table.geometry.values)

    def total(self, table: Any, weights: Any, by: Any, offset: Any) -> Any:
        """Draws of the weighted sum of the rows' predictions, for `Run.total`."""
        import xarray

        rows, coordinates = (
            Rows("table", table),
            dict(zip(("chain", "draw"), map(np.arange, self._shape), strict=True)),
        )
        weights, groups, count = per_row("weights", weights, rows), np.zeros(len(rows), int), 1
        if by is not None:
            if not isinstance(by, str) or by in coordinates:
                raise ValueError(
                    f"by must name one column of the table, but not chain or draw; it is {by!r:.60}"
                )
            levels, series = rows.levels(by), rows.series(by)
            groups, count = rows.codes(by, levels), levels.size
            is_period = inputs.is_instance(series.dtype, "pandas", "PeriodDtype")
            coordinates[by] = (
                series.array[np.unique(groups, return_index=True)[1]] if is_period else levels
            )
        inputs.fits_in_memory(
            f"{count:,} totals", 16.0 * count * np.prod(self._shape), "Use fewer levels."
        )
        sums = np.zeros((count, self._shape[0] * self._shape[1]))
        for own, values in self._predictor(rows, "mean", None, offset).blocks():
            add_by_group(groups[own], weights[own], values, sums)
        shape = (*self._shape, count)[: len(coordinates)]
        return xarray.DataArray(sums.T.reshape(shape), coordinates, list(coordinates), "total")
