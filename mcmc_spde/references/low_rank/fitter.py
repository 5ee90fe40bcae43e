"""Learning the low-rank reference, and the error of coarse models, along one warm-up."""

import collections
import copy
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...inputs import Doubles
from ...targets import DataTerm, Model, current_counter
from ..base import Draws
from ..conditional.fitter import ConditionalFitter, energy_at
from ..expansion import scale_factors
from ..modes import Mode
from ..tuning import TUNING
from .coarse import CoarseError, Sample, solvers_of
from .eigenpairs import Eigenpairs, most_rows
from .gauss_newton import GaussNewton
from .non_centring import NonCentring
from .reference import LowRank, LowRankExpansion
from .screening import screened_starts


class LowRankFitter(ConditionalFitter):
    """It remembers: each curvature that it has paid for stays in its mean."""

    learns = True

    def __init__(self, model: Model) -> None:
        super().__init__(model, LowRank.name, 0.0, 0.0)  # beside solves, our work does not count
        self._prior, self._solvers = NonCentring(model), solvers_of(model)
        read = {unknown for solver in self._solvers for unknown in solver.unknowns}
        #: The parameters that a solver reads.
        self._solved_for = [k for k, u in enumerate(model.parameters.unknowns) if u in read]
        # One factor scales the whole curvature, so each term has a say by its number of data.
        terms = model.terms_at(model.parameters.first_values)
        counts = [term.present.size if isinstance(term, DataTerm) else 0 for term in terms]
        self._powers = counts @ model.curvature_powers / max(sum(counts), 1)
        #: The mean curvature, the parameters at which it stands, and how many it is worth.
        self._mean: tuple[Eigenpairs, Doubles, float] | None = None
        #: The mean of `Linearised.mixed` beside it.
        self._mixed = np.zeros((model.parameters.size, model.points.read_size))
        widest = max(model.points.size, *(2 * solver.count for solver in self._solvers))
        self._errors = collections.deque[Sample](maxlen=most_rows(widest, TUNING.most_errors))

    @functools.cached_property
    def _gauss_newton(self) -> GaussNewton:
        return GaussNewton(self.model, self._prior, self.rng, self.watch)

    def _reference(
        self,
        centre: Doubles,
        curvature: Eigenpairs,
        values: Doubles,
        spectrum: Doubles,
        drift: Doubles | None = None,
    ) -> LowRank:
        drift = np.zeros((0, 0)) if drift is None else drift
        expansion = LowRankExpansion(centre, curvature, values, self._powers, spectrum, drift)
        return LowRank(self.model, expansion, self._prior)

    def _measure_powers(self, points: Iterable[Doubles]) -> None:
        """Those of the solvers' unknowns take the place of any that their families know."""
        measured = np.median(
            [self._gauss_newton.powers(point, self._solved_for) for point in points], axis=0
        )
        self._powers = np.where(measured != 0, measured, self._powers)

    def _drift(self, curvature: Eigenpairs, mixed: Doubles, values: Doubles) -> Doubles | None:
        """How the mode in w makes up for a change of the solvers' unknowns, if they have any."""
        if not mixed.any():
            return None
        return -np.array([curvature.power(-1, row) for row in self._prior.pulled(values, mixed)])

    def _at(self, points: Sequence[Doubles]) -> LowRank:
        point = points[-1]
        values, w = point[self.model.points.places], self._prior.whitened(point)
        if self.ignores_data:
            return self._reference(0 * w, self._gauss_newton.zero, values, np.zeros(0))
        if self._latest is None:
            self._measure_powers([point])
        curvature, force, mixed = self._gauss_newton.at(point, rough=True)
        curvature = curvature.trimmed()
        gradient = w - 2 * self._prior.pulled(values, force[None])[0]
        centre = w - curvature.power(-1, gradient)
        drift = self._drift(curvature, mixed, values)
        return self._reference(centre, curvature, values, curvature.values, drift)

    def _other_starts(self, given: Sequence[Doubles]) -> Iterator[Doubles]:
        if self._solved_for and self._latest and not self.ignores_data:
            first, model = self._latest.anchors[0], self.model
            yield from screened_starts(model, first, self._solved_for, self._at, self.rng)
        yield from super()._other_starts(given)

    def _restarted(self, first: Mode, start: Doubles, known: list[Mode]) -> Mode | None:
        """A start that has other values of the solvers' unknowns descends in those too."""
        values, usual = start[self.model.points.places], self.model.parameters.first_values
        if np.array_equal(values[self._solved_for], usual[self._solved_for]):
            return super()._restarted(first, start, known)
        mode = self._descended(start)
        return mode and mode._replace(energy=energy_at(first.shape, mode.point))

    def _over(self, draws: Draws) -> LowRank:
        """With the mean curvature, and with the mean and the spread of the draws."""
        if self.ignores_data:
            return self._at(draws.points)
        model, points = self.model, np.array(draws.points)
        phi = model.parameters.free(points[:, model.points.places]).mean(axis=0)
        values = model.parameters.values(phi)
        self._measure_powers(points[-TUNING.chains :])
        calls = TUNING.curvature_share * draws.calls
        curvature = self._mean_curvature(points, values, calls).trimmed()
        if self._errors:
            self._add_errors(points, draws.outputs)
        drift = self._drift(curvature, self._mixed, values)
        whitened = self._carried(points, curvature, values, drift)
        mean, effective = whitened.mean(axis=0), min(draws.effective, len(whitened))
        widened = curvature.widened(whitened - mean, effective)
        # Where the data say nothing the mean is the prior's, and that of the draws is mere noise.
        centre = (widened.vectors @ mean) @ widened.vectors
        rest, noise = mean - centre, (mean.size - widened.values.size) / max(effective, 1.0)
        centre += rest * max(0.0, 1 - 2 * noise / (rest @ rest + 1e-300))
        return self._reference(centre, widened, values, curvature.values, drift)

    def _mean_curvature(self, points: Doubles, values: Doubles, calls: float) -> Eigenpairs:
        """The earlier mean with the curvatures at some more points, all brought to some values."""

        def added(total: Eigenpairs, part: Eigenpairs, at: Doubles, share: float) -> Eigenpairs:
            vectors, rows = part.factors(share * float(scale_factors(self._powers, values, at)))
            vectors = self._prior.pulled(values, rows) if values.size else vectors
            return total.plus(vectors, rows, 1 - share)

        mean, weight, before = self._gauss_newton.zero, 0.0, current_counter().total
        if self._mean:
            mean, weight = added(mean, *self._mean[:2], 1.0), TUNING.remembered * self._mean[2]
            self._mixed *= scale_factors(self._powers, values, self._mean[1])
        for k in range(min(TUNING.most_curvatures, len(points))):
            # Points come look after look. By the golden ratio, those taken are evenly spread.
            look = int((1 - k // TUNING.fewest_curvatures * 0.618 % 1) * (len(points) - 1))
            point, weight = points[look - k % TUNING.fewest_curvatures], weight + 1
            (part, _, mixed), own = self._gauss_newton.at(point), point[self.model.points.places]
            mean = added(mean, part, own, 1 / weight)
            self._mixed += (scale_factors(self._powers, values, own) * mixed - self._mixed) / weight
            spent = current_counter().total - before
            are_expensive = spent > TUNING.expensive_curvature * (k + 1)
            fewest = TUNING.fewest_curvatures // (1 + are_expensive)
            if k + 1 >= fewest and spent > calls:
                break
        self._mean = mean, values, weight
        return mean

    def _carried(
        self, points: Doubles, curvature: Eigenpairs, values: Doubles, drift: Doubles | None
    ) -> Doubles:
        """Each draw's w, or with parameters the w that its z would give at these values."""
        if not values.size:
            return np.array([self._prior.whitened(point) for point in points])
        points, layout = points[:: -(-len(points) // TUNING.most_carried)], self.model.points
        y = np.mean([layout.split(point)[0] for point in points], axis=0)
        y[: layout.nodes] -= layout.mean + layout.usual_level(values)
        centre = (curvature.rows @ y) @ curvature.vectors
        reference = self._reference(centre, curvature, values, y, drift)
        zs = (reference.coordinates(point)[reference.z] for point in points)
        return np.array([reference.expansion.centre + curvature.power(-0.5, z) for z in zs])

    def _add_errors(self, points: Doubles, outputs: Sequence[Doubles]) -> None:
        """Call the coarse models at points where the terms' outputs, end to end, are known."""
        solvers = [term.solver for term in self.model.forward_terms()]
        ends = np.cumsum([solver.count for solver in solvers])[:-1]
        nodes, unknowns = self.model.domain.size, self.model.unknowns
        places = [nodes + np.array([*map(unknowns.index, s.unknowns)], int) for s in self._solvers]
        read = np.concatenate([np.arange(nodes), *places])
        distinct = {p[read].tobytes(): (p, o) for p, o in zip(points, outputs, strict=True)}
        for point, row in distinct.values():
            self.watch()
            x, fine = point[:nodes].copy(), dict(zip(solvers, np.split(row, ends), strict=True))
            found = {
                k: (point[own], fine[solver], solver.call("coarse", x, point[own].tolist()))
                for k, (solver, own) in enumerate(zip(self._solvers, places, strict=True))
                if "coarse" in solver.functions
            }
            self._errors.append((x, found))

    def with_coarse(self, reference: Any, starts: Sequence[Doubles], explore: bool) -> LowRank:
        """The same reference with the coarse models' error, so that delayed acceptance can run.

        With ``explore``, it first solves at two draws from the reference for each regressor.
        """
        model, rows = self.model, reference.expansion.curvature.rows
        outputs = max(solver.count for solver in self._solvers)
        regressors = len(rows) + min(outputs, TUNING.most_outputs)
        for _ in range(2 * regressors + 8 if explore else 0):
            self.watch()
            u = reference.joined(reference.law.centre, self.rng.standard_normal(self._prior.size))
            value, point = reference.evaluated(u)
            if value < np.inf:
                outputs = np.concatenate([term.latest.value for term in model.forward_terms()])
                self._add_errors(point[None], [outputs])
        level = np.median([reference.evaluated(reference.coordinates(x))[0] for x in starts])
        screened = copy.copy(reference)
        screened.error = CoarseError.learnt(
            self._solvers, rows[:, : model.domain.size], self._errors, float(level)
        )
        return screened
