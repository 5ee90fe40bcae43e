"""Fitting a conditional Gaussian: at the modes of the parameters' marginal law, or to draws."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles, warn
from ...native import buffer
from ...targets import Model, current_counter, dispersed_starts
from ..base import Draws, Fitter, Standing
from ..descent import quasi_newton
from ..expansion import MOST_DIFFERENCED, Expansion
from ..modes import Mode, distinct_modes, tolerated
from .base import Conditional, Spread
from .marginal import Marginal
from .sheared import restored_shear, sheared_if_freer

#: The most expansions of one descent, and the most steps of L-BFGS that share one.
_MOST_ROUNDS, _SHARED_STEPS = 40, 20
#: The latent vector is at its mode when a step promises less than this in log density.
_CLOSE = 0.5
#: Descents go on from so many dispersed fields, or from twice as many while solves are this few.
_FEWEST_RESTARTS, _FEW_CALLS = 3, 1200
#: Warm-up has at least so many chains, each of which is worth one draw however slow it is.
FEWEST_CHAINS = 4


class ConditionalFitter(Fitter):
    """Fits references of one class, whose constructor takes a model and an expansion."""

    def __init__(self, model: Model, kind: Any) -> None:
        super().__init__(model)
        self._kind, self.name = kind, kind.name
        self.fit_work, self.step_work = kind.guessed_work(model)
        #: The last fit, with φ's own Gaussian and not the one that was tuned for sampling.
        self._latest: Conditional | None = None
        self._blind = False
        #: At the last fit, the largest variance over z of the slope along one sd of φ.
        self._coupling = math.inf

    def _of(self, expansion: Expansion) -> Conditional:
        """The reference of an expansion."""
        return self._kind(self.model, expansion)

    def _at(self, point: Doubles) -> Conditional:
        """The reference of the expansion at a point."""
        if self._blind:
            return self._of(Expansion.zero(self.model, point))
        return self._of(Expansion.over(self.model, [point]))

    def _over(self, draws: Draws) -> Conditional:
        """The reference of the mean expansion over some draws."""
        if self._blind:
            return self._at(draws.points[-1])
        return self._of(Expansion.over(self.model, draws.points))

    def restored(self, fitted: Mapping[str, Doubles]) -> Conditional:
        spread = Spread(*(fitted[name] for name in Spread._fields))
        return restored_shear(self._restored(fitted).over(spread), fitted)

    def _restored(self, fitted: Mapping[str, Doubles]) -> Conditional:
        """The same, as yet without φ's law."""
        return self._of(Expansion.restored(fitted))

    def at_modes(self, starts: Sequence[Doubles]) -> Conditional:
        first, self._blind, self.standing = None, False, Standing.UNKNOWN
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
        if len(anchors) == 1 and spread.middle.size:
            reference = reference.over(self._spread_at_mode(reference))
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
                marginal = Marginal(reference, [z])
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
        self.standing = Standing.UNKNOWN
        if spread.middle.size:
            spread = self._spread_from(reference, spread, draws)
        reference = reference.over(spread)
        reference.anchors = anchors
        return self._tuned(reference, draws.points)

    def _spread_at_mode(self, reference: Conditional) -> Spread:
        """φ's law for the first window, if it has one mode."""
        return reference.spread

    def _spread_from(self, reference: Conditional, spread: Spread, draws: Draws) -> Spread:
        """φ's law after a window that ran with the given one."""
        return blended(spread, reference.phi(draws.parameters), draws.effective)

    def _cheapest(self, reference: Conditional) -> Conditional:
        """The form of a reference that is cheapest to sample over."""
        return reference

    def _tuned(self, reference: Conditional, points: Sequence[Doubles]) -> Conditional:
        """The reference for sampling. It measures how much the slope in t varies with z."""
        self._latest, root, size = reference, reference.spread.root, reference.t.size
        if not size:
            return reference
        reference = self._cheapest(reference)
        self.report(0.95)
        count, width = min(8 + 4 * size, 48), reference.z.stop
        chosen = points[:: -max(1, len(points) // (2 * count))][:count]  # from the later half
        coordinates = [reference.coordinates(x) for x in chosen]
        fields = [u[reference.z] for u in coordinates]
        may_shear = fields and self.model.has_gradient and not self.model.forward_terms()
        if may_shear and (sheared := sheared_if_freer(reference, fields)):
            reference, fields = sheared, [sheared.from_inner(u)[sheared.z] for u in coordinates]
        fields = fields or list(0.8 * np.random.default_rng(0).standard_normal((count, width)))
        places = 0.3 * np.vstack([np.zeros(size), np.eye(size)])
        energies = np.array([[reference.energy(t, z) for z in fields] for t in places])
        slopes = (energies[1:] - energies[0])[:, np.isfinite(energies).all(axis=0)] / 0.3
        if slopes.shape[1] < 4:
            return reference.tuned(np.full(size, 4.0), root)
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(slopes)))
        self._coupling = float(variances.max())
        return reference.tuned(variances.clip(0), root @ directions)


def blended(spread: Spread, phi: Doubles, effective: float, worth: float = 0.0) -> Spread:
    """A Gaussian, updated by draws of φ. Its ``worth`` is in effective draws, if that is known."""
    t, size = np.linalg.solve(spread.root, (phi - spread.middle).T).T, spread.middle.size
    trust, mean = effective / (effective + (worth or 2 * size + 2)), t.mean(axis=0)
    shift = trust * mean
    if not worth:  # a shift far beyond its noise is believed, as James and Stein would
        noise = size / max(effective, FEWEST_CHAINS)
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
