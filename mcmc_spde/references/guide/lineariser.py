"""Linearising the steps of a path in a guide's bases, in the mean over some paths."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles
from ...native import (
    PADDING,
    Counts,
    Entry,
    Pointer,
    Routine,
    Singles,
    at,
    buffer,
    call,
    copy,
    room,
    unpack,
)
from ...stepping import FIRST_UNKNOWN
from ...targets import PathModel, Stages, advance, before, ordinary_steps, pull_back
from ..tuning import TUNING
from . import unrolled
from .expander import Expander
from .filter import Linear
from .guide import Bases, by_stage
from .remainder import step_work

#: About how many numbers the derivatives of the stages that are projected together may take.
_BLOCK_NUMBERS = 2**20


class Lineariser(Expander):
    """One thread's linearisations of a model.

    Attributes
    ----------
    spent : float
        The work so far, in the unit of `work_of`.
    """

    def __init__(self, model: PathModel, jit: bool) -> None:
        super().__init__(model, jit)
        self.spent, self.step_work = 0.0, step_work(model, self.own)
        self._longest = int(np.diff(model.noise_starts).max())
        self._read: tuple[Bases, Doubles] | None = None
        unknowns, turns, whole = model.parameters.size, buffer(1), None
        self._identity, moved = np.zeros((1, 0, 0)), buffer(unknowns + 1)
        if model.size <= TUNING.whole_state:
            self._identity = np.eye(model.size, room(model.size))[None]
            sizes = {"longest": self._longest, "unknowns": unknowns}
            whole = unrolled.routine(unrolled.linearised, self.own, turns, moved, **sizes)
        heading = self.own.stages, self._longest, unknowns, len(model.statement.system.unknowns)
        task, ranks = np.zeros(5, np.int64), np.zeros(model.noise_starts.size, np.int64)
        scratch = buffer(model.size), buffer(self._longest + PADDING)
        context = _Pulling._make([*heading, task, ranks, moved, *scratch, whole, turns])
        self._pulling = Routine(_pull, context)

    def work(self, bases: Bases) -> float:
        """One linearisation of the whole of one path, with its filter."""
        steered, read = bases.shape
        numbers = read * (self.model.size + self._longest) * (1 + read * (not bases.is_whole) / 30)
        each = (3 + read) * self.step_work + numbers + (read + 8) ** 2 * (read + steered) / 3
        return 2e5 + len(bases.ranks) * each

    def pulled(
        self,
        paths: Sequence[Doubles],
        first: int,
        rows: Doubles | Singles | None,
        ranks: Counts,
        moved: Doubles | None = None,
    ) -> list[Doubles]:
        """For some stages and rows w, four means over the paths, each with an axis of stages.

        They are the step's result, its change when each unknown alone takes its ``moved`` value,
        wᵀΦ and wᵀB. ``rows`` is (stage, row, entry). None is the identity, from the first stage on.
        """
        model, c, count = self.model, self._pulling.context, len(ranks)
        given = self._identity
        if rows is not None:
            given = np.zeros((*rows.shape[:2], room(model.size)))
            given[..., : model.size] = rows[..., : model.size]
        most, unknowns = given.shape[1], model.parameters.size
        shapes = (model.size,), (unknowns, model.size), (most, model.size), (most, self._longest)
        ends = list(itertools.accumulate(map(math.prod, shapes), initial=0))
        c.task[:], c.ranks[:count] = (first, count, most, rows is None, moved is not None), ranks
        c.moved[:unknowns] = self.own.values if moved is None else moved
        sums = found = np.zeros((count, ends[-1]))
        for k, path in enumerate(paths):
            found = np.zeros(sums.shape) if k == 1 else found
            self._pulling(path[model.states_place :], path[model.noises_place :], given, found)
            if k:
                sums += found
        if len(paths) > 1:
            sums /= len(paths)
        spans = zip(itertools.pairwise(ends), shapes, strict=True)
        return [sums[:, start:end].reshape(count, *shape) for (start, end), shape in spans]

    def linear(
        self, paths: Sequence[Doubles], phi: Doubles, bases: Bases, in_unknowns: bool = False
    ) -> Linear:
        """The linearisation about the mean of some paths, which need not be those that φ gives."""
        model, stages, (steered, read) = self.model, self.last + 1, bases.shape
        self.spent += len(paths) * self.work(bases) * stages / len(bases.ranks)
        mean = paths[0] if len(paths) == 1 else sum(paths[1:], paths[0]) / len(paths)
        means, noises = model.states(mean)[:, : model.size], by_stage(model, model.noises(mean))
        steps = self.steps.diagonal()
        moved = self.values_at(phi + steps) if in_unknowns else None
        self.move_to(phi)
        transitions = np.zeros((stages, read, read + phi.size * in_unknowns + 1))
        responses, count = np.zeros((stages, read, steered)), stages
        if not bases.is_whole:
            count = max(1, _BLOCK_NUMBERS // (read * (model.size + self._longest)))
        for first in range(0, stages, count):
            own = slice(first, min(first + count, stages))
            rows = None if bases.is_whole else bases.states[own]
            results, changes, in_state, in_noise = self.pulled(
                paths, first, rows, bases.ranks[own, 0], moved
            )
            # Beside its derivatives, a stage has these vectors in the state: its changes with φ,
            # and the gap between its result and the next mean.
            vectors = (results - means[own])[..., None]
            if in_unknowns:
                vectors = np.concatenate([changes.mT / steps, vectors], axis=2)
            transitions[own, :, -1] = -np.einsum("nrm,nm->nr", in_noise, noises[own])
            if rows is not None:
                earlier = bases.states[np.arange(own.start, own.stop) - 1, :, : model.size]
                in_state = in_state @ earlier.astype(float).mT
                in_noise = in_noise @ bases.noises[own, :, : self._longest].astype(float).mT
                vectors = rows[..., : model.size].astype(float) @ vectors
            transitions[own, :, :read], responses[own] = in_state, in_noise
            transitions[own, :, read:] += vectors
        return Linear(transitions, responses, *self._readings(paths, phi, bases, in_unknowns))

    def _at_rows(self, bases: Bases) -> Doubles:
        """As (row, component, direction): the value of each direction of the row's stage."""
        if self._read is None or self._read[0] is not bases:
            model, sites, horizon = self.model, self.own.sites, self.last
            states, c = buffer(len(bases.ranks) * model.stride), sites.context
            rows = states[: len(bases.ranks) * model.stride].reshape(-1, model.stride)
            directions = np.eye(model.size)[None] if bases.is_whole else bases.states
            self.own.horizon[0], values = len(rows) - 1, []
            for direction in 0.0, *directions[:, : bases.shape[1], : model.size].swapaxes(0, 1):
                rows[:, : model.size] = direction
                sites(states)
                values.append(c.values[: c.components * c.wide].reshape(c.components, -1).copy())
            self.own.horizon[0] = horizon
            self._read = bases, (np.array(values[1:]) - values[0]).T
        return self._read[1]

    def _readings(
        self, paths: Sequence[Doubles], phi: Doubles, bases: Bases, in_unknowns: bool
    ) -> tuple[Counts, Doubles, Doubles, float]:
        """The last four fields of a `Linear`."""
        model, found = self.model, self.expansion(paths, phi, in_unknowns)
        stages, count = model.statement.row_stages[found.rows], model.statement.system.count
        values, both, energy = self._at_rows(bases)[found.rows], np.array(found[1:3]), found.energy
        both = np.dstack([np.einsum("bic,icr->bir", both[..., :count], values), both[..., count:]])
        if self.is_bridged:
            found = self.ending(paths, phi, in_unknowns)
            more, rest = np.split(np.array(found[1:3]), [model.size], axis=2)
            if not bases.is_whole:
                more = more @ bases.states[self.last - 1, :, : model.size].T
            stages = np.append(stages, np.full(more.shape[1], self.last - 1))
            order, energy = np.argsort(stages, kind="stable"), energy + found.energy
            stages, both = stages[order], np.hstack([both, np.dstack([more, rest])])[:, order]
        roots, pulls = np.dstack([both, np.zeros((*both.shape[:2], 1))])
        return stages, roots, pulls, energy


