"""Proportions from a beta distribution."""

import math
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import LANES, Pointer, Size, exp, load, total, unpack, zeros_for
from ..data_term import DataTerm, Likelihood, Tails
from .entries import FamilyContext, FamilyEntry, emit
from .likelihoods import beta_tails
from .observations import Observations, Weighed
from .roles import Role
from .special import log_gamma_and_slopes


@FamilyEntry
def _beta(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are the precision, and the shapes are the logits of the observations.

    −ℓ″ can be negative, so Fisher's information stands in for it.
    """
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        precision, logit = load(c.weights, i), load(c.shapes, i)
        mean, rest = 1.0 / (1.0 + exp(0.0 - load(eta, i))), 1.0 / (1.0 + exp(load(eta, i)))
        first, second = (
            log_gamma_and_slopes(precision * mean),
            log_gamma_and_slopes(precision * rest),
        )
        rate, term = precision * mean * rest, precision * mean * logit - first[0] - second[0]
        parts = rate * (logit - first[1] + second[1]), term, rate * rate * (first[2] + second[2])
        sums += emit(c, i, (slopes, terms, bends), parts)
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _precision_gain(context: int, values: Pointer, observed: Pointer, out: Pointer) -> float:
    """log Γ(φ) + (φ − 1) log(1 − y)."""
    last, of_precision = math.nan, 0.0
    for i in range(unpack(context, Size).size):
        if values[i] != last:
            last, of_precision = values[i], math.lgamma(values[i])
        out[i] = of_precision + (last - 1.0) * math.log1p(-observed[i])
    return 0.0


def _mean(term: DataTerm, eta: Doubles) -> Doubles:
    return np.asarray(scipy.special.expit(eta))


def _shapes(term: DataTerm, eta: Doubles) -> tuple[Doubles, Doubles]:
    a, b = (np.maximum(term.weights * _mean(term, each), 1e-300) for each in (eta, -eta))
    return a, b


def _draw(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return rng.beta(*_shapes(term, eta))


def _tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    return beta_tails(*_shapes(term, eta), scipy.special.logit(y.clip(0, 1)))


class BetaData(Observations):
    """Proportions from Beta(μ·precision, (1 − μ)·precision), with logit μ = η.

    Parameters
    ----------
    observed : array_like
        Above 0 and below 1. NaN, None, NA or masked means missing. With no design, one value for
        each node.
    precision : float, array_like or Unknown
        The variance is μ(1 − μ)/(1 + precision).
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    """

    _likelihood, _name = Likelihood(_beta, _draw, _mean, convex=False, tails=_tails), "observed"
    _roles = (("precision", Role(_precision_gain, weights=1.0, curvature=1.0, by_count=True)),)

    def __init__(
        self,
        observed: ArrayLike,
        precision: ArrayLike | Unknown,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        super().__init__(observed, design, covariates, coefficient_sd, offset, precision=precision)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        values = np.where(table.seen, table.observed, 0.5)
        inside = (values > 0) & (values < 1)
        table.require("observed", values, inside, "above 0 and below 1 (NaN marks a missing one)")
        return Weighed(table.observed, 1.0, -np.log(values), scipy.special.logit(values))
