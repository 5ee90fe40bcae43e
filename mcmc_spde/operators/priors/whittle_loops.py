"""The compiled update and product of a `WhittlePrior`."""

import math
from typing import NamedTuple

from ...inputs import Doubles
from ...linalg import SparseRows, combine
from ...native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    at,
    call,
    dot,
    inlined,
    load,
    log,
    present,
    splat,
    store,
    total,
    unpack,
)


@inlined
def monomial(factor: float, exponents: Pointer, values: Pointer, size: int) -> float:
    """The factor times the product of the values, each to its exponent."""
    for j in range(size):
        if exponents[j] != 0.0:
            factor *= values[j] ** exponents[j]
    return factor


class Numbers(NamedTuple):
    """The context of `numbers`."""

    unknowns: int
    pieces: int
    factors: Doubles
    exponents: Doubles
    anisotropy: Routine | None


@Entry
def numbers(context: int, values: Pointer, out: Pointer) -> float:
    """Write the weights of R's pieces, of which the shift is the last. It gives the scale."""
    c = unpack(context, Numbers)
    out[0] = 1.0
    if c.anisotropy:
        call(c.anisotropy, values, out)
    out[c.pieces - 1] = monomial(c.factors[1], at(c.exponents, c.unknowns), values, c.unknowns)
    return monomial(c.factors[0], c.exponents, values, c.unknowns)


class Whittle(NamedTuple):
    """The context of `update`, `multiply` and `multiply_eight`."""

    nodes: int
    power: int
    deflated: bool
    pieces: int
    numbers: Routine
    #: For each Qₖ: the pieces of R that are multiplied in it, and its entries.
    terms: int
    picks: Counts
    stride: int
    table: Doubles
    #: log det R comes from the eigenvalues, from a Chebyshev series in log(shift), or by a factor.
    rates: Doubles | None
    series_length: int
    series_middle: float
    series_reach: float
    series: Doubles
    root_log_determinant: Routine | None
    #: The product with G, whose entries follow from a table if it is anisotropic.
    stiffness: Routine
    stiffness_stride: int
    stiffness_table: Doubles | None
    stiffness_entries: Doubles
    mass: Doubles
    inverse_noise_mass: Doubles
    #: At the last update: the weights of R's pieces, followed by the scale; and the cₖ.
    weights: Doubles
    coefficients: Doubles
    between: Doubles


@inlined
def _log_det_root(c: Whittle, shift: float) -> float:
    place = (math.log(shift) - c.series_middle) / c.series_reach
    if c.series_length and abs(place) <= 1:
        last = before = 0.0
        for k in range(c.series_length - 1, 0, -1):  # Clenshaw's recurrence
            last, before = 2.0 * place * last - before + c.series[k], last
        return place * last - before + c.series[0]
    if c.root_log_determinant:
        return call(c.root_log_determinant, c.weights)
    if not present(c.rates):
        return 0.0
    whole, sums = c.nodes - c.nodes % LANES, splat(0.0)
    for i in range(0, whole, LANES):
        sums += log(load(c.rates, i) + shift)
    result: float = total(sums)
    for i in range(whole, c.nodes):
        result += math.log(c.rates[i] + shift)  # type: ignore[index]
    return result if shift == 0.0 or 1e-300 < shift < 1e300 else math.nan


@Entry
def update(context: int, values: Pointer, entries: Pointer) -> float:
    c = unpack(context, Whittle)
    scale = c.weights[c.pieces] = call(c.numbers, values, c.weights)
    if present(c.stiffness_table):
        combine(c.weights, c.stiffness_table, c.pieces - 1, c.stiffness_stride, c.stiffness_entries)
    if present(entries):
        for k in range(c.terms):
            c.coefficients[k] = scale
            for j in range(c.power):
                c.coefficients[k] *= c.weights[c.picks[k * c.power + j]]
        combine(c.coefficients, c.table, c.terms, c.stride, entries)
    return c.nodes * math.log(scale) + c.power * _log_det_root(c, c.weights[c.pieces - 1])


@Entry
def multiply(context: int, v: Pointer, out: Pointer) -> float:
    # One factor R at a time, since their product loses the smooth modes in rounding.
    c = unpack(context, Whittle)
    scale, shift, level = c.weights[c.pieces], c.weights[c.pieces - 1], v[0] if c.deflated else 0.0
    v[0] -= level
    call(c.stiffness, v, out)
    for i in range(c.nodes):
        c.between[i] = v[i] + level
    v[0] += level
    for _ in range(c.power - 1):
        for i in range(c.nodes):
            c.between[i] = (out[i] + shift * c.mass[i] * c.between[i]) * c.inverse_noise_mass[i]
        call(c.stiffness, c.between, out)
    for i in range(c.nodes):
        out[i] = scale * (out[i] + shift * c.mass[i] * c.between[i])
    if c.deflated:
        out[0] = scale * shift * dot(c.mass, c.between, c.nodes)
    return 0.0


@Entry
def multiply_eight(context: int, v: Pointer, out: Pointer) -> float:
    c = unpack(context, Whittle)
    rows = unpack(c.stiffness, SparseRows)
    scale, shift = c.weights[c.pieces], c.weights[c.pieces - 1]
    for factor in range(c.power):
        # The factors write to two arrays by turns, so that the last one writes the result.
        last, written = factor == c.power - 1, out if (c.power - factor) % 2 else at(c.between, 0)
        for i in range(c.nodes):
            sums = shift * c.mass[i] * load(v, LANES * i)
            for k in range(rows.starts[i], rows.starts[i + 1]):
                sums += rows.values[k] * load(v, LANES * rows.indices[k])
            store(written, LANES * i, sums * (scale if last else c.inverse_noise_mass[i]))
        v = written
    return 0.0
