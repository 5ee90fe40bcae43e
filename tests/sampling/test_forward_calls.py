"""How a forward model is called, counted and checked, and what its failures do to a run."""

import concurrent.futures
import multiprocessing
import threading
import time
from collections import Counter

import numpy as np
import pytest
import scipy
from scipy import stats

import mcmc_spde as ms
from tests import allowed
from tests.forward_models import COVARIANCE, MEAN, PRIOR, SD, Linear

pytestmark = allowed.UNTUNED

SHORT = {"draws": 20, "warmup": 10, "seed": 1}


@pytest.mark.parametrize("wrong", ["vjp", "jvp", "jacobian"])
@pytest.mark.parametrize("kernel", [None, ms.HMC()], ids=repr)
def test_the_wrong_derivative_is_named(wrong, kernel):
    model = Linear()
    spoilt = {wrong: lambda *given: 1.02 * getattr(model, wrong)(*given)}
    with pytest.raises(ValueError, match=f"^{wrong} is wrong"):
        ms.sample(model.target("vjp", "jvp", "jacobian", **spoilt), kernel, **SHORT)
    assert model.calls["function"] < 30


def test_derivatives_are_compared_where_differences_say_nothing():
    model, rng = Linear(), np.random.default_rng(0)
    noisy = {"function": lambda x: model.function(x) + rng.standard_normal(5)}
    with pytest.raises(ValueError, match=r"(vjp or jvp|jvp or vjp) is wrong"):
        ms.autosample(model.target("vjp", jvp=lambda x, v: -model.jvp(x, v), **noisy), seed=1)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator])
def test_a_jacobian_need_not_be_dense(form):
    model = Linear()
    dense = ms.sample(model.target("jacobian"), ms.HMC(0.05, 2), **SHORT)
    other = ms.sample(model.target(jacobian=lambda x: form(model.matrix)), ms.HMC(0.05, 2), **SHORT)
    assert np.allclose(other.fields, dense.fields)


def test_bad_input_is_refused_by_the_first_call():
    model = Linear()
    with pytest.raises(ValueError, match=r"function returned 4 values.* 5 observations"):
        ms.autosample(model.target(function=lambda x: model.function(x)[1:]))
    assert model.calls["function"] == 1
    with pytest.raises(TypeError, match="vjp"):
        ms.Forward(model.function, vjp=3)
    with pytest.raises(TypeError, match=r"Forward\(function\)"):
        ms.GaussianData(model.observed, SD, model.function)
    with pytest.raises(ValueError, match="autosample"):
        ms.laplace(model.target("vjp"))
    unknown = ms.Unknown("size", stats.expon())
    with pytest.raises(ValueError, match="vjp="):
        ms.sample(
            ms.Gibbs(PRIOR, ms.GaussianData(model.observed, unknown, model.forward())), ms.HMC()
        )
    assert model.calls["function"] == 1


@allowed.NAN
@pytest.mark.parametrize("failure", [np.nan, np.full(5, np.inf)], ids=["nan", "inf"])
def test_a_failed_solve_is_a_counted_rejection(failure):
    model, failed = Linear(), []

    def function(x):
        if x[3] > 0.9:
            failed.append(x)
            return failure
        return model.function(x)

    run = ms.sample(model.target(function=function), ms.PCN(0.01), initial=0.85, **SHORT)
    assert run.nan_count.sum() == len(failed) > 0
    assert run.fields[..., 3].max() <= 0.9


@pytest.mark.slow
def test_a_solver_that_raises_leaves_the_draws_and_the_point_and_can_be_resumed():
    whole = ms.sample((first := Linear()).target("vjp"), draws=100, warmup=0, seed=1)
    model, last = Linear(), []

    def function(x):
        last[:] = [x]
        if len(model.points) == len(first.points) - 50:
            raise RuntimeError("no convergence")
        return model.function(x)

    with pytest.raises(RuntimeError, match="no convergence") as caught:
        ms.sample(model.target("vjp", function=function), draws=100, warmup=0, seed=1, path="run")
    assert np.array_equal(caught.value.point, last[0])
    assert 20 < caught.value.run.potential.shape[1] < 100
    model.calls["function"] += 1
    assert ms.load("run").evaluations == model.calls
    resumed = ms.resume("run", model.target("vjp"))
    assert np.array_equal(resumed.fields, whole.fields)
    assert ms.load("run").evaluations == resumed.evaluations == model.calls
    with pytest.raises(ValueError, match="target has changed"):
        ms.resume("run", model.target("vjp", function=lambda x: 1.01 * model.function(x)))


