"""The stages of a path as one context, and the pieces of compiled code that loops over them use."""

import math
from typing import NamedTuple

from ...inputs import Doubles
from ...native import Counts, Entry, Pointer, Routine, at, call, dot, inlined, unpack
from ...stepping import TAU, TIME

#: A path has blown up where the square of its state reaches this.
BLOWN_UP = 1e200


class Stages(NamedTuple):
    """One thread's routines for the stages of `Steps`.

    A path's *states* lie ``stride`` apart, one for each stage, and its *noises* lie end to end.
    """

    last: int
    size: int
    stride: int
    #: For each stage: when its step begins, and its τ. And where its noise begins, and the end.
    times: Doubles
    lengths: Doubles
    noise_starts: Counts
    #: t, τ and the values of all unknowns. Every routine of a path reads them here.
    arguments: Doubles
    #: Its one entry is the last stage that is taken, which a search moves forwards.
    horizon: Counts
    start: Routine
    start_transposed: Routine
    step: Routine
    linearised: Routine
    transposed: Routine
    #: The last stage of a bridge, which takes no noise.
    end: Routine | None


@inlined
def before(s: Stages, states: Pointer, stage: int) -> Pointer:
    """The state from which a stage begins. Stage 0 reads none."""
    return at(states, max(stage - 1, 0) * s.stride)


@inlined
def ordinary_steps(s: Stages) -> int:
    """How many stages up to the horizon are neither the start nor the end of a bridge."""
    return int(min(s.horizon[0], s.last - 1 if s.end else s.last))


@inlined
def advance(s: Stages, stage: int, x: Pointer, noise: Pointer, out: Pointer, keep: bool) -> None:
    """Take one stage. With ``keep``, `pull_back` may follow."""
    s.arguments[TIME], s.arguments[TAU] = s.times[stage], s.lengths[stage]
    routine = s.linearised if keep else s.step
    if stage == 0:
        routine = s.start
    elif stage == s.last and s.end:
        routine = s.end
    call(routine, x, noise, out, s.arguments)


@inlined
def pull_back(s: Stages, stage: int, w: Pointer, in_state: Pointer, in_noise: Pointer) -> None:
    """Write the derivatives of w·out at the last `advance`."""
    if stage == s.last and s.end:
        for i in range(s.size):
            in_state[i] = 0.0
    else:
        call(s.transposed if stage else s.start_transposed, w, in_state, in_noise)


@inlined
def is_finite(x: Pointer, size: int) -> bool:
    """Whether a vector can be computed with, without any overflow."""
    return dot(x, x, size) < BLOWN_UP


@Entry
def stepped(context: int, states: Pointer, noises: Pointer) -> float:
    """The code of `Stages`: write the states that some noises give; NaN if the path blows up."""
    s = unpack(context, Stages)
    for n in range(s.horizon[0] + 1):
        out = at(states, n * s.stride)
        advance(s, n, before(s, states, n), at(noises, s.noise_starts[n]), out, False)
        if not is_finite(out, s.size):
            return math.nan
    return 0.0
