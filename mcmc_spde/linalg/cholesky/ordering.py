"""The order of elimination: as given, by minimum degree or by nested dissection.

The choice depends on the pattern alone, so every process makes the same one.
"""

from typing import Any, Literal, TypeAlias

import numpy as np
import scipy

from ... import inputs
from ...native import LANES, Counts
from ..superlu import superlu_errors
from .dissection import parted_sizes
from .tree import Tree

#: Nested dissection takes longer to find than one factor takes, so it is for repeated factors.
Ordering: TypeAlias = Literal["given", "minimum degree", "nested dissection"]

REMEDY = "Use fewer nodes, or a sparser matrix."

# A row with this many times the median number of entries belongs to a dense border.
_DENSE = 5
# Up to about this bandwidth, no other order is worth looking for.
_NARROW = 32
# Below this sum of the panels' squared heights, some 3 ms a factor, dissection gains nothing.
_WORTH_DISSECTING = 1e7
# Bytes for each row of a panel: its vector, and the indices that the analysis holds at its peak.
_ROW_BYTES = 8 * LANES + 24


def fill_reducing_tree(graph: Any, ordering: Ordering) -> tuple[Tree, Counts]:
    """The tree of an order with little fill, and its panels' heights. The graph has no diagonal."""
    degrees = np.diff(graph.indptr)
    dense = (degrees > _DENSE * max(LANES, np.median(degrees))) & (ordering != "given")
    inner, border = np.flatnonzero(~dense), np.flatnonzero(dense)
    given = Tree(graph, np.concatenate([inner, border]))
    few_rows = (0.75 * graph.nnz + (_NARROW + LANES) * degrees.size) / LANES + LANES
    if ordering == "given" or given.heights(few_rows).sum() <= few_rows:
        return given, _heights(given)

    def tree_of(order: Counts) -> tuple[Tree, Counts]:
        first = Tree(graph, np.concatenate([inner[order], border]))
        tree = Tree(graph, _along_separators(graph, first))
        return tree, _heights(tree)

    core = graph[inner][:, inner]
    order = _minimum_degree(core)
    trees = [tree_of(order)]
    if ordering == "nested dissection" and _work(trees[0]) > _WORTH_DISSECTING:
        trees.append(tree_of(order[np.argsort(parted_sizes(core)[order], kind="stable")]))
    return min(trees, key=_work)


def _work(candidate: tuple[Tree, Counts]) -> float:
    return float(np.square(candidate[1], dtype=float).sum())


def _heights(tree: Tree) -> Counts:
    """Refuse a factor that would not fit, without counting far beyond the memory that there is."""
    heights = tree.heights(2 * max(inputs.available_memory(), 2**26) / _ROW_BYTES)
    what = f"At the least, the Cholesky factor of a matrix with {tree.order.size:,} rows"
    inputs.fits_in_memory(what, _ROW_BYTES * float(heights.sum()), REMEDY)
    return heights


def _minimum_degree(graph: Any) -> Counts:
    """SuperLU's order. SciPy gives it only with a factor, so ask for one that drops everything."""
    size = graph.shape[0]
    dominant = scipy.sparse.csc_matrix(graph + 4.0 * size * scipy.sparse.eye_array(size))
    with superlu_errors(graph):
        factor = scipy.sparse.linalg.spilu(
            dominant,
            drop_tol=1.0,
            fill_factor=1,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    return np.argsort(factor.perm_c)


def _along_separators(graph: Any, tree: Tree) -> Counts:
    """The tree's postorder, but with each separator's nodes sorted by their first neighbour.

    A part then touches a run of a separator's columns, which fills the lanes of a few panels.
    """
    places = np.argsort(tree.ranks)
    nodes, edges = tree.order[places], graph.tocoo()
    ranks = np.argsort(nodes)
    first_neighbours = ranks.copy()
    np.minimum.at(first_neighbours, edges.row, ranks[edges.col])
    children = np.bincount(tree.parents, minlength=nodes.size + 1)[places]
    chains = np.cumsum(children != 1) - 1
    # A chain that starts at a leaf is no separator, and its order matters.
    separating = children[children != 1][chains] > 1
    return nodes[np.lexsort((np.where(separating, first_neighbours[nodes], 0), chains))]
