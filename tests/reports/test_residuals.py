"""The checks of a report accept a true model, and reject a wrong one."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcmc_spde as ms
from mcmc_spde.regression.families import FAMILIES
from mcmc_spde.reports import replicated_of
from mcmc_spde.reports.plots.predictive import _band, _shown_ranks, draw_calibration
from tests.errors import LIMIT, independent_score
from tests.regression.tables import SURVEY, quick

SITES = np.arange(600) // 2


def checked(target):
    return replicated_of(ms.sample(target, draws=50, warmup=100, chains=2, seed=1, workers=1))["y"]


def by_site(y, family):
    table = pd.DataFrame({"y": y, "site": SITES})
    return ms.Regression("y ~ 1", table, family, effects={"site": ms.Group("site")})


def departure(data):
    """In standard errors: of the normal scores' mean square from 1, and of their trend from 0."""
    scores, ranks = data.residuals, stats.zscore(stats.rankdata(data.means))
    return max(independent_score(scores**2, 1.0), independent_score(scores * ranks, 0.0))


def as_from_all_draws(data):
    shares = np.random.default_rng(1).random(data.observed.size)
    ranks = (data.new < data.observed).sum(0) + shares * (1 + (data.new == data.observed).sum(0))
    residuals = special.ndtri(ranks / (len(data.new) + 1))
    return data._replace(means=data.new.mean(axis=0), residuals=residuals)


def test_residuals_of_a_true_regression_are_normal_and_level():
    rng = np.random.default_rng(0)
    data = checked(by_site(rng.poisson(np.exp(rng.normal(1.5, 0.8, 300)[SITES])), "poisson"))
    assert departure(data) < LIMIT < departure(as_from_all_draws(data))


def test_residuals_of_a_gibbs_measure_are_normal_only_with_the_true_noise():
    rng, prior = np.random.default_rng(0), ms.Matern(ms.Grid(400), 0.01, 1.0)
    field = ms.sample(ms.Gibbs(prior), draws=1, warmup=20, chains=1, seed=2).fields[0, 0]
    y = np.where(np.arange(400) % 7, field + rng.normal(0, 0.3, 400), np.nan)
    true, wrong = (checked(ms.Gibbs(prior, ms.GaussianData(y, sd))) for sd in (0.3, 1.0))
    assert departure(true) < LIMIT < min(departure(wrong), departure(as_from_all_draws(true)))


def test_a_true_model_of_zeros_and_ones_is_calibrated():
    rng = np.random.default_rng(0)
    y = rng.random(600) < special.expit(rng.normal(0, 1.5, 300)[SITES])
    data = checked(by_site(y, "binomial"))

    def largest_gap(data):
        ax = draw_calibration(data, matplotlib.figure.Figure().subplots())
        predicted, observed = ax.lines[-1].get_xydata().T
        return np.max(np.abs(observed - predicted) / np.sqrt(predicted * (1 - predicted) / 60))

    assert largest_gap(data) < LIMIT < largest_gap(as_from_all_draws(data))


@pytest.mark.parametrize("size", [1, 30, 1000])
def test_the_band_holds_a_whole_sample_19_times_in_20(size):
    samples = np.sort(np.random.default_rng(1).random((2000, size)))[:, _shown_ranks(size)]
    low, high = _band(size)
    inside = ((low <= samples) & (samples <= high)).all(axis=1).mean()
    assert abs(inside - 0.95) < LIMIT * np.sqrt(0.95 * 0.05 * (1 / 2000 + 1 / 500))


RESPONSES = {"beta": "X", "gamma": "depth", "lognormal": "depth", "tweedie": "weight"}
RESPONSES |= {"binomial": "I(fish > 3)", "hurdle_gamma": "weight", "hurdle_lognormal": "weight"}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_means_are_those_of_one_draw_in_each_family(family):
    exposure = "hours" if "exposure" in FAMILIES[family].takes else None
    model = ms.Regression(
        f"{RESPONSES.get(family, 'fish')} ~ gear", SURVEY, family, exposure=exposure
    )
    quick(model, path="run")
    run = ms.load("run")
    data = replicated_of(run)["y"]
    assert np.isclose(data.means, run.predict(SURVEY, scale="mean")).all(axis=-1).any()
    np.testing.assert_allclose(data.residuals, run.residuals())
