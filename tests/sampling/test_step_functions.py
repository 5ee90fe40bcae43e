"""A likelihood that sees only the field's signs leaves its size as the prior has it."""

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from tests.errors import LIMIT, chain_score

GRID = ms.Grid(8, boundary="neumann")
PRIOR = ms.Matern(GRID, 0.3, 1.0)
BLUR = (np.eye(8) + np.eye(8, k=1))[::2] / 2
OBSERVED = np.array([0.1, 0.9, 0.6, -0.1])
SD = 0.4
NOISE = ms.Unknown("noise", stats.lognorm(0.1, scale=SD))


def level_set(x):
    return BLUR @ (x > 0)


def steep(x):
    return BLUR @ (0.5 + 0.5 * np.tanh(1e3 * x))


def steep_vjp(x, w):
    return 500 * (w @ BLUR) * (1 - np.tanh(1e3 * x) ** 2)


def log_likelihood(x, noise):
    return -0.5 * np.sum((OBSERVED - level_set(x)) ** 2) / noise**2 - 4 * np.log(noise)


TERMS = {
    "differences": ms.GaussianData(OBSERVED, SD, ms.Forward(level_set)),
    "zero vjp": ms.GaussianData(OBSERVED, SD, ms.Forward(level_set, lambda x, w: 0 * x)),
    "steep vjp": ms.GaussianData(OBSERVED, SD, ms.Forward(steep, steep_vjp)),
    "steep": ms.GaussianData(OBSERVED, SD, ms.Forward(steep)),
    "unknown noise": ms.GaussianData(OBSERVED, NOISE, ms.Forward(level_set)),
    "log-likelihood": ms.LogLikelihood(log_likelihood, unknowns=[NOISE]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TERMS)
def test_the_fields_energy_is_chi_squared(name):
    run = ms.autosample(ms.Gibbs(PRIOR, TERMS[name]), seed=1)
    energies = 2 * np.einsum("cdi,ij,cdj->cd", run.fields, PRIOR.stiffness.toarray(), run.fields)
    assert run.converged
    assert chain_score(energies, 8, batches=10) < LIMIT
