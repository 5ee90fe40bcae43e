"""Gaussian regressions whose posterior is known, and an effect's prior as the package has it."""

import numpy as np

import mcmc_spde as ms
from mcmc_spde.native import roomy
from mcmc_spde.targets import model_of
from tests.errors import chain_score, gaussian_law_score

NOISE = 0.4


def fitted(table, effect, priors, min_ess=4000, **options):
    """A run for column "response", with one effect called e and no coefficients."""
    model = ms.Regression("response ~ 0", table, effects={"e": effect}, priors=priors, sd=NOISE)
    return ms.autosample(model, min_ess=min_ess, seed=1, **options)


def posterior(covariance, y):
    """The mean and the covariance of η. A missing y is NaN."""
    seen = ~np.isnan(y)
    gain = covariance[:, seen] @ np.linalg.inv(
        covariance[np.ix_(seen, seen)] + NOISE**2 * np.eye(seen.sum())
    )
    return gain @ y[seen], covariance - gain @ covariance[seen]


def joint_score(draws, mean, covariance):
    """Means, variances, tails, and the covariance of each entry with the next."""
    centred = draws - mean
    products = chain_score(centred[..., 1:] * centred[..., :-1], covariance.diagonal(1))
    return max(gaussian_law_score(draws, mean, covariance.diagonal()), products)


def prior_at(model, values):
    """At named values: the covariance of η, and log det Q by dense algebra and by the prior."""
    model = model_of(model)
    prior, design = model.effects[0].prior, model.terms_at(model.parameters.first_values)[0].design
    values = np.array([values[each.name] for each in prior.unknowns])
    precision = prior.precision(values).toarray()
    covariance = design @ np.linalg.solve(precision, design.T.toarray())
    return covariance, np.linalg.slogdet(precision)[1], prior.routines().update(roomy(values), None)
