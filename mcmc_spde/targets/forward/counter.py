"""Counting the calls of forward models, remembering their results, and taking turns at them."""

import collections
import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: So many recent solutions are remembered, or as many as fit in these bytes if that is more.
_FEWEST_REMEMBERED, _REMEMBERED_BYTES = 64, 2**23


class EvaluationCounter:
    """The calls of one run. Its threads share it, and each task of an executor has its own.

    Attributes
    ----------
    threads : bool
        Whether the user asked for threads, so that calls need not take turns.
    checked : set
        The solvers whose derivatives have been checked.
    """

    def __init__(self, threads: bool = False) -> None:
        self.threads = threads
        self.checked: set[Any] = set()
        self._calls: collections.Counter[str] = collections.Counter()
        self._recent: collections.OrderedDict[Any, Any] = collections.OrderedDict()
        self._lock = threading.Lock()

    @property
    def calls(self) -> dict[str, int]:
        """By the function's name."""
        with self._lock:
            return dict(self._calls)

    @property
    def total(self) -> int:
        """The calls of all functions but the coarse ones."""
        return sum(count for name, count in self.calls.items() if name != "coarse")

    def add(self, calls: Mapping[str, int]) -> None:
        """Add calls that were made elsewhere, such as in a worker."""
        with self._lock:
            for name, count in calls.items():
                self._calls[name] += count

    def recalled(self, key: Any) -> Any:
        """What was lately remembered under a key, or None."""
        with self._lock:
            return self._recent.get(key)

    def remember(self, key: Any, solution: Any, size: int) -> None:
        """Keep a solution of so many bytes for a while."""
        with self._lock:
            self._recent[key] = solution
            while len(self._recent) > max(_FEWEST_REMEMBERED, _REMEMBERED_BYTES // (size + 1000)):
                self._recent.popitem(last=False)


_counter: contextvars.ContextVar[EvaluationCounter | None] = contextvars.ContextVar(
    "counter", default=None
)
_has_turn = contextvars.ContextVar("has_turn", default=False)
# One for the process: two models, or two copies of one, may share their state.
_turn = threading.Lock()


def _renew_lock() -> None:
    global _turn
    _turn = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def current_counter() -> EvaluationCounter:
    """That of the run under way. Outside a run nothing is remembered, so nothing is stale."""
    return _counter.get() or EvaluationCounter()


@contextlib.contextmanager
def new_counter(threads: bool = False) -> Iterator[EvaluationCounter]:
    """Count on a new counter meanwhile."""
    token = _counter.set(counter := EvaluationCounter(threads))
    try:
        yield counter
    finally:
        _counter.reset(token)


def counted(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give each call of a function that takes ``workers`` a counter of its own."""

    @functools.wraps(call)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with new_counter(threads=keywords.get("workers") is not None):
            return call(*arguments, **keywords)

    return wrapped


@contextlib.contextmanager
def in_turn() -> Iterator[None]:
    """Keep other threads from all forward models, unless the user asked for threads."""
    if _has_turn.get() or current_counter().threads:
        yield
        return
    with _turn:
        token = _has_turn.set(True)
        try:
            yield
        finally:
            _has_turn.reset(token)
