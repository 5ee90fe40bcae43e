"""Fitting a reference that has a factor for each θ. It learns φ's law by importance sampling."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from ...inputs import Doubles
from ...targets import Model
from ..base import Draws
from ..cholesky.interpolated import interpolated_form, is_worth_interpolating
from ..cholesky.reference import Cholesky
from ..expansion import Expansion
from ..modes import tolerated
from ..parameters.importance import ImportanceSample, with_couplings
from ..parameters.mixture import Mixture, Weighted, fitted_mixture
from ..parameters.ridges import along_ridges
from ..parameters.warp import unwarped, warped
from ..tuning import TUNING
from .base import Conditional
from .factored import Factored
from .fitter import ConditionalFitter
from .local_expansions import LocalExpansions
from .variational import Variational


class FactorFitter(ConditionalFitter):
    """It fits references of one kind, whose Gaussian at each θ is close to the posterior there."""

    def __init__(self, model: Model, kind: type[Factored]) -> None:
        super().__init__(model, kind.name, *kind.guessed_work(model))
        self._kind, self._is_exact = kind, model.has_gaussian_data
        #: The first reference with so many terms, whose analysis of the model later ones share.
        self._first: dict[int, Factored] = {}
        #: The last fit that learnt φ's law, before any interpolation, and what it learnt that from.
        self._evidence: tuple[Factored, ImportanceSample, Variational | None, Doubles] | None = None

    def _of(self, expansion: Expansion) -> Factored:
        local, terms = LocalExpansions.of(expansion), len(expansion.slopes)
        if terms in self._first:
            return self._first[terms].with_expansions(local)
        self._first[terms] = self._kind(self.model, local)
        return self._first[terms].without_storage()

    def at_modes(self, starts: Sequence[Doubles]) -> Conditional:
        if self._kind is not Cholesky:  # nearly exact data can be too much for a dense covariance
            with tolerated(self.failures):
                return super().at_modes(starts)
            self._kind, self._first, self.name = Cholesky, {}, Cholesky.name
        return super().at_modes(starts)

    def _refined(self, reference: Conditional, draws: Draws | None) -> Conditional:
        assert isinstance(reference, Factored)
        law, model, variational = reference.law, self.model, None
        if model.has_gradient and model.has_hessian and not (self._is_exact or self.ignores_data):
            variational = Variational(reference.z.stop, self.rng, self.watch)
            reference = variational.centred(reference, moves=not draws and len(self._modes) == 1)
            law = reference.law
        if not law.size:
            self.is_settled = self._is_exact or None
            return reference
        reach = TUNING.reach * np.outer([-1, 1], np.linalg.norm(law.axes, axis=1))
        reference = reference.near(model.parameters.values(unwarped(law.warp, law.mean + reach)))
        zs, are_close = self._posterior_zs(reference, draws)
        pairs = zs[:, None] if self._is_exact else np.stack([zs[:-1:2], zs[1::2]], axis=1)
        sample = ImportanceSample(reference, law.centre, pairs, bool(variational), self.watch)
        if are_close:
            energies = self._energies(reference)
            ridges = along_ridges(
                lambda phi: energies(phi, pairs[0]).mean(), law, model.parameters.bounded
            )
            reference = self._learnt(reference, sample, draws, variational, ridges)
            self._evidence = reference.without_storage(), sample, variational, zs
        else:  # a window must come first, and these draws only test an interpolant for it
            wide = law.defended(0.5)
            sample.extend(reference, wide, wide.draws(self.rng, 8 * law.size))
        shift = np.mean(reference.law.standardised(law.centre) ** 2) if draws else 0.0
        self.is_settled, self._latest = bool(are_close and shift < TUNING.most_shift), reference
        self.fit_work = len(sample.phi) * reference.jump_work + TUNING.window_overhead
        self.report(0.9)
        return self._for_sampling(reference, sample, zs, are_close)

    def unstuck(self, parameters: Doubles, thin: int) -> Conditional | None:
        if not self._evidence:
            return None
        reference, sample, variational, zs = self._evidence
        law = reference.law
        phi, stays = np.unique(reference.phi(parameters), axis=0, return_counts=True)
        longest = np.argsort(-stays)[: TUNING.stuck_places]
        longest = longest[stays[longest] > max(TUNING.stuck_steps / thin, 5 * stays.mean())]
        if not longest.size:
            return None
        means = warped(law.warp, phi[np.resize(longest, TUNING.stuck_places)])[0]
        factors = np.tile(law.axes / 2, (len(means), 1, 1))
        places = Mixture.of(np.ones(len(means)), means, factors, law.warp)
        reference = self._learnt(reference, sample, None, variational, places)
        self._evidence = reference.without_storage(), sample, variational, zs
        return self._with_mode_bounds(self._for_sampling(reference, sample, zs, True))

    def _posterior_zs(self, reference: Factored, draws: Draws | None) -> tuple[Doubles, bool]:
        """Some rows of z, and whether they are close to draws from the posterior."""
        if draws or self._is_exact:
            return self._zs(reference, None if self._is_exact else draws, TUNING.draws_of_z), True
        zs = self._zs(reference, None, 3 * TUNING.draws_of_z)
        logs = np.sum(zs**2, axis=1) / 2 - self._energies(reference)(reference.law.centre, zs)
        resampled = np.argsort(-logs - self.rng.gumbel(size=logs.size))[: TUNING.draws_of_z]
        return zs[resampled], bool(np.var(logs) < TUNING.most_gaussian_error)

    def _learnt(
        self,
        reference: Factored,
        sample: ImportanceSample,
        draws: Draws | None,
        variational: Variational | None,
        places: Mixture | None,
    ) -> Factored:
        """Adapt φ's law to rounds of importance samples, and add expansions where they misfit.

        The first draws are around some ``places`` that the law itself would seldom reach.
        """
        law, harm = reference.law, math.inf
        known = [law.sigma_points()]
        if draws:
            known.append(Weighted.evenly(reference.phi(draws.parameters), draws.effective))
        # An interpolant makes the run's jumps cheap, and then these draws are its main cost.
        least = TUNING.least_draws[is_worth_interpolating(reference)]
        share = np.clip((TUNING.expensive_factor / reference.jump_work) ** 0.75, least, 1.0)

        def extend(proposal: Mixture, count: float) -> None:
            sample.extend(reference, proposal, proposal.draws(self.rng, math.ceil(share * count)))

        if places:
            extend(places, TUNING.draws_a_ridge * places.weights.size)
        for done, (count, enough) in enumerate(TUNING.rounds, 1):
            extend(proposal := self._exploring(law), count * law.size)
            is_changing = False
            if variational and len(reference.expansion.expansions) < TUNING.most_local:
                before, harm = harm, float(sample.harms().sum())
                # If the last ones changed nothing, the misfit is not theirs to mend.
                if harm > TUNING.most_harm and not 0.8 * before <= harm <= 1.2 * before:
                    reference = variational.with_more(reference, sample)
                    is_changing = harm > 2 * TUNING.most_harm and enough > 0
            self.efficiency = sample.efficiency(proposal, TUNING.flat_shares[0])
            is_last = not (self.efficiency < enough * math.sqrt(share) or is_changing)
            weighted = sample.weighted(TUNING.flat_shares[is_last])
            law = fitted_mixture([*known, weighted], self._mode_places, self.rng)
            self._latest = reference = reference.with_law(law)
            self.report(0.6 + 0.3 * done / len(TUNING.rounds))
            if is_last:
                break
        return reference

    def _exploring(self, law: Mixture) -> Mixture:
        """A law with wider components, and one as wide as the prior for a mode that was missed."""
        ends = warped(law.warp, self.model.parameters.bulk)[0]
        prior = ends.mean(axis=0)[None], np.diag(np.ptp(ends, axis=0) / 2)[None]
        return law.defended(TUNING.exploring_share).with_components(TUNING.prior_share, *prior)

    def _for_sampling(
        self, reference: Factored, sample: ImportanceSample, zs: Doubles, learns: bool
    ) -> Factored:
        """The cheapest form of a reference, with the angles of its jumps and their number."""
        if is_worth_interpolating(reference):
            # The first few draws have found the tails. Those that shape the bulk are mostly cheap.
            quick = interpolated_form(reference, sample, self.watch)
            law, sample = reference.law, copy.copy(sample)
            for count in TUNING.interpolated_rounds if learns else ():
                known, new = len(sample.phi), law.draws(self.rng, count * law.size)
                sample.extend(quick or reference, law, new)
                if quick:
                    quick = quick.tested_at(sample, known + np.flatnonzero(quick.are_beyond(new)))
                weighted = sample.weighted(TUNING.flat_shares[1])
                law = fitted_mixture([weighted], self._mode_places, self.rng)
            reference = quick.with_law(law).rationed(sample) if quick else reference.with_law(law)
        if not self._is_exact:
            reference = reference.with_law(
                with_couplings(self._energies(reference), reference.law, zs)
            )
        counts, gradient = (
            np.arange(1, TUNING.most_jumps + 1),
            reference.evaluation_work + reference.data_work,
        )
        self.step_work = reference.jump_work + 2 * gradient
        if reference.has_free_jumps:
            keeping = TUNING.keeping_work + 20 * self.model.points.size + reference.completion_work
            steps = counts * (reference.jump_work + gradient) + 2 * gradient + keeping
            # z adds noise of twice the couplings' variance to the log ratio of a jump.
            passed = math.erfc(math.sqrt(reference.law.couplings.sum()) / 2)
            stays = (1 - TUNING.tail_acceptance * passed) ** counts
            reference.jumps = int(counts[np.argmin(steps * (1 + stays) / (1 - stays))])
        return reference
