"""What a run keeps of a point pattern."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles

#: The columns of a table of cells that hold the number of points, and the area.
COUNT, AREA = "count", "area"


class Pattern(NamedTuple):
    """All is plain data. The data term has a row for each point, and then one for each node.

    Attributes
    ----------
    points, nodes : ndarray, shape (m, 2)
        The pattern, and the places of the quadrature.
    weights : ndarray
        The area that each node stands for.
    blocks : ndarray
        The block of each of the data term's rows. Checks and cross-validation go by blocks.
    lattice : dict
        The fields of the blocks' `Cells`.
    outline : dict
        The window's rings, from `outlines_of`.
    axes : list of str
        What the coordinates are called.
    per_area : str
        The intensity's unit, such as "points per square kilometre".
    averaged : list
        The effects' sparse design at the cells that curves are averaged over, as CSR's arrays.
    """

    points: Doubles
    nodes: Doubles
    weights: Doubles
    blocks: Any
    lattice: dict[str, Any]
    outline: dict[str, Any]
    axes: list[str]
    per_area: str
    averaged: list[Any]
    fineness: float

    @property
    def counts(self) -> Doubles:
        """The number of points in each block."""
        return np.bincount(self.blocks[: len(self.points)], minlength=self.size).astype(float)

    @property
    def size(self) -> int:
        """The number of blocks."""
        return len(self.lattice["areas"])

    def rows_in(self, blocks: Any) -> Any:
        """The data term's rows that lie in some blocks."""
        return np.flatnonzero(np.isin(self.blocks, blocks))

    def by_block(self, values: Doubles) -> Doubles:
        """Sum a last axis, which runs over the data term's rows, within each block."""
        rows = self.blocks.size
        members = np.ones(rows), self.blocks, np.arange(rows + 1)
        return np.asarray(values @ scipy.sparse.csr_array(members, (rows, self.size)))

    def averaged_design(self, size: int) -> Any:
        """The matrix that ``averaged`` holds, on latent vectors of a size."""
        return scipy.sparse.csr_array(tuple(self.averaged), (len(self.averaged[2]) - 1, size))
