"""HMC and the slice sampler, which evaluate V on their way."""

import numpy as np
import pytest

import mcmc_spde as ms
from tests import allowed, exact, problems
from tests.errors import LIMIT, moments_score

SMALL = ms.Gibbs(ms.Diffusion(ms.Grid(3)), ms.Pointwise(*problems.SKEWED))
MOMENTS = exact.transfer(problems.SKEWED[0], np.ones_like, 3, -4, 4)


class NoKineticEnergy(ms.HMC):
    def propose(self, target, x, rng):
        return super().propose(target, x, rng)[0], 0.0


class SliceAcceptedTwice(ms.EllipticalSlice):
    def propose(self, target, x, rng):
        return super().propose(target, x, rng)[0], 0.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong"),
    [(ms.HMC(0.4, 3), NoKineticEnergy(0.4, 3)), (ms.EllipticalSlice(), SliceAcceptedTwice())],
)
def test_a_broken_integrator_or_slice_fails_the_exact_values(right, wrong):
    scores = [
        moments_score(run.fields, run.potential, MOMENTS)
        for run in (ms.sample(SMALL, k, draws=1000, warmup=50, seed=1) for k in (right, wrong))
    ]
    assert scores[0] < LIMIT < scores[1]


def test_energy_is_conserved_exactly_under_a_constant_force():
    stiffness, rng = exact.dense(SMALL.operator.stiffness), np.random.default_rng(1)
    slope = 0.7 * np.arange(3.0)
    target = ms.Gibbs(SMALL.operator, ms.Potential(lambda x: slope @ x, lambda x: slope))
    for _ in range(20):
        x = rng.standard_normal(3) - np.linalg.solve(stiffness, slope)
        y, correction = ms.HMC(1.0, 4).propose(target, x, rng)
        assert np.abs(y - x).max() > 1e-3
        assert correction == pytest.approx(2 * slope @ (y - x), abs=1e-12)


@pytest.mark.parametrize("kernel", [ms.HMC, ms.Langevin])
@pytest.mark.parametrize("density", [problems.SKEWED[0], lambda u: 3 * abs(u - 0.2)])
def test_differences_stand_in_for_a_missing_derivative(kernel, density):
    run = ms.sample(
        ms.Gibbs(ms.Diffusion(ms.Grid(15)), ms.Pointwise(density)), kernel(), thin=5, seed=2
    )
    assert (
        moments_score(run.fields, run.potential, exact.transfer(density, np.ones_like, 15)) < LIMIT
    )
    assert run.acceptance_rate.min() > 0.45


def test_differences_give_the_derivatives_and_leave_the_default_kernel_alone():
    x, operator = np.linspace(-1, 1, 9), ms.Diffusion(ms.Grid(9))
    for given in problems.SKEWED[:1], problems.SKEWED:
        measure = ms.Gibbs(operator, ms.Pointwise(*given))._measure
        np.testing.assert_allclose(
            measure.value_and_gradient(x)[1], problems.SKEWED[1](x) / 10, 1e-7
        )
        np.testing.assert_allclose(
            measure.potential.hessian(x).diagonal(), -1.8 * np.cos(3 * x), 1e-4
        )
    assert "ModifiedEuler" in repr(ms.sample(problems.well(), draws=1, warmup=1))


def test_tuning_lengthens_trajectories_where_the_target_is_wider_than_the_prior():
    white = ms.MatrixOperator.from_precision(np.eye(20))

    def turn(widening):
        term = ms.Pointwise(
            lambda u, c: c * u**2, lambda u, c: 2 * c * u, data=((widening**-2 - 1) / 4,)
        )
        run = ms.sample(ms.Gibbs(white, term), ms.HMC(0.1), draws=1, seed=3)
        return np.median([chain.turn for chain in run._state.chains])

    assert 1.3 < turn(1) < 2.3
    assert 3 < turn(4) / turn(1) < 5.3


def test_divergences_are_counted_and_warned_of():
    stiff = ms.Gibbs(SMALL.operator, ms.GaussianData(np.zeros(3), 0.02))
    with pytest.warns(ms.SamplingWarning) as caught:
        run = ms.sample(stiff, ms.HMC(0.1, 20), draws=200, warmup=0, initial=0, seed=4)
    assert any("diverged" in str(each.message) for each in caught)
    assert run.divergences.min() > 100
    assert not run.nan_count.any()
    assert not ms.sample(stiff, ms.HMC(0.01, 20), draws=200, initial=0, seed=4).divergences.any()


@allowed.UNTUNED
@pytest.mark.parametrize("kernel", [ms.HMC(), ms.HMC(steps=3), ms.EllipticalSlice()], ids=repr)
def test_resuming_gives_the_draws_of_an_unbroken_run(kernel):
    options = {"warmup": 73, "chains": 2, "seed": 5}
    ms.sample(SMALL, kernel, draws=7, path="run", **options)
    whole = ms.sample(SMALL, kernel, draws=20, **options)
    np.testing.assert_array_equal(ms.resume("run", SMALL, total_draws=20).fields, whole.fields)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [ms.HMC(), ms.EllipticalSlice()], ids=repr)
def test_tempering_gives_the_exact_log_z(kernel):
    population = ms.temper(SMALL, kernel, particles=200, replicates=12, seed=6)
    assert abs(population.log_z - MOMENTS.log_z) < LIMIT * population.log_z_se < 0.2


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="steps"):
        ms.HMC(steps=0)
    with pytest.raises(ValueError, match=r"HMC needs the gradient.*EllipticalSlice"):
        ms.sample(ms.Gibbs(SMALL.operator, ms.Potential(np.sum)), ms.HMC())
