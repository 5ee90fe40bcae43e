"""Distances in Monte Carlo standard errors."""

import numpy as np
from scipy import stats

# For the largest of up to a few hundred scores. Chance exceeds it less than once in a thousand.
LIMIT = 5.0


def independent_score(values, expected):
    """The largest |mean − expected| in standard errors, for independent rows."""
    values = np.asarray(values)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    with np.errstate(divide="ignore"):  # a wrong sampler may never reach a tail
        return np.max(np.abs(values.mean(axis=0) - expected) / error)


def chain_score(values, expected, batches=25):
    """The same for (chain, draw, …), by the means of long batches."""
    values = np.asarray(values)
    chains, draws, *shape = values.shape
    cut = values[:, : draws - draws % batches].reshape(chains * batches, -1, *shape)
    return independent_score(cut.mean(axis=1), expected)


def gaussian_law_score(values, mean, variance, batches=25):
    """The distance of (chain, draw, …) from normal laws: in means, variances and 10 % tails."""
    z, edge = (np.asarray(values) - mean) / np.sqrt(variance), stats.norm.ppf(0.9)
    return chain_score(np.stack([z, z**2 - 1, (z > edge) - 0.1, (z < -edge) - 0.1], -1), 0, batches)


def weighted_law_score(values, draws, weights, batches=25):
    """The same against weighted rows, whose own sampling error counts too."""
    mean = weights @ draws
    low, high = np.quantile(draws, [0.1, 0.9], axis=0, weights=weights, method="inverted_cdf")

    def features(x):
        return np.concatenate([x, (x - mean) ** 2, x < low, x > high], axis=-1)

    expected = weights @ (known := features(draws))
    own_variance = weights**2 @ (known - expected) ** 2
    found = features(np.asarray(values))
    found = found[:, : found.shape[1] - found.shape[1] % batches]
    means = found.reshape(len(found) * batches, -1, found.shape[-1]).mean(axis=1)
    error = np.sqrt(means.var(axis=0, ddof=1) / len(means) + own_variance)
    return np.max(np.abs(means.mean(axis=0) - expected) / error)


def moments_score(fields, potential, moments):
    """The distance of 1-D draws from a transfer operator's moments and tail."""
    n = fields.shape[-1]
    mid = fields[..., n // 2]
    values = np.stack([mid, mid**2, (fields**2).sum(axis=-1) / (n + 1), potential], axis=-1)
    tail = chain_score(mid > moments.high, moments.tail)
    return max(chain_score(values, moments[:4]), tail)
