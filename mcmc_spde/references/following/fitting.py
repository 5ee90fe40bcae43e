"""Fitting a reference that follows the unknowns: at the mode of their marginal law, or to draws."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...targets import Model
from ..base import Draws, Fitter
from .base import Following, Spread
from .descent import Descent, descend
from .stand_in import StandIn

_MOST_ROUNDS = 40
_FEWEST_CHAINS = 4
#: Another mode counts if it may hold e⁻⁷ of the first one's mass.
_RIVAL = 7.0


class FollowingFitter(Fitter):
    """Its fields are points. A subclass says what φ holds, and makes the reference."""

    measure: Any

    def __init__(self, model: Model) -> None:
        self.measure = self._model = model
        self._latest: Following | None = None
        parameters = model.parameters
        #: The priors' spreads on the whole line.
        self._widths = np.abs(parameters.quantiles(0.84) - parameters.quantiles(0.16)) / 2

    @abstractmethod
    def _reference(self, stand_in: StandIn, spread: Spread) -> Following: ...

    def _phi(self, parameters: Doubles) -> Doubles:
        """φ, from rows of unknowns and coefficients."""
        return self._model.parameters.free(parameters[..., : self._model.parameters.size])

    def _first_root(self, stand_in: StandIn) -> Doubles:
        return np.diag(0.3 * np.minimum(self._widths, np.where(self._bounded(), 1.0, np.inf)))

    def _bounded(self) -> Any:
        return [np.isfinite(each.prior.support()).any() for each in self._model.parameters.unknowns]

    @abstractmethod
    def _finished(self, reference: Following, points: Sequence[Doubles]) -> Following:
        """The reference for sampling, from one whose spread is φ's own."""

    def _held_back(
        self, reference: Following, points: Sequence[Doubles]
    ) -> tuple[Doubles, Doubles]:
        """How much the slope in t varies with z, along each column of a rotated root."""
        root, size = reference.spread.root, reference.spread.middle.size
        if not size:
            return np.zeros(0), root
        count, width = min(8 + 4 * size, 48), reference.z.stop - reference.z.start
        fields = [reference.coordinates(x)[reference.z] for x in points[-count:]]
        fields = fields or list(0.8 * np.random.default_rng(0).standard_normal((count, width)))
        places = 0.3 * np.vstack([np.zeros(size), np.eye(size)])
        energies = np.array([[reference.energy(t, z) for z in fields] for t in places])
        slopes = (energies[1:] - energies[0])[:, np.isfinite(energies).all(axis=0)] / 0.3
        if slopes.shape[1] < 4:
            return np.full(size, 4.0), root
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(slopes)))
        return variances.clip(0), root @ directions

    def restored(self, fitted: Mapping[str, Doubles]) -> Following:
        return self._reference(
            StandIn.restored(fitted), Spread(*(fitted[n] for n in Spread._fields))
        )

    def at_mode(self, x: Doubles) -> Following:
        """Newton steps in y and in φ by turns, as for a Laplace approximation of φ's law."""
        try:
            reference, anchor = self._descended(x, lambda point: StandIn.over(self._model, [point]))
        except (ValueError, ArithmeticError):
            reference, anchor = self._descended(x, functools.partial(StandIn.blind, self._model))
        spread, anchors = self._with_other_modes(reference, anchor)
        return self._keep(self._reference(reference.stand_in, spread), [], anchors)

    def from_draws(self, draws: Draws) -> Following:
        if self._latest is None:
            self.at_mode(draws.points[-1])
        assert self._latest is not None
        before, phi = self._latest.spread, self._phi(draws.parameters)
        middle, root = before.middle, before.root
        if middle.size:
            # In the earlier coordinates, where that fit ekes out a few effective draws.
            t = np.linalg.solve(root, (phi - middle).T).T
            trust = draws.effective / (draws.effective + 2 * middle.size + 2)
            mean = t.mean(axis=0)
            # A shift far beyond its noise is believed, as James and Stein would.
            noise = middle.size / max(draws.effective, _FEWEST_CHAINS)
            shift = max(trust, 1 - noise / max(mean @ mean, noise)) * mean
            seen = (t - shift).T @ (t - shift) / len(t)
            middle = middle + root @ shift
            root = root @ np.linalg.cholesky(trust * seen + (1 - trust) * np.eye(middle.size))
        blind = not self._latest.stand_in.curvatures
        stand_in = self._latest.stand_in if blind else StandIn.over(self._model, draws.points)
        reference = self._reference(stand_in, Spread(middle, root, before.angles))
        return self._keep(reference, draws.points, self._latest.anchors)

    def _keep(
        self, reference: Following, points: Sequence[Doubles], anchors: list[Doubles]
    ) -> Following:
        self._latest, finished = reference, self._finished(reference, points)
        reference.anchors = finished.anchors = anchors
        return finished

    def _descended(
        self, point: Doubles, stand_in_at: Callable[[Doubles], StandIn]
    ) -> tuple[Following, Doubles]:
        nodes, root = self._model.domain.size, None
        for round_ in range(_MOST_ROUNDS):
            stand_in, middle = stand_in_at(point), self._phi(point[nodes:])
            root = self._first_root(stand_in) if root is None else root
            reference = self._reference(stand_in, Spread(middle, root, np.ones(middle.size)))
            t, z = np.zeros(middle.size), reference.coordinates(point)[reference.z]
            before = reference.energy(t, z)
            if before == math.inf:
                raise ValueError("the density is not finite where the search for a mode begins")
            z = self._lowered(reference, t, z, before)
            gain, settled = before - reference.energy(t, z), False
            if gain < 3 or round_ % 5 == 4:
                step = self._step(reference, t, z)
                t, root, settled = step.t, root @ step.root, step.settled and gain < 0.5
            point = reference.evaluated(reference.joined(t, z))[1]
            if settled:
                break
        assert root is not None
        spread = Spread(self._phi(point[nodes:]), root, np.ones(len(root)))
        return self._reference(stand_in, spread), point

    def _lowered(self, reference: Following, t: Doubles, z: Doubles, energy: float) -> Doubles:
        """A z of less energy. Towards 0 is Newton's step for y, if the stand-in is V's Hessian."""
        tried = ((1 - 0.5**k) * z for k in range(30))
        return next((each for each in tried if reference.energy(t, each) < energy), z)

    def _step(
        self, reference: Following, t: Doubles, z: Doubles | float, scales: Doubles | None = None
    ) -> Descent:
        """A Newton step from t, in the coordinates s of t + scales·s."""
        basis = np.eye(t.size) if scales is None else scales
        count, moves = self._widths.size, reference.spread.root @ basis

        def shortened(step: Doubles) -> Doubles:
            reach = np.abs(moves @ step)[:count] / (
                2 * np.where(self._bounded(), 1.0, self._widths)
            )
            return step / max(1.0, reach.max(initial=0.0))

        found = descend(lambda s: reference.energy(t + basis @ s, z), np.zeros(t.size), shortened)
        return found._replace(t=t + basis @ found.t)

    def _with_other_modes(
        self, reference: Following, anchor: Doubles
    ) -> tuple[Spread, list[Doubles]]:
        """Descend again from all over the priors. The spread then covers each mode that counts."""
        spread, count, parameters = reference.spread, self._widths.size, self._model.parameters
        size = spread.middle.size
        if not count or size > 12:
            return spread, [anchor]
        levels = np.tile(np.linspace(0.03, 0.97, 8 * count), (count, 1))
        shares = np.random.default_rng(0).permuted(levels, axis=1)
        drawn = [each.prior.ppf(row) for each, row in zip(parameters.unknowns, shares, strict=True)]
        starts = [
            reference.standardised(np.append(q, spread.middle[count:]))
            for q in parameters.free(np.transpose(drawn))
        ]
        modes = [(np.zeros(size), np.eye(size), reference.energy(np.zeros(size)))]
        far = sorted((t for t in starts if np.linalg.norm(t) > 4), key=reference.energy)
        for t in far[:3]:
            root = np.eye(size)
            for _ in range(12):
                step = self._step(reference, t, 0.0, root)
                t, root = step.t, root @ step.root
                if any(np.linalg.norm(np.linalg.solve(r, t - m)) < 3 for m, r, _ in modes):
                    break
                if step.settled:
                    modes.append((t, root, step.energy))
                    break
        masses = np.array([np.linalg.slogdet(root)[1] - energy for _, root, energy in modes])
        if len(modes) == 1 or not np.isfinite(masses).all():
            return spread, [anchor]
        kept = np.flatnonzero(masses > masses.max() - _RIVAL)
        weights = np.exp(masses[kept] - masses.max()).clip(0.05)
        weights /= weights.sum()
        middles, roots = (np.array([modes[k][i] for k in kept]) for i in (0, 1))
        offsets = middles - weights @ middles
        covariance = (
            np.einsum("k,kij,klj->il", weights, roots, roots) + offsets.T * weights @ offsets
        )
        middle, root = (
            spread.middle + spread.root @ (weights @ middles),
            spread.root @ np.linalg.cholesky(covariance),
        )
        anchors = [reference.evaluated(reference.joined(t, 0.0))[1] for t in middles]
        return Spread(middle, root, spread.angles), anchors
