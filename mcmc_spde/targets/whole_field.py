"""Potentials given as a function of the whole field."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ..numerics import checks
from ..numerics.routine import Doubles, Routine
from ..numerics.user_code import UserFunction, field_map, field_number
from ..operators.base import Operator
from ..operators.matrix import symmetric
from .term import Term, with_force


class Potential(Term):
    """V(x) = value(x), for any Python callable.

    Parameters
    ----------
    value : callable
        Takes a copy of the field, in its shape, and returns a number. ``inf`` forbids a field.
    gradient : callable, optional
        The ordinary partial derivatives of ``value``, in the field's shape. `Langevin` needs it.
    hessian : callable, optional
        The second partial derivatives: a sparse or dense (n, n) matrix for the flattened field,
        or its diagonal in the field's shape. `laplace` needs it.
    """

    _scale = 1.0

    def __init__(
        self,
        value: Callable[..., Any],
        gradient: Callable[..., Any] | None = None,
        hessian: Callable[..., Any] | None = None,
    ) -> None:
        self._value = checks.function("value", value)
        self._gradient = checks.function("gradient", gradient, optional=True)
        self._second = checks.function("hessian", hessian, optional=True)
        self._has_gradient = gradient is not None
        self._has_hessian = hessian is not None

    def _routine(self, operator: Operator, force: bool, probe: Doubles | None) -> Routine:
        value = field_number(UserFunction("value", self._value), operator.shape, self._scale, probe)
        if not force:
            return value
        gradient = UserFunction("gradient", self._gradient)
        return with_force(value, field_map(gradient, operator.shape, -self._scale, probe))

    def _hessian(self, operator: Operator, x: Doubles) -> Any:
        result = self._second(x.reshape(operator.shape).copy())
        size = operator.size
        if not scipy.sparse.issparse(result) and np.shape(result) in (operator.shape, (size,)):
            result = scipy.sparse.diags_array(checks.doubles("hessian", result).ravel())
        if np.shape(result) != (size, size):
            raise ValueError(
                f"hessian must return a matrix of shape {(size, size)} or its diagonal, but it "
                f"returned shape {np.shape(result)}"
            )
        return self._scale * symmetric("hessian", result)


class LogLikelihood(Potential):
    """V(x) = −value(x)/2, so that μ is the posterior for the log-likelihood ``value``.

    Parameters
    ----------
    value : callable
        Takes a copy of the field and returns its log-likelihood. ``-inf`` forbids a field.
    gradient, hessian : callable, optional
        The partial derivatives of ``value``, in the forms that `Potential` takes.
    """

    _scale = -0.5
