import warnings
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.diagnostics import EnsembleDigest, estimators
from tests import allowed, problems

pytestmark = pytest.mark.arviz


class TooNarrow(ms.ModifiedEuler):
    """Claims to be exact, and is fast, but forgets part of the noise."""

    def propose(self, target, x, rng):
        return 0.8 * target.draw_reference(rng), 0.0


@pytest.fixture(scope="module")
def default():
    return ms.compare(problems.row_target("skewed"), seed=1, observe={"mid": lambda x: x[63]})


def test_the_default_kernels_run_on_equal_budgets(default):
    table = default.table
    assert list(table.index) == [
        "ModifiedEuler",
        "PCN",
        "ExponentialEuler",
        "StandardEuler",
        "Langevin",
    ]
    assert {run.fields.shape for run in default.runs.values()} == {(4, 2500, 127)}
    np.testing.assert_allclose(table["ess_per_evaluation"], table["ess_bulk"] / (4 * 50_000))
    np.testing.assert_allclose(table["autocorr_time"], 1 / table["ess_per_evaluation"])
    exact = table.drop("StandardEuler").sort_values("rank")
    assert list(exact["rank"]) == [1, 2, 3, 4]
    assert exact["ess_per_second"].is_monotonic_decreasing
    assert exact["distance"].max() < 5
    assert f"Use {exact.index[0]}" in repr(default)


def test_standard_euler_is_shown_up_and_not_ranked(default):
    row = default.table.loc["StandardEuler"]
    assert row["tau"] == default.table["tau"]["ModifiedEuler"]
    assert row["status"] == "biased"
    assert np.isnan(row["rank"])
    assert row["distance"] > 20
    assert row["roughness"] < 0.1 < 0.95 < default.table["roughness"]["PCN"] < 1.05


@pytest.mark.slow
def test_a_wrong_kernel_disagrees_and_does_not_taint_the_others():
    kernels = {"a": ms.PCN(), "b": ms.ModifiedEuler(), "wrong": TooNarrow(1.0)}
    target = ms.Gibbs(ms.Diffusion(ms.Grid(7)), ms.Pointwise(lambda u: u**2))
    table = ms.compare(target, kernels, draws=1000, seed=1).table
    assert list(table["status"]) == ["converged", "converged", "disagrees"]
    assert np.isnan(table["rank"]["wrong"])


def test_kernels_that_cannot_run_or_do_not_converge_get_a_row():
    target = ms.Gibbs(ms.Diffusion(ms.Grid(5000), np.exp), ms.Potential(lambda x: x[0] ** 2))
    kernels = [ms.PCN(1e-9), ms.PCN(1e-9), ms.ExponentialEuler(), ms.Langevin()]
    comparison = ms.compare(target, kernels, draws=50, warmup=10, seed=1, include_emcee=True)
    table = comparison.table
    assert list(table["status"]) == 2 * ["not converged"] + 3 * ["cannot run"]
    for note, word in zip(table["note"][2:], ["4096", "gradient", "10,000 walkers"], strict=True):
        assert word in note
    assert table["rank"].isna().all()
    assert "No kernel can be recommended" in repr(comparison)


def test_an_ess_that_thinning_caps_is_noted():
    target = ms.Gibbs(ms.Diffusion(ms.Grid(3)))
    notes = [ms.compare(target, [ms.PCN()], thin=k, seed=1).table["note"]["PCN"] for k in (1, 5)]
    assert ["Thinning caps" in note for note in notes] == [False, True]


def test_ctrl_c_keeps_the_finished_runs_and_max_seconds_bounds_emcee():
    class Pressed(ms.Kernel):
        def __deepcopy__(self, memo):
            raise KeyboardInterrupt

    cut = ms.compare(problems.well(), [ms.PCN(), Pressed(), ms.PCN(1)], draws=50, seed=1)
    assert cut.interrupted
    assert list(cut.runs) == ["PCN"]
    assert list(cut.table["status"][1:]) == 2 * ["cannot run"]
    options = {"draws": 10**6, "thin": 1000, "max_seconds": 0.2, "include_emcee": True}
    assert not ms.compare(problems.well(), [ms.PCN()], **options).interrupted


def test_a_list_of_taus_is_a_sweep():
    taus = [1.0, 0.01, 0.1]
    comparison = ms.compare(problems.well(), [ms.PCN(t) for t in taus], draws=200, seed=1)
    assert list(comparison.table["tau"]) == taus
    assert list(ms.plot_sweep(comparison).lines[0].get_xdata()) == sorted(taus)


@allowed.APART
def test_only_exact_kernels_set_the_scale_of_efficiency():
    kernels = [ms.PCN(1e-4), ms.PCN(1e-3), ms.StandardEuler(10), ms.StandardEuler(100)]
    comparison = ms.compare(problems.well(), kernels, draws=200, seed=1)
    exact, biased = comparison.table["ess_per_evaluation"].to_numpy().reshape(2, 2)
    bars, sweep = matplotlib.figure.Figure().subplots(2)
    ms.plot_efficiency(comparison, bars, measure="ess_per_evaluation")
    ms.plot_sweep(comparison, sweep)
    for edge in bars.get_xlim()[1], sweep.get_ylim()[1]:
        assert exact.max() < edge < 2 * exact.max() < biased.min()
    assert [text.get_text().split()[0] for text in bars.texts] == [f"{v:.3g}" for v in biased]


