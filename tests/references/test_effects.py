"""Priors that the package does not ship, as effects beside a field, against dense algebra."""

import itertools

import numpy as np
import pytest
import scipy
from scipy import special, stats

import mcmc_spde as ms
from mcmc_spde.native import apply, roomy
from mcmc_spde.operators import GaussianPrior, prior_of
from mcmc_spde.targets import model_of
from tests.errors import LIMIT, weighted_law_score

RHO = ms.Unknown("rho", stats.uniform(-0.9, 1.8))
SD = ms.Unknown("sd", stats.lognorm(0.4))
MIXING = ms.Unknown("mixing", stats.beta(2, 2))
#: The precision of a proper conditional autoregression on a ring of four areas.
RING = 2.2 * np.eye(4) - np.roll(np.eye(4), 1, axis=0) - np.roll(np.eye(4), -1, axis=0)


class Autoregression(GaussianPrior):
    size, unknowns = 3, (RHO,)

    def matrices(self):
        beside = scipy.sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(3, 3))
        return [scipy.sparse.eye_array(3), scipy.sparse.diags_array([0.0, 1.0, 0.0]), beside]

    def coefficients(self, values):
        return np.array([1, values[0] ** 2, -values[0]]) / (1 - values[0] ** 2)

    def log_determinant(self, values):
        return -2 * np.log1p(-(values[0] ** 2))


class BYM2(GaussianPrior):
    """The effect b = sd·(√(1 − mixing)·v + √mixing·u), and then u. Its determinant is factored."""

    size, unknowns = 8, (SD, MIXING)

    def matrices(self):
        blocks = [[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]
        return [
            *(scipy.sparse.kron(each, np.eye(4)) for each in blocks),
            scipy.sparse.kron(blocks[2], RING),
        ]

    def coefficients(self, values):
        sd, mixing = values
        return np.append(np.array([sd**-2, -np.sqrt(mixing) / sd, mixing]) / (1 - mixing), 1)


class Product(GaussianPrior):
    def __init__(self, first, second):
        self.parts, self.size = (first, second), first.size * second.size
        self.unknowns = [*first.unknowns, *second.unknowns]

    def matrices(self):
        return [
            scipy.sparse.kron(*pair)
            for pair in itertools.product(*(p.matrices() for p in self.parts))
        ]

    def coefficients(self, values):
        return np.kron(
            self.parts[0].coefficients(values[:1]), self.parts[1].coefficients(values[1:])
        )

    def log_determinant(self, values):
        first, second = self.parts
        return second.size * first.log_determinant(
            values[:1]
        ) + first.size * second.log_determinant(values[1:])


def covariance_of(operator):
    return np.linalg.inv(2 * operator.stiffness.toarray())


def autoregression(rho):
    return rho[:, None, None] ** np.abs(np.subtract.outer(range(3), range(3)))


def bym2(sd, mixing):
    sd, mixing, ring = sd[:, None, None], mixing[:, None, None], np.linalg.inv(RING)
    across = sd * np.sqrt(mixing) * ring
    return np.block(
        [[sd**2 * ((1 - mixing) * np.eye(4) + mixing * ring), across], [across, ring + 0 * sd]]
    )


def product(rho, sd):
    space = sd[:, None, None] ** 2 * covariance_of(ms.Matern(LINE, 2.0, 1.0))
    return np.einsum("kab,kij->kaibj", autoregression(rho), space).reshape(-1, 6, 6)


LINE = ms.Grid(2, (0, 2), "neumann")
#: Each prior, and its covariance for arrays of its unknowns, written without it.
EFFECTS = {
    "AR(1)": (Autoregression, autoregression),
    "BYM2": (BYM2, bym2),
    "AR(1) × Matérn": (
        lambda: Product(Autoregression(), prior_of(ms.Matern(LINE, 2.0, SD))),
        product,
    ),
}


@pytest.mark.parametrize("name", EFFECTS)
@pytest.mark.slow
def test_an_effect_beside_a_field_and_a_mean(name):
    prior, rng, count = EFFECTS[name][0](), np.random.default_rng(0), 60_000
    field = ms.Matern(ms.Grid(5), 0.4, 0.5)
    design, columns, observed = (
        rng.random((4, 5)),
        rng.normal(size=(4, prior.size)),
        np.array([2, -1, 0, 3]),
    )
    data = ms.GaussianData(observed, 1.5, design, covariates=columns, coefficient_sd=prior)
    target = ms.Gibbs(field, data, ms.Unknown("level", stats.norm(1, 0.5)))
    run = ms.sample(target, draws=1500, warmup=100, seed=1)

    values = [each.prior.rvs(count, random_state=rng) for each in prior.unknowns]
    roots = np.linalg.cholesky(EFFECTS[name][1](*values))
    effect = np.einsum("kij,kj->ki", roots, rng.standard_normal((count, prior.size)))
    level = rng.normal(1, 0.5, count)
    x = level[:, None] + rng.multivariate_normal(np.zeros(5), covariance_of(field), count)
    logs = stats.norm.logpdf(observed, x @ design.T + effect @ columns.T, 1.5).sum(axis=1)
    drawn = np.dstack([*run.parameters.values(), run.fields])
    expected = np.column_stack([level, *values, effect, x])
    assert weighted_law_score(drawn, expected, special.softmax(logs)) < LIMIT
    assert weighted_law_score(drawn, expected, np.full(count, 1 / count)) > LIMIT


@pytest.mark.parametrize("anisotropic", [False, True])
@pytest.mark.parametrize("slices", [2, 3, 9, 19])
def test_slices_that_are_multiplied_side_by_side_give_the_precisions_product(slices, anisotropic):
    rng = np.random.default_rng(0)
    table = {name: rng.random(60) for name in "xyv"} | {"time": np.arange(60) % slices}
    mesh = ms.Mesh.around([[0, 0], [1, 0], [0, 1], [1, 1]], 0.5, margin=0.3)
    field = ms.Field(["x", "y"], mesh, time="time", anisotropic=anisotropic)
    model = model_of(ms.Regression("v ~ 1", table, effects={"e": field}))
    prior = model.effects[0].prior
    values, v = model.parameters.first_values[model.effects[0].places], rng.normal(size=prior.size)
    routines = prior.routines()
    routines.update(roomy(values), None)
    expected = prior.precision(values) @ v
    np.testing.assert_allclose(apply(routines.product, v), expected, atol=1e-9 * np.ptp(expected))
