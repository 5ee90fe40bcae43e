"""The part of a report that is about a point pattern."""

from functools import partial

from ..plots.pattern import draw_block_counts, draw_block_residuals, draw_intensity
from ..regression_view import RegressionView
from .html import Section, picture

_TITLE = "The point pattern"
_NOTE = (
    "If the model fits, the counts scatter about the line as Poisson counts do, and the residuals "
    "are independent. Patches of one colour show clusters or a trend that the model misses."
)


def pattern_sections(regression: RegressionView | None) -> list[Section]:
    """The intensity, and the counts in blocks; nothing if the run is not a point pattern's."""
    if not (regression and regression.pattern):
        return []
    if isinstance(view := regression.pattern(), str):
        return [Section(_TITLE, notes=[view])]
    plots = {
        f"The mean intensity, and the {len(view.pattern.points):,} points.": draw_intensity,
        f"Observed against expected counts in {view.pattern.size:,} blocks.": draw_block_counts,
        "The blocks' quantile residuals, at one draw.": draw_block_residuals,
    }
    return [Section(_TITLE, [picture(k, partial(f, view)) for k, f in plots.items()], [_NOTE])]
