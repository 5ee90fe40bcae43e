"""The potential that is left when a Gaussian reference takes over part of V."""

from typing import Any, NamedTuple

from ..numerics.jit import Entry, Pointer
from ..numerics.routine import Doubles, Routine, call, present, unpack
from ..numerics.sparse import SparseRows
from ..numerics.vectors import buffer, dot
from ..operators.base import Operator
from ..operators.stiffened import Stiffened
from .gibbs import Gibbs
from .term import Term, sum_routine


class Remainder(Term):
    """V(x) + bᵀd − ½dᵀHd + c, with d = x − centre and b = K(centre − m); c keeps Z as it was."""

    def __init__(self, original: Gibbs, centre: Doubles, reference: Stiffened) -> None:
        operator = original.operator
        self._original, self._centre, self._curvature = original, centre, reference._extra
        offset = centre - original._mean
        self._slope = operator._apply_stiffness(offset)
        log_ratio = reference._pencil.log_determinant() - operator._pencil.log_determinant()
        self._constant = operator._energy(offset) / 2 + log_ratio / 4

    def _routine(self, operator: Operator, force: bool, probe: Doubles | None) -> Routine:
        size = operator.size
        product = SparseRows.of(self._curvature).product()
        scratch = buffer(size), buffer(size)
        context = _Quadratic(size, self._centre, self._slope, self._constant, product, *scratch)
        return sum_routine(
            self._original._routine(force, probe), Routine(_quadratic, context), size
        )

    def _hessian(self, operator: Operator, x: Doubles) -> Any:
        return self._original._term._hessian(self._original.operator, x) - self._curvature


class _Quadratic(NamedTuple):
    size: int
    centre: Doubles
    slope: Doubles
    constant: float
    curvature: Routine
    offset: Doubles
    bent: Doubles


@Entry
def _quadratic(context: int, x: Pointer, force: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Quadratic)
    for i in range(c.size):
        c.offset[i] = x[i] - c.centre[i]
    call(c.curvature, c.offset, c.bent)
    if present(force):
        for i in range(c.size):
            force[i] = c.bent[i] - c.slope[i]
    return dot(c.slope, c.offset, c.size) - 0.5 * dot(c.bent, c.offset, c.size) + c.constant
