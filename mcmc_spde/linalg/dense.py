"""Multiplying a field by one dense matrix along each of its axes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Doubles
from ..native import (
    LANES,
    PADDING,
    Entry,
    Lanes,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    copy,
    either_precision,
    inlined,
    load,
    padded,
    room,
    store,
    unpack,
    zeros_for,
)


class AxisMatrices:
    """Square matrices, one for each axis, packed for products.

    The loop is our own, not BLAS, so that it starts no threads beside the chains' and gives the
    same bits in every process.
    """

    def __init__(self, matrices: Sequence[Doubles]) -> None:
        self._sides = [len(matrix) for matrix in matrices]
        self._panels = [_panels(matrix) for matrix in matrices]

    def product(self) -> Routine:
        """The routine ``(x, out)``."""
        size = int(np.prod(self._sides))
        routine = None
        for side, panels in zip(self._sides, self._panels, strict=True):
            between = None if routine is None else buffer(size)
            context = _Product(routine, between, side, size // side, panels, buffer(PADDING))
            routine = Routine(_multiply, context)
        assert routine is not None
        return routine


def _panels(matrix: Doubles) -> Doubles:
    side = len(matrix)
    columns = np.zeros((side, room(side)))
    columns[:, :side] = matrix.T
    return padded(columns.reshape(side, -1, PADDING).transpose(1, 0, 2))


@either_precision
class _Product(NamedTuple):
    earlier_axes: Routine | None
    between: Doubles | None
    side: int
    lines: int
    panels: Doubles
    spill: Doubles

    @property
    def operations(self) -> float:
        return self.lines * self.side * (0.03 * room(self.side) + 0.3)


@inlined
def _write(c: _Product, out: Pointer, line: int, start: int, low: Lanes, high: Lanes) -> None:
    place = at(out, line * c.side + start)
    whole = start + PADDING <= c.side
    target = place if whole else c.spill
    store(target, 0, low)
    store(target, LANES, high)
    if not whole:
        copy(c.spill, place, c.side - start)


@Entry
def _multiply(context: int, x: Pointer, out: Pointer) -> float:
    # The first axis is transformed and becomes the last, so after all axes the order is back.
    c = unpack(context, _Product)
    if c.earlier_axes:
        call(c.earlier_axes, x, c.between)
        x = c.between
    last = c.lines - 1
    for p in range(0, c.lines, 4):
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        for start in range(0, c.side, PADDING):
            panel = at(c.panels, start * c.side)
            p0 = p1 = q0 = q1 = r0 = r1 = s0 = s1 = zeros_for(x)
            for k in range(c.side):
                low, high = load(panel, k * PADDING), load(panel, k * PADDING + LANES)
                row = at(x, k * c.lines)
                p0, p1 = p0 + row[p] * low, p1 + row[p] * high
                q0, q1 = q0 + row[q] * low, q1 + row[q] * high
                r0, r1 = r0 + row[r] * low, r1 + row[r] * high
                s0, s1 = s0 + row[s] * low, s1 + row[s] * high
            _write(c, out, p, start, p0, p1)
            _write(c, out, q, start, q0, q1)
            _write(c, out, r, start, r0, r1)
            _write(c, out, s, start, s0, s1)
    return 0.0
