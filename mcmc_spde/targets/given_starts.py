"""The starts that a user gives."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles
from ..operators import Domain, by_component
from .measure import Measure
from .starts import minus_infinity


def given_starts(
    domain: Domain, values: Any, count: int, unit: str, name: str = "initial"
) -> list[Doubles]:
    """A flat field for each chain or path, from one for all or from one for each."""
    if isinstance(values, Mapping):
        parts = by_component(domain, name, values).items()
        starts = (given_starts(domain.component, each, count, unit, own) for own, each in parts)
        return [np.concatenate(fields) for fields in zip(*starts, strict=True)]
    if callable(values):
        return [domain.field(name, values)] * count
    listed = isinstance(values, list | tuple) and len(values) == count
    if listed and any(inputs.axes_of(each) or isinstance(each, Mapping) for each in values):
        return [domain.field(f"{name} of {unit} {k}", each) for k, each in enumerate(values)]
    try:
        given = inputs.unchecked(name, values)
    except TypeError as error:
        if "unequal shapes" in str(error):
            raise ValueError(f"{name} must hold fields of equal shapes") from None
        raise
    if by_component(domain, name, given):
        return [domain.field(name, values)] * count
    if (one := domain.nodes.values(given)) is not None:
        given._replace(name=f"{name} (the start of {unit} 0 and the rest)").require_finite()
        return [one] * count
    _, array, axes, _ = domain.nodes.moved_last(given)
    order = None
    if len(array) == count and array.ndim > 1:
        order = domain.nodes.positions(name, array.shape[1:], axes[1:])
    if order is None:
        raise ValueError(
            f"{name} has shape {given.array.shape}; give one field of shape {domain.shape}, or one "
            f"for each {unit}, of shape {(count, *domain.shape)}"
        )
    for k, row in enumerate(array):
        inputs.Labelled(f"{name} of {unit} {k}", row, axes[1:]).require_finite()
    return [row.ravel()[order] for row in array]


def require_finite_start(measure: Measure, x: Doubles, who: str) -> None:
    """Refuse a given start at which V is not finite."""
    value = measure.value(x)
    if value == -math.inf:
        raise minus_infinity(who)
    if not math.isfinite(value):
        raise ValueError(f"{who}: V is {value} at its start; give an initial with a finite V")
