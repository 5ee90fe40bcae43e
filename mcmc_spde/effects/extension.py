"""An effect at times and levels that were not fitted, drawn from its prior given the fitted ones.

Each new time and level has a random stream of its own, so the rows' order changes nothing.
"""

import bisect
import functools
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles, Rows
from ..operators import GaussianPrior
from .group import Levels, level_texts
from .lines import LineFinder
from .parameters import PriorBook
from .placed import Placed, in_blocks, positions


class _Step(NamedTuple):
    """A new slice has in it ``scale`` times some entries of a prior's draws, from the ``first``."""

    prior: GaussianPrior
    drawn: Doubles
    first: int
    scale: Any


class Extended:
    """The draws of one effect at the rows of a table.

    Parameters
    ----------
    latent : ndarray, shape (the effect's entries, draw)
    drawn : callable
        Gives the draws of a parameter by its name in ``priors``, whether it is fixed or not.
    times : Rows or ndarray
        The new times, which are drawn together, or the whole table that has them.
    integrates : bool
        Whether `unobserved` will be called.

    Attributes
    ----------
    new : ndarray, shape (copy × new time × entry, draw)
    """

    def __init__(
        self,
        effect: Placed,
        latent: Doubles,
        drawn: Callable[[str], Doubles],
        book: PriorBook,
        times: Rows | Doubles,
        seed: int,
        integrates: bool = False,
    ) -> None:
        self._effect, self._latent, self._drawn, self._book = effect, latent, drawn, book
        if isinstance(times, Rows):
            times = effect.timeline.new_times(times) if effect.timeline else np.zeros(0)
        self._seed, self._times, self._key = seed, times, _frozen(effect.stored()["basis"])
        #: For each new time and copy, by their place in ``new``: the last step that led to it.
        self._steps_to: dict[int, _Step] | None = {} if integrates else None
        self.new = self._new_slices() if times.size else latent[:0]

    def designs(self, rows: Rows, known: dict[Any, Any]) -> list[tuple[Any, Doubles]]:
        """Sparse matrices and draws (entry, draw) whose products sum to the effect at rows.

        Effects with equal bases share one design of these rows, through ``known``.
        """
        effect, grouped = self._effect, isinstance(self._effect.basis, Levels)
        if self._key not in known:
            known[self._key] = effect.basis.design(rows)
        design, copies, slices = effect.places(rows, known[self._key], may_be_new=grouped)
        blocks = np.where((copies < 0) | (slices < 0), -1, copies * effect.shape[1] + slices)
        found = [(in_blocks(design, blocks, effect.size), self._latent)]
        if effect.timeline and (slices < 0).any():
            slices = positions(self._times, effect.timeline.read(rows))
            blocks = np.where(slices < 0, -1, copies * self._times.size + slices)
            found.append((in_blocks(design, blocks, len(self.new)), self.new))
        return found

    def new_levels(self, rows: Rows) -> tuple[Any, Any, Doubles] | None:
        """The rows whose level was not fitted, each one's level as text, and its covariates."""
        effect = self._effect
        if not isinstance(effect.basis, Levels):
            return None
        unknown = effect.basis.codes(rows) < 0
        if effect.by and effect.copies is not None:
            unknown |= rows.codes(effect.by, effect.copies) < 0
        if not unknown.any():
            return None
        rows = rows.taken(unknown)
        keys, factors = effect.basis.texts(rows), effect.basis.covariates(rows)
        if effect.by and effect.copies is None:
            factors *= rows.numbers(effect.by)[:, None]
        elif effect.by:
            keys = keys + "\x1e" + level_texts(rows.labels(effect.by))
        return np.flatnonzero(unknown), keys, factors

    def of_levels(self, keys: Any, factors: Doubles) -> Doubles:
        """The draws (row, draw) at some rows of `new_levels`."""
        (distinct, places), root = np.unique(keys, return_inverse=True), self._level_factor
        noise = np.array([self._stream(key).standard_normal(root.shape[1:]) for key in distinct])
        levels = np.einsum("ijd,ljd->lid", root, noise)
        return np.asarray(np.einsum("ri,rid->rd", factors, levels[places]))

    @functools.cached_property
    def _level_factor(self) -> Doubles:
        assert isinstance(self._effect.basis, Levels)
        return self._effect.basis.covariance_factor(self._effect.name, self._drawn)

    def unobserved(self, rows: Rows) -> tuple[Doubles, Doubles]:
        """The part of the effect at some rows that is a new level, or the step to a new time.

        It gives what takes the draws to their conditional mean, and the variance, as (row, draw).
        """
        shift, variance = np.zeros((2, len(rows), self._latent.shape[1]))
        if levels := self.new_levels(rows):
            places, keys, factors = levels
            shift[places] = -self.of_levels(keys, factors)
            variance[places] = np.sum(np.tensordot(factors, self._level_factor, 1) ** 2, axis=1)
        assert self._steps_to is not None
        width = self._effect.basis.size
        for design, _ in self.designs(rows, {})[1:]:
            for k in np.unique(design.indices[design.data != 0] // width):
                prior, drawn, first, scale = self._steps_to[k]
                own = design[:, k * width : (k + 1) * width]
                own = own @ scipy.sparse.eye_array(width, prior.size, k=first)
                finder = LineFinder(
                    prior, self._values(prior), drawn, np.arange(prior.size) >= first
                )
                for lines in finder.lines(own):
                    lines.add(shift, variance, scale)
        return shift, variance

    def _remember(
        self, time: float, prior: GaussianPrior, drawn: Doubles, first: int = 0, scale: Any = 1.0
    ) -> None:
        """Keep how a new slice was drawn: from the ``first`` entry of (draw, copy, entry) on."""
        assert self._steps_to is not None
        place = int(np.searchsorted(self._times, time))
        for k in range(drawn.shape[1]):
            self._steps_to[k * self._times.size + place] = _Step(prior, drawn[:, k].T, first, scale)

    def _stream(self, key: Any) -> np.random.Generator:
        digest = hashlib.sha256(f"{self._effect.name}\x1d{key}".encode(errors="replace")).digest()
        return np.random.default_rng([self._seed, int.from_bytes(digest[:16])])

    def _values(self, prior: GaussianPrior) -> Doubles:
        return _values_of(prior, self._book, self._drawn, self._latent.shape[1])

    def _noise(self, time: float, shape: tuple[int, ...]) -> Doubles:
        return self._stream(repr(float(time))).standard_normal(shape)

    def _new_slices(self) -> Doubles:
        effect, timeline, count = self._effect, self._effect.timeline, self._latent.shape[1]
        assert timeline is not None
        (copies, _, width), times = effect.shape, self._times
        inputs.fits_in_memory(
            f"The effect {effect.name!r} at {times.size:,} new times",
            16.0 * count * copies * times.size * width,
            "Round the times, or predict fewer at once.",
        )
        fitted = np.moveaxis(self._latent.reshape(*effect.shape, count), (1, 3), (0, 1))
        known = dict(zip(timeline.times.tolist(), fitted, strict=False))  # each (draw, copy, entry)
        if timeline.dynamics == "diffusion":
            self._diffuse(known)
        else:
            self._bridge(known)
        new = np.empty((copies, times.size, width, count))
        for k, time in enumerate(times):
            new[:, k] = np.moveaxis(known.pop(time), 0, 2)
        return new.reshape(-1, count)

    def _neighbours(self, halving: bool = False) -> list[tuple[float, list[float]]]:
        """The new times in the order of drawing, each with the known times on either side of it.

        They go outwards from the fitted times, and between those in order or by ``halving``.
        """
        assert self._effect.timeline is not None
        known, times, found = self._effect.timeline.times.tolist(), self._times, []
        between = times[(times > known[0]) & (times < known[-1])]
        if halving:  # of seven, the fourth comes first, and then the second and the sixth
            ranks = np.arange(1, between.size + 1)
            between = between[np.argsort(-np.gcd(ranks, 2**62), kind="stable")]
        for time in np.r_[times[times < known[0]][::-1], between, times[times > known[-1]]]:
            place = bisect.bisect(known, time)
            found.append((time, known[max(place - 1, 0) : place + 1]))
            known.insert(place, time)
        return found

    @functools.cached_property
    def _counted(self) -> dict[float, float]:
        timeline = self._effect.timeline
        assert timeline is not None
        times = np.append(timeline.times, self._times)
        return dict(zip(times.tolist(), timeline.counted(times).tolist(), strict=True))

    def _steps(self, first: float, second: float) -> float:
        assert self._effect.timeline is not None
        return float(self._effect.timeline.steps(abs(self._counted[second] - self._counted[first])))

    def _signs(self, rho: Doubles) -> Callable[[float], Doubles]:
        """What gives the sign at a time that turns a series with |ρ| into one with ρ.

        For a negative ρ it flips once a step. The data do not say where within the step, so each
        draw has a place of its own.
        """
        timeline = self._effect.timeline
        assert timeline is not None
        fitted, flips = timeline.counted(timeline.times), np.r_[0, timeline.gaps.round().cumsum()]
        phases = self._stream("phase").random(rho.size)

        def signs(time: float) -> Doubles:
            at = self._counted[time]
            count = (
                np.interp(at, fitted, flips) + (at - np.clip(at, *fitted[[0, -1]])) / timeline.step
            )
            return np.where((rho < 0) & (np.floor(count + phases) % 2 == 1), -1.0, 1.0)

        return signs

    def _bridge(self, known: dict[float, Doubles]) -> None:
        """Each new slice given its nearest known ones."""
        effect, timeline, count = self._effect, self._effect.timeline, self._latent.shape[1]
        assert timeline is not None
        copies, _, width = effect.shape
        rho = self._drawn(f"{effect.name}_rho") if timeline.dynamics == "ar1" else np.zeros(count)

        def transition(first: float, second: float) -> tuple[Doubles, Doubles]:
            """a and s, where one slice is a·x + N(0, s·Q⁻¹) given the other, apart from signs."""
            steps = self._steps(first, second)
            if timeline.dynamics == "walk":
                return np.ones(count), np.full(count, steps)
            return np.abs(rho) ** steps, 1 - np.abs(rho) ** (2 * steps)

        plan, signs = [], self._signs(rho)
        for time, sources in self._neighbours():
            kept, variance = transition(sources[0], time)
            weights = [kept]
            if len(sources) > 1:
                onwards, later = transition(time, sources[1])
                whole = later + onwards**2 * variance
                weights = [kept * later / whole, onwards * variance / whole]
                variance = variance * later / whole
            pairs = zip(weights, sources, strict=True)
            parts = [(weight * signs(time) * signs(source), source) for weight, source in pairs]
            plan.append((time, np.sqrt(variance), parts))
        prior = effect.basis.prior(effect.name, self._book, effect.unit)
        noise = np.concatenate(
            [self._noise(time, (count, copies, width)) for time, *_ in plan], axis=1
        )
        fresh = np.split(
            prior.draws(self._values(prior), np.zeros((count, 0)), noise), len(plan), 1
        )
        for (time, sd, parts), new in zip(plan, fresh, strict=True):
            if self._steps_to is not None:
                self._remember(time, prior, new.copy(), scale=sd)
            new *= sd[:, None, None]
            for weight, source in parts:
                new += weight[:, None, None] * known[source]
            known[time] = new

    def _diffuse(self, known: dict[float, Doubles]) -> None:
        """Each new slice by a step of the prior, which is reversible, or between two such steps."""
        (copies, _, width), count = self._effect.shape, self._latent.shape[1]
        # Two steps forget more than one of their joint length, so a slice between two others has a
        # little too much variance. Halving keeps that from adding up.
        for time, sources in self._neighbours(halving=True):
            steps = np.array([self._steps(source, time) for source in sources])
            # The known slices come first, then the new one, and then the halfway values.
            order = [0, 2, 1] if len(sources) > 1 else None
            prior = self._effect.diffusing(steps, self._book, order)
            values = self._values(prior)
            noise = self._noise(time, (copies, count, 1, (1 + len(sources)) * width))
            given = np.concatenate([known[source] for source in sources], axis=2)
            new = [prior.draws(values, given[:, k], noise[k]) for k in range(copies)]
            drawn = np.concatenate(new, axis=1)
            known[time] = drawn[..., :width]
            if self._steps_to is not None:
                self._remember(time, prior, np.dstack([given, drawn]), given.shape[2])


def prior_draws(
    effect: Placed,
    drawn: Callable[[str], Doubles],
    book: PriorBook,
    count: int,
    rng: np.random.Generator,
) -> Doubles:
    """Draw an effect from its prior, as (entry, draw), given so many draws of its parameters."""
    prior = effect.prior(book).for_factors
    values, noise = (
        _values_of(prior, book, drawn, count),
        rng.standard_normal((count, 1, prior.size)),
    )
    try:
        latent = prior.draws(values, np.zeros((count, 0)), noise)[:, 0].T
    except ValueError as error:
        names = [each.name for each in prior.unknowns]
        raise ValueError(
            f"the effect {effect.name!r} cannot be drawn: {error} of {names}. Narrow their priors"
        ) from None
    return latent if prior.fixed_root is None else np.asarray(prior.fixed_root @ latent)


def _values_of(
    prior: GaussianPrior, book: PriorBook, drawn: Callable[[str], Doubles], count: int
) -> Doubles:
    """The draws (draw, unknown) of the unknowns that a book gave to a prior."""
    names = {id(each): name for name, each in book.chosen.items()}
    columns = [drawn(names[id(each)]) for each in prior.unknowns]
    return np.reshape(columns, (len(columns), count)).T


def _frozen(value: Any) -> Any:
    """A key that is equal for equal dicts, lists and arrays."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, dict):
        value = [*value.items()]
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
