"""What every potential offers, and sums of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import scipy

from ..numerics.jit import Entry, Pointer
from ..numerics.routine import Doubles, Routine, call, present, unpack
from ..numerics.vectors import add_scaled, buffer
from ..operators.base import Operator, as_dense


class Term(ABC):
    """A potential V, or a part of one. Terms add with ``+``."""

    _has_gradient: bool = True
    _has_hessian: bool = True

    def __add__(self, other: "Term") -> "Term":
        if not isinstance(other, Term):
            return NotImplemented
        return Sum([*self._terms(), *other._terms()])

    def __radd__(self, other: int) -> "Term":
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _terms(self) -> Sequence["Term"]:
        return [self]

    def _on(self, operator: Operator) -> "Term":
        """The term, checked against an operator's nodes and ready for the methods below."""
        return self

    @abstractmethod
    def _routine(self, operator: Operator, force: bool, probe: Doubles | None) -> Routine:
        """The routine ``(x, g)`` that gives V.

        With ``force`` it also writes g = −∂V/∂x, where V is finite; g must be null otherwise.
        A user's code is compiled only if there is a ``probe``, a field to try it on.
        """

    @abstractmethod
    def _hessian(self, operator: Operator, x: Doubles) -> Any:
        """The sparse or dense Hessian of V at a flat field."""


class Sum(Term):
    """A sum of terms. With none, V = 0."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._parts = list(terms)
        self._has_gradient = all(term._has_gradient for term in terms)
        self._has_hessian = all(term._has_hessian for term in terms)

    def _terms(self) -> Sequence[Term]:
        return self._parts

    def _on(self, operator: Operator) -> Term:
        return Sum([term._on(operator) for term in self._parts])

    def _routine(self, operator: Operator, force: bool, probe: Doubles | None) -> Routine:
        routines = [term._routine(operator, force, probe) for term in self._parts]
        result = routines[0] if routines else Routine(_zero, _Size(operator.size))
        for routine in routines[1:]:
            result = sum_routine(result, routine, operator.size)
        return result

    def _hessian(self, operator: Operator, x: Doubles) -> Any:
        parts = [term._hessian(operator, x) for term in self._parts]
        if all(map(scipy.sparse.issparse, parts)):
            return sum(parts, scipy.sparse.csr_array((operator.size, operator.size)))
        return sum(map(as_dense, parts))


def sum_routine(first: Routine, second: Routine, size: int) -> Routine:
    """The routine ``(x, g, share)`` for a sum; it writes the first term's value to ``share``."""
    return Routine(_add, _Pair(size, first, second, buffer(size)))


def with_force(value: Routine, force: Routine) -> Routine:
    """A term's routine, from one for its value and one for its force."""
    return Routine(_value_then_force, _ValueAndForce(value, force))


class _Size(NamedTuple):
    size: int


@Entry
def _zero(context: int, _x: Pointer, force: Pointer, _c: Pointer, _d: Pointer) -> float:
    if present(force):
        for i in range(unpack(context, _Size).size):
            force[i] = 0.0
    return 0.0


class _Pair(NamedTuple):
    size: int
    first: Routine
    second: Routine
    second_force: Doubles


@Entry
def _add(context: int, x: Pointer, force: Pointer, share: Pointer, _d: Pointer) -> float:
    c = unpack(context, _Pair)
    first: float = call(c.first, x, force)
    if present(share):
        share[0] = first
    # Outside a constraint the other terms need not be defined.
    if first == math.inf:
        return first
    second: float = call(c.second, x, c.second_force if present(force) else force)
    if second == math.inf:
        return second
    if present(force):
        add_scaled(force, 1.0, c.second_force, c.size)
    return first + second


class _ValueAndForce(NamedTuple):
    value: Routine
    force: Routine


@Entry
def _value_then_force(context: int, x: Pointer, force: Pointer, _c: Pointer, _d: Pointer) -> float:
    c = unpack(context, _ValueAndForce)
    value: float = call(c.value, x)
    if math.isfinite(value):
        call(c.force, x, force)
    return value
