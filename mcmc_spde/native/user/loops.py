"""The only code that is compiled for each run: a loop or a call around a user's function.

It is the code of a routine ``(x, out, y)``, in which ``out`` is neither x nor y. It gives NaN if
it has given up, so that the call must be made in Python.
"""

import contextlib
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from llvmlite import ir

from ...inputs import Doubles
from .. import translation as t
from ..routine import Counts, Routine, start_of
from ..translation import DOUBLE, WORD, Emitter, Kind, Scalar
from ..vectors import buffer, padded

_POINTER = DOUBLE.as_pointer()
_serial = itertools.count()


class Context(NamedTuple):
    """What the code reads. ``extras`` has the address of each data array, or of each value."""

    scratch: Doubles
    constants: Doubles
    weights: Doubles
    size: int
    extras: Counts


class Nodes(NamedTuple):
    """Σ weights·f(*x, *data) or, with ``maps``, out = weights·f(*x, *data).

    x has a row of nodes for each of the ``components``, and ``out`` one for each number of the
    result, whose shape is ``returns``.
    """

    maps: bool
    extras: int
    components: int = 1
    returns: tuple[int, ...] = ()

    #: Loops up to this length are written out, so that the loop over the nodes vectorises.
    @property
    def unrolled(self) -> int:
        return 16

    def write(self, code: Emitter, function: Any) -> Any:
        b, (_, _, weights, size, x, out, _, *data) = code.builder, code.function.args
        read, written = (
            [b.gep(array, [b.mul(size, WORD(k))]) for k in range(count)]
            for array, count in ((x, self.components), (out, math.prod(self.returns)))
        )
        if self.maps:
            with code.loop(size) as index:
                values = self._at(code, function, read + data, index)
                for row, value in zip(written, values, strict=True):
                    b.store(b.fmul(b.load(b.gep(weights, index)), value), b.gep(row, index))
            return DOUBLE(0)
        with code.total(size) as terms:
            (value,) = self._at(code, function, read + data, terms.index)
            terms.add(value, b.load(b.gep(weights, terms.index)))
        return terms.value

    def _at(self, code: Emitter, function: Any, arrays: list[Any], index: Any) -> Any:
        b = code.builder
        arguments = [Scalar(Kind.FLOAT, b.load(b.gep(array, index)), True) for array in arrays]
        return _results(code, function, arguments, self.returns)


class Fields(NamedTuple):
    """weight·f(x, *values) or, with ``maps``, out = weight·f(x, *values); y follows x in a pair."""

    maps: bool
    extras: int
    shape: tuple[int, ...]
    pair: bool

    @property
    def unrolled(self) -> int:
        return 3

    def write(self, code: Emitter, function: Any) -> Any:
        b, (_, _, weights, _, x, out, y, *values) = code.builder, code.function.args
        fields = [self._over(pointer, self.shape) for pointer in (x, y)[: 1 + self.pair]]
        arguments: list[Any] = [t.copied(code, each) if code.copies else each for each in fields]
        arguments += [Scalar(Kind.FLOAT, b.load(value), True) for value in values]
        weight = b.load(weights)
        with giving_up(code) as cell:
            result = t.call(code, function, arguments, {})
            if self.maps:
                self._write_field(code, result, weight, out)
            else:
                b.store(b.fmul(weight, t.double(code, _number(result))), cell)
        return b.load(cell)

    def _write_field(self, code: Emitter, result: Any, weight: Any, out: Any) -> None:
        array = t.as_array(code, result) if t.is_array(result) else None
        size = math.prod(self.shape)
        if array is None or array.shape not in (self.shape, (size,)):
            raise t.refusal(result, "returns, in the place of a field,")
        code.require(code.builder.icmp_signed("==", array.extents[0], WORD(array.shape[0])))
        with code.loop(*array.extents) as index:
            value = code.builder.fmul(weight, t.double(code, t.entry(code, array, index)))
            t.put(code, self._over(out, array.shape), index, Scalar(Kind.FLOAT, value, True))

    def _over(self, pointer: Any, shape: tuple[int, ...]) -> Any:
        return t.over(t.Storage(pointer, 0, 0, writable=False, ordered=True), Kind.FLOAT, shape)


class Components(NamedTuple):
    """out = f(*arguments) at each node, where x and ``out`` have a row for each of their numbers.

    Attributes
    ----------
    arguments : str
        A letter for each: "c" for the next row of x, and for the next extra "f" if it is a field
        and "n" if it is one number.
    returns : tuple of int
        The shape of the result: () for a number, and otherwise that of a tuple or of its rows.
    nodes, stride : int
        The length of a row, and the distance between rows. Both are 0 if there is only one row,
        so that one code serves every size.
    """

    arguments: str
    returns: tuple[int, ...]
    nodes: int
    stride: int

    @property
    def maps(self) -> bool:
        return True

    @property
    def extras(self) -> int:
        return len(self.arguments.replace("c", ""))

    @property
    def unrolled(self) -> int:
        return 16

    def write(self, code: Emitter, function: Any) -> Any:
        b, (_, _, _, size, x, out, _, *extras) = code.builder, code.function.args
        with code.loop(WORD(self.nodes) if self.nodes else size) as index:

            def rows(array: Any) -> Iterator[Any]:
                starts = (b.gep(array, [WORD(k * self.stride)]) for k in itertools.count())
                return (b.gep(start, index) for start in starts)

            rest = iter(extras)
            places = {"c": rows(x), "f": (b.gep(each, index) for each in rest), "n": rest}
            arguments = [Scalar(Kind.FLOAT, b.load(next(places[k])), True) for k in self.arguments]
            values = _results(code, function, arguments, self.returns)
            for value, place in zip(values, rows(out), strict=False):
                b.store(value, place)
        return DOUBLE(0)


