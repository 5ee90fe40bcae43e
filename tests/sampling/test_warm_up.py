"""What warm-up tunes, what it counts as cost, and its search for other modes."""

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.chains import Settings
from mcmc_spde.references.conditional.base import Conditional
from mcmc_spde.sampling.warmup import delayed
from mcmc_spde.sampling.warmup.costs import CostModel
from mcmc_spde.sampling.warmup.plan import planned
from mcmc_spde.sampling.warmup.window import Window
from tests.forward_models import Linear
from tests.references.over import reference, sample_over

GRID = ms.Grid(8, boundary="neumann")
FIELD = ms.Matern(GRID, 0.4, ms.Unknown("sd", stats.lognorm(0.5)))


def test_jumps_that_are_far_too_long_are_shortened():
    over = reference(ms.Gibbs(FIELD, ms.PoissonData(np.arange(8))), "Cholesky")
    assert isinstance(over, Conditional)
    wide = over.with_law(
        over.law._replace(factors=300 * over.law.factors, axes=300 * over.law.axes)
    )
    scales = [
        [chain.jump_scale for chain in sample_over(each, ms.PCN(), draws=5)._state.chains]
        for each in (over, wide)
    ]
    assert max(scales[1]) < 0.5 < min(scales[0])


@pytest.mark.parametrize(("steps", "thin"), [(20, 1), (20_000, 2)])
def test_a_run_is_not_thinned_on_a_time_that_is_in_doubt(steps, thin):
    settings = Settings.checked(1, 0, 4, 1, 1, True, True, 400)
    window = Window(None, ms.PCN(), time=3.0, step_cost=1e7, series=np.zeros((4, steps, 1)))
    assert planned(settings, window, 20_000, CostModel(1.0)).thin == thin


def two_modes(covariates):
    """The data see the square of a, so its sign is free."""
    a = ms.Unknown("a", stats.norm(0.2, 2))
    square = ms.LogLikelihood(lambda x, a: -50 * (a**2 - 4) ** 2, lambda x, a: 0 * x, unknowns=[a])
    columns = np.random.default_rng(0).standard_normal((8, covariates))
    data = ms.GaussianData(np.zeros(8), 1, covariates=columns, coefficient_sd=1)
    return ms.Gibbs(FIELD, data + square)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spectral", "Cholesky"])
def test_other_modes_are_looked_for_among_many_parameters(name):
    target = two_modes(covariates=20)
    over = reference(target, name)
    place = 8 + over.model.names.index("a")
    assert sorted({round(point[place]) for point in over.anchors}) == [-2, 2]


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(ms.SamplingWarning) as caught:
        ms.autosample(two_modes(covariates=1), max_seconds=1e-4, seed=1)
    assert any("search for other modes" in str(each.message) for each in caught)


def test_a_coarse_solve_has_the_cost_that_the_user_states(monkeypatch):
    def first_length(cost):
        def stop(state):
            raise SystemExit(original(state))

        monkeypatch.setattr(delayed, "_coarse_steps", stop)
        with pytest.raises(SystemExit) as stopped:
            ms.autosample(Linear().target("coarse", coarse_cost=cost), seed=1)
        return stopped.value.code

    original = delayed._coarse_steps
    assert first_length(0.005) > 20 * first_length(0.5)


@pytest.mark.slow
def test_a_coarse_solve_that_costs_as_much_as_a_fine_one_is_dropped():
    run = ms.autosample(Linear().target("coarse", coarse_cost=1), seed=1)
    assert run.converged
    assert "DelayedAcceptance" not in run.method


@pytest.mark.parametrize("cost", [0, -1, np.nan, "cheap"])
def test_a_cost_that_is_no_positive_number_is_refused(cost):
    with pytest.raises((TypeError, ValueError), match="coarse_cost"):
        Linear().forward("coarse", coarse_cost=cost)
