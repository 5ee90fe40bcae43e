"""The model of an equation with data, whose latent vector is the noise of every step."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles, Unknown
from ...native import PADDING, Counts, Routine, padded, room, roomy
from ...operators import Domain, FixedPrior, White
from ...stepping import FIRST_UNKNOWN, Plan, SdeStep, starting
from ..families.open_data import OpenData
from ..measure import Measure
from ..model import Model
from ..term import summed
from ..unknowns.parameters import Parameters
from ..unknowns.points import PointLayout
from .bridge import bridge
from .readings import Reader, reader, sites
from .stages import Stages, stepped
from .statement import PathRecord, PathStatement

#: About how many of a path's saved values are watched.
_WATCHED = 32


class PathRoutines(NamedTuple):
    """One thread's routines for a path. All read the unknowns in ``values``."""

    prior: Routine
    stages: Routine
    sites: Routine
    likelihood: Routine
    readers: list[Reader]
    bridge: Routine | None
    values: Doubles
    horizon: Counts
    sde_step: SdeStep | None


class PathModel(Model):
    """The density p(θ)·N(ξ; 0, I)·exp(−2V), where V reads the path that the noises ξ give.

    Its "field" is that path at the saved times. A point goes on with the unknowns, the predictors
    η of each column of readings, the state at every stage, and ξ.

    Attributes
    ----------
    statement : PathStatement
    unknowns : list of Unknown
        Those of the equation, those of the readings, and last those that only the start reads.
    varying : int
        How many come before those last.
    in_means : list of int
        The unknowns that the readings' means take.
    is_in_family, is_spread : ndarray of bool
        For each unknown: whether it is a parameter of a family, and whether it is that or only a
        noise reads it.
    size, stride : int
        The length of a state, and the distance between two in a point.
    noise_starts : ndarray of int
        Where each stage's noise begins in ξ, and then its length.
    states_place, noises_place : int
        Where those begin in a point.
    """

    paths: PathRecord

    def __init__(self, statement: PathStatement, record: PathRecord) -> None:
        self.statement, self.paths, system = statement, record, statement.system
        read = [u for each in statement.columns for u in (*each.unknowns, *each.term.unknowns)]
        self.varying = len(inputs.distinct_unknowns([*system.unknowns, *read]))
        means = [start.mean for start in statement.initial]
        self.unknowns = inputs.distinct_unknowns([*system.unknowns, *read, *means])
        self.parameters, self.names = Parameters(self.unknowns), [u.name for u in self.unknowns]
        self.term_unknowns = sorted({*map(self.unknowns.index, read)})
        self.in_means = sorted(
            {self.unknowns.index(u) for c in statement.columns for u in c.unknowns}
        )
        of_families = [u for column in statement.columns for u in column.term.unknowns]
        self.is_in_family = np.array([u in of_families for u in self.unknowns], bool)
        self.is_spread = np.array(
            [u in (*of_families, *system.spreads) for u in self.unknowns], bool
        )
        self.domain = _domain(statement, record)
        self.prior, self.mean = FixedPrior(White(1)), np.zeros(self.domain.size)
        self.effects, self._measure = [], None
        self.has_gradient, self.has_hessian, self.convex = True, False, False
        self._plans: dict[bool, Plan] = {}

        plan, last = self.plan(False), statement.steps.last
        self.size, self.stride = plan.size, room(plan.size) if system.domain else plan.size
        counts = np.full(last + 2, plan.noise_size)
        counts[:2] = 0, starting(plan, statement.initial, self.unknowns)[1]
        counts[-1] *= statement.final is None
        self.noise_starts = np.cumsum(counts)
        points = PointLayout.of(self.mean, self.unknowns, self.parameters, None, np.zeros(0))
        self.outputs_place, rows = points.size, statement.row_stages.size
        self.states_place = room(points.size + rows * len(statement.columns))
        self.noises_place = self.states_place + room((last + 1) * self.stride)
        size = self.noises_place + self.noise_size + PADDING  # a step may read past its noise
        self.points = points._replace(size=size, latent_size=self.noise_size)

    def __repr__(self) -> str:
        record, system = self.paths, self.statement.system
        shape = " × ".join(map(str, system.domain.shape)) + " nodes, " if system.domain else ""
        parts = [
            f"{', '.join(record.components)}; {shape}{record.steps:,} steps of {record.scheme}"
        ]
        parts += [f"readings={list(record.readings)}"] * bool(record.readings)
        parts += [f"unknowns={self.unknowns}"] * bool(self.unknowns)
        return f"Paths({', '.join(parts + ['a bridge'] * record.is_bridge)})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plans": {}}

    @property
    def noise_size(self) -> int:
        """The length of ξ."""
        return int(self.noise_starts[-1])

    @property
    def taken_names(self) -> list[str]:
        return [*self.names, *self.paths.components, "time", "component"]

    @property
    def measure(self) -> Measure:
        raise ValueError(
            "the target is a Paths, and this needs a Gibbs measure of one field; use autosample "
            "or sample"
        )

    def measure_at(self, values: Doubles) -> Measure:
        return self.measure

    @functools.cached_property
    def place_keys(self) -> Doubles:
        """For each row of the table, a number that stands for its place."""
        design = self.statement.design
        return np.asarray(design @ np.sin(np.arange(design.shape[1]) ** 1.5))

    def states(self, point: Doubles) -> Doubles:
        """A view of a point's states, as (stage, entry)."""
        count = self.statement.steps.last + 1
        return point[self.states_place :][: count * self.stride].reshape(count, self.stride)

    def noises(self, point: Doubles) -> Doubles:
        """A view of a point's ξ."""
        return point[self.noises_place :][: self.noise_size]

    def first_fields(self) -> Doubles:
        """The start's mean as (component, node), with the unknowns at their first values."""
        values, nodes = self.parameters.first_values, self.statement.system.nodes
        return np.array(
            [
                np.full(nodes, values[self.unknowns.index(m)]) if isinstance(m, Unknown) else m
                for m, _ in self.statement.initial
            ]
        )

    def plan(self, jit: bool) -> Plan:
        """That of its equation and scheme."""
        if jit not in self._plans:
            system, kind, _, drift_step, steps, *_ = self.statement
            values = self.parameters.first_values[: len(system.unknowns)]
            given = (
                system,
                kind,
                float(steps.lengths.max()),
                drift_step,
                self.first_fields(),
                values,
            )
            self._plans[jit] = Plan(*given, time=float(steps.times[0]), jit=jit)
        return self._plans[jit]

    def routines(self, jit: bool) -> PathRoutines:
        """New routines, in which a user's functions are compiled if that is asked for."""
        plan, statement = self.plan(jit), self.statement
        steps, final = statement.steps, statement.final
        arguments = roomy([0.0, plan.tau, *self.parameters.first_values])
        times, horizon = padded(np.append(0.0, steps.times[:-1])), np.array([steps.last])
        context = Stages(
            *(steps.last, self.size, self.stride, times, padded(steps.lengths)),
            *(self.noise_starts, arguments, horizon),
            *starting(plan, statement.initial, self.unknowns)[0],
            plan.step(),
            *plan.linearisation(),
            starting(plan, final, [])[0].step if final else None,
        )
        stages = Routine(stepped, context)
        places = sites(statement, plan, stages)
        first, readers = None, list[Reader]()
        for column in statement.columns[::-1]:
            first = reader(statement, column, places, self.unknowns, plan.probe, first)
            readers.insert(0, first.context)
        values = arguments[FIRST_UNKNOWN:][: len(self.unknowns)]
        ending = bridge(plan, stages) if final else None
        return PathRoutines(
            self.parameters.routine(),
            stages,
            places,
            first or summed([], 0),
            readers,
            ending,
            values,
            horizon,
            plan.sde_step,
        )

    @functools.cached_property
    def _data(self) -> dict[str, OpenData]:
        rows, found = self.statement.row_stages.size, {}
        size = self.domain.size + rows * len(self.statement.columns)
        for k, column in enumerate(self.statement.columns):
            design = scipy.sparse.eye_array(rows, size, k=self.domain.size + k * rows, format="csr")
            unit = dataclasses.replace(column.term.unit, design=design, offset=None)
            found[column.name] = dataclasses.replace(column.term, unit=unit)
        return found

    def data(self) -> dict[str, OpenData]:
        """Each column's term, on the field followed by the predictors that a run keeps."""
        return self._data

    def outputs(self) -> dict[str, int]:
        return dict.fromkeys(self._data, self.statement.row_stages.size)

    def example_field(self) -> Doubles:
        """A path that stays at its start."""
        return np.tile(self.first_fields().ravel(), self.paths.times.size)

    def roughness(self, x: Doubles) -> float:
        """The quadratic variation between the saved times, for a unit of time and one value."""
        times = self.paths.times
        return float(np.mean(np.diff(x, axis=0) ** 2) * (times.size - 1) / np.ptp(times))

    def stated_numbers(self) -> dict[str, Any]:
        statement = self.statement
        return {
            "the time of a step": statement.steps.times,
            "the time of a saved state": statement.steps.saved,
            "the time of a reading": statement.row_stages,
            "the place of a reading": self.place_keys,
            "the start": self.first_fields(),
            "the final state": [each.mean for each in statement.final or ()],
        }


def _domain(statement: PathStatement, record: PathRecord) -> Domain:
    """That of the saved path. The values that are watched are spread over time, and not fixed."""
    system, space = statement.system, record.space
    axes: dict[str, Any] = {"time": record.times}
    axes |= {"component": np.array(system.names)} if system.names else {}
    axes |= space.coordinates() if space else {}
    count = max(_WATCHED, 2 * system.count)
    first, last = 1, max(record.times.size - 1 - record.is_bridge, 1)
    times = np.linspace(first, last, math.ceil(count / system.count)).round().astype(int)
    spread = np.array(space.spread() if space else [0])
    # By the golden ratio, the places do not move in step with the times.
    nodes = spread[(np.arange(times.size) * 0.618 % 1 * spread.size).astype(int)]
    places = (times[:, None] * system.count + np.arange(system.count)) * system.nodes
    watched = np.unique(places + nodes[:, None]).tolist()
    return Domain((record.times.size, *system.shape), None, None, watched=watched, axes=axes)
