"""Loops around a user's functions that are written as NumPy formulas, and compiled for one size.

A *formula* is a Python function that runs once. Its arrays hold `Number` objects, whose arithmetic
writes LLVM. So every loop over a few entries is unrolled, and the user's functions are inlined.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ...inputs import Doubles
from ..routine import Routine
from ..translation import DOUBLE, WORD, Emitter, Kind, NotCompilableError, Scalar
from .loops import giving_up, numbers_from
from .twins import machine_code

#: An array of `Number` objects, among which constants may stand.
Terms: TypeAlias = NDArray[Any]


class Number:
    """A double of the code that is being written. Adding or multiplying by 0 writes nothing."""

    def __init__(self, code: Emitter, value: Any) -> None:
        self._code, self.value = code, value

    def _with(self, instruction: str, left: Any, right: Any) -> Any:
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            return NotImplemented
        write = getattr(self._code.builder, instruction)
        return Number(self._code, write(_value(left), _value(right), flags=("contract",)))

    def __add__(self, other: Any) -> Any:
        return self if _is_zero(other) else self._with("fadd", self, other)

    def __sub__(self, other: Any) -> Any:
        if other is self:
            return 0.0
        return self if _is_zero(other) else self._with("fsub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._with("fsub", other, self)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if _is_zero(other) else self._with("fmul", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._with("fdiv", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __abs__(self) -> "Number":
        return Number(self._code, self._code.call("llvm.fabs", self.value))

    def sqrt(self) -> "Number":
        """The square root."""
        return Number(self._code, self._code.call("llvm.sqrt", self.value))


def _is_zero(term: Any) -> bool:
    return isinstance(term, int | float) and term == 0


def _value(term: Any) -> Any:
    return term.value if isinstance(term, Number) else DOUBLE(float(term))


class Rows:
    """Memory as rows of one shape, which are read and written whole, by a constant or a counter."""

    def __init__(self, code: Emitter, pointer: Any, shape: tuple[int, ...], first: int) -> None:
        self._code, self._pointer, self._shape, self._first = code, pointer, shape, first

    def _places(self, row: Any) -> list[Any]:
        b, width = self._code.builder, math.prod(self._shape)
        offset = b.mul(WORD(row) if isinstance(row, int) else row, WORD(width))
        start = b.gep(self._pointer, [offset])
        return [b.gep(start, [WORD(self._first * width + k)]) for k in range(width)]

    def __getitem__(self, row: Any) -> Any:
        read = [Number(self._code, self._code.builder.load(each)) for each in self._places(row)]
        return np.array(read, object).reshape(self._shape)[()]

    def __setitem__(self, row: Any, terms: Any) -> None:
        for place, term in zip(self._places(row), np.ravel(terms), strict=True):
            self._code.builder.store(_value(term), place)


class Code:
    """What a formula writes with."""

    def __init__(self, code: Emitter, functions: Sequence[Any]) -> None:
        self._code, self._functions = code, functions
        self._results: dict[Hashable, Terms] = {}

    def rows(self, pointer: Any, *shape: int, first: int = 0) -> Rows:
        """Those of an array, counted from a ``first``."""
        return Rows(self._code, pointer, shape, first)

    def variable(self, start: Any) -> Rows:
        """One row, which keeps its value from one turn of a loop to the next."""
        cell = self._code.cell(ir.ArrayType(DOUBLE, np.size(start)))
        rows = self.rows(self._code.builder.bitcast(cell, DOUBLE.as_pointer()), *np.shape(start))
        rows[0] = start
        return rows

    @contextlib.contextmanager
    def loop(self, turns: Any, backwards: bool = False) -> Iterator[Any]:
        """Give the counter of a loop. The array ``turns`` holds their number."""
        b = self._code.builder
        count = b.fptosi(b.load(turns), WORD)
        with self._code.loop(count) as (index,):
            yield b.sub(b.sub(count, WORD(1)), index) if backwards else index

    def require_below(self, term: Any, bound: float) -> None:
        """Give up, unless a number is smaller in size than a bound."""
        self._code.require(self._code.below(_value(term), bound))

    def applied(self, function: int, arguments: Sequence[Any], returns: tuple[int, ...]) -> Terms:
        """The entries of a user's function's result. The same arguments give the same objects."""
        if (key := (function, *arguments)) not in self._results:
            given = [Scalar(Kind.FLOAT, _value(each), True) for each in arguments]
            values = numbers_from(self._code, self._functions[function], given, returns)
            self._results[key] = np.array([Number(self._code, each) for each in values], object)
        return self._results[key]


class _Formula(NamedTuple):
    formula: Callable[..., Any]
    constants: Hashable
    extras: int
    unrolled: int = 16

    def write(self, code: Emitter, functions: Any) -> Any:
        with giving_up(code) as cell:
            result = self.formula(Code(code, functions), self.constants, *code.function.args[4:])
            code.builder.store(_value(result), cell)
        return code.builder.load(cell)


def formula_routine(
    formula: Callable[..., Any],
    constants: Hashable,
    functions: Sequence[Callable[..., Any]],
    arrays: Sequence[Doubles],
) -> Routine | None:
    """The routine of ``formula(code, constants, x, y, z, *arrays)``; None if it cannot be compiled.

    It takes the three vectors x, y and z, of which y must not overlap anything else. It gives the
    formula's result, or NaN where the code has given up. Nothing compares it with Python, so its
    caller must check it against routines that are.
    """
    try:
        code = machine_code(tuple(functions), _Formula(formula, constants, len(arrays)))
    except NotCompilableError:
        return None
    return code.routine(np.ones(1), 0, arrays)
