"""Nested dissection: a few nodes that part a graph come last, and so on within each part."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import Counts

# Within parts up to this size, minimum degree does as well.
_SMALL_PART = 200
# A cut has at least this share of the nodes on each side of it, or in it.
_BALANCE = 0.35
_SEPARATOR = 2


def parted_sizes(graph: Any) -> Counts:
    """For each node, the size of the part that its separator cuts, or 0 if it is in none."""
    sizes = np.zeros(graph.shape[0], np.int64)
    parts = [(np.arange(sizes.size), graph)]
    while parts:
        nodes, part = parts.pop()
        count, labels = scipy.sparse.csgraph.connected_components(part, connection="strong")
        if count == 1:
            cuts = [_smallest_cut(part, along) for along in _directions(part)]
            count, labels = 2, min(cuts, key=_cost)
            sizes[nodes[labels == _SEPARATOR]] = nodes.size
        for label in np.flatnonzero(np.bincount(labels)[:count] > _SMALL_PART):
            inside = np.flatnonzero(labels == label)
            parts.append((nodes[inside], part[inside][:, inside]))
    return sizes


def _directions(graph: Any) -> Iterator[Doubles]:
    """Two coordinates for a connected graph, each from the distances to two far-apart nodes."""

    def distances(node: Any) -> Doubles:
        return scipy.sparse.csgraph.dijkstra(graph, indices=node, unweighted=True)

    from_ends = np.full(graph.shape[0], np.inf)
    start = distances(0).argmax()
    for _ in range(2):
        one = distances(start)
        from_ends = np.minimum(from_ends, one)
        other = distances(np.argmax(one + from_ends))
        from_ends = np.minimum(from_ends, other)
        start, along = from_ends.argmax(), one - other
        for _ in range(4):  # smoothing breaks the ties between whole distances
            along = graph @ along / np.diff(graph.indptr)
        yield along


def _smallest_cut(graph: Any, along: Doubles) -> Counts:
    """Label the fewest nodes that part a coordinate's two ends, and the sides as 0 and 1.

    By a maximum flow, in which each node is an entrance and an exit with one unit between them.
    """
    size = along.size
    order, ends = np.argsort(along, kind="stable"), max(1, int(_BALANCE * size))
    edges, nodes = graph.tocoo(), np.arange(size)
    source, sink = 2 * size, 2 * size + 1
    tails = np.r_[nodes, edges.row + size, np.full(ends, source), order[-ends:] + size]
    heads = np.r_[nodes + size, edges.col, order[:ends], np.full(ends, sink)]
    capacities, *links = np.array([np.where(tails < size, 1, size), tails, heads], np.int32)
    network = scipy.sparse.csr_array((capacities, tuple(links)), shape=(sink + 1, sink + 1))
    spare = network - scipy.sparse.csgraph.maximum_flow(network, source, sink).flow > 0
    reached = np.zeros(sink + 1, bool)
    reached[scipy.sparse.csgraph.breadth_first_order(spare, source)[0]] = True
    return np.where(reached[size:source], 0, np.where(reached[:size], _SEPARATOR, 1))


def _cost(labels: Counts) -> float:
    first, second, separator = np.bincount(labels, minlength=3)
    return float(separator / (1 + first * second))
