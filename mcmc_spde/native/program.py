"""Putting routines together: calls on vectors, run in order as one routine."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import intrinsic

from ..inputs import Doubles
from .jit import ADDRESS, POINTER, Entry, Pointer
from .routine import Counts, Routine, address_of, at, call, present, start_of, unpack
from .simd import LANES, load, store
from .vectors import buffer

#: A number, or an array of one number that an earlier call sets.
Factor: TypeAlias = float | Doubles
#: A vector that stands for an argument of a program, or several that lie end to end in it.
Parameter: TypeAlias = Doubles | Sequence[Doubles] | None


def vector(size: int) -> Doubles:
    """Zeros of exactly this length, which is a program's way to know it, with padding beyond."""
    return buffer(size or 1)[:size]


def cell(factor: Factor) -> Doubles:
    """The array that holds a factor."""
    return factor if isinstance(factor, np.ndarray) else np.array([factor], float)


class Program:
    """A list of calls. It is written once, and then run many times.

    Its own operations write only the entries of ``out``, and leave the padding as it is.
    """

    def __init__(self) -> None:
        self.calls: list[tuple[Routine, tuple[Doubles | None, ...]]] = []

    def run(self, routine: Routine, *vectors: Doubles | None) -> None:
        """Add a call."""
        self.calls.append((routine, vectors))

    def mapped(self, routine: Routine, x: Doubles, out: Doubles | None = None) -> Doubles:
        """The vector into which a routine ``(x, out)`` writes; by default a new one, as long."""
        out = vector(x.size) if out is None else out
        self.run(routine, x, out)
        return out

    def number(self, routine: Routine, x: Doubles) -> Doubles:
        """The factor that holds what a routine ``(x)`` gives."""
        return self.mapped(Routine(_store_number, _Inner(routine, 1)), x, np.zeros(1))

    def combined(
        self, *terms: tuple[Factor, Doubles | None], out: Doubles | None = None
    ) -> Doubles:
        """Σ factor·vector for up to three terms. ``out`` may be one of the vectors."""
        kept = [(cell(factor), x) for factor, x in terms if x is not None]
        out = vector(kept[0][1].size) if out is None else out
        factors, vectors = zip(*kept, *[(None, None)] * (3 - len(kept)), strict=True)
        self.run(Routine(_combine, _Factors(out.size, *factors)), out, *vectors)
        return out

    def products(
        self,
        a: Doubles,
        b: Doubles,
        out: Doubles,
        starts: Sequence[tuple[int, int, int]] = ((0, 0, 0),),
        length: int | None = None,
        add: bool = False,
    ) -> Doubles:
        """Sums of entrywise products of runs of one length, by default the whole vectors.

        Each of ``starts`` says where a run begins in a, in b and in ``out``. Runs that have one
        place in ``out`` are summed, and with ``add`` they are added to what is there.
        """
        table, written = [], set()
        for first, second, place in starts:
            table.append((first, second, place, add or place in written))
            written.add(place)
        context = _Runs(length or out.size, len(table), np.array(table, np.int64))
        self.run(Routine(_multiply, context), a, b, out)
        return out

    def repeat(self, times: int, body: "Program") -> None:
        """Add another program, to be run several times."""
        self.run(Routine(_repeat, _Inner(body.routine(), times)))

    def routine(self, *parameters: Parameter) -> Routine:
        """The routine that makes the calls, with its arguments in the place of ``parameters``."""
        spans = []
        for k, parameter in enumerate(parameters, start=1):
            parts = [parameter] if isinstance(parameter, np.ndarray) else parameter or []
            offsets = np.cumsum([0, *(part.nbytes for part in parts)])
            spans += [(k, start_of(p), p.nbytes, o) for p, o in zip(parts, offsets, strict=False)]

        def place(x: Doubles | None) -> tuple[int, int]:
            address = 0 if x is None else start_of(x)
            for k, start, length, offset in spans:
                if start <= address < start + length:
                    return k, address - start + offset
            return 0, address

        rows = [
            [routine.address, *(word for x in (*vectors, *[None] * 4)[:4] for word in place(x))]
            for routine, vectors in self.calls
        ]
        context = _Calls(len(rows), np.array(rows, np.int64), np.zeros(5, np.int64))
        return _Sequence(context, self.calls)


