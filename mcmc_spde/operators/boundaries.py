"""The boundary condition of each side of a grid."""

from typing import Any, TypeAlias

#: For each axis, the conditions at its low end and at its high end.
Sides: TypeAlias = tuple[tuple[str, str], ...]

#: The distance from a side to the nearest node, in spacings. A periodic axis starts on a node.
GAPS = {"dirichlet": (1.0, 1.0), "neumann": (0.5, 0.5), "periodic": (0.0, 1.0)}


def sides_of(boundary: Any, dimension: int) -> Sides:
    """A user's ``boundary``, checked: one name, or for each axis a name or a pair of them."""
    axes = [boundary] * dimension if isinstance(boundary, str) else boundary
    if dimension == 1 and isinstance(axes, list | tuple) and len(axes) == 2:
        axes = [axes]
    listed = axes if isinstance(axes, list | tuple) else []
    pairs = [(each, each) if isinstance(each, str) else each for each in listed]
    if len(pairs) != dimension or not all(map(_is_pair, pairs)):
        raise ValueError(
            f"boundary must be one of {', '.join(GAPS)}, or a list with an entry for each of the "
            f"{dimension} axes, which is such a name or a pair (low side, high side) of them; not "
            f"{boundary!r}"
        )
    if any(low != high and "periodic" in (low, high) for low, high in pairs):
        raise ValueError(
            f"boundary: periodic joins an axis's two sides, so it must be both, not {boundary!r}"
        )
    return tuple((str(low), str(high)) for low, high in pairs)


def _is_pair(given: Any) -> bool:
    is_two = isinstance(given, list | tuple) and len(given) == 2
    return is_two and all(isinstance(each, str) and each in GAPS for each in given)
