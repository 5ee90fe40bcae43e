"""What a stage needs to know of the law at which its ladder starts."""

import contextlib
import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...chains import Point
from ...inputs import Doubles
from ...kernels import COORDINATES, REPORTED, VALUE, BoundKernel, Layout
from ...native import Counts, buffer, new_stream
from ...references import (
    FixedGaussian,
    Mixture,
    Preconditioner,
    Tempered,
    Weighted,
    fitted_mixture,
)
from . import particles

#: So many particles of a replicate keep their whole point, which for a path is far longer.
_WHOLE_POINTS = 100
#: The entries of z, and the steepest directions, that must forget a stage's start.
_WATCHED = 8


class Kept(NamedTuple):
    """What is left of a replicate's particles at β = 1.

    Attributes
    ----------
    draws, outputs : ndarray
        For each: the flat field with the unknowns and coefficients, and the model's `outputs`.
    potential : ndarray
        The V that users see.
    points : ndarray
        Every ``stride``-th particle's whole point.
    first : Point
        The first particle, with its remainder over the start's own reference.
    """

    draws: Doubles
    outputs: Doubles
    potential: Doubles
    points: Doubles
    stride: int
    first: Point

    @classmethod
    def of(cls, layout: Layout, records: Doubles) -> "Kept":
        """From whole records, which were evaluated at β = 1."""
        model, stride = layout.reference.model, -(-len(records) // _WHOLE_POINTS)
        points, first = records[:, layout.nodes :][:, : layout.point_size], records[0].copy()
        return cls(
            points[:, : layout.field_size + len(model.names)].copy(),
            records[:, layout.kept_outputs :][:, : sum(model.outputs().values())].copy(),
            records[:, REPORTED].copy(),
            points[::stride].copy(),
            stride,
            Point(layout.field(first), layout.coordinates(first), first[VALUE]),
        )


class FixedStart:
    """The Gaussian of a measure with fixed numbers. A particle is a whole record.

    Attributes
    ----------
    bound : BoundKernel
        The kernel at β = 0.
    reference : Reference
        The one that has the model's own remainder.
    fewest_moves : int
    first_beta : float
        The β at which the first draws are evaluated, which must show their potential.
    bridges : bool
        Whether the target may have heavier tails than the start, so that log Z is `bridged`.
    """

    fewest_moves, first_beta, bridges = 4, 1.0, False

    def __init__(self, bound: BoundKernel) -> None:
        self.bound, self.reference = bound, bound.reference

    def drawer(self, seed: int, index: int) -> Callable[[Doubles], None]:
        """The function that fills rows of records with a replicate's draws."""
        assert isinstance(self.reference, FixedGaussian)
        measure, layout = self.reference.rewritten, self.bound.layout
        draws = measure.prior.draws(new_stream(seed, index))

        def fill(records: Doubles) -> None:
            for record in records:
                record[:] = layout.record(measure.mean + next(draws))

        return fill

    def potential(self, records: Doubles, beta: float) -> Doubles:
        """The potential that is tempered."""
        return records[:, VALUE] / beta

    def packed(self, bound: BoundKernel, records: Doubles) -> Doubles:
        """The particles as they go from one stage to the next."""
        return records

    def unpacked(self, bound: BoundKernel, rows: Doubles) -> Doubles:
        """New records of such particles."""
        return particles.aligned(rows)

    def preconditioner(self, bound: BoundKernel, records: Doubles) -> Preconditioner | None:
        """What the next stage learns from these records."""
        return None

    def adapted(
        self,
        preconditioner: Preconditioner | None,
        rows: Doubles,
        shares: Doubles,
        rng: np.random.Generator,
    ) -> BoundKernel:
        """The kernel of a stage, given its particles before they are resampled."""
        return self.bound

    def watched(self, bound: BoundKernel, records: Doubles) -> Doubles:
        """As columns, the quantities that must forget a stage's start. The potential is first."""
        nodes = bound.layout.nodes + np.array(self.reference.model.domain.spread(), int)
        return records[:, [VALUE, *nodes]]

    def kept(
        self, bound: BoundKernel, records: Doubles, probe: Doubles | None, stop: Counts
    ) -> Kept:
        """What is kept of the last stage's records."""
        return Kept.of(bound.layout, records)


class JointStart(FixedStart):
    """The start of a `Tempered` reference. A particle is the coordinates u of its inner one."""

    #: Over a close fit, one step is often an independent draw.
    fewest_moves, first_beta = 2, 0.0

    def __init__(self, bound: BoundKernel) -> None:
        assert isinstance(bound.reference, Tempered)
        self.bound, self.tempered, self.reference = bound, bound.reference, bound.reference.inner
        self.bridges = self.tempered.is_fitted

    def drawer(self, seed: int, index: int) -> Callable[[Doubles], None]:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))

        def fill(records: Doubles) -> None:
            self._coordinates(records)[:] = self.tempered.draws(rng, len(records))

        return fill

    def _coordinates(self, records: Doubles) -> Doubles:
        return records[:, COORDINATES : COORDINATES + self.tempered.span]

    def potential(self, records: Doubles, beta: float) -> Doubles:
        return np.where(np.isfinite(records[:, VALUE]), records[:, REPORTED], np.inf)

    def packed(self, bound: BoundKernel, records: Doubles) -> Doubles:
        return _over(bound).inner_coordinates(self._coordinates(records))

    def unpacked(self, bound: BoundKernel, rows: Doubles) -> Doubles:
        return self._records(bound.layout, _over(bound).own_coordinates(rows))

    def _records(self, layout: Layout, coordinates: Doubles) -> Doubles:
        size = len(coordinates) * layout.length
        records = buffer(size)[:size].reshape(-1, layout.length)
        self._coordinates(records)[:] = coordinates
        return records

    def preconditioner(self, bound: BoundKernel, records: Doubles) -> Preconditioner:
        layout, before, gradients = bound.layout, _over(bound).preconditioner, None
        ws = self._coordinates(records)[:, : layout.size]
        if layout.force:
            gradients = before.gradients(ws - 2 * records[:, layout.force :][:, : layout.size])
        return Preconditioner.fitted(before.forward(ws), gradients, self.tempered.t)

    def adapted(
        self,
        preconditioner: Preconditioner | None,
        rows: Doubles,
        shares: Doubles,
        rng: np.random.Generator,
    ) -> BoundKernel:
        assert preconditioner is not None
        t, bound = rows[:, self.tempered.t], copy.copy(self.bound)
        bound.reference = self.tempered.adapted(preconditioner, _law(t, shares, rng))
        return bound

    def watched(self, bound: BoundKernel, records: Doubles) -> Doubles:
        reference, ws = _over(bound), self._coordinates(records)
        spread = np.linspace(0, reference.gaussian.size - 1, _WATCHED).astype(int)
        steepest = ws[:, : bound.layout.size] @ reference.preconditioner.directions[-_WATCHED:].T
        t = reference.inner_coordinates(ws)[:, reference.t]
        return np.column_stack([records[:, REPORTED], t, ws[:, spread], steepest])

    def kept(
        self, bound: BoundKernel, records: Doubles, probe: Doubles | None, stop: Counts
    ) -> Kept:
        layout = Layout(self.reference, None, uses_force=False)
        whole, own = self._records(layout, self.packed(bound, records)), layout.routines(probe)
        particles.apply_to_each(own.evaluate, whole, stop)
        if complete := layout.completion(own.transform):
            particles.apply_to_each(complete, whole, stop)
        return Kept.of(layout, whole)


def _over(bound: BoundKernel) -> Tempered:
    assert isinstance(bound.reference, Tempered)
    return bound.reference


def _law(t: Doubles, shares: Doubles, rng: np.random.Generator) -> Mixture | None:
    """The law from which jumps propose t. A weighted particle is worth half a draw, being kin."""
    if not t.shape[1]:
        return None
    t, shares = t[shares > 1e-12], shares[shares > 1e-12]
    weighted = Weighted(t, shares / (2 * shares @ shares))
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):  # they may be near copies
        law = fitted_mixture([weighted], t[[shares.argmax()]], rng)
        if np.isfinite(np.linalg.slogdet(law.factors)[1].sum() + np.linalg.slogdet(law.axes)[1]):
            return law
    return Mixture.around(shares @ t, np.diag(t.std(axis=0) + 1e-9))
