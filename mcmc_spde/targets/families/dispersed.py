"""Negative binomial, Student, gamma and log-normal observations, which have a spread of their own.

Each is first weighed with its parameters at 1, and their roles then bring them to their values.
"""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import LANES, Pointer, Size, exp, load, total, unpack, where, zeros_for
from ..data_term import DataTerm, Likelihood
from .entries import Family, FamilyEntry, emit
from .likelihoods import counts_and_exposures, exponential_mean, identity_mean, poisson_counts
from .observations import Observations, Weighed
from .roles import SPREAD, ZERO_PROBABILITY, Role
from .special import HALF_LOG_2PI, log1p, log_gamma_ratio, stirling_error


@FamilyEntry
def _negative_binomial(
    context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer
) -> Any:
    """The weights are the dispersion r, and the shapes are log(exposure/r)."""
    c = unpack(context, Family)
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


@FamilyEntry
def _student(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are 1/scale², and the shapes are df.

    −ℓ″ is negative at an outlier. In its place stands the weight of iteratively reweighted least
    squares, ℓ′/residual, whose parabola lies below ℓ everywhere, so that its step always gains.
    """
    c = unpack(context, Family)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        precision, df = load(c.weights, i), load(c.shapes, i)
        residual = load(c.observed, i) - load(eta, i)
        square = precision * residual * residual
        weight = precision * ((df + 1.0) / (df + square))
        term = -0.5 * (df + 1.0) * log1p(square / df)
        sums += emit(c, i, (slopes, terms, bends), (weight * residual, term, weight))
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _df_gain(context: int, values: Pointer, observed: Pointer, out: Pointer) -> float:
    """log Γ((ν + 1)/2) − log Γ(ν/2) − ½ log(ν/π)."""
    for i in range(unpack(context, Size).size):
        out[i] = log_gamma_ratio(0.5 * values[i], 0.5) - 0.5 * math.log(values[i] / math.pi)
    return 0.0


def _draw_student(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    assert term.shapes is not None
    return eta + rng.standard_t(term.shapes, eta.shape) / np.sqrt(term.weights)


class StudentData(Observations):
    """Observations η + scale·t, with t from Student's distribution, which allows for outliers.

    Observations that disagree can give the posterior several modes.

    Parameters
    ----------
    observed : array_like
        NaN, None, NA or masked means missing. With no design, one value for each node.
    scale : float, array_like or Unknown
    df : float, array_like or Unknown
        The degrees of freedom. The more there are, the nearer the errors are to normal.
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    """

    _likelihood, _name = (
        Likelihood(_student, _draw_student, identity_mean, convex=False),
        "observed",
    )
    _roles = (("scale", SPREAD), ("df", Role(_df_gain, shapes=1.0)))
    _in_their_unit = ("scale", "offset")

    def __init__(
        self,
        observed: ArrayLike,
        scale: ArrayLike | Unknown,
        df: ArrayLike | Unknown,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        super().__init__(observed, design, covariates, coefficient_sd, offset, scale=scale, df=df)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        return Weighed(table.observed, 1.0, -math.log(math.pi), np.ones(table.seen.size))


@FamilyEntry
def _gamma(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are the shape parameter, and the shapes are the logs of the observations."""
    c = unpack(context, Family)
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


def _draw_gamma(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return np.exp(eta) * rng.standard_gamma(term.weights, eta.shape) / term.weights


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

    _likelihood, _name = Likelihood(_gamma, _draw_gamma, exponential_mean), "observed"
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
        logs = _logs_of(table)
        return Weighed(table.observed, 1.0, -1.0 - logs, logs)


def _logs_of(table: Table) -> Doubles:
    values = np.where(table.seen, table.observed, 1.0)
    table.require("observed", values, values > 0, "positive (NaN marks a missing one)")
    return np.log(values)


@FamilyEntry
def _log_normal(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are 1/sd², and the shapes are the logs of the observations."""
    c = unpack(context, Family)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        precision = load(c.weights, i)
        residual = load(c.shapes, i) - load(eta, i) + 0.5 / precision
        slope = precision * residual
        sums += emit(c, i, (slopes, terms, bends), (slope, -0.5 * slope * residual, precision))
    return -0.5 * (total(sums) + c.constant[0])


def _draw_log_normal(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return np.exp(eta + rng.standard_normal(eta.shape) / np.sqrt(term.weights) - 0.5 / term.weights)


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

    _likelihood, _name = Likelihood(_log_normal, _draw_log_normal, exponential_mean), "observed"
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
        logs = _logs_of(table)
        return Weighed(table.observed, 1.0, -HALF_LOG_2PI - logs, logs)
