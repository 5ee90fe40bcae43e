"""Maps of fields on meshes."""

import re
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest

import mcmc_spde as ms
from tests.meshes import box, scattered, sphere, with_unused


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    matplotlib.pyplot.close("all")


def run_on(mesh, places, mean):
    """A run whose mean is all but the given one."""
    data = ms.GaussianData(np.zeros(len(places)), 1.0, mesh.design(places))
    target = ms.Gibbs(ms.Matern(mesh, 2.0, 1e-6), data, mean)
    return ms.sample(target, ms.PCN(1.0), draws=10, warmup=0, seed=1)


@pytest.mark.parametrize("own", [False, True])
def test_a_map_shows_the_data_and_leaves_out_the_margin(own):
    table = pd.DataFrame(scattered(40), columns=["$east^$", "north"])
    mesh = ms.Mesh.around(table, 0.15)
    mesh = with_unused(mesh) if own else mesh
    run = run_on(mesh, table, lambda s, t: s)
    ax = ms.plot_field(run)
    colours, dots = ax.collections
    np.testing.assert_allclose(dots.get_offsets(), table)
    np.testing.assert_allclose(colours.get_array(), run.mean)
    assert mesh.points[:, 0].min() < -3
    for low, high in colours.get_clim(), ax.get_xlim(), ax.get_ylim():
        assert -0.4 < low < 0.1 and 0.9 < high < 1.4
    monitored = run._state.description.monitored
    assert 0.3 < np.abs(mesh.points[monitored] - 0.5).max() < 0.7
    assert ax.get_aspect() == 1 and ax.get_ylabel() == ("ξ₂" if own else "north")
    ax.figure.canvas.draw()


@pytest.mark.parametrize("axis", [0, 2])
def test_a_slice_of_tetrahedra_is_whole_and_has_the_fields_values(axis):
    slopes = np.array([1.0, 2.0, 4.0])
    run = run_on(box(4, 3, 0.15), scattered(5, 3), lambda r, s, t: r + 2 * s + 4 * t)
    cut = ms.plot_field(run, axis=axis).collections[0]
    corners = np.array([path.vertices[:3] for path in cut.get_paths()])
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(1)
    wanted = corners.reshape(-1, 2) @ np.delete(slopes, axis) + slopes[axis] / 2
    np.testing.assert_allclose(np.sort(cut.get_array()), np.sort(wanted), atol=1e-4)
    with pytest.raises(ValueError, match="axis must be"):
        ms.plot_field(run, axis=3)


def test_a_surface_is_seen_from_both_sides_only_if_it_hides_a_part():
    globe = run_on(sphere(100), [[1.0, 0, 0]], lambda r, s, t: t)
    above, below = ms.plot_field(globe).collections
    viridis = matplotlib.colormaps["viridis"]
    np.testing.assert_allclose(above.get_facecolor()[-1], viridis(1.0), atol=0.1)
    np.testing.assert_allclose(below.get_facecolor()[-1], viridis(0.0), atol=0.1)
    # With ξ₁ to the right and ξ₃ up, ξ₂ points away from the eye.
    front = ms.plot_field(run_on(sphere(100), [[1.0, 0, 0]], lambda r, s, t: s), axis=1)
    np.testing.assert_allclose(front.collections[0].get_facecolor()[-1], viridis(0.0), atol=0.1)
    flat = box(5)
    hill = ms.Mesh(np.column_stack([flat.points, np.sin(3 * flat.points[:, 0])]), flat.cells)
    ax = ms.plot_field(run_on(hill, hill.points[:3], 0.0), statistic="sd")
    np.testing.assert_allclose(ax.collections[1].get_offsets(), flat.points[:3], atol=1e-12)


def test_a_trajectory_is_mapped_at_its_last_time():
    paths = ms.simulate(ms.SPDE(ms.Matern(box(4), 1.0, 1.0)), ms.ModifiedEuler(0.1), t_end=0.3)
    np.testing.assert_array_equal(paths.plot().collections[0].get_array(), paths.fields[0, -1])


@pytest.mark.slow
@pytest.mark.parametrize(("mesh", "maps"), [(box(4), 1), (sphere(30), 3), (box(3, 3), 3)], ids=repr)
def test_a_report_has_maps(mesh, maps):
    run_on(mesh, mesh.points[:4], mesh.points[:, 0]).report("page.html")
    page = Path("page.html").read_text("utf-8")
    assert len(re.findall("The mean[^<]*dots mark the data.</figcaption>", page)) == maps
