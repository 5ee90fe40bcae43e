"""Potentials that are the integral of a function of the field's value."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Unknown
from ..operators import Matrices
from ..stepping import require_arguments
from .pointwise_term import OpenPointwise, PointwiseTerm
from .term import BoundTerm, OpenTerm, Term


class Pointwise(Term):
    """V(x) = ∫ density(x(ξ), *data(ξ)) dξ, computed as Σ wᵢ·density(xᵢ, *dataᵢ).

    The weights w are the row sums of the mass matrix: hᵈ on a grid. On a mesh they are each
    node's share of its cells, and a node of no cell is left out.

    Parameters
    ----------
    density : callable
        A function of a number, or of one for each component of the measure, and then of one more
        for each entry of ``data``. It may return ``inf`` to forbid a value.
    derivative, second_derivative : callable, optional
        Those of ``density`` in its first argument. With components, the first returns a tuple with
        an entry for each, and the second as many rows. Differences stand in for one that is left
        out; sampling stays exact, and is a little slower.
    data : tuple, optional
        Each entry is an array with a value for each node, a number, an `Unknown`, or a function of
        the coordinates, which is evaluated when the `Gibbs` measure is made.
    """

    @inputs.remembers_warnings
    def __init__(
        self,
        density: Callable[..., Any],
        derivative: Callable[..., Any] | None = None,
        second_derivative: Callable[..., Any] | None = None,
        data: Sequence[Any] = (),
    ) -> None:
        self._density = inputs.function("density", density)
        self._derivative = inputs.function("derivative", derivative, optional=True)
        self._second = inputs.function("second_derivative", second_derivative, optional=True)
        self._listed, self._data = inputs.node_data(data)

    def _bind(self, prior: Matrices) -> list[BoundTerm | OpenTerm]:
        bad = np.count_nonzero(prior.weights <= 1e-12 * prior.mass.diagonal())
        if bad:
            raise ValueError(
                f"Pointwise needs positive quadrature weights, but {bad} row sums of the mass "
                "matrix are not positive; use linear elements, or write V as a Potential"
            )
        # A plain list with a number for each node is one array, not so many arguments.
        nodes, names = prior.domain.component, prior.domain.names
        is_array = self._listed is not None and len(self._data) == nodes.size
        data = [self._listed] if is_array else self._data
        unknowns = {k: each for k, each in enumerate(data) if isinstance(each, Unknown)}
        fields = [
            nodes.field(f"data[{k}]", 0.0 if k in unknowns else each) for k, each in enumerate(data)
        ]
        functions = self._density, self._derivative, self._second
        arguments = [*names, *(f"data[{k}]" for k in range(len(data)))]
        for name, each in zip(
            ("density", "derivative", "second_derivative"), functions, strict=True
        ):
            if names and each:
                require_arguments(f"Pointwise's {name}", each, arguments, "data=")
        term = PointwiseTerm(type(self).__name__, *functions, prior, fields)
        return [OpenPointwise(term, unknowns) if unknowns else term]
