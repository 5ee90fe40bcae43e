import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import mcmc_spde as ms
from mcmc_spde.diagnostics.mixing import autocorrelation_times
from mcmc_spde.references import TUNING
from mcmc_spde.sampling.warmup import choice
from mcmc_spde.targets.problems import cox_2d
from tests import exact, problems
from tests.errors import LIMIT, chain_score, gaussian_law_score, moments_score

pytestmark = pytest.mark.arviz

COUNTS = cox_2d(8)


def quietly(target, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ms.SamplingWarning)
        run = ms.autosample(target, **{"seed": 1} | options)
        run.summary()
    assert (run.converged, run.stop_reason) == (True, "min_ess")
    return run


def on_line(density, n=15):
    return ms.Gibbs(ms.Diffusion(ms.Grid(n)), ms.Pointwise(density))


def deep(u):
    return 150 * (u**2 - 1) ** 2 - 0.4 * u


# The mirror image of one well is not in the other.
OFF_CENTRE = on_line(lambda u: 600 * ((u - 0.8) * (u + 0.4)) ** 2 - 6.3 * u)


def kink(u):
    return 8 * abs(u - 0.3)


def above(u):
    return 0.0 if u > -0.2 else np.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("density", "inside", "low"),
    [(problems.WELL[0],) * 2 + (-2.6,), (kink, kink, -2.6), (above, np.zeros_like, -0.2)],
    ids=["smooth", "kink", "constraint"],
)
def test_exact_values_with_no_derivative_given(density, inside, low):
    run = quietly(on_line(density))
    moments = exact.transfer(inside, np.ones_like, 15, low)
    if low > -1:  # V is 0 throughout, and has no error to divide by
        mid, wanted = run.fields[..., 7], [moments.mid, moments.mid_square, moments.tail]
        assert chain_score(np.dstack([mid, mid**2, mid > moments.high]), wanted) < LIMIT
    else:
        assert moments_score(run.fields, run.potential, moments) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tridiagonal", "3-D", "mesh", "sparse covariance"])
def test_closed_form_posteriors(name):
    target, mean, covariance, _ = problems.linear_model(problems.OPERATORS[name](), sd=0.01)
    fields = quietly(target).fields.reshape(4, -1, mean.size)
    assert gaussian_law_score(fields, mean, np.diag(covariance)) < LIMIT


def test_a_long_run_overshoots_where_the_reference_is_exact_and_reports_its_worst_node():
    target, mean, covariance, _ = problems.linear_model(
        problems.OPERATORS["tridiagonal"](), sd=0.01
    )
    run = quietly(target, min_ess=40_000)
    assert run.method.startswith("PCN (tau 3.5)")
    assert run._digest().spared
    fields, table = run.fields.reshape(4, -1, mean.size), run.summary()
    assert gaussian_law_score(fields, mean, np.diag(covariance)) < LIMIT
    assert len(table) == 4
    least = table[["ess_bulk", "ess_tail"]].to_numpy().min()
    assert least > 40_000
    assert f"smallest ESS is {least:,.0f} " in table.attrs["notes"][-1]


def test_no_potential_and_one_with_no_gradient():
    operator = ms.Diffusion(ms.Grid(5))
    variances = np.diag(np.linalg.inv(2 * exact.dense(operator.stiffness)))
    assert gaussian_law_score(quietly(ms.Gibbs(operator)).fields, 0, variances) < LIMIT
    run = quietly(ms.Gibbs(operator, ms.LogLikelihood(lambda x: -50 * (x[1] - 0.4) ** 2)), chains=2)
    mean, covariance, _ = exact.gaussian_posterior(
        operator, np.zeros(5), np.eye(5)[1:2], [0.4], 0.1
    )
    assert gaussian_law_score(run.fields, mean, np.diag(covariance)) < LIMIT
    assert "preconditioned by the prior;" in run.method


@pytest.mark.slow
def test_the_clock_the_workers_and_the_store_change_no_draw(monkeypatch):
    first = quietly(COUNTS, workers=1)
    assert "a Gaussian approximation of the posterior" in first.method
    assert first.method in " ".join(first.summary().attrs["notes"])
    with ThreadPoolExecutor(3) as pool:
        others = [quietly(COUNTS, executor=pool), quietly(ms.laplace(COUNTS), path="run")]
    clock = time.monotonic
    for name in "monotonic", "perf_counter":
        monkeypatch.setattr(time, name, lambda: 30 * clock())
    for run in *others, quietly(COUNTS, workers=3, progress=False):
        assert run.method == first.method
        np.testing.assert_array_equal(run.fields, first.fields)


@pytest.mark.slow
@pytest.mark.parametrize("target", [COUNTS, problems.well()], ids=["fitted", "prior"])
def test_a_run_that_was_cut_resumes_to_the_same_end(target):
    calls = []

    def failing(x):
        calls.append(1)
        if len(calls) == 300:
            raise RuntimeError("cut")
        return x.sum()

    with pytest.raises(RuntimeError, match="cut"):
        ms.autosample(target, observe={"sum": failing}, path="run", seed=1)
    assert not ms.load("run").converged
    resumed = ms.resume("run", target, observe={"sum": np.sum})
    whole = quietly(target, observe={"sum": np.sum})
    np.testing.assert_array_equal(resumed.fields, whole.fields)
    assert (ms.load("run").converged, ms.load("run").method) == (True, whole.method)
    moved = ms.Gibbs(target.operator, target.potential, mean=0.1)
    with pytest.raises(ValueError, match="has changed"):
        ms.resume("run", moved, observe={"sum": np.sum}, total_draws=10**4)


