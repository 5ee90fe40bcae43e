"""Routines that each act on one of several equal blocks of a vector, joined into one."""

from collections.abc import Sequence
from typing import NamedTuple

from ..inputs import Doubles
from .jit import Entry, Pointer, inlined
from .routine import Routine, at, call, present, unpack
from .singles import either_precision
from .vectors import PADDING, buffer, copy


def blockwise(routines: Sequence[Routine | None], size: int, inputs: int = 1) -> Routine:
    """The routine that gives the k-th block of each vector to the k-th of some routines.

    Their arguments are up to two ``inputs``, then ``out``, and then perhaps a stream, which they
    share. The second input may be null. None stands for the routine that copies its input.
    """
    joined = None
    for k, own in reversed(list(enumerate(routines))):
        # Routines need aligned vectors with padding, so other blocks go through copies.
        scratch = [buffer(size) if own and size % PADDING else None for _ in range(inputs + 1)]
        first, second, result = *[*scratch[:-1], None, None][:2], scratch[-1]
        joined = Routine(_run, _Block(own, k * size, size, inputs, first, second, result, joined))
    assert joined is not None
    return joined


@either_precision
class _Block(NamedTuple):
    own: Routine | None
    start: int
    size: int
    inputs: int
    first: Doubles | None
    second: Doubles | None
    result: Doubles | None
    rest: Routine | None


@inlined
def _given(c: _Block, whole: Pointer, scratch: Pointer) -> Pointer:
    if not present(whole):
        return whole
    if not present(scratch):
        return at(whole, c.start)
    copy(at(whole, c.start), scratch, c.size)
    return scratch


@Entry
def _run(context: int, p: Pointer, q: Pointer, r: Pointer, s: Pointer) -> float:
    c = unpack(context, _Block)
    block = at(p if c.inputs == 0 else q if c.inputs == 1 else r, c.start)
    out = c.result if present(c.result) else block
    if not c.own:
        copy(at(p, c.start), out, c.size)
    elif c.inputs == 0:
        call(c.own, out, q)
    elif c.inputs == 1:
        call(c.own, _given(c, p, c.first), out, r)
    else:
        call(c.own, _given(c, p, c.first), _given(c, q, c.second), out, s)
    if present(c.result):
        copy(out, block, c.size)
    if c.rest:
        call(c.rest, p, q, r, s)
    return 0.0
