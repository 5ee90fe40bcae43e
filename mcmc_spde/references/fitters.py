"""Which references can be fitted to a model, and how a stored one is made again."""

from collections.abc import Mapping

import numpy as np

from ..inputs import Doubles
from ..targets import DataTerm, Model, PathModel, independent_parts
from .base import Fitter, Reference, unprefixed
from .cholesky.interpolated import Interpolated
from .cholesky.reference import Cholesky
from .conditional.factor_fitter import FactorFitter
from .data_space.reference import DataSpace
from .fixed.fitter import FittedLaplace, LaplaceFitter
from .fixed.gaussian import Prior
from .fixed.mirrored import Mirrored
from .guide.fitter import GuideFitter
from .guide.reference import Guided
from .low_rank.fitter import LowRankFitter
from .low_rank.reference import LowRank
from .product.fitter import ProductFitter
from .product.reference import TIMES, Product
from .spectral.fitter import SpectralFitter
from .spectral.kriged import Kriged
from .spectral.reference import Spectral
from .tuning import TUNING

_KINDS = (
    Prior,
    Mirrored,
    FittedLaplace,
    Spectral,
    Kriged,
    Cholesky,
    Interpolated,
    DataSpace,
    LowRank,
    Guided,
)


def fitters_for(model: Model) -> list[Fitter]:
    """The fitters that apply to a model, the likeliest to serve it well first."""
    if isinstance(model, PathModel):
        return [GuideFitter(model)]
    if model.forward_terms():
        return [LowRankFitter(model)]
    if not (
        model.names or (model.measure.potential.terms and model.has_gradient and model.has_hessian)
    ):
        return []
    parts = independent_parts(model)
    if parts and all(part.model.parameters.size for part in parts):
        return [ProductFitter(model, parts, [factor_fitter_of(part.model) for part in parts])]
    # With nothing to condition on, the factor is an operator, whose own solver may be faster.
    factor = factor_fitter_of(model) if model.names else LaplaceFitter(model)
    if not (Spectral.applies(model) and (model.names or model.measure.prior.pencil.basis)):
        return [factor]
    spectral = SpectralFitter(model)
    if model.names:
        first = factor.fit_work > TUNING.expensive_fit or _is_even(model, factor.fit_work)
    else:
        first = factor.fit_work > max(TUNING.window_overhead, spectral.fit_work)
    return [spectral, factor] if first else [factor, spectral]


def factor_fitter_of(model: Model) -> FactorFitter:
    """The fitter of the sparse factor, or of the dense one in data space if its step is cheaper."""
    most = TUNING.sparse_step_factor * Cholesky.guessed_work(model)[1]
    is_dense = DataSpace.applies(model) and DataSpace.guessed_work(model)[1] < most
    return FactorFitter(model, DataSpace if is_dense else Cholesky)


def _is_even(model: Model, factor_work: float) -> bool:
    """Whether most nodes have data, unless a cheap factor would serve them far better.

    A factor is exact for Gaussian data. It also follows an unknown noise at each node, where the
    spectral reference follows only the mean, and diverges as the noise falls.
    """
    terms, reached = model.terms_at(model.parameters.first_values), np.zeros(model.points.read_size)
    for term in terms:
        reached += (
            term.hessian_of(1.0 * term.seen).diagonal() if isinstance(term, DataTerm) else 1.0
        )
    is_better = model.has_gaussian_data or bool(model.term_unknowns)
    is_better &= factor_work < TUNING.expensive_fit / 30
    return bool(np.mean(reached[: model.domain.size] > 0) > 0.5) and not is_better


def restored_reference(model: Model, tag: str, fitted: Mapping[str, Doubles]) -> Reference:
    """The reference that was stored under a tag, which is its name, with these arrays."""
    if TIMES in tag:
        parts = independent_parts(model)
        own = zip(parts, tag.split(TIMES), unprefixed("part", fitted), strict=True)
        return Product(model, parts, [restored_reference(p.model, *rest) for p, *rest in own])  # type: ignore[arg-type, misc]
    return {kind.name: kind for kind in _KINDS}[tag].restored(model, fitted)
