"""Running chains: the accept rule, tuning, rounds and workers."""

from .chain import Block, ChainJob
from .consistency import Point, changed_value, value_beside
from .description import (
    changed_numbers,
    changed_statement,
    class_name,
    describe,
    plain_attributes,
    versions,
)
from .driver import Driver
from .metropolis import (
    ACCEPTED,
    EVALUATIONS,
    FAILURES,
    FINISHED,
    JUMPS,
    JUMPS_GROWTH,
    LEFT_EARLY,
    MINUS_INFINITY,
    NANS,
    OWN_PROBABILITY,
    OWN_PROPOSALS,
    PROBABILITY,
    TALLY_SIZE,
    Walk,
    require_finished,
    walk,
)
from .observables import Observables, checked_observables, observation
from .progress import Progress
from .rejections import COUNTED
from .settings import Settings
from .state import ChainState, Description, RunState
from .trace_names import FIELDS, MONITORED, OUTPUTS, PARAMETERS, POTENTIAL, REJECTIONS, trace_names
from .traces import MemoryTraces, Traces, draw_bytes, require_room
from .transitions import Transitions
from .tuning import LOWEST, Tuner, next_turn
from .workers.placement import Placement, Workers

__all__ = [
    "ACCEPTED",
    "COUNTED",
    "EVALUATIONS",
    "FAILURES",
    "FIELDS",
    "FINISHED",
    "JUMPS",
    "JUMPS_GROWTH",
    "LEFT_EARLY",
    "LOWEST",
    "MINUS_INFINITY",
    "MONITORED",
    "NANS",
    "OUTPUTS",
    "OWN_PROBABILITY",
    "OWN_PROPOSALS",
    "PARAMETERS",
    "POTENTIAL",
    "PROBABILITY",
    "REJECTIONS",
    "TALLY_SIZE",
    "Block",
    "ChainJob",
    "ChainState",
    "Description",
    "Driver",
    "MemoryTraces",
    "Observables",
    "Placement",
    "Point",
    "Progress",
    "RunState",
    "Settings",
    "Traces",
    "Transitions",
    "Tuner",
    "Walk",
    "Workers",
    "changed_numbers",
    "changed_statement",
    "changed_value",
    "checked_observables",
    "class_name",
    "describe",
    "draw_bytes",
    "next_turn",
    "observation",
    "plain_attributes",
    "require_finished",
    "require_room",
    "trace_names",
    "value_beside",
    "versions",
    "walk",
]
