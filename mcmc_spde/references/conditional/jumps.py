"""Proposing other unknowns, by a step that is reversible for a Student distribution of t.

The Student law is a Gaussian of random scale. A jump draws that scale given t, and turns t towards
a fresh draw, as in Nishihara, Murray and Adams (2014); a quarter turn is an independent draw.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    Counts,
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    copy,
    dot,
    fill_normal,
    inlined,
    uniform,
    unpack,
)
from ..base import Transform

#: Tails this heavy reach a posterior's own, and are still accepted nearly as often as a Gaussian's.
_FREEDOM = 5
#: This share of the jumps are independent draws from a law that is so many times wider.
_WIDE_SHARE, _WIDE = 0.08, 2.5
#: This share have an angle between that and a quarter turn, even in logs, whatever was tuned. They
#: free a chain from a tail or a bend that the Student law does not cover.
_ANY_SHARE, _SHORTEST = 0.15, 0.04


def with_jumps(
    evaluate: Routine, first: int, angles: Doubles, keys: Doubles, pinned: Counts
) -> Transform:
    """The transform whose jumps move the t at ``first``, and pin the slot that they leave."""
    if not angles.size:
        return Transform(evaluate)
    scale, noise = np.ones(1), buffer(2 * angles.size + _FREEDOM)
    context = _Jump(first, angles.size, np.array(angles), scale, keys, pinned, noise)
    return Transform(evaluate, jump=Routine(_jump, context), jump_scale=scale)


@inlined
def slot_of(keys: Pointer, t: Pointer, size: int) -> int:
    """The number of the slot whose key is t, or −1 if there is none."""
    for slot in range(2):
        same = True
        for j in range(size):
            same = same and keys[slot * size + j] == t[j]
        if same:
            return slot
    return -1


class _Jump(NamedTuple):
    first: int
    size: int
    angles: Doubles
    scale: Doubles
    keys: Doubles
    pinned: Counts
    noise: Doubles


@Entry
def _jump(context: int, u: Pointer, force: Pointer, out: Pointer, stream: Pointer) -> float:
    c = unpack(context, _Jump)
    copy(u, out, c.first)
    old, new = at(u, c.first), at(out, c.first)
    c.pinned[0] = max(slot_of(c.keys, old, c.size), 0)
    kind, share = uniform(stream), uniform(stream)
    wide, stretch = kind < _WIDE_SHARE, c.scale[0] * (0.4 + 1.2 * share)
    freedom = _FREEDOM * (_WIDE**2 if wide else 1.0)
    fill_normal(c.noise, 2 * c.size + _FREEDOM, stream)
    before, rest = freedom + dot(old, old, c.size), at(c.noise, c.size)
    scale = math.sqrt(before / dot(rest, rest, c.size + _FREEDOM))
    for j in range(c.size):
        angle = math.pi / 2 if wide else min(stretch * c.angles[j], math.pi / 2)
        if kind > 1 - _ANY_SHARE:
            angle = math.pi / 2 * (2 * _SHORTEST / math.pi) ** share
        new[j] = math.cos(angle) * old[j] + math.sin(angle) * scale * c.noise[j]
    return 0.5 * (_FREEDOM + c.size) * math.log((freedom + dot(new, new, c.size)) / before)
