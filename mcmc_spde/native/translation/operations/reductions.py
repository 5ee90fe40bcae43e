"""Sums, extremes and products of arrays."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..emitter import Emitter
from ..values import DOUBLE, WORD, Array, Kind, NotCompilableError, PythonRaisesError, Scalar
from . import arrays
from .arithmetic import OPERATORS
from .functions import OF_ENTRIES
from .scalars import converted, double, promoted, truth, word
from .shapes import axis_of, full, transpose

#: Beyond so many multiplications, BLAS gains more on a product of matrices than Python costs.
_LARGEST_PRODUCT = 2**17
#: Sums that are shorter vectorise poorly.
_SHORTEST_SUM = 256


def _entries(code: Emitter, value: Any, *kinds: Kind) -> Array:
    # For Pointwise, Python may pass whole arrays, and np.sum([u, v]) would sum over the nodes.
    if not arrays.is_array(value):
        raise NotCompilableError("it reduces a number or a list as if it were an array")
    array = arrays.as_array(code, value)
    if array.kind not in (kinds or (Kind.FLOAT, Kind.INT, Kind.BOOL)):
        raise NotCompilableError(f"it reduces an array in which each entry is {array.kind.value}")
    return array


def _along(
    code: Emitter, array: Array, axis: Any, kind: Kind, reduce: Callable[[Array], Scalar]
) -> Array | Scalar:
    """Reduce all of an array, or each of its lines along an axis."""
    if axis is None or (axis_of(array, axis) == 0 and len(array.shape) == 1):
        return reduce(array)
    axis = axis_of(array, axis)
    result = arrays.blank(code, kind, array.shape[:axis] + array.shape[axis + 1 :])
    with code.loop(*result.extents) as index:

        def recipe(inner: tuple[Any, ...]) -> Scalar:
            return arrays.entry(code, array, index[:axis] + inner + index[axis:])

        arrays.put(
            code, result, index, reduce(Array(array.kind, (array.shape[axis],), None, recipe))
        )
    return result


def folded(code: Emitter, array: Array, step: Callable[..., Scalar], start: Any = None) -> Scalar:
    """Combine the entries in turn. With no start, the first entry is met twice."""
    b = code.builder
    if start is None:
        for extent in array.extents:
            code.require(b.icmp_signed(">", extent, WORD(0)))
        start = arrays.entry(code, array, (WORD(0),) * len(array.shape))
    cell = code.cell(start.value)
    with code.loop(*array.extents) as index:
        so_far = Scalar(start.kind, b.load(cell), True)
        b.store(step(code, so_far, arrays.entry(code, array, index)).value, cell)
    return Scalar(start.kind, b.load(cell), True)


def _float_sum(code: Emitter, array: Array) -> Scalar:
    with code.total(*array.extents) as terms:
        terms.add(double(code, arrays.entry(code, array, terms.index)))
    return Scalar(Kind.FLOAT, terms.value, True)


def total(code: Emitter, a: Any, axis: Any = None) -> Array | Scalar:
    array = _entries(code, a)
    if array.kind is Kind.FLOAT:
        return _along(code, array, axis, Kind.FLOAT, lambda line: _float_sum(code, line))
    add, zero = OPERATORS[operator.add], Scalar(Kind.INT, WORD(0), True)
    return _along(code, array, axis, Kind.INT, lambda line: folded(code, line, add, zero))


def _mean(code: Emitter, array: Array) -> Scalar:
    b = code.builder
    count = WORD(array.size) if array.length is None else array.length
    code.doubt(b.icmp_signed("==", count, WORD(0)))  # NumPy warns
    return Scalar(Kind.FLOAT, b.fdiv(_float_sum(code, array).value, b.sitofp(count, DOUBLE)), True)


def mean(code: Emitter, a: Any, axis: Any = None) -> Array | Scalar:
    return _along(code, _entries(code, a), axis, Kind.FLOAT, lambda line: _mean(code, line))


def _squares(code: Emitter, value: Any) -> Array:
    return arrays.as_array(code, arrays.elementwise(code, OF_ENTRIES[np.square, 1], value))


def variance(code: Emitter, a: Any) -> Scalar:
    array = arrays.stored(code, _entries(code, a, Kind.FLOAT))
    centred = arrays.elementwise(code, OPERATORS[operator.sub], array, _mean(code, array))
    return _mean(code, _squares(code, centred))


def deviation(code: Emitter, a: Any) -> Scalar:
    return OF_ENTRIES[np.sqrt, 1](code, variance(code, a))


def norm(code: Emitter, x: Any) -> Scalar:
    squares = _squares(code, _entries(code, x, Kind.FLOAT))
    return OF_ENTRIES[np.sqrt, 1](code, _float_sum(code, squares))


def product(code: Emitter, a: Any, axis: Any = None) -> Array | Scalar:
    def times(code: Emitter, x: Scalar, y: Scalar) -> Scalar:
        return replace(x, value=code.inexact(code.builder.fmul(x.value, y.value)))

    array, one = _entries(code, a, Kind.FLOAT), Scalar(Kind.FLOAT, DOUBLE(1), True)
    return _along(code, array, axis, Kind.FLOAT, lambda line: folded(code, line, times, one))


def extreme(ufunc: Any, code: Emitter, a: Any, axis: Any = None) -> Array | Scalar:
    array, step = _entries(code, a), OF_ENTRIES[ufunc, 2]
    if not array.size:
        raise NotCompilableError("it takes the extreme of an empty array")
    return _along(code, array, axis, array.kind, lambda line: folded(code, line, step))


def quantified(every: bool, code: Emitter, a: Any, axis: Any = None) -> Array | Scalar:
    """``np.all`` or ``np.any``."""
    step = OF_ENTRIES[np.logical_and if every else np.logical_or, 2]
    start = Scalar(Kind.BOOL, Kind.BOOL.held_as(every), True)
    return _along(code, _entries(code, a), axis, Kind.BOOL, lambda v: folded(code, v, step, start))


def count_nonzero(code: Emitter, a: Any) -> Scalar:
    def step(code: Emitter, count: Scalar, x: Scalar) -> Scalar:
        one = word(code, Scalar(Kind.BOOL, truth(code, x), True))
        return replace(count, value=code.builder.add(count.value, one))

    count = folded(code, _entries(code, a), step, Scalar(Kind.INT, WORD(0), True))
    return replace(count, numpy=None)  # it depends on NumPy's version


def cumulative_sum(code: Emitter, a: Any) -> Array:
    b, array = code.builder, _entries(code, a, Kind.FLOAT)
    result = arrays.blank(code, Kind.FLOAT, (array.size,), array.length)
    so_far, count = code.cell(DOUBLE(-0.0)), code.cell(WORD(0))
    with code.loop(*array.extents) as index:
        b.store(b.fadd(b.load(so_far), arrays.entry(code, array, index).value), so_far)
        arrays.put(code, result, (b.load(count),), Scalar(Kind.FLOAT, b.load(so_far), True))
        b.store(b.add(b.load(count), WORD(1)), count)
    return result


def matmul(code: Emitter, a: Any, b: Any, /) -> Array | Scalar:
    """The product of vectors or matrices."""
    left, right = (arrays.as_array(code, each) for each in (a, b))
    kind, _ = promoted(*(Scalar(each.kind, None, True) for each in (left, right)))
    if kind is not Kind.FLOAT or max(len(left.shape), len(right.shape)) > 2:
        raise NotCompilableError("it uses @ on what are not vectors or matrices of floats")
    if left.length is None and right.length is None and left.shape[-1] != right.shape[0]:
        raise PythonRaisesError
    code.require(code.builder.icmp_signed("==", left.extents[-1], right.extents[0]))
    shape = left.shape[:-1] + right.shape[1:]
    if len(shape) == 2 and left.size * shape[1] > _LARGEST_PRODUCT:
        raise NotCompilableError("it multiplies large matrices, which NumPy does faster")
    if len(shape) == 1 and right.shape[0] < min(shape[0], _SHORTEST_SUM) and not code.shaken:
        if len(left.shape) == 1:
            return _combination(code, left, right)
        return _combination(code, right, _transposed(code, a, left))
    right = _transposed(code, b, right)

    def inner(index: tuple[Any, ...]) -> Scalar:
        row, column = index[: len(left.shape) - 1], index[len(left.shape) - 1 :]
        with code.total(left.extents[-1]) as terms:
            pairs = (left, row + terms.index), (right, column + terms.index)
            terms.add(*(converted(code, arrays.entry(code, *p), kind).value for p in pairs))
        return Scalar(kind, terms.value, True)

    if not shape:
        return inner(())
    left, right = arrays.stored(code, left), arrays.stored(code, right)
    return arrays.stored(code, Array(kind, shape, None, inner))


def _transposed(code: Emitter, value: Any, array: Array) -> Array:
    """A constant is laid out anew, so that the inner loop is contiguous."""
    is_constant = isinstance(value, np.ndarray)
    return arrays.as_array(code, value.T) if is_constant else transpose(code, array)


def _combination(code: Emitter, factors: Array, rows: Array) -> Array:
    """Emit the code that sums a matrix's rows, each multiplied by its factor."""
    result = full(code, rows.shape[1], 0.0)
    with code.loop(rows.extents[0]) as row:
        factor = double(code, arrays.entry(code, factors, row))
        with code.loop(*result.extents) as column:
            term = double(code, arrays.entry(code, rows, row + column))
            value = code.call(
                "llvm.fmuladd", factor, term, arrays.entry(code, result, column).value
            )
            arrays.put(code, result, column, Scalar(Kind.FLOAT, value, True))
    return result
