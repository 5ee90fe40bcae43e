"""The default step and priors in time, the calendar, and rows that have no response."""

import numpy as np
import pandas as pd
import pytest

import mcmc_spde as ms
from benchmarks.regressions.calibration import MESH
from mcmc_spde.effects import Timeline
from mcmc_spde.targets import model_of
from tests import allowed
from tests.effects.fits import prior_at

MINUTE = 1 / 1440


def table_at(times):
    rng = np.random.default_rng(0)
    x, y, response = rng.random((3, len(times)))
    return pd.DataFrame({"time": times, "x": x, "y": y, "response": response})


def model_at(times, dynamics="ar1", **options):
    table = times if isinstance(times, pd.DataFrame) else table_at(times)
    effect = ms.TimeSeries("time", dynamics, **options) if dynamics != "diffusion" else None
    effect = effect or ms.Field(["x", "y"], MESH, time="time", dynamics=dynamics)
    return ms.Regression("response ~ 0", table, effects={"e": effect}, sd=1)


def timeline_of(model):
    return model_of(model).recipe.effects[0].timeline


def default_of(model):
    """The listed prior of the last parameter, which is that in time."""
    return [line for line in str(model).splitlines() if line.startswith("  e_")][-1].split(None, 1)


EVERY_SIX = np.arange(0.0, 120, 6)
STEPS = {
    "regular": (EVERY_SIX, 6),
    "one close pair": (np.r_[EVERY_SIX, 30 + MINUTE], 6),
    "one stray day": (np.r_[EVERY_SIX, 31], 6),
    "all in pairs": (np.r_[EVERY_SIX, EVERY_SIX + 1 / 24], 6 - 1 / 24),
    "yearly, then every other year": ([3, 4, 5, 7, 9, 11, 13, 15, 17], 1),
    "a long interruption": ([1950, 2019, 2020, 2021], 1),
    "two weeks in each year": (np.add.outer(365 * np.arange(10), np.arange(14)).ravel(), 1),
    "uneven": ([0, 1, 3, 6, 10, 15], 3),
    "one time": ([7, 7], 1),
}


@pytest.mark.parametrize("case", STEPS)
def test_the_default_step_is_the_usual_gap(case):
    times, step = STEPS[case]
    assert timeline_of(model_at(times)).step == pytest.approx(step)


@pytest.mark.parametrize("dynamics", ["ar1", "walk", "diffusion"])
def test_a_close_pair_changes_no_default(dynamics):
    plain, paired = (model_at(t, dynamics) for t in (EVERY_SIX, np.r_[EVERY_SIX, 30 + MINUTE]))
    assert timeline_of(paired).step == timeline_of(plain).step
    assert dynamics == "walk" or default_of(paired) == default_of(plain)


def test_gaps_are_measured_within_each_copy():
    table = table_at(np.add.outer(EVERY_SIX, np.arange(8) / 96).ravel())
    table["station"] = np.tile([*"abcdefgh"], EVERY_SIX.size)
    assert timeline_of(model_at(table, by="station")).step == pytest.approx(6)


def test_bursts_far_apart_ask_for_a_step():
    times = np.add.outer(30 * np.arange(6), MINUTE * np.arange(10)).ravel()
    with pytest.warns(ms.SamplingWarning, match="bursts.*Give step"):
        model_at(times)
    assert timeline_of(model_at(times, step=30)).step == 30


@pytest.mark.parametrize(
    ("times", "step", "lowest"),
    [
        ([0, 1, 4], None, -1),
        ((2000 + np.arange(30) / 12).round(2), None, -1),
        (EVERY_SIX, 3, 0),
        (np.r_[EVERY_SIX, 33], 3, 0),
        (np.arange(30) ** 3, None, 0),
    ],
)
def test_the_default_rho_is_negative_only_where_gaps_tell_its_sign(times, step, lowest):
    assert default_of(model_at(times, step=step))[1].startswith(f"uniform({lowest:.1f},")


def dates(start, frequency, zone=None):
    return pd.date_range(start, periods=9, freq=frequency, tz=zone)


