"""A path's readings as routines: from states to the table's rows, and from those to V."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import inputs
from ...inputs import Doubles, Unknown
from ...native import (
    Counts,
    Entry,
    Pointer,
    Routine,
    UserFunction,
    add_scaled,
    at,
    buffer,
    call,
    component_map,
    copy,
    inlined,
    padded,
    present,
    room,
    unpack,
)
from ...stepping import FIRST_UNKNOWN, Plan
from ..families.roles import refresher
from ..unknowns.latent import gathered
from .stages import Stages
from .statement import LINKS, Column, PathStatement

#: A mean at the edge of its range is taken as this far inside, where a count of 0 is certain.
_TINY, _ROUNDING = 1e-300, 2.0**-53
#: The slope of a function is a difference over this share of its argument, and this much more.
_SHARE, _STEP = 1e-7, 1e-10


class ReadingSites(NamedTuple):
    """The rows of the table, each with its stage and its place."""

    stages: Routine
    rows: int
    wide: int
    components: int
    nodes: int
    #: Each row's stage, the rows in the order of time, and where each stage begins in that order.
    row_stages: Counts
    order: Counts
    starts: Counts
    #: The design, by rows.
    pointers: Counts
    indices: Counts
    weights: Doubles
    to_fields: Routine
    to_fields_transposed: Routine
    fields: Doubles
    pulled: Doubles
    #: As (component, row): the values there, and the derivatives of −V in them.
    values: Doubles
    forces: Doubles


def sites(statement: PathStatement, plan: Plan, stages: Routine) -> Routine:
    """The routine ``(states)`` that finds the components at each row, up to the horizon."""
    system, design, rows = plan.system, statement.design, statement.row_stages
    order, wide, mapping = np.argsort(rows, kind="stable"), room(rows.size), plan.to_fields()
    starts = np.searchsorted(rows[order], np.arange(statement.steps.last + 2))
    given = rows, order, starts, design.indptr, design.indices
    counts = [np.array(each, np.int64) for each in given]
    sizes = system.count * system.nodes, plan.size, *[system.count * wide + 1] * 2
    heading = stages, rows.size, wide, system.count, system.nodes
    rest = padded(design.data), mapping.forward, mapping.transposed, *map(buffer, sizes)
    return Routine(_gather, ReadingSites._make([*heading, *counts, *rest]))


@Entry
def _gather(context: int, states: Pointer) -> float:
    c = unpack(context, ReadingSites)
    s = unpack(c.stages, Stages)
    for k in range(c.starts[s.horizon[0] + 1]):
        row = c.order[k]
        if k == c.starts[c.row_stages[row]]:
            call(c.to_fields, at(states, c.row_stages[row] * s.stride), c.fields)
        for j in range(c.components):
            value = 0.0
            for e in range(c.pointers[row], c.pointers[row + 1]):
                value += c.weights[e] * c.fields[j * c.nodes + c.indices[e]]
            c.values[j * c.wide + row] = value
    for k in range(c.starts[s.horizon[0] + 1], c.rows):  # a user's function is called there too
        for j in range(c.components):
            c.values[j * c.wide + c.order[k]] = c.values[j * c.wide + c.order[0]]
    return 0.0


@inlined
def add_gradient(c: ReadingSites, stage: int, size: int, out: Pointer) -> None:
    """Add the derivatives of 2V in one stage's state, from the forces at its rows."""
    if c.starts[stage] < c.starts[stage + 1]:
        for i in range(c.components * c.nodes):
            c.fields[i] = 0.0
        for k in range(c.starts[stage], c.starts[stage + 1]):
            row = c.order[k]
            for j in range(c.components):
                for e in range(c.pointers[row], c.pointers[row + 1]):
                    force = c.forces[j * c.wide + row]
                    c.fields[j * c.nodes + c.indices[e]] += c.weights[e] * force
        call(c.to_fields_transposed, c.fields, c.pulled)
        add_scaled(out, -2.0, c.pulled, size)


class Reader(NamedTuple):
    """One column's context. Each array has an entry for each row, as of the last call."""

    sites: Routine
    link: int
    component: int
    function: Routine | None
    #: These two bring the family's arrays up to date with its unknowns.
    gather: Routine | None
    refresh: Routine | None
    family: Routine
    #: The stage of each row, which is inf where the reading is missing.
    stages: Doubles
    offset: Doubles
    means: Doubles
    #: η, and then ℓ′/2, ℓ less its constant, and −ℓ″/2.
    eta: Doubles
    slopes: Doubles
    terms: Doubles
    bends: Doubles
    #: ∂η/∂component as (component, row), if the last call asked for forces.
    rates: Doubles
    moved: Doubles
    other: Doubles
    #: The next column.
    rest: Routine | None


