import pickle

import numpy as np
import pytest

import mcmc_spde as ms
from tests import allowed
from tests.sampling.test_emcee_move import run_emcee

OPERATOR = ms.Diffusion(ms.Grid(6))


@pytest.mark.parametrize("term", [ms.Pointwise(np.sin, np.cos), ms.PoissonData(np.arange(6))])
@pytest.mark.parametrize("kernel", [ms.PCN(1.0), ms.Langevin(0.1)])
def test_a_pickled_emcee_sampler_goes_on_as_the_original_does(term, kernel):
    target = ms.Gibbs(OPERATOR, term)
    sampler = run_emcee(target, ms.emcee_move(target, kernel), 5)
    copy = pickle.loads(pickle.dumps(sampler))
    for each in sampler, copy:
        each.run_mcmc(None, 20, skip_initial_state_check=True)
    np.testing.assert_array_equal(copy.get_chain(), sampler.get_chain())
    assert copy.acceptance_fraction.all()


def test_a_move_is_pickled_with_the_lambdas_of_its_target():
    target = ms.Gibbs(OPERATOR, ms.Potential(lambda x: x[0] ** 2))
    move = ms.emcee_move(target, ms.PCN(1.0))
    first, again = (run_emcee(target, m, 5) for m in (move, pickle.loads(pickle.dumps(move))))
    np.testing.assert_array_equal(first.get_chain(), again.get_chain())


@allowed.UNTUNED
@pytest.mark.parametrize(
    "term",
    [
        ms.GammaData(np.arange(1, 7), 2.0),
        ms.LogNormalData(np.arange(1, 7), 2.0),
        ms.NegativeBinomialData(np.arange(6), 2.0),
        ms.StudentData(np.arange(6), 1.0, 4.0),
    ],
    ids=lambda term: type(term).__name__,
)
def test_a_pickle_that_names_the_module_dispersed_opens(term):
    target, module = ms.Gibbs(OPERATOR, term), type(term).__module__.encode()
    # Protocol 2 has modules' names as lines of text.
    pickled = pickle.dumps(target, 2)
    assert module in pickled
    copy = pickle.loads(pickled.replace(module, b"mcmc_spde.targets.families.dispersed"))
    first, again = (ms.sample(each, draws=5, warmup=5, seed=1) for each in (target, copy))
    np.testing.assert_array_equal(first.fields, again.fields)


def test_the_judged_run_of_a_regression_is_pickled():
    table = {"y": np.sin(np.arange(30)), "g": np.arange(30) % 5}
    run = ms.autosample(ms.Regression("y ~ 1", table, effects={"g": ms.Group("g")}), seed=1)
    summary = run.summary()
    assert pickle.loads(pickle.dumps(run)).summary().equals(summary)
