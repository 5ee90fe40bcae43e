"""A guided path by one sweep forwards, and the derivatives of its energy by one sweep back."""

import math
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    PADDING,
    Counts,
    Entry,
    Pointer,
    Routine,
    add_scaled,
    at,
    buffer,
    call,
    copy,
    dot,
    inlined,
    python_routine,
    unpack,
)
from ...stepping import FIRST_UNKNOWN
from ...targets import (
    PathModel,
    PathRoutines,
    ReadingSites,
    Stages,
    add_gradient,
    advance,
    before,
    is_finite,
    ordinary_steps,
    pull_back,
)
from . import unrolled
from .guide import Guide
from .steering import Steering, note_inputs, steer, steer_back, steering_of
from .table import table_routines

#: Unrolled sweeps 1, 8, 64, … are checked, to this relative error of a step.
_SPACING, _TOLERANCE = 8, 1e-6


class Sweeps(NamedTuple):
    """One thread's sweeps."""

    stages: Routine
    sites: Routine
    steering: Routine
    interpolate: Routine
    pull_table: Routine | None
    state: Doubles
    noise_room: int
    noise: Doubles
    #: The energy's derivatives in each stage's state, and in z.
    adjoints: Doubles
    in_z: Doubles
    #: Other values of the unknowns, and how the energy rises through the stages with each alone.
    unknowns: int
    in_equation: int
    moved: Doubles
    rises: Doubles
    #: The unrolled loops, their number of steps, and the readings' part of the adjoints.
    forwards: Routine | None
    backwards: Routine | None
    turns: Doubles
    in_readings: Doubles
    #: How many unrolled sweeps there have been, and which is checked next.
    calls: Counts
    mismatch: Routine | None


def sweeps(model: PathModel, guide: Guide, own: PathRoutines, force: bool) -> list[Routine]:
    """The sweep forwards, ``(z, states, noises)``, and if a force is wanted the sweep back."""
    bases, unknowns, stages = guide.bases, model.parameters.size, len(guide.means)
    interpolate, *pull_table = table_routines(guide, force)
    table, longest = interpolate.context, int(np.diff(model.noise_starts).max())
    adjoints = buffer(force * (stages + 1) * model.stride + 1)
    in_z, turns = buffer(force * model.noise_size + 1), buffer(1)
    moved, rises = buffer(unknowns + 1), buffer(unknowns + 1)
    forwards = backwards = None
    in_readings = adjoints[:1]
    if bases.is_whole and bases.shape[1]:
        logs, shifts, matrices = bases.places[1]
        read = guide.means, table.scales[logs:], table.entries[shifts:], table.entries[matrices:]
        forwards = unrolled.routine(unrolled.forwards, own, turns, *read)
        if forwards and force:
            in_readings = buffer(stages * model.size)
            written = in_z[logs:], *(table.in_entries[first:] for first in bases.places[1])
            arrays = *read, *written, in_readings[model.size :], adjoints[model.size :]
            backwards = unrolled.routine(unrolled.backwards, own, turns, *arrays, moved, rises)
    context = Sweeps(
        stages=own.stages,
        sites=own.sites,
        steering=steering_of(model, guide, table),
        interpolate=interpolate,
        pull_table=pull_table[0] if force else None,
        state=buffer(model.size),
        noise_room=longest + PADDING,
        noise=buffer(longest + PADDING),
        adjoints=adjoints,
        in_z=in_z,
        unknowns=unknowns,
        in_equation=len(model.statement.system.unknowns),
        moved=moved,
        rises=rises,
        forwards=forwards,
        backwards=backwards,
        turns=turns,
        in_readings=in_readings,
        calls=np.array([0, 1]),
        mismatch=_mismatch() if forwards else None,
    )
    return [Routine(entry, context) for entry in (_forwards, _backwards)[: 1 + force]]


def _mismatch() -> Routine:
    def refuse() -> None:
        raise RuntimeError(
            "Two compiled forms of the equation took different steps from the same state, so the "
            "results cannot be trusted. Do not change what its functions read during a run. If "
            "nothing changed, pass jit=False, and please report the equation."
        )

    routine = python_routine(refuse)
    routine.calls_python = False
    return routine


