"""The random-walk proposal, whose efficiency decays as the mesh is refined."""

import math
from typing import NamedTuple

from ..inputs import Doubles
from ..linalg import SparseRows, diagonal_product
from ..native import (
    Entry,
    Pointer,
    Routine,
    add_scaled,
    apply,
    buffer,
    call,
    dot,
    python_routine,
    unpack,
)
from ..operators import Matrices, Pencil, TridiagonalPencil
from .base import Proposal, Step, TauRange
from .compiled import CompiledKernel
from .record import Layout


class RandomWalk(CompiledKernel):
    """The step y = x + √(2τ) ξ, with ξ a centred draw from ν. The chain samples μ.

    It is `PCN` without the factor ρ, so it does not preserve ν, and the log acceptance ratio gains
    xᵀKx − yᵀKy. That grows with the number of nodes n, so τ and the efficiency fall like 1/n. It is
    the baseline of Cotter, Roberts, Stuart and White (2013), and is here for `refine`.

    Parameters
    ----------
    tau : float, optional
        None has it tuned in warm-up.
    """

    # Under ν, this rate and 2τ = 2.38²/n are optimal (Roberts, Gelman and Gilks, 1997).
    target_acceptance = 0.234

    def _tau_range(self, gaussian: Matrices) -> TauRange:
        return TauRange(2.38**2 / 2 / max(gaussian.size, 1), 10)

    def _proposal(self, pencil: Pencil, layout: Layout, step: Step, visit: Routine) -> Proposal:
        noise = pencil.reference_noise(math.sqrt(2 * step.tau))
        stiffness = _stiffness_product(layout.reference.gaussian, pencil)
        return Proposal(Routine(_move, _Move(pencil.size, noise, stiffness, buffer(pencil.size))))


def _stiffness_product(gaussian: Matrices, pencil: Pencil) -> Routine:
    """The routine ``(u, out)`` for Ku, in the coordinates of a pencil."""
    if (inverse := pencil.inverse_diagonal()) is not None:
        return diagonal_product(1 / inverse, pencil.size)
    if isinstance(pencil, TridiagonalPencil):
        return SparseRows.of(gaussian.stiffness).product()
    basis = pencil.basis

    # Other operators may lose their digits, or their sparsity, if K is assembled.
    def product(u: Doubles, out: Doubles) -> None:
        weighed = gaussian.apply_stiffness(apply(basis.to_nodes(), u) if basis else u)
        out[:] = apply(basis.from_force(), weighed) if basis else weighed

    return python_routine(product, pencil.size, pencil.size)


class _Move(NamedTuple):
    size: int
    noise: Routine
    stiffness: Routine
    weighed: Doubles


@Entry
def _move(context: int, x: Pointer, force: Pointer, out: Pointer, stream: Pointer) -> float:
    c = unpack(context, _Move)
    call(c.noise, out, stream)
    call(c.stiffness, out, c.weighed)
    correction = -dot(c.weighed, out, c.size) - 2.0 * dot(c.weighed, x, c.size)
    add_scaled(out, 1.0, x, c.size)
    return correction
