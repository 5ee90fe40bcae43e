"""Following the unknowns mode by mode, with W = w·I: no factors, and a gradient in all of them.

In each mode the centred field is c = f·h/P + z/√P, where P = Q + f·w. The pull h is linear in the
coefficients and the mean, so the field makes way for them. All of (t, z) moves as one vector.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...inputs import Doubles
from ...linalg import GridTransform
from ...native import (
    LANES,
    PADDING,
    Entry,
    Lanes,
    Pointer,
    Routine,
    apply,
    at,
    buffer,
    call,
    copy,
    dot,
    either_precision,
    inlined,
    load,
    log,
    padded,
    present,
    room,
    roomy,
    splat,
    sqrt,
    store,
    total,
    unpack,
    where,
    work_of,
    zeros_for,
)
from ...targets import Model
from ..base import lowest_nodes
from .base import Following, Frame, Spread
from .points import affine, monomial, split_point, write_point
from .precision import precision_of
from .stand_in import StandIn

#: Padding gets this eigenvalue, at which a mode adds nothing to any sum.
_NO_MODE = 1e60


class FollowingSpectral(Following):
    """For a prior that the grid's transform diagonalises. φ holds the coefficients too."""

    name = "following spectral"

    def __init__(self, model: Model, stand_in: StandIn, spread: Spread) -> None:
        nodes, count = model.domain.size, spread.middle.size
        self.span = room(count) + nodes
        super().__init__(model, stand_in, spread, self.span)
        self.t, self.z = slice(0, count), slice(room(count), self.span)
        precision, grid = precision_of(model), model.prior.grid
        assert precision is not None and grid is not None
        self._basis = GridTransform(grid.shape, grid.boundary)
        self._power, self._rates = precision.power, np.full(room(nodes), _NO_MODE)
        self._rates[:nodes] = precision.eigenvalues()

        # The mean row sum is the curvature along a level field: the smooth modes are what counts.
        levels = np.array([max(each[:nodes, :nodes].sum(), 0.0) for each in stand_in.curvatures])
        self._level = float(levels.sum()) / nodes
        weight = (
            levels @ stand_in.powers / levels.sum()
            if self._level
            else np.zeros(stand_in.values.size)
        )
        self._powers = np.vstack([precision.powers, weight])
        at_middle = np.prod(stand_in.values[weight != 0] ** -weight[weight != 0])
        self._coefficients = np.append(precision.coefficients * [precision.mass[0], 1.0], at_middle)

        forward, around = self._basis.from_nodes(), stand_in.around
        pull = self._level * (around[:nodes] - model.mean) + stand_in.slopes[:, :nodes].sum(axis=0)
        columns = list(stand_in.total()[nodes:, :nodes].toarray())
        pull += sum(value * column for value, column in zip(around[nodes:], columns, strict=True))
        columns += [np.full(nodes, self._level)] * (model.mean_index is not None)
        self._pulls = np.concatenate([padded(apply(forward, each)) for each in (pull, *columns)])
        self.visit_work = 2 * work_of(forward, nodes) + nodes * (4.0 + 0.4 * len(columns))

    def frame(self, force: bool, probe: Doubles | None) -> Frame:
        model, (values, y) = self.model, self._own_values(probe)
        nodes, unknowns, count = model.domain.size, model.parameters.size, self.spread.middle.size
        # V's slope in an unknown of its own comes from differences, of this share of its spread.
        steps = np.zeros(unknowns + 1)
        steps[model.term_unknowns] = (
            1e-4 * np.linalg.norm(self.spread.root, axis=1)[model.term_unknowns]
        )
        short = {name: buffer(2 * count + 3) for name in _Modes._fields[-10:-5]}
        scratch: Any = short | {name: buffer(model.latent_size) for name in _Modes._fields[-5:]}
        context = _Modes(
            nodes=nodes,
            unknowns=unknowns,
            coefficients=count - unknowns,
            z=room(count),
            power=self._power,
            mean_index=-1 if model.mean_index is None else model.mean_index,
            columns=self._pulls.size // room(nodes) - 1,
            level=self._level,
            middle=roomy(self.spread.middle),
            root=roomy(self.spread.root),
            factors=roomy(self._coefficients),
            powers=roomy(self._powers),
            rates=self._rates,
            pulls=self._pulls,
            mean=model.mean,
            precisions=roomy(model.coefficient_sds**-2.0),
            steps=steps,
            prior=model.parameters.routine(),
            potential=model.routine(force, y, values),
            value_alone=model.routine(False, y, values) if force and steps.any() else None,
            to_nodes=self._basis.to_nodes(),
            from_force=self._basis.from_force(),
            values=values,
            **scratch,
        )
        return Frame(Routine(_evaluate, context))

    def coordinates(self, point: Doubles) -> Doubles:
        model, nodes = self.model, self.model.domain.size
        y, values = split_point(model, point)
        t = self.standardised(np.append(model.parameters.free(values), y[nodes:]))
        # The field is affine in z, mode by mode.
        at_zero, at_one = (self.evaluated(self.joined(t, z))[1][:nodes] for z in (0.0, 1.0))
        forward = self._basis.from_nodes()
        return self.joined(
            t, apply(forward, y[:nodes] - at_zero) / apply(forward, at_one - at_zero)
        )

    def least_informed(self) -> list[int]:
        nodes = self.model.domain.size
        modes = apply(self._basis.from_nodes(), self.stand_in.total()[:nodes, :nodes].sum(axis=1))
        smooth = modes / (
            1 + self._rates[:nodes] / np.quantile(self._rates[:nodes], 0.02).clip(1e-300)
        )
        return lowest_nodes(apply(self._basis.to_nodes(), smooth))


