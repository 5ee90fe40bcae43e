"""Each effect against dense algebra: its prior, and its posterior under Gaussian data."""

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from benchmarks.regressions import covariances as dense
from benchmarks.regressions.calibration import ADJACENCY, EFFECTS, MESH, PAIRS, PRIORS, ROWS, TABLE
from tests.effects.fits import NOISE, fitted, joint_score, posterior, prior_at
from tests.errors import LIMIT, weighted_law_score

RESPONSE = np.sin(5 * TABLE.x) + np.cos(TABLE.area) * TABLE.time / 3
DATA = TABLE.assign(response=RESPONSE)


def case_at(name, level):
    case = EFFECTS[name]
    values = {f"e_{each}": PRIORS[f"e_{each}"].ppf(level) for each in ["sd", *case.parameters]}
    sd, *rest = values.values()
    return case.effect, values, sd**2 * case.covariance(*rest)


@pytest.mark.parametrize("name", EFFECTS)
def test_the_prior_and_its_determinant(name):
    effect, values, _ = case_at(name, 0.5)
    priors = {key: PRIORS[key] for key in values}
    model = ms.Regression("response ~ 0", DATA, effects={"e": effect}, priors=priors, sd=NOISE)
    gaps = []
    for level in 0.02, 0.6, 0.99:
        _, values, wanted = case_at(name, level)
        covariance, true, found = prior_at(model, values)
        np.testing.assert_allclose(covariance, wanted, atol=1e-6 * wanted.max())
        gaps.append(true - found)
    assert np.ptp(gaps) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", EFFECTS)
def test_the_posterior_of_known_parameters(name):
    effect, values, covariance = case_at(name, 0.8)
    draws = fitted(DATA, effect, values).predict(DATA)
    assert joint_score(draws, *posterior(covariance, RESPONSE.to_numpy())) < LIMIT
    assert joint_score(draws, *posterior(covariance / 9, RESPONSE.to_numpy())) > LIMIT


@pytest.mark.slow
def test_several_effects_and_coefficients_with_unknown_parameters():
    """The marginal likelihood weighs draws from the priors."""
    names = ["area_sd", "area_mixing", "year_sd", "sd"]
    priors = dict(zip(names, map(PRIORS.get, ["e_sd", "e_mixing", "e_sd", "sd"]), strict=True))
    effects = {"area": ms.Areas("area", PAIRS), "year": ms.Group("time")}
    coefficients = {"Intercept": stats.norm(1, 2), "z": stats.norm(0, 0.5)}
    model = ms.Regression("response ~ z", DATA, effects=effects, priors=priors | coefficients)
    run, rng = ms.autosample(model, min_ess=2000, seed=1), np.random.default_rng(0)

    drawn = np.column_stack([priors[name].rvs(6000, random_state=rng) for name in names])
    area, year = np.ix_(DATA.area, DATA.area), np.equal.outer(*[DATA.time.to_numpy()] * 2)
    smooth, rough = (dense.bym2(ADJACENCY, 1, mixing)[area] for mixing in (1, 0))
    fixed, logs, determinants = 4 + 0.25 * np.outer(DATA.z, DATA.z), [], []
    for sd, mixing, yearly, noise in drawn:
        covariance = fixed + sd**2 * (mixing * smooth + (1 - mixing) * rough) + yearly**2 * year
        root = np.linalg.cholesky(covariance + noise**2 * np.eye(ROWS))
        logs.append(-np.sum(np.linalg.solve(root, RESPONSE - 1) ** 2) / 2)
        determinants.append(np.log(root.diagonal()).sum())
    values = np.stack([run.parameters[name] for name in names], axis=-1)

    def score(logs):
        weights = np.exp(logs - logs.max())
        return weighted_law_score(values, drawn, weights / weights.sum())

    assert score(np.subtract(logs, determinants)) < LIMIT
    assert score(np.subtract(logs, 0.8 * np.array(determinants))) > LIMIT


def test_a_smooth_has_a_penalised_part_and_a_straight_one():
    x = DATA.x.to_numpy()
    run = fitted(DATA, ms.Smooth("x", knots=9), {"e_sd": 0.7})
    knots = 0.95 * np.quantile(x, np.linspace(0, 1, 9)) + 0.05 * np.linspace(x.min(), x.max(), 9)
    line = 10 * np.std(RESPONSE) * stats.zscore(x)
    covariance = 0.49 * dense.bends(x, knots, periodic=False) + np.outer(line, line)
    draws = run.predict(DATA)
    assert joint_score(draws, *posterior(covariance, RESPONSE.to_numpy())) < LIMIT
    np.testing.assert_allclose(draws.mean(axis=-1), 0, atol=1e-10)
    beyond = run.predict({"x": [2.0, 3.0, 4.0]})
    np.testing.assert_allclose(np.diff(beyond, 2), 0, atol=1e-8)


def test_a_periodic_smooth_repeats():
    run = fitted(DATA, ms.Smooth("x", period=0.5), {"e_sd": 0.7}, min_ess=100)
    draws = run.predict({"x": [0.1, 0.6, -7.4]})
    np.testing.assert_allclose(np.ptp(draws, axis=-1), 0, atol=1e-10)


def test_by_multiplies_a_field_or_copies_it():
    _, values, covariance = case_at("field", 0.8)
    for by, factor in (
        ("z", np.outer(DATA.z, DATA.z)),
        ("half", np.equal.outer(*[DATA.half.to_numpy(str)] * 2)),
    ):
        draws = fitted(DATA, ms.Field(["x", "y"], MESH, by=by), values).predict(DATA)
        assert joint_score(draws, *posterior(covariance * factor, RESPONSE.to_numpy())) < LIMIT


def test_a_field_on_a_grid_is_the_released_matern():
    grid = ms.Grid(30, bounds=(-0.5, 1.5), boundary="neumann")
    at = grid.design(DATA.x.to_numpy()).toarray()
    covariance = at @ np.linalg.solve(2 * ms.Matern(grid, 0.3, 0.8).stiffness.toarray(), at.T)
    run = fitted(DATA, ms.Field("x", grid), {"e_sd": 0.8, "e_length_scale": 0.3})
    assert joint_score(run.predict(DATA), *posterior(covariance, RESPONSE.to_numpy())) < LIMIT


def test_nested_groups_have_a_level_for_each_combination():
    same = np.equal.outer(*[(DATA.half + DATA.area.astype(str)).to_numpy(str)] * 2)
    run = fitted(DATA, ms.Group(["half", "area"]), {"e_sd": 0.5})
    assert joint_score(run.predict(DATA), *posterior(0.25 * same, RESPONSE.to_numpy())) < LIMIT
    assert run.effects["e"]["half:area"].values[[0, -1]].tolist() == ["a:0", "b:6"]
