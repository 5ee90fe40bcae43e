"""Running tasks on threads, while the calling thread stays free for Ctrl-C."""

import contextvars
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..inputs import available_cores
from .routine import Counts, Routine

Result = TypeVar("Result")

#: How long a task gets to notice the stop flag. One that is inside a slow call is left behind.
_GRACE_SECONDS = 0.4
#: Below this many nodes, threads lose more in handing over the GIL to transforms than they gain.
_NODES_FOR_CALLBACKS = 8000
#: The stop flag of the task that this thread is running, which also holds for tasks that it starts.
_outer_stop = contextvars.ContextVar[Counts | None]("outer_stop", default=None)


class StoppedError(Exception):
    """A task left early because it was asked to."""


def default_workers(tasks: int, routine: Routine | None, size: int) -> int:
    """A thread for each core, unless a user's Python runs: it may not be thread-safe."""
    if routine and (routine.interpreted or (routine.calls_python and size < _NODES_FOR_CALLBACKS)):
        return 1
    return min(tasks, available_cores())


def run_on_threads(
    tasks: Sequence[Callable[[Counts], Result]], workers: int, watch: Callable[[], None]
) -> list[Result]:
    """Run tasks and return their results in order.

    Parameters
    ----------
    tasks : sequence of callable
        Each takes a stop flag, and leaves soon after ``flag[0]`` is set.
    workers : int
    watch : callable
        Called ten times a second. An exception from it, from a task, or Ctrl-C, stops the rest.
    """
    if (outer := _outer_stop.get()) is not None and outer[0]:
        raise StoppedError
    stop = np.zeros(1, np.int64)
    waiting = iter(list(enumerate(tasks)))
    results: list[Any] = [None] * len(tasks)
    errors: list[BaseException] = []

    def work(done: threading.Event) -> None:
        _outer_stop.set(stop)
        try:
            with np.errstate(all="ignore"):  # inf and NaN are dealt with, and reported once
                for index, task in waiting:
                    if not stop[0]:
                        results[index] = task(stop)
        except BaseException as error:
            errors.append(error)
            stop[0] = 1
        finally:
            done.set()

    started: dict[threading.Event, threading.Thread] = {}
    try:
        for _ in range(min(workers, len(tasks))):
            done = threading.Event()
            arguments = (work, done)
            thread = threading.Thread(
                target=contextvars.copy_context().run, args=arguments, daemon=True
            )
            try:
                thread.start()
            except RuntimeError as error:
                if started:
                    break  # fewer threads give the same results
                raise MemoryError(
                    "no thread can be started: the process is out of memory, or at its limit of "
                    "threads. Raise the limits of the job (ulimit -v and -u)"
                ) from error
            started[done] = thread
        for done in started:
            while not done.wait(0.1) and not errors:
                watch()
    finally:
        stop[0] = 1
        deadline = time.monotonic() + _GRACE_SECONDS
        # Joined, since one that is still freeing JAX's arrays when Python exits aborts the process.
        for thread in started.values():
            thread.join(max(0.0, deadline - time.monotonic()))
    if errors:
        raise errors[0]
    return results