@either_precision
class _Modes(NamedTuple):
    nodes: int
    unknowns: int
    coefficients: int
    z: int
    power: int
    mean_index: int
    columns: int
    level: float
    middle: Doubles
    root: Doubles
    #: Of the monomials for Q's scale, its shift, and f.
    factors: Doubles
    powers: Doubles
    rates: Doubles
    #: h with no coefficients and a mean of 0, then how it falls with each of those.
    pulls: Doubles
    mean: Doubles
    precisions: Doubles
    steps: Doubles
    prior: Routine
    potential: Routine
    value_alone: Routine | None
    to_nodes: Routine
    from_force: Routine
    values: Doubles
    # Scratch for φ, the prior's slopes, the columns' multiples, the monomials and the slopes in φ.
    phi: Doubles
    slopes: Doubles
    multiples: Doubles
    monomials: Doubles
    gradient: Doubles
    # Scratch for c, 1/√P, y, and V's force at the nodes and in the modes.
    centred: Doubles
    spreads: Doubles
    y: Doubles
    nodal: Doubles
    modal: Doubles


@inlined
def _prior_precision(c: _Modes, i: int) -> tuple[Lanes, Lanes]:
    """Q, and its derivative in the shift."""
    shifted = load(c.rates, i) + c.monomials[1]
    if c.power == 2:
        return c.monomials[0] * shifted * shifted, 2.0 * c.monomials[0] * shifted
    return c.monomials[0] * shifted, splat(c.monomials[0])


@inlined
def _place(c: _Modes, z: Pointer, stride: int) -> float:
    """Writes c and 1/√P. Gives Σ(Q c² − z² + log(P/Q))."""
    factor, sums, shares = c.monomials[2], zeros_for(z), zeros_for(z) + 1.0
    for i in range(0, stride, LANES):
        pull = load(c.pulls, i)
        for j in range(c.columns):
            pull -= c.multiples[j] * load(c.pulls, (j + 1) * stride + i)
        prior = _prior_precision(c, i)[0]
        spread, noise = 1.0 / sqrt(prior + factor * c.level), load(z, i)
        centred = (factor * pull * spread + noise) * spread
        store(c.spreads, i, spread)
        store(c.centred, i, centred)
        sums += prior * centred * centred - noise * noise
        shares *= prior * spread * spread
        if i % (4 * LANES) == 3 * LANES or i + LANES == stride:  # one logarithm for four modes
            sums, shares = sums - where(shares > 1e-300, log(shares), -math.inf), zeros_for(z) + 1.0
    return total(sums)


