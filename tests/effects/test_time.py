"""Each dynamics against a Kalman smoother, and how times are read."""

import numpy as np
import pandas as pd
import pytest

import mcmc_spde as ms
from benchmarks.regressions import covariances as dense
from benchmarks.regressions.calibration import ADJACENCY, MESH, PAIRS
from tests import allowed
from tests.effects.fits import NOISE, fitted, prior_at
from tests.errors import LIMIT, chain_score, gaussian_law_score

PLACES = np.array([[0.1, 0.2], [0.8, 0.3], [0.5, 0.9], [0.45, 0.5]])
AT = MESH.design(PLACES).toarray()
PRECISION, OPERATOR = dense.matern(MESH, 0.7, 0.9)
#: Each effect of the sites, the matrix from a slice to them, a slice's covariance, and its values.
SPACES = {
    "field": (AT, np.linalg.inv(PRECISION), {"e_length_scale": 0.7}),
    "areas": (np.eye(7)[[0, 3, 4, 5]], dense.bym2(ADJACENCY, 0.9, 0.6)[:6, :6], {"e_mixing": 0.6}),
    "series": (np.ones((4, 1)), np.array([[0.81]]), {}),
}
RATES = {"ar1": {"e_rho": 0.7}, "diffusion": {"e_time_scale": 4.0}, "walk": {}, "independent": {}}


def sites_at(times):
    sites = pd.DataFrame({"x": PLACES[:, 0], "y": PLACES[:, 1], "area": [0, 3, 4, 5]})
    return pd.DataFrame({"time": times}).merge(sites, how="cross")


def effect_of(space, dynamics, **options):
    if space == "series":
        return ms.TimeSeries("time", dynamics, **options)
    options |= {"time": "time", "dynamics": dynamics}
    if space == "field":
        return ms.Field(["x", "y"], MESH, **options)
    return ms.Areas("area", PAIRS, **options)


def smoothed(first, steps, at, y):
    """Rauch, Tung and Striebel's means, covariances, and covariances with the next time."""
    mean, covariance, filtered, predicted = np.zeros(len(first)), first, [], []
    for k, row in enumerate(y):
        if k:
            kept, noise = steps[k - 1]
            mean, covariance = kept @ mean, kept @ covariance @ kept.T + noise
        predicted.append((mean, covariance))
        seen = at[~np.isnan(row)]
        spread = seen @ covariance @ seen.T + NOISE**2 * np.eye(len(seen))
        gain = covariance @ seen.T @ np.linalg.inv(spread)
        mean = mean + gain @ (row[~np.isnan(row)] - seen @ mean)
        covariance = covariance - gain @ seen @ covariance
        filtered.append((mean, covariance))
    means, covariances, lagged = [mean], [covariance], []
    for k in range(len(y) - 2, -1, -1):
        gain = filtered[k][1] @ steps[k][0].T @ np.linalg.inv(predicted[k + 1][1])
        lagged.insert(0, gain @ covariances[0])
        means.insert(0, filtered[k][0] + gain @ (means[0] - predicted[k + 1][0]))
        change = covariances[0] - predicted[k + 1][1]
        covariances.insert(0, filtered[k][1] + gain @ change @ gain.T)
    return np.array(means) @ at.T, at @ np.array(covariances) @ at.T, at @ np.array(lagged) @ at.T


def kalman_score(draws, means, covariances, lagged):
    draws = draws.reshape(*draws.shape[:2], *means.shape)
    centred = draws - means
    within = centred[..., :, None] * centred[..., None, :]
    between = centred[:, :, :-1, :, None] * centred[:, :, 1:, None, :]
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    scores = chain_score(within, covariances), chain_score(between, lagged)
    return max(gaussian_law_score(draws, means, variances), *scores)