@pytest.mark.slow
@pytest.mark.arviz
def test_results_take_no_solve(tmp_path):
    model = Linear()
    model.observed[1] = np.nan
    run = ms.autosample(model.target("vjp"), seed=1, path="run")
    before, fitted = model.calls.copy(), np.asarray(run.fields) @ model.matrix.T
    for each in (run, ms.load("run")):
        assert np.allclose(each.predict(), fitted)
        data = each.to_arviz(predictive=True, log_likelihood=True, target=model.target("vjp"))
        expected = stats.norm.logpdf(model.observed, fitted, SD)[..., [0, 2, 3, 4]]
        assert np.allclose(data.log_likelihood["y"], expected)
        assert f"{before['function']:,} of function" in str(each.summary())
        each.report("report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert "The data inform 4 directions" in page
        assert "against the fitted values" in page
    assert model.calls == before


@pytest.mark.slow
def test_two_terms_share_the_solves_of_one_model():
    model = Linear()
    forward = model.forward("vjp")
    both = ms.GaussianData(model.observed, SD, forward) + ms.PoissonData([1] * 5, design=forward)
    run = ms.sample(ms.Gibbs(PRIOR, both), **SHORT)
    assert len(set(model.points)) == len(model.points) == run.evaluations["function"]


#: In a module, so that an executor's copy of the target shares them.
SHARED, BUSY, OVERLAPS = Linear(), threading.Lock(), []


def slow_function(x):
    if not BUSY.acquire(blocking=False):
        OVERLAPS.append(x)
        return SHARED.matrix @ x
    time.sleep(0.001)
    BUSY.release()
    return SHARED.function(x)


def shared_vjp(x, w):
    return SHARED.vjp(x, w)


def test_threads_take_turns_unless_they_are_asked_for():
    target = SHARED.target(function=slow_function, vjp=shared_vjp)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        run = ms.sample(target, ms.HMC(0.05, 2), executor=pool, **SHORT)
    assert not OVERLAPS
    assert run.evaluations == SHARED.calls
    ms.sample(target, ms.PCN(0.01), workers=4, **SHORT)
    assert OVERLAPS


def test_a_model_that_is_no_function_of_the_field_is_noticed():
    model, rng = Linear(), np.random.default_rng(0)
    target = model.target(function=lambda x: model.function(x) + 0.05 * rng.standard_normal(5))
    with pytest.warns(ms.SamplingWarning, match="same field"):
        ms.sample(target, ms.PCN(0.01), **SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["processes", "dask"])
def test_other_processes_give_the_same_draws_and_their_calls_are_counted(where):
    model = Linear()
    data = ms.GaussianData(
        model.observed, ms.Unknown("sd", stats.expon(0, 0.1)), model.forward("vjp")
    )
    target = ms.Gibbs(PRIOR, data)
    here = ms.sample(target, **SHORT | {"draws": 60})
    if where == "dask":
        from dask.distributed import Client

        pool = Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    else:
        pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool:
        executor = pool.get_executor() if where == "dask" else pool
        ms.sample(target, executor=executor, path="run", **SHORT)
        there = ms.resume("run", target, total_draws=60, executor=executor)
    assert np.array_equal(there.fields, here.fields)
    # The checks of the workers' V, of the stored run's target, and of the end of the first part.
    # Rounds follow the clock, so two checks may fall on one point, and then share a solve.
    assert there.evaluations - here.evaluations in ({"function": 2}, {"function": 3})
    assert not here.evaluations - there.evaluations


@pytest.mark.slow
def test_warm_up_does_not_depend_on_the_draws_that_are_asked_for():
    model, sd = Linear(), ms.Unknown("sd", stats.expon(0, 0.1))
    target = ms.Gibbs(PRIOR, ms.GaussianData(model.observed, sd, model.forward("vjp")))
    ms.sample(target, draws=5, warmup=10, seed=2, path="run")
    resumed = ms.resume("run", target, total_draws=300)
    assert np.array_equal(resumed.fields, ms.sample(target, draws=300, warmup=10, seed=2).fields)


@allowed.warning("max_seconds cut the search", "Not converged. The run stopped at max_seconds")
@pytest.mark.slow
def test_the_other_calls_take_such_a_target():
    model = Linear(rows=2)
    target = model.target("vjp")
    compared = ms.compare(target, [ms.PCN(), ms.Langevin()], **SHORT)
    assert sum((run.evaluations for run in compared.runs.values()), start=Counter()) == model.calls
    spread = model.matrix @ COVARIANCE @ model.matrix.T + SD**2 * np.eye(2)
    evidence = stats.multivariate_normal(MEAN * model.matrix.sum(axis=1), spread)
    population = ms.temper(model.target(), particles=100, seed=1)
    assert abs(population.log_z - evidence.logpdf(model.observed)) < 0.5
    assert ms.autosample(target, max_seconds=1e-3, seed=1).stop_reason == "max_seconds"
    lean = ms.sample(
        target, keep_fields=False, initial=0.0, observe={"x3": lambda x: x[3]}, **SHORT
    )
    full = ms.sample(target, initial=0.0, **SHORT)
    assert np.allclose(lean.predict(), full.fields @ model.matrix.T)
    with pytest.raises(ValueError, match="keep_fields"):
        lean.predict([0.5])
