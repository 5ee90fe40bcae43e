"""The conditional Gaussian mode by mode, with W = w·I: it needs transforms, and no factor.

In each mode the field less its mean is c = f·h/P + z/√P, where P = Q + f·w. The linear term h falls
as the coefficients and the mean rise, so the field makes way for them. The density has a gradient
in θ, so kernels move all of u, and there are no jumps.
"""

from collections.abc import Mapping
from typing import Self

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import Counts, Routine, apply, buffer, padded, room, roomy, work_of
from ...operators import CoordinateBasis, IndependentPrior
from ...targets import Model
from ..base import Transform
from ..conditional.base import Conditional, PotentialMaker
from ..expansion import Expansion, scale_factors
from ..parameters.mixture import Mixture
from .loops import FixedModes, Modes, evaluate, evaluate_fixed

#: Padding gets this eigenvalue, at which a mode adds nothing to any sum.
_NO_MODE = 1e60


class Spectral(Conditional):
    """For a field whose prior the grid's transform diagonalises.

    Its u holds φ in the form t, with φ = centre + factor·t. Here φ has the other effects too: the
    coefficients in their priors' sds, and then the mean in its sd given all the rest. Without
    ``parameters_move``, the force in θ is not wanted. Nodes that are set ``apart`` do not enter w,
    which is ``centring`` times the mean curvature of the others. At 0 the field is non-centred.

    Attributes
    ----------
    curvatures : ndarray
        The expansion's precision at each node, as a row sum.
    level : float
        w.
    scales : ndarray
        See `with_scales`.
    shear : ndarray
        No rows, or for each entry of φ what one unit beyond its centre adds to h.
    """

    name = "spectral"

    def __init__(
        self,
        model: Model,
        expansion: Expansion,
        parameters_move: bool = True,
        apart: Counts | None = None,
        centring: float = 1.0,
    ) -> None:
        super().__init__(model, expansion, moves_all=True)
        points, spectrum = model.points, model.prior.spectrum()
        assert spectrum is not None
        nodes, self._parameters_move = points.nodes, parameters_move
        self.z, self.t = slice(0, nodes), np.r_[self.t, nodes : points.latent_size]
        self._centre, self._factor = np.zeros(self.t.size), np.eye(self.t.size)
        self.scales = np.ones(self.t.size)
        self._basis, self._power = model.prior.typical.spectrum.basis, spectrum.power
        self._rates = np.append(spectrum.rates, np.full(room(nodes) - nodes, _NO_MODE))
        self._sds = np.concatenate([[], *(e.prior.sds for e in model.effects[1:])])  # type: ignore[attr-defined]

        # The mean row sum is the curvature along a level field: the smooth modes are what counts.
        precisions = expansion.precisions(model)
        levels = np.array([max(each[:nodes, :nodes].sum(), 0.0) for each in precisions])
        self._precision = sum(precisions, scipy.sparse.csr_array((points.read_size,) * 2))
        self.curvatures, level = self._precision[:nodes, :nodes].sum(axis=1), levels.sum() / nodes
        if apart is not None:
            level = max(np.delete(self.curvatures, apart).mean(), 0.0)
        self._centring, self.level = centring, (level := centring * float(level))
        powers = levels @ expansion.powers / levels.sum() if level else 0 * expansion.values
        # The monomials in θ for Q's scale, for its shift, and for f.
        self._exponents = np.zeros((3, powers.size))
        self._exponents[:2, model.effects[0].places] = spectrum.exponents
        self._exponents[2] = powers
        self._factors = np.append(spectrum.factors, 1 / scale_factors(powers, expansion.values, 1))

        around = expansion.around
        columns = list(centring * self._precision[nodes:, :nodes].toarray())
        linear = level * (around[:nodes] - points.mean - points.mean_centre)
        linear += sum(value * column for value, column in zip(around[nodes:], columns, strict=True))
        linear -= 2 * expansion.gradient(model)[:nodes]
        columns += [np.full(nodes, level)] * (points.mean_place >= 0)
        forward = self._basis.from_nodes()
        self._linear = np.array([padded(apply(forward, each)) for each in (linear, *columns)])
        self.shear = self._linear[:0]
        self._mean_terms = self._terms_of_mean(apply(forward, np.ones(nodes)))
        self.evaluation_work = 2 * work_of(forward, nodes)
        self.evaluation_work += nodes * (4.0 + 0.4 * len(columns) if self.t.size else 1.5)

    @staticmethod
    def applies(model: Model) -> bool:
        """Whether the field's prior has such modes, and all other entries are independent."""
        plain = all(isinstance(effect.prior, IndependentPrior) for effect in model.effects[1:])
        plain &= not model.points.has_component_levels
        return plain and model.prior.spectrum() is not None

    @staticmethod
    def guessed_work(model: Model) -> tuple[float, float]:
        """That of a fit and of a step, before either is made."""
        size = model.domain.size
        step = work_of(model.prior.typical.spectrum.basis.to_nodes(), size) + 4.0 * size
        return 100 * (step + (3e5 if model.names else 1e5)), step

    def _by_mode(self, values: Doubles, modes: slice) -> tuple[Doubles, Doubles]:
        """Q in some modes, and f, for values or for rows of them."""
        monomials = self._factors * scale_factors(self._exponents, values[..., None, :], 1.0)
        scale, shift, factor = np.moveaxis(monomials[..., None], -2, 0)
        return scale * (self._rates[modes] + shift) ** self._power, factor

    def mode_sds(self) -> Doubles:
        """1/√P at the expansion's θ."""
        return self.precisions(self.expansion.values, 1.0) ** -0.5

    def precisions(self, values: Doubles, share: float) -> Doubles:
        """P for values of θ or for rows of them, with only a share of w."""
        prior, factor = self._by_mode(values, slice(self.model.domain.size))
        return prior + factor * (share * self.level)

    def _terms_of_mean(self, ones: Doubles) -> tuple[int, float, float, float]:
        """Four numbers that give the mean its Gaussian.

        The first two are the mode in which a level field mostly lies, and its entry there.
        The last two are the precision and the linear term from its prior and from all other modes.
        Those are held at the expansion's θ; without Dirichlet walls there are none.
        """
        if not self.model.points.has_mean_effect:
            return 0, 0.0, 0.0, 0.0
        nodes, lowest = ones.size, int(np.abs(ones).argmax())
        prior, factor = self._by_mode(self.expansion.values, slice(nodes))
        gains = ones * factor * prior / (prior + factor * self.level)
        gains[lowest] = 0.0
        linear = np.append(1.0, -self.expansion.around[nodes:]) @ self._linear[:-1, :nodes]
        precision = self._sds[-1] ** -2.0 + self.level * np.sum(gains * ones)
        return lowest, float(ones[lowest]), float(precision), float(np.sum(gains * linear))

    def phi(self, parameters: Doubles) -> Doubles:
        points = self.model.points
        coefficients = parameters[..., len(self.model.unknowns) :]
        parts = [super().phi(parameters), coefficients / self._sds[: coefficients.shape[-1]]]
        if points.has_mean_effect:
            lowest, share, precision, linear = self._mean_terms
            values = parameters[..., points.places - points.nodes]
            prior, factor = self._by_mode(values, slice(lowest, lowest + 1))
            gain = share * factor * prior / (prior + factor * self.level)
            own = self._linear[0, lowest] - coefficients @ self._linear[1:-1, lowest, None]
            level = parameters[..., points.mean_place - points.nodes, None] - points.mean_centre
            total = precision + gain * share * self.level
            parts.append((level - (linear + gain * own) / total) * np.sqrt(total))
        return np.concatenate(parts, axis=-1)

    def first_factor(self) -> Doubles:
        points, count = self.model.points, self.model.parameters.size
        sds, nodes = self._sds[: points.read_size - points.nodes], points.nodes
        precision = (
            np.eye(sds.size) + sds * self._precision[nodes:, nodes:].toarray() * sds[:, None]
        )
        scales = np.sqrt(precision.diagonal())  # so that the covariates' units do not matter
        bends, directions = np.linalg.eigh(precision / np.outer(scales, scales))
        factor, own = np.eye(self.t.size), slice(count, count + sds.size)
        factor[:count, :count] = super().first_factor()
        factor[own, own] = directions / np.sqrt(bends.clip(1e-15)) / scales[:, None]
        return factor

    def with_law(self, law: Mixture) -> Self:
        """Scale t halfway between its own spread and its spread given z, which limits the step.

        If z narrows t's variance by a factor H, the slope at t = 0 has a variance of about H².
        """
        return super().with_law(law).with_scales((1 + law.couplings) ** -0.125)

    def with_scales(self, scales: Doubles) -> Self:
        """A copy in which one unit of t is so many sds along each axis of φ's law."""
        other = self.without_storage()
        other.scales, other._centre, other._factor = scales, self.law.mean, self.law.axes * scales
        return other

    def with_shear(self, shear: Doubles) -> Self:
        """A copy with this shear."""
        other = self.without_storage()
        other.shear, other.evaluation_work = shear, self.evaluation_work + 0.3 * shear.size
        return other

    def fitted(self) -> dict[str, Doubles]:
        own = {"shear": self.shear, "centring": np.array([self._centring]), "scales": self.scales}
        return super().fitted() | own

    @classmethod
    def restored(cls, model: Model, fitted: Mapping[str, Doubles]) -> "Spectral":
        reference = cls(model, Expansion.restored(fitted), centring=float(fitted["centring"][0]))
        return reference._with_fitted(fitted)

    def _with_fitted(self, fitted: Mapping[str, Doubles]) -> Self:
        other = self.with_law(Mixture.restored(fitted)).with_shear(fitted["shear"])
        return other.with_scales(fitted["scales"])

    def joined(self, phi: Doubles, z: Doubles | float) -> Doubles:
        return super().joined(np.asarray(np.linalg.solve(self._factor, phi - self._centre)), z)

    def routines(self, force: bool, probe: Doubles | None, potential: PotentialMaker) -> Transform:
        model, (values, y), count = self.model, self._probed(probe), self.t.size
        points, unknowns = model.points, model.parameters.size
        routines = potential(force, y, values), self._basis.to_nodes(), self._basis.from_force()
        vectors = [buffer(points.latent_size) for _ in range(5)]
        if not count:
            return Transform(Routine(evaluate_fixed, self._fixed_modes(routines, vectors)))
        # V's slope in an unknown of its own comes from differences, of this share of its spread.
        steps, own = np.zeros(unknowns + 1), model.term_unknowns * self._parameters_move
        steps[own] = 1e-4 * np.linalg.norm(self._factor, axis=1)[own]
        alone = potential(False, y, values) if force and steps.any() else None
        sizes = points.nodes, unknowns, points.read_size - points.nodes, count, points.mean_index
        numbers = (
            len(self._linear) - 1,
            len(self.shear),
            self._power,
            self.level,
            *self._mean_terms,
        )
        small = self._centre, self._factor, self._factors, self._exponents, self._sds, steps
        large = self._rates, self._linear, self.shear
        arrays = self.t.astype(np.int64), *map(roomy, (*small, *large)), values
        scratch = *(buffer(2 * count + 3) for _ in range(6)), *vectors
        helpers = alone, model.parameters.routine(), points.writer()
        context = Modes._make([*routines, *helpers, *sizes, *numbers, *arrays, *scratch])
        return Transform(Routine(evaluate, context))

    def _fixed_modes(self, routines: tuple[Routine, ...], vectors: list[Doubles]) -> FixedModes:
        nodes = self.model.domain.size
        prior = self._by_mode(np.zeros(0), slice(nodes))[0]
        spreads = (prior + self.level) ** -0.5
        centre = self._linear[0, :nodes] * spreads**2
        nodal = self.model.mean + apply(self._basis.to_nodes(), centre)
        arrays = nodal, spreads, -self.level * spreads**2, prior * centre * spreads
        return FixedModes._make([*routines, nodes, *map(padded, arrays), *vectors[:2]])

    def coordinates(self, point: Doubles, basis: CoordinateBasis | None = None) -> Doubles:
        points = self.model.points
        nodes, latent = points.nodes, points.latent(point)
        prior, factor = self._by_mode(point[points.places], slice(nodes))
        level = [point[points.mean_place]] if points.mean_index >= 0 else []
        linear = np.r_[1.0, -np.r_[latent[nodes:], level]] @ self._linear[:, :nodes]
        phi, total = self.phi(point[nodes:]), prior + factor * self.level
        linear += np.einsum("j,jn", (phi - self._centre)[: len(self.shear)], self.shear[:, :nodes])
        z = (apply(self._basis.from_nodes(), latent[:nodes]) - factor * linear / total) * total**0.5
        return self.joined(phi, z)

    def least_informed(self) -> list[int]:
        nodes = self.model.domain.size
        modes = apply(self._basis.from_nodes(), self.curvatures)
        rates = self._rates[:nodes] / np.quantile(self._rates[:nodes], 0.02).clip(1e-300)
        ranked = np.argsort(apply(self._basis.to_nodes(), modes / (1 + rates)))
        return [int(ranked[int(share * nodes)]) for share in (0, 0.001, 0.003, 0.01)]