@inlined
def _pull_back(c: _Modes, z: Pointer, stride: int, out: Pointer) -> tuple[float, float, float]:
    """Writes the force on z. Gives the slopes of twice the remainder in the monomials' logs."""
    weight = c.monomials[2] * c.level
    by_scale = by_shift = by_factor = zeros_for(z)
    for i in range(0, stride, LANES):
        prior, rate = _prior_precision(c, i)
        centred, spread, noise = load(c.centred, i), load(c.spreads, i), load(z, i)
        slope, variance = prior * centred - 2.0 * load(c.modal, i), spread * spread
        store(out, i, 0.5 * (noise - slope * spread))
        store(c.modal, i, slope * variance)
        # The slope in P, through c and through log P.
        through = variance * (0.5 - slope * (centred - 0.5 * noise * spread))
        in_prior = prior * (0.5 * centred * centred + through) - 0.5
        by_scale += in_prior
        by_shift += in_prior * rate / prior
        by_factor += weight * through + slope * (centred - noise * spread)
    return total(by_scale), total(by_shift) * c.monomials[1], total(by_factor)


@inlined
def _slopes_in_phi(c: _Modes, by_logs: tuple[float, float, float], stride: int) -> None:
    for j in range(c.unknowns):
        value, rate, slope = c.values[j], c.slopes[c.unknowns + j], 0.0
        for k in range(3):
            if c.powers[k * c.unknowns + j] != 0.0:
                slope += by_logs[k] * c.powers[k * c.unknowns + j] / value
        if j == c.mean_index:
            slope -= c.monomials[2] * dot(c.modal, at(c.pulls, c.columns * stride), c.nodes)
            level = zeros_for(c.nodal)
            for i in range(0, c.nodes - c.nodes % LANES, LANES):
                level += load(c.nodal, i)
            slope -= 2.0 * total(level)
            for i in range(c.nodes - c.nodes % LANES, c.nodes):
                slope -= 2.0 * c.nodal[i]
        slope = slope * rate - c.slopes[j]
        if c.steps[j] > 0.0:
            c.values[j] = value + c.steps[j] * rate
            above = call(c.value_alone, c.y)
            c.values[j] = value - c.steps[j] * rate
            change = (above - call(c.value_alone, c.y)) / c.steps[j]
            slope += change if math.isfinite(change) else 0.0
            c.values[j] = value
        c.gradient[j] = slope
    for j in range(c.coefficients):
        direct = c.precisions[j] * c.multiples[j] - 2.0 * c.nodal[c.nodes + j]
        c.gradient[c.unknowns + j] = direct - c.monomials[2] * dot(
            c.modal, at(c.pulls, (j + 1) * stride), c.nodes
        )


@Entry
def _evaluate(context: int, u: Pointer, force: Pointer, point: Pointer, out: Pointer) -> float:
    c = unpack(context, _Modes)
    count, stride, z = c.unknowns + c.coefficients, c.nodes + -c.nodes % PADDING, at(u, c.z)
    affine(c.middle, c.root, u, count, c.phi)
    twice = -call(c.prior, c.phi, c.values, c.slopes)
    if not twice < math.inf:
        return math.inf
    for k in range(3):
        c.monomials[k] = monomial(c.factors[k], at(c.powers, k * c.unknowns), c.values, c.unknowns)
    copy(at(c.phi, c.unknowns), c.multiples, c.coefficients)
    c.multiples[c.coefficients] = c.values[c.mean_index] if c.mean_index >= 0 else 0.0
    level = c.multiples[c.coefficients]
    twice += 0.5 * (_place(c, z, stride) - dot(u, u, count))
    if not abs(twice) < math.inf:  # the unknowns are beyond what doubles hold
        return math.inf
    call(c.to_nodes, c.centred, c.y)
    for i in range(c.nodes):
        c.y[i] += c.mean[i] + level
    for j in range(c.coefficients):
        c.y[c.nodes + j] = c.multiples[j]
        twice += 0.5 * c.precisions[j] * c.multiples[j] ** 2
    write_point(c.y, c.values, (c.nodes, c.unknowns, c.coefficients), point)
    value = out[0] = call(c.potential, c.y, c.nodal if present(force) else force)
    if present(force) and math.isfinite(value):
        call(c.from_force, c.nodal, c.modal)
        _slopes_in_phi(c, _pull_back(c, z, stride, at(force, c.z)), stride)
        for j in range(count):
            force[j] = 0.5 * u[j]
            for i in range(count):
                force[j] -= 0.5 * c.root[i * count + j] * c.gradient[i]
    return value + 0.5 * twice
