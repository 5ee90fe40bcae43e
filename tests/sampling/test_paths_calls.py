"""A `Paths` is a target like any other."""

import concurrent.futures
import multiprocessing

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.references import TUNING
from tests import allowed
from tests.errors import LIMIT, gaussian_law_score

pytestmark = [allowed.LONG_STEP, allowed.UNTUNED, allowed.APART, allowed.GATHERED]
DATES = pd.date_range("2024-01-02", periods=6)
LEVELS, COUNTS = np.array([0.4, 0.9, np.nan, 0.1, -0.5, 0.2]), np.array([2, 4, 1, 0, 0, 3])
SHORT = {"draws": 30, "warmup": 20, "seed": 1}


@pytest.fixture(autouse=True)
def _with_two_starts(monkeypatch):
    monkeypatch.setattr(TUNING, "path_starts", (2, 2, 1e9))


def drift(x, v, rate):
    return v, -rate * x - v


def slower(x, v, rate):
    return v, -rate * x - 2 * v


def intensity(x, v):
    return np.exp(x)


def oscillator(f=drift, tau=0.25, dates=DATES):
    reaction = ms.Reaction(f, unknowns=[ms.Unknown("rate", stats.lognorm(0.3))])
    sd = ms.Unknown("sd", stats.lognorm(0.3, scale=0.3))
    return ms.Paths(
        ms.SDE(["x", "v"], reaction, {"v": ms.Noise(0.8)}),
        ms.ModifiedEuler(tau),
        pd.DataFrame({"day": dates, "level": LEVELS, "count": COUNTS}),
        readings={"level": ms.Reading("x", sd=sd), "count": ms.Reading(intensity, "poisson")},
        time="day",
        t_start="2024-01-01",
    )


def test_autosample_converges_and_its_paths_outlive_the_store():
    run = ms.autosample(oscillator(), seed=1, path="run", observe={"top": lambda p: p[:, 0].max()})
    assert run.converged and "guided" in run.method
    assert "exact for ModifiedEuler(tau=0.25)" in " ".join(run.summary().attrs["notes"])
    paths = ms.load("run").paths
    assert paths["x"].dims == ("chain", "draw", "time") and list(paths) == ["x", "v"]
    assert (paths["time"][1:] == DATES).all()
    np.testing.assert_array_equal(paths["v"], np.asarray(run.fields)[..., 1])
    np.testing.assert_array_equal(paths["x"].max("time"), run.observables["top"])


@pytest.mark.slow
def test_resume_gives_the_draws_of_an_unbroken_run_and_refuses_another_target():
    whole = ms.sample(oscillator(), **SHORT)
    ms.sample(oscillator(), **SHORT | {"draws": 10}, path="run")
    for other in oscillator(slower), oscillator(tau=0.2), oscillator(dates=DATES[::-1]):
        with pytest.raises(ValueError, match="the target has changed"):
            ms.resume("run", other, total_draws=30)
    np.testing.assert_array_equal(
        ms.resume("run", oscillator(), total_draws=30).fields, whole.fields
    )


@pytest.mark.slow
@pytest.mark.arviz
def test_arviz_gets_the_readings_without_the_fields():
    import arviz

    whole = ms.sample(oscillator(), **SHORT | {"draws": 200})
    ms.sample(oscillator(), **SHORT | {"draws": 200}, keep_fields=False, path="run")
    lean, x = ms.load("run"), whole.paths["x"].to_numpy()[..., 1:]
    np.testing.assert_allclose(lean.mean, whole.fields.mean(axis=(0, 1)), atol=1e-12)
    with pytest.raises(ValueError, match="keep_fields=True"):
        lean.paths  # noqa: B018
    data, seen = lean.to_arviz(predictive=True, log_likelihood=True), ~np.isnan(LEVELS)
    sd = whole.parameters["sd"][..., None]
    logs, new = data["log_likelihood"], data["posterior_predictive"]
    np.testing.assert_allclose(logs["level"], stats.norm.logpdf(LEVELS, x, sd)[..., seen])
    np.testing.assert_allclose(logs["count"], stats.poisson.logpmf(COUNTS, np.exp(x)))
    assert gaussian_law_score((new["level"].to_numpy() - x[..., seen]) / sd, 0, 1) < LIMIT
    assert new["count"].dtype.kind == "i"
    assert np.isfinite(arviz.loo(data, var_name="count").se)
    assert whole.to_arviz()["posterior"]["v"].shape == (4, 200, 7)


@allowed.BIASED
@allowed.UNCONVERGED
def test_compare_takes_it():
    table = ms.compare(oscillator(), [ms.HMC(), ms.PCN()], **SHORT | {"draws": 200}).table
    assert sorted(table.index) == ["HMC", "PCN"] and (table["acceptance"] > 0).all()


@pytest.mark.slow
def test_workers_executors_and_python_give_the_same_draws():
    run = ms.sample(oscillator(), **SHORT, workers=1)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for options in {"workers": 2}, {"executor": pool}:
            np.testing.assert_array_equal(
                ms.sample(oscillator(), **SHORT, **options).fields, run.fields
            )


@pytest.mark.slow
def test_with_no_data_it_samples_the_equation_itself():
    target = ms.Paths(ms.SDE(["x"], lambda x: -x), ms.ModifiedEuler(0.1), initial=1, t_end=1)
    ends = ms.sample(target, ms.PCN(2.0), seed=1, jit=False, draws=100, warmup=0).paths["x"][
        ..., -1
    ]
    assert gaussian_law_score(ends, 0.9**10, 0.1 * (1 - 0.81**10) / 0.19) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("jit, count", [(True, 1), (False, 4)])
def test_every_chain_is_checked_again_if_the_equation_runs_as_python(monkeypatch, jit, count):
    checked = []
    monkeypatch.setattr(
        "mcmc_spde.sampling.execution.changed_value", lambda _, chains: checked.extend(chains)
    )
    target = ms.Paths(ms.SDE(["x"], lambda x: -x), ms.ModifiedEuler(0.1), initial=1, t_end=1)
    ms.sample(target, ms.PCN(2.0), seed=1, jit=jit, draws=100, warmup=0)
    assert len(checked) == count


def test_a_path_that_blows_up_is_rejected_and_counted():
    target = ms.Paths(ms.SDE(["x"], lambda x: x**3), ms.ModifiedEuler(0.05), t_end=2)
    with pytest.warns(ms.SamplingWarning, match="a proposed path blew up"):
        run = ms.sample(target, ms.PCN(1.0), seed=1, draws=200, warmup=0)
    assert run.nan_count.sum() > 50 and np.isfinite(run.fields).all()


def test_a_fixed_path_with_an_unknown_sd_is_not_stuck():
    readings = {"y": ms.Reading(sd=ms.Unknown("sd", stats.lognorm(0.5)))}
    data, equation = {"t": np.arange(6), "y": LEVELS}, ms.SDE(["x"], None, {})
    target = ms.Paths(equation, ms.ModifiedEuler(1), data, readings=readings, t_start=0)
    assert ms.autosample(target, seed=1).converged


@allowed.BLEW_UP
def test_a_search_that_runs_out_of_time_is_not_converged():
    with pytest.warns(ms.SamplingWarning) as given:
        run = ms.autosample(oscillator(), seed=1, max_seconds=1e-6)
    assert given and not run.converged and "cut the search" in run._state.description.caveat
