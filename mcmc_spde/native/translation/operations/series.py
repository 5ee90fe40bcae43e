"""exp, log, sin and cos of any double, without calls or branches, so that loops vectorise."""

import math
from collections.abc import Sequence
from typing import Any

from ... import elementary as known
from ..emitter import Emitter
from ..values import BIT, DOUBLE, WORD

# π/2 in three parts, as in fdlibm. Multiples of the first two are exact, up to the largest angle.
_HALF_PI = (1.57079632673412561417, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
_LARGEST_ANGLE = 1e6
_FORMAT = known._DOUBLE


def _polynomial(code: Emitter, x: Any, coefficients: Sequence[float]) -> Any:
    result = DOUBLE(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = code.call("llvm.fmuladd", result, x, DOUBLE(coefficient))
    return result


def _reduced(code: Emitter, x: Any, period: Sequence[float]) -> tuple[Any, Any]:
    """The nearest whole number of periods, and what is left of x."""
    b, rounder = code.builder, DOUBLE(1.5 * _FORMAT.whole)
    rounded = b.fadd(b.fmul(x, DOUBLE(1 / sum(period))), rounder)
    for part in period:
        x = code.call("llvm.fmuladd", b.fsub(rounded, rounder), DOUBLE(-part), x)
    return b.sub(b.bitcast(rounded, WORD), b.bitcast(rounder, WORD)), x


def exp(code: Emitter, x: Any) -> Any:
    b = code.builder
    for symbol, bound in (">", DOUBLE(710)), ("<", DOUBLE(-746)):
        x = b.select(b.fcmp_ordered(symbol, x, bound), bound, x)
    power, rest = _reduced(code, x, (_FORMAT.log2_high, _FORMAT.log2_low))
    result, half = _polynomial(code, rest, known._EXP), b.ashr(power, WORD(1))
    for part in half, b.sub(power, half):  # in two, to reach inf and the subnormal numbers
        result = b.fmul(result, b.bitcast(b.shl(b.add(part, WORD(1023)), WORD(52)), DOUBLE))
    return result


def log(code: Emitter, x: Any) -> Any:
    b, one = code.builder, DOUBLE(1)
    tiny = b.fcmp_ordered("<", x, DOUBLE(2.0**-1022))
    bits = b.bitcast(b.select(tiny, b.fmul(x, DOUBLE(2.0**54)), x), WORD)
    shifted = b.add(bits, WORD(_FORMAT.one_bits - _FORMAT.root_half_bits))
    biased = b.bitcast(b.or_(b.lshr(shifted, WORD(52)), WORD(_FORMAT.whole_bits)), DOUBLE)
    power = b.fsub(biased, b.select(tiny, DOUBLE(2.0**52 + 1077), DOUBLE(2.0**52 + 1023)))
    fraction = b.and_(shifted, WORD(2**52 - 1))
    near_one = b.bitcast(b.add(fraction, WORD(_FORMAT.root_half_bits)), DOUBLE)
    ratio = b.fdiv(b.fsub(near_one, one), b.fadd(near_one, one))
    result = b.fmul(ratio, _polynomial(code, b.fmul(ratio, ratio), known._ATANH))
    for part in _FORMAT.log2_low, _FORMAT.log2_high:
        result = code.call("llvm.fmuladd", power, DOUBLE(part), result)
    for symbol, at, value in ("<", 0, math.nan), ("==", 0, -math.inf):
        result = b.select(b.fcmp_ordered(symbol, x, DOUBLE(at)), DOUBLE(value), result)
    return b.select(b.fcmp_ordered("<", x, DOUBLE(math.inf)), result, x)


def sine(code: Emitter, x: Any, quarter_turns: int = 0) -> Any:
    """sin(x + quarter_turns·π/2)."""
    b = code.builder
    code.doubt(b.and_(code.below(x, math.inf), b.not_(code.below(x, _LARGEST_ANGLE))))
    turns, angle = _reduced(code, x, _HALF_PI)
    turns, square = b.add(turns, WORD(quarter_turns)), b.fmul(angle, angle)
    odd = b.fmul(angle, _polynomial(code, square, known._SIN))
    result = b.select(b.trunc(turns, BIT), _polynomial(code, square, known._COS), odd)
    return b.select(b.trunc(b.lshr(turns, WORD(1)), BIT), b.fneg(result), result)
