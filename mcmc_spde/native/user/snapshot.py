"""Freezing what a user's function reads from outside.

Globals, closures and defaults become constants of the machine code, so it is made again when any
of them has changed. They may be numbers, arrays, tuples and lists, NumPy, ``math`` and other such
functions. Anything else becomes an `Unknown`, whose use leaves the function to Python.
"""

import builtins
import functools
import hashlib
import types
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from ..translation import MODULES, Function, Partial, Unknown, global_names, name_of

_LARGEST_ARRAY = 2**26
_LONGEST_SEQUENCE = 10_000
_DEEPEST = 24


class Snapshot(NamedTuple):
    """A value as it is now: a key that changes with it, and a way to make a frozen copy."""

    key: Hashable
    build: Callable[[], Any]


class _Seen(NamedTuple):
    """The values that are being frozen, outermost first, and those that have been, by ``id``."""

    within: tuple[Any, ...]
    frozen: dict[int, tuple[Any, Snapshot]]


def snapshot(function: Any) -> Snapshot:
    """Copy a function with the values that it reads, so that later changes do not reach it."""
    return _once(function, "", _Seen((), {}))


def _once(value: Any, name: str, seen: _Seen) -> Snapshot:
    """Freeze a value that is read by some name. Helpers may reach it in very many ways."""
    if any(value is each for each in seen.within):
        return _unknown("recursion")
    if len(seen.within) > _DEEPEST:
        return _unknown("functions that are nested too deeply")
    if id(value) in seen.frozen:
        return seen.frozen[id(value)][1]
    key, build = _frozen(value, name, _Seen((*seen.within, value), seen.frozen))
    if isinstance(value, types.FunctionType | np.ndarray):
        build = functools.cache(build)
        seen.frozen[id(value)] = value, Snapshot(("again", len(seen.frozen)), build)
    return Snapshot(key, build)


def _frozen(value: Any, name: str, seen: _Seen) -> Snapshot:
    if value is None or type(value) in (bool, int, float, str, range, slice, types.EllipsisType):
        return Snapshot(hex(value) if type(value) is int else repr(value), lambda: value)
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return Snapshot((value.dtype.str, value.tobytes()), lambda: value)
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return _array(value, name)
    if type(value) in (tuple, list) and len(value) <= _LONGEST_SEQUENCE:
        return _joined(type(value), (_once(item, name, seen) for item in value))
    if _is_library(value):
        return Snapshot(value, lambda: value)
    if isinstance(value, types.ModuleType):
        return _unknown(value.__name__, module=True)
    if type(value) is functools.partial:
        parts = _once((value.func, value.args, tuple(value.keywords.items())), name, seen)
        return Snapshot((Partial, parts.key), lambda: Partial(parts.build()))
    if is_jitted(value) and _is_generic(value):
        return _function(value.py_func, seen, by_numba=True)
    if isinstance(value, types.FunctionType) and not _is_of_a_library(value):
        return _function(value, seen)
    if isinstance(value, types.MethodType):
        return _unknown(f"a method of an object of type {type(value.__self__).__name__}")
    if isinstance(value, np.ufunc):
        return _unknown(name or value.__name__)
    if isinstance(value, types.FunctionType | types.BuiltinFunctionType):
        return _unknown(name_of(value))
    return _unknown(f"{name}{name and ', '}an object of type {type(value).__name__}")


def _unknown(description: str, module: bool = False) -> Snapshot:
    unknown = Unknown(description, module)
    return Snapshot(unknown, lambda: unknown)


def _joined(kind: Any, parts: Iterable[Snapshot]) -> Snapshot:
    items = list(parts)
    return Snapshot((kind, *(i.key for i in items)), lambda: kind(i.build() for i in items))


def _array(array: np.ndarray, name: str) -> Snapshot:
    if array.nbytes > _LARGEST_ARRAY:
        return _unknown(f"{name}, an array of over {_LARGEST_ARRAY >> 20} MiB")

    def build() -> np.ndarray:
        copy = array.copy()
        copy.flags.writeable = False
        return copy

    digest = hashlib.sha256(array.ravel().data).digest()
    return Snapshot((array.dtype.str, array.shape, digest), build)


def _is_library(value: Any) -> bool:
    if isinstance(value, types.ModuleType):
        return value in MODULES
    name = getattr(value, "__name__", None) if callable(value) else None
    return isinstance(name, str) and any(value is vars(m).get(name) for m in (*MODULES, builtins))


def _is_of_a_library(function: types.FunctionType) -> bool:
    """Its own name tells a user more than whatever it uses in turn."""
    return (function.__module__ or "").partition(".")[0] in ("numpy", "scipy", "pandas", "jax")


def _is_generic(dispatcher: Any) -> bool:
    """Whether it was given no types, to which it would convert its arguments or variables."""
    return getattr(dispatcher, "_can_compile", False) and not getattr(dispatcher, "locals", True)


def _function(function: Any, seen: _Seen, by_numba: bool = False) -> Snapshot:
    code = function.__code__

    def named(name: str, read: Callable[[], Any]) -> Snapshot:
        try:
            return _once(read(), name, seen)
        except (KeyError, ValueError):
            return _unknown(f"{name}, which has no value")

    def read_global(name: str) -> Any:
        return (function.__globals__ if name in function.__globals__ else function.__builtins__)[
            name
        ]

    names = _names(code)
    scope = _joined(tuple, (named(n, functools.partial(read_global, n)) for n in names))
    closure = zip(code.co_freevars, function.__closure__ or (), strict=True)
    cells = (named(n, functools.partial(getattr, cell, "cell_contents")) for n, cell in closure)
    defaults = function.__defaults__ or (), tuple((function.__kwdefaults__ or {}).items())
    parts = _joined(tuple, [_joined(tuple, cells), *(_once(d, "", seen) for d in defaults)])

    def build() -> Function:
        return Function(parts.build(), code, dict(zip(names, scope.build(), strict=True)), by_numba)

    return Snapshot((code, by_numba, scope.key, parts.key), build)


@functools.lru_cache(256)
def _names(code: types.CodeType) -> list[str]:
    return sorted(set(global_names(code)))
