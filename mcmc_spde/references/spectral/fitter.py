"""Fitting the spectral reference: where it is kriged, how far it is centred, and its shear."""

import functools
import math

import numpy as np

from ...inputs import Doubles
from ...native import buffer, padded
from ...targets import Model
from ..base import Draws
from ..conditional.base import Conditional
from ..conditional.fitter import ConditionalFitter
from ..descent import inner_product, quasi_newton
from ..expansion import Expansion
from ..parameters.search import remembered
from ..tuning import TUNING
from .kriged import Kriged
from .reference import Spectral


def _excess(reference: Spectral) -> Doubles:
    """Each node's curvature beyond w, times its variance."""
    return np.asarray((reference.curvatures - reference.level) * np.mean(reference.mode_sds() ** 2))


def _step(excess: Doubles, nodes: int) -> float:
    """The leapfrog step that the field allows. The energy's error has a variance ∝ Σ excess² τ⁴."""
    errors = np.sum(excess**2) + TUNING.other_errors * nodes
    return float(TUNING.spectral_step * errors**-0.25)


def _hastened(reference: Spectral) -> Spectral:
    """Let φ move faster along the axes on which it drags the field, as far as the step allows.

    If z narrows t's variance by a factor H, the best scale was about H^¼ on `clustered`.
    """
    excess, narrowing = _excess(reference), 1 + reference.law.couplings
    if isinstance(reference, Kriged):
        excess[reference.chosen] = 0.0
    step = _step(excess, excess.size)
    stable = TUNING.parameter_angle / (step * np.sqrt(narrowing))
    return reference.with_scales(np.fmax(reference.scales, np.minimum(narrowing**0.25, stable)))


class SpectralFitter(ConditionalFitter):
    """Fits the spectral reference, and narrows it by kriging if that promises far longer steps."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, Spectral.name, *Spectral.guessed_work(model))

    def _of(self, expansion: Expansion) -> Conditional:
        plain, nodes = Spectral(self.model, expansion), self.model.domain.size
        excess = _excess(plain)
        ranked = np.argsort(-excess, kind="stable")
        most = int(TUNING.most_kriged * math.sqrt(nodes))
        count = min(most, np.count_nonzero(excess > TUNING.kriged_excess))
        if _step(excess[ranked[count:]], nodes) > TUNING.worth_kriging * _step(excess, nodes):
            return Kriged(self.model, expansion, np.sort(ranked[:count]))
        return plain

    def _over(self, draws: Draws) -> Conditional:
        reference = super()._over(draws)
        # Kriging has taken the most curved nodes out of w already.
        if not (type(reference) is Spectral and self.model.unknowns and self.model.has_gradient):
            return reference
        share = self._centring(reference, draws) if reference.level else 1.0
        return Spectral(self.model, reference.expansion, centring=share) if share < 1 else reference

    def _centring(self, plain: Spectral, draws: Draws) -> float:
        """The share of the mean curvature under which the energy depends least on θ, if that pays.

        A trajectory keeps its energy, and a fresh velocity changes that by only about √(nodes/2).
        So θ takes a random walk if it needs more (Betancourt, 2016). It does where few nodes have
        most of the curvature and the others are skewed, since those widen with the prior.
        """
        points = np.array(draws.points[:: -max(1, len(draws.points) // TUNING.centring_draws)])
        nodes, force, energies = self.model.domain.size, buffer(plain.span), []
        for point in points:
            self.watch()
            z = plain.coordinates(point)[plain.z]
            (energy,) = plain.energies(plain.phi(point[nodes:]), z[None], force)
            # The virial has the same mean at every θ, and most of the energy's noise.
            energies.append(energy - inner_product(z, z - 2 * force[plain.z]) / 2)
        shares, values = np.array(TUNING.centrings), points[:, self.model.points.places]
        volumes = np.array([np.log(plain.precisions(values, s)).sum(axis=1) / 2 for s in shares])
        variances = np.var(energies + volumes - volumes[0], axis=1) / (nodes / 2)
        times = 1 + TUNING.energy_walk * variances
        # A smaller share shortens the step, but the periods of the slow, smooth modes as well.
        chosen = np.flatnonzero(~(times > TUNING.centring_margin * times.min()))[-1]
        return float(shares[chosen]) if times[0] > TUNING.centring_margin * times[chosen] else 1.0

    def _refined(self, reference: Conditional, draws: Draws | None) -> Conditional:
        assert isinstance(reference, Spectral)
        if not (draws and reference.law.size and self.model.has_gradient):
            return super()._refined(reference, draws)
        shear = self._shear(reference, self._zs(reference, draws, TUNING.shear_draws))
        sheared = reference.with_shear(shear) if np.isfinite(shear).all() else reference
        refined = super()._refined(sheared, draws)
        assert isinstance(refined, Spectral)
        return _hastened(refined)

    def _shear(self, reference: Spectral, zs: Doubles) -> Doubles:
        """The shear under which the energy's mean slope in z does not change with φ.

        An expansion misjudges how the field follows φ where the likelihood is skewed.
        """
        law, force, rows = reference.law, buffer(reference.span), []

        def mean_at(phi: Doubles, shift: Doubles) -> Doubles:
            """The energy, and then its slope in z."""
            self.watch()
            found = (
                np.append(reference.energies(phi, z[None], force), z - 2 * force[reference.z])
                for z in zs + shift
            )
            return np.asarray(sum(found)) / len(zs)

        def shift_at(phi: Doubles) -> Doubles:
            mean = remembered(functools.partial(mean_at, phi))
            return quasi_newton(
                lambda shift: mean(shift)[0] - inner_product(slope, shift),
                lambda shift: mean(shift)[1:] - slope,
                0 * slope,
                TUNING.shear_steps,
            ).x

        def plain_z(z: Doubles) -> Doubles:
            """Kriging has a z of its own, so a shift goes through the field to the plain one."""
            point = reference.evaluated(reference.joined(law.mean, z))[1]
            return Spectral.coordinates(reference, point)[reference.z]

        slope, before = mean_at(law.mean, 0 * zs[0])[1:], plain_z(0 * zs[0])
        for axis in TUNING.shear_nudge * law.axes.T:
            after = plain_z(shift_at(law.mean + axis))
            rows.append(padded((after - before) / reference.mode_sds()))
        return np.einsum("ji,jn->in", np.linalg.inv(TUNING.shear_nudge * law.axes), rows)
