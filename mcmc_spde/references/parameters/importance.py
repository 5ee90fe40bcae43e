"""Importance samples of the parameters' marginal law, which is the mean of p(φ | z) over z.

Each φ is evaluated at one of some pairs of z from the posterior. The gradients in z there show the
reference's *misfit* at φ, which is the variance that z adds to the log ratio of a jump to it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy

from ...inputs import Doubles
from ..tuning import TUNING
from .mixture import Mixture, Weighted

#: As `Conditional.energies`.
Energies: TypeAlias = Callable[[Doubles, Doubles], Doubles]


class ImportanceSample:
    """Draws from several mixtures, weighted as if all came from their sum (Veach and Guibas, 1995).

    A ``reference`` here is a `Factored` one.

    Attributes
    ----------
    origin : ndarray
        A typical φ, at which the misfit is taken to be zero.
    zs : ndarray, shape (pair, 2, size)
        The draws of z, which the draws of φ take in turn. If z does not matter, each is alone.
    phi : ndarray, shape (draw, parameter)
    energies : ndarray, shape (draw, 2)
    misfits : ndarray, shape (draw, 2)
        Those of the reference's mean and of its curvature, if they are ``measured``; else 0.
    """

    def __init__(
        self,
        reference: Any,
        origin: Doubles,
        zs: Doubles,
        measured: bool,
        watch: Callable[[], None],
    ) -> None:
        self.origin, self.zs, self._measured, self._watch = origin, zs, measured, watch
        self.phi, self._log_proposal = np.zeros((0, origin.size)), np.zeros(0)
        self.energies, self.misfits = np.zeros((0, zs.shape[1])), np.zeros((0, 2))
        self._proposals: list[tuple[Mixture, int]] = []
        self._levels, self._gradients = self._evaluated(reference, origin[None], self.zs, measured)

    @staticmethod
    def _evaluated(
        reference: Any, phi: Doubles, zs: Doubles, force: bool
    ) -> tuple[Doubles, Doubles]:
        """The energies and their gradients at some pairs of z, and one φ or one for each pair."""
        phis = np.broadcast_to(phi[:, None], (*zs.shape[:2], phi.shape[1]))
        found = reference.evaluated_rows(np.concatenate(phis), np.concatenate(zs), force)
        return found[0].reshape(zs.shape[:2]), found[1].reshape(zs.shape)

    def _blocks(self, reference: Any, draws: Any) -> Iterator[tuple[Any, Any]]:
        """Some draws' numbers and their pairs, in blocks between which the time is looked at."""
        size = math.ceil(TUNING.window_overhead / (reference.jump_work + 100 * reference.span))
        for block in (draws[first : first + size] for first in range(0, len(draws), size)):
            self._watch()
            yield block, block % len(self.zs)

    def extend(self, reference: Any, proposal: Mixture, new: Doubles) -> None:
        """Add some draws from a proposal."""
        earlier = [np.log(count) + law.log_density(new) for law, count in self._proposals]
        logs = np.append(self._log_proposal, np.logaddexp.reduce([*earlier, new[:, 0] - np.inf]))
        added, more = len(self.phi) + np.arange(len(new)), [(0, len(new)), (0, 0)]
        self.phi = np.vstack([self.phi, new])
        self._log_proposal = np.logaddexp(logs, np.log(len(new)) + proposal.log_density(self.phi))
        self._proposals = [*self._proposals, (proposal, len(new))]
        self.energies, self.misfits = np.pad(self.energies, more), np.pad(self.misfits, more)
        self.evaluate(reference, added)

    def evaluate(self, reference: Any, draws: Any) -> None:
        """Evaluate some of its draws, by their numbers, as over a reference that has changed."""
        for block, pairs in self._blocks(reference, draws):
            found = self._evaluated(reference, self.phi[block], self.zs[pairs], self._measured)
            self.energies[block], changes = found[0], found[1] - self._gradients[pairs]
            # What the two changes share is due to the mean, and the rest to the curvature.
            shared = np.einsum("kn,kn->k", changes[:, 0], changes[:, -1]).clip(0)
            rest = np.einsum("kin,kin->k", changes, changes) / 4 - shared / 2
            self.misfits[block] = np.nan_to_num(np.column_stack([shared, rest]))

    def errors(self, reference: Any, draws: Any) -> Doubles:
        """The mean square by which another reference's log ratios to some draws differ."""
        central = self._evaluated(reference, self.origin[None], self.zs, False)[0] - self._levels
        found = [
            self._evaluated(reference, self.phi[block], self.zs[pairs], False)[0] - central[pairs]
            for block, pairs in self._blocks(reference, draws)
        ]
        return np.asarray(np.mean((np.concatenate(found) - self.energies[draws]) ** 2, axis=1))

    def _log_densities(self) -> Doubles:
        """That of φ's marginal law at each draw, up to a constant."""
        logs, pairs = -self.energies, len(self.zs)
        for own in (slice(k, None, pairs) for k in range(min(pairs, len(logs)))):
            logs[own] -= np.logaddexp.reduce(logs[own] - self._log_proposal[own, None], axis=0)
        logs = np.fmax(logs, -np.inf)
        seen = np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1])
        # Where the mean is off, most z miss the mass, on average by half of that misfit in the log.
        hidden = logs.mean(axis=1) + np.minimum(self.misfits[:, 0] / 2, TUNING.most_hidden)
        return np.asarray(np.where(self.misfits[:, 0] > 1, hidden.clip(max=seen.max()), seen))

    def _flattened(self, share: float) -> Doubles:
        """The log weights for φ's law but for a share, which goes to a power of it below 1.

        That power has the same modes, ridges and tails, and reaches further along them.
        """
        logs = np.outer([1.0, TUNING.flat_power], self._log_densities()) - self._log_proposal
        logs -= np.logaddexp.reduce(logs, axis=1)[:, None]
        return np.asarray(
            np.logaddexp(*(logs + np.log([[1 - share], [share]]))) if share else logs[0]
        )

    def weighted(self, flattened: float = 0.0) -> Weighted:
        """The draws, with the few largest weights cut to one level (Koblents and Míguez, 2015)."""
        logs = self._flattened(flattened)
        level = np.sort(logs)[-min(TUNING.clipped_weights, np.isfinite(logs).sum())]
        weights = scipy.special.softmax(np.minimum(logs, level))
        return Weighted(self.phi, weights / np.sum(weights**2))

    def efficiency(self, law: Mixture, flattened: float = 0.0) -> float:
        """The check of a fit: what a draw from a law is worth as an importance sample, up to 1."""
        logs = self._flattened(flattened)
        ratios = logs + self._log_proposal - law.log_density(self.phi)
        return float(np.exp(-np.logaddexp.reduce(logs + ratios)))

    def mass_under(self, law: Mixture, chosen: Any) -> float:
        """The share of the jumps from a law that go where some chosen draws lie."""
        logs = law.defended(TUNING.defensive_share).log_density(self.phi) - self._log_proposal
        return float(scipy.special.softmax(logs) @ chosen)

    def harms(self) -> Doubles:
        """For each draw, about what its misfit adds to the chains' autocorrelation time."""
        misfits = np.fmin(self.misfits.sum(axis=1), TUNING.worst_misfit)
        return np.asarray(np.exp(self._flattened(TUNING.flat_shares[1])) * np.expm1(misfits / 2))


def with_couplings(energies: Energies, law: Mixture, zs: Doubles) -> Mixture:
    """The law with its axes turned to those along which z changes the slope most and least."""
    steps = TUNING.coupling_step * np.vstack([np.zeros(law.size), np.eye(law.size)])
    found = np.array([energies(phi, zs) for phi in law.at(law.standardised(law.centre) + steps)])
    slopes = (found[1:] - found[0])[:, np.isfinite(found).all(axis=0)] / TUNING.coupling_step
    if slopes.shape[1] < 4:
        return law._replace(couplings=np.full(law.size, 4.0))
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(slopes)))
    return law._replace(axes=law.axes @ directions, couplings=variances.clip(0))
