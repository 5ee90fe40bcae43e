"""The prior, narrowed in the directions that the data inform (Cui and others, 2014)."""

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np
import scipy

from ...inputs import Doubles, NumericalError
from ...native import Routine, buffer, python_routine
from ...operators import CoordinateBasis
from ...targets import Model
from ..base import Transform
from ..conditional.base import Conditional, PotentialMaker
from ..expansion import scale_factors
from ..parameters.mixture import Mixture
from .coarse import CoarseError, solvers_of
from .eigenpairs import Eigenpairs
from .non_centring import NonCentring

#: The centre follows φ for about so many of its prior's sds, which spares a solver absurd fields.
_REACH = 4.0


@dataclasses.dataclass(frozen=True)
class LowRankExpansion:
    """A Gaussian for w at some ``values`` of θ. Its curvature scales with their ``powers``.

    ``spectrum`` has the eigenvalues of the mean Gauss–Newton Hessian, the largest first.
    ``drift`` has no rows, or if a solver reads some of θ, the centre's derivative in each φ.
    """

    centre: Doubles
    curvature: Eigenpairs
    values: Doubles
    powers: Doubles
    spectrum: Doubles
    drift: Doubles

    def arrays(self) -> dict[str, Doubles]:
        """All of it as arrays, which a stored run can keep."""
        own = {name: getattr(self, name) for name in ("centre", "values", "powers", "spectrum")}
        own |= {"drift": self.drift} if self.drift.size else {}
        return own | {f"eigen_{name}": part for name, part in self.curvature._asdict().items()}

    @classmethod
    def restored(cls, arrays: Mapping[str, Doubles]) -> "LowRankExpansion":
        """The expansion that gave these `arrays`."""
        curvature = Eigenpairs(*(arrays[f"eigen_{name}"] for name in Eigenpairs._fields))
        values, powers, spectrum = (arrays[name] for name in ("values", "powers", "spectrum"))
        drift = arrays.get("drift", np.zeros((0, 0)))
        return cls(arrays["centre"], curvature, values, powers, spectrum, drift)


