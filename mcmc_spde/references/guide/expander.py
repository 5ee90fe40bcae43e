"""Quadratic expansions of a path's readings, and of a bridge's last step, near some paths."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ...inputs import Doubles
from ...native import Counts, buffer, padded, room
from ...targets import PathModel

#: A derivative in φ is a difference over this many of its prior's widths, or of units if less.
_DIFFERENCE = 1e-6


class ReadingExpansion(NamedTuple):
    """Readings near some paths: each adds ½(root·δ)² − pull·δ to the energy.

    δ is the change of the components at its row of the table, followed by that of φ.
    """

    rows: Counts
    roots: Doubles
    pulls: Doubles
    energy: float


class Expander:
    """One thread's expansions. Paths are points that begin a buffer.

    Attributes
    ----------
    own : PathRoutines
        Their horizon is the last stage that counts.
    steps : ndarray
        A row for each unknown: the change of φ over which its derivatives are taken.
    """

    def __init__(self, model: PathModel, jit: bool) -> None:
        self.model, self.own = model, model.routines(jit)
        self.steps = np.diag(_DIFFERENCE * np.minimum(model.parameters.widths, 1.0))
        self._constants = functools.lru_cache(16)(self._find_constants)

    @property
    def is_bridged(self) -> bool:
        """Whether the horizon has reached the end of a bridge."""
        return self.own.bridge is not None and self.last == self.model.statement.steps.last

    @property
    def last(self) -> int:
        """The last stage whose readings count. A search moves this horizon towards the end."""
        return int(self.own.horizon[0])

    def move_to(self, phi: Doubles) -> None:
        """Give the unknowns these values."""
        self.own.values[:] = self.values_at(phi)

    def values_at(self, phi: Doubles) -> Doubles:
        """`Parameters.values`, by the routine, which is far quicker for one point."""
        given, values = np.zeros((2, phi.size + 1))
        given[:-1] = phi
        self.own.prior(given, values)
        return values[:-1]

    def _find_constants(self, key: bytes) -> list[Doubles]:
        values, model = np.frombuffer(key), self.model
        terms = (column.term for column in model.statement.columns)
        return [
            t.at(values[[*map(model.unknowns.index, t.unknowns)]]).whole_constants() for t in terms
        ]

    def readings_energy(self) -> float:
        """Minus the log likelihood up to the horizon, at the last call of the likelihood."""
        values = np.where(self.model.is_in_family, self.own.values, 0.0)
        energy, columns = 0.0, self._constants(values.tobytes())
        for reader, constants in zip(self.own.readers, columns, strict=True):
            counted = reader.stages[: constants.size] <= self.last
            energy -= (reader.terms[: constants.size] + constants)[counted].sum()
        return float(energy)

    def expansion(
        self, paths: Sequence[Doubles], phi: Doubles, in_unknowns: bool
    ) -> ReadingExpansion:
        """That of the readings up to the horizon. The unknowns must have been moved to φ."""
        model, own, sites = self.model, self.own, self.own.sites.context
        count, size = sites.components, sites.rows
        shape = len(own.readers), size, count + phi.size * in_unknowns
        roots, pulls, rates, energy = np.zeros(shape), np.zeros(shape), np.zeros(shape), 0.0
        for path in paths if own.readers else ():
            own.sites(path[model.states_place :])
            moved = {}
            for j in model.in_means if in_unknowns else ():
                self.move_to(phi + self.steps[j])
                own.likelihood()
                moved[j] = np.array([reader.eta[:size] for reader in own.readers])
                self.move_to(phi)
            own.likelihood(None, sites.forces)
            energy += self.readings_energy()
            for k, reader in enumerate(own.readers):
                rates[k, :, :count] = reader.rates[: count * sites.wide].reshape(count, -1).T[:size]
                for j, eta in moved.items():
                    rates[k, :, count + j] = (eta[k] - reader.eta[:size]) / self.steps[j, j]
                roots[k] += np.sqrt(2 * reader.bends[:size, None]) * rates[k]
                pulls[k] += 2 * reader.slopes[:size, None] * rates[k]
        stages = np.array([reader.stages[:size] for reader in own.readers]).reshape(shape[:2])
        columns, rows = np.nonzero(stages <= self.last)
        order = np.argsort(stages[columns, rows], kind="stable")
        chosen, share = (columns[order], rows[order]), 1 / len(paths)
        return ReadingExpansion(
            chosen[1], share * roots[chosen], share * pulls[chosen], share * energy
        )

    def in_states(self, rows: Counts, weights: Doubles) -> Doubles:
        """For each of some rows, the derivative in the state of its components' weighted sum."""
        design, size, sites = self.model.statement.design, self.model.size, self.own.sites.context
        found = buffer(rows.size * room(size)).reshape(rows.size, -1)
        fields = sites.fields[: sites.components * sites.nodes].reshape(sites.components, -1)
        for row, own, out in zip(rows, weights, found, strict=True):
            entries, fields[:] = slice(design.indptr[row], design.indptr[row + 1]), 0.0
            np.add.at(fields.T, design.indices[entries], design.data[entries, None] * own)
            sites.to_fields_transposed(sites.fields, out)
        return found[:, :size]

    def ending(self, paths: Sequence[Doubles], phi: Doubles, in_unknowns: bool) -> ReadingExpansion:
        """The expansion of a bridge's last step, with δ for the whole state before it."""
        model, bridge = self.model, self.own.bridge
        assert bridge is not None
        c, size, share = bridge.context, bridge.context.values, 1 / len(paths)
        roots, pulls, rates = np.zeros((3, size, model.size + phi.size * in_unknowns))
        gradient, rows, energy = buffer(model.size), np.zeros((size, room(model.size))), 0.0
        residual, factor = c.residual[:size], c.factor[: size**2].reshape(size, size)
        for path in paths:
            x, moved = padded(model.states(path)[self.last - 1]), {}
            for j in range(c.unknowns * in_unknowns):
                self.move_to(phi + self.steps[j])
                bridge(x)
                moved[j] = residual.copy()
                self.move_to(phi)
            energy += bridge(x, gradient)
            rows[:, c.entries] = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
            for row, out in zip(rows, rates, strict=True):
                self.own.stages.context.transposed(row, gradient, c.noise)
                out[: model.size] = gradient[: model.size]
            for j, other in moved.items():
                rates[:, model.size + j] = (residual - other) / self.steps[j, j]
            roots, pulls = roots + rates, pulls + residual[:, None] * rates
        return ReadingExpansion(np.zeros(0, int), share * roots, share * pulls, share * energy)
