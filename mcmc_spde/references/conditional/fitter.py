"""Fitting a conditional Gaussian: at the modes of the parameters' marginal law, or to draws."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles, warn
from ...native import buffer, roomy, work_of
from ...targets import Model, current_counter, dispersed_starts
from ..base import Draws, Fitter
from ..descent import quasi_newton
from ..expansion import MOST_DIFFERENCED, Expansion
from ..modes import Mode, distinct_modes, tolerated
from .base import Component, Conditional, Spread
from .cholesky import Cholesky
from .clusters import with_clusters
from .interpolated import cheapest_form, restored_interpolant
from .marginal import Marginal, newton_step
from .tails import with_tails

#: The most expansions of one descent, and the most steps of L-BFGS that share one.
_MOST_ROUNDS, _SHARED_STEPS = 40, 20
#: The latent vector is at its mode when a step promises less than this in log density.
_CLOSE = 0.5
#: Descents go on from so many dispersed fields, or from twice as many while solves are this few.
_FEWEST_RESTARTS, _FEW_CALLS = 3, 1200
#: Warm-up has at least so many chains, each of which is worth one draw however slow it is.
_FEWEST_CHAINS = 4
#: So many draws of z place φ's marginal mode to about a fifth of its sd.
_FIELDS = 16
#: The chains have found φ's law if a step moves it by less than this, in mean squared sds, and
#: it is within twice that distance of the last fit.
_SETTLED = 0.3
#: Up to this coupling, θ moves over its whole law within a window.
_LOOSE = 2.0
#: A factor with so little work takes about as long as its call from Python.
_SMALL = 1e5
#: About how many factors a fit to draws takes, with its tails and its interpolant.
_FACTORS_OF_A_REFIT = 90


class ConditionalFitter(Fitter):
    """Fits references of one class, whose constructor takes a model and an expansion."""

    def __init__(self, model: Model, kind: Any) -> None:
        super().__init__(model)
        self._kind, self.name = kind, kind.name
        self.fit_work, self.step_work = kind.guessed_work(model)
        #: The last fit, with φ's own Gaussian and not the one that was tuned for sampling.
        self._latest: Conditional | None = None
        self._blind = self._has_draws = False
        #: At the last fit, the largest variance over z of the slope along one sd of φ.
        self._coupling = math.inf

    def _at(self, point: Doubles) -> Conditional:
        """The reference of the expansion at a point."""
        if self._blind:
            return self._kind(self.model, Expansion.zero(self.model, point))
        return self._kind(self.model, Expansion.over(self.model, [point]))

    def _over(self, draws: Draws) -> Conditional:
        """The reference of the mean expansion over some draws."""
        if self._blind:
            return self._at(draws.points[-1])
        return self._kind(self.model, Expansion.over(self.model, draws.points))

    def restored(self, fitted: Mapping[str, Doubles]) -> Conditional:
        reference = restored_interpolant(self._kind(self.model, Expansion.restored(fitted)), fitted)
        return reference.over(Spread(*(fitted[name] for name in Spread._fields)))

    def at_modes(self, starts: Sequence[Doubles]) -> Conditional:
        first, self._blind = None, False
        with tolerated():
            first = self._descended(starts[0])
        if first is None:  # without a sound expansion, the prior itself still serves
            self._blind = True
            first = self._descended(starts[0])
        assert first is not None
        modes = distinct_modes(first, self._other_starts(starts[1:]), self._restarted(first))
        if modes[0] is not first:  # the parameters were held so far
            modes[0] = self._descended(modes[0].point) or modes[0]
        spread, anchors = Marginal(modes[0].shape).with_other_modes(modes[0].point)
        self.report(0.75)
        if anchors[0] is not modes[0].point and len(anchors) == 1:  # the first had no mass
            modes[0] = self._descended(anchors[0]) or modes[0]
            spread, anchors = modes[0].shape.spread, [modes[0].point]
        if not self.has_time:
            warn("max_seconds cut the search for other modes short, so one may have been missed.")
        reference = modes[0].shape.over(spread)
        if self._kind is Cholesky and len(anchors) == 1 and spread.middle.size:
            # With other data, the mode at z = 0 can be several sds from that of the marginal law.
            self.settled = self.model.has_gaussian_data
            if self.settled:
                reference = reference.over(_with_components(reference, []))
        reference.anchors = [*anchors, *(mode.point for mode in modes[1:])]
        return self._tuned(reference, [])

    def _other_starts(self, given: Sequence[Doubles]) -> Iterator[Doubles]:
        """The points from which other modes of the latent vector are looked for."""
        model = self.model
        # With no derivative at all the reference is the prior, whose chains start far apart anyway.
        informed = model.has_gradient or model.domain.size <= MOST_DIFFERENCED
        if model.convex or not model.domain.size or not (informed or model.forward_terms()):
            return
        yield from itertools.takewhile(lambda _: self.has_time, given)
        values = model.parameters.first_values
        with tolerated():  # V may be finite only near the starts that the user gave
            for count, x in enumerate(dispersed_starts(model.measure_at(values), self.seed), 1):
                if not self.has_time:
                    return
                yield model.points.joined(x, values)
                if count >= _FEWEST_RESTARTS and not 0 < current_counter().total < _FEW_CALLS:
                    return

    def _restarted(self, first: Mode) -> Any:
        """The descent from another field, at the parameters of the first mode."""
        places, reference = self.model.points.places, first.shape

        def descend(start: Doubles, known: list[Mode]) -> Mode | None:
            start[places] = first.point[places]
            if mode := self._descended(start, known):
                u = reference.coordinates(mode.point)
                return mode._replace(energy=reference.energy(u[reference.t], u[reference.z]))
            return None

        return lambda start, known: descend(start.copy(), known)

    def _descended(self, point: Doubles, known: Sequence[Mode] = ()) -> Mode | None:
        """Descend in z and in φ by turns, as for a Laplace approximation of φ's law.

        Given some known modes, it holds the parameters, and gives None once it has joined one.
        """
        nodes, root = self.model.domain.size, None
        for count in range(_MOST_ROUNDS):
            reference = self._at(point)
            root = reference.first_root() if root is None else root
            reference = reference.over(Spread.around(reference.phi(point[nodes:]), root))
            t = np.zeros(len(root))
            z, gain = self._lowered(reference, t, reference.coordinates(point)[reference.z])
            settled = gain < _CLOSE
            # In a spectral reference φ also holds effects, which must move with the field.
            held = known and t.size == self.model.parameters.size
            if t.size and not held and (gain < 3 or count % 5 == 4):
                marginal = Marginal(reference, z)
                t, root, settled = marginal.stepped(t), root @ marginal.root, settled
                settled &= marginal.settled
            point = reference.evaluated(reference.joined(t, z))[1]
            if any(mode.holds(point) for mode in known):
                return None
            if not known:  # four or five rounds are usual, and are about half of a fit
                self.report(0.6 * (1 - 0.75 ** (count + 1)))
            if settled or not self.has_time:
                break
        reference = reference.over(Spread.around(reference.phi(point[nodes:]), root))
        u = reference.coordinates(point)
        energy = reference.energy(u[reference.t], u[reference.z])
        return Mode(point, energy, functools.partial(_holds, reference, u, energy), reference)

    def _lowered(self, reference: Conditional, t: Doubles, z: Doubles) -> tuple[Doubles, float]:
        """A z of less energy, and the fall. The first step, to z = 0, is Newton's."""
        exact = self.model.has_gradient
        force = buffer(reference.span) if exact else None
        gradients: dict[float, Doubles] = {}

        def energy(z: Doubles) -> float:
            # A solver's derivative must follow its solve at once, so each energy brings its own.
            height = reference.energy(t, z, force)
            gradients[height] = z if force is None else z - 2 * force[reference.z]
            heights.append((z, height))
            return height if np.isfinite(gradients[height]).all() else math.inf

        def gradient(z: Doubles) -> Doubles:
            return gradients[next(h for tried, h in heights[::-1] if np.array_equal(tried, z))]

        def longest(z: Doubles, step: Doubles) -> float:
            return reference.longest(reference.joined(t, z), step)

        heights: list[tuple[Doubles, float]] = []
        steps = _SHARED_STEPS if exact else 1
        end = quasi_newton(energy, gradient, z, steps, tolerance=_CLOSE / 2, longest=longest)
        if end.energy == math.inf:
            raise ValueError("the density is not finite where the search for a mode begins")
        return end.x, heights[0][1] - end.energy

    def from_draws(self, draws: Draws) -> Conditional:
        if self._latest is None and self.model.names:
            self.at_modes(draws.points[-1:])
        reference, before = self._over(draws), self._latest
        spread = before.spread if before else Spread.around(np.zeros(0))
        anchors = before.anchors if before else draws.points[-1:]
        self.settled = None
        # Where z hardly holds θ back, a few of its draws say more of θ's law than θ's own do.
        if self._kind is Cholesky and self._coupling < _LOOSE and len(anchors) == 1:
            spread = self._integrated(reference, spread, draws)
        elif spread.middle.size:
            spread = _blended(spread, reference.phi(draws.parameters), draws.effective)
        reference = reference.over(spread)
        reference.anchors = anchors
        return self._tuned(reference, draws.points)

    def _integrated(self, reference: Conditional, spread: Spread, draws: Draws) -> Spread:
        """φ's Gaussian after a Newton step on its marginal law, and any tails if it was short."""
        late = draws.points[-_FIELDS:]
        middle = reference.phi(np.array(late)[:, self.model.domain.size :]).mean(axis=0)
        reference = reference.over(Spread.around(middle, spread.root))
        fields = [reference.coordinates(x)[reference.z] for x in late]
        found, phi = newton_step(reference, fields), reference.phi(draws.parameters)
        self.report(0.3)
        if found is None:
            return _blended(spread, phi, draws.effective)
        step, root = found
        whole = step + np.linalg.solve(spread.root, middle - spread.middle)
        # Slow chains that began at the mode may only seem to have arrived.
        arrived = draws.effective > 2 * _FEWEST_CHAINS or self._has_draws
        self.settled = bool(arrived and max(step @ step, whole @ whole / 4) < _SETTLED * step.size)
        self._has_draws = True
        # Clusters find a small model's law from wherever its chains are.
        self.settled |= reference.jump_work < _SMALL and bool(np.abs(step).max() < 1.5)
        if not self.settled:  # the curvature here may not be that where the chains are going
            return Spread.around(middle + spread.root @ step, spread.root)
        spread = Spread.around(middle + spread.root @ step, spread.root @ root)
        spread = _blended(spread, phi, draws.effective, _FIELDS / max(self._coupling, 0.1))
        return _with_components(reference.over(spread), fields)

    def _tuned(self, reference: Conditional, points: Sequence[Doubles]) -> Conditional:
        """The reference for sampling. It measures how much the slope in t varies with z."""
        self._latest, root, size = reference, reference.spread.root, reference.t.size
        if not size:
            return reference
        values = reference.expansion.values
        gradient = work_of(
            self.model.routine(self.model.has_gradient, None, roomy(values)), reference.span
        )
        if self._kind is Cholesky:
            self.fit_work = _FACTORS_OF_A_REFIT * (reference.jump_work + 4 * gradient) + 3e7
            reference = cheapest_form(reference, gradient)
            self.step_work = reference.jump_work + 2 * reference.evaluation_work + 3 * gradient
        self.report(0.95)
        count, width = min(8 + 4 * size, 48), reference.z.stop
        chosen = points[:: -max(1, len(points) // (2 * count))][:count]  # from the later half
        fields = [reference.coordinates(x)[reference.z] for x in chosen]
        fields = fields or list(0.8 * np.random.default_rng(0).standard_normal((count, width)))
        places = 0.3 * np.vstack([np.zeros(size), np.eye(size)])
        energies = np.array([[reference.energy(t, z) for z in fields] for t in places])
        slopes = (energies[1:] - energies[0])[:, np.isfinite(energies).all(axis=0)] / 0.3
        if slopes.shape[1] < 4:
            return reference.tuned(np.full(size, 4.0), root)
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(slopes)))
        self._coupling = float(variances.max())
        return reference.tuned(variances.clip(0), root @ directions)


