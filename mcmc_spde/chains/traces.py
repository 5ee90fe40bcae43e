"""Where draws go: the interface, and the traces that stay in memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from .. import inputs
from .chain import Block
from .state import RunState


class Traces(Protocol):
    """Arrays of shape (chain, draw, …) that grow by a block for each chain at a time."""

    def reserve(self, draws: int) -> None:
        """Make sure of room for so many draws a chain, or raise ``TooLargeError``."""

    def destinations(self, count: int) -> Sequence[Block] | None:
        """Blocks that chains may fill in place with their next draws, if there are any."""

    def append(self, state: RunState, blocks: Sequence[Block]) -> None:
        """Add the draws that led to a state."""

    def arrays(self, state: RunState) -> Mapping[str, Any]:
        """The traces at the latest state, which is made durable if they are stored."""


def draw_bytes(state: RunState) -> int:
    """The size of one draw of every chain."""
    shapes = state.description.trace_shapes(state.settings.keep_fields)
    return 8 * state.settings.chains * sum(math.prod(shape) for shape in shapes.values())


class MemoryTraces:
    """`Traces` in ordinary arrays."""

    def __init__(self, state: RunState) -> None:
        self._settings, self._draw_bytes = state.settings, draw_bytes(state)
        shapes = state.description.trace_shapes(state.settings.keep_fields)
        self._arrays = {n: np.empty((state.settings.chains, 0, *s)) for n, s in shapes.items()}
        self._kept = 0

    def reserve(self, draws: int) -> None:
        require_room(self._settings.chains, draws, self._draw_bytes, self._settings.keep_fields)
        # Linux cannot extend an array from `np.empty`, so one that may grow begins by growing.
        grows = self._kept or self._settings.min_ess
        for name in list(self._arrays):
            if not (grows and self._grew_in_place(name, draws)):
                old = self._arrays[name]
                new = np.empty((old.shape[0], draws, *old.shape[2:]))
                new[:, : self._kept] = old[:, : self._kept]
                self._arrays[name] = new

    def _grew_in_place(self, name: str, draws: int) -> bool:
        """A copy would need twice the memory. NumPy refuses if anything else holds the array."""
        chains, before, *rest = self._arrays[name].shape
        if draws < before:
            return False
        array = self._arrays.pop(name)
        try:
            array.resize((chains, draws, *rest))
        except ValueError:
            return False
        finally:
            self._arrays[name] = array
        flat, old, new = array.reshape(-1), before * math.prod(rest), draws * math.prod(rest)
        for k in reversed(range(1, chains)):
            flat[k * new : k * new + old] = flat[k * old : (k + 1) * old]
        return True

    def destinations(self, count: int) -> Sequence[Block]:
        rows = slice(self._kept, self._kept + count)
        chains = range(self._settings.chains)
        return [{name: array[k, rows] for name, array in self._arrays.items()} for k in chains]

    def append(self, state: RunState, blocks: Sequence[Block]) -> None:
        for place, block in zip(self.destinations(state.kept - self._kept), blocks, strict=True):
            for name, values in block.items():
                if values.base is not self._arrays[name]:
                    place[name][:] = values
        self._kept = state.kept

    def arrays(self, state: RunState) -> Mapping[str, Any]:
        return {name: array[:, : state.kept] for name, array in self._arrays.items()}


def require_room(chains: int, draws: int, bytes_a_draw: int, keep_fields: bool) -> None:
    """Refuse draws that cannot fit in memory."""
    drop_fields = "pass keep_fields=False with observe=, " if keep_fields else ""
    inputs.fits_in_memory(
        f"{chains} chains of {draws:,} draws",
        float(draws) * bytes_a_draw,
        f"Keep fewer draws with a larger thin, {drop_fields}or stream them to disk with path=.",
    )
