"""The random walk, against answers that no sampler gave. It mixes slowly, so problems are small."""

import numpy as np
import pytest

import mcmc_spde as ms
from tests import exact, problems
from tests.errors import LIMIT, gaussian_law_score, independent_score, moments_score


@pytest.mark.parametrize("name", problems.OPERATORS)
def test_its_step_and_its_correction_match_dense_algebra(name):
    operator, rng = problems.OPERATORS[name](), np.random.default_rng(1)
    target, stiffness = ms.Gibbs(operator, mean=0.7), exact.dense(operator.stiffness)
    x = target.draw_reference(rng)
    fields, corrections = zip(
        *(ms.RandomWalk(0.1).propose(target, x, rng) for _ in range(200)), strict=True
    )
    x, y = x.ravel() - 0.7, np.reshape(fields, (200, -1)) - 0.7
    energies = np.einsum("ki,ij,kj->k", y, stiffness, y)
    np.testing.assert_allclose(corrections, x @ stiffness @ x - energies, atol=1e-8)
    whitened = (y - x) @ np.linalg.cholesky(2 * stiffness) / np.sqrt(2 * 0.1)
    assert independent_score(np.c_[whitened, (whitened**2).mean(axis=1) - 1], 0) < LIMIT


class Uncorrected(ms.RandomWalk):
    def propose(self, target, x, rng):
        y, correction = super().propose(target, x, rng)
        return y, correction / 2


@pytest.mark.slow
def test_exact_values_need_the_whole_correction():
    target = ms.Gibbs(ms.Diffusion(ms.Grid(3)), ms.Pointwise(problems.SKEWED[0]))
    moments = exact.transfer(problems.SKEWED[0], np.ones_like, 3, -4, 4)
    right = ms.sample(target, ms.RandomWalk(), draws=2500, thin=20, seed=1)
    assert moments_score(right.fields, right.potential, moments) < LIMIT
    wrong = ms.sample(target, Uncorrected(1.0), draws=1500, warmup=100, seed=1)
    assert moments_score(wrong.fields, wrong.potential, moments) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tridiagonal", "2-D", "covariance"])
@pytest.mark.parametrize("rewrite", [lambda target: target, ms.laplace], ids=["prior", "laplace"])
def test_closed_form_posteriors(name, rewrite):
    target, mean, covariance, _ = problems.linear_model(problems.OPERATORS[name]())
    run = ms.sample(rewrite(target), ms.RandomWalk(), draws=1000, thin=30, seed=2)
    assert gaussian_law_score(run.fields.reshape(4, 1000, -1), mean, np.diag(covariance)) < LIMIT


def test_a_stored_run_resumes():
    options = {"warmup": 100, "seed": 3}
    whole = ms.sample(problems.well(), ms.RandomWalk(), draws=60, **options)
    ms.sample(problems.well(), ms.RandomWalk(), draws=30, path="run", **options)
    resumed = ms.resume("run", problems.well(), total_draws=60)
    np.testing.assert_array_equal(resumed.fields[:], whole.fields)
