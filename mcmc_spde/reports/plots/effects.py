"""Pictures of a regression's effects and terms."""

import textwrap
from typing import Any

import numpy as np

from ... import inputs
from ...effects import Spline, Surface
from ...inputs import Doubles
from ..regression_view import Curves, EffectView, RegressionView
from ..views import regression_of
from .axes import FIGURE_SIZE, Axes, axes_or_new, evenly, plain
from .effect_maps import draw_maps, is_mapped, size_of
from .intervals import NAMED, combinations_of, draw_curves, draw_intervals, name_levels, plottable
from .scales import colour_scale

#: Levels are drawn up to so many.
_MOST_INTERVALS = 400
#: A slope's panel: its least inches, the share of them left blank, and the letters that fit there.
_PANEL_WIDTH, _PANEL_GAP, _PANEL_LETTERS = 1.7, 0.1, 20


def plot_effect(
    run: Any,
    name: str,
    ax: Any = None,
    *,
    scale: str | None = None,
    statistic: str = "mean",
    times: Any = None,
) -> Axes:
    """Draw one effect of a regression, or one term of its formula.

    A field, or areas with polygons, is a map; its slices stand side by side on one colour scale.
    A smooth, a time series or a numeric column is a curve with its 90 % band. Levels are 50 % and
    90 % intervals, with a panel for each of a group's slopes. In an interaction each level of the
    other columns has a colour, and a second numeric column is held at its 10, 50 and 90 %
    quantiles.

    Parameters
    ----------
    run : Run
    name : str
        A key of ``run.effects``; a term, such as ``"np.log(depth)"`` or ``"gear:depth"``; or a
        column of the formula. All terms and smooths that read a term's columns follow them. For a
        hurdle, a name with no prefix means both parts together.
    ax : matplotlib.axes.Axes, optional
    scale : {"mean", "link"}, optional
        "mean" is the mean response, for one unit of exposure or one trial and with no offset. The
        rest of η is held at its average over the fitted rows. "link" is the part of η that varies;
        a term's is centred over those rows. The default is "link" for a key of ``run.effects``,
        and otherwise "mean".
    statistic : {"mean", "sd"}
        What a map shows.
    times : sequence, optional
        The fitted times to map. By default up to 12 are chosen evenly.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if statistic not in ("mean", "sd"):
        raise ValueError(f'statistic must be "mean" or "sd", not {statistic!r}')
    if scale not in (None, "mean", "link"):
        raise ValueError(f'scale must be "mean" or "link", not {scale!r}')
    view = required_regression(run, "plot_effect").view(name, scale)
    if isinstance(view, Curves):
        if times is not None:
            raise ValueError(f"times is given, but {name!r} is drawn as a curve; leave it out")
        return _draw_term(view, axes_or_new(ax))
    places = None if times is None else _places_of(view, times)
    size = size_of(view, places, FIGURE_SIZE) if is_mapped(view) else None
    size = panels_size(view, FIGURE_SIZE) if view.shown.coefficients else size
    return draw_effect(view, axes_or_new(ax, size), statistic, places)


def required_regression(run: Any, plot: str) -> RegressionView:
    """The view of a run that must be a regression's."""
    if not (regression := regression_of(run)):
        raise TypeError(f"{plot} needs the run of a Regression; for a Gibbs measure use plot_field")
    return regression


def _places_of(view: EffectView, times: Any) -> list[int]:
    if not (timeline := view.effect.timeline):
        raise ValueError(f"times is given, but the effect {view.effect.name!r} has no time")
    wanted = timeline.read(
        inputs.Rows("times", {timeline.column: [times] if np.ndim(times) == 0 else times})
    )
    if not (wanted.size and np.isin(wanted, timeline.times).all()):
        raise ValueError(f"times must be among those of the fit, {timeline.texts()!r:.200}")
    return np.searchsorted(timeline.times, wanted).tolist()


def _draw_term(view: Curves, ax: Axes) -> Axes:
    (column, places), *others = view.values.items()
    names = combinations_of(dict(others))
    levels = view.levels.reshape(5, len(places), -1).transpose(0, 2, 1)
    if view.discrete:
        draw_intervals(ax, column, places, levels, names, ordered=False)
    else:
        draw_curves(ax, places, levels, names)
        ax.set_xlabel(plain(column))
    ax.set_ylabel(plain(view.label))
    return ax


