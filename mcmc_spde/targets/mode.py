"""Finding a mode of μ by Newton's method."""

import math
from typing import Any

import numpy as np
import scipy

from ..numerics.routine import Doubles
from ..operators.base import Operator, as_dense
from ..operators.stiffened import Stiffened
from .gibbs import Gibbs

_MOST_STEPS = 200


def objective(target: Gibbs, x: Doubles) -> float:
    """V(x) + ½(x − m)ᵀK(x − m), which is minus half of the log density."""
    return target._value(x) + target.operator._energy(x - target._mean) / 2


def newton_step(target: Gibbs, curved: Stiffened, x: Doubles, gradient: Doubles) -> Doubles:
    """The step from x, given V's gradient there and K + H."""
    # Solving for the next point, not the step, avoids Kx, which rounds badly on fine grids.
    pull = curved._extra @ (x - target._mean) - gradient
    return target._mean + curved._pencil.solve(pull, 0.0, 1.0) - x


def find_mode(target: Gibbs, x: Doubles) -> tuple[Doubles, Stiffened]:
    """The mode that a line search from x leads to, and K + H there."""
    for _ in range(_MOST_STEPS):
        curved, unchanged = _definite(target.operator, target._term._hessian(target.operator, x))
        step = newton_step(target, curved, x, target._value_and_gradient(x)[1])
        decrement, current = curved._energy(step), objective(target, x)
        if not math.isfinite(decrement + current):
            raise _no_mode("Newton's method diverged")
        if decrement <= 1e-10 + 1e-13 * abs(current):
            if not unchanged:
                raise ValueError(
                    "laplace: the Hessian is indefinite (or singular) where Newton's method came "
                    "to rest, so that is no mode. If the measure has several modes, use temper; "
                    "else pass initial= nearer the mode"
                )
            return x, curved
        length = 1.0
        while (
            not -math.inf
            < objective(target, x + length * step)
            <= current - 1e-4 * length * decrement
        ):
            length /= 2
            if length < 1e-12:
                if unchanged and decrement < 1e-4:  # V's own noise hides what is left to gain
                    return x, curved
                raise _no_mode("the line search found no lower point")
        x = x + length * step
    raise _no_mode(f"Newton's method did not converge in {_MOST_STEPS} steps")


def _no_mode(what: str) -> ValueError:
    return ValueError(
        f"laplace: {what}. V may be unbounded below or not smooth, the mode may lie on a "
        "constraint, or the Hessian may be wrong. Try another initial=, or sample the target itself"
    )


def _definite(operator: Operator, hessian: Any) -> tuple[Stiffened, bool]:
    """K + H, with H's diagonal raised if that is not positive definite; and whether it was."""
    sparse = scipy.sparse.issparse(hessian)
    if not np.isfinite(hessian.data if sparse else hessian).all():
        raise _no_mode("the Hessian is not finite")
    # All of this makes H diagonally dominant; of a diagonal H it removes the negative part.
    diagonal = hessian.diagonal()
    lift = scipy.sparse.diags_array(
        np.maximum(abs(hessian).sum(axis=1) - abs(diagonal) - diagonal, 0)
    )
    for share in (0.0, 0.01, 0.1, 1.0):
        try:
            lifted = hessian + share * (lift if sparse else as_dense(lift))
            return Stiffened(operator, lifted), share == 0
        except np.linalg.LinAlgError:
            continue
    raise ValueError(
        "laplace: K + H is too ill-conditioned for a Cholesky factor; use a coarser grid or a "
        "shorter length scale, or sample the target itself"
    )
