"""Changes of variables under which a target is close to a Gaussian. Others use `Reference`."""

from .base import Draws, Fitter, OutOfTimeError, Reference, StepWork, Transform
from .carrying import carried_over
from .fitters import fitters_for, restored_reference
from .fixed.basin import within_reach
from .fixed.gaussian import FixedGaussian, Prior
from .fixed.laplace import laplace
from .fixed.mirrored import Mirrored, is_roughly_even
from .fixed.rewritten import reference_of, stated
from .modes import first_points, is_from_a_users_function, tolerated
from .parameters.mixture import Mixture, Weighted, fitted_mixture
from .tempered.preconditioner import Preconditioner
from .tempered.reference import Tempered
from .tempered.starts import fitter_of_start, from_fit, from_prior, require_proper_priors
from .tuning import TUNING

__all__ = [
    "TUNING",
    "Draws",
    "Fitter",
    "FixedGaussian",
    "Mirrored",
    "Mixture",
    "OutOfTimeError",
    "Preconditioner",
    "Prior",
    "Reference",
    "StepWork",
    "Tempered",
    "Transform",
    "Weighted",
    "carried_over",
    "first_points",
    "fitted_mixture",
    "fitter_of_start",
    "fitters_for",
    "from_fit",
    "from_prior",
    "is_from_a_users_function",
    "is_roughly_even",
    "laplace",
    "reference_of",
    "require_proper_priors",
    "restored_reference",
    "stated",
    "tolerated",
    "within_reach",
]
