"""Observations that are only known to lie beyond a limit, for any family that has log tails.

The side of each is −1 if it lies below its limit, 1 if above, and 0 if it was measured.
"""

from typing import Any, NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    Counts,
    Entry,
    Lanes,
    Pointer,
    Routine,
    buffer,
    call,
    inlined,
    load,
    padded,
    present,
    room,
    store,
    unpack,
)
from .entries import FamilyContext, potential
from .log_tails import Tail, either


class TailContext(NamedTuple):
    """The context of a family's entry ``(η)`` for its censored observations alone.

    ``observed`` holds their limits. The last three arrays get what `FamilyContext` describes.
    """

    room: int
    sides: Doubles
    observed: Doubles
    weights: Doubles
    shapes: Doubles
    slopes: Doubles
    terms: Doubles
    bends: Doubles


@inlined
def emit_tail(c: TailContext, i: int, tails: tuple[Tail, Tail], rate: Lanes) -> None:
    """Write the tails that eight observations lie in. Their law moves at a rate with η."""
    sides = load(c.sides, i)
    term, hazard, bend = either(sides < 0.0, tails[0], tails[1])
    store(c.slopes, i, 0.5 * sides * rate * hazard)
    store(c.terms, i, term)
    store(c.bends, i, 0.5 * rate * rate * bend)


def censored(family: Routine, whole: FamilyContext, log_tails: Entry, sides: Doubles) -> Routine:
    """A family's routine in which the ℓ of a censored observation is the log of a tail.

    Those are gathered, since a tail costs several times what a density does.
    """
    places = np.flatnonzero(sides)
    limits, scratch = padded(whole.observed[places]), (buffer(places.size) for _ in range(5))
    own = TailContext(room(places.size), padded(sides[places]), limits, *scratch)
    given = family, whole.room, whole.weights, whole.shapes, whole.constant, whole.constants
    gathered = Routine(log_tails, own), places.size, places, buffer(places.size), *own[3:]
    return Routine(_censor, _Censored._make([*given, buffer(whole.room), *gathered]))


class _Censored(NamedTuple):
    family: Routine
    room: int
    weights: Doubles
    shapes: Doubles | None
    constant: Doubles
    constants: Doubles | None
    terms: Doubles
    log_tails: Routine
    size: int
    places: Counts
    own_eta: Doubles
    own_weights: Doubles
    own_shapes: Doubles
    own_slopes: Doubles
    own_terms: Doubles
    own_bends: Doubles


@Entry
def _censor(context: int, eta: Pointer, slopes: Pointer, terms: Pointer, bends: Pointer) -> Any:
    c = unpack(context, _Censored)
    terms = terms if present(terms) else c.terms
    call(c.family, eta, slopes, terms, bends)
    for k in range(c.size):
        i = c.places[k]
        c.own_eta[k], c.own_weights[k] = eta[i], c.weights[i]
        if present(c.shapes):
            c.own_shapes[k] = c.shapes[i]  # type: ignore[index]
    call(c.log_tails, c.own_eta)
    for k in range(c.size):
        i = c.places[k]
        terms[i] = c.own_terms[k]
        if present(slopes):
            slopes[i] = c.own_slopes[k]
        if present(bends):
            bends[i] = c.own_bends[k]
    return potential(c, terms)


def recording_limits(observed: Doubles, sides: Doubles) -> tuple[Doubles, Doubles]:
    """For each observation, the least and the most that a new one in its place is recorded as.

    The limit of a measured one is only known to lie beyond it. It is drawn from the Kaplan–Meier
    estimate of the limits' law, as in the conditional bootstrap (Davison and Hinkley, 1997, §3.5).
    So a limit that all censored observations share, and that no other passes, holds for all.
    """
    return -_upper_limits(-observed, sides < 0), _upper_limits(observed, sides > 0)


def _upper_limits(y: Doubles, is_limit: Any) -> Doubles:
    limits, counts = np.unique(y[is_limit], return_counts=True)
    beyond = y.size - np.searchsorted(np.sort(y), limits, "right")
    with np.errstate(divide="ignore"):
        hazards = np.cumsum(np.log1p(counts / beyond))
    passed = np.append(0.0, hazards)[np.searchsorted(limits, y)]
    # The seed is fixed, so that every check of the same data uses the same limits.
    drawn = np.searchsorted(hazards, passed + np.random.default_rng(0).exponential(size=y.size))
    return np.where(is_limit, y, np.append(limits, np.inf)[drawn])
