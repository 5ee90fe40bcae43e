"""Binomial observations under the probit and the complementary log-log link."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.random import Generator

from ...inputs import Doubles
from ...native import (
    LANES,
    Lanes,
    Pointer,
    exp,
    inlined,
    load,
    log,
    polynomial,
    total,
    unpack,
    where,
    zeros_for,
)
from ..data_term import DataTerm, Likelihood, Tails
from .entries import FamilyContext, FamilyEntry, emit
from .likelihoods import BinomialData, _binomial_tails
from .log_tails import Tail, normal_log_tails
from .special import log1p

#: (1 − exp(−m))/m in powers of m, which is good to rounding up to the second number.
_CHANCE_PER_RATE, _SMALL_RATE = tuple((-1) ** k / math.factorial(k + 1) for k in range(14)), 0.5


@inlined
def _emit_trials(
    c: FamilyContext, i: int, outputs: tuple[Pointer, ...], success: Tail, failure: Tail
) -> Lanes:
    """As `emit`, from the log chances of one trial. That of a failure may be infinite."""
    successes = load(c.observed, i)
    failures = load(c.weights, i) - successes
    some = failures > 0.0
    slope = successes * success[1] - where(some, failures * failure[1], 0.0)
    term = successes * success[0] + where(some, failures * failure[0], 0.0)
    bend = successes * success[2] + where(some, failures * failure[2], 0.0)
    return emit(c, i, outputs, (slope, term, bend))


@FamilyEntry
def _probit(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        success, failure = normal_log_tails(load(eta, i))
        sums += _emit_trials(c, i, (slopes, terms, bends), success, failure)
    return -0.5 * (total(sums) + c.constant[0])


@FamilyEntry
def _cloglog(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c = unpack(context, FamilyContext)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        log_rate = load(eta, i)
        rate = exp(log_rate)
        none, is_small = exp(0.0 - rate), rate < _SMALL_RATE
        per_rate = polynomial(rate, _CHANCE_PER_RATE)
        term = where(is_small, log_rate + log(per_rate), log1p(0.0 - none))
        slope = where(none > 0.0, none / where(is_small, per_rate, (1.0 - none) / rate), 0.0)
        bend = slope * (slope - 1.0 + rate)
        success, failure = (term, slope, where(bend > 0.0, bend, 0.0)), (0.0 - rate, rate, rate)
        sums += _emit_trials(c, i, (slopes, terms, bends), success, failure)
    return -0.5 * (total(sums) + c.constant[0])


class Link(NamedTuple):
    """A link of a probability p, as the functions η(p), log p(η) and log(1 − p(η))."""

    predictor: Callable[[Any], Any]
    log_success: Callable[[Doubles], Doubles]
    log_failure: Callable[[Doubles], Doubles]


def _cloglog_failure(eta: Doubles) -> Doubles:
    with np.errstate(over="ignore"):
        return -np.exp(eta)


def _cloglog_success(eta: Doubles) -> Doubles:
    # Below −40 the chance is the rate to rounding.
    return np.log(-np.expm1(_cloglog_failure(np.maximum(eta, -40.0)))) + np.minimum(eta + 40.0, 0)


LINKS = {
    "logit": Link(
        lambda p: scipy.special.logit(p),
        lambda eta: -np.logaddexp(0, -eta),
        lambda eta: -np.logaddexp(0, eta),
    ),
    "probit": Link(
        lambda p: scipy.special.ndtri(p),
        lambda eta: scipy.special.log_ndtr(eta),
        lambda eta: scipy.special.log_ndtr(-eta),
    ),
    "cloglog": Link(lambda p: np.log(-np.log1p(-p)), _cloglog_success, _cloglog_failure),
}


class _Trials(NamedTuple):
    """A link's `Likelihood` but for its entry. It holds the link's name, so that it pickles."""

    link: str

    def draw(self, term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
        chances = np.exp(LINKS[self.link].log_success(eta))
        return np.asarray(rng.binomial(term.weights.astype(np.int64), chances), float)

    def mean(self, term: DataTerm, eta: Doubles) -> Doubles:
        return term.weights * np.exp(LINKS[self.link].log_success(eta))

    def tails(self, term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
        link = LINKS[self.link]
        return _binomial_tails(term, link.log_success(eta) - link.log_failure(eta), y)

    def likelihood(self, entry: FamilyEntry) -> Likelihood:
        own: dict[str, Any] = {"draw": self.draw, "mean": self.mean, "tails": self.tails}
        return BinomialData._likelihood._replace(entry=entry, **own)


class ProbitData(BinomialData):
    """Successes with the chance Φ(η)."""

    _likelihood = _Trials("probit").likelihood(_probit)


class CloglogData(BinomialData):
    """Successes with the chance 1 − exp(−exp η), which is that of a Poisson count above 0."""

    _likelihood = _Trials("cloglog").likelihood(_cloglog)


#: The class of binomial data under each link.
BINOMIAL_DATA = {"logit": BinomialData, "probit": ProbitData, "cloglog": CloglogData}