CALENDARS = {
    "months": (dates("2019-11-01", "MS"), "1 month"),
    "month ends": (dates("2019-11-30", "ME"), "1 month"),
    "the 30th": (
        pd.DatetimeIndex([pd.Timestamp("2019-10-30") + pd.DateOffset(months=k) for k in range(9)]),
        "1 month",
    ),
    "quarter ends": (dates("2019-03-31", "QE"), "3 months"),
    "years": (dates("1967-07-01", "YS-JUL"), "12 months"),
    "Python's dates": (dates("2019-11-01", "MS").date, "1 month"),
    "local months": (dates("2019-11-01 09:30", "MS", "Australia/Sydney"), "1 month"),
    "local days": (dates("2020-03-25", "D", "Europe/Berlin"), "1 day"),
    "local days in autumn": (dates("2020-10-21", "D", "Europe/Berlin"), "1 day"),
    "local weeks": (dates("2020-03-01 12:00", "7D", "America/New_York"), "7 days"),
    "four weeks": (dates("2021-02-01", "28D"), "28 days"),
    "hours as the clocks go back": (dates("2020-10-25", "h", "Europe/Berlin"), "0.0416667 days"),
}


@pytest.mark.parametrize("case", CALENDARS)
def test_dates_count_by_the_calendar(case):
    times, step = CALENDARS[case]
    model = model_at(times[[0, 1, 2, 3, 4, 5, 7]])
    assert f"with a step of {step}\n" in str(model)
    covariance = prior_at(model, {"e_sd": 1.0, "e_rho": -0.5})[0]
    np.testing.assert_allclose(covariance[0], (-0.5) ** np.array([0, 1, 2, 3, 4, 5, 7]), 1e-9)
    timeline = timeline_of(model)
    asked = timeline.read(ms.inputs.Rows("table", {"time": times[5:]}))
    assert timeline.steps(np.diff(timeline.counted(asked))).tolist() == [1, 1, 1]


@pytest.mark.skipif(pd.__version__ < "3", reason="it cannot read some of dateutil's zones")
def test_a_zone_from_dateutil_has_local_days():
    timeline = timeline_of(model_at(dates("2020-10-21", "D", "dateutil/Europe/Berlin")))
    assert timeline.gaps.tolist() == [1] * 8


def test_one_stray_date_leaves_the_months_whole():
    timeline = timeline_of(
        model_at(dates("2020-01-01", "MS").insert(0, pd.Timestamp("2020-01-02")))
    )
    np.testing.assert_allclose(timeline.gaps, [1 / 31, 30 / 31, *[1] * 7])
    assert timeline.signed


@pytest.mark.parametrize(
    ("step", "gaps"),
    [
        (pd.DateOffset(months=1), [3, 3]),
        (pd.DateOffset(years=1), [0.25, 0.25]),
        (np.timedelta64(3, "M"), [1, 1]),
        (pd.Timedelta(days=10), [9, 9.1]),
        (1, [90, 91]),
    ],
)
def test_a_step_is_in_months_or_in_days(step, gaps):
    np.testing.assert_allclose(
        timeline_of(model_at(dates("2021-01-01", "QS")[:3], step=step)).gaps, gaps
    )


def test_a_step_that_does_not_suit_the_times_is_refused():
    with pytest.raises(TypeError, match="holds no dates"):
        model_at([1, 2], step=pd.DateOffset(months=1))
    with pytest.raises(TypeError, match=r"DateOffset\(months="):
        model_at(dates("2021-01-01", "QS"), step=pd.offsets.BDay())


@pytest.mark.slow
@allowed.COARSE
@allowed.warning("Column 'time' of table has a time that is nearly")
@allowed.UNTUNED
@pytest.mark.parametrize("dynamics", ["ar1", "walk", "independent", "diffusion"])
def test_rows_with_no_response_change_no_draw_and_are_shown(dynamics):
    table, blank = table_at([0.0, 2, 4, 8]), table_at([-3, 1, 2 + MINUTE, 9, np.nan])
    padded = pd.concat([blank.assign(response=np.nan), table], ignore_index=True)
    plain, run = (
        ms.sample(model_at(each, dynamics), draws=10, warmup=10, chains=2, seed=1)
        for each in (table, padded)
    )
    rows = padded.dropna(subset="time").sort_values("time")
    np.testing.assert_array_equal(run.predict(rows), plain.predict(rows))
    effect = run.effects["e"]
    assert effect.time.values.tolist() == rows.time.tolist()
    if dynamics == "diffusion":
        effect = (effect.values * MESH.design(rows[["x", "y"]].to_numpy()).toarray()).sum(axis=-1)
    np.testing.assert_allclose(effect, run.predict(rows), atol=1e-12)


