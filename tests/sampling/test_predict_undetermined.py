"""A mean that a few draws carry is warned of, with its rows; any other is not."""

import numpy as np
import pandas as pd
import pytest

import mcmc_spde as ms
from mcmc_spde.sampling.results.undetermined import Undetermined, observed_rates
from tests import allowed

OPTIONS = {"seed": 1, "workers": 1}


def said(call):
    with pytest.warns(ms.SamplingWarning, match="The data do not determine") as caught:
        call()
    (warning,) = caught
    assert warning.filename == __file__
    return str(warning.message)


def found(values, floor=0.0):
    check = Undetermined(np.full(len(values), floor))
    check.read(slice(None), np.asarray(values))
    return sorted(check.places)


def test_only_a_mean_that_few_draws_carry_and_that_matters_is_found():
    z = np.random.default_rng(1).normal(size=2000)
    spike = np.where(np.arange(z.size), 0.0, 1e3)
    sound = [z, np.exp(z), 0 * z, 0 * z + 0.1, 100 + spike]
    carried = [np.exp(3 * z), -np.exp(3 * z), 1 + 0.1 * z + spike, np.where(spike, np.inf, 1.0)]
    assert found(sound + carried) == [5, 6, 7, 8]
    assert found([1e-6 * np.exp(3 * z)], floor=1.0) == found(carried, floor=np.nan) == []


def test_a_short_run_is_seldom_flagged_by_chance():
    assert len(found(np.exp(np.random.default_rng(1).normal(size=(2000, 60))))) < 10


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(1)
    depth = np.r_[rng.uniform(40, 350, 190), rng.uniform(350, 550, 10)]
    hauls = pd.DataFrame({"depth": depth, "hours": 0.001})
    hauls["fish"] = rng.poisson(np.exp(3 - ((depth - 150) / 75) ** 2))
    effects = {"deep": ms.Smooth("depth", knots=8)}
    model = ms.Regression("fish ~ 1", hauls, "poisson", effects=effects, exposure="hours")
    return ms.autosample(model, **OPTIONS)


CELLS = pd.DataFrame({"depth": np.r_[np.linspace(40, 340, 98), 3000, 2000], "hours": 5.0})
CELLS = CELLS.assign(side=["east", "west"] * 49 + ["west"] * 2).rename(index="cell {}".format)


@pytest.mark.parametrize(
    "call",
    [
        lambda run, cells: run.total(cells),
        lambda run, cells: run.total(cells, -1e-9, by="side"),
        lambda run, cells: run.predict_table(cells),
        lambda run, cells: run.predict_table(cells, only="deep"),
        lambda run, cells: run.predict_table(cells, scale="observation"),
        lambda run, cells: run.predict(cells, scale="mean", offset=-30),
    ],
)
def test_each_call_names_the_rows_beyond_a_smooth_and_is_silent_without_them(survey, call):
    text = said(lambda: call(survey, CELLS))
    assert "2 rows (cell 98, cell 99)" in text and "the effect 'deep'" in text
    call(survey, CELLS[:98])


def test_a_total_names_its_levels_and_ignores_rows_of_no_weight(survey):
    assert "for level west of 'side'" in said(lambda: survey.total(CELLS, by="side"))
    survey.total(CELLS, 1.0 * (CELLS.depth < 1000), by="side")
    survey.predict_table(CELLS, scale="link")


def years(family, formula="kg ~ C(year)", **options):
    rng = np.random.default_rng(1)
    hauls = pd.DataFrame({"year": np.repeat([2010, 2011, 2012], 50)})
    hauls["kg"] = (rng.random(150) < 0.4) * rng.gamma(2, 10, 150).round() * (hauls.year > 2010)
    return ms.autosample(ms.Regression(formula, hauls, family, **options), **OPTIONS)


YEARS = {"year": [2010, 2011, 2012]}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In the rows with data")
def test_a_hurdles_empty_year_is_named_after_load_too():
    years("hurdle_gamma").save("run")
    run = ms.load("run")
    text = said(lambda: run.total(YEARS, by="year"))
    assert "level 2010 of 'year'" in text and "terms for the positive part" in text
    run.predict_table(YEARS, only="presence")


def test_an_empty_year_that_the_data_show_to_be_near_zero_is_not_warned_of():
    run = years("negative_binomial")
    empty = run.total(YEARS, by="year")[..., 0].values
    assert np.mean(empty < empty.mean()) > 0.8 and run.predict_table(YEARS)["mean"][0] < 0.1


@allowed.UNTUNED
def test_the_scale_of_the_data_allows_for_exposure_offset_and_fixed_coefficients():
    table = pd.DataFrame({"y": [2, 8, 0], "hours": [1.0, 2, 1], "shift": np.log([1, 1, 2]), "x": 3})
    options = {"exposure": "hours", "offset": "shift", "priors": {"x": np.log(10) / 3}}
    model = ms.Regression("y ~ x", table, "negative_binomial", **options)
    run = ms.sample(model, draws=2, warmup=2, chains=1, **OPTIONS)
    assert observed_rates(run._state.description.data["y"]) == pytest.approx((0.2, 0.4))
    predictor = run._tables("")._predictor(ms.inputs.Rows("table", table), "mean", None, None)
    np.testing.assert_allclose(predictor.sizes(), [10, 20, 20])


def test_a_gibbs_measure_names_its_points():
    w = np.r_[np.linspace(-1, 1, 7), 200]
    counts = ms.PoissonData([2, 3, 1, 2, 4, 2, 2, np.nan], covariates={"w": w}, coefficient_sd=1)
    run = ms.autosample(ms.Gibbs(ms.Matern(ms.Grid(8), 0.3, 0.5), counts), **OPTIONS)
    assert "at point 7." in said(lambda: run.predict(scale="mean"))
    far = {"w": [0, 200, 1]}
    assert "at point 1." in said(lambda: run.predict([0.5] * 3, covariates=far, scale="mean"))
    run.predict([0.5] * 3, covariates=far)
    run.predict(covariates={"w": 1.0}, offset=20.0, scale="mean")