def reader(
    statement: PathStatement,
    column: Column,
    places: Routine,
    unknowns: Sequence[Unknown],
    probe: Doubles | None,
    rest: Routine | None,
) -> Routine:
    """The routine ``(η, forces)`` for the V of a column and of the ``rest``, at the sites' values.

    It writes whichever are not null, and gives NaN if a mean is outside its range.
    """
    c, unit, function = places.context, column.term.unit, None
    values = c.stages.context.arguments[FIRST_UNKNOWN:]
    if callable(column.of):
        user = UserFunction(f"the mean of {column.name!r}", column.of)
        extras = [values[k : k + 1] for k in map(unknowns.index, column.unknowns)]
        kinds = "c" * c.components + "n" * len(extras)
        tried = None if probe is None else np.repeat(probe[:, 0], c.wide)
        function = component_map(user, kinds, extras, (), (c.rows, c.wide), tried)
    if column.term.roles:
        gather, own = gathered(values, [*map(unknowns.index, column.term.unknowns)])
        refresh, live = refresher(unit, column.term.roles, own)
        family = gather, refresh, unit.family(live)
    else:
        whole = dataclasses.replace(unit, constants=unit.whole_constants())
        family = None, None, whole.family()  # type: ignore[assignment]
    stages = padded(np.where(unit.seen, statement.row_stages, np.inf))
    offset = buffer(c.wide) if unit.offset is None else padded(np.nan_to_num(unit.offset))
    sizes = *[c.wide] * 5, *[c.components * c.wide] * 2, c.wide
    heading = places, LINKS.index(column.link), -1 if function else column.of, function
    return Routine(
        _read, Reader._make([*heading, *family, stages, offset, *map(buffer, sizes), rest])
    )


@inlined
def _linked(link: int, mean: float) -> tuple[float, float]:
    """η and its derivative in the mean."""
    if link == 0:
        return mean, 1.0
    if not mean >= 0.0 or (link == 2 and mean > 1.0):
        return math.nan, 0.0
    mean = max(mean, _TINY)
    rest = max(1.0 - mean, _ROUNDING) if link == 2 else 1.0
    return math.log(mean / rest), 1.0 / (mean * rest) if mean > _TINY else 0.0


@Entry
def _read(context: int, outputs: Pointer, forces: Pointer) -> float:
    c = unpack(context, Reader)
    p = unpack(c.sites, ReadingSites)
    horizon = unpack(p.stages, Stages).horizon[0]
    value = 0.0
    if c.rest:
        value = call(c.rest, at(outputs, p.rows if present(outputs) else 0), forces)
    for i in range(p.components * p.wide if present(forces) and not c.rest else 0):
        forces[i] = 0.0
    if c.function:
        call(c.function, p.values, c.means)
    else:
        copy(at(p.values, c.component * p.wide), c.means, p.rows)
    is_sound = True
    for i in range(p.rows):
        eta, rate = _linked(c.link, c.means[i]) if c.stages[i] <= horizon else (0.0, 0.0)
        c.eta[i], is_sound = eta + c.offset[i], is_sound and math.isfinite(eta)
        for j in range(p.components if present(forces) else 0):
            c.rates[j * p.wide + i] = rate if c.function or j == c.component else 0.0
    if not is_sound:
        return math.nan
    copy(c.eta, outputs, p.rows if present(outputs) else 0)
    if c.refresh:
        call(c.gather)
        call(c.refresh)
    value += call(c.family, c.eta, c.slopes, c.terms, c.bends)
    for j in range(p.components if present(forces) else 0):
        own, rates = at(p.values, j * p.wide), at(c.rates, j * p.wide)
        if c.function:
            copy(p.values, c.moved, p.components * p.wide)
            for i in range(p.rows):
                c.moved[j * p.wide + i] += _STEP + _SHARE * abs(own[i])
            call(c.function, c.moved, c.other)
            for i in range(p.rows):
                slope = (c.other[i] - c.means[i]) / (c.moved[j * p.wide + i] - own[i])
                rates[i] *= slope if math.isfinite(slope) else 0.0
        for i in range(p.rows):
            forces[j * p.wide + i] += c.slopes[i] * rates[i] if rates[i] else 0.0
    return value


def out_of_range(statement: PathStatement, column: Column, own: Reader) -> ValueError | None:
    """The error for the earliest mean that was outside its family's range at the last call."""
    rows = statement.row_stages
    if not (bad := np.flatnonzero(~np.isfinite(own.eta[: rows.size]))).size:
        return None
    row = bad[rows[bad].argmin()]
    wanted = {"identity": "finite", "log": "0 or more", "logit": "between 0 and 1"}[column.link]
    remedy = {
        "identity": "check its function",
        "log": "give of= a function that cannot be negative, such as np.exp of a component",
        "logit": "give of= a function that is a probability; trials= multiplies it",
    }[column.link]
    time = statement.steps.times[rows[row]]
    return inputs.NumericalError(
        f"readings[{column.name!r}]: the mean must be {wanted} for family={column.family!r}, but "
        f"on the paths that were tried it leaves that range, as with {own.means[row]:.4g} at "
        f"t = {time:g}. Change the start or the equation, or {remedy}"
    )
