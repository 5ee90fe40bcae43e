"""What operators compute with on a mesh: its cells' shapes, and the matrices of linear elements."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ...inputs import Doubles
from ...native import Counts

# The nodes are cut into so many groups, and each of those again, to give two dozen.
_SPREAD = (3, 2, 2, 2)
# Steps across the mesh when places are rounded; irrational, so that no round number is a tie.
_STEPS = 1e4 * math.pi
_NOISE = 1e-8


class Geometry:
    """Checked nodes and cells. Only differences of coordinates are used, so offsets do no harm.

    Attributes
    ----------
    points, cells : ndarray
        Read-only, and as the user gave them.
    dimension : int
        2 for triangles, also on a surface, and 3 for tetrahedra.
    used : ndarray of bool
        The nodes that are in a cell. The others have no mass, and zeros in the stiffness.
    inner : ndarray of bool
        The used nodes that are in no margin.
    rounding : float
        The relative precision in which the points came.
    names : list of str
        The names of the coordinates, if they came with any.
    """

    def __init__(
        self, points: Any, cells: Any, inner: Any = True, rounding: Any = 0.0, names: Any = ()
    ) -> None:
        self.points: Doubles = np.array(points, float)
        self.cells: Counts = np.array(cells, np.int64)
        self.points.flags.writeable = self.cells.flags.writeable = False
        self.dimension: int = self.cells.shape[1] - 1
        self.used = np.bincount(self.cells.ravel(), minlength=len(self.points)) > 0
        self.inner = self.used & np.asarray(inner, bool)
        self.rounding, self.names = float(rounding), [str(name) for name in names]
        # Columns that pandas merely counted make poor titles for a plot's axes.
        self.titles = [] if "".join(self.names).isdecimal() else self.names

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Plain arrays, from which `of_arrays` makes the same geometry."""
        return {
            "points": self.points,
            "cells": self.cells,
            "inner": self.inner,
            "rounding": np.array(self.rounding),
            "names": np.array(self.names, str),
        }

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Any]) -> "Geometry":
        """The inverse of `arrays`. Lists will do."""
        return cls(**arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Geometry.of_arrays, (self.arrays(),)

    @functools.cached_property
    def frames(self) -> tuple[Doubles, Doubles]:
        """For each cell, orthonormal axes, and its edges from its first corner in those axes.

        Both are by columns, of shapes (cells, coordinates, dimension) and (cells, dimension,
        dimension). The second is upper triangular.
        """
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        axes, flat = np.linalg.qr(edges.transpose(0, 2, 1))
        return axes, flat

    @functools.cached_property
    def edge_lengths(self) -> Doubles:
        """A row for each cell."""
        return edge_lengths(self.points, self.cells)

    @functools.cached_property
    def measures(self) -> Doubles:
        """Each cell's area or volume."""
        sides = np.diagonal(self.frames[1], axis1=1, axis2=2)
        return np.abs(sides.prod(axis=1)) / math.factorial(self.dimension)

    @functools.cached_property
    def mass(self) -> Doubles:
        """The diagonal of the lumped mass C: the integral of each node's hat function."""
        return self.weighted_mass(1.0)

    def weighted_mass(self, a: float | Doubles) -> Doubles:
        """The integral of each hat function times ``a``, which may be one for each cell."""
        shares = np.repeat(a * self.measures / (self.dimension + 1), self.dimension + 1)
        return np.bincount(self.cells.ravel(), shares, len(self.points)).astype(float)

    def stiffness(self, a: float | Doubles = 1.0) -> Any:
        """G = ∫ a ∇φᵢ·∇φⱼ as CSR, with no boundary condition. ``a`` may be one for each cell.

        With three axes it holds matrices in the points' coordinates, for ∫ ∇φᵢ·a∇φⱼ.
        """
        import skfem
        from skfem.models.poisson import laplace

        (count, corners), (axes, edges) = self.cells.shape, self.frames
        if np.ndim(a) == 3:  # with a = LLᵀ within a cell, it is 1 in the cell that L⁻¹ makes
            factors = np.linalg.cholesky(axes.swapaxes(1, 2) @ a @ axes)
            edges, a = np.linalg.solve(factors, edges), np.linalg.det(factors)
        # scikit-fem knows no surfaces, so it gets each cell laid flat, apart from the others.
        flat = np.concatenate([np.zeros((count, corners - 1, 1)), edges], axis=2)
        places = np.ascontiguousarray(flat.transpose(1, 0, 2).reshape(corners - 1, -1))
        numbers = np.ascontiguousarray(np.arange(self.cells.size).reshape(count, corners).T)
        apart = (skfem.MeshTri if self.dimension == 2 else skfem.MeshTet)(places, numbers)
        blocks = laplace.assemble(skfem.Basis(apart, apart.elem(), intorder=1)).tocoo()
        values = blocks.data * np.broadcast_to(a, count)[blocks.row // corners]
        nodes, size = self.cells.ravel(), len(self.points)
        joined = scipy.sparse.csr_array(
            (values, (nodes[blocks.row], nodes[blocks.col])), (size,) * 2
        )
        return _without_noise((joined + joined.T) / 2)

    def directional_stiffness(self, a: float | Doubles = 1.0) -> list[Any]:
        """On a plane mesh, ∫ a ∇φᵢᵀH∇φⱼ for H = [[1, 0], [0, −1]] and for H = [[0, 1], [1, 0]]."""
        corners = self.points[self.cells]
        # A hat function's gradient is the opposite edge, turned by 90°, over twice the area.
        x, y = np.moveaxis(np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1), 2, 0)
        scale = (a / (4 * self.measures))[:, None, None]
        blocks = y[:, :, None] * y[:, None] - x[:, :, None] * x[:, None]
        mixed = -x[:, :, None] * y[:, None] - y[:, :, None] * x[:, None]
        places = np.repeat(self.cells, 3, axis=1).ravel(), np.tile(self.cells, 3).ravel()
        shape = (len(self.points),) * 2
        return [
            scipy.sparse.csr_array(((scale * b).ravel(), places), shape) for b in (blocks, mixed)
        ]

    @functools.cached_property
    def longest_edges(self) -> Doubles:
        """For each node, the longest edge of its cells."""
        longest = np.zeros(len(self.points))
        np.maximum.at(longest, self.cells, self.edge_lengths.max(axis=1, keepdims=True))
        return longest

    def typical_edge(self, nodes: Any = None) -> float:
        """The median over some used nodes, or the inner ones, of the longest edge of their cells.

        The nodes among the data are the ``indices`` of their design.
        """
        return float(np.median(self.longest_edges[self.inner if nodes is None else nodes]))

    def spread(self) -> list[int]:
        """About two dozen inner nodes, each in the middle of an equal share of them."""
        nodes = np.flatnonzero(self.inner)
        places = self.points[nodes] - self.points[nodes].min(axis=0)
        # Whole numbers, so that ties fall the same way after a shift or a change of unit.
        places = np.rint(places / places.max() * _STEPS)
        groups = [np.arange(nodes.size)]
        for count in _SPREAD:
            groups = [part for group in groups for part in _slices(places, group, count)]
        offsets = (np.square(places[g] - places[g].mean(axis=0)).sum(axis=1) for g in groups)
        return sorted(int(nodes[g[each.argmin()]]) for g, each in zip(groups, offsets, strict=True))

    def outer_triangles(self) -> Counts:
        """What can be seen: the cells if they are triangles, or else the boundary's faces."""
        if self.dimension == 2:
            return self.cells
        faces = np.sort(self.cells, axis=1)[:, list(itertools.combinations(range(4), 3))]
        distinct, counts = np.unique(faces.reshape(-1, 3), axis=0, return_counts=True)
        return distinct[counts == 1]


def edge_lengths(points: Doubles, cells: Counts) -> Doubles:
    """The lengths of the edges, a row for each cell."""
    first, second = np.triu_indices(cells.shape[1], 1)
    return np.linalg.norm(points[cells[:, first]] - points[cells[:, second]], axis=2)


def _without_noise(stiffness: Any) -> Any:
    """Move entries that are zero but for rounding, as those facing right angles, to the diagonal.

    The pattern, and with it a seed's draws, then survives a shift or a change of unit.
    """
    entries, diagonal = stiffness.tocoo(), stiffness.diagonal()
    rows, columns = entries.row, entries.col
    noise = np.abs(entries.data) < _NOISE * np.minimum(diagonal[rows], diagonal[columns])
    places = rows, np.where(noise, rows, columns)
    return scipy.sparse.csr_array((entries.data, places), stiffness.shape)


def _slices(places: Doubles, group: Counts, count: int) -> list[Counts]:
    """A group of rows, cut across its widest axis into equal parts, none empty."""
    along = places[group, np.ptp(places[group], axis=0).argmax()]
    return np.array_split(group[np.argsort(along, kind="stable")], min(count, group.size))
