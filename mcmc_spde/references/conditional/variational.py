"""Finding `LocalExpansions`: where they are wanted, and the best one at each place."""

import math
from collections.abc import Callable

import numpy as np

from ...inputs import Doubles
from ..descent import differenced, quasi_newton
from ..expansion import Expansion
from ..modes import tolerated
from ..parameters.importance import ImportanceSample, with_couplings
from ..parameters.search import remembered
from ..tuning import TUNING
from .factored import Factored
from .local_expansions import LocalExpansions


class Variational:
    """All its expansions come from the same draws of z, so that their noise is the same."""

    def __init__(self, size: int, rng: np.random.Generator, watch: Callable[[], None]) -> None:
        normals = rng.standard_normal((TUNING.antithetic_pairs, size))
        self._normals, self._watch = np.vstack([normals, -normals]), watch

    def expansion_at(self, reference: Factored, phi: Doubles) -> Expansion | None:
        """The one at φ that is the mean over its own Gaussian (Opper and Archambeau, 2009).

        It gives None if it finds none that is as good as the reference's own.
        """

        def drawn(over: Factored) -> tuple[float, Doubles]:
            self._watch()
            found = [over.evaluated(over.joined(phi, z)) for z in self._normals]
            return 2 * float(np.mean([r for r, _ in found])), np.array([x for _, x in found])

        best, (least, points), share = None, drawn(reference), 1.0
        with tolerated():
            for _ in range(TUNING.variational_steps if math.isfinite(least) else 0):
                expansion = Expansion.over(reference.model, list(points))
                energy, new = drawn(reference.with_expansions(LocalExpansions.of(expansion)))
                if (gain := least - energy) > -TUNING.slight_gain:
                    best, least = expansion, energy
                if not TUNING.slight_gain < abs(gain) < math.inf:
                    break
                share /= 1 + (gain < 0)  # with large variances the iteration overshoots
                points = points + share * (new - points)
        return best

    def centred(self, reference: Factored, moves: bool) -> Factored:
        """The reference with the one expansion at the centre of φ's law.

        If that law ``moves``, it goes to the mode of the mean energy over z. With skewed data that
        lies a few sds from the mode at z = 0, which is all that a Laplace approximation sees.
        """

        def expanded(over: Factored) -> Factored:
            found = self.expansion_at(over, over.law.centre)
            return over.with_expansions(LocalExpansions.of(found)) if found else over

        @remembered
        def energy(t: Doubles) -> float:
            self._watch()
            return float(first.energies(law.at(t), self._normals).mean())

        first, law = expanded(reference), reference.law
        if not moves:
            return first
        gradient, tolerance = differenced(energy, 0.02), 2 * TUNING.slight_gain
        t = quasi_newton(energy, gradient, np.zeros(law.size), 2, tolerance=tolerance).x
        moved = first.with_law(law._replace(means=law.means + law.axes @ t))
        return expanded(moved) if t.any() else first

    def with_more(self, reference: Factored, sample: ImportanceSample) -> Factored:
        """A reference with a few more, at the medoids of the draws whose misfit does most harm.

        The draws that those serve are evaluated again.
        """
        (expansions, metric), harms = reference.expansion, sample.harms()
        if (known := len(expansions)) == 1:
            metric = _metric(reference, sample)
        worst, drawn = np.argsort(-harms)[:100], sample.phi @ metric.T
        nearest = _gaps(drawn[worst], reference.expansion.places(reference.model) @ metric.T).min(1)
        gaps = _gaps(drawn[worst], drawn[worst])
        for _ in range(TUNING.expansions_a_round):
            gains = (1 - gaps / nearest.clip(TUNING.nearest_expansions)).clip(0) @ harms[worst]
            are_apart = nearest > TUNING.nearest_expansions
            if are_apart[chosen := np.argmax(gains * are_apart)]:
                found = self.expansion_at(reference, sample.phi[worst[chosen]])
                expansions = [*expansions, found] if found else expansions
            nearest = np.minimum(nearest, gaps[chosen])
        reference = reference.with_expansions(LocalExpansions(expansions, metric))
        served_by = _gaps(drawn, reference.expansion.places(reference.model) @ metric.T).argmin(1)
        matters = harms > TUNING.most_harm / (4 * harms.size)
        sample.evaluate(reference, np.flatnonzero(matters & (served_by >= known)))
        return reference


def _metric(reference: Factored, sample: ImportanceSample) -> Doubles:
    """Distances count most along the axes on which φ depends on z."""
    law = with_couplings(reference.energies, reference.law, np.concatenate(sample.zs))
    shares = law.couplings / (law.couplings.sum() + 1e-12) + TUNING.isotropic_share / law.size
    return np.asarray(np.sqrt(shares)[:, None] * np.linalg.inv(law.warp[1][:, None] * law.axes))


def _gaps(first: Doubles, second: Doubles) -> Doubles:
    return np.asarray(np.linalg.norm(first[:, None] - second, axis=2))