@pytest.mark.parametrize(
    ("space", "dynamics"),
    [(s, d) for s in SPACES for d in RATES if s == "field" or d != "diffusion"],
)
@pytest.mark.slow
def test_uneven_gaps_and_new_times_match_a_kalman_smoother(space, dynamics):
    (at, first, values), rng = SPACES[space], np.random.default_rng(0)
    at = at[:, : len(first)]
    known, new = [2.0, 3.0, 6.0], [7.0, 10.5]
    if dynamics != "diffusion":  # whose steps do not add up to longer ones
        known, new = [2.0, 3.0, 5.5, 6.0], [*new, 4.0, 4.75]
    new += [-0.5, 1.0] * (dynamics != "walk")
    every = np.sort(known + new)
    y = np.where(np.isin(every, [2.0, 3.0, 6.0])[:, None], rng.normal(size=(every.size, 4)), np.nan)
    table = sites_at(every).assign(response=y.ravel())  # the rows at 5.5 have no response
    priors = values | RATES[dynamics] | {"e_sd": 0.9}
    run = fitted(table[table.time.isin(known)], effect_of(space, dynamics, step=1), priors)
    assert run.effects["e"].time.values.tolist() == known

    def score(stretch):
        rate = [*RATES[dynamics].values(), 0.0][0]
        steps = [dense.transition(dynamics, first, g, rate, OPERATOR) for g in np.diff(every)]
        steps = [(kept, stretch * noise) for kept, noise in steps]
        return kalman_score(draws, *smoothed(first, steps, at, y))

    draws = run.predict(table)
    assert score(1.0) < LIMIT < score(1.3)
    order = rng.permutation(len(table))
    np.testing.assert_allclose(run.predict(table.iloc[order]), draws[..., order], atol=1e-12)


@pytest.mark.slow
def test_a_walk_goes_back_in_time_as_it_goes_forward():
    table = sites_at([2, 3]).assign(response=0.5)
    draws = fitted(table, effect_of("series", "walk"), {"e_sd": 0.9}).predict({"time": [-2, 2]})
    assert gaussian_law_score(np.diff(draws), 0, 4 * 0.81) < LIMIT


def test_a_negative_rho_takes_its_sign_from_the_nearest_whole_number_of_steps():
    table = sites_at([0, 1, 4, 4.1, 5]).assign(response=0.5)
    effects = {"e": effect_of("series", "ar1", step=1)}
    model = ms.Regression("response ~ 0", table, effects=effects, sd=1)
    covariance = prior_at(model, {"e_sd": 1.0, "e_rho": -0.5})[0]
    np.testing.assert_allclose(covariance[0, ::4], [1, -0.5, 0.5**4, 0.5**4.1, -(0.5**5)])


@pytest.mark.slow
def test_a_negative_rho_predicts_at_fractions_of_a_step():
    table = sites_at([0, 1, 4]).assign(response=np.repeat([1.0, -1.0, 1.0], 4))
    run = fitted(table, effect_of("series", "ar1"), {"e_sd": 1, "e_rho": -0.8})
    last, *later = np.moveaxis(run.predict({"time": [4, 4.25, 4.5, 5, 6]}), 2, 0)
    # The sign has flipped in a quarter and in half of the draws; whole steps are as without those.
    factors = [0.5 * 0.8**0.25, 0, -0.8, 0.64]
    rest = np.stack([each - a * last for each, a in zip(later, factors, strict=True)], axis=-1)
    assert chain_score(rest * last[..., None], 0) < LIMIT
    assert gaussian_law_score(rest[..., 2:], 0, 1 - np.square(factors[2:])) < LIMIT
    before, between = np.moveaxis(run.predict({"time": [-1, 2]}), 2, 0)
    first, second, _ = np.moveaxis(run.effects["e"].values, 2, 0)
    assert gaussian_law_score((before + 0.8 * first)[..., None], 0, 0.36) < LIMIT
    covariance = (-0.8) ** np.array([[0, 3, 1], [3, 0, 2]])
    weights = np.linalg.solve(covariance[:, :2], covariance[:, 2])
    rest = between - weights[0] * second - weights[1] * last
    assert gaussian_law_score(rest[..., None], 0, 1 - weights @ covariance[:, 2]) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0.01, 0.1, 1.0, 10.0, 100.0])
def test_slices_of_a_diffusion_stay_matern_and_those_of_standard_euler_do_not(tau):
    table = sites_at([0, 1, 2, 3]).assign(response=0.5)
    effects = {"e": effect_of("field", "diffusion")}
    model = ms.Regression("response ~ 0", table, effects=effects, sd=1)
    found = prior_at(model, {"e_sd": 0.9, "e_length_scale": 0.7, "e_time_scale": 1 / tau})[0]
    matern = euler = np.linalg.inv(PRECISION)

    def error(covariance):
        return np.abs(covariance - AT @ matern @ AT.T).max()

    kept = np.linalg.inv(np.eye(len(matern)) + tau * OPERATOR)
    for k in range(4, 16, 4):
        euler = kept @ (euler + 2 * tau * OPERATOR @ matern) @ kept.T
        assert error(found[k : k + 4, k : k + 4]) < 1e-7 < 1e-4 < error(AT @ euler @ AT.T)


