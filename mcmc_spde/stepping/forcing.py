"""The noise of an equation: which sources drive which components, and with what amplitudes."""

import dataclasses
import math

import numpy as np

from ..inputs import Doubles, Unknown
from ..native import Factor, Program, Tape, padded
from .functions import Functions
from .layout import StateLayout
from .numbers import Numbers
from .sources import Source
from .system import BoundNoise, Function

_FUNCTION = "has a function for its amplitude, as a multiplicative or a shared one does"


@dataclasses.dataclass
class Additive:
    """A source that drives one field alone, with one number for its amplitude."""

    source: Source
    amplitude: Factor


class Forcing:
    """One thread's noise. What is not `Additive` is *mixed*: Σ amplitude·Γ^Q, node by node.

    Parameters
    ----------
    shapes : list of tuple
        For each of the system's noises, the shape of its amplitude at a node.
    pieces : int or None
        As for `Source`.

    Attributes
    ----------
    sources : list of Source
        In an order that depends only on the equation.
    additive : dict of int to Additive
        By block.
    mixing : dict of int to str
        The blocks that have mixed noise, and what keeps theirs from being additive.
    amplitudes : list of tuple
        The mixed noises, each with its shape and its first row in the table of amplitudes.
    products : list of tuple
        For each term of the mixed noise: its amplitude's row, its source and its component.
    """

    def __init__(
        self,
        layout: StateLayout,
        shapes: list[tuple[int, ...]],
        pieces: int | None,
        numbers: Numbers,
        functions: Functions,
    ) -> None:
        self._layout, self._pieces = layout, pieces
        self._numbers, self._functions = numbers, functions
        self.sources: list[Source] = []
        self.additive: dict[int, Additive] = {}
        self.mixing: dict[int, str] = {}
        self.amplitudes: list[tuple[BoundNoise, tuple[int, ...], int]] = []
        self._mixed: list[Source | None] = []
        self.products: list[tuple[int, int, int]] = []
        self._rows = 0
        for noise, shape in zip(layout.system.noises, shapes, strict=True):
            self._add(noise, shape)
        if layout.system.domain is None and self._mixed:
            self.sources = [Source(len(self._mixed), None, pieces)]

    @property
    def multiplicative(self) -> bool:
        """Whether an amplitude reads the fields."""
        return any(isinstance(noise.amplitude, Function) for noise, _, _ in self.amplitudes)

    def mixing_of_modes(self) -> str:
        """Why the noise does not act on each mode of each Λ alone; empty if it does."""
        for k, (_, space) in enumerate(self._layout.blocks):
            if space and k in self.mixing:
                return self.mixing[k]
            if space and k in self.additive and not self.additive[k].source.commutes:
                return "does not commute with Λ"
        return ""

    def mixed(self, tape: Tape, fields: Doubles, in_halves: bool) -> list[Doubles]:
        """All components' mixed noise in nodal values: none, the whole step's, or each half's."""
        if not self._mixed:
            return []
        layout, system = self._layout, self._layout.system
        amplitudes, results = self._table(tape, fields), []
        runs = [
            (a * system.stride, s * system.stride, c * system.stride) for a, s, c in self.products
        ]
        in_halves &= any(layout.blocks[k].space for k in self.mixing)
        for halves in (1, 1) if in_halves else (2,):
            if system.domain is None:
                increments = self.sources[0].increment(tape, halves)
            else:
                increments = tape.vector(system.rows(0, len(self._mixed)).stop)
                for k, source in enumerate(self._mixed):
                    assert source is not None
                    source.increment(tape, halves, increments[system.rows(k)])
            out = tape.vector(layout.size)
            results.append(tape.products(amplitudes, increments, out, runs, system.nodes))
        return results

    def kicks(
        self, tape: Tape, block: int, mixed: list[Doubles], in_halves: bool
    ) -> tuple[Factor, list[Doubles]]:
        """A block's amplitude, and what it multiplies: nothing, Γ, or Γ₁ and Γ₂; in coordinates."""
        place, space = self._layout.blocks[block]
        amplitude: Factor = 1.0
        kicks = [each[place] for each in mixed] if block in self.mixing else []
        if own := self.additive.get(block):
            amplitude = own.amplitude
            kicks = [own.source.increment(tape, each) for each in ((1, 1) if in_halves else (2,))]
        if len(kicks) == 2 and not in_halves:
            kicks = [tape.combined(*((math.sqrt(0.5), each) for each in kicks))]
        return amplitude, [space.from_nodes(tape, each) if space else each for each in kicks]

    def _add(self, noise: BoundNoise, shape: tuple[int, ...]) -> None:
        amplitude, components = noise.amplitude, noise.components
        has_nodes = self._layout.system.domain is not None
        if has_nodes and isinstance(amplitude, float | Unknown):
            factor = amplitude if isinstance(amplitude, float) else self._numbers.of(amplitude)
            self.additive |= {k: Additive(self._source(noise, k), factor) for k in components}
            return
        rows = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), shape or len(components))
        if len(shape) == 2:
            columns = [list(zip(components, column, strict=True)) for column in rows.T]
        else:
            columns = [[pair] for pair in zip(components, rows, strict=True)]
        for column in columns:
            self.products += [(self._rows + int(row), len(self._mixed), k) for k, row in column]
            self._mixed.append(self._source(noise, column[0][0]) if has_nodes else None)
        self.amplitudes.append((noise, shape, self._rows))
        self._rows += math.prod(shape)
        why = _FUNCTION if isinstance(amplitude, Function) else "varies in space"
        self.mixing |= dict.fromkeys(components if has_nodes else [0], why)

    def _source(self, noise: BoundNoise, component: int) -> Source:
        space = self._layout.blocks[component].space or self._layout.measure
        assert space is not None
        self.sources.append(Source(space, noise.covariance, self._pieces))
        return self.sources[-1]

    def _table(self, tape: Tape, fields: Doubles) -> Doubles:
        """The amplitudes of the mixed noises, laid out as a state is."""
        system = self._layout.system
        table = tape.vector(system.rows(0, self._rows).stop)
        for (amplitude, _, _), shape, first in self.amplitudes:
            rows = table[system.rows(first, math.prod(shape))]
            if isinstance(amplitude, Function):
                self._functions.applied(tape, amplitude, shape, fields, rows)
            elif isinstance(amplitude, Unknown):
                setter = Program()
                setter.combined((self._numbers.of(amplitude), padded(np.ones(rows.size))), out=rows)
                self._numbers.update_with(setter.routine())
            else:
                rows[:] = amplitude
        return table
