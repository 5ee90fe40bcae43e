"""Fitting a conditional Gaussian: at the modes of the parameters' marginal law, or to draws."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...inputs import Doubles, NumericalError, warn
from ...native import buffer
from ...targets import current_counter, dispersed_starts
from ..base import Draws, Fitter, OutOfTimeError
from ..descent import quasi_newton
from ..expansion import Expansion
from ..modes import Mode, distinct_modes, tolerated
from ..parameters.importance import Energies, with_couplings
from ..parameters.mixture import Mixture, Weighted, fitted_mixture
from ..parameters.search import Search
from ..tuning import TUNING
from .base import Conditional


class ConditionalFitter(Fitter):
    """It finds the modes, and then learns φ's law from what the back end can afford."""

    #: The last fit, which is also what serves if time runs out in the next.
    _latest: Conditional | None = None
    #: The modes of φ that count, the heaviest first.
    _modes: Sequence[Mode] = ()

    def _of(self, expansion: Expansion) -> Conditional:
        """The reference of an expansion. A subclass gives this, or else `_at` and `_over`."""
        raise NotImplementedError

    def _at(self, points: Sequence[Doubles]) -> Conditional:
        """The reference of the mean expansion over some points."""
        if self.ignores_data:
            return self._of(Expansion.zero(self.model, points[-1]))
        return self._of(Expansion.over(self.model, points))

    def _over(self, draws: Draws) -> Conditional:
        """The reference that suits some draws."""
        return self._at(draws.points)

    def _energies(self, reference: Conditional) -> Energies:
        """Those of a reference, which stop a fit when its time has run out."""

        def energies(phi: Doubles, zs: Doubles) -> Doubles:
            self.watch()
            return reference.energies(phi, zs)

        return energies

    def _search(self, reference: Conditional, z: Doubles) -> Search:
        """A search in φ at one z, from the mean of the reference's law."""
        energies, law = self._energies(reference), reference.law
        return Search(
            lambda phi: energies(phi, z[None])[0], law.mean, law.axes, self.model.parameters
        )

    def at_modes(self, starts: Sequence[Doubles]) -> Conditional:
        self._latest, self.is_settled = None, None
        try:
            self._latest = self._located(starts)
            self.report(0.6)
            self._latest = self._refined(self._latest, None)
        except OutOfTimeError:
            if self._latest is None:  # the prior needs no expansion, and so no time
                self.ignores_data = True
                return self.at_modes(starts)
            if not self._modes:
                warn(
                    "max_seconds cut the search for other modes short, so one may have been missed."
                )
        assert self._latest is not None
        return self._with_mode_bounds(self._latest)

    def from_draws(self, draws: Draws) -> Conditional:
        if self._latest is None and self.model.names:
            self.at_modes(draws.points[-1:])
        reference, before = self._over(draws), self._latest
        law = before.law if before else Mixture.around(np.zeros(0), np.eye(0))
        if law.size:
            law = self._updated(law, reference.phi(draws.parameters), draws.effective, reference)
        reference = reference.with_law(law)
        reference.anchors = before.anchors if before else draws.points[-1:]
        self._latest = self._refined(reference, draws)
        return self._with_mode_bounds(self._latest)

    def _located(self, starts: Sequence[Doubles]) -> Conditional:
        """The reference at the highest mode, with a component of φ's law at each heavy mode."""
        self._modes, first = (), self._descended(starts[0])
        assert first is not None
        restarted = functools.partial(self._restarted, first)
        modes = distinct_modes(first, self._other_starts(starts[1:]), restarted)
        if modes[0] is not first:  # the parameters were held so far
            modes[0] = self._descended(modes[0].point) or modes[0]
        reference, anchors = modes[0].shape, [modes[0].point]
        if reference.law.size:
            restarts = TUNING.restarts if reference.jump_work < TUNING.expensive_factor else 1
            restarts *= 1 if reference.has_jumps else 2  # no jump would come upon a missed mode
            search = self._search(reference, np.zeros(reference.z.stop))
            found = search.modes(self.rng, restarts * bool(self.model.parameters.size))
            if len(found) > 1 or (found[0].point != reference.law.mean).any():
                anchors = [reference.evaluated(reference.joined(m.point, 0.0))[1] for m in found]
                reference = (self._descended(anchors[0]) or modes[0]).shape
            masses = np.exp([found[0].energy - mode.energy for mode in found])
            self._modes, factors = found, np.array([mode.shape for mode in found])
            law = Mixture.of(masses.clip(TUNING.least_weight), self._mode_places, factors)
            reference = reference.with_law(law)
        reference.anchors = [*anchors, *(mode.point for mode in modes[1:])]
        return reference

    def _other_starts(self, given: Sequence[Doubles]) -> Iterator[Doubles]:
        """The points from which other modes of the latent vector are looked for."""
        model, values = self.model, self.model.parameters.first_values
        # With no derivative at all the reference is the prior, whose chains start far apart anyway.
        informed = model.has_gradient or model.domain.size <= TUNING.most_differenced
        informed = (informed or bool(model.forward_terms())) and not self.ignores_data
        if model.convex or not (model.domain.size and informed):
            return
        yield from given
        with tolerated():  # V may be finite only near the starts that the user gave
            fields = dispersed_starts(model.measure_at(values), int(self.rng.integers(2**32)))
            for count, x in enumerate(fields, 1):
                yield model.points.joined(x, values)
                if count >= TUNING.restarts and not 0 < current_counter().total < TUNING.few_calls:
                    return

    def _restarted(self, first: Mode, start: Doubles, known: list[Mode]) -> Mode | None:
        """The descent from another field, at the parameters of the first mode."""
        start, places = start.copy(), self.model.points.places
        start[places] = first.point[places]
        mode = self._descended(start, known)
        return mode and mode._replace(energy=energy_at(first.shape, mode.point))

    def _descended(self, point: Doubles, known: Sequence[Mode] = ()) -> Mode | None:
        """Descend in z and in φ by turns, as for a Laplace approximation of φ's law.

        Given some known modes, it holds the parameters, and gives None once it has joined one.
        """
        nodes, factor = self.model.domain.size, np.eye(0)
        for count in range(TUNING.most_expansions):
            reference = self._at([point])
            factor = factor if count else reference.first_factor()
            phi = reference.phi(point[nodes:])
            reference = reference.with_law(Mixture.around(phi, factor))
            if not known:  # four or five rounds are usual, and are about half of a fit
                self._latest, reference.anchors = reference, [point]
                self.report(0.5 * (1 - 0.75**count))
            z, gain = self._lowered(reference, phi, reference.coordinates(point)[reference.z])
            settled = gain < TUNING.slight_gain
            # In a spectral reference φ also holds effects, which must move with the field.
            held = known and phi.size == self.model.parameters.size
            if phi.size and not held and (gain < 3 or count % 5 == 4):
                search = self._search(reference, z)
                phi, factor = phi + factor @ search.stepped(0 * phi), factor @ search.factor
                settled &= search.settled
            point = reference.evaluated(reference.joined(phi, z))[1]
            if any(mode.holds(point) for mode in known):
                return None
            if settled:
                break
        reference = reference.with_law(Mixture.around(phi, factor))
        energy = energy_at(reference, point)
        return Mode(point, energy, functools.partial(_holds, reference, point, energy), reference)

    def _lowered(self, reference: Conditional, phi: Doubles, z: Doubles) -> tuple[Doubles, float]:
        """A z of less energy, and the fall. The first step, to z = 0, is Newton's."""
        force = buffer(reference.span) if self.model.has_gradient else None
        tried: list[tuple[Doubles, float, Doubles]] = []

        def energy(z: Doubles) -> float:
            # A solver's derivative must follow its solve at once, so each energy brings its own.
            self.watch()
            height = reference.energies(phi, z[None], force)[0]
            tried.append((z, height, z if force is None else z - 2 * force[reference.z]))
            return float(height) if np.isfinite(tried[-1][2]).all() else math.inf

        def gradient(z: Doubles) -> Doubles:
            return next(found for at, _, found in tried[::-1] if np.array_equal(at, z))

        def longest(z: Doubles, step: Doubles) -> float:
            return reference.longest(reference.joined(phi, z), step)

        steps, tolerance = 1 if force is None else TUNING.shared_steps, TUNING.slight_gain / 2
        end = quasi_newton(energy, gradient, z, steps, tolerance=tolerance, longest=longest)
        if end.energy == math.inf:
            raise NumericalError("the density is not finite where the search for a mode begins")
        return end.x, tried[0][1] - end.energy

    def _updated(self, law: Mixture, phi: Doubles, effective: float, over: Conditional) -> Mixture:
        """A law after some draws of φ, which are worth so many independent ones."""
        earlier, shift = law.sigma_points(), law.standardised(phi).mean(axis=0)
        if len(self._modes) < 2:  # a shift far beyond its noise is believed (James and Stein, 1961)
            noise = law.size / max(effective, TUNING.chains)
            moved = law.standardised(earlier.phi) + (1 - noise / max(shift @ shift, noise)) * shift
            earlier = earlier._replace(phi=law.at(moved))
        drawn = Weighted(phi, np.full(len(phi), effective / len(phi)))
        return fitted_mixture([earlier, drawn], self._mode_places, self.rng, not over.has_jumps)

    @property
    def _mode_places(self) -> Doubles:
        return np.array([mode.point for mode in self._modes])

    def _zs(self, reference: Conditional, draws: Draws | None, count: int) -> Doubles:
        """Rows of z: those of some of the later draws, or else standard normal ones."""
        if not draws:
            return self.rng.standard_normal((count, reference.z.stop))
        zs = []
        for point in draws.points[:: -max(1, len(draws.points) // (2 * count))][:count]:
            self.watch()
            zs.append(reference.coordinates(point)[reference.z])
        return np.array(zs)

    def _refined(self, reference: Conditional, draws: Draws | None) -> Conditional:
        """The reference for sampling, whose law knows how much φ depends on z."""
        if not reference.law.size:
            return reference
        zs = self._zs(reference, draws, min(8 + 4 * reference.law.size, 48))
        zs *= 1.0 if draws else 0.8  # the tails of an expansion at the mode are often too wide
        return reference.with_law(with_couplings(self._energies(reference), reference.law, zs))

    def _with_mode_bounds(self, reference: Conditional) -> Conditional:
        """A copy for sampling. If φ has several modes, it says where the heavy ones lie."""
        reference, parameters = reference.without_storage(), self.model.parameters
        masses = np.exp([self._modes[0].energy - mode.energy for mode in self._modes])
        heavy = [*itertools.compress(self._modes, masses > TUNING.visited_mass * masses.sum())]
        for mode in heavy if len(heavy) > 1 else ():
            ends = mode.point + np.outer([-3, 3], np.linalg.norm(mode.shape, axis=1))
            box = np.outer([-np.inf, np.inf], np.ones(len(self.model.names)))
            values = parameters.values(ends[:, : parameters.size])
            box[:, self.model.points.places - self.model.domain.size] = np.sort(values, axis=0)
            reference.mode_bounds = [*reference.mode_bounds, box]
        return reference


def energy_at(reference: Conditional, point: Doubles) -> float:
    """Minus the log density of a point's coordinates, up to a constant."""
    phi = reference.phi(point[reference.model.domain.size :])
    return float(reference.energies(phi, reference.coordinates(point)[None, reference.z])[0])


def _holds(reference: Conditional, mode: Doubles, energy: float, point: Doubles) -> bool:
    """Whether a point is within three sds of a mode, or halfway there the density has no dip."""
    phis = reference.phi(np.array([mode, point])[:, reference.model.domain.size :])
    zs = np.array([reference.coordinates(x)[reference.z] for x in (mode, point)])
    if np.sum(np.diff(np.hstack([reference.law.standardised(phis), zs]), axis=0) ** 2) < 9:
        return True
    (there,) = reference.energies(phis[1], zs[1:])
    (halfway,) = reference.energies(phis.mean(axis=0), zs.mean(axis=0)[None])
    return bool(abs(there - energy) < 2 and halfway < max(energy, there) + 1)
