"""A map shows each row's prediction at that row's place."""

import geopandas as gpd
import matplotlib.colors
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import shapely

import mcmc_spde as ms
from mcmc_spde.reports.plots.places import Lattice
from mcmc_spde.reports.plots.scales import colour_scale
from tests import allowed
from tests.regression.tables import SURVEY, counts, quick

pytestmark = [allowed.UNTUNED, allowed.COARSE]

CELLS = pd.MultiIndex.from_product([np.arange(1, 6) / 6, np.arange(1, 5) / 5, [2003, 2006]])
CELLS = CELLS.to_frame(False, ["X", "Y", "year"]).assign(gear="net", boat="A", depth=99, hours=1)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    quick(counts(), path=(path := tmp_path_factory.mktemp("stored") / "run"))
    return ms.load(path)


def drawn(run, table, size=None, **options):
    return ms.plot_prediction(run, table, matplotlib.figure.Figure(size).subplots(), **options)


def test_a_lattice_is_drawn_as_cells_at_each_time(run):
    table = CELLS.iloc[2:].sample(frac=1, random_state=0).round(3)
    maps, wanted = drawn(run, table).child_axes, run.predict_table(table)["mean"]
    assert [each.get_title() for each in maps] == ["2003", "2006"]
    assert maps[0].images[0].norm is maps[1].images[0].norm
    for ax, (_, own) in zip(maps, table.assign(mean=wanted).groupby("year"), strict=True):
        image = ax.images[0].get_array().filled(np.nan)
        np.testing.assert_allclose(image, own.pivot(index="Y", columns="X", values="mean"))
        np.testing.assert_allclose(
            ax.images[0].get_extent(), [1 / 12, 11 / 12, 0.1, 0.9], atol=1e-3
        )


def test_scattered_points_are_no_lattice():
    places = np.random.default_rng(0).random((200, 2))
    assert Lattice.of(places) is Lattice.of(places.round(2)) is Lattice.of(places[:1]) is None


@pytest.mark.parametrize(
    ("options", "column"),
    [
        ({"statistic": "sd"}, "sd"),
        ({"statistic": "median", "scale": "link"}, "q50"),
        ({"statistic": "q95", "only": "space"}, "q95"),
        ({"exceeds": SURVEY.fish.to_numpy(), "offset": SURVEY.X}, "p_exceeds"),
    ],
)
def test_points_have_the_chosen_statistic(run, options, column):
    dots = drawn(run, SURVEY, times=2004, **options).collections[0]
    found = run.predict_table(SURVEY, **{k: v for k, v in options.items() if k != "statistic"})
    wanted = SURVEY.assign(value=found[column]).query("year == 2004").sort_values("X")
    np.testing.assert_allclose(dots.get_offsets(), wanted[["X", "Y"]])
    np.testing.assert_allclose(dots.get_array(), wanted.value)


def test_residuals_are_mapped_at_any_columns(run):
    ax = drawn(run, SURVEY, statistic="residual", columns=["depth", "hours"], by=[])
    wanted = run.residuals()[SURVEY.depth.sort_values().index]
    np.testing.assert_allclose(ax.collections[0].get_array(), wanted)
    assert ax.get_xlabel() == "depth"


def test_polygons_come_from_the_table_or_from_the_model():
    shapes = gpd.GeoSeries(shapely.box(np.arange(5), 50, np.arange(1, 6), 51), [*"ABCDE"], 4326)
    run = quick(
        ms.Regression("fish ~ 1", SURVEY, "poisson", effects={"a": ms.Areas("boat", shapes)})
    )
    table = pd.DataFrame({"boat": [*"DBA"]})
    wanted = dict(zip([3, 1, 0], run.predict_table(table)["mean"], strict=True))
    for given in table, gpd.GeoDataFrame(table, geometry=shapes[table.boat].values):
        ax = drawn(run, given)
        pairs = zip(ax.collections[0].get_paths(), ax.collections[0].get_array(), strict=True)
        found = {p.vertices[:, 0].min(): v for p, v in pairs if v is not np.ma.masked}
        assert found == pytest.approx(wanted) and ax.get_xlabel() == "longitude"


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (CELLS, {"by": "gear"}, "20 of a map's 40 rows lie at the place of another"),
        (CELLS, {"statistic": "q500"}, "statistic must be"),
        (CELLS, {"statistic": "p_exceeds"}, "give exceeds"),
        (CELLS, {"statistic": "sd", "exceeds": 1}, "give exceeds"),
        (CELLS, {"times": [2004]}, "the table lacks"),
        (CELLS, {"columns": "X"}, "two coordinates"),
        (CELLS[:0], {}, "no rows"),
    ],
)
def test_what_cannot_be_mapped_is_refused(run, table, options, words):
    with pytest.raises(ValueError, match=words):
        drawn(run, table, **options)


def test_signed_values_diverge_from_zero_and_skewed_ones_are_in_logs(run):
    field = ms.plot_effect(run, "space", times=[2003]).collections[0]
    assert field.norm(0.0) == 0.5 and field.cmap.name == "RdBu_r"
    assert drawn(run, CELLS, only="space", times=2003).images[0].norm(1.0) == pytest.approx(0.5)
    assert drawn(run, CELLS, exceeds=3, times=2003).images[0].get_clim() == (0, 1)
    values = np.random.default_rng(0).normal(size=999)
    assert isinstance(colour_scale(np.exp(2 * values)).norm, matplotlib.colors.LogNorm)
    assert not isinstance(colour_scale(10 + values).norm, matplotlib.colors.LogNorm)


@pytest.mark.parametrize("size", [(12, 3), (3, 8), (9, 9)])
def test_maps_fill_their_axes_and_outsize_their_colour_bar(run, size):
    ax = drawn(run, CELLS, size)
    ax.figure.draw_without_rendering()
    first, second = (each.get_window_extent() for each in ax.child_axes)
    maps, bar = first.union([first, second]), ax.figure.axes[1].get_window_extent()
    assert not first.overlaps(second) and (maps.size / ax.figure.bbox.size).max() > 0.6
    assert bar.height < 1.15 * maps.height and bar.width < 0.1 * first.width
