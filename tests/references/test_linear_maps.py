"""Kriging changes the coordinates by a linear map. Only the speed may depend on it."""

import functools

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, padded, python_routine
from mcmc_spde.references import Draws, fitters_for, restored_reference
from mcmc_spde.references.cholesky.reference import Cholesky
from mcmc_spde.references.spectral.kriged import Kriged
from mcmc_spde.references.spectral.reference import Spectral
from mcmc_spde.targets import model_of
from tests import allowed
from tests.errors import LIMIT, chain_score
from tests.references.over import reference, sample_over
from tests.references.test_conditional import (
    LEVEL,
    NORMAL_LEVEL,
    PRIORS,
    check_density_and_force,
    quadrature,
    regression,
)


def kriged(level):
    """With a map that was not fitted, so that it is far from the identity and from the best."""
    fitted = reference(regression(PRIORS["matern"][0], level), "spectral")
    matrix = np.array([[3.0, 1.0], [1.0, -4.0]])
    other = Kriged(fitted.model, fitted.expansion, np.array([2, 7]), matrix)
    other.anchors = fitted.anchors
    return other.with_law(fitted.law)


@pytest.mark.parametrize("level", [LEVEL, NORMAL_LEVEL], ids=["Student mean", "normal mean"])
def test_the_density_is_the_posterior_and_a_restored_copy_has_the_same_bits(level):
    check_density_and_force(fitted := kriged(level), PRIORS["matern"][1])
    again = restored_reference(fitted.model, fitted.name, fitted.fitted())
    u = np.random.default_rng(1).standard_normal(fitted.span)
    u = fitted.joined(fitted.law.at(u[fitted.t]), u[fitted.z])
    assert again.evaluated(u)[0] == fitted.evaluated(u)[0]


def test_the_law_against_quadrature():
    run = sample_over(kriged(0.0), ms.HMC(), thin=3)
    names = "length", "sd", "noise", "z"
    drawn = np.dstack([*(run.parameters[k] for k in names), run.fields[..., 4]])
    assert chain_score(np.dstack([drawn, drawn**2]), quadrature()) < LIMIT


@pytest.mark.slow
def test_a_map_that_does_not_keep_volume_gives_another_law(monkeypatch):
    def routines(self, *given, own=Cholesky._routines):
        """Scale z by a function of φ, and leave out the determinant."""
        inner, size = own(self, *given), self.span

        def evaluate(u, force, point, out):
            scaled = np.append(u, np.zeros(32))
            scaled[self.z] *= np.exp(0.1 * self.law.standardised(u[self.t])[1])
            change = np.sum(scaled[self.z] ** 2 - u[self.z] ** 2) / 4
            return inner.evaluate(padded(scaled), None, found, out) + change + place(point)

        def place(point):
            point[:] = found[: point.size]
            return 0.0

        found = buffer(self.model.points.size)
        sizes = size, 0, self.model.points.size, 2
        return inner._replace(evaluate=python_routine(evaluate, *sizes))

    over = reference(regression(PRIORS["matern"][0], 0.0), "Cholesky")
    monkeypatch.setattr(Cholesky, "_routines", routines)
    run = sample_over(over.without_storage(), ms.PCN(0.5), draws=1500)
    assert chain_score(run.parameters["sd"], quadrature()[1]) > LIMIT


@functools.cache
def clustered():
    """Few cells hold most of the counts."""
    grid, rng = ms.Grid((32, 32), boundary="neumann"), np.random.default_rng(0)
    rates = np.exp(ms.Gibbs(ms.Matern(grid, 0.05, 2.0)).draw_reference(rng))
    counts = rng.poisson(300 * rates / rates.sum())
    length = ms.Unknown("length", stats.lognorm(0.5, scale=0.07))
    prior = ms.Matern(grid, length, ms.Unknown("sd", stats.lognorm(1)))
    return ms.Gibbs(prior, ms.PoissonData(counts, 0.3), ms.Unknown("level", stats.norm(0, 3)))


@functools.cache
def refitted():
    """The spectral reference as warm-up fits it to draws, and those draws."""
    run = sample_over(reference(clustered(), "spectral"), ms.HMC(), draws=100, thin=3)
    rows = np.dstack(list(run.parameters.values())).reshape(400, -1)
    points = list(np.hstack([run.fields.reshape(400, -1), rows]))
    fitter = next(each for each in fitters_for(model_of(clustered())) if each.name == "spectral")
    return fitter.from_draws(Draws(points[::8], rows, 100.0)), points


@pytest.mark.slow
@allowed.COARSE
@allowed.DIVERGED
@allowed.APART  # the plain chains are meant to stick
def test_kriging_lets_trajectories_take_far_longer_steps():
    fitted, points = refitted()
    assert type(fitted) is Kriged
    plain = Spectral(fitted.model, fitted.expansion).with_law(fitted.law)
    runs = [sample_over(r, ms.HMC(0.3, 6), points[::100], 100, warmup=0) for r in (plain, fitted)]
    stuck, moving = (np.mean(np.diff(run.potential) != 0) for run in runs)
    assert stuck < 0.2 and moving > 0.6


def test_even_counts_are_not_kriged():
    grid = ms.Grid((32, 32), boundary="neumann")
    data = ms.PoissonData(np.random.default_rng(0).poisson(5, grid.shape), 5.0)
    assert type(reference(ms.Gibbs(ms.Matern(grid, 0.1, 1.0), data), "spectral")) is Spectral


@allowed.COARSE
@pytest.mark.slow
def test_a_stored_run_goes_on_with_the_same_draws_and_agrees_with_a_factor(tmp_path):
    first = ms.autosample(clustered(), seed=1, path=tmp_path / "run")
    assert first._state.description.reference == Kriged.name
    whole = ms.resume(tmp_path / "run", clustered(), total_draws=first.potential.shape[1] + 1000)
    np.testing.assert_array_equal(whole.potential[:, :-1000], first.potential)
    other = sample_over(reference(clustered(), "Cholesky"), ms.HMC(), draws=1000, thin=4)
    for name, draws in other.parameters.items():
        assert chain_score(whole.parameters[name][:, -1000:] - draws, 0.0, batches=10) < LIMIT
