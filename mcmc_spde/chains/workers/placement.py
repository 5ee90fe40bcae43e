"""Where tasks run: on threads here, or on a user's executor."""

import concurrent.futures
import functools
import os
import pickle
import threading
import traceback
import uuid
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ... import inputs
from ...native import Routine, default_workers, run_on_threads
from ...references import is_from_a_users_function
from ...targets import current_counter, new_counter
from .lookout import LOST_WORKER, Lookout


class Job(Protocol):
    """The fixed part of some work that has numbered tasks: chains or replicates."""

    def worker(self) -> Callable[..., Any]:
        """A callable ``(stop, index, *arguments)``, whose result depends on its arguments alone."""

    def group_of(self, index: int) -> int:
        """The tasks of one group may share a worker, one at a time, which saves its storage."""


class Placement(NamedTuple):
    """Where work runs: on so many threads (None for the default), or on an executor."""

    threads: int | None
    executor: concurrent.futures.Executor | None

    @classmethod
    def checked(cls, workers: Any, executor: Any) -> "Placement":
        """From a user's arguments."""
        if executor is not None and not isinstance(executor, concurrent.futures.Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor (for Dask, client.get_executor()), "
                f"not {type(executor).__name__}"
            )
        if executor is not None and workers is not None:
            raise ValueError("give workers or executor, not both: an executor has its own workers")
        return cls(None if workers is None else inputs.count("workers", workers), executor)

    def workers(
        self, job: Job, count: int, step: Routine | None = None, size: int = 0
    ) -> "Workers":
        """The workers of a job, whose time may go to one routine on fields of a size."""
        if self.executor is not None:
            return Remote(job, self.executor)
        return Threads(job, count, self.threads or default_workers(count, step, size))


class Threads:
    """Workers on this process's threads. They may write into arrays that they are given."""

    shares_memory = True

    def __init__(self, job: Job, count: int, threads: int) -> None:
        self._groups, self._threads = [*map(job.group_of, range(count))], threads
        #: By task, the results that the latest `run` has so far.
        self.finished: dict[int, Any] = {}
        self._idle = {
            group: [job.worker() for _ in range(min(tasks, threads))]
            for group, tasks in Counter(self._groups).items()
        }

    def run(self, arguments: Sequence[tuple[Any, ...]], watch: Callable[[], None]) -> list[Any]:
        """Run each task with its arguments; see `run_on_threads`."""
        self.finished = {}
        tasks = [functools.partial(self._call, *each) for each in enumerate(arguments)]
        return run_on_threads(tasks, self._threads, watch)

    def _call(self, index: int, arguments: tuple[Any, ...], stop: Any) -> Any:
        idle = self._idle[self._groups[index]]
        worker = idle.pop()
        try:
            return self.finished.setdefault(index, worker(stop, index, *arguments))
        finally:
            idle.append(worker)


class Remote:
    """Workers wherever an executor puts them. A process is sent the job when it lacks it."""

    shares_memory = False

    def __init__(self, job: Job, executor: concurrent.futures.Executor) -> None:
        import cloudpickle

        try:
            self._job = cloudpickle.dumps(job)
        except MemoryError:
            raise
        except Exception as error:
            raise TypeError(
                f"executor: the target, kernel or observables cannot be sent to a worker ({error})"
                "; open files and the like inside your functions, or use workers= instead"
            ) from error
        self._token = uuid.uuid4().hex
        self._executor = executor
        self._lookout = Lookout(executor)
        self._sent = False
        self.finished: dict[int, Any] = {}

    def run(self, arguments: Sequence[tuple[Any, ...]], watch: Callable[[], None]) -> list[Any]:
        """Run each task with its arguments, and ``watch`` ten times a second meanwhile."""

        def submit(index: int, with_job: bool) -> None:
            job = self._job if with_job else None
            future = self._executor.submit(_work, self._token, job, index, arguments[index])
            pending[future] = index

        pending: dict[concurrent.futures.Future[Any], int] = {}
        self.finished = {}
        try:
            for index in range(len(arguments)):
                submit(index, with_job=not self._sent)
            self._sent = True
            while pending:
                watch()
                self._lookout.look()
                concurrent.futures.wait(pending, 0.1, "FIRST_COMPLETED")
                # wait() does not report a cancelled future until a worker has come across it.
                for future in [future for future in pending if future.done()]:
                    index = pending.pop(future)
                    result = _result(future)
                    self._lookout.heard()
                    if result is None:
                        submit(index, with_job=True)
                    else:
                        self.finished[index] = result
        except concurrent.futures.BrokenExecutor as error:
            # Before Python 3.12, cancelling the tasks of a pool that is breaking makes it hang.
            pending.clear()
            error.add_note(LOST_WORKER)
            raise
        finally:
            for future in pending:
                future.cancel()
        return [self.finished[index] for index in range(len(arguments))]


Workers: TypeAlias = Threads | Remote


def _result(future: concurrent.futures.Future[Any]) -> Any:
    if future.cancelled():
        raise RuntimeError(
            "executor: a task was cancelled, as happens when an executor or its cluster is shut "
            "down. Keep it open until the call returns"
        )
    result, calls = future.result()
    current_counter().add(calls)
    if isinstance(result, _Failure):
        raise result.error()
    return result


class _Failure:
    """An error on its way back. Plain pickle would fail on a class that a script defines."""

    def __init__(self, error: Exception) -> None:
        import cloudpickle

        self._trace = "".join(traceback.format_exception(error))
        is_from_a_users_function(error)  # the error keeps the answer, but loses its traceback
        try:
            self._pickled = cloudpickle.dumps(error)
            pickle.loads(self._pickled)
        except Exception:
            self._pickled = pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))

    def error(self) -> Exception:
        error = pickle.loads(self._pickled)
        error.add_note(f"On the worker:\n{self._trace}")
        return error


#: In a worker's process: the latest jobs, each with its idle workers by group.
_jobs: OrderedDict[str, tuple[Job, dict[int, Callable[..., Any]]]] = OrderedDict()
_jobs_lock = threading.Lock()


def _renew_lock() -> None:
    """The thread that held the lock at a fork does not exist in the child."""
    global _jobs_lock
    _jobs_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _work(token: str, pickled_job: bytes | None, index: int, arguments: tuple[Any, ...]) -> Any:
    """The result of `_task`, and the calls of forward models that it made."""
    with new_counter() as counter:
        return _task(token, pickled_job, index, arguments), counter.calls


def _task(token: str, pickled_job: bytes | None, index: int, arguments: tuple[Any, ...]) -> Any:
    """Run one task, or return None to ask for the job."""
    import cloudpickle

    with _jobs_lock:
        if token not in _jobs:
            if pickled_job is None:
                return None
            _jobs[token] = cloudpickle.loads(pickled_job), {}
            while len(_jobs) > 4:
                _jobs.popitem(last=False)
        _jobs.move_to_end(token)
        job, idle = _jobs[token]
        # Taken out while in use: a scheduler may run a task twice at once.
        worker = idle.pop(job.group_of(index), None) or job.worker()
    try:
        with np.errstate(all="ignore"):
            result = worker(np.zeros(1, np.int64), index, *arguments)
    except Exception as error:
        return _Failure(error)
    idle[job.group_of(index)] = worker
    return result