@pytest.mark.parametrize("options", [{}, {"initial": 1.0}, {"initial": 1.0, "chains": 1}], ids=str)
@pytest.mark.slow
def test_a_deep_well_does_not_pass_even_if_all_chains_start_in_one(options, monkeypatch):
    monkeypatch.setattr(TUNING, "work_a_draw", 1)
    with pytest.warns(ms.SamplingWarning) as caught:
        run = ms.autosample(OFF_CENTRE, seed=1, **options)
    assert not run.converged
    assert run.stop_reason == "stalled"
    assert run.fields.shape[1] > 100
    assert len(caught) == 1
    assert "temper" in str(caught[0].message)


@pytest.mark.slow
def test_a_deep_tilted_well_about_the_mean_gets_its_weights_by_mirror_images():
    run = quietly(on_line(deep), initial=1.0)
    assert "mirror the field" in run.method
    assert moments_score(run.fields, run.potential, exact.transfer(deep, np.ones_like, 15)) < LIMIT


@pytest.mark.slow
def test_a_run_ends_at_its_budget_with_its_draws_and_a_reason(monkeypatch):
    monkeypatch.setattr(TUNING, "evaluations_a_draw", 1)
    monkeypatch.setattr(TUNING, "work_a_draw", 1)
    sharp = ms.LogLikelihood(lambda x: -1e6 * np.sum((x[::2] - 0.1) ** 2))
    with pytest.warns(ms.SamplingWarning, match="(budget|gave up).*give its gradient"):
        run = ms.autosample(ms.Gibbs(ms.Diffusion(ms.Grid(15)), sharp), seed=1)
    assert not run.converged
    assert 0 < run.fields.shape[1] <= run._state.settings.most_draws


def test_time_that_runs_out_in_warm_up_still_gives_a_run():
    with pytest.warns(ms.SamplingWarning, match="max_seconds"):
        run = ms.autosample(COUNTS, max_seconds=1e-4, seed=1)
    assert (run.stop_reason, run.converged) == ("max_seconds", False)


def test_progress_shows_the_stage_and_the_ess(capsys):
    ms.autosample(COUNTS, seed=1, progress=True)
    shown = capsys.readouterr().err
    assert "trying HMC" in shown
    assert "ESS about" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_ess": None}, "min_ess"),
        ({"min_ess": 1e15}, "memory"),
        ({"chains": 0}, "chains"),
        ({"initial": np.zeros(3)}, "initial"),
        ({"observe": {"a": str}}, "observe"),
        ({"path": "."}, "already exists"),
    ],
)
def test_mistakes_are_named_before_warm_up(options, message, monkeypatch):
    monkeypatch.setattr(choice, "WarmUp", None)
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        ms.autosample(COUNTS, **options)


def test_a_wrong_gradient_and_an_error_of_the_users_own_come_through():
    with pytest.raises(ValueError, match="gradient of Pointwise is wrong"):
        ms.autosample(ms.Gibbs(COUNTS.operator, ms.Pointwise(lambda u: u**2, lambda u: u)))
    with pytest.raises(IndexError):
        ms.autosample(ms.Gibbs(COUNTS.operator, ms.Potential(lambda x: x[99, 0])))


def test_the_quick_autocorrelation_time_holds_beyond_the_length_of_a_window():
    rng, rho = np.random.default_rng(1), np.array([0.0, 0.8, 0.999])
    series = np.empty((200, 60, 3))
    series[:, 0] = rng.standard_normal((200, 3))
    for k in range(1, 60):
        series[:, k] = rho * series[:, k - 1] + np.sqrt(1 - rho**2) * rng.standard_normal((200, 3))
    ratios = autocorrelation_times(series) / ((1 + rho) / (1 - rho))
    assert ((ratios > 0.7) & (ratios < 2)).all()


@pytest.mark.slow
def test_over_a_hundred_seeds_the_stated_errors_cover_the_answer():
    density = problems.SKEWED[0]
    target, moments = on_line(density), exact.transfer(density, np.ones_like, 15)
    scores = []
    for seed in range(100):
        run = ms.autosample(target, seed=seed, observe={"mid": lambda x: x[7]})
        assert run.converged
        rows = run.summary().loc[["mid", "V"]]
        scores.append((rows["mean"] - [moments.mid, moments.potential]) / rows["mcse_mean"])
    scores = np.array(scores)
    assert (np.abs(scores) < 1.96).sum(axis=0).min() >= scipy.stats.binom.ppf(1e-3, 100, 0.95)
    assert np.abs(scores.mean(axis=0)).max() < 3.5 / np.sqrt(100)
    assert np.abs(scores.std(axis=0) - 1).max() < 3.5 / np.sqrt(200)
