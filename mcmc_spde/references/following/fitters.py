"""The two ways to follow the unknowns, and which comes first."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ...inputs import Doubles
from ...linalg import GridTransform, Pattern
from ...native import buffer, new_stream, padded, roomy, work_of
from ...operators import FunctionPrior
from ...targets import DataTerm, Measure, Model, finite_start, require_finite_start
from ..base import Fitter
from .assembly import Assembly, WhittleAssembly
from .base import Following, Spread
from .descent import slide
from .factored import FollowingFactor
from .fitting import FollowingFitter
from .functions import CovarianceAssembly, PrecisionAssembly
from .points import joined_point, point_size
from .precision import precision_of
from .spectral import FollowingSpectral
from .stand_in import StandIn

_FIT_VISITS = 300


class SpectralFollower(FollowingFitter):
    """φ holds the coefficients too."""

    name = FollowingSpectral.name

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        size, grid = model.domain.size, model.prior.grid
        assert grid is not None
        self.step_work = (
            work_of(GridTransform(grid.shape, grid.boundary).to_nodes(), size) + 4.0 * size
        )
        self.fit_work = 100 * (self.step_work + 3e5)

    def _reference(self, stand_in: StandIn, spread: Spread) -> Following:
        return FollowingSpectral(self._model, stand_in, spread)

    def _finished(self, reference: Following, points: Sequence[Doubles]) -> Following:
        """Scale t halfway between its own spread and its spread given z, which limits the step."""
        variances, root = self._held_back(reference, points)
        spread = reference.spread._replace(root=root * (1 + variances) ** -0.25)
        scaled = self._reference(reference.stand_in, spread)
        scaled.stretch = float(1 + variances.max(initial=0.0)) ** 0.25
        return scaled

    def _lowered(self, reference: Following, t: Doubles, z: Doubles, energy: float) -> Doubles:
        """One level is far from the Hessian of uneven data, so gradient steps follow."""
        z = super()._lowered(reference, t, z, energy)
        if not self._model.has_gradient:
            return z
        evaluate = reference.frame(True, None).evaluate
        force, point, out = buffer(reference.span), buffer(point_size(self._model)), buffer(2)

        def with_slope(z: Doubles) -> tuple[float, Doubles]:
            remainder = evaluate(padded(reference.joined(t, z)), force, point, out)
            return 2 * remainder + float(np.sum(z * z)) / 2, z - 2 * force[reference.z]

        return slide(with_slope, z)

    def _phi(self, parameters: Doubles) -> Doubles:
        coefficients = parameters[..., self._model.parameters.size :]
        return np.concatenate([super()._phi(parameters), coefficients], axis=-1)

    def _first_root(self, stand_in: StandIn) -> Doubles:
        nodes = self._model.domain.size
        precision = stand_in.total()[nodes:, nodes:].toarray() + np.diag(
            self._model.coefficient_sds**-2.0
        )
        scales = np.sqrt(precision.diagonal())  # so that the covariates' units do not matter
        bends, directions = np.linalg.eigh(precision / np.outer(scales, scales))
        root = directions / np.sqrt(bends.clip(1e-15)) / scales[:, None]
        count = self._widths.size
        whole = np.zeros((count + scales.size,) * 2)
        whole[:count, :count], whole[count:, count:] = super()._first_root(stand_in), root
        return whole


class FactorFollower(FollowingFitter):
    """It analyses each pattern once."""

    name = FollowingFactor.name

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._patterns: dict[tuple[bytes, bytes], Pattern] = {}
        self._assembled: tuple[StandIn, Assembly] | None = None
        size, dimension = model.latent_size, model.domain.dimension or 2
        # The fill and the work of nested dissection.
        fill = (4.0, 1.3 * math.log2(size + 1), 10 * size ** (1 / 3))[dimension - 1]
        factor = (25.0 * size, 4 * size**1.5, 2.0 * size**2)[dimension - 1]
        self.step_work, self.fit_work = fill * size + factor / 2, _FIT_VISITS * factor + 3e7

    def _analysed(self, matrices: Sequence[Any]) -> Pattern:
        marks = [scipy.sparse.csr_array(each, copy=True) for each in matrices]
        for each in marks:
            each.data = np.ones(each.data.size)
        union = scipy.sparse.csr_array(sum(marks[1:], marks[0]))
        union.sort_indices()
        key = union.indptr.astype(np.int64).tobytes(), union.indices.astype(np.int64).tobytes()
        if key not in self._patterns:
            self._patterns[key] = Pattern(union)
        return self._patterns[key]

    def _reference(self, stand_in: StandIn, spread: Spread) -> Following:
        model, prior, precision = self._model, self._model.prior, precision_of(self._model)
        if self._assembled is None or self._assembled[0] is not stand_in:
            assembly: Assembly
            if precision is not None:
                assembly = WhittleAssembly(model, stand_in, precision, self._analysed)
            else:
                assert isinstance(prior, FunctionPrior)
                kind = CovarianceAssembly if prior.kind == "covariance" else PrecisionAssembly
                assembly = kind(model, stand_in, prior, self._analysed)
            self._assembled = stand_in, assembly
        return FollowingFactor(model, stand_in, spread, self._assembled[1])

    def _finished(self, reference: Following, points: Sequence[Doubles]) -> Following:
        """Shorten the jumps in the directions in which z holds θ back."""
        variances, root = self._held_back(reference, points)
        held = max(np.count_nonzero(variances > 1), 1)
        angles = (1.8 / np.sqrt(held * variances.clip(1e-6))).clip(0.02, 4.0)
        return self._reference(reference.stand_in, Spread(reference.spread.middle, root, angles))


def followers_for(model: Model) -> list[Fitter]:
    """Those that apply, the likelier first: the spectral one, if most nodes have data."""
    fitters: list[Fitter] = [FactorFollower(model)]
    precision = precision_of(model) if model.prior.grid else None
    if precision is not None and precision.eigenvalues() is not None:
        nodes, reached = model.domain.size, np.zeros(model.domain.size)
        terms = model.terms_at(first_values(model))
        for term in terms:
            seen = (
                term.hessian_of(1.0 * term.seen).diagonal() if isinstance(term, DataTerm) else 1.0
            )
            reached += np.broadcast_to(seen, model.latent_size)[:nodes]
        exact = all(isinstance(term, DataTerm) and term.gaussian for term in terms)
        even = np.mean(reached > 0) > 0.5 and not (exact and fitters[0].fit_work < 1e9)
        fitters.insert(0 if even or fitters[0].fit_work > 3e10 else 1, SpectralFollower(model))
    return fitters


def first_values(model: Model) -> Doubles:
    """The priors' medians, brought within e⁵ of 1 where a very vague prior's is absurd."""
    parameters = model.parameters
    low, middle, high = np.sort([parameters.quantiles(p) for p in (0.1, 0.5, 0.9)], axis=0)
    bounded = [np.isfinite(each.prior.support()).any() for each in parameters.unknowns]
    return parameters.values(
        np.where(np.logical_and(bounded, high - low > 20), middle.clip(-5, 5), middle)
    )


def first_point(model: Model, field: Doubles | None) -> Doubles:
    """A point with a finite V: at a given field, or else at the prior's mean if it can be."""
    values = first_values(model)
    mean = model.mean + (0.0 if model.mean_index is None else values[model.mean_index])
    on_field = _OnField(model, mean, values)
    if field is not None:
        require_finite_start(on_field, field, "initial")
    elif math.isfinite(on_field.value(mean)):
        field = mean
    else:
        field = finite_start(on_field, new_stream(0), "the search for a mode")
    y = np.append(field, np.zeros(model.coefficient_sds.size))
    if model.has_gradient:
        model.check_gradient(y, values)
    return joined_point(model, y, values)


class _OnField(Measure):
    """The field's measure at fixed unknowns, with no coefficients."""

    def __init__(self, model: Model, mean: Doubles, values: Doubles) -> None:
        super().__init__(model.prior.stand_in, mean, [])
        self._routine, self._size = (
            model.routine(False, None, roomy(values)),
            model.latent_size,
        )

    def value(self, x: Doubles, force: Doubles | None = None) -> float:
        with np.errstate(all="ignore"):
            return self._routine(padded(np.append(x, np.zeros(self._size - x.size))))
