"""The log density of observations under many draws, with a Gaussian part of η integrated out."""

import dataclasses
import math

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import buffer, padded
from ..data_term import DataTerm
from .open_data import OpenData

#: An integral has so many nodes from η's own law, and as many near the integrand's peak, where
#: they are spread a little more widely than its curvature says.
_NODES, _WIDENING = 8, 1.3
#: Newton's first steps ignore η's own law, so that they find a narrow peak of the likelihood.
_FREE_STEPS, _MOST_STEPS = 4, 40


def log_densities(
    data: OpenData, values: Doubles, eta: Doubles, variances: Doubles, rng: np.random.Generator
) -> Doubles:
    """ℓ as (observation, draw), given the unknowns (draw, unknown) and η less its offset.

    Where a variance is not 0, η is normal with that variance, and the density is the mean over it.
    Each observation counts once, whatever its multiplicity.
    """
    (count, draws), term = eta.shape, dataclasses.replace(data.unit, multiplicities=None)
    eta = eta if term.offset is None else eta + term.offset[:, None]
    term = term.taken(np.repeat(np.arange(count), draws))
    for role, column in zip(data.roles, values.T, strict=True):
        term = role.applied(term, np.tile(column, count))
    eta, variances = eta.ravel(), variances.ravel()
    if term.gaussian:
        ratios = 1 + term.weights * variances
        constants = term.constants - np.log(ratios) / 2
        term = dataclasses.replace(term, weights=term.weights / ratios, constants=constants)
    logs = _Expansion(term).at(eta)[0].copy()
    if not term.gaussian and (wide := np.flatnonzero(variances > 0)).size:
        shares = (np.arange(_NODES)[:, None] + rng.random(draws)) / _NODES
        nodes = scipy.special.ndtri(shares.clip(1e-300))[:, wide % draws]
        logs[wide] = _integrated(term.taken(wide), eta[wide], np.sqrt(variances[wide]), nodes)
    return (logs + term.whole_constants() * term.shares_of_constants()).reshape(count, draws)


class _Expansion:
    """Evaluates ℓ less its constant, ℓ′/2 and −ℓ″/2, into arrays that it uses again."""

    def __init__(self, term: DataTerm) -> None:
        self._family, self._outputs = term.family(), [buffer(term.seen.size) for _ in range(3)]

    def at(self, eta: Doubles) -> list[Doubles]:
        logs, slopes, curvatures = self._outputs
        self._family(padded(eta), slopes, logs, curvatures)
        return [each[: eta.size] for each in self._outputs]


def _integrated(term: DataTerm, means: Doubles, sds: Doubles, nodes: Doubles) -> Doubles:
    """The log of the mean of exp ℓ under N(means, sds²), from stratified normal ``nodes``.

    It is multiple importance sampling (Veach and Guibas, 1995). So the mean has no bias, whatever
    the shape of ℓ, and its small errors average out over draws.
    """
    expansion, peak = _Expansion(term), np.zeros(means.size)  # in sds from the mean
    with np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            _, slopes, curvatures = expansion.at(means + sds * peak)
            pull = 0.01 if count < _FREE_STEPS else 1.0
            precision = pull + 2 * sds**2 * curvatures
            step = np.nan_to_num((2 * sds * slopes - pull * peak) / precision).clip(-2, 2)
            peak += step / (1 + count // 10)  # the damping ends any cycle
            if count >= _FREE_STEPS and not np.any(step**2 * precision > 0.05):
                break
        width = np.nan_to_num(_WIDENING / np.sqrt(precision), nan=1.0).clip(1e-300)
        logs = np.full(means.size, -np.inf)
        for z in (each for node in nodes for each in (node, peak + width * node)):
            ratio = (z**2 - ((z - peak) / width) ** 2) / 2 - np.log(width)
            logs = np.logaddexp(logs, expansion.at(means + sds * z)[0] - np.logaddexp(0, ratio))
    return logs - math.log(len(nodes))
