"""Barriers, anisotropy and coordinate systems."""

import sys

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from scipy import special, stats

import mcmc_spde as ms
from benchmarks.regressions import covariances as dense
from benchmarks.regressions.calibration import MESH, TABLE
from tests import allowed
from tests.effects.fits import fitted, prior_at
from tests.errors import LIMIT, chain_score

RNG = np.random.default_rng(0)
LAKE = shapely.box(-1, -1, 2, 0.6).difference(shapely.box(0.2, 0.1, 0.8, 0.5))
FIXED = {"e_sd": 1, "e_length_scale": 30}


def land_of(mesh, polygon):
    return shapely.contains_xy(polygon, *mesh.points[mesh.cells].mean(axis=1).T)


@pytest.mark.parametrize("barrier", [None, LAKE])
@pytest.mark.parametrize("anisotropy", [None, (3.0, 30.0), (1.5, 179.0)])
def test_the_precision_matches_dense_assembly(barrier, anisotropy):
    operator = ms.Matern(MESH, 0.6, 1.3, anisotropy=anisotropy, barrier=barrier)
    stretch, land = anisotropy and dense.stretch_of(*anisotropy), barrier and land_of(MESH, barrier)
    wanted = dense.matern(MESH, 0.6, 1.3, stretch, land)[0]
    np.testing.assert_allclose(2 * operator.stiffness.toarray(), wanted, atol=1e-11 * wanted.max())


def test_the_long_axis_lies_at_the_angle():
    mesh = ms.Mesh.around([[-1, -1], [1, -1], [-1, 1], [1, 1]], 0.15, margin=2)
    at = mesh.design([[0, 0], [0.4, 0.4], [-0.4, 0.4]]).toarray()
    precision = 2 * ms.Matern(mesh, 0.5, 1, anisotropy=(4, 45)).stiffness.toarray()
    covariance = at @ np.linalg.solve(precision, at.T)
    assert covariance[0, 1] > 0.55 and covariance[0, 2] < 0.15


@allowed.warning(r"\d+ of the \d+ observations lie on the barrier")
@pytest.mark.parametrize("dynamics", ["ar1", "diffusion"])
def test_both_options_work_with_time(dynamics):
    field = ms.Field(
        ["x", "y"], MESH, time="time", dynamics=dynamics, barrier=LAKE, anisotropic=True
    )
    model = ms.Regression("z ~ 0", TABLE, effects={"e": field}, sd=1)
    at, land, gaps = MESH.design(TABLE[["x", "y"]].to_numpy()).toarray(), land_of(MESH, LAKE), []
    same = np.equal.outer(*[TABLE.time.to_numpy()] * 2)
    for a, b, length in (0.3, -0.4, 0.7), (-0.9, 0.1, 0.4):
        values = {"e_sd": 1, "e_length_scale": length, "e_rho": 0.5, "e_time_scale": 9 * length}
        found, true, own = prior_at(model, values | {"e_anisotropy_a": a, "e_anisotropy_b": b})
        stretch = dense.stretch_of(np.exp(np.hypot(a, b)), np.degrees(np.arctan2(b, a)) / 2)
        wanted = at @ np.linalg.solve(dense.matern(MESH, length, 1, stretch, land)[0], at.T)
        np.testing.assert_allclose(found[same], wanted[same], atol=1e-7)
        gaps.append(true - own)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("automatic", [False, True])
def test_a_peninsula_blocks_and_the_sd_holds_in_open_water(automatic):
    """The length scale is 1, and the peninsula half of that wide."""
    peninsula = shapely.box(4.75, -9, 5.25, 6)
    probes = [[4.5, 2], [5.5, 2], [1.5, 8], [2.5, 8], [8, 3]]
    places = np.vstack([probes, RNG.uniform(0, 10, (400, 2))])
    places = places[~shapely.contains_xy(peninsula, *places.T)]
    table = pd.DataFrame(places, columns=["x", "y"]).assign(response=places[:, 0])
    mesh = None if automatic else ms.Mesh.around(places, 0.35, margin=3)
    effects = {"e": ms.Field(["x", "y"], mesh, barrier=peninsula)}
    model = ms.Regression("response ~ 0", table, effects=effects, sd=1)
    covariance = prior_at(model, {"e_sd": 2.0, "e_length_scale": 1.0})[0][:5, :5]
    sds = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sds, sds)
    assert correlation[0, 1] < 0.1 * correlation[2, 3] and correlation[2, 3] > 0.3
    np.testing.assert_allclose(sds[2:], 2.0, rtol=0.15)


def test_a_spit_too_thin_for_the_mesh_and_observations_on_land_are_warned_of():
    table = pd.DataFrame(RNG.uniform(0, 10, (200, 3)), columns=["x", "y", "response"])

    def model(barrier):
        effects = {"e": ms.Field(["x", "y"], barrier=barrier)}
        return ms.Regression("response ~ 1", table, effects=effects)

    with pytest.warns(ms.SamplingWarning, match="too thin for the automatic mesh"):
        model(shapely.box(5, -9, 5.001, 7) | shapely.box(-9, -9, 20, -1))
    with pytest.warns(ms.SamplingWarning, match=f"{(table.x > 8).sum()} of the 200 observations"):
        model(shapely.box(8, -9, 20, 20))


