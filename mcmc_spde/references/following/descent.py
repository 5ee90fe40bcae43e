"""Going downhill: by Newton's method in a few numbers, and by gradient steps in many."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles

_SLIDING_STEPS = 30


class Descent(NamedTuple):
    """One step: where it ends, what it gained, and a root of the inverse Hessian where it began."""

    t: Doubles
    energy: float
    gain: float
    root: Doubles

    @property
    def settled(self) -> bool:
        """Whether the step was short, and the coordinates were of about the right scale."""
        scales = np.linalg.norm(self.root, axis=0)
        return self.gain < 0.1 and bool(np.all((scales > 0.5) & (scales < 2)))


def descend(
    energy: Callable[[Doubles], float], start: Doubles, shortened: Callable[[Doubles], Doubles]
) -> Descent:
    """One step. Differences span half a unit, so t should be in rough standard deviations."""
    here, unit = energy(start), np.eye(start.size)
    for width in 0.5 * 0.25 ** np.arange(12):
        above, below = (np.array([energy(start + s * e) for e in unit]) for s in (width, -width))
        hessian = np.diag(above + below - 2 * here)
        if not np.isfinite(hessian).all() or hessian.max(initial=0.0) > 50:
            continue
        for i, j in itertools.combinations(range(start.size), 2):
            both = energy(start + width * (unit[i] + unit[j]))
            hessian[i, j] = hessian[j, i] = both - above[i] - above[j] + here
        if np.isfinite(hessian).all():
            break
    else:
        return Descent(start, here, 0.0, unit)
    bends, directions = np.linalg.eigh(hessian / width**2)
    root = directions / np.sqrt(np.abs(bends).clip(1 / 9))
    step = shortened(-root @ (root.T @ ((above - below) / (2 * width))))
    for length in 0.5 ** np.arange(8):
        if (there := energy(start + length * step)) < here:
            return Descent(start + length * step, there, here - there, root)
    return Descent(start, here, 0.0, root)


def slide(with_slope: Callable[[Doubles], tuple[float, Doubles]], start: Doubles) -> Doubles:
    """The lowest point of some steps, whose lengths are those of Barzilai and Borwein (1988)."""
    best = here = start
    least, slope = with_slope(here)
    first, length = least, 0.1
    for _ in range(_SLIDING_STEPS):
        if not np.sum(slope * slope) > 0.01:
            break
        energy, further = with_slope(there := here - length * slope)
        if not energy < first:
            length /= 4
            continue
        change = further - slope
        length = min(length * abs(np.sum(slope * change)) / (np.sum(change**2) + 1e-300), 10.0)
        here, slope = there, further
        if energy < least:
            best, least = here, energy
    return best
