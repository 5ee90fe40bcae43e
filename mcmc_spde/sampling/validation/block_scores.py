"""How well a fold's draws predict the points in the blocks that were hidden from it."""

from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ...targets import Model, poisson_counts
from .densities import effective_draws
from .scores import Scores, against_draws


def block_scores(
    whole: Model, fold: Model, blocks: Any, latent: Doubles, values: Doubles, seed: int
) -> Scores:
    """As `scores_of`. The density is that of where a block's points lie; the rest is of counts."""
    pattern, (data,), rng = whole.recipe.pattern, whole.data().values(), np.random.default_rng(seed)
    logs, means = np.zeros((2, blocks.size, len(values)))
    for k, rows in enumerate(map(pattern.rows_in, blocks)):
        own = data.unit.taken(rows)
        eta = own.predictor((data.unit.design[rows] @ latent).T)
        means[k] = own.means(eta).sum(axis=1)
        logs[k] = eta @ own.observed - means[k]
    densities = scipy.special.logsumexp(logs, axis=1) - np.log(len(values))
    counted = against_draws(pattern.counts[blocks], means.T, poisson_counts(means.T, rng), rng)
    return Scores(densities, effective_draws(logs), *counted)
