"""Putting a problem and a kernel into the plain data that a run keeps."""

import functools
import importlib.metadata
import math
import platform
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ..inputs import Doubles, law_of
from ..kernels import BoundKernel, Kernel
from ..operators import ConstantPrior, IndependentPrior, Matrices, can_be_stiffened
from ..references import FixedGaussian, Prior, Reference
from ..targets import Model, data_records, fitted_data, prior_curve
from .observables import Observables, observation
from .rejections import rejection_columns
from .state import Description


def describe(
    bound: BoundKernel,
    observe: Observables,
    witness: Doubles,
    interpreted: Mapping[str, str],
) -> Description:
    """Describe a run whose first chain starts at ``witness``."""
    reference, kernel = bound.reference, bound.kernel
    model, domain = reference.model, reference.model.domain
    field = witness[: domain.size].reshape(domain.shape)
    with np.errstate(all="ignore"):
        values = {name: observation(name, function, field) for name, function in observe.items()}
    fingerprint = {f"observe[{name!r}]": _digest(value) for name, value in values.items()}
    arrays = [
        v
        for _, v in sorted(vars(kernel).items())
        if isinstance(v, np.ndarray) and v.dtype.kind in "biuf"
    ]
    fingerprint["the kernel"] = [number for array in arrays for number in _digest(array)]
    return Description(
        domain=domain,
        target=repr(reference),
        kernel=type(kernel).__name__,
        kernel_class=class_name(type(kernel)),
        kernel_attributes=plain_attributes(kernel),
        exact=bool(kernel.exact),
        interpreted=sorted(interpreted),
        reference=reference.name,
        fitted=reference.fitted(),
        mode_bounds=list(reference.mode_bounds),
        caveat=reference.caveat,
        rejections=rejection_columns(bound),
        **_of_model(model),
        reasons=dict(interpreted),
        advice=f"{_advice(bound)} autosample(target) chooses all of this for you.".lstrip(),
        monitored=domain.spread(),
        observables={name: np.shape(value) for name, value in values.items()},
        versions=versions(),
        witness=witness.copy(),
        fingerprint=_fingerprint(reference) | fingerprint,
    )


def _of_model(model: Model) -> dict[str, Any]:
    """The parts of a description that the model alone decides."""
    data, sds = model.data().items(), dict[str, float]()
    for _, term in data:
        if isinstance(term.prior, IndependentPrior | ConstantPrior):
            sds |= dict(zip(term.labels, term.prior.sds.tolist(), strict=True))
    return {
        "parameters": model.names,
        "spacings": model.prior.spacings(model.domain),
        "priors": {each.name: prior_curve(each) for each in model.unknowns},
        "coefficient_sds": sds,
        "coefficient_means": {name: mean for name, mean in _prior_means(model).items() if mean},
        "regression": model.recipe and model.recipe.stored(),
        "observed": model.observed(),
        "forward": model.outputs(),
        "paths": model.paths,
        "data": data_records(model),
        "statement": _statement(model),
    }


def _statement(model: Model) -> dict[str, list[float]]:
    found = {"the mean": _digest(model.mean)}
    found |= {what: _digest(numbers) for what, numbers in model.stated_numbers().items()}
    if model.names:
        priors = (term.prior for term in model.data().values())
        sds = [each.sds for each in priors if isinstance(each, IndependentPrior | ConstantPrior)]
        found["coefficient_sd"] = _digest(np.concatenate([[], *sds]))
    for each in model.unknowns:
        found[f"the prior of {each.name!r}"] = _digest(
            law_of(each).ppf([0.05, 0.3, 0.5, 0.7, 0.95])
        )
    with np.errstate(all="ignore"):
        found["the operator"] = np.nan_to_num(_operator_digest(model.prior.typical)).tolist()
    for name, (term, places) in fitted_data(model).items():
        unit, design = term.unit, term.unit.design
        arrays = [unit.observed, unit.weights, unit.shapes, unit.offset, places]
        optional = unit.zero_chances, unit.multiplicities, unit.sides
        arrays += [each for each in optional if each is not None]
        if scipy.sparse.issparse(design):
            arrays.append(design @ _rough(design.shape[1]))
        numbers = [n for each in arrays for n in _digest(0.0 if each is None else each)]
        found[f"the family of the data term {name}"] = [zlib.crc32(unit.name.encode())]
        found[f"an argument of the data term {name}"] = numbers
    return found


