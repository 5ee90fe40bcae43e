"""A target's V as a drift, and the checks that the equation leaves the target invariant."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeGuard

import numpy as np

from ..inputs import Doubles, warn
from ..linalg import SparseFactor, diagonal_product
from ..native import Entry, Pointer, Routine, buffer, call, unpack
from ..stepping import FieldDrift, Watch
from ..targets import Measure, PointwiseTerm, check_gradient

#: Jumps are looked for within so many of the noise's spreads of the start and of the mean.
_SPREADS = 5
#: That range is cut into so many cells, at each of a few nodes, whose data may differ. Zooming in
#: on each, eightfold at a time and to near the last digit, takes 50,000 values of the density.
_CELLS, _NODES, _ZOOMS = 32, 4, 12
#: A jump that changes V by less, at all nodes together, changes no probability by over 0.2 %.
_NEGLIGIBLE = 1e-3
#: The step of a difference of gradients, as a share of the field's size. Those gradients may be
#: differences themselves, good to about its square.
_ALONG = 1e-4


class GradientDrift(FieldDrift):
    """F = −M⁻¹DV."""

    def __init__(self, measure: Measure) -> None:
        self.measure, prior = measure, measure.prior
        self._lumped = prior.mass.nnz == prior.size
        if all(isinstance(term, PointwiseTerm) for term in measure.potential.terms):
            self.missing_for_newton = "" if self._lumped else "a lumped mass matrix, or a Reaction"

    def routine(self, tau: float, probe: Doubles | None, watch: Watch) -> Routine:
        potential, size = watch("V", self._potential(tau, probe)), self.measure.prior.size
        return Routine(_descend, _Descent(size, potential, self._unweigh(), buffer(size)))

    def transposed(self, tau: float, probe: Doubles | None) -> Routine:
        # The Hessian is symmetric, so F′ᵀw is the change of −DV along M⁻¹w.
        size, least = self.measure.prior.size, self.difference_scale(tau) or 1e-3
        routines = self._potential(tau, probe), self._unweigh()
        return Routine(
            _curve, _Curvature(size, least, *routines, *(buffer(size) for _ in range(3)))
        )

    def difference_scale(self, tau: float) -> float:
        differenced = filter(_differs, self.measure.potential.terms)
        return max((float(term.spreads_after(tau).max()) for term in differenced), default=0.0)

    def _potential(self, tau: float, probe: Doubles | None) -> Routine:
        measure = self.measure
        terms = [
            term.for_time_step(tau) if _differs(term) else term for term in measure.potential.terms
        ]
        return Measure(measure.prior, measure.mean, terms).potential.routine(True, probe)

    def _unweigh(self) -> Routine:
        prior = self.measure.prior
        if self._lumped:
            return diagonal_product(1 / prior.weights, prior.size)
        return SparseFactor.of(prior.mass).solver()


def _differs(term: object) -> TypeGuard[PointwiseTerm]:
    """Whether a term's gradient comes from differences."""
    return isinstance(term, PointwiseTerm) and not term.has_true_gradient


class _Descent(NamedTuple):
    size: int
    potential: Routine
    unweigh: Routine
    force: Doubles


@Entry
def _descend(context: int, x: Pointer, out: Pointer) -> float:
    c = unpack(context, _Descent)
    if math.isfinite(call(c.potential, x, c.force)):
        call(c.unweigh, c.force, out)
    else:
        for i in range(c.size):
            out[i] = math.nan
    return 0.0


class _Curvature(NamedTuple):
    size: int
    least: float
    potential: Routine
    unweigh: Routine
    direction: Doubles
    moved: Doubles
    below: Doubles


@Entry
def _curve(context: int, x: Pointer, w: Pointer, out: Pointer) -> float:
    c = unpack(context, _Curvature)
    call(c.unweigh, w, c.direction)
    low, high, longest = x[0], x[0], 0.0
    for i in range(c.size):
        low, high, longest = min(low, x[i]), max(high, x[i]), max(longest, abs(c.direction[i]))
    step = _ALONG * (c.least + high - low) / longest if longest else 1.0
    for sign, force in ((-1.0, c.below), (1.0, out)):
        for i in range(c.size):
            c.moved[i] = x[i] + sign * step * c.direction[i]
        call(c.potential, c.moved, force)
    for i in range(c.size):
        slope = (out[i] - c.below[i]) / (2 * step)
        out[i] = slope if math.isfinite(slope) else 0.0  # as beside a constraint
    return 0.0


def check_gradient_system(measure: Measure, start: Doubles, duration: float) -> None:
    """Raise if V has no gradient at the start, or a wrong one; warn if it jumps within reach."""
    if not math.isfinite(measure.value(start)):
        raise ValueError("initial: V is not finite there, so it has no gradient; start elsewhere")
    check_gradient(measure, start)
    names = measure.domain.names or ["u"]
    ends = np.hstack([each.reshape(len(names), -1) for each in (start, measure.mean)])
    for term, k in itertools.product(measure.potential.terms, range(len(names))):
        if not isinstance(term, PointwiseTerm):
            continue
        reach, jump = _SPREADS * term.spreads_after(duration)[k], None
        edges = np.linspace(ends[k].min() - reach, ends[k].max() + reach, _CELLS + 1)
        # The density may raise at values that no path will reach.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            jump = _jump(term.density_at(_NODES, start, k), np.tile(edges, (_NODES, 1)))
        if jump and abs(jump[1]) * measure.prior.weights.sum() > _NEGLIGIBLE:
            warn(
                f"The density of {term.name} jumps by {jump[1]:.3g} at {names[k]} = {jump[0]:.3g}. "
                "A drift does not feel a jump, so this equation does not leave the target "
                "invariant. Smooth the jump, or use sample."
            )


def _jump(density: Callable[[Doubles], Doubles], edges: Doubles) -> tuple[float, float] | None:
    """The place and the size of the largest finite jump that is found between any two edges."""
    low, width, changes = edges[:, :-1], np.diff(edges), []
    for _ in range(_ZOOMS):
        # Of 32 parts, keep the four with the largest fourth difference, which a cubic lacks.
        places = low[..., None] + width[..., None] * np.linspace(0, 1, 33)
        values = density(places.reshape(len(edges), -1)).reshape(places.shape)
        roughness = np.nan_to_num(np.abs(np.diff(values, 4)), posinf=0.0)
        low, width = low + width * roughness.argmax(axis=-1) / 32, width / 8
        changes.append(values[..., -1] - values[..., 0])
    # Across a cusp or a steep slope, the change still shrinks with the width.
    size, rounding = np.abs(changes[-1]), 1e-6 * np.abs(values[..., 0])  # even in single precision
    found = np.isfinite(size) & (size > np.abs(changes[-4]) / 2) & (size > rounding)
    if not found.any():
        return None
    k = np.where(found, size, 0.0).argmax()
    return round(float(low.flat[k]), 9) + 0.0, float(changes[-1].flat[k])
