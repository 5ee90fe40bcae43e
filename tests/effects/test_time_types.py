"""A column of times keeps its type from the fit to the prediction."""

import datetime

import numpy as np
import pandas as pd
import pytest

import mcmc_spde as ms
from mcmc_spde.inputs import Rows
from tests import allowed
from tests.effects.test_time_defaults import model_at, table_at, timeline_of

DAYS = pd.date_range("2020-03-28", periods=3)
BERLIN = DAYS.tz_localize("Europe/Berlin")
YEARS = 2000.01 + np.arange(3) / 12
LONG = 1_700_000_000_000_000_000 + np.arange(3)
TICKS = pd.DatetimeIndex(LONG.astype("M8[ns]"))
FIXED = DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3, minutes=-30)))


def new_times(fitted, asked):
    return timeline_of(model_at(fitted, "independent")).new_times(Rows("table", {"time": asked}))


SAME = {
    "by the clock": (BERLIN, DAYS),
    "Python's dates by the clock": (BERLIN, DAYS.date),
    "by the clock of a fixed offset": (FIXED, DAYS),
    "in another zone": (BERLIN, BERLIN.tz_convert("Asia/Tokyo")),
    "as objects in several zones": (BERLIN, [BERLIN[0].tz_convert("UTC"), *BERLIN[1:]]),
    "as categories": (BERLIN, pd.Categorical(BERLIN)),
    "in UTC after no zone": (DAYS, DAYS.tz_localize("UTC")),
    "in another unit": (DAYS.as_unit("s"), DAYS.as_unit("ns")),
    "nanoseconds": (TICKS, TICKS),
    "doubles after singles": (YEARS.astype("f4"), YEARS),
    "singles after doubles": (YEARS, YEARS.astype("f4")),
    "nullable singles": (YEARS, pd.array(YEARS, "Float32")),
    "doubles after integers": (np.arange(3), np.arange(3.0)),
    "long integers": (LONG, pd.array(LONG, "Int64")),
    "unsigned integers": (LONG, LONG.astype("u8")),
    "a wide range of integers": (np.array([0, 10**12, 10**12 + 1]),) * 2,
    "periods as categories": (DAYS.to_period("D"), pd.Categorical(DAYS.to_period("D"))),
    "days after durations": (DAYS - DAYS[0], np.arange(3)),
}


@pytest.mark.parametrize("case", SAME)
def test_the_fitted_times_are_found_in_another_form(case):
    fitted, asked = SAME[case]
    timeline = timeline_of(model_at(fitted, "independent"))
    assert timeline.times.size == 3
    np.testing.assert_array_equal(timeline.read(Rows("table", {"time": asked})), timeline.times)


AUTUMN = pd.date_range("2020-10-25", periods=5, freq="h", tz="Europe/Berlin")
REFUSED = {
    "a zone after none": (DAYS, BERLIN, "the fit's dates had none"),
    "an hour that is skipped": (BERLIN, pd.to_datetime(["2020-03-29 02:30"]), "ambiguous"),
    "a fit through a repeated hour": (AUTUMN, AUTUMN[:1].tz_localize(None), "ambiguous"),
    "some with a zone": (BERLIN, [BERLIN[0], DAYS[1]], "and dates without one"),
    "other periods": (DAYS.to_period("D"), DAYS.to_period("M"), "periods of M, but .* of D"),
    "dates after periods": (DAYS.to_period("D"), DAYS, "dates, but the fit had periods"),
    "durations after numbers": ([1, 2], DAYS - DAYS[0], "durations, but the fit had numbers"),
    "doubles after long integers": (LONG, LONG.astype(float), "too few digits"),
    "singles after seconds": (1.7e9 + np.arange(3), np.float32([1.7e9]), "too few digits"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_ambiguous_times_are_refused(case):
    fitted, asked, words = REFUSED[case]
    with pytest.raises(ValueError, match=words):
        new_times(fitted, asked)


def test_integers_that_doubles_cannot_tell_apart_are_refused():
    with pytest.raises(ValueError, match="too close for their range"):
        model_at([0, 2**60, 2**60 + 1], "independent")


def test_an_independent_time_that_nearly_was_fitted_is_not_silently_new():
    with pytest.warns(ms.SamplingWarning, match="nearly, but not exactly, the fitted 2000.09"):
        new_times(YEARS, YEARS.round(3))
    assert new_times(YEARS, YEARS + 1 / 24).size == 3


@pytest.mark.slow
@allowed.UNTUNED
@pytest.mark.parametrize(
    ("times", "labels"),
    [
        (BERLIN, DAYS),
        (AUTUMN, AUTUMN.tz_convert(None)),
        (LONG, LONG),
        (TICKS, TICKS),
        (YEARS.astype("f4"), YEARS.astype("f4")),
        (DAYS.to_period("D"), DAYS.to_period("D")),
    ],
)
def test_a_stored_run_keeps_the_labels_and_the_predictions(times, labels, tmp_path):
    table = table_at(times)
    table.loc[1, "response"] = np.nan
    run = ms.sample(model_at(table), draws=5, warmup=5, chains=1, seed=1, path=tmp_path / "run")
    loaded = ms.load(tmp_path / "run")
    assert loaded.effects["e"].indexes["time"].tolist() == pd.Index(labels).tolist()
    np.testing.assert_array_equal(loaded.predict(table), run.effects["e"])
