"""A plot as a PNG. A report has some forty, and spends nearly all of its time here.

Matplotlib's time goes into making ticks and measuring their labels, which a layout engine does
several times over. So a picture has few ticks and fixed margins, and most are drawn just once.
"""

import gc
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..plots.axes import Axes

#: A browser scales each picture, so fitting glyphs to its pixels would only take time.
_STYLE = {"text.hinting": "no_hinting", "font.size": 9.5, "axes.titlesize": 10, "axes.titley": 1.0}
#: The inches to the left, below, to the right and above that hold the usual labels and a legend in
#: that style; and those to the right of a colour bar.
_MARGINS, _BESIDE_BAR = (0.74, 0.5, 0.18, 0.28), 0.6
#: No gap among an axis' labels is as wide as so many inches. So whatever does not fit in a picture
#: leaves ink in such a border around it.
_BORDER = 0.1
#: Maps keep their shape, so their labels may move less than the margins do, and need another try.
_TRIES = 4
_MOST_INTERVALS = 5


def png_of(draw: Callable[[Axes], Any], size: tuple[float, float], dpi: int) -> bytes:
    """Render a plot of so many inches, without touching pyplot's state."""
    import PIL.Image

    # A figure is a knot of cycles. If it outlived the young generations, it would soon set off a
    # collection of the whole heap, which with Numba and pandas takes as long as eight pictures.
    collecting = gc.isenabled()
    gc.disable()
    try:
        pixels = _pixels(draw, size, dpi)
    finally:
        if collecting:
            gc.collect(0)
            gc.enable()
    file = io.BytesIO()
    PIL.Image.fromarray(pixels).convert("RGB").save(file, "png", compress_level=1)
    return file.getvalue()


def _pixels(draw: Callable[[Axes], Any], size: tuple[float, float], dpi: int) -> Any:
    import matplotlib.backends.backend_agg
    import matplotlib.figure
    import matplotlib.style

    whole, border = np.add(size, 2 * _BORDER), round(_BORDER * dpi)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a missing glyph; the caption has the name in full
        figure = matplotlib.figure.Figure(tuple(whole), dpi)
        canvas: Any = matplotlib.backends.backend_agg.FigureCanvasAgg(figure)
        _set_margins(figure, margins := np.array(_MARGINS))
        draw(figure.subplots())
        if len(figure.axes) > 1:
            margins[2] = _BESIDE_BAR
        for ax in figure.axes:
            _thin_ticks(ax)
        for _ in range(_TRIES):
            _set_margins(figure, margins)
            canvas.draw()
            pixels = np.asarray(canvas.buffer_rgba())
            edges = pixels[:border], pixels[-border:], pixels[:, :border], pixels[:, -border:]
            if min(each.min() for each in edges) == 255:
                break
            box = figure.get_tightbbox()
            lacking = _BORDER - np.append(box.min, whole - box.max)
            margins += np.where(lacking > 0, lacking + _BORDER / 2, 0)
    return pixels[border:-border, border:-border].copy()


def _set_margins(figure: Any, margins: Any) -> None:
    shares = (margins + _BORDER).reshape(2, 2) / figure.get_size_inches()
    shares /= np.maximum(shares.sum(axis=0) / 0.9, 1)  # the longest labels still leave some axes
    figure.subplots_adjust(*shares[0], *(1 - shares[1]))


def _thin_ticks(ax: Any) -> None:
    """Keep a few automatic ticks, and none beyond the limits, which would be made but not seen."""
    import matplotlib.ticker

    for axis in ax.xaxis, ax.yaxis:
        if isinstance(locator := axis.get_major_locator(), matplotlib.ticker.AutoLocator):
            locator.set_params(nbins=int(np.clip(axis.get_tick_space(), 2, _MOST_INTERVALS)))
            ticks, (low, high) = np.asarray(locator()), sorted(axis.get_view_interval())
            seen = np.abs(ticks - ticks.clip(low, high)) <= 1e-9 * (high - low)
            axis.set_major_locator(matplotlib.ticker.FixedLocator(ticks[seen].tolist()))
    for child in ax.child_axes:
        _thin_ticks(child)
