"""What `Paths` and `Reading` make of their arguments, and what they refuse."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import buffer
from mcmc_spde.references import stated

EULER, GRID = ms.ModifiedEuler(0.1), ms.Grid(9)
ONE, TWO = ms.SDE(["x"], lambda x: -x), ms.SDE(["x", "y"], lambda x, y: (y, -x), {"y": ms.Noise()})
HEAT, RATE = ms.SPDE(ms.Diffusion(GRID)), ms.Unknown("rate", stats.lognorm(1))
DATA = {"t": [0.5, 0.25, 0.5], "x": [0.1, 0.5, 0.9], "y": [1.0, np.nan, 2.0]}


def paths(equation=ONE, data=DATA, reading=None, scheme=EULER, **options):
    readings = {"y": reading or ms.Reading(sd=0.1)}
    return ms.Paths(equation, scheme, data, **{"readings": readings, "t_start": 0} | options)


def test_each_interval_is_cut_into_equal_steps():
    model = stated(paths(t_end=0.8, save_every=4))
    steps = model.statement.steps
    np.testing.assert_allclose(steps.lengths[1:], [0.25 / 3] * 6 + [0.1] * 3)
    np.testing.assert_allclose(model.paths.times, [0, 0.25, 1 / 3, 0.5, 0.7, 0.8])
    assert 0.7 in model.paths.times
    record = model.paths.readings["y"]
    assert (record.values.tolist(), record.saved.tolist(), record.component) == (
        [1, 2],
        [3, 3],
        "x",
    )


def test_times_that_differ_by_rounding_are_one():
    t = [0.1 * 3, 0.3, 0.6, 0.1 * 7]
    steps = stated(paths(data={"t": t, "y": t})).statement.steps
    assert steps.last == 7 and steps.saved.size == 4 and np.unique(steps.lengths).size == 1


@pytest.mark.parametrize(
    "start", ["2024-02-28", datetime.date(2024, 2, 28), np.datetime64("2024-02-28")]
)
def test_dates_count_days_from_the_start(start):
    dates = pd.to_datetime(["2024-03-01 12:00", "2024-02-29 00:00"])
    record = stated(paths(data={"t": dates, "y": [1, 2]}, t_start=start)).paths
    assert record.times.tolist() == [0, 1, 2.5]
    assert record.labels[-1] == dates[0] and record.entry_label(1) == "x[t=2024-02-29]"


FAMILIES = {
    "gaussian": ({"sd": "w"}, lambda m, w: stats.norm(m, w).logpdf),
    "student": ({"scale": 0.5, "df": 3}, lambda m, w: stats.t(3, m, 0.5).logpdf),
    "poisson": ({"exposure": "w"}, lambda m, w: stats.poisson(m * w).logpmf),
    "binomial": ({"trials": "w"}, lambda m, w: stats.binom(w, m).logpmf),
    "negative_binomial": ({"dispersion": RATE}, lambda m, w: stats.nbinom(1, 1 / (1 + m)).logpmf),
    "gamma": ({"shape": 2, "exposure": 3}, lambda m, w: stats.gamma(2, scale=1.5 * m).logpdf),
    "lognormal": ({"sd": 0.5}, lambda m, w: stats.lognorm(0.5, scale=m * np.exp(-0.125)).logpdf),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_of_is_the_mean_whatever_the_link(family):
    parameters, law = FAMILIES[family]
    data, reading = DATA | {"w": [3, np.nan, 5]}, ms.Reading("x", family, **parameters)
    model = stated(paths(data=data, reading=reading, initial=0.8))
    own, states = model.routines(False), buffer(model.points.size)
    own.stages(states, buffer(model.points.size))
    own.sites(states)
    expected = law(0.8 * (1 - 0.25 / 3) ** 6, np.array([3, 5]))([1, 2]).sum()
    assert -2 * own.likelihood() == pytest.approx(expected)


ZONED = pd.to_datetime(["2024-01-02"] * 3, utc=True)
REFUSED = {
    "must return a tuple of 2 entries": lambda: paths(
        ms.SDE(["x", "z"], lambda x, z: -x), reading=ms.Reading("x", sd=1)
    ),
    "'t' of data is before t_start=0.3 in row 1": lambda: paths(t_start=0.3),
    "is after t_end=0.4 in 2 rows": lambda: paths(t_end=0.4),
    "t_start is required": lambda: paths(t_start=None),
    "t_end is required": lambda: ms.Paths(ONE, EULER),
    "must follow t_start": lambda: ms.Paths(ONE, EULER, t_end=0),
    "t_start has numbers; column 't' of data has dates": lambda: paths(data=DATA | {"t": ZONED}),
    "dates with no time zone": lambda: paths(data=DATA | {"t": ZONED}, t_start="2024-01-01"),
    "no column 'day'": lambda: paths(time="day"),
    "'t' of data is missing": lambda: paths(data=DATA | {"t": [1, None, 2]}),
    "place: .* 1 lie outside the domain": lambda: paths(HEAT, DATA | {"x": [0, 1, 1.2]}, place="x"),
    "place must name the 1 column": lambda: paths(HEAT),
    "an SDE has no space": lambda: paths(place="x"),
    "readings must map": lambda: paths(readings=None),
    "has no readings": lambda: paths(data=DATA | {"y": [np.nan] * 3}),
    "must say which of x, y": lambda: paths(TWO),
    "is of 'z', but the components are x": lambda: paths(reading=ms.Reading("z", sd=1)),
    r"of is called with \(x, y\)": lambda: paths(TWO, reading=ms.Reading(lambda x: x, sd=1)),
    "must be a whole number": lambda: paths(
        data=DATA | {"y": [0.5] * 3}, reading=ms.Reading("x", "poisson")
    ),
    r"readings\['y'\]: sd must be positive": lambda: paths(reading=ms.Reading(sd=-1)),
    "needs sd=": lambda: ms.Reading(),
    "takes exposure, but not sd": lambda: ms.Reading("x", "poisson", sd=1),
    "has two means": lambda: ms.Reading("x", "hurdle_gamma", shape=1),
    "needs noise on every value in its last step, which has none on x": lambda: ms.Paths(
        TWO, EULER, final=1, t_end=1
    ),
    "which has none in some direction": lambda: ms.Paths(
        ms.SDE(["x", "y"], None, ms.Noise(lambda x, y: ((1.0,), (2.0,)))), EULER, final=1, t_end=1
    ),
    "final must give every component": lambda: ms.Paths(TWO, EULER, final={"x": 1}, t_end=1),
    "a bridge may have at most 512": lambda: ms.Paths(
        ms.SPDE(ms.Diffusion(ms.Grid(513))), EULER, final=1, t_end=1
    ),
    "limit on steps × nodes × components is 1,000,000": lambda: ms.Paths(HEAT, EULER, t_end=1e12),
    "must be a Gaussian law": lambda: ms.Paths(
        HEAT, EULER, initial=ms.Gibbs(HEAT.operator, ms.Pointwise(abs)), t_end=1
    ),
    "the bridge has one step": lambda: ms.Paths(ONE, EULER, final=1, t_end=0.1),
    "nothing to sample": lambda: ms.Paths(ms.SDE(["x"], None, {}), EULER, t_end=1),
    "an unknown has the name 'x'": lambda: paths(initial=ms.Unknown("x", stats.norm())),
    "only simulate can take it": lambda: paths(drift_step="implicit"),
    "Postprocessed keeps noise": lambda: paths(HEAT, scheme=ms.Postprocessed(0.1), place="x"),
    "needs its derivative": lambda: paths(ms.SPDE(HEAT.operator, lambda u: -u), place="x"),
    "the mean must be 0 or more for family='poisson'.* -0.59.* at t = 0.5": lambda: ms.autosample(
        paths(
            ms.SDE(["x"], lambda x: -x, ms.Noise(1e-3)),
            reading=ms.Reading("x", "poisson"),
            initial=-1,
        )
    ),
    "the paths that were tried blew up": lambda: ms.autosample(
        paths(ms.SDE(["x"], lambda x: x**9), initial=9)
    ),
    "the target is a Paths": lambda: ms.laplace(paths()),
    "it maps unknowns to values": lambda: ms.autosample(paths(), initial=0.5),
    "outside its prior's range": lambda: ms.autosample(paths(initial=RATE), initial={"rate": -1}),
    "the name 'time' is taken": lambda: ms.autosample(paths(), observe={"time": np.sum}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSED[message]()
