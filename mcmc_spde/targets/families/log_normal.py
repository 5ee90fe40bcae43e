"""Positive observations from a log-normal distribution.

They are first weighed with the sd at 1, and its role then brings it to its value.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import LANES, Pointer, load, sqrt, total, unpack, zeros_for
from ..data_term import DataTerm, Likelihood, Tails
from .censoring import TailContext, emit_tail
from .entries import FamilyContext, FamilyEntry, emit
from .likelihoods import exponential_mean, logs_of, normal_tails
from .log_tails import normal_log_tails
from .observations import Observations, Weighed
from .roles import SPREAD
from .special import HALF_LOG_2PI


@FamilyEntry
def _log_normal(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are 1/sd², and the shapes are the logs of the observations."""
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        precision = load(c.weights, i)
        residual = load(c.shapes, i) - load(eta, i) + 0.5 / precision
        slope = precision * residual
        sums += emit(c, i, (slopes, terms, bends), (slope, -0.5 * slope * residual, precision))
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _censored(context: int, eta: Pointer) -> float:
    c = unpack(context, TailContext)
    for i in range(0, c.room, LANES):
        rate = sqrt(load(c.weights, i))
        z = rate * (load(c.shapes, i) - load(eta, i)) + 0.5 / rate
        emit_tail(c, i, normal_log_tails(z), rate)
    return 0.0


def _draw_log_normal(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return np.exp(eta + rng.standard_normal(eta.shape) / np.sqrt(term.weights) - 0.5 / term.weights)


def _tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    return normal_tails((np.log(y.clip(0)) - eta + 0.5 / term.weights) * np.sqrt(term.weights))


class LogNormalData(Observations):
    """Positive observations whose logarithm is N(η − sd²/2, sd²), so that their mean is exp(η).

    Parameters
    ----------
    observed : array_like
        NaN, None, NA or masked means missing. With no design, one value for each node.
    sd : float, array_like or Unknown
        The standard deviation of the logarithm.
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    """

    _likelihood = Likelihood(
        _log_normal, _draw_log_normal, exponential_mean, tails=_tails, log_tails=_censored
    )
    _name = "observed"
    _roles = (("sd", SPREAD),)

    def __init__(
        self,
        observed: ArrayLike,
        sd: ArrayLike | Unknown,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        super().__init__(observed, design, covariates, coefficient_sd, offset, sd=sd)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        logs = logs_of(table)
        return Weighed(table.observed, 1.0, -HALF_LOG_2PI - logs, logs)
