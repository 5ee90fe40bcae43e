"""A field has lengths on the ground in any coordinate system, and a mesh from its data alone."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import mcmc_spde as ms
from mcmc_spde.effects import Surface
from mcmc_spde.inputs import Rows
from tests.effects.fits import fitted, prior_at

SITE = 'LOCAL_CS["{}",LOCAL_DATUM["{}",0],UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]'
PIT, QUARRY = SITE.format("pit", "peg"), SITE.format("quarry", "stone")
SQUARE = np.random.default_rng(0).uniform(-1, 1, (40, 2))


def survey(centre, width, crs=4326):
    x, y = (centre + width * SQUARE).T
    x = (x + 180) % 360 - 180 if crs == 4326 else x
    geometry = geopandas.points_from_xy(x, y, crs=crs)
    return geopandas.GeoDataFrame({"response": SQUARE[:, 0]}, geometry=geometry)


def surface(table, columns="geometry", **options):
    rows = Rows("data", table)
    with_response = rows.taken(table.response.notna().to_numpy())
    return ms.Field(columns, **options).basis(with_response, rows, 30)


@pytest.mark.parametrize(
    ("centre", "width", "crs", "title"),
    [
        ((10, 60), 1, 3857, "azimuthal"),
        ((180, 0), 1, 3857, "azimuthal"),  # true to scale, but cut
        ((10, 50), 1, 6933, "azimuthal"),  # true in area, but not in shape
        ((10, 45), 1, 4087, "azimuthal"),  # true from north to south only
        ((-74, 5), 1, 2263, "azimuthal"),  # New York's, in feet
        ((10, 30), 30, 3857, "sphere"),
        ((10, 1), 1, 3857, "Pseudo-Mercator"),
        ((-96, 38), 9, 5070, "Albers"),
        ((-74, 41), 0.2, 2263, "Long Island"),
        ((2, 47), 1, 27572, "Lambert zone II"),  # its angles are grads from Paris
        ((-2, 53), 1, 7405, "British National Grid"),  # with heights
        ((175, -40), 1, 2193, "New Zealand"),  # its northing comes first
    ],
)
def test_lengths_are_on_the_ground_in_the_unit_of_the_system(centre, width, crs, title):
    table = survey(centre, width)
    moved = table.to_crs(crs)
    found, axis = surface(moved), moved.crs.axis_info[0]
    assert title in found.summary() and found.projection.unit == axis.unit_name
    nodes = found.design(Rows("table", table)) @ found.domain.geometry.points
    lengths = np.linalg.norm(np.diff(nodes, axis=0), axis=1) * axis.unit_conversion_factor
    true = pyproj.Geod(ellps="WGS84").line_lengths(table.geometry.x, table.geometry.y)
    np.testing.assert_allclose(lengths, true, rtol=0.06 if title == "sphere" else 0.02)


def test_a_system_that_must_stay_is_warned_of():
    table = survey((10, 60), 0.1).to_crs(3857)
    with pytest.warns(ms.SamplingWarning, match=r"are 1\.99 to 2 times those on the ground"):
        surface(table, mesh=ms.Mesh.around(table.get_coordinates(), 2e4))
    with pytest.warns(ms.SamplingWarning, match="times those on the ground"):
        surface(survey((10, 30), 30).to_crs(3857), anisotropic=True)


def test_a_stored_sphere_without_its_radius_is_in_kilometres():
    table = survey((10, 30), 30)
    found = surface(table)
    stored = Surface(found.columns, found.system[:3], found.place, found.extent, True, False)
    assert (stored.design(Rows("table", table)) != found.design(Rows("table", table))).nnz == 0


def test_the_grid_of_a_site_is_in_lengths_also_after_load(tmp_path):
    table = survey((500, 200), 100, PIT)
    mesh = ms.Mesh.around(table.get_coordinates(), 80, margin=50)
    assert "metre, on pit" in surface(table).summary()
    priors = {"e_sd": 1, "e_length_scale": 150}
    run = fitted(table, ms.Field("geometry", mesh), priors, min_ess=100, path=tmp_path / "run")
    wanted = run.effects["e"].to_numpy() @ mesh.design(table.get_coordinates()).T.toarray()
    np.testing.assert_allclose(ms.load(tmp_path / "run").predict(table), wanted, atol=1e-9)
    for other in survey((500, 200), 100, QUARRY), survey((10, 60), 1):
        with pytest.raises(ValueError, match="cannot be carried between the coordinate systems"):
            run.predict(other)


@pytest.mark.parametrize(
    ("crs", "message"),
    [(4978, "Geocentric CRS"), (5701, "Vertical CRS"), ("ESRI:104905", "cannot be carried")],
)
def test_a_system_that_is_no_map_of_the_earth_is_refused(crs, message):
    with pytest.raises(ValueError, match=message):
        surface(survey((10, 60), 1, crs))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("centre", "width", "crs"),
    [((5e5, 5e6), 1e3, 32632), ((1e6, 8e6), 1e3, 3857), ((10, 60), 1, 4326), ((0, 0), 9, PIT)],
)
def test_a_polygon_with_no_system_is_in_that_of_the_points(centre, width, crs):
    table = survey(centre, width, crs)
    land = shapely.box(*(centre + width * np.array([[1.01, -3], [3, 3]])).ravel())
    plain, stated = (surface(table, barrier=b) for b in (land, geopandas.GeoSeries(land, crs=crs)))
    geometry = plain.domain.geometry
    east = geometry.points[geometry.cells, 0].mean(axis=1)
    assert east[plain.domain.land].min() > plain.domain.sites[:, 0].max() - plain.spacing / 10
    np.testing.assert_array_equal(plain.domain.land, stated.domain.land)
    np.testing.assert_array_equal(plain.shore, stated.shore)


@pytest.mark.parametrize("width", [1, 50])
def test_neither_the_order_nor_rows_with_no_response_move_a_mesh_on_the_globe(width):
    table = survey((10, 20), width)
    blank = survey((10 + width / 2, 20), width).assign(response=np.nan)
    first, second = surface(table), surface(pd.concat([blank, table[::-1]], ignore_index=True))
    assert first.system == second.system and first.extent == second.extent
    np.testing.assert_array_equal(first.domain.geometry.points, second.domain.geometry.points)
    np.testing.assert_array_equal(first.domain.geometry.cells, second.domain.geometry.cells)


@pytest.mark.parametrize("columns", [["x"], ["x", "y"], ["x", "y", "z"]])
def test_the_margin_reaches_rows_with_no_response_and_moves_no_node(columns):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.random((30, 4)), columns=["x", "y", "z", "response"])
    near, far = (pd.DataFrame({"x": x, "y": 0.5, "z": 0.5}) for x in ([-0.3, 1.3], [-1.3, 2.2]))

    def nodes(*blanks):
        found = surface(pd.concat([table, *blanks]), columns)
        for blank in blanks[:1]:
            np.testing.assert_allclose(found.design(Rows("table", blank)).sum(axis=1), 1)
        coordinates = found.shown().coordinates
        return {*zip(*(coordinates[name].round(9) for name in columns), strict=True)}

    assert nodes() == nodes(near) == nodes(near, far.assign(x=1e6))
    assert nodes() < nodes(far)


def test_a_margin_that_goes_on_leaves_the_prior_among_the_data():
    table = pd.DataFrame(SQUARE, columns=["x", "y"]).assign(response=SQUARE[:, 0])
    covariances = []
    for rows in table, pd.concat([table, pd.DataFrame({"x": [5.0], "y": [-4.0]})]):
        model = ms.Regression("response ~ 0", rows, effects={"e": ms.Field(["x", "y"])}, sd=1)
        covariances.append(prior_at(model, {"e_sd": 1.0, "e_length_scale": 0.3})[0])
    np.testing.assert_allclose(*covariances, atol=0.01)
