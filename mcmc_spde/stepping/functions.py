"""An equation's pointwise functions as operations of a step, with slopes from differences."""

import inspect
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Doubles, Unknown
from ..native import (
    Backward,
    Entry,
    Pointer,
    Routine,
    Tape,
    UserFunction,
    at,
    call,
    component_map,
    inlined,
    returned_shape,
    unpack,
    vector,
)
from .non_finite import Monitor
from .numbers import Numbers
from .system import Function, System

#: A difference is taken over STEP + SHARE·|x| to each side. Rounding then spoils a slope by at most
#: 10⁻⁷ of the function's value, and curvature by 10⁻¹² of the slope.
STEP, SHARE = 1e-9, 1e-6


class Functions:
    """One thread's maker of those operations.

    Parameters
    ----------
    probe : ndarray or None
        Fields, as (component, node), on which compiled code is checked. None compiles nothing.
    monitor : Monitor or None
    """

    def __init__(
        self, system: System, numbers: Numbers, probe: Doubles | None, monitor: Monitor | None
    ) -> None:
        self._system, self._numbers, self.probe, self._monitor = system, numbers, probe, monitor

    def watched(self, label: str, routine: Routine, rows: int, stride: int) -> Routine:
        """A routine whose results are looked at, if there is a monitor."""
        return self._monitor.watched(label, routine, rows, stride) if self._monitor else routine

    def routine(
        self, function: Function, returns: tuple[int, ...], flow: bool = False, late: bool = False
    ) -> Routine:
        """The routine ``(fields, out)``. A ``flow`` takes τ too, and a ``late`` time is t + τ."""
        stride = self._system.stride
        routine = self._on_copies(function, returns, flow, late, 1, stride)
        return self.watched(function.label, routine, math.prod(returns), stride)

    def applied(
        self,
        tape: Tape,
        function: Function,
        returns: tuple[int, ...],
        fields: Doubles,
        out: Doubles | None = None,
        flow: bool = False,
    ) -> Doubles:
        """The function's values, with a row for each number that it returns."""
        system, rows = self._system, math.prod(returns)
        count, nodes, stride = system.count, system.nodes, system.stride
        out = tape.vector(system.rows(0, rows).stop) if out is None else out
        tape.program.run(self.routine(function, returns, flow), fields, out)

        def transpose(back: Backward) -> None:
            # One call takes every difference, on copies of the nodes, so an SDE's vectorise too.
            wide = 2 * count * nodes
            moved = self._on_copies(function, returns, flow, False, 2 * count, wide)
            scratch = vector(count * wide), vector(rows * wide)
            context = _Slopes(count, rows, nodes, stride, moved, *scratch)
            slopes = vector(rows * count * nodes)
            back.preparation.run(Routine(_slopes, context), fields, slopes)
            pairs = enumerate(itertools.product(range(rows), range(count)))
            runs = [(k * nodes, row * stride, column * stride) for k, (row, column) in pairs]
            back.products(slopes, back.adjoint(out), back.adjoint(fields), runs, nodes, add=True)

        return tape.record([fields], out, transpose)

    def _on_copies(
        self,
        function: Function,
        returns: tuple[int, ...],
        flow: bool,
        late: bool,
        copies: int,
        stride: int,
    ) -> Routine:
        """The routine for rows that hold so many copies of the nodes."""
        system, numbers = self._system, self._numbers
        _require_arguments(function, system, flow)
        numbers.timed |= function.time
        kinds = "n" * function.time + "c" * system.count + "n" * flow
        extras = [numbers.end if late else numbers.start] * function.time + [numbers.tau] * flow
        for each in function.extras:
            kinds += "n" if isinstance(each, Unknown) else "f"
            extras.append(numbers.of(each) if isinstance(each, Unknown) else np.tile(each, copies))
        nodes, probe = copies * system.nodes, None
        if self.probe is not None:
            probe = np.zeros((system.count, stride))
            probe[:, :nodes] = np.tile(self.probe, copies)
        user, flat = (
            UserFunction(function.name, function.function),
            None if probe is None else probe.ravel(),
        )
        return component_map(user, kinds, extras, returns, (nodes, stride), flat)


def shape_at(
    function: Function, system: System, start: Doubles, numbers: Numbers
) -> tuple[int, ...]:
    """The shape of what a function returns at the first node of some fields."""
    _require_arguments(function, system, False)
    extras = [numbers.of(each) if isinstance(each, Unknown) else each for each in function.extras]
    given = [*[numbers.start] * function.time, *start, *extras]
    with np.errstate(all="ignore"):
        return returned_shape(function.name, function.function(*(each[0] for each in given)))


def _require_arguments(function: Function, system: System, flow: bool) -> None:
    extras = [
        e.name if isinstance(e, Unknown) else f"data[{k}]" for k, e in enumerate(function.extras)
    ]
    names = ["t"] * function.time + list(system.names or "u") + ["duration"] * flow + extras
    require_arguments(function.label, function.function, names, "time=, data= and unknowns=")


def require_arguments(
    label: str, function: Any, names: list[str], keywords: str, first: str = "the components"
) -> None:
    """Refuse a function that is sure not to take these arguments, which some keywords add to."""
    if takes := _other_arguments(function, names):
        raise TypeError(
            f"{label} is called with ({', '.join(names)}), but it takes {takes}; check its "
            f"arguments against {first}" + f", and against {keywords}" * bool(keywords)
        )


def _other_arguments(function: Any, names: list[str]) -> str:
    """What a function takes, if it is sure not to take so many arguments; else empty."""
    if isinstance(function, np.ufunc):  # it would take one more for its `out`
        return "" if function.nin == len(names) else f"{function.nin} of them"
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # not every callable has one
        return ""
    try:
        signature.bind(*names)
    except TypeError:
        return str(signature)
    return ""


class _Slopes(NamedTuple):
    columns: int
    rows: int
    nodes: int
    stride: int
    function: Routine
    #: Each row has two copies of the nodes for each column, moved up and down in that column.
    moved: Doubles
    values: Doubles


@inlined
def _take_differences(c: Any, x: Pointer, out: Pointer, n: int) -> None:
    wide = 2 * c.columns * n
    for column in range(c.columns):
        own, row = at(x, column * c.stride), at(c.moved, column * wide)
        for k in range(2 * c.columns):
            sign = (k == 2 * column) - (k == 2 * column + 1) * 1.0
            for i in range(n):
                row[k * n + i] = own[i] + sign * (STEP + SHARE * abs(own[i]))
    call(c.function, c.moved, c.values)
    for column in range(c.columns):
        own = at(x, column * c.stride)
        for k in range(c.rows):
            values, slopes = (
                at(c.values, k * wide + 2 * column * n),
                at(out, (k * c.columns + column) * n),
            )
            for i in range(n):
                slope = (values[i] - values[n + i]) / (2 * (STEP + SHARE * abs(own[i])))
                slopes[i] = slope if math.isfinite(slope) else 0.0  # as beside a constraint


@Entry
def _slopes(context: int, x: Pointer, out: Pointer) -> float:
    c = unpack(context, _Slopes)
    if c.nodes == 1:  # compiled apart, with no loops over nodes
        _take_differences(c, x, out, 1)
    else:
        _take_differences(c, x, out, c.nodes)
    return 0.0
