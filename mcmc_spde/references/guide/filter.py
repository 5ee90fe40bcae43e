"""The backward information filter of a linearised path.

It works on y = (the state's deviation in its basis, the change of φ, 1). The energy from one stage
on is then ½yᵀHy, so H holds the linear and the constant part too. With y′ = Ay + Ba for a standard
normal a, going back one stage is

    GGᵀ = I + BᵀHB,    Z = G⁻¹BᵀH,    a = −G⁻ᵀZAy + G⁻ᵀz,    H ← Aᵀ(H − ZᵀZ)A.
"""

import math
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    LANES,
    Counts,
    Entry,
    Pointer,
    Routine,
    at,
    buffer,
    inlined,
    load,
    splat,
    store,
    unpack,
)
from .guide import whole_lanes


class Linear(NamedTuple):
    """A linearised path, up to some horizon.

    Attributes
    ----------
    transitions, responses : ndarray, shape (stage, direction, column)
        The rows of A that give the state, and B.
    stages : ndarray of int
        That of each reading, in rising order.
    roots, pulls : ndarray, shape (reading, column)
        A reading adds ½(root·y)² − pull·y to the energy.
    energy : float
        That of the readings at y = 0.
    """

    transitions: Doubles
    responses: Doubles
    stages: Counts
    roots: Doubles
    pulls: Doubles
    energy: float


class Filtered(NamedTuple):
    """What the filter gives.

    Attributes
    ----------
    gains, factors : ndarray, shape (stage, direction, column)
        a = gains·y + factors·z is the law of the linearised path's noise, given the readings.
    hessian, gradient : ndarray
        Those of the energy in φ, if the transitions have columns for it, with the noise minimised.
    least : float
        That least energy, at the φ of the linearisation and without its prior.
    log_determinant : float
        What the Laplace approximation adds to it, for the noise that is integrated out.
    """

    gains: Doubles
    factors: Doubles
    hessian: Doubles
    gradient: Doubles
    least: float
    log_determinant: float


def filtered(linear: Linear) -> Filtered:
    """Run the filter."""
    (stages, read, size), steered = linear.transitions.shape, linear.responses.shape[2]
    wide, starts = (
        whole_lanes(max(size, steered)),
        np.searchsorted(linear.stages, np.arange(stages + 1)),
    )
    gains, factors = np.zeros((stages, steered, size)), np.zeros((stages, steered, steered))
    given = linear.transitions, linear.responses, linear.roots, linear.pulls
    scratch = buffer(6 * wide * wide).reshape(6, -1)
    arrays = *map(np.ascontiguousarray, given), gains, factors, *scratch
    logs = Routine(_filter, _Filter._make([stages, read, steered, size, wide, starts, *arrays]))()
    end = scratch[0].reshape(wide, wide)[read:size, read:size]
    return Filtered(
        gains, factors, end[:-1, :-1], end[:-1, -1], linear.energy + end[-1, -1] / 2, logs
    )


class _Filter(NamedTuple):
    stages: int
    read: int
    steered: int
    size: int
    wide: int
    starts: Counts
    transitions: Doubles
    responses: Doubles
    roots: Doubles
    pulls: Doubles
    gains: Doubles
    factors: Doubles
    #: Square matrices, whose rows lie ``wide`` apart.
    h: Doubles
    a: Doubles
    g: Doubles
    z: Doubles
    first: Doubles
    second: Doubles


@inlined
def _product(
    out: Pointer,
    sign: float,
    a: Pointer,
    b: Pointer,
    shape: tuple[int, ...],
    steps: tuple[int, ...],
) -> None:
    """Add ±ab for a sign of ±1, or write ab for 0. ``steps`` has a's two strides, and the rows'."""
    (rows, inner, columns), (down, across, wide) = shape, steps
    kept, factor = abs(sign), sign + (sign == 0.0)
    for i in range(rows):
        for j in range(0, columns, LANES):
            sums = 0.0 * load(b, j)
            for k in range(inner):
                sums += a[i * down + k * across] * load(b, k * wide + j)
            store(out, i * wide + j, load(out, i * wide + j) + factor * sums if kept else sums)


@inlined
def _place(out: Pointer, wide: int, given: Pointer, rows: int, columns: int) -> None:
    for i in range(rows):
        for j in range(columns):
            out[i * wide + j] = given[i * columns + j]


@inlined
def _inverse_factor(m: Pointer, out: Pointer, size: int, wide: int) -> float:
    """Write G⁻¹ for GGᵀ = I + m, by elimination, and give log det G."""
    logs = 0.0
    for i in range(size):
        for j in range(0, size, LANES):
            store(out, i * wide + j, splat(0.0))
        out[i * wide + i] = 1.0
    for i in range(size):
        pivot = 1.0 + max(m[i * wide + i], 0.0)  # rounding can make it less
        for k in range(i + 1, size):
            share = m[i * wide + k] / pivot
            for j in range(i - i % LANES, size, LANES):
                store(m, k * wide + j, load(m, k * wide + j) - share * load(m, i * wide + j))
            for j in range(0, i + 1, LANES):
                store(out, k * wide + j, load(out, k * wide + j) - share * load(out, i * wide + j))
        scale = 1 / math.sqrt(pivot)
        for j in range(0, i + 1, LANES):
            store(out, i * wide + j, scale * load(out, i * wide + j))
        logs += math.log(pivot) / 2
    return logs


@Entry
def _filter(context: int) -> float:
    c = unpack(context, _Filter)
    r, q, d, wide, logs = c.read, c.steered, c.size, c.wide, 0.0
    plain, turned = (wide, 1, wide), (1, wide, wide)
    for i in range(r, d):
        c.a[i * wide + i] = 1.0
    for n in range(c.stages - 1, -1, -1):
        for k in range(c.starts[n], c.starts[n + 1]):
            _place(c.first, wide, at(c.roots, k * d), 1, d)
            _product(c.h, 1.0, c.first, c.first, (d, 1, d), turned)
            for i in range(d):
                c.h[i * wide + d - 1] -= c.pulls[k * d + i]
                c.h[(d - 1) * wide + i] -= c.pulls[k * d + i]
        _place(c.a, wide, at(c.transitions, n * r * d), r, d)
        _place(c.second, wide, at(c.responses, n * r * q), r, q)
        _product(c.first, 0.0, c.second, c.h, (q, r, d), turned)
        _product(c.z, 0.0, c.first, c.second, (q, r, q), plain)
        logs += _inverse_factor(c.z, c.g, q, wide)
        _product(c.z, 0.0, c.g, c.first, (q, q, d), plain)
        _product(c.h, -1.0, c.z, c.z, (d, q, d), turned)
        _product(c.first, 0.0, c.z, c.a, (q, d, d), plain)
        _product(c.z, 0.0, c.g, c.first, (q, q, d), turned)
        for i in range(q):
            for j in range(d):
                c.gains[(n * q + i) * d + j] = -c.z[i * wide + j]
            for j in range(i, q):
                c.factors[(n * q + i) * q + j] = c.g[j * wide + i]
        _product(c.first, 0.0, c.h, c.a, (d, d, d), plain)
        _product(c.h, 0.0, c.a, c.first, (d, d, d), turned)
        for i in range(d):  # unstable dynamics would amplify what rounding leaves unsymmetric
            for j in range(i):
                c.h[i * wide + j] = c.h[j * wide + i]
    return logs
