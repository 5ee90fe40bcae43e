"""A regression's effects as labelled arrays, and as what their pictures need."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...chains import FIELDS, RunState
from ...effects import Placed, Surface
from ...inputs import Doubles
from ...regression import Recipe
from ...reports import EffectView

#: Pictures take their intervals from about so many draws, within so many numbers.
_PICTURED_DRAWS, _PICTURED_NUMBERS = 1000, 2e7
_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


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


def _as_shown(effect: Placed, latent: Doubles) -> Doubles:
    """From (entry, draw) to (draw, copy, time, what is shown)."""
    times = effect.timeline.times.size if effect.timeline else 1
    slices = np.moveaxis(latent.reshape(*effect.shape, -1)[:, :times], 2, 0)
    shown = effect.basis.shown().matrix @ slices.reshape(len(slices), -1)
    return np.asarray(shown).reshape(-1, *slices.shape[1:]).transpose(3, 1, 2, 0)


class Effects(Mapping[str, Any]):
    """`Run.effects`. Each is read when it is asked for."""

    def __init__(self, recipe: Recipe, state: RunState, traces: Mapping[str, Any]) -> None:
        self._recipe, self._state, self._fields = recipe, state, traces.get(FIELDS)
        self._placed = {each.name: each for each in recipe.effects}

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
        effect, shown = self._placed[name], self._placed[name].basis.shown()
        latent = latent_draws(f"The effect {name!r}", self._fields, self._recipe.entries[name])
        axes = {
            "chain": np.arange(self._state.settings.chains),
            "draw": np.arange(self._state.kept),
        }
        own = [(effect.by, effect.copies)] if effect.copies is not None else []
        own += [(effect.timeline.column, effect.timeline.labels())] if effect.timeline else []
        own += [(shown.dimension, shown.coordinates[shown.dimension])] if shown.dimension else []
        for column, labels in own:
            axes[_unused(str(column), axes)] = labels
        values = _as_shown(effect, latent).reshape([len(labels) for labels in axes.values()])
        beside = {
            _unused(k, axes): ([*axes][-1], v)
            for k, v in shown.coordinates.items()
            if k != shown.dimension
        }
        return xarray.DataArray(values, axes | beside, list(axes), name)

    def view(self, name: str) -> EffectView:
        """What pictures show of one. Without kept draws, intervals come from a mean and an sd."""
        if name not in self._placed:
            raise ValueError(f"name must be one of the run's effects, {list(self)}, not {name!r}")
        effect, entries = self._placed[name], self._recipe.entries[name]
        shown, is_map = (
            effect.basis.shown(),
            isinstance(effect.basis, Surface) and not effect.basis.domain.is_line,
        )
        mean, variance = (each[entries, None] for each in self._state.moments())
        mean, sd = _as_shown(effect, mean)[0], np.sqrt(np.abs(_as_shown(effect, variance)[0]))
        levels = None
        if self._fields is not None and self._state.kept and not is_map:
            wanted = min(_PICTURED_DRAWS, max(100, _PICTURED_NUMBERS / max(mean.size, effect.size)))
            stride = math.ceil(self._state.settings.chains * self._state.kept / wanted)
            draws = _as_shown(effect, latent_draws("A picture", self._fields, entries, stride))
            levels, sd = np.quantile(draws, _LEVELS, axis=0), draws.std(axis=0)
        elif not is_map:
            # A sum of several entries has no sd without the draws.
            single = np.diff(shown.matrix.indptr) == 1
            spread = np.where(single, sd, np.nan)
            levels = (
                mean + np.array([-1.645, -0.674, 0, 0.674, 1.645])[:, None, None, None] * spread
            )
            levels[2] = mean
        return EffectView(effect, shown, mean, sd, levels)


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
