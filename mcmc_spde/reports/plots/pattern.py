"""Pictures of a point pattern: its intensity, and its counts in blocks."""

from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ...regression import Pattern
from ..regression_view import PatternView
from .axes import Axes, legend
from .panels import draw_panels
from .places import GLOBE, Plane
from .scales import colour_scale

#: The pixels along each side of a map, and the most points that are drawn over it.
_PIXELS, _MOST_POINTS = 400, 20_000


def draw_intensity(view: PatternView, ax: Axes) -> None:
    """Map the mean intensity, with the points."""
    pattern = view.pattern
    edges = [np.linspace(each[0], each[-1], _PIXELS + 1) for each in pattern.lattice["edges"]]
    centres = np.stack(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij"), -1)
    nearest = scipy.spatial.KDTree(pattern.nodes).query(centres)[1]
    scale = colour_scale(view.intensities)
    _draw_map(pattern, edges, view.intensities[nearest], scale, pattern.per_area, ax)
    x, y = np.random.default_rng(0).permutation(pattern.points)[:_MOST_POINTS].T
    size = float(np.clip(4000 / x.size, 0.3, 14))
    ax.scatter(x, y, size, "white", edgecolors="black", linewidths=0.15 * size**0.5, zorder=3)


def draw_block_residuals(view: PatternView, ax: Axes) -> None:
    """Map each block's quantile residual."""
    lattice = view.pattern.lattice
    values = np.full([each.size - 1 for each in lattice["edges"]], np.nan)
    values.flat[lattice["keys"]] = view.residuals[lattice["owners"]]
    scale = colour_scale(np.append(view.residuals, 3.0), "difference")
    _draw_map(view.pattern, lattice["edges"], values, scale, "residual", ax)


def draw_block_counts(view: PatternView, ax: Axes) -> None:
    """Draw each block's number of points against the expected one, on scales of square roots."""
    counts = view.pattern.counts
    most = 1.1 * max(counts.max(), view.expected.max())
    line = np.linspace(0, np.sqrt(most), 300)[1:] ** 2
    band = scipy.stats.poisson.interval(0.9, line)
    ax.fill_between(
        line, *band, color="0.3", alpha=0.2, linewidth=0, label="90 % of Poisson counts"
    )
    ax.plot(line, line, color="0.4", linestyle="dashed", linewidth=0.8)
    ax.plot(view.expected, counts, "o", markersize=3, alpha=0.7, clip_on=False)
    roots = (lambda x: np.sqrt(np.abs(x)), np.square)
    ticks = np.unique([float(f"{each:.1g}") for each in np.linspace(0, most**0.5, 7) ** 2]).round()
    ax.set_xscale("function", functions=roots)
    ax.set_yscale("function", functions=roots)
    ax.set(xticks=np.unique(ticks), yticks=np.unique(ticks), xlim=(0, most), ylim=(0, most))
    ax.set(xlabel="expected points in a block", ylabel="observed points")
    legend(ax)


def _draw_map(
    pattern: Pattern, edges: list[Doubles], values: Doubles, scale: Any, label: str, ax: Axes
) -> None:
    """Fill an even lattice's rectangles, within the window."""
    import matplotlib.patches
    import matplotlib.path

    def draw(_: int, own: Axes) -> None:
        outline, path = pattern.outline, matplotlib.path.Path
        rings = np.split(outline["places"], np.cumsum(outline["lengths"])[:-1])
        whole = path.make_compound_path(*(path(ring, closed=True) for ring in rings))
        window = own.add_patch(matplotlib.patches.PathPatch(whole, fill=False, lw=0.6, zorder=2))
        extent = edges[0][0], edges[0][-1], edges[1][0], edges[1][-1]
        style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "extent": extent}
        own.imshow(values.T, scale.cmap, scale.norm, **style).set_clip_path(window)
        (GLOBE if outline["degrees"] else Plane(pattern.axes)).set_on(own, outline["places"])

    draw_panels(ax, [""], draw, scale, label, values)
