"""An equation and a scheme, put together as a pure step with its transpose."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..inputs import Doubles
from ..native import LinearMap, Routine, Tape, vector
from ..operators import LinearPart, Matrices, Pencil
from .drift import DRIFT_STEPS, NEWTON_STEPS, missing_for
from .functions import shape_at
from .layout import StateLayout
from .numbers import FIRST_UNKNOWN, Numbers
from .schemes.base import Scheme, TimeStep
from .sde_step import SdeStep
from .space import Space
from .system import BoundNoise, Function, System

_SCHEMES = "ModifiedEuler, ExponentialEuler, StandardEuler or Postprocessed"


class SchemeError(TypeError, ValueError):
    """Something that is not a scheme was given as one."""


def scheme_kind(scheme: Any) -> tuple[type[Scheme], float]:
    """How a user's scheme steps, and its τ."""
    if isinstance(scheme, type):
        raise TypeError(f"scheme must be an instance with a tau, such as {scheme.__name__}(0.01)")
    name, kind = type(scheme).__name__, scheme._scheme() if isinstance(scheme, TimeStep) else None
    if kind is None:
        raise SchemeError(f"scheme: {name} is not a time-stepping scheme; use {_SCHEMES}")
    if scheme.tau is None:
        raise ValueError(f"scheme has no tau, and none is tuned here; give one, as in {name}(0.01)")
    return kind, inputs.positive("tau", scheme.tau)


class Linearisation(NamedTuple):
    """One thread's step with its transpose.

    Attributes
    ----------
    step : Routine
        ``(state, noise, out, arguments)`` is `Plan.step`, and also keeps the derivatives there.
    transpose : Routine
        ``(w, in_state, in_noise)`` writes the partial derivatives of w·out at the last such call.
        It may be called many times.
    """

    step: Routine
    transpose: Routine


