"""Whatever was warned of reaches the summary, the top of the report, and the stored run."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.reports import verdict_of
from tests import allowed
from tests.meshes import box

pytestmark = pytest.mark.arviz
GRID = ms.Grid(6, boundary="neumann")
PRIOR, DATA = ms.Matern(GRID, 0.4, 1.0), ms.GaussianData(np.sin(np.arange(6.0)), 1.0)


def too_coarse():
    return ms.Gibbs(ms.Matern(box(3), 0.1, 1.0))


def in_degrees():
    places = pd.DataFrame({"lon": [-130.0, -129, -129, -130], "lat": [51.0, 51, 52, 52]})
    return ms.Gibbs(ms.Diffusion(ms.Mesh(places, [[0, 1, 2], [0, 2, 3]]), 1.0, 1.0))


def with_text():
    table = {"gear": ["net", "Net", "line"] * 2}
    return ms.Gibbs(
        PRIOR, DATA + ms.GaussianData(np.ones(6), 1.0, covariates=table, coefficient_sd=1)
    )


#: Each is warned of at another moment, from the making of a mesh to the end of the run.
TARGETS = {
    "mesh": in_degrees,
    "prior": lambda: ms.Gibbs(
        PRIOR, ms.GaussianData(np.ones(6), ms.Unknown("sd", stats.gamma(0.005)))
    ),
    "term": with_text,
    "target": too_coarse,
    "draws": lambda: ms.Gibbs(
        ms.Matern(GRID, ms.Unknown("length", stats.lognorm(0.2, scale=0.1)), 1.0)
    ),
    "NaN": lambda: ms.Gibbs(PRIOR, ms.Potential(lambda x: np.nan if x[0] > 2 else 0.0)),
}


def warned(call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", ms.SamplingWarning)
        result = call()
    return result, {str(each.message) for each in seen}


@pytest.mark.slow
@allowed.STUCK
@allowed.UNCONVERGED
@allowed.warning("A matrix could not be factored")
@allowed.warning("Warm-up found a mode")
@pytest.mark.parametrize("case", TARGETS)
def test_each_warning_outlives_the_call_a_reload_and_a_resume(case):
    def sampled():
        return ms.sample(
            TARGETS[case](), ms.PCN(), draws=100, warmup=50, seed=1, path="run", jit=False
        )

    run, texts = warned(sampled)
    assert texts
    target, _ = warned(TARGETS[case])
    for each in run, ms.load("run"), ms.resume("run", target):
        assert {f"Warning: {text}" for text in texts} <= set(each.summary().attrs["notes"])
        assert verdict_of(each).steps[0].startswith("Warning: ")
    exported = run.to_arviz().posterior.attrs["warning"] if run._digest().gaps else ""
    assert all(text in exported for text in run._digest().gaps)


@allowed.COARSE
def test_a_run_that_converged_is_green_only_without_warnings():
    options = {"kernel": ms.PCN(2.0), "warmup": 0, "seed": 1}
    assert verdict_of(ms.sample(ms.Gibbs(PRIOR), **options)).level == "good"
    run = ms.sample(too_coarse(), **options)
    assert run.converged and verdict_of(run).level == "doubtful"
    assert "length_scale=0.1" in run.to_arviz().posterior.attrs["warning"]
    assert "length_scale=0.1" in run._repr_html_().partition("<table")[0]


@allowed.COARSE
@allowed.warning("At some stages the moves hardly changed V")
@pytest.mark.slow
def test_the_pages_of_runs_comparisons_and_populations_open_with_them():
    smooth = ms.laplace(ms.Gibbs(too_coarse().operator, ms.GaussianData(np.ones(9), 1.0)))
    for result in (
        ms.sample(smooth, seed=1),
        ms.compare(smooth, [ms.PCN(2.0)], draws=1000, seed=1),
        ms.temper(smooth, particles=200, seed=1),
    ):
        result.report("report.html")
        top = Path("report.html").read_text("utf-8").partition("<body")[2].partition("<h2")[0]
        assert 'class="verdict doubtful"' in top and "length_scale=0.1" in top
