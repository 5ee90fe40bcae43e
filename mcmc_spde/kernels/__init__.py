"""Proposals: the shared interface, then one method a file. Chains use `BoundKernel`."""

from .base import (
    Kernel,
    Proposal,
    Step,
    checked_proposal,
    require_applicable,
    require_exact,
    require_kernel,
    with_tau,
)
from .bound import BoundKernel, default_kernel
from .compiled import LinearKernel, has_own_step
from .delayed import DelayedAcceptance
from .elliptical_slice import EllipticalSlice
from .exponential_euler import ExponentialEuler
from .hmc import (
    HMC,
    MOST_STEPS,
    singles_agree,
    uses_singles,
    with_retries,
    with_singles,
    with_steps,
)
from .langevin import Langevin
from .modified_euler import ModifiedEuler
from .pcn import PCN
from .random_walk import RandomWalk
from .record import (
    COORDINATES,
    DIVERGED,
    JUMP,
    JUMP_GROWTH,
    NAN_VISITS,
    REPORTED,
    UNFACTORED,
    UNSTABLE,
    VALUE,
    VISITS,
    Layout,
)
from .standard_euler import StandardEuler

__all__ = [
    "COORDINATES",
    "DIVERGED",
    "HMC",
    "JUMP",
    "JUMP_GROWTH",
    "MOST_STEPS",
    "NAN_VISITS",
    "PCN",
    "REPORTED",
    "UNFACTORED",
    "UNSTABLE",
    "VALUE",
    "VISITS",
    "BoundKernel",
    "DelayedAcceptance",
    "EllipticalSlice",
    "ExponentialEuler",
    "Kernel",
    "Langevin",
    "Layout",
    "LinearKernel",
    "ModifiedEuler",
    "Proposal",
    "RandomWalk",
    "StandardEuler",
    "Step",
    "checked_proposal",
    "default_kernel",
    "has_own_step",
    "require_applicable",
    "require_exact",
    "require_kernel",
    "singles_agree",
    "uses_singles",
    "with_retries",
    "with_singles",
    "with_steps",
    "with_tau",
]
