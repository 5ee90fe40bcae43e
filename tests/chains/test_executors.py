import concurrent.futures
import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
import time

import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.chains.signals import Signals, Terminated
from mcmc_spde.chains.workers import lookout
from tests import allowed, problems

OPTIONS = {"draws": 300, "warmup": 100, "seed": 1, "observe": {"mid": lambda x: x[7]}}

STRENGTH = 1.0


def density(u):
    return STRENGTH * u**2


def closure_target():
    table = {"strength": 3.0}
    return ms.Gibbs(
        ms.Diffusion(ms.Grid(15)), ms.Potential(lambda x: table["strength"] * x[7] ** 2)
    )


@pytest.mark.slow
def test_a_process_pool_gives_the_local_draws_and_streams_them_here(monkeypatch):
    class LocalError(Exception):
        pass

    def failing(x):
        if x.any():
            raise LocalError
        return 0.0

    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, mp_context=context) as pool:
        for k, target in enumerate([closure_target(), problems.well()]):
            remote = ms.sample(target, executor=pool, path=f"run{k}", **OPTIONS)
            local = ms.sample(target, **OPTIONS)
            np.testing.assert_array_equal(remote.fields, local.fields)
            np.testing.assert_array_equal(remote.observables["mid"], local.observables["mid"])
        there = ms.temper(target, particles=100, seed=1, executor=pool)
        monkeypatch.setitem(globals(), "STRENGTH", 100.0)
        with pytest.raises(ValueError, match="import your modules afresh"):
            ms.sample(ms.Gibbs(target.operator, ms.Pointwise(density)), executor=pool, seed=1)
        with pytest.raises(LocalError) as caught:
            ms.sample(ms.Gibbs(target.operator, ms.Potential(failing)), executor=pool, initial=0)
        assert caught.value.run.interrupted
    np.testing.assert_array_equal(there.fields, ms.temper(target, particles=100, seed=1).fields)


def test_the_target_is_sent_once_a_chain():
    class Counting(concurrent.futures.ThreadPoolExecutor):
        def submit(self, function, *arguments):
            payloads.append(any(isinstance(each, bytes) for each in arguments))
            return super().submit(function, *arguments)

    payloads = []
    with Counting(2) as pool:
        ms.sample(closure_target(), executor=pool, **OPTIONS)
    assert sum(payloads) == 4 < len(payloads) < 200


def test_a_target_that_cannot_be_sent_is_refused():
    lock = threading.Lock()
    target = ms.Gibbs(ms.Diffusion(ms.Grid(3)), ms.Potential(lambda x: float(lock.locked())))
    with concurrent.futures.ThreadPoolExecutor() as pool, pytest.raises(TypeError, match="sent"):
        ms.sample(target, executor=pool)


@pytest.mark.parametrize("call", [ms.sample, ms.temper])
def test_cancelled_tasks_end_in_an_error(call):
    class Cancelling(concurrent.futures.Executor):
        def submit(self, *_):
            future = concurrent.futures.Future()
            future.cancel()  # as shutdown(cancel_futures=True) does, with no word to waiters
            return future

    with pytest.raises(RuntimeError, match="cancelled"):
        call(closure_target(), executor=Cancelling())


def forking_pool(workers=1, **options):
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("no fork")
    return concurrent.futures.ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), **options
    )


@allowed.STUCK
def test_workers_forked_during_a_run_have_the_usual_handlers_and_no_lock():
    with forking_pool() as pool:
        ms.sample(closure_target(), draws=5, warmup=5, executor=pool, path="run")
        assert pool.submit(signal.getsignal, signal.SIGTERM).result() == signal.SIG_DFL
        assert pool.submit(signal.getsignal, signal.SIGINT).result() == signal.default_int_handler
        assert ms.resume("run", closure_target(), total_draws=6).potential.shape == (4, 6)


def test_a_child_that_is_terminated_as_soon_as_it_is_forked_dies():
    with forking_pool(), Signals(terminate=True):
        for _ in range(5):
            child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(5,))
            child.start()
            child.terminate()
            child.join()
            assert child.exitcode == -signal.SIGTERM
        with pytest.raises(Terminated):
            signal.raise_signal(signal.SIGTERM)


