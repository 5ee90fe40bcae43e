"""A point of a chain, with all that is known of it, in one buffer.

A record is a header, then the field in the kernel's coordinates (u, with x = centre + T u), then
what a kernel with a gradient needs, then the nodal values x unless they are u itself, and last
the outputs of any forward models.
"""

import math
from typing import NamedTuple

import numpy as np

from ..inputs import Doubles
from ..native import (
    PADDING,
    Entry,
    Pointer,
    Routine,
    apply,
    at,
    buffer,
    call,
    either_precision,
    python_routine,
    room,
    unpack,
)
from ..operators import Basis
from ..references import Prior, Reference
from ..targets import ForwardTerm

#: The V that decides acceptance.
VALUE = 0
#: The V that users see, which over a reference is not the remainder's.
REPORTED = 1
#: Whether the point was refused since a matrix could not be factored there.
UNFACTORED = 2
#: A number that the kernel keeps.
NOTE = 3
#: What a kernel that explores says of its way here: the evaluations of V, how many of them were
#: NaN, whether it diverged, the squared jump J, and the growth of J with log(length of the way).
VISITS, NAN_VISITS, DIVERGED, JUMP, JUMP_GROWTH = range(4, 9)
#: Where u starts.
COORDINATES = PADDING


class Layout:
    """Where things lie in the records of one reference and kernel.

    Parameters
    ----------
    reference : Reference
    basis : Basis or None
    uses_force : bool
        Whether there is room for g = −∂V/∂x in the kernel's coordinates, and for one vector of
        the kernel's notes.
    centred : bool
        If false, u is the field itself, mean and all.
    """

    def __init__(
        self, reference: Reference, basis: Basis | None, uses_force: bool, centred: bool = True
    ) -> None:
        self.size = self.span = self.field_size = self.point_size = reference.centre.size
        self._reference, self._basis = reference, basis
        self._mean = reference.centre if centred and reference.centre.any() else None
        span = room(self.size)
        self.force = COORDINATES + span if uses_force else 0
        self.notes = COORDINATES + 2 * span if uses_force else 0
        self.length = COORDINATES + (3 if uses_force else 1) * span
        self.nodes = COORDINATES
        if basis is not None or self._mean is not None:
            self.nodes, self.length = self.length, self.length + span

    def add_outputs(self, terms: list[ForwardTerm]) -> None:
        """Make room, from ``outputs`` on, for the ``outputs_size`` outputs of some terms."""
        self._forward = terms
        self.outputs: int = self.length
        self.outputs_size: int = sum(term.seen.size for term in terms)
        self.length += room(self.outputs_size)

    def noting_outputs(self, evaluate: Routine) -> Routine:
        """An `evaluator` that writes those too, so that they never have to be solved for again."""

        def noted(record: Doubles) -> float:
            if math.isfinite(value := evaluate(record)):
                place = record[self.outputs : self.outputs + self.outputs_size]
                np.concatenate([term.latest.value for term in self._forward], out=place)
            return value

        if not self._forward:
            return evaluate
        return python_routine(noted, self.length, interpreted=evaluate.interpreted)

    def coordinates(self, record: Doubles) -> Doubles:
        """A view of u."""
        return record[COORDINATES : COORDINATES + self.span]

    def field(self, record: Doubles) -> Doubles:
        """A view of x, flat, followed by any unknowns and coefficients."""
        return record[self.nodes : self.nodes + self.point_size]

    def record(self, x: Doubles, coordinates: Doubles | None = None) -> Doubles:
        """A new record of a flat field, not yet evaluated."""
        if coordinates is None:
            coordinates = x if self._mean is None else x - self._mean
            if self._basis is not None:
                coordinates = apply(self._basis.from_nodes(), coordinates)
        record = buffer(self.length)
        self.coordinates(record)[:] = coordinates
        self.field(record)[:] = x
        return record

    def routines(self, probe: Doubles | None, beta: float) -> tuple[Routine, Routine | None]:
        """One thread's `evaluator`, and the reference's own proposal if it has one."""
        return self.evaluator(probe, beta), self._reference.jump()

    def placer(self) -> Routine | None:
        """The routine ``(record)`` that computes x from u, if they differ."""
        if self.nodes == COORDINATES:
            return None
        to_nodes = None if self._basis is None else self._basis.to_nodes()
        has_mean = self._mean is not None
        return Routine(_place, _Place(self.size, self.nodes, to_nodes, has_mean, self._mean))

    def visitor(self, evaluate: Routine) -> Routine:
        """The routine ``(record)`` that computes x from u, and then evaluates it."""
        place = self.placer()
        return evaluate if place is None else Routine(_visit, _Visit(place, evaluate))

    def evaluator(self, probe: Doubles | None, beta: float = 1.0) -> Routine:
        """The routine ``(record)`` that computes βV and its force from x, and gives βV."""
        potential = self._reference.rewritten.potential.routine(bool(self.force), probe)
        transform = self._basis.from_force() if self._basis and self.force else None
        scratch = buffer(self.size) if transform else None
        rewritten = not isinstance(self._reference, Prior)
        places = self.size, self.nodes, self.force
        return Routine(
            _evaluate, _Evaluate(*places, beta, rewritten, potential, transform, scratch)
        )


@either_precision
class _Place(NamedTuple):
    size: int
    nodes: int
    to_nodes: Routine | None
    has_mean: bool
    mean: Doubles | None


@Entry
def _place(context: int, record: Pointer) -> float:
    c = unpack(context, _Place)
    u, x = at(record, COORDINATES), at(record, c.nodes)
    if not c.to_nodes:
        for i in range(c.size):
            x[i] = u[i] + c.mean[i]
        return 0.0
    call(c.to_nodes, u, x)
    if c.has_mean:
        for i in range(c.size):
            x[i] += c.mean[i]
    return 0.0


@either_precision
class _Visit(NamedTuple):
    place: Routine
    evaluate: Routine


@Entry
def _visit(context: int, record: Pointer) -> float:
    c = unpack(context, _Visit)
    call(c.place, record)
    return call(c.evaluate, record)


@either_precision
class _Evaluate(NamedTuple):
    size: int
    nodes: int
    force: int
    beta: float
    rewritten: bool
    potential: Routine
    from_force: Routine | None
    nodal_force: Doubles | None


@Entry
def _evaluate(context: int, record: Pointer) -> float:
    c = unpack(context, _Evaluate)
    force = at(record, c.force)
    nodal = force if c.force and not c.from_force else c.nodal_force
    if c.rewritten:
        value: float = call(c.potential, at(record, c.nodes), nodal, at(record, REPORTED))
    else:
        value = record[REPORTED] = call(c.potential, at(record, c.nodes), nodal)
    if c.force and math.isfinite(value):
        if c.from_force:
            call(c.from_force, nodal, force)
        if c.beta != 1.0:
            for i in range(c.size):
                force[i] *= c.beta
    record[VALUE] = c.beta * value
    return c.beta * value
