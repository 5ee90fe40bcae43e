"""Potentials that are the integral of a function of the field's value."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from ..numerics import checks
from ..numerics.elementwise import Elementwise
from ..numerics.routine import Doubles, Routine
from ..numerics.user_code import UserFunction, pointwise_map, pointwise_sum
from ..operators.base import Operator
from .term import Term, with_force


class Pointwise(Term):
    """V(x) = ∫ density(x(ξ), *data(ξ)) dξ, computed as Σ wᵢ·density(xᵢ, *dataᵢ).

    The weights w are the row sums of the mass matrix: hᵈ on a grid.

    Parameters
    ----------
    density : callable
        A function of a number, and of one more number for each entry of ``data``. It may return
        ``inf`` to forbid a value.
    derivative, second_derivative : callable, optional
        Those of ``density`` in its first argument. `Langevin` needs the first, `laplace` both.
    data : tuple, optional
        Each entry is an array with a value for each node, a number, or a function of the grid's
        coordinates, which is evaluated when the `Gibbs` measure is made.
    """

    def __init__(
        self,
        density: Callable[..., Any],
        derivative: Callable[..., Any] | None = None,
        second_derivative: Callable[..., Any] | None = None,
        data: Sequence[Any] = (),
    ) -> None:
        self._density = checks.function("density", density)
        self._derivative = checks.function("derivative", derivative, optional=True)
        self._second = checks.function("second_derivative", second_derivative, optional=True)
        self._has_gradient = derivative is not None
        self._has_hessian = second_derivative is not None
        self._listed = isinstance(data, list) and all(map(np.isscalar, data))
        if not isinstance(data, tuple | list):
            data = (data,)
        self._data: list[Any] = [
            each if callable(each) else checks.doubles(f"data[{k}]", each)
            for k, each in enumerate(data)
        ]

    def _on(self, operator: Operator) -> Term:
        weights = operator._weights
        bad = np.count_nonzero(weights <= 1e-12 * operator._mass.diagonal())
        if bad:
            raise ValueError(
                f"Pointwise needs positive quadrature weights, but {bad} row sums of the mass "
                "matrix are not positive; use linear elements, or write V as a Potential"
            )
        bound = copy.copy(self)
        # A plain list with a number for each node is one array, not so many arguments.
        data = [self._data] if self._listed and len(self._data) == operator.size else self._data
        bound._data = [operator._field(f"data[{k}]", each) for k, each in enumerate(data)]
        bound._listed = False
        return bound

    def _routine(self, operator: Operator, force: bool, probe: Doubles | None) -> Routine:
        weights = operator._weights
        value = pointwise_sum(UserFunction("density", self._density), weights, self._data, probe)
        if not force:
            return value
        derivative = UserFunction("derivative", self._derivative)
        return with_force(value, pointwise_map(derivative, -weights, self._data, probe))

    def _hessian(self, operator: Operator, x: Doubles) -> Any:
        curvature = Elementwise("second_derivative", self._second)(x, *self._data)
        return scipy.sparse.diags_array(operator._weights * curvature, format="csr")
