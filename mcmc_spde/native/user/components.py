"""A user's pointwise function of several fields, which may return a tuple or rows, as a routine."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import inputs
from ...inputs import Doubles, Elementwise
from ..callback import python_routine
from ..routine import Routine
from .loops import Components
from .twins import Twins, UserFunction


def component_map(
    user: UserFunction,
    arguments: str,
    extras: Sequence[Doubles],
    returns: tuple[int, ...],
    layout: tuple[int, int],
    probe: Doubles | None,
) -> Routine:
    """The routine ``(x, out)`` for f at each node, with a row for each number of its result.

    Parameters
    ----------
    arguments, returns
        As for `Components`.
    extras : sequence of ndarray
        The fields and numbers among the arguments. They are shared, not copied.
    layout : (int, int)
        The nodes in a row, and the distance between rows.
    probe : ndarray or None
        The x at which compiled code must agree with Python. With none, nothing is compiled.
    """
    (nodes, stride), rest = layout, iter(extras)
    counts = arguments.count("c"), math.prod(returns)
    reads, writes = ([slice(k * stride, k * stride + nodes) for k in range(n)] for n in counts)
    given: list[Any] = [None if kind == "c" else next(rest) for kind in arguments]
    fields = [each for each, kind in zip(given, arguments, strict=True) if kind == "f"]

    def at_nodes(*arrays: Any) -> Any:
        components, data = iter(arrays), iter(arrays[counts[0] :])
        result = user.function(
            *[
                each[0] if kind == "n" else next(components if kind == "c" else data)
                for kind, each in zip(arguments, given, strict=True)
            ]
        )
        return _stacked(user.name, result, returns, np.shape(arrays[0])) if returns else result

    changes, rows = "n" in arguments, counts[1] if returns else None
    function = Elementwise(user.name, at_nodes if rows or changes else user.function, rows, changes)

    def run(x: Doubles, out: Doubles, y: None = None) -> None:
        if not returns and counts[0] == 1:
            out[:] = function(x, *fields)
        elif returns and nodes == 1:  # numbers are faster than arrays of one
            out[::stride] = at_nodes(*x[::stride], *(each[0] for each in fields))
        else:
            result = function(*[x[row] for row in reads], *fields).reshape(-1, nodes)
            for row, values in zip(writes, result, strict=True):
                out[row] = values

    form = Components(arguments, returns, *(layout if max(counts) > 1 else (0, 0)))
    lengths = reads[-1].stop, writes[-1].stop
    twins = Twins(user, form, nodes, run, np.ones(1), extras, lengths)
    return twins.routine(
        python_routine(run, *lengths), None if probe is None else probe[: lengths[0]]
    )


def at_each_node(user: UserFunction, returns: tuple[int, ...] = ()) -> Elementwise:
    """A function of numbers as one of arrays, with a row for each number of a result's shape."""
    if not returns:
        return Elementwise(*user)

    def stacked(*arrays: Any) -> Doubles:
        return _stacked(user.name, user.function(*arrays), returns, np.shape(arrays[0]))

    return Elementwise(user.name, stacked, math.prod(returns))


def returned_shape(name: str, result: Any) -> tuple[int, ...]:
    """The shape of what a function returned for numbers: a number, a tuple, or rows."""
    if not isinstance(result, tuple | list):
        return inputs.returned_array(name, result).shape
    shapes = {returned_shape(name, each) for each in result}
    if len(shapes) > 1:
        raise ValueError(f"{name} must return rows of equal lengths, with 0 where there is nothing")
    return len(result), *next(iter(shapes), ())


def _stacked(name: str, result: Any, returns: tuple[int, ...], shape: tuple[int, ...]) -> Doubles:
    """A result as one array, with a row of some shape for each of its numbers."""
    entries = [result]
    for depth, count in enumerate(returns):
        entries = [item for each in entries for item in _items(name, each, count, shape, depth)]
    stacked = np.empty((len(entries), *shape))
    for k, entry in enumerate(entries):
        array = inputs.returned_array(name, entry)
        if array.shape not in (shape, ()):
            raise ValueError(f"{name} must return one number in each entry, not several")
        stacked[k] = array
    return stacked


def _items(name: str, result: Any, count: int, shape: tuple[int, ...], depth: int) -> Any:
    listed = isinstance(result, tuple | list) or (np.ndim(result) and np.shape(result) != shape)
    items = result if listed else [result]
    if len(items) != count:
        wanted = "numbers in each row" if depth else "entries, one for each component"
        found = len(items) if listed else "None" if result is None else "one number"
        raise ValueError(f"{name} must return a tuple of {count} {wanted}, but it returned {found}")
    return items