def _with_components(reference: Conditional, fields: list[Doubles]) -> Spread:
    """Its Gaussian for φ with components in heavy tails, and in a small model in the bulk too."""
    spread = with_tails(reference.spread, Marginal(reference, *fields[-_FIELDS // 2 :]).energy)
    if reference.jump_work > _SMALL:
        return spread
    parameters = reference.model.parameters
    middle = reference.standardised(parameters.free(parameters.first_values))
    prior = Component(
        1.0, middle, np.linalg.solve(spread.root, np.diag(parameters.widths)).astype(float)
    )
    return with_clusters(spread, Marginal(reference, *fields[-3:]).energy, prior)


def _blended(spread: Spread, phi: Doubles, effective: float, worth: float = 0.0) -> Spread:
    """A Gaussian, updated by draws of φ. Its ``worth`` is in effective draws, if that is known."""
    t, size = np.linalg.solve(spread.root, (phi - spread.middle).T).T, spread.middle.size
    trust, mean = effective / (effective + (worth or 2 * size + 2)), t.mean(axis=0)
    shift = trust * mean
    if not worth:  # a shift far beyond its noise is believed, as James and Stein would
        noise = size / max(effective, _FEWEST_CHAINS)
        shift = max(trust, 1 - noise / max(mean @ mean, noise)) * mean
    seen = (t - shift).T @ (t - shift) / len(t)
    root = np.linalg.cholesky(trust * seen + (1 - trust) * np.eye(size))
    return Spread.around(spread.middle + spread.root @ shift, spread.root @ root)


def _holds(reference: Conditional, mode: Doubles, energy: float, point: Doubles) -> bool:
    """Whether a point is within three sds of a mode, or halfway there the density has no dip."""
    t, z = reference.t, reference.z
    u = reference.coordinates(point)
    if np.sum((u - mode) ** 2) < 9:
        return True
    there, halfway = (reference.energy(each[t], each[z]) for each in (u, (u + mode) / 2))
    return abs(there - energy) < 2 and halfway < max(energy, there) + 1
