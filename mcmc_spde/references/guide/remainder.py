"""The remainder of a guided path, and its force.

The *energy* is minus the log density of u = (z, t). It is 2V + ½|ξ|², less the guide's log
determinant and the log of the unknowns' prior, and for a bridge less that of its last step.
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
    call,
    copy,
    dot,
    inlined,
    load,
    present,
    roomy,
    total,
    unpack,
    work_of,
)
from ...stepping import FIRST_UNKNOWN
from ...targets import PathModel, PathRoutines, ReadingSites, Stages, before, is_finite
from .guide import REACH, Guide
from .sweeps import Sweeps, sweeps
from .table import Table
from .unrolled import is_unrolled

#: A derivative in an unknown is a difference over this many of its sds. Only the force has them.
_DIFFERENCE = 1e-5


class _Remainder(NamedTuple):
    operations: float
    forwards: Routine
    backwards: Routine | None
    likelihood: Routine
    bridge: Routine | None
    prior: Routine
    noise_size: int
    #: How many unknowns there are, how many the equation has, and which of them the readings have.
    unknowns: int
    in_equation: int
    is_read: Counts
    terms: Counts
    centre: Doubles
    axes: Doubles
    sds: Doubles
    #: Where in a point the unknowns, the states and the noises begin.
    field_size: int
    states: int
    noises: int
    #: The stages that a point's field has; none unless the point is to be completed.
    saved_count: int
    saved: Counts
    phi: Doubles
    slopes: Doubles
    bounded: Doubles
    ending: Doubles


def remainder(
    model: PathModel, guide: Guide, own: PathRoutines, force: bool, complete: bool = False
) -> Routine:
    """`Transform.evaluate`, which writes all of a point but its field; or `Transform.complete`."""
    size, saved = model.parameters.size, model.statement.steps.saved
    forwards, *backwards = sweeps(model, guide, own, force)
    context = _Remainder(
        operations=evaluation_work(model, guide, own, force),
        forwards=forwards,
        backwards=backwards[0] if force else None,
        likelihood=own.likelihood,
        bridge=own.bridge,
        prior=own.prior,
        noise_size=model.noise_size,
        unknowns=size,
        in_equation=len(model.statement.system.unknowns),
        is_read=np.isin(np.arange(size + 1), model.term_unknowns).astype(np.int64),
        terms=guide.terms,
        centre=roomy(guide.centre),
        axes=roomy(guide.axes),
        sds=roomy(np.linalg.norm(guide.axes, axis=1)),
        field_size=model.domain.size,
        states=model.states_place,
        noises=model.noises_place,
        saved_count=complete * saved.size,
        saved=saved,
        phi=buffer(size + 1),
        slopes=buffer(2 * size + 1),
        bounded=buffer(size + 1),
        ending=buffer(model.size),
    )
    return Routine(_evaluate, context)


def step_work(model: PathModel, own: PathRoutines) -> float:
    """One step of the scheme, in the unit of `work_of`."""
    if is_unrolled(own):
        return 2.0 + model.size
    work = work_of(own.stages.context.step, model.size)
    return work if model.statement.system.domain or work > 1000 else work / 5  # no loop is entered


def evaluation_work(model: PathModel, guide: Guide, own: PathRoutines, force: bool) -> float:
    """One evaluation, in the unit of `work_of`."""
    steps = 1 + force * (3 + len(model.statement.system.unknowns))
    numbers = guide.vectors.size + guide.matrices.size
    numbers += guide.bases.states.size + guide.bases.noises.size
    bridged = bool(own.bridge) * model.size**3 / 8 * steps
    return len(guide.means) * steps * step_work(model, own) + 0.2 * numbers * (1 + force) + bridged


@inlined
def _unknowns_force(
    c: _Remainder, g: Sweeps, s: Stages, states: Pointer, value: float, ending: float
) -> None:
    """Put the energy's derivatives in φ in the place of those of the prior."""
    values = at(s.arguments, FIRST_UNKNOWN)
    for j in range(c.unknowns):
        held, rate, rise = values[j], c.slopes[c.unknowns + j], g.rises[j]
        values[j] = g.moved[j]
        if c.is_read[j]:
            rise += 2 * (call(c.likelihood) - value)
        if c.bridge and j < c.in_equation:
            rise += call(c.bridge, before(s, states, s.last)) - ending
        slope = rise / (values[j] - held) * rate
        values[j], c.slopes[j] = held, (slope if math.isfinite(slope) else 0.0) - c.slopes[j]


@Entry
def _evaluate(context: int, u: Pointer, force: Pointer, point: Pointer, out: Pointer) -> float:
    c = unpack(context, _Remainder)
    g = unpack(c.forwards, Sweeps)
    table = unpack(g.interpolate, Table)
    s, sites, p = unpack(g.stages, Stages), unpack(g.sites, ReadingSites), c.unknowns
    t, states, noises = at(u, c.noise_size), at(point, c.states), at(point, c.noises)
    if not is_finite(u, c.noise_size + p):
        return math.inf
    for i in range(p):
        c.phi[i] = c.centre[i] + dot(at(c.axes, i * p), t, p)
        c.bounded[i] = REACH * math.tanh(t[i] / REACH)
    c.bounded[p] = 1.0
    for k in range(table.vector_terms):
        table.features[k] = c.bounded[c.terms[2 * k]] * c.bounded[c.terms[2 * k + 1]]
    energy: float = -call(c.prior, c.phi, at(s.arguments, FIRST_UNKNOWN), c.slopes)
    if energy == math.inf:
        return energy
    copy(at(s.arguments, FIRST_UNKNOWN), at(point, c.field_size), p)
    energy += call(c.forwards, u, states, noises)
    if math.isnan(energy):
        return energy
    call(g.sites, states)
    outputs, ending = at(point, c.field_size + p), 0.0
    value = (
        call(c.likelihood, outputs, sites.forces) if present(force) else call(c.likelihood, outputs)
    )
    if c.bridge and s.horizon[0] == s.last:
        x = before(s, states, s.last)
        ending = call(c.bridge, x, c.ending) if present(force) else call(c.bridge, x)
    out[0] = value + ending / 2
    result = out[0] + energy / 2 - dot(u, u, c.noise_size + p) / 4
    for k in range(c.saved_count):
        size = sites.components * sites.nodes
        call(sites.to_fields, at(states, c.saved[k] * s.stride), sites.fields)
        copy(sites.fields, at(point, k * size), size)
    if present(force) and math.isfinite(result):
        for j in range(p):
            g.moved[j] = s.arguments[FIRST_UNKNOWN + j] + _DIFFERENCE * c.sds[j] * c.slopes[p + j]
        call(c.backwards, u, states, noises, c.ending)
        _unknowns_force(c, g, s, states, value, ending)
        for i in range(c.noise_size):
            force[i] = (u[i] - g.in_z[i]) / 2
        for i in range(p):
            slope = 0.0
            for k in range(1, table.vector_terms):
                first, second = c.terms[2 * k], c.terms[2 * k + 1]
                factor = (first == i) * c.bounded[second] + (second == i) * c.bounded[first]
                slope += factor * total(load(table.in_features, k * LANES))
            slope *= 1.0 - (c.bounded[i] / REACH) ** 2
            for j in range(p):
                slope += c.axes[j * p + i] * c.slopes[j]
            force[c.noise_size + i] = (t[i] - slope) / 2
    return result
