"""Observations whose log likelihoods are each multiplied by a number, for any family."""

from typing import Any, NamedTuple

from ...inputs import Doubles
from ...native import (
    LANES,
    Entry,
    Pointer,
    Routine,
    buffer,
    call,
    dot,
    either_precision,
    load,
    padded,
    present,
    store,
    unpack,
)
from .entries import FamilyContext, potential


def weighted(family: Routine, whole: FamilyContext, multiplicities: Doubles) -> Routine:
    """A family's routine with its outputs multiplied. The context's constants already are."""
    arrays = padded(multiplicities), whole.constant, whole.constants, buffer(whole.room)
    return Routine(_weigh, _Weighted(family, whole.room, *arrays))


@either_precision
class _Weighted(NamedTuple):
    family: Routine
    room: int
    multiplicities: Doubles
    constant: Doubles
    constants: Doubles | None
    terms: Doubles


@Entry
def _weigh(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c = unpack(context, _Weighted)
    terms = terms if present(terms) else c.terms
    call(c.family, eta, slopes, terms, bends)
    for output in (slopes, terms, bends):
        for i in range(0, c.room if present(output) else 0, LANES):
            store(output, i, load(c.multiplicities, i) * load(output, i))
    return potential(c, terms)


def weighted_series(series: Routine, multiplicities: Doubles) -> Routine:
    """The routine that sums a `Likelihood.series` with each observation's share multiplied."""
    size = multiplicities.size
    return Routine(_weigh_series, _Series(series, size, padded(multiplicities), buffer(size)))


class _Series(NamedTuple):
    series: Routine
    size: int
    multiplicities: Doubles
    shares: Doubles


@Entry
def _weigh_series(context: int) -> float:
    c = unpack(context, _Series)
    call(c.series, c.shares)
    return dot(c.multiplicities, c.shares, c.size)
