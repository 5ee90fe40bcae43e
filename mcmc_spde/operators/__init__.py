"""Where a field lives, and Λ on it. Other folders compute through `Matrices` and `Pencil`."""

from .base import LinearPart, Operator, linear_part, matrices_of, prior_of
from .by_component import by_component, joined_design, require_components
from .components import Blocks, component_names, prior_by_component, shared_domain
from .diffusion import Diffusion
from .domain import RESERVED_NAMES, RESOLVED, Domain, entry_label, require_grid_or_mesh
from .from_matrices import MatrixOperator
from .grid import Grid
from .low_rank import ROW_LIMIT, LowRankUpdate
from .matern import Matern, matern_prior
from .matrices import Matrices
from .meshes.automatic import automatic_space
from .meshes.barrier import Barrier
from .meshes.doubts import degrees
from .meshes.geometry import Geometry
from .meshes.mesh import Mesh, geometry_of
from .meshes.region import Region
from .pencils.base import ComposedPencil, CoordinateBasis, Pencil
from .pencils.sparse import SparsePencil, in_turn
from .pencils.spectral import SpectralPencil
from .pencils.tridiagonal import TridiagonalPencil
from .priors.anisotropy import Anisotropy, ratio_and_angle
from .priors.base import (
    ConstantPrior,
    CovarianceRoot,
    GaussianPrior,
    IndependentPrior,
    PriorRoutines,
)
from .priors.compiled import CompiledPrior, Terms, with_arguments
from .priors.covariance import covariance_of, summed_covariance
from .priors.field import FieldPrior, FixedPrior
from .priors.product import ProductPrior
from .priors.roots import dense_root, joint_root
from .priors.stacked import StackedPrior
from .priors.whittle import WhittlePrior
from .priors.whittle_loops import monomial
from .stiffened import Stiffened, can_be_stiffened
from .white import White

__all__ = [
    "RESERVED_NAMES",
    "RESOLVED",
    "ROW_LIMIT",
    "Anisotropy",
    "Barrier",
    "Blocks",
    "CompiledPrior",
    "ComposedPencil",
    "ConstantPrior",
    "CoordinateBasis",
    "CovarianceRoot",
    "Diffusion",
    "Domain",
    "FieldPrior",
    "FixedPrior",
    "GaussianPrior",
    "Geometry",
    "Grid",
    "IndependentPrior",
    "LinearPart",
    "LowRankUpdate",
    "Matern",
    "Matrices",
    "MatrixOperator",
    "Mesh",
    "Operator",
    "Pencil",
    "PriorRoutines",
    "ProductPrior",
    "Region",
    "SparsePencil",
    "SpectralPencil",
    "StackedPrior",
    "Stiffened",
    "Terms",
    "TridiagonalPencil",
    "White",
    "WhittlePrior",
    "automatic_space",
    "by_component",
    "can_be_stiffened",
    "component_names",
    "covariance_of",
    "degrees",
    "dense_root",
    "entry_label",
    "geometry_of",
    "in_turn",
    "joined_design",
    "joint_root",
    "linear_part",
    "matern_prior",
    "matrices_of",
    "monomial",
    "prior_by_component",
    "prior_of",
    "ratio_and_angle",
    "require_components",
    "require_grid_or_mesh",
    "shared_domain",
    "summed_covariance",
    "with_arguments",
]