@pytest.mark.slow
def test_a_diffusion_steps_back_and_bridges_two_fitted_times():
    table = sites_at([0, 3]).assign(response=np.repeat([1.0, -2.0], 4))
    priors = {"e_sd": 0.9, "e_length_scale": 0.7, "e_time_scale": 9.0}
    run = fitted(table, effect_of("field", "diffusion"), priors, min_ess=1000)
    ends, size = run.effects["e"].values, len(PRECISION)

    def score(time, times, new, given):
        whole = dense.over_time("diffusion", np.linalg.inv(PRECISION), times, 9.0, OPERATOR)
        own, known = np.arange(len(whole)).reshape(-1, size)[new], ends[:, :, :given]
        others = np.setdiff1d(np.arange(len(whole)), own)
        gain = np.linalg.solve(whole[np.ix_(others, others)], whole[np.ix_(others, own)]).T
        covariance = AT @ (whole[np.ix_(own, own)] - gain @ whole[np.ix_(others, own)]) @ AT.T
        rest = run.predict(sites_at([time])) - known.reshape(*ends.shape[:2], -1) @ (AT @ gain).T
        return gaussian_law_score(rest, 0, covariance.diagonal())

    assert score(1, [0, 1, 3], 1, 2) < LIMIT < score(1, [0, 2, 3], 1, 2)
    assert score(-2, [-2, 0], 0, 1) < LIMIT < score(-2, [-0.5, 0], 0, 1)


DAYS = pd.to_datetime(["2020-02-27", "2020-02-29", "2020-03-06"])
FORMS = {
    "dates": DAYS,
    "Python's dates": DAYS.date,
    "zoned": DAYS.tz_localize("Asia/Tokyo"),
    "periods": pd.PeriodIndex(["2019-11", "2020-01", "2020-07"], freq="M"),
    "floats": np.array([0.1 + 0.2, 0.5, 1.1]),
    "categories": pd.Categorical([10, 12, 18]),
}


@pytest.mark.slow
@allowed.UNTUNED
@pytest.mark.parametrize("form", FORMS)
def test_times_of_any_kind_have_the_same_default_step(form):
    table = pd.DataFrame({"time": FORMS[form], "response": [0.0, 1.0, 2.0]})
    model = ms.Regression("response ~ 0", table, effects={"e": ms.TimeSeries("time")}, sd=1)
    covariance = prior_at(model, {"e_sd": 1.0, "e_rho": 0.5})[0]
    np.testing.assert_allclose(covariance[0], [1, 0.5, 0.0625])
    run = ms.sample(model, draws=10, warmup=10, seed=1)
    np.testing.assert_allclose(run.predict(table), run.effects["e"])
    assert run.total(table, by="time").shape == (4, 10, 3)


def test_dates_count_in_days_and_keep_their_labels():
    table = sites_at(DAYS).assign(response=0.5)
    priors = {"e_sd": 1, "e_length_scale": 1, "e_time_scale": 3}
    by_date, by_number = (
        fitted(each, effect_of("field", "diffusion"), priors, min_ess=100).effects["e"]
        for each in (table, table.assign(time=np.repeat([0, 2, 8], 4)))
    )
    np.testing.assert_allclose(by_date, by_number, atol=1e-8)
    assert by_date.sel(time="2020-02-29").dims == ("chain", "draw", "node")


@pytest.mark.slow
@allowed.UNTUNED
def test_bad_times_are_refused():
    def model(times, effect):
        table = sites_at(times).assign(response=0.5)
        return ms.Regression("response ~ 1", table, effects={"e": effect})

    with pytest.raises(ValueError, match=r"'time'.* as text.*to_datetime"):
        model(["01/02/2020", "02/02/2020"], ms.TimeSeries("time"))
    with pytest.raises(ValueError, match="'time' of data is missing in 4 rows"):
        model([1, np.nan], ms.TimeSeries("time"))
    with pytest.raises(MemoryError, match="30,000 distinct times; round them"):
        model(np.arange(30_000) / 7, ms.Field(["x", "y"], time="time"))
    with pytest.raises(ValueError, match="only a Field can diffuse"):
        ms.TimeSeries("time", "diffusion")
    with pytest.raises(ValueError, match="dynamics is given without time"):
        ms.Field(["x", "y"], dynamics="walk")
    run = ms.sample(model(DAYS, ms.TimeSeries("time")), draws=5, warmup=5)
    with pytest.raises(ValueError, match=r"holds numbers, but .* dates"):
        run.predict({"time": [2020]})
