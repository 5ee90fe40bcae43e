"""Where the paths of a simulation start, and the numbers that its unknowns have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles, Unknown
from ..operators import require_components
from ..stepping import POINT, System
from ..targets import Gibbs, Target, given_starts


def checked_values(system: System, initial: Any, values: Any) -> dict[str, float]:
    """A number for each unknown of an equation and of its start, by name."""
    starts = initial.values() if isinstance(initial, Mapping) else [initial]
    names = [each.name for each in inputs.distinct_unknowns([*system.unknowns, *starts])]
    if not (values is None or hasattr(values, "keys")):
        raise TypeError(
            f'values must map the names of unknowns to numbers, as in {{"rate": 0.5}}, not be a '
            f"{type(values).__name__}"
        )
    given = {} if values is None else dict(values)
    if extra := [name for name in given if name not in names]:
        known = f"its unknowns are {', '.join(names)}" if names else "it has none"
        raise ValueError(f"values: the equation has no unknown {extra[0]!r}; {known}")
    if missing := [name for name in names if name not in given]:
        raise ValueError(
            f"values: the unknowns {', '.join(missing)} need numbers; give them by name, as in "
            f"values={{{missing[0]!r}: 0.5}}"
        )
    numbers = {name: inputs.number(f"values[{name!r}]", given[name]) for name in names}
    for _, a, shift in filter(None, system.operators):
        if isinstance(a, Unknown):
            inputs.positive(f"values[{a.name!r}], a Diffusion's a,", numbers[a.name])
        if isinstance(shift, Unknown) and numbers[shift.name] < 0:
            raise ValueError(
                f"values[{shift.name!r}], a Diffusion's shift, must be 0 or more, not "
                f"{numbers[shift.name]:g}; put growth in the Reaction"
            )
    return numbers


def path_starts(
    system: System, initial: Any, values: Mapping[str, float], count: int
) -> list[list[Doubles]]:
    """For each component, a flat field for each path."""
    domain = system.domain or POINT
    starts = []
    for name, each in by_component(system, initial, count).items():
        each = values[each.name] if isinstance(each, Unknown) else each
        if system.domain is None:
            each = _numbers(name, each, count)
        starts.append(given_starts(domain, each, count, "path", name))
    return starts


def end_to_end(starts: list[list[Doubles]]) -> list[Doubles]:
    """For each path, all its fields in one array. Paths with one start share theirs."""
    if len(starts) == 1:
        return [np.ascontiguousarray(each, float) for each in starts[0]]
    if all(each is fields[0] for fields in starts for each in fields):
        return [np.concatenate([fields[0] for fields in starts])] * len(starts[0])
    return [np.concatenate(fields) for fields in zip(*starts, strict=True)]


def by_component(system: System, initial: Any, count: int, what: str = "initial") -> dict[str, Any]:
    """What is given for each component, under the name that messages call it."""
    names, shape = system.names, system.shape
    if isinstance(initial, Gibbs) and isinstance(initial.operator, dict) and not initial.potential:
        pairs = zip(initial.operator.items(), initial.mean, strict=True)
        initial = {name: Gibbs(operator, mean=mean) for (name, operator), mean in pairs}
    if isinstance(initial, Mapping):
        require_components(what, initial, names)
        return {f"{what}[{name!r}]": initial.get(name, 0.0) for name in names}
    if not names:
        return {what: initial}
    labels = [f"{what} (for {name})" for name in names]
    if callable(initial) or isinstance(initial, Unknown | Target) or inputs.is_scalar(initial):
        return dict.fromkeys(labels, initial)
    remedy = f"give a mapping by component, as in {what}={{{names[0]!r}: ...}}"
    try:
        given = inputs.unchecked(what, initial)
    except TypeError as error:
        raise TypeError(f"{error}; {remedy}") from None
    array = given.array
    if array.shape == shape[1:] == shape[:1]:
        raise ValueError(f"{what} may be one field, or a number for each component; {remedy}")
    if array.shape in ((), shape[1:]):
        return dict.fromkeys(labels, initial)
    if given.axes:  # labels may order the components, or the nodes, in another way
        raise ValueError(f"{what} has labels, which are not matched with components; {remedy}")
    if array.shape in (shape, shape[:1]):
        return dict(zip(labels, array, strict=True))
    if array.shape == (count, *shape):
        return dict(zip(labels, array.swapaxes(0, 1), strict=True))
    raise ValueError(
        f"{what} has shape {array.shape}; give the shape {shape} for all paths or "
        f"{(count, *shape)} for each, or {remedy}"
    )


def _numbers(name: str, given: Any, count: int) -> Doubles:
    """An SDE's start for one component, as fields of one node."""
    if callable(given):
        raise TypeError(f"{name} is a function, but an SDE has no coordinates; give a number")
    array = inputs.doubles(name, given)
    if array.size != 1 and array.shape != (count,):
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, or one for each of the {count} paths"
        )
    return array.reshape(-1, 1) if array.size > 1 else array.reshape(1)
