"""The densities of held-out rows under a fold's draws, where a plain mean would rest on few.

That happens where the data are far narrower than the prediction, and at outliers. The row's
predictor is then integrated out along a line through each draw; see `LineFinder`.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ...effects import LineFinder, Lines
from ...inputs import Doubles
from ...native import padded
from ...targets import FittedData, Model, log_densities

#: With fewer effective draws than the first, a log density's error is above 0.1, and it is worth a
#: Gaussian integral. With fewer than the second, it is worth one through the fitted rows too.
_ENOUGH_DRAWS, _FEW_DRAWS = 100, 10
#: The second takes ℓ of all fitted rows at so many places on the lines through so many draws, for
#: the worst few rows. On the cod, elpd was 30 to 60 too low without it, and now varies by 3.
_PLACES, _DRAWS, _MOST_ROWS = 13, 48, 8
#: In sds: how far it looks for the integrand's peak, and how far its grid goes beyond that and the
#: draws. The grid has so many points.
_FARTHEST, _REACH, _GRID = 60.0, 4.0, 61


def effective_draws(logs: Doubles) -> Doubles:
    """Those of the importance weights whose logs are given as (row, draw)."""
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.nan_to_num(weights.sum(axis=1) ** 2 / np.sum(weights**2, axis=1))


@dataclasses.dataclass(eq=False)
class Densities:
    """One data term of the ``whole`` model and of a fold's, with the fold's draws.

    Attributes
    ----------
    latent, values : ndarray, shapes (entry, draw) and (draw, unknown)
    """

    model: Model
    whole: FittedData
    fold: FittedData
    latent: Doubles
    values: Doubles
    rng: np.random.Generator

    def __call__(self, rows: Any) -> tuple[Doubles, Any]:
        """ℓ as (row, draw), and which rows have it only at the `thinned` draws."""
        design = self.whole.term.unit.design[rows]
        eta, is_thinned = design @ self.latent, np.zeros(rows.size, bool)
        logs, design = self._logs(rows, eta, 0 * eta), design[:, : self.model.domain.size]
        rough = np.flatnonzero(effective_draws(logs) < _ENOUGH_DRAWS)
        if not (rough.size and design.nnz):
            return logs, is_thinned
        means, variances = eta[rough], np.zeros((rough.size, eta.shape[1]))
        for lines in self._gaussian_lines(design[rough]):
            lines.add(means, variances)
        logs[rough] = self._logs(rows[rough], means, variances)
        worst = np.argsort(effective := effective_draws(logs))[:_MOST_ROWS]
        worst = worst[effective[worst] < _FEW_DRAWS * (not self.fold.term.unit.gaussian)]
        for lines in self._through_data.lines(design[worst]) if worst.size else ():
            for k, own in enumerate(worst[lines.rows]):
                found = self._along(lines, k, rows[own], eta[own, self.thinned])
                if np.isfinite(found).all():
                    logs[own, self.thinned], is_thinned[own] = found, True
        return logs, is_thinned

    @property
    def thinned(self) -> slice:
        """The draws at which the most expensive integrals are taken."""
        return slice(None, None, math.ceil(len(self.values) / _DRAWS))

    def _logs(
        self, rows: Any, eta: Doubles, variances: Doubles, at: slice = slice(None)
    ) -> Doubles:
        values = self.values[at, self.whole.places]
        return log_densities(self.whole.term.taken(rows), values, eta, variances, self.rng)

    def _finder(self, free: Any, draws: slice = slice(None), curvature: Any = None) -> LineFinder:
        prior, size = self.model.prior, self.model.domain.size
        values = self.values[draws, [*map(self.model.unknowns.index, prior.unknowns)]]
        return LineFinder(prior, values, self.latent[:size, draws], free, curvature)

    @functools.cached_property
    def _effects(self) -> Any:
        """The design of the effects at all rows."""
        return self.fold.term.unit.design[:, : self.model.domain.size]

    @functools.cached_property
    def _curvatures(self) -> Doubles:
        """−ℓ″ of each row, at the mean of the draws."""
        term = self.fold.at(np.median(self.values, axis=0))
        return 2 * term.curvatures(self.latent.mean(axis=1))

    @functools.cached_property
    def _unread(self) -> LineFinder | None:
        read = abs(self._effects[self.fold.term.unit.seen]).sum(axis=0) > 0
        # An entry that only a hurdle's other part reads is no part of this one's lines.
        free = ~read & self._own
        return self._finder(free) if free.any() else None

    @functools.cached_property
    def _own(self) -> Any:
        """The entries of the effects that this term reads any of."""
        reached = abs(self._effects).sum(axis=0) > 0
        effects = [each.entries for each in self.model.effects if not each.labels]
        return np.concatenate([np.full(reached[e].size, reached[e].any()) for e in effects])

    @functools.cached_property
    def _through_data(self) -> LineFinder:
        draws = slice(None) if self.fold.term.unit.gaussian else self.thinned
        return self._finder(self._own, draws, (self._effects.T * self._curvatures) @ self._effects)

    def _gaussian_lines(self, design: Any) -> Iterator[Lines]:
        """Lines through the entries that no fitted row reads; or with Gaussian data through all."""
        data, unit = self.fold.term, self.fold.term.unit
        if not unit.gaussian:
            yield from self._unread.lines(design) if self._unread else ()
            return
        first, residuals = (
            [unit.seen.argmax()],
            unit.observed - unit.predictor(0 * self.latent[:, 0]),
        )
        weights = data.taken(first).at_rows(self.values[:, self.fold.places]).weights
        multiples = weights.ravel() / unit.weights[first]
        for lines in self._through_data.lines(design):
            moves = lines.directions @ self._effects[:, self._own].T
            weighted = moves * (
                unit.weights * (1 if unit.multiplicities is None else unit.multiplicities)
            )
            pulls = (weighted @ residuals)[:, None] - (weighted @ unit.design) @ self.latent
            precisions = np.sum(weighted * moves, axis=1)[:, None]
            yield lines._replace(
                precisions=lines.precisions + multiples * precisions,
                pulls=lines.pulls + multiples * pulls,
            )

    @functools.cached_property
    def _potentials(self) -> list[Any]:
        """At each thinned draw: the routine for V of the fitted rows, and their η."""
        terms = map(self.fold.at, self.values[self.thinned])
        pairs = zip(terms, self.latent.T[self.thinned], strict=True)
        return [(term.family(), term.predictor(x)) for term, x in pairs]

    def _along(self, lines: Lines, k: int, row: int, eta: Doubles) -> Doubles:
        """The log of a row's mean density on line k through each thinned draw, where it has η."""
        gain = lines.gains[k]
        moves = self._effects[:, self._own] @ lines.directions[k] / gain
        precisions, pulls = lines.precisions[k] / gain**2, lines.pulls[k] / gain
        sd = (np.median(precisions) + self._curvatures @ moves**2) ** -0.5

        def posterior(grid: Doubles, s: int) -> Doubles:
            (potential, fitted), steps = self._potentials[s], grid - eta[s]
            logs = [-2 * potential(padded(fitted + step * moves)) for step in steps]
            return np.asarray(logs + pulls[s] * steps - precisions[s] * steps**2 / 2)

        def own(grid: Doubles, at: slice) -> Doubles:
            etas = np.tile(grid[:, None], len(self.values[at]))
            return self._logs(np.full(grid.size, row), etas, 0 * etas, at)

        # One draw shows where the integrand peaks: first among the sds, and then between two.
        peak = eta[0]
        for width in _FARTHEST * sd, 2 * sd:
            grid = peak + np.linspace(-width, width, _GRID)
            peak = grid[np.fmax(posterior(grid, 0) + own(grid, slice(1))[:, 0], -np.inf).argmax()]
        ends = min(*eta, peak) - _REACH * sd, max(*eta, peak) + _REACH * sd
        places = np.linspace(*ends, _PLACES)
        logs = np.column_stack([posterior(places, s) for s in range(eta.size)])
        if not np.isfinite(logs).all():
            return np.full(eta.size, np.nan)
        # The row's own likelihood may be far narrower than the posterior, which is smooth.
        grid = np.union1d(np.linspace(*ends, _GRID), peak + np.linspace(-sd, sd, 41) / 4)
        logs = (
            scipy.interpolate.CubicSpline(places, logs)(grid) + np.log(np.gradient(grid))[:, None]
        )
        logs = scipy.special.log_softmax(logs, axis=0) + own(grid, self.thinned)
        return np.asarray(scipy.special.logsumexp(logs, axis=0))
