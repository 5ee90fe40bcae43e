"""The spectral reference, narrowed at the few nodes where V curves far more than at the others.

Those nodes would limit a trajectory's step. With J for the map from z to them, and W for their
excess curvature, z = w − JᵀCJw has the covariance (I + JᵀWJ)⁻¹ if w is standard normal, as in
kriging. The map is linear and does not depend on θ, so the law is the same whatever C is.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    apply,
    at,
    buffer,
    call,
    copy,
    dot,
    either_precision,
    inlined,
    load,
    padded,
    present,
    room,
    store,
    total,
    unpack,
    work_of,
    zeros_for,
)
from ...operators import CoordinateBasis
from ...targets import Model
from ..base import Transform
from ..conditional.base import PotentialMaker
from ..expansion import Expansion
from .reference import Spectral


class Kriged(Spectral):
    """The spectral reference, narrowed at the ``chosen`` nodes. C is fitted unless it is given."""

    name = "kriged spectral"

    def __init__(
        self, model: Model, expansion: Expansion, chosen: Counts, matrix: Doubles | None = None
    ) -> None:
        super().__init__(model, expansion, apart=chosen)
        self.chosen, nodes = chosen, model.domain.size
        self._covariance = self._covariance_among(chosen)
        if matrix is None:
            scales = np.sqrt(self.curvatures[chosen] - self.level)
            gains, vectors = np.linalg.eigh(self._covariance * np.outer(scales, scales))
            widths, vectors = np.sqrt(1 + gains.clip(0)), scales[:, None] * vectors
            matrix = vectors / (widths**2 + widths) @ vectors.T
            matrix = (matrix + matrix.T) / 2  # the force is carried back by the same matrix
        self._matrix = matrix
        self.evaluation_work += 4 * work_of(self._basis.from_nodes(), nodes) + 2.0 * nodes
        self.evaluation_work += 0.15 * matrix.size

    def _covariance_among(self, chosen: Counts) -> Doubles:
        """JJᵀ, which is that of the plain spectral reference."""
        variances = padded(self.mode_sds() ** 2)
        forward, backward = self._basis.from_nodes(), self._basis.to_nodes()
        unit, modal, nodal = (buffer(variances.size) for _ in range(3))
        rows = np.empty((chosen.size, chosen.size))
        for row, node in zip(rows, chosen, strict=True):
            unit[node] = 1.0
            forward(unit, modal)
            unit[node] = 0.0
            modal *= variances
            backward(modal, nodal)
            row[:] = nodal[chosen]
        return rows

    def routines(self, force: bool, probe: Doubles | None, potential: PotentialMaker) -> Transform:
        count, nodes = self.chosen.size, self.model.domain.size
        context = _Narrowing(
            plain=super().routines(force, probe, potential).evaluate,
            to_nodes=self._basis.to_nodes(),
            from_nodes=self._basis.from_nodes(),
            nodes=nodes,
            span=self.span,
            chosen_count=count,
            stride=room(count),
            chosen=self.chosen,
            spreads=padded(self.mode_sds()),
            rows=padded(np.pad(self._matrix, [(0, 0), (0, room(count) - count)])),
            read=buffer(count),
            sparse=buffer(nodes),
            modal=buffer(nodes),
            nodal=buffer(nodes),
            u=buffer(self.span),
        )
        return Transform(Routine(_evaluate, context))

    def coordinates(self, point: Doubles, basis: CoordinateBasis | None = None) -> Doubles:
        u, sds, matrix = super().coordinates(point), self.mode_sds(), self._matrix
        inverse = self._kept(
            "inverse",
            lambda: np.linalg.solve(np.eye(len(matrix)) - matrix @ self._covariance, matrix),
        )
        sparse = np.zeros(sds.size)
        seen = apply(self._basis.to_nodes(), sds * u[self.z])[self.chosen]
        sparse[self.chosen] = np.einsum("ij,j->i", inverse, seen)
        u[self.z] += sds * apply(self._basis.from_nodes(), sparse)
        return u

    def fitted(self) -> dict[str, Doubles]:
        return super().fitted() | {
            "kriged_nodes": self.chosen.astype(float),
            "kriging": self._matrix,
        }

    @classmethod
    def restored(cls, model: Model, fitted: Mapping[str, Doubles]) -> "Kriged":
        own = fitted["kriged_nodes"].astype(np.int64), fitted["kriging"]
        return cls(model, Expansion.restored(fitted), *own)._with_fitted(fitted)


@either_precision
class _Narrowing(NamedTuple):
    plain: Routine
    to_nodes: Routine
    from_nodes: Routine
    nodes: int
    span: int
    chosen_count: int
    stride: int
    chosen: Counts
    spreads: Doubles
    #: Those of C.
    rows: Doubles
    # Scratch for Jw, for a field that is zero off the chosen nodes, for transforms, and for (z, t).
    read: Doubles
    sparse: Doubles
    modal: Doubles
    nodal: Doubles
    u: Doubles


@inlined
def _correct(c: _Narrowing) -> None:
    """Take ``modal`` to the chosen nodes, multiply it by C, and take it back."""
    call(c.to_nodes, c.modal, c.nodal)
    for k in range(c.chosen_count):
        c.read[k] = c.nodal[c.chosen[k]]
    for k in range(c.chosen_count):
        c.sparse[c.chosen[k]] = dot(at(c.rows, k * c.stride), c.read, c.stride)
    call(c.from_nodes, c.sparse, c.modal)


@Entry
def _evaluate(context: int, w: Pointer, force: Pointer, point: Pointer, out: Pointer) -> float:
    c, change = unpack(context, _Narrowing), zeros_for(w)
    whole = c.nodes + -c.nodes % LANES
    for i in range(0, whole, LANES):
        store(c.modal, i, load(c.spreads, i) * load(w, i))
    _correct(c)
    for i in range(0, whole, LANES):
        shift, before = load(c.spreads, i) * load(c.modal, i), load(w, i)
        store(c.u, i, before - shift)
        change += shift * (shift - 2.0 * before)
    copy(at(w, whole), at(c.u, whole), c.span - whole)
    value = call(c.plain, c.u, force, point, out)
    if present(force) and math.isfinite(value):
        # The whole density's force is carried back, and that of w's own Gaussian is taken from it.
        for i in range(0, whole, LANES):
            on_z = load(force, i) - 0.5 * load(c.u, i)
            store(force, i, on_z + 0.5 * load(w, i))
            store(c.modal, i, load(c.spreads, i) * on_z)
        _correct(c)
        for i in range(0, whole, LANES):
            store(force, i, load(force, i) - load(c.spreads, i) * load(c.modal, i))
    return value + 0.25 * total(change)
