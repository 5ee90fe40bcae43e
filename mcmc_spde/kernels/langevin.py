"""The modified Euler step with its drift, made exact by Metropolis–Hastings."""

from typing import NamedTuple

from ..numerics.jit import Entry, Pointer
from ..numerics.routine import Doubles, Routine, at, call, unpack
from ..numerics.vectors import buffer, dot
from ..operators.base import Operator
from .base import Proposal
from .compiled import CompiledKernel
from .modified_euler import modified_euler_step
from .record import COORDINATES, NOTE, Layout


class Langevin(CompiledKernel):
    """The modified Euler step with the drift g = −∂V/∂x. The chain samples μ.

    The log acceptance ratio gains c(y, x) − c(x, y), where

        c(x, y) = 2 g(x)ᵀy − G(x)ᵀM(x + y) − (τ/2) G(x)ᵀg(x),    G = (M + τK/2)⁻¹g.

    This is the marginal sampler of Titsias and Papaspiliopoulos (arXiv:1610.09641) with their
    δ = τ/hᵈ, computed by two solves in place of an eigendecomposition.

    Parameters
    ----------
    tau : float, optional
        The time step. None has it tuned in warm-up.
    """

    target_acceptance = 0.55

    def _needs_gradient(self) -> bool:
        return True

    def _step(self, operator: Operator, tau: float) -> Routine:
        return modified_euler_step(operator, tau)

    def _proposal(self, operator: Operator, layout: Layout, tau: float) -> Proposal:
        pencil = operator._pencil
        routines = pencil.solver(1.0, tau / 2), pencil.mass_product()
        context = _Drift(layout.size, layout.force, layout.notes, tau, *routines, buffer(layout.size))
        return Proposal(
            self._step(operator, tau), Routine(_prepare, context), Routine(_correction, context)
        )


class _Drift(NamedTuple):
    size: int
    force: int
    notes: int
    tau: float
    solver: Routine
    mass: Routine
    smoothed: Doubles


@Entry
def _prepare(context: int, record: Pointer, _b: Pointer, _c: Pointer, _d: Pointer) -> float:
    # The notes are MG, and the part of c(x, y) that does not depend on y.
    c = unpack(context, _Drift)
    force, notes = at(record, c.force), at(record, c.notes)
    call(c.solver, force, c.smoothed)
    call(c.mass, c.smoothed, notes)
    own = dot(notes, at(record, COORDINATES), c.size)
    record[NOTE] = -own - 0.5 * c.tau * dot(c.smoothed, force, c.size)
    return 0.0


@Entry
def _correction(context: int, current: Pointer, proposed: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Drift)
    result = 0.0
    for sign, start, end in ((1.0, proposed, current), (-1.0, current, proposed)):
        y = at(end, COORDINATES)
        linear = 2.0 * dot(at(start, c.force), y, c.size) - dot(at(start, c.notes), y, c.size)
        result += sign * (linear + start[NOTE])
    return result
