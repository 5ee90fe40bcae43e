"""The elimination tree of a symmetric pattern, cut into panels of up to eight columns.

A graph here is a symmetric CSR matrix, of which only the pattern is read. A column's parent is the
first row below the diagonal that it has in the factor.
"""

from typing import Any

import numpy as np

from ...native import LANES, Counts, compiled


class Tree:
    """The tree of a graph whose nodes are eliminated in ``order``, and its panels.

    A panel is a connected piece of the tree, or several with one parent. Its columns share their
    rows, which pads them with zeros but adds no fill to any other panel.

    Attributes
    ----------
    order : ndarray
    parents, ranks : ndarray
        By place in ``order``: the parent's place, which is ``size`` for a root, and a postorder.
    slots : ndarray
        By node: eight times its panel, plus its lane.
    widths : ndarray
        The number of columns in each panel.
    """

    def __init__(self, graph: Any, order: Counts) -> None:
        size = order.size
        self.order, places = order, np.argsort(order)
        self._graph = (graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
        self.parents, shortcuts = np.full((2, size), size)
        _find_parents(*self._graph, order, places, self.parents, shortcuts)
        self.ranks, tops = np.zeros((2, size + 1), np.int64)
        _cut(self.parents, self.ranks, tops, *np.zeros((4, size + 1), np.int64))
        self.ranks = self.ranks[:size]

        # Panels follow the postorder of their last columns, so that a subtree's stay in the cache.
        _, panels, self.widths = np.unique(
            self.ranks[tops[:size]], return_inverse=True, return_counts=True
        )
        by_panel = np.argsort(panels, kind="stable")
        used = np.flatnonzero(np.arange(LANES) < self.widths[:, None])
        self._nodes = order[by_panel]
        self.slots = np.empty(size, np.int64)
        self.slots[self._nodes] = used
        lasts = by_panel[np.cumsum(self.widths) - 1]
        self._above = np.append(panels, self.widths.size)[self.parents[lasts]]

    def heights(self, limit: float) -> Counts:
        """The number of rows of each panel. Counting stops once their sum is over the limit."""
        heights = np.full(self.widths.size, LANES)
        self._climb(heights, np.empty(0, np.int32), limit)
        return heights

    def rows(self, starts: Counts) -> Any:
        """The slots of each panel's rows, rising from its own eight, laid out from ``starts``."""
        rows = np.empty(starts[-1], np.int32)
        own = (starts[:-1, None] + np.arange(LANES)).ravel()
        rows[own] = np.arange(own.size)
        self._climb(starts[:-1] + LANES, rows, np.inf)
        return rows

    def _climb(self, ends: Counts, rows: Any, limit: float) -> None:
        seen_by = np.full(ends.size, -1)
        room = float(limit - LANES * ends.size)
        _add_rows(*self._graph, self._nodes, self.slots, self._above, seen_by, ends, rows, room)


@compiled
def _find_parents(
    starts: Counts,
    neighbours: Counts,
    order: Counts,
    places: Counts,
    parents: Counts,
    shortcuts: Counts,
) -> None:
    for place in range(order.size):
        for k in range(starts[order[place]], starts[order[place] + 1]):
            below = places[neighbours[k]]
            while below < place:
                above, shortcuts[below] = shortcuts[below], place
                if above == order.size:
                    parents[below] = place
                below = above


@compiled
def _cut(
    parents: Counts,
    ranks: Counts,
    tops: Counts,
    descendants: Counts,
    free: Counts,
    waiting: Counts,
    widths: Counts,
) -> None:
    """Fill in each column's rank, and the last column of its panel.

    Of the panels that a column's children end, one is left ``waiting`` for it, with ``widths``.
    """
    size = parents.size
    for column in range(size):
        parent, width = parents[column], 1
        descendants[parent] += descendants[column] + 1
        tops[column] = column
        if 0 < widths[column] < LANES:
            tops[waiting[column]] = column
            width += widths[column]
        if 0 < widths[parent] <= LANES - width:
            tops[waiting[parent]] = column
            waiting[parent], widths[parent] = column, widths[parent] + width
        elif widths[parent] == 0 or width < widths[parent]:
            waiting[parent], widths[parent] = column, width
    free[size] = size
    for column in range(size - 1, -1, -1):
        tops[column] = tops[tops[column]]
        ranks[column] = free[column] = free[parents[column]] - 1
        free[parents[column]] -= descendants[column] + 1


@compiled
def _add_rows(
    starts: Counts,
    neighbours: Counts,
    nodes: Counts,
    slots: Counts,
    above: Counts,
    seen_by: Counts,
    ends: Counts,
    rows: Any,
    room: float,
) -> None:
    """Add each row to the panels between its entries and itself; if ``rows`` is empty, count."""
    for index in range(nodes.size):
        node = nodes[index]
        row = slots[node]
        for k in range(starts[node], starts[node + 1]):
            panel = slots[neighbours[k]] // LANES
            while panel < row // LANES and seen_by[panel] != row:
                if rows.size:
                    rows[ends[panel]] = row
                seen_by[panel] = row
                ends[panel] += 1
                room -= 1
                panel = above[panel]
        if room < 0:
            return
