"""What users' functions return. Whatever is missing becomes NaN, but a bare None is an error."""

import math
from typing import Any

import numpy as np

from .arrays import Labelled
from .frame import Frame
from .labels import axes_of
from .values import Doubles, reals

_DOUBLE = np.dtype(float)


def returned_array(name: str, result: Any) -> Doubles:
    """Real numbers in any shape. It may be the function's own array, so it must not be changed."""
    if type(result) is np.ndarray and result.dtype.kind in "biuf":
        return result if result.dtype is _DOUBLE else result.astype(float)
    if result is None:
        raise TypeError(f"{name} must return real numbers, but it returned None")
    try:
        return reals(f"what {name} returns", result, text=False).array
    except TypeError as error:
        reason = str(error).partition("real numbers: ")[2]
        raise TypeError(
            f"{name} must return real numbers, but it returned {result!r:.200}: {reason}"
        ) from None


def unmasked(derivative: Any) -> Any:
    """A derivative with 0 where it is masked, as that of a sum over masked data is."""
    return derivative.filled(0) if isinstance(derivative, np.ma.MaskedArray) else derivative


def returned_number(name: str, result: Any) -> float:
    """One real number, which may be infinite or NaN."""
    if isinstance(result, float) or type(result) is int:
        return float(result)
    if result is None or isinstance(result, str | complex):
        raise TypeError(f"{name} must return one real number, but it returned {result!r:.200}")
    array = returned_array(name, result)
    if array.size != 1:
        raise TypeError(
            f"{name} must return one real number, but it returned an array of shape {array.shape}"
        )
    return array.item()


def returned_field(
    name: str, result: Any, shape: tuple[int, ...], nodes: Frame | None = None
) -> Doubles:
    """A value for each node, flat. It may be the function's own array, and must not be changed.

    Dimensions are matched by name, and with ``nodes`` labels are matched too.
    """
    if type(result) is np.ndarray and result.dtype is _DOUBLE and result.shape == shape:
        return result.ravel()
    try:
        array = returned_array(name, result)
    except TypeError as error:
        raise ValueError(f"{error}; they must be in the field's shape {shape}") from None
    flat = None
    if array.size == math.prod(shape):
        given = Labelled(f"what {name} returns", np.atleast_1d(array), axes_of(result))
        flat = (nodes or Frame.of_field(shape)).values(given)
    if flat is None:
        raise ValueError(
            f"{name} must return real numbers in the field's shape {shape}, but it returned "
            f"shape {array.shape}"
        )
    return flat
