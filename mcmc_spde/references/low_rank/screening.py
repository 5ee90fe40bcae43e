"""Starts for the search for modes in a solver's unknowns, where a frequency has false ones."""

from collections.abc import Callable, Sequence

import numpy as np

from ...inputs import Doubles
from ...targets import Model, current_counter
from ..modes import tolerated
from ..tuning import TUNING
from .reference import LowRank

#: The values that are tried for each unknown. Set by hand, to find one mode among a dozen.
_TRIED = 48
#: Starts lie at least so many of the priors' sds apart.
_APART = 0.3


def screened_starts(
    model: Model,
    point: Doubles,
    places: list[int],
    linearised: Callable[[Sequence[Doubles]], LowRank],
    rng: np.random.Generator,
) -> list[Doubles]:
    """The best few of many values of some parameters, each with the field that suits it.

    Each is judged by the Laplace approximation after one Gauss–Newton step from a point. Fewer are
    tried if that takes many calls.
    """
    parameters, count, before = model.parameters, _TRIED * len(places), current_counter().total
    levels = rng.permuted(np.tile((np.arange(count) + 0.5) / count, (parameters.size, 1)), axis=1)
    phi, found = parameters.free(point[model.points.places]), []
    for drawn in parameters.quantiles(levels).T:
        moved, phi[places] = point.copy(), drawn[places]
        moved[model.points.places] = parameters.values(phi)
        with tolerated():
            reference = linearised([moved])
            remainder, stepped = reference.evaluated(reference.joined(phi, 0.0))
            found += [(remainder, phi.copy(), stepped)] * bool(remainder < np.inf)
        if current_counter().total - before > TUNING.few_calls * len(places):
            break
    chosen: list[tuple[Doubles, Doubles]] = []
    for _, phi, stepped in sorted(found, key=lambda each: each[0]):
        if all(np.abs((phi - other) / parameters.widths).max() > _APART for other, _ in chosen):
            chosen.append((phi, stepped))
    return [stepped for _, stepped in chosen[: TUNING.restarts]]
