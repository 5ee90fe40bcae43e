"""A routine again in single precision: the same code, on rounded copies of its arrays.

That is about twice as fast. It serves only where errors cost time and never the law, as in the
inner steps of a trajectory.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from .jit import Entry, Pointer
from .routine import (
    AlwaysDoubles,
    DoubleRoutine,
    Routine,
    SingleRoutine,
    Singles,
    at,
    call,
    unpack,
)
from .vectors import buffer, copy, room

#: Larger numbers, such as those that mark padding, are cut to this, whose square is still finite.
_LARGEST = 1e15

Context = TypeVar("Context", bound=type)
_FIT: set[type] = set()


def either_precision(context: Context) -> Context:
    """Decorator for a context whose entries are right in single precision too.

    None of its arrays may be a view of another, or be changed from outside the routine.
    """
    _FIT.add(context)
    return context


def single_buffer(size: int) -> Singles:
    """Aligned zeros in single precision, with room for ``size`` numbers."""
    return buffer(room(size) // 2).view(np.float32)[: room(size)]


def has_singles(routine: Routine) -> bool:
    """Whether all of a routine's code is for `either_precision`."""
    if routine.calls_python or routine.bridged:
        return not routine.calls_python
    parts = (field for field in routine.context if isinstance(field, Routine))
    return type(routine.context) in _FIT and all(map(has_singles, parts))


def in_singles(routine: Routine) -> SingleRoutine:
    """The twin of a routine that `has_singles`. It does not see later changes to the arrays."""
    twins: dict[int, Any] = {}

    def twin(field: Any) -> Any:
        if id(field) not in twins:
            twins[id(field)] = made(field)
        return twins[id(field)]

    def made(field: Any) -> Any:
        if isinstance(field, Routine) and field.bridged:
            wide = AlwaysDoubles(buffer(3 * room(max(field.bridged))))
            context = _Bridge(DoubleRoutine(field), *field.bridged, wide.size // 3, wide)
            return SingleRoutine(_bridge.in_singles, context)
        if isinstance(field, Routine):
            return SingleRoutine(
                field.entry.in_singles, field.context._make(map(twin, field.context))
            )
        if not isinstance(field, np.ndarray) or field.dtype != float:
            return field
        rounded = single_buffer(field.size)
        rounded[: field.size] = np.clip(field.ravel(), -_LARGEST, _LARGEST)
        return rounded

    result: SingleRoutine = twin(routine)
    return result


class _Bridge(NamedTuple):
    routine: DoubleRoutine
    read: int
    written: int
    also_written: int
    stride: int
    wide: AlwaysDoubles


@Entry
def _bridge(context: int, first: Pointer, second: Pointer, third: Pointer) -> float:
    c = unpack(context, _Bridge)
    copy(first, c.wide, c.read)
    result: float = call(c.routine, c.wide, at(c.wide, c.stride), at(c.wide, 2 * c.stride))
    copy(at(c.wide, c.stride), second, c.written)
    copy(at(c.wide, 2 * c.stride), third, c.also_written)
    return result
