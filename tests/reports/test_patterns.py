"""The report's prior check, its residuals in space and time, and how its pictures are rendered."""

import base64
import gc
import io
import re
from pathlib import Path

import matplotlib.figure
import matplotlib.image
import numpy as np
import pytest
from scipy import spatial, stats

import mcmc_spde as ms
from benchmarks.regressions.calibration import MESH
from mcmc_spde.diagnostics import variogram
from mcmc_spde.effects import Regions
from mcmc_spde.reports import Placement, regression_of, replicated_of
from mcmc_spde.reports.pages.html import picture
from mcmc_spde.reports.pages.model import predictive_sections
from mcmc_spde.reports.plots.predictive import draw_bands, draw_distributions, draw_prior_check
from mcmc_spde.reports.plots.residuals import draw_residual_series, variogram_of
from tests import allowed
from tests.errors import LIMIT
from tests.regression.tables import SURVEY, quick

pytestmark = [allowed.UNTUNED, allowed.COARSE]


def new_axes():
    return matplotlib.figure.Figure().subplots()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    effects = {"space": ms.Field(["X", "Y"], MESH, by="hours"), "t": ms.TimeSeries("year")}
    table = SURVEY.assign(weight=SURVEY.weight**3)
    model = ms.Regression("weight ~ 1", table, "hurdle_lognormal", effects=effects)
    quick(model, path=(path := tmp_path_factory.mktemp("stored") / "run"))
    return ms.load(path)


def test_a_stored_run_knows_its_residuals_with_their_places_and_times(run):
    data = replicated_of(run)["y"]
    np.testing.assert_allclose(data.residuals, run.residuals())
    np.testing.assert_allclose(data.where.places, SURVEY[["X", "Y"]], atol=1e-8)
    means = draw_residual_series(data.where, data.residuals, new_axes()).lines[-1].get_xydata()
    np.testing.assert_allclose(means, run.residuals().groupby(SURVEY.year).mean().reset_index())


def test_a_skewed_response_has_logarithmic_axes_that_show_its_zeros(run):
    data = replicated_of(run)["y"]
    prior = draw_prior_check(*regression_of(run).prior_check(), "weight", new_axes())
    for ax in draw_distributions(data, new_axes()), prior:
        assert ax.get_xscale() == "symlog" and 0 in ax.get_xticks() and 3 < ax.get_xticks().size < 9
        assert ax.get_xlim()[0] <= 0 < data.observed.max() <= ax.get_xlim()[1]
    assert draw_bands(data, new_axes()).get_yscale() == "symlog"


@pytest.mark.slow
def test_the_report_has_the_sections(run):
    run.report("report.html")
    captions = " ".join(re.findall('alt="(.*?)"', Path("report.html").read_text("utf-8")))
    for words in "from the prior", "on the map", "variogram, from pairs at", "over time":
        assert words in captions


def test_the_prior_check_shows_the_priors_and_needs_no_effects_draws():
    priors = {"Intercept": stats.norm(50, 0.01), "sd": 0.01, "boat_sd": 0.01}
    model = ms.Regression("level ~ 1", SURVEY, effects={"boat": ms.Group("boat")}, priors=priors)
    lean = quick(model, keep_fields=False)
    ax = draw_prior_check(*regression_of(lean).prior_check(), "level", new_axes())
    *new, observed = (line.get_xdata() for line in ax.lines)
    assert len(new) == 20 and np.abs(np.array(new) - 50).max() < 0.2
    np.testing.assert_array_equal(observed[1:], np.sort(SURVEY.level))
    assert [len(each.pictures) for each in predictive_sections(lean)] == [1, 0]


def is_inside(values, places, times):
    found = variogram(values, lambda rows: spatial.distance.pdist(places[rows]), times)
    return ((found.band[0] <= found.semivariances) & (found.semivariances <= found.band[1])).all()


def test_the_variograms_band_holds_independent_values_19_times_in_20():
    rng, count = np.random.default_rng(0), 100
    places, times = rng.random((40, 2)), np.zeros(40, int)
    share = np.mean([is_inside(rng.normal(size=40), places, times) for _ in range(count)])
    assert share > 0.95 - LIMIT * np.sqrt(0.95 * 0.05 / count)


def test_the_variogram_shows_a_field_that_changes_with_time():
    rng = np.random.default_rng(0)
    places, times = rng.random((600, 2)), np.arange(600) % 6
    values = np.sin(9 * places[:, 0] + 2 * np.pi * times / 6) + rng.normal(0, 0.7, 600)
    found = variogram(values, lambda rows: spatial.distance.pdist(places[rows]), times)
    assert found.semivariances[0] < found.band[0, 0]
    assert variogram(values, lambda rows: np.zeros(0), np.arange(600)) is None


def test_areas_lie_as_far_apart_as_there_are_borders_between_them():
    areas = np.arange(100)
    line = Regions("area", areas, np.column_stack([areas[:-1], areas[1:]]), None)
    found, _ = variogram_of(Placement(line, areas), areas / 1.0)
    np.testing.assert_allclose(found.distances, [1, 2, 3, 4])
    np.testing.assert_allclose(found.semivariances, found.distances**2 / 2)


@pytest.mark.parametrize("label", ["a", "W" * 24])
def test_a_picture_has_room_for_its_labels(label):
    made = []

    def draw(ax):
        made.append(ax)
        ax.set_yticks([0.5], [label])
        ax.set(xlabel="x", ylabel="y", title="two\nlines")

    pixels = matplotlib.image.imread(io.BytesIO(base64.b64decode(picture("", draw).png)))
    box = made[0].get_tightbbox(for_layout_only=True)
    assert (box.size <= pixels.shape[1::-1]).all()
    assert pixels[:, [0, -1]].min() == pixels[[0, -1]].min() == 1 > pixels.min()
    assert gc.isenabled()
