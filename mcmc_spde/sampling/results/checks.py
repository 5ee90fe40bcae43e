"""A regression's run against responses: their densities, their residuals, and the prior's data."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...chains import FIELDS, RunState
from ...inputs import Doubles, Rows
from ...native import Seed, entropy_of
from ...regression import Predictor, Recipe, prior_effects, responses_of
from .by_rows import response_drawer, responses
from .draws import RunDraws
from .effects import latent_draws
from .observations import Terms
from .pattern import Blocks
from .residuals import at_one_draw

#: Sets the prior's stream apart from any other that the run's seed gives.
_PRIOR = 0x7072696F
#: Two rows have the same mean if it differs by less than this share, which allows for rounding.
_SAME = 1e-9


class Checks:
    """What `Run` does with responses. All of it needs only what a run stores."""

    def __init__(
        self,
        recipe: Recipe,
        state: RunState,
        traces: Mapping[str, Any],
        parameters: Mapping[str, Doubles],
    ) -> None:
        self._recipe, self._state, self._traces = recipe, state, traces
        self._parameters, self._shape = parameters, (state.settings.chains, state.kept)
        if not state.kept:
            raise ValueError("the run has no draws yet")

    @functools.cached_property
    def _terms(self) -> Terms:
        records = self._state.description.data
        size = self._state.description.domain.size
        size += sum(len(each.coefficients) for each in records.values())
        return {name: record.restored(size) for name, record in records.items()}

    def predictor(self, rows: Rows, beside: dict[str, Doubles], **options: Any) -> Predictor:
        """That of new observations at some rows, from all draws."""
        what = "The density of a response"
        latent = functools.partial(latent_draws, what, self._traces.get(FIELDS))
        parameters = {name: values.ravel() for name, values in self._parameters.items()}
        arguments = parameters, latent, math.prod(self._shape), self._state.settings.seed
        return Predictor(self._recipe, *arguments, rows, "observation", beside=beside, **options)

    def log_density(self, table: Any, offset: Any) -> Doubles:
        """As (chain, draw, row), for `Run.log_density`."""
        rows = Rows("table", table)
        shape = (*self._shape, len(rows))
        what, remedy = f"log_density, of shape {shape},", "Give a part of the table at a time."
        inputs.fits_in_memory(what, 8.0 * math.prod(shape), remedy)
        places, y, beside = responses_of(self._recipe, rows, offset)
        result = np.full((math.prod(self._shape), len(rows)), np.nan)
        if places.size:
            predictor = self.predictor(rows.taken(places), beside, integrates=True)
            for own, logs in predictor.log_densities(y, beside.get("censored")):
                result[:, places[own]] = logs.T
        return result.reshape(shape)

    def residuals(self, table: Any = None, offset: Any = None, seed: Seed = None) -> Any:
        """A Series, for `Run.residuals`."""
        import pandas

        entropy = self._state.settings.seed if seed is None else entropy_of(seed)
        if self._recipe.pattern and table is None and offset is None:
            blocks = Blocks(self._recipe.pattern, self._state, self._traces)
            labels = inputs.restored_labels(self._recipe.labels)
            return pandas.Series(blocks.at_one_draw(entropy)[1], labels, name="residual")
        draws = RunDraws("residuals", self._state, self._traces)
        (chain, draw), latent, own_means, fitted, rng = at_one_draw(
            self._terms.values(), draws, entropy
        )
        observed, labels = responses(self._terms), inputs.restored_labels(self._recipe.labels)
        if table is None:
            if offset is not None:
                raise ValueError("offset is given without a table; the fitted rows have their own")
            return pandas.Series(fitted, labels, name="residual")

        rows = Rows("table", table)
        result = pandas.Series(np.nan, rows.frame.index, float, name="residual")
        places, y, beside = responses_of(self._recipe, rows, offset)
        if not places.size:
            return result
        rows = rows.taken(places)
        parameters = {name: each[chain, draw, None] for name, each in self._parameters.items()}
        at_draw = self._recipe, parameters, latent[:, None].__getitem__, 1, entropy, rows, "mean"
        means = np.vstack([each for _, each in Predictor(*at_draw, beside=beside).blocks()])
        own_labels = inputs.restored_labels(inputs.stored_labels(rows.frame.index))
        sides = [*self._terms.values()][-1].term.unit.sides, beside.get("censored")
        matches = np.full(y.size, -1)
        if not self._recipe.pattern:  # whose data term has no row for a cell
            matches = _fitted_places(
                (observed, own_means, labels, 0 * observed if sides[0] is None else sides[0]),
                (y, means[:, 0], own_labels, 0 * y if sides[1] is None else sides[1]),
            )
        found, new = fitted[matches], np.flatnonzero(matches < 0)
        if new.size:
            beside = {name: each[new] for name, each in beside.items()}
            for own, drawn in self.predictor(rows.taken(new), beside).blocks():
                side = beside["censored"][own] if "censored" in beside else 0
                low, high = rank_interval(drawn, y[new[own]])
                low, high = np.where(side < 0, 0.0, low), np.where(side > 0, 1.0, high)
                found[new[own]] = scipy.special.ndtri(rng.uniform(low, high))
        result.iloc[places] = found
        return result

    def prior_replicates(self, most: int | None = None) -> Doubles | None:
        """Data sets (draw, row) from the prior, at the fitted rows. Older runs have none."""
        if self._recipe.prior_draws is None:
            return None
        drawn = self._recipe.prior_draws[:most]
        rng, description = np.random.default_rng(_PRIOR), self._state.description
        parameters = dict(zip(description.parameters, drawn.T, strict=True))
        effects = prior_effects(self._recipe, parameters, len(drawn), rng).T
        coefficients = sum(len(each.coefficients) for each in description.data.values())
        values, beta = np.hsplit(drawn, [drawn.shape[1] - coefficients])
        return response_drawer(self._terms, rng)(np.hstack([effects, beta]), values)


def rank_interval(drawn: Doubles, y: Doubles) -> tuple[Doubles, Doubles]:
    """The part of (0, 1) that each response's rank among draws (row, draw) stands for.

    A point that is uniform within it is uniform on (0, 1), if the response has the draws' law.
    """
    below, at_most = np.sum(drawn < y[:, None], axis=1), np.sum(drawn <= y[:, None], axis=1)
    return below / (drawn.shape[1] + 1), (at_most + 1) / (drawn.shape[1] + 1)


def _fitted_places(fitted: tuple[Any, ...], given: tuple[Any, ...]) -> Any:
    """For each given row, its place among the fitted ones, or −1.

    Each argument holds responses, means, labels and censored sides.
    A table need not keep the fit's labels, so rows are paired by their response and their mean at
    one draw. New rows can agree with fitted ones by chance, so unless that pairs all of either
    table, the labels must agree too.
    """
    import pandas

    y, means = (np.append(fitted[k], given[k]) for k in range(2))
    order, kinds, count = np.lexsort([means, y]), np.zeros(y.size, int), fitted[0].size
    slack = _SAME * (np.abs(means[order][1:]) + np.median(np.abs(means)))
    kinds[order[1:]] = np.cumsum((np.diff(y[order]) != 0) | (np.diff(means[order]) > slack))
    kinds = 3 * kinds + np.append(fitted[3], given[3]).astype(int)

    def paired(*keys: Any) -> Any:
        frames = np.split(np.column_stack(keys), [count])
        numbered = (
            pandas.MultiIndex.from_frame(each.assign(repeat=each.groupby([*each]).cumcount()))
            for each in map(pandas.DataFrame, frames)
        )
        return next(numbered).get_indexer(next(numbered))

    labels = fitted[2].to_flat_index().append(given[2].to_flat_index()).factorize()[0]
    by_labels, places = paired(kinds, labels), paired(kinds)
    whole = min(count, y.size - count)
    return places if np.sum(by_labels >= 0) < np.sum(places >= 0) == whole else by_labels
