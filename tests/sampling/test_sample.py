import itertools
import random
import signal
import threading
import time
import warnings

import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.diagnostics import stop_rule
from mcmc_spde.targets.problems import cox
from tests import allowed, problems

TARGET = problems.well()
SHORT = {"draws": 60, "warmup": 100, "seed": 1}


def with_potential(value):
    return ms.Gibbs(TARGET.operator, ms.Potential(value))


@allowed.STUCK
@pytest.mark.parametrize("kernel", [ms.ModifiedEuler(), ms.PCN(), ms.ExponentialEuler()])
def test_a_seed_fixes_the_draws_whatever_the_workers(kernel):
    one, three = (ms.sample(TARGET, kernel, workers=k, **SHORT) for k in (1, 3))
    np.testing.assert_array_equal(one.fields, three.fields)
    np.testing.assert_array_equal(
        one.fields[:2], ms.sample(TARGET, kernel, chains=2, **SHORT).fields
    )
    assert len(set(one.fields[:, -1, 0])) == 4
    assert kernel.tau is None


@allowed.STUCK
def test_an_unseeded_run_can_be_repeated_and_touches_no_global_state():
    before = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    first, second = (ms.sample(TARGET, draws=5) for _ in range(2))
    assert before == (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
    )
    assert not np.array_equal(first.fields, second.fields)
    np.testing.assert_array_equal(ms.sample(TARGET, draws=5, seed=first.seed).fields, first.fields)


def test_thinning_keeps_every_kth_step_and_acceptance_counts_all():
    every = ms.sample(TARGET, **SHORT)
    thinned = ms.sample(TARGET, **SHORT | {"draws": 20, "thin": 3})
    np.testing.assert_array_equal(thinned.fields, every.fields[:, 2::3])
    np.testing.assert_array_equal(thinned.acceptance_rate, every.acceptance_rate)
    moves = (np.diff(every.fields[..., 0]) != 0).sum(axis=1)
    assert set(np.round(60 * every.acceptance_rate) - moves) <= {0, 1}


def test_moments_and_observables_do_not_need_the_fields():
    target = ms.Gibbs(ms.Diffusion(ms.Grid((3, 4))), mean=1e6)
    observe = {
        "corner": lambda x: x[0, 0],
        "rows": lambda x: x.sum(axis=1),
        "up": lambda x: x[1, 1] > 1e6,
    }
    kept, light = (
        ms.sample(target, observe=observe, keep_fields=k, **SHORT) for k in (True, False)
    )
    assert light.fields is None
    np.testing.assert_allclose(light.mean, kept.fields.mean(axis=(0, 1)), rtol=1e-14)
    np.testing.assert_allclose(light.variance, kept.fields.var(axis=(0, 1)), rtol=1e-6)
    np.testing.assert_allclose(light.observables["rows"], kept.fields.sum(axis=3))
    np.testing.assert_array_equal(light.observables["up"], kept.fields[..., 1, 1] > 1e6)


def test_given_starts_are_used_and_left_alone():
    starts = np.outer(np.arange(4.0), np.ones(15)) / 4
    run = ms.sample(TARGET, ms.PCN(1e-12), initial=starts, draws=1, warmup=0, seed=1)
    np.testing.assert_allclose(run.fields[:, 0], starts, atol=1e-4)
    np.testing.assert_array_equal(starts[:, 0], np.arange(4) / 4)


@pytest.mark.parametrize(("length", "sd", "tau"), [(1, 3e-3, 1e-7), (1e3, 30, 10)])
def test_tuning_finds_tiny_and_large_steps(length, sd, tau):
    operator = ms.Diffusion(ms.Grid(15, (0, length)), a=1.0)
    spread = sd * (0.7 if length == 1 else 0.02)
    run = ms.sample(
        ms.Gibbs(operator, ms.GaussianData(np.zeros(15), spread)), ms.ModifiedEuler(), seed=1
    )
    assert np.all((tau / 3 < run.tau) & (run.tau < 3 * tau))
    assert np.all(np.abs(run.acceptance_rate - 0.3) < 0.12)


