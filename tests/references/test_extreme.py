import math

import numpy as np
import pytest
import scipy

import mcmc_spde as ms
from mcmc_spde.targets import check_gradient, measure_of
from tests.errors import LIMIT, chain_score

pytestmark = pytest.mark.filterwarnings("error")

GRID = ms.Grid(40, boundary="neumann")
PRIOR = ms.Matern(GRID, 0.3, 2.0)
TRUTH = np.sin(5 * GRID.axes[0])


def own_poisson(counts, constant=0.0):
    normaliser = scipy.special.gammaln(counts + 1.0)
    return ms.LogLikelihood(
        lambda x: np.sum(counts * x - np.exp(x) - normaliser) + constant,
        lambda x: counts - np.exp(x),
        lambda x: -np.exp(x),
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", [ms.PoissonData, own_poisson])
@pytest.mark.parametrize("level", [1e6, 1e9, 1e13])
def test_the_mode_is_found_with_huge_counts(family, level):
    for seed in range(3):
        counts = np.random.default_rng(seed).poisson(level * np.exp(TRUTH))
        mode = ms.laplace(ms.Gibbs(PRIOR, family(counts), math.log(level) * (seed > 0))).mean
        pull = 2 * PRIOR.stiffness @ (mode - math.log(level) * (seed > 0))
        assert np.abs((counts - np.exp(mode) - pull) / np.sqrt(counts)).max() < 1e-3


@pytest.mark.parametrize("family", ["Poisson", "binomial"])
@pytest.mark.slow
def test_draws_follow_the_law_with_billions_at_many_nodes(family):
    """The prior is all but flat, so exp(x) is gamma and expit(x) is beta."""
    size, rng = 4000, np.random.default_rng(0)
    prior = ms.MatrixOperator.from_precision(1e-4 * scipy.sparse.eye_array(size))
    counts, trials = rng.poisson(4e9, size), 10**10
    mean, variance = scipy.special.digamma(counts), 1 / counts
    data = ms.PoissonData(counts)
    if family == "binomial":
        data = ms.BinomialData(counts, trials)
        mean -= scipy.special.digamma(trials - counts)
        variance += 1 / (trials - counts)
    run = ms.sample(ms.laplace(ms.Gibbs(prior, data)), ms.PCN(2), draws=200, warmup=0, seed=1)
    scores = (run.fields - mean) / np.sqrt(variance)
    assert chain_score(np.stack([scores, scores**2], -1).mean(axis=2), [0, 1]) < LIMIT
    assert run.acceptance_rate.min() > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("constant", [1e9, -1e12, 1e15])
def test_a_constant_in_the_potential_does_not_move_the_mode(constant):
    counts = np.random.default_rng(0).poisson(8, 40)
    plain, shifted = (ms.laplace(ms.Gibbs(PRIOR, own_poisson(counts, c))) for c in (0, constant))
    np.testing.assert_allclose(shifted.mean, plain.mean, atol=1e-4)


def test_a_measure_that_doubles_cannot_hold_is_warned_of():
    with pytest.warns(ms.SamplingWarning, match="Take the constant out"):
        ms.laplace(ms.Gibbs(PRIOR, own_poisson(np.full(40, 8), 1e18)))
    with pytest.warns(ms.SamplingWarning, match="last digit"):
        ms.laplace(ms.Gibbs(PRIOR, ms.GaussianData(1e9 + TRUTH, 1e-8), 1e9))


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "level"), [(1e-30, 0), (1e30, 0), (1e-9, 1), (1, 1e12)])
def test_the_mode_does_not_depend_on_units(unit, level):
    def mode(unit, level):
        term = ms.Potential(
            lambda x: np.cosh(3 * ((x - level) / unit - TRUTH)).sum(),
            lambda x: 3 / unit * np.sinh(3 * ((x - level) / unit - TRUTH)),
            lambda x: 9 / unit**2 * np.cosh(3 * ((x - level) / unit - TRUTH)),
        )
        target = ms.Gibbs(ms.Matern(GRID, 0.3, 2 * unit), term, level)
        return (ms.laplace(target).mean - level) / unit

    np.testing.assert_allclose(mode(unit, level), mode(1, 0), atol=1e-3)


@pytest.mark.slow
def test_the_search_comes_down_a_long_exponential_slope():
    counts = np.full(40, 10**4)
    target = ms.Gibbs(ms.Matern(GRID, 0.3, 1000.0), ms.PoissonData(counts), 300.0)
    np.testing.assert_allclose(ms.laplace(target).mean, np.log(counts), atol=1e-4)


def test_a_trial_step_may_overflow_in_python():
    term = ms.Pointwise(lambda u: math.exp(u) - 1e9 * u, lambda u: math.exp(u) - 1e9, math.exp)
    np.testing.assert_allclose(ms.laplace(ms.Gibbs(PRIOR, term)).mean, math.log(1e9), atol=1e-4)


@pytest.mark.parametrize("sd", [1e-7, 1.0, 1e9])
def test_the_gradient_check_tells_right_from_wrong_under_any_prior(sd):
    def checked(factor):
        term = ms.Pointwise(lambda u: np.sin(u + 1), lambda u: factor * np.cos(u + 1))
        target = ms.Gibbs(ms.Matern(GRID, 0.3, sd), term)
        check_gradient(measure_of(target), np.zeros(40))

    checked(1.0)
    with pytest.raises(ValueError, match="is wrong"):
        checked(1.1)


@pytest.mark.parametrize("sd", [1e-12, 1e-8, 1e6])
@pytest.mark.slow
def test_the_gradient_check_is_not_fooled_by_cancellation_or_overflow(sd):
    counts = np.random.default_rng(0).poisson(1e9, 40)
    target = ms.Gibbs(ms.Matern(GRID, 0.3, sd), own_poisson(counts), np.log(counts))
    np.testing.assert_allclose(ms.laplace(target).mean, np.log(counts), atol=1e-8)
