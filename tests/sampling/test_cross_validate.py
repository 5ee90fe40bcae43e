"""Held-out densities against dense algebra, the kinds of folds, and how the fits are run."""

import concurrent.futures
import dataclasses
import pickle
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcmc_spde as ms
from benchmarks.regressions import calibration
from mcmc_spde.regression import source_of
from mcmc_spde.regression.families import FAMILIES
from mcmc_spde.sampling.validation import fits
from mcmc_spde.sampling.validation.folds import folds_of
from tests import allowed
from tests.regression import laws
from tests.regression.tables import SURVEY
from tests.regression.test_checks import but_slow, fixed

pytestmark = allowed.COARSE
SLOW = pytest.mark.slow


def predictive(covariances, y, seen, scored):
    """The scored rows' densities, means and quantiles, with equal prior weights on covariances."""
    fitted, across = covariances[:, seen][:, :, seen], covariances[:, seen][:, :, scored]
    gains = np.linalg.solve(fitted, across)
    variances = covariances[:, scored, scored] - np.sum(gains * across, axis=1)
    law = stats.norm(y[seen] @ gains, np.sqrt(variances))
    logs = np.linalg.slogdet(fitted)[1] + np.linalg.solve(fitted, y[seen]) @ y[seen]
    found = np.array([law.pdf(y[scored]), law.mean(), law.cdf(y[scored])])
    return (special.softmax(-logs / 2) @ found).T


@pytest.mark.parametrize(
    ("effect", "noise", "options"),
    [
        ("group", 0.3, {"folds": 2}),
        pytest.param("group", 0.01, {"folds": "area"}, marks=SLOW),
        pytest.param("AR(1) series", 0.01, {"folds": 1, "ahead": "time"}, marks=SLOW),
        pytest.param("field", 0.01, {"folds": 2, "blocks": ["x", "y"]}, marks=SLOW),
        pytest.param("diffusion field", 0.01, {"folds": 2, "ahead": "time"}, marks=SLOW),
    ],
)
def test_gaussian_scores_match_dense_algebra(effect, noise, options):
    """The effect's sd is unknown, so the exact answer is a mixture over a grid of it."""
    (priors, unit), table = fixed(effect), calibration.TABLE
    sds, rest = np.linspace(0.2, 2, 121), 0.3**2 + noise**2 * np.eye(len(table))
    y = np.random.default_rng(1).multivariate_normal(np.zeros(len(table)), unit + rest)
    priors |= {"Intercept": stats.norm(0, 0.3), "e_sd": stats.uniform(0.2, 1.8)}
    arguments = {"effects": {"e": calibration.EFFECTS[effect].effect}, "priors": priors}
    model = ms.Regression("response ~ 1", table.assign(response=y), sd=noise, **arguments)
    result = ms.cross_validate(model, seed=1, min_ess=1500, **options)

    exact = pd.DataFrame(index=result.folds.index, columns=["log", "mean", "cdf"], dtype=float)
    for fold, own in result.folds.groupby(result.folds):
        scored = table.index.isin(own.index)
        seen = (table.time < fold).to_numpy() if "ahead" in options else ~scored
        exact.loc[own.index] = predictive(
            unit * (sds / 0.7)[:, None, None] ** 2 + rest, y, seen, scored
        )
    # A density rests on 100 effective draws at the least, and most on many more.
    errors = result.pointwise["model"] - np.log(exact["log"])
    assert errors.abs().max() < 0.4
    assert errors.abs().mean() < 0.06
    assert (special.ndtr(result.residuals["model"]) - exact["cdf"]).abs().max() < 0.05
    row, rmse = result.table.iloc[0], np.sqrt(np.mean((exact["mean"] - y[exact.index]) ** 2))
    assert row["rmse"] == pytest.approx(rmse, rel=0.05)
    assert row["coverage"] == pytest.approx(exact["cdf"].between(0.05, 0.95).mean(), abs=0.09)


