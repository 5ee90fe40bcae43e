"""Which references can be fitted to a model, and the point at which a fit begins."""

import math
from collections.abc import Mapping

import numpy as np

from ..inputs import Doubles
from ..native import new_stream
from ..targets import (
    DataTerm,
    Model,
    check_gradient,
    finite_start,
    independent_parts,
    require_finite_start,
)
from .base import Fitter, Reference
from .cholesky.fitter import CholeskyFitter
from .fixed.fitter import LaplaceFitter
from .fixed.gaussian import Prior
from .fixed.mirrored import Mirrored
from .low_rank.fitter import LowRankFitter
from .product.fitter import ProductFitter
from .spectral.fitter import SpectralFitter
from .spectral.reference import Spectral

#: In the unit of `work_of`: a fit by factors that costs next to nothing, and a very dear one.
_CHEAP_FIT, _DEAR_FIT = 2e7, 3e10


def fitters_for(model: Model) -> list[Fitter]:
    """The fitters that apply to a model, the likeliest to serve it well first."""
    if model.forward_terms():
        return [LowRankFitter(model)]
    if not (
        model.names or (model.measure.potential.terms and model.has_gradient and model.has_hessian)
    ):
        return []
    parts = independent_parts(model)
    if parts and all(part.model.parameters.size for part in parts):
        return [ProductFitter(model, parts)]
    # With nothing to condition on, the factor is an operator, whose own solver may be faster.
    factor = CholeskyFitter(model) if model.names else LaplaceFitter(model)
    if not (Spectral.applies(model) and (model.names or model.measure.prior.pencil.basis)):
        return [factor]
    spectral = SpectralFitter(model)
    if model.names:
        first = factor.fit_work > _DEAR_FIT or _is_even(model, factor.fit_work)
    else:
        first = factor.fit_work > max(_CHEAP_FIT, spectral.fit_work)
    return [spectral, factor] if first else [factor, spectral]


def _is_even(model: Model, factor_work: float) -> bool:
    """Whether most nodes have data, unless a cheap factor would give the posterior exactly."""
    terms, reached = model.terms_at(model.parameters.first_values), np.zeros(model.points.read_size)
    for term in terms:
        reached += (
            term.hessian_of(1.0 * term.seen).diagonal() if isinstance(term, DataTerm) else 1.0
        )
    return bool(np.mean(reached[: model.domain.size] > 0) > 0.5) and not (
        model.has_gaussian_data and factor_work < 1e9
    )


def first_points(model: Model, fields: list[Doubles]) -> list[Doubles]:
    """Points with a finite V: at a user's fields, or else at the prior's mean if that will do.

    A user's derivatives are checked at the first of them.
    """
    values = model.parameters.first_values
    measure = model.measure_at(values)
    for x in fields:
        require_finite_start(measure, x, "initial")
    if not fields and math.isfinite(measure.value(measure.mean)):
        fields = [measure.mean]
    fields = fields or [finite_start(measure, new_stream(0), "the search for a mode")]
    check_gradient(measure, fields[0])
    return [model.points.joined(x, values) for x in fields]


def restored_reference(model: Model, name: str, fitted: Mapping[str, Doubles]) -> Reference:
    """The reference of that name which was fitted for a stored run."""
    for kind in Prior, Mirrored:
        if name == kind.name:
            return kind(model)
    for fitter in fitters_for(model):
        if fitter.name == name:
            return fitter.restored(fitted)
    raise ValueError(f"it has no {name} reference")
