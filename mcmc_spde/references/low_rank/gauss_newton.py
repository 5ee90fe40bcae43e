"""The Gauss–Newton curvature JᵀWJ at a point, from whatever derivatives a forward model has."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...inputs import Doubles, law_of
from ...native import buffer, padded
from ...targets import DataTerm, ForwardTerm, Model
from ..tuning import TUNING
from .eigenpairs import Eigenpairs, most_rows
from .non_centring import NonCentring

#: A power is measured over this change of φ, which is far above a solver's tolerance. One beyond
#: the limit is local, as that of a rate in an exponential is, and is not followed.
_NUDGE, _MOST_POWER = 0.1, 4.5


class Linearised(NamedTuple):
    """The curvature at a point, and V's force on y as far as it is known.

    ``mixed`` has a row for each parameter: JᵀW times the derivative of the solvers' outputs in φ.
    """

    curvature: Eigenpairs
    force: Doubles
    mixed: Doubles


class GaussNewton:
    """Linearises a model. Each curvature starts with a new solve, which its derivatives follow."""

    def __init__(
        self,
        model: Model,
        prior: NonCentring,
        rng: np.random.Generator,
        watch: Callable[[], object] = bool,
    ) -> None:
        self._model, self._prior, self._rng, self._watch = model, prior, rng, watch
        self.zero = Eigenpairs.none(model.points.latent_size, model.points.read_size)
        #: How many directions the data were last seen to inform.
        self._informed = 0

    def at(self, point: Doubles, rough: bool = False) -> Linearised:
        """The derivatives at a point and its parameters.

        Where the observations far outnumber the directions that they inform, the curvature is an
        unbiased estimate from random sums of them.
        """
        y, values = self._model.points.split(point)
        nodes, curvature, force = self._model.domain.size, self.zero, 0.0 * y
        y[:nodes] += 1e-12 * (np.abs(y[:nodes]).max() or 1e-100) * self._rng.standard_normal(nodes)
        mixed = np.zeros((values.size, y.size))
        # Differences move on to other fields, so they come last.
        for term in sorted(self._model.terms_at(values), key=lambda term: not term.has_gradient):
            if isinstance(term, ForwardTerm):
                solution, in_phi = self._solved(term, y[:nodes], values)
                slopes, bends = term.slopes_and_curvatures(term.shifted(solution.outputs, y))
                transposed = self._transposed(term, solution, y[:nodes], bends, rough)
                force += transposed(slopes)
                for k, rates in in_phi.items():
                    mixed[k] += transposed(np.where(bends > 0, 2 * bends * rates, 0.0))
            elif term.has_gradient:
                term.routine(True, None)(padded(y), own := buffer(y.size))
                force += own[: y.size]
                if isinstance(term, DataTerm):
                    bends = term.curvatures(y)
                    transposed = np.asarray if term.design is None else term.design.T.dot
            if isinstance(term, DataTerm):
                curvature = self._added(curvature, values, transposed, np.sqrt(2 * bends))
        self._informed = int(np.sum(curvature.values > 1))
        return Linearised(curvature, *(np.where(np.isfinite(a), a, 0.0) for a in (force, mixed)))

    def _solved(
        self, term: ForwardTerm, x: Doubles, values: Doubles
    ) -> tuple[Any, dict[int, Doubles]]:
        """The solution, and by parameter its outputs' derivatives in φ. It is solved for last."""
        parameters, solver = self._model.parameters, term.solver
        places = [*map(parameters.unknowns.index, solver.unknowns)]
        steps = TUNING.difference_step * parameters.widths.clip(
            max=np.where(parameters.bounded, 1, np.inf)
        )
        changes, ahead = {}, {}
        for k in dict.fromkeys(places):
            self._watch()
            moved = parameters.values(parameters.free(values) + np.diag(steps)[k])[places]
            if (change := solver.change(x, term.values, moved)) is None:
                ahead[k] = solver.at(x, moved).outputs
            else:
                changes[k] = change
        solution = solver.at(x, term.values)
        changes |= {k: outputs - solution.outputs for k, outputs in ahead.items()}
        return solution, {k: change / steps[k] for k, change in changes.items()}

    def powers(self, point: Doubles, solved_for: list[int]) -> Doubles:
        """For each positive unknown of a solver, the power of it as which the curvature goes.

        That is measured along one draw from the prior. An amplitude has the power 2.
        """
        model, nodes, prior = self._model, self._model.domain.size, self._prior
        (y, values), parameters = model.points.split(point), model.parameters
        places = [k for k in solved_for if law_of(parameters.unknowns[k]).support()[0] >= 0]
        powers = np.zeros(values.size)
        if not places:
            return powers
        ends = (prior.point(values, s * self._rng.standard_normal(prior.size)) for s in (1, 0))
        step = TUNING.difference_step * np.subtract(*ends)[:nodes]

        def curvature(values: Doubles) -> float:
            total = 0.0
            for term in (t for t in model.terms_at(values) if isinstance(t, ForwardTerm)):
                self._watch()
                here, there = (
                    term.solver.at(y[:nodes] + s, term.values).outputs for s in (0, step)
                )
                bends = term.slopes_and_curvatures(term.shifted(here, y))[1]
                total += np.sum((bends * (there - here) ** 2)[term.seen])
            return total

        first = curvature(values)
        for k in places:
            moved = parameters.values(parameters.free(values) + _NUDGE * np.eye(values.size)[k])
            powers[k] = np.log(np.divide(curvature(moved), first)) / np.log(moved[k] / values[k])
        return np.where(np.abs(powers) < _MOST_POWER, powers, 0.0)

    def _added(
        self,
        curvature: Eigenpairs,
        values: Doubles,
        transposed: Callable[[Doubles], Doubles],
        weights: Doubles,
    ) -> Eigenpairs:
        """A curvature with one term's added, from that term's Jᵀ and W^½."""
        live = np.flatnonzero(weights > 0)

        def added(total: Eigenpairs, probes: Iterator[Doubles], own: float = 1.0) -> Eigenpairs:
            while block := list(itertools.islice(probes, most_rows(self._prior.size, 256))):
                rows = np.array([self._watch() or transposed(weights * probe) for probe in block])
                total, own = total.plus(self._prior.pulled(values, rows), rows, own), 1.0
            return total

        own, made, informed = self.zero, 0, self._informed
        while made < (wanted := min(2 * informed + 16, 2 * TUNING.most_rank)):
            if live.size <= 2 * wanted:  # then one call for each observation is the better buy
                return added(curvature, (1.0 * (np.arange(weights.size) == k) for k in live))
            signs = (self._rng.choice([-1.0, 1.0], weights.size) for _ in range(wanted - made))
            own = added(own, (each / math.sqrt(wanted) for each in signs), made / wanted)
            made, informed = wanted, int(np.sum(own.values > 1))
        return curvature.plus(*own.factors())

    def _transposed(
        self, term: ForwardTerm, solution: Any, x: Doubles, bends: Doubles, rough: bool
    ) -> Callable[[Doubles], Doubles]:
        """The product with Jᵀ: the user's, or else that of J on the prior's leading modes."""
        functions = term.solver.functions
        if "jacobian" in functions:
            jacobian = solution.jacobian().T
            return lambda w: term.pulled(np.ravel(jacobian @ w), w)
        if "vjp" in functions:
            return lambda w: term.pulled(solution.derivative("vjp", w), w)

        def image(mode: Doubles) -> Doubles:
            self._watch()
            if "jvp" in functions:
                return solution.derivative("jvp", mode)
            step = TUNING.difference_step
            return (term.solver.at(x + step * mode, term.values).outputs - solution.outputs) / step

        modes, duals = self._modes
        blocks, little = [], TUNING.slight_trace_in_a_descent if rough else TUNING.slight_trace
        count = min(len(modes), most_rows(bends.size, TUNING.most_modes))
        for start in range(0, count, TUNING.modes_a_block):
            block = np.array([image(mode) for mode in modes[start : start + TUNING.modes_a_block]])
            blocks.append(np.where(np.isfinite(block), block, 0.0))
            if start >= 3 * TUNING.modes_a_block and 2 * np.sum(blocks[-1] ** 2 @ bends) < little:
                break
        images = np.vstack(blocks)
        if "jvp" not in functions:
            # Across a jump a difference grows as its step shrinks, and describes no curvature.
            steepest = int(np.argmax(images**2 @ bends))
            longer = image(TUNING.checking_step * modes[steepest]) / TUNING.checking_step
            if (longer - images[steepest]) ** 2 @ bends > images[steepest] ** 2 @ bends / 4:
                images = 0 * images
        return lambda w: term.pulled((images @ w) @ duals[: len(images)], w)

    @functools.cached_property
    def _modes(self) -> tuple[Doubles, Doubles]:
        """The prior's leading modes by subspace iteration, each one sd long, and their duals."""
        points, prior, values = self._model.points, self._prior, self._model.parameters.first_values
        nodes, origin = points.nodes, prior.point(values, np.zeros(prior.size))

        def pulled(span: Doubles) -> Doubles:
            return prior.pulled(values, np.pad(span, [(0, 0), (0, points.read_size - nodes)]))

        whitened = self._rng.standard_normal(
            (min(nodes, most_rows(nodes, TUNING.most_modes)), prior.size)
        )
        for _ in range(3):
            fields = [(prior.point(values, w) - origin)[:nodes] for w in whitened]
            span = np.linalg.qr(np.transpose(fields))[0].T
            whitened = np.linalg.qr((images := pulled(span)).T)[0].T
        variances, mixes = np.linalg.eigh(images @ images.T)
        kept = np.flatnonzero(variances > 1e-14 * variances[-1])[::-1]
        axes, sds = mixes[:, kept].T @ span, np.sqrt(variances[kept])[:, None]
        return sds * axes, axes / sds
