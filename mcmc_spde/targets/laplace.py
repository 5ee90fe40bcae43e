"""Rewriting a Gibbs measure over its Laplace approximation."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..numerics.jit import Entry, Pointer
from ..numerics.routine import Doubles, Routine, call, present, unpack
from ..numerics.sparse import SparseRows
from ..numerics.streams import new_stream
from ..numerics.vectors import buffer, dot
from ..operators.base import Operator
from ..operators.stiffened import Stiffened
from .derivatives import check_gradient
from .gibbs import Gibbs, require_target
from .starts import finite_start
from .term import Term, sum_routine

_MOST_STEPS = 200


def laplace(target: Gibbs, *, initial: Any = None) -> Gibbs:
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

    Returns
    -------
    Gibbs
        Its ``mean`` is the mode.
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
        mode, reference = _newton(target, x)
    result = Gibbs(reference, _Remainder(target, mode, reference), mode)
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


class _Remainder(Term):
    """V(x) + bᵀd − ½dᵀHd + c, with d = x − m̂ and b = K(m̂ − m); c keeps Z as it was."""

    def __init__(self, original: Gibbs, mode: Doubles, reference: Stiffened) -> None:
        operator = original.operator
        self._original, self._mode, self._curvature = original, mode, reference._extra
        offset = mode - original._mean
        self._slope = operator._apply_stiffness(offset)
        log_ratio = reference._pencil.log_determinant() - operator._pencil.log_determinant()
        self._constant = operator._energy(offset) / 2 + log_ratio / 4

    def _routine(self, operator: Operator, force: bool, probe: Doubles | None) -> Routine:
        size = operator.size
        product = SparseRows.of(self._curvature).product()
        scratch = buffer(size), buffer(size)
        context = _Quadratic(size, self._mode, self._slope, self._constant, product, *scratch)
        return sum_routine(
            self._original._routine(force, probe), Routine(_quadratic, context), size
        )

    def _hessian(self, operator: Operator, x: Doubles) -> Any:
        return self._original._term._hessian(self._original.operator, x) - self._curvature


class _Quadratic(NamedTuple):
    size: int
    mode: Doubles
    slope: Doubles
    constant: float
    curvature: Routine
    offset: Doubles
    bent: Doubles


@Entry
def _quadratic(context: int, x: Pointer, force: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Quadratic)
    for i in range(c.size):
        c.offset[i] = x[i] - c.mode[i]
    call(c.curvature, c.offset, c.bent)
    if present(force):
        for i in range(c.size):
            force[i] = c.bent[i] - c.slope[i]
    return dot(c.slope, c.offset, c.size) - 0.5 * dot(c.bent, c.offset, c.size) + c.constant
