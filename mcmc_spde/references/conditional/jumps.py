"""Proposing other unknowns, by a step that is reversible for a mixture of Student laws of t.

A Student law is a Gaussian of random scale. A jump draws the component and that scale given t, and
turns t towards a fresh draw, as in Nishihara, Murray and Adams (2014). A quarter turn, into a
component that is drawn afresh, is an independent draw from the mixture.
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
    padded,
    uniform,
    unpack,
)
from ..base import Transform
from .base import Spread, affine

#: This share of the jumps are independent draws from a law that is so many times wider.
_WIDE_SHARE, _WIDE = 0.06, 2.5
#: This share have an angle between that and a quarter turn, even in logs, whatever was tuned. They
#: free a chain from a tail or a bend that the mixture does not cover.
_ANY_SHARE, _SHORTEST = 0.12, 0.04


def degrees_of_freedom(size: int) -> int:
    """Tails this heavy reach a posterior's own, and are accepted nearly as often as a Gaussian's.

    With more parameters, the same tails would put too many jumps at the wrong distance.
    """
    return min(max(2 * size - 2, 5), 12)


def with_jumps(
    evaluate: Routine, first: int, spread: Spread, keys: Doubles, pinned: Counts
) -> Transform:
    """The transform whose jumps move the t at ``first``, and pin the slot that they leave."""
    if not (size := spread.angles.size):
        return Transform(evaluate)
    weights, middles, roots = spread.mixture()
    # Symmetric roots keep each axis as close as can be to the one that its angle was tuned for.
    axes, scales, _ = np.linalg.svd(roots)
    roots, inverses = (np.einsum("kij,kj,klj->kil", axes, scales**p, axes) for p in (1, -1))
    heights, scale = np.log(weights) - np.log(scales).sum(axis=1), np.ones(1)
    arrays = spread.angles, weights, heights, middles, roots, inverses
    freedom = degrees_of_freedom(size)
    scratch = buffer(2 * size + freedom), buffer(weights.size * size), buffer(weights.size)
    context = _Jump._make(
        [first, size, weights.size, freedom, *map(padded, arrays), scale, keys, pinned, *scratch]
    )
    return Transform(evaluate, jumps=[Routine(_jump, context)], jump_scale=scale)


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
    components: int
    freedom: int
    angles: Doubles
    #: For each component: its weight, the log of its highest density, and its shape.
    weights: Doubles
    heights: Doubles
    middles: Doubles
    roots: Doubles
    inverses: Doubles
    scale: Doubles
    keys: Doubles
    pinned: Counts
    noise: Doubles
    #: For each component, at the last t: that t in its own coordinates, and its share there.
    own: Doubles
    shares: Doubles


@inlined
def _log_density(c: _Jump, t: Pointer, offset: float) -> float:
    highest, whole = -math.inf, 0.0
    for k in range(c.components):
        own, middle = at(c.own, k * c.size), at(c.middles, k * c.size)
        for i in range(c.size):
            row, own[i] = at(c.inverses, (k * c.size + i) * c.size), 0.0
            for j in range(c.size):
                own[i] += row[j] * (t[j] - middle[j])
        fall = 0.5 * (c.freedom + c.size) * math.log(offset + dot(own, own, c.size))
        c.shares[k] = c.heights[k] - fall
        highest = max(highest, c.shares[k])
    for k in range(c.components):
        c.shares[k] = math.exp(c.shares[k] - highest)
        whole += c.shares[k]
    for k in range(c.components):
        c.shares[k] /= whole
    return highest + math.log(whole)


@inlined
def _drawn(chances: Pointer, count: int, stream: Pointer) -> int:
    rest, k = uniform(stream), 0
    while k < count - 1 and rest >= chances[k]:
        rest, k = rest - chances[k], k + 1
    return k


@Entry
def _jump(context: int, u: Pointer, force: Pointer, out: Pointer, stream: Pointer) -> float:
    c = unpack(context, _Jump)
    copy(u, out, c.first)
    old, new = at(u, c.first), at(out, c.first)
    c.pinned[0] = max(slot_of(c.keys, old, c.size), 0)
    kind, share = uniform(stream), uniform(stream)
    wide, stretch = kind < _WIDE_SHARE, c.scale[0] * (0.4 + 1.2 * share)
    offset = c.freedom * (_WIDE**2 if wide else 1.0)
    before = _log_density(c, old, offset)
    k = _drawn(c.shares, c.components, stream)
    own, rest, least = at(c.own, k * c.size), at(c.noise, c.size), math.pi / 2
    fill_normal(c.noise, 2 * c.size + c.freedom, stream)
    scale = math.sqrt((offset + dot(own, own, c.size)) / dot(rest, rest, c.size + c.freedom))
    for j in range(c.size):
        angle = math.pi / 2 if wide else min(stretch * c.angles[j], math.pi / 2)
        if kind > 1 - _ANY_SHARE:
            angle = math.pi / 2 * (2 * _SHORTEST / math.pi) ** share
        own[j] = math.cos(angle) * own[j] + math.sin(angle) * scale * c.noise[j]
        least = min(least, angle)
    if uniform(stream) < math.sin(least):  # a short jump seldom leaves its component
        k = _drawn(c.weights, c.components, stream)
    affine(at(c.middles, k * c.size), at(c.roots, k * c.size * c.size), own, c.size, new)
    return before - _log_density(c, new, offset)
