"""A point pattern's run by blocks. Its data term's own rows are no observations to be checked."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ...chains import RunState
from ...inputs import Doubles
from ...regression import Pattern
from ...reports import PatternView, Placement, Replicated
from ...targets import poisson_counts
from .draws import RunDraws

#: Sets the stream of new counts and residuals apart from any other that the run's seed gives.
_STREAM = 0x626C6F63
#: A picture is made from about so many draws.
_PICTURED = 400
NO_LOO = (
    "a point pattern has no observations that could be left out one at a time, so its "
    "log_likelihood would give a meaningless loo; compare models with cross_validate"
)


class Blocks:
    """The numbers of points that a run's draws expect in each block."""

    def __init__(self, pattern: Pattern, state: RunState, traces: Mapping[str, Any]) -> None:
        self._pattern, self._seed = pattern, state.settings.seed
        self._draws = RunDraws("A check of a point pattern", state, traces)
        (record,) = state.description.data.values()
        self._term = record.restored(self._draws.latent_size).term.unit

    def _means(self, latent: Doubles) -> Doubles:
        """As (draw, row of the data term)."""
        return self._term.means(self._term.predictor(latent))

    def _expected(self, stride: int = 1) -> Doubles:
        """As (chain, draw, block)."""
        pattern = self._pattern
        return self._draws.mapped(
            lambda latent, _: pattern.by_block(self._means(latent)),
            pattern.size,
            stride,
            pattern.blocks.size,
        )

    def new_counts(self, stride: int = 1) -> Doubles:
        """As (chain, draw, block), at every ``stride``-th draw."""
        return poisson_counts(self._expected(stride), np.random.default_rng([_STREAM, self._seed]))

    def at_one_draw(self, seed: int) -> tuple[Doubles, Doubles]:
        """The expected counts and the quantile residuals, at the draw that a seed chooses."""
        rng, draws = np.random.default_rng([_STREAM, seed, 1]), self._draws
        latent, _ = draws.at(*map(int, rng.integers([draws.chains, draws.kept])))
        means, counts = self._pattern.by_block(self._means(latent))[0], self._pattern.counts
        law, shares = scipy.stats.poisson(means), rng.random(means.size)
        # Each tail is computed by itself, so that a small one keeps its digits.
        lower, upper = (
            (shares * tail(counts) + (1 - shares) * tail(counts - 1)).clip(np.finfo(float).tiny)
            for tail in (law.cdf, law.sf)
        )
        return means, np.sign(upper - lower) * scipy.special.ndtri(np.minimum(lower, upper))

    @functools.cached_property
    def _stride(self) -> int:
        return math.ceil(self._draws.chains * self._draws.kept / _PICTURED)

    def replicated(self) -> Replicated:
        """What a predictive check draws."""
        new, pattern = self.new_counts(self._stride), self._pattern
        found = pattern.counts, new.reshape(-1, pattern.size), *self.at_one_draw(self._seed)
        return Replicated("in blocks", *found, Placement())

    def view(self) -> PatternView:
        """What its maps draw."""
        pattern, sums = self._pattern, np.zeros(self._pattern.blocks.size)

        def expected(latent: Doubles, _: Doubles) -> Doubles:
            sums[:] += (means := self._means(latent)).sum(axis=0)
            return pattern.by_block(means)

        drawn = self._draws.mapped(expected, pattern.size, self._stride, sums.size)
        means = sums / math.prod(drawn.shape[:2])
        intensities = means[len(pattern.points) :] / pattern.weights
        residuals = self.at_one_draw(self._seed)[1]
        return PatternView(pattern, intensities, pattern.by_block(means), residuals)
