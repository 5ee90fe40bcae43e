"""Rewriting a Gibbs measure over its Laplace approximation."""

import itertools
import math
from typing import Any

import numpy as np
import scipy

from ..numerics.routine import Doubles
from ..numerics.streams import new_stream
from ..operators.base import Operator
from ..operators.stiffened import Stiffened
from .derivatives import check_gradient
from .gibbs import Gibbs, require_target
from .remainder import Remainder
from .starts import finite_start

_MOST_STEPS = 200
_RECENTRING_PAIRS = (16, 32, 152)


def laplace(target: Gibbs, *, initial: Any = None, recentre: bool = False) -> Gibbs:
    """Rewrite a measure as a Gibbs measure over its Laplace approximation.

    With m̂ the mode and H the Hessian of V there, the new reference is N(m̂, (2K + 2H)⁻¹) and the
    new potential is the remainder. The measure is the same, so sampling stays exact, and where
    data dominate it is far faster. ``Run.potential``, ``log_prob`` and log Z stay the original's.

    Parameters
    ----------
    target : Gibbs
        Every term needs a gradient and a Hessian. It should have one mode.
    initial : array_like, optional
        Where Newton's method starts. The default is the mean of ν.
    recentre : bool
        Move the reference from the mode towards the mean of μ, for about 400 evaluations of the
        gradient. With many nodes and skewed data, as in a 2-D Cox process, the two lie far apart,
        and this makes sampling several times faster.

    Returns
    -------
    Gibbs
        Its ``mean`` is the mode, unless it was recentred.
    """
    target = require_target(target)._original or target
    for term in target._term._terms():
        if not (term._has_gradient and term._has_hessian):
            raise ValueError(
                f"laplace needs a gradient and a Hessian of every term, and {type(term).__name__} "
                "lacks one: give derivative and second_derivative, or gradient and hessian"
            )
    x = target._mean if initial is None else target.operator._field("initial", initial)
    if not math.isfinite(target._value(x)):
        if initial is not None:
            raise ValueError("initial: V is not finite there; start laplace somewhere else")
        x = finite_start(target, new_stream(0), "laplace")
    check_gradient(target, x)
    with np.errstate(all="ignore"):  # the line search backs off from overflow
        centre, reference = _newton(target, x)
        if recentre:
            centre = _towards_mean(target, centre, reference)
    result = Gibbs(reference, Remainder(target, centre, reference), centre)
    result._original = target
    return result


def _newton(target: Gibbs, x: Doubles) -> tuple[Doubles, Stiffened]:
    """Minimise V(x) + ½(x − m)ᵀK(x − m)."""
    operator, mean = target.operator, target._mean

    def objective(x: Doubles) -> float:
        return target._value(x) + operator._energy(x - mean) / 2

    for _ in range(_MOST_STEPS):
        gradient = target._value_and_gradient(x)[1]
        hessian = target._term._hessian(operator, x)
        curved, weight = _definite(operator, hessian)
        # Solving for the next point, not the step, avoids Kx, which rounds badly on fine grids.
        pull = weight * (hessian @ (x - mean)) - gradient
        step = mean + curved._pencil.solve(pull, 0.0, 1.0) - x
        decrement, current = curved._energy(step), objective(x)
        if not math.isfinite(decrement + current):
            raise _no_mode("Newton's method diverged")
        if decrement <= 1e-10 + 1e-13 * abs(current):
            if weight < 1:
                raise ValueError(
                    "laplace: the Hessian is indefinite (or singular) where Newton's method came "
                    "to rest, so that is no mode. If the measure has several modes, use temper; "
                    "else pass initial= nearer the mode"
                )
            return x, curved
        length = 1.0
        while not -math.inf < objective(x + length * step) <= current - 1e-4 * length * decrement:
            length /= 2
            if length < 1e-12:
                if weight == 1 and decrement < 1e-4:  # V's own noise hides what is left to gain
                    return x, curved
                raise _no_mode("the line search found no lower point")
        x = x + length * step
    raise _no_mode(f"Newton's method did not converge in {_MOST_STEPS} steps")


def _towards_mean(target: Gibbs, centre: Doubles, reference: Stiffened) -> Doubles:
    """Newton steps with the gradient averaged over the reference: the variational mean."""
    draws, mean = reference._draws(new_stream(0)), target._mean
    for pairs in _RECENTRING_PAIRS:
        gradient = np.zeros(centre.size)
        for drawn in itertools.islice(draws, pairs):
            for x in (centre + drawn, centre - drawn):  # a pair cancels the linear part's noise
                value, slope = target._value_and_gradient(x)
                if not (math.isfinite(value) and np.isfinite(slope).all()):
                    raise ValueError("recentre needs a finite V all round the mode; leave it out")
                gradient += slope / (2 * pairs)
        pull = reference._extra @ (centre - mean) - gradient
        step = mean + reference._pencil.solve(pull, 0.0, 1.0) - centre
        if pairs == _RECENTRING_PAIRS[0]:
            first = reference._energy(step)
        elif not reference._energy(step) <= max(first, 0.1):
            raise ValueError("recentre did not settle, for μ is far from Gaussian; leave it out")
        centre = centre + step
    return centre


def _no_mode(what: str) -> ValueError:
    return ValueError(
        f"laplace: {what}. V may be unbounded below or not smooth, the mode may lie on a "
        "constraint, or the Hessian may be wrong. Try another initial=, or sample the target itself"
    )


def _definite(operator: Operator, hessian: Any) -> tuple[Stiffened, float]:
    """K + weight·H, for the largest weight tried that leaves it positive definite."""
    if not np.isfinite(hessian.data if scipy.sparse.issparse(hessian) else hessian).all():
        raise _no_mode("the Hessian is not finite")
    for weight in (1.0, 0.25, 0.03, 0.0):
        try:
            return Stiffened(operator, weight * hessian), weight
        except np.linalg.LinAlgError:
            continue
    raise ValueError(
        "laplace: K is too ill-conditioned for a Cholesky factor; use a coarser grid or a shorter "
        "length scale, or sample the target itself"
    )
