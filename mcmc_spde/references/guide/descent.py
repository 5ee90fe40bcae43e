"""Descending to a mode of a path and its unknowns, by Gauss–Newton steps taken with feedback.

A step is a guide with z = 0, so it is stable where the dynamics are not. This is the iterative
linear-quadratic regulator of control theory.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...inputs import Doubles, NumericalError
from ...native import Routine, Singles, buffer
from ...targets import PathModel, out_of_range
from ..tuning import TUNING
from .bases import bases_for
from .filter import Filtered, filtered
from .guide import Bases, Guide
from .lineariser import Lineariser
from .remainder import remainder

#: The marginal density is differenced over this many sds.
_PROBE = 0.1


class Path(NamedTuple):
    """A point in a buffer, its φ, and its energy up to the horizon, which is inf if it has none.

    ``marginal`` is the Laplace approximation of φ's energy; ``axes`` is a factor of φ's covariance.
    """

    point: Doubles
    phi: Doubles
    energy: float
    marginal: float = math.inf
    axes: Doubles = np.zeros((0, 0))


class PathDescent:
    """One thread's descents on a model."""

    def __init__(
        self, model: PathModel, jit: bool, rng: np.random.Generator, watch: Callable[[], None]
    ) -> None:
        self.model, self.lineariser, self.rng, self.watch = (
            model,
            Lineariser(model, jit),
            rng,
            watch,
        )
        self._prior, parameters = self.lineariser.own.prior, model.parameters
        #: How far one step may take each φ.
        self._radii = np.where(
            parameters.bounded, np.minimum(parameters.widths, 1), parameters.widths
        )
        self.bases = Bases.whole(model) if model.size <= TUNING.whole_state else Bases.none(model)
        self._following: tuple[Guide, Routine] | None = None
        self._u, self._out = buffer(model.noise_size + parameters.size + 1), buffer(2)

    def prior(self, phi: Doubles) -> tuple[float, Doubles]:
        """Minus the log of φ's prior, and its gradient."""
        given, values, slopes = np.zeros((3, 2 * phi.size + 1))
        given[: phi.size] = phi
        return -self._prior(given, values, slopes), -slopes[: phi.size]

    def _prior_curvatures(self, phi: Doubles) -> Doubles:
        widths = self.model.parameters.widths
        above, below = (self.prior(phi + sign * 0.1 * widths)[1] for sign in (1, -1))
        return np.fmax((above - below) / (0.2 * widths), 0.1 / widths**2)

    def followed(
        self, phi: Doubles, z: Doubles, steering: tuple[Doubles, Singles] | None = None
    ) -> Path:
        """The path of some z under the x̄ and the table of a constant guide, or under none."""
        model, own = self.model, self.lineariser.own
        self.watch()
        if self._following is None or self._following[0].bases is not self.bases:
            guide = Guide.absent(model, 0 * phi, self.bases)  # so its t is φ
            self._following = guide, remainder(model, guide, own, False, complete=True)
        guide, follow = self._following
        guide.means[:], table = steering or (
            0.0,
            np.zeros(guide.vectors.size + guide.matrices.size),
        )
        guide.vectors.ravel()[:] = table[: guide.vectors.size]
        guide.matrices.ravel()[:] = table[guide.vectors.size :]
        point, u, out = buffer(model.points.size), self._u, self._out
        known = model.noise_starts[own.horizon[0] + 1]
        u[:known], u[known:], u[model.noise_size :][: phi.size] = z[:known], 0.0, phi
        if not math.isfinite(follow(u, None, point, out)):
            return Path(point, phi, math.inf)
        # V counts the readings beyond the horizon too, at η = 0.
        ending = 2 * (out[0] - own.likelihood()) if self.lineariser.is_bridged else 0.0
        noises = model.noises(point)
        rest = self.prior(phi)[0] + noises @ noises / 2 + ending
        return Path(point, phi, float(rest) + self.lineariser.readings_energy())

    def unsteered(self, phi: Doubles, noises: Doubles) -> Path:
        """The path of some noises, which must have an energy."""
        if (path := self.followed(phi, noises)).energy == math.inf:
            raise self.failure()
        return path

    def near(self, path: Path) -> Path:
        """A path that the steps give, from states and noises that need not agree."""
        self.renew_bases(path)
        found = self._steered(path, self._filtered(path, path.phi), 0 * path.phi, 1.0)
        if found.energy == math.inf:
            raise self.failure()
        return found._replace(axes=path.axes)

    def _steered(self, path: Path, found: Filtered, change: Doubles, share: float) -> Path:
        """A share of the step that a filter gives, with a change of φ that it has columns for."""
        model, bases, read = self.model, self.bases, self.bases.shape[1]
        shifts = found.gains[..., read:] @ np.append(change[: found.gradient.size], 1.0)
        table = bases.table(share * shifts, found.gains[..., :read], None)
        z = (1 - share) * model.noises(path.point)
        return self.followed(path.phi + share * change, z, (model.states(path.point), table))

    def _filtered(self, path: Path, phi: Doubles, in_unknowns: bool = False) -> Filtered:
        self.watch()
        return filtered(self.lineariser.linear([path.point], phi, self.bases, in_unknowns))

    def renew_bases(self, path: Path, first: int = 0) -> None:
        """Choose the directions of a low-rank guide again, from a first stage on."""
        if self.model.size > TUNING.whole_state:
            axes, old = path.axes if path.axes.size else np.diag(self._radii / 3), self.bases
            ranks = enumerate(old.ranks[:first])
            earlier = [(old.states[n, :r], old.noises[n, :q]) for n, (r, q) in ranks]
            self.bases = bases_for(
                self.lineariser, [path.point], path.phi, axes, self.rng, self.watch, earlier=earlier
            )

    def _limited(self, hessian: Doubles, gradient: Doubles) -> Doubles:
        """Newton's step, damped as by Levenberg and Marquardt until it is within the radii."""
        values, vectors = np.linalg.eigh(hessian * np.outer(self._radii, self._radii))
        along, damping = vectors.T @ (gradient * self._radii), 0.0
        while np.abs(step := -vectors @ (along / (values.clip(1e-9) + damping))).max(initial=0) > 1:
            damping = 2 * damping + 0.1
        return np.asarray(step * self._radii)

    def lowered(self, path: Path, steps: int, jointly: bool) -> Path:
        """Some steps in the noise, and ``jointly`` in all unknowns but the spreads."""
        for _ in range(steps):
            found, change = self._filtered(path, path.phi, jointly), 0 * path.phi
            promise = path.energy - self.prior(path.phi)[0] - found.least
            if jointly and math.isfinite(promise):
                is_free = ~self.model.is_spread
                hessian = found.hessian * np.outer(is_free, is_free)
                hessian += np.diag(self._prior_curvatures(path.phi))
                gradient = (found.gradient + self.prior(path.phi)[1]) * is_free
                change = self._limited(hessian, gradient)
                promise -= change @ (gradient + hessian @ change / 2)
            path = path._replace(marginal=path.energy + found.log_determinant)
            enough = TUNING.slight_gain if jointly else TUNING.slight_fall
            for share in 0.4 ** np.arange(6 if promise > enough else 0):
                tried = self._steered(path, found, change, share)
                if path.energy - tried.energy > 0.05 * share * promise:
                    break
            else:
                break
            fall, marginal = path.energy - tried.energy, tried.energy + found.log_determinant
            path = tried._replace(marginal=marginal, axes=path.axes)
            if fall < enough or abs(promise - fall) < enough:
                break
        return path

    def mover(self, path: Path) -> tuple[Callable[[Doubles], Path], Filtered]:
        """A function that gives the best path at another φ, to first order; and its filter."""
        centre = self._filtered(path, path.phi, True)
        return lambda phi: self._steered(path, centre, phi - path.phi, 1.0), centre

    def settled(self, path: Path, steps: int, known: Sequence[Path] = ()) -> Path:
        """Newton steps in φ's marginal energy, in which the noise is integrated out.

        Minimising over the noise instead would overstate its amplitude, and drive an sd to zero.
        A path that comes to a ``known`` mode ends there.
        """
        path = self.lowered(path, TUNING.path_steps[0], False)
        fall = 0.0
        for _ in range(steps if path.phi.size else 0):
            if reached := [mode for mode in known if self.is_within(mode, path, 2.0)]:
                return reached[0]
            if fall > 4 * TUNING.slight_gain and not self.bases.is_whole:  # φ moved by two sds
                self.renew_bases(path)
                path = self.lowered(path, 1, False)
            moved, centre = self.mover(path)
            axes = self._axes(path.phi, centre)
            gradient, curvatures = self.marginal_slopes(path.phi, axes, moved)
            inverse = np.linalg.inv(axes)
            change = self._limited(inverse.T * curvatures @ inverse, inverse.T @ gradient)
            path = path._replace(axes=axes / np.sqrt(curvatures))
            promise = -gradient @ inverse @ change / 2
            for share in 0.4 ** np.arange(4 if promise > TUNING.slight_fall else 0):
                if (tried := moved(path.phi + share * change)).energy < math.inf:
                    tried = self.lowered(tried._replace(axes=path.axes), 3, False)
                if tried.marginal < path.marginal:
                    break
            else:
                break
            fall, path = path.marginal - tried.marginal, tried
            if fall < TUNING.slight_gain / 5:
                break
        return path

    def is_within(self, mode: Path, other: Path, sds: float) -> bool:
        """Whether a path lies within so many sds of a mode, with much the same noise."""
        own, its = (self.model.noises(each.point) for each in (mode, other))
        apart = np.linalg.solve(mode.axes, other.phi - mode.phi)
        allowed = sds**2 * (16 + own @ own) / 64
        return bool(apart @ apart < sds**2 and (own - its) @ (own - its) < allowed)

    def _axes(self, phi: Doubles, found: Filtered) -> Doubles:
        """A lower triangular factor of the inverse of the Gauss–Newton Hessian."""
        diagonal = self._prior_curvatures(phi) + self.model.is_in_family / self._radii**2
        hessian = found.hessian + np.diag(diagonal)
        return np.linalg.inv(np.linalg.cholesky(hessian[::-1, ::-1])).T[::-1, ::-1]

    def marginal_slopes(
        self, phi: Doubles, axes: Doubles, moved: Callable[[Doubles], Path]
    ) -> tuple[Doubles, Doubles]:
        """The marginal energy's slopes and curvatures along some axes, by differences."""

        def marginal(phi: Doubles) -> float:
            if (path := moved(phi)).energy == math.inf:
                return math.nan
            found = self._filtered(path, phi)
            return found.least + found.log_determinant + self.prior(phi)[0]

        level, is_in_family = marginal(phi), self.model.is_in_family
        above, below = np.array(
            [[marginal(phi + h * a) for a in axes.T] for h in (_PROBE, -_PROBE)]
        )
        curvatures = np.nan_to_num((above + below - 2 * level) / _PROBE**2, nan=1.0)
        # Gauss–Newton is right to a factor of about two, but knows nothing of a family's unknowns.
        limits = np.where(is_in_family, 0.1, 0.5), np.where(is_in_family, np.inf, 4)
        return np.nan_to_num((above - below) / (2 * _PROBE)), curvatures.clip(*limits)

    def failure(self) -> Exception:
        """Why the last path had no energy."""
        statement = self.model.statement
        for column, reader in zip(statement.columns, self.lineariser.own.readers, strict=True):
            if error := out_of_range(statement, column, reader):
                reader.eta[:] = 0.0
                return error
        return NumericalError(
            "the paths that were tried blew up, or one of the equation's functions gave NaN. "
            'Shorten tau, use drift_step="tamed", or narrow the priors; simulate shows the cause'
        )