class _Sequence(Routine):
    """A program's routine. It keeps alive the routines and vectors whose addresses it has."""

    def __init__(self, context: "_Calls", calls: Sequence[tuple[Routine, Any]]) -> None:
        super().__init__(_call_in_turn, context)
        self._calls, self.called = list(calls), [routine for routine, _ in calls]
        for routine in self.called:
            self.calls_python |= routine.calls_python
            self.interpreted |= routine.interpreted


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    return POINTER(ADDRESS), lambda c, b, _, v: b.inttoptr(v[0], c.get_value_type(POINTER))


class _Calls(NamedTuple):
    total: int
    #: For each call, its routine and four pairs: an entry of ``bases``, and the bytes beyond it.
    table: Counts
    #: Zero, and the addresses of the arguments.
    bases: Counts


@Entry
def _call_in_turn(context: int, p: Pointer, q: Pointer, r: Pointer, s: Pointer) -> float:
    c = unpack(context, _Calls)
    bases = c.bases
    bases[1], bases[2] = address_of(p), address_of(q)
    bases[3], bases[4] = address_of(r), address_of(s)
    for k in range(c.total):
        row = at(c.table, 9 * k)
        call(
            row[0],
            _pointer(bases[row[1]] + row[2]),
            _pointer(bases[row[3]] + row[4]),
            _pointer(bases[row[5]] + row[6]),
            _pointer(bases[row[7]] + row[8]),
        )
    return 0.0


class _Inner(NamedTuple):
    routine: Routine
    times: int


@Entry
def _repeat(context: int) -> float:
    c = unpack(context, _Inner)
    for _ in range(c.times):
        call(c.routine)
    return 0.0


@Entry
def _store_number(context: int, x: Pointer, out: Pointer) -> float:
    out[0] = call(unpack(context, _Inner).routine, x)
    return 0.0


class _Factors(NamedTuple):
    size: int
    a: Doubles
    b: Doubles | None
    c: Doubles | None


@Entry
def _combine(context: int, out: Pointer, x: Pointer, y: Pointer, z: Pointer) -> float:
    f = unpack(context, _Factors)
    a, b, c = f.a[0], f.b[0] if present(y) else 0.0, f.c[0] if present(z) else 0.0
    whole = f.size & -LANES
    for i in range(0, whole, LANES):
        lanes = a * load(x, i)
        if present(y):
            lanes += b * load(y, i)
        if present(z):
            lanes += c * load(z, i)
        store(out, i, lanes)
    for i in range(whole, whole + (f.size & (LANES - 1))):
        value = a * x[i]
        if present(y):
            value += b * y[i]
        if present(z):
            value += c * z[i]
        out[i] = value
    return 0.0


class _Runs(NamedTuple):
    length: int
    total: int
    #: For each run, its three starts and whether it is added.
    table: Counts


@Entry
def _multiply(context: int, a: Pointer, b: Pointer, result: Pointer) -> float:
    c = unpack(context, _Runs)
    if c.length == 1:  # as in an SDE, where setting up the loops would take most of the time
        for k in range(c.total):
            row = at(c.table, 4 * k)
            result[row[2]] = a[row[0]] * b[row[1]] + (result[row[2]] if row[3] else 0.0)
        return 0.0
    whole = c.length & -LANES
    for k in range(c.total):
        row = at(c.table, 4 * k)
        x, y, out, add = at(a, row[0]), at(b, row[1]), at(result, row[2]), row[3]
        for i in range(0, whole, LANES):
            lanes = load(x, i) * load(y, i)
            store(out, i, lanes + load(out, i) if add else lanes)
        for i in range(whole, whole + (c.length & (LANES - 1))):
            out[i] = x[i] * y[i] + (out[i] if add else 0.0)
    return 0.0
