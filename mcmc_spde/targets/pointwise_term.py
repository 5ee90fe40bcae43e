"""A pointwise potential on known nodes, with differences for the derivatives that it lacks."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..inputs import Doubles, Unknown
from ..native import (
    Entry,
    Routine,
    UserFunction,
    at_each_node,
    differenced,
    new_stream,
    pointwise_map,
    pointwise_sum,
    unpack,
)
from ..operators import Matrices
from .predictor import Blocks, through_predictor
from .term import BoundTerm, OpenTerm, after, with_force

#: The steps of first and second differences, as shares of the prior's spread.
_FIRST, _SECOND = 1e-5, 1e-3
#: Each also grows with |x|, by this share of it, so that it is never lost in rounding.
_OF_VALUE = 1e-5


class PointwiseTerm(BoundTerm):
    """Σ weightsᵢ·density(*xᵢ, *dataᵢ), where xᵢ holds each component's value at a node."""

    def __init__(
        self,
        name: str,
        density: Any,
        derivative: Any,
        second: Any,
        prior: Matrices,
        data: list[Doubles],
    ) -> None:
        geometry, names = prior.domain.geometry, prior.domain.names
        #: The number of components, and the shape of what the derivative returns.
        self._count, self._returns = len(names) or 1, (len(names),) if names else ()
        #: The nodes that are integrated over, and the matrix that picks them if they are not all.
        self._used: Any = slice(None)
        self._picking = None
        if geometry is not None and not geometry.used.all():
            self._used = np.flatnonzero(geometry.used)
            picked = self._rows(np.arange(prior.size)).ravel()
            self._picking = scipy.sparse.eye_array(prior.size, format="csr")[picked]
        self.name, self._prior, self._weights = name, prior, self._rows(prior.weights)[0].copy()
        self._data = [each[self._used] for each in data]
        self._density = UserFunction("density", density)
        self._derivative = derivative and UserFunction("derivative", derivative)
        self._second = second and UserFunction("second_derivative", second)

    def _rows(self, x: Any) -> Any:
        """A flat field at the used nodes, with a row for each component."""
        return x.reshape(self._count, -1)[:, self._used]

    @property
    def has_true_gradient(self) -> bool:
        return self._derivative is not None

    @functools.cached_property
    def _spreads(self) -> Doubles:
        drawn = self._prior.draw(new_stream(0))
        return np.asarray(np.abs(drawn).reshape(self._count, -1).mean(axis=1))

    def spreads_after(self, time: float) -> Doubles:
        """About how far white noise moves each component in some time: no further than ν does."""
        return np.minimum(self._spreads, math.sqrt(time / self._weights.max()))

    def for_time_step(self, tau: float) -> "PointwiseTerm":
        """The term whose differences are small beside the noise of one step.

        No accept rule corrects a drift, and ν may be far wider than the density's features.
        """
        term = copy.copy(self)
        term._spreads = self.spreads_after(tau)
        return term

    def density_at(self, count: int, x: Doubles, component: int) -> Callable[[Doubles], Doubles]:
        """The density at so many nodes, evenly spaced, as a function of a row of values each.

        Those are the values of one component, and the others are as in the field x.
        """
        nodes = np.linspace(0, self._weights.size - 1, count).astype(int)
        function, held = at_each_node(self._density), [*self._rows(x), *self._data]

        def density(values: Doubles) -> Doubles:
            arguments = [np.repeat(each[nodes], values.shape[1]) for each in held]
            arguments[component] = values.ravel()
            return function(*arguments).reshape(values.shape)

        return density

    def routine(self, force: bool, probe: Doubles | None) -> Routine:
        routine = self._on_used(force, None if probe is None else self._rows(probe).ravel())
        if self._picking is None:
            return routine
        return through_predictor(routine, Blocks.of(self._picking, self._picking.shape[0]), None)

    def _on_used(self, force: bool, probe: Doubles | None) -> Routine:
        weights, given = self._weights, (self._data, probe, self._count)
        value = pointwise_sum(self._density, weights, *given)
        if not force:
            return value
        if self._derivative:
            return with_force(
                value, pointwise_map(self._derivative, -weights, *given, self._returns)
            )
        mapped = pointwise_map(self._density, -weights, *given)
        steps = _FIRST * self._spreads, _FIRST * _OF_VALUE
        return with_force(value, differenced(mapped, weights.size, *steps))

    def hessian(self, x: Doubles) -> Any:
        count, x = self._count, self._rows(x)
        if self._second:
            blocks = at_each_node(self._second, 2 * self._returns)(*x, *self._data)
        else:
            with np.errstate(invalid="ignore"):
                blocks = self._from_slopes(x) if self._derivative else self._from_values(x)
            blocks[~np.isfinite(blocks)] = 0.0  # beside a constraint
        blocks = self._weights * blocks.reshape(count, count, -1)
        entries = self._rows(np.arange(self._prior.size))
        places = np.broadcast_arrays(entries[:, None], entries)
        values = (blocks + blocks.swapaxes(0, 1)).ravel() / 2
        hessian = scipy.sparse.csr_array(
            (values, (places[0].ravel(), places[1].ravel())), (self._prior.size,) * 2
        )
        hessian.eliminate_zeros()
        return hessian

    def _steps(self, x: Doubles, share: float) -> tuple[Doubles, Doubles]:
        """The step in each entry of x, and for each component the move that takes its steps."""
        steps = share * (self._spreads[:, None] + _OF_VALUE * abs(x))
        return steps, np.eye(self._count)[:, :, None] * steps

    def _from_slopes(self, x: Doubles) -> Doubles:
        slopes, (steps, moves) = (
            at_each_node(self._derivative, self._returns),
            self._steps(x, _FIRST),
        )
        rises = [slopes(*x + move, *self._data) - slopes(*x - move, *self._data) for move in moves]
        return np.reshape(rises, moves.shape) / (2 * steps[:, None])

    def _from_values(self, x: Doubles) -> Doubles:
        density, (steps, moves) = at_each_node(self._density), self._steps(x, _SECOND)
        here = density(*x, *self._data)

        def bend(move: Doubles) -> Doubles:
            return density(*x + move, *self._data) - 2 * here + density(*x - move, *self._data)

        bends = np.empty(moves.shape)
        for j, move in enumerate(moves):
            bends[j, j] = bend(move)
            for k in range(j):
                bends[j, k] = bends[k, j] = (bend(move + moves[k]) - bends[j, j] - bends[k, k]) / 2
        return bends / (steps * steps[:, None])


class OpenPointwise(OpenTerm):
    """A pointwise term in which unknowns are the entries of ``data`` at some places."""

    def __init__(self, term: PointwiseTerm, unknowns: dict[int, Unknown]) -> None:
        self._term, self._places, self.unknowns = term, list(unknowns), list(unknowns.values())

    def at(self, values: Doubles) -> PointwiseTerm:
        term = copy.copy(self._term)
        term._data = list(term._data)
        for k, value in zip(self._places, values, strict=True):
            term._data[k] = np.full(term._weights.size, value)
        return term

    def routine(self, force: bool, probe: Doubles | None, values: Doubles) -> Routine:
        term = self.at(values)
        routine = term.routine(force, probe)
        for j, k in enumerate(self._places):
            context = _Repeated(term._weights.size, values[j : j + 1], term._data[k])
            routine = after(Routine(_repeat, context), routine)
        return routine


class _Repeated(NamedTuple):
    size: int
    value: Doubles
    field: Doubles


@Entry
def _repeat(context: int) -> float:
    c = unpack(context, _Repeated)
    value = c.value[0]
    if value != c.field[0]:
        for i in range(c.size):
            c.field[i] = value
    return 0.0
