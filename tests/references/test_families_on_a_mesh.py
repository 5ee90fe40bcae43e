"""Each family with unknowns, over the sparse Cholesky reference, against importance sampling."""

import functools

import numpy as np
import pytest
import scipy
from scipy import special, stats

import mcmc_spde as ms
from mcmc_spde.native import python_routine
from mcmc_spde.operators.priors.whittle import WhittlePrior
from mcmc_spde.targets.unknowns.free_prior import FreePrior
from tests import allowed
from tests.errors import LIMIT, weighted_law_score
from tests.meshes import box

pytestmark = allowed.COARSE

MESH, DEPTH = box(3, jitter=0.2), np.linspace(-1, 1, 6)
DESIGN = MESH.design(np.random.default_rng(0).random((6, 2)))
SHARED = {
    "length": stats.lognorm(0.4, scale=1.0),
    "sd": stats.lognorm(0.5, scale=0.4),
    "level": stats.norm(0.5, 0.7),
}
COUNTS, READINGS = np.array([0, 3, 1, 6, 2, 4.0]), np.array([0.3, 1.9, 0.8, 2.6, 1.1, 4.0])
#: The observations, the family's unknown and fixed arguments, and the log-likelihood by SciPy.
FAMILIES = {
    "GaussianData": (READINGS, {"sd": stats.lognorm(0.3)}, {}, stats.norm.logpdf),
    "PoissonData": (COUNTS, {}, {}, lambda y, eta: stats.poisson.logpmf(y, np.exp(eta))),
    "BinomialData": (
        COUNTS,
        {},
        {"trials": 6},
        lambda y, eta: stats.binom.logpmf(y, 6, special.expit(eta)),
    ),
    "NegativeBinomialData": (
        COUNTS,
        {"dispersion": stats.gamma(3)},
        {},
        lambda y, eta, r: stats.nbinom.logpmf(y, r, r / (r + np.exp(eta))),
    ),
    "StudentData": (
        READINGS,
        {"scale": stats.lognorm(0.3), "df": stats.uniform(2, 6)},
        {},
        lambda y, eta, scale, df: stats.t.logpdf(y, df, eta, scale),
    ),
    "GammaData": (
        READINGS,
        {"shape": stats.lognorm(0.4, scale=2)},
        {},
        lambda y, eta, shape: stats.gamma.logpdf(y, shape, scale=np.exp(eta) / shape),
    ),
}


@functools.cache
def weighted_draws(family, count=100_000):
    """From the prior, in which the field is a sum over the modes of the mesh's Laplacian."""
    observed, own, _, log_likelihood = FAMILIES[family]
    rng, unit = np.random.default_rng(1), ms.Diffusion(MESH, 1.0, 1.0)
    rates, modes = scipy.linalg.eigh((unit.stiffness - unit.mass).toarray(), unit.mass.toarray())
    priors = [*SHARED.values(), *own.values(), stats.norm(0, 0.5)]
    length, sd, level, *values, slope = (each.rvs((count, 1), random_state=rng) for each in priors)
    kappa_squared = 2 / length**2
    spreads = np.sqrt(4 * np.pi * kappa_squared) * sd / (kappa_squared + rates)
    fields = level + (spreads * rng.standard_normal(spreads.shape)) @ modes.T
    with np.errstate(all="ignore"):
        logs = log_likelihood(observed, fields @ DESIGN.T + slope * DEPTH, *values).sum(axis=1)
    draws = np.hstack([length, sd, level, *values, slope, fields[:, [0, 4]]])
    return draws, special.softmax(np.nan_to_num(logs, nan=-np.inf))


def target_of(family):
    observed, own, fixed, _ = FAMILIES[family]
    length, sd, level = (ms.Unknown(*each) for each in SHARED.items())
    unknowns = {name: ms.Unknown(f"data's {name}", prior) for name, prior in own.items()}
    beside = {"design": DESIGN, "covariates": {"depth": DEPTH}, "coefficient_sd": 0.5}
    data = getattr(ms, family)(observed, **unknowns, **fixed, **beside)
    return ms.Gibbs(ms.Matern(MESH, length, sd), data, level)


def score(family):
    run = ms.sample(target_of(family), draws=4000, warmup=300, seed=1)
    assert "Cholesky" in run.method
    drawn = np.dstack([*run.parameters.values(), run.fields[..., [0, 4]]])
    return weighted_law_score(drawn, *weighted_draws(family))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_means_variances_and_tails(family):
    assert score(family) < LIMIT


@pytest.mark.slow
def test_a_sampler_without_the_priors_log_determinant_fails(monkeypatch):
    routines = WhittlePrior.routines

    def without(prior, *table):
        right = routines(prior, *table)
        sizes = len(prior.unknowns), prior.pattern[0].size
        return right._replace(
            update=python_routine(lambda *given: 0 * right.update(*given), *sizes)
        )

    monkeypatch.setattr(WhittlePrior, "routines", without)
    assert score("PoissonData") > LIMIT


def test_a_sampler_without_the_jacobian_fails(monkeypatch):
    right = FreePrior.log_density

    def without(prior, t):
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                right(prior, t) - np.log(np.abs(prior.values(t)[1])), nan=-np.inf, neginf=-np.inf
            )

    monkeypatch.setattr(FreePrior, "log_density", without)
    assert score("PoissonData") > LIMIT
