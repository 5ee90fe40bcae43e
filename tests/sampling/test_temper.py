import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.sampling.tempering.weights import KEPT_SHARE, next_beta, reweigh, systematic
from tests import allowed, exact, problems
from tests.errors import LIMIT, independent_score


@pytest.mark.parametrize("row", problems.ROWS)
@pytest.mark.slow
def test_exact_values_with_default_settings(row):
    population, moments = ms.temper(problems.row_target(row), seed=1), problems.row_moments(row)
    assert population.log_z == pytest.approx(moments.log_z, abs=0.2)
    assert population.mean[population.mean.size // 2] == pytest.approx(moments.mid, abs=0.1)
    assert population.potential.mean() == pytest.approx(moments.potential, abs=0.1)
    assert not population._history.problems()


def test_plain_chains_fail_in_the_deep_well():
    run = ms.sample(problems.row_target("deep"), initial=-1, seed=1)
    assert abs(run.mean[127] - problems.row_moments("deep").mid) > 1


@pytest.mark.parametrize("kernel", [None, ms.PCN(), ms.ModifiedEuler(), ms.ExponentialEuler(0.01)])
@pytest.mark.slow
def test_the_evidence_of_a_linear_model(kernel):
    target, mean, covariance, log_z = problems.linear_model(problems.OPERATORS["2-D"](), sd=0.2)
    population = ms.temper(target, kernel, seed=1)
    assert population.fields.shape == (4, 1000, 5, 4)
    assert population.log_z == pytest.approx(log_z, abs=0.2)
    assert np.max(np.abs(population.mean.ravel() - mean) / np.sqrt(np.diag(covariance))) < 0.1


@pytest.mark.slow
def test_over_fifty_seeds_the_errors_agree_with_the_standard_error():
    target, log_z = problems.row_target("well"), problems.row_moments("well").log_z
    found = [ms.temper(target, particles=200, seed=seed, workers=1) for seed in range(50)]
    errors, claimed = np.array([(each.log_z - log_z, each.log_z_se) for each in found]).T
    assert independent_score(errors, 0) < LIMIT
    assert independent_score(errors**2 - claimed**2, 0) < 3
    assert independent_score(errors**2 - (3 * claimed) ** 2, 0) > LIMIT
    assert independent_score(errors**2 - (claimed / 3) ** 2, 0) > 3


def test_laplace_gives_the_same_evidence_in_fewer_stages():
    target = ms.Gibbs(ms.Diffusion(ms.Grid(15)), ms.PoissonData(np.arange(15) + 10, 10))
    plain, rewritten = (ms.temper(each, seed=1) for each in (target, ms.laplace(target)))
    assert abs(plain.log_z - rewritten.log_z) < LIMIT * np.hypot(plain.log_z_se, rewritten.log_z_se)
    assert len(rewritten.betas[0]) < len(plain.betas[0]) / 2
    assert rewritten.potential[0, 0] == pytest.approx(target._measure.value(rewritten.fields[0, 0]))


@pytest.mark.slow
def test_a_hard_constraint():
    operator = ms.Diffusion(ms.Grid(7))
    positive = ms.Pointwise(lambda u: u if u > 0 else np.inf)
    population = ms.temper(ms.Gibbs(operator, positive), replicates=16, seed=1)
    moments = exact.transfer(lambda u: u, np.ones_like, 7, 0, 3)
    assert population.fields.min() > 0
    assert abs(population.log_z - moments.log_z) < LIMIT * population.log_z_se
    assert independent_score(population.fields[..., 3].mean(axis=1), moments.mid) < LIMIT
    with pytest.raises(ValueError, match="no particle has a finite V"):
        ms.temper(ms.Gibbs(operator, positive, mean=-50.0))


@pytest.mark.slow
def test_a_constraint_that_few_draws_meet():
    """A random bridge of n + 1 steps stays positive with probability 1/(n + 1)."""
    positive = ms.Pointwise(lambda u: 0.0 if u > 0 else np.inf)
    population = ms.temper(ms.Gibbs(ms.Diffusion(ms.Grid(127)), positive), particles=200, seed=1)
    assert abs(population.log_z + np.log(128)) < LIMIT * population.log_z_se < 0.6


def test_a_seed_fixes_the_result_whatever_the_workers():
    one, three = (ms.temper(problems.well(), particles=50, seed=1, workers=k) for k in (1, 3))
    np.testing.assert_array_equal(one.fields, three.fields)
    assert one.log_z == three.log_z


@pytest.mark.slow
@allowed.warning("At some stages the moves hardly changed V")
def test_a_users_kernel_moves_the_particles():
    class Independent(ms.Kernel):
        def propose(self, target, x, rng):
            return target.draw_reference(rng), 0.0

    population = ms.temper(problems.well(7), Independent(), particles=100, max_moves=4, seed=1)
    log_z = exact.transfer(problems.WELL[0], np.ones_like, 7).log_z
    assert abs(population.log_z - log_z) < LIMIT * population.log_z_se


def test_replicates_that_disagree_or_do_not_move_are_warned_of():
    with pytest.warns(ms.SamplingWarning) as caught:
        ms.temper(problems.row_target("deep"), ms.PCN(1e-9), particles=50, max_moves=2, seed=1)
    assert "disagree" in str(caught[0].message)
    assert "max_moves" in str(caught[1].message)


def test_the_next_beta_and_systematic_resampling():
    potential = np.r_[1e6 + 300 * np.random.default_rng(0).normal(size=999), 1e9]
    weights, _ = reweigh(potential, next_beta(potential, 0.1) - 0.1)
    assert 1 / np.sum(weights**2) == pytest.approx(1000 * KEPT_SHARE)
    for offset in 0, 0.5, 1 - 2**-53:
        copies = np.bincount(systematic(weights, 1000, offset), minlength=1000)
        assert np.abs(copies - 1000 * weights).max() <= 1
        assert copies[-1] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": ms.StandardEuler(0.1)}, "biased"),
        ({"particles": 1}, "particles"),
        ({"particles": 10**12}, "GB"),
        ({"replicates": 0}, "replicates"),
    ],
)
def test_errors_name_the_argument(options, message):
    with pytest.raises(ValueError, match=message):
        ms.temper(problems.well(), **options)
