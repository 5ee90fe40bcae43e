"""Kernels whose step is a compiled routine."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..numerics import checks
from ..numerics.routine import Doubles, Routine
from ..numerics.streams import stream_from
from ..numerics.vectors import buffer
from ..operators.base import Operator
from ..operators.pencils.base import Pencil
from ..targets.gibbs import Gibbs, require_target
from .base import Kernel, Proposal, TauRange
from .record import COORDINATES, Layout


class CompiledKernel(Kernel, ABC):
    """A kernel that writes its step once, in `_step`. The driver and `propose` both run that."""

    def __init__(self, tau: float | None = None) -> None:
        self.tau = None if tau is None else checks.positive("tau", tau)

    @abstractmethod
    def _step(self, pencil: Pencil, tau: float) -> Routine:
        """The routine ``(u, g, out, stream)``, in the coordinates of a pencil."""

    def _proposal(self, pencil: Pencil, layout: Layout, tau: float) -> Proposal:
        return Proposal(self._step(pencil, tau))

    def _pencil(self, operator: Operator) -> Pencil:
        return operator._pencil

    def _tau_range(self, operator: Operator) -> TauRange:
        # At the top even the slowest mode is drawn afresh, so a larger τ would change nothing.
        return TauRange(operator._slowest_time, 10)

    def _overridden(self) -> bool:
        return getattr(self.propose, "__func__", None) is not _OWN_PROPOSE

    def _own_layout(self, target: Gibbs) -> Layout:
        if self._needs_gradient() and not target._term._has_gradient:
            raise ValueError(
                f"{type(self).__name__} needs the gradient of every term of V: give derivative= "
                "or gradient=, or use ModifiedEuler"
            )
        return Layout(target, self._pencil(target.operator).basis, self._needs_gradient())

    def _layout(self, target: Gibbs) -> Layout:
        layout = self._own_layout(target)
        return super()._layout(target) if self._overridden() else layout

    def _bind(self, target: Gibbs, layout: Layout, tau: float) -> Proposal:
        if self._overridden():
            return super()._bind(target, layout, tau)
        return self._proposal(self._pencil(target.operator), layout, tau)

    def propose(self, target: Gibbs, x: Doubles, rng: np.random.Generator) -> tuple[Doubles, float]:
        """Take one step from ``x``. See `Kernel.propose`."""
        tau, operator = self.tau, require_target(target).operator
        if tau is None:
            raise ValueError(f"tau is not set: give one, as in {type(self).__name__}(0.1)")

        def routines() -> tuple[Layout, Proposal, Routine | None, Routine]:
            layout = self._own_layout(target)
            proposal = self._proposal(self._pencil(operator), layout, checks.positive("tau", tau))
            return layout, proposal, layout.placer(), layout.evaluator(None)

        layout, proposal, place, evaluate = target._kept((type(self), tau), routines)

        def prepared(record: Doubles) -> bool:
            with np.errstate(all="ignore"):
                finite = math.isfinite(evaluate(record))
            if finite and proposal.prepare:
                proposal.prepare(record)
            return finite

        current, proposed = layout.record(operator._field("x", x)), buffer(layout.length)
        if layout.force and not prepared(current):
            raise ValueError("x: V is not finite there, so there is no gradient to follow")
        force = current[layout.force :] if layout.force else None
        vectors = current[COORDINATES:], force, proposed[COORDINATES:]
        correction = proposal.move(*vectors, stream_from(rng))
        if place:
            place(proposed)
        y = layout.field(proposed)
        if proposal.correction and np.isfinite(y).all() and prepared(proposed):
            correction += proposal.correction(current, proposed)
        return y.reshape(operator.shape).copy(), correction


_OWN_PROPOSE = CompiledKernel.propose
