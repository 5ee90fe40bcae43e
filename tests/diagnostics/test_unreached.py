"""Parts of the posterior that chains miss count against the verdict, and nothing else does."""

import dataclasses
import warnings

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.diagnostics import unreached
from mcmc_spde.kernels import with_retries
from tests.errors import LIMIT, chain_score


def funnel_value(x):
    return (x[1] ** 2 * (np.exp(-3 * x[0]) - 1) + 3 * x[0]) / 4


def funnel_gradient(x):
    narrowing, gradient = np.exp(-3 * x[0]), np.empty(2)
    gradient[0], gradient[1] = 0.75 * (1 - x[1] ** 2 * narrowing), x[1] * (narrowing - 1) / 2
    return gradient


WHITE = ms.MatrixOperator.from_precision(np.eye(2))
#: x[0] is standard normal, and x[1] is normal with the variance exp(3 x[0]).
FUNNEL = ms.Gibbs(WHITE, ms.Potential(funnel_value, funnel_gradient))
OPTIONS = {"warmup": 50, "initial": 0.5, "seed": 1, "workers": 1}


def caught(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always", ms.SamplingWarning)
        return call(*arguments, **options), " ".join(str(each.message) for each in found)


def linked(law):
    """Its precision cannot be factored unless the link is between −1 and 1."""
    unknowns = [ms.Unknown("link", law)]
    return ms.Gibbs(
        ms.MatrixOperator.from_precision(lambda r: np.array([[1, r], [r, 1]]), unknowns=unknowns)
    )


def test_a_step_that_misses_a_funnels_neck_is_not_converged():
    run, said = caught(ms.sample, FUNNEL, ms.HMC(0.3, 6), draws=4000, thin=10, **OPTIONS)
    assert chain_score(run.fields[..., 0] < -2.4, stats.norm.cdf(-2.4)) > LIMIT
    assert "Divergences gather where x[0] is below -" in said
    assert run._digest().obstacles
    assert not run.converged
    assert "miss a part of the posterior" in str(run.summary())


def test_the_same_step_with_retries_enters_the_neck():
    kernel = with_retries(ms.HMC(0.3, 6))
    run, _ = caught(ms.sample, FUNNEL, kernel, draws=4000, thin=10, **OPTIONS)
    x = run.fields[..., 0]
    assert chain_score(x < -2.4, stats.norm.cdf(-2.4)) < LIMIT
    standard = np.dstack([x, run.fields[..., 1] * np.exp(-1.5 * x)])
    assert chain_score(np.dstack([standard, standard**2]), [0, 0, 1, 1]) < LIMIT


def test_the_stop_rule_does_not_wait_for_divergences_to_scatter():
    run, said = caught(ms.sample, FUNNEL, ms.HMC(0.2, 8), thin=10, min_ess=400, **OPTIONS)
    assert run.stop_reason == "min_ess"
    assert said.count("Divergences gather") == 1
    assert not run.converged


@pytest.mark.parametrize("steepness", [1e4, 1e9])
def test_divergences_at_a_steep_constraint_do_not_count(steepness):
    wall = ms.Pointwise(
        lambda u, k: k * np.minimum(u, 0) ** 2,
        lambda u, k: 2 * k * np.minimum(u, 0),
        data=(steepness,),
    )
    run, said = caught(ms.sample, ms.Gibbs(WHITE, wall), ms.HMC(0.2, 3), thin=10, **OPTIONS)
    assert run.divergences.min() > 1000
    assert chain_score(run.fields**2, 1.0) < LIMIT
    assert "gather" not in said
    assert run.converged


def test_scattered_divergences_do_not_count():
    rng = np.random.default_rng(1)
    quantities = {str(k): rng.standard_normal((4, 500)) for k in range(40)}
    for rate in 0.005, 0.02, 0.3:
        counts = rng.poisson(rate, (4, 500)).astype(float)
        assert not unreached.gathered_divergences(counts, counts, 1, quantities)
    counts = 1.0 * (quantities["7"] > 2)
    assert "where 7 is above" in unreached.gathered_divergences(counts, counts, 1, quantities)


@pytest.mark.arviz
def test_the_trace_sums_over_thinned_steps_and_reaches_arviz():
    kernel = ms.HMC(0.4, 4)
    whole = caught(ms.sample, FUNNEL, kernel, draws=700, **OPTIONS)[0]
    caught(ms.sample, FUNNEL, kernel, draws=31, thin=7, path="run", **OPTIONS)
    caught(ms.resume, "run", FUNNEL, total_draws=100)
    each, thinned = whole._traces["x_rejections"], ms.load("run")
    summed = each.reshape(4, 100, 7, -1).sum(axis=2)
    np.testing.assert_array_equal(thinned._traces["x_rejections"][:], summed)
    np.testing.assert_array_equal(summed[..., 0].sum(axis=1), whole.divergences)
    diverging = thinned.to_arviz().sample_stats["diverging"]
    assert diverging.dtype == bool
    assert diverging.any()
    np.testing.assert_array_equal(diverging, summed[..., 0] > 0)


@pytest.mark.slow
def test_a_wall_of_matrices_that_cannot_be_factored_is_named():
    run, said = caught(
        ms.sample, linked(stats.uniform(-0.5, 2)), draws=500, thin=2, warmup=50, seed=1
    )
    assert "most often where link is between 1" in said
    assert run._digest().mixed
    assert not run.converged
    _, _, counts, proposed = np.moveaxis(run._traces["x_rejections"], 2, 0)
    assert counts.sum() == sum(chain.failures for chain in run._state.chains)
    assert (np.abs(proposed[counts > 0]) >= 1).all()
    assert np.isnan(proposed[counts == 0]).all()


@pytest.mark.slow
def test_failures_far_beyond_the_posterior_do_not_count():
    run, said = caught(ms.sample, linked(stats.norm(0, 0.25)), draws=1000, warmup=50, seed=1)
    assert sum(chain.failures for chain in run._state.chains) > 20
    assert not said
    assert run.converged


@pytest.mark.slow
def test_a_mode_of_the_unknowns_with_no_draw_in_it_counts():
    run = ms.sample(linked(stats.norm(0, 0.1)), draws=500, warmup=50, seed=1)

    def with_modes(*bounds):
        boxes = [np.array(each)[:, None] for each in bounds]
        about = dataclasses.replace(run._state.description, mode_bounds=boxes)
        return ms.Run(dataclasses.replace(run._state, description=about), run._traces)

    assert with_modes([-0.3, 0.0], [0.1, 0.3]).converged
    missing = with_modes([-0.3, 0.3], [0.7, 0.9])
    assert not missing.converged
    with pytest.warns(ms.SamplingWarning, match="mode with link between 0.7 and 0.9"):
        missing.summary()
