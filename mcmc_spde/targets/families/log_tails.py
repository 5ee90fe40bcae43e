"""The logs of the tails of the normal, Student and gamma laws, eight at a time.

The smaller tail at a place is the density there over the hazard. That is a series or a continued
fraction with no exponential in it, so it keeps its digits however far out the place is.
"""

import math
from typing import TypeAlias

from ...native import Lanes, exp, inlined, log, polynomial, sqrt, total, where
from .special import HALF_LOG_2PI, log1p

#: The log of a tail; its slope as the law moves towards that tail, which is the hazard; and minus
#: its second derivative.
Tail: TypeAlias = tuple[Lanes, Lanes, Lanes]

#: (x + 4)(h − x) for the normal hazard h at x ≥ 0, in powers of (x − 4)/(x + 4). It was fitted at
#: Chebyshev points to Laplace's continued fraction, and its relative error is 1e-14.
_NORMAL_EXCESS = (
    *(1.804857155915755, -1.1822045015192184, 0.40195670381052134, 0.06751792791694616),
    *(-0.13822449168585577, 0.03370366783567631, 0.03165653139362997, -0.02080045699389962),
    *(-0.004488628050687135, 0.007961433410752485, -3.733652785569625e-4, -0.002485907088963418),
    *(5.94043791215017e-4, 6.65885641739864e-4, -2.8731314797824286e-4, -1.512300069311244e-4),
    *(1.0164408994886081e-4, 2.7023817373637993e-5, -2.8145797144476647e-5, -3.005827625011e-6),
    *(5.564635238003185e-6, 4.9390838098607066e-11, -5.780703691072314e-7, 4.115903174891998e-8),
)
#: A sum ends once no term changes it by this share. None here takes more than about 200 terms.
_TOLERANCE, _MOST_TERMS = 1e-15, 500
#: The gamma law's sums grow long near the mean of a large shape. From this shape on, and within
#: this log ratio of the mean, three terms of Temme's expansion (DLMF 8.12) are good to 1e-11.
_LARGE_SHAPE, _NEAR_MEAN = 400.0, 0.25
_TEMME = (
    (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600),
    (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860, -1 / 2488320),
    (25 / 6048, -139 / 51840, 1 / 1296, 1 / 497664),
)
#: 2(eʳ − 1 − r)/r² in powers of r.
_DEVIANCE = tuple(2 / math.factorial(k + 2) for k in range(12))


@inlined
def either(mask: Lanes, first: Tail, second: Tail) -> Tail:
    """Choose lane by lane."""
    return (
        where(mask, first[0], second[0]),
        where(mask, first[1], second[1]),
        where(mask, first[2], second[2]),
    )


@inlined
def _both(
    log_density: Lanes, hazard: Lanes, fall: Lanes, excess: Lanes, is_upper: Lanes
) -> tuple[Tail, Tail]:
    """The lower and the upper tail, from the hazard of the smaller one.

    The log density falls towards that tail at the rate ``fall``, and ``excess`` is the hazard less
    that rate, computed so that it does not cancel.
    """
    density = exp(log_density)
    small = density / hazard
    other = density / (1.0 - small)
    bends = hazard * excess, other * (other + fall)
    smaller = log_density - log(hazard), hazard, where(bends[0] > 0.0, bends[0], 0.0)
    larger = log1p(0.0 - small), other, where(bends[1] > 0.0, bends[1], 0.0)
    return either(is_upper, larger, smaller), either(is_upper, smaller, larger)


@inlined
def _magnitude(x: Lanes) -> Lanes:
    return where(x < 0.0, 0.0 - x, x)


@inlined
def _any_matters(changes: Lanes) -> bool:
    return total(where(_magnitude(changes) > _TOLERANCE, 1.0, 0.0)) > 0.0  # type: ignore[no-any-return]


@inlined
def _normal_excess(x: Lanes) -> Lanes:
    inverse = 1.0 / (x + 4.0)
    return polynomial(1.0 - 8.0 * inverse, _NORMAL_EXCESS) * inverse


@inlined
def normal_log_tails(z: Lanes) -> tuple[Tail, Tail]:
    """The lower and the upper tail of the standard normal law, in either precision."""
    x = _magnitude(z)
    excess = _normal_excess(x)
    return _both(-0.5 * x * x - HALF_LOG_2PI, x + excess, x, excess, z > 0.0)


