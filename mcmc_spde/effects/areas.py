"""Areas that resemble their neighbours: BYM2, by Riebler, Sørbye, Simpson and Rue (2016)."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ..inputs import Doubles, Rows, Unknown
from ..native import Entry, Pointer, Routine, Size, unpack
from ..operators import CompiledPrior, GaussianPrior, Terms
from .base import Basis, Effect, Shown, column_name, selection
from .neighbours import graph_of
from .parameters import PriorBook, distribution

#: The columns of the identity that are solved for at once.
_BLOCK = 256
_MOST_AREAS = 100_000
#: A mixing of 1 has no precision matrix. This one leaves 10⁻⁴ of the sd to the independent part.
_MOST_MIXING = 1 - 1e-8


class Areas(Effect):
    """An effect for each area, sd·(√(1 − mixing)·v + √mixing·u), with v independent and u smooth.

    On each connected part of the map u has the graph's Laplacian as its precision, sums to zero
    exactly, and is scaled so that the geometric mean of its variances is 1. On an island it is
    N(0, 1). An effect called ``e`` has the parameters ``e_sd`` and ``e_mixing``. Fixing
    the mixing at 1 gives the intrinsic autoregression (ICAR), and at 0 independent areas.

    Parameters
    ----------
    column : str
        Each row's area. Areas of the map need have no rows.
    neighbours : pairs, mapping, matrix, libpysal weights or GeoDataFrame
        Pairs of labels, in which an area that never occurs is an island; or each label with its
        neighbours' labels; or a square matrix; or polygons, which are neighbours if they touch and
        are drawn as a map. Polygons have their labels in ``column`` or as their index. The rows of
        a matrix with no labels are the column's categories, or the areas 0, 1, … or 1, 2, …,
        whichever the table shows. Weights are ignored, and each relation counts both ways.
    time, dynamics, step
        As for `TimeSeries`. Each distinct time then has a slice of all areas.
    by : str, optional
        A numeric column multiplies the effect, so that its coefficient varies over the map. Put
        that column in the formula too, since the effect is centred on zero. A categorical one
        gives each of its levels a map, under the same parameters.
    """

    def __init__(
        self,
        column: str,
        neighbours: Any,
        *,
        time: str | None = None,
        dynamics: str | None = None,
        step: Any = None,
        by: str | None = None,
    ) -> None:
        self.column = column_name("column", column)
        self.neighbours = list(neighbours) if isinstance(neighbours, Iterator) else neighbours
        self._take_time(time, dynamics, step)
        self._take_by(by)

    def _subject(self) -> Any:
        return self.column

    def basis(self, fitted: Rows, rows: Rows, slices: int) -> Basis:
        graph = graph_of(self.neighbours, fitted, rows, self.column)
        if graph.labels.size > _MOST_AREAS:
            raise ValueError(
                f"neighbours has {graph.labels.size:,} areas, and the limit is {_MOST_AREAS:,}; "
                "use a Field on their centres"
            )
        return Regions(self.column, *graph)

    def difference(self, now: "Regions", stored: "Regions", fitted: Rows) -> str:
        if now.column != stored.column:
            return "another column"
        # Which polygons count as touching is chosen for the user, who gave only the map.
        maps = [(e.labels, e.outlines["places"]) for e in (now, stored) if e.outlines]
        if len(maps) == 2 and all(map(np.array_equal, *maps)):
            return ""
        pairs = [{*map(frozenset, each.labels[each.pairs].tolist())} for each in (now, stored)]
        return "other neighbours" * (pairs[0] != pairs[1])


@dataclasses.dataclass(eq=False)
class Regions(Basis):
    """The entries are the effect itself, and then w, with u = Bw.

    Each column of B is the difference between an area and its parent in a spanning tree, or is an
    island. So u sums to zero on each part whatever w is, and w's precision is sparse.
    """

    column: str
    labels: Any
    pairs: Any
    outlines: dict[str, Any] | None

    @functools.cached_property
    def _adjacency(self) -> Any:
        ones = np.ones(len(self.pairs)), tuple(self.pairs.T)
        upper = scipy.sparse.csr_array(ones, (self.labels.size,) * 2)
        return upper + upper.T

    @functools.cached_property
    def _parts(self) -> list[Any]:
        """The areas of each connected part."""
        numbers = scipy.sparse.csgraph.connected_components(self._adjacency)[1]
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    @property
    def size(self) -> int:
        return 2 * self.labels.size - sum(part.size > 1 for part in self._parts)

    @functools.cached_property
    def structure(self) -> tuple[Any, Any]:
        """B, and the precision of w."""
        roots, precisions = [], []
        for areas in self._parts:
            root = scaled = scipy.sparse.eye_array(1)
            if areas.size > 1:
                adjacency = self._adjacency[areas][:, areas]
                laplacian = scipy.sparse.csgraph.laplacian(adjacency)
                parents = scipy.sparse.csgraph.breadth_first_order(adjacency, 0)[1][1:]
                children = selection(np.arange(1, areas.size), areas.size)
                root = (children - selection(parents, areas.size)).T
                scaled = laplacian * np.exp(np.log(_variances(laplacian)).mean())
            roots.append(root)
            precisions.append(root.T @ scaled @ root)
        order = np.argsort(np.concatenate(self._parts))
        return scipy.sparse.block_diag(roots, "csr")[order], scipy.sparse.block_diag(precisions)

    def design(self, rows: Rows) -> Any:
        return selection(rows.codes(self.column, self.labels, "neighbours lacks"), self.size)

    def prior(self, name: str, book: PriorBook, unit: float) -> GaussianPrior:
        sd = self.sd(name, book, unit)
        with_ends = 0.0, math.nextafter(1, 2)
        mixing = book.take(f"{name}_mixing", distribution("uniform", 0, 1), with_ends, closed=True)
        mixing = mixing if isinstance(mixing, Unknown) else min(mixing, _MOST_MIXING)
        return BYM2(*self.structure, sd, mixing)

    def shown(self) -> Shown:
        matrix = selection(np.arange(self.labels.size), self.size)
        return Shown(matrix, self.column, {self.column: self.labels})

    def entry_label(self, entry: int) -> str:
        beyond = entry - self.labels.size
        return str(self.labels[entry]) if beyond < 0 else f"smooth part {beyond}"

    def summary(self) -> str:
        islands = self.labels[[part[0] for part in self._parts if part.size == 1]].tolist()
        text = f"BYM2 on {self.labels.size:,} areas with {len(self.pairs):,} pairs of neighbours"
        count = len(self._parts) - len(islands)
        text += f", in {count} parts" * (count > 1)
        return text + f"; islands: {islands!r:.100}" * bool(islands)


def _variances(laplacian: Any) -> Doubles:
    """The diagonal of a connected graph's generalised inverse, from a factor with one node held."""
    size = laplacian.shape[0]
    solve = scipy.sparse.linalg.splu(
        scipy.sparse.csc_array(laplacian)[1:, 1:], "MMD_AT_PLUS_A"
    ).solve
    diagonal, means = np.zeros(size), np.append(0, solve(np.full(size - 1, 1 / size)))
    for first in range(0, size - 1, _BLOCK):
        columns = np.eye(size - 1, min(_BLOCK, size - 1 - first), -first)
        diagonal[1 + first :][:_BLOCK] = solve(columns).diagonal(-first)
    return diagonal - 2 * means + means.mean()


class BYM2(CompiledPrior):
    """The joint law of w and of the effect, which given w is N(sd·√mixing·Bw, sd²(1 − mixing))."""

    def __init__(
        self, root: Any, precision: Any, sd: float | Unknown, mixing: float | Unknown
    ) -> None:
        self._areas, size = root.shape[0], sum(root.shape)
        first = scipy.sparse.eye_array(self._areas, size)
        second = scipy.sparse.eye_array(root.shape[1], size, k=self._areas)
        across = first.T @ root @ second
        blocks = [second.T @ each @ second for each in (root.T @ root, precision)]
        matrices = [first.T @ first, across + across.T, *blocks]
        super().__init__(size, len(matrices), Terms.of(matrices), [sd, mixing])

    def weights(self) -> Routine:
        return Routine(_weights, Size(self._areas))


@Entry
def _weights(context: int, arguments: Pointer, c: Pointer) -> float:
    sd, mixing = arguments[0], arguments[1]
    c[0], c[1] = 1.0 / (sd * sd * (1.0 - mixing)), -math.sqrt(mixing) / (sd * (1.0 - mixing))
    c[2], c[3] = mixing / (1.0 - mixing), 1.0
    return unpack(context, Size).size * math.log(c[0])
