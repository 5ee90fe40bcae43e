"""A guide's table at the present unknowns, for all stages at once, and the way back to them."""

from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    LANES,
    Entry,
    Pointer,
    Routine,
    Singles,
    at,
    buffer,
    exp,
    inlined,
    load,
    padded,
    splat,
    store,
    total,
    unpack,
    widened,
)
from .guide import BLOCK, Guide


class Table(NamedTuple):
    """One thread's table. Its routines read ``features`` and ``in_entries``."""

    log_count: int
    vector_blocks: int
    vector_terms: int
    vectors: Singles | None
    matrix_blocks: int
    matrix_terms: int
    matrices: Singles | None
    features: Doubles
    entries: Doubles
    #: exp(d).
    scales: Doubles
    #: The energy's derivatives in the entries; and in each feature, as eight partial sums.
    in_entries: Doubles
    in_features: Doubles


def table_routines(guide: Guide, force: bool) -> list[Routine]:
    """The routine that writes the entries and gives Σd; with a force, also the one back."""
    logs, terms = int(guide.bases.places[0, 1]), len(guide.terms)
    length = BLOCK * sum(guide.bases.blocks) + LANES  # the last row of a matrix is read in lanes
    context = Table._make(
        [
            *(logs, *guide.vectors.shape[:2], guide.vectors),
            *(*guide.matrices.shape[:2], guide.matrices, padded(np.ones(terms))),
            *map(buffer, (length, logs + LANES, length if force else 1, LANES * terms)),
        ]
    )
    return [Routine(entry, context) for entry in (_interpolate, _pull_back)[: 1 + force]]


@inlined
def _combine(blocks: int, terms: int, given: Pointer, features: Pointer, out: Pointer) -> None:
    for block in range(blocks):
        a = b = c = d = splat(0.0)
        for k in range(terms):
            own, factor = at(given, (block * terms + k) * BLOCK), features[k]
            a += factor * widened(load(own, 0))
            b += factor * widened(load(own, LANES))
            c += factor * widened(load(own, 2 * LANES))
            d += factor * widened(load(own, 3 * LANES))
        store(out, block * BLOCK, a)
        store(out, block * BLOCK + LANES, b)
        store(out, block * BLOCK + 2 * LANES, c)
        store(out, block * BLOCK + 3 * LANES, d)


@inlined
def _correlate(blocks: int, terms: int, given: Pointer, weights: Pointer, sums: Pointer) -> None:
    for block in range(blocks):
        w = at(weights, block * BLOCK)
        a, b, c, d = load(w, 0), load(w, LANES), load(w, 2 * LANES), load(w, 3 * LANES)
        for k in range(1, terms):
            own = at(given, (block * terms + k) * BLOCK)
            found = load(sums, k * LANES) + a * widened(load(own, 0))
            found += b * widened(load(own, LANES))
            found += c * widened(load(own, 2 * LANES))
            store(sums, k * LANES, found + d * widened(load(own, 3 * LANES)))


@Entry
def _interpolate(context: int) -> float:
    c = unpack(context, Table)
    rest, logs = at(c.entries, BLOCK * c.vector_blocks), splat(0.0)
    _combine(c.vector_blocks, c.vector_terms, c.vectors, c.features, c.entries)
    _combine(c.matrix_blocks, c.matrix_terms, c.matrices, c.features, rest)
    for i in range(0, c.log_count, LANES):
        logs += load(c.entries, i)
        store(c.scales, i, exp(load(c.entries, i)))
    return float(total(logs))


@Entry
def _pull_back(context: int) -> float:
    c = unpack(context, Table)
    for i in range(LANES * c.vector_terms):
        c.in_features[i] = 0.0
    rest = at(c.in_entries, BLOCK * c.vector_blocks)
    _correlate(c.vector_blocks, c.vector_terms, c.vectors, c.in_entries, c.in_features)
    _correlate(c.matrix_blocks, c.matrix_terms, c.matrices, rest, c.in_features)
    return 0.0
