"""The conditional Gaussian by a sparse Cholesky factor of P(θ) = Q(θ) + W(θ), for each proposed θ.

With Gaussian data the remainder does not depend on z, so a jump is judged with the latent vector
integrated out. The prior's energy and V are computed as they are, so a rough factor costs speed
and not exactness.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...inputs import Doubles
from ...native import (
    Counts,
    Entry,
    Pointer,
    Routine,
    add_scaled,
    apply,
    buffer,
    call,
    copy,
    dot,
    unpack,
)
from ...operators import CoordinateBasis, CovarianceRoot, PriorRoutines
from ...targets import Model
from ..base import Transform
from ..conditional.base import PotentialMaker
from ..conditional.factored import Factored
from ..conditional.local_expansions import LocalExpansions
from ..tuning import TUNING
from .assembly import Assembly

#: Shares by which P's diagonal is raised, in turn, if rounding makes it indefinite.
_RIDGES = (1e-14, 1e-12, 1e-10)


class Cholesky(Factored):
    """It serves any effects, with any priors."""

    name = "Cholesky"

    def __init__(self, model: Model, expansions: LocalExpansions) -> None:
        super().__init__(model, expansions)
        self._take(Assembly(model, expansions))
        self._bounds: dict[str, Doubles] = {}

    def _take(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._count_work(assembly.pattern.factor_work + assembly.work, assembly.pattern.sweep_work)

    def with_expansions(self, expansions: LocalExpansions) -> Self:
        other = super().with_expansions(expansions)
        other._take(self._assembly.with_expansions(expansions))
        return other

    def near(self, bounds: Doubles) -> Self:
        other = self.without_storage()
        other._bounds = {"bounds": bounds}
        other._take(self._assembly.near(bounds))
        return other

    def fitted(self) -> dict[str, Doubles]:
        return super().fitted() | self._bounds

    @property
    def is_sparse(self) -> bool:
        """Whether P is sparse, as it is unless the field's covariance is a user's function."""
        return not self._assembly.is_dense

    def _count_work(self, update: float, sweep: float) -> None:
        others = self._assembly.prior_work[1] + 2.0 * self._assembly.pattern.size
        self.evaluation_work, self.jump_work = 2 * sweep + others, update + sweep

    @staticmethod
    def guessed_work(model: Model) -> tuple[float, float]:
        # From the fill and the work of nested dissection.
        size, dimension = model.points.latent_size, model.domain.dimension or 2
        fill = (4.0, 1.3 * math.log2(size + 1), 10 * size ** (1 / 3))[dimension - 1]
        factor = (25.0 * size, 4 * size**1.5, 2.0 * size**2)[dimension - 1]
        return TUNING.factors_of_a_fit * factor + 3e7, fill * size + factor / 2

    def _slots(self, count: int) -> list["Slot"]:
        return [self.slot() for _ in range(count)]

    def _routines(
        self, slots: Sequence["Slot"], force: bool, probe: Doubles | None, potential: PotentialMaker
    ) -> Transform:
        model, (values, y) = self.model, self._probed(probe)
        own = [(s.update, Routine(_place, s.gaussian), Routine(_pull, s.gaussian)) for s in slots]
        routines = potential(force, y, values), model.points.writer()
        return self._over_slots(own, values, model.points.latent_size, *routines)

    def slot(self) -> "Slot":
        """New storage for the Gaussian at one θ."""
        pattern, prior = self._assembly.pattern, self._assembly.routines()
        factor, diagonal = pattern.factor(), np.flatnonzero(pattern.rows == pattern.columns)
        gaussian = self._gaussian(prior, factor)
        routines = prior.update, factor.factorise, factor.root_transposed
        vectors = buffer(pattern.rows.size), gaussian.scratch, gaussian.origin
        update = Routine(_update, _Factoring(pattern.size, diagonal, *routines, *vectors))
        return Slot(update, gaussian, factor, factor.inverse_root, prior.root)

    def _gaussian(self, prior: PriorRoutines, factor: Any) -> "Gaussian":
        points = self.model.points
        sizes = points.read_size, points.latent_size
        roots = prior.root[:2] if prior.root else (None, None)
        routines = prior.product, *roots, factor.root, factor.root_transposed, points.level_forces()
        return Gaussian._make([*sizes, *routines, *(buffer(points.latent_size) for _ in range(5))])

    def coordinates(self, point: Doubles, basis: CoordinateBasis | None = None) -> Doubles:
        points = self.model.points
        v, slot = points.latent(point), self.slot_at(phi := self.phi(point[points.nodes :]))
        v = slot.basis.solve(v) if slot.basis else v
        z = apply(slot.inverse_root(), v - slot.gaussian.centre[: v.size])
        return self.joined(phi, z - slot.gaussian.origin[: v.size])


class Gaussian(NamedTuple):
    """The factor at one θ, with which v = centre + S(origin + z). One of those two is zero."""

    read_size: int
    size: int
    product: Routine
    #: The roots of those effects whose priors have one.
    basis: Routine | None
    basis_transposed: Routine | None
    root: Routine
    root_transposed: Routine
    level_forces: Routine | None
    centre: Doubles
    origin: Doubles
    v: Doubles
    #: Qv.
    bent: Doubles
    scratch: Doubles


class Slot(NamedTuple):
    """A `Gaussian`, and the ``update`` that moves it; see `Factored`."""

    update: Routine
    gaussian: Gaussian
    factor: Any
    inverse_root: Callable[[], Routine]
    basis: CovarianceRoot | None


class _Factoring(NamedTuple):
    size: int
    diagonal: Counts
    assemble: Routine
    factorise: Routine
    root_transposed: Routine
    entries: Doubles
    scratch: Doubles
    origin: Doubles


@Entry
def _update(context: int, values: Pointer) -> float:
    c = unpack(context, _Factoring)
    of_prior = call(c.assemble, values, c.entries, c.scratch)
    if not math.isfinite(of_prior):
        return math.nan
    of_posterior = call(c.factorise, c.entries)
    for ridge in _RIDGES:
        if math.isnan(of_posterior):
            for i in range(c.size):
                c.entries[c.diagonal[i]] *= 1 + ridge
            of_posterior = call(c.factorise, c.entries)
    call(c.root_transposed, c.scratch, c.origin)
    return 0.5 * (of_posterior - of_prior)


@Entry
def _place(context: int, z: Pointer, latent: Pointer) -> float:
    """Write the latent vector. It gives ½(vᵀQv − zᵀz)."""
    c = unpack(context, Gaussian)
    for i in range(c.size):
        c.scratch[i] = c.origin[i] + z[i]
    call(c.root, c.scratch, c.v)
    add_scaled(c.v, 1.0, c.centre, c.size)
    call(c.product, c.v, c.bent)
    copy(c.v, latent, c.size)
    if c.basis:
        call(c.basis, c.v, latent)
    return 0.5 * (dot(c.v, c.bent, c.size) - dot(z, z, c.size))


@Entry
def _pull(context: int, force: Pointer, z: Pointer, out: Pointer) -> float:
    """Turn V's force on y into the remainder's force on z."""
    c = unpack(context, Gaussian)
    copy(force, c.v, c.read_size)
    if c.basis_transposed:
        call(c.basis_transposed, force, c.v)
    if c.level_forces:
        call(c.level_forces, force, c.v)
    for i in range(c.size):
        c.scratch[i] = c.v[i] - 0.5 * c.bent[i]
    call(c.root_transposed, c.scratch, c.v)
    for i in range(c.size):
        out[i] = c.v[i] + 0.5 * z[i]
    return 0.0
