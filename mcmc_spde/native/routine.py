"""Routines: closures that compiled code can call through a pointer.

A routine is a function of up to four pointers that gives a float, together with its context. Its
code is either an `Entry`, compiled once and cached on disk, or a Python callback. A caller cannot
tell which, so one loop serves the compiled path and the Python path.

A context is a NamedTuple of arrays, numbers and other routines. It may hold scratch space, so a
routine belongs to one thread at a time.
"""

import ctypes
import functools
import threading
import typing
from typing import Any, NamedTuple, NewType, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..inputs import Doubles
from .jit import ADDRESS, POINTER, SINGLE_ADDRESS, SINGLE_POINTER

Indices: TypeAlias = NDArray[np.int32]
Counts: TypeAlias = NDArray[np.int64]
Singles: TypeAlias = NDArray[np.float32]

_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 5)


class Fault(threading.local):
    """An exception on its way from a Python routine, through compiled code, to the caller."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        #: Set while an exception is pending, so that a long compiled loop can leave.
        self.flag = np.zeros(1, np.int64)


fault = Fault()


def start_of(array: Any) -> int:
    """The address of an array's first entry."""
    try:  # this takes a seventh of the time of NumPy's own way
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # it is read-only, strided or empty
        return int(array.ctypes.data)


class Size(NamedTuple):
    """The context of code that needs only the length of its vectors."""

    size: int


class Routine:
    """Code bound to a context.

    Parameters
    ----------
    entry : Entry
        The code, or anything else with its ``address``.
    context : NamedTuple
        What the code reads with `unpack`. The arrays are shared, not copied.
    """

    #: If it keeps to doubles in a twin `in_singles`: the lengths of its input and its two outputs.
    bridged: tuple[int, int, int] | None = None

    def __init__(self, entry: Any, context: Any = ()) -> None:
        self.entry, self.context = entry, context
        dtypes = _field_dtypes(context.__class__, isinstance(self, SingleRoutine))
        fields = zip(context, dtypes, strict=True)
        words = [entry.address, *(_word(*field) for field in fields)]
        self._words = (ctypes.c_uint64 * len(words))(*words)
        self._function = _PROTOTYPE(words[0])
        self.address = ctypes.addressof(self._words)
        children = [field for field in context if isinstance(field, Routine)]
        #: Whether each call enters the interpreter, for a library's code or for a user's.
        self.calls_python: bool = any(child.calls_python for child in children)
        #: The user's functions that are called as Python: the name of each, and the reason.
        self.interpreted: dict[str, str] = {
            name: reason for child in children for name, reason in child.interpreted.items()
        }

    def __call__(self, *arrays: NDArray[Any] | None) -> float:
        """Run without the GIL. Vectors must come from `vectors.buffer` or `vectors.padded`."""
        pointers = [None if array is None else start_of(array) for array in arrays]
        result = self._function(self.address, *pointers, *[None] * (4 - len(pointers)))
        if fault.error is not None:
            error, fault.error = fault.error, None
            fault.flag[0] = 0
            raise error
        return float(result)


class SingleRoutine(Routine):
    """One whose code is an `Entry.in_singles`. Its `Doubles` and its routines are single too."""


#: In the context of code of either precision, these stay double.
AlwaysDoubles = NewType("AlwaysDoubles", Doubles)
DoubleRoutine = NewType("DoubleRoutine", Routine)

_NUMBA_TYPES: dict[Any, types.Type] = {
    int: types.int64,
    bool: types.int64,
    float: types.float64,
    Routine: ADDRESS,
    Routine | None: ADDRESS,
    DoubleRoutine: ADDRESS,
    SingleRoutine | None: SINGLE_ADDRESS,
    Doubles: POINTER,
    Doubles | None: POINTER,
    AlwaysDoubles: POINTER,
    Singles | None: SINGLE_POINTER,
    Indices: types.CPointer(types.int32),
    Counts: types.CPointer(types.int64),
}
_SINGLE_TYPES = _NUMBA_TYPES | {
    Routine: SINGLE_ADDRESS,
    Routine | None: SINGLE_ADDRESS,
    Doubles: SINGLE_POINTER,
    Doubles | None: SINGLE_POINTER,
}


@functools.cache
def _field_types(context: Any, single: bool) -> list[types.Type]:
    kinds = _SINGLE_TYPES if single else _NUMBA_TYPES
    return [kinds[hint] for hint in typing.get_type_hints(context).values()]


@functools.cache
def _field_dtypes(context: Any, single: bool) -> list[Any]:
    """For each field, an array's dtype, or else float or int. Numba's types are slow to read."""
    return [
        np.dtype(kind.dtype.name)
        if isinstance(kind, types.CPointer)
        else (float if kind is types.float64 else int)
        for kind in _field_types(context, single)
    ]


def _word(value: Any, dtype: Any) -> int:
    if value is None:
        return 0
    if dtype is int:
        return value.address if isinstance(value, Routine) else int(value)
    if dtype is float:
        return ctypes.c_uint64.from_buffer(ctypes.c_double(value)).value
    if value.dtype != dtype or not value.flags.c_contiguous:
        raise TypeError(f"a context needs a contiguous array of {dtype}")
    return start_of(value)


def _load_word(builder: Any, address: Any, index: int, kind: Any) -> Any:
    word = builder.add(address, address.type(8 * index))
    return builder.load(builder.inttoptr(word, kind.as_pointer()))


@intrinsic
def unpack(_: Any, address: Any, layout: Any) -> Any:
    """In an entry, read the context as the NamedTuple ``layout``. An absent routine reads as 0."""
    kinds = _field_types(layout.instance_class, address == SINGLE_ADDRESS)
    result = types.BaseTuple.from_types(kinds, layout.instance_class)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = [
            _load_word(builder, values[0], index, context.get_value_type(kind))
            for index, kind in enumerate(kinds, start=1)
        ]
        return context.make_tuple(builder, result, fields)

    return result(address, layout), emit


@intrinsic
def call(_: Any, routine: Any, *pointers: Any) -> Any:
    """In compiled code, run a routine. Pointers that are None or left out are null."""
    single = routine == SINGLE_ADDRESS
    address, wanted = (SINGLE_ADDRESS, SINGLE_POINTER) if single else (ADDRESS, POINTER)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(wanted)
        arguments = [pointer(None)] * 4
        for index, kind in enumerate(pointers):
            if kind == wanted:
                arguments[index] = builder.extract_value(values[1], index)
        function = ir.FunctionType(ir.DoubleType(), [values[0].type] + [pointer] * 4)
        code = _load_word(builder, values[0], 0, function.as_pointer())
        return builder.call(code, [values[0], *arguments])

    if not all(kind in (wanted, types.none) for kind in pointers):
        return None
    return types.float64(address, types.StarArgTuple.from_types(pointers)), emit


@intrinsic
def present(_: Any, pointer: Any) -> Any:
    """Whether a pointer is not null."""
    return types.boolean(pointer), lambda c, b, _, v: b.icmp_unsigned("!=", v[0], v[0].type(None))


@intrinsic
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """The pointer to ``pointer[offset]``."""
    return pointer(pointer, types.int64), lambda c, builder, _, v: builder.gep(v[0], [v[1]])


@intrinsic
def address_of(_: Any, pointer: Any) -> Any:
    """A pointer as an integer."""
    return types.int64(pointer), lambda c, builder, _, v: builder.ptrtoint(v[0], ir.IntType(64))
