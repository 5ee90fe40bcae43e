"""Reading an argument that has a part for each component, as a mapping or as one array."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import scipy

from .. import inputs
from ..inputs import Labelled

if TYPE_CHECKING:
    from .domain import Domain


def require_components(argument: str, given: Mapping[Any, Any], names: Sequence[str]) -> None:
    """Refuse a mapping whose keys are not all names of components."""
    if not names:
        raise TypeError(
            f"{argument} is a mapping, but there is one field with no name; give its {argument} "
            'alone, or name the field by giving its operator as {"u": operator}'
        )
    for key in given:
        if key not in names:
            raise ValueError(
                f"{argument} has the key {key!r}, but the components are {', '.join(names)}"
            )


def by_component(domain: "Domain", name: str, values: Any) -> dict[str, Any]:
    """What is given for each component, under the name that messages call it.

    It is empty for one field, and for an array that holds all the components at once.
    """
    if isinstance(values, Mapping):
        require_components(name, values, domain.names)
        return {f"{name}[{key!r}]": values.get(key, 0.0) for key in domain.names}
    if not domain.components:
        return {}
    labels = [f"{name} (for {key})" for key in domain.names]
    if callable(values):
        return dict.fromkeys(labels, values)
    given = values if isinstance(values, Labelled) else inputs.unchecked(name, values)
    shape, each_node = given.array.shape, domain.component.shape
    if "component" in (axis.name for axis in given.axes):
        return {}
    if shape == domain.shape[:1] and (given.axes or shape == each_node) and shape != (1,):
        raise ValueError(
            f"{name} may be one field, or a number for each component; give a mapping by "
            f"component, as in {name}={{{domain.names[0]!r}: ...}}"
        )
    if shape == domain.shape[:1]:
        return dict(zip(labels, given.array, strict=True))
    return dict.fromkeys(labels, values) if shape == each_node else {}


def joined_design(domain: "Domain", designs: Mapping[str, Labelled]) -> Any:
    """The sum of some components' designs, as a matrix with a column for each entry."""
    require_components("design", designs, domain.names)
    if not designs:
        raise ValueError("design is an empty mapping; give a matrix for at least one component")
    (first, *_), nodes = designs.values(), domain.component.nodes
    blocks = dict.fromkeys(domain.names, scipy.sparse.csr_array((first.array.shape[0], nodes.size)))
    for key, given in designs.items():
        if given.array.shape != blocks[key].shape:
            raise ValueError(
                f"{given.name} has shape {given.array.shape}, and needs {blocks[key].shape}: a "
                "row for each point, and a column for each node of one component"
            )
        blocks[key] = scipy.sparse.csr_array(nodes.arranged(given, 1))
    return scipy.sparse.hstack(list(blocks.values()), format="csr")
