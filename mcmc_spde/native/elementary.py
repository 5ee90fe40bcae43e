"""exp, log, sin and cos on eight lanes: range reduction, then Taylor series good to rounding."""

import math
from typing import Any, NamedTuple

import numpy as np

from .jit import inlined
from .simd import Lanes, by_precision, polynomial, reinterpret, where

_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))

_LOG2 = math.log(2)


class _Format(NamedTuple):
    """What exp and log need to know of one precision."""

    digits: int
    bias: int
    one_bits: int
    root_half_bits: int
    #: 2 to the power of the digits. Adding 1.5 times this leaves an integer in the lowest bits.
    whole: float
    whole_bits: int
    #: log 2 in two parts; the first is short enough that its multiples are exact.
    log2_high: float
    log2_low: float
    #: Beyond these e^x is inf, and 0.
    highest: float
    lowest: float


def _format(kind: Any, *given: float) -> _Format:
    digits, bias = np.finfo(kind).nmant, np.finfo(kind).maxexp - 1
    numbers = np.array([1.0, math.sqrt(0.5), 2.0**digits], kind)
    one, root_half, whole = numbers.view(f"i{numbers.itemsize}").tolist()
    return _Format(digits, bias, one, root_half, 2.0**digits, whole, *given)


_DOUBLE = _format(np.float64, 0.693147180369123816490, 1.90821492927058770002e-10, 710.0, -707.0)
_SINGLE = _format(np.float32, 355 / 512, _LOG2 - 355 / 512, 89.0, -86.0)
ONE_BITS = _DOUBLE.one_bits
_SHORT_EXP, _SHORT_ATANH = _EXP[:7], _ATANH[:4]


@inlined
def exp(x: Lanes) -> Lanes:
    """e^x: inf on overflow, NaN for NaN, and 0 shortly before underflow."""
    f = by_precision(x, _DOUBLE, _SINGLE)
    rounded = x * (1 / _LOG2) + 1.5 * f.whole
    power = rounded - 1.5 * f.whole
    rest = (x - power * f.log2_high) - power * f.log2_low
    # 2^(power - 1), so that the largest finite results have an exponent too.
    half_scale = reinterpret((reinterpret(rounded) + (f.bias - 1)) << f.digits)
    result = (polynomial(rest, by_precision(x, _EXP, _SHORT_EXP)) * 2.0) * half_scale
    return where(x > f.highest, math.inf, where(x < f.lowest, 0.0, result))


@inlined
def log(x: Lanes) -> Lanes:
    """The logarithm of positive, finite, normal numbers."""
    f = by_precision(x, _DOUBLE, _SINGLE)
    shifted = reinterpret(x) + (f.one_bits - f.root_half_bits)
    power = reinterpret((shifted >> f.digits) | f.whole_bits) - (f.whole + f.bias)
    near_one = reinterpret((shifted & ((1 << f.digits) - 1)) + f.root_half_bits)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return ratio * polynomial(ratio * ratio, by_precision(x, _ATANH, _SHORT_ATANH)) + power * _LOG2


@inlined
def sin_cos(angle: Lanes) -> tuple[Lanes, Lanes]:
    """The sine and cosine of angles in [−π/4, π/4]."""
    square = angle * angle
    return angle * polynomial(square, _SIN), polynomial(square, _COS)
