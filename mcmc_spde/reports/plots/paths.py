"""Pictures of an equation's paths: curves over time, a phase plane, and maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import inputs
from ...inputs import Doubles
from ..path_view import PathView, Site
from ..views import path_view_of
from .axes import Axes, axes_or_new, axis_label, legend, plain
from .field import draw_values

_KINDS = "curves", "phase", "mean", "sd", "draw"


def plot_paths(
    result: Any,
    ax: Any = None,
    *,
    kind: str | None = None,
    components: str | Sequence[str] | None = None,
    index: int = -1,
) -> Axes:
    """Draw an equation's paths, with the readings whose mean is a component.

    Parameters
    ----------
    result : Run or Trajectory
        A run of a `Paths`, or what `simulate` gave.
    ax : matplotlib.axes.Axes, optional
    kind : {"curves", "phase", "mean", "sd", "draw"}, optional
        "curves" are the mean, a 90 % band and a few draws over time, and are the default for an
        SDE. "phase" has one component against another. For an SPDE both are at a place with the
        most readings, or else at the middle node. The others are maps, and its default is "mean".
        In 1-D they are over space and time.
    components : str or sequence of str, optional
        By default, curves show all, a phase plane the first two, and a map the first.
    index : int
        In 2-D and 3-D, which of the saved times a map shows. The default is the last.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not (view := path_view_of(result)):
        raise TypeError("this run has no paths, since its target is no Paths; use plot_field")
    return draw_paths(view, ax, kind, components, index)


def draw_paths(
    view: PathView,
    ax: Any,
    kind: str | None = None,
    components: str | Sequence[str] | None = None,
    index: int = -1,
) -> Axes:
    """`plot_paths`, from a view."""
    kind = ("mean" if view.space else "curves") if kind is None else kind
    if kind not in (kinds := _KINDS if view.space else _KINDS[:2]):
        raise ValueError(f"kind must be one of {', '.join(kinds)}, not {kind!r}")
    names = [components] if isinstance(components, str) else list(components or view.components)
    for name in (name for name in names if name not in view.components):
        raise ValueError(f"a component must be one of {', '.join(view.components)}, not {name!r}")
    if kind == "phase" and len(names) < 2:
        raise ValueError('kind="phase" needs two components')
    if inputs.count("index", index, minimum=-len(view.labels)) >= len(view.labels):
        raise ValueError(f"index must be below {len(view.labels)}, the number of saved times")
    if kind == "curves":
        return draw_curves(view, view.sites[0], names, axes_or_new(ax))
    if kind == "phase":
        return _draw_phase(view, view.sites[0], names[:2], axes_or_new(ax))
    return _draw_map(view, kind, names[0], index, axes_or_new(ax))


def draw_curves(view: PathView, site: Site, names: Sequence[str], ax: Axes) -> Axes:
    """Some components over time at one place."""
    times = view.labels[view.shown]
    for name in names:
        k = view.components.index(name)
        colour = f"C{k}"
        if site.band is not None:
            ax.fill_between(times, *site.band[..., k], color=colour, alpha=0.25, linewidth=0)
            ax.plot(times, site.draws[..., k].T, color=colour, linewidth=0.4, alpha=0.7)
        ax.plot(times, site.mean[:, k], color=colour, label=plain(name))
        for each in view.readings_of(name):
            here = (each.places == site.place).all(axis=1)
            marks: dict[str, Any] = {"mec": "k", "mew": 0.5, "mfc": colour, "ms": 3.5}
            ax.plot(view.labels[each.saved[here]], each.values[here], "o", **marks)
    _label_times(view, ax)
    ax.set_ylabel(f"{plain(names[0]) * (len(names) == 1)} {_at(site)}".strip())
    legend(ax)
    return ax


def _draw_phase(view: PathView, site: Site, names: Sequence[str], ax: Axes) -> Axes:
    pair = [view.components.index(name) for name in names]
    for count, draw in enumerate(site.draws if site.band is not None else ()):
        ax.plot(*draw[:, pair].T, color="0.45", linewidth=0.4, label=None if count else "draws")
    ax.plot(*site.mean[:, pair].T, "C0", label="path" if site.band is None else "mean")
    ax.plot(*site.mean[0, pair], "C1o", label="start")
    ax.set(xlabel=f"{plain(names[0])} {_at(site)}".strip(), ylabel=plain(names[1]))
    legend(ax)
    return ax


def _draw_map(view: PathView, kind: str, name: str, index: int, ax: Axes) -> Axes:
    k, space = view.components.index(name), view.space
    assert space is not None
    values: Doubles = (view.draws[0] if kind == "draw" else getattr(view, kind))[:, k]
    colours, label = "magma" if kind == "sd" else "viridis", plain(name)
    label = label if kind == "draw" else f"{kind} of {label}"
    read = [each for each in view.readings.values() if each.component in (name, None)]
    dots: dict[str, Any] = {"s": 5, "c": "w", "edgecolors": "k", "linewidths": 0.3}
    if space.is_line:
        ((dimension, places),) = space.coordinates().items()
        arrays = view.labels[view.shown], places, values[view.shown].T
        image = ax.pcolormesh(*arrays, shading="nearest", cmap=colours, rasterized=True)
        for each in read:
            ax.scatter(view.labels[each.saved], each.places[:, 0], **dots)
        _label_times(view, ax)
        ax.set_ylabel(axis_label(dimension))
    else:
        image = draw_values(space, values[index].reshape(space.shape), ax, colours)
        for each in (each for each in read if each.places.shape[1] == 2):
            ax.scatter(*each.places[each.saved == index % len(values)].T, **dots)
        label = f"{label} at {_time_text(view, index)}"
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def _time_text(view: PathView, index: int) -> str:
    when = view.labels[index]
    text = np.datetime_as_string(when, "auto") if when.dtype.kind == "M" else f"{when:g}"
    return f"{plain(view.time)} = {text}"


def _at(site: Site) -> str:
    return f"at {', '.join(f'{x:.4g}' for x in site.place)}" if site.place.size else ""


def _label_times(view: PathView, ax: Axes) -> None:
    ax.set_xlabel(plain(view.time))
    if view.labels.dtype.kind == "M":
        import matplotlib.dates

        ax.xaxis.set_major_formatter(
            matplotlib.dates.ConciseDateFormatter(ax.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
        )
