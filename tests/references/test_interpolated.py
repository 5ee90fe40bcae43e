"""The law stays right under any interpolant and any mixture of jumps."""

import functools

import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.native import padded, python_routine
from mcmc_spde.references import restored_reference
from mcmc_spde.references.cholesky import interpolated
from mcmc_spde.references.cholesky.interpolated import Interpolated, interpolated_form
from mcmc_spde.references.parameters import jumps
from mcmc_spde.references.parameters.importance import ImportanceSample
from mcmc_spde.references.parameters.mixture import Mixture
from tests import allowed
from tests.errors import LIMIT, weighted_law_score
from tests.references.over import reference, sample_over
from tests.references.test_families_on_a_mesh import target_of, weighted_draws

pytestmark = [allowed.COARSE, allowed.DIVERGED]


@functools.cache
def true():
    return reference(target_of("PoissonData"), "Cholesky")


def fitted_at(shift=0.0, scale=1.0, borders=()):
    """An interpolant whose points are so many sds off, and so many times as far apart."""
    law = true().law
    lower = np.linalg.cholesky(law.axes @ law.axes.T)
    around = Mixture.around(law.mean + shift * lower.sum(axis=1), scale * lower)
    quick = Interpolated(true(), around._replace(warp=law.warp))
    quick.borders = np.reshape(borders, (-1, 2))
    return quick


def score(over):
    run = sample_over(over, ms.HMC(), draws=4000, thin=2)
    drawn = np.dstack([*run.parameters.values(), run.fields[..., [0, 4]]])
    return weighted_law_score(drawn, *weighted_draws("PoissonData"))


#: Nearly all of the posterior lies outside the points of these, and of the range that is kept.
POOR = {
    "narrow": (0.0, 0.05),
    "far off": (2.5, 0.3),
    "with borders": (0.5, 0.1, [[0.2, 0], [0, -0.1]]),
}


@pytest.mark.slow
@allowed.warning("Divergences gather")
@pytest.mark.parametrize("case", POOR)
def test_the_law_is_right_under_a_poor_interpolant(case):
    assert score(fitted_at(*POOR[case])) < LIMIT


@pytest.mark.slow
def test_with_the_true_factors_determinant_it_is_wrong(monkeypatch):
    def slot(self, plain=Interpolated.slot):
        own, exact = plain(self), true().slot()

        def update(values_and_phi):
            own.update(padded(values_and_phi))
            return exact.update(padded(values_and_phi))

        return own._replace(update=python_routine(update, 4))

    monkeypatch.setattr(Interpolated, "slot", slot)
    assert score(fitted_at(*POOR["narrow"])) > LIMIT


@pytest.mark.parametrize("case", POOR)
def test_coordinates_and_a_restored_copy_agree_on_both_sides_of_a_border(case):
    quick = fitted_at(*POOR[case])
    again = restored_reference(quick.model, quick.name, quick.fitted())
    for u in np.random.default_rng(1).standard_normal((10, quick.span)):
        u = quick.joined(quick.law.at(u[quick.t]), u[quick.z])
        value, point = quick.evaluated(u)
        np.testing.assert_allclose(quick.coordinates(point), u, atol=1e-8)
        assert again.evaluated(u)[0] == value


@np.errstate(divide="ignore")
def test_warm_up_notices_a_poor_interpolant(monkeypatch):
    dear, rng = true().without_storage(), np.random.default_rng(2)
    dear.jump_work = 1e8  # as if on a large mesh
    sample = ImportanceSample(
        dear, dear.law.centre, rng.normal(size=(4, 2, dear.z.stop)), False, bool
    )
    sample.extend(dear, wide := dear.law.defended(0.3), wide.draws(rng, 200))
    kept = interpolated_form(dear, sample, bool).rationed(sample)
    misplaced = fitted_at(0.5, 0.1).without_storage()
    misplaced.true = dear
    monkeypatch.setattr(interpolated, "Interpolated", lambda *_: misplaced)
    # The true factor then takes over, everywhere or beyond borders.
    poor = interpolated_form(dear, sample, bool)
    assert (poor.rationed(sample) if poor else dear).jump_work > 3 * kept.jump_work


def with_odd_components():
    law, shapes = true().law, np.array([0.4 * np.eye(2), [[2, 0], [1, 0.5]], np.eye(2)])
    means = law.mean + np.array([[2.0, -1], [-1, 0], [0, 0]]) @ law.axes.T
    return true().with_law(
        Mixture.of(np.array([0.3, 0.1, 0.6]), means, law.axes @ shapes, law.warp)
    )


def test_jumps_by_a_mixture_keep_the_law():
    assert score(with_odd_components()) < LIMIT


def test_jumps_with_other_weights_than_their_density_has_do_not(monkeypatch):
    make = jumps._Jump._make

    def swapped(fields):
        context = make(fields)
        context.weights[:3] = context.weights[[1, 2, 0]]
        return context

    monkeypatch.setattr(jumps._Jump, "_make", swapped)
    assert score(with_odd_components()) > LIMIT
