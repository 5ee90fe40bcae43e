"""What the compiled code of all families shares: its context, its outputs, and zero inflation."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...inputs import Doubles
from ...native import (
    LANES,
    Entry,
    Lanes,
    Pointer,
    Routine,
    buffer,
    call,
    either_precision,
    exp,
    inlined,
    load,
    log,
    present,
    splat,
    store,
    total,
    unpack,
    where,
    zeros_for,
)


class FamilyEntry(Entry):
    """A family's code. A target holds it, so it is pickled by name, as a function is."""

    def __init__(self, function: Callable[..., float]) -> None:
        super().__init__(function)
        self.__module__, self._own_name = function.__module__, function.__name__

    def __reduce__(self) -> str:
        return self._own_name


@either_precision
class FamilyContext(NamedTuple):
    """The context of a family's entry ``(η, slopes, terms, curvatures)``, which returns V.

    The outputs may be null. For each observation they are ℓ′/2, ℓ less its constant, and −ℓ″/2.
    A weight of 0 marks an observation that says nothing. The constants are ``constant[0]`` in
    all, beside any that come one by one.
    """

    room: int
    observed: Doubles
    weights: Doubles
    shapes: Doubles | None
    constant: Doubles
    constants: Doubles | None
    zero_chances: Doubles | None


@inlined
def emit(c: FamilyContext, i: int, outputs: tuple[Pointer, ...], parts: tuple[Lanes, ...]) -> Lanes:
    """Write ℓ′, ℓ and −ℓ″ of eight observations where they are wanted, and return ℓ."""
    informative = load(c.weights, i) > 0.0
    term = where(informative, parts[1], 0.0)
    if present(outputs[0]):
        store(outputs[0], i, where(informative, 0.5 * parts[0], 0.0))
    if present(outputs[1]):
        store(outputs[1], i, term)
    if present(outputs[2]):
        store(outputs[2], i, where(informative, 0.5 * parts[2], 0.0))
    return term + load(c.constants, i) if present(c.constants) else term


@inlined
def potential(c: Any, terms: Pointer) -> Any:
    """V from each ℓ less its constant, in a context with the constants of a `FamilyContext`."""
    sums = zeros_for(terms)
    for i in range(0, c.room, LANES):
        sums += load(terms, i) + load(c.constants, i) if present(c.constants) else load(terms, i)
    return -0.5 * (total(sums) + c.constant[0])


def inflated(family: Routine) -> Routine:
    """A count family's routine, in which each count is also zero with its own chance π.

    A zero's ℓ becomes log(π/(1 − π) + exp ℓ). The constants hold the log(1 − π) of every count.
    """
    c = family.context
    scratch = (buffer(c.room) for _ in range(3))
    return Routine(_inflate, _Inflated._make([*c, family, *scratch]))


class _Inflated(NamedTuple):
    room: int
    observed: Doubles
    weights: Doubles
    shapes: Doubles | None
    constant: Doubles
    constants: Doubles | None
    zero_chances: Doubles
    family: Routine
    slopes: Doubles
    terms: Doubles
    bends: Doubles


@Entry
def _inflate(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c, sums = unpack(context, _Inflated), splat(0.0)
    call(c.family, eta, c.slopes, c.terms, c.bends)
    for i in range(0, c.room, LANES):
        chance, term = load(c.zero_chances, i), load(c.terms, i)
        odds = where(load(c.observed, i) > 0.0, 0.0, chance / (1.0 - chance))
        either, mixed = odds + exp(term), odds > 1e-300
        # The chance that the zero is the family's own. Its parabola lies below ℓ, as in EM.
        share = where(mixed, exp(term) / either, 1.0)
        term = where(mixed, log(either), term)
        if present(slopes):
            store(slopes, i, where(share > 0.0, share * load(c.slopes, i), 0.0))
        if present(terms):
            store(terms, i, term)
        if present(bends):
            store(bends, i, where(share > 0.0, share * load(c.bends, i), 0.0))
        sums += term + load(c.constants, i) if present(c.constants) else term
    return -0.5 * (total(sums) + c.constant[0])
