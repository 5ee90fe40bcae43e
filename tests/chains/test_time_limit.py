"""max_seconds, on a clock that moves only when a test says so."""

import concurrent.futures
import importlib
import threading
import time

import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.diagnostics import estimators

#: What an evaluation of V costs on the clock. Its multiples are exact.
TICK = 2.0**-6
#: The real seconds after which a test that would hang fails instead.
PATIENCE = 60
OPTIONS = {"chains": 2, "warmup": 10, "seed": 1, "jit": False, "progress": False}


class Clock:
    perf_counter = staticmethod(time.perf_counter)

    def __init__(self):
        self.now = 0.0

    def monotonic(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for name in "chains.driver", "sampling.execution", "sampling.comparison.stretch_move":
        monkeypatch.setattr(importlib.import_module(f"mcmc_spde.{name}"), "time", clock)
    return clock


def target_that_calls(action):
    def value(x):
        action()
        return float(x @ x)

    return ms.Gibbs(ms.Diffusion(ms.Grid(3)), ms.Potential(value))


@pytest.fixture
def ticking(clock):
    def tick():
        clock.now += TICK

    return target_that_calls(tick)


def test_rounds_shorten_towards_the_limit_and_the_draws_are_the_usual_ones(clock, ticking):
    run = ms.sample(ticking, ms.PCN(1), draws=5000, max_seconds=10, **OPTIONS)
    assert run.stop_reason == "max_seconds"
    assert 10 <= clock.now <= 10 + 8 * TICK
    whole = ms.sample(ticking, ms.PCN(1), draws=400, **OPTIONS)
    assert 250 < run.fields.shape[1] < 320
    np.testing.assert_array_equal(run.fields, whole.fields[:, : run.fields.shape[1]])


def test_a_resumed_run_gets_a_limit_of_its_own(clock, ticking):
    options = {"draws": 200, **OPTIONS}
    first = ms.sample(ticking, ms.PCN(1), max_seconds=2, path="run", **options).fields.shape[1]
    began, second = clock.now, ms.resume("run", ticking, max_seconds=2)
    assert second.stop_reason == "max_seconds"
    assert 2 <= clock.now - began <= 2 + 8 * TICK
    assert 0 < first < second.fields.shape[1] < 200
    whole = ms.sample(ticking, ms.PCN(1), **options)
    np.testing.assert_array_equal(ms.resume("run", ticking).fields[:], whole.fields)


def test_a_round_that_outlasts_the_limit_is_dropped(clock):
    calls, release, waited = [], threading.Event(), []

    def hang_once():
        calls.append(None)
        if len(calls) == 200:
            clock.now = 100.0
            waited.append(release.wait(PATIENCE))

    target = target_that_calls(hang_once)
    run = ms.sample(target, ms.PCN(1), draws=5000, max_seconds=10, **OPTIONS)
    assert not waited
    release.set()
    assert run.stop_reason == "max_seconds"
    assert 50 < run.fields.shape[1] < 100
    whole = ms.sample(target, ms.PCN(1), draws=run.fields.shape[1], **OPTIONS)
    np.testing.assert_array_equal(run.fields, whole.fields)
    np.testing.assert_allclose(run.mean, whole.mean)


def test_an_executor_that_never_answers_is_left_at_the_limit(clock):
    futures = []

    class Silent(concurrent.futures.Executor):
        def submit(self, *_):
            clock.now = 100.0
            futures.append(concurrent.futures.Future())
            return futures[-1]

    alarm = threading.Timer(PATIENCE, lambda: futures[0].set_exception(TimeoutError()))
    alarm.start()
    try:
        target = ms.Gibbs(ms.Diffusion(ms.Grid(3)))
        with pytest.warns(ms.SamplingWarning, match="max_seconds. It has 0 draws"):
            ms.sample(target, executor=Silent(), max_seconds=10, **OPTIONS)
    finally:
        alarm.cancel()
    assert [future.cancelled() for future in futures] == [True, True]


@pytest.mark.arviz
def test_the_check_of_ess_is_left_at_the_limit(clock, monkeypatch):
    ess_tail = estimators.Ranked.ess_tail

    def slow_ess(draws):
        clock.now += 1
        return ess_tail(draws)

    monkeypatch.setattr(estimators.Ranked, "ess_tail", slow_ess)
    target = ms.Gibbs(ms.Diffusion(ms.Grid(9)))
    with pytest.warns(ms.SamplingWarning, match="max_seconds ran out before min_ess"):
        run = ms.sample(target, ms.PCN(2), draws=500, min_ess=50, max_seconds=2.5, **OPTIONS)
    assert clock.now == 3  # of nine series
    assert run.stop_reason == "max_seconds"
    assert run.fields.shape == (2, 500, 9)
    assert run.converged  # its own judgement is not cut short


@pytest.mark.arviz
def test_compare_gives_each_kernel_and_emcee_the_whole_limit(clock, ticking):
    options = {"draws": 5000, "max_seconds": 10, "include_emcee": True, **OPTIONS}
    comparison = ms.compare(ticking, [ms.PCN(1), ms.ModifiedEuler(1)], **options)
    assert not comparison.interrupted
    assert 30 <= clock.now <= 30 + (2 * 8 + 16) * TICK
    for run in comparison.runs.values():
        assert run.stop_reason == "max_seconds"
        assert 250 < run.fields.shape[1] < 320
    row = comparison.table.loc["emcee stretch"]
    assert row["status"] == "not converged"
    # Its efficiency is of the evaluations that it made, not of those that it was given.
    assert 0.8 * 10 / TICK < row["ess_bulk"] / row["ess_per_evaluation"] < 10 / TICK


@pytest.mark.arviz
@pytest.mark.parametrize(
    ("seconds", "warmup", "overshoot"),
    [(8 * TICK, 0, 1), (2.0, 5000, 16), (2.0, 0, 16)],
    ids=["starts", "warm-up", "draws"],
)
def test_emcees_row_says_when_time_ran_out_too_soon(clock, ticking, seconds, warmup, overshoot):
    options = OPTIONS | {"draws": 5000, "warmup": warmup, "include_emcee": True}
    # Langevin is refused for lack of a gradient, so all of the time is emcee's.
    table = ms.compare(ticking, [ms.Langevin()], max_seconds=seconds, **options).table
    assert list(table["status"]) == 2 * ["cannot run"]
    assert "max_seconds" in table["note"]["emcee stretch"]
    assert seconds <= clock.now <= seconds + overshoot * TICK
