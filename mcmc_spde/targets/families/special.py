"""Functions that keep their digits where a dispersion, a shape or a count is huge or tiny."""

import math

from ...native import Lanes, inlined, log, where

#: From here on, five terms of Stirling's series are good to rounding.
_STIRLING = 15.0
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@inlined
def log1p(x: Lanes) -> Lanes:
    """log(1 + x) for x > −1. What the sum rounds away is put back to first order."""
    whole = 1.0 + x
    return where(x < 1.7e308, log(whole) + (x - (whole - 1.0)) / whole, x)


@inlined
def stirling_error(x: float) -> float:
    """log Γ(x) − [(x − ½) log x − x + ½ log 2π]."""
    if x < _STIRLING:
        return math.lgamma(x) - ((x - 0.5) * math.log(x) - x + HALF_LOG_2PI)
    s = 1.0 / (x * x)
    return (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))) / x


@inlined
def log_gamma_ratio(a: float, b: float) -> float:
    """log Γ(a + b) − log Γ(a), for b > −1."""
    if a < _STIRLING + 1.0:
        return math.lgamma(a + b) - math.lgamma(a)
    leading = (a - 0.5) * math.log1p(b / a) + b * math.log(a + b) - b
    return leading + (stirling_error(a + b) - stirling_error(a))


@inlined
def log_gamma_and_slopes(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """log Γ(x) and its first two derivatives, for x > 0. A small x is first raised by 12."""
    small = x < 12.0
    low = where(small, x, 1.0)
    product, first, second = low, 0.0 * low + 1.0, 0.0 * low
    for k in range(1, 12):
        second, first = second * (low + k) + 2.0 * first, first * (low + k) + product
        product = product * (low + k)
    far = where(small, x + 12.0, x)
    logarithm, r, share = log(far), 1.0 / far, first / product
    s = r * r
    value = (far - 0.5) * logarithm - far + HALF_LOG_2PI
    value += r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    slope = logarithm - 0.5 * r - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240))))
    bend = r + 0.5 * s + r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42)))
    return (
        where(small, where(product > 1e-300, value - log(product), math.inf), value),
        where(small, slope - share, slope),
        where(small, bend + share * share - second / product, bend),
    )
