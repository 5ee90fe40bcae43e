"""What a guide does at one stage, from z to ξ and back, as pieces of compiled code."""

import types
from typing import NamedTuple

from ...inputs import Doubles
from ...native import (
    LANES,
    Counts,
    Pointer,
    Routine,
    Singles,
    at,
    buffer,
    inlined,
    load,
    present,
    splat,
    store,
    total,
    widened,
)
from ...targets import PathModel
from .guide import Guide, whole_lanes
from .table import Table


class Steering(NamedTuple):
    """A `Guide`, the arrays of its `Table`, and each stage's inputs: y, exp(d)·a and a."""

    size: int
    stride: int
    steered: int
    read: int
    state_width: int
    noise_width: int
    state_basis: Singles | None
    noise_basis: Singles | None
    ranks: Counts
    places: Counts
    means: Doubles
    scales: Doubles
    entries: Doubles
    in_entries: Doubles
    inputs: Doubles
    change: Doubles
    in_inputs: Doubles


def steering_of(model: PathModel, guide: Guide, table: Table) -> Routine:
    """A routine with no code, which holds a `Steering` for the pieces here."""
    bases, (steered, read) = guide.bases, guide.bases.shape
    context = Steering._make(
        [
            *(model.size, model.stride, steered, read),
            *(bases.states.shape[2], bases.noises.shape[2]),
            *((None, None) if bases.is_whole else (bases.states, bases.noises)),
            *(bases.ranks, bases.places, guide.means),
            *(table.scales, table.entries, table.in_entries),
            buffer(len(guide.means) * (read + 2 * steered) + 1),
            buffer(whole_lanes(steered) + 1),
            buffer(read + steered + 1),
        ]
    )
    return Routine(types.SimpleNamespace(address=0), context)


@inlined
def _project(basis: Pointer, rank: int, width: int, x: Pointer, out: Pointer) -> None:
    """Write basis·x. A null basis is the identity."""
    for i in range(rank):
        if present(basis):
            sums = splat(0.0)
            for j in range(0, width, LANES):
                sums += widened(load(basis, i * width + j)) * load(x, j)
            out[i] = total(sums)
        else:
            out[i] = x[i]


@inlined
def _add_back(basis: Pointer, rank: int, width: int, weights: Pointer, out: Pointer) -> None:
    """Add to ``out`` each row of a basis times its weight."""
    for i in range(rank):
        if present(basis):
            weight = weights[i]
            for j in range(0, width, LANES):
                store(out, j, load(out, j) + weight * widened(load(basis, i * width + j)))
        else:
            out[i] += weights[i]


@inlined
def _of_stage(c: Steering, n: int) -> tuple[int, int, Pointer, Pointer, Pointer]:
    """The lengths of y and of a, the stage's inputs, and its U and W. An identity stays null."""
    states = at(c.state_basis, max(n - 1, 0) * c.read * c.state_width)
    noises = at(c.noise_basis, n * c.steered * c.noise_width)
    inputs = at(c.inputs, n * (c.read + 2 * c.steered))
    return c.ranks[2 * n - 2] if n else 0, c.ranks[2 * n + 1], inputs, states, noises


@inlined
def note_inputs(c: Steering, n: int, x: Pointer, z: Pointer, scratch: Pointer) -> None:
    """Keep a stage's inputs, from the state before it and from its z."""
    read, rank, inputs, states, noises = _of_stage(c, n)
    if rank:
        for i in range(c.size if read else 0):
            scratch[i] = x[i] - c.means[(n - 1) * c.stride + i]
        _project(states, read, c.state_width, scratch, inputs)
        _project(noises, rank, c.noise_width, z, at(inputs, read + rank))
        for i in range(rank):
            inputs[read + i] = c.scales[c.places[3 * n] + i] * inputs[read + rank + i]


@inlined
def steer(c: Steering, n: int, noise: Pointer) -> None:
    """Turn a stage's z into its ξ."""
    read, rank, inputs, _, noises = _of_stage(c, n)
    shifts, matrix = at(c.entries, c.places[3 * n + 1]), at(c.entries, c.places[3 * n + 2])
    for i in range(0, rank, LANES):  # lanes beyond the rank are not used
        fed, mixed = load(shifts, i), splat(0.0)
        for j in range(read):
            fed += inputs[j] * load(matrix, j * rank + i)
        for j in range(i + 1, rank):
            mixed += inputs[read + j] * load(matrix, (read + j - 1) * rank + i)
        store(c.change, i, fed + mixed)
    for i in range(rank):
        c.change[i] += inputs[read + i] - inputs[read + rank + i]
    _add_back(noises, rank, c.noise_width, c.change, noise)


@inlined
def steer_back(c: Steering, n: int, in_noise: Pointer, in_state: Pointer) -> None:
    """Turn the derivatives in ξ into those in z, add those in the state, and write the table's."""
    read, rank, inputs, states, noises = _of_stage(c, n)
    if rank:
        logs, shifts, first = c.places[3 * n], c.places[3 * n + 1], c.places[3 * n + 2]
        b, end = c.change, c.places[3 * n + 5]
        store(b, (rank - 1) // LANES * LANES, splat(0.0))
        _project(noises, rank, c.noise_width, in_noise, b)
        later = load(c.in_entries, end)  # the lanes beyond the last row belong to the next stage
        c.in_inputs[read] = 0.0
        for row in range(read + rank - 1):
            j, sums = row + (row >= read), splat(0.0)
            for i in range(0, rank, LANES):
                sums += load(b, i) * load(c.entries, first + row * rank + i)
                store(c.in_entries, first + row * rank + i, inputs[j] * load(b, i))
            c.in_inputs[j] = total(sums)
        store(c.in_entries, end, later)
        for i in range(rank):
            in_scaled = b[i] + c.in_inputs[read + i]
            c.in_entries[logs + i] = inputs[read + i] * in_scaled - 1.0
            c.in_entries[shifts + i] = b[i]
            b[i] = c.scales[logs + i] * in_scaled - b[i]
        _add_back(noises, rank, c.noise_width, b, in_noise)
        _add_back(states, read, c.state_width, c.in_inputs, in_state)
