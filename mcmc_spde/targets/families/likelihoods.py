"""Gaussian, Poisson and binomial observations, each with its normalising constant."""

import dataclasses
from typing import Any

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import LANES, Pointer, exp, load, log, sqrt, total, unpack, where, zeros_for
from ..data_term import DataTerm, Likelihood, Tails
from .censoring import TailContext, emit_tail
from .entries import FamilyContext, FamilyEntry, emit
from .log_tails import normal_log_tails
from .observations import Observations, Weighed
from .roles import SPREAD, ZERO_PROBABILITY

#: Above this mean NumPy draws no Poisson count, and a normal one is as good.
_HUGE_MEAN = 1e15


@FamilyEntry
def _gaussian(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        precision, residual = load(c.weights, i), load(c.observed, i) - load(eta, i)
        slope = precision * residual
        sums += emit(c, i, (slopes, terms, bends), (slope, -0.5 * slope * residual, precision))
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _censored_gaussian(context: int, eta: Pointer) -> float:
    c = unpack(context, TailContext)
    for i in range(0, c.room, LANES):
        rate = sqrt(load(c.weights, i))
        emit_tail(c, i, normal_log_tails(rate * (load(c.observed, i) - load(eta, i))), rate)
    return 0.0


@FamilyEntry
def _poisson(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        counts, log_rate = load(c.observed, i), load(eta, i)
        mean = load(c.weights, i) * exp(log_rate)
        sums += emit(c, i, (slopes, terms, bends), (counts - mean, counts * log_rate - mean, mean))
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _binomial(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        successes, trials, logit = load(c.observed, i), load(c.weights, i), load(eta, i)
        negative = logit < 0.0
        small = exp(where(negative, logit, 0.0 - logit))
        likelier = 1.0 / (1.0 + small)
        chance = where(negative, small * likelier, likelier)
        term = where(negative, successes, successes - trials) * logit - trials * log(1.0 + small)
        parts = (successes - trials * chance, term, trials * small * likelier * likelier)
        sums += emit(c, i, (slopes, terms, bends), parts)
    return -0.5 * (total(sums) + c.constant[0])


def _draw_gaussian(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return eta + rng.standard_normal(eta.shape) / np.sqrt(term.weights)


def _draw_poisson(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return poisson_counts(term.weights * np.exp(np.where(term.weights > 0, eta, 0.0)), rng)


def _draw_binomial(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    return np.asarray(rng.binomial(term.weights.astype(np.int64), scipy.special.expit(eta)), float)


def normal_tails(z: Doubles) -> Tails:
    """Those of the standard normal law."""
    return scipy.special.ndtr(z), scipy.special.ndtr(-z)


def gamma_tails(shape: Doubles, x: Doubles) -> Tails:
    """Those of the gamma law with a scale of 1."""
    return scipy.special.gammainc(shape, x.clip(0)), scipy.special.gammaincc(shape, x.clip(0))


def beta_tails(a: Doubles, b: Doubles, logit: Doubles) -> Tails:
    """Those of Beta(a, b), at the number that has some logit."""
    smaller, swapped = scipy.special.expit(-np.abs(logit)), logit > 0
    a, b = np.where(swapped, b, a), np.where(swapped, a, b)
    near, far = scipy.special.betainc(a, b, smaller), scipy.special.betaincc(a, b, smaller)
    return np.where(swapped, far, near), np.where(swapped, near, far)


def count_tails(tails: Tails, y: Doubles, most: Any = np.inf) -> Tails:
    """Some tails, mended where y is below 0 or has reached the largest possible count."""
    inside = (y >= 0) & (y < most)
    return np.where(inside, tails[0], y >= 0), np.where(inside, tails[1], y < 0)


def _gaussian_tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    return normal_tails((y - eta) * np.sqrt(term.weights))


def _poisson_tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    return count_tails(gamma_tails(np.floor(y) + 1, _poisson_mean(term, eta))[::-1], y)


def _binomial_tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    tails = beta_tails(term.weights - np.floor(y), np.floor(y) + 1, -eta)
    return count_tails(tails, y, term.weights)


def identity_mean(term: DataTerm, eta: Doubles) -> Doubles:
    """The mean under the identity link."""
    return eta


def exponential_mean(term: DataTerm, eta: Doubles) -> Doubles:
    """The mean under the log link."""
    return np.exp(eta)


def _poisson_mean(term: DataTerm, eta: Doubles) -> Doubles:
    return term.weights * np.exp(eta)


def _binomial_mean(term: DataTerm, eta: Doubles) -> Doubles:
    return np.asarray(term.weights * scipy.special.expit(eta))


def _unit_weights(term: DataTerm) -> DataTerm:
    return dataclasses.replace(term, weights=np.ones(term.seen.size))


def poisson_counts(means: Doubles, rng: Generator) -> Doubles:
    """A count for each mean, however large."""
    huge = ~(means < _HUGE_MEAN)
    counts = rng.poisson(np.where(huge, 0.0, means)).astype(float)
    counts[huge] = np.round(means[huge] * rng.normal(1.0, means[huge] ** -0.5))
    return counts


class GaussianData(Observations):
    """Observations from N(η, sd²), with η = offset + covariates·β + design·x.

    Parameters
    ----------
    observed : array_like
        NaN, None, NA or masked means missing. With no design, one value for each node.
    sd : float, array_like or Unknown
        The standard deviation of each observation.
    design : sparse matrix, array_like or Forward, optional
        Maps the flattened field to the observations. See `Grid.design`.
    covariates : DataFrame, mapping or matrix, optional
        A row for each observation. Each column has a coefficient of its name, which is sampled
        with the field. One of text or categories has a coefficient for each category, named as
        ``pandas.get_dummies`` names it. No intercept is added.
    coefficient_sd : float, array_like or mapping
        β ~ N(0, coefficient_sd²): one number, or one for each column. Required with covariates.
    offset : float or array_like
    """

    _likelihood, _name = (
        Likelihood(
            _gaussian,
            _draw_gaussian,
            identity_mean,
            gaussian=True,
            tails=_gaussian_tails,
            log_tails=_censored_gaussian,
        ),
        "observed",
    )
    _roles = (("sd", SPREAD),)
    _in_their_unit = ("sd", "offset")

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
        spread = beside.pop("sd", np.ones(1))
        table.require("sd", spread, spread > 0, "positive")
        return Weighed(table.observed, spread**-2.0, -np.log(spread * np.sqrt(2 * np.pi)))


class PoissonData(Observations):
    """Counts from Poisson(exposure·exp(η)).

    Parameters
    ----------
    counts : array_like
        NaN, None, NA or masked means missing. With no design, one count for each node.
    exposure : float or array_like
        Such as each cell's area. It may be 0 where the count is 0.
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    zero_probability : float, array_like or Unknown
        The chance that a count is zero whatever η is.
    """

    _likelihood, _name = (
        Likelihood(
            _poisson, _draw_poisson, _poisson_mean, per_unit=_unit_weights, tails=_poisson_tails
        ),
        "counts",
    )
    _roles = (("zero_probability", ZERO_PROBABILITY),)

    def __init__(
        self,
        counts: ArrayLike,
        exposure: ArrayLike = 1.0,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
        zero_probability: ArrayLike | Unknown = 0,
    ) -> None:
        regression = design, covariates, coefficient_sd, offset
        super().__init__(counts, *regression, exposure=exposure, zero_probability=zero_probability)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        values, sizes = counts_and_exposures(table, beside.pop("exposure"))
        constants = scipy.special.xlogy(values, sizes) - scipy.special.gammaln(values + 1)
        return Weighed(values, sizes, constants)


class BinomialData(Observations):
    """Successes from Binomial(trials, p), with logit p = η.

    Parameters
    ----------
    successes : array_like
        NaN, None, NA or masked means missing. With no design, one value for each node.
    trials : int or array_like
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    """

    _likelihood, _name = (
        Likelihood(
            _binomial, _draw_binomial, _binomial_mean, per_unit=_unit_weights, tails=_binomial_tails
        ),
        "successes",
    )

    def __init__(
        self,
        successes: ArrayLike,
        trials: ArrayLike = 1,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        super().__init__(successes, design, covariates, coefficient_sd, offset, trials=trials)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        values = _whole(table, "successes", table.observed)
        tries = _whole(table, "trials", beside.pop("trials"))
        table.require("successes", values, values <= tries, "at most trials")
        log_choices = -np.log1p(tries) - scipy.special.betaln(values + 1, tries - values + 1)
        return Weighed(values, tries, log_choices)


def counts_and_exposures(table: Table, sizes: Doubles) -> tuple[Doubles, Doubles]:
    """A table's counts and their exposures. It refuses any that a count model cannot have."""
    values = _whole(table, "counts", table.observed)
    possible = (sizes > 0) | ((sizes == 0) & (values == 0))
    table.require("exposure", sizes, possible, "positive, or 0 where the count is 0")
    return values, sizes


def _whole(table: Table, name: str, values: Doubles) -> Doubles:
    table.require(name, values, values >= 0, "non-negative (NaN marks a missing one)")
    whole = np.abs(values - values.round()) <= 1e-9 * (1 + values)
    table.require(name, values, whole, "whole numbers")
    return values.round()


def logs_of(table: Table) -> Doubles:
    """The logs of the observations, which must be positive. A missing one gives 0."""
    values = np.where(table.seen, table.observed, 1.0)
    table.require("observed", values, values > 0, "positive (NaN marks a missing one)")
    return np.log(values)
