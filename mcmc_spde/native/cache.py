"""Machine code on disk. A cache that is stale, damaged, full or read-only costs only time."""

import contextlib
import functools
import hashlib
import pickle
import sys
import types
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_PACKAGE = __name__.partition(".")[0]
# These define what operators and pointers mean, so they reach code that names nothing of theirs.
_FOUNDATIONS = ("cache.py", "jit.py", "routine.py", "simd.py")


class Cache(FunctionCache):
    """What a Numba dispatcher or C function loads its code from, and saves it to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


class _Files:
    """One file for each signature and processor, led by a checksum of its code and its sources.

    Numba's own files have no checksum, and a changed bit in them would be run.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._function = folder, function

    def load(self, key: Any) -> Any:
        path, stamp = self._place(key)
        content = path.read_bytes()
        checksum, code = content[:32], content[32:]
        return pickle.loads(code) if checksum == hashlib.sha256(stamp + code).digest() else None

    def save(self, key: Any, data: Any) -> None:
        path, stamp = self._place(key)
        code, draft = dumps(data), path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        try:
            draft.write_bytes(hashlib.sha256(stamp + code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def _place(self, key: Any) -> tuple[Path, bytes]:
        function = self._function
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        purpose = repr((function.__module__, function.__qualname__, key, versions)).encode()
        name = f"{function.__name__}-{hashlib.sha256(purpose).hexdigest()[:16]}.nbc"
        sources = {_digest(Path(__file__).with_name(file)) for file in _FOUNDATIONS}
        sources.update(_ingredients(function, set()))
        return self._folder / name, purpose + "".join(sorted(sources)).encode()


def _ingredients(value: Any, seen: set[int]) -> Iterator[str]:
    """Texts that change if a value does, or any helper or constant that is compiled into it."""
    value = getattr(value, "py_func", value)
    home = sys.modules.get(getattr(value, "__module__", None) or "")
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        yield repr([list(_ingredients(item, seen)) for item in value])
    elif isinstance(value, int | float | str | np.generic):
        yield repr(value)
    elif home and _is_ours(home) and id(value) not in seen:
        seen.add(id(value))
        yield _digest(Path(home.__file__ or ""))
        if isinstance(value, types.FunctionType):
            for name, each in _read_by(value):
                yield from (f"{name}={text}" for text in _ingredients(each, seen))


def _read_by(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    names = sorted(set(_names(function.__code__)))
    scopes = [function.__globals__]
    for scope in scopes:  # grows by the modules whose attributes may be read
        for name in filter(scope.__contains__, names):
            value = scope[name]
            if not isinstance(value, types.ModuleType):
                yield name, value
            elif _is_ours(value) and all(vars(value) is not each for each in scopes):
                scopes.append(vars(value))
    yield "defaults", function.__defaults__
    yield "closure", tuple(cell.cell_contents for cell in function.__closure__ or ())


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_ours(module: types.ModuleType) -> bool:
    return module.__name__.partition(".")[0] == _PACKAGE


@functools.cache
def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