def test_a_diffusion_of_one_time_needs_a_prior_for_its_time_scale():
    table = table_at([0, 0, 1]).assign(response=[1, 2, np.nan])
    with pytest.raises(ValueError, match="needs two, or a prior for e_time_scale"):
        model_at(table, "diffusion")
    effects = {"e": ms.Field(["x", "y"], MESH, time="time", dynamics="diffusion")}
    model = ms.Regression("response ~ 0", table, effects=effects, priors={"e_time_scale": 2})
    assert "and 1 with no response" in str(model)


@pytest.mark.parametrize("keep_fields", [True, False])
def test_a_map_shows_a_time_with_no_response(keep_fields):
    table = table_at([0, 0, 1, 1, 2]).assign(response=[3, 4, 5, 4, np.nan])
    effects = {"e": ms.Field(["x", "y"], MESH, time="time")}
    priors = {"e_rho": 0.9, "e_sd": 3, "e_length_scale": 1}
    model = ms.Regression("response ~ 0", table, effects=effects, priors=priors, sd=0.1)
    run = ms.autosample(model, seed=1, keep_fields=keep_fields)
    view = run._regression_view().view("e")
    inner = np.argsort(view.sd[0, 1])[:5]
    # That of the mean of the new noise, which the boundary of so small a mesh makes larger.
    error = 5 * view.sd[0, 2, inner].max() / np.sqrt(run.potential.size) if keep_fields else 0
    np.testing.assert_allclose(view.mean[0, 2, inner], 0.9 * view.mean[0, 1, inner], 1e-9, error)
    assert np.isfinite(view.sd[0, 2]).all() == keep_fields
    assert ms.plot_effect(run, "e", times=[2]).get_title() == "2"


def test_a_timeline_of_format_3_keeps_its_step_its_prior_and_its_days():
    days = np.array([18262.0, 18293, 18322])
    stored = {"column": "time", "kind": "date", "times": days, "dynamics": "ar1", "step": 29.0}
    timeline = Timeline.restored(Timeline.restored(stored).stored())
    np.testing.assert_allclose(timeline.gaps, [31 / 29, 1])
    assert not timeline.signed
    assert timeline.texts() == ["2020-01-01", "2020-02-01", "2020-03-01"]
    zoned = dates("2020-01-01", "MS", "UTC").tz_convert("Asia/Tokyo")[:3]
    assert timeline.read(ms.inputs.Rows("table", {"time": zoned})).tolist() == days.tolist()


def test_the_listing_says_whether_by_multiplies_or_copies():
    table = table_at([1, 2, 3, 4]).assign(site=[1, 2, 1, 2])
    assert "multiplied by the numbers in 'site'" in str(model_at(table, by="site"))
    assert "a copy for each of 2" in str(model_at(table.astype({"site": "category"}), by="site"))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("e_rho", 1, r"between -1 and 1 \(excluding -1 and 1\), not 1"),
        ("e_mixing", 1.5, "between 0 and 1, not 1.5"),
        ("zero_probability", 1, r"between 0 and 1 \(excluding 1\), not 1"),
        ("e_sd", 0, "be above 0, not 0"),
    ],
)
def test_a_message_about_a_bound_says_which_ends_are_excluded(name, value, words):
    table = table_at([1, 2, 3]).assign(area=[0, 1, 2], response=[0, 2, 1])
    effects = {"e": ms.Areas("area", [(0, 1), (1, 2)], time="time")}
    with pytest.raises(ValueError, match=words):
        ms.Regression(
            "response ~ 1", table, "zero_inflated_poisson", effects=effects, priors={name: value}
        )
