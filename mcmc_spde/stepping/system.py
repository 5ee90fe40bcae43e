"""An equation in the one form that schemes take: components, on nodes, with their terms."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import inputs
from ..inputs import Doubles, Labelled, Unknown
from ..native import room
from ..operators import Domain, LinearPart, Matrices, require_components, shared_domain
from .field_drift import FieldDrift
from .terms import Noise, Reaction

#: The one node of an SDE.
POINT = Domain((1,), None, None)


class Function(NamedTuple):
    """A pointwise function, with the fields and unknowns that it takes after the components."""

    name: str
    #: What messages about a path call it.
    label: str
    function: Callable[..., Any]
    time: bool
    extras: list[Doubles | Unknown]


class BoundReaction(NamedTuple):
    """A `Reaction` on known nodes."""

    f: Function
    derivative: Function | None
    flow: Function | None


class BoundNoise(NamedTuple):
    """A `Noise` on known nodes, with the components that it drives."""

    amplitude: float | Unknown | Doubles | Function
    covariance: Callable[..., Any] | Matrices | None
    components: list[int]


@dataclasses.dataclass(frozen=True)
class System:
    """dX = −Λ(X − mean) dt + drift dt + noises, with a block of Λ for each component.

    Attributes
    ----------
    names : tuple of str
        Empty for an equation of one field, whose arrays have no component axis.
    domain : Domain or None
        None for an SDE.
    operators : list
        None for a component that does not diffuse.
    mean : ndarray or None
        That of all components, end to end.
    """

    names: tuple[str, ...]
    domain: Domain | None
    operators: list[LinearPart | None]
    drift: BoundReaction | FieldDrift | None
    noises: list[BoundNoise]
    unknowns: list[Unknown]
    mean: Doubles | None = None

    @property
    def count(self) -> int:
        """The number of components."""
        return len(self.operators)

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return (self.domain or POINT).size

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape in which users see the fields."""
        return (len(self.names),) * bool(self.names) + (self.domain.shape if self.domain else ())

    @property
    def stride(self) -> int:
        """The distance between components in a state. Those of an SDE have no padding."""
        return room(self.nodes) if self.domain else 1

    @property
    def in_operators(self) -> list[Unknown]:
        """The unknowns that the operators have."""
        return inputs.distinct_unknowns(e for part in self.operators if part for e in part[1:])

    @property
    def spreads(self) -> list[Unknown]:
        """The unknowns that only the noises read."""
        others: list[Any] = self.in_operators
        others += self.drift.f.extras if isinstance(self.drift, BoundReaction) else []
        return [each for each in self.unknowns if not any(each is other for other in others)]

    def rows(self, first: int, count: int = 1) -> slice:
        """Where some components lie in a state, or some rows in a table that is laid out as one."""
        return slice(first * self.stride, (first + count - 1) * self.stride + self.nodes)


class Equation:
    """The base of the equations that users hold."""

    _system: System


def system_of(equation: Equation) -> System:
    """What can be computed with a user's equation."""
    return equation._system


def bound_system(
    names: tuple[str, ...],
    operators: list[LinearPart | None],
    drift: Reaction | None,
    noise: Any,
) -> System:
    """Put an equation's terms on its nodes. With no operator at all, it is an SDE."""
    diffusing = zip(names or ["u"], operators, strict=True)
    matrices = {name: part.matrices for name, part in diffusing if part}
    domain = shared_domain(matrices) if matrices else None
    places: list[Any] = [number for part in operators if part for number in part]
    bound: Any = None
    if drift:
        extras, given = _extras(drift, domain), (drift._f, drift._derivative, drift._flow)
        bound = BoundReaction._make(
            None
            if each is None
            else Function(name, f"the Reaction's {name}", each, drift._time, extras)
            for name, each in zip(BoundReaction._fields, given, strict=True)
        )
        places += extras
    noises = [
        _bound_noise(each, whose, components, domain, operators)
        for each, whose, components in _noises(noise, names)
    ]
    for amplitude, _, _ in noises:
        places += amplitude.extras if isinstance(amplitude, Function) else [amplitude]
    silent = [isinstance(each.amplitude, float) and not each.amplitude for each in noises]
    noises = [each for each, skip in zip(noises, silent, strict=True) if not skip]
    return System(names, domain, operators, bound, noises, inputs.distinct_unknowns(places))


def _extras(term: Reaction | Noise, domain: Domain | None) -> list[Doubles | Unknown]:
    one_field = term._listed is not None and domain and len(term._data) == domain.size
    data = [term._listed] if one_field else term._data
    return [*(_field(f"data[{k}]", each, domain) for k, each in enumerate(data)), *term._unknowns]


def _field(name: str, given: Any, domain: Domain | None) -> Doubles | Unknown:
    if isinstance(given, Unknown):
        return given
    if domain is None and (callable(given) or np.size(given.array) != 1):
        raise ValueError(
            f"{name} must be one number or an Unknown, since an SDE has no nodes. For a function "
            "of time, give time=True; for a noise that differs by component, a mapping"
        )
    return (domain or POINT).field(name, given)


def _noises(given: Any, names: Sequence[str]) -> list[tuple[Noise, str, list[int]]]:
    """Each `Noise`, with words for whose it is, and its components."""
    if given is None or isinstance(given, Noise):
        return [(given or Noise(), "", list(range(len(names) or 1)))]
    if not isinstance(given, Mapping):
        raise TypeError(
            f"noise must be a Noise, such as Noise(0.5), or for a system a mapping from names to "
            f"them, not {type(given).__name__}"
        )
    if given:
        require_components("noise", given, names)
    for name, each in given.items():
        if not (each is None or isinstance(each, Noise)):
            raise TypeError(
                f"noise[{name!r}] must be a Noise, such as Noise(0.5), not {type(each).__name__}"
            )
    return [(given[name], f" for {name}", [k]) for k, name in enumerate(names) if given.get(name)]


def _bound_noise(
    noise: Noise,
    whose: str,
    components: list[int],
    domain: Domain | None,
    operators: list[LinearPart | None],
) -> BoundNoise:
    amplitude, covariance = noise._amplitude, noise._covariance
    if callable(amplitude):
        names = f"amplitude{whose}", f"the noise's amplitude{whose}"
        amplitude = Function(*names, amplitude, noise._time, _extras(noise, domain))
    elif isinstance(amplitude, Labelled):
        amplitude = _field(f"amplitude{whose}", amplitude, domain)
    if covariance is None:
        return BoundNoise(amplitude, None, components)
    if domain is None:
        raise ValueError(
            "noise: a covariance is one in space, and an SDE has none. To correlate components, "
            "give one Noise whose amplitude returns rows"
        )
    if isinstance(covariance, Matrices) and not covariance.domain.may_be(domain):
        raise ValueError(
            f"noise: its covariance is {covariance}, but the equation has "
            f"{next(part for part in operators if part).matrices}; give both the same grid or mesh"
        )
    parts = [operators[k] for k in components]
    if callable(covariance) and not all(p and not inputs.distinct_unknowns(p) for p in parts):
        raise ValueError(
            f"noise{whose}: a covariance q(λ) needs the eigenvalues of a component's operator, "
            "which must be there and have no unknowns; give an operator, such as a Matern"
        )
    return BoundNoise(amplitude, covariance, components)
