"""A run's draws as latent vectors, a block at a time."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...chains import FIELDS, OUTPUTS, PARAMETERS, Description, RunState
from ...inputs import Doubles

#: About how many numbers a block, and what is computed from it, may hold.
_BLOCK_NUMBERS = 2**21


def needs_no_fields(description: Description) -> bool:
    """Whether η follows from other traces, as with no effects, or with forward models alone."""
    solved = bool(description.forward) and description.forward.keys() == description.observed.keys()
    return solved or not description.domain.size


class RunDraws:
    """The kept draws of a run, in memory or on disk, for a job called ``what``.

    Attributes
    ----------
    chains, kept, latent_size : int
    by_rows : bool
        Whether the run is a regression's, whose data terms all explain one response.
    coefficients : list of str
        In a latent vector they follow the flat field, and the outputs of forward models follow
        them.
    """

    def __init__(
        self, what: str, state: RunState, traces: Mapping[str, Any], of_data: bool = True
    ) -> None:
        if FIELDS not in traces and not (of_data and needs_no_fields(state.description)):
            raise ValueError(f"{what} needs the fields; sample with keep_fields=True")
        description = state.description
        self._what, self._traces, self._nodes = what, traces, description.domain.size
        self.by_rows = bool(description.regression)
        self.chains, self.kept = state.settings.chains, state.kept
        self.coefficients = [n for each in description.data.values() for n in each.coefficients]
        self.latent_size = self._nodes + len(self.coefficients) + sum(description.forward.values())

    def mapped(
        self,
        function: Callable[[Doubles, Doubles], Doubles],
        width: int,
        stride: int = 1,
        scratch: int = 0,
    ) -> Doubles:
        """(chain, draw, width), from a function of rows of latent vectors and rows of unknowns.

        It may compute ``scratch`` more numbers for each draw on its way.
        """
        shape = self.chains, len(range(0, self.kept, stride)), width
        inputs.fits_in_memory(
            f"{self._what}, of shape {shape},",
            8.0 * np.prod(shape, dtype=float),
            "Ask for fewer points at a time, or keep fewer draws.",
        )
        result = np.empty(shape)
        for chain, rows, latent, values in self._blocks(width + scratch, stride):
            result[chain, rows] = function(latent, values)
        return result

    def at(self, chain: int, draw: int) -> tuple[Doubles, Doubles]:
        """The latent vector and the unknowns of one draw, each as one row."""
        return self._read(chain, slice(draw, draw + 1))

    def all(self) -> tuple[Doubles, Doubles]:
        """The latent vectors as (entry, draw), and the unknowns as (draw, unknown)."""
        shape, values = (self.latent_size, self.chains, self.kept), []
        inputs.fits_in_memory(self._what, 8.0 * np.prod(shape), "Keep fewer draws.")
        result = np.empty(shape)
        for chain, rows, latent, own in self._blocks(0, 1):
            result[:, chain, rows] = latent.T
            values.append(own)
        return result.reshape(self.latent_size, -1), np.vstack(values)

    def _blocks(self, width: int, stride: int) -> Iterator[tuple[int, slice, Doubles, Doubles]]:
        rows = max(1, _BLOCK_NUMBERS // (self.latent_size + width))
        for chain in range(self.chains):
            for start in range(0, self.kept, rows * stride):
                part = slice(start, min(start + rows * stride, self.kept), stride)
                latent, values = self._read(chain, part)
                yield chain, slice(start // stride, start // stride + len(latent)), latent, values

    def _read(self, chain: int, part: slice) -> tuple[Doubles, Doubles]:
        if FIELDS in self._traces and self._nodes:
            latent = self._traces[FIELDS][chain, part].reshape(-1, self._nodes)
        else:  # nothing reads it
            latent = np.full((len(range(self.kept)[part]), self._nodes), np.nan)
        values = np.empty((len(latent), 0))
        if PARAMETERS in self._traces:
            numbers = self._traces[PARAMETERS][chain, part]
            values, beta = np.hsplit(numbers, [numbers.shape[1] - len(self.coefficients)])
            latent = np.hstack([latent, beta]) if beta.size else latent
        if OUTPUTS in self._traces:
            latent = np.hstack([latent, self._traces[OUTPUTS][chain, part]])
        return latent, values
