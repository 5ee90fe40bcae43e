"""Operators on a mesh, by linear elements with a lumped mass and no flux through the boundary."""

import functools
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ..domain import Domain
from ..matrices import Matrices
from ..priors.whittle import Laplacian
from .mesh import Mesh, geometry_of


class Elements:
    """The mass C and the stiffness G of −div(a∇), which operators with other numbers share.

    ``a`` has a value for each cell, or is None for 1.
    A node of no cell is given the entries of the lightest node, as if its neighbours were held at
    zero. It then stays near the prior's mean, independently of all the others.
    """

    def __init__(self, mesh: Mesh, a: Doubles | None = None) -> None:
        self.mesh, self.domain, self.a = mesh, Domain.on(mesh), a
        self._geometry = geometry = geometry_of(mesh)
        self.dimension, self.edge = geometry.dimension, geometry.typical_edge()
        self._lightest = int(np.where(geometry.used, geometry.mass, np.inf).argmin())
        self.mass = np.where(geometry.used, geometry.mass, geometry.mass[self._lightest])

    @functools.cached_property
    def stiffness(self) -> Any:
        """The stiffness matrix G, assembled when it is first needed."""
        joined = self._geometry.stiffness(1.0 if self.a is None else self.a)
        apart = ~self._geometry.used * joined.diagonal()[self._lightest]
        return scipy.sparse.csr_array(joined + scipy.sparse.diags_array(apart))

    @functools.cached_property
    def directions(self) -> list[Any]:
        """The further pieces of an anisotropic G."""
        return self._geometry.directional_stiffness(1.0 if self.a is None else self.a)

    def weighted_mass(self) -> Doubles:
        """The mass, with each cell's share multiplied by its ``a``."""
        weighted = self._geometry.weighted_mass(1.0 if self.a is None else self.a)
        return np.where(self._geometry.used, weighted, self.mass)

    def laplacian(self) -> Laplacian:
        """The stiffness G, for a `WhittlePrior`."""
        makers = (functools.partial(getattr, self, name) for name in ("stiffness", "directions"))
        return Laplacian(next(makers), None, next(makers))


class OnMesh(Matrices):
    """K = factor·G + shift·C, with M = C. Three weights of `Anisotropy` may stretch G."""

    def __init__(self, elements: Elements, factor: float, shift: float, *weights: float) -> None:
        self.domain, self.weights = elements.domain, elements.mass
        self.shape = self.domain.shape
        self._elements, self._factor, self._shift = elements, factor, shift
        self._weights = weights

    def __repr__(self) -> str:
        a = "<variable>" if self._elements.a is not None else self._factor
        return f"Diffusion({self._elements.mesh}, a={a}, shift={self._shift})"

    @functools.cached_property
    def stiffness(self) -> Any:
        stiffness = self._elements.stiffness
        if self._weights:
            pieces = zip(self._weights, [stiffness, *self._elements.directions], strict=True)
            stiffness = sum(weight * piece for weight, piece in pieces)
        return self._factor * stiffness + self._shift * self.mass