def draw_effect(view: EffectView, ax: Axes, statistic: str = "mean", times: Any = None) -> Axes:
    """`plot_effect`, from an effect's view."""
    effect, (_, dimension, coordinates, _), levels = view.effect, view.shown, view.levels
    if levels is None or is_mapped(view):
        return draw_maps(view, ax, statistic, times)
    timeline, copies = (
        effect.timeline,
        [""] if effect.copies is None else [*map(str, effect.copies)],
    )
    if timeline and dimension is None:
        draw_curves(ax, plottable(timeline.labels()), levels[..., 0], copies)
        ax.set(xlabel=plain(timeline.column), ylabel=plain(view.label))
    elif isinstance(effect.basis, Spline | Surface):
        column, moments = [*coordinates][-1], timeline.texts() if timeline else [""]
        names = [", ".join(filter(None, (copy, moment))) for copy in copies for moment in moments]
        draw_curves(ax, coordinates[column], levels.reshape(5, len(names), -1), names)
        ax.set(xlabel=plain(column), ylabel=plain(view.label))
    elif timeline:
        _draw_table(view, ax)
    else:
        _draw_sorted(view, levels, ax)
    return ax


def panels_size(view: EffectView, usual: tuple[float, float]) -> tuple[float, float]:
    """The inches of a picture that is no map, with room for the panels of any slopes."""
    return max(usual[0], 1 + _PANEL_WIDTH * len(view.shown.coefficients)), usual[1]


def _draw_sorted(view: EffectView, levels: Doubles, ax: Axes) -> None:
    """Levels in the order of their medians. Slopes stand beside the intercepts, in that order."""
    labels, slopes = _level_labels(view), view.shown.coefficients[1:]
    quantiles = levels.reshape(5, len(labels), -1).transpose(2, 0, 1)
    order, ranks = np.argsort(quantiles[0, 2], kind="stable"), evenly(len(labels), _MOST_INTERVALS)
    few, panels, titles = len(labels) <= NAMED, [ax], [view.label]
    if slopes:
        width = 1 / (len(quantiles) - _PANEL_GAP)
        boxes = [(k * width, 0, width * (1 - _PANEL_GAP), 1) for k in range(len(quantiles))]
        panels = [ax.inset_axes(box, sharey=ax) for box in boxes]
        titles = [
            "intercept",
            *(textwrap.fill(f"slope on {column}", _PANEL_LETTERS) for column in slopes),
        ]
        ax.set(xticks=[], frame_on=False)
        ax.set_title(plain(view.label), fontsize=9)
        for own in panels:
            own.tick_params(labelleft=False)
            own.locator_params(axis="x", nbins=4)
    for own, title, shown in zip(panels, titles, quantiles[..., order[ranks]], strict=True):
        if view.scale == "link":
            own.axvline(0, color="0.2", linewidth=0.7)
        own.hlines(ranks, shown[0], shown[4], linewidth=1 if few else 0.5, alpha=0.6)
        own.hlines(ranks, shown[1], shown[3], linewidth=3 if few else 1)
        own.plot(shown[2], ranks, "k.", markersize=4 if few else 1.5)
        own.set_xlabel(plain(title))
    name_levels(ax.yaxis, str(view.shown.dimension), [labels[k] for k in order], ranks)


def _level_labels(view: EffectView) -> list[str]:
    """Those of each copy in turn."""
    copies, levels = view.effect.copies, view.shown.coordinates[str(view.shown.dimension)]
    prefixes = [""] if copies is None else [f"{copy}: " for copy in copies]
    return [f"{prefix}{level}" for prefix in prefixes for level in levels]


def _draw_table(view: EffectView, ax: Axes) -> None:
    """Areas over time that have no outlines: a row for each, sorted by its mean."""
    timeline, labels, on_link = view.effect.timeline, _level_labels(view), view.scale == "link"
    assert timeline is not None
    means = view.mean.transpose(0, 2, 1).reshape(len(labels), -1)
    order = np.argsort(means.mean(axis=1))
    scale = colour_scale(means, "difference" if on_link else "amount")
    style: dict[str, Any] = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}
    image = ax.imshow(means[order], scale.cmap, scale.norm, **style)
    ticks = evenly(timeline.times.size, 4)
    ax.set_xticks(ticks, timeline.texts(timeline.times[ticks]), fontsize=7)
    name_levels(ax.yaxis, str(view.shown.dimension), [labels[k] for k in order])
    ax.set(xlabel=plain(timeline.column))
    label = f"mean of {view.effect.name}" if on_link else view.label
    ax.figure.colorbar(image, ax=ax, label=plain(label))
