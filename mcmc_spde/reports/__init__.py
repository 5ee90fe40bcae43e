"""Showing results: tables, plots and pages."""

from .console import printable_streams
from .field_view import FieldView
from .pages.comparison import write_comparison_page, write_refinement_page
from .pages.html import fragment, require_writable
from .pages.run import run_fragment, write_run_page
from .pages.tempering import write_tempering_page
from .pages.validation import write_validation_page
from .pages.weak_error import write_weak_error_page
from .path_view import PathView
from .plots.axes import Axes
from .plots.chains import (
    plot_autocorrelation,
    plot_ess_along_domain,
    plot_ess_growth,
    plot_ranks,
    plot_trace,
)
from .plots.comparison import plot_efficiency, plot_roughness, plot_sweep
from .plots.effects import plot_effect
from .plots.field import plot_field
from .plots.parameters import plot_parameter
from .plots.paths import draw_paths, plot_paths
from .plots.prediction import plot_prediction
from .plots.refinement import plot_refinement
from .plots.tempering import plot_ladder, plot_replicates
from .plots.totals import plot_total
from .plots.validation import HeldOut
from .plots.weak_error import plot_weak_error
from .population_tables import population_table
from .regression_view import Curves, EffectView, PatternView, Placement, RegressionView
from .tables import quantile_columns, summary_table, table_of
from .views import (
    Fit,
    Priors,
    Replicated,
    Solved,
    digest_of,
    draws_of,
    field_view_of,
    ladders_of,
    path_view_of,
    priors_of,
    regression_of,
    replicated_of,
    solved_of,
    sweeps_of,
    verdict_of,
)

__all__ = [
    "Axes",
    "Curves",
    "EffectView",
    "FieldView",
    "Fit",
    "HeldOut",
    "PathView",
    "PatternView",
    "Placement",
    "Priors",
    "RegressionView",
    "Replicated",
    "Solved",
    "digest_of",
    "draw_paths",
    "draws_of",
    "field_view_of",
    "fragment",
    "ladders_of",
    "path_view_of",
    "plot_autocorrelation",
    "plot_effect",
    "plot_efficiency",
    "plot_ess_along_domain",
    "plot_ess_growth",
    "plot_field",
    "plot_ladder",
    "plot_parameter",
    "plot_paths",
    "plot_prediction",
    "plot_ranks",
    "plot_refinement",
    "plot_replicates",
    "plot_roughness",
    "plot_sweep",
    "plot_total",
    "plot_trace",
    "plot_weak_error",
    "population_table",
    "printable_streams",
    "priors_of",
    "quantile_columns",
    "regression_of",
    "replicated_of",
    "require_writable",
    "run_fragment",
    "solved_of",
    "summary_table",
    "sweeps_of",
    "table_of",
    "verdict_of",
    "write_comparison_page",
    "write_refinement_page",
    "write_run_page",
    "write_tempering_page",
    "write_validation_page",
    "write_weak_error_page",
]
