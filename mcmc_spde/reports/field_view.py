"""What pictures of a field need, taken from the draws in bounded time and memory."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from ..inputs import Doubles
from ..operators import Domain

_MOST_NODES = 1500
_MOST_DRAWS = 2000
_MOST_BYTES_READ = 1e9
#: The whole fields that are held at once have at most so many numbers, which is 32 MB.
_MOST_NUMBERS = 2**22
NORMAL_95 = 1.6448536


@dataclasses.dataclass(frozen=True)
class FieldView:
    """A field's moments and draws. Its arrays have a component axis, even for one field.

    Attributes
    ----------
    domain : Domain
        That of one component.
    names : list of str
    mean, sd : ndarray, shape (component, *domain.shape)
    examples : ndarray, shape (draw, component, *domain.shape)
        A few fields, from different chains.
    fields : array or None
        The draws as the result holds them, if it has any.
    """

    domain: Domain
    names: list[str]
    mean: Doubles
    sd: Doubles
    examples: Doubles
    fields: Any

    @classmethod
    def of(
        cls, domain: Domain, mean: Doubles, variance: Doubles, fields: Any, examples: Doubles
    ) -> "FieldView":
        """From the moments, the fields (chain, draw, …) or None, and a few flat fields."""
        names = domain.names or ["x"]
        shape = len(names), *domain.component.shape
        moments = mean.reshape(shape), np.sqrt(variance).reshape(shape)
        kept = fields if fields is not None and fields.shape[1] else None
        return cls(domain.component, names, *moments, examples.reshape(-1, *shape), kept)

    @functools.cached_property
    def sample(self) -> Doubles:
        """Many fields from all over the run, or else the ``examples``."""
        if self.fields is None:
            return self.examples
        stride = self._stride(min(_MOST_DRAWS, _MOST_NUMBERS / self.mean.size))
        return np.reshape(self.fields[:, ::stride], (-1, *self.mean.shape))

    @property
    def step(self) -> int:
        """Curves are drawn through every so many nodes."""
        return math.ceil(self.domain.size / _MOST_NODES)

    @property
    def band_label(self) -> str:
        """What the `band` is."""
        return "mean ± 1.64 sd" if self.fields is None else "90 % credible band"

    @functools.cached_property
    def band(self) -> Doubles:
        """In 1-D, the ends of a 90 % band, as (end, component, every `step`-th node)."""
        if self.fields is None:
            return (self.mean + NORMAL_95 * np.array([-self.sd, self.sd]))[..., :: self.step]
        stride = self._stride(min(_MOST_DRAWS, max(200, _MOST_BYTES_READ / (8 * self.mean.size))))
        components = [slice(None)] * (len(self.fields.shape) - 3)
        draws = self.fields[:, ::stride, *components, :: self.step]
        return np.quantile(draws, [0.05, 0.95], axis=(0, 1)).reshape(2, len(self.names), -1)

    def _stride(self, wanted: float) -> int:
        return math.ceil(self.fields.shape[0] * self.fields.shape[1] / wanted)
