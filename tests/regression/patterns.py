"""Point patterns for tests, and sums over their windows that the package has no part in."""

import numpy as np
import pandas as pd
import shapely

import mcmc_spde as ms
from mcmc_spde.regression import source_of

XY = ["x", "y"]
#: An L with a hole, and an island.
WINDOW = (
    shapely.box(0, 0, 4, 3)
    .difference(shapely.box(2, 1.5, 5, 4))
    .difference(shapely.Point(1, 1).buffer(0.4))
    .union(shapely.Polygon([(3, 2.2), (3.9, 2.4), (3.3, 3)]))
)


def wave(x, y):
    return np.sin(2 * x) + y / 2


def scattered(count=150, log_intensity=wave, window=WINDOW, seed=0):
    """So many points with a density in proportion to an intensity."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(*np.reshape(window.bounds, (2, 2)), (200 * count, 2))
    places = places[shapely.contains_xy(window, *places.T)]
    chances = np.exp(log_intensity(*places.T))
    return pd.DataFrame(rng.choice(places, count, False, chances / chances.sum()), columns=XY)


def pattern(formula="~ z", points=None, window=WINDOW, **options):
    options = {"columns": XY, "covariates": {"z": wave}} | options
    return ms.PointPattern(formula, scattered() if points is None else points, window, **options)


def fine_places(window=WINDOW, step=0.01):
    """The centres of small squares in a window, and the area of each."""
    low, high = np.reshape(window.bounds, (2, 2))
    x, y = np.meshgrid(*(np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True)))
    shapely.prepare(window)
    inside = shapely.contains_xy(window, x, y)
    return pd.DataFrame({"x": x[inside], "y": y[inside]}), window.area / inside.sum()


def log_likelihood(model, *latent):
    """At the effects' entries, and then the coefficients."""
    (term,) = source_of(model).model.data().values()
    return term.unit.log_likelihoods(np.hstack(latent)[None]).sum()


def quadrature(model):
    return source_of(model).model.recipe.pattern
