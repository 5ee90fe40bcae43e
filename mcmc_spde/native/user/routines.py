"""A user's function as a routine: compiled where that is safe, and called as Python otherwise.

Every maker takes a ``probe``: the field at which the compiled code must agree with Python before
it is used. With no probe, nothing is compiled.

``data`` and ``values`` are contiguous float64 arrays. They are not copied, so a caller may change
them in place between calls.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import inputs
from ...inputs import Doubles
from ..callback import python_routine
from ..jit import Entry, Pointer
from ..routine import Routine, call, unpack
from ..vectors import dot
from .components import at_each_node
from .loops import Fields, Nodes
from .twins import Twins, UserFunction

_NO_VALUES = np.zeros(0)


def pointwise_sum(
    user: UserFunction,
    weights: Doubles,
    data: Sequence[Doubles],
    probe: Doubles | None,
    components: int = 1,
) -> Routine:
    """The routine ``(x)`` that gives Σ weightsᵢ·f(*xᵢ, *dataᵢ), for x as (component, node)."""
    size, data = weights.size, _shared(data, weights.size)
    at_nodes, values, read = at_each_node(user).__call__, np.zeros(size), components * size

    def fill(x: Doubles) -> None:
        if components > 1:
            values[...] = at_nodes(*x.reshape(components, size), *data)
        else:
            values[...] = at_nodes(x, *data) if data else at_nodes(x)

    def run(x: Doubles, *_: object) -> float:
        return float((weights * at_nodes(*x.reshape(components, size), *data)).sum())

    # Summed in compiled code: NumPy's call would cost more, and BLAS may start threads.
    python = Routine(_weigh, _Weighing(python_routine(fill, read), size, weights, values))
    form = Nodes(False, len(data), components)
    return Twins(user, form, size, run, weights, data, (read, size)).routine(python, probe)


def pointwise_map(
    user: UserFunction,
    weights: Doubles,
    data: Sequence[Doubles],
    probe: Doubles | None,
    components: int = 1,
    returns: tuple[int, ...] = (),
) -> Routine:
    """The routine ``(x, out)`` for weightsᵢ·f(*xᵢ, *dataᵢ), with a row for each that it returns."""
    size, data, at_nodes = weights.size, _shared(data, weights.size), at_each_node(user, returns)
    lengths = components * size, math.prod(returns) * size

    def run(x: Doubles, out: Doubles, y: None = None) -> None:
        values = (
            at_nodes(*x.reshape(components, size), *data) if components > 1 else at_nodes(x, *data)
        )
        np.multiply(weights, values, out=out.reshape(-1, size) if returns else out)

    twins = Twins(
        user, Nodes(True, len(data), components, returns), size, run, weights, data, lengths
    )
    return twins.routine(python_routine(run, *lengths), probe)


def field_number(
    user: UserFunction,
    shape: tuple[int, ...],
    scale: float,
    probe: Doubles | None,
    values: Doubles = _NO_VALUES,
) -> Routine:
    """The routine ``(x)`` that gives scale·f(x, *values)."""
    (name, function), size, count = user, math.prod(shape), values.size

    def run(x: Doubles, out: None = None, y: None = None) -> float:
        field = x.reshape(shape).copy()
        result = function(field, *values) if count else function(field)
        return scale * inputs.returned_number(name, result)

    form = Fields(False, count, shape, False)
    twins = Twins(user, form, size, run, np.array([scale], float), _each(values))
    return twins.routine(python_routine(run, size), probe)


def field_map(
    user: UserFunction,
    shape: tuple[int, ...],
    scale: float,
    probe: Doubles | None,
    pair: bool = False,
    values: Doubles = _NO_VALUES,
) -> Routine:
    """The routine ``(x, out)`` for scale·f(x, *values); with ``pair``, ``(x, out, y)``."""
    (name, function), size, count = user, math.prod(shape), values.size

    def run(x: Doubles, out: Doubles, y: Doubles) -> None:
        fields = [field.reshape(shape).copy() for field in (x, y)[: 1 + pair]]
        result = function(*fields, *values) if count else function(*fields)
        np.multiply(scale, inputs.returned_field(name, result, shape), out=out)

    form = Fields(True, count, shape, pair)
    twins = Twins(user, form, size, run, np.array([scale], float), _each(values))
    return twins.routine(python_routine(run, size, size, size), probe)


def _shared(arrays: Sequence[Doubles], size: int) -> list[Doubles]:
    """Views of the first entries, so that an array may be padded."""
    for array in arrays:
        if array.dtype != float or not array.flags.c_contiguous or array.size < size:
            raise TypeError(f"a user's function needs contiguous float64 arrays of {size} numbers")
    return [array.ravel()[:size] for array in arrays]


def _each(values: Doubles) -> list[Doubles]:
    return _shared([values[k : k + 1] for k in range(values.size)], 1)


class _Weighing(NamedTuple):
    fill: Routine
    size: int
    weights: Doubles
    values: Doubles


@Entry
def _weigh(context: int, x: Pointer) -> float:
    c = unpack(context, _Weighing)
    return call(c.fill, x) + dot(c.weights, c.values, c.size)  # NaN if Python raised
