"""An SDE's step as a formula, for loops over many steps that are compiled for one equation.

With no operator, every scheme is Euler–Maruyama. A `Plan.step` makes several calls for it, which
cost ten times what the arithmetic of a small equation does.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Doubles, Unknown
from ..native import Code, Terms
from .forcing import Forcing
from .functions import STEP
from .system import BoundReaction, Function, System

#: A difference in the state is taken over STEP + _SHARE·|x|, to one side. Rounding and curvature
#: then each spoil a slope by about 10⁻⁷.
_SHARE = 1e-7


class Moment(NamedTuple):
    """All that a step reads. The ``values`` are those of the equation's unknowns."""

    state: Terms
    noise: Terms
    time: Any
    tau: Any
    values: Terms


class _Unknown(NamedTuple):
    place: int


class _Call(NamedTuple):
    function: int
    returns: tuple[int, ...]
    takes_time: bool
    takes_tau: bool
    extras: tuple[float | _Unknown, ...]


@dataclasses.dataclass(frozen=True)
class SdeStep:
    """An equation and its drift step. Two that differ only in their ``functions`` are equal."""

    size: int
    noise_size: int
    unknowns: int
    drift: _Call | None
    is_tamed: bool
    amplitudes: tuple[float | _Unknown | _Call, ...]
    #: As in `Forcing`.
    products: tuple[tuple[int, int, int], ...]
    functions: list[Callable[..., Any]] = dataclasses.field(compare=False)

    @classmethod
    def of(cls, system: System, drift_step: str, forcing: Forcing) -> "SdeStep":
        """That of a system which has no domain."""
        functions, drift = [], system.drift
        assert drift is None or isinstance(drift, BoundReaction)

        def number(given: float | Unknown | Doubles) -> float | _Unknown:
            if isinstance(given, Unknown):
                return _Unknown(system.unknowns.index(given))
            return float(np.ravel(given)[0])

        def call(given: Function, returns: tuple[int, ...], takes_tau: bool = False) -> _Call:
            functions.append(given.function)
            extras = tuple(map(number, given.extras))
            return _Call(len(functions) - 1, returns, given.time, takes_tau, extras)

        flow = drift.flow if drift and drift_step == "splitting" else None
        amplitudes = tuple(
            call(amplitude, shape) if isinstance(amplitude, Function) else number(amplitude)
            for (amplitude, _, _), shape, _ in forcing.amplitudes
        )
        return cls(
            size=system.count,
            noise_size=len({source for _, source, _ in forcing.products}),
            unknowns=len(system.unknowns),
            drift=drift and call(flow or drift.f, (system.count,), bool(flow)),
            is_tamed=drift_step == "tamed",
            amplitudes=amplitudes,
            products=tuple(forcing.products),
            functions=functions,
        )

    def result(self, code: Code, at: Moment) -> Terms:
        """The next state."""
        start, change, _ = self._parts(code, at)
        return start + change

    def derivatives(self, code: Code, at: Moment, moved: Terms) -> tuple[Terms, Terms, Terms]:
        """Three matrices, each with a row for each entry of the next state.

        They are its derivatives in the state and in the noise, and its change when each unknown
        alone takes its ``moved`` value.
        """
        start, change, in_noise = self._parts(code, at)

        def difference(other: Moment) -> Terms:
            # The change is differenced apart, since the start is far larger.
            other_start, other_change, _ = self._parts(code, other)
            return (other_start - start) + (other_change - change)

        in_state = np.zeros((self.size, self.size), object)
        for k, x in enumerate(at.state):
            step = STEP + _SHARE * abs(x)
            other = at._replace(state=_with_entry(at.state, k, x + step))
            in_state[:, k] = difference(other) * (1 / step)
        changes = np.zeros((self.size, self.unknowns), object)
        for k, value in enumerate(moved):
            changes[:, k] = difference(at._replace(values=_with_entry(at.values, k, value)))
        return in_state, in_noise, changes

    def _parts(self, code: Code, at: Moment) -> tuple[Terms, Terms, Terms]:
        """Where the step starts, what it adds to that, and the matrix that multiplies its noise."""
        table = [each for given in self.amplitudes for each in _entries(code, given, at)]
        in_noise, root = np.zeros((self.size, self.noise_size), object), at.tau.sqrt()
        for row, source, component in self.products:
            in_noise[component, source] = root * table[row]
        kick = in_noise @ at.noise
        if self.drift is None:
            return at.state, kick, in_noise
        drift, length = _entries(code, self.drift, at), at.tau
        if self.drift.takes_tau:
            return drift, kick, in_noise
        if self.is_tamed:
            square: Any = drift @ drift
            code.require_below(square, np.inf)
            length = length * (1 / (1 + length * square.sqrt()))
        return at.state, drift * length + kick, in_noise


def _entries(code: Code, given: float | _Unknown | _Call, at: Moment) -> Terms:
    if not isinstance(given, _Call):
        return np.array([at.values[given.place] if isinstance(given, _Unknown) else given], object)
    arguments = [*[at.time] * given.takes_time, *at.state, *[at.tau] * given.takes_tau]
    arguments += [_entries(code, each, at)[0] for each in given.extras]
    return code.applied(given.function, arguments, given.returns)


def _with_entry(terms: Terms, place: int, term: Any) -> Terms:
    return np.array([*terms[:place], term, *terms[place + 1 :]], object)