class Plan:
    """What all threads share. Each method makes new routines, for one thread.

    A combination that has no scheme is refused with the reason, at the latest by `noise_size`.

    Parameters
    ----------
    tau : float
        The longest step that will be taken.
    start, values : ndarray
        Typical fields, as (component, node), and numbers for the system's unknowns. The user's
        functions are tried there, at ``time``.
    fixed : bool
        Whether every step has this τ and these values, so that of its arguments it reads only t.
        Threads then share factors. Otherwise a step factors again when τ or its operator changes.
    pieces : int, optional
        As for `Source`.

    Attributes
    ----------
    size : int
        The length of a state.
    """

    def __init__(
        self,
        system: System,
        kind: type[Scheme],
        tau: float,
        drift_step: Any,
        start: Doubles,
        values: Doubles,
        *,
        time: float = 0.0,
        jit: bool = True,
        fixed: bool = False,
        pieces: int | None = None,
    ) -> None:
        if not isinstance(drift_step, str) or drift_step not in DRIFT_STEPS:
            raise ValueError(
                f"drift_step must be one of {', '.join(DRIFT_STEPS)}, not {drift_step!r}"
            )
        if missing := missing_for(drift_step, system):
            raise ValueError(f'drift_step={drift_step!r} needs {missing}; or use "tamed"')
        self.system, self.kind, self.tau, self.drift_step = system, kind, tau, drift_step
        self.values, self.fixed, self.pieces = np.array(values, float), fixed, pieces
        start = np.reshape(start, (system.count, system.nodes))
        self.probe, self._time = start if jit else None, time
        self.shapes = [self._shape(noise, start) for noise in system.noises]
        means = None if system.mean is None else system.mean.reshape(system.count, -1)
        spaces = [
            part and Space(part, self._pencil(k, part), None if means is None else means[k])
            for k, part in enumerate(system.operators)
        ]
        self.layout = StateLayout(system, spaces)
        self.size = self.layout.size

    @functools.cached_property
    def noise_size(self) -> int:
        """The number of standard normal variates that a step takes."""
        return sum(part.size for part in self._recorded()[0].noise)

    def numbers(self) -> Numbers:
        """A new set of the numbers that a step reads."""
        return Numbers(self.system.unknowns, self.values, self.tau, self.fixed, self._time)

    def step(self) -> Routine:
        """The routine ``(state, noise, out, arguments)``, whose arguments are t, τ and θ.

        θ is in the order of ``system.unknowns``. It and τ may change at every call; since that
        factors again, equal steps should have equal bits. An SPDE's state is padded, so it needs a
        buffer of its own, or a multiple of 16 entries in a longer one. A noise has no padding, but
        the 15 numbers past its end may be read, and must be finite. ``out`` must not overlap the
        inputs. A step that blows up gives NaN or inf, and leaves nothing behind.
        """
        tape, state, out, arguments = self._recorded()
        return tape.program.routine(state, tape.noise, out, arguments)

    def linearisation(self) -> Linearisation:
        """The step with its transpose in the state and in the noise.

        The slopes of pointwise functions are central differences, good to about 1e-7.
        """
        tape, state, out, arguments = self._recorded()
        preparation, transpose = tape.transposed(out, state)
        tape.program.calls += preparation.calls
        return Linearisation(tape.program.routine(state, tape.noise, out, arguments), transpose)

    @functools.cached_property
    def sde_step(self) -> SdeStep | None:
        """The same step as a formula; None unless it is an SDE's, and its functions compile."""
        if self.system.domain or self.probe is None or self.step().interpreted:
            return None
        return SdeStep.of(self.system, self.drift_step, self.kind(self).forcing)

    def to_fields(self) -> LinearMap:
        """From a state to its nodal values, with no padding. The transpose ignores the mean."""
        tape, layout = Tape(), self.layout
        state, out = tape.input(self.size), tape.vector(self.system.count * self.system.nodes)
        layout.packed(tape, layout.fields(tape, state), out)
        return LinearMap(
            tape.program.routine(state, out), tape.transposed(out, state)[1], state.size
        )

    def from_fields(self) -> LinearMap:
        """The inverse of `to_fields`. It clears the padding, where a step may have left NaN."""
        tape, layout, system = Tape(), self.layout, self.system
        packed = tape.input(system.count * system.nodes)
        out = tape.vector(system.count * system.stride)
        tape.program.combined((0.0, vector(out.size)), out=out)
        layout.state(tape, layout.unpacked(tape, packed), out[: self.size])
        return LinearMap(
            tape.program.routine(packed, out), tape.transposed(out, packed)[1], packed.size
        )

    def _recorded(self) -> tuple[Tape, Doubles, Doubles, Doubles]:
        """A pure step's tape, and the vectors that stand for its state, result and arguments."""
        if not self.kind.pure:
            raise ValueError(
                "scheme: Postprocessed keeps noise from one step to the next, so only simulate can "
                "take it; use ModifiedEuler"
            )
        if self.system.drift and self.drift_step in NEWTON_STEPS:
            raise ValueError(
                f"drift_step={self.drift_step!r} has no derivative, so only simulate can take it; "
                'use "tamed" or "splitting"'
            )
        scheme, tape = self.kind(self), Tape()
        state, out = tape.input(self.size), tape.vector(self.size)
        arguments = vector(FIRST_UNKNOWN + self.values.size)
        scheme.advance(tape, state, out)
        if any(source.draws for source in scheme.forcing.sources):
            raise ValueError(
                "noise: only simulate can take a WienerPath, or a covariance from laplace; give "
                "a Matern, a Diffusion or a MatrixOperator"
            )
        scheme.numbers.precede(tape.program, arguments)
        return tape, state, out, arguments

    def _shape(self, noise: BoundNoise, start: Doubles) -> tuple[int, ...]:
        """That of a noise's amplitude at a node."""
        system, count = self.system, len(noise.components)
        if not (isinstance(noise.amplitude, Function) and system.names):
            return ()
        shape = shape_at(noise.amplitude, system, start, self.numbers())
        if shape and (shape[0] != count or len(shape) > 2 or not all(shape)):
            wanted = (
                f"one number, a tuple with an entry for each of the {count} components, or "
                "as many rows"
                if count == system.count
                else "one number, since it is for one component"
            )
            raise ValueError(
                f"{noise.amplitude.label} must return {wanted}, but it returned shape {shape}"
            )
        parts = [system.operators[k] for k in noise.components]
        if len(shape) == 2 and callable(noise.covariance) and len(set(parts)) > 1:
            raise ValueError(
                "noise: components that share a source with a covariance q(λ) must have one and "
                "the same operator; give an operator as the covariance, such as a Matern"
            )
        return shape

    def _pencil(self, component: int, part: LinearPart) -> Pencil:
        own = (noise for noise in self.system.noises if component in noise.components)
        covariance, matrices = next((noise.covariance for noise in own), None), part.matrices
        if isinstance(covariance, Matrices):
            return self.kind.pencil(matrices, covariance.eigenvalues_beside(matrices) is not None)
        try:
            return self.kind.pencil(matrices, False) if covariance is None else matrices.spectrum
        except inputs.TooLargeError as error:
            remedy = ", if the noise's covariance is an operator and not q(λ)"
            raise inputs.TooLargeError(f"{error}{remedy * callable(covariance)}") from None
