"""Operators, attributes and items, of whatever kind of value."""

import operator
import types
from dataclasses import replace
from typing import Any

import numpy as np

from ..emitter import Emitter
from ..values import (
    Array,
    Kind,
    NotCompilableError,
    Partial,
    Scalar,
    Unknown,
    is_constant,
    refusal,
)
from . import arrays, indexing, reductions, shapes
from .arithmetic import OPERATORS
from .library import METHODS_BY_NAME, MODULES, call, computed, name_of, shape_of
from .scalars import kind_of, scalar, truth


def operate(code: Emitter, function: Any, *values: Any) -> Any:
    """Apply an operator."""
    if function in (operator.is_, operator.is_not):
        if not any(value is None for value in values) or Unknown in map(type, values):
            raise refusal(values, "uses `is` on")
        return function(*values)
    if any(frame.function.by_numba for frame in code.frames):
        _require_agreement_with_numba(code, function, values)
    if is_constant(values):
        return computed(code, function, *values)
    if function is operator.not_:
        return call(code, function, list(values), {})
    if function is operator.matmul and any(map(arrays.is_array, values)):
        return reductions.matmul(code, *values)
    if function is operator.add and {type(value) for value in values} in ({tuple}, {list}):
        return function(*values)
    listed = any(isinstance(value, tuple | list | range) for value in values)
    if function not in OPERATORS or (listed and not any(map(arrays.is_array, values))):
        raise NotCompilableError(f"it uses the operator {function.__name__} on such values")
    return arrays.elementwise(code, OPERATORS[function], *values)


def _require_agreement_with_numba(code: Emitter, function: Any, values: tuple[Any, ...]) -> None:
    """Python would call Numba's code, in which two truths add up to 2, and 2 ** -1 is 0."""
    kinds = {
        value.kind if isinstance(value, Scalar | Array) else kind_of(value)
        for value in values
        if isinstance(value, Scalar | Array | int | float | np.generic | np.ndarray)
    }
    sums = function in (operator.add, operator.sub) and kinds == {Kind.BOOL}
    square = type(values[-1]) is int and values[-1] == 2
    powers = function is operator.pow and Kind.FLOAT not in kinds and not square
    if sums or powers or Kind.OTHER_INT in kinds:
        raise NotCompilableError("it has integer arithmetic under numba.njit; remove the decorator")
    if function is operator.truediv and not any(map(arrays.is_array, values)):
        code.doubt(code.builder.not_(truth(code, scalar(values[1]))))  # it raises for all numbers


def attribute(code: Emitter, value: Any, name: str) -> Any:
    """Translate the reading of an attribute, ``value.name``."""
    if isinstance(value, Unknown) and value.module:
        return Unknown(f"{value.name}.{name}", module=True)
    if isinstance(value, types.ModuleType | np.finfo):
        found = computed(code, getattr, value, name)
        plain = found is None or isinstance(found, float | np.floating) or callable(found)
        known = plain or any(found is module for module in MODULES)
        return found if known else Unknown(f"{getattr(value, '__name__', 'finfo')}.{name}", True)
    if isinstance(value, list) and name == "append":
        raise NotCompilableError("it appends to a list")
    if isinstance(value, Scalar) and name == "astype":
        return Partial((METHODS_BY_NAME[name], (value,), ()))
    if arrays.is_array(value) and name in METHODS_BY_NAME:
        return Partial((METHODS_BY_NAME[name], (value,), ()))
    if isinstance(value, np.ndarray) and name in ("shape", "size", "ndim", "T"):
        return getattr(value, name)
    if isinstance(value, Array) and name in ("shape", "size", "ndim"):
        shape = shape_of(code, value)
        size = value.size if value.length is None else shape[0]
        return {"shape": shape, "size": size, "ndim": len(shape)}[name]
    if isinstance(value, Array) and name == "dtype" and value.kind is Kind.FLOAT:
        return np.dtype(float)
    if isinstance(value, Array) and name == "T":
        return shapes.transpose(code, value)
    if callable(value):
        raise NotCompilableError(f"it uses {name_of(value)}.{name}")
    raise refusal(value, f"uses .{name} of")


def item(code: Emitter, value: Any, key: Any) -> Any:
    """Translate a subscript, ``value[key]``. Python itself looks up a constant one."""
    if is_constant(key) and isinstance(value, tuple | list | range | np.ndarray):
        return computed(code, operator.getitem, value, key)
    if arrays.is_array(value):
        return indexing.get_item(code, value, key)
    if isinstance(value, tuple | list) and isinstance(key, Scalar):
        numbers = [scalar(each) for each in value]
        if len({(number.kind, number.numpy, number.box) for number in numbers}) == 1:
            found = scalar(indexing.get_item(code, value, key))
            if found.kind is numbers[0].kind and not numbers[0].box:
                return replace(found, numpy=numbers[0].numpy)
    raise refusal(value, "takes such an item of")
