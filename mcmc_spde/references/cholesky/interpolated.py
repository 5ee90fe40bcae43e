"""The conditional Gaussian with its factor and its mean interpolated in θ.

Any triangular S(θ) and any m(θ) give an exact sampler, since the density has the true Q(θ), the
true V, and that S's own determinant. But where an interpolant is very poor, chains hardly ever go,
and no diagnostic would show a tail that lies there. So the true factor must serve in such places.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ...inputs import Doubles, NumericalError
from ...linalg import Refactor, interpolate_factor
from ...native import (
    Counts,
    Entry,
    Pointer,
    Routine,
    apply,
    at,
    buffer,
    call,
    dot,
    roomy,
    unpack,
)
from ...targets import Model, ThreadCache
from ..base import prefixed, unprefixed
from ..conditional.factored import Factored
from ..modes import tolerated
from ..parameters.importance import ImportanceSample
from ..parameters.jumps import affine
from ..parameters.mixture import Mixture
from ..tuning import TUNING
from .reference import Cholesky, Slot


class Interpolated(Cholesky):
    """It is made from the ``true`` reference. Its t is φ standardised by the Gaussian ``around``.

    The true reference serves where some row of ``borders`` times t exceeds 1. Each jump to such a
    place takes a factorisation, so only a share of them is tried, which is ``tried_beyond``.
    """

    name = "interpolated Cholesky"

    def __init__(self, true: Cholesky, around: Mixture, watch: Callable[[], object] = bool) -> None:
        vars(self).update(vars(true), _kept=ThreadCache())
        self.true, self.around = true.without_storage(), around
        self.borders, self.tried_beyond = np.zeros((0, around.size)), 1.0
        #: The numbers of an importance sample's draws at which it was tested, and its errors there.
        self.tested, self.errors = np.zeros(0, int), np.zeros(0)

        def factor_at(t: Doubles) -> tuple[Refactor, Doubles]:
            watch()
            slot = true.slot_at(around.at(t))
            return slot.factor, apply(slot.factor.root, slot.gaussian.origin[: slot.gaussian.size])

        self._factor = interpolate_factor(factor_at, around.size)
        # The priors write no entries now, which is most of their update.
        update = self._factor.update_work + self._assembly.prior_work[0] / 3
        self._count_work(update, self._factor.sweep_work)

    def fitted(self) -> dict[str, Doubles]:
        own = self.around.arrays() | {
            "borders": self.borders,
            "tried": np.array([self.tried_beyond]),
        }
        return super().fitted() | prefixed("interpolant", [own])

    @classmethod
    def restored(cls, model: Model, fitted: Mapping[str, Doubles]) -> "Interpolated":
        (own,) = unprefixed("interpolant", fitted)
        reference = cls(Cholesky.restored(model, fitted), Mixture.restored(own))  # type: ignore[arg-type]
        reference.borders, reference.tried_beyond = own["borders"], float(own["tried"][0])
        return reference

    def are_beyond(self, phi: Doubles) -> Any:
        """For rows of φ, whether the true reference serves there."""
        return (self.around.standardised(phi) @ self.borders.T > 1).any(axis=1)

    def tested_at(self, sample: ImportanceSample, draws: Counts) -> Self:
        """A copy whose borders heed its errors at some more draws, which had the true factor."""
        other, t = self.without_storage(), self.around.standardised(sample.phi)
        weights, other.borders = sample.weighted().weights, self.borders[:0]
        are_near = np.linalg.norm(t[draws], axis=1) < TUNING.reach
        draws = draws[are_near & (weights[draws] > 1e-6 * weights.max())]
        errors = sample.errors(other.without_storage(), draws) if draws.size else np.zeros(0)
        other.tested = np.append(self.tested, draws)
        other.errors = np.append(self.errors, np.nan_to_num(errors, nan=1e12).clip(1e-9, 1e12))
        if not other.tested.size:
            raise NumericalError("no draw of the unknowns is near enough to test an interpolant")
        other.borders = _borders(t[other.tested], other.errors)
        return other

    def rationed(self, sample: ImportanceSample) -> Self:
        """A copy that tries about twice as many jumps beyond its borders as the law has mass."""
        other, beyond = self.without_storage(), self.are_beyond(sample.phi)
        due = np.average(beyond, weights=sample.weighted().weights)
        proposed = sample.mass_under(self.law, beyond)
        other.tried_beyond = float(np.clip(2 * due / (proposed + 1e-9), TUNING.least_tried, 1.0))
        other.jump_work += other.tried_beyond * proposed * self.true.jump_work
        return other

    def jump_discount(self) -> Routine:
        return self._locator(math.log(self.tried_beyond))

    def _locator(self, beyond: float) -> Routine:
        """The routine ``(φ, t)`` that writes t. It gives this number beyond a border, or else 0."""
        law, inverse = self.around, np.linalg.inv(self.around.axes)
        arrays = map(roomy, (-inverse @ law.mean, inverse, self.borders))
        numbers = law.size, len(self.borders), beyond
        return Routine(_locate, _Borders._make([*numbers, *arrays]))

    def slot(self) -> Slot:
        prior, sweeps, true = (
            self._assembly.prior_routines(),
            self._factor.sweeps(),
            self.true.slot(),
        )
        beyond, size = np.zeros(1, np.int64), self.t.size
        root, transposed = (
            Routine(_either, _Either(beyond, getattr(sweeps, name), getattr(true.factor, name)))
            for name in ("root", "root_transposed")
        )
        gaussian = self._gaussian(prior, sweeps._replace(root=root, root_transposed=transposed))
        context = _Interpolating(
            size=size,
            locate=self._locator(1.0),
            t=buffer(size),
            priors=prior.update,
            factor=sweeps.update,
            centre=gaussian.centre,
            beyond=beyond,
            true_update=true.update,
            true_root=true.factor.root,
            true_origin=true.gaussian.origin,
        )

        def inverse_root() -> Routine:
            return true.inverse_root() if beyond[0] else sweeps.inverse_root

        return Slot(Routine(_update, context), gaussian, sweeps, inverse_root, prior.root)


def is_worth_interpolating(true: Factored) -> bool:
    """Whether a reference's factor is sparse, costs far more than a gradient, and has few θ."""
    least = TUNING.interpolated_gradients * (true.evaluation_work + true.data_work)
    is_expensive = true.jump_work >= max(least, TUNING.least_interpolated_work)
    is_sparse = type(true) is Cholesky and true.is_sparse
    return is_sparse and is_expensive and true.t.size <= TUNING.most_interpolated


