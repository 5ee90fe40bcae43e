"""The laws at which tempering can start: the prior, and a fitted Gaussian approximation."""

import dataclasses
import math

import numpy as np

from ...inputs import Doubles, law_of
from ...native import apply, buffer, python_routine, roomy
from ...targets import Model, PathModel
from ..base import Fitter, Reference
from ..cholesky.reference import Cholesky
from ..conditional.base import Conditional
from ..data_space.reference import DataSpace
from ..fitters import factor_fitter_of, fitters_for
from ..guide.guide import Guide
from ..guide.reference import Guided
from ..low_rank.non_centring import NonCentring
from ..low_rank.reference import LowRank
from ..parameters.mixture import Mixture
from ..spectral.reference import Spectral
from .reference import Tempered

#: t is in this share of its prior's sd, since differences in it must suit the posterior too.
_UNIT = 0.1
#: Two values of one constant that differ by more than this are lost in rounding.
_AGREEMENT = 0.02


def require_proper_priors(model: Model) -> None:
    """Refuse a density that SciPy was given by hand, and that does not integrate to 1."""
    parameters = model.parameters
    low, high = (parameters.values(parameters.quantiles(p)) for p in (1e-4, 1 - 1e-4))
    for unknown, beyond in zip(parameters.unknowns, high + 10 * (high - low), strict=True):
        law = law_of(unknown)
        if abs(law.cdf(min(beyond, np.nextafter(law.support()[1], -np.inf))) - 1) > 0.01:
            raise ValueError(
                f"the prior of {unknown.name!r} does not integrate to 1, so there is no marginal "
                "likelihood, and temper cannot draw from it; give a proper prior"
            )


def from_prior(model: Model) -> Tempered:
    """Tempering of the likelihood, in coordinates under which the prior is standard normal."""
    parameters = model.parameters
    centre, axes = parameters.free(parameters.first_values), np.diag(_UNIT * parameters.widths)
    if isinstance(model, PathModel):
        guide = dataclasses.replace(Guide.absent(model, centre), axes=axes)
        return Tempered(Guided(model, guide), None, _bridge_excess(model), (centre, axes))
    plain = NonCentring(model).reference
    if not isinstance(plain, Spectral):
        return Tempered(plain.with_law(Mixture.around(centre, axes)), None, _excess(plain))
    inner = Spectral(model, plain.expansion)  # unlike that one, it has the force in θ
    others = inner.t.size - centre.size  # its φ goes on with coefficients, in their priors' sds
    scales = np.diag(np.append(axes.diagonal(), np.ones(others)))
    inner = inner.with_law(Mixture.around(np.append(centre, np.zeros(others)), scales))
    return Tempered(inner, None, _prior_excess(plain), (centre, axes))


def fitter_of_start(model: Model) -> Fitter:
    """The fitter whose references `from_fit` takes."""
    return (
        fitters_for(model)[0] if model.paths or model.forward_terms() else factor_fitter_of(model)
    )


def from_fit(reference: Reference) -> Tempered:
    """Tempering from a fitted reference, and from the law of φ that was fitted with it."""
    tempered = _from_fit(reference)
    tempered.is_fitted = True
    return tempered


def _from_fit(reference: Reference) -> Tempered:
    if not isinstance(reference, Guided):
        assert isinstance(reference, Conditional)
        return Tempered(reference, reference.law if reference.t.size else None, _excess(reference))
    model, frame = reference.model, (reference.guide.centre, reference.guide.axes)
    # A guide suits only the mode at which it was fitted, unless there is no noise to steer.
    bounds = () if model.noise_size else reference.mode_bounds[1:]
    others = [model.parameters.free(each) for each in bounds]
    means = np.array([frame[0], *(ends.mean(axis=0) for ends in others)])
    factors = np.array([frame[1], *(np.diag(np.ptp(ends, axis=0) / 6) for ends in others)])
    law = Mixture.of(np.ones(len(means)), means, factors) if model.names else None
    return Tempered(reference, law, _bridge_excess(model), frame)


def _excess(reference: Conditional) -> float:
    """See `Tempered`. Priors give their log determinants only up to a constant."""
    if isinstance(reference, LowRank):
        plain = reference._prior.reference
        return _prior_excess(plain) if isinstance(plain, Spectral) else _excess(plain)
    if not isinstance(reference, Cholesky):  # in data space, the covariance is used whole
        return 0.0 if isinstance(reference, DataSpace) else math.nan
    parameters, assembly = reference.model.parameters, reference._assembly
    update, factor = assembly.prior_routines().update, assembly.pattern.factor()

    def at(phi: Doubles) -> float:
        entries = buffer(assembly.pattern.rows.size)
        given = update(reference.values_and_phi(parameters.values(phi)), entries)
        return (factor.factorise(entries) - given) / 2

    # Q alone may be nearly singular at some θ, so the constant is taken where two θ agree on it.
    places = parameters.free(reference.expansion.values), *parameters.bulk, parameters.bulk.mean(0)
    found = np.sort([at(phi) for phi in places])
    gaps = np.nan_to_num(np.diff(found), nan=math.inf)
    return float(found[gaps.argmin()]) if gaps.min() < _AGREEMENT else math.nan


def _prior_excess(plain: Spectral) -> float:
    """That of a reference with no expansion, whose density with V = 0 is known to be the prior."""
    model = plain.model
    phi = model.parameters.free(model.parameters.first_values)
    u = buffer(plain.span)
    u[plain.span - phi.size : plain.span] = phi
    evaluate = plain.routines(False, None, lambda *_: python_routine(lambda: 0.0)).evaluate
    twice = 2 * evaluate(u, None, buffer(model.points.size), buffer(2)) + phi @ phi / 2
    return float(twice + model.parameters.routine()(roomy(phi), roomy(phi)))


def _bridge_excess(model: PathModel) -> float:
    """V has the last step's density in a state's own coordinates, and without its 2π."""
    if not model.paths.is_bridge:
        return 0.0
    system, to_fields = model.statement.system, model.plan(False).to_fields().forward
    entries = np.concatenate([np.arange(model.size)[system.rows(k)] for k in range(system.count)])
    states = np.vstack([np.zeros(model.size), np.eye(model.size)[entries]])
    fields = np.array([apply(to_fields, state, entries.size) for state in states])
    log_jacobian = np.linalg.slogdet(fields[1:] - fields[0])[1]
    return float(-entries.size * math.log(2 * math.pi) / 2 - log_jacobian)