@inlined
def _beta_fraction(a: Lanes, b: Lanes, x: Lanes) -> Lanes:
    """That of the incomplete beta function (DLMF 8.17.22), by Lentz's method."""
    above = 0.0 * x + 1.0
    result = below = (a + 1.0) / (a + 1.0 - (a + b) * x)
    for m in range(1, _MOST_TERMS):
        even = m * (b - m) * x / ((a + (2 * m - 1)) * (a + 2 * m))
        odd = 0.0 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + (2 * m + 1)))
        above, below = 1.0 + even / above, 1.0 / (1.0 + even * below)
        change = above * below
        above, below = 1.0 + odd / above, 1.0 / (1.0 + odd * below)
        result *= change * above * below
        if not _any_matters(0.1 * (above * below - 1.0)):  # the product is rounded several times
            break
    return result


@inlined
def student_log_tails(t: Lanes, df: Lanes, log_peak: Lanes) -> tuple[Tail, Tail]:
    """The lower and the upper tail of Student's law, whose log density at 0 is given.

    Far out a tail's log is convex. There its slope over t stands in for the curvature.
    """
    x, square = _magnitude(t), t * t
    log_density, inverse = log_peak - 0.5 * (df + 1.0) * log1p(square / df), 1.0 / (df + square)
    # Either fraction is quick on its side of this place.
    is_central = square * (df + 5.0) < 6.0 * df
    a, b = where(is_central, 0.5, 0.5 * df), where(is_central, 0.5 * df, 0.5)
    fraction = x * _beta_fraction(a, b, where(is_central, square, df) * inverse)
    density = exp(log_density)
    hazard = where(is_central, density / (0.5 - density * fraction), df / fraction)
    fall, least = (df + 1.0) * x * inverse, x * inverse
    excess = where(hazard - fall > least, hazard - fall, least)
    return _both(log_density, hazard, fall, excess, t > 0.0)


@inlined
def _lower_gamma_series(k: Lanes, x: Lanes) -> Lanes:
    """The sum of xⁿ/((k + 1)⋯(k + n)) from n = 1 on."""
    result = term = x / (k + 1.0)
    for n in range(2, _MOST_TERMS):
        term = term * (x / (k + n))
        result += term
        if not _any_matters(term):
            break
    return result


@inlined
def _upper_gamma_excess(k: Lanes, x: Lanes) -> Lanes:
    """The hazard less x − k, from Legendre's continued fraction by Lentz's method."""
    above, below = x - k + 3.0, 0.0 * x
    result = above
    for n in range(2, _MOST_TERMS):
        numerator, denominator = n * (k - n), x - k + (2 * n + 1)
        above, below = denominator + numerator / above, 1.0 / (denominator + numerator * below)
        result = result * (above * below)
        if not _any_matters(above * below - 1.0):
            break
    return 1.0 + (k - 1.0) / result


@inlined
def gamma_log_tails(r: Lanes, k: Lanes, log_peak: Lanes) -> tuple[Tail, Tail]:
    """The lower and the upper tail of r, the log of a gamma variate of shape k over its mean.

    The log density of r at 0 is given.
    """
    r = where(r > 600.0, 600.0, r)  # the upper tail's log is then about −1e260
    ratio, is_near = exp(r), _magnitude(r) < _NEAR_MEAN
    deviance = where(is_near, r * r * polynomial(r, _DEVIANCE), 2.0 * (ratio - 1.0 - r))
    x, rise = k * ratio, k * where(is_near, r + 0.5 * deviance, ratio - 1.0)
    is_temme = where(is_near, k, 0.0) > _LARGE_SHAPE
    is_upper = where(is_temme, r, rise - 1.0) > 0.0

    # The lanes that a sum is not for get a place at which it ends at once.
    series = _lower_gamma_series(k, where(is_upper, 0.0, where(is_temme, 0.0, x)))
    excess = _upper_gamma_excess(k, where(is_temme, 1e200, where(is_upper, x, 1e200)))
    excess = where(is_upper, excess, x - k * series / (1.0 + series))
    hazard, sign = where(is_upper, rise + excess, k / (1.0 + series)), where(is_upper, 1.0, -1.0)

    eta, root = sign * sqrt(deviance), sqrt(k)
    terms = polynomial(eta, _TEMME[1]) + polynomial(eta, _TEMME[2]) / k
    terms, z = polynomial(eta, _TEMME[0]) + terms / k, root * _magnitude(eta)
    temme = exp(log_peak + HALF_LOG_2PI) / (1.0 / (z + _normal_excess(z)) + sign * terms / root)

    hazard, fall = where(is_temme, temme, hazard), sign * rise
    excess = where(is_temme, hazard - fall, excess)
    return _both(log_peak - 0.5 * k * deviance, hazard, fall, excess, is_upper)
