"""Storage that vector code may run over, and the smallest loops on it.

Every vector that a routine sees is aligned, and has room up to a multiple of `PADDING`.
Coefficients are zero there, so no loop needs a tail.
"""

import contextlib
import mmap

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import Doubles
from .jit import Pointer, inlined
from .routine import Routine, start_of
from .simd import LANES, load, total, zeros_for

PADDING = 2 * LANES
#: From this many bytes on, a buffer has pages of its own. They take no memory until they are used,
#: and go back to the system when it is freed. Neither holds for the C library's heap.
_MAPPED_BYTES = 2**21


def room(size: int) -> int:
    """A length rounded up to whole pairs of vectors."""
    return -(-size // PADDING) * PADDING


def buffer(size: int) -> Doubles:
    """Zeros, aligned, with room for ``size`` numbers."""
    if 8 * size >= _MAPPED_BYTES:
        with contextlib.suppress(OSError, OverflowError):  # NumPy then says what is too large
            return _mapped(room(size))
    raw = np.zeros(room(size) + LANES)
    start = -start_of(raw) % (8 * LANES) // 8
    return raw[start : start + room(size)]


def _mapped(size: int) -> Doubles:
    pages = mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):  # only Linux has huge pages to ask for
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages)


def padded(values: ArrayLike) -> Doubles:
    """A flat copy in a new buffer."""
    flat = np.ravel(values)
    result = buffer(flat.size)
    result[: flat.size] = flat
    return result


def roomy(values: ArrayLike) -> Doubles:
    """As `padded`, but never empty, so that there is always something to point at."""
    return padded(np.append(values, 0.0))


def compact(values: Doubles) -> tuple[Doubles, int]:
    """Coefficients and their stride, which is 0 if all are equal, to spare memory traffic."""
    if values.min() == values.max():
        return padded(np.full(PADDING, values.flat[0])), 0
    return padded(values), 1


def apply(routine: Routine, values: ArrayLike, size: int | None = None) -> Doubles:
    """Call a routine ``(x, out)`` on an ordinary array; ``size`` is the result's, if it differs."""
    size = int(np.size(values)) if size is None else size
    out = buffer(size)
    routine(padded(values), out)
    return out[:size]


@inlined
def dot(x: Pointer, y: Pointer, size: int) -> float:
    """The inner product. It does not read the padding."""
    whole = size - size % PADDING
    even = odd = zeros_for(x)
    for i in range(0, whole, PADDING):
        even += load(x, i) * load(y, i)
        odd += load(x, i + LANES) * load(y, i + LANES)
    result: float = total(even + odd)
    for i in range(whole, size):
        result += x[i] * y[i]
    return result


@inlined
def copy(source: Pointer, out: Pointer, size: int) -> None:
    """out = source."""
    for i in range(size):
        out[i] = source[i]


@inlined
def add_scaled(out: Pointer, factor: float, x: Pointer, size: int) -> None:
    """out += factor · x."""
    for i in range(size):
        out[i] += factor * x[i]
