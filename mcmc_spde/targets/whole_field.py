"""Potentials given as a function of the whole field."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from .. import inputs
from ..inputs import Doubles, Unknown
from ..native import Routine, UserFunction, field_map, field_number
from ..operators import Matrices
from .forward.adapters import JaxNumber
from .term import BoundTerm, OpenTerm, Term, with_force

#: JAX computes a Hessian as a dense matrix, which takes 32 MB at so many nodes.
_MOST_JAX_HESSIAN = 2048


class Potential(Term):
    """V(x) = value(x, *values), for any Python callable.

    Parameters
    ----------
    value : callable
        Takes a copy of the field, in its shape, and returns a number. ``inf`` forbids a field.
    gradient : callable, optional
        The ordinary partial derivatives of ``value``, in the field's shape. `Langevin` needs it.
    hessian : callable, optional
        The second partial derivatives: a sparse or dense (n, n) matrix for the flattened field,
        or its diagonal in the field's shape. `laplace` needs it.
    unknowns : sequence of Unknown, optional
        All three functions take their values after the field, in this order. The derivatives are
        still those in the field alone.
    """

    _scale = 1.0

    def __init__(
        self,
        value: Callable[..., Any],
        gradient: Callable[..., Any] | None = None,
        hessian: Callable[..., Any] | None = None,
        unknowns: Sequence[Unknown] = (),
    ) -> None:
        self._value = inputs.function("value", value)
        self._gradient = inputs.function("gradient", gradient, optional=True)
        self._second = inputs.function("hessian", hessian, optional=True)
        self._unknowns = inputs.listed_unknowns(unknowns)
        inputs.distinct_unknowns(self._unknowns)

    @classmethod
    def from_jax(cls, value: Callable[..., Any], *, unknowns: Sequence[Unknown] = ()) -> Self:
        """A JAX function, compiled and differentiated in double precision.

        It gets a gradient, and on up to 2,048 nodes a Hessian. As for `Forward.from_jax`, JAX's own
        setting is left as it is, so close over NumPy's arrays.

        Parameters
        ----------
        value : callable
            Takes the field, in its shape, and then the values of the unknowns; returns a number.
        unknowns : sequence of Unknown, optional
        """
        function = JaxNumber(value)
        return cls(function, function.gradient, function.hessian, unknowns)

    def _bind(self, prior: Matrices) -> list[BoundTerm | OpenTerm]:
        too_large = isinstance(self._value, JaxNumber) and prior.size > _MOST_JAX_HESSIAN
        functions = self._value, self._gradient, None if too_large else self._second
        term = _FieldTerm(type(self).__name__, *functions, self._scale, prior.domain.nodes)
        return [_OpenFieldTerm(term, self._unknowns) if self._unknowns else term]


class LogLikelihood(Potential):
    """V(x) = −value(x, *values)/2, so that μ is the posterior for the log-likelihood ``value``.

    Parameters
    ----------
    value : callable
        Takes a copy of the field and returns its log-likelihood. ``-inf`` forbids a field.
    gradient, hessian : callable, optional
        The partial derivatives of ``value``, in the forms that `Potential` takes.
    unknowns : sequence of Unknown, optional
        As for `Potential`. ``value`` must then include every term that depends on them, such as
        the −n·log(sd) of normal errors.
    """

    _scale = -0.5


class _FieldTerm(BoundTerm):
    def __init__(
        self,
        name: str,
        value: Any,
        gradient: Any,
        hessian: Any,
        scale: float,
        nodes: inputs.Frame,
    ) -> None:
        self.name, self._scale, self._shape, self._nodes = name, scale, nodes.shape, nodes
        self._value, self._gradient = (
            UserFunction("value", value),
            UserFunction("gradient", gradient),
        )
        self._second, self._values = hessian, np.zeros(0)
        self.has_gradient, self.has_hessian = gradient is not None, hessian is not None

    def reading(self, values: Doubles) -> "_FieldTerm":
        """The term whose functions take what is in an array, after the field."""
        term = copy.copy(self)
        term._values = values
        return term

    def routine(self, force: bool, probe: Doubles | None) -> Routine:
        value = field_number(self._value, self._shape, self._scale, probe, self._values)
        if not force:
            return value
        gradient = self._matched_gradient(probe)
        mapped = field_map(gradient, self._shape, -self._scale, probe, values=self._values)
        return with_force(value, mapped)

    def _matched_gradient(self, probe: Doubles | None) -> UserFunction:
        """One whose result is unmasked and put in order, unless it is plain and may be compiled."""
        name, function = self._gradient.name, self._gradient.function
        if probe is not None:
            with np.errstate(all="ignore"):
                result = function(probe.reshape(self._shape).copy(), *self._values)
            if not (np.ma.isMaskedArray(result) or inputs.axes_of(result)):
                return self._gradient

        def matched(*given: Any) -> Doubles:
            result = inputs.unmasked(function(*given))
            return inputs.returned_field(name, result, self._shape, self._nodes)

        return UserFunction(name, matched)

    def hessian(self, x: Doubles) -> Any:
        result = self._second(x.reshape(self._shape).copy(), *self._values)
        if result is None:
            raise TypeError("hessian must return a matrix or its diagonal, but it returned None")
        given = inputs.dense_or_sparse("hessian", inputs.unmasked(result))
        if (matrix := self._nodes.matrix(given)) is None:
            raise ValueError(
                f"hessian must return a matrix of shape {(x.size, x.size)} or its diagonal, but it "
                f"returned shape {given.array.shape}"
            )
        return self._scale * matrix


class _OpenFieldTerm(OpenTerm):
    def __init__(self, term: _FieldTerm, unknowns: list[Unknown]) -> None:
        self._term, self.unknowns = term, unknowns

    def at(self, values: Doubles) -> BoundTerm:
        return self._term.reading(np.array(values, float))

    def routine(self, force: bool, probe: Doubles | None, values: Doubles) -> Routine:
        return self._term.reading(values).routine(force, probe)
