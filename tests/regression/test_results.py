"""Effects, predictions and totals; the same after storing; ArviZ and the report."""

import concurrent.futures
import multiprocessing
import pickle
import tracemalloc
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcmc_spde as ms
from benchmarks.regressions.calibration import MESH
from mcmc_spde.regression.families import FAMILIES
from mcmc_spde.regression.formula import Formula
from tests import allowed
from tests.errors import LIMIT, chain_score, gaussian_law_score
from tests.regression.tables import EFFECTS, SURVEY, counts, quick

pytestmark = [allowed.UNTUNED, allowed.COARSE]


@pytest.fixture(scope="module")
def run():
    return ms.autosample(counts(), seed=1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    matplotlib.pyplot.close("all")


def test_effects_have_the_users_labels(run):
    assert run.converged and list(run.effects) == ["space", "boat", "deep"]
    space = run.effects["space"]
    assert space.dims == ("chain", "draw", "year", "node") and {"X", "Y"} <= set(space.coords)
    assert space.year.values.tolist() == [2003, 2004, 2006]
    assert run.effects["boat"].boat.values.tolist() == list("ABCDE")
    curve = run.effects["deep"]
    np.testing.assert_allclose(run.predict({"depth": curve.depth.values}, only="deep"), curve)


def test_a_prediction_is_the_sum_of_its_parts(run):
    table = SURVEY.sort_values("depth")[:7]
    slices = run.effects["space"].sel(year=table.year.to_numpy()).values
    parts = {
        "space": np.einsum("cdrn,rn->cdr", slices, MESH.design(table[["X", "Y"]].values).toarray()),
        "boat": run.effects["boat"].sel(boat=table.boat.to_numpy()).values,
        "gear": sum(
            run.parameters[f"gear[T.{g}]"][..., None] * (table.gear == g).values
            for g in ("net", "pot")
        ),
        "Intercept": run.parameters["Intercept"][..., None] + np.zeros(7),
    }
    for name, wanted in parts.items():
        np.testing.assert_allclose(run.predict(table, only=name), wanted, atol=1e-12)
    eta = sum(parts.values()) + run.predict(table, only="deep")
    np.testing.assert_allclose(run.predict(table), eta, atol=1e-12)
    mean = np.exp(eta) * table.hours.values
    np.testing.assert_allclose(run.predict(table, scale="mean"), mean)
    new = run.predict(table, scale="observation")
    assert chain_score(np.dstack([new - mean, (new - mean) ** 2 - mean]), 0) < LIMIT


def test_summaries_and_totals_are_those_of_the_draws(run):
    draws = run.predict(SURVEY, scale="mean")
    found, flat = run.predict_table(SURVEY, quantiles=(0.025, 0.5)), draws.reshape(-1, 90)
    wanted = {"mean": flat.mean(0), "sd": flat.std(0, ddof=1)}
    wanted |= {"q2.5": np.quantile(flat, 0.025, 0), "q50": np.median(flat, 0)}
    pd.testing.assert_frame_equal(found, pd.DataFrame(wanted, SURVEY.index))
    np.testing.assert_allclose(run.total(SURVEY, 4.0), 4 * draws.sum(axis=-1))
    totals = run.total(SURVEY, SURVEY.depth[::-1], by="year")
    chosen = (SURVEY.depth * (SURVEY.year == 2004)).values
    np.testing.assert_allclose(totals.sel(year=2004), draws @ chosen)
    np.testing.assert_allclose(run.total(SURVEY, "depth", by="year"), totals)
    assert ms.plot_total(totals).get_xlabel() == "year"


def test_a_new_level_gets_one_draw_from_the_prior_for_all_its_rows(run):
    drawn = run.predict({"boat": ["new", "A", "newer", "new"]}, only="boat")
    np.testing.assert_array_equal(drawn[..., 0], drawn[..., 3])
    np.testing.assert_array_equal(drawn[..., 2:3], run.predict({"boat": ["newer"]}, only="boat"))
    scaled = drawn[..., [0, 2]] / run.parameters["boat_sd"][..., None]
    assert gaussian_law_score(scaled, 0, 1) < LIMIT and chain_score(scaled.prod(axis=-1), 0) < LIMIT


def test_a_table_uses_the_levels_knots_and_centring_of_the_fit():
    formula = "level ~ C(year) + gear + scale(X) + bs(depth, df=4) + poly(hours, 2)"
    fit = quick(ms.Regression(formula, SURVEY))
    some = (SURVEY.gear == "pot") & (SURVEY.year == 2006)
    table = SURVEY[some].astype({"year": float, "gear": pd.CategoricalDtype(["pot", "dredge"])})
    np.testing.assert_allclose(fit.predict(table), fit.predict(SURVEY)[..., some])
    for column, value in ("gear", "dredge"), ("year", 2005):
        with pytest.raises(ValueError, match=f"not fitted.*{value}"):
            fit.predict(SURVEY.assign(**{column: value}))


def test_bad_tables_to_predict_on(run):
    with pytest.raises(ValueError, match="no column 'boat'"):
        run.predict(SURVEY.drop(columns="boat"))
    with pytest.raises(ValueError, match=r"'X', 'Y'.*outside"):
        run.predict(SURVEY.assign(X=9.0))
    with pytest.raises(ValueError, match="did you mean 'space'"):
        run.predict(SURVEY, only="spce")
    with pytest.raises(ValueError, match="scale must be"):
        run.predict(SURVEY, scale="response")
    with pytest.warns(ms.SamplingWarning, match="with exposure = 1"):
        run.total(SURVEY.drop(columns="hours"))


@pytest.mark.slow
def test_a_long_table_is_summarised_in_blocks():
    run = quick(counts(), draws=500)
    table = SURVEY.sample(40_000, replace=True, random_state=1)
    tracemalloc.start()
    found = run.predict_table(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * run.potential.size * len(table) / 10
    np.testing.assert_allclose(found, run.predict_table(SURVEY).loc[table.index])


RESPONSES = {"beta": "X", "gamma": "hours", "lognormal": "hours", "gaussian": "level"}
RESPONSES |= {"student": "level", "tweedie": "weight", "binomial": "I(fish > 3)"}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_each_family_converges_and_predicts_alike_after_load(family, tmp_path):
    response = RESPONSES.get(family, "weight" if "hurdle" in family else "fish")
    model = ms.Regression(f"{response} ~ gear", SURVEY, family, effects={"e": ms.Group("boat")})
    fit = ms.autosample(model, seed=1)
    fit.save(tmp_path / "run")
    loaded = ms.load(tmp_path / "run")
    mean, new = (loaded.predict(SURVEY[:9], scale=scale) for scale in ("mean", "observation"))
    assert fit.converged and chain_score(new - mean, 0) < LIMIT
    np.testing.assert_array_equal(new, fit.predict(SURVEY[:9], scale="observation"))
    (logs,) = loaded.to_arviz(log_likelihood=True).log_likelihood.data_vars.values()
    np.testing.assert_allclose(logs.sum("row"), -2 * fit.potential)


@pytest.mark.slow
@allowed.warning("The data do not determine the mean")  # of a new boat, from a few draws
def test_a_stored_run_resumes_and_holds_no_pickle(tmp_path, monkeypatch):
    whole = quick(counts(), draws=40)
    quick(counts(), draws=15, path=tmp_path / "run")
    resumed = ms.resume(tmp_path / "run", counts(), total_draws=40)
    np.testing.assert_array_equal(resumed.effects["space"], whole.effects["space"])
    later = SURVEY.assign(year=2009, boat="new")
    wanted = whole.total(later, by="gear")
    for name in "load", "loads":
        monkeypatch.setattr(pickle, name, None)
    assert ms.load(tmp_path / "run").total(later, by="gear").equals(wanted)
    monkeypatch.undo()
    with pytest.raises(ValueError, match="target"):
        ms.resume(
            tmp_path / "run",
            ms.Regression("fish ~ gear", SURVEY, "poisson", effects=EFFECTS),
            total_draws=50,
        )


@pytest.mark.slow
def test_an_executor_gives_the_same_draws(run):
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, context) as executor:
        other = ms.autosample(counts(), seed=1, executor=executor)
    np.testing.assert_array_equal(other.effects["space"], run.effects["space"])


@pytest.mark.slow
def test_without_kept_fields_a_run_says_what_is_ruled_out():
    fit = quick(counts(), keep_fields=False)
    fit.report("report.html")
    assert fit.predict(SURVEY, only="gear").shape == (2, 30, 90)
    for call in (lambda: fit.effects["boat"]), (lambda: fit.total(SURVEY)):
        with pytest.raises(ValueError, match="keep_fields=False rules out"):
            call()


def halved(x):
    return x / 2


@allowed.UNCONVERGED
def test_an_unlisted_function_is_warned_of_and_never_called_after_load(tmp_path):
    with pytest.warns(ms.SamplingWarning, match="uses halved, which a stored run may not call"):
        model = ms.Regression("level ~ halved(depth)", SURVEY)
    assert quick(model, path=tmp_path / "run").predict(SURVEY).shape == (2, 30, 90)
    loaded = ms.load(tmp_path / "run")
    assert "halved(depth)" in loaded.parameters and "halved" in str(loaded.summary())
    with pytest.raises(ValueError, match="halved, which is not among the functions"):
        loaded.predict(SURVEY)


@pytest.mark.slow
@pytest.mark.parametrize(
    "term",
    [
        "I(open('ran', 'w').write('x') * X)",
        "{np.save('ran', X) or X}",
        "I(X.to_csv('ran') or X)",
        "I([open('ran', 'w') for _ in [1]] and X)",
        "I((lambda: open('ran', 'w'))() and X)",
        "center(X, _state=open('ran', 'w'))",
        "I(np.log.__call__(X))",
    ],
)
def test_a_formula_that_was_written_into_a_file_is_not_run(term):
    stored = quick(ms.Regression("level ~ X", SURVEY))._state.description.regression["source"]
    with pytest.raises(ValueError, match="not among the functions"):
        Formula.restored(stored | {"text": f"level ~ {term}"})
    assert list(Path().iterdir()) == []


@pytest.mark.arviz
@pytest.mark.slow
def test_awkward_names_survive_storage_and_netcdf_and_stay_text(tmp_path):
    import xarray

    names = {"level": "fish <b>weight</b>", "depth": 'the "$depth$"', "boat": "<script>x</script>"}
    table = SURVEY.rename(columns=names).replace("A", r"$\bad{$ <i>")
    effects = {"a/b": ms.Group(names["boat"]), "<u>": ms.Smooth(names["depth"])}
    model = ms.Regression("`fish <b>weight</b>` ~ I(X / hours)", table, effects=effects)
    quick(model, path=tmp_path / "run")
    fit = ms.load(tmp_path / "run")
    assert fit.parameters["I(X / hours)"].shape == (2, 30) and len(fit.predict_table(table)) == 90
    fit.to_arviz(predictive=True, log_likelihood=True).to_netcdf("run.nc", engine="h5netcdf")
    with xarray.open_dataset("run.nc", group="posterior", engine="h5netcdf") as posterior:
        np.testing.assert_array_equal(posterior["I(X ∕ hours)"], fit.parameters["I(X / hours)"])
    fit.report("report.html")
    page = Path("report.html").read_text("utf-8")
    assert "&lt;script&gt;x" in page
    assert not any(tag in page for tag in ("<script>x", "<b>weight", "<u>"))


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_loo_works_by_rows(run):
    import arviz

    data = run.to_arviz(log_likelihood=True)
    assert data.posterior["boat"].dims[-1].startswith("boat")
    assert data.log_likelihood["fish"].row.values.tolist() == SURVEY.index.tolist()
    logs = stats.poisson.logpmf(SURVEY.fish.values, run.predict(SURVEY, scale="mean"))
    np.testing.assert_allclose(data.log_likelihood["fish"], logs)
    found = arviz.loo(data)
    plain = np.sum(np.log(run.potential.size) - special.logsumexp(-logs, axis=(0, 1)))
    assert (found.elpd if hasattr(found, "elpd") else found.elpd_loo) == pytest.approx(plain, abs=2)


def test_each_effect_has_a_picture_with_the_users_names(run):
    assert ms.plot_effect(run, "deep").get_xlabel() == "depth"
    ticks = ms.plot_effect(run, "boat").get_yticklabels()
    means = run.effects["boat"].median(["chain", "draw"]).to_series()
    assert ticks[-1].get_text() == means.idxmax() == "A"
    maps = ms.plot_effect(run, "space").child_axes
    assert all(
        year in axes.get_title() for year, axes in zip(["2003", "2004", "2006"], maps, strict=True)
    )
    assert len({axes.collections[0].get_clim() for axes in maps}) == 1
    assert maps[0].get_xlabel() == "X" and maps[0].get_xlim()[0] > MESH.points[:, 0].min()


@pytest.mark.slow
def test_the_report_checks_zeros_and_ones_by_calibration():
    quick(ms.Regression("I(fish > 3) ~ X", SURVEY, "binomial")).report("report.html")
    page = Path("report.html").read_text("utf-8")
    assert "calibration" in page and "quantile residuals" in page and "% lie within" not in page


@pytest.mark.slow
def test_a_report_of_200_slices_is_small():
    table = SURVEY.sample(600, replace=True, random_state=1).assign(year=np.arange(600) % 200)
    effects = {"e": ms.Field(["X", "Y"], time="year", dynamics="independent")}
    quick(ms.Regression("level ~ 1", table, effects=effects)).report("report.html")
    assert Path("report.html").stat().st_size < 5e6
