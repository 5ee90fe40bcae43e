"""The spectral reference is centred less where the energy would otherwise depend on θ."""

import functools

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.references import Draws, first_points, restored_reference
from mcmc_spde.references.spectral.reference import Spectral
from tests import allowed
from tests.errors import LIMIT, chain_score
from tests.references.over import energy, fitter_of, reference, sample_over
from tests.references.test_conditional import (
    LEVEL,
    NORMAL_LEVEL,
    PRIORS,
    check_density_and_force,
    quadrature,
    regression,
)

GRID = ms.Grid((48, 48), boundary="neumann")
NODES = 48**2


def less_centred(level):
    """With a centring and with scales that were not fitted."""
    fitted = reference(regression(PRIORS["matern"][0], level), "spectral")
    other = Spectral(fitted.model, fitted.expansion, centring=0.5).with_law(fitted.law)
    other.anchors = fitted.anchors
    return other.with_scales(np.linspace(0.7, 1.3, fitted.law.size))


@pytest.mark.parametrize("level", [LEVEL, NORMAL_LEVEL], ids=["Student mean", "normal mean"])
def test_any_centring_keeps_the_density_and_is_restored(level):
    check_density_and_force(over := less_centred(level), PRIORS["matern"][1])
    again = restored_reference(over.model, over.name, over.fitted())
    u = over.joined(over.law.at(1.0), 0.5)
    assert again.evaluated(u)[0] == over.evaluated(u)[0]


@pytest.mark.slow
@allowed.DIVERGED
def test_the_law_against_quadrature():
    run = sample_over(less_centred(0.0), ms.HMC(), thin=3)
    names = "length", "sd", "noise", "z"
    drawn = np.dstack([*(run.parameters[k] for k in names), run.fields[..., 4]])
    assert chain_score(np.dstack([drawn, drawn**2]), quadrature()) < LIMIT


@functools.cache
def refitted(exposure, sd):
    """The reference as warm-up fits it to draws, and those draws. No rate is far above the rest."""
    rng = np.random.default_rng(0)
    field = ms.Gibbs(ms.Matern(GRID, 0.03, sd)).draw_reference(rng).clip(max=2 * sd)
    data = ms.PoissonData(rng.poisson(exposure * np.exp(field)), exposure)
    prior = ms.Matern(GRID, 0.03, ms.Unknown("sd", stats.lognorm(1)))
    fitter = fitter_of(ms.Gibbs(prior, data, ms.Unknown("level", stats.norm(0, 3))), "spectral")
    run = sample_over(fitter.at_modes(first_points(fitter.model, [])), ms.HMC(), draws=25, thin=4)
    rows = np.dstack(list(run.parameters.values())).reshape(100, -1)
    points = list(np.hstack([run.fields.reshape(100, -1), rows]))
    return fitter.from_draws(Draws(points, rows, 30.0)), points


@pytest.mark.slow
@allowed.COARSE
@allowed.DIVERGED
def test_with_many_empty_cells_the_energy_depends_far_less_on_the_sd():
    fitted, points = refitted(0.04, 2.0)
    centred = Spectral(fitted.model, fitted.expansion)
    assert fitted.level < centred.level / 2

    def slope(over):
        pairs = ((over.phi(x[NODES:]), over.coordinates(x)[over.z]) for x in points)
        energies = [energy(over, phi, z) for phi, z in pairs]
        return stats.linregress(np.array(points)[:, NODES], energies)

    before, after = slope(centred), slope(fitted)
    assert abs(after.slope) < before.slope - 3 * before.stderr


@pytest.mark.slow
@allowed.COARSE
def test_dense_counts_keep_their_mean_curvature():
    fitted = refitted(5.0, 0.7)[0]
    assert fitted.level == Spectral(fitted.model, fitted.expansion).level
