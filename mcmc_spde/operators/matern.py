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
from .meshes.barrier import Barrier
from .meshes.elements import Elements, OnMesh
from .meshes.mesh import Mesh
from .pencils.base import Pencil
from .pencils.sparse import PrecisePencil, SparsePencil
from .pencils.spectral import SpectralPencil
from .pencils.squared import SquaredPencil
from .priors.anisotropy import Anisotropy
from .priors.whittle import WhittlePrior

_WIDEST_PRECISE_BAND = 32
#: The length scale on a barrier, as a share of that off it.
_ON_LAND = 0.1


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
    anisotropy : (ratio, angle), optional
        On a plane mesh: the longest length over the shortest, and the direction of the longest in
        degrees from the first axis towards the second. ``length_scale`` is then their geometric
        mean. Either may be an `Unknown`.
    barrier : polygons, optional
        On a plane mesh, and in its coordinates: land that the field does not cross, from shapely or
        GeoPandas. A cell whose centre is on it has a tenth of the length scale, as in Bakka and
        others (2019). It needs the extra ``mcmc_spde[geo]``.
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        grid: Grid | Mesh,
        length_scale: float | Unknown,
        sd: float | Unknown,
        *,
        anisotropy: tuple[float | Unknown, float | Unknown] | None = None,
        barrier: Any = None,
    ) -> None:
        grid = require_grid_or_mesh(grid)
        length_scale = inputs.positive_or_unknown("length_scale", length_scale)
        sd = inputs.positive_or_unknown("sd", sd)
        stretch = None if anisotropy is None else Anisotropy.checked(anisotropy)
        land = None if barrier is None else Barrier(barrier).cells_of(grid)
        super().__init__(matern_prior(grid, length_scale, sd, stretch, land))


def matern_prior(
    grid: Grid | Mesh,
    length_scale: float | Unknown,
    sd: float | Unknown,
    anisotropy: Anisotropy | None = None,
    land: Any = None,
    rate: tuple[float | Unknown, int] = (1.0, 0),
) -> WhittlePrior:
    """The prior of `Matern`, with ``land`` as a mask of the mesh's cells.

    With a ``rate`` (T, k), its precision Q becomes Q·(L/T)ᵏ, where L = 1 − Δ/κ².
    """
    if anisotropy and not (isinstance(grid, Mesh) and grid.points.shape[1] == 2):
        raise ValueError(
            f"anisotropy needs a Mesh in the plane, not {grid}; make one with Mesh.around"
        )
    if isinstance(grid, Mesh):
        elements = Elements(grid, None if land is None else np.where(land, _ON_LAND**2, 1.0))
        dimension, spacing, laplacian = elements.dimension, elements.edge, elements.laplacian()
        root: Callable[..., Matrices] = functools.partial(OnMesh, elements)
        if land is not None:
            laplacian = laplacian._replace(noise_mass=elements.weighted_mass())
            elements.domain = elements.domain.with_land(land)
    else:
        unit = Differences(grid, 1.0, 1.0)
        dimension, spacing, laplacian = len(grid.shape), max(grid.spacing), unit.laplacian()
        root = unit.rescaled
    # With a length scale and an sd of 1, κ² = 2s, and the variance is 1 for this σ².
    smoothness, (time_scale, k) = 2 - dimension / 2, rate
    noise_variance = (4 * math.pi) ** (dimension / 2) * (2 * smoothness) ** smoothness
    factor = math.gamma(smoothness) / noise_variance / (2 * smoothness) ** k
    options = f", anisotropy={anisotropy[:2]}" if anisotropy else ""
    options += "" if land is None else f", barrier=<{np.count_nonzero(land):,} cells>"
    text = f"Matern({grid}, length_scale={length_scale}, sd={sd}{options})"
    prior = WhittlePrior(
        text,
        functools.partial(_Squared, text, root, laplacian.noise_mass),
        (length_scale, sd, time_scale),
        laplacian,
        power=2 + k,
        scale=(factor, (2 * (smoothness + k), -2, -k)),
        shift=(2 * smoothness, (-2, 0, 0)),
        anisotropy=anisotropy,
    )
    prior.length_scale, prior.spacing = length_scale, spacing
    return prior


class _Squared(Matrices):
    """K = ½·scale·R D⁻¹R, where R = shift·C + G is the stiffness of a diffusion with the mass C.

    D is C too, unless a barrier gives the noise a mass of its own.
    """

    order = 4

    def __init__(
        self,
        text: str,
        diffusion: Callable[..., Matrices],
        noise_mass: Doubles | None,
        scale: float,
        *numbers: float,
    ) -> None:
        self._text, self._scale, self._root = text, scale / 2, (root := diffusion(1.0, *numbers))
        self.grid, self.shape = root.grid, root.shape
        self.domain, self.weights = root.domain, root.weights
        self._noise_mass = self.weights if noise_mass is None else noise_mass

    def __repr__(self) -> str:
        return self._text

    def has_grid_modes(self) -> bool:
        return self._root.has_grid_modes()

    @functools.cached_property
    def stiffness(self) -> Any:
        half = scipy.sparse.csr_array(
            self._root.stiffness * np.sqrt(self._scale / self._noise_mass)
        )
        return scipy.sparse.csr_array(half @ half.T)

    @functools.cached_property
    def pencil(self) -> Pencil:
        if self._noise_mass is not self.weights:
            root = self._root.stiffness * np.sqrt(self._scale / self._noise_mass)
            return SparsePencil(self.stiffness, self.mass, root)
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
        if self._noise_mass is not self.weights:
            return super()._modes()
        eigenvalues, vectors = self._root._modes()
        return self._scale * eigenvalues**2, vectors

    def apply_stiffness(self, x: Doubles) -> Doubles:
        apply = self._root.apply_stiffness
        return apply((self._scale / self._noise_mass * apply(x).T).T)

    def energy(self, x: Doubles) -> float:
        return self._scale * float(np.sum(self._root.apply_stiffness(x) ** 2 / self._noise_mass))
