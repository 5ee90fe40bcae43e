"""Fitting the guide: at the best mode that a search from the priors finds, and then to draws."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ...inputs import Doubles, NumericalError
from ...native import Singles, buffer, padded
from ...targets import PathModel
from ..base import Draws, Fitter, OutOfTimeError
from ..tuning import TUNING
from .bases import bases_for
from .descent import Path, PathDescent
from .filter import filtered
from .guide import Guide, features, terms_and_nodes
from .jumps import jump_lengths
from .reference import Guided
from .remainder import remainder
from .search import PathSearch
from .step_length import step_warning


class GuideFitter(Fitter):
    """It remembers the modes, where chains start. With ``ignores_data`` it steers nothing."""

    model: PathModel

    def __init__(self, model: PathModel) -> None:
        super().__init__(model, Guided.name, 0.0, 0.0)
        self._modes: list[Path] = []
        self._latest: Guided | None = None
        self._caveat, self._refits = "", 0

    @functools.cached_property
    def _descent(self) -> PathDescent:
        return PathDescent(self.model, self.jit, self.rng, self.watch)

    def at_modes(self, starts: Sequence[Doubles]) -> Guided:
        model, descent = self.model, self._descent
        search = PathSearch(descent)
        self._caveat = (
            "Warm-up could not fit a guide, so the chains began far from the readings, and may be "
            "in a false mode."
        )
        try:
            if not self.ignores_data:
                search.run(starts, self.report)
        except OutOfTimeError:
            self._caveat = "max_seconds cut the search for the path short; allow more time."
        else:
            self._caveat = search.caveat() if search.found else self._caveat
        deadline, self.deadline = self.deadline, math.inf  # a run needs some reference
        try:
            if search.found:
                self._modes = search.modes()
                best = self._modes[0]
                return self._reference(self._guide(self._near(best), best.phi, best.axes))
            phi = model.parameters.free(model.parameters.first_values)
            descent.lineariser.own.horizon[0] = model.statement.steps.last
            self._modes = [descent.unsteered(phi, np.zeros(model.noise_size))]
            return self._reference(Guide.absent(model, phi))
        finally:
            self.deadline = deadline

    def _guide(
        self, paths_at: Callable[[Doubles], list[Doubles]], centre: Doubles, axes: Doubles
    ) -> Guide:
        """The guide of the mean linearisation over some paths at each φ, as quadratics in φ."""
        model, lineariser = self.model, self._descent.lineariser
        lineariser.own.horizon[0], before = model.statement.steps.last, lineariser.spent
        axes = np.array(np.linalg.qr(axes.T, "r")).T.copy() if centre.size else np.zeros((0, 0))
        if not (central := paths_at(centre)):
            raise self._descent.failure()
        bases = bases_for(lineariser, central, centre, axes, self.rng, self.watch, follows=True)
        means = np.mean([model.states(path) for path in central], axis=0)
        # A start that takes long jumps is too far from its mean for linear feedback on it.
        is_loose = jump_lengths(model, axes)[model.varying :].any() and not model.noise_starts[1]

        def table_at(t: Doubles) -> Singles:
            self.watch()
            paths = (t.any() and paths_at(centre + axes @ t)) or central
            found = filtered(lineariser.linear(paths, centre + axes @ t, bases))
            gaps = means - np.mean([model.states(path) for path in paths], axis=0)
            gains, gaps = found.gains[..., :-1], bases.read(gaps[:, : model.size])
            gains[1] *= not is_loose
            shifts = found.gains[..., -1] + np.einsum("nqr,nr->nq", gains, gaps)
            return bases.table(shifts, gains, found.factors)

        terms, matrix_terms, nodes = terms_and_nodes(model, bases)
        weights = np.linalg.inv([features(terms, t) for t in nodes])
        if not np.isfinite(first := table_at(nodes[0])).all():
            raise NumericalError("the linearisation of a path is not finite")
        guide = Guide(centre, axes, means, bases, terms, *bases.zeros(len(terms), matrix_terms))
        guide.add(np.ones(1), first)
        for t, own in zip(nodes[1:], weights.T[1:], strict=True):
            guide.add(own, np.nan_to_num(table_at(t) - first, posinf=0.0, neginf=0.0))
        self.fit_work = lineariser.spent - before
        return guide

    def _near(self, mode: Path) -> Callable[[Doubles], list[Doubles]]:
        """For each φ, the best path near a mode, unless that blows up."""
        descent = self._descent
        descent.lineariser.own.horizon[0] = self.model.statement.steps.last
        descent.renew_bases(mode)
        moved = descent.mover(mode)[0]

        def paths_at(phi: Doubles) -> list[Doubles]:
            path = mode if np.array_equal(phi, mode.phi) else moved(phi)
            return [descent.lowered(path, 1, False).point] if path.energy < math.inf else []

        return paths_at

    def _carried(self, over: Guided, points: list[Doubles]) -> Callable[[Doubles], list[Doubles]]:
        """For each φ, the paths that have the z of some points, but for those that blow up."""
        model, guide, lineariser = self.model, over.guide, self._descent.lineariser
        evaluate = remainder(model, guide, lineariser.own, False)
        us = [padded(over.coordinates(point)) for point in points]

        def paths_at(phi: Doubles) -> list[Doubles]:
            found = []
            for u in us:
                u[model.noise_size : over.span] = np.linalg.solve(guide.axes, phi - guide.centre)
                if math.isfinite(evaluate(u, None, point := buffer(model.points.size), buffer(2))):
                    found.append(point)
            return found

        return paths_at

    def _reference(self, guide: Guide) -> Guided:
        model, modes = self.model, self._modes
        reference = self._latest = Guided(model, guide, self.jit)
        reference.anchors = [mode.point[: model.points.size] for mode in modes[: TUNING.chains]]
        reference.caveat = self._caveat
        if len(modes) > 1 and model.names:
            ends = (m.phi + np.outer([-3, 3], np.linalg.norm(m.axes, axis=1)) for m in modes)
            reference.mode_bounds = [np.sort(model.parameters.values(e), axis=0) for e in ends]
        return reference

    def from_draws(self, draws: Draws) -> Guided:
        assert self._latest is not None
        model, guide = self.model, self._latest.guide
        phi = model.parameters.free(draws.parameters)
        # The earlier law counts as a few draws, which keeps a short window's covariance sound.
        share = draws.effective / (draws.effective + 2 * phi.shape[1] + 2)
        centred = (phi - phi.mean(axis=0)) * math.sqrt(share / len(phi))
        axes = np.hstack([centred.T, math.sqrt(1 - share) * guide.axes])
        fewest, most, work = TUNING.guide_paths
        each = self._descent.lineariser.work(guide.bases) * len(guide.terms)
        # Draws that lie far from the mode were made over a poor guide, so a second fit follows.
        shift = np.linalg.solve(guide.axes, phi.mean(axis=0) - guide.centre)
        self._refits += 1
        self.is_settled = False if self._refits == 1 and (np.abs(shift) > 1).any() else None
        count = int(np.clip(work / each, fewest, most))
        points = draws.points[:: -(max(1, len(draws.points) // (2 * count)) | 1)][:count]
        paths_at = self._carried(self._latest, list(points))
        return self._reference(self._guide(paths_at, phi.mean(axis=0), axes))

    def doubts(self, draws: Draws) -> list[str]:
        assert self._latest is not None
        if self._caveat:
            return []
        sds = np.linalg.norm(self._latest.guide.axes, axis=1)
        text = step_warning(self._descent, self._modes[0], sds, draws.points, self.jit)
        return [text] if text else []
