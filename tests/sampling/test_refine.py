import pickle
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.diagnostics import COLUMNS
from tests import models, problems

HOSTILE = '<script>alert("$x^$")</script>'


@pytest.fixture(scope="module")
def result():
    kernels = {HOSTILE: ms.PCN(), "walk": ms.RandomWalk(), "refused": ms.Langevin()}

    def make(n):
        return ms.Gibbs(ms.Diffusion(ms.Grid(n)), ms.Potential(lambda x: x[x.size // 2] ** 2))

    return ms.refine(make, np.array([15, 2]), kernels, seed=1)


def test_the_table_has_a_row_for_each_kernel_at_each_size(result):
    table = result.table
    assert list(table.columns) == COLUMNS
    assert list(table.index.names) == ["kernel", "size"]
    assert list(table.index) == [(k, n) for k in (HOSTILE, "walk", "refused") for n in (2, 15)]
    assert list(table["status"]) == 4 * ["converged"] + 2 * ["cannot run"]
    assert list(result.runs) == list(table.index[:4])
    assert result.runs["walk", 15].mean.shape == (15,)
    assert f"holds for {HOSTILE}; it decays for walk." in repr(result)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.slow
def test_sizes_that_are_too_close_decide_nothing():
    assert "undecided for RandomWalk" in repr(ms.refine(problems.well, [6, 7], [ms.RandomWalk()]))


def test_the_plot_has_a_line_for_each_kernel_that_ran(result):
    ax = ms.plot_refinement(result, matplotlib.figure.Figure().subplots(), measure="tau")
    lines = [line for line in ax.lines if not line.get_label().startswith("_")]
    assert len(lines) == 2
    assert list(lines[1].get_xdata()) == [2, 15]
    assert list(lines[1].get_ydata()) == list(result.table["tau"]["walk"])
    with pytest.raises(ValueError, match="measure"):
        ms.plot_refinement(result, measure="speed")
    with pytest.raises(TypeError, match="a Refinement, not Comparison"):
        ms.plot_refinement(result.comparisons[2])


@pytest.mark.slow
def test_the_report_opens_with_the_verdict_and_escapes_labels(result):
    result.report("report.html", title=HOSTILE)
    page = Path("report.html").read_text("utf-8")
    assert page.index("decays for walk") < page.index("<img") < page.index(">Size<")
    assert page.count("<img") == 5
    assert "<script" not in page + result._repr_html_()


@pytest.mark.slow
def test_acceptance_is_flat_up_to_4095_nodes_and_the_random_walks_step_shrinks():
    steps = [ms.ModifiedEuler(0.05), ms.PCN(0.3), ms.ExponentialEuler(0.05), ms.Langevin(0.2)]
    sizes, options = [31, 255, 4095], {"chains": 8, "draws": 1000, "warmup": 500, "seed": 1}

    def make(n):
        return ms.Gibbs(ms.Diffusion(ms.Grid(n)), ms.Pointwise(*problems.WELL))

    result = ms.refine(make, sizes, [*steps, ms.RandomWalk(0.1), ms.RandomWalk()], **options)
    for label in result.table.index.unique("kernel")[:4]:
        rates = np.array([result.runs[label, n].acceptance_rate for n in sizes])
        error = np.sqrt(2 * rates.var(axis=1, ddof=1).mean() / 8)
        assert np.ptp(rates.mean(axis=1)) < 5 * error < 0.1
    fixed, tuned = result.table.loc["RandomWalk(tau=0.1)"], result.table.loc["RandomWalk"]
    assert fixed["acceptance"][4095] < 0.01 < 0.15 < fixed["acceptance"][31]
    # Tuning has steps of √2.
    np.testing.assert_allclose(np.log2(tuned["tau"] * sizes), np.log2(2.38**2 / 2), atol=0.6)


@pytest.mark.slow
def test_the_default_kernels_and_a_run_too_short_to_tell():
    def variable(n):
        return ms.Gibbs(ms.Diffusion(ms.Grid(n), np.exp))

    for make, left_out in (problems.well, []), (variable, ["ExponentialEuler"]):
        result = ms.refine(make, [3, 300], draws=10, warmup=10, seed=1)
        usual = ["ModifiedEuler", "PCN", "ExponentialEuler", "StandardEuler", "RandomWalk"]
        assert list(result.table.index.unique("kernel")) == [k for k in usual if k not in left_out]
        assert "is undecided for ModifiedEuler, PCN" in repr(result)
        assert "holds" not in repr(result)


@pytest.mark.slow
def test_a_target_with_unknowns():
    result = ms.refine(lambda _: models.series(), [1, 2], [ms.PCN(), ms.RandomWalk()], seed=1)
    assert set(result.table["status"]) == {"converged"}
    assert result.table["distance"].max() < 5


def test_ctrl_c_keeps_the_sizes_so_far():
    class Pressed(ms.PCN):
        def propose(self, target, x, rng):
            if x.size > 2:
                raise KeyboardInterrupt
            return super().propose(target, x, rng)

    with pytest.warns(ms.SamplingWarning, match="interrupted.*at size 3"):
        result = ms.refine(problems.well, [2, 3, 4], [Pressed(1.0)], draws=20, warmup=0, seed=1)
    assert result.interrupted
    assert list(result.table["ess_bulk"].notna()) == [True, False, False]
    assert "undecided" in repr(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"make_target": problems.well()}, "make_target must be a function"),
        ({"make_target": ms.Grid}, r"make_target\(3\) gave Grid"),
        ({"sizes": 31}, "sizes must be a list"),
        ({"sizes": [31]}, "two or more different"),
        ({"sizes": [3, 7, 3]}, "two or more different"),
        ({"sizes": [(3, 3), (7, 7)]}, "sizes must be a number"),
        ({"kernels": [ms.PCN]}, "instance"),
        ({"steps": 5}, "refine has no option 'steps'"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"path": "run"}, "Run.save"),
    ],
)
def test_errors_name_the_argument(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ms.refine(**{"make_target": problems.well, "sizes": [3, 7]} | changes)
