"""The modes of the parameters' density at a fixed z, which approximates their marginal law."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ..descent import Direction, differenced, newton, quasi_newton
from ..modes import Mode, distinct_modes
from .base import Conditional, Spread

#: Another mode counts if it may hold e⁻⁷ of the first one's mass.
_NEGLIGIBLE = 7.0
#: For each parameter, so many values from all over its prior are tried.
_TRIED = 8
#: Descents go on from so many of the best of them, or from one if a factor takes this much work.
_RESTARTS, _DEAR = 3, 1e6
#: Jumps lose less by a variance that is this much too large than by one that is too small.
_WIDER = 1.1


class Marginal:
    """Newton's method in t, with derivatives from differences.

    Given several draws of z from the posterior, the density is the mean of t's densities given
    each. Those are normalised by the ``levels``, which `newton_step` gives.

    Attributes
    ----------
    root : ndarray
        A root of the inverse of the last Hessian. Differences span half of each of its columns.
    settled : bool
        Whether the last step was short, and began with a root of about the right scale.
    """

    def __init__(
        self, reference: Conditional, fields: Sequence[Doubles] = (), levels: Doubles | float = 0.0
    ) -> None:
        self._reference, self._fields, self._levels = reference, fields or (0.0,), levels
        self.root, self.settled = np.eye(reference.t.size), False
        self._energies: dict[bytes, float] = {}

    def energy(self, t: Doubles) -> float:
        """Minus the log density, up to a constant."""
        if (key := t.tobytes()) not in self._energies:
            each = np.array([self._reference.energy(t, z) for z in self._fields])
            self._energies[key] = -float(np.logaddexp.reduce(self._levels - each))
        return self._energies[key]

    def _longest(self, t: Doubles, step: Doubles) -> float:
        """No step may change a parameter by more than e², or by two sds of an unbounded prior."""
        parameters = self._reference.model.parameters
        changes = np.abs(self._reference.spread.root @ step)[: parameters.size]
        shares = changes / (2 * np.where(parameters.bounded, 1.0, parameters.widths))
        return 1 / max(shares.max(initial=0.0), 1e-3)

    def _direction(self, t: Doubles) -> Direction:
        here, axes = self.energy(t), self.root.T
        for width in 0.5 * 0.25 ** np.arange(12):
            above, below = (
                np.array([self.energy(t + s * a) for a in axes]) for s in (width, -width)
            )
            hessian = np.diag(above + below - 2 * here)
            if not np.isfinite(hessian).all() or hessian.max() > 50:
                continue
            for i, j in itertools.combinations(range(t.size), 2):
                both = self.energy(t + width * (axes[i] + axes[j]))
                hessian[i, j] = hessian[j, i] = both - above[i] - above[j] + here
            if np.isfinite(hessian).all():
                break
        else:
            self.settled = True
            return Direction(0 * t, 0.0)
        bends, directions = np.linalg.eigh(hessian / width**2)
        change = directions / np.sqrt(np.abs(bends).clip(1 / 9))
        slope, self.root = change.T @ (above - below) / (2 * width), self.root @ change
        scales, step = np.linalg.norm(change, axis=0), -self.root @ slope
        self.settled = slope @ slope < 0.3 and bool(np.all((scales > 0.5) & (scales < 2)))
        return Direction(step, float(slope @ slope), self._longest(t, step))

    def stepped(self, t: Doubles, steps: int = 1) -> Doubles:
        """Where up to so many of Newton's steps lead."""
        count = itertools.count()

        def direction(t: Doubles) -> Direction:
            done = next(count) >= steps or self.settled
            return Direction(0 * t, 0.0) if done else self._direction(t)

        scales = np.linalg.norm(self.root, axis=0)
        end = newton(self.energy, direction, t, lambda _: 0.0, steps + 1)
        self.settled |= end.blocked and np.allclose(np.linalg.norm(self.root, axis=0), scales, 0.5)
        return end.x

    def _mode(self, t: Doubles) -> Mode:
        """The mode at t, whose energy is minus the log of its mass."""
        root = self.root

        def holds(other: Doubles) -> bool:
            return bool(np.linalg.norm(np.linalg.solve(root, other - t)) < 3)

        return Mode(t, self.energy(t) - np.linalg.slogdet(root)[1], holds, root)

    def _descended(self, t: Doubles, known: list[Mode]) -> Mode | None:
        """By gradients alone at first, since a Hessian takes far more differences."""
        gradient = differenced(self.energy, 0.01)
        t = quasi_newton(self.energy, gradient, t, 15, tolerance=1, longest=self._longest).x
        self.root, self.settled = np.eye(t.size), False
        for _ in range(8):
            if any(mode.holds(t) for mode in known):
                return None
            t = self.stepped(t)
            if self.settled:
                break
        if not math.isfinite(height := self.energy(t)):
            return None
        if self.settled and abs(np.linalg.slogdet(self.root)[1]) < _NEGLIGIBLE / 2:
            return self._mode(t)
        # At the edge of a gap in a prior a mode has no curvature to go by, but a dip sets it apart.
        self.root = np.eye(t.size) if (apart := self._is_behind_a_dip(t, height)) else self.root
        return self._mode(t) if apart or self.settled else None

    def _is_behind_a_dip(self, t: Doubles, height: float) -> bool:
        return any(self.energy(share * t) > height + 2 for share in (0.25, 0.5, 0.75, 0.9))

    def with_other_modes(self, point: Doubles) -> tuple[Spread, list[Doubles]]:
        """Descend again from all over the priors, when t = 0 is a mode that has this point.

        It gives a Gaussian that covers each mode that counts, and a point in each.
        """
        reference, parameters = self._reference, self._reference.model.parameters
        spread, count = reference.spread, parameters.size
        if not count:
            return spread, [point]
        levels = np.tile(np.linspace(0.03, 0.97, _TRIED * count), (count, 1))
        drawn = parameters.quantiles(np.random.default_rng(0).permuted(levels, axis=1)).T
        starts = (reference.standardised(np.append(phi, spread.middle[count:])) for phi in drawn)
        far = sorted((t for t in starts if np.linalg.norm(t) > 4), key=self.energy)
        first = self._mode(np.zeros(spread.middle.size))
        modes = distinct_modes(
            first,
            far[: _RESTARTS if reference.jump_work < _DEAR else 1],
            self._descended,
            _NEGLIGIBLE,
        )
        if len(modes) == 1 and modes[0] is first:
            return spread, [point]
        weights = np.exp([modes[0].energy - mode.energy for mode in modes]).clip(0.05)
        weights /= weights.sum()
        middles, roots = np.array([m.point for m in modes]), np.array([m.shape for m in modes])
        offsets = middles - weights @ middles
        within = np.einsum("k,kij,klj->il", weights, roots, roots)
        root = spread.root @ np.linalg.cholesky(within + offsets.T * weights @ offsets)
        anchors = [reference.evaluated(reference.joined(t, 0.0))[1] for t in middles]
        return Spread.around(spread.middle + spread.root @ (weights @ middles), root), anchors


