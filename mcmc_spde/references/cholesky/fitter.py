"""Fitting the Cholesky reference: the law that its jumps propose from, and its interpolant."""

from collections.abc import Mapping

import numpy as np

from ...inputs import Doubles
from ...native import roomy, work_of
from ...targets import Model
from ..base import Draws, Standing
from ..conditional.base import Component, Conditional, Spread
from ..conditional.clusters import with_clusters
from ..conditional.fitter import FEWEST_CHAINS, ConditionalFitter, blended
from ..conditional.marginal import Marginal, newton_step
from ..conditional.tails import with_tails
from ..descent import Energy
from .interpolated import Interpolated, cheapest_form, restored_interpolant
from .reference import Cholesky

#: So many draws of z place φ's marginal mode to about a seventh of its sd.
_FIELDS = 32
#: The chains have found φ's law if a step moves it by less than this, in mean squared sds, and
#: it is within twice that distance of the last fit.
_SETTLED = 0.3
#: Up to this coupling, θ moves over its whole law within a window.
_LOOSE = 2.0
#: A factor with so little work takes about as long as its call from Python.
_SMALL = 1e5
#: About how many factors a fit to draws takes, with its tails and its interpolant.
_FACTORS_OF_A_REFIT = 90


class CholeskyFitter(ConditionalFitter):
    """It finds φ's marginal law by integrating over a few draws of z."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, Cholesky)
        self._has_integrated = False
        #: The last fit to draws, if it is an interpolant that needed no borders.
        self._interpolant: Interpolated | None = None

    def _restored(self, fitted: Mapping[str, Doubles]) -> Conditional:
        return restored_interpolant(super()._restored(fitted), fitted)

    def _spread_at_mode(self, reference: Conditional) -> Spread:
        # With other data, the mode at z = 0 can be several sds from that of the marginal law.
        if self.model.has_gaussian_data:
            return self._settled(reference, [], np.zeros(1))
        self.standing = Standing.AT_THE_MODE
        return reference.spread

    def _settled(self, reference: Conditional, fields: list[Doubles], levels: Doubles) -> Spread:
        """The reference's law for φ with its tails. Only this search settles a fit."""
        spread = _with_components(reference, fields, levels)
        self.standing = Standing.SETTLED
        return spread

    def _spread_from(self, reference: Conditional, spread: Spread, draws: Draws) -> Spread:
        if self._is_loose:
            return self._integrated(reference, spread, draws)
        return super()._spread_from(reference, spread, draws)

    def from_draws(self, draws: Draws) -> Conditional:
        reference = super().from_draws(draws)
        # This fit may have freed θ, so that the next one can integrate and look for tails.
        if self.standing is Standing.UNKNOWN and self._is_loose:
            self.standing = Standing.UNSETTLED
        return reference

    @property
    def _is_loose(self) -> bool:
        """Where z hardly holds θ back, a few of its draws say more of θ's law than θ's own do."""
        return (
            self._coupling < _LOOSE and self._latest is not None and len(self._latest.anchors) == 1
        )

    def _integrated(self, reference: Conditional, spread: Spread, draws: Draws) -> Spread:
        """φ's Gaussian after a Newton step on its marginal law, and any tails if it was short."""
        late = draws.points[-_FIELDS:]
        middle = reference.phi(np.array(late)[:, self.model.domain.size :]).mean(axis=0)
        # φ's law is the same over every reference, and an interpolant shows it far sooner.
        reference = (self._interpolant or reference).over(Spread.around(middle, spread.root))
        fields = [reference.coordinates(x)[reference.z] for x in late]
        found, phi = newton_step(reference, fields), reference.phi(draws.parameters)
        self.report(0.3)
        if found is None:
            return blended(spread, phi, draws.effective)
        step, root, levels = found
        whole = step + np.linalg.solve(spread.root, middle - spread.middle)
        # Slow chains that began at the mode may only seem to have arrived.
        arrived = draws.effective > 2 * FEWEST_CHAINS or self._has_integrated
        settled = bool(arrived and max(step @ step, whole @ whole / 4) < _SETTLED * step.size)
        self._has_integrated = True
        # Clusters find a small model's law from wherever its chains are.
        settled |= reference.jump_work < _SMALL and bool(np.abs(step).max() < 1.5)
        if not settled:  # the curvature here may not be that where the chains are going
            self.standing = Standing.UNSETTLED
            return Spread.around(middle + spread.root @ step, spread.root)
        spread = Spread.around(middle + spread.root @ step, spread.root @ root)
        spread = blended(spread, phi, draws.effective, len(fields) / max(self._coupling, 0.1))
        return self._settled(reference.over(spread), fields, levels)

    def _cheapest(self, reference: Conditional) -> Conditional:
        values = roomy(reference.expansion.values)
        potential = self.model.routine(self.model.has_gradient, None, values)
        gradient = work_of(potential, reference.span)
        self.fit_work = _FACTORS_OF_A_REFIT * (reference.jump_work + 4 * gradient) + 3e7
        reference = cheapest_form(reference, gradient, searched=self.standing is Standing.SETTLED)
        if isinstance(reference, Interpolated) and self._has_integrated:
            self._interpolant = None if reference.borders.size else reference
        self.step_work = reference.jump_work + 2 * reference.evaluation_work + 3 * gradient
        return reference


def _with_components(reference: Conditional, fields: list[Doubles], levels: Doubles) -> Spread:
    """Its Gaussian for φ with components in heavy tails, and in a small model in the bulk too."""

    def energy(over: Conditional, count: int = _FIELDS // 2) -> Energy:
        return Marginal(over, fields[-count:], levels[-count:]).energy

    if isinstance(reference, Interpolated):
        true = reference.true.over(reference.spread)
        return with_tails(reference.spread, energy(true), energy(reference))
    spread = with_tails(reference.spread, energy(reference))
    if reference.jump_work > _SMALL:
        return spread
    parameters = reference.model.parameters
    middle = reference.standardised(parameters.free(parameters.first_values))
    prior = Component(
        1.0, middle, np.linalg.solve(spread.root, np.diag(parameters.widths)).astype(float)
    )
    return with_clusters(spread, energy(reference, 3), prior)
