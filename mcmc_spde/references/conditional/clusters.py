"""Further components for the jumps, where the bulk of the parameters' law is bent or has lobes.

They are fitted to importance samples, as in population Monte Carlo (Cappé, Douc, Guillin, Marin and
Robert, 2008). That takes up to 1,700 factors, so it is for small models, which need it most.
"""

from collections.abc import Callable

import numpy as np
import scipy

from ...inputs import Doubles
from .base import Component, Spread
from .jumps import degrees_of_freedom

#: The draws of each round. The first is a test, which most laws pass.
_ROUNDS = (120, 400, 500, 700)
#: A mixture is left as it is if its importance samples are worth this share of independent draws.
_GOOD = 0.4
#: The mass of the prior's component, as a multiple of the main one's.
_PRIOR_IN_DRAWS, _PRIOR_IN_JUMPS = 0.25, 0.04
#: So many clusters, which together get this multiple of the main component's mass.
_CLUSTERS, _MASS = 7, 2.0
#: A cluster's covariance is shrunk towards this share of the main one's, as if by so many draws.
_SHRUNK_TO, _SHRUNK_BY = 0.3, 3.0


def with_clusters(spread: Spread, energy: Callable[[Doubles], float], prior: Component) -> Spread:
    """The same, with clusters if it fits poorly. ``energy`` is that of t's marginal law.

    Some draws, and later some jumps, come from a Gaussian as wide as the ``prior``, so that they
    reach a lobe that no descent has found.
    """
    rng, earlier = np.random.default_rng(0), spread.components()
    earlier.append(prior._replace(mass=_PRIOR_IN_JUMPS))
    spread = spread.with_components(earlier)
    drawn, energies, proposals = np.zeros((0, spread.middle.size)), np.zeros(0), []
    freedom = degrees_of_freedom(spread.middle.size)
    for count in _ROUNDS:
        explored = [*spread.components(), prior._replace(mass=_PRIOR_IN_DRAWS)]
        weights, middles, roots = mixture = spread.with_components(explored).mixture()
        k = rng.choice(weights.size, count, p=weights)
        noise = rng.standard_normal((count, drawn.shape[1]))
        noise *= np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        new = middles[k] + np.einsum("nij,nj->ni", roots[k], noise)
        drawn, energies = np.vstack([drawn, new]), np.append(energies, [*map(energy, new)])
        proposals.append((count * weights, *mixture[1:]))
        logs = _log_densities(drawn, *map(np.concatenate, zip(*proposals, strict=True)))
        shares = scipy.special.softmax(-energies - np.logaddexp.reduce(logs, axis=0))
        if not np.isfinite(shares).all() or 1 / np.sum(shares**2) > _GOOD * len(drawn):
            break
        shares = shares.clip(max=len(drawn) ** -0.5)  # as in Ionides (2008)
        spread = spread.with_components([*earlier, *_clusters(drawn, shares / shares.sum(), rng)])
    return spread


def _log_densities(t: Doubles, weights: Doubles, middles: Doubles, roots: Doubles) -> Doubles:
    """Those of weighted Student laws, as (component, draw), up to one constant."""
    own = np.einsum("kij,knj->kni", np.linalg.inv(roots), t - middles[:, None])
    heights = np.log(weights) - np.linalg.slogdet(roots)[1]
    freedom = degrees_of_freedom(t.shape[1])
    return heights[:, None] - (freedom + t.shape[1]) / 2 * np.log(freedom + np.sum(own**2, axis=2))


def _clusters(t: Doubles, shares: Doubles, rng: np.random.Generator) -> list[Component]:
    """Twenty rounds of expectation and maximisation on weighted draws."""
    unit, effective = np.eye(t.shape[1]), 1 / np.sum(shares**2)
    weights, middles = np.ones(_CLUSTERS), t[rng.choice(len(t), _CLUSTERS, p=shares)]
    roots = np.array([unit] * _CLUSTERS)
    for _ in range(20):
        held = scipy.special.softmax(_log_densities(t, weights, middles, roots), axis=0) * shares
        weights = held.sum(axis=1) + 1e-12
        middles = np.einsum("kn,ni->ki", held, t) / weights[:, None]
        offsets = t - middles[:, None]
        sums = effective * np.einsum("kn,kni,knj->kij", held, offsets, offsets)
        counts = effective * weights[:, None, None] + _SHRUNK_BY
        roots = np.linalg.cholesky((sums + _SHRUNK_BY * _SHRUNK_TO * unit) / counts)
    # Light clusters get more than their share, since chains stick where the proposal is too light.
    masses = np.sqrt(weights)
    return [*map(Component, _MASS * masses / masses.sum(), middles, roots)]