def test_pages_have_readable_headings_and_the_frame_keeps_its_names(default):
    for page in default._repr_html_(), default.table._repr_html_():
        assert ">ESS a second<" in page
        assert not [name for name in default.table if "_" in name and f">{name}<" in page]
    assert ">Bulk ESS<" in default.runs["PCN"].summary()._repr_html_()
    assert "ess_per_second" in repr(default)


@pytest.mark.slow
def test_the_report_gives_the_draws_that_were_made():
    kernels = {"quick": ms.PCN(1.0), "slow": ms.PCN(0.1)}
    target = ms.Gibbs(ms.Diffusion(ms.Grid(2)))
    comparison = ms.compare(target, kernels, draws=20, min_ess=50, seed=1)
    quick, slow = (run.fields.shape[1] for run in comparison.runs.values())
    assert 20 < quick < slow
    comparison.report("report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert f"Draws a chain</dt><dd>{quick:,} for quick; {slow:,} for slow<" in page
    assert "equal budgets" not in page


def test_a_rows_status_is_its_runs_verdict():
    kernels = [ms.PCN(0.01), ms.PCN(2), ms.StandardEuler(1)]
    target, seen = ms.Gibbs(ms.Diffusion(ms.Grid(2))), []
    # A run that met a low min_ess, and one with a broken observable, are judged as Run judges them.
    for options in {}, {"min_ess": 50}, {"observe": {"a": lambda x: np.nan}}:
        chosen = kernels[1:] if options else kernels
        comparison = ms.compare(
            target, chosen, draws=60 if "min_ess" in options else 300, seed=1, **options
        )
        verdicts = [run.converged for run in comparison.runs.values()]
        assert list(comparison.table["status"] == "converged") == verdicts
        seen += verdicts
    assert set(seen) == {False, True}


class Complaining(ms.Kernel):
    """Warns with texts that differ only in their ends."""

    def __init__(self, ending, category):
        super().__init__(1.0)
        self.ending, self.category = ending, category

    def propose(self, target, x, rng):
        if self.ending is None:
            raise ZeroDivisionError
        warnings.warn(f"{'The same start. ' * 5}{self.ending}", self.category, stacklevel=1)
        return target.draw_reference(rng), 0.0


@pytest.mark.parametrize("action", ["always", "default", "once"])
@pytest.mark.parametrize("category", [ms.SamplingWarning, UserWarning])
def test_each_distinct_warning_is_given_once_even_after_an_error(action, category):
    endings = {"a": "One.", "b": "Two.", "c": "One.", "broken": None}
    kernels = {label: Complaining(ending, category) for label, ending in endings.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action)
        with pytest.raises(ZeroDivisionError):
            ms.compare(ms.Gibbs(ms.Diffusion(ms.Grid(2))), kernels, draws=5, warmup=0, seed=1)
    ours = category is ms.SamplingWarning
    assert [str(each.message)[80:] for each in caught if each.category is category] == (
        ["One. (From a, c.)", "Two. (From b.)"] if ours else ["One.", "Two."]
    )


def test_the_stretch_move_has_no_r_hat_and_says_why():
    table = ms.compare(problems.well(3), [ms.PCN()], draws=200, seed=1, include_emcee=True).table
    row = table.loc["emcee stretch"]
    assert np.isnan(row["r_hat"])
    assert row["status"] == "not converged"
    assert "walkers are dependent" in row["note"]


def test_an_ensembles_error_counts_what_walkers_pass_to_each_other():
    # Each value is handed on from walker to walker, so each walker alone sees independent draws.
    walkers, steps = 16, 8000
    fresh = np.random.default_rng(1).standard_normal(steps + walkers - 1)
    values = np.lib.stride_tricks.sliding_window_view(fresh, steps)
    found = EnsembleDigest("", None, {}, {}, 1, [], "", "", [], {}).estimate(values)
    # The sd of an ESS estimate from 500 autocorrelation times is about a tenth of it.
    assert found.ess_bulk == pytest.approx(fresh.size, rel=0.4)
    assert found.mcse_mean == pytest.approx(fresh.size**-0.5, rel=0.2)
    assert estimators.ess_bulk(values) > 10 * fresh.size


@pytest.mark.slow
def test_the_stretch_move_gets_the_same_budget():
    options = {"draws": 1000, "thin": 10, "seed": 1, "include_emcee": True}
    table = ms.compare(problems.well(4), [ms.PCN()], **options).table
    row = table.loc["emcee stretch"]
    assert row["autocorr_time"] * row["ess_bulk"] == pytest.approx(40_000)
    assert row["distance"] < 5
    assert row["ess_per_evaluation"] < table["ess_per_evaluation"]["PCN"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernels": []}, "empty"),
        ({"kernels": ms.PCN()}, "list"),
        ({"kernels": [ms.PCN(), "pcn"]}, "Kernel"),
        ({"path": "run"}, "Run.save"),
        ({"steps": 5}, "steps"),
        ({"observe": {"roughness": len}}, "roughness"),
    ],
)
def test_errors_name_the_argument(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ms.compare(problems.well(), **options)
