"""When a comparison names a winner, and what its standard errors are worth."""

import itertools
import re

import matplotlib.figure
import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.diagnostics import INTERRUPTED, Contender, comparison_verdict, ranked_rows, winner
from mcmc_spde.sampling.comparison import budget
from tests import allowed, problems
from tests.processes import ROOT

GAUSSIAN = ms.Gibbs(ms.Diffusion(ms.Grid(3)))


def timed(contender, seconds):
    """The same run, as if each chain had taken a quarter of so many seconds."""
    costs = [(evaluations, seconds / 4) for evaluations, _ in contender.chain_costs]
    return contender._replace(seconds=seconds, chain_costs=costs)


@pytest.fixture(scope="module")
def runs():
    kernels = {"a": ms.PCN(1.0), "b": ms.PCN(1.0), "short": ms.PCN(0.05)}
    found = ms.compare(GAUSSIAN, kernels, draws=1000, seed=1)._contenders
    capped = ms.compare(GAUSSIAN, {"capped": ms.PCN(2.0)}, draws=500, thin=8, seed=2)._contenders
    return {each.label: each for each in found + capped}


@pytest.mark.parametrize(
    ("seconds", "named", "level", "words"),
    [
        ({"a": 1, "b": 2}, "a", "good", "Use a: it gives"),
        ({"a": 1, "b": 1.15}, None, "good", "there is no clear winner"),
        # Measured, the short run is half as efficient. But it has not converged.
        ({"a": 1, "short": 0.1}, None, "doubtful", "No winner can be named"),
        ({"a": 1, "short": 1}, "a", "good", "Use a: it gives"),
        # Measured, the thinned run is a third as efficient. But all its steps are independent.
        ({"a": 1, "capped": 3}, None, "good", "Use a or capped"),
        ({"a": 1, "capped": 30}, "a", "good", "Use a: it gives"),
    ],
)
def test_a_winner_leads_beyond_the_errors_and_beyond_what_held_rivals_back(
    runs, seconds, named, level, words
):
    rows = ranked_rows([timed(runs[label], each) for label, each in seconds.items()])
    verdict = comparison_verdict(rows, "")
    assert (winner(rows), verdict.level) == (named, level)
    assert words in verdict.text


def test_there_is_no_winner_while_a_rival_has_not_had_its_turn(runs):
    assert winner(ranked_rows([runs["a"], Contender("b", refusal=INTERRUPTED)])) is None
    assert winner(ranked_rows([runs["a"], Contender("b", refusal="It needs a gradient.")])) == "a"


def test_a_comparison_has_its_winner_unless_that_has_not_converged():
    found = [ms.compare(GAUSSIAN, [ms.PCN(2.0)], draws=k, seed=1).winner for k in (20, 500)]
    assert found == [None, "PCN(tau=2)"]


@pytest.mark.slow
def test_with_min_ess_each_kernel_is_thinned_as_it_needs_and_matches_its_closed_form():
    taus = np.array([2.0, 0.2, 0.02])
    comparison = ms.compare(GAUSSIAN, [ms.PCN(tau) for tau in taus], min_ess=400, seed=1)
    table = comparison.table
    assert list(table["status"]) == 3 * ["converged"]
    assert list(table["note"]) == 3 * [""]
    assert winner(ranked_rows(comparison._contenders), "ess_per_evaluation") == "PCN(tau=2)"
    # Each node is an AR(1) chain, with (1 − ρ)/(1 + ρ) = τ/2. The least of three is a little low.
    scores = (table["ess_per_evaluation"] - taus / 2) / table["ess_per_evaluation_se"]
    assert scores.abs().max() < 4
    assert (table["ess_per_evaluation_se"] < 0.25 * table["ess_per_evaluation"]).all()
    assert (table["ess_per_second_se"] / table["ess_per_second"] > 0.07).all()

    ax = ms.plot_efficiency(comparison, matplotlib.figure.Figure().subplots())
    whiskers = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(np.ptp(whiskers, axis=1), 4 * table["ess_per_second_se"])


@allowed.APART
def test_a_hopeless_kernel_is_given_up_with_a_warning(monkeypatch):
    monkeypatch.setattr(budget, "_PILOT_THINNINGS", (1, 8))
    with pytest.warns(ms.SamplingWarning, match=r"not run to min_ess.*From PCN\(tau=1e-06\)"):
        comparison = ms.compare(GAUSSIAN, [ms.PCN(1e-6), ms.PCN(2)], min_ess=400, seed=1)
    assert list(comparison.table["status"]) == ["not converged", "converged"]
    assert comparison.runs["PCN(tau=1e-06)"].fields.shape[1] == 500


@pytest.mark.slow
def test_the_standard_errors_match_the_scatter_over_seeds():
    options = {"min_ess": 400, "keep_fields": False, "seed": 1}
    table = ms.compare(problems.well(7), [ms.PCN()] * 24, **options).table
    logs = np.log(table["ess_per_evaluation"].to_numpy())
    errors = (table["ess_per_evaluation_se"] / table["ess_per_evaluation"]).to_numpy()
    # The root mean square of 24 standard scores has an sd of 0.15.
    assert 0.5 < np.sqrt(np.mean(((logs - logs.mean()) / errors) ** 2)) < 1.5
    pairs = itertools.combinations(zip(logs, errors, strict=True), 2)
    assert np.mean([abs(a - b) > 2 * np.hypot(s, t) for (a, s), (b, t) in pairs]) < 0.15


@pytest.mark.slow
def test_the_readmes_comparison_ranks_its_kernels_with_every_seed():
    call = re.search(r"ms\.compare\(well, .*seed=1\)", (ROOT / "README.md").read_text("utf-8"))[0]
    scope = {"ms": ms, "well": problems.well(63)}
    for seed in range(10):
        table = eval(call.replace("seed=1", f"seed={seed}"), scope).table
        assert sorted(table["rank"].drop("StandardEuler")) == [1, 2, 3]
