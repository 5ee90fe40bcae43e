"""The loops over a small SDE's ordinary steps, as formulas that are compiled for one equation.

They do for stages 1, 2, … what `sweeps` and `lineariser` do with calls, about ten times as fast.
Where one gives up, as on a path that blows up, those take over. Row k of an array is stage k + 1.
"""

import math
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...native import Code, Routine, formula_routine
from ...stepping import FIRST_UNKNOWN, Moment, SdeStep
from ...targets import BLOWN_UP, PathRoutines
from ..tuning import TUNING


def is_unrolled(own: PathRoutines) -> bool:
    """Whether a path's step has a formula, and is small enough for these loops."""
    return own.sde_step is not None and own.sde_step.size <= TUNING.unrolled_state


def routine(
    formula: Any, own: PathRoutines, turns: Doubles, *arrays: Doubles, **sizes: int
) -> Routine | None:
    """One of these formulas as a routine, if there is a step for it. ``turns`` holds its count."""
    if not ((step := own.sde_step) and is_unrolled(own)):
        return None
    s = own.stages.context
    shared = turns, s.times[1:], s.lengths[1:], s.arguments[FIRST_UNKNOWN:]
    return formula_routine(formula, (step, *sizes.values()), step.functions, [*shared, *arrays])


class _Path:
    """A path's arrays, as a formula reads them."""

    def __init__(self, code: Code, step: SdeStep, states: Any, noises: Any, *shared: Any) -> None:
        self.turns, times, lengths, values = shared
        self.states, self.noises = code.rows(states, step.size), code.rows(noises, step.noise_size)
        self._times, self._lengths = code.rows(times), code.rows(lengths)
        self._values = code.rows(values, step.unknowns)[0]

    def moment(self, k: Any, state: Any = None, noise: Any = None) -> Moment:
        """That of a step, with the stored state and noise unless others are given."""
        state = self.states[k] if state is None else state
        noise = self.noises[k] if noise is None else noise
        return Moment(state, noise, self._times[k], self._lengths[k], self._values)


class _Steering:
    """The arrays of a guide that steers whole states, as a formula reads them."""

    def __init__(self, code: Code, step: SdeStep, z: Any, *arrays: Any) -> None:
        means, scales, shifts, matrices = arrays
        #: That of a stage's matrix.
        self.shape = step.size + max(step.noise_size - 1, 0), step.noise_size
        self._means, self.matrices = code.rows(means, step.size), code.rows(matrices, *self.shape)
        self._z, self.scales, self.shifts = (
            code.rows(each, step.noise_size) for each in (z, scales, shifts)
        )

    def inputs(self, k: Any, state: Any) -> tuple[Any, Any]:
        """exp(d)·z, and the vector that the stage's matrix multiplies."""
        scaled = self.scales[k] * self._z[k]
        return scaled, np.concatenate([state - self._means[k], scaled[1:]])


def forwards(code: Code, constants: Any, z: Any, states: Any, noises: Any, *arrays: Any) -> Any:
    """Write the noises and the states that follow the first state, and give ½|ξ|²."""
    (step,) = constants
    path, guide = (
        _Path(code, step, states, noises, *arrays[:4]),
        _Steering(code, step, z, *arrays[4:]),
    )
    state, squares = code.variable(path.states[0]), code.variable(0.0)
    results = code.rows(states, step.size, first=1)
    with code.loop(path.turns) as k:
        scaled, inputs = guide.inputs(k, state[0])
        # The state comes last into each sum, since it is all that the next step waits for.
        noise = guide.shifts[k] + scaled + inputs[::-1] @ guide.matrices[k][::-1]
        result = step.result(code, path.moment(k, state[0], noise))
        code.require_below(result @ result, BLOWN_UP)
        path.noises[k], results[k], state[0] = noise, result, result
        squares[0] = squares[0] + noise @ noise
    code.require_below(squares[0], math.inf)
    return 0.5 * squares[0]


def backwards(code: Code, constants: Any, z: Any, states: Any, noises: Any, *arrays: Any) -> Any:
    """Carry the energy's derivative in the last state back to the first; write all on the way."""
    (step,) = constants
    path, guide = (
        _Path(code, step, states, noises, *arrays[:4]),
        _Steering(code, step, z, *arrays[4:8]),
    )
    in_z, in_logs, in_shifts = (code.rows(each, step.noise_size) for each in arrays[8:11])
    in_matrices = code.rows(arrays[11], *guide.shape)
    in_readings, adjoint = (code.rows(each, step.size) for each in arrays[12:14])
    moved, rises = (code.rows(each, step.unknowns) for each in arrays[14:])
    carried, sums, values = code.variable(adjoint[0]), code.variable(rises[0]), moved[0]
    with code.loop(path.turns, backwards=True) as k:
        moment, w = path.moment(k), carried[0] + in_readings[k]
        in_state, in_noise, changes = step.derivatives(code, moment, values)
        scaled, inputs = guide.inputs(k, moment.state)
        b = moment.noise + w @ in_noise
        in_inputs = guide.matrices[k] @ b
        in_scaled = b + np.append(0.0, in_inputs[step.size :])[: b.size]
        in_z[k], in_logs[k] = guide.scales[k] * in_scaled, scaled * in_scaled - 1.0
        in_shifts[k], in_matrices[k] = b, np.outer(inputs, b)
        carried[0], sums[0] = w @ in_state + in_inputs[: step.size], sums[0] + w @ changes
    code.require_below(np.sum(carried[0]) + np.sum(sums[0]), math.inf)
    adjoint[0], rises[0] = carried[0], sums[0]
    return 0.0


def linearised(code: Code, constants: Any, states: Any, out: Any, noises: Any, *arrays: Any) -> Any:
    """Write each stage's row of `Lineariser.pulled`, with the identity for its directions."""
    step, longest, unknowns = constants
    path, total = _Path(code, step, states, noises, *arrays[:4]), code.variable(0.0)
    moved = code.rows(arrays[4], step.unknowns)[0]
    rows = code.rows(out, step.size * (1 + unknowns + step.size + longest))
    with code.loop(path.turns) as k:
        moment = path.moment(k)
        in_state, in_noise, changes = step.derivatives(code, moment, moved)
        changes = np.vstack([changes.T, np.zeros((unknowns - step.unknowns, step.size))])
        in_noise = np.hstack([in_noise, np.zeros((step.size, longest - step.noise_size))])
        parts = step.result(code, moment), changes, in_state, in_noise
        rows[k] = row = np.concatenate([each.ravel() for each in parts])
        total[0] = total[0] + np.sum(row)
    code.require_below(total[0], math.inf)
    return 0.0
