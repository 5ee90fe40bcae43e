"""Checking a user's gradient against finite differences."""

import contextlib
import itertools
import math

import numpy as np

from ..inputs import Doubles
from ..native import new_stream
from ..operators import Matrices
from .data_term import DataTerm
from .forward.checks import check_derivatives
from .forward.term import ForwardTerm
from .measure import Measure

_TOLERANCE = 1e-3
#: In draws from ν. The last are for a ν that is far wider, or far narrower, than V's features.
_STEPS = (1e-4, 1e-6, 1e-2, 1e-3, 1e-5, 1e-8, 1e-10, 1e-12, 1e-14, 1e-1)
_OFFSETS = (1e-2, 1e-5, 1e-8)


def check_gradient(measure: Measure, x: Doubles) -> None:
    """Raise unless each user's term has the slopes, near a flat field, that its gradient says."""
    for term in measure.potential.terms:
        if term.has_true_gradient and not isinstance(term, DataTerm):
            with np.errstate(all="ignore"):
                _check_term(measure, Measure(measure.prior, measure.mean, [term]), x)
    check_forward(measure.forward_terms(), measure.prior, x)


def check_forward(terms: list[ForwardTerm], prior: Matrices, x: Doubles) -> None:
    """Raise unless the derivatives of each forward model are right near a flat field."""
    for term in terms:
        check_derivatives(term, x, prior.draws(new_stream(0)))


def _check_term(measure: Measure, alone: Measure, x: Doubles) -> None:
    name, draws = alone.potential.name, measure.prior.draws(new_stream(0))
    point = _beside(measure, alone, x, next(draws))
    value, gradient = alone.value_and_gradient(point)
    if not np.isfinite(gradient).all():
        raise ValueError(f"the gradient of {name} is not finite at the start")
    for direction in itertools.islice(draws, 3):
        measured = _mismatch(alone, point, value, gradient, direction)
        if measured is not None:
            raise ValueError(
                f"the gradient of {name} is wrong: along a test direction it gives V a slope "
                f"of {gradient @ direction:.6g}, but finite differences give {measured:.6g}. It "
                "must be the ordinary derivative of the function that you gave, with no factor "
                "of 2 or of the grid spacing. Correct it, or leave it out"
            )


def _beside(measure: Measure, alone: Measure, x: Doubles, drawn: Doubles) -> Doubles:
    """A point just off x, since a given start is often a point of symmetry, or a kink."""
    for offset in _OFFSETS:
        near = x + offset * drawn
        with contextlib.suppress(OverflowError):
            defined = math.isfinite(measure.value(near))
            if defined and np.isfinite(alone.value_and_gradient(near)[1]).all():
                return near
    return x


def _mismatch(
    measure: Measure, x: Doubles, value: float, gradient: Doubles, direction: Doubles
) -> float | None:
    """The measured slope, if no step size confirms the gradient and two agree on another."""
    expected = float(gradient @ direction)
    allowed = _TOLERANCE * (abs(expected) + float(np.linalg.norm(gradient * direction)))
    slopes = []
    for step in _STEPS:
        ahead, behind = x + step * direction, x - step * direction
        taken = (ahead - behind) / (2 * step)  # far from 0, a small step is rounded
        if not np.abs(taken - direction).max() < 0.1 * np.abs(direction).max():
            continue
        try:
            slope = (measure.value(ahead) - measure.value(behind)) / (2 * step)
        except OverflowError:
            continue
        if math.isfinite(slope):
            rounding = 1e-14 * abs(value) / max(step, _STEPS[0])
            if abs(slope - gradient @ taken) <= allowed + rounding:
                return None
            slopes.append(slope)
    if slopes and not any(slopes):
        # V did not change at all, which rounding explains only if it hardly should have.
        return 0.0 if abs(expected) > 1e-3 else None
    # Slopes that are V's rounding, or that span its features, differ from step to step.
    pairs = itertools.combinations(slopes, 2)
    return next((a for a, b in pairs if abs(a - b) < 0.1 * abs(a - expected) and (a or b)), None)
