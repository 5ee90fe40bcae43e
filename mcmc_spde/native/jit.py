"""How this package's own code is compiled by Numba."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias, TypeVar, cast

import numba
from numba import types

Function = TypeVar("Function", bound=Callable[..., Any])

#: In compiled code, a bare pointer to floats: it can be indexed, and knows no length.
Pointer: TypeAlias = Any

POINTER, SINGLE_POINTER = types.CPointer(types.float64), types.CPointer(types.float32)
#: The type of a routine's address tells the precision of its code, and so of all its pointers.
ADDRESS, SINGLE_ADDRESS = types.int64, types.uint64

# Fusing a*b + c is the only liberty taken, so inf and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_compiling = threading.RLock()


def inlined(function: Function) -> Function:
    """Make a helper that compiled code calls at no cost. Python cannot call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)


def compiled(function: Function) -> Function:
    """Make a function of arrays that Python calls, compiled on first use."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_to_run)
    return _cached(numba.njit(nogil=True, **_OPTIONS)(function), function)


def _cached(native: Any, function: Callable[..., Any]) -> Any:
    # Perhaps no folder can be written to, or Numba's private cache has changed.
    with contextlib.suppress(Exception):
        from .cache import Cache

        vars(native)["_cache"] = Cache(function)
    return native


class Entry:
    """Decorator for the code of a routine: ``float f(context, ...)``, with up to four pointers.

    Callers always pass four. C's calling conventions let the code ignore those it does not name.
    """

    def __init__(self, function: Callable[..., float], single: bool = False) -> None:
        self._function, self._single = function, single
        self._native: Any = None

    @functools.cached_property
    def in_singles(self) -> "Entry":
        """The same source, compiled for pointers to single precision."""
        return Entry(self._function, single=True)

    @property
    def address(self) -> int:
        """Where the machine code is. The first use compiles it or loads it from disk."""
        if self._native is None:
            with _compiling:
                if self._native is None:
                    self._native = self._compile()
        return int(self._native.address)

    def _compile(self) -> Any:
        if numba.config.DISABLE_JIT:
            _refuse_to_run()
        context, pointer = (SINGLE_ADDRESS, SINGLE_POINTER) if self._single else (ADDRESS, POINTER)
        arguments = context, *[pointer] * (self._function.__code__.co_argcount - 1)
        try:
            from numba.core.ccallback import CFunc

            native = CFunc(self._function, (arguments, types.float64), {}, _OPTIONS)
            _cached(native, self._function).compile()
        except (ImportError, TypeError, AttributeError):  # the public way cannot take our cache
            native = numba.cfunc(types.float64(*arguments), **_OPTIONS)(self._function)
        return native


def _refuse_to_run(*_: Any) -> NoReturn:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but mcmc_spde's own loops exist only as compiled code. Unset "
        "it before Python starts. To step through your own functions, pass jit=False."
    )