def interpolated_form(
    true: Factored, sample: ImportanceSample, watch: Callable[[], None]
) -> Interpolated | None:
    """The interpolated form of a reference, if that is cheaper by its counted cost."""
    if not (isinstance(true, Cholesky) and is_worth_interpolating(true)):
        return None
    weighted = sample.weighted()
    with tolerated():  # some of its points may not be factored
        quick = Interpolated(true, weighted.gaussian(TUNING.interpolated_width), watch)
        quick = quick.tested_at(sample, np.arange(len(sample.phi)))
        errors = quick.errors * ~quick.are_beyond(sample.phi[quick.tested])
        # A step is about two jumps and five gradients.
        costs = [
            2 * each.jump_work + 7 * (each.evaluation_work + true.data_work)
            for each in (true, quick.rationed(sample))
        ]
        # Noise of variance v in a log ratio divides the acceptance rate by about exp(v/2).
        if np.average(errors, weights=weighted.weights[quick.tested]) < 2 * math.log(
            costs[0] / costs[1]
        ):
            return quick
    return None


def _borders(t: Doubles, errors: Doubles) -> Doubles:
    """A border across the direction of each outer one of some tested rows of t.

    It lies a little beyond all rows whose error is allowed. If the row's own error is not, it lies
    where that would be at its limit, had it grown as a power of the distance.
    """
    distances, shares = np.linalg.norm(t, axis=1), TUNING.most_interpolation_error / errors
    directions, are_poor = t / distances[:, None], shares < 1
    radii = TUNING.border_margin * (directions @ t[~are_poor].T).max(axis=1, initial=0.1)
    limits = distances * (shares ** (1 / TUNING.error_growth)).clip(0.6)
    radii = np.where(are_poor, np.minimum(radii, limits), radii)
    is_outer = are_poor | (distances > np.median(distances))
    return np.asarray(directions / radii.clip(max=TUNING.reach)[:, None])[is_outer]


class _Borders(NamedTuple):
    size: int
    borders: int
    beyond: float
    #: They take φ to t.
    shift: Doubles
    inverse: Doubles
    rows: Doubles


@Entry
def _locate(context: int, phi: Pointer, t: Pointer) -> float:
    c = unpack(context, _Borders)
    affine(c.shift, c.inverse, phi, c.size, t)
    for k in range(c.borders):
        if dot(at(c.rows, k * c.size), t, c.size) > 1:
            return c.beyond
    return 0.0


class _Interpolating(NamedTuple):
    size: int
    locate: Routine
    t: Doubles
    priors: Routine
    factor: Routine
    centre: Doubles
    #: Whether the last update was beyond a border.
    beyond: Counts
    true_update: Routine
    true_root: Routine
    true_origin: Doubles


@Entry
def _update(context: int, values: Pointer) -> float:
    c = unpack(context, _Interpolating)
    c.beyond[0] = call(c.locate, at(values, c.size), c.t) > 0
    of_prior = call(c.priors, values)
    if not math.isfinite(of_prior):
        return math.nan
    if c.beyond[0]:
        constant = call(c.true_update, values)
        call(c.true_root, c.true_origin, c.centre)
        return constant
    return 0.5 * (call(c.factor, c.t, c.centre) - of_prior)


class _Either(NamedTuple):
    beyond: Counts
    interpolated: Routine
    true: Routine


@Entry
def _either(context: int, given: Pointer, out: Pointer) -> float:
    c = unpack(context, _Either)
    return call(c.true if c.beyond[0] else c.interpolated, given, out)
