"""The part of a report that is about a regression's effects."""

from functools import partial

from ..plots.effect_maps import is_mapped, panels, size_of
from ..plots.effects import draw_effect, panels_size
from ..regression_view import EffectView, RegressionView
from .html import USUAL_SIZE, Section, picture

_MOST_EFFECTS = 16


def effect_sections(regression: RegressionView, title: str = "Effects") -> list[Section]:
    """A panel for each effect; nothing if there is none."""
    drawn, notes = [], ["Effects are on the scale of the linear predictor η."]
    for name in (each.name for each in regression.effects[:_MOST_EFFECTS]):
        view = regression.view(name, "link")
        assert isinstance(view, EffectView)
        if not is_mapped(view):
            caption, size = f"{name}: {view.effect.statement}.", panels_size(view, USUAL_SIZE)
            drawn.append(picture(caption, partial(draw_effect, view), size))
            continue
        shown, slices = len(panels(view)), view.mean[..., 0].size
        some = f", in {shown} of its {slices:,} slices" * (shown < slices)
        for statistic in "mean", "sd":
            draw = partial(draw_effect, view, statistic=statistic)
            drawn.append(
                picture(f"The {statistic} of {name}{some}.", draw, size_of(view, None, USUAL_SIZE))
            )
    if len(regression.effects) > _MOST_EFFECTS:
        notes.append(f"The first {_MOST_EFFECTS} are drawn; plot_effect draws any other.")
    return [Section(title, drawn, notes)] if drawn else []
