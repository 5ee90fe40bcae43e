import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.diagnostics.collapse import collapsed_powers

WHOLE = np.array([0.0, 2, 3, 7, 3, 0, 12])


def said(amounts, powers):
    model = ms.Regression("kg ~ 1", {"kg": amounts}, "tweedie")
    run = ms.sample(model, ms.PCN(0.5), draws=1, warmup=0, chains=1, seed=1)
    return " ".join(collapsed_powers(run._state.description, {"power": np.array(powers)}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("amounts", "words"),
    [
        (WHOLE, "whole numbers"),
        (np.float32(WHOLE / 10), "multiples of 0.1,"),
        (np.r_[WHOLE / 10, 0.1 + 0.2, np.nan], "multiples of 0.1,"),
        (np.sqrt(WHOLE), "near the multiples of one step"),
        (50 * WHOLE, "multiples of 50,"),
    ],
)
def test_rounding_is_named_if_the_power_of_any_chain_has_collapsed(amounts, words):
    assert words in said(amounts, [[1.4, 1.3, 1.4], [1.3, 1.001, 1.0001]])


def test_it_is_not_named_if_the_power_stands():
    assert said(WHOLE, [[1.3, 1.2, 1.3]]) == ""
    assert said(WHOLE, [[]]) == ""


@pytest.mark.slow
def test_the_run_and_its_summary_name_the_cause():
    prior = {"power": stats.uniform(1, 0.005)}
    model = ms.Regression("kg ~ 1", {"kg": WHOLE}, "tweedie", priors=prior)
    with pytest.warns(ms.SamplingWarning) as caught:
        notes = ms.sample(model, ms.PCN(), draws=4, warmup=0, seed=1).summary().attrs["notes"]
    assert any("whole numbers" in str(each.message) for each in caught)
    assert "whole numbers" in " ".join(notes)


def line(noise, groups):
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=60), np.arange(60) % groups
    table = {"y": 2 * x + np.sin(group) + noise * rng.normal(size=60), "x": x, "g": group}
    return ms.Regression("y ~ x", table, effects={"g": ms.Group("g")} if groups > 1 else None)


@pytest.mark.slow
def test_an_exact_fit_is_named_after_a_short_run():
    with pytest.warns(ms.SamplingWarning) as caught:
        run = ms.autosample(line(0.0, 6), seed=1)
    assert "sd has run off to" in " ".join(str(each.message) for each in caught)
    assert not run.converged and run.potential.shape == (4, 100)


def test_very_precise_data_are_not_taken_for_an_exact_fit():
    run = ms.autosample(line(1e-10, 1), seed=1)
    assert run.converged and 0.7e-10 < run.parameters["sd"].mean() < 1.3e-10


@pytest.mark.slow
def test_a_gamma_that_fits_to_nine_digits_is_named_after_a_short_run():
    x = np.random.default_rng(0).normal(size=200)
    table = {"y": np.exp(x), "x": x.round(8), "g": np.arange(200) % 5}
    model = ms.Regression("y ~ x", table, "gamma", effects={"g": ms.Group("g")})
    with pytest.warns(ms.SamplingWarning) as caught:
        run = ms.autosample(model, seed=1)
    assert "shape has run off to" in " ".join(str(each.message) for each in caught)
    assert not run.converged and run.potential.shape == (4, 100)


@pytest.mark.slow
def test_chains_that_are_lost_on_a_lattice_end_after_a_short_run():
    group = np.arange(300) % 15
    table = {"y": np.maximum(group - 2, 0) / 3, "g": group}
    model = ms.Regression("y ~ 1", table, "tweedie", effects={"g": ms.Group("g")})
    with pytest.warns(ms.SamplingWarning) as caught:
        run = ms.autosample(model, seed=1)
    assert "has collapsed onto 1" in " ".join(str(each.message) for each in caught)
    assert not run.converged and run.potential.shape == (4, 100)
