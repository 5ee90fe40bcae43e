"""max_seconds in warm-up, in the verdict and before a resumed run's first step, on a fake clock."""

import importlib
import sys
import time

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.diagnostics import estimators

from .test_time_limit import Clock

OPTIONS = {"seed": 1, "jit": False, "progress": False}


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    importlib.import_module("mcmc_spde.sampling.autosample")
    for name, module in list(sys.modules.items()):
        layer = name.startswith(("mcmc_spde.sampling", "mcmc_spde.references"))
        if (layer or name == "mcmc_spde.chains.driver") and vars(module).get("time") is time:
            monkeypatch.setattr(module, "time", clock)
    return clock


def factored_in(seconds, clock):
    """A target whose every new matrix takes so long."""

    def precision(link):
        clock.now += seconds
        return np.array([[1, link], [link, 1]])

    link = ms.Unknown("link", stats.uniform(-0.5, 1))
    prior = ms.MatrixOperator.from_precision(precision, unknowns=[link])
    return ms.Gibbs(prior, ms.GaussianData([0.3, 1.0], 1.0))


@pytest.mark.slow
@pytest.mark.parametrize("call", [ms.autosample, ms.sample])
@pytest.mark.parametrize("limit", [20, 200, 700])
def test_each_stage_of_a_fit_is_left_at_the_limit(clock, call, limit):
    target = factored_in(1.0, clock)
    began = clock.now
    with pytest.warns(ms.SamplingWarning, match="max_seconds"):
        run = call(target, max_seconds=limit, min_ess=400, **OPTIONS)
    assert run.stop_reason == "max_seconds"
    # The last round is one step of four chains, with up to two jumps each. One check follows.
    assert limit <= clock.now - began <= limit + 4 * 2 + 2


@pytest.mark.slow
def test_a_resumed_run_does_not_factor_for_every_chain_after_the_limit(clock):
    target, options = factored_in(1.0, clock), {"chains": 12, "warmup": 0, **OPTIONS}
    first = ms.sample(target, ms.PCN(1), draws=5, path="run", **options)
    began = clock.now
    with pytest.warns(ms.SamplingWarning, match="before the first step"):
        run = ms.resume("run", target, total_draws=10, max_seconds=4)
    assert clock.now - began <= 5
    assert run.stop_reason == "max_seconds"
    np.testing.assert_array_equal(run.fields[:], first.fields[:])
    assert ms.resume("run", target, total_draws=10).fields.shape[1] == 10


def test_a_long_verdict_is_left_until_it_is_asked_for(clock, monkeypatch):
    ess_tail = estimators.Ranked.ess_tail

    def slow_ess(draws):
        clock.now += 1
        return ess_tail(draws)

    monkeypatch.setattr(estimators.Ranked, "ess_tail", slow_ess)
    with pytest.warns(ms.SamplingWarning, match="max_seconds ran out before min_ess"):
        run = ms.autosample(ms.Gibbs(ms.Diffusion(ms.Grid(20))), max_seconds=5, **OPTIONS)
    assert clock.now <= 6  # of twenty series
    assert run._digest().least_ess() > 400  # it is not cut short when it is asked for


@pytest.mark.parametrize("has_vjp", [False, True], ids=["differences", "vjp"])
def test_the_curvature_of_a_slow_forward_model_is_left_at_the_limit(clock, has_vjp):
    def slow(result):
        clock.now += 1
        return result

    vjp = (lambda x, w: slow(w / np.cosh(x) ** 2)) if has_vjp else None
    data = ms.GaussianData(np.ones(60), 0.1, ms.Forward(lambda x: slow(np.tanh(x)), vjp))
    with pytest.warns(ms.SamplingWarning, match="max_seconds"):
        run = ms.autosample(ms.Gibbs(ms.Diffusion(ms.Grid(60)), data), max_seconds=40, **OPTIONS)
    assert run.stop_reason == "max_seconds"
    assert clock.now < 55
