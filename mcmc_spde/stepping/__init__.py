"""Equations, and each scheme as one pure step with its transpose. Other folders use `Plan`."""

from .drift import DRIFT_STEPS, missing_for
from .field_drift import FieldDrift, FunctionDrift, Watch
from .functions import require_arguments
from .non_finite import Monitor, NonFinite
from .numbers import FIRST_UNKNOWN, TAU, TIME, Numbers
from .plan import Linearisation, Plan, scheme_kind
from .schemes.base import Scheme, TimeStep, flow_in
from .schemes.exponential import ExponentialScheme
from .schemes.modified import ModifiedScheme
from .schemes.standard import StandardScheme
from .sde_step import Moment, SdeStep
from .start import Start, starting
from .system import (
    POINT,
    Equation,
    Function,
    System,
    bound_system,
    system_of,
)
from .terms import Noise, Reaction

__all__ = [
    "DRIFT_STEPS",
    "FIRST_UNKNOWN",
    "POINT",
    "TAU",
    "TIME",
    "Equation",
    "ExponentialScheme",
    "FieldDrift",
    "Function",
    "FunctionDrift",
    "Linearisation",
    "ModifiedScheme",
    "Moment",
    "Monitor",
    "Noise",
    "NonFinite",
    "Numbers",
    "Plan",
    "Reaction",
    "Scheme",
    "SdeStep",
    "StandardScheme",
    "Start",
    "System",
    "TimeStep",
    "Watch",
    "bound_system",
    "flow_in",
    "missing_for",
    "require_arguments",
    "scheme_kind",
    "starting",
    "system_of",
]
