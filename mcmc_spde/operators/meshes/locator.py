"""Finding the cell that holds each point, by k-d trees of the cells' centres."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles
from ...native import Counts
from .geometry import Geometry

# How far a point may be off a surface, in edges of its cell; an octahedron's sphere is within it.
_OFF_SURFACE = 1 / 3
# How far outside a cell a point always may be, in its edges, and how far if rounding explains it.
_LEAST_SLACK, _MOST_SLACK = 1e-7, 0.5
# Pairs of a point and a cell that are tried at once.
_PAIRS = 500_000


class Locator:
    """An index of a mesh's cells. Each size has its own tree, so that grading costs little."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, corners = geometry, geometry.points[geometry.cells]
        self._origins, self._longest = corners[:, 0].copy(), geometry.edge_lengths.max(axis=1)
        axes, flat = geometry.frames
        self._edges = corners[:, 1:] - corners[:, :1]
        gradients = np.linalg.solve(flat, axes.transpose(0, 2, 1))
        #: Of each corner's weight.
        self._gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        self._heights = 1 / np.linalg.norm(self._gradients, axis=2)
        self._off = _OFF_SURFACE * (geometry.dimension < corners.shape[2])
        centres = corners.mean(axis=1)
        self._radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        sizes = np.floor(2 * np.log2(self._radii / self._radii.min()))
        groups = (np.flatnonzero(sizes == size) for size in np.unique(sizes))
        self._trees = [(cells, scipy.spatial.KDTree(centres[cells])) for cells in groups]
        beyond = 2 * self._longest.max()
        self._box = corners.min(axis=(0, 1)) - beyond, corners.max(axis=(0, 1)) + beyond

    def design(self, given: inputs.Points) -> Any:
        """The CSR matrix of the points' barycentric weights. Points outside are refused."""
        geometry = self._geometry
        # A table over several times has each place again and again.
        places, repeats = _distinct(given.places)
        places = np.clip(places, *self._box)  # still outside, and no square overflows
        # A point may have been in single precision before it came here, as in a list.
        with np.errstate(over="ignore"):
            single = (places == places.astype(np.float32)).all(axis=1, keepdims=True)
        rounding = np.maximum(given.rounding, single * np.finfo(np.float32).eps)
        slack = np.linalg.norm((rounding + geometry.rounding) * places, axis=1)

        best = np.full(len(places), np.inf)
        holders = np.zeros(len(places), np.int64)
        weights = np.zeros((len(places), geometry.dimension + 1))
        for rows, cells in self._candidates(places, slack.max()):
            shares, distances = self._try(places[rows], slack[rows], cells)
            np.minimum.at(best, rows, distances)
            winners = np.flatnonzero((distances == best[rows]) & (distances < np.inf))
            winners = winners[np.unique(rows[winners], return_index=True)[1]]
            holders[rows[winners]], weights[rows[winners]] = cells[winners], shares[winners]
        self._refuse(given, np.flatnonzero(best[repeats] == np.inf))

        rows = np.repeat(np.arange(len(places)), weights.shape[1])
        entries = (weights.ravel(), (rows, geometry.cells[holders].ravel()))
        design = scipy.sparse.csr_array(entries, shape=(len(places), len(geometry.points)))
        design.eliminate_zeros()
        return design[repeats]

    def _candidates(self, places: Doubles, slack: float) -> Iterator[tuple[Counts, Counts]]:
        """Pairs of a row and a cell, in batches, among which is every cell that may hold a row."""
        everything = scipy.spatial.KDTree(places)
        for cells, centres in self._trees:
            longest = self._longest[cells].max()
            radius = self._radii[cells].max() + self._slack(slack, longest) + self._off * longest
            batches = [(np.arange(len(places)), everything)]
            while batches:
                rows, tree = batches.pop()
                if rows.size > 1 and (count := tree.count_neighbors(centres, radius)) > _PAIRS:
                    parts = np.array_split(rows[tree.indices], min(count // _PAIRS + 2, rows.size))
                    batches += [(part, scipy.spatial.KDTree(places[part])) for part in parts]
                    continue
                pairs = tree.sparse_distance_matrix(centres, radius, output_type="ndarray")
                yield rows[pairs["i"]], cells[pairs["j"]]

    @staticmethod
    def _slack(slack: Any, longest: Any) -> Any:
        return np.clip(slack, _LEAST_SLACK * longest, _MOST_SLACK * longest)

    def _try(self, places: Doubles, slack: Doubles, cells: Counts) -> tuple[Doubles, Doubles]:
        """Each place's weights in a cell, and its distance from it, which is inf if too great."""
        offsets, longest = places - self._origins[cells], self._longest[cells]
        weights = np.einsum("pck,pk->pc", self._gradients[cells], offsets)
        weights[:, 0] += 1
        beside = np.max(-weights * self._heights[cells], axis=1)
        slack = self._slack(slack, longest)
        near = np.flatnonzero(beside <= slack + self._off * longest)

        def distance_from(shares: Doubles) -> Doubles:
            reached = np.einsum("pck,pc->pk", self._edges[cells[near]], shares[:, 1:])
            return np.linalg.norm(offsets[near] - reached, axis=1)

        above = distance_from(weights[near])
        shares = np.where(weights[near] > 1e-12, weights[near], 0.0)
        weights[near] = shares = shares / shares.sum(axis=1, keepdims=True)
        # Over a ridge, a point is beside both of its cells, by less than it is above them.
        held = (beside[near] <= slack[near] + above) & (
            above <= (slack + self._off * longest)[near]
        )
        distances = np.full(len(cells), np.inf)
        distances[near[held]] = distance_from(shares)[held]
        return weights, distances

    def _refuse(self, given: inputs.Points, outside: Counts) -> None:
        if outside.size:
            used = self._geometry.points[self._geometry.used]
            spans = " × ".join(f"[{each.min():.9g}, {each.max():.9g}]" for each in used.T)
            surface = ", or off its surface" if self._off else ""
            raise ValueError(
                f"points: {outside.size} lie outside the mesh{surface}, the first being "
                f"{given.row_name(outside[0])}, {given.places[outside[0]].tolist()}; the mesh lies "
                f"within {spans}. Check their unit and the order of their columns, drop them, or "
                "build the mesh around them too"
            )


def _distinct(places: Doubles) -> tuple[Doubles, Counts]:
    """The distinct rows, and where each row is among them. ``np.unique`` is far slower at it."""
    order, repeats = np.lexsort(places.T), np.empty(len(places), np.int64)
    ordered, is_first = places[order], np.ones(len(places), bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    repeats[order] = np.cumsum(is_first) - 1
    return ordered[is_first], repeats
