"""A point of a chain, with all that is known of it, in one buffer.

A record is a header, then the reference's coordinates u, then what a kernel with a gradient needs,
then the point unless that is u itself, and last the outputs of any forward models.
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
    at,
    buffer,
    call,
    either_precision,
    python_routine,
    room,
    unpack,
)
from ..operators import CoordinateBasis
from ..references import Reference, Transform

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
#: Whether a divergence built up over several steps, which it does not at a steep constraint.
UNSTABLE = 9
#: Where u starts.
COORDINATES = PADDING


class RecordRoutines(NamedTuple):
    """One thread's routines ``(record)``, each of which gives βR, and the transform behind them.

    Attributes
    ----------
    evaluate : Routine
        Evaluates a record that holds a point and its u.
    visit : Routine
        Evaluates a record that holds only u.
    """

    evaluate: Routine
    visit: Routine
    transform: Transform


class Layout:
    """Where things lie in the records of one reference and kernel.

    Parameters
    ----------
    reference : Reference
    basis : Basis or None
        That in which the kernel works.
    uses_force : bool
        Whether there is room for the force on u, and for one vector of the kernel's notes.

    Attributes
    ----------
    size, span : int
        Kernels move the first ``size`` of the ``span`` coordinates.
    force, notes, nodes, outputs : int
        Where each part starts. The first two are 0 if there is no force.
    kept_outputs : int
        Where the model's `outputs` are: in that last part, or else within the point.
    """

    def __init__(
        self, reference: Reference, basis: CoordinateBasis | None, uses_force: bool
    ) -> None:
        self.reference, self._basis, model = reference, basis, reference.model
        self.size, self.span = reference.gaussian.size, reference.span
        self.field_size, self.point_size = model.domain.size, model.points.size
        end, moved = COORDINATES + room(self.span), room(self.size) if uses_force else 0
        self.force, self.notes = (end, end + moved) if uses_force else (0, 0)
        self.nodes, self.outputs = COORDINATES, end + 2 * moved
        if not reference.is_identity(basis):
            self.nodes, self.outputs = self.outputs, self.outputs + room(self.point_size)
        self.outputs_size = sum(term.seen.size for term in model.forward_terms())
        in_point = model.outputs_place
        self.kept_outputs = self.outputs if in_point is None else self.nodes + in_point
        self.length = self.outputs + room(self.outputs_size)

    def coordinates(self, record: Doubles) -> Doubles:
        """A view of the coordinates u."""
        return record[COORDINATES : COORDINATES + self.span]

    def field(self, record: Doubles) -> Doubles:
        """A view of the point: the flat field, followed by any unknowns and coefficients."""
        return record[self.nodes : self.nodes + self.point_size]

    def solved(self, record: Doubles) -> Doubles:
        """A view of the forward models' outputs."""
        return record[self.outputs : self.outputs + self.outputs_size]

    def record(self, point: Doubles, coordinates: Doubles | None = None) -> Doubles:
        """A new record of a point, which is not yet evaluated."""
        record = buffer(self.length)
        if coordinates is None:
            with np.errstate(all="ignore"):  # a point far beyond this reference then has no V
                coordinates = self.reference.coordinates(point, self._basis)
        self.coordinates(record)[:], self.field(record)[:] = coordinates, point
        return record

    def routines(self, probe: Doubles | None, beta: float = 1.0) -> RecordRoutines:
        """New routines. A user's code is compiled only if there is a ``probe``, a point."""
        transform = self.reference.transform(bool(self.force), probe, self._basis, beta)
        evaluate, visit = (
            self._noting(Routine(_visit, _Visit(self.force, self.nodes, place, transform.evaluate)))
            for place in (None, transform.place)
        )
        return RecordRoutines(evaluate, visit, transform)

    def completion(self, transform: Transform) -> Routine | None:
        """The routine ``(record)`` that writes the point, if evaluations leave it undefined."""
        whole = transform.complete
        return Routine(_complete, _Complete(self.nodes, whole, buffer(2))) if whole else None

    def _noting(self, evaluate: Routine) -> Routine:
        """The routine that also writes the outputs, so that they are never solved for again."""

        def noted(record: Doubles) -> float:
            if math.isfinite(value := evaluate(record)):
                np.concatenate([term.latest.value for term in terms], out=self.solved(record))
            return value

        if not (terms := self.reference.model.forward_terms()):
            return evaluate
        return python_routine(noted, self.length, interpreted=evaluate.interpreted)


@either_precision
class _Visit(NamedTuple):
    force: int
    nodes: int
    place: Routine | None
    evaluate: Routine
    nothing: Doubles | None = None


@Entry
def _visit(context: int, record: Pointer) -> float:
    c = unpack(context, _Visit)
    u, point = at(record, COORDINATES), at(record, c.nodes)
    if c.place:
        call(c.place, u, point)
    force = at(record, c.force) if c.force else c.nothing
    record[VALUE] = call(c.evaluate, u, force, point, at(record, REPORTED))
    return record[VALUE]


class _Complete(NamedTuple):
    nodes: int
    complete: Routine
    #: The record's own numbers stay, so that a chain does not depend on when it was completed.
    out: Doubles


@Entry
def _complete(context: int, record: Pointer) -> float:
    c = unpack(context, _Complete)
    return call(c.complete, at(record, COORDINATES), None, at(record, c.nodes), c.out)
