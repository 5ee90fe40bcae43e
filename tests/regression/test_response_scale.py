"""Exceedance, totals by several columns, chosen quantiles, and one prior for a whole term."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcmc_spde as ms
from tests import allowed
from tests.regression.tables import SURVEY, counts, quick

pytestmark = [allowed.UNTUNED, allowed.COARSE]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    quick(counts(), path=(path := tmp_path_factory.mktemp("stored") / "run"))
    return ms.load(path)


@pytest.mark.parametrize("scale", ["link", "mean", "observation"])
def test_exceedance_is_the_share_of_draws_above_the_limit(run, scale):
    draws = run.predict(SURVEY, scale=scale)
    for given, limits in (2, 2), ("fish", SURVEY.fish), (SURVEY.hours[::-1], SURVEY.hours):
        found = run.predict_table(SURVEY, scale=scale, exceeds=given)
        np.testing.assert_allclose(found.p_exceeds, (draws > np.array(limits)).mean(axis=(0, 1)))
    pd.testing.assert_frame_equal(found.iloc[:, :-1], run.predict_table(SURVEY, scale=scale))


@pytest.mark.parametrize(
    ("limit", "words"), [(np.nan, "missing"), ([1, 2], "exceeds has shape"), ("fsh", "'fish'")]
)
def test_a_bad_limit_is_refused(run, limit, words):
    with pytest.raises(ValueError, match=words):
        run.predict_table(SURVEY, exceeds=limit)


def test_totals_by_several_columns_are_those_of_each_combination(run):
    table = SURVEY.query("not (year == 2004 and gear == 'net')")
    total, means = run.total(table, "depth", by=["year", "gear"]), run.predict(table, scale="mean")
    assert total.dims == ("chain", "draw", "year", "gear")
    for (year, gear), rows in table.groupby(["year", "gear"]).indices.items():
        wanted = means[..., rows] @ table.depth.to_numpy()[rows]
        np.testing.assert_allclose(total.sel(year=year, gear=gear), wanted)
    assert total.sel(year=2004, gear="net").isnull().all()
    np.testing.assert_allclose(total.sum("gear"), run.total(table, "depth", by=("year",)))

    lines = ms.plot_total(total).lines
    assert [line.get_label() for line in lines] == ["line", "net", "pot"]
    for line in lines:
        wanted = np.median(total.sel(gear=line.get_label()), axis=(0, 1))
        np.testing.assert_allclose(line.get_ydata(), wanted)
        np.testing.assert_array_equal(line.get_xdata().round(), [2003, 2004, 2006])


@pytest.mark.parametrize("by", [["year", "year"], ["year", "draw"], [["year"]], 3])
def test_bad_columns_of_a_total_are_refused(run, by):
    with pytest.raises(ValueError, match="by must name"):
        run.total(SURVEY, by=by)


def test_a_total_that_is_not_determined_is_named_by_all_its_columns():
    run = quick(ms.Regression("fish ~ hours", SURVEY, "poisson"), draws=200)
    table = SURVEY.assign(hours=SURVEY.hours.mask(SURVEY.index == "haul 0", 200))
    year, gear = SURVEY.loc["haul 0", ["year", "gear"]]
    with pytest.warns(ms.SamplingWarning, match=f"level {year} and {gear} of 'year' and 'gear'"):
        run.total(table, by=["year", "gear"])


@allowed.UNCONVERGED
def test_the_summary_has_the_chosen_quantiles(run):
    table = run.summary(quantiles=[0.025, 0.5])
    assert [*table.columns[:5]] == ["mean", "sd", "q2.5", "q50", "mcse_mean"]
    for name, draws in run.parameters.items():
        np.testing.assert_allclose(table.loc[name].iloc[2:4], np.quantile(draws, [0.025, 0.5]))
    assert "2.5 %" in table._repr_html_() and "q2.5" in str(table)
    assert [*run.summary().columns[2:4]] == ["q5", "q95"]
    assert "q5" not in run.summary(quantiles=[])
    with pytest.raises(ValueError, match="quantiles must be distinct shares"):
        run.summary(quantiles=[5, 95])


def test_a_terms_prior_is_that_of_each_of_its_columns():
    formula, tight, own = "fish ~ gear + poly(X, 2)", stats.norm(1, 0.1), stats.norm(0, 3)
    by_term = {"gear[T.pot]": own, "gear": tight, "poly(X,2)": 0.5}
    by_column = {"gear[T.pot]": own, "gear[T.net]": tight}
    by_column |= {"poly(X, 2)[1]": 0.5, "poly(X, 2)[2]": 0.5}
    first, second = (ms.Regression(formula, SURVEY, priors=each) for each in (by_term, by_column))
    assert str(first) == str(second) and "norm(1, 0.1)" in str(first)
    stored = quick(first, path="run")
    np.testing.assert_array_equal(stored.potential, quick(second).potential)
    assert ms.resume("run", first, total_draws=32).potential.shape == (2, 32)


def test_a_terms_prior_has_a_hurdles_prefix_and_leaves_parameters_their_names():
    priors = {"positive_gear": stats.norm(0, 0.25)}
    text = str(ms.Regression("weight ~ gear", SURVEY, "hurdle_gamma", priors=priors))
    assert [line.split()[0] for line in text.splitlines() if "0.25)" in line] == [
        "positive_gear[T.net]",
        "positive_gear[T.pot]",
    ]
    text = str(ms.Regression("level ~ sd", SURVEY.assign(sd=SURVEY.gear), priors={"sd": 0.3}))
    assert text.count("fixed at 0.3") == 1


@pytest.mark.parametrize(
    ("priors", "words"),
    [({"C(year)": stats.expon()}, r"priors\['C\(year\)'\] is"), ({"year": 0}, r"'C\(year\)'\?")],
)
def test_errors_name_the_term(priors, words):
    with pytest.raises(ValueError, match=words):
        ms.Regression("level ~ C(year)", SURVEY, priors=priors)
