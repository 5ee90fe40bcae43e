"""The cosine transform of a grid by plane rotations, as straight code for several lines at a time.

A transform of even length splits into rotations and two transforms of half the length (Plonka and
Tasche, 2005). All steps are orthogonal, so the inverse is the same list backwards and transposed.
The code for each length is written out in full, so that the lines stay in registers.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..inputs import Doubles
from ..native import (
    LANES,
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    either_precision,
    lanes_in_register,
    register_lanes,
    unpack,
)

#: What is left of a side after all halvings is multiplied as a dense matrix of at most this size.
_LARGEST_LEAF = 7
#: Longer code takes more time to compile than it saves.
_LONGEST_SIDE = 256
#: About as many as there are registers.
_ROWS_AT_ONCE = 16

#: Some rows, and the matrix that they are multiplied by, in place.
_Step: TypeAlias = tuple[list[int], Doubles]


def has_fast_cosine(shape: Sequence[int]) -> bool:
    """Whether `cosine_transform` takes a shape, and is worth compiling for it."""
    fitting = all(
        side % LANES == 0 and side <= _LONGEST_SIDE and side // (side & -side) <= _LARGEST_LEAF
        for side in shape
    )
    return fitting and len(shape) > 1 and math.prod(shape) >= 32**2


def cosine_transform(shape: Sequence[int], inverse: bool) -> Routine:
    """The routine ``(x, out)`` for the orthonormal transform of type 2 along every axis."""
    size, routine = math.prod(shape), None
    for side in shape:
        between = None if routine is None else buffer(size)
        routine = Routine(_entry(side, inverse), _Axis(routine, between, side, size // side))
    assert routine is not None
    return routine


@either_precision
class _Axis(NamedTuple):
    earlier_axes: Routine | None
    between: Doubles | None
    side: int
    lines: int

    @property
    def operations(self) -> float:
        return 0.14 * self.lines * self.side * math.log2(self.side)


@functools.cache
def _entry(side: int, inverse: bool) -> Entry:
    def transform(context: int, x: Pointer, out: Pointer) -> float:
        # The first axis is transformed and becomes the last, so after all axes the order is back.
        c = unpack(context, _Axis)
        if c.earlier_axes:
            call(c.earlier_axes, x, c.between)
            x = c.between
        for line in range(0, c.lines, register_lanes(x)):
            _some_lines(at(x, line), c.lines, at(out, line * side), side, inverse)
        return 0.0

    return Entry(transform)


def _split(rows: list[int], kind: int, steps: list[_Step]) -> list[int]:
    """Add the steps of a transform of type 2 or 4. Gives the row that then holds each mode."""
    size, half = len(rows), len(rows) // 2
    if size % 2 or size == 2:
        steps.append((rows, scipy.fft.dct(np.eye(size), kind, axis=0, norm="ortho")))
        return rows
    first, second = rows[:half], rows[: half - 1 : -1]
    for k, pair in enumerate(zip(first, second, strict=True)):
        angle, sign = (
            (math.pi * (2 * k + 1) / (4 * size), (-1) ** k) if kind == 4 else (math.pi / 4, 1)
        )
        cosine, sine = math.cos(angle), math.sin(angle)
        steps.append((list(pair), np.array([[cosine, sine], [sign * sine, -sign * cosine]])))
    even, odd = _split(first, 2, steps), _split(second, 6 - kind, steps)
    if kind == 4:
        odd, butterfly = odd[::-1], math.sqrt(0.5) * np.array([[1.0, -1.0], [1.0, 1.0]])
        steps += [(list(pair), butterfly) for pair in zip(even[1:], odd, strict=False)]
    return [row for pair in zip(even, odd, strict=True) for row in pair]


def _in_groups(steps: list[_Step]) -> Iterator[_Step]:
    """An order that takes a few rows as far as it can before it turns to others."""
    while steps:
        sources: dict[int, set[int]] = {}
        needs: list[set[int]] = []
        for rows, _ in steps:
            needs.append({each for row in rows for each in sources.get(row, [row])})
            sources |= dict.fromkeys(rows, needs[-1])
        group = max((each for each in needs if len(each) <= _ROWS_AT_ONCE), key=len)
        yield from (step for step, each in zip(steps, needs, strict=True) if each <= group)
        steps = [step for step, each in zip(steps, needs, strict=True) if not each <= group]


class _Scaled(NamedTuple):
    """A vector whose constant factor is put off, so that a rotation is two operations."""

    vector: Any
    scale: float


def _combination(builder: Any, factors: Doubles, terms: Sequence[_Scaled]) -> _Scaled:
    weights = factors * [term.scale for term in terms]
    lead = int(np.abs(weights).argmax())
    result = terms[lead].vector
    for k, ratio in enumerate(weights / weights[lead]):
        if k == lead or abs(ratio) < 1e-15:
            continue
        if abs(abs(ratio) - 1) < 1e-15:
            result = (builder.fadd if ratio > 0 else builder.fsub)(result, terms[k].vector)
        else:
            factor = result.type([float(ratio)] * result.type.count)
            product = builder.fmul(terms[k].vector, factor, flags=("contract",))
            result = builder.fadd(result, product, flags=("contract",))
    return _Scaled(result, float(weights[lead]))


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Vectors as the columns of a square, by exchanging ever larger blocks."""
    width = len(vectors)
    for step in (1, 2, 4)[: width.bit_length() - 1]:
        for i in (i for i in range(width) if not i & step):
            low = [k - step + width if k & step else k for k in range(width)]
            orders = (ir.VectorType(ir.IntType(32), width)([k + d for k in low]) for d in (0, step))
            pair = vectors[i], vectors[i + step]
            vectors[i], vectors[i + step] = (builder.shuffle_vector(*pair, each) for each in orders)
    return vectors


@intrinsic(prefer_literal=True)
def _some_lines(_: Any, x: Any, stride: Any, out: Any, side: Any, inverse: Any) -> Any:
    """Transform ``x[k·stride + j]`` along k, for a register of j, into ``out[j·side + k]``."""
    size, steps = side.literal_value, []  # type: ignore[var-annotated]
    sources, results = list(range(size)), _split(list(range(size)), 2, steps)
    if inverse.literal_value:
        sources, results, steps = results, sources, [(rows, m.T) for rows, m in steps[::-1]]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        width = lanes_in_register(context, x.dtype)
        kind = ir.VectorType(context.get_value_type(x.dtype), width)

        def place(pointer: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())

        def loaded(row: int) -> _Scaled:
            offset = builder.mul(values[1], values[1].type(sources.index(row)))
            return _Scaled(builder.load(place(values[0], offset), align=4), 1.0)

        held: dict[int, _Scaled] = {}
        for rows, matrix in _in_groups(steps):
            terms = [held.get(row) or loaded(row) for row in rows]
            held |= {
                row: _combination(builder, f, terms) for row, f in zip(rows, matrix, strict=True)
            }
        for k in range(0, size, width):
            block = (held[row] for row in results[k : k + width])
            modes = [builder.fmul(vector, kind([scale] * width)) for vector, scale in block]
            for j, line in enumerate(_transposed(builder, modes)):
                builder.store(line, place(values[2], values[1].type(j * size + k)), align=4)

    return types.void(x, types.int64, out, side, inverse), emit
