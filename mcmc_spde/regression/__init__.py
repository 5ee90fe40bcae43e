"""From a formula and a table to a `Model`, and from a run's draws back to a table's rows."""

from .arguments import SCALES, responses_of
from .averages import Settings, average_effect, average_rows, fitted_values, values_to_show
from .families import family_of, require_in_range
from .loops import add_by_group
from .points.pattern import PointPattern
from .points.record import Pattern
from .prediction import Predictor
from .prior import prior_effects
from .rebuilding import rebuilt
from .recipe import Recipe, per_row
from .regression import Regression, source_of
from .source import Source

__all__ = [
    "SCALES",
    "Pattern",
    "PointPattern",
    "Predictor",
    "Recipe",
    "Regression",
    "Settings",
    "Source",
    "add_by_group",
    "average_effect",
    "average_rows",
    "family_of",
    "fitted_values",
    "per_row",
    "prior_effects",
    "rebuilt",
    "require_in_range",
    "responses_of",
    "source_of",
    "values_to_show",
]
