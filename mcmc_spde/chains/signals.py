"""Turning Ctrl-C and SIGTERM into exceptions that arrive only at safe moments."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

_USUAL: dict[signal.Signals, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


class Terminated(BaseException):
    """Raised when the process gets SIGTERM, so that a run can be stored before it exits."""


class Signals:
    """A context in which signals raise at once, except inside `held`.

    Handlers that the program set itself are left alone, and a forked process gets the usual ones.
    """

    def __init__(self, terminate: bool) -> None:
        self._wanted = list(_USUAL) if terminate else [signal.SIGINT]
        self._taken: list[signal.Signals] = []
        self._holding = False
        self._pending: BaseException | None = None

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            self._taken = [s for s in self._wanted if signal.getsignal(s) == _USUAL[s]]
        for number in self._taken:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._taken:
            signal.signal(number, _USUAL[number])

    def _handle(self, number: int, _: object) -> None:
        error = KeyboardInterrupt() if number == signal.SIGINT else Terminated()
        if not self._holding and not _fork.ours:  # Python ignores what a fork's hooks raise
            raise error
        self._pending = error

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Put signals off until the block is over."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        pending, self._pending = self._pending, None
        if pending is not None:
            raise pending


class _Fork(threading.local):
    """Our signals are blocked across a fork: a child would lose one that met our handler."""

    ours: frozenset[int] = frozenset()
    blocked: frozenset[int] = frozenset()

    def before(self) -> None:
        owners = {number: getattr(signal.getsignal(number), "__self__", None) for number in _USUAL}
        self.ours = frozenset(n for n, owner in owners.items() if isinstance(owner, Signals))
        self.blocked = self.ours - signal.pthread_sigmask(signal.SIG_BLOCK, self.ours)

    def after(self) -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, self.blocked)
        self.ours = self.blocked = frozenset()

    def in_child(self) -> None:
        for number in self.ours:
            signal.signal(number, _USUAL[signal.Signals(number)])
        self.after()


_fork = _Fork()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_fork.before, after_in_parent=_fork.after, after_in_child=_fork.in_child
    )
