"""What all plots share."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import matplotlib.axes

Axes: TypeAlias = "matplotlib.axes.Axes"

#: Matplotlib's default, in inches.
FIGURE_SIZE = 6.4, 4.8
_AXIS_LABELS = {"xi": "ξ", "xi_1": "ξ₁", "xi_2": "ξ₂", "xi_3": "ξ₃"}


def axes_or_new(ax: Any, size: tuple[float, float] | None = None) -> Axes:
    """The given axes, or those of a new pyplot figure, perhaps of so many inches for maps."""
    if ax is None:
        import matplotlib.pyplot

        layout = "compressed" if size else "constrained"
        return matplotlib.pyplot.subplots(figsize=size, layout=layout)[1]
    if not hasattr(ax, "fill_between"):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    return ax


def require_index(result: Any, expected: str, names: list[str]) -> Any:
    """The table of a study, which is known by the names of its index."""
    table = getattr(result, "table", None)
    if list(getattr(getattr(table, "index", None), "names", [])) != names:
        raise TypeError(f"this plot needs {expected}, not {type(result).__name__}")
    return table


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not read as a formula, at a length that fits."""
    return (text if len(text) <= 40 else text[:39] + "…").replace("$", r"\$")


def axis_label(dimension: str) -> str:
    """The symbol of a coordinate."""
    return _AXIS_LABELS.get(dimension, dimension)


def legend(ax: Axes, title: str | None = None) -> None:
    """A small legend above the axes, where it hides nothing."""
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        columns = max(1, min(4, 52 // (5 + max(map(len, labels)))))
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
        place |= {"title": title, "title_fontsize": 8}
        ax.legend(fontsize=8, frameon=False, ncols=columns, borderaxespad=0.1, **place)


def evenly(count: int, most: int) -> Any:
    """At most so many of the places from 0 to ``count`` − 1, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def say(ax: Axes, text: str) -> Axes:
    """Explain why there is nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="0.35")
    return ax
