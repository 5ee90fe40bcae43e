"""Pictures of a field that a symmetry does not empty: its values, and their correlations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ...operators import Domain
from ..field_view import FieldView
from .axes import Axes, axis_label, legend, plain, say
from .mesh_map import shown_nodes

_BINS = 60
#: The share of the values that a histogram leaves out at each end, lest a few set its range.
_TAIL = 1e-4
#: On a mesh, all pairs of so many nodes are sorted into so many ranges of distance.
_PAIRED_NODES, _DISTANCES = 400, 24
_PATHS = 6


def counted_nodes(domain: Domain) -> Any:
    """A mask of the flat nodes that stand for the field: on a mesh, none of a margin."""
    return np.ones(domain.size, bool) if domain.mesh is None else shown_nodes(domain)


def _values(view: FieldView, component: int) -> tuple[Doubles, Doubles | None, Doubles]:
    """A component's flat values at many draws; on a mesh their nodes' masses; and their bins."""
    nodes, geometry = counted_nodes(view.domain), view.domain.geometry
    values = view.sample[:, component].reshape(len(view.sample), -1)[:, nodes]
    weights = None if geometry is None else np.tile(geometry.mass[nodes], len(values))
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    margin = 0.02 * (high - low) + 1e-12 * abs(high) or 0.5
    return values.ravel(), weights, np.linspace(low - margin, high + margin, _BINS + 1)


def draw_histogram(view: FieldView, ax: Axes, components: Sequence[int]) -> Axes:
    """The density of the field's value at a place that is taken at random."""
    alone = len(components) == 1
    for k in components:
        values, weights, bins = _values(view, k)
        density = np.histogram(values, bins, weights=weights, density=True)[0]
        style: dict[str, Any] = {"alpha": 0.6} if alone else {"label": plain(view.names[k])}
        ax.stairs(density, bins, fill=alone, color=f"C{k}", **style)
    ax.set(xlabel=plain(view.names[components[0]]) if alone else "value", ylabel="density")
    legend(ax)
    return ax


def draw_plane(view: FieldView, ax: Axes, components: Sequence[int]) -> Axes:
    """The joint density of two components' values, and in 1-D a few draws as paths over it."""
    (first, weights, across), (second, _, up) = (_values(view, k) for k in components)
    density = np.histogram2d(first, second, (across, up), density=True, weights=weights)[0]
    # Paths whose ends are held pile up there, and must not hide the rest.
    top = np.quantile(density[density > 0], 0.99)
    ax.pcolormesh(across, up, density.T, cmap="Greys", vmin=0, vmax=1.3 * top, rasterized=True)
    if view.domain.is_line and view.domain.dimension:
        nodes = np.arange(0, view.domain.size, view.step)
        nodes = np.append(nodes, 0) if view.domain.boundary == "periodic" else nodes
        for path in _evenly_ranked(view.sample[:, list(components)][..., nodes]):
            ax.plot(*path, linewidth=0.6)
    ax.set(xlabel=plain(view.names[components[0]]), ylabel=plain(view.names[components[1]]))
    ax.set_aspect("equal" if 0.25 < np.ptp(across) / np.ptp(up) < 4 else "auto")
    return ax


def _evenly_ranked(paths: Doubles) -> Doubles:
    """A few paths at even quantiles of the mean that varies most, so each route has its share."""
    means = paths.mean(axis=2)
    ranked = np.argsort(means[:, means.std(axis=0).argmax()])
    return paths[np.unique(ranked[((np.arange(_PATHS) + 0.5) / _PATHS * len(paths)).astype(int)])]


def correlations(view: FieldView, component: int) -> dict[str, tuple[Doubles, Doubles]]:
    """Distances, and the mean correlation between nodes that are so far apart.

    A grid has such a pair for each axis, under its name. A mesh has one, whose name is empty.
    """
    domain, sd = view.domain, view.sd[component]
    scores = (view.sample[:, component] - view.mean[component]) / np.where(sd > 0, sd, np.inf)
    scores /= np.sqrt(np.mean(scores**2)) or 1.0
    if domain.geometry is not None:
        nodes = np.random.default_rng(0).permutation(np.flatnonzero(counted_nodes(domain)))
        nodes = nodes[:_PAIRED_NODES]
        return {"": _between_pairs(scores[:, nodes], domain.geometry.points[nodes])}
    found, grid = {}, domain.space
    for axis, name in enumerate(domain.dimensions):
        side, wraps = domain.shape[axis], grid.sides[axis][0] == "periodic"
        length, lags = side if wraps else 2 * side, np.arange(side // 2 + 1)
        lines = np.moveaxis(scores, axis + 1, -1).reshape(-1, side)
        power = np.mean(np.abs(scipy.fft.rfft(lines, length)) ** 2, axis=0)
        pairs = side if wraps else side - lags
        found[name] = lags * grid.spacing[axis], scipy.fft.irfft(power, length)[lags] / pairs
    return found


def _between_pairs(scores: Doubles, points: Doubles) -> tuple[Doubles, Doubles]:
    """Up to half of the greatest distance, beyond which there are few pairs."""
    distances = scipy.spatial.distance.pdist(points)
    products = (scores.T @ scores / len(scores))[np.triu_indices(len(points), 1)]
    bins = np.linspace(0, distances.max(initial=0.0) / 2, _DISTANCES + 1)
    counts, *sums = (
        np.histogram(distances, bins, weights=w)[0] for w in (None, distances, products)
    )
    apart, correlation = np.array(sums)[:, counts > 0] / counts[counts > 0]
    return np.append(0.0, apart), np.append(1.0, correlation)


def draw_correlation(view: FieldView, ax: Axes, components: Sequence[int]) -> Axes:
    """The correlation function, with a colour for each component and a dash for each axis."""
    if not view.domain.dimension:
        return say(ax, "These nodes have no places.")
    ax.axhline(0, color="0.8", linewidth=0.8)
    for k in components:
        curves = correlations(view, k)
        for (name, curve), dash in zip(curves.items(), ("-", "--", ":"), strict=False):
            words = [plain(view.names[k])] * (len(components) > 1)
            words += [f"along {axis_label(name)}"] * (len(curves) > 1)
            ax.plot(*curve, dash, color=f"C{k}", linewidth=1.2, label=" ".join(words) or None)
    ax.set(xlabel="distance", ylabel="correlation")
    legend(ax)
    return ax
