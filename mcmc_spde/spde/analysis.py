"""Small tools from the paper's analysis."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import inputs
from ..inputs import Doubles
from ..native import apply
from ..operators import Operator, matrices_of
from ..targets import Gibbs
from .equations import SDE, SPDE


def invariant_target(equation: SPDE | SDE) -> Gibbs | None:
    """The target that `SPDE.from_gibbs` made an equation of, if it did."""
    return equation._target if isinstance(equation, SPDE) else None


def modified_eigenvalues(eigenvalues: ArrayLike | Operator, tau: float) -> tuple[Doubles, Doubles]:
    """The equation dX = −Λ_τ X dt + Q_τ F(X) dt + Q_τ^½ dW behind the modified Euler step.

    The step is the accelerated exponential Euler step of that equation.

    Parameters
    ----------
    eigenvalues : array_like or operator
        Those of Λ, or the operator, whose eigenvalues are then taken in rising order.
    tau : float

    Returns
    -------
    rates : ndarray
        Λ_τ's eigenvalues, log(1 + τλ)/τ.
    variances : ndarray
        Q_τ's eigenvalues, log(1 + τλ)/(τλ).
    """
    tau = inputs.positive("tau", tau)
    if isinstance(eigenvalues, Operator):
        eigenvalues = np.sort(matrices_of(eigenvalues).spectrum.eigenvalues)
    given = inputs.doubles("eigenvalues", eigenvalues)
    if (given <= 0).any():
        raise ValueError(f"eigenvalues must be positive, but one is {given.min():g}")
    rates = np.log1p(tau * given) / tau
    return rates, rates / given


def sobolev_norm(operator: Operator, x: ArrayLike, alpha: float) -> Any:
    """The norm |x|_α = |Λ^α x| = (Σ λ^(2α) ⟨x, e⟩²)^½, summed over Λ's modes.

    With white noise in 1-D the solution has a finite norm, as h → 0, only for α < ¼.

    Parameters
    ----------
    operator : Diffusion, Matern or MatrixOperator
        With variable coefficients, of at most 4096 nodes.
    x : array_like, shape (..., *shape)
        One field or many.
    alpha : float

    Returns
    -------
    float or ndarray, shape (...)
    """
    shape, alpha = matrices_of(operator).shape, inputs.number("alpha", alpha)
    nodes = matrices_of(operator).domain.nodes
    given = inputs.labelled("x", x)
    if given.array.shape == (operator.size, 1) and operator.size > 1 and len(shape) == 1:
        given = given.without_column()
    _, fields, axes, _ = nodes.moved_last(given)
    order = None
    if math.prod(fields.shape[-len(shape) :]) == operator.size and fields.ndim >= len(shape):
        order = nodes.positions("x", fields.shape[-len(shape) :], axes[-len(shape) :])
    if order is None:
        raise ValueError(f"x has shape {fields.shape}; it must end in the field's shape {shape}")
    spectrum = matrices_of(operator).spectrum
    to_modes, weights = spectrum.basis.from_nodes(), spectrum.eigenvalues ** (2 * alpha)
    flat = fields.reshape(-1, operator.size)
    squares = [weights @ apply(to_modes, field[order]) ** 2 for field in flat]
    return np.sqrt(spectrum.mass * np.reshape(squares, fields.shape[: -len(shape)]))[()]
