"""Matérn priors on a grid or a mesh, by the SPDE construction."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles, Unknown
from ..linalg import bandwidth
from .base import Operator
from .diffusion import Differences
from .domain import require_grid_or_mesh
from .grid import Grid
from .matrices import Matrices
from .meshes.elements import Elements, OnMesh
from .meshes.mesh import Mesh
from .pencils.base import Pencil
from .pencils.sparse import PrecisePencil
from .pencils.spectral import SpectralPencil
from .pencils.squared import SquaredPencil
from .priors.whittle import WhittlePrior

_WIDEST_PRECISE_BAND = 32


class Matern(Operator):
    """The operator whose ν is a Matérn field of smoothness s = 2 − d/2.

    The field solves (κ² − Δ)x = σW with κ = √(2s)/length_scale, as in Whittle (1954) and
    Lindgren, Rue and Lindström (2011), so Λ = (κ² − Δ)²/(2σ²). On a grid it is applied by
    transforms, and stays accurate on the finest. On a mesh it has linear elements with a lumped
    mass, and d is that of the cells, so s = 1 in the plane and on a surface.

    Parameters
    ----------
    grid : Grid or Mesh
        Within about two length scales of a side, the variance falls to zero (Dirichlet) or
        doubles (Neumann, and meshes). Leave a margin, to keep that away from the data.
    length_scale : float or Unknown
        Several times the spacing. It is half of INLA's range.
    sd : float or Unknown
        The standard deviation away from the boundary.
    """

    @inputs.remembers_warnings
    def __init__(
        self, grid: Grid | Mesh, length_scale: float | Unknown, sd: float | Unknown
    ) -> None:
        grid = require_grid_or_mesh(grid)
        length_scale = inputs.positive_or_unknown("length_scale", length_scale)
        sd = inputs.positive_or_unknown("sd", sd)
        if isinstance(grid, Mesh):
            elements = Elements(grid)
            dimension, spacing, laplacian = elements.dimension, elements.edge, elements.laplacian()
            root: Callable[[float, float], Matrices] = functools.partial(OnMesh, elements)
        else:
            unit = Differences(grid, 1.0, 1.0)
            dimension, spacing, laplacian = len(grid.shape), max(grid.spacing), unit.laplacian()
            root = unit.rescaled
        # With a length scale and an sd of 1, κ² = 2s, and the variance is 1 for this σ².
        smoothness = 2 - dimension / 2
        noise_variance = (4 * math.pi) ** (dimension / 2) * (2 * smoothness) ** smoothness
        text = f"Matern({grid}, length_scale={length_scale}, sd={sd})"
        prior = WhittlePrior(
            text,
            functools.partial(_Squared, text, root),
            (length_scale, sd),
            laplacian,
            power=2,
            scale=(math.gamma(smoothness) / noise_variance, (2 * smoothness, -2)),
            shift=(2 * smoothness, (-2, 0)),
        )
        prior.length_scale, prior.spacing = length_scale, spacing
        super().__init__(prior)


class _Squared(Matrices):
    """K = ½·scale·R C⁻¹R, where R = shift·C + G is the stiffness of a diffusion with the mass C."""

    order = 4

    def __init__(
        self, text: str, diffusion: Callable[[float, float], Matrices], scale: float, shift: float
    ) -> None:
        self._text, self._scale, self._root = text, scale / 2, (root := diffusion(1.0, shift))
        self.grid, self.shape = root.grid, root.shape
        self.domain, self.weights = root.domain, root.weights

    def __repr__(self) -> str:
        return self._text

    def has_grid_modes(self) -> bool:
        return self._root.has_grid_modes()

    @functools.cached_property
    def stiffness(self) -> Any:
        half = scipy.sparse.csr_array(self._root.stiffness * np.sqrt(self._scale / self.weights))
        return scipy.sparse.csr_array(half @ half.T)

    @functools.cached_property
    def pencil(self) -> Pencil:
        if self.grid is None:
            return SquaredPencil(self.stiffness, self.weights, self._root.stiffness, self._scale)
        return SpectralPencil.on_grid(self.grid, self._scale * self._root.spectrum.eigenvalues**2)

    def pencil_plus(self, extra: Any) -> Pencil | None:
        if self.grid is None or len(self.shape) > 1:
            return None
        root = self._root.stiffness
        if max(map(bandwidth, (root, extra))) > _WIDEST_PRECISE_BAND:
            return None
        return PrecisePencil(root, self._scale / self.weights[0], extra, self.mass)

    def _modes(self) -> tuple[Doubles, Doubles]:
        eigenvalues, vectors = self._root._modes()
        return self._scale * eigenvalues**2, vectors

    def apply_stiffness(self, x: Doubles) -> Doubles:
        apply = self._root.apply_stiffness
        return apply((self._scale / self.weights * apply(x).T).T)

    def energy(self, x: Doubles) -> float:
        return self._scale * float(np.sum(self._root.apply_stiffness(x) ** 2 / self.weights))
