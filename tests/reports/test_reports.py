import os
import pickle
import shutil
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import mcmc_spde as ms
from tests import allowed, problems
from tests.regression.tables import SURVEY, counts, quick

HOSTILE = '<script>alert("$x^$")</script>'
#: The plots of studies are drawn in their own tests, which have their results.
PLOTS = sorted(
    {n for n in ms.__all__ if n.startswith("plot_")} - {"plot_refinement", "plot_weak_error"}
)


@pytest.fixture(scope="module")
def results():
    target, observe = problems.well(), {HOSTILE: lambda x: x[3]}
    kernels = {HOSTILE: ms.ModifiedEuler(), "a": ms.PCN(0.1), "b": ms.PCN(1.0)}
    return {
        "run": ms.sample(target, thin=50, observe=observe, seed=1),
        "comparison": ms.compare(target, kernels, observe=observe, seed=1),
        "population": ms.temper(target, seed=1),
    }


@pytest.fixture(scope="module")
def pages(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    for name, result in results.items():
        result.report(folder / f"{name}.html", title=HOSTILE)
    return {name: folder / f"{name}.html" for name in results}


def report_text(result):
    result.report("report.html")
    return Path("report.html").read_text(encoding="utf-8")


@pytest.mark.arviz
def test_pages_begin_with_a_verdict_and_escape_all_text(results, pages):
    verdicts = {"run": "looks converged", "comparison": "Use ", "population": "replicates agree"}
    for name, verdict in verdicts.items():
        text, fragment = pages[name].read_text(encoding="utf-8"), results[name]._repr_html_()
        assert text.index(verdict) < text.index("<img") < text.index("Seed")
        assert verdict in fragment
        assert "<script" not in text + fragment
        assert "&lt;script&gt;" in text
        assert ("Autocorrelation" in text) == (name != "population")
    assert "<script" not in results["run"].summary()._repr_html_()


@pytest.mark.slow
def test_pages_load_in_a_browser_with_no_error_and_no_request(pages):
    browser_path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser_path is None:
        pytest.skip("no Chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=browser_path, chromium_sandbox=os.getuid() != 0
        )
        page, complaints, requests = browser.new_page(offline=True), [], []
        for event in "console", "pageerror", "dialog":
            page.on(event, lambda what: complaints.append(what))
        page.on("request", lambda request: requests.append(request.url))
        for path in pages.values():
            page.goto(path.as_uri())
            assert page.title() == HOSTILE
            inked = page.evaluate(INKED_SHARES)
            assert len(inked) >= 7
            assert min(inked) > 0.02
            for width in 1280, 360:
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [
        p.as_uri() for p in pages.values()
    ]


INKED_SHARES = """[...document.images].map(image => {
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    canvas.drawImage(image, 0, 0);
    const bytes = canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
    return bytes.filter(byte => byte < 250).length / (0.75 * bytes.length);
})"""


@allowed.STUCK
@allowed.BIASED
@allowed.warning("The run stopped at max_seconds")
@pytest.mark.arviz
@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"chains": 1, "keep_fields": False}, "mean ± 1.64 sd"),
        ({"kernel": ms.PCN(2), "initial": 0}, "a chain is stuck"),
        ({"kernel": ms.StandardEuler(1e-6)}, "the kernel is biased"),
        ({"thin": 10**12, "max_seconds": 0.1}, "too few"),
    ],
)
@pytest.mark.slow
def test_awkward_runs_have_reports(options, phrase):
    target = ms.Gibbs(ms.Diffusion(ms.Grid(2)), ms.GaussianData([0, 0], 1e-4))
    assert phrase in report_text(ms.sample(target, **{"draws": 100, "seed": 1} | options))


@pytest.mark.parametrize(("shape", "maps"), [((6, 9), 1), ((4, 5, 3), 3)])
@pytest.mark.slow
def test_fields_in_more_dimensions_are_maps_and_slices(shape, maps):
    target = ms.Gibbs(ms.Matern(ms.Grid(shape), 0.3, 1), mean=np.indices(shape).sum(axis=0))
    run = ms.sample(target, draws=50, seed=1)
    assert report_text(run).count("<figcaption>The mean") == maps
    image = ms.plot_field(run, statistic="sd", axis=0).images[0].get_array()
    sd = np.sqrt(run.variance)
    np.testing.assert_array_equal(image, (sd if len(shape) == 2 else sd[2]).T)


@allowed.STUCK
@pytest.mark.slow
def test_a_page_of_a_large_field_stays_small():
    run = ms.sample(problems.well(10**5), draws=30, warmup=30, seed=1)
    assert len(report_text(run)) < 5e6


@allowed.COARSE
@allowed.UNTUNED
@pytest.mark.arviz
@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_draws_on_the_given_axes(name, results):
    if name in ("plot_effect", "plot_total", "plot_prediction"):
        run, ax = quick(counts()), matplotlib.figure.Figure().subplots()
        given = (run, "boat") if name == "plot_effect" else (run.total(SURVEY, by="year"),)
        given = (run, SURVEY.assign(year=2003)) if name == "plot_prediction" else given
        assert getattr(ms, name)(*given, ax) is ax and ax.has_data()
        with pytest.raises(TypeError, match=r"Regression|run\.total"):
            getattr(ms, name)(results["run"], *given[1:], ax)
        return
    plot = getattr(ms, name)
    first = plot.__code__.co_varnames[0]
    ax = matplotlib.figure.Figure().subplots()
    given = results.get(first, results["run"])
    if name == "plot_paths":
        given = ms.simulate(ms.SDE(["x"], lambda x: -x), ms.ModifiedEuler(0.1), t_end=1, seed=1)
    assert plot(given, ax) is ax
    assert ax.has_data()
    ax.figure.savefig("plot.png")
    with pytest.raises(TypeError, match="needs a"):
        plot(np.zeros(3), ax)


def test_the_band_holds_ninety_per_cent_of_the_draws(results):
    run = results["run"]
    low, high = run._field_view().band
    assert np.mean((low < run.fields) & (run.fields < high)) == pytest.approx(0.9, abs=0.015)


def test_results_can_be_pickled_after_they_were_shown(results):
    for result in results.values():
        shown = result._repr_html_()
        assert pickle.loads(pickle.dumps(result))._repr_html_() == shown


def test_a_missing_folder_is_refused(results):
    with pytest.raises(FileNotFoundError, match="folder"):
        results["run"].report("nowhere/report.html")
