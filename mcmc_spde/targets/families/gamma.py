"""Positive observations from a gamma distribution.

They are first weighed with the shape at 1, and its role then brings it to its value.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import LANES, Pointer, Size, exp, load, total, unpack, zeros_for
from ..data_term import DataTerm, Likelihood, Tails
from .censoring import TailContext, emit_tail
from .entries import FamilyContext, FamilyEntry, emit
from .likelihoods import exponential_mean, gamma_tails, logs_of
from .log_tails import gamma_log_tails
from .observations import Observations, Weighed
from .roles import Role
from .special import HALF_LOG_2PI, stirling_error


@FamilyEntry
def _gamma(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are the shape parameter, and the shapes are the logs of the observations."""
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        shape, residual = load(c.weights, i), load(c.shapes, i) - load(eta, i)
        ratio = exp(residual)
        parts = shape * (ratio - 1.0), shape * (residual - (ratio - 1.0)), shape * ratio
        sums += emit(c, i, (slopes, terms, bends), parts)
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _shape_gain(context: int, values: Pointer, observed: Pointer, out: Pointer) -> float:
    """k log k − k − log Γ(k) + 1."""
    for i in range(unpack(context, Size).size):
        out[i] = 0.5 * math.log(values[i]) - HALF_LOG_2PI - stirling_error(values[i]) + 1.0
    return 0.0


@FamilyEntry
def _censored(context: int, eta: Pointer) -> float:
    c, shape, log_peak = unpack(context, TailContext), 1.0, -1.0
    for i in range(c.room):
        if c.weights[i] > 0.0 and c.weights[i] != shape:
            shape = c.weights[i]
            log_peak = 0.5 * math.log(shape) - HALF_LOG_2PI - stirling_error(shape)
        c.terms[i] = log_peak
    for i in range(0, c.room, LANES):
        residual = load(c.shapes, i) - load(eta, i)
        emit_tail(c, i, gamma_log_tails(residual, load(c.weights, i), load(c.terms, i)), 1.0)
    return 0.0


def _draw_gamma(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return np.exp(eta) * rng.standard_gamma(term.weights, eta.shape) / term.weights


def _tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    return gamma_tails(term.weights, term.weights * np.exp(np.log(y.clip(0)) - eta))


class GammaData(Observations):
    """Positive observations from a gamma distribution with mean exp(η).

    Parameters
    ----------
    observed : array_like
        NaN, None, NA or masked means missing. With no design, one value for each node.
    shape : float, array_like or Unknown
        The variance is mean²/shape.
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    """

    _likelihood = Likelihood(
        _gamma, _draw_gamma, exponential_mean, tails=_tails, log_tails=_censored
    )
    _name = "observed"
    _roles = (("shape", Role(_shape_gain, weights=1.0, curvature=1.0)),)

    def __init__(
        self,
        observed: ArrayLike,
        shape: ArrayLike | Unknown,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        super().__init__(observed, design, covariates, coefficient_sd, offset, shape=shape)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        logs = logs_of(table)
        return Weighed(table.observed, 1.0, -1.0 - logs, logs)
