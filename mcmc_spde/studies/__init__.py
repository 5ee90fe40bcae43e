"""Studies that set time stepping beside the truth, for which they may need the sampler."""

from .result import WeakErrors
from .weak_error import weak_error

__all__ = ["WeakErrors", "weak_error"]
