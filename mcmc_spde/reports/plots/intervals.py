"""Quantiles as curves with a band, or as intervals at levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...inputs import Doubles
from .axes import Axes, evenly, legend, plain

#: Levels are named up to so many. So many curves are drawn, which is how many colours there are.
NAMED, MOST_CURVES = 30, 10


def plottable(labels: Any) -> Any:
    """Labels as an array, with each period as its first instant."""
    return np.asarray(labels.to_timestamp() if hasattr(labels, "to_timestamp") else labels)


def texts_of(values: Any) -> list[str]:
    """Labels as a reader would write them."""
    kind = getattr(values.dtype, "kind", "O")
    if kind == "M":
        return [*np.datetime_as_string(np.asarray(values), "auto")]
    if kind == "f":
        short = [f"{each:.0f}" if abs(each) >= 1e3 else f"{each:.4g}" for each in values]
        return short if len({*short}) == len(short) else [*map(str, values)]
    return [*map(str, values)]


def combinations_of(columns: Mapping[str, Any]) -> list[str]:
    """A name for each combination of some columns' values, with the last running fastest."""
    names = [""]
    for column, values in columns.items():
        own = [f"{column} = {t}" if values.dtype.kind in "biuf" else t for t in texts_of(values)]
        names = [f"{name}, {text}".removeprefix(", ") for name in names for text in own]
    return names


def draw_curves(ax: Axes, places: Any, levels: Doubles, names: list[str]) -> None:
    """Draw medians with 90 % bands. ``levels`` is (quantile, curve, place)."""
    for k in evenly(len(names), MOST_CURVES):
        (line,) = ax.plot(places, levels[2, k], label=plain(names[k]) or "median")
        label = None if names[k] else "90 % band"
        ax.fill_between(
            places, levels[0, k], levels[4, k], color=line.get_color(), alpha=0.2, lw=0, label=label
        )
    tidy_ticks(ax, places)
    legend(ax, _some_of(names))


def draw_intervals(
    ax: Axes, column: str, labels: Any, levels: Doubles, names: list[str], ordered: bool
) -> None:
    """Draw medians with 50 % and 90 % intervals. ``levels`` is (quantile, series, label).

    Several series stand side by side. Labels that are ``ordered`` keep their distances, and their
    medians are joined.
    """
    if ordered:
        places = plottable(labels)
        places, levels = np.sort(places), levels[..., np.argsort(places)]
        ax.set_xlabel(plain(column))
    else:
        places, texts = np.arange(len(labels)), texts_of(labels)
        name_levels(ax.xaxis, column, texts)
        for label in ax.get_xticklabels() if sum(map(len, texts)) > 40 else ():
            label.set(rotation=45, ha="right")
        ax.set_xlim(-0.5, places.size - 0.5)
    shown, gap = evenly(len(names), MOST_CURVES), np.diff(places).min() if places.size > 1 else 0
    for turn, k in enumerate(shown):
        moved = places + gap * (0.6 * (turn - (shown.size - 1) / 2) / shown.size)
        colour, alone = f"C{turn}", not names[k]
        ax.vlines(moved, levels[0, k], levels[4, k], colour, lw=1, label="90 %" * alone)
        ax.vlines(moved, levels[1, k], levels[3, k], colour, lw=3, label="50 %" * alone)
        style: dict[str, Any] = {
            "c": "k" if alone else colour,
            "label": plain(names[k]) or "median",
        }
        ax.plot(moved, levels[2, k], ".-" if ordered else ".", lw=0.6, mec="k", mew=0.5, **style)
    if ordered:
        tidy_ticks(ax, places)
    legend(ax, _some_of(names))


def _some_of(names: list[str]) -> str | None:
    return f"{MOST_CURVES} of {len(names):,} are drawn" if len(names) > MOST_CURVES else None


def tidy_ticks(ax: Axes, places: Any) -> None:
    """Keep the labels of dates short, and those of whole numbers whole."""
    import matplotlib.dates

    if places.dtype.kind == "M":
        ax.xaxis.set_major_locator(
            locator := matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
        )
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    elif places.dtype.kind in "iuf":
        ax.locator_params(axis="x", nbins=6, integer=bool((places % 1 == 0).all()))


def name_levels(axis: Any, column: str, labels: list[str], drawn: Any = None) -> None:
    """Label an axis that has levels at 0, 1, …, or at the places that were ``drawn``.

    Its ticks are always levels, since a reader would take the number of a place for one.
    """
    places, few = np.arange(len(labels)) if drawn is None else drawn, len(labels) <= NAMED
    places = places if few else places[evenly(places.size, NAMED // 2)]
    size = None if places.size < 10 else 7 if places.size < 20 else 5
    axis.set_ticks(places, [plain(labels[k]) for k in places], fontsize=size)
    axis.set_label_text(plain(column) + f" ({places.size} of {len(labels):,} named)" * (not few))
