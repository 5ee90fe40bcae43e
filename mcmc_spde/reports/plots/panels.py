"""Maps side by side, with one colour bar that is no taller than they are."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles
from .axes import Axes, plain
from .scales import tick_logarithms

#: More maps than this are too small to read, so some are chosen evenly.
MOST_PANELS = 12
#: In inches: the room for a map's title, the gap between maps, and the most for a colour bar.
_TITLE, _GAP, _TALLEST_BAR = 0.2, 0.07, 2.6
#: In inches: the width of a figure's maps together, and the least that one of several is high.
_WIDTH, _LEAST_HEIGHT = 8.0, 2.2
#: The shares of the axes' width that a colour bar and the gap before it take.
_BAR_SHARE, _BAR_PAD = 0.05, 0.03


def size_for(count: int, aspect: float, usual: tuple[float, float]) -> tuple[float, float]:
    """The inches of a figure for so many maps, each ``aspect`` times as high as it is wide."""
    if count == 1:
        return usual
    aspect = float(np.clip(aspect, 0.3, 3))
    columns = min(count, max(2, round(_WIDTH * aspect / _LEAST_HEIGHT)))
    columns = math.ceil(count / (rows := math.ceil(count / columns)))
    height = min(_WIDTH / columns * aspect, 1.5 * _LEAST_HEIGHT)
    return 1.9 + columns * (height / aspect + _GAP), 0.8 + rows * (height + _TITLE)


def aspect_of(places: Doubles) -> float:
    """The height of some places over their width."""
    width, height = np.ptp(places, axis=0)[:2]
    return float(height / width) if width and height else 1.0


def draw_panels(
    ax: Axes,
    titles: Sequence[str],
    draw: Callable[[int, Axes], Any],
    scale: Any,
    label: str,
    values: Doubles,
) -> Axes:
    """Call ``draw`` for each title. One map fills the axes, and several are set inside them."""
    import matplotlib.colors

    inches = np.divide(ax.figure.bbox.size, ax.figure.dpi)
    room = inches * ax.get_position(original=True).size * [1 - _BAR_SHARE - _BAR_PAD, 1]
    side = 1 / math.sqrt(len(titles))  # about that which each will have, once their shape is known
    maps = [ax] if len(titles) == 1 else [ax.inset_axes((0, 0, side, side)) for _ in titles]
    for k, (own, title) in enumerate(zip(maps, titles, strict=True)):
        draw(k, own)
        if title:
            own.set_title(plain(title), fontsize=9, pad=3)
    stretch = maps[0].get_aspect()
    aspect = room[1] / room[0] if stretch == "auto" else maps[0].get_data_ratio() * float(stretch)
    height = min(room[1], room[0] * aspect) if len(maps) == 1 else _arrange(ax, maps, aspect, room)
    below, above = np.any(values < scale.norm.vmin), np.any(values > scale.norm.vmax)
    bar = ax.figure.colorbar(
        scale,
        ax=ax,
        label=plain(label),
        extend=[["neither", "max"], ["min", "both"]][int(below)][int(above)],
        shrink=float(np.clip(height, 0.8, _TALLEST_BAR) / room[1]),
        aspect=22,
        fraction=_BAR_SHARE,
        pad=_BAR_PAD,
    )
    if isinstance(scale.norm, matplotlib.colors.LogNorm):
        tick_logarithms(bar.ax.yaxis)
    return ax


def _arrange(ax: Axes, maps: list[Axes], aspect: float, room: Doubles) -> float:
    """Lay maps out in the rows that make them largest, and give the inches of their height."""

    def width_of(rows: int) -> float:
        across = room[0] / math.ceil(len(maps) / rows) - _GAP
        return float(min(across, (room[1] / rows - _TITLE) / aspect))

    rows = max(range(1, len(maps) + 1), key=width_of)
    columns, width = math.ceil(len(maps) / rows), max(width_of(rows), _GAP)
    cell = np.array([width + _GAP, width * aspect + _TITLE])
    whole = cell * [columns, rows]
    ax.set(xticks=[], yticks=[], frame_on=False, box_aspect=whole[1] / whole[0])
    for k, own in enumerate(maps):
        row, column = divmod(k, columns)
        corner, size = cell * [column, rows - 1 - row] / whole, [width, width * aspect] / whole
        own.set_axes_locator(_Within(ax, [*corner, *size]))
        own.tick_params(labelsize=7)
        own.locator_params(nbins=3, prune="upper")  # which would meet the next map's first
        for axis, outer in (own.xaxis, k + columns >= len(maps)), (own.yaxis, not column):
            axis.set_visible(outer)
            axis.label.set_fontsize(8)
    return float(whole[1])


class _Within:
    """Places axes at some bounds within others, wherever those end up."""

    def __init__(self, parent: Axes, bounds: Sequence[float]) -> None:
        self._parent, self._bounds = parent, bounds

    def __call__(self, ax: Any, renderer: Any) -> Any:
        import matplotlib.transforms

        box = matplotlib.transforms.Bbox.from_bounds(*self._bounds)
        return box.transformed(self._parent.transAxes - ax.figure.transSubfigure)
