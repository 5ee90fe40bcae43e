"""A point pattern's likelihood, window, covariates and refusals. Nothing here is sampled."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import mcmc_spde as ms
from mcmc_spde.regression import source_of
from tests.regression.patterns import (
    WINDOW,
    XY,
    fine_places,
    log_likelihood,
    pattern,
    quadrature,
    scattered,
    wave,
)

POINTS, BOX = scattered(), shapely.box(0, 0, 4, 3)


def raster(shape, seed=0):
    """White noise on the box."""
    centres = [(np.arange(n) + 0.5) * side / n for n, side in zip(shape, (4, 3), strict=True)]
    return xr.DataArray(np.random.default_rng(seed).normal(size=shape), centres, XY)


def squares(array):
    """The pixels of such a raster as polygons."""
    table, (a, b) = array.to_dataframe("z").reset_index(), np.divide([2, 1.5], array.shape)
    boxes = shapely.box(table.x - a, table.y - b, table.x + a, table.y + b)
    return geopandas.GeoDataFrame(table[["z"]], geometry=boxes)


@pytest.mark.slow
def test_the_likelihood_with_a_field_is_a_direct_sum():
    mesh = ms.Mesh.around(WINDOW, 0.5)
    model = pattern(effects={"e": ms.Field(XY, mesh)})
    field, (places, area) = np.random.default_rng(1).normal(size=len(mesh.points)), fine_places()

    def eta(table):
        return mesh.design(table) @ field + 1.5 + 0.8 * wave(table.x, table.y)

    exact = eta(POINTS).sum() - area * np.exp(eta(places)).sum()
    assert log_likelihood(model, field, [1.5, 0.8]) == pytest.approx(exact, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["raster", "turned", "centres", "polygons"])
def test_the_likelihood_with_pixels_is_exact(form):
    z = raster((12, 10))
    given = {
        "raster": {"z": z},
        "turned": {"z": z.T[::-1].expand_dims(band=[1])},
        "centres": z.to_dataframe("z").reset_index().sample(frac=1, random_state=0),
        "polygons": squares(z),
    }
    areas, values = squares(z).intersection(WINDOW).area, z.to_numpy().ravel()
    at_points = z.sel(POINTS.to_xarray(), method="nearest").to_numpy()
    exact = np.sum(2 + at_points) - areas @ np.exp(2 + values)
    assert log_likelihood(pattern(covariates=given[form]), [2, 1]) == pytest.approx(exact, 1e-9)


def test_fixed_coefficients_enter_the_likelihood():
    fixed = log_likelihood(pattern(priors={"z": 0.7}), [2])
    assert fixed == pytest.approx(log_likelihood(pattern(), [2, 0.7]))


@pytest.mark.slow
def test_the_nodes_follow_a_narrow_feature_that_matters():
    def road(x, y):
        return 1.0 * (np.abs(y - 0.3 * x - 0.9) < 0.02)

    points = scattered(400, lambda x, y: 4 * road(x, y), BOX)
    found = quadrature(pattern(points=points, window=BOX, covariates={"z": road}))
    assert found.weights @ road(*found.nodes.T) == pytest.approx(0.16, rel=0.01)


@pytest.mark.slow
def test_a_covariate_that_no_quadrature_follows_brings_a_warning():
    def spike(x, y):
        return 1.0 * (np.hypot(x - POINTS.x[0], y - POINTS.y[0]) < 1e-5)

    with pytest.warns(ms.SamplingWarning, match="unlike those anywhere around it"):
        pattern(covariates={"z": spike})


@pytest.mark.slow
def test_what_is_fitted_to_data_does_not_depend_on_the_quadrature():
    options = {"effects": {"s": ms.Smooth("x", knots=6), "e": ms.Field(XY)}}
    formula = "~ scale(z) + poly(y, 2) + bs(I(x * z), df=4)"
    models = [pattern(formula, **options, fineness=each) for each in (1, 1.3)]
    assert len(quadrature(models[1]).nodes) > 1.3 * len(quadrature(models[0]).nodes)
    assert str(models[0]).split("\n")[3:] == str(models[1]).split("\n")[3:]
    drawn = [each.prior_predict(draws=3, scale="link", seed=1) for each in models]
    np.testing.assert_array_equal(*drawn)
    copy = pickle.loads(pickle.dumps(models[0]))
    cells = copy.cells(20_000)  # which reach beyond the splines' knots
    assert np.isfinite(copy.prior_predict(cells, draws=1, scale="link")).all()


def test_cells_fill_the_window():
    cells = pattern().cells(3000)
    assert list(cells) == ["z", "x", "y", "area", "count"]
    assert len(cells) == pytest.approx(3000, rel=0.03)
    assert shapely.contains_xy(WINDOW, cells.x, cells.y).all()
    assert cells["area"].sum() == pytest.approx(WINDOW.area)
    assert cells["count"].sum() == len(POINTS)
    np.testing.assert_allclose(cells.z, wave(cells.x, cells.y))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("crs", "square_metres", "unit"),
    [(4326, 1e6, "kilometre"), (3857, 1, "metre"), (32632, 1, "metre")],
)
def test_areas_are_those_on_the_ground(crs, square_metres, unit):
    window = geopandas.GeoSeries([shapely.affinity.translate(WINDOW, 7, 58)], crs=4326)
    places = geopandas.points_from_xy(POINTS.x + 7, POINTS.y + 58, crs=4326).to_crs(crs)
    points = geopandas.GeoDataFrame(geometry=places)
    model = ms.PointPattern("~ 1", points, window, effects={"e": ms.Field("geometry")})
    outline = shapely.orient_polygons(window[0].segmentize(0.01))
    true = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0] / square_metres
    assert quadrature(model).weights.sum() == pytest.approx(true, rel=1e-3)
    cells = model.cells(500)
    assert cells["area"].sum() == pytest.approx(true, rel=1e-3) and cells.crs == points.crs
    assert f"points per square {unit}" in str(model)


def test_the_mesh_is_fine_over_islands_and_not_between_them():
    window = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(20, 9, 21, 10)])
    points = scattered(30, lambda x, y: 0 * x, shapely.box(0, 0, 1, 1))  # the other has none
    model = pattern("~ 1", points, window, effects={"e": ms.Field(XY)})
    nodes = source_of(model).model.recipe.effects[0].basis.domain.geometry.points
    assert all(shapely.contains_xy(each, *nodes.T).sum() > 100 for each in window.geoms)
    assert len(nodes) < 1500


def test_a_rare_class_has_a_coefficient():
    classes = xr.full_like(raster((200, 150)), "field", object)
    classes[7, 100] = "pond"
    assert "z[T.pond]" in str(pattern(covariates={"z": classes}))


def test_a_raster_may_be_masked_by_the_window_but_have_no_gap_in_it():
    z = raster((40, 30))
    z = z.where(shapely.contains_xy(WINDOW, *np.meshgrid(z.x, z.y, indexing="ij")))
    assert pattern(covariates={"z": z}).cells(100).z.notna().all()
    z[30, 5] = np.nan
    with pytest.raises(ValueError, match=r"'z' is missing inside the window, at \(3.0\d*, 0.5"):
        pattern(covariates={"z": z})
    assert pattern("~ 1", covariates={"z": z}).cells().z.isna().any()  # it is not used


def test_points_on_the_boundary_are_inside():
    points = pd.concat([POINTS, pd.DataFrame({"x": [0, 4, 2], "y": [0, 1.5, 3]})])
    model = pattern(points=points, covariates={"z": raster((8, 6))})
    assert model.blocks["count"].sum() == len(points)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"points": POINTS.assign(x=POINTS.x.mask(POINTS.index == 7, 9))}, "row 7 lies outside"),
        ({"points": POINTS * 1000}, "same coordinate system, unit and order"),
        ({"points": POINTS[:0]}, "no rows"),
        ({"formula": "n ~ z"}, 'has no response; write "~ z"'),
        ({"formula": "~ zz"}, "covariates has no 'zz'; did you mean 'z'"),
        ({"formula": "~ age", "points": POINTS.assign(age=1)}, "everywhere in the window"),
        ({"formula": "~ log(z)"}, r"not finite in .* rows: \(\d"),
        ({"columns": "geometry"}, r'columns=\["x", "y"\]'),
        ({"window": shapely.LineString([(0, 0), (1, 1)])}, "polygons are needed"),
        ({"window": geopandas.GeoSeries([WINDOW], crs=4326)}, "in degrees"),
        ({"covariates": {"z": raster((8, 6))[:6]}}, "missing inside the window"),
        ({"covariates": {"z": raster((8, 6)).rename(x="row")}}, "just the dimensions"),
        ({"covariates": {"z": np.ones(150)}}, "must be a raster"),
        ({"covariates": {"z": lambda place: 1}}, "must take arrays x and y"),
        ({"covariates": {"area": wave}}, "cannot have the name 'area'"),
        ({"covariates": POINTS.assign(z=1)}, "not the centres of a regular lattice"),
        ({"covariates": squares(raster((4, 3)))[1:]}, r"no cell in .* as at \(0.\d*, 0.\d*\)"),
        ({"covariates": squares(raster((2, 2))).iloc[[0, 0, 1, 2, 3]]}, "overlap"),
        ({"effects": {"e": ms.Field(XY, time="t")}}, "changes in time"),
        ({"effects": {"e": ms.TimeSeries("t")}}, "changes in time"),
        ({"effects": {"e": ms.Field("x")}}, "use a Smooth"),
        ({"effects": {"e": ms.Field(XY, ms.Grid((5, 5), [(0, 4), (0, 2)]))}}, "the window"),
        ({"fineness": 0.5}, "at least 1"),
        ({"fineness": 100}, "the limit is"),
    ],
)
def test_bad_input_is_named(options, text):
    with pytest.raises((ValueError, TypeError, MemoryError), match=text):
        pattern(**{"points": POINTS} | options)
