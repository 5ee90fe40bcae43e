"""Reading a diffusion's coefficient a: a number or a matrix, or a function that returns one."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles, Elementwise
from ..native import UserFunction, at_each_node, returned_shape

#: As shares of the diagonal: the asymmetry that rounding explains, even in single precision, and
#: the least eigenvalue, below which a factor would keep under half of its digits.
_ASYMMETRY, _LEAST = 1e-6, 1e-8


def is_matrix(a: Any, point: Sequence[float]) -> bool:
    """Whether a has matrices for values. A function is tried at a point."""
    if not callable(a):
        return isinstance(a, list | tuple) or bool(np.ndim(a))
    result = None
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # it may want arrays
        result = a(*map(np.float64, point))
    return result is not None and len(returned_shape("a", result)) == 2


def numbers_of(a: Any, where: Callable[[], Sequence[Doubles]]) -> Doubles:
    """A positive a at some places, or its one value if it is a number."""
    if not callable(a):
        return np.array([inputs.positive("a", a)])
    places = where()
    values = Elementwise("a", a)(*places)
    bad = np.flatnonzero(~(np.isfinite(values) & (values > 0)))
    if bad.size:
        value = values.flat[bad[0]]
        found = f"is {inputs.MISSING}" if np.isnan(value) else f"= {value:g}"
        raise ValueError(
            f"a must be positive and finite everywhere, but {_call(places, bad[0])} {found}"
        )
    return values.copy()


def matrices_at(a: Any, places: Sequence[Doubles]) -> Doubles:
    """A symmetric positive definite a, as (flat place, row, column); a constant has one place."""
    side = len(places)
    if not callable(a):
        values = inputs.unchecked("a", a).array[None]
    elif not places[0].size:
        return np.zeros((0, side, side))
    else:
        flat = [np.ravel(each) for each in places]
        shape = returned_shape("a", a(*(each[0] for each in flat)))
        values = at_each_node(UserFunction("a", a), shape)(*flat).T.reshape(-1, *shape)
    if values.shape[1:] != (side, side):
        raise TypeError(
            f"a must be a number, a {side} × {side} matrix, or a function a(*coordinates) that "
            f"returns either, not an array of shape {values.shape[1:]}"
        )

    def require(quality: str, holds: Any) -> None:
        if not holds.all():
            name = _call(places, holds.argmin()) if callable(a) else "a"
            found = values[holds.argmin()].tolist()
            raise ValueError(f"a must be {quality} everywhere, but {name} = {found}")

    require("finite", np.isfinite(values).all(axis=(1, 2)))
    diagonals = np.diagonal(values, axis1=1, axis2=2)
    require("positive definite", (diagonals > 0).all(axis=1))
    scaled = unit_diagonal(values)
    require("symmetric", (np.abs(scaled - scaled.swapaxes(1, 2)) <= _ASYMMETRY).all(axis=(1, 2)))
    require("positive definite", np.linalg.eigvalsh(scaled)[:, 0] > _LEAST)
    return np.asarray((values + values.swapaxes(1, 2)) / 2)


def unit_diagonal(matrices: Doubles) -> Doubles:
    """Each of some matrices, scaled as a covariance is to a correlation."""
    scales = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    return np.asarray(matrices / scales[:, :, None] / scales[:, None])


def _call(places: Sequence[Doubles], flat: Any) -> str:
    return f"a({', '.join(f'{along.flat[flat]:g}' for along in places)})"
