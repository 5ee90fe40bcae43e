"""The methods of `Run` that read its draws in the model's own terms, and predict."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...chains import FIELDS, PARAMETERS, RunState
from ...diagnostics import field_array
from ...inputs import Doubles
from ...native import Seed
from ...regression import Recipe
from ...reports import RegressionView
from .checks import Checks
from .draws import RunDraws
from .effects import Effects
from .observations import Terms
from .paths import path_dataset
from .prediction import NO_OFFSET, predict
from .tables import Tables
from .views import regression_view

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Predictions:
    """A part of `Run`, which sets these attributes."""

    _state: RunState
    _traces: Mapping[str, Any]
    _data_terms: Terms | None

    @functools.cached_property
    def parameters(self) -> dict[str, Doubles]:
        """Each unknown and coefficient at each draw."""
        names = self._state.description.parameters
        drawn = np.asarray(self._traces[PARAMETERS]) if names else np.empty(0)
        found = {name: drawn[..., k] for k, name in enumerate(names)}
        shape = self._state.settings.chains, self._state.kept
        return found | (self._recipe.derived(found, shape) if self._recipe else {})

    @functools.cached_property
    def _recipe(self) -> Recipe | None:
        stored = self._state.description
        return Recipe.restored(stored.regression, stored.data) if stored.regression else None

    @functools.cached_property
    def effects(self) -> Mapping[str, "xr.DataArray"]:
        """The draws of each effect."""
        if self._recipe:
            return Effects(self._recipe, self._state, self._traces)
        domain, fields = self._state.description.domain, self._traces.get(FIELDS)
        return {} if fields is None else {"field": field_array(domain, fields)}

    @functools.cached_property
    def paths(self) -> "xr.Dataset":
        """The draws of each component of a `Paths`, as (chain, draw, time, …)."""
        return path_dataset(self._state.description, self._traces)

    def _regression_view(self) -> RegressionView | None:
        if not self._recipe:
            return None
        return regression_view(self._recipe, self._state, self._traces, self.parameters)

    def _tables(self, method: str) -> Tables:
        if not self._recipe:
            raise TypeError(
                f"{method} needs the run of a Regression; for a Gibbs measure use predict"
            )
        return Tables(self._recipe, self._state, self._traces, self.parameters)

    def _checks(self, method: str) -> Checks:
        if not self._recipe:
            raise TypeError(
                f"{method} needs the run of a Regression; for other data use "
                "to_arviz(predictive=True, log_likelihood=True)"
            )
        return Checks(self._recipe, self._state, self._traces, self.parameters)

    def predict(
        self,
        points: Any = None,
        *,
        design: Any = None,
        covariates: Any = None,
        offset: Any = NO_OFFSET,
        term: str | None = None,
        scale: str = "link",
        only: str | Sequence[str] | None = None,
        table: Any = None,
    ) -> Doubles:
        """Draws of η, of the mean or of new observations, at a table's rows or at points.

        A `Regression`'s run takes a table, whose columns are found by name. A level of a `Group`,
        or a time, that was not fitted is drawn from the prior given what was fitted.

        For a Gibbs measure η = offset + covariates·β + design·x. With neither ``points`` nor
        ``design``, it is η at the run's observations, missing ones too, one data term after
        another; or at the nodes, if there is no data term. The data's own covariates then hold
        unless you give others, and so does their offset if you give neither. The rows of those that
        you give are matched by label. Leaving out an offset that the data had brings a warning.

        Parameters
        ----------
        points, table : DataFrame, or array_like of shape (m, d) or (m,), optional
            A regression's table; or places on the grid or mesh of a Gibbs measure.
        design : matrix, shape (m, number of nodes), optional
            In place of ``points``. With components, a mapping from their names to such matrices.
        covariates : DataFrame, mapping or matrix, optional
            A row for each point, if the data had covariates. Columns are found by name.
        offset : float or array_like
            For a regression, in place of the table's column.
        term : str, optional
            With several data terms, the one that is meant: "y0", "y1", …, in their order.
        scale : {"link", "mean", "observation"}
            The last two have each row's exposure or trials. Those are 1 at a Gibbs measure's new
            points and missing observations. On the link scale a hurdle gives the log of its mean.
        only : str or list of str, optional
            Names of a regression's effects or terms, to see their part of η, with no offset. For a
            hurdle, "presence" or "positive" is the whole of that part.

        Returns
        -------
        ndarray, shape (chain, draw, point)

        Warns
        -----
        SamplingWarning
            If the data do not determine the mean at some rows or points, so that a few draws carry
            it. The text names them. `predict_table` and `total` warn in the same way.
        """
        if points is not None and table is not None:
            raise ValueError("give points or table, not both")
        points, state = table if points is None else points, self._state
        if self._recipe:
            if points is None or any(each is not None for each in (design, covariates, term)):
                raise ValueError(
                    "a regression predicts at the rows of a table, and takes no design, covariates "
                    "or term; give a table with the columns that the model uses, such as its data"
                )
            return self._tables("predict").draws(points, scale, only, _given(offset))
        if only is not None:
            raise ValueError("only is for a Regression; covariates of zeros give the field alone")
        draws = RunDraws("predict", state, self._traces, points is None and design is None)
        arguments = points, design, covariates, offset, term, scale, state.settings.seed
        return predict(state.description, draws, self._data_terms, *arguments)

    def predict_table(
        self,
        table: Any,
        *,
        scale: str = "mean",
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        only: str | Sequence[str] | None = None,
        offset: Any = None,
        exceeds: Any = None,
    ) -> "pd.DataFrame":
        """Summaries of what `predict` draws, for a regression. It takes a table of any length.

        Parameters
        ----------
        table : DataFrame
        scale, only, offset
            As for `predict`.
        quantiles : sequence of float
        exceeds : float, str or array_like, optional
            A limit on that ``scale``: a number, a column's name, or a value for each row. It adds
            the column p_exceeds, the probability of a value above the limit.

        Returns
        -------
        pandas.DataFrame
            With the table's index, and the columns mean, sd, q5 and so on. A GeoDataFrame gives a
            GeoDataFrame with the same geometry.
        """
        tables = self._tables("predict_table")
        return tables.summaries(table, scale, quantiles, only, offset, exceeds)

    def total(
        self,
        table: Any,
        weights: Any = 1.0,
        *,
        by: str | Sequence[str] | None = None,
        offset: Any = None,
    ) -> "xr.DataArray":
        """Draws of the weighted sum of a regression's mean over a table's rows, such as a biomass.

        Parameters
        ----------
        table : DataFrame
        weights : float, str or array_like
            A number, a column's name, or a value for each row; for instance each cell's area.
        by : str or list of str, optional
            Columns. Each level, or each combination of their levels, gets a total. That of a
            combination with no rows is NaN.
        offset : optional
            As for `predict`.

        Returns
        -------
        xarray.DataArray, shape (chain, draw, *by)

        Warns
        -----
        SamplingWarning
            If a few draws carry the mean of a total, as when some rows lie beyond the data. The
            text names the levels and the rows. That total's median and quantiles still hold.
        """
        return self._tables("total").total(table, weights, by, offset)

    def log_density(self, table: Any, *, offset: Any = None) -> Doubles:
        """The log density of each row's response under each draw of a regression.

        For a row that was held out, the log of the mean of the densities is its log predictive
        density. The effect of a level or a time that was not fitted is integrated out for each row
        by itself, so the sum over rows that share one is not their joint density.

        Parameters
        ----------
        table : DataFrame
            With the response, and all columns that the model uses. A missing response gives NaN.
        offset : optional
            As for `predict`.

        Returns
        -------
        ndarray, shape (chain, draw, row)
        """
        return self._checks("log_density").log_density(table, offset)

    def residuals(self, table: Any = None, *, offset: Any = None, seed: Seed = None) -> "pd.Series":
        """A regression's randomised quantile residuals: standard normal, if the model is true.

        Those of fitted rows are taken at one posterior draw, and are then independent too. That of
        any other row is the normal score of its rank among the draws of a new observation.

        Parameters
        ----------
        table : DataFrame, optional
            As for `log_density`. The default is the rows that were fitted.
        offset : optional
            As for `predict`.
        seed : int, SeedSequence or Generator, optional
            It chooses the draw, and breaks the ties of counts and zeros. The default is the run's.

        Returns
        -------
        pandas.Series
            With the table's index.
        """
        return self._checks("residuals").residuals(table, offset, seed)


def _given(offset: Any) -> Any:
    return None if offset is NO_OFFSET else offset
