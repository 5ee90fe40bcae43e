"""Indices, slices and masks. Each is checked, and one out of range is left for Python to raise."""

from dataclasses import replace
from operator import is_
from typing import Any

import numpy as np

from ..emitter import Emitter
from ..values import WORD, Array, Kind, NotCompilableError, PythonRaisesError, Scalar, is_constant
from . import arrays
from .scalars import position


def get_item(code: Emitter, value: Any, key: Any) -> Array | Scalar:
    """Emit the code that indexes an array, as ``value[key]`` does in NumPy."""
    array = arrays.stored(code, arrays.as_array(code, value))
    if not _selects(key):
        view = _view(code, array, key)
        view.origin = array, key
        return view if view.shape else arrays.read(code, view, view.offset)
    offsets = _offsets(code, array, key)

    def gather(index: tuple[Any, ...]) -> Scalar:
        return arrays.read(code, array, arrays.entry(code, offsets, index).value)

    return Array(array.kind, offsets.shape, offsets.length, gather)


def set_item(code: Emitter, target: Any, key: Any, value: Any) -> None:
    """``target[key] = value``."""
    array = arrays.writable(code, target)
    if isinstance(value, Array) and value.origin and all(map(is_, value.origin, (array, key))):
        return
    if not _selects(key):
        view = _view(code, array, key)
        arrays.fill(code, view, arrays.assignable(code, view, value))
        return
    offsets = _offsets(code, array, key)
    place = replace(offsets, kind=array.kind, storage=array.storage)
    source = arrays.assignable(code, place, value)
    with code.loop(*offsets.extents) as index:
        cell = replace(array, offset=arrays.entry(code, offsets, index).value)
        arrays.put(code, cell, (), arrays.entry(code, source, index))


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _selects(key: Any) -> bool:
    """Whether a key copies entries, as an array does, or gives a view."""
    return any(arrays.is_array(part) or isinstance(part, list) for part in _parts(key))


def checked(code: Emitter, index: Any, extent: Any) -> Any:
    """An index that is in range, counted from the start."""
    b, index = code.builder, position(code, index)
    index = b.select(b.icmp_signed("<", index, WORD(0)), b.add(index, extent), index)
    code.require(b.icmp_unsigned("<", index, extent))
    return index


def _view(code: Emitter, array: Array, key: Any) -> Array:
    b, parts = code.builder, list(_parts(key))
    dots = [k for k, part in enumerate(parts) if part is Ellipsis]
    spare = len(array.shape) - sum(part is not None and part is not Ellipsis for part in parts)
    if spare < 0 or len(dots) > 1:
        raise PythonRaisesError
    at = dots[0] if dots else len(parts)
    parts[at : at + 1] = [slice(None)] * spare
    axes = iter(zip(array.shape, array.extents, array.strides, strict=True))
    offset, length = array.offset, None
    kept: list[tuple[int, int]] = []
    for part in parts:
        size, extent, stride = (1, WORD(1), 0) if part is None else next(axes)
        if part is None:
            first, kept = WORD(0), [*kept, (1, 0)]
        elif not isinstance(part, slice):
            first = checked(code, part, extent)
        elif is_constant(part) and array.length is None:
            try:
                chosen = range(size)[part]
            except (TypeError, ValueError):
                raise PythonRaisesError from None
            first = WORD(chosen.start if chosen else 0)
            kept.append((len(chosen), stride * chosen.step if len(chosen) > 1 else stride))
        else:
            first, length = _bounds(code, part, extent)
            kept.append((size, stride))
        offset = b.add(offset, b.mul(first, WORD(stride)))
    if kept and any(isinstance(p, np.ndarray) or getattr(p, "box", False) for p in parts):
        raise NotCompilableError("it indexes some axes with an array, and not others")
    if (length is not None and len(kept) > 1) or (dots and not kept):
        raise NotCompilableError("it takes a slice whose shape is not fixed")
    shape, strides = (tuple(pair[k] for pair in kept) for k in (0, 1))
    return replace(array, shape=shape, strides=strides, offset=offset, length=length)


def _bounds(code: Emitter, part: slice, extent: Any) -> tuple[Any, Any]:
    """The start and the length of a slice that only the running code knows."""
    if part.step is not None:
        raise NotCompilableError("it takes a slice with a step, whose ends are not fixed")
    b = code.builder

    def clipped(end: Any, least: Any) -> Any:
        end = position(code, end)
        end = b.select(b.icmp_signed("<", end, WORD(0)), b.add(end, extent), end)
        end = b.select(b.icmp_signed("<", end, least), least, end)
        return b.select(b.icmp_signed(">", end, extent), extent, end)

    first = WORD(0) if part.start is None else clipped(part.start, WORD(0))
    return first, b.sub(extent if part.stop is None else clipped(part.stop, first), first)


def _offsets(code: Emitter, array: Array, key: Any) -> Array:
    """Where the entries lie that a mask selects, or an array of integers for each axis."""
    parts = _parts(key)
    if isinstance(key, np.ndarray) and key.dtype == bool and key.shape == array.shape:
        parts = key.nonzero() if array.length is None else parts
    elif len(parts) == 1:
        parts = (arrays.as_array(code, parts[0]),)
    if isinstance(parts[0], Array) and parts[0].kind is Kind.BOOL and len(parts) == 1:
        return _masked(code, array, parts[0])
    if len(parts) != len(array.shape) or any(isinstance(part, slice) for part in parts):
        raise NotCompilableError("it indexes some axes with an array, and not others")

    def locate(code: Emitter, *index: Scalar) -> Scalar:
        inside = [checked(code, *pair) for pair in zip(index, array.extents, strict=True)]
        return Scalar(Kind.INT, arrays.offset_of(code, array, inside), True)

    offsets = arrays.as_array(code, arrays.elementwise(code, locate, *parts))
    if not offsets.size:
        raise NotCompilableError("it indexes with an empty array")
    return arrays.stored(code, offsets)


def _masked(code: Emitter, array: Array, mask: Array) -> Array:
    b = code.builder
    if len(mask.shape) != len(array.shape):
        raise NotCompilableError("it masks some axes of an array, and not others")
    for own, wanted in zip(mask.extents, array.extents, strict=True):
        code.require(b.icmp_signed("==", own, wanted))
    offsets, count = arrays.blank(code, Kind.INT, (array.size,)), code.cell(WORD(0))
    with code.loop(*array.extents) as index:
        offset = Scalar(Kind.INT, arrays.offset_of(code, array, index), True)
        arrays.put(code, offsets, (b.load(count),), offset)
        b.store(b.add(b.load(count), b.zext(arrays.entry(code, mask, index).value, WORD)), count)
    return replace(offsets, length=b.load(count))
