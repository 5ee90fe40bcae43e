"""Records over a reference that follows the unknowns, where evaluating u also gives the point."""

from typing import NamedTuple

from ..inputs import Doubles
from ..native import Entry, Pointer, Routine, at, call, either_precision, room, unpack
from ..references import Following, point_size
from .record import COORDINATES, REPORTED, VALUE, Layout


class FollowingLayout(Layout):
    """Kernels move the first ``size`` of the ``span`` coordinates."""

    def __init__(self, reference: Following, uses_force: bool) -> None:
        self._following, model = reference, reference.model
        self.size, self.span = reference.centre.size, reference.span
        self.field_size, self.point_size = model.domain.size, point_size(model)
        after, moved = COORDINATES + room(self.span), room(self.size) if uses_force else 0
        self.force, self.notes = (after, after + moved) if uses_force else (0, 0)
        self.nodes = after + 2 * moved
        self.length = self.nodes + room(self.point_size)

    def record(self, x: Doubles, coordinates: Doubles | None = None) -> Doubles:
        return super().record(
            x, self._following.coordinates(x) if coordinates is None else coordinates
        )

    def placer(self) -> None:
        return None

    def routines(self, probe: Doubles | None, beta: float) -> tuple[Routine, Routine | None]:
        assert beta == 1
        frame = self._following.frame(bool(self.force), probe)
        return Routine(
            _evaluate, _Evaluate(self.force, self.nodes, frame.evaluate, None)
        ), frame.jump


@either_precision
class _Evaluate(NamedTuple):
    force: int
    nodes: int
    frame: Routine
    nothing: Doubles | None


@Entry
def _evaluate(context: int, record: Pointer) -> float:
    c = unpack(context, _Evaluate)
    force = at(record, c.force) if c.force else c.nothing
    record[VALUE] = call(
        c.frame, at(record, COORDINATES), force, at(record, c.nodes), at(record, REPORTED)
    )
    return record[VALUE]
