"""A regression's residuals on the map, over time, and by the distance between them."""

import functools
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...diagnostics import Variogram, variogram
from ...effects import Regions, Surface
from ...inputs import Doubles
from ..regression_view import Placement
from .axes import Axes, evenly, legend, plain
from .intervals import plottable, tidy_ticks
from .panels import draw_panels
from .places import Plane, Sites, unit_of
from .scales import colour_scale

#: Colours end at this normal score, so that those of a true model are pale in every report.
_LARGEST_COLOURED = 3.5
_MOST_DOTS, _MOST_SPANS = 2000, 30
#: Outliers would flatten the means over time. The plot of the quantiles has them.
_FARTHEST_DOT = 4.0
#: Areas count as a pair if at most so many borders lie between them.
_MOST_BORDERS = 8


def sites_of(where: Placement) -> Sites | None:
    """The rows on a map, unless they lie on a line, in a volume or in areas with no outlines."""
    basis = where.basis
    if isinstance(basis, Regions) and basis.outlines:
        return Sites.of_polygons(where.places, basis.outlines)
    if isinstance(basis, Surface) and len((plane := Plane.of(basis)).names) == 2:
        places = inputs.degrees_of(where.places) if plane.degrees else where.places
        return Sites.of_points(places, plane)._replace(shore=basis.shore)
    return None


def draw_residual_map(sites: Sites, residuals: Doubles, ax: Axes) -> Axes:
    """Draw the residuals of each site together, as one normal score."""
    scores = sites.pooled(slice(None), residuals)
    scale = colour_scale(np.array([_LARGEST_COLOURED]), "difference")
    return draw_panels(
        ax, [""], lambda _, own: sites.draw(own, scores, scale), scale, "residual", scores
    )


def draw_residual_series(where: Placement, residuals: Doubles, ax: Axes) -> Axes:
    """Draw the residuals by time, with their means at each time or in spans of several."""
    assert where.timeline is not None
    times, slices = plottable(where.timeline.labels()), where.slices
    dots = evenly(slices.size, _MOST_DOTS)
    dots = dots[np.abs(residuals[dots]) < _FARTHEST_DOT]
    ax.plot(times[slices[dots]], residuals[dots], ".", color="0.6", ms=2.5, alpha=0.6, mew=0)
    _, spans = np.unique(slices * min(times.size, _MOST_SPANS) // times.size, return_inverse=True)
    counts = np.bincount(spans)
    middles = times[(np.bincount(spans, slices) / counts).round().astype(int)]
    reach = scipy.special.ndtri((1 + 0.95 ** (1 / counts.size)) / 2) / np.sqrt(counts)
    ax.fill_between(middles, -reach, reach, alpha=0.3, lw=0, zorder=2, label="95 % band for all")
    ax.plot(middles, np.bincount(spans, residuals) / counts, "k.-", lw=0.8, label="means")
    ax.set(xlabel=plain(where.timeline.column), ylabel="quantile residual")
    tidy_ticks(ax, times)
    legend(ax)
    return ax


def variogram_of(where: Placement, residuals: Doubles) -> tuple[Variogram, bool] | None:
    """That of pairs at the same time, or of all if those are too few; and whether it is."""
    basis, places = where.basis, where.places

    @functools.cache
    def steps(areas: tuple[int, ...]) -> Doubles:
        assert isinstance(basis, Regions)
        return _steps_between(basis, np.array(areas))

    def distances(rows: Any) -> Doubles:
        if not isinstance(basis, Regions):
            return np.asarray(scipy.spatial.distance.pdist(places[rows]))
        areas, own = np.unique(places[rows], return_inverse=True)
        first, second = np.triu_indices(rows.size, 1)
        return np.asarray(steps(tuple(areas))[own[first], own[second]])

    if where.timeline and (found := variogram(residuals, distances, where.slices)):
        return found, True
    found = variogram(residuals, distances, np.zeros(residuals.size, int))
    return found and (found, False)


def _steps_between(basis: Regions, areas: Any) -> Doubles:
    """The fewest borders between each two of some areas, or inf if there are many."""
    size, ones = basis.labels.size, np.ones(len(basis.pairs), bool)
    graph = scipy.sparse.csr_array((ones, tuple(basis.pairs.T)), (size, size))
    graph, reached = graph + graph.T, scipy.sparse.eye_array(size, dtype=bool, format="csr")[areas]
    steps = np.full((areas.size, areas.size), np.inf)
    for count in range(_MOST_BORDERS + 1):
        steps[reached[:, areas].toarray() & np.isinf(steps)] = count
        reached = reached @ graph
    return steps


def draw_variogram(found: Variogram, where: Placement, ax: Axes) -> Axes:
    """Draw half of the mean squared difference of two residuals against their distance."""
    label = "borders between two areas"
    if isinstance(where.basis, Surface):
        label = f"distance{unit_of(where.basis)}"
    band: dict[str, Any] = {"alpha": 0.3, "label": "95 % band for all"}
    if found.distances.size > 1:
        ax.fill_between(found.distances, *found.band, lw=0, **band)
    else:
        ax.vlines(found.distances, *found.band, lw=8, **band)
    ax.plot(found.distances, found.semivariances, "k.-", lw=0.8, label="residuals")
    ax.set(xlabel=label, ylabel="semivariance", ylim=(0, 1.1 * ax.dataLim.y1 or 1))
    tidy_ticks(ax, found.distances)
    legend(ax)
    return ax
