"""The effects of a regression: each is a Gaussian prior, and a map from a table's rows to it."""

from .areas import Areas, Regions
from .base import Basis, Effect, Shown, column_name, column_names
from .extension import Extended, prior_draws
from .field import Field, Surface
from .group import Group, Levels
from .lines import LineFinder, Lines
from .parameters import POSITIVE, SHARE, PriorBook, distribution, rounded
from .placed import MOST_LATENT, Placed
from .polygons import outlines_of
from .smooth import Smooth, Spline, without_repeated_levels
from .time_series import TimeSeries
from .timeline import Timeline

__all__ = [
    "MOST_LATENT",
    "POSITIVE",
    "SHARE",
    "Areas",
    "Basis",
    "Effect",
    "Extended",
    "Field",
    "Group",
    "Levels",
    "LineFinder",
    "Lines",
    "Placed",
    "PriorBook",
    "Regions",
    "Shown",
    "Smooth",
    "Spline",
    "Surface",
    "TimeSeries",
    "Timeline",
    "column_name",
    "column_names",
    "distribution",
    "outlines_of",
    "prior_draws",
    "rounded",
    "without_repeated_levels",
]
