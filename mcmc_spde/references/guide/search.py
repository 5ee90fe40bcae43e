"""The search for the modes of a path, from the priors alone.

Each descent brings the readings in a few at a time, as far as the path so far forecasts them, so
that an oscillation is not fitted a period out. Descents are repeated until enough agree.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...inputs import Doubles
from ...native import Counts, buffer
from ..modes import tolerated
from ..tuning import TUNING
from .descent import Path, PathDescent

#: Two descents have ended alike if their log masses differ by less than this.
_ALIKE = 2.0
#: A start that fails at once costs nothing, so up to this many are drawn for each that is wanted.
_DRAWS = 4
#: The share of a draw of the noise that a start has. It is enough to break a symmetry.
_NOISE = 0.3


class PathSearch:
    """One search.

    Attributes
    ----------
    found : list of Path
        Where each descent has ended, the heaviest first.
    """

    def __init__(self, descent: PathDescent) -> None:
        self._descent, self.model = descent, descent.model
        self._own, statement = descent.lineariser.own, descent.model.statement
        read = [statement.row_stages[column.term.unit.seen] for column in statement.columns]
        ending = np.full(int(self.model.paths.is_bridge), statement.steps.last)
        #: The stages at which something is known.
        self._stages = np.unique(np.concatenate([*read, ending]))
        self.found: list[Path] = []

    @property
    def _agreeing(self) -> int:
        return sum(_log_mass(self.found[0]) - _log_mass(each) < _ALIKE for each in self.found)

    def run(self, given: Sequence[Doubles], report: Callable[[float], None]) -> None:
        """Descend from a user's values of the unknowns, and from the priors."""
        fewest, most, work = TUNING.path_starts
        failures: list[Exception] = []
        for phi, noises, holds in self._starts(given):
            with tolerated(failures):
                if math.isfinite(_log_mass(path := self._descended(phi, noises, holds))):
                    self.found = sorted([*self.found, path], key=_log_mass, reverse=True)
            count, spent = len(self.found), self._descent.lineariser.spent / work
            report(min(max(count / most, min(spent, count / fewest)), 0.9))
            if not count:
                continue
            if not self._stages.size:
                return
            # More is spent while most end elsewhere, or the best fits worse than the model allows.
            is_clear = self._agreeing > min(fewest, count / 3) and self._is_plausible(self.found[0])
            is_sure = self._agreeing >= fewest and (spent > 5 or is_clear)
            is_enough = spent > 1 or count >= most or self._agreeing >= max(most / 3, count / 2)
            if (is_sure and is_enough) or count >= 2 * most:
                return
        if not self.found:
            raise ValueError(str(failures[0] if failures else self._descent.failure())) from None

    def caveat(self) -> str:
        """Why the best mode may be a false one; empty if enough descents agree on it."""
        if self._agreeing >= TUNING.path_starts[0] or not self._stages.size:
            return ""
        return (
            f"Of {len(self.found)} searches from the priors only one reached the best mode, so "
            "there may be a better one that none reached. Narrow the priors, or give initial= "
            "values of the unknowns near those of this run."
        )

    def modes(self) -> list[Path]:
        """The distinct ones that a run must visit, the heaviest first."""
        modes: list[Path] = []
        for path in self.found:
            is_heavy = _log_mass(path) > _log_mass(self.found[0]) + math.log(TUNING.visited_mass)
            if is_heavy and not any(self._descent.is_within(mode, path, 4.0) for mode in modes):
                modes.append(path)
        return modes

    def _starts(self, given: Sequence[Doubles]) -> Iterator[tuple[Doubles, Doubles, bool]]:
        """φ, noises, and whether the spreads are held until the last reading is in.

        A spread that follows the data can explain them all as error, and one that is held may be
        far off. A plain draw from a vague prior may be hopeless, and the best of many draws is
        often the same. So the two kinds of start take turns.
        """
        parameters, size, rng = self.model.parameters, self.model.noise_size, self._descent.rng
        first = parameters.free(parameters.first_values)
        for phi in (*map(parameters.free, given), first):
            yield phi, np.zeros(size), False
        reach = np.where(parameters.bounded, 5.0, np.inf)  # beyond it, a vague prior is absurd
        for _ in range(_DRAWS * TUNING.path_starts[1]):
            shares = rng.uniform(0.05, 0.95, (first.size, 1))
            wide = rng.beta(0.5, 0.5, (first.size, TUNING.screened_starts)).clip(1e-3, 1 - 1e-3)
            wide[self.model.is_spread] = shares[self.model.is_spread] / 2
            drawn = parameters.quantiles(np.hstack([shares, wide])).reshape(
                first.size, 1 + wide.shape[1]
            )
            plain, *others = drawn.T.clip(first - reach, first + reach)
            noises = _NOISE * rng.standard_normal(size)
            self._own.horizon[0] = self._stages[: TUNING.screening_times].max(initial=0)
            energies = [self._descent.followed(phi, noises).energy for phi in others if first.size]
            yield others[int(np.argmin(energies or 0))], noises, True
            yield plain, -noises, False

    def _descended(self, phi: Doubles, noises: Doubles, holds: bool) -> Path:
        """The mode that is reached from a start, as the horizon moves to the end."""
        model, descent, stages = self.model, self._descent, self._stages
        (fewest, most, work), (steps, last_steps) = TUNING.horizons, TUNING.path_steps
        path, reached, renewed = Path(buffer(model.points.size), phi, 0.0), 0, 1
        while reached < stages.size:
            each = steps * descent.lineariser.work(descent.bases) if reached else 1.0
            least = math.ceil(stages.size / np.clip(work / each, fewest, most))
            horizon = descent.lineariser.last if reached else 0
            path, reached = self._extended(path, noises, reached, least)
            has_doubled = 2 * renewed <= reached
            # New readings matter most to the stages near them.
            first = 0 if has_doubled else max(2 * horizon - descent.lineariser.last, 0)
            descent.renew_bases(path, first)
            path = descent.lowered(path, steps, True)
            if has_doubled and reached < stages.size:
                is_free = model.is_spread.any() and not holds
                path, renewed = descent.settled(path, 2) if is_free else path, reached
        self._own.horizon[0] = model.statement.steps.last
        path = descent.unsteered(path.phi, model.noises(path.point))
        descent.renew_bases(path)
        return descent.settled(descent.lowered(path, steps, True), last_steps, self.found[:1])

    def _extended(self, path: Path, noises: Doubles, reached: int, least: int) -> tuple[Path, int]:
        """The path to a later horizon, and at how many stages something is then known."""
        model, stages = self.model, self._stages
        done = model.noise_starts[stages[reached - 1] + 1] if reached else 0
        z = np.append(model.noises(path.point)[:done], noises[done:])
        count = min(max(2 * reached, 1), stages.size)
        while True:
            self._own.horizon[0] = stages[count - 1]
            if (longer := self._descent.followed(path.phi, z)).energy < math.inf:
                excess = np.zeros(model.noise_starts.size)
                for at, errors in self._errors():
                    np.add.at(excess, at, errors**2 - 2)
                misses = np.append(np.cumsum(excess[stages[reached:count]]), np.inf)
                wanted = reached + max(least, 1 + int(np.argmax(misses > TUNING.forecast_misfit)))
                if wanted >= count:
                    return longer._replace(axes=path.axes), count
                count = wanted
            elif count > reached + 1:
                count = (reached + count) // 2
            elif z[done:].any():
                z[done:] = 0.0
            else:
                raise self._descent.failure()

    def _errors(self) -> Iterator[tuple[Counts, Doubles]]:
        """For each column: its stages, and the last path's standardised errors, place by place."""
        stages = self.model.statement.row_stages
        order = np.lexsort([stages, self.model.place_keys])
        for reader in self._own.readers:
            rows = order[reader.stages[order] <= self._own.horizon[0]]
            yield stages[rows], reader.slopes[rows] * np.sqrt(2 / (reader.bends[rows] + 1e-300))

    def _is_plausible(self, path: Path) -> bool:
        """Whether its errors are as small as the model says, and show no pattern in time."""
        noises, self._own.horizon[0] = (
            self.model.noises(path.point),
            self.model.statement.steps.last,
        )
        self._descent.followed(path.phi, noises)
        columns = [errors for _, errors in self._errors()]
        excess = sum(np.sum(errors**2 - 2) for errors in columns) + noises @ noises
        # The last factor is three standard errors of an autocorrelation.
        are_white = (e[1:] @ e[:-1] <= e @ e * 3 / math.sqrt(e.size) for e in columns)
        return bool(
            (self.model.paths.is_bridge or excess < TUNING.forecast_misfit) and all(are_white)
        )


def _log_mass(path: Path) -> float:
    return float(np.linalg.slogdet(path.axes)[1] - path.marginal)
