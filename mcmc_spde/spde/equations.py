"""The equations that `simulate` integrates, as users state them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .. import inputs
from ..inputs import Doubles
from ..operators import Blocks, Operator, component_names, linear_part, matrices_of
from ..references import stated
from ..stepping import (
    Equation,
    FieldDrift,
    FunctionDrift,
    Noise,
    Reaction,
    System,
    bound_system,
)
from ..targets import Forward, Gibbs, Measure, function_and_vjp, measure_of
from .gradient_system import GradientDrift

# Pickles of earlier versions look for Noise and Reaction here.
__all__ = ["SDE", "SPDE", "Noise", "Reaction", "SlowFast"]


class SPDE(Equation):
    """The equation dX = −ΛX dt + F(X) dt + noise, for one field or for a system of them.

    Parameters
    ----------
    operator : Diffusion, Matern or MatrixOperator, or a mapping
        A mapping makes a system. It has each component's name and its operator, all on one grid or
        mesh, or None for a component that does not diffuse. A `Diffusion` may have unknowns, and
        needs no shift.
    drift : Reaction, callable or Forward, optional
        A callable is F(x): it takes the whole field, and returns F's nodal values. For a system
        both have the components along their first axis. A `Forward` is such a function with its
        ``vjp``.
    noise : Noise or mapping, optional
        The default is space–time white noise, on every component. ``Noise(0)`` has none. A mapping
        gives components a `Noise` each, all independent; one that is left out has none.
    """

    _mean: Doubles | None = None
    _target: Gibbs | None = None

    def __init__(
        self,
        operator: Operator | Mapping[str, Operator | None],
        drift: Reaction | Forward | Callable[..., Any] | None = None,
        noise: Noise | Mapping[str, Noise] | None = None,
    ) -> None:
        if not (drift is None or callable(drift) or isinstance(drift, Reaction | Forward)):
            raise TypeError(
                f"drift must be a Reaction or a function of the field, not {type(drift).__name__}; "
                "for a potential, use SPDE.from_gibbs"
            )
        self._operator = dict(operator) if isinstance(operator, Mapping) else operator
        self._drift: Any = drift
        self._noise = noise
        self._system  # noqa: B018  (so that bad input is refused now)

    @functools.cached_property
    def _system(self) -> System:  # type: ignore[override]
        given, drift = self._operator, self._drift
        if isinstance(given, dict):
            names = component_names("operator", given)
            parts = [
                None if v is None else linear_part(v, f"operator[{k!r}]") for k, v in given.items()
            ]
        else:
            names, parts = (), [linear_part(given)]
        if not any(parts):
            raise ValueError(
                "operator: no component has one, so there are no nodes; give one, or use SDE"
            )
        system = bound_system(
            names, parts, drift if isinstance(drift, Reaction) else None, self._noise
        )
        if drift is not None and not isinstance(drift, Reaction):
            system = dataclasses.replace(system, drift=_field_drift(drift, system.shape))
        return dataclasses.replace(system, mean=self._mean)

    @classmethod
    def from_gibbs(cls, target: Gibbs) -> "SPDE":
        """The gradient system dX = −Λ(X − m) dt − DV(X) dt + dW, which leaves μ invariant.

        Parameters
        ----------
        target : Gibbs
            Every term of V needs its gradient, but for a `Pointwise`, which takes differences.
            A measure with components gives a system.

        Returns
        -------
        SPDE
        """
        measure = stated(target).measure
        for term in measure.potential.terms:
            if not term.has_gradient:
                forward = term in measure.forward_terms()
                remedy = "its Forward a vjp or a jacobian" if forward else "it gradient="
                raise ValueError(
                    f"target: the drift is the derivative of V, and {term.name} has none; "
                    f"give {remedy}"
                )
        operator, prior = target.operator, measure.prior
        if measure is not measure_of(target):  # the operator is that of `laplace`
            operator = Operator(prior)
            if isinstance(prior, Blocks):
                operator = dict(zip(prior.domain.names, map(Operator, prior.blocks), strict=True))
        equation = cls(operator)
        equation._drift = measure if measure.potential.terms else None
        equation._mean = measure.mean
        equation._target = target
        del equation._system
        return equation

    @property
    def operator(self) -> Any:
        """The operator Λ of the equation's linear part; for a system, the mapping of them."""
        return dict(self._operator) if isinstance(self._operator, dict) else self._operator


class SDE(Equation):
    """The equation dX = f(X) dt + noise, for a few numbers and no space.

    Every scheme takes the Euler–Maruyama step on it.

    Parameters
    ----------
    components : sequence of str
        Their names.
    drift : Reaction, callable or None
        A callable stands for ``Reaction(drift)``: it takes the components, and returns a tuple.
    noise : Noise or mapping, optional
        As for `SPDE`, with no covariance. The default gives each component a standard Wiener
        process of its own. With ``{}`` the equation is an ODE.
    """

    def __init__(
        self,
        components: Sequence[str],
        drift: Reaction | Callable[..., Any] | None,
        noise: Noise | Mapping[str, Noise] | None = None,
    ) -> None:
        names = component_names("components", components)
        if not (drift is None or isinstance(drift, Reaction)):
            drift = Reaction(inputs.function("drift", drift))
        self._system = bound_system(names, [None] * len(names), drift, noise)


class SlowFast:
    """The system dX = −ΛX dt + G(X, Y) dt, dY = −ΛY dt/ε + σ(X) dW/√ε.

    The scheme given to `simulate` steps Y, and X takes the linear implicit Euler step with the
    new Y. As ε → 0 all schemes but `StandardEuler` reach the averaged equation.

    Parameters
    ----------
    operator : Diffusion, Matern or MatrixOperator
    coupling : callable
        G(x, y): it takes two whole fields, and returns one.
    epsilon : float
        0 gives the scheme's limit.
    sigma : float or callable
        A number, or σ(x), which takes the whole slow field and returns one number.
    """

    def __init__(
        self,
        operator: Operator,
        coupling: Callable[..., Any],
        epsilon: float,
        sigma: float | Callable[..., Any] = 1.0,
    ) -> None:
        self._matrices, self._operator = matrices_of(operator), operator
        self._coupling = inputs.function("coupling", coupling)
        self._epsilon = inputs.number("epsilon", epsilon)
        if self._epsilon < 0:
            raise ValueError(f"epsilon must be positive, or 0 for the limit, not {epsilon}")
        self._sigma = _number_or_function("sigma", sigma)

    @property
    def operator(self) -> Operator:
        """The operator Λ of the equation's linear part."""
        return self._operator


def _number_or_function(name: str, value: Any) -> Any:
    return value if callable(value) else inputs.number(name, value)


def _field_drift(drift: Any, shape: tuple[int, ...]) -> FieldDrift:
    if isinstance(drift, Measure):
        return GradientDrift(drift)
    return FunctionDrift(
        shape, *(function_and_vjp(drift) if isinstance(drift, Forward) else (drift, None))
    )
