"""Orthonormal transforms that diagonalise the second difference on a grid."""

import functools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy

from ..inputs import Doubles
from ..native import Routine, python_routine
from .cosine import cosine_transform, has_fast_cosine
from .dense import AxisMatrices

# Up to these sides a dense product beats an FFT: of a length with small factors, and of any other.
_DENSE_SIDE = 128
_DENSE_AWKWARD_SIDE = 512


#: The boundary condition at both ends of an axis, or those at its low and its high end.
Ends: TypeAlias = str | tuple[str, str]


def _both(ends: Ends) -> tuple[str, str]:
    return (ends, ends) if isinstance(ends, str) else ends


def second_difference_eigenvalues(side: int, ends: Ends) -> Doubles:
    """The eigenvalues of minus the second difference with h = 1, in the transform's order."""
    k, (low, high) = np.arange(side), _both(ends)
    turns = {"dirichlet": (k + 1) / (side + 1), "neumann": k / side, "periodic": 2 * k / side}
    own = turns[low] if low == high else (2 * k + 1) / (2 * side + 1)
    return np.asarray((2 * np.sin(np.pi / 2 * own)) ** 2)


def transform(x: Doubles, ends: Ends, inverse: bool, axes: Sequence[int]) -> Doubles:
    """The sine, cosine or Hartley transform. ``inverse`` goes from modes to nodes."""
    boundary, high = _both(ends)
    if boundary != high:
        for axis in axes:
            x = _quarter_waves(x.swapaxes(axis, -1), boundary, inverse).swapaxes(axis, -1)
        return x
    if boundary == "dirichlet":
        return np.asarray(scipy.fft.dstn(x, 1, axes=axes, norm="ortho"))
    if boundary == "neumann":
        return np.asarray(scipy.fft.dctn(x, 3 if inverse else 2, axes=axes, norm="ortho"))
    for axis in axes:
        half = np.moveaxis(scipy.fft.rfft(x, axis=axis, norm="ortho"), axis, 0)
        x = np.empty_like(x)
        lines = np.moveaxis(x, axis, 0)
        np.subtract(half.real, half.imag, out=lines[: len(half)])
        mirrored = half[len(lines) - len(half) : 0 : -1]
        np.add(mirrored.real, mirrored.imag, out=lines[len(half) :])
    return x


def _quarter_waves(x: Doubles, low: str, inverse: bool) -> Doubles:
    """Along the last axis: the sine modes of twice the length that are even about its middle."""
    side, from_wall = x.shape[-1], slice(None, None, 1 if low == "dirichlet" else -1)
    if not inverse:
        doubled = np.concatenate([x[..., from_wall], x[..., from_wall][..., ::-1]], axis=-1)
        return np.asarray(scipy.fft.dst(doubled, 1, norm="ortho")[..., ::2] / math.sqrt(2))
    doubled = np.zeros((*x.shape[:-1], 2 * side))
    doubled[..., ::2] = math.sqrt(2) * x
    return np.asarray(scipy.fft.dst(doubled, 1, norm="ortho")[..., :side][..., from_wall])


class GridTransform:
    """The transform of a whole grid, as routines ``(x, out)``."""

    def __init__(self, shape: tuple[int, ...], sides: str | Sequence[Ends]) -> None:
        self._shape = shape
        self._sides = tuple(map(_both, [sides] * len(shape) if isinstance(sides, str) else sides))

    def to_nodes(self) -> Routine:
        """From modes to nodal values."""
        return self._routine(inverse=True)

    def from_nodes(self) -> Routine:
        """From nodal values to modes."""
        return self._routine(inverse=False)

    #: The transform is orthonormal, so a force changes as a field does.
    from_force = from_nodes

    def _routine(self, inverse: bool) -> Routine:
        shape, sides = self._shape, self._sides
        if set(sides) == {("neumann", "neumann")} and has_fast_cosine(shape):
            return cosine_transform(shape, inverse)
        lengths = [
            2 * side + 1 if low != high else side + (low == "dirichlet")
            for side, (low, high) in zip(shape, sides, strict=True)
        ]
        awkward = len(shape) > 1 and any(30**20 % length for length in lengths)
        if max(shape) <= (_DENSE_AWKWARD_SIDE if awkward else _DENSE_SIDE):
            return _matrices(shape, sides, inverse).product()
        alike = {ends: [k for k, own in enumerate(sides) if own == ends] for ends in sides}

        def run(x: Doubles, out: Doubles) -> None:
            x = x.reshape(shape)
            for ends, axes in alike.items():
                x = transform(x, ends, inverse, axes)
            out.reshape(shape)[...] = x

        return python_routine(run, math.prod(shape), math.prod(shape))


@functools.lru_cache(maxsize=8)
def _matrices(shape: tuple[int, ...], sides: tuple[Ends, ...], inverse: bool) -> AxisMatrices:
    pairs = zip(shape, sides, strict=True)
    return AxisMatrices([transform(np.eye(side), ends, inverse, [0]) for side, ends in pairs])
