"""Distances in Monte Carlo standard errors."""

import numpy as np

# For the largest of up to a few hundred scores. Chance exceeds it less than once in a thousand.
LIMIT = 5.0


def independent_score(values, expected):
    """The largest |mean − expected| in standard errors, for independent rows."""
    values = np.asarray(values)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return np.max(np.abs(values.mean(axis=0) - expected) / error)


def chain_score(values, expected, batches=25):
    """The same for (chain, draw, …), by the means of long batches."""
    values = np.asarray(values)
    chains, draws, *shape = values.shape
    cut = values[:, : draws - draws % batches].reshape(chains * batches, -1, *shape)
    return independent_score(cut.mean(axis=1), expected)


def moments_score(fields, potential, moments):
    """The distance of 1-D draws from a transfer operator's moments."""
    n = fields.shape[-1]
    mid = fields[..., n // 2]
    values = np.stack([mid, mid**2, (fields**2).sum(axis=-1) / (n + 1), potential], axis=-1)
    return chain_score(values, moments[:4])
