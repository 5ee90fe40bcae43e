"""Uniform grids on a box."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .. import inputs
from ..inputs import Doubles
from .boundaries import GAPS, Sides, sides_of


class Grid:
    """A uniform grid in one, two or three dimensions.

    Parameters
    ----------
    shape : int or tuple of int
        The number of nodes along each axis.
    bounds : (float, float), or one such pair for each axis
        The ends of the domain. Dates or durations are counted in their own unit, with a warning.
    boundary : {"dirichlet", "neumann", "periodic"}, or a list with an entry for each axis
        An entry is such a name, or a pair (low side, high side) of the first two. In 1-D the pair
        may stand alone.
        On a side of length L, Dirichlet has n interior nodes and h = L/(n+1), Neumann has n cell
        centres and h = L/n, and periodic has n nodes from the left end and h = L/n. With one
        side of each of the first two, h = L/(n + ½).

    Attributes
    ----------
    shape : tuple of int
    axes : tuple of ndarray
        The nodes' coordinates along each axis.
    spacing : tuple of float
        h along each axis.
    bounds : tuple of (float, float)
    boundary : str or tuple
        The condition of all sides if they have one, and otherwise ``sides``.
    sides : tuple of (str, str)
        For each axis, the conditions at its low and its high end.
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        shape: int | Sequence[int],
        bounds: ArrayLike = (0.0, 1.0),
        boundary: str | Sequence[str | Sequence[str]] = "dirichlet",
    ) -> None:
        sides: Any = [shape] if np.ndim(shape) == 0 else shape
        self.shape = tuple(inputs.count("shape", side) for side in sides)
        if not 1 <= len(self.shape) <= 3:
            raise ValueError(f"shape must have one, two or three sides, not {len(self.shape)}")
        inputs.fits_in_memory(
            f"A field of shape {self.shape}", 8.0 * math.prod(self.shape), "Use a coarser grid."
        )
        ends = self._read_bounds(bounds)
        if len(ends) not in (1, len(self.shape)) or (ends[:, 0] >= ends[:, 1]).any():
            raise ValueError(
                f"bounds must be (low, high) with low < high, or one such pair for each of the "
                f"{len(self.shape)} axes, not {bounds!r}"
            )
        conditions = sides_of(boundary, len(self.shape))
        self.boundary: Any = conditions[0][0] if np.unique(conditions).size == 1 else conditions
        pairs = np.broadcast_to(ends, (len(self.shape), 2))
        self.bounds = tuple((float(low), float(high)) for low, high in pairs)
        gaps = [(GAPS[low][0], GAPS[high][1]) for low, high in conditions]
        self.spacing = tuple(
            (high - low) / (side - 1 + sum(gap))
            for (low, high), side, gap in zip(self.bounds, self.shape, gaps, strict=True)
        )
        self.axes = tuple(
            low + h * (gap[0] + np.arange(side))
            for (low, _), h, side, gap in zip(
                self.bounds, self.spacing, self.shape, gaps, strict=True
            )
        )
        for axis in self.axes:
            axis.flags.writeable = False

    @property
    def sides(self) -> Sides:
        """The conditions at the two ends of each axis."""
        return sides_of(self.boundary, len(self.shape))

    def _read_bounds(self, bounds: Any) -> Doubles:
        """A row (low, high) for all axes or for each; no rows if the shape is wrong."""
        if len(getattr(bounds, "shape", ())) == 2:
            rows: Any = list(zip(*inputs.columns_of("bounds", bounds)[1], strict=True))
        elif isinstance(bounds, list | tuple) and bounds and np.ndim(bounds[0]):
            rows = bounds
        else:
            rows = [] if bounds is None else [bounds]
        # Each axis is read alone, since it may hold dates or durations in a unit of its own.
        names = [f"bounds[{k}]" for k in range(len(rows))] if len(rows) != 1 else ["bounds"]
        pairs = [inputs.labelled(name, row) for name, row in zip(names, rows, strict=True)]
        if not pairs or any(pair.array.size != 2 for pair in pairs):
            return np.empty((0, 2))
        self._units = [pair.unit for pair in pairs] * (len(self.shape) // len(pairs))
        self._rounding = inputs.rounding_of(bounds)
        return np.array([pair.array.ravel() for pair in pairs])

    def __repr__(self) -> str:
        return f"Grid({self.shape}, bounds={self.bounds}, boundary={self.boundary!r})"

    def design(self, points: ArrayLike) -> Any:
        """The sparse matrix that interpolates a field linearly at points off the nodes.

        Between the last node and the boundary, the field falls to zero (Dirichlet), stays level
        (Neumann) or wraps round (periodic).

        Parameters
        ----------
        points : array_like, shape (m, d), or (m,) in 1-D
            Dates or durations are counted in the unit of the bounds, if those have one.

        Returns
        -------
        scipy.sparse.csr_array, shape (m, number of nodes)
            For the ``design`` of `GaussianData`, `PoissonData` and `BinomialData`. Its rows keep
            the labels of ``points``, until it is copied or computed with.
        """
        given = inputs.points("points", points, [len(self.shape)], self._units)
        places = self._inside(given)
        rows = np.arange(len(places))[:, None]
        nodes, weights = np.zeros_like(rows), np.ones(rows.shape)
        each_axis = zip(self.axes, self.spacing, self.sides, places.T, strict=True)
        for axis, h, (low, high), along in each_axis:
            left, fraction = np.divmod((along - axis[0]) / h, 1.0)
            pair = left.astype(int)[:, None] + [0, 1]
            shares = np.stack([1 - fraction, fraction], axis=1)
            shares[(pair < 0) & (low == "dirichlet")] = 0.0
            shares[(pair >= axis.size) & (high == "dirichlet")] = 0.0
            pair = pair % axis.size if low == "periodic" else pair.clip(0, axis.size - 1)
            nodes = (nodes[:, :, None] * axis.size + pair[:, None]).reshape(len(rows), -1)
            weights = (weights[:, :, None] * shares[:, None]).reshape(len(rows), -1)
        entries = (weights.ravel(), (np.broadcast_to(rows, nodes.shape).ravel(), nodes.ravel()))
        design = scipy.sparse.csr_array(entries, shape=(len(rows), math.prod(self.shape)))
        design.eliminate_zeros()
        return given.label(design)

    def _inside(self, given: inputs.Points) -> Doubles:
        places, (low, high) = given.places, np.transpose(self.bounds)
        nearest = np.clip(places, low, high)
        slack = 1e-7 * (high - low) + given.slack + self._rounding * np.abs(nearest)
        # A point may have been in single precision before it came here, as in a list.
        with np.errstate(over="ignore"):
            rounded = places == nearest.astype(np.float32)
        slack = np.where(rounded, np.maximum(slack, 0.01 * (high - low)), slack)
        outside = np.flatnonzero((np.abs(places - nearest) > slack).any(axis=1))
        if outside.size:
            raise ValueError(
                f"points: {outside.size} lie outside the domain {self.bounds}, the first being "
                f"{given.row_name(outside[0])}, {places[outside[0]].tolist()}; drop them or widen "
                "the grid's bounds"
            )
        return nearest
