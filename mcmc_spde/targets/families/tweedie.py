"""Tweedie observations: a Poisson number of gamma amounts, so either zero or positive.

The density is that of Dunn and Smyth (2005). Its series has no η in it, so it is summed only when
the dispersion φ or the power p moves.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    exp,
    inlined,
    load,
    present,
    total,
    unpack,
    where,
    zeros_for,
)
from ..data_term import DataTerm, Likelihood
from .entries import Family, FamilyEntry, emit
from .likelihoods import exponential_mean, poisson_counts
from .observations import Observations, Weighed
from .roles import Role, no_gain

#: Terms up to this number are found from their neighbours, by ratios that all observations share.
_TABLE = 512
#: A term below this share of the largest is beyond the sum's last digit.
_NEGLIGIBLE = 1e-16


@FamilyEntry
def _tweedie(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are 1/φ, and the shapes are p."""
    c = unpack(context, Family)
    sums = zeros_for(eta)
    for i in range(0, c.room, LANES):
        weight, observed, log_mean = load(c.weights, i), load(c.observed, i), load(eta, i)
        below, above = load(c.shapes, i) - 1.0, 2.0 - load(c.shapes, i)
        pull = where(observed > 0.0, weight * observed * exp(0.0 - below * log_mean), 0.0)
        push = weight * exp(above * log_mean)
        term = 0.0 - (pull * above + push * below) / (below * above)
        sums += emit(c, i, (slopes, terms, bends), (pull - push, term, below * pull + above * push))
    return -0.5 * (total(sums) + c.constant[0])


class _Series(NamedTuple):
    positives: int
    places: Counts
    logs: Doubles
    weights: Doubles
    powers: Doubles
    #: By j: −log(j! Γ(jα)), and the ratio of term j + 1 to term j without its z; and its inverse.
    coefficients: Doubles
    ratios: Doubles
    inverses: Doubles
    #: A series is summed far more seldom than V is evaluated.
    operations: float = 20.0


def _series(family: Family) -> Routine:
    places = np.flatnonzero(family.observed > 0)
    assert family.shapes is not None
    tables = (np.zeros(_TABLE + 1) for _ in range(3))
    arrays = places, np.log(family.observed[places]), family.weights, family.shapes, *tables
    return Routine(_sum_series, _Series._make([places.size, *arrays, 20.0]))


@inlined
def _log_term(j: float, log_z: float, alpha: float) -> float:
    return j * log_z - math.lgamma(j + 1.0) - math.lgamma(j * alpha)


@inlined
def _by_logarithms(log_z: float, alpha: float, peak: float) -> float:
    """The log of the sum. A wide peak is so smooth that every few terms give it to rounding."""
    stride = max(1.0, np.floor(math.sqrt(peak / (1.0 + alpha)) / 2))
    first = max(1.0, np.floor(peak))
    top, second = _log_term(first, log_z, alpha), _log_term(first + stride, log_z, alpha)
    first, top = (first + stride, second) if second > top else (first, top)
    whole = 1.0
    for step in (stride, -stride):
        j, term = first + step, 1.0
        for _ in range(100):  # far more than is needed, unless rounding has swamped the terms
            if j < 1.0 or not term > _NEGLIGIBLE:
                break
            term = math.exp(min(_log_term(j, log_z, alpha) - top, 50.0))
            whole, j = whole + term, j + step
    return top + math.log(stride * whole)


@inlined
def _by_ratios(c: _Series, log_z: float, first: int) -> float:
    z = math.exp(log_z)
    whole, term, j = 1.0, 1.0, first
    while term > _NEGLIGIBLE * whole:
        term, j = term * (z * c.ratios[j]), j + 1
        whole += term
    term, j, inverse = 1.0, first - 1, 1.0 / z
    while j > 0 and term > _NEGLIGIBLE * whole:
        term, j = term * (inverse * c.inverses[j]), j - 1
        whole += term
    return first * log_z + c.coefficients[first] + math.log(whole)


@Entry
def _sum_series(context: int, out: Pointer) -> float:
    c, result = unpack(context, _Series), 0.0
    power = weight = alpha = shift = math.nan
    known = 0
    for k in range(c.positives):
        i = c.places[k]
        if c.powers[i] != power or c.weights[i] != weight:
            known = known if c.powers[i] == power else 0
            power, weight = c.powers[i], c.weights[i]
            alpha = (2.0 - power) / (power - 1.0)
            shift = (
                (1 + alpha) * math.log(weight) - alpha * math.log(power - 1) - math.log(2 - power)
            )
        log_z = alpha * c.logs[k] + shift
        peak = math.exp((2.0 - power) * c.logs[k]) * weight / (2.0 - power)
        reach = peak + 10.0 * math.sqrt(peak) + 30.0  # the terms have died out long before
        if reach < _TABLE and alpha < 30.0 and abs(log_z) < 300.0:
            while known < reach:
                known += 1
                c.coefficients[known] = _log_term(known, 0.0, alpha)
                c.ratios[known - 1] = math.exp(c.coefficients[known] - c.coefficients[known - 1])
                c.inverses[known - 1], c.ratios[known] = 1.0 / c.ratios[known - 1], 0.0
            value = _by_ratios(c, log_z, max(1, int(peak)))
        else:
            value = _by_logarithms(log_z, alpha, peak) if peak < 1e13 else -math.inf
        result += value - c.logs[k]
        if present(out):
            out[i] = value - c.logs[k]
    return result


def _draw(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    assert term.shapes is not None
    below, above = term.shapes - 1, 2 - term.shapes
    counts = poisson_counts(term.weights * np.exp(above * eta) / above, rng)
    return np.asarray(
        rng.standard_gamma(counts * above / below) * below * np.exp(below * eta) / term.weights
    )


class TweedieData(Observations):
    """Amounts that are zero or positive, with mean μ = exp(η) and variance dispersion·μ^power.

    Parameters
    ----------
    observed : array_like
        NaN, None, NA or masked means missing. With no design, one value for each node.
    dispersion : float, array_like or Unknown
    power : float, array_like or Unknown
        Above 1, where the amounts are like counts, and below 2, where they are like gamma ones.
    design, covariates, coefficient_sd, offset
        They give η, as in `GaussianData`.
    """

    _likelihood, _name = Likelihood(_tweedie, _draw, exponential_mean, series=_series), "observed"
    _roles = (
        ("dispersion", Role(no_gain, weights=-1.0, curvature=-1.0)),
        ("power", Role(no_gain, shapes=1.0, curvature=math.nan, limits=(1.0, 2.0))),
    )

    def __init__(
        self,
        observed: ArrayLike,
        dispersion: ArrayLike | Unknown,
        power: ArrayLike | Unknown,
        design: Any = None,
        *,
        covariates: Any = None,
        coefficient_sd: Any = None,
        offset: ArrayLike = 0.0,
    ) -> None:
        regression = design, covariates, coefficient_sd, offset
        super().__init__(observed, *regression, dispersion=dispersion, power=power)

    def _weigh(self, table: Table, beside: dict[str, Doubles]) -> Weighed:
        values = table.observed
        table.require("observed", values, values >= 0, "non-negative (NaN marks a missing one)")
        return Weighed(values, 1.0, 0.0, np.ones(values.size))
