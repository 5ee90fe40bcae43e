"""Tweedie observations: a Poisson number of gamma amounts, so either zero or positive.

The density is that of Dunn and Smyth (2005). Its series has no η in it, so it is summed only when
the dispersion φ or the power p moves.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import ArrayLike

from ...inputs import Doubles, Table, Unknown
from ...native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    buffer,
    exp,
    inlined,
    load,
    log,
    present,
    roomy,
    splat,
    store,
    total,
    unpack,
    where,
    zeros_for,
)
from ..data_term import DataTerm, Likelihood, Tails
from .entries import FamilyContext, FamilyEntry, emit
from .likelihoods import exponential_mean, gamma_tails, poisson_counts
from .observations import Observations, Weighed
from .roles import Role, no_gain

#: Terms up to this number are found from their neighbours, by ratios that all observations share.
_TABLE = 512
#: A term below this share of the largest is beyond the sum's last digit.
_NEGLIGIBLE = 1e-16


@FamilyEntry
def _tweedie(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    """The weights are 1/φ, and the shapes are p."""
    c = unpack(context, FamilyContext)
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
    #: Whether all have one power.
    shared: bool
    #: The positive observations from the smallest up, so that neighbours need as many terms.
    places: Counts
    logs: Doubles
    weights: Doubles
    powers: Doubles
    #: By j, the ratio of term j + 1 to term j without its z.
    ratios: Doubles
    own_weights: Doubles
    log_z: Doubles
    peaks: Doubles
    sums: Doubles
    #: A series is summed far more seldom than V is evaluated.
    operations: float = 20.0


def _series(family: FamilyContext) -> Routine:
    assert family.shapes is not None
    places = np.argsort(family.observed, kind="stable")[np.count_nonzero(family.observed <= 0) :]
    shared = np.unique(family.shapes[places]).size == 1
    arrays = places, roomy(np.log(family.observed[places])), family.weights, family.shapes
    scratch = buffer(_TABLE + 1), *(buffer(places.size + 1) for _ in range(4))
    return Routine(_sum_series, _Series._make([places.size, shared, *arrays, *scratch, 20.0]))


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
def _by_horner(c: _Series, power: float) -> None:
    """Write the logs of the sums, eight at a time; but NaN where that would overflow."""
    alpha, known = (2.0 - power) / (power - 1.0), 1
    shift = -alpha * math.log(power - 1) - math.log(2 - power)
    first = last = _log_term(1.0, 0.0, alpha)
    for k in range(0, c.positives, LANES):
        logs, weights = load(c.logs, k), load(c.own_weights, k)
        log_z = alpha * logs + (1 + alpha) * log(weights) + shift
        store(c.log_z, k, log_z)
        store(c.peaks, k, exp((2.0 - power) * logs) * weights * (1 / (2.0 - power)))
        peak, plain = 0.0, alpha < 30.0
        for i in range(k, min(k + LANES, c.positives)):
            peak = max(peak, c.peaks[i])
            plain = plain and abs(c.log_z[i]) < 300.0 and c.own_weights[i] > 1e-300
        reach = peak + 9.0 * math.sqrt(peak) + 10.0  # later terms are beyond the last digit
        if not (plain and reach < _TABLE and (1 + alpha) * peak < 500.0):
            store(c.sums, k, splat(math.nan))
            continue
        while known < reach:
            after = _log_term(known + 1.0, 0.0, alpha)
            c.ratios[known], last, known = math.exp(after - last), after, known + 1
        z, whole = exp(log_z), splat(1.0)
        for j in range(int(reach) - 1, 0, -1):
            whole = 1.0 + (c.ratios[j] * z) * whole
        store(c.sums, k, log_z + first + log(whole))


@Entry
def _sum_series(context: int, out: Pointer) -> float:
    c, result = unpack(context, _Series), 0.0
    for k in range(c.positives):
        c.own_weights[k], c.sums[k] = c.weights[c.places[k]], math.nan
    if c.shared:
        _by_horner(c, c.powers[c.places[0]])
    for k in range(c.positives):
        value = c.sums[k]
        if math.isnan(value):
            power, weight = c.powers[c.places[k]], c.own_weights[k]
            alpha = (2.0 - power) / (power - 1.0)
            log_z = alpha * (c.logs[k] - math.log(power - 1)) + (1 + alpha) * math.log(weight)
            log_z -= math.log(2 - power)
            peak = math.exp((2.0 - power) * c.logs[k]) * weight / (2.0 - power)
            value = _by_logarithms(log_z, alpha, peak) if peak < 1e13 else -math.inf
        result += value - c.logs[k]
        if present(out):
            out[c.places[k]] = value - c.logs[k]
    return result


def _draw(term: DataTerm, eta: Doubles, rng: Generator) -> Doubles:
    assert term.shapes is not None
    below, above = term.shapes - 1, 2 - term.shapes
    counts = poisson_counts(term.weights * np.exp(above * eta) / above, rng)
    return np.asarray(
        rng.standard_gamma(counts * above / below) * below * np.exp(below * eta) / term.weights
    )


def _tails(term: DataTerm, eta: Doubles, y: Doubles) -> Tails:
    """The tail beyond y, as seen from the mean, is summed over the same terms as the density."""
    assert term.shapes is not None
    below, above, amounts = term.shapes - 1, 2 - term.shapes, y.clip(0)
    alpha, log_rate = above / below, np.log(term.weights / above) + above * eta
    x, peak = amounts * term.weights * np.exp(-below * eta) / below, amounts**above * term.weights
    peak, is_upper, rate = peak / above, amounts > np.exp(eta), np.exp(log_rate)
    reach, stride = 9 * np.sqrt(peak) + 10, np.floor(np.sqrt(peak / (1 + alpha)) / 4).clip(1)
    j, tail = np.floor(peak - reach).clip(1), np.where(is_upper, 0.0, np.exp(-rate))
    while (k := np.nonzero((j < peak + reach) & (y > 0) & (peak < 1e13)))[0].size:
        chances = np.exp(j[k] * log_rate[k] - rate[k] - scipy.special.gammaln(j[k] + 1))
        lower, upper = gamma_tails(j[k] * alpha[k], x[k])
        tail[k] += stride[k] * chances * np.where(is_upper[k], upper, lower)
        j += stride
    tail = np.where(y < 0, 0.0, tail)
    return np.where(is_upper, 1 - tail, tail), np.where(is_upper, tail, 1 - tail)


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

    _likelihood = Likelihood(_tweedie, _draw, exponential_mean, series=_series, tails=_tails)
    _name = "observed"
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
