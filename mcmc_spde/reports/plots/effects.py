"""Pictures of a regression's effects and terms."""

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
    90 % intervals. In an interaction each level of the other columns has a colour, and a second
    numeric column is held at its 10, 50 and 90 % quantiles.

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
    effect, (_, dimension, coordinates), levels = view.effect, view.shown, view.levels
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
        if view.scale == "link":
            ax.axvline(0, color="0.2", linewidth=0.7)
        _draw_sorted(ax, levels.reshape(5, -1), str(dimension), _level_labels(view))
        ax.set(xlabel=plain(view.label))
    return ax


def _draw_sorted(ax: Axes, levels: Doubles, column: str, labels: list[str]) -> None:
    order, ranks = np.argsort(levels[2], kind="stable"), evenly(len(labels), _MOST_INTERVALS)
    shown, few = order[ranks], len(labels) <= NAMED
    ax.hlines(ranks, levels[0, shown], levels[4, shown], linewidth=1 if few else 0.5, alpha=0.6)
    ax.hlines(ranks, levels[1, shown], levels[3, shown], linewidth=3 if few else 1)
    ax.plot(levels[2, shown], ranks, "k.", markersize=4 if few else 1.5)
    name_levels(ax.yaxis, column, [labels[k] for k in order], ranks)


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
