"""Turning what users pass into clean numbers and arrays, or into a clear error."""

import numbers
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy

from .routine import Doubles


def number(name: str, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, not {value}; give a number above 0")
    return result


def count(name: str, value: Any, minimum: int = 1) -> int:
    """A whole number. 1e6 is one."""
    result = number(name, value)
    if not result.is_integer() or result < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value}")
    return int(value)


def function(name: str, value: Any, optional: bool = False) -> Any:
    """A callable, or None where that is allowed."""
    if not callable(value) and not (optional and value is None):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")
    return value


def doubles(name: str, values: Any, allow_nan: bool = False) -> Doubles:
    """A new C-ordered float64 array. Masked and missing entries become NaN."""
    try:
        if hasattr(values, "iloc"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
            values = np.ma.stack([np.ma.asarray(row, float) for row in values])
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    bad = np.isinf(array) if allow_nan else ~np.isfinite(array)
    if bad.any():
        first = int(np.flatnonzero(bad)[0])
        raise ValueError(f"{name} must be finite, but entry {first} is {array.flat[first]}")
    return array


def matrix(name: str, values: Any) -> Any:
    """A new finite float64 matrix: CSR if it came sparse, and an ndarray otherwise."""
    if scipy.sparse.issparse(values):
        result = scipy.sparse.csr_array(values, copy=True)
        result.data = doubles(name, result.data)
        result.sum_duplicates()
        result.eliminate_zeros()
    else:
        result = doubles(name, values)
    if result.ndim != 2 or 0 in result.shape:
        raise ValueError(f"{name} must be a matrix with entries, but its shape is {result.shape}")
    return result


def field(name: str, values: Any, shape: tuple[int, ...]) -> Doubles:
    """A number, a field or a flattened field, as a new array of the field's shape."""
    array = doubles(name, values)
    if array.ndim == 0:
        return np.full(shape, array)
    if array.shape not in (shape, (int(np.prod(shape)),)):
        raise ValueError(
            f"{name} has shape {array.shape}, but the field has shape {shape}; "
            "give one number, or one value for each node"
        )
    return array.reshape(shape)


def available_memory() -> int:
    """The bytes that this process can still use, within its container's limit if it has one."""
    available = int(psutil.virtual_memory().available)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):
            continue
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


class TooLargeError(MemoryError, ValueError):
    """A request that is refused for its size, before any of it is tried."""


def fits_in_memory(what: str, needed: float, remedies: str) -> None:
    """Refuse a request for more bytes than are available."""
    if needed > 2**26 and needed > (available := available_memory()):
        raise TooLargeError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedies}"
        )
