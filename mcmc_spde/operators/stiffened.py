"""An operator with a Hessian added to its stiffness: the reference of a Laplace approximation."""

import functools
from typing import Any

import scipy

from ..numerics import checks
from ..numerics.routine import Doubles
from .base import FACTOR_LIMIT_3D, Operator, as_dense
from .pencils.base import Pencil


class Stiffened(Operator):
    """K + extra, with the same mass. Raises ``LinAlgError`` unless it is positive definite."""

    def __init__(self, base: Operator, extra: Any) -> None:
        if len(base.shape) == 3 and base.size > FACTOR_LIMIT_3D:
            raise checks.TooLargeError(
                f"laplace needs sparse factors, which on a 3-D grid are limited to "
                f"{FACTOR_LIMIT_3D} nodes, and this has {base.size}; sample the target itself "
                "with Langevin"
            )
        self.shape, self.grid = base.shape, base.grid
        self._mass, self._weights = base._mass, base._weights
        self._base, self._extra = base, extra
        self._assembled = True
        self._pencil.log_determinant()
        if self._assembled:
            self._require_definite()

    def __repr__(self) -> str:
        return f"{self._base} + Hessian"

    @functools.cached_property
    def _stiffness(self) -> Any:
        parts = self._base._stiffness, self._extra
        if all(map(scipy.sparse.issparse, parts)):
            return scipy.sparse.csr_array(parts[0] + parts[1])
        return as_dense(parts[0]) + as_dense(parts[1])

    @functools.cached_property
    def _pencil(self) -> Pencil:
        sparse = scipy.sparse.issparse(self._extra)
        pencil = self._base._pencil_plus(self._extra) if sparse else None
        self._assembled = pencil is None
        return super()._pencil if pencil is None else pencil

    def _apply_stiffness(self, x: Doubles) -> Doubles:
        return self._base._apply_stiffness(x) + self._extra @ x

    def _energy(self, x: Doubles) -> float:
        return self._base._energy(x) + float(x @ (self._extra @ x))
