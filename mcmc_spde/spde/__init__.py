"""The equations that users hold, and their simulation."""

from .analysis import invariant_target, modified_eigenvalues, sobolev_norm
from .clock import Clock
from .equations import SDE, SPDE, Noise, Reaction, SlowFast
from .paths import Paths
from .readings import Reading
from .schemes.postprocessed import Postprocessed
from .simulate import SimulationError, simulate
from .trajectory import Trajectory
from .wiener import WienerPath

__all__ = [
    "SDE",
    "SPDE",
    "Clock",
    "Noise",
    "Paths",
    "Postprocessed",
    "Reaction",
    "Reading",
    "SimulationError",
    "SlowFast",
    "Trajectory",
    "WienerPath",
    "invariant_target",
    "modified_eigenvalues",
    "simulate",
    "sobolev_norm",
]
