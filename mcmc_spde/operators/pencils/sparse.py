"""General sparse K and M, by one Cholesky factor for each τ."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...numerics.banded import precise_factor
from ...numerics.factor_cache import FactorCache
from ...numerics.jit import Entry, Pointer
from ...numerics.routine import Doubles, Routine, call, unpack
from ...numerics.sparse import SparseFactor, SparseRows
from ...numerics.streams import normals
from ...numerics.vectors import buffer
from .base import ComposedPencil


class SparsePencil(ComposedPencil):
    """Noise comes from roots of M and of K, which do not depend on τ.

    Parameters
    ----------
    stiffness, mass : sparse matrix
    root : sparse matrix, optional
        R with R Rᵀ = K, of any width, where one is known without factoring.
    """

    def __init__(self, stiffness: Any, mass: Any, root: Any = None) -> None:
        self.size = mass.shape[0]
        self._stiffness, self._mass, self._known_root = stiffness, mass, root
        self._factor = FactorCache(self._factorise)

    def _factorise(self, mass: float, stiffness: float) -> SparseFactor:
        return SparseFactor.of(mass * self._mass + stiffness * self._stiffness)

    @functools.cached_property
    def _mass_rows(self) -> SparseRows:
        return SparseRows.of(self._mass)

    @functools.cached_property
    def _mass_root(self) -> tuple[SparseRows, int]:
        diagonal = self._mass.nnz == self.size
        root = self._mass.sqrt() if diagonal else SparseFactor.of(self._mass).root()
        return SparseRows.of(root), self.size

    @functools.cached_property
    def _stiffness_root(self) -> tuple[SparseRows, int]:
        root = self._factor(0.0, 1.0).root() if self._known_root is None else self._known_root
        return SparseRows.of(root), root.shape[1]

    def solver(self, mass: float, stiffness: float) -> Routine:
        return self._factor(mass, stiffness).solver()

    def mass_product(self) -> Routine:
        return self._mass_rows.product()

    def noise(self, mass: float, stiffness: float) -> Routine:
        parts = [(mass, *self._mass_root)] if mass else []
        parts += [(stiffness, *self._stiffness_root)] if stiffness else []
        routine = None
        for variance, rows, width in parts:
            routine = noise_sum(self.size, variance, normals(width), width, rows.product(), routine)
        assert routine is not None
        return routine

    def reference_noise(self, scale: float = 1.0) -> Routine:
        return self._factor(0.0, 1.0).inverse_noise(scale / math.sqrt(2))

    def log_determinant(self) -> float:
        return float(np.log(self._factor(0.0, 1.0).pivots).sum())


class PrecisePencil(SparsePencil):
    """K = scale·RᵀR + rest, banded, and too ill-conditioned to be assembled in doubles."""

    def __init__(self, root: Any, scale: float, rest: Any, mass: Any) -> None:
        super().__init__(rest, mass)
        self._gram_root, self._scale = root, scale

    def _factorise(self, mass: float, stiffness: float) -> SparseFactor:
        rest = mass * self._mass + stiffness * self._stiffness
        return precise_factor(self._gram_root, stiffness * self._scale, rest)


def noise_sum(
    size: int, variance: float, source: Routine, width: int, shaping: Routine, more: Routine | None
) -> Routine:
    """The routine ``(out, stream)`` for √variance·shaping(source), plus the noise ``more``."""
    scratch = buffer(width), buffer(size)
    return Routine(_add_noise, _Noise(size, math.sqrt(variance), source, shaping, more, *scratch))


class _Noise(NamedTuple):
    size: int
    scale: float
    source: Routine
    shaping: Routine
    more: Routine | None
    drawn: Doubles
    shaped: Doubles


@Entry
def _add_noise(context: int, out: Pointer, stream: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Noise)
    if c.more:
        call(c.more, out, stream)
    call(c.source, c.drawn, stream)
    call(c.shaping, c.drawn, c.shaped)
    for i in range(c.size):
        out[i] = c.scale * c.shaped[i] + (out[i] if c.more else 0.0)
    return 0.0