@inlined
def _clear(c: Sweeps, s: Stages) -> None:
    """A sweep that failed may have left NaN in the padding, which the bases multiply."""
    for i in range(-(-s.size // PADDING) * PADDING):
        c.state[i] = 0.0
    for i in range(c.noise_room):
        c.noise[i] = 0.0


@inlined
def _check(c: Sweeps, s: Stages, states: Pointer, noises: Pointer) -> None:
    """Take an unrolled sweep's steps again by calls, which are themselves compared with Python."""
    for n in range(1, ordinary_steps(s) + 1):
        x, result, gap = before(s, states, n), at(states, n * s.stride), 0.0
        advance(s, n, x, at(noises, s.noise_starts[n]), c.state, False)
        for i in range(s.size):
            gap += (c.state[i] - result[i]) ** 2
        if gap > _TOLERANCE**2 * (dot(x, x, s.size) + dot(result, result, s.size)):
            call(c.mismatch)
            break


@Entry
def _forwards(context: int, z: Pointer, states: Pointer, noises: Pointer) -> float:
    """Write the path. Give ½|ξ|² less the log determinant, or NaN if it blows up."""
    c = unpack(context, Sweeps)
    s, g, n = unpack(c.stages, Stages), unpack(c.steering, Steering), 0
    energy: float = -call(c.interpolate)
    _clear(c, s)
    while n <= s.horizon[0]:
        first, count = s.noise_starts[n], s.noise_starts[n + 1] - s.noise_starts[n]
        if n == 1 and c.forwards and ordinary_steps(s):
            c.turns[0] = ordinary_steps(s)
            found = call(c.forwards, at(z, first), states, at(noises, first))
            if not math.isnan(found):
                energy, n, c.calls[0] = energy + found, 1 + ordinary_steps(s), c.calls[0] + 1
                if c.calls[0] == c.calls[1]:
                    c.calls[1] *= _SPACING
                    _check(c, s, states, noises)
                continue
        x = before(s, states, n)
        copy(at(z, first), c.noise, count)
        note_inputs(g, n, x, c.noise, c.state)
        steer(g, n, c.noise)
        squares = dot(c.noise, c.noise, count)
        if not squares < math.inf:
            return math.nan
        copy(c.noise, at(noises, first), count)
        advance(s, n, x, c.noise, at(states, n * s.stride), False)
        if not is_finite(at(states, n * s.stride), s.size):
            return math.nan
        energy, n = energy + squares / 2, n + 1
    return energy


@inlined
def _unrolled_back(c: Sweeps, s: Stages, z: Pointer, states: Pointer, noises: Pointer) -> bool:
    """Go back through the ordinary steps at once, and say whether that worked."""
    sites, last, first = unpack(c.sites, ReadingSites), ordinary_steps(s), s.noise_starts[1]
    for k in range(sites.starts[1], sites.starts[last + 1]):
        n = sites.row_stages[sites.order[k]]
        if k == sites.starts[n]:
            for i in range(s.size):
                c.in_readings[n * s.size + i] = 0.0
            add_gradient(sites, n, s.size, at(c.in_readings, n * s.size))
    copy(at(c.adjoints, (last + 1) * s.stride), at(c.adjoints, s.stride), s.size)
    return not math.isnan(call(c.backwards, at(z, first), states, at(noises, first)))


@Entry
def _backwards(
    context: int, z: Pointer, states: Pointer, noises: Pointer, ending: Pointer
) -> float:
    """Find the energy's derivatives. ``ending`` has a bridge's, in the last state but one."""
    c = unpack(context, Sweeps)
    s, g = unpack(c.stages, Stages), unpack(c.steering, Steering)
    sites, n, skipped = unpack(c.sites, ReadingSites), s.last, 0
    _clear(c, s)
    for j in range(c.unknowns):
        c.rises[j] = 0.0
    for i in range(s.size):
        c.adjoints[(s.last + 1) * s.stride + i] = 0.0
    while n >= 0:
        first, count = s.noise_starts[n], s.noise_starts[n + 1] - s.noise_starts[n]
        x, w = before(s, states, n), at(c.adjoints, (n + 1) * s.stride)
        if s.end and n == s.last - 1:
            add_scaled(w, 1.0, ending, s.size)
        if c.backwards and n == ordinary_steps(s) > 0 and _unrolled_back(c, s, z, states, noises):
            n, skipped = 0, n
            continue
        if c.forwards:  # which keeps no inputs
            note_inputs(g, n, x, at(z, first), c.state)
        add_gradient(sites, n, s.size, w)
        advance(s, n, x, at(noises, first), c.state, True)
        pull_back(s, n, w, c.state, c.noise)
        add_scaled(c.noise, 1.0, at(noises, first), count)
        steer_back(g, n, c.noise, c.state)
        copy(c.noise, at(c.in_z, first), count)
        copy(c.state, at(c.adjoints, n * s.stride), s.size)
        n -= 1
    call(c.pull_table)
    for j in range(c.unknowns):  # one at a time, since a step may have to factor again for each
        held, s.arguments[FIRST_UNKNOWN + j] = s.arguments[FIRST_UNKNOWN + j], c.moved[j]
        for k in range(s.last + 1 - skipped if j < c.in_equation else 1):
            n = k + skipped if k else 0
            advance(s, n, before(s, states, n), at(noises, s.noise_starts[n]), c.state, False)
            add_scaled(c.state, -1.0, at(states, n * s.stride), s.size)
            c.rises[j] += dot(at(c.adjoints, (n + 1) * s.stride), c.state, s.size)
        s.arguments[FIRST_UNKNOWN + j] = held
    return 0.0
