"""A draw as users see it: the flat field with its mean, the unknowns, and the coefficients."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import inputs
from ...inputs import Doubles, Unknown
from ...native import Counts, Entry, Pointer, Routine, at, copy, either_precision, unpack
from .parameters import Parameters


@either_precision
class PointLayout(NamedTuple):
    """Converts between such a point, the latent vector v, the vector y that terms read, and θ."""

    nodes: int
    #: The lengths of a point, of v, of y and of θ.
    size: int
    latent_size: int
    read_size: int
    parameter_count: int
    #: Where in a point each parameter lies, and where an unknown mean does (−1 if there is none).
    places: Counts
    mean_place: int
    #: Which parameter the mean is, or −1.
    mean_index: int
    #: The known part of the field's mean, and the centre of a mean's normal prior.
    mean: Doubles
    mean_centre: float
    #: The means of the coefficients' priors.
    centres: Doubles
    #: The latent vector ends with the *levels*: unknown means with normal priors. These are their
    #: places in a point and their priors' means.
    level_places: Counts
    level_centres: Doubles
    #: The field has so many equal blocks, and each has the level with this index, or −1 for none.
    blocks: int
    level_of: Counts

    @classmethod
    def of(
        cls,
        mean: Doubles,
        unknowns: list[Unknown],
        parameters: Parameters,
        level: Unknown | None,
        centres: Doubles,
        by_component: Sequence[Unknown | None] = (),
    ) -> "PointLayout":
        """The layout for a field whose mean has the unknown part ``level``.

        In its place there may be levels ``by_component``, whose priors' means are part of ``mean``.
        """
        nodes, sampled, coefficients = mean.size, parameters.unknowns, centres.size
        normal = inputs.normal_moments(level) if level and level not in sampled else None
        own = by_component or [level if normal else None]
        levels = inputs.distinct_unknowns(own)
        return cls(
            nodes=nodes,
            size=nodes + len(unknowns) + coefficients,
            latent_size=nodes + coefficients + len(levels),
            read_size=nodes + coefficients,
            parameter_count=len(sampled),
            places=np.array([nodes + unknowns.index(each) for each in sampled], np.int64),
            mean_place=nodes + unknowns.index(level) if level else -1,
            mean_index=sampled.index(level) if level in sampled else -1,
            mean=np.ascontiguousarray(mean),
            mean_centre=normal[0] if normal else 0.0,
            centres=centres,
            level_places=np.array([nodes + unknowns.index(each) for each in levels], np.int64),
            level_centres=np.array([normal_prior(each)[0] for each in levels], float),
            blocks=len(own),
            level_of=np.array([levels.index(each) if each else -1 for each in own], np.int64),
        )

    @property
    def has_mean_effect(self) -> bool:
        """Whether the mean of the whole field is the last entry of the latent vector."""
        return self.latent_size > self.read_size and self.mean_place >= 0

    @property
    def has_component_levels(self) -> bool:
        """Whether some components have unknown means of their own."""
        return self.latent_size > self.read_size and self.mean_place < 0

    def usual_level(self, values: Doubles) -> float:
        """What is added to every node where the latent vector is zero."""
        return self.mean_centre if self.mean_index < 0 else float(values[self.mean_index])

    def split(self, point: Doubles) -> tuple[Doubles, Doubles]:
        """The vector y and the parameters' values."""
        coefficients = point[self.size - self.read_size + self.nodes :]
        return np.concatenate([point[: self.nodes], coefficients]), point[self.places]

    def joined(self, field: Doubles, values: Doubles) -> Doubles:
        """The point of a field and some values, with the other effects at their priors' means."""
        unknowns = np.zeros(self.size - self.read_size)
        point = np.concatenate([field, unknowns, self.centres])
        point[self.places] = values
        point[self.level_places] = self.level_centres
        return point

    def latent(self, point: Doubles) -> Doubles:
        """The latent vector v."""
        y, level = self.split(point)[0], point[self.mean_place] if self.mean_place >= 0 else 0.0
        y -= np.append(self.mean + level, self.centres)
        levels = point[self.level_places] - self.level_centres
        if self.has_component_levels:
            y[: self.nodes] -= self._on_nodes() @ levels
        return np.append(y, levels)

    def _on_nodes(self) -> Doubles:
        """For each level, a column that marks its nodes."""
        marks = self.level_of[:, None] == np.arange(self.level_places.size)
        return np.repeat(1.0 * marks, self.nodes // self.blocks, axis=0)

    def design(self) -> Any:
        """The sparse matrix B for which y changes by Bv."""
        levels = np.pad(self._on_nodes(), [(0, self.read_size - self.nodes), (0, 0)])
        columns = [scipy.sparse.eye_array(self.read_size), scipy.sparse.csr_array(levels)]
        return scipy.sparse.hstack(columns[: 1 + bool(levels.size)], format="csr")

    def writer(self) -> Routine:
        """The routine ``(v, values, point)`` that turns v into y in place, and writes the point."""
        return Routine(_write, self)

    def level_forces(self) -> Routine | None:
        """The routine ``(force on y, force on v)`` that writes the levels' entries, if any."""
        return Routine(_sum_by_level, self) if self.level_places.size else None


def normal_prior(level: Unknown) -> tuple[float, float]:
    """The mean and the sd of a level's prior. Any but a normal one is refused."""
    if not (moments := inputs.normal_moments(level)):
        raise ValueError(
            f"mean: {level!r} is the mean of only some components, so it needs a normal prior, "
            "such as scipy.stats.norm(0, 10)"
        )
    return moments


@Entry
def _sum_by_level(context: int, force: Pointer, out: Pointer) -> float:
    c = unpack(context, PointLayout)
    for k in range(c.read_size, c.latent_size):
        out[k] = 0.0
    size = c.nodes // c.blocks
    for block in range(c.blocks):
        if c.level_of[block] >= 0:
            own, total = at(force, block * size), 0.0
            for i in range(size):
                total += own[i]
            out[c.read_size + c.level_of[block]] += total
    return 0.0


@Entry
def _write(context: int, y: Pointer, values: Pointer, point: Pointer) -> float:
    c = unpack(context, PointLayout)
    size, levels = c.nodes // c.blocks, at(y, c.read_size)
    for block in range(c.blocks):
        level = values[c.mean_index] if c.mean_index >= 0 else 0.0
        if c.level_of[block] >= 0:
            level = levels[c.level_of[block]] + c.mean_centre
        own, mean = at(y, block * size), at(c.mean, block * size)
        for i in range(size):
            own[i] += mean[i] + level
    for k in range(c.latent_size - c.read_size):
        point[c.level_places[k]], levels[k] = levels[k] + c.level_centres[k], 0.0
    copy(y, point, c.nodes)
    for j in range(c.parameter_count):
        point[c.places[j]] = values[j]
    coefficients = c.read_size - c.nodes
    for j in range(coefficients):
        y[c.nodes + j] += c.centres[j]
    copy(at(y, c.nodes), at(point, c.size - coefficients), coefficients)
    return 0.0
