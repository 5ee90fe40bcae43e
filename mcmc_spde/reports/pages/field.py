"""The part of a report that is about the field of a Gibbs measure."""

from functools import partial

import numpy as np

from ..field_view import FieldView
from ..plots.field import draw_field, map_axes
from ..plots.field_values import counted_nodes
from .html import Picture, Section, picture

#: A map is level if it varies over the nodes by less than this share of the field's sd. That is
#: three times the Monte Carlo error of a mean with an ESS of 400.
_LEVEL = 0.15
_MOST_COMPONENTS, _MAPPED_DRAWS = 4, 3


def field_section(view: FieldView, title: str = "The field") -> Section:
    """The mean and the sd, some draws, and the field's values. Level moments come last."""
    shown = range(min(len(view.names), _MOST_COMPONENTS))
    level = {name: all(is_level(view, name, k) for k in shown) for name in ("mean", "sd")}
    moments = [p for k in shown for name in level for p in _moment(view, name, k, level[name])]
    rest, notes = [*_draws(view, shown, level["mean"]), *_values(view, shown)], []
    if level["mean"]:
        notes.append(
            f"The mean {'and the sd are' if level['sd'] else 'is'} nearly the same everywhere, as "
            "under a symmetry. The draws and their values say more, so they come first."
        )
    if view.fields is None:
        notes.append(
            f"The run holds no draws of the field, so its values and their correlations are those "
            f"of the last fields of {len(view.examples)} chains."
        )
    if len(view.names) > len(shown):
        notes.append(f"The first {len(shown)} components are drawn; plot_field draws any other.")
    ordered = [*rest, *moments] if level["mean"] else [*moments, *rest]
    is_path = view.domain.dimension == 1
    return Section(title, _plane(view) + ordered if is_path else ordered + _plane(view), notes)


def is_level(view: FieldView, statistic: str, component: int) -> bool:
    """Whether a picture of the mean or of the sd would show little but noise."""
    nodes = counted_nodes(view.domain)
    values, sd = (each[component].ravel()[nodes] for each in (getattr(view, statistic), view.sd))
    return bool(values.size > 1 and values.std() < _LEVEL * np.sqrt(np.mean(sd**2)))


def _of(view: FieldView, component: int) -> str:
    return f" of {view.names[component]}" * (len(view.names) > 1)


def _where(view: FieldView) -> str:
    where = ", on a middle slice" if view.domain.dimension == 3 else ""
    return where + ("" if view.domain.sites is None else "; dots mark the data")


def _moment(view: FieldView, statistic: str, component: int, level: bool) -> list[Picture]:
    caption, axes = f"The {statistic}{_of(view, component)}", map_axes(view.domain)
    if axes == 1 and statistic == "mean":
        caption += f", a few draws, and the {view.band_label}"
    caption += f"{_where(view)}." + " It is nearly level, so much of this is noise." * (
        level and axes > 1
    )
    draw = partial(draw_field, view, statistic=statistic, components=[component])
    return [
        picture(caption, partial(draw, axis=k))
        for k in (range(3) if axes == 3 and not level else [2])
    ]


def _draws(view: FieldView, shown: range, leading: bool) -> list[Picture]:
    """In 1-D the picture of the mean has draws too, so they get their own only if they lead."""
    draw = partial(draw_field, view, statistic="draw")
    if map_axes(view.domain) == 1:
        return [
            picture(f"A few draws{_of(view, k)}.", partial(draw, components=[k]))
            for k in shown
            if leading
        ]
    count = min(len(view.examples), _MAPPED_DRAWS if leading and len(shown) < 3 else 1)
    return [
        picture(
            f"{'Another' if index else 'A'} draw{_of(view, k)}{_where(view)}.",
            partial(draw, components=[k], example=index),
        )
        for k in shown
        for index in range(count)
    ]


def _values(view: FieldView, shown: range) -> list[Picture]:
    captions = {"histogram": "The field's values, over all nodes."}
    if view.domain.dimension:
        captions["correlation"] = "The correlation between two nodes, against their distance."
    return [
        picture(caption, partial(draw_field, view, statistic=name, components=shown))
        for name, caption in captions.items()
    ]


def _plane(view: FieldView) -> list[Picture]:
    if len(view.names) != 2:
        return []
    paths = ", and a few draws as paths" * (view.domain.dimension == 1)
    draw = partial(draw_field, view, statistic="plane", components=[0, 1])
    return [picture(f"The two components' values in the plane{paths}.", draw)]
