"""What an axis or a table shows is what a reader takes it for."""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest

import mcmc_spde as ms
from benchmarks.regressions.calibration import MESH
from mcmc_spde.operators import ratio_and_angle
from tests import allowed
from tests.regression.tables import SURVEY, quick

pytestmark = allowed.UNTUNED


def new_axes():
    return matplotlib.figure.Figure().subplots()


def ticks(axis):
    pairs = zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)
    return {label.get_text(): int(place) for label, place in pairs}


@pytest.mark.slow
def test_the_ticks_of_many_levels_name_the_levels_that_are_drawn_there():
    table = SURVEY.assign(site=501 + np.arange(90) // 2, name=[f"s{k // 2}" for k in range(90)])
    line = [(k, k + 1) for k in range(501, 545)]
    effects = {"site": ms.Group("site"), "area": ms.Areas("site", line, time="year")}
    run = quick(ms.Regression("level ~ 1", table, effects=effects))

    ax = ms.plot_effect(run, "site", new_axes())
    assert ax.get_ylabel() == "site (15 of 45 named)"
    for label, place in ticks(ax.yaxis).items():
        median = np.median(run.effects["site"].sel(site=int(label)))
        assert ax.lines[-1].get_xydata()[place] == pytest.approx([median, place])

    ax = ms.plot_effect(run, "area", new_axes())
    means = run.effects["area"].mean(["chain", "draw"])
    assert len(ticks(ax.yaxis)) == 15
    for label, place in ticks(ax.yaxis).items():
        np.testing.assert_allclose(ax.images[0].get_array()[place], means.sel(site=int(label)))

    total = run.total(table, by="name")
    ax = ms.plot_total(total, new_axes())
    assert len(ticks(ax.xaxis)) == 15
    for label, place in ticks(ax.xaxis).items():
        assert ax.lines[-1].get_ydata()[place] == pytest.approx(np.median(total.sel(name=label)))
    assert "effects" in ms.plot_ess_along_domain(run, new_axes()).get_xlabel()


@pytest.mark.parametrize("direction", [0.5, 45, 90, 179.5])
def test_the_draws_of_an_angle_lie_on_one_branch(direction):
    angles = direction + np.linspace(-30, 30, 100).reshape(2, 50)
    pair = np.log(3) * np.exp(2j * np.radians(angles))
    ratio, found = ratio_and_angle(pair.real, pair.imag)
    np.testing.assert_allclose([ratio, found], [np.full((2, 50), 3), angles])


@allowed.COARSE
@allowed.UNCONVERGED
def test_the_summary_and_the_plots_have_the_ratio_and_the_angle():
    field = ms.Field(["X", "Y"], MESH, anisotropic=True)
    run = quick(ms.Regression("level ~ 1", SURVEY, effects={"e": field}))
    with pytest.warns(ms.SamplingWarning, match="ESS is only|never moved"):
        table = run.summary()
    wanted = pd.Series({name: draws.mean() for name, draws in run.parameters.items()})
    assert {"e_ratio", "e_angle"} < set(wanted.index)
    pd.testing.assert_series_equal(table["mean"][: wanted.size], wanted, check_names=False)
    assert ms.plot_parameter(run, new_axes(), name="e_angle").patches
