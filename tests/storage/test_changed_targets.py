"""`resume` refuses what the user changed, if only a label, and takes all else from the run."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats

import mcmc_spde as ms

pytestmark = pytest.mark.filterwarnings("ignore::mcmc_spde.SamplingWarning")  # the runs are tiny

K = np.arange(24)
TABLE = pd.DataFrame(
    {
        "y": np.sin(K**2.0),
        "x": np.cos(K),
        "z": np.sin(K),
        "soil": np.array(["clay", "sand"])[K % 2],
        "sex": np.array(["f", "m"])[K // 12],
        "site": K % 3,
        "area": K % 4,
        "year": 2000 + K // 4,
    }
)
FORMULA = "y ~ soil + scale(z) + I(x > LIMIT) + poly(x, 2)"
LIMIT = 0.0
PAIRS = [(0, 1), (1, 2), (2, 3)]
MESH = ms.Mesh.around(TABLE[["x", "z"]].to_numpy(), 1.0)


def field(mesh=MESH, land=(0, 0, 3, 0.5), **options):
    return ms.Field(["x", "z"], mesh, barrier=land and shapely.box(*land), **options)


def model(formula=FORMULA, table=TABLE, priors=(), family="gaussian", LIMIT=LIMIT, **effects):
    usual = {
        "site": ms.Group("site", by="sex"),
        "trend": ms.TimeSeries("year", step=1),
        "map": ms.Areas("area", PAIRS),
        "curve": ms.Smooth("x", period=3, knots=5),
        "place": field(),
    }
    priors = {"site_sd": 1.0, "trend_sd": stats.expon(), "place_length_scale": 2.0} | dict(priors)
    return ms.Regression(formula, table, family, effects=usual | effects, priors=priors)


def sampled(target, draws=3, **options):
    return ms.sample(target, ms.PCN(), draws=draws, warmup=0, chains=1, seed=1, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    sampled(model(), path=(path := tmp_path_factory.mktemp("changed") / "run"))
    return path


def relabelled(column, labels):
    return {"table": TABLE.replace({column: labels})}


CHANGES = [
    (relabelled("site", {2: 3}), "'site' has other levels"),
    (relabelled("sex", {"m": "male"}), "'sex'.*not fitted"),
    (relabelled("soil", {"clay": "chalk"}), "'soil' has the levels"),
    ({"table": TABLE.assign(year=TABLE.year + 1)}, "other times"),
    ({"table": TABLE.assign(year=pd.to_datetime(TABLE.year, unit="D"))}, "holds dates"),
    (relabelled("area", {3: 4}) | {"map": ms.Areas("area", [*PAIRS[:2], (2, 4)])}, "neighbours"),
    ({"table": TABLE.assign(y=TABLE.y[::-1].to_numpy())}, "other observations"),
    ({"table": TABLE.assign(z=TABLE.z + 0.001)}, "not the same"),
    ({"table": TABLE[:-1]}, "other observations"),
    ({"formula": FORMULA.replace("scale", "center")}, "its terms"),
    ({"LIMIT": 0.5}, "LIMIT in its formula"),
    ({"family": "student"}, "its family"),
    ({"priors": {"site_sd": 2.0}}, "'site_sd' was 1.0"),
    ({"priors": {"trend_sd": stats.expon(0, 2)}}, "prior of 'trend_sd'"),
    ({"priors": {"scale(z)": stats.norm()}}, "not the same"),
    ({"extra": ms.Group("area")}, "list of effects"),
    ({"site": ms.Group("site")}, "another form"),
    ({"site": ms.Group("area", by="sex")}, "other columns"),
    ({"trend": ms.TimeSeries("year", "walk", step=1)}, "another form"),
    ({"trend": ms.TimeSeries("year", step=2)}, "another step"),
    ({"map": ms.Areas("area", [*PAIRS, (0, 3)])}, "other neighbours"),
    ({"curve": ms.Smooth("x", period=4, knots=5)}, "another period"),
    ({"curve": ms.Smooth("x", period=3, knots=4)}, "number of knots"),
    ({"curve": ms.Smooth("x", period=3, knots=6)}, "number of knots"),
    ({"place": field(ms.Mesh(MESH.points * 1.01, MESH.cells))}, "another mesh"),
    ({"place": field(land=None)}, "another barrier"),
    ({"place": field(land=(-3, 0, 0, 0.5))}, "another barrier"),
    ({"place": field(anisotropic=True)}, "anisotropic"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("change", "words"), CHANGES)
def test_a_changed_regression_is_refused(folder, change, words):
    changed = model(**change)
    with pytest.raises(ValueError, match=f"has changed.*{words}"):
        ms.resume(folder, changed, total_draws=1)


@pytest.mark.slow
def test_what_leaves_the_model_alone_is_taken_from_the_run(folder):
    blank = TABLE[:1].assign(y=np.nan, year=2010)
    table = pd.concat([blank, TABLE], ignore_index=True).astype({"site": float})
    ms.load(folder).save("run")
    run, loaded = ms.resume("run", model(table=table), total_draws=6), ms.load("run")
    np.testing.assert_array_equal(run.fields, sampled(model(), 6).fields)
    assert run.effects["trend"].equals(loaded.effects["trend"])
    np.testing.assert_array_equal(run.predict(table), loaded.predict(table))


def test_other_words_for_a_success_are_refused():
    def binomial(*words):
        return ms.Regression("y ~ 1", {"y": [*words] * 3}, "binomial")

    sampled(binomial("no", "yes"), path="run")
    with pytest.raises(ValueError, match="'yes' counts as a success"):
        ms.resume("run", binomial("alive", "dead"))


def test_a_prior_mean_may_differ_by_rounding_but_by_no_more():
    def around(mean):
        return ms.Regression("y ~ 0 + x", TABLE, sd=1, priors={"x": stats.norm(mean, 1)})

    sampled(around(0), path="run")
    assert ms.resume("run", around(-1e-16), total_draws=4).potential.shape == (1, 4)
    with pytest.raises(ValueError, match="prior mean of 'x'"):
        ms.resume("run", around(1e-4), total_draws=5)


def on_a_grid(start=0):
    return ms.Gibbs(ms.Diffusion(ms.Grid(3, (start, start + 1))))


def on_a_mesh(shift=0):
    return ms.Gibbs(ms.Matern(ms.Mesh(MESH.points + shift, MESH.cells), 2.0, 1.0))


def with_named_nodes(last="c"):
    return ms.Gibbs(ms.MatrixOperator(pd.DataFrame(np.eye(3), ["a", "b", last], ["a", "b", last])))


@pytest.mark.parametrize(
    ("make", "change"), [(on_a_grid, 1), (on_a_mesh, 1), (with_named_nodes, "d")]
)
def test_a_gibbs_measure_whose_nodes_are_moved_or_renamed_is_refused(make, change):
    sampled(make(), path="run")
    with pytest.raises(ValueError, match=r"has changed.*(grid or mesh|labels of its nodes)"):
        ms.resume("run", make(change), total_draws=4)
    assert ms.resume("run", make(), total_draws=4).potential.shape == (1, 4)
