"""The guide as a reference. Its coordinates are z and then t, and kernels move them together."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...native import Routine, buffer, normals, padded
from ...operators import CoordinateBasis, White
from ...targets import Model, PathModel
from ..base import Reference, StepWork, Transform
from .guide import Guide
from .jumps import jump_lengths, long_jump
from .remainder import evaluation_work, remainder


class Guided(Reference):
    """The noise of a path, steered towards the readings by a `Guide`."""

    name = "guided"
    may_lack_tails = may_blow_up = True
    model: PathModel

    def __init__(self, model: PathModel, guide: Guide, jit: bool = False) -> None:
        span = model.noise_size + model.parameters.size
        super().__init__(model, White(span), span)
        self.guide, self._jit = guide, jit
        self.jumps = int(jump_lengths(model, guide.axes).any())

    @classmethod
    def restored(cls, model: Model, fitted: Mapping[str, Doubles]) -> "Guided":
        assert isinstance(model, PathModel)
        guide = Guide.restored(fitted)
        if not guide.suits(model):
            raise ValueError("it has other steps, or other noise")
        return cls(model, guide)

    def fitted(self) -> dict[str, Any]:
        return self.guide.arrays()

    def transform(
        self,
        force: bool,
        probe: Doubles | None,
        basis: CoordinateBasis | None = None,
        beta: float = 1.0,
    ) -> Transform:
        assert basis is None and beta == 1
        model, own = self.model, self.model.routines(probe is not None)
        complete = remainder(model, self.guide, own, False, complete=True)
        jumps = [long_jump(model, self.guide)] if self.jumps else []
        return Transform(remainder(model, self.guide, own, force), jumps=jumps, complete=complete)

    def coordinates(self, point: Doubles, basis: CoordinateBasis | None = None) -> Doubles:
        model, guide = self.model, self.guide
        phi = model.parameters.free(point[model.points.places])
        t = np.asarray(np.linalg.solve(guide.axes, phi - guide.centre), float)
        return np.append(guide.standardised(model, t, model.states(point), model.noises(point)), t)

    def evaluator(self, jit: bool) -> Callable[[Doubles], tuple[float, Doubles]]:
        """One thread's function from u to the remainder and the point."""
        model, size = self.model, self.model.points.size
        complete = remainder(model, self.guide, model.routines(jit), False, complete=True)

        def evaluated(u: Doubles) -> tuple[float, Doubles]:
            with np.errstate(all="ignore"):
                return complete(padded(u), None, point := buffer(size), buffer(2)), point[:size]

        return evaluated

    def remainder(self, point: Doubles, coordinates: Doubles) -> float:
        return self.evaluator(False)(coordinates)[0]

    def start(self, stream: Doubles, index: int) -> Doubles:
        if index % len(self.anchors):  # this guide does not suit another mode
            return self.anchors[index % len(self.anchors)]
        normals(self.span)(drawn := buffer(self.span), stream)
        centre, evaluated = self.coordinates(self.anchors[0]), self.evaluator(self._jit)
        allowed = evaluated(centre)[0] + 10 + self.span / 20
        for share in 0.7 ** np.arange(30):
            value, point = evaluated(centre + share * drawn[: self.span])
            if value < allowed:
                return point
        return self.anchors[0]

    def step_work(self, transition: Routine, force: bool, probe: Doubles | None) -> StepWork:
        own = self.model.routines(probe is not None)
        evaluation, kept = (evaluation_work(self.model, self.guide, own, f) for f in (force, False))
        return StepWork(1.5 * self.span + self.jumps * evaluation, evaluation + self.span, kept)