@pytest.mark.parametrize("angle", [0, 179, pytest.param(60, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_simulated_direction_is_recovered(angle):
    rng = np.random.default_rng(angle)
    places = rng.random((400, 2))
    mesh = ms.Mesh.around(places, 0.1, margin=0.4)
    root = np.linalg.cholesky(dense.matern(mesh, 0.15, 1, dense.stretch_of(4, angle))[0])
    field = mesh.design(places) @ np.linalg.solve(root.T, rng.normal(size=len(root)))
    table = {"x": places[:, 0], "y": places[:, 1], "response": field + rng.normal(0, 0.1, 400)}
    effects = {"e": ms.Field(["x", "y"], mesh, anisotropic=True)}
    run = ms.autosample(ms.Regression("response ~ 1", table, effects=effects, sd=0.1), seed=1)
    off = (run.parameters["e_angle"] - angle + 90) % 180 - 90
    assert run.converged and abs(off.mean()) < 4 * off.std() < 25
    assert (
        abs(np.log(run.parameters["e_ratio"] / 4).mean())
        < 4 * np.log(run.parameters["e_ratio"]).std()
    )


def points(longitudes, latitudes, crs="EPSG:4326"):
    geometry = geopandas.points_from_xy(longitudes, latitudes, crs=crs)
    return geopandas.GeoDataFrame({"response": np.sin(np.arange(len(geometry)))}, geometry=geometry)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("centre", "width", "words"),
    [
        ((-129, 51), 2, "azimuthal"),
        ((180, -17), 2, "azimuthal"),
        ((0, 88), 1.5, "azimuthal"),
        ((170, 0), 70, "sphere"),
    ],
)
def test_lengths_are_kilometres_anywhere_on_the_globe(centre, width, words):
    east, north = (centre + np.random.default_rng(1).uniform(-width, width, (300, 2))).T
    east = (east + 180) % 360 - 180
    distances = pyproj.Geod(ellps="WGS84").inv(east[:-1], north[:-1], east[1:], north[1:])[2] / 1e3
    model = ms.Regression("response ~ 0", points(east, north), effects={"e": ms.Field("geometry")})
    assert "kilometres" in str(model) and words in str(model)
    length = np.median(distances) / 3
    covariance = prior_at(model, {"e_sd": 1.0, "e_length_scale": length})[0]
    sds, scaled = np.sqrt(covariance.diagonal()), np.sqrt(2) * distances / length
    found = covariance.diagonal(1) / sds[1:] / sds[:-1]
    np.testing.assert_allclose(found, scaled * special.k1(scaled), atol=0.08)


SURVEY = points(*RNG.uniform((-130, 51), (-128, 52), (60, 2)).T)
COAST = geopandas.GeoSeries([shapely.box(-128.6, 52.01, -127, 53)], crs="EPSG:4326")


@pytest.mark.slow
def test_tables_and_barriers_may_be_in_any_system_also_after_load(tmp_path):
    field = ms.Field("geometry", barrier=COAST.to_crs("EPSG:3857"))
    run = fitted(SURVEY, field, FIXED, min_ess=100, path=tmp_path / "run")
    wanted, moved = run.predict(SURVEY), SURVEY.to_crs("EPSG:32609")
    np.testing.assert_allclose(ms.load(tmp_path / "run").predict(moved), wanted, atol=1e-6)
    found = run.predict_table(moved[::-1])
    assert found.crs == moved.crs and found.geometry.equals(moved.geometry[::-1])
    found.to_file("map.geojson")
    np.testing.assert_allclose(geopandas.read_file("map.geojson")["mean"], found["mean"])
    axes = ms.plot_effect(run, "e")
    assert "easting" in axes.get_xlabel() and len(axes.collections) > 1


def test_a_projected_system_keeps_its_unit():
    moved = SURVEY.to_crs("EPSG:32609")
    models = [
        ms.Regression("response ~ 0", table, effects={"e": ms.Field(columns)})
        for table, columns in [
            (moved, "geometry"),
            (pd.DataFrame(moved.get_coordinates()).assign(response=moved.response), ["x", "y"]),
        ]
    ]
    assert "metre" in str(models[0]) and "kilometre" not in str(models[0])
    first, second = (prior_at(m, {"e_sd": 1.0, "e_length_scale": 3e4})[0] for m in models)
    np.testing.assert_allclose(first, second)


BOW_TIE = geopandas.GeoSeries([shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])], crs="EPSG:4326")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (points([1, 2], [3, 4], None), {}, "no coordinate system"),
        (points([51, 52], [-130, -128]), {}, "latitude -130, beyond ±90°"),
        (SURVEY.set_geometry([shapely.Point(), *SURVEY.geometry[1:]], crs=4326), {}, "empty"),
        (SURVEY.set_geometry(SURVEY.to_crs(32609).buffer(9)), {}, "centroid"),
        (SURVEY, {"barrier": BOW_TIE}, "invalid geometry .Self-intersection"),
        (SURVEY, {"barrier": COAST.set_crs(None, allow_override=True)}, "barrier has no coord"),
        (SURVEY, {"barrier": COAST.boundary}, "LineString, where polygons"),
        (SURVEY, {"barrier": COAST.set_crs(32609, allow_override=True).buffer(1e8)}, "covers"),
        (SURVEY, {"mesh": MESH}, "does not match a plane mesh"),
    ],
)
def test_bad_geography_names_the_cause(table, options, message):
    with pytest.raises(ValueError, match=message):
        ms.Regression("response ~ 1", table, effects={"e": ms.Field("geometry", **options)})


def test_without_shapely_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    with pytest.raises(ImportError, match=r"mcmc_spde\[geo\]"):
        ms.Matern(MESH, 1, 1, barrier=LAKE)


def test_a_barrier_and_an_unknown_ratio_in_a_gibbs_measure():
    ratio = ms.Unknown("ratio", stats.uniform(1, 3))
    run = ms.autosample(
        ms.Gibbs(ms.Matern(MESH, 1, 1, anisotropy=(ratio, 20), barrier=LAKE)), seed=1
    )
    assert chain_score(run.parameters["ratio"], 2.5) < LIMIT
