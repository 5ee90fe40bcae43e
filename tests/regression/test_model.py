"""What `Regression` makes of a formula, a table and priors; and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcmc_spde as ms
from benchmarks.regressions.calibration import MESH
from tests import allowed
from tests.errors import LIMIT, chain_score, gaussian_law_score
from tests.regression.tables import SURVEY, counts, quick

pytestmark = allowed.UNTUNED


def test_coefficients_have_the_names_and_contrasts_of_r():
    run = quick(ms.Regression("level ~ gear + depth + I(depth**2)", SURVEY))
    assert set(run.parameters) == {
        *("sd", "Intercept", "gear[T.net]", "gear[T.pot]", "depth", "I(depth ** 2)")
    }
    run = quick(ms.Regression("level ~ 0 + C(year)", SURVEY, sd=1))
    assert list(run.parameters) == ["C(year)[2003]", "C(year)[2004]", "C(year)[2006]"]


def test_given_fixed_and_shared_coefficients_have_the_conjugate_posterior():
    slope, errors = ms.Unknown("slope", stats.norm(0.5, 0.1)), SURVEY.hours / 2
    priors = {"Intercept": stats.norm(2, 0.2), "X": slope, "Y": slope, "depth": -0.004}
    model = ms.Regression(
        "level ~ X + Y + depth", SURVEY, priors=priors, sd=errors[::-1], offset=0.3
    )
    run = ms.autosample(model, min_ess=2000, seed=1)
    design = np.column_stack([np.ones(90), SURVEY.X + SURVEY.Y]) / errors.to_numpy()[:, None]
    covariance = np.linalg.inv(design.T @ design + np.diag([25, 100]))
    mean = covariance @ (design.T @ ((SURVEY.level - 0.3 + 0.004 * SURVEY.depth) / errors) + 50)
    drawn = np.stack([run.parameters["Intercept"], run.parameters["slope"]], axis=-1)
    assert gaussian_law_score(drawn, mean, covariance.diagonal()) < LIMIT


def test_one_unknown_under_two_names_is_one_parameter():
    length = ms.Unknown("length", stats.lognorm(0.5))
    effects = {"a": ms.Field(["X", "Y"], MESH), "b": ms.Field(["X", "Y"], MESH, by="depth")}
    priors = {"a_length_scale": length, "b_length_scale": length, "b_sd": 0.001}
    model = ms.Regression("level ~ 1", SURVEY, effects=effects, priors=priors)
    assert set(quick(model).parameters) == {"length", "a_sd", "sd", "Intercept"}
    assert "b_length_scale  length ~ lognorm" in str(model) and "fixed at 0.001" in str(model)


def test_the_model_lists_each_default_and_what_it_chose():
    model = ms.Regression("fish ~ gear", SURVEY, "poisson", effects={"e": ms.Field(["X", "Y"])})
    lines = {line.split()[0]: line for line in str(model).splitlines()}
    assert "automatic" in lines["e"] and "apart" in lines["e"]
    for name in "e_sd", "e_length_scale", "Intercept", "gear[T.net]":
        assert lines[name].endswith("(default)")


@allowed.COARSE
@pytest.mark.slow
def test_no_unit_or_origin_changes_the_posterior():
    """There are few rows, so the priors matter."""

    def predictions(table, seed):
        effects = {
            "e": ms.Field(["X", "Y"]),
            "s": ms.Smooth("hours"),
            "b": ms.Group("boat", by="X2"),
        }
        model = ms.Regression("level ~ depth + I(depth**2)", table, effects=effects)
        run = ms.autosample(model, seed=seed)
        assert run.converged
        return np.dstack([run.predict(table[:4]), run.parameters["sd"]]), run.parameters

    table = SURVEY[:14].assign(X2=SURVEY.Y)
    moved = table.assign(X=5e5 + 1e3 * table.X, Y=5e6 + 1e3 * table.Y, X2=1e-6 * table.X2)
    moved = moved.assign(
        depth=2e4 - table.depth / 9, hours=60 * table.hours + 9, level=1e4 * table.level - 7e6
    )
    # With one seed the chains would differ by rounding alone, which has no Monte Carlo error.
    (first, before), (second, after) = predictions(table, 1), predictions(moved, 2)
    second = (second + np.array([7e6] * 4 + [0])) / 1e4
    first, second = (
        np.dstack([each, np.log(p["e_length_scale"] / unit)])
        for each, p, unit in [(first, before, 1), (second, after, 1e3)]
    )
    count, middle = min(first.shape[1], second.shape[1]), np.median(first, axis=(0, 1))
    for feature in (lambda x: x), (lambda x: abs(x - middle)):
        assert chain_score(feature(first[:, :count]) - feature(second[:, :count]), 0) < LIMIT


def test_a_hurdle_is_a_binomial_and_a_gamma_regression():
    run = ms.autosample(
        ms.Regression("weight ~ 1", SURVEY, "hurdle_gamma", priors={"shape": 2}), seed=1
    )
    assert set(run.parameters) == {"presence_Intercept", "positive_Intercept"}
    positive, eta = SURVEY.weight[SURVEY.weight > 0].to_numpy()[:, None], np.linspace(-1, 3, 999)
    logs = {
        "presence": stats.binom.logpmf(positive.size, 90, special.expit(eta)),
        "positive": stats.gamma.logpdf(positive, 2, scale=np.exp(eta) / 2).sum(axis=0),
    }
    for part, log in logs.items():
        mean = np.average(eta, weights=special.softmax(log))
        variance = np.average((eta - mean) ** 2, weights=special.softmax(log))
        drawn = run.parameters[f"{part}_Intercept"]
        assert chain_score(np.dstack([drawn, (drawn - mean) ** 2]), [mean, variance]) < LIMIT
    present, amount = (run.parameters[f"{part}_Intercept"] for part in logs)
    wanted = special.expit(present) * np.exp(amount)
    np.testing.assert_allclose(run.predict(SURVEY[:1], scale="mean")[..., 0], wanted)
    assert chain_score(run.predict(SURVEY[:1], scale="observation") > 0, positive.size / 90) < LIMIT


@allowed.UNCONVERGED
def test_rows_with_no_response_are_left_out_counted_and_predicted():
    table = SURVEY.assign(level=SURVEY.level.mask(SURVEY.X < 0.2))
    table.loc[table.level.isna().idxmax(), "depth"] = np.nan
    model = ms.Regression("level ~ depth", table)
    run, left = quick(model), f"{table.level.isna().sum()} rows with no response are left out"
    assert left in str(model) and left in str(run.summary())
    same = quick(ms.Regression("level ~ depth", table.dropna()))
    np.testing.assert_array_equal(run.parameters["depth"], same.parameters["depth"])
    assert run.predict(table.dropna(subset="depth")).shape == (2, 30, 89)


@pytest.mark.slow
@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_tables_give_the_same(library):
    module, table = __import__(library), SURVEY.astype({"gear": "category"}).reset_index(drop=True)
    other = module.from_pandas(table) if library == "polars" else module.table(table)
    effects = {"e": ms.Group("boat"), "t": ms.TimeSeries("year")}
    first, second = (
        quick(ms.Regression("level ~ gear * depth", each, effects=effects)).predict_table(each)
        for each in (table, other)
    )
    pd.testing.assert_frame_equal(first, second)


def test_two_words_are_a_binomial_response():
    table = SURVEY.assign(caught=np.where(SURVEY.fish > 3, "yes", "no"))
    by_word, by_flag = (
        quick(ms.Regression(formula, table, "binomial"))
        for formula in ("caught ~ X", "I(fish > 3) ~ X")
    )
    np.testing.assert_array_equal(by_word.parameters["X"], by_flag.parameters["X"])


def test_a_repeated_column_is_warned_of():
    with pytest.warns(ms.SamplingWarning, match="'feet'.* combinations of the others"):
        model = ms.Regression("level ~ depth + feet", SURVEY.assign(feet=SURVEY.depth * 3))
    assert ms.autosample(model, seed=1).converged


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        ("fish ~ X + (1 | boat)", '{"boat": Group("boat")}'),
        ("fish ~ (0 + X || boat)", '{"boat_X": Group("boat", by="X")}'),
        ("fish ~ (1|gear/boat)", '"gear_boat": Group(["gear", "boat"])'),
        ("fish ~ s(depth, k=5, by=gear)", 'Smooth("depth", by="gear")'),
        ("fish ~ te(X, Y)", 'Field(["X", "Y"])'),
        ("fish ~ f(boat, model='iid')", 'Group("boat")'),
        ("fish ~ factor(year)", "write C(year)"),
        ("fish ~ offset(log(hours))", "exposure="),
        ("fish ~ I(X^2)", "X ** 2"),
        ("fish ~ dept", "did you mean 'depth'"),
        ("fish ~ I(X - X.mean())", "depends on the other rows"),
        ("fish ~ log(X - 0.5)", "is not finite in"),
        ("X + Y", "a response, ~ and terms"),
    ],
)
def test_a_bad_formula_shows_what_to_write(formula, shown):
    with pytest.raises(ValueError) as error:
        ms.Regression(formula, SURVEY, "poisson")
    assert shown in str(error.value)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("weight ~ 1", {"family": "gamma"}, "'weight'.* above 0.*haul.*tweedie"),
        ("weight ~ 1", {"family": "poisson"}, "whole number.*hurdle_gamma"),
        ("fish ~ 1", {"family": "binomial"}, "0 or 1.*trials=.*poisson"),
        ("fish ~ 1", {"family": "binomial", "trials": 2}, "from 0 to trials"),
        ("I(-X) ~ 1", {"family": "tweedie"}, "gaussian"),
        ("X ~ 1", {"family": "binomial"}, 'family="beta"'),
        ("X ~ 1", {"family": "hurdle_gamma"}, "has no zeros"),
        ("fish ~ 1", {"family": "poison"}, "did you mean 'poisson'"),
        ("fish ~ gappy", {}, "'gappy' of data is missing in 2 rows: 'haul 3', 'haul 7'"),
        (
            "fish ~ 1",
            {"effects": {"e": ms.Smooth("gappy")}},
            "'gappy' of data is missing in 2 rows",
        ),
        ("fish ~ 1", {"effects": {"e": ms.Group("gappy")}}, "'gappy' of data is missing in 2 rows"),
        ("fish ~ 1", {"offset": "gappy"}, "'gappy' of data is missing in 2 rows"),
        ("fish ~ 1", {"offset": [1, 2]}, "offset has shape"),
        ("fish ~ 1", {"exposure": "hours"}, "family='gaussian' has none"),
        ("fish ~ 1", {"family": "poisson", "exposure": 0}, "'exposure'.* is not positive"),
        ("fish ~ 1", {"effects": [ms.Group("boat")]}, "effects must map names"),
        ("fish ~ 1", {"effects": {"e": ms.Smooth("gear")}}, "'gear' of data has text"),
        ("fish ~ X", {"priors": {"intercept": 1}}, "did you mean 'Intercept'"),
        ("fish ~ X", {"priors": {"X": stats.cauchy()}}, "must be normal"),
        ("fish ~ X", {"priors": {"sd": stats.norm()}}, "sd must be above 0"),
        ("fish ~ 0", {}, "nothing to fit"),
    ],
)
def test_bad_input_names_its_cause(formula, options, message):
    table = SURVEY.assign(gappy=SURVEY.X.mask(SURVEY.index.isin(["haul 3", "haul 7"])))
    with pytest.raises((ValueError, TypeError), match=message):
        ms.Regression(formula, table, **options)


def test_the_limits_are_refused_before_any_matrix_is_made():
    table = pd.DataFrame({"y": np.arange(3000.0), "id": np.arange(3000)})
    with pytest.raises(MemoryError, match=r"limit is 1,000.*C\(id\).*Group"):
        ms.Regression("y ~ C(id)", table)
    with pytest.raises(MemoryError, match="limit of 2,000,000"):
        ms.Regression(
            "y ~ 1", table, effects={"e": ms.Field("y", ms.Grid(999, (-1, 3001)), time="id")}
        )


@allowed.COARSE
@pytest.mark.slow
def test_compare_takes_a_regression():
    comparison = ms.compare(counts(), [ms.HMC(), ms.PCN()], draws=40, warmup=40, seed=1)
    assert len(comparison.table) == 2
    assert all("boat_sd" in run.parameters for run in comparison.runs.values())
    comparison.report("comparison.html")
