"""Simulation-based calibration of `PointPattern`. Points come from thinning, with no quadrature."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import shapely
from scipy import stats

import mcmc_spde as ms

from ..calibration import RANKED, by_sample
from . import covariances as dense

WINDOW = shapely.box(0, 0, 1, 1) - shapely.box(0.5, 0.6, 2, 2) - shapely.box(0.2, 0.2, 0.4, 0.3)
MESH = ms.Mesh.around(WINDOW, 0.5, margin=0.3)
PRIORS = {
    "Intercept": stats.norm(3.5, 0.4),
    "z": stats.norm(0, 0.5),
    "e_sd": stats.lognorm(0.5, scale=0.5),
    "e_length_scale": stats.lognorm(0.5, scale=0.6),
}
_PLACE = pd.DataFrame({"x": [0.3], "y": [0.7]})


def _z(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sin(9 * x + 4 * y)


def ranks(
    count: int, seed: int, sampler: Callable[..., ms.Run] = by_sample
) -> dict[str, np.ndarray]:
    """For each quantity, the true value's rank in each of some patterns, spread over (0, 1)."""
    rng, rows = np.random.default_rng(seed), []
    place = _PLACE.assign(z=_z(_PLACE.x, _PLACE.y))
    while len(rows) < count:
        true = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}
        covariance = np.linalg.inv(dense.matern(MESH, true["e_length_scale"], 1)[0])
        field = true["e_sd"] * rng.multivariate_normal(np.zeros(len(covariance)), covariance)
        highest = true["Intercept"] + abs(true["z"]) + field.max()
        places = np.vstack([_PLACE, rng.random((rng.poisson(np.exp(highest)), 2))])
        eta = true["Intercept"] + true["z"] * _z(*places.T) + MESH.design(places) @ field
        kept = shapely.contains_xy(WINDOW, *places.T) & (
            rng.random(eta.size) < np.exp(eta - highest)
        )
        if not kept[1:].any():
            continue  # it is refused; choosing by the data alone keeps the ranks uniform
        points = pd.DataFrame(places[1:][kept[1:]], columns=["x", "y"])
        options = {"covariates": {"z": _z}, "effects": {"e": ms.Field(["x", "y"], MESH)}}
        model = ms.PointPattern("~ z", points, WINDOW, columns=["x", "y"], priors=PRIORS, **options)
        run = sampler(model, int(rng.integers(2**32)))

        found, true["η"] = run.parameters | {"η": run.predict(place)}, eta[0]
        chosen = np.linspace(0, run.potential.size - 1, RANKED).astype(int)
        below = {name: np.sum(found[name].ravel()[chosen] < true[name]) for name in true}
        rows.append({name: (rank + rng.random()) / (RANKED + 1) for name, rank in below.items()})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
