"""The modes of an energy in φ, by Newton's method with derivatives from differences."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...inputs import Doubles
from ...targets import Parameters
from ..descent import Direction, Energy, differenced, line_search, quasi_newton
from ..modes import Mode, distinct_modes
from ..tuning import TUNING

Found = TypeVar("Found")


def remembered(energy: Callable[[Doubles], Found]) -> Callable[[Doubles], Found]:
    """The same energy, which is computed only once at each point."""
    known = functools.cache(lambda key: energy(np.frombuffer(key)))
    return lambda x: known(x.tobytes())


class Search:
    """It works in t, where φ = origin + axes·t. The first entries of φ are the ``parameters``.

    Attributes
    ----------
    factor : ndarray
        One of the inverse of the last Hessian in t. Differences span half of each of its columns.
    settled : bool
        Whether the last step was short, and began with a factor of about the right scale.
    """

    def __init__(
        self, energy: Energy, origin: Doubles, axes: Doubles, parameters: Parameters
    ) -> None:
        self._origin, self._axes, self._parameters = origin, axes, parameters
        self.energy = remembered(lambda t: energy(origin + axes @ t))
        self.factor, self.settled = np.eye(origin.size), False

    def _longest(self, t: Doubles, step: Doubles) -> float:
        """No step may change a parameter by more than e², or by two sds of an unbounded prior."""
        parameters = self._parameters
        changes = np.abs(self._axes @ step)[: parameters.size]
        shares = changes / (2 * np.where(parameters.bounded, 1.0, parameters.widths))
        return 1 / max(shares.max(initial=0.0), 1e-3)

    def stepped(self, t: Doubles) -> Doubles:
        """Where one of Newton's steps leads."""
        here, axes, self.settled = self.energy(t), self.factor.T, True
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
            return t
        bends, directions = np.linalg.eigh(hessian / width**2)
        change = directions / np.sqrt(np.abs(bends).clip(1 / 9))  # no axis grows over threefold
        slope, self.factor = change.T @ (above - below) / (2 * width), self.factor @ change
        step, promise = -self.factor @ slope, float(slope @ slope)
        length = line_search(self.energy, t, here, Direction(step, promise, self._longest(t, step)))
        is_scaled = np.abs(np.log2(np.linalg.norm(change, axis=0))).max() < 1
        self.settled = bool(is_scaled and (promise < TUNING.settled_step or not length[0]))
        return t + length[0] * step

    def modes(self, rng: np.random.Generator, restarts: int) -> list[Mode]:
        """The mode at t = 0, and those that descents reach from the best of many prior quantiles.

        The energy of each is minus the log of its mass, and its shape is a covariance factor of φ.
        """
        count, tried = self._parameters.size, TUNING.tried_a_parameter * self._parameters.size
        levels = rng.permuted(np.tile(np.linspace(0.03, 0.97, tried), (count, 1)), axis=1)
        offsets = np.zeros((self._origin.size, tried))
        offsets[:count] = self._parameters.quantiles(levels) - self._origin[:count, None]
        far = [t for t in np.linalg.solve(self._axes, offsets).T if np.linalg.norm(t) > 4]
        starts = sorted(far, key=self.energy)[:restarts] if restarts else []
        first = self._mode(0 * self._origin)
        return [
            mode._replace(
                point=self._origin + self._axes @ mode.point, shape=self._axes @ mode.shape
            )
            for mode in distinct_modes(first, starts, self._descended, None, TUNING.negligible_mass)
        ]

    def _mode(self, t: Doubles) -> Mode:
        factor = self.factor

        def holds(other: Doubles) -> bool:
            return bool(np.linalg.norm(np.linalg.solve(factor, other - t)) < 3)

        return Mode(t, self.energy(t) - np.linalg.slogdet(factor)[1], holds, factor)

    def _descended(self, t: Doubles, known: list[Mode]) -> Mode | None:
        """By gradients alone at first, since a Hessian takes far more differences."""
        gradient = differenced(self.energy, 0.01)
        t = quasi_newton(self.energy, gradient, t, 15, tolerance=1, longest=self._longest).x
        self.factor, self.settled = np.eye(t.size), False
        for _ in range(8):
            if any(mode.holds(t) for mode in known):
                return None
            t = self.stepped(t)
            if self.settled:
                break
        if not math.isfinite(height := self.energy(t)):
            return None
        if self.settled and abs(np.linalg.slogdet(self.factor)[1]) < TUNING.negligible_mass / 2:
            return self._mode(t)
        # At the edge of a gap in a prior a mode has no curvature to go by, but a dip sets it apart.
        apart = any(self.energy(share * t) > height + 2 for share in (0.25, 0.5, 0.75, 0.9))
        self.factor = np.eye(t.size) if apart else self.factor
        return self._mode(t) if apart or self.settled else None