class NewtonStep(NamedTuple):
    """A step towards t's marginal mode, a root of its covariance, and each z's lowest energy."""

    step: Doubles
    root: Doubles
    levels: Doubles


def newton_step(reference: Conditional, fields: list[Doubles]) -> NewtonStep | None:
    """Take Newton's step on t's marginal law, from draws of z near t = 0.

    The marginal slope is the mean of the slopes given z (Fisher's identity). The marginal
    covariance is that given z, plus that of the means given z. Differences span one sd, so that
    they describe the law's bulk. It gives None if an energy is not finite.
    """

    def energies(t: Doubles) -> Doubles:
        return np.array([reference.energy(t, z) for z in fields])

    axes = np.eye(reference.t.size)
    here = energies(0 * axes[0])
    above, below = (np.array([energies(side * t) for t in axes]) for side in (1, -1))
    slopes, hessian = (above - below) / 2, np.diag(np.mean(above + below - 2 * here, axis=1))
    for i, j in itertools.combinations(range(len(axes)), 2):
        # Half of a step along each axis keeps the point as close as the others.
        both = energies((axes[i] + axes[j]) / 2) - here - (slopes[i] + slopes[j]) / 2
        hessian[i, j] = hessian[j, i] = 4 * np.mean(both) - (hessian[i, i] + hessian[j, j]) / 2
    if not np.isfinite(hessian).all():
        return None
    bends, directions = np.linalg.eigh(hessian)
    given = directions / bends.clip(0.5) @ directions.T
    variances, directions = np.linalg.eigh(given + given @ np.atleast_2d(np.cov(slopes)) @ given)
    # A few draws overstate their largest variance.
    variances = variances.clip(0.25, 1.5)
    step = -directions * variances @ directions.T @ slopes.mean(axis=1)
    levels = here - np.sum(slopes * (given @ slopes), axis=0) / 2
    return NewtonStep(step, directions * np.sqrt(_WIDER * variances) @ directions.T, levels)
