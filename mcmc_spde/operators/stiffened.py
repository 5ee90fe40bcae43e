"""An operator with a Hessian added to its stiffness: the reference of a Laplace approximation."""

import functools
from typing import Any

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles
from ..linalg import as_dense
from .domain import Domain
from .matrices import Matrices
from .pencils.base import Pencil

#: The most nodes in 3-D for which `laplace` makes sparse factors.
_FACTOR_LIMIT_3D = 40**3


def can_be_stiffened(domain: Domain) -> bool:
    """Whether it is small enough for a factor."""
    return domain.dimension != 3 or domain.size <= _FACTOR_LIMIT_3D


class Stiffened(Matrices):
    """K + extra, with the same mass. Raises ``LinAlgError`` unless it is positive definite."""

    def __init__(self, base: Matrices, extra: Any) -> None:
        if not can_be_stiffened(base.domain):
            raise inputs.TooLargeError(
                f"laplace needs sparse factors, which in 3-D are limited to "
                f"{_FACTOR_LIMIT_3D} nodes, and this has {base.size}; sample the target itself "
                "with Langevin"
            )
        self.shape, self.grid, self.domain = base.shape, base.grid, base.domain
        self.mass, self.weights = base.mass, base.weights
        self._base, self.extra = base, extra
        self._assembled = False
        try:
            self.pencil.log_determinant()
        except np.linalg.LinAlgError:
            if not self._assembled or scipy.sparse.issparse(self.stiffness):
                raise
            # Nodes that are known to very different precisions defeat an eigensolver only.
            self.stiffness = scipy.sparse.csr_array(self.stiffness)
            self.pencil.log_determinant()
        if self._assembled:
            self.require_definite()

    def __repr__(self) -> str:
        return f"{self._base} + Hessian"

    @functools.cached_property
    def stiffness(self) -> Any:
        parts = self._base.stiffness, self.extra
        if all(map(scipy.sparse.issparse, parts)):
            return scipy.sparse.csr_array(parts[0] + parts[1])
        return as_dense(parts[0]) + as_dense(parts[1])

    @functools.cached_property
    def pencil(self) -> Pencil:
        sparse = scipy.sparse.issparse(self.extra)
        pencil = self._base.pencil_plus(self.extra) if sparse else None
        self._assembled = pencil is None
        return super().pencil if pencil is None else pencil

    def apply_stiffness(self, x: Doubles) -> Doubles:
        return self._base.apply_stiffness(x) + self.extra @ x

    def energy(self, x: Doubles) -> float:
        return self._base.energy(x) + float(x @ (self.extra @ x))