class LowRank(Conditional):
    """Here w = m(θ) + S(θ) z. It computes in Python, since a solve of the user's costs far more.

    Attributes
    ----------
    error : CoarseError or None
        What was learnt of the coarse models, if delayed acceptance may run.
    """

    name = "low-rank"
    may_lack_tails = True
    expansion: LowRankExpansion
    error: CoarseError | None = None

    def __init__(self, model: Model, expansion: LowRankExpansion, prior: NonCentring) -> None:
        super().__init__(model, expansion)
        self._prior = prior

    @classmethod
    def restored(cls, model: Model, fitted: Mapping[str, Doubles]) -> "LowRank":
        reference = cls(model, LowRankExpansion.restored(fitted), NonCentring(model))
        reference.error = CoarseError.restored(solvers_of(model), fitted)
        return reference.with_law(Mixture.restored(fitted))

    def fitted(self) -> dict[str, Doubles]:
        return super().fitted() | (self.error.arrays() if self.error else {})

    def gaussian_at(self, phi: Doubles) -> tuple[Doubles, Eigenpairs] | None:
        """The mean and the curvature of w, unless the parameters are beyond what doubles hold."""
        recent = self._kept("gaussians", lambda: functools.lru_cache(4)(self._gaussian_at))
        return recent(phi.tobytes())

    def _gaussian_at(self, key: bytes) -> tuple[Doubles, Eigenpairs] | None:
        model, expansion = self.model, self.expansion
        gains, vectors, rows = expansion.curvature
        values, centre = model.parameters.values(phi := np.frombuffer(key)), expansion.centre
        if expansion.drift.size:
            centre = centre + self._multiples_of_drift(phi) @ expansion.drift
        along = vectors @ centre
        factor = scale_factors(expansion.powers, values, expansion.values)
        rest, points = centre - along @ vectors, model.points
        rise = points.usual_level(values) - points.usual_level(expansion.values)
        linear = factor * ((1 + gains) * along - gains * rise * rows[:, : points.nodes].sum(axis=1))
        if any(effect.places for effect in model.effects):
            vectors = self._prior.pulled(values, rows)
        basis, triangle = np.linalg.qr(vectors.T)
        if not (np.isfinite(small := factor * triangle * gains @ triangle.T).all()):
            return None
        gains, mixes = np.linalg.eigh(small)
        # A negative eigenvalue comes from the draws' spread, which does not scale as a curvature.
        least = expansion.curvature.values.min(initial=0.0)
        curvature = Eigenpairs(gains.clip(least), mixes.T @ basis.T, rows)
        mean = rest + (mixes.T @ triangle @ linear / (1 + curvature.values)) @ curvature.vectors
        return mean, curvature

    def _multiples_of_drift(self, phi: Doubles) -> Doubles:
        """To first order, φ's change. They are exact for a power of θ times a linear map."""
        parameters, expansion = self.model.parameters, self.expansion
        reach = _REACH * parameters.widths
        change = reach * np.tanh((phi - parameters.free(expansion.values)) / reach)
        logs = change * expansion.powers / 2 * expansion.drift.any(axis=1)  # of J's factors
        return np.asarray(change * scipy.special.exprel(logs) * np.exp(-logs.sum()))

    def transform(
        self,
        force: bool,
        probe: Doubles | None,
        basis: CoordinateBasis | None = None,
        beta: float = 1.0,
    ) -> Transform:
        fine = super().transform(force, probe, basis, beta)
        if self.error is None:
            return fine
        corrected = self.error.corrected(self.model).routine
        return fine._replace(coarse=self._evaluator(False, None, corrected, self.error.level))

    def routines(self, force: bool, probe: Doubles | None, potential: PotentialMaker) -> Transform:
        return Transform(self._evaluator(force, probe, potential))

    def _evaluator(
        self,
        force: bool,
        probe: Doubles | None,
        potential: PotentialMaker,
        failed: float = math.nan,
    ) -> Routine:
        """The routine ``evaluate``. Where the remainder is NaN, it gives ``failed`` instead."""
        inner = self._prior.reference.routines(force, probe, potential).evaluate
        size, moved = self.z.stop, self._prior.reference.gaussian.size
        whitened, on_w = buffer(self.span), buffer(self.span) if force else None

        def evaluate(u: Doubles, on_z: Doubles | None, point: Doubles, out: Doubles) -> float:
            if not (np.isfinite(u).all() and (found := self.gaussian_at(u[self.t]))):
                return math.inf
            (mean, curvature), z = found, u[:size]
            whitened[self.t], whitened[:size] = u[self.t], mean + curvature.power(-0.5, z)
            if not math.isfinite(value := inner(whitened, on_w, point, out)):
                return failed if math.isnan(value) else value
            if on_z is not None and on_w is not None:
                on_z[:] = curvature.power(-0.5, on_w[:size] - whitened[:size] / 2) + z / 2
            squares = whitened[:moved] @ whitened[:moved] - z @ z
            return float(value + (squares + np.log1p(curvature.values).sum()) / 4)

        sizes = self.span, size, self.model.points.size, 2
        return python_routine(evaluate, *sizes, interpreted=inner.interpreted)

    def coordinates(self, point: Doubles, basis: CoordinateBasis | None = None) -> Doubles:
        phi = self.phi(point[self.model.domain.size :])
        if not (found := self.gaussian_at(phi)):
            raise NumericalError("the unknowns are beyond the range of doubles")
        return self.joined(phi, found[1].power(0.5, self._prior.whitened(point) - found[0]))

    def longest(self, u: Doubles, step: Doubles) -> float:
        """A solver is spared fields that the prior makes absurd."""
        found = self.gaussian_at(u[self.t])
        assert found is not None
        mean, curvature = found
        reach = 3 + np.linalg.norm(mean + curvature.power(-0.5, u[self.z]))
        return float(reach / np.linalg.norm(curvature.power(-0.5, step)))
