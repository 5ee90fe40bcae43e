"""A term's picture is the prediction with its columns set in the data, and η averaged over them."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from scipy import special

import mcmc_spde as ms
from tests import allowed
from tests.regression.tables import EFFECTS, SURVEY, quick

pytestmark = [allowed.UNTUNED, allowed.COARSE]

TABLE = SURVEY.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(90), "D"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    formula = "fish ~ gear * np.log(depth) + I(X**2) + X:Y + C(year) + day"
    model = ms.Regression(formula, TABLE, "poisson", effects=EFFECTS, exposure="hours")
    quick(model, path=(path := tmp_path_factory.mktemp("stored") / "run"))
    return ms.load(path)


def drawn(*arguments, **options):
    return ms.plot_effect(*arguments, matplotlib.figure.Figure().subplots(), **options)


def average(run, only=None, **values):
    return run.predict(TABLE.assign(hours=1.0, **values), only=only).mean(axis=-1)


def test_a_column_moves_all_of_its_terms_and_its_smooth(run):
    on_mean, on_link = drawn(run, "depth"), drawn(run, "np.log( depth )", scale="link")
    (places, medians), (_, parts) = on_mean.lines[0].get_data(), on_link.lines[0].get_data()
    assert (places[0], places[-1]) == (TABLE.depth.min(), TABLE.depth.max())
    for k in 0, 40, 100:
        eta = average(run, depth=places[k])
        assert medians[k] == pytest.approx(np.median(np.exp(eta)))
        assert parts[k] == pytest.approx(np.median(eta - average(run)))
    band = on_mean.collections[0].get_paths()[0].vertices
    ends = np.unique(band[band[:, 0] == places[-1], 1])
    np.testing.assert_allclose(ends, np.quantile(np.exp(eta), [0.05, 0.95]))
    assert on_mean.get_ylabel() == "mean fish per unit of hours"
    np.testing.assert_allclose(drawn(run, "deep", scale="mean").lines[0].get_ydata(), medians)


def test_levels_are_intervals_and_an_interaction_has_a_curve_for_each(run):
    ax = drawn(run, "gear")
    gears = [label.get_text() for label in ax.get_xticklabels()]
    wanted = [np.median(np.exp(average(run, gear=gear))) for gear in gears]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), wanted)
    lines = drawn(run, "gear:np.log(depth)").lines
    assert [line.get_label() for line in lines] == gears == ["line", "net", "pot"]
    depth, median = lines[1].get_xydata()[70]
    assert median == pytest.approx(np.median(np.exp(average(run, gear="net", depth=depth))))
    ax, years = drawn(run, "C(year)"), [2003, 2004, 2006]
    assert [label.get_text() for label in ax.get_xticklabels()] == [*map(str, years)]
    wanted = [np.median(np.exp(average(run, year=year))) for year in years]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), wanted)


def test_effects_follow_their_by():
    effects = {"slope": ms.Group("boat", by="X"), "copies": ms.Group("boat", by="gear")}
    effects |= {"s": ms.Smooth("depth", by="Y", knots=4), "t": ms.Smooth("hours", by="X", knots=4)}
    run = quick(ms.Regression("level ~ X + gear + depth + hours", TABLE, effects=effects))
    for column in "X", "depth", "hours":
        place, median = drawn(run, column).lines[0].get_xydata()[80]
        wanted = run.predict(TABLE.assign(**{column: place})).mean(axis=-1)
        assert median == pytest.approx(np.median(wanted))
    wanted = np.median(run.predict(TABLE.assign(gear="pot")).mean(axis=-1))
    assert drawn(run, "gear").lines[0].get_ydata()[2] == pytest.approx(wanted)


def test_a_second_numeric_column_is_held_at_quantiles_and_dates_stay_dates(run):
    lines, terms = drawn(run, "X:Y", scale="link").lines, ["I(X ** 2)", "X:Y"]
    held = np.quantile(TABLE.Y, 0.9, method="inverted_cdf")
    assert len(lines) == 3 and lines[2].get_label() == f"Y = {held:.4g}"
    x, median = lines[2].get_xydata()[20]
    assert median == pytest.approx(
        np.median(average(run, terms, X=x, Y=held) - average(run, terms))
    )
    assert drawn(run, "day").lines[0].get_xdata()[-1] == TABLE.day.iloc[-1]


def test_an_effect_is_its_own_part_unless_the_mean_is_asked_for(run):
    own = run.effects["deep"].median(["chain", "draw"])
    ax = drawn(run, "deep")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), own)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("depth", "effect on log mean fish")
    wanted = sorted(np.median(np.exp(average(run, boat=boat))) for boat in "ABCDE")
    np.testing.assert_allclose(drawn(run, "boat", scale="mean").lines[-1].get_xdata(), wanted)
    rest = average(run, year=2004) - average(run, "space", year=2004)
    wanted = np.exp(run.effects["space"].sel(year=2004) + rest[..., None]).mean(["chain", "draw"])
    shown = drawn(run, "space", scale="mean", times=[2004]).collections[0].get_array()
    np.testing.assert_allclose(shown, wanted)


def test_a_hurdles_term_means_both_parts_and_a_prefix_one():
    effects = {"s": ms.Smooth("depth", by="gear", knots=4)}
    run = quick(ms.Regression("weight ~ X + gear", TABLE, "hurdle_gamma", effects=effects))
    x, median = drawn(run, "X").lines[0].get_xydata()[10]
    chance, amount = (average(run, part, X=x) for part in ("presence", "positive"))
    assert median == pytest.approx(np.median(special.expit(chance) * np.exp(amount)))
    ax = drawn(run, "presence_X")
    assert ax.lines[0].get_ydata()[10] == pytest.approx(np.median(special.expit(chance)))
    assert ax.get_ylabel() == "probability of weight > 0"
    depth, median = drawn(run, "positive_s", scale="mean").lines[2].get_xydata()[50]
    amount = average(run, "positive", gear="pot", depth=depth)
    assert median == pytest.approx(np.median(np.exp(amount)))
    with pytest.raises(ValueError, match="'presence_X' or 'positive_X'"):
        drawn(run, "X", scale="link")


def test_extra_zeros_and_fixed_coefficients_count():
    priors = {"zero_probability": 0.25, "X": 2.0}
    run = quick(ms.Regression("fish ~ X", TABLE, "zero_inflated_poisson", priors=priors))
    x, medians = drawn(run, "X").lines[0].get_data()
    level = np.median(np.exp(run.parameters["Intercept"]))
    np.testing.assert_allclose(medians, 0.75 * level * np.exp(2 * x))


def test_what_cannot_be_drawn_is_refused(run):
    for name, options, words in [
        ("dept", {}, r"effects, \['space.*terms and columns, \[.*'depth'"),
        ("Intercept", {}, "name must be"),
        ("X", {"scale": "observation"}, "scale must be"),
        ("X", {"times": [2003]}, "drawn as a curve"),
    ]:
        with pytest.raises(ValueError, match=words):
            drawn(run, name, **options)
    model = ms.Regression("level ~ X", TABLE, effects={"slope": ms.Group("boat", by="X")})
    lean = quick(model, keep_fields=False)
    assert drawn(lean, "X", scale="link").has_data()
    assert drawn(lean, "slope").get_xlabel() == "coefficient of X"
    with pytest.raises(ValueError, match="keep_fields=True"):
        drawn(lean, "X")
    with pytest.raises(ValueError, match="is a coefficient of 'X'"):
        drawn(lean, "slope", scale="mean")
