"""Vectors of eight numbers for Numba code.

LLVM maps them to the registers that the processor has, so one source serves AVX-512, AVX2 and
NEON. Arithmetic, bit and comparison operators work on them, and a scalar operand is broadcast.
They have the precision of the pointer that they were loaded from; where two meet, double wins.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

#: In compiled code, eight floats, eight words of the same width, or eight truth values.
Lanes: TypeAlias = Any


class _LanesType(types.Type):
    def __init__(self, scalar: types.Type) -> None:
        self.scalar = scalar
        super().__init__(name=f"lanes({scalar})")


_DOUBLES, _WORDS, _MASK = (_LanesType(t) for t in (types.float64, types.uint64, types.boolean))
_SINGLES, _HALF_WORDS = _LanesType(types.float32), _LanesType(types.uint32)
_FLOATS = _DOUBLES, _SINGLES
_SAME_BITS = {_DOUBLES: _WORDS, _WORDS: _DOUBLES, _SINGLES: _HALF_WORDS, _HALF_WORDS: _SINGLES}
_INDEX = ir.IntType(32)
_IR = {
    _DOUBLES: ir.VectorType(ir.DoubleType(), LANES),
    _SINGLES: ir.VectorType(ir.FloatType(), LANES),
    _WORDS: ir.VectorType(ir.IntType(64), LANES),
    _HALF_WORDS: ir.VectorType(ir.IntType(32), LANES),
    _MASK: ir.VectorType(ir.IntType(1), LANES),
}


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _IR[lanes])


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    indices = ir.Constant(ir.VectorType(_INDEX, LANES), list(order))
    return builder.shuffle_vector(first, second, indices)


def _floats(scalar: types.Type) -> _LanesType:
    return _SINGLES if scalar == types.float32 else _DOUBLES


def _common(*sides: types.Type) -> Any:
    """The type in which some lanes and numbers meet, or None."""
    kinds = {side for side in sides if not isinstance(side, types.Number)}
    if kinds in (set(), {_SINGLES, _DOUBLES}):
        return _DOUBLES
    return kinds.pop() if len(kinds) == 1 else None


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    if given == wanted:
        return value
    if isinstance(given, _LanesType):
        return (builder.fpext if wanted == _DOUBLES else builder.fptrunc)(value, _IR[wanted])
    scalar = context.cast(builder, value, given, wanted.scalar)
    single = builder.insert_element(ir.Constant(_IR[wanted], None), scalar, _INDEX(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _define(functions: tuple[Any, ...], floats: Any, words: Any, mask: bool = False) -> None:
    """Give a binary operator its instruction on floats and on words, where it has one."""
    emitters = {_DOUBLES: floats, _SINGLES: floats, _WORDS: words, _HALF_WORDS: words}

    def typing(_: Any) -> Callable[..., Any]:
        def result(left: Any, right: Any) -> Any:
            has_lanes = isinstance(left, _LanesType) or isinstance(right, _LanesType)
            if has_lanes and emitters.get(kind := _common(left, right)):
                return _MASK if mask else kind
            return None

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        sides = zip(values, signature.args, strict=True)
        return emitters[kind](builder, *(_broadcast(context, builder, *s, kind) for s in sides))

    pairs = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    for function in functions:
        type_callable(function)(typing)
        for pair in pairs:
            lower_builtin(function, *pair)(lower)


def _fusing(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparing(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_define((operator.add, operator.iadd), _fusing("fadd"), ir.IRBuilder.add)
_define((operator.sub, operator.isub), _fusing("fsub"), ir.IRBuilder.sub)
_define((operator.mul, operator.imul), _fusing("fmul"), None)
_define((operator.truediv,), ir.IRBuilder.fdiv, None)
_define((operator.and_,), None, ir.IRBuilder.and_)
_define((operator.or_,), None, ir.IRBuilder.or_)
_define((operator.xor, operator.ixor), None, ir.IRBuilder.xor)
_define((operator.lshift,), None, ir.IRBuilder.shl)
_define((operator.rshift,), None, ir.IRBuilder.lshr)
_define((operator.lt,), _comparing("<"), None, mask=True)
_define((operator.gt,), _comparing(">"), None, mask=True)
_define((operator.eq,), _comparing("=="), lambda b, x, y: b.icmp_unsigned("==", x, y), mask=True)


def _lanes_at(builder: Any, kind: _LanesType, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _IR[kind].as_pointer())


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    """Read ``pointer[index:index + 8]``."""
    kind = _floats(pointer.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_lanes_at(builder, kind, *values), align=4)

    return kind(pointer, types.int64), emit


@intrinsic
def store(_: Any, pointer: Any, index: Any, lanes: Any) -> Any:
    """Write ``pointer[index:index + 8]``, in the pointer's precision."""
    kind = _floats(pointer.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        written = _broadcast(context, builder, values[2], lanes, kind)
        builder.store(written, _lanes_at(builder, kind, *values[:2]), align=4)

    return (types.void(pointer, types.int64, lanes), emit) if lanes in _FLOATS else None


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Eight copies of a number."""
    kind = _floats(number)
    return kind(number), lambda c, b, _, values: _broadcast(c, b, values[0], number, kind)


@intrinsic
def widened(_: Any, lanes: Any) -> Any:
    """Lanes in double precision."""
    return _DOUBLES(lanes), lambda c, b, _, values: _broadcast(c, b, values[0], lanes, _DOUBLES)


@intrinsic
def zeros_for(_: Any, pointer: Any) -> Any:
    """Eight zeros in a pointer's precision."""
    kind = _floats(pointer.dtype)
    return kind(pointer), lambda *_: _IR[kind](None)


def lanes_in_register(context: Any, scalar: types.Float) -> int:
    """Four or eight: long straight code spills less if each of its vectors is one register."""
    features = context.codegen().magic_tuple()[2].split(",")
    return LANES if scalar == types.float32 or "+avx512f" in features else LANES // 2


@intrinsic
def register_lanes(_: Any, pointer: Any) -> Any:
    """`lanes_in_register` for a pointer's precision, in compiled code."""
    return types.int64(pointer), lambda c, *_: ir.IntType(64)(lanes_in_register(c, pointer.dtype))


@intrinsic
def by_precision(_: Any, lanes: Any, double: Any, single: Any) -> Any:
    """The one of two constants that suits some lanes."""
    place = 2 if lanes == _SINGLES else 1
    return (single if place == 2 else double)(lanes, double, single), lambda *given: given[3][place]


@intrinsic
def reinterpret(_: Any, lanes: Any) -> Any:
    """The bits of floats as words, or those of words as floats."""
    other = _SAME_BITS[lanes]
    return other(lanes), lambda c, builder, _, values: builder.bitcast(values[0], _IR[other])


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane between floats."""
    kind = _common(chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = zip(values[1:], (chosen, otherwise), strict=True)
        return builder.select(values[0], *(_broadcast(context, builder, *s, kind) for s in sides))

    return kind(_MASK, chosen, otherwise), emit


@intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    """The square root of each of eight lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, bits = ir.FunctionType(_IR[lanes], [_IR[lanes]]), lanes.scalar.bitwidth
        root = builder.module.declare_intrinsic(f"llvm.sqrt.v{LANES}f{bits}", fnty=kind)
        return builder.call(root, values)

    return lanes(lanes), emit


@intrinsic(prefer_literal=True)
def window(_: Any, first: Any, second: Any, start: Any) -> Any:
    """Eight lanes from the constant ``start`` on, of two vectors laid end to end."""
    order = range(start.literal_value, start.literal_value + LANES)
    return _DOUBLES(first, second, start), lambda c, b, _, v: _shuffle(b, v[0], v[1], order)


@intrinsic(prefer_literal=True)
def gather(_: Any, lanes: Any, digits: Any) -> Any:
    """The lanes that a constant text of eight digits names."""
    order = [int(digit) for digit in digits.literal_value]
    return _DOUBLES(lanes, digits), lambda c, b, _, v: _shuffle(b, v[0], v[0], order)


@intrinsic(prefer_literal=True)
def merge(_: Any, old: Any, new: Any, marks: Any) -> Any:
    """New lanes where a constant text has an "x", and old ones elsewhere."""
    order = [k + LANES * (mark == "x") for k, mark in enumerate(marks.literal_value)]
    return _DOUBLES(old, new, marks), lambda c, b, _, v: _shuffle(b, v[0], v[1], order)


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    """One lane, as a number."""
    return lanes.scalar(lanes, types.int64), lambda c, b, _, values: b.extract_element(*values)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = _broadcast(context, builder, values[0], lanes, _DOUBLES)
        for distance in (4, 2, 1):
            partners = _shuffle(builder, sums, sums, [i ^ distance for i in range(LANES)])
            sums = builder.fadd(sums, partners)
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(lanes), emit


@intrinsic
def polynomial(_: Any, lanes: Any, coefficients: Any) -> Any:
    """Evaluate a polynomial, given as a tuple with its constant term first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        add, multiply = _fusing("fadd"), _fusing("fmul")
        numbers = [builder.extract_value(values[1], k) for k in range(len(signature.args[1]))]
        terms = [_broadcast(context, builder, c, types.float64, lanes) for c in numbers]
        square = multiply(builder, values[0], values[0])
        # Even and odd powers go by Horner's rule apart, which halves the chain of waits.
        halves = []
        for half in (terms[0::2], terms[1::2]):
            result = half[-1]
            for term in half[-2::-1]:
                result = add(builder, multiply(builder, result, square), term)
            halves.append(result)
        return add(builder, multiply(builder, halves[1], values[0]), halves[0])

    return lanes(lanes, coefficients), emit
