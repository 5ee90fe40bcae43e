"""The prior of a field, which has nodes and an operator, and the one with no unknowns."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles, Unknown, law_of, warn
from ...native import apply
from ..domain import RESOLVED, Domain
from ..matrices import EIGEN_LIMIT, Matrices
from ..pencils.covariance import CovariancePencil
from .base import CovarianceRoot, GaussianPrior, PriorRoutines


class Spectrum(NamedTuple):
    """A precision that the grid's transform diagonalises: scale·(rates + shift)^power by mode.

    The scale and the shift are monomials in the prior's unknowns. They have the two ``factors``,
    and the two rows of ``exponents``.
    """

    rates: Doubles
    power: int
    factors: Doubles
    exponents: Doubles


class FieldPrior(GaussianPrior):
    """ν, but for its mean, for each value of some unknowns.

    Attributes
    ----------
    typical : Matrices
        An operator on the same nodes, with the same mass and a typical spread. Terms are bound to
        it. If there are no unknowns, it is the operator itself.
    domain, shape, grid
        As those of `Matrices`.
    length_scale : float, Unknown or None
        That of a Matérn prior.
    spacing : float
        The distance between neighbouring nodes, if there is a length scale.
    """

    length_scale: float | Unknown | None = None
    spacing = 0.0

    def __init__(self, typical: Matrices, unknowns: list[Unknown]) -> None:
        self.typical, self.unknowns, self.size = typical, unknowns, typical.size
        self.domain, self.shape, self.grid = typical.domain, typical.shape, typical.grid

    @abstractmethod
    def at(self, values: Doubles) -> Matrices:
        """The operator that a user would get by giving these numbers."""

    @property
    def parts(self) -> dict[str, GaussianPrior]:
        """The effects that lie end to end in the field, by name."""
        return {"field": self}

    def spacings(self, domain: Domain) -> dict[str, float]:
        """For each unknown length scale, by its name: the distance between nodes among the data."""
        length = self.length_scale
        return {length.name: domain.edge or self.spacing} if isinstance(length, Unknown) else {}

    def spectrum(self) -> Spectrum | None:
        """The precision mode by mode, if the grid's transform diagonalises it."""
        return None

    def warn_if_coarse(self, domain: Domain) -> None:
        """Warn if a mesh cannot resolve a known length scale where the data are."""
        length, edge = self.length_scale, domain.edge
        if isinstance(length, float) and edge and length < RESOLVED * edge:
            warn(f"length_scale={length:g} is {domain.too_coarse(edge, length)}.")


class FixedPrior(FieldPrior):
    """The prior of an operator with no unknowns, whose precision is 2K."""

    def __init__(self, operator: Matrices) -> None:
        super().__init__(operator, [])
        # The precision of a large sparse covariance is dense, and cannot be formed.
        sparse_covariance = isinstance(vars(operator).get("pencil"), CovariancePencil)
        self.has_root = sparse_covariance and operator.size > EIGEN_LIMIT

    def __repr__(self) -> str:
        return repr(self.typical)

    def at(self, values: Doubles) -> Matrices:
        return self.typical

    def matrices(self) -> list[Any]:
        if self.has_root:
            return [2 * scipy.sparse.eye_array(self.size)]
        return [2 * scipy.sparse.csr_array(self.typical.stiffness)]

    def routines(self) -> PriorRoutines:
        if not self.has_root:
            return super().routines()
        pencil: Any = self.typical.pencil
        inverse = pencil.factor.sweeps().root_transposed
        product, transposed = pencil.roots()
        root = CovarianceRoot(product, transposed, lambda x: apply(inverse, x))
        return super().routines()._replace(root=root)

    def spectrum(self) -> Spectrum | None:
        if not self.typical.has_grid_modes():
            return None
        modes = self.typical.spectrum
        return Spectrum(2 * modes.mass * modes.eigenvalues, 1, np.array([1, 0.0]), np.zeros((2, 0)))


def medians(unknowns: list[Unknown]) -> Doubles:
    """The median of each one's prior."""
    return np.array([law_of(each).median() for each in unknowns], float)
