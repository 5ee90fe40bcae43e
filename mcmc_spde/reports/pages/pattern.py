"""The part of a report that is about a point pattern."""

from functools import partial

from ..plots.pattern import draw_block_counts, draw_block_residuals, draw_intensity
from ..regression_view import RegressionView
from .html import Section, picture

_TITLE = "The point pattern"
#: In inches. At the usual size, the points would hide the intensity.
_MAP_SIZE = 8.0, 5.5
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
    caption = f"The mean intensity, and the {len(view.pattern.points):,} points."
    drawn = [picture(caption, partial(draw_intensity, view), _MAP_SIZE)]
    plots = {
        f"Observed against expected counts in {view.pattern.size:,} blocks.": draw_block_counts,
        "The blocks' quantile residuals, at one draw.": draw_block_residuals,
    }
    drawn += [picture(text, partial(plot, view)) for text, plot in plots.items()]
    return [Section(_TITLE, drawn, [_NOTE])]
