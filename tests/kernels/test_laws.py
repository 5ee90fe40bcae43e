"""Each kernel's chain, against answers that no sampler gave."""

import numpy as np
import pytest

import mcmc_spde as ms
from tests import allowed, exact, problems
from tests.errors import LIMIT, chain_score, gaussian_law_score, moments_score

EXACT = [ms.ModifiedEuler, ms.PCN, ms.ExponentialEuler, ms.Langevin, ms.HMC, ms.EllipticalSlice]
# These evaluate V several times a step.
STEPS_FOR_ONE = {ms.HMC: 5, ms.EllipticalSlice: 3}


class RandomWalk(ms.Kernel):
    """Right only with its correction, since it does not preserve ν."""

    share = 1.0

    def propose(self, target, x, rng):
        y = x + np.sqrt(self.tau) * rng.standard_normal(x.shape)
        stiffness = exact.second_difference(3, "dirichlet")[0] / 4
        return y, self.share * (x @ stiffness @ x - y @ stiffness @ y)


class HalfCorrected(RandomWalk):
    share = 0.5


@pytest.mark.parametrize("kernel", EXACT)
@pytest.mark.parametrize(
    "row", ["well", pytest.param("fine well", marks=pytest.mark.slow), "skewed"]
)
def test_exact_values(kernel, row):
    run = ms.sample(
        problems.row_target(row),
        kernel(),
        draws=1000,
        thin=50 // STEPS_FOR_ONE.get(kernel, 1),
        seed=1,
    )
    assert moments_score(run.fields, run.potential, problems.row_moments(row)) < LIMIT


@allowed.BIASED
def test_wrong_samplers_fail_that_test():
    moments, target = problems.row_moments("skewed"), problems.row_target("skewed")
    run = ms.sample(target, ms.StandardEuler(0.02), draws=1000, thin=50, seed=1)
    assert moments_score(run.fields, run.potential, moments) > LIMIT
    too_hot = ms.Gibbs(target.operator, ms.Pointwise(lambda u: 0.8 * problems.SKEWED[0](u)))
    run = ms.sample(too_hot, draws=1000, thin=50, seed=1)
    assert moments_score(run.fields, run.potential / 0.8, moments) > LIMIT


def mode_squares(operator, kernel):
    run = ms.sample(ms.Gibbs(operator, mean=1.0), kernel, draws=2500, thin=3, warmup=50, seed=2)
    np.testing.assert_array_equal(run.acceptance_rate, 1)
    rates, to_modes = exact.modes(operator)
    return rates, ((run.fields - 1).reshape(4, 2500, -1) @ to_modes) ** 2


@pytest.mark.slow
@allowed.BIASED
@pytest.mark.parametrize("name", problems.OPERATORS)
def test_the_reference_is_preserved_mode_by_mode_but_not_by_standard_euler(name):
    operator = problems.OPERATORS[name]()
    tau = 0.3 / exact.modes(operator)[0][0]
    for kernel in ms.ModifiedEuler(tau), ms.PCN(0.5), ms.ExponentialEuler(tau), ms.Langevin(tau):
        rates, squares = mode_squares(operator, kernel)
        assert chain_score(squares, 0.5 / rates) < LIMIT
    rates, squares = mode_squares(operator, ms.StandardEuler(tau))
    assert chain_score(squares, 0.5 / rates / (1 + tau * rates / 2)) < LIMIT
    assert chain_score(squares, 0.5 / rates) > LIMIT


@pytest.mark.parametrize("kernel", EXACT)
@pytest.mark.parametrize("name", problems.OPERATORS)
def test_closed_form_posteriors(name, kernel):
    target, mean, covariance, _ = problems.linear_model(problems.OPERATORS[name]())
    run = ms.sample(target, kernel(), draws=2500, thin=10 // STEPS_FOR_ONE.get(kernel, 1), seed=3)
    fields = run.fields.reshape(4, 2500, -1)
    assert gaussian_law_score(fields, mean, np.diag(covariance)) < LIMIT
    assert chain_score(fields, target.mean.ravel()) > LIMIT


@pytest.mark.slow
def test_a_users_kernel_is_exact_with_its_correction_and_not_without():
    target = ms.Gibbs(ms.Diffusion(ms.Grid(3)), ms.Pointwise(problems.SKEWED[0]))
    moments = exact.transfer(problems.SKEWED[0], np.ones_like, 3, -4, 4)
    right, wrong = (
        ms.sample(target, k(None), draws=4000, seed=5) for k in (RandomWalk, HalfCorrected)
    )
    assert moments_score(right.fields, right.potential, moments) < LIMIT
    assert moments_score(wrong.fields, wrong.potential, moments) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel", [ms.ModifiedEuler(), ms.Langevin(), ms.HMC(0.3, 2), ms.EllipticalSlice()]
)
def test_a_hard_constraint(kernel):
    positive = ms.Pointwise(lambda u: 0.0 if u > 0 else np.inf, lambda u: 0.0)
    run = ms.sample(ms.Gibbs(ms.Diffusion(ms.Grid(15)), positive), kernel, thin=200, seed=6)
    assert run.fields.min() > 0
    assert not run.nan_count.any()
    mid, known = run.fields[..., 7], exact.transfer(np.zeros_like, np.ones_like, 15, 0)
    found = np.dstack([mid, mid**2, mid > known.high])
    assert chain_score(found, [known.mid, known.mid_square, known.tail]) < LIMIT
