"""A regression's effects as labelled arrays, and as what their pictures need."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...chains import FIELDS, PARAMETERS, RunState
from ...effects import Extended, Placed, Surface
from ...inputs import Doubles
from ...regression import Recipe
from ...reports import EffectView

#: Pictures take their intervals from about so many draws, within so many numbers.
_PICTURED_DRAWS, _PICTURED_NUMBERS = 1000, 2e7
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def latent_draws(what: str, fields: Any, entries: slice, stride: int = 1) -> Doubles:
    """Some entries of every ``stride``-th draw, in memory or on disk, as (entry, draw)."""
    if fields is None:
        raise ValueError(
            f"{what} needs its draws, which keep_fields=False rules out: such a run has only the "
            "parameters, and each effect's mean and sd. Sample with keep_fields=True"
        )
    chains, kept, width = (
        fields.shape[0],
        len(range(0, fields.shape[1], stride)),
        entries.stop - entries.start,
    )
    inputs.fits_in_memory(what, 8.0 * chains * kept * width, "Keep fewer draws.")
    result, rows = np.empty((width, chains, kept)), max(1, 2**18 // fields.shape[2])
    for chain in range(chains):
        for first in range(0, kept, rows):
            block = fields[chain, first * stride : (first + rows) * stride : stride]
            result[:, chain, first : first + rows] = block[:, entries].T
    return result.reshape(width, -1)


def pictured_stride(state: RunState, size: int) -> int:
    """A picture of so many numbers reads one draw in so many."""
    wanted = min(_PICTURED_DRAWS, max(100, _PICTURED_NUMBERS / size))
    return max(1, math.ceil(state.settings.chains * state.kept / wanted))


def has_intervals(effect: Placed) -> bool:
    """False for a field of several dimensions, whose pictures need no quantiles."""
    return not isinstance(effect.basis, Surface) or effect.basis.domain.is_line


def _with_blanks(effect: Placed) -> Placed:
    """The effect as results label it, with the times that only rows with no response have."""
    return dataclasses.replace(effect, timeline=effect.timeline and effect.timeline.with_blanks())


def _blank_entries(effect: Placed) -> int:
    copies, _, width = effect.shape
    return copies * width * (effect.timeline.blanks.size if effect.timeline else 0)


def _as_shown(effect: Placed, latent: Doubles, blanks: Doubles) -> Doubles:
    """From (entry, draw), of the fitted and the blank slices, to (draw, copy, time, shown)."""
    timeline, (copies, _, width) = effect.timeline, effect.shape
    slices = latent.reshape(*effect.shape, -1)[:, : timeline.times.size if timeline else 1]
    if timeline and timeline.blanks.size:
        places = np.searchsorted(timeline.times, timeline.blank_times)
        slices = np.insert(slices, places, blanks.reshape(copies, places.size, width, -1), axis=1)
    slices = np.moveaxis(slices, 2, 0)
    shown = effect.basis.shown().matrix @ slices.reshape(len(slices), -1)
    return np.asarray(shown).reshape(-1, *slices.shape[1:]).transpose(3, 1, 2, 0)


class Effects(Mapping[str, Any]):
    """`Run.effects`. Each is read when it is asked for."""

    def __init__(self, recipe: Recipe, state: RunState, traces: Mapping[str, Any]) -> None:
        self._recipe, self._state, self._fields = recipe, state, traces.get(FIELDS)
        self._placed, self._traces = {each.name: each for each in recipe.effects}, traces

    def __iter__(self) -> Iterator[str]:
        return iter(self._placed)

    def __len__(self) -> int:
        return len(self._placed)

    def __contains__(self, name: object) -> bool:
        return name in self._placed

    def __repr__(self) -> str:
        return f"<Effects: {', '.join(self)}>"

    def __getitem__(self, name: str) -> Any:
        import xarray

        if name not in self._placed:
            raise KeyError(f"the run has no effect {name!r}; {inputs.nearest(str(name), self)}")
        effect, shown = _with_blanks(self._placed[name]), self._placed[name].basis.shown()
        axes = {
            "chain": np.arange(self._state.settings.chains),
            "draw": np.arange(self._state.kept),
        }
        own = [(effect.by, effect.copies)] if effect.copies is not None else []
        own += [(effect.timeline.column, effect.timeline.labels())] if effect.timeline else []
        own += [(shown.dimension, shown.coordinates[shown.dimension])] if shown.dimension else []
        own += [("coefficient", [*shown.coefficients])] if shown.coefficients else []
        for column, labels in own:
            axes[_unused(str(column), axes)] = labels
        values = self.draws(f"The effect {name!r}", name).reshape([*map(len, axes.values())])
        beside = {
            _unused(k, axes): ([*axes][-1], v)
            for k, v in shown.coordinates.items()
            if k != shown.dimension
        }
        return xarray.DataArray(values, axes | beside, list(axes), name)

    def draws(self, what: str, name: str, stride: int = 1) -> Doubles:
        """Every ``stride``-th draw, as (draw, copy, time, what is shown)."""
        effect = self._placed[name]
        latent = latent_draws(what, self._fields, self._recipe.entries[name], stride)
        return _as_shown(effect, latent, self._blanks(effect, latent, stride))

    def _blanks(self, effect: Placed, latent: Doubles, stride: int) -> Doubles:
        """The slices at the times of rows with no response, drawn as for a prediction."""
        if not (effect.timeline and effect.timeline.blanks.size and latent.size):
            return np.empty((_blank_entries(effect), latent.shape[1]))
        names, count = self._state.description.parameters, latent.shape[1]
        values = np.asarray(self._traces[PARAMETERS])[:, ::stride] if names else np.empty(0)
        parameters = {name: values[..., k].ravel() for k, name in enumerate(names)}
        drawn = functools.partial(self._recipe.drawn, parameters, shape=count)
        times, seed = effect.timeline.blank_times, self._state.settings.seed
        return Extended(effect, latent, drawn, self._recipe.book(), times, seed).new

    def _moments(self, effect: Placed, stride: int) -> tuple[Doubles, Doubles]:
        """The mean and the sd, as (copy, time, what is shown)."""
        entries = self._recipe.entries[effect.name]
        mean, variance = (each[entries, None] for each in self._state.moments())
        count = self._state.settings.chains * len(range(0, self._state.kept, stride))
        means = variances = np.full((_blank_entries(effect), 1), np.nan)
        if means.size and count and self._fields is not None:
            latent = latent_draws("A picture", self._fields, entries, stride)
            blanks = self._blanks(effect, latent, stride)
            means, variances = blanks.mean(axis=1), blanks.var(axis=1)
        elif means.size and count:
            # They are linear in the fitted slices, and their noise cancels. Their sd needs draws.
            latent = np.repeat(mean, count, axis=1)
            at_mean, at_zero = (self._blanks(effect, each, stride) for each in (latent, 0 * latent))
            means = (at_mean - at_zero).mean(axis=1)
        variance = _as_shown(effect, variance, variances)[0]
        return _as_shown(effect, mean, means)[0], np.sqrt(np.abs(variance))

    def pictured(self, name: str) -> tuple[Placed, int]:
        """An effect with all the times that are shown, and the stride of the draws to read."""
        effect = _with_blanks(self._placed[name])
        shown = math.prod(effect.shape[:2]) * effect.basis.shown().matrix.shape[0]
        return effect, pictured_stride(self._state, max(effect.size, shown))

    def view(self, name: str, label: str) -> EffectView:
        """What pictures show of one. Without kept draws, intervals come from a mean and an sd."""
        effect, (pictured, stride) = self._placed[name], self.pictured(name)
        shown, is_map = effect.basis.shown(), not has_intervals(effect)
        (mean, sd), levels = self._moments(effect, stride), None
        if self._fields is not None and self._state.kept and not is_map:
            draws = self.draws("A picture", name, stride)
            levels, sd = np.quantile(draws, LEVELS, axis=0), draws.std(axis=0)
        elif not is_map:
            # A sum of several entries has no sd without the draws.
            single = np.diff(shown.matrix.indptr) == 1
            spread = np.where(single, sd, np.nan)
            levels = (
                mean + np.array([-1.645, -0.674, 0, 0.674, 1.645])[:, None, None, None] * spread
            )
            levels[2] = mean
        return EffectView(pictured, shown, mean, sd, levels, label)


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
