"""Draws from a regression's prior: of its parameters, of its effects, and at a table's rows."""

import functools
from collections.abc import Mapping

import numpy as np

from .. import inputs
from ..effects import prior_draws
from ..inputs import Doubles, Rows
from ..native import derived_seed
from ..targets import Model
from .prediction import Predictor
from .recipe import Recipe

#: A run keeps so many draws of the parameters, which is as many data sets as a picture can show.
STORED_DRAWS = 100
#: The effects are drawn in batches of so many numbers.
_BATCH_NUMBERS = 2**24


def prior_parameters(model: Model, count: int, rng: np.random.Generator) -> Doubles:
    """Draws (draw, parameter) of the unknowns and the coefficients, as in `Model.names`."""
    shares, parameters = rng.random((model.parameters.size, count)), model.parameters
    values = parameters.values(parameters.quantiles(shares).reshape(-1, count).T)
    coefficients, nothing = [np.zeros((count, 0))], np.zeros((count, 0))
    for prior in (effect.prior for effect in model.effects if effect.labels):
        factor = np.linalg.cholesky(np.linalg.inv(prior.precision(nothing[0]).toarray()))
        drawn = factor @ rng.standard_normal((prior.size, count))
        coefficients.append((drawn if prior.fixed_root is None else prior.fixed_root @ drawn).T)
    return np.hstack([values, np.hstack(coefficients) + model.points.centres])


def prior_effects(
    recipe: Recipe, parameters: Mapping[str, Doubles], count: int, rng: np.random.Generator
) -> Doubles:
    """Draws (entry, draw) of all effects end to end, given so many draws of the parameters."""
    drawn, book = functools.partial(recipe.drawn, parameters, shape=count), recipe.book()
    effects = (prior_draws(each, drawn, book, count, rng) for each in recipe.effects)
    return np.vstack([np.zeros((0, count)), *effects])


def prior_predictions(
    model: Model, rows: Rows, beside: dict[str, Doubles] | None, count: int, scale: str, seed: int
) -> Doubles:
    """`Regression.prior_predict`. The arguments ``beside`` the rows are as for a `Predictor`."""
    shape = count, len(rows)
    remedy = "Ask for fewer draws or rows."
    inputs.fits_in_memory(f"prior_predict, of shape {shape},", 8.0 * count * len(rows), remedy)
    result, batch = np.empty(shape), max(1, _BATCH_NUMBERS // (1 + model.domain.size))
    for first in range(0, count, batch):
        size, own_seed = min(batch, count - first), derived_seed(seed, first)
        rng = np.random.default_rng(own_seed)
        parameters = dict(zip(model.names, prior_parameters(model, size, rng).T, strict=True))
        latent = prior_effects(model.recipe, parameters, size, rng).__getitem__
        predictor = Predictor(
            model.recipe, parameters, latent, size, own_seed, rows, scale, beside=beside
        )
        for own, values in predictor.blocks():
            result[first : first + size, own] = values.T
    return result