class _Pulling(NamedTuple):
    stages: Routine
    longest: int
    unknowns: int
    in_equation: int
    #: The first stage, their number, the rows of each, whether those are the identity, and whether
    #: the unknowns move.
    task: Counts
    ranks: Counts
    moved: Doubles
    state: Doubles
    noise: Doubles
    unrolled: Routine | None
    turns: Doubles


@Entry
def _pull(context: int, states: Pointer, noises: Pointer, rows: Pointer, out: Pointer) -> float:
    c = unpack(context, _Pulling)
    s, first, count, most = unpack(c.stages, Stages), c.task[0], c.task[1], c.task[2]
    is_identity, moves_unknowns = c.task[3], c.task[4]
    in_states, row_stride = (1 + c.unknowns) * s.size, -(-s.size // PADDING) * PADDING
    in_noises, skipped = in_states + most * s.size, 0
    width = in_noises + most * c.longest
    if c.unrolled and is_identity:
        c.turns[0] = ordinary_steps(s)
        found = call(c.unrolled, states, at(out, width), at(noises, s.noise_starts[1]))
        skipped = 0 if math.isnan(found) else ordinary_steps(s)
    for j in range(-1, c.unknowns * moves_unknowns):
        held = s.arguments[FIRST_UNKNOWN + j]
        if j >= 0:  # one at a time, since a step may have to factor again for each
            s.arguments[FIRST_UNKNOWN + j] = c.moved[j]
        for turn in range(count - skipped if j < c.in_equation else first == 0):
            k = turn + skipped if turn else 0
            n, own = first + k, at(out, k * width)
            noise, rank = at(noises, s.noise_starts[n]), c.ranks[k] if j < 0 else 0
            advance(s, n, before(s, states, n), noise, c.state, rank > 0)
            for i in range(s.size):
                own[(1 + j) * s.size + i] = c.state[i] - own[i] if j >= 0 else c.state[i]
            for i in range(rank):
                w = at(rows, ((0 if is_identity else k) * most + i) * row_stride)
                pull_back(s, n, w, c.state, c.noise)
                copy(c.state, at(own, in_states + i * s.size), s.size)
                length = s.noise_starts[n + 1] - s.noise_starts[n]
                copy(c.noise, at(own, in_noises + i * c.longest), length)
        s.arguments[FIRST_UNKNOWN + j] = held
    return 0.0
