"""Proposing other parameters, by a step that is reversible for their `Mixture`.

A Student law is a Gaussian of random scale. A jump draws the component and that scale given s, and
turns s towards a fresh draw, as in Nishihara, Murray and Adams (2014). A quarter turn, into a
component that is drawn afresh, is an independent draw from the mixture.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    call,
    copy,
    dot,
    fill_normal,
    inlined,
    padded,
    uniform,
    unpack,
)
from ..tuning import TUNING
from .mixture import Mixture
from .warp import write_unwarped, write_warped


def angles_of(law: Mixture) -> Doubles:
    """How far a jump turns along each axis. It is shorter where the parameters depend on z."""
    held = max(np.count_nonzero(law.couplings > 1), 1)
    return (TUNING.jump_length / np.sqrt(held * law.couplings.clip(1e-6))).clip(0.02, 4.0)


def jump_routine(
    law: Mixture, first: int, scale: Doubles, retain: Routine | None, discount: Routine | None
) -> Routine:
    """The jump of the φ at ``first`` in u, whose angles are multiplied by ``scale[0]``.

    With a ``discount``, it is reversible for the law times the exponential of that.
    """
    angles, law = angles_of(law), law.defended(TUNING.defensive_share)
    # Symmetric factors keep each axis as close as can be to the one that its angle is meant for.
    turns, sizes, _ = np.linalg.svd(np.linalg.solve(law.axes, law.factors))
    factors = law.axes @ (turns * sizes[:, None]) @ turns.mT
    peaks, count = np.log(law.weights) - np.log(sizes).sum(axis=1), law.weights.size
    numbers = first, law.size, count, TUNING.freedom
    arrays = law.warp, angles, law.weights, peaks, law.means, factors, np.linalg.inv(factors)
    scratch = map(buffer, (2 * law.size + TUNING.freedom, law.size, count * law.size, count))
    return Routine(
        _jump, _Jump._make([*numbers, *map(padded, arrays), scale, retain, discount, *scratch])
    )


def density_routine(law: Mixture) -> Routine:
    """The routine ``(φ)`` for the log density of the defended law, up to a constant."""
    return Routine(_density, jump_routine(law, 0, np.ones(1), None, None).context)


@inlined
def affine(shift: Pointer, matrix: Pointer, x: Pointer, size: int, out: Pointer) -> None:
    """Write shift + matrix·x."""
    for i in range(size):
        out[i] = shift[i]
        for j in range(size):
            out[i] += matrix[i * size + j] * x[j]


class _Jump(NamedTuple):
    first: int
    size: int
    components: int
    freedom: int
    warp: Doubles
    angles: Doubles
    #: For each component: its weight, the log of its highest density, and its shape.
    weights: Doubles
    peaks: Doubles
    means: Doubles
    factors: Doubles
    inverses: Doubles
    scale: Doubles
    retain: Routine | None
    discount: Routine | None
    noise: Doubles
    s: Doubles
    #: For each component, at the last s: that s in its own coordinates, and its share there.
    own: Doubles
    shares: Doubles


@inlined
def _log_density(c: _Jump, phi: Pointer) -> float:
    highest, whole, log_jacobian = -math.inf, 0.0, write_warped(c.warp, c.size, phi, c.s)
    for k in range(c.components):
        own, mean = at(c.own, k * c.size), at(c.means, k * c.size)
        for i in range(c.size):
            row, own[i] = at(c.inverses, (k * c.size + i) * c.size), 0.0
            for j in range(c.size):
                own[i] += row[j] * (c.s[j] - mean[j])
        fall = 0.5 * (c.freedom + c.size) * math.log(c.freedom + dot(own, own, c.size))
        c.shares[k] = c.peaks[k] - fall
        highest = max(highest, c.shares[k])
    for k in range(c.components):
        c.shares[k] = math.exp(c.shares[k] - highest)
        whole += c.shares[k]
    for k in range(c.components):
        c.shares[k] /= whole
    return highest + math.log(whole) + log_jacobian


@Entry
def _density(context: int, phi: Pointer) -> float:
    return _log_density(unpack(context, _Jump), phi)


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
    if c.retain:
        call(c.retain, u)
    share, before = uniform(stream), _log_density(c, at(u, c.first))
    k = _drawn(c.shares, c.components, stream)
    own, rest, least = at(c.own, k * c.size), at(c.noise, c.size), math.pi / 2
    fill_normal(c.noise, 2 * c.size + c.freedom, stream)
    scale = math.sqrt((c.freedom + dot(own, own, c.size)) / dot(rest, rest, c.size + c.freedom))
    for j in range(c.size):
        angle = min(c.scale[0] * (0.4 + 1.2 * share) * c.angles[j], math.pi / 2)
        own[j] = math.cos(angle) * own[j] + math.sin(angle) * scale * c.noise[j]
        least = min(least, angle)
    if uniform(stream) < math.sin(least):  # a short jump seldom leaves its component
        k = _drawn(c.weights, c.components, stream)
    affine(at(c.means, k * c.size), at(c.factors, k * c.size * c.size), own, c.size, c.s)
    write_unwarped(c.warp, c.size, c.s, at(out, c.first))
    if c.discount:
        fall = call(c.discount, at(u, c.first), c.s) - call(c.discount, at(out, c.first), c.s)
        if uniform(stream) > math.exp(-fall):
            copy(at(u, c.first), at(out, c.first), c.size)
            return 0.0
        before += fall
    return before - _log_density(c, at(out, c.first))
