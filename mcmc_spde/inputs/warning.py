"""The package's one kind of warning, and how each is remembered until it reaches a result."""

import contextlib
import contextvars
import functools
import sys
import types
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Constructor = TypeVar("Constructor", bound=Callable[..., None])
_recorded = contextvars.ContextVar[list[str] | None]("warnings", default=None)
_is_silent = contextvars.ContextVar("is_silent", default=False)


class SamplingWarning(UserWarning):
    """Results may not follow the intended distribution. The text says what to change."""


def warn(text: str) -> None:
    """Warn, pointing at the user's own line."""
    record([text])
    if _is_silent.get():
        return
    own = __name__.partition(".")[0], "contextlib"  # which has the frames of some decorators
    frame: types.FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in own:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, SamplingWarning, stacklevel=level)


def record(texts: Iterable[str]) -> list[str]:
    """Add warnings to those of the work under way, without giving them again; and list all."""
    known = _recorded.get()
    known = [] if known is None else known
    known += [text for text in dict.fromkeys(texts) if text not in known]
    return list(known)


@contextlib.contextmanager
def recording(silent: bool = False) -> Iterator[None]:
    """Begin a piece of work with a record of its own. A ``silent`` one gives no warnings."""
    token, silence = _recorded.set([]), _is_silent.set(silent or _is_silent.get())
    try:
        yield
    finally:
        _recorded.reset(token)
        _is_silent.reset(silence)


def warnings_of(*objects: Any) -> list[str]:
    """The warnings that were given while these objects, and those they are made of, were made."""
    return [text for each in objects for text in getattr(each, "_warnings", ())]


def remembers_warnings(constructor: Constructor) -> Constructor:
    """Decorator for an ``__init__``, whose object keeps its warnings and its arguments'."""

    @functools.wraps(constructor)
    def construct(self: Any, *arguments: Any, **keywords: Any) -> None:
        with recording():
            constructor(self, *arguments, **keywords)
            self._warnings = record(warnings_of(self, *arguments, *keywords.values()))

    return construct  # type: ignore[return-value]
