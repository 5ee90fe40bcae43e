"""Finite differences on a grid: its edges, and the matrices built on them."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..inputs import Doubles
from ..linalg import second_difference_eigenvalues
from .grid import Grid


def _edges(grid: Grid, axis: int) -> Any:
    """For each edge along an axis, the node on its left; −1 is a Dirichlet boundary."""
    side, (low, high) = grid.shape[axis], grid.sides[axis]
    return np.arange(-1 if low == "dirichlet" else 0, side - 1 if high == "neumann" else side)


def midpoints(grid: Grid, axis: int) -> tuple[Doubles, ...]:
    """The coordinates of the middles of the edges along an axis."""
    axes = list(grid.axes)
    axes[axis] = axes[axis][0] + grid.spacing[axis] * (_edges(grid, axis) + 0.5)
    return tuple(np.meshgrid(*axes, indexing="ij"))


def difference(grid: Grid, axis: int) -> Any:
    """The sparse matrix from a flat field to its difference quotients along an axis."""
    side, left = grid.shape[axis], _edges(grid, axis)
    right = (left + 1) % side if grid.sides[axis][0] == "periodic" else left + 1
    rows, columns = np.tile(np.arange(left.size), 2), np.concatenate([left, right])
    values = np.repeat([-1.0, 1.0], left.size) / grid.spacing[axis]
    inside = (columns >= 0) & (columns < side)
    factors = [scipy.sparse.eye_array(n) for n in grid.shape]
    factors[axis] = scipy.sparse.coo_array(
        (values[inside], (rows[inside], columns[inside])), shape=(left.size, side)
    )
    return scipy.sparse.csr_array(
        functools.reduce(lambda a, b: scipy.sparse.kron(a, b, format="csr"), factors)
    )


def laplacian_eigenvalues(grid: Grid, a: Sequence[float]) -> Doubles:
    """Those of −Σ aₖ ∂ₖ², flat, in the order of the grid's transform."""
    along = [  # relative to the first a, so that equal ones multiply only the sum
        second_difference_eigenvalues(side, ends) / h**2 * (own / a[0])
        for side, ends, h, own in zip(grid.shape, grid.sides, grid.spacing, a, strict=True)
    ]
    return a[0] * np.ravel(functools.reduce(np.add.outer, along))


def coupled_root(grid: Grid, gradients: Sequence[Any], couplings: Doubles) -> Any:
    """R with R Rᵀ = K for a matrix-valued a, which is then positive whatever the grid is.

    Each node has a share of the energy ∫∇xᵀa∇x in each of its quadrants, or octants. There the
    gradient is that along the node's edges on that side. The shares' errors cancel between opposite
    sides, which leaves second order. A Neumann side has no edge, and the gradient across it takes
    the value of least energy, at which nothing flows out.

    Parameters
    ----------
    gradients : list of sparse matrix
        For each axis, the `difference` times √(aₖₖ · a cell's volume) on each edge.
    couplings : ndarray, shape (nodes or 1, axes, axes)
        At the nodes, a scaled to a unit diagonal.
    """
    count, inverse, parts = len(grid.shape), np.linalg.inv(couplings), []
    beside = [[_edges_beside(grid, axis, above) for above in (0, 1)] for axis in range(count)]
    for directions in itertools.product((0, 1), repeat=count):
        edges = np.transpose([own[above] for own, above in zip(beside, directions, strict=True)])
        both = (edges >= 0)[:, :, None] & (edges >= 0)[:, None]
        # Without some rows and columns, the inverse is that of the Schur complement.
        factors = np.linalg.cholesky(np.linalg.inv(np.where(both, inverse, np.eye(count)))) * both
        own = [each[edges[:, k]] if each.shape[0] else None for k, each in enumerate(gradients)]
        for j in range(count):
            weights = factors[:, :, j] / math.sqrt(2**count)
            terms = [each.T * weights[:, k] for k, each in enumerate(own) if each is not None]
            parts += [sum(terms[1:], terms[0])] if terms else []
    # The other half of an edge to a Dirichlet side is that side's, along which the field is level.
    for gradient, own_edges in zip(gradients, beside, strict=True):
        ends = np.bincount(np.concatenate(own_edges) + 1, minlength=gradient.shape[0] + 1)[1:]
        parts.append(gradient[np.flatnonzero(ends == 1)].T * math.sqrt(0.5))
    root = scipy.sparse.hstack(parts, format="csr")
    root.eliminate_zeros()
    return root


def _edges_beside(grid: Grid, axis: int, above: int) -> Any:
    """For each flat node, its flat edge below or above it along an axis, or −1 if it has none."""
    shape, low = list(grid.shape), grid.sides[axis][0]
    shape[axis] = count = _edges(grid, axis).size
    index = np.indices(grid.shape).reshape(len(shape), -1)
    index[axis] += above - (low != "dirichlet")
    index[axis] %= count if low == "periodic" else count + 1
    flat = np.ravel_multi_index(tuple(index), np.maximum(shape, 1), mode="clip")
    return np.where(index[axis] < count, flat, -1)
