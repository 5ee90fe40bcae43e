"""Where a field lives, and Λ on it. Other folders compute through `Matrices` and `Pencil`."""

from .base import Operator, matrices_of, prior_of
from .diffusion import Diffusion
from .domain import RESERVED_NAMES, RESOLVED, Domain, entry_label
from .from_matrices import MatrixOperator
from .grid import Grid
from .low_rank import ROW_LIMIT, LowRank
from .matern import Matern
from .matrices import Matrices
from .meshes.geometry import Geometry
from .meshes.mesh import Mesh
from .pencils.base import Basis, ComposedPencil, Pencil
from .pencils.spectral import SpectralPencil
from .priors.base import GaussianPrior, IndependentPrior, PriorRoutines
from .priors.field import FieldPrior, FixedPrior
from .priors.whittle import monomial
from .stiffened import Stiffened, can_be_stiffened
from .white import White

__all__ = [
    "RESERVED_NAMES",
    "RESOLVED",
    "ROW_LIMIT",
    "Basis",
    "ComposedPencil",
    "Diffusion",
    "Domain",
    "FieldPrior",
    "FixedPrior",
    "GaussianPrior",
    "Geometry",
    "Grid",
    "IndependentPrior",
    "LowRank",
    "Matern",
    "Matrices",
    "MatrixOperator",
    "Mesh",
    "Operator",
    "Pencil",
    "PriorRoutines",
    "SpectralPencil",
    "Stiffened",
    "White",
    "can_be_stiffened",
    "entry_label",
    "matrices_of",
    "monomial",
    "prior_of",
]
