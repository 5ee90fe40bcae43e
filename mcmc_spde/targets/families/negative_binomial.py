"""Counts from a negative binomial distribution.

They are first weighed with the dispersion at 1, and its role then brings it to its value.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import LANES, Pointer, Size, exp, load, total, unpack, where, zeros_for
from ..data_term import DataTerm, Likelihood, Tails
from .entries import FamilyContext, FamilyEntry, emit
from .likelihoods import (
    beta_tails,
    count_tails,
    counts_and_exposures,
    poisson_counts,
)
from .observations import Observations, Weighed
from .roles import ZERO_PROBABILITY, Role
from .special import log1p, log_gamma_ratio


@FamilyEntry
def _negative_binomial(
    context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer
) -> Any:
    """The weights are the dispersion r, and the shapes are log(exposure/r)."""
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        counts, r, logit = load(c.observed, i), load(c.weights, i), load(eta, i) + load(c.shapes, i)
        negative = logit < 0.0
        small = exp(where(negative, logit, 0.0 - logit))
        likelier = 1.0 / (1.0 + small)
        rarer = small * likelier
        slope = where(negative, counts * likelier - r * rarer, counts * rarer - r * likelier)
        term = where(negative, counts, 0.0 - r) * logit - (counts + r) * log1p(small)
        sums += emit(c, i, (slopes, terms, bends), (slope, term, (counts + r) * rarer * likelier))
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _dispersion_gain(context: int, values: Pointer, counts: Pointer, out: Pointer) -> float:
    """log Γ(y + r) − log Γ(r) − log y!"""
    for i in range(unpack(context, Size).size):
        r, y = values[i], counts[i]
        larger, smaller, step = (r, y + 1.0, y) if r > y else (y + 1.0, r, r - 1.0)
        out[i] = log_gamma_ratio(larger, step) - math.lgamma(smaller) if y > 0.0 else 0.0
    return 0.0


def _draw_negative_binomial(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    assert term.shapes is not None
    mixing = rng.standard_gamma(term.weights, eta.shape)
    return poisson_counts(mixing * np.exp(eta + term.shapes), rng)


def _negative_binomial_mean(term: DataTerm, eta: Doubles) -> Doubles:
    assert term.shapes is not None
    return np.asarray(term.weights * np.exp(eta + term.shapes))


def _tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    assert term.shapes is not None
    tails = beta_tails(term.weights, np.floor(y) + 1, -eta - term.shapes)
    return count_tails(tails, y, np.where(term.weights > 0, np.inf, 0))


def _unit_exposure(term: DataTerm) -> DataTerm:
    return dataclasses.replace(term, shapes=-np.log(term.weights))


class NegativeBinomialData(Observations):
    """Counts with mean μ = exposure·exp(η) and variance μ + μ²/dispersion.

    Parameters
    ----------
    counts : array_like
        NaN, None, NA or masked means missing. With no design, one count for each node.
    dispersion : float, array_like or Unknown
        The larger it is, the nearer the counts are to Poisson.
    exposure : float or array_like
        It may be 0 where the count is 0.
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    zero_probability : float, array_like or Unknown
        The chance that a count is zero whatever η is.
    """

    _likelihood, _name = (
        Likelihood(
            _negative_binomial,
            _draw_negative_binomial,
            _negative_binomial_mean,
            per_unit=_unit_exposure,
            tails=_tails,
        ),
        "counts",
    )
    _roles = (
        ("dispersion", Role(_dispersion_gain, weights=1.0, logs=-1.0, by_count=True)),
        ("zero_probability", ZERO_PROBABILITY),
    )

    def __init__(
        self,
        counts: ArrayLike,
        dispersion: ArrayLike | Unknown,
        exposure: ArrayLike = 1.0,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
        zero_probability: ArrayLike | Unknown = 0,
    ) -> None:
        regression = design, covariates, coefficient_sd, offset
        own = {"dispersion": dispersion, "exposure": exposure, "zero_probability": zero_probability}
        super().__init__(counts, *regression, **own)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        counts, sizes = counts_and_exposures(table, beside.pop("exposure"))
        return Weighed(counts, np.sign(sizes), 0.0, np.log(np.where(sizes > 0, sizes, 1.0)))
