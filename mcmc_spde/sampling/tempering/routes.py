"""Choosing where a target with unknowns, coefficients or paths starts its tempering.

A fitted approximation needs few stages, and gives log Z precisely, but only near what its search
found. The prior reaches every mode, in many stages. So a small ladder from the prior checks the
fit. Its estimate of the mass in any region is unbiased, and a whole ladder from the prior follows
if it finds mass that the fit has missed.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...chains import Placement, Progress
from ...inputs import Doubles
from ...kernels import BoundKernel, Kernel
from ...native import derived_seed
from ...references import (
    Draws,
    Reference,
    Tempered,
    first_points,
    fitter_of_start,
    from_fit,
    from_prior,
    tolerated,
)
from ...targets import Model
from .climb import Climbed, climb, has_own_terms
from .replicate import TemperJob
from .starts import JointStart

# These were set by hand on the tests' targets and on the examples' tables.
#: The most steps of a trajectory, which the preconditioner keeps short.
_MOST_STEPS = 32
#: The check has this share of one replicate's particles, but at least so many, and so many moves.
_CHECK_SHARE, _FEWEST_CHECKING, _CHECK_MOVES = 0.25, 100, 4
#: It may evaluate V as often as the fit's ladder did. If that is more, each particle may do so up
#: to the first number of times, and within the second number of coordinates in all.
_CHECK_EVALUATIONS, _CHECK_COORDINATES = 2000, 250_000
#: A whole ladder from the prior may evaluate V so many times as often as the check.
_WHOLE_BUDGET = 40
#: Data alone are tempered from the prior of θ over the fitted Gaussian, unless their family can
#: split the posterior of a latent vector that has no more entries than this.
_FEW_LATENT = 32
#: A mode counts if it has this share of the mass.
_NOTABLE = 0.01

_CHECKED = "A smaller ladder from the prior found no other mode."
_UNCHECKED = (
    "A check from the prior was given up for its cost, so a mode that the fit's search missed is "
    'not seen; start="prior" looks for one.'
)
_AGAIN = "Tempering started from the prior, since a Gaussian approximation fell short."
_MISSED = (
    "The posterior may have a mode that these particles lack, so log_z may be too low and the "
    'weights wrong. Use start="prior" with more particles, or priors that leave one mode.'
)


class Route(NamedTuple):
    """The replicates that were chosen, how that came about, and why they cannot be trusted."""

    climbed: Climbed
    notes: list[str]
    doubts: list[str]


@dataclasses.dataclass
class Router:
    """The arguments of one call of `temper`."""

    model: Model
    kernel: Kernel | None
    particles: int
    replicates: int
    max_moves: int
    seed: int
    jit: bool
    placement: Placement
    progress: Progress
    #: It refuses records of a length that would not fit in memory.
    require_memory: Callable[[int], None]

    def chosen(self, start: str | None) -> Route:
        """Temper from the start that a user names, or else from the one that serves."""
        model = self.model
        points = first_points(model, [])
        self._probe = (points[0] if points else np.zeros(model.points.size)) if self.jit else None
        is_own = has_own_terms(model)
        is_linear = not (is_own or model.paths or model.forward_terms())
        is_unimodal = is_linear and (model.convex or model.points.latent_size > _FEW_LATENT)
        # A user's own V may have any number of modes, and kinks that mislead a fit.
        if not is_unimodal and (start == "prior" or (is_own and not start)):
            return self._from_prior(from_prior(model), [])
        fitter, failures = fitter_of_start(model), list[Exception]()
        fitter.rng, fitter.jit = np.random.default_rng([self.seed, 0]), self.jit
        fitter.report = lambda share: self.progress.show(round(100 * share), 100)
        self.progress.begin("fitting a Gaussian approximation")
        fitted = None
        with tolerated(failures), np.errstate(all="ignore"):
            fitted = from_fit(fitter.at_modes(points))
        if fitted is None:
            note = f"No Gaussian approximation could be fitted: {failures[0]}."
            return self._from_prior(from_prior(model), [note])
        wide = Tempered(fitted.inner, None, fitted.excess) if is_unimodal else from_prior(model)
        if start == "prior":
            route = self._from_prior(wide, [])
        else:
            near = self._climbed(fitted, "from the fit")
            note = f"Tempering started from a Gaussian approximation ({fitted.name})."
            route = Route(near, [note], [])
            if start:
                route.notes.append("A mode that its search missed is not seen.")
                route.doubts.extend([_MISSED] * bool(fitted.inner.caveat or _has_other_modes(near)))
            elif model.parameters.size or not is_unimodal:
                route = self._checked(route, wide, is_unimodal)
        with tolerated(), np.errstate(all="ignore"):
            route.doubts.extend(fitter.doubts(Draws(list(route.climbed.kept[0].points[::4]))))
        route.doubts.extend(_unvisited(fitted.inner, route.climbed))
        return route

    def _from_prior(self, wide: Tempered, notes: list[str]) -> Route:
        note = "Tempering started from the prior."
        return Route(self._climbed(wide, "from the prior"), [*notes, note], [])

    def _job(self, reference: Tempered, stage: str, number: int) -> TemperJob:
        bound = BoundKernel(self.kernel, reference, most_steps=_MOST_STEPS)
        self.require_memory(bound.layout.length)
        self.progress.begin(stage, "stage", 1)
        seed = derived_seed(self.seed, number)
        return TemperJob(JointStart(bound), self.particles, self.max_moves, seed, self._probe)

    def _climbed(self, reference: Tempered, stage: str) -> Climbed:
        job = self._job(reference, stage, 1)
        climbed = climb(job, self.replicates, self.placement, self.progress)
        assert climbed is not None
        return climbed

    def _tried(self, job: TemperJob, replicates: int, budget: float) -> Climbed | None:
        """None if the budget ran out, or the prior reaches where the model cannot be computed."""
        with tolerated():
            return climb(job, replicates, self.placement, self.progress, budget)
        return None

    def _checked(self, route: Route, wide: Tempered, is_unimodal: bool) -> Route:
        """The route from the fit if the prior leads to nothing else; or the one from the prior."""
        near = route.climbed
        count = max(round(_CHECK_SHARE * self.particles), _FEWEST_CHECKING)
        each = min(_CHECK_EVALUATIONS, _CHECK_COORDINATES / wide.span)
        budget = max(near.evaluations, count * each)
        has_others = not is_unimodal and _has_other_modes(near)
        # The search for a path keeps only heavy modes, so the particles must reach them.
        is_missing = has_others and bool(self.model.paths)
        is_suspect = has_others or bool(near.job.start.reference.caveat)
        if not (is_suspect or (near.ladders.disagreement() and not is_unimodal)):
            job = self._job(wide, "checking from the prior", 2)
            job = dataclasses.replace(job, particles=count, max_moves=_CHECK_MOVES)
            check = self._tried(job, 1, budget)
            if not (check and (beyond := _Beyond.of(near, check)).counts):
                route.notes.append(_CHECKED if check else _UNCHECKED)
                return route
            is_suspect, is_missing = True, beyond.log_mass > math.log(10 * _NOTABLE)
        job = self._job(wide, "from the prior", 3)
        if not (whole := self._tried(job, self.replicates, _WHOLE_BUDGET * budget)):
            return route._replace(doubts=[_MISSED] * is_suspect)
        (log_z, error), (own, own_error) = (each.ladders.pooled_log_z() for each in (near, whole))
        beyond, margin = (
            _Beyond.of(near, whole),
            0.3 + 3 * np.nan_to_num(math.hypot(error, own_error)),
        )
        # The fit's estimate is unbiased or too low, so a ladder that has less there has lost it.
        if own + math.log(1 - beyond.share + _NOTABLE) < log_z - margin:
            doubts = [_MISSED] * (is_suspect or beyond.counts)
            return route._replace(doubts=doubts) if own < log_z else Route(whole, [_AGAIN], doubts)
        doubts = [_MISSED] * (is_missing and not beyond.counts)
        if whole.ladders.problems() and not beyond.counts:
            return route._replace(doubts=doubts)
        return Route(whole, [_AGAIN], doubts)


class _Beyond(NamedTuple):
    """The particles of a ladder from the prior that lie where one from a fit has none.

    Attributes
    ----------
    share, log_mass : float
        Their share of that ladder's particles, and the log of their mass over the fit's Z.
    counts : bool
        Whether they show a mode. A ladder with few moves underrates their mass, so they also do
        if they fit the data as well as the others.
    """

    share: float
    log_mass: float
    counts: bool

    @classmethod
    def of(cls, near: Climbed, wide: Climbed) -> "_Beyond":
        are_outside = _are_outside(near, np.concatenate([each.points for each in wide.kept]))
        if are_outside.sum() < 2:
            return cls(0.0, -math.inf, False)
        share, (log_z, own) = (
            are_outside.mean(),
            (c.ladders.pooled_log_z()[0] for c in (near, wide)),
        )
        potential = np.concatenate([each.potential[:: each.stride] for each in wide.kept])
        fit_well = are_outside & (potential < np.quantile(near.kept[0].potential, 0.9))
        log_mass = own + math.log(share) - log_z
        return cls(
            share, log_mass, bool(log_mass > math.log(_NOTABLE) or fit_well.mean() > 5 * _NOTABLE)
        )


def _are_outside(near: Climbed, points: Doubles) -> NDArray[np.bool_]:
    """For each point, whether it would weigh more than any particle of a ladder from a fit."""
    bound, found = near.job.start.bound, np.full(len(points), -np.inf)
    evaluate = bound.layout.routines(near.job.probe).evaluate
    for k, point in enumerate(points):
        with tolerated(), np.errstate(all="ignore"):
            if math.isfinite(evaluate(record := bound.layout.record(point))):
                found[k] = near.job.start.potential(record[None], 1.0)[0]
    least = min(each.potential.min() for each in near.replicates if each.potential is not None)
    return found < float(least) - 0.25  # the margin is for the tail beyond the last particle


def _has_other_modes(near: Climbed) -> bool:
    """Whether the fit's own search found a mode that its ladder has not reached."""
    others = near.job.start.reference.anchors[1:]
    return bool(len(others) and _are_outside(near, np.array(others)).any())


def _unvisited(fitted: Reference, climbed: Climbed) -> list[str]:
    """A warning if a heavy mode of the unknowns that the search found has no particle."""
    values = np.concatenate([each.draws[:, fitted.model.domain.size :] for each in climbed.kept])
    boxes = (((low <= values) & (values <= high)).all(axis=1) for low, high in fitted.mode_bounds)
    return [] if all(inside.any() for inside in boxes) else [_MISSED]
