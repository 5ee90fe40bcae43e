"""The calls that users make to sample, and their results."""

from .autosample import autosample
from .comparison.compare import compare
from .comparison.held_warnings import HeldWarnings
from .comparison.refine import Refinement, refine
from .comparison.result import Comparison
from .emcee_move import emcee_move
from .resume import load, resume
from .run import Run
from .sample import sample
from .tempering.population import Population
from .tempering.temper import temper
from .validation.cross_validate import cross_validate
from .validation.result import Validation

__all__ = [
    "Comparison",
    "HeldWarnings",
    "Population",
    "Refinement",
    "Run",
    "Validation",
    "autosample",
    "compare",
    "cross_validate",
    "emcee_move",
    "load",
    "refine",
    "resume",
    "sample",
    "temper",
]