def test_tau_is_frozen_after_warm_up_and_bounded_if_the_rate_is_out_of_reach():
    short, long = (ms.sample(TARGET, draws=d, seed=1) for d in (1, 500))
    np.testing.assert_array_equal(short.tau, long.tau)
    free = ms.Gibbs(TARGET.operator)
    np.testing.assert_array_equal(ms.sample(free, ms.PCN(), **SHORT).tau, 2)
    assert np.all(ms.sample(free, ms.ModifiedEuler(), warmup=10**5, draws=1).tau < 200)
    np.testing.assert_array_equal(ms.sample(TARGET, ms.PCN(0.123), **SHORT).tau, 0.123)


def test_nan_is_rejected_counted_and_warned_of_once():
    with pytest.warns(ms.SamplingWarning, match="NaN") as caught:
        run = ms.sample(with_potential(lambda x: np.nan if x[7] > 0 else 0.0), **SHORT)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert run.nan_count.all()
    forbidden = ms.sample(with_potential(lambda x: np.inf if x[7] > 0 else 0.0), **SHORT)
    np.testing.assert_array_equal(run.fields, forbidden.fields)


def test_minus_infinity_and_bad_starts_name_the_chain():
    with pytest.raises(ValueError, match=r"chain \d.*-inf"):
        ms.sample(with_potential(lambda x: -np.inf if x[7] > 0.9 else 0.0), initial=0, seed=1)
    starts = np.zeros((4, 15))
    starts[2] = 1
    with pytest.raises(ValueError, match="chain 2"):
        ms.sample(with_potential(lambda x: np.inf if x[0] else 0.0), initial=starts)
    starts[2] = np.nan
    with pytest.raises(ValueError, match="chain 2"):
        ms.sample(TARGET, initial=starts)
    with pytest.raises(ValueError, match=r"chain 0.*initial="):
        ms.sample(with_potential(lambda x: np.inf))


@pytest.mark.parametrize("allowed", [lambda u: u > 0, lambda u: abs(u) < 0.01, lambda u: 1 < u < 2])
def test_default_starts_find_a_finite_point(allowed):
    target = ms.Gibbs(
        ms.Diffusion(ms.Grid(200)), ms.Pointwise(lambda u: 0.0 if allowed(u) else np.inf)
    )
    assert not ms.sample(target, draws=1, warmup=1, seed=1, jit=False).potential.any()


def test_an_error_in_the_potential_keeps_the_draws_so_far():
    calls = itertools.count()

    def fragile(x):
        if next(calls) == 2000:
            raise ZeroDivisionError("my solver failed")
        return 0.0

    with pytest.raises(ZeroDivisionError, match="my solver failed") as caught:
        ms.sample(with_potential(fragile), warmup=100, seed=1)
    partial = caught.value.run
    kept = partial.fields.shape[1]
    assert partial.interrupted
    assert 300 < kept < 400
    whole = ms.sample(with_potential(lambda x: 0.0), warmup=100, draws=kept, seed=1)
    np.testing.assert_array_equal(partial.fields, whole.fields)
    np.testing.assert_array_equal(partial.mean, whole.mean)


@pytest.mark.parametrize("jit", [True, False])
def test_ctrl_c_returns_the_draws_so_far(jit):
    calls, main = itertools.count(), threading.main_thread().ident

    def press(x):
        if next(calls) == 200:
            threading.Timer(0.05, signal.pthread_kill, (main, signal.SIGINT)).start()
        return x[0]

    options = {"thin": 50, "warmup": 10, "seed": 1, "jit": jit}
    with pytest.warns(ms.SamplingWarning, match="interrupted"):
        run = ms.sample(TARGET, draws=200_000, observe={"first": press}, **options)
    assert run.interrupted
    assert 0 < run.fields.shape[1] < 200_000
    whole = ms.sample(TARGET, draws=run.fields.shape[1], **options)
    np.testing.assert_array_equal(run.fields, whole.fields)


def test_max_seconds_stops_even_inside_one_long_thinning_interval():
    with pytest.warns(ms.SamplingWarning, match="stopped at max_seconds. It has 0 draws"):
        run = ms.sample(TARGET, thin=10**12, max_seconds=0.3, seed=1)
    assert run.stop_reason == "max_seconds"
    assert run.fields.shape == (4, 0, 15)


