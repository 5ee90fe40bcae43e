"""An effect at times and levels that were not fitted, drawn from its prior given the fitted ones.

Each new time and level has a random stream of its own, so the rows' order changes nothing.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import inputs
from ..inputs import Doubles, Rows
from ..operators import GaussianPrior
from .group import Levels, level_texts
from .parameters import PriorBook
from .placed import Placed, in_blocks, positions


class Extended:
    """The draws of one effect at the rows of a table.

    Parameters
    ----------
    latent : ndarray, shape (the effect's entries, draw)
    drawn : callable
        Gives the draws of a parameter by its name in ``priors``, whether it is fixed or not.
    rows : Rows
        The whole table, whose new times are drawn together.
    """

    def __init__(
        self,
        effect: Placed,
        latent: Doubles,
        drawn: Callable[[str], Doubles],
        book: PriorBook,
        rows: Rows,
        seed: int,
    ) -> None:
        self._effect, self._latent, self._drawn, self._book = effect, latent, drawn, book
        self._seed, self._times, self._key = seed, np.zeros(0), _frozen(effect.stored()["basis"])
        if timeline := effect.timeline:
            self._times = np.setdiff1d(timeline.read(rows), timeline.times)
        if self._times.size:
            self._new = self._new_slices()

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
            found.append((in_blocks(design, blocks, len(self._new)), self._new))
        return found

    def new_levels(self, rows: Rows) -> tuple[Any, Any, Doubles] | None:
        """The rows whose level was not fitted, each one's level as text, and what multiplies it."""
        effect = self._effect
        if not isinstance(effect.basis, Levels):
            return None
        unknown = np.diff(effect.basis.design(rows).indptr) == 0
        if effect.by and effect.copies is not None:
            unknown |= rows.codes(effect.by, effect.copies) < 0
        if not unknown.any():
            return None
        rows = rows.taken(unknown)
        keys, factors = effect.basis.texts(rows), np.ones(len(rows))
        if effect.by and effect.copies is None:
            factors = rows.numbers(effect.by)
        elif effect.by:
            keys = keys + "\x1e" + level_texts(rows.labels(effect.by))
        return np.flatnonzero(unknown), keys, factors

    def of_levels(self, keys: Any) -> Doubles:
        """The draws (level, draw) of some new levels."""
        distinct, places = np.unique(keys, return_inverse=True)
        sd = self._drawn(f"{self._effect.name}_sd")
        return np.array([sd * self._stream(key).standard_normal(sd.size) for key in distinct])[
            places
        ]

    def _stream(self, key: Any) -> np.random.Generator:
        digest = hashlib.sha256(f"{self._effect.name}\x1d{key}".encode(errors="replace")).digest()
        return np.random.default_rng([self._seed, int.from_bytes(digest[:16])])

    def _values(self, prior: GaussianPrior) -> Doubles:
        names = {id(each): name for name, each in self._book.chosen.items()}
        columns = [self._drawn(names[id(each)]) for each in prior.unknowns]
        return np.reshape(columns, (len(columns), self._latent.shape[1])).T

    def _noise(self, time: float, shape: tuple[int, ...]) -> Doubles:
        return self._stream(repr(float(time))).standard_normal(shape)

    def _new_slices(self) -> Doubles:
        """As (copy × new time × entry, draw)."""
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

    def _bridge(self, known: dict[float, Doubles]) -> None:
        """Each new slice given its nearest known ones, outwards from the first fitted time."""
        effect, timeline, count = self._effect, self._effect.timeline, self._latent.shape[1]
        assert timeline is not None
        (copies, _, width), fitted = effect.shape, timeline.times
        rho = self._drawn(f"{effect.name}_rho") if timeline.dynamics == "ar1" else np.zeros(count)
        order = np.r_[
            self._times[self._times < fitted[0]][::-1], self._times[self._times > fitted[0]]
        ]
        steps, last = [], fitted[0]
        for time in order:
            following = np.searchsorted(fitted, time)
            source = last if time < fitted[0] else max(last, fitted[following - 1])
            kept, variance = timeline.transition(abs(time - source), rho)
            parts = [(kept, source)]
            if 0 < following < fitted.size:
                onwards, later = timeline.transition(fitted[following] - time, rho)
                whole = later + onwards**2 * variance
                parts = [
                    (kept * later / whole, source),
                    (onwards * variance / whole, fitted[following]),
                ]
                variance = variance * later / whole
            steps.append((time, np.sqrt(variance), parts))
            last = time
        prior = effect.basis.prior(effect.name, self._book, effect.unit)
        noise = np.concatenate(
            [self._noise(time, (count, copies, width)) for time in order], axis=1
        )
        fresh = np.split(
            prior.draws(self._values(prior), np.zeros((count, 0)), noise), order.size, 1
        )
        for (time, sd, parts), new in zip(steps, fresh, strict=True):
            new *= sd[:, None, None]
            for weight, source in parts:
                new += weight[:, None, None] * known[source]
            known[time] = new

    def _diffuse(self, known: dict[float, Doubles]) -> None:
        """One step of the prior after another, from the last fitted time."""
        effect, timeline, count = self._effect, self._effect.timeline, self._latent.shape[1]
        assert timeline is not None
        (copies, _, width), last = effect.shape, timeline.times[-1]
        if self._times[0] < last:
            raise ValueError(
                f"column {timeline.column!r} has the time {timeline.texts(self._times[:1])[0]}, "
                "which was not fitted and is not after the last one. Under diffusion only later "
                "times can be drawn; add rows for it to the data, with no response, and fit again"
            )
        for time in self._times:
            prior = effect.diffusing(np.array([time - last]), self._book)
            values, noise = self._values(prior), self._noise(time, (copies, count, 1, 2 * width))
            new = [prior.draws(values, known[last][:, k], noise[k]) for k in range(copies)]
            known[time], last = np.concatenate(new, axis=1)[..., :width], time


def _frozen(value: Any) -> Any:
    """A key that is equal for equal dicts, lists and arrays."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, dict):
        value = [*value.items()]
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
