"""Gaussians over which a measure can be written: `Reference`, then one a file."""

from .base import Draws, Fitter, Reference
from .basin import Basin, may_be_far
from .fitters import fitters_for, followed, restored_target, stated
from .following.base import Following
from .following.fitters import first_point
from .following.points import point_size, split_point
from .informed.fitter import InformedFitter
from .informed.gaussian import MOST_RANK
from .informed.reference import Informed
from .laplace import laplace
from .mirrored import Mirrored, is_roughly_even
from .prior import Prior
from .refitted import LaplaceFitter
from .rewritten import Rewritten, reference_of

__all__ = [
    "MOST_RANK",
    "Basin",
    "Draws",
    "Fitter",
    "Following",
    "Informed",
    "InformedFitter",
    "LaplaceFitter",
    "Mirrored",
    "Prior",
    "Reference",
    "Rewritten",
    "first_point",
    "fitters_for",
    "followed",
    "is_roughly_even",
    "laplace",
    "may_be_far",
    "point_size",
    "reference_of",
    "restored_target",
    "split_point",
    "stated",
]