@pytest.mark.slow
def test_max_seconds_lets_draws_be_just_a_large_number():
    run = ms.sample(TARGET, draws=10**12, max_seconds=1, seed=1)
    assert run.stop_reason == "max_seconds"
    assert run.fields.shape[1] == run.potential.shape[1] < 10**12


@pytest.mark.slow
@pytest.mark.arviz
def test_min_ess_goes_on_until_it_is_reached():
    run = ms.sample(TARGET, draws=100, min_ess=500, seed=1)
    table = run.summary()
    assert run.stop_reason == "min_ess"
    assert table[["ess_bulk", "ess_tail"]].min(axis=None) >= 500
    assert table["r_hat"].max() < 1.01
    whole = ms.sample(TARGET, draws=run.fields.shape[1], seed=1)
    np.testing.assert_array_equal(run.fields, whole.fields)


@pytest.mark.parametrize("height", [1e9, 300])
def test_min_ess_gives_up_on_chains_that_are_stuck_or_trapped(height, monkeypatch):
    monkeypatch.setattr(stop_rule, "PATIENCE", 4)
    target = ms.Gibbs(
        TARGET.operator, ms.Pointwise(lambda u, c: c * (u**2 - 1) ** 2, data=(height,))
    )
    starts = np.outer([1, -1, 1, -1], np.ones(15))
    with pytest.warns(ms.SamplingWarning) as caught:
        run = ms.sample(target, ms.PCN(0.005), initial=starts, min_ess=400, draws=100, seed=1)
    assert run.stop_reason == "stalled"
    assert "gave up" in str(caught[0].message)


def test_warnings_say_what_to_change():
    with pytest.warns(ms.SamplingWarning, match="another measure.*ModifiedEuler"):
        ms.sample(TARGET, ms.StandardEuler(0.1), **SHORT)
    with pytest.warns(ms.SamplingWarning, match="never moved.*smaller tau"):
        ms.sample(with_potential(lambda x: 1e9 * x @ x), ms.PCN(1), initial=0, **SHORT)
    with pytest.warns(ms.SamplingWarning, match="temper"):
        ms.sample(problems.row_target("deep"), chains=8, seed=1)
    with pytest.warns(ms.SamplingWarning, match="no fixed measure"):
        ms.sample(with_potential(lambda x: time.perf_counter_ns() % 1009 / 1009), **SHORT)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ms.sample(TARGET, seed=1)


def test_progress_is_a_few_plain_lines_or_a_bar(capsys, monkeypatch):
    ms.sample(TARGET, progress=False, **SHORT)
    assert capsys.readouterr() == ("", "")
    ms.sample(TARGET, progress=True, **SHORT)
    lines = capsys.readouterr().err
    assert "\r" not in lines
    assert 2 <= lines.count("\n") <= 4
    assert "100%" in lines.splitlines()[-1]
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    ms.sample(TARGET, progress=True, **SHORT)
    assert "\r" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws"),
        ({"draws": 10**12}, "GB.*thin.*keep_fields=False.*path="),
        ({"chains": 10**10}, "GB.*fewer chains"),
        ({"warmup": -1}, "warmup"),
        ({"thin": 1.5}, "thin"),
        ({"workers": 0}, "workers"),
        ({"initial": np.zeros(14)}, "initial has shape"),
        ({"observe": [len]}, "observe"),
        ({"observe": {"x": len}}, "taken"),
        ({"observe": {"text": str}}, "real numbers"),
        ({"kernel": ms.PCN}, "parentheses"),
        ({"executor": 2}, "Executor"),
        ({"min_ess": -1}, "min_ess"),
        ({"max_seconds": 0}, "max_seconds"),
    ],
)
def test_errors_name_the_argument(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ms.sample(TARGET, **options)


@pytest.mark.slow
def test_efficiency_on_the_cox_problem():
    for target, draws, least in (cox(), 10_000, 50), (ms.laplace(cox()), 2000, 500):
        run = ms.sample(target, draws=draws, keep_fields=False, seed=1)
        assert 1000 * run.summary()["ess_bulk"].min() / (4 * draws) >= least
