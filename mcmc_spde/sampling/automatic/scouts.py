"""Starts that lie far enough apart to disagree, and what they say of other modes."""

import math
from collections.abc import Sequence

import numpy as np

from ...diagnostics import rival_level
from ...inputs import Doubles
from ...native import new_stream
from ...references import Following
from ...targets import Measure, finite_start
from .pilot import Pilot

#: Each is used for a draw from ν and its mirror image.
_SCALES = (1.0, 1.0, 2.0, 3.0)


def spread_starts(measure: Measure, seed: int) -> list[Doubles]:
    """Eight fields with a finite V, in pairs on opposite sides of the mean of ν where they can."""
    stream, starts = new_stream(seed, 0, 0), []
    for scale in _SCALES:
        plain = finite_start(measure, stream, "autosample")
        level = measure.value(plain)
        for sign in (1, -1):
            tried = (measure.mean + sign * s * (plain - measure.mean) for s in (scale, 1.0))
            # A start whose V is beyond all reason would spend the whole trial coming down.
            reachable = (x for x in tried if _value(measure, x) < level + 1e3 * (1 + abs(level)))
            start = next(reachable, None)
            starts.append(finite_start(measure, stream, "autosample") if start is None else start)
    return starts


def _value(measure: Measure, x: Doubles) -> float:
    try:
        return measure.value(x)
    except (ValueError, ArithmeticError):  # V need not be defined so far out
        return math.inf


def rivals(pilot: Pilot) -> list[int]:
    """The chains that have come about as low as the one with the lowest V."""
    if isinstance(pilot.reference, Following):  # V alone says nothing of the unknowns' density
        return list(range(len(pilot.series)))
    late = pilot.series[:, pilot.series.shape[1] // 2 :, 0]
    means = late.mean(axis=1)
    near = means < rival_level(late[means.argmin()])
    measure = pilot.reference.measure
    if pilot.lost and isinstance(measure, Measure):
        # A scout that is caught on a domain wall pays for it in ν more than in V.
        energies = np.reshape([measure.prior_energy(x) / 2 for x in pilot.points], (-1, len(late)))
        energies = energies[len(energies) // 2 :]
        near &= energies.mean(axis=0) < rival_level(energies[:, means.argmin()])
    return [int(k) for k in np.flatnonzero(near)]


def landmarks(pilot: Pilot) -> Doubles:
    """For each of those chains, where it settled: the mean of V and of the monitored nodes."""
    return pilot.series[rivals(pilot), pilot.series.shape[1] // 2 :].mean(axis=1)


def far_apart(points: Sequence[Doubles], count: int) -> list[Doubles]:
    """So many of some fields, each as far as can be from those before; then the same again."""
    chosen, gaps = [0], np.full(len(points), math.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, [np.sum((x - points[chosen[-1]]) ** 2) for x in points])
        chosen.append(int(gaps.argmax()))
    return [points[chosen[k % len(chosen)]] for k in range(count)]


def going_on(pilot: Pilot) -> list[Doubles]:
    """Four starts from a pilot's ends, without those that are still far out."""
    return far_apart([pilot.ends[k] for k in rivals(pilot)], 4)
