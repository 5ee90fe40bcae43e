"""The pictures of a Gibbs measure: its draws, its values, their correlations, and their order."""

import re

import matplotlib.figure
import numpy as np
import pytest
from scipy import special, stats

import mcmc_spde as ms
from mcmc_spde.reports import field_view_of
from mcmc_spde.reports.pages import field as page
from mcmc_spde.reports.pages.html import Picture
from tests import allowed

RING = ms.Diffusion(ms.Grid(16, boundary="periodic"), a=0.05, shift=1)
TORUS = ms.Diffusion(ms.Grid((8, 6), boundary="periodic"), np.diag([0.01, 0.1]), shift=1)


def independent(operator, mean=0.0, draws=500, **options):
    target = ms.Gibbs(operator, mean=mean)
    return ms.sample(target, ms.PCN(2.0), draws=draws, warmup=0, seed=1, **options)


def drawn(run, statistic, **options):
    ax = matplotlib.figure.Figure().subplots()
    return ms.plot_field(run, ax, statistic=statistic, **options)


def correlation_of(operator):
    covariance = np.linalg.inv(operator.stiffness.toarray())
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


# With 2000 independent draws, a correlation's error is at most 0.022.
def test_the_correlation_along_each_axis_is_the_gaussians():
    _, first, second = drawn(independent(TORUS, mean=lambda s, t: 9 * s), "correlation").lines
    wanted = correlation_of(TORUS)[0].reshape(8, 6)
    np.testing.assert_allclose(first.get_data(), [np.arange(5) / 8, wanted[:5, 0]], atol=0.05)
    np.testing.assert_allclose(second.get_data(), [np.arange(4) / 6, wanted[0, :4]], atol=0.05)


def test_between_walls_it_does_not_wrap_round():
    line = ms.Diffusion(ms.Grid(12))
    wanted = [correlation_of(line).diagonal(lag).mean() for lag in range(7)]
    found = drawn(independent(line), "correlation").lines[1].get_ydata()
    np.testing.assert_allclose(found, wanted, atol=0.06)


def test_on_a_mesh_it_is_materns():
    mesh = ms.Mesh.around(np.random.default_rng(1).random((40, 2)), max_edge=0.07, margin=0.4)
    distances, found = (
        drawn(independent(ms.Matern(mesh, 0.2, 1.0)), "correlation").lines[1].get_data()
    )
    scaled = np.sqrt(2) * distances[1:] / 0.2
    np.testing.assert_allclose(found[1:], scaled * special.k1(scaled), atol=0.08)


def test_the_histogram_is_that_of_each_component():
    run = independent({"u": RING, "v": RING}, {"v": 5.0})
    sd = np.linalg.inv(2 * RING.stiffness.toarray())[0, 0] ** 0.5
    for centre, steps in zip((0, 5), drawn(run, "histogram").patches, strict=True):
        density, edges, _ = steps.get_data()
        found = np.cumsum(density * np.diff(edges))
        np.testing.assert_allclose(found, stats.norm.cdf(edges[1:], centre, sd), atol=0.04)


def test_paths_in_the_plane_are_draws_and_close_on_a_ring():
    run = independent({"u": RING, "v": RING, "w": RING}, draws=5)
    ax = drawn(run, "plane", component=["w", "u"])
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.lines)) == ("w", "u", 6)
    path, draws = np.array(ax.lines[0].get_data()), run.fields.reshape(20, 3, 16)
    assert (draws[:, [2, 0]] == path[:, :-1]).all(axis=(1, 2)).sum() == 1
    np.testing.assert_array_equal(path[:, 0], path[:, -1])


def test_a_map_shows_the_component_that_is_named():
    run = independent({"u": TORUS, "v": TORUS}, draws=5)
    np.testing.assert_array_equal(
        drawn(run, "mean", component="v").images[0].get_array(), run.mean[1].T
    )
    np.testing.assert_array_equal(drawn(run, "draw").images[0].get_array(), run.fields[0, -1, 0].T)
    for statistic, component, message in [
        ("mean", "w", "must be among"),
        ("mean", ["u", "v"], "a map has one"),
        ("plane", "u", "needs two"),
        ("median", None, "statistic must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            drawn(run, statistic, component=component)


@pytest.mark.parametrize(
    ("operator", "mean", "first", "last"),
    [
        (TORUS, 0.0, "A draw.", "The sd. It is nearly level"),
        (TORUS, lambda s, t: 9 * s, "The mean.", "The correlation"),
        (RING, 3.0, "A few draws.", "The sd."),
        ({"u": RING, "v": RING}, {"v": lambda s: 9 * s}, "The two components'", "The correlation"),
    ],
)
def test_a_level_mean_does_not_lead(operator, mean, first, last, monkeypatch):
    monkeypatch.setattr(page, "picture", lambda caption, draw: Picture(caption, ""))
    pictures = page.field_section(field_view_of(independent(operator, mean))).pictures
    assert pictures[0].caption.startswith(first)
    assert pictures[-1].caption.startswith(last)


@allowed.UNCONVERGED
@pytest.mark.slow
@pytest.mark.parametrize("keep_fields", [True, False])
def test_a_stored_run_has_a_page_in_which_names_stay_text(keep_fields, tmp_path):
    operator = RING if keep_fields else TORUS
    names = dict.fromkeys(["<b>$u", r"$\v$"], operator)
    independent(names, draws=50, path=tmp_path / "run", keep_fields=keep_fields)
    ms.load(tmp_path / "run").report(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text("utf-8")
    assert "<b>" not in text
    assert re.search("<figcaption>The sd of &lt;b&gt;", text)
    assert ("holds no draws" in text) != keep_fields