def test_crps_is_that_of_a_normal_law():
    y = np.random.default_rng(1).normal(size=40)
    priors = {"Intercept": stats.norm(0, 1e-4), "sd": 2.0}
    table = ms.cross_validate(ms.Regression("y ~ 1", {"y": y}, priors=priors), 2, seed=1).table
    z = y / 2
    exact = 2 * (z * (2 * special.ndtr(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert table["crps"].item() == pytest.approx(exact.mean(), rel=0.02)


@pytest.mark.parametrize("family", but_slow(["poisson", "hurdle_gamma"], "poisson"))
def test_an_outlier_beyond_all_draws_matches_quadrature(family):
    y, hurdle = np.array([80.0, 2, 4, 3, 0, 5, 1, 2]), family == "hurdle_gamma"
    y[0] *= 1 + 4 * hurdle
    priors = {"positive_" * hurdle + name: 1.0 for name in ("Intercept", "e_sd")}
    priors |= {"presence_Intercept": 0.0, "presence_e_sd": 1e-6, "shape": 2.5} if hurdle else {}
    table, effects = {"y": y, "site": np.arange(8) // 4}, {"e": ms.Group("site")}
    model = ms.Regression("y ~ 1", table, family, effects=effects, priors=priors)
    result = ms.cross_validate(model, Splitter((np.arange(1, 8), [0])), seed=1)
    eta = np.linspace(-5, 9, 5001)
    logs = laws.log_density(family, y[:4, None], eta, laws.VALUES, 0.0)
    posterior = special.log_softmax(logs[1:].sum(axis=0) + stats.norm.logpdf(eta, 1))
    exact = special.logsumexp(posterior + logs[0])
    assert result.table["elpd"].item() == pytest.approx(exact, abs=0.05)


def test_whole_groups_of_large_counts_match_quadrature():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"site": np.arange(12), "half": np.arange(12) % 2})
    table["y"] = rng.poisson(np.exp(10 + rng.normal(size=12)))
    options = {"effects": {"e": ms.Group("site")}, "priors": {"Intercept": 10.0, "e_sd": 1.0}}
    result = ms.cross_validate(ms.Regression("y ~ 1", table, "poisson", **options), "half", seed=1)
    eta, step = np.linspace(5, 15, 20_001, retstep=True)
    joint = stats.poisson.pmf(table.y.to_numpy()[:, None], np.exp(eta)) * stats.norm.pdf(eta, 10)
    np.testing.assert_allclose(result.pointwise["model"], np.log(step * joint.sum(1)), atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("family", but_slow(FAMILIES, "hurdle_gamma"))
def test_a_fold_equals_a_fit_without_its_rows(family):
    table, options = laws.drawn_table(family, 90)
    table["half"], parts = np.arange(90) < 60, ["presence_", "positive_"]
    priors = {name: calibration.PRIORS[name] for name in FAMILIES[family].parameters}
    for part in parts if family.startswith("hurdle") else [""]:
        priors |= {part + name: calibration.PRIORS[name] for name in ("Intercept", "z", "e_sd")}
    options |= {"effects": {"e": ms.Group("site")}, "priors": priors}

    class LastThird:
        def split(self, table, y):
            yield np.flatnonzero(table.half), np.flatnonzero(~table.half)

    result = ms.cross_validate(
        ms.Regression("y ~ z", table, family, **options), LastThird(), seed=1
    )
    run = ms.autosample(ms.Regression("y ~ z", table[:60], family, **options), seed=1)
    densities = np.concatenate(np.exp(run.log_density(table[60:])))
    # Each of the two means is worth 200 draws or more.
    errors = densities.std(axis=0) / densities.mean(axis=0) / 10
    gaps = result.pointwise["model"] - np.log(densities.mean(axis=0))
    assert (gaps.abs() < 4 * errors).all()
    rmse = np.sqrt(np.mean((run.predict_table(table[60:])["mean"] - table.y[60:]) ** 2))
    assert result.table["rmse"].item() == pytest.approx(rmse, rel=0.05)


def models(table=SURVEY):
    return {
        "plain": ms.Regression("level ~ gear", table),
        "<b>$deep$": ms.Regression("level ~ gear + X", table, effects={"d": ms.Smooth("depth")}),
    }


@pytest.fixture(scope="module")
def result():
    return ms.cross_validate(models(), 3, blocks=["X", "Y"], seed=1)


def test_the_table_ranks_models_with_paired_errors(result):
    table, pointwise = result.table, result.pointwise
    assert [*table.index] == ["<b>$deep$", "plain"]
    assert pointwise.index.equals(SURVEY.index)
    gaps = pointwise["plain"] - pointwise["<b>$deep$"]
    expected = [pointwise["plain"].sum(), pointwise["plain"].std() * 90**0.5]
    np.testing.assert_allclose(
        table.loc["plain"][:4], [*expected, gaps.sum(), gaps.std() * 90**0.5]
    )
    by_fold = gaps.groupby(result.folds).sum()
    assert f"difference_se is {by_fold.std() * 3**0.5:.3g} for 'plain'" in " ".join(
        repr(result).split()
    )
    assert "predicts best, by more than chance" in repr(result)
    assert result.converged
    assert pickle.loads(pickle.dumps(result)).pointwise.equals(pointwise)


def test_a_best_model_with_a_far_worse_rmse_is_pointed_out(result, monkeypatch):
    assert "by the RMSE" not in repr(result)
    (table := result.table.copy())["rmse"] = [2.0, 1.0]
    monkeypatch.setattr(result, "table", table)
    assert "the means of 'plain' are closer" in repr(result)


def test_scores_depend_on_neither_the_workers_nor_the_other_models(result):
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        model = pickle.loads(pickle.dumps(ms.Regression("level ~ gear", SURVEY[["level", "gear"]])))
        both = {"first": model, "plain": models()["plain"]}
        again = ms.cross_validate(both, 3, blocks=["X", "Y"], seed=1, executor=pool)
    for name in both:
        np.testing.assert_array_equal(again.pointwise[name], result.pointwise["plain"])
    assert "chance could explain its lead" in repr(again)


@SLOW
def test_folds_run_in_other_processes(result):
    with concurrent.futures.ProcessPoolExecutor(1) as pool:
        again = ms.cross_validate(models(), 3, blocks=["X", "Y"], seed=1, executor=pool)
    assert again.pointwise.equals(result.pointwise)


@SLOW
def test_the_report_keeps_names_as_text(result):
    result.report("folds.html", title="<i>")
    page = Path("folds.html").read_text("utf-8")
    assert page.count("data:image/png") == 9
    assert "<b>" not in page + result._repr_html_()
    assert "<i>" not in page


@SLOW
@pytest.mark.parametrize("times", ["period", "zoned"])
def test_forecasts_take_any_times_and_are_reported(times):
    dates = pd.to_datetime(SURVEY.year.astype(str))
    table = SURVEY.assign(period=dates.dt.to_period("M"))
    table["zoned"] = dates.dt.tz_localize("Europe/Oslo")
    result = ms.cross_validate(ms.Regression("level ~ X", table), 1, ahead=times, seed=1)
    assert result.folds.tolist() == table[times][table.year == 2006].tolist()
    result.report("folds.html")
    assert Path("folds.html").read_text("utf-8").count("data:image/png") == 6


def made(table, folds=10, blocks=None, ahead=None, groups=None, formula="level ~ 1", seed=1):
    source = source_of(ms.Regression(formula, table))
    return folds_of([source], folds, blocks, ahead, groups, seed).each


def test_random_folds_spread_the_rows_of_a_rare_level():
    table = SURVEY.assign(kind=["rare"] * 2 + ["usual"] * 88)
    for seed in range(8):
        folds = made(table, 2, formula="level ~ kind + gear", seed=seed)
        assert [(fold.scored.size, np.sum(fold.scored < 2)) for fold in folds] == [(45, 1)] * 2


def test_blocks_are_compact_and_keep_a_place_together():
    x, y = np.divmod(np.arange(128) // 2, 8)
    table = pd.DataFrame({"x": x, "y": y, "level": x * y})
    for fold in made(table, 4, ["x", "y"]):
        assert (fold.scored.size, np.ptp(x[fold.scored]), np.ptp(y[fold.scored])) == (32, 3, 3)


@SLOW
def test_blocks_of_geometries_have_true_lengths():
    geopandas = pytest.importorskip("geopandas")
    # At 80° north, these 4 degrees of longitude are shorter than the 2 of latitude.
    points = geopandas.points_from_xy(4 * SURVEY.X, 79 + 2 * SURVEY.Y, crs=4326)
    south, north = made(geopandas.GeoDataFrame(SURVEY, geometry=points), 2, "geometry")
    assert SURVEY.Y.iloc[south.scored].max() < SURVEY.Y.iloc[north.scored].min() + 0.01


@SLOW
def test_polygons_with_no_system_give_blocks_and_a_map():
    geopandas = pytest.importorskip("geopandas")
    discs = geopandas.points_from_xy(9 * SURVEY.X, SURVEY.Y).buffer(0.01)
    table = geopandas.GeoDataFrame(SURVEY, geometry=discs)
    west, east = made(table, 2, "geometry")
    assert SURVEY.X.iloc[west.scored].max() < SURVEY.X.iloc[east.scored].min()
    ms.cross_validate(ms.Regression("level ~ X", table), 2, seed=1).report("folds.html")
    assert "The rows, by fold." in Path("folds.html").read_text("utf-8")


class Splitter:
    def __init__(self, *pairs):
        self.pairs = pairs

    def split(self, table, y, groups=None):
        self.given = len(table), len(y), groups
        return self.pairs


def test_a_splitter_counts_rows_with_no_response_and_may_leave_a_gap():
    table, splitter = SURVEY.copy(), Splitter((np.arange(50), np.arange(60, 90)))
    table.loc[table.index[:10], "level"] = np.nan
    (fold,) = made(table, splitter, groups="boat")
    assert (fold.scored.tolist(), fold.hidden.tolist()) == ([*range(50, 80)], [*range(40, 80)])
    assert splitter.given[:2] == (90, 90)
    assert splitter.given[2].tolist() == table.boat.tolist()


def _other(formula="level ~ 1", table=SURVEY):
    return {"models": {"a": ms.Regression("level ~ 1", SURVEY), "b": ms.Regression(formula, table)}}


ONE = SURVEY.assign(flag=np.arange(90) == 3)
BAD = [
    (lambda: {"folds": "gear"}, "fold 'line', the model 'model' has no row with the level 'line'"),
    (
        lambda: _other("level ~ C(year)") | {"folds": 1, "ahead": "year"},
        r"'b' has no row with the level 2006(\.0)? of C\(year\)",
    ),
    (lambda: _other("level ~ flag", ONE), r"no rows that determine the coefficients \['flag'\]"),
    (lambda: _other(table=SURVEY[1:]), "'a' and 'b' have different rows: 90 and 89"),
    (lambda: _other(table=SURVEY[::-1]), "in another order"),
    (lambda: _other("depth ~ 1"), "different responses, 'level' and 'depth', as in row 'haul 0'"),
    (lambda: {"folds": 91}, "folds is 91, but only 90 rows"),
    (lambda: {"folds": 1}, "folds must be"),
    (lambda: {"folds": "bot"}, "did you mean 'boat'"),
    (lambda: {"folds": [0, 1] * 45}, "in a column"),
    (lambda: {"ahead": "year"}, "has 3 times"),
    (lambda: {"ahead": "boat", "folds": 1}, "has text"),
    (lambda: {"ahead": "year", "blocks": "X"}, "not both"),
    (lambda: {"folds": "boat", "blocks": "X"}, "must be a number"),
    (lambda: {"blocks": "year"}, "only 3 places"),
    (lambda: {"groups": "boat"}, "give folds='boat'"),
    (lambda: {"folds": Splitter(([0, 1], [1]))}, "none that it tests"),
    (lambda: {"folds": Splitter(([0], [1]), ([2], [1]))}, "none of them twice"),
    (lambda: {"folds": Splitter(([0], [90]))}, "among the 90 rows"),
    (lambda: {"models": {}}, "empty"),
    (lambda: {"models": [1]}, "must be a Regression"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD, ids=[text for _, text in BAD])
def test_bad_input_is_refused_before_any_fit(arguments, message, monkeypatch):
    monkeypatch.setattr(fits, "warmed_up", None)
    with pytest.raises((ValueError, TypeError), match=message):
        ms.cross_validate(**{"models": ms.Regression("level ~ gear", SURVEY)} | arguments())


def test_probabilities_and_densities_are_not_compared_in_silence():
    both = {family: ms.Regression("fish ~ X", SURVEY, family) for family in ("poisson", "gaussian")}
    with pytest.warns(ms.SamplingWarning, match="elpd do not compare; go by crps"):
        assert "go by crps" in " ".join(repr(ms.cross_validate(both, 2, seed=1)).split())


def test_a_fold_that_does_not_converge_is_warmed_up_again_and_then_named(monkeypatch):
    sampled, calls = fits.sampled, []

    def hurried(model, choice, settings, execution, **options):
        if not model.data()["y"].unit.seen[SURVEY.year == 2004].any():
            calls.append(options.get("is_warm", True))
            choice = choice._replace(window=dataclasses.replace(choice.window, kernel=ms.PCN(1e-6)))
        return sampled(model, choice, settings, execution, **options)

    monkeypatch.setattr(fits, "sampled", hurried)
    with pytest.warns(ms.SamplingWarning, match="'model' did not converge in fold 2004,") as caught:
        result = ms.cross_validate(models()["plain"], "year", seed=1)
    assert (len(caught), calls) == (1, [False, True])
    assert result.fits["converged"].tolist() == [True, False, True]
    assert not result.converged
    assert "do not rely on this" in repr(result)


def test_chains_do_not_start_where_the_hidden_rows_pulled_the_whole_model(monkeypatch):
    x = np.append(np.linspace(-1, 1, 40), 30)
    y = np.append(np.random.default_rng(1).normal(size=40), 90)  # the slope is 3 only with it
    sampled, slopes = fits.sampled, []

    def watched(model, choice, *arguments, **options):
        slopes.extend(start[model.names.index("x")] for start in choice.starts)
        return sampled(model, choice, *arguments, **options)

    monkeypatch.setattr(fits, "sampled", watched)
    model = ms.Regression("y ~ x", {"x": x, "y": y}, sd=1.0, priors={"x": stats.norm(0, 3)})
    with pytest.warns(ms.SamplingWarning, match="rest on a few draws"):
        ms.cross_validate(model, Splitter((np.arange(40), [40])), seed=1)
    assert len(slopes) == 4
    assert np.abs(slopes).max() < 1.5


def test_folds_that_ran_out_of_time_are_scored_and_named():
    with pytest.warns(ms.SamplingWarning) as caught:
        result = ms.cross_validate(models()["plain"], 2, seed=1, max_seconds=1e-6)
    assert any("did not converge in folds 0, 1" in str(each.message) for each in caught)
    assert "stopped at max_seconds" in " ".join(repr(result).split())
    assert np.isfinite(result.table).all(axis=None)


@pytest.mark.slow
def test_ctrl_c_keeps_whole_folds_and_stops_the_rest(monkeypatch):
    sampled, ended = fits.sampled, []

    def endless(model, choice, settings, execution, **options):
        if model.data()["y"].unit.seen[SURVEY.year == 2004].any():
            return sampled(model, choice, settings, execution, **options)
        try:
            return sampled(model, choice, dataclasses.replace(settings, min_ess=1e7), execution)
        finally:
            ended.append(True)

    def show(self, done, total, note=""):
        if self._label == "cross-validation" and done:
            raise KeyboardInterrupt

    monkeypatch.setattr(fits, "sampled", endless)
    monkeypatch.setattr("mcmc_spde.chains.Progress.show", show)
    with pytest.warns(ms.SamplingWarning, match="only 1 of the 3 folds"):
        result = ms.cross_validate(models()["plain"], "year", seed=1, workers=1)
    assert result.interrupted
    assert set(result.folds) == {2003}
    for _ in range(200):
        time.sleep(0.05 * (not ended))
    assert ended


def test_there_is_one_progress_bar(capsys):
    ms.cross_validate(models()["plain"], 2, seed=1, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert all(line.startswith("cross-validation") for line in lines)
    assert "2 of 2 fits" in lines[-1]