def changed_statement(stored: Description, model: Model) -> str:
    """What shows, without evaluating V, that a target is not the one that a run was given."""
    # A default mean of 0 is rounding, which differs between machines. So each is held against its
    # prior's sd, and the digest of them all that format 3 has is passed over.
    for name, mean in _prior_means(model).items():
        then, sd = stored.coefficient_means.get(name, 0.0), stored.coefficient_sds.get(name, 0.0)
        if not math.isclose(mean, then, rel_tol=1e-9, abs_tol=1e-9 * sd):
            return f"the prior mean of {name!r} is not the same"
    digests = {k: v for k, v in stored.statement.items() if k != "the coefficients' prior means"}
    return changed_numbers(digests, _statement(model))


def _prior_means(model: Model) -> dict[str, float]:
    return dict(zip(model.names[len(model.unknowns) :], model.points.centres.tolist(), strict=True))


def changed_numbers(stored: Mapping[str, list[float]], now: Mapping[str, list[float]]) -> str:
    """The first of a description's fingerprints that is no longer the same, in words."""
    for what, numbers in stored.items():
        found = now.get(what, [])
        if len(found) != len(numbers) or not np.allclose(found, numbers, rtol=1e-9, atol=0.0):
            return f"{what} is not the same"
    return ""


def class_name(kind: type) -> str:
    """A built-in kernel's name, or the module and name of a user's."""
    own = kind.__module__.partition(".")[0] == __name__.partition(".")[0]
    return kind.__name__ if own else f"{kind.__module__}:{kind.__qualname__}"


def plain_attributes(kernel: Kernel) -> dict[str, Any] | None:
    """A kernel's attributes, if JSON gives them back as they are."""
    attributes = {k: float(v) if isinstance(v, float) else v for k, v in vars(kernel).items()}
    slots = any(vars(kind).get("__slots__") for kind in type(kernel).__mro__)
    return attributes if not slots and all(map(_is_plain, attributes.values())) else None


def _is_plain(value: Any) -> bool:
    if type(value) is list:
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


@functools.cache
def versions() -> dict[str, str]:
    """The versions of what decides the draws."""
    found = {"python": platform.python_version()}
    for name in ("mcmc_spde", "numpy", "scipy", "numba"):
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def _digest(values: Any) -> list[float]:
    flat = np.nan_to_num(np.ravel(values).astype(float), posinf=0.0, neginf=0.0)
    ramp = 2 + np.sin(np.arange(flat.size))
    return [float(np.sum(ramp * np.maximum(sign * flat, 0.0))) for sign in (1, -1)]


def _fingerprint(reference: Reference) -> dict[str, list[float]]:
    """Numbers that show a change in a Gaussian that the user made, as by `laplace`."""
    if not isinstance(reference, FixedGaussian):
        return {}
    return {
        "the operator": _operator_digest(reference.gaussian),
        "the mean": _digest(reference.centre),
    }


def _rough(size: int) -> Doubles:
    return np.sin(np.arange(1.0, size + 1) ** 1.5)


def _operator_digest(operator: Matrices) -> list[float]:
    # A rough field sees a and the grid; a level one sees the shift.
    fields = _rough(operator.size), np.ones(operator.size)
    return [*(operator.energy(x) for x in fields), *_digest(operator.weights)]


def _advice(bound: BoundKernel) -> str:
    kernel, model = bound.kernel, bound.reference.model
    if kernel.tau is not None and np.isfinite(kernel.tau) and kernel.exact:
        return "Leave tau out, so that it is tuned."
    if not isinstance(bound.reference, Prior) or not (term := model.measure.potential).terms:
        return ""
    if model.forward_terms():
        return "Leave the kernel out, so that a Gaussian approximation is fitted to the model."
    if not term.has_true_gradient:
        return "If V is smooth, give its gradient, so that Langevin can run."
    langevin = "" if bound.needs_gradient else "Try Langevin(). "
    if not can_be_stiffened(model.domain):
        return langevin.rstrip()
    hessian = "" if term.has_hessian else "give a Hessian too and "
    return f"{langevin}If there is one mode, {hessian}sample laplace(target)."
