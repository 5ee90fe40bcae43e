"""Between a fixed reference and the target that users hold."""

from typing import Any

from numpy.typing import ArrayLike

from ...operators import Operator
from ...targets import FixedTerm, Gibbs, Model, measure_of, model_of
from .gaussian import FixedGaussian, Prior


class Rewritten(Gibbs):
    """A target whose operator and mean are a reference's, and whose potential is the remainder."""

    def __init__(self, reference: FixedGaussian, warnings: list[str]) -> None:
        remainder = FixedTerm(*reference.rewritten.potential.terms)
        super().__init__(Operator(reference.gaussian), remainder, reference.centre)
        self._reference, measure_of(self).domain = reference, reference.model.domain
        self._warnings = warnings

    def __repr__(self) -> str:
        return repr(self._reference)

    def log_prob(self, flat_x: ArrayLike) -> float:
        """The original measure's log density. See `Gibbs.log_prob`."""
        measure = self._reference.model.measure
        return measure.log_density(measure.domain.field("flat_x", flat_x))


def reference_of(target: Any) -> FixedGaussian:
    """The reference that a user's target is written over. One with unknowns is refused."""
    return target._reference if isinstance(target, Rewritten) else Prior(model_of(target))


def stated(target: Any) -> Model:
    """The model of a user's target as it was stated, before `laplace` may have rewritten it."""
    return target._reference.model if isinstance(target, Rewritten) else model_of(target)