class Form(Hashable, Protocol):
    """The code around a user's function. Equal forms write equal code."""

    @property
    def extras(self) -> int:
        """How many arrays it reads beside the routine's vectors."""

    @property
    def unrolled(self) -> int:
        """The length up to which the function's loops are written out."""

    def write(self, code: Emitter, function: Any) -> Any:
        """Write the body, and give its result."""


def _results(code: Emitter, function: Any, arguments: list[Any], shape: tuple[int, ...]) -> Any:
    """The doubles that a call returns in a shape, row by row."""
    b, cells = code.builder, [code.cell(DOUBLE(0)) for _ in range(math.prod(shape))]
    with giving_up(code):
        for cell, value in zip(cells, numbers_from(code, function, arguments, shape), strict=True):
            b.store(value, cell)
    return [b.load(cell) for cell in cells]


def numbers_from(code: Emitter, function: Any, arguments: list[Any], shape: tuple[int, ...]) -> Any:
    """The same, within code that is `giving_up`."""
    numbers = _numbers(code, t.call(code, function, arguments, {}), shape)
    return [t.double(code, number) for number in numbers]


def _numbers(code: Emitter, result: Any, shape: tuple[int, ...]) -> list[Scalar]:
    """The entries of a result of a shape, row by row. A tuple of one may be its bare entry."""
    listed = isinstance(result, tuple | list) or t.is_array(result)
    if not shape or (shape == (1,) and not listed):
        return [_number(result)]
    if not listed or len(items := t.unpacked(code, result)) != shape[0]:
        raise t.refusal(result, f"returns, in the place of {shape[0]} entries,")
    return [number for item in items for number in _numbers(code, item, shape[1:])]


def _number(result: Any) -> Scalar:
    if t.is_array(result) or not isinstance(result, Scalar | int | float | np.generic | np.ndarray):
        raise t.refusal(result, "returns, in the place of a number,")
    return t.scalar(result)


@contextlib.contextmanager
def giving_up(code: Emitter) -> Iterator[Any]:
    """Code that sets a double, or else escapes to its end, in doubt."""
    b, cell, end = code.builder, code.cell(DOUBLE(0)), code.block()
    yield cell
    b.branch(end)
    b.position_at_end(code.escape)
    code.doubt(t.BIT(1))
    b.branch(end)
    b.position_at_end(end)


class MachineCode:
    """A frozen function, compiled in a form; raises `NotCompilableError` if it cannot be."""

    def __init__(self, function: Any, form: Form, shaken: bool = False) -> None:
        # These are private to Numba. Without them a user's function must still run, as Python.
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.registry import cpu_target

        self.function, self.form = function, form
        name = f"mcmc_spde_user_{next(_serial)}"
        with global_compiler_lock:
            self._library = cpu_target.target_context.codegen().create_library(name)
            try:
                code = self._translated(name, False, shaken)
            except t.NeedsCopiesError:
                code = self._translated(name, True, shaken)
            self._library.add_ir_module(code.function.module)
            self.address: int = self._library.get_pointer_to_function(name)
        self.scratch_size = code.scratch_size
        self.constants = padded(np.concatenate([*code.constants, [0.0]]))

    def routine(self, weights: Doubles, size: int, extras: Sequence[Doubles]) -> Routine:
        """The code with its `Context`. The arrays are shared, not copied."""
        addresses = np.array([start_of(extra) for extra in extras], np.int64)
        context = Context(buffer(self.scratch_size), self.constants, weights, size, addresses)
        routine = Routine(self, context)
        vars(routine)["extras"] = extras  # so that they live as long as their addresses do
        return routine

    def _translated(self, name: str, copies: bool, shaken: bool) -> Emitter:
        module = self._library.create_ir_module(name)
        kinds = [*[_POINTER] * 3, WORD, *[_POINTER] * (3 + self.form.extras)]
        body = ir.Function(module, ir.FunctionType(DOUBLE, kinds), f"{name}_body")
        body.linkage = "internal"
        for k in 0, 5:  # only the scratch space and `out` are written to
            body.args[k].add_attribute("noalias")
        code = Emitter(body, copies, shaken, self.form.unrolled)
        try:
            result = self.form.write(code, self.function)
        except t.PythonRaisesError:
            raise t.NotCompilableError("it raises an error") from None
        b = code.builder
        b.ret(b.select(b.load(code.doubted), DOUBLE(math.nan), result))
        _write_entry(name, body)
        return code


def _write_entry(name: str, body: Any) -> None:
    """The routine's code, which reads a `Context` and calls the body."""
    kind = ir.FunctionType(DOUBLE, [WORD.as_pointer(), *[_POINTER] * 3])
    entry = ir.Function(body.module, kind, name)
    b, (context, *vectors) = ir.IRBuilder(entry.append_basic_block()), entry.args
    *arrays, size, extras = (b.load(b.gep(context, [WORD(k)])) for k in range(1, 6))
    table = b.inttoptr(extras, _POINTER.as_pointer())
    rest = [b.load(b.gep(table, [WORD(k)])) for k in range(len(body.args) - 7)]
    b.ret(b.call(body, [*(b.inttoptr(array, _POINTER) for array in arrays), size, *vectors, *rest]))