def test_a_killed_worker_ends_in_an_error_and_the_run_resumes():
    def deadly(x):
        if os.getpid() != here and next(calls) == 600:
            os.kill(os.getpid(), signal.SIGKILL)
        return x[7] ** 2

    here, calls = os.getpid(), iter(range(10**6))
    target, options = ms.Gibbs(ms.Diffusion(ms.Grid(15)), ms.Potential(deadly)), {"jit": False}
    with forking_pool() as pool, pytest.raises(concurrent.futures.BrokenExecutor) as caught:
        ms.sample(target, executor=pool, path="run", **options, **OPTIONS)
    assert "out of memory" in " ".join(caught.value.__notes__)
    resumed = ms.resume("run", target, observe=OPTIONS["observe"])
    np.testing.assert_array_equal(resumed.fields, ms.sample(target, **options, **OPTIONS).fields)


def die_while_sending():
    def send(connection, message):
        os.write(connection.fileno(), message[: len(message) // 2])
        os.kill(os.getpid(), signal.SIGKILL)

    multiprocessing.connection.Connection._send = send


def test_a_worker_that_is_killed_halfway_through_its_result_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(lookout, "_LOOK_SECONDS", 0.0)
    pool = forking_pool(2, initializer=die_while_sending)
    with pool, pytest.raises(concurrent.futures.BrokenExecutor, match="code -9"):
        ms.sample(closure_target(), executor=pool, max_seconds=60)


@pytest.mark.parametrize("allowed", [0, 1])
def test_threads_that_cannot_be_started(allowed, monkeypatch):
    def start(thread):
        if threading.active_count() - before >= allowed:
            raise RuntimeError("can't start new thread")
        real(thread)

    expected = ms.sample(closure_target(), **OPTIONS)
    real, before = threading.Thread.start, threading.active_count()
    monkeypatch.setattr(threading.Thread, "start", start)
    if allowed:
        run = ms.sample(closure_target(), workers=4, **OPTIONS)
        np.testing.assert_array_equal(run.fields, expected.fields)
    else:
        with pytest.raises(MemoryError, match="out of memory"):
            ms.sample(closure_target(), **OPTIONS)


@contextlib.contextmanager
def dask_client(workers, **options):
    distributed = pytest.importorskip("distributed")
    where = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, **where, **options
        ) as cluster,
        # A default client that is closed under a task stays in the settings that xarray reads.
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def future_of(key, client):
    return pytest.importorskip("distributed").Future(key, client)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        (lambda client: client.close(), "cancelled|closed"),
        (
            lambda client: client.cancel([future_of(key, client) for key in list(client.futures)]),
            "cancelled",
        ),
        (lambda client: client.sync(client.cluster.scheduler.close), "cancelled|closed|lost"),
        (lambda client: client.cluster.scale(0), "lost all its workers"),
    ],
)
def test_a_dask_cluster_that_cannot_go_on_ends_in_an_error(mishap, message, monkeypatch):
    monkeypatch.setattr(lookout, "_LOOK_SECONDS", 0.2)
    monkeypatch.setattr(lookout, "_REPLACEMENT_SECONDS", 1.0)
    with dask_client(1, processes=False, protocol="tcp://") as client:
        executor, tasks = client.get_executor(), itertools.count()
        submit = executor.submit

        def submit_then_fail(*arguments):
            if next(tasks) != 11:
                return submit(*arguments)
            future = client.get_executor(resources={"absent": 1}).submit(*arguments)
            mishap(client)
            return future

        executor.submit = submit_then_fail
        with pytest.raises(RuntimeError, match=message) as caught:
            ms.sample(closure_target(), executor=executor, max_seconds=60, **OPTIONS)
    assert caught.value.run.interrupted


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_draws():
    with dask_client(2) as client:
        executor, tasks = client.get_executor(), itertools.count()
        submit, victim = executor.submit, min(client.run(os.getpid).values())

        def submit_then_kill(*arguments):
            future = submit(*arguments)
            if next(tasks) == 42:
                os.kill(victim, signal.SIGKILL)
            return future

        executor.submit = submit_then_kill
        run = ms.sample(closure_target(), executor=executor, **OPTIONS)
        assert next(tasks) > 43
        assert victim not in client.run(os.getpid).values()
    np.testing.assert_array_equal(run.fields, ms.sample(closure_target(), **OPTIONS).fields)
