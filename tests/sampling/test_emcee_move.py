import emcee
import numpy as np
import pytest

import mcmc_spde as ms
from tests import problems
from tests.errors import LIMIT, moments_score


def run_emcee(target, move, steps, seed=1):
    rng = np.random.default_rng(seed)
    starts = [target.draw_reference(rng) for _ in range(4)]
    sampler = emcee.EnsembleSampler(4, target.operator.size, target.log_prob, moves=move)
    sampler.random_state = np.random.RandomState(seed).get_state()
    sampler.run_mcmc(starts, steps, skip_initial_state_check=True)
    return sampler


def score(row, move, steps):
    fields = run_emcee(problems.row_target(row), move, steps).get_chain(discard=100).swapaxes(0, 1)
    potential = problems.ROWS[row][0][0](fields).sum(axis=-1) / (fields.shape[-1] + 1)
    return moments_score(fields, potential, problems.row_moments(row))


@pytest.mark.parametrize(
    ("row", "kernel"),
    [("well", ms.PCN(1.0)), ("skewed", ms.ModifiedEuler()), ("skewed", ms.Langevin())],
)
@pytest.mark.slow
def test_exact_values(row, kernel):
    assert score(row, ms.emcee_move(problems.row_target(row), kernel), 4000) < LIMIT


@pytest.mark.slow
def test_a_move_that_counts_the_prior_twice_fails_that_test():
    move = ms.emcee_move(problems.row_target("skewed"), ms.PCN(0.01))
    wrong = emcee.moves.MHMove(lambda x, random: (move.get_proposal(x, random)[0], np.zeros(4)))
    assert score("skewed", wrong, 1000) > LIMIT


@pytest.mark.arviz
def test_emcees_random_state_fixes_the_run_and_arviz_reads_it():
    import arviz

    target = problems.well(6)
    move = ms.emcee_move(target, ms.ModifiedEuler(0.1))
    first, again = (run_emcee(target, move, 20) for _ in range(2))
    np.testing.assert_array_equal(first.get_chain(), again.get_chain())
    np.testing.assert_array_equal(
        arviz.from_emcee(first).posterior["var_2"].transpose("chain", "draw"),
        first.get_chain()[..., 2].T,
    )


def test_a_biased_kernel_is_refused():
    with pytest.raises(ValueError, match="biased"):
        ms.emcee_move(problems.well(), ms.StandardEuler(0.1))
