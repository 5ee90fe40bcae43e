"""The stop rule, the summary, the report and ArviZ give one verdict."""

import warnings

import numpy as np
import pytest
import scipy.signal

import mcmc_spde as ms
from mcmc_spde.diagnostics import estimators
from mcmc_spde.diagnostics.screening import least_sizes
from tests import allowed, problems

pytestmark = pytest.mark.arviz


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, [str(each.message) for each in caught if each.category is ms.SamplingWarning]


def by_arviz(series):
    import arviz

    ess = min(float(arviz.ess(series)), float(arviz.ess(series, method="tail", prob=(0.05, 0.95))))
    return ess, float(arviz.rhat(series))


def test_estimates_of_a_series_that_spans_many_magnitudes_are_arviz_own():
    import arviz

    logs = np.random.default_rng(1).normal(size=(4, 500)) + np.array([[0], [0], [3], [3]])
    logs[0, 0] = 50
    for draws in np.exp(logs), 1e15 + logs, logs[:, :499].round(1):
        for scale in 1.0, 2.0**-200, 2.0**400:
            assert estimators.r_hat(scale * draws) == pytest.approx(arviz.rhat(draws), rel=1e-12)
            assert estimators.ess_bulk(scale * draws) == pytest.approx(arviz.ess(draws), rel=1e-12)


@pytest.mark.parametrize("shape", [(4, 500), (3, 333), (1, 401)])
def test_ranks_from_one_sort_are_arviz_own_with_ties_signs_and_last_digits(shape):
    import arviz

    walk = scipy.signal.lfilter([1], [1, -0.7], np.random.default_rng(2).normal(size=shape))
    for draws in walk, walk.round(), -np.exp(3 * walk), 1 + 2.0**-48 * walk:
        ranked, spread = estimators.Ranked(draws), (draws - draws.min()) / np.ptp(draws)
        assert ranked.tails == pytest.approx(np.quantile(draws, [0.05, 0.95]), rel=1e-14)
        assert ranked.ess_bulk() == pytest.approx(arviz.ess(draws), rel=1e-12)
        if len(np.unique(draws)) == draws.size:  # ArviZ's own quantile of ties hangs on rounding
            tail = arviz.ess(spread, method="tail", prob=(0.05, 0.95))
            assert ranked.ess_tail() == pytest.approx(tail, rel=1e-9)
        if len(draws) > 1:
            assert ranked.r_hat() == pytest.approx(arviz.rhat(draws), rel=1e-12)


@pytest.mark.parametrize("draws", [2100, 30_000])
def test_the_screen_of_a_long_run_clears_only_what_arviz_would_pass(draws):
    rng = np.random.default_rng(3)

    def slow(rho):
        return scipy.signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=(4, draws)))

    sticky_tail = np.where(slow(0.9) > 1.5, 9.0, 0.0) + slow(0)
    signs = rng.choice([-1, 1], (4, draws))
    offsets = np.array([[0], [0], [0], [1]])
    faulty = [slow(0.999), slow(0) + 0.3 * slow(0.99), sticky_tail, np.exp(3 * slow(0.8)) * signs]
    faulty += [slow(0) + 0.4 * offsets, slow(0) * (1 + offsets), slow(0) + np.linspace(0, 1, draws)]
    series = np.array([1e6 + slow(0), 1e-9 * slow(0.3), *faulty])
    found = np.array([min(r.ess_bulk(), r.ess_tail()) for r in map(estimators.Ranked, series)])
    sizes = least_sizes(np.array([*series, np.ones((4, draws))]))
    assert (sizes[:2] > 0.55 * found[:2]).all()
    assert (sizes[:2] < found[:2]).all()
    # A weak, slow drift is hard for both to size.
    assert (sizes[2:-1] < np.array([1, 2, 1, 1, 1, 1, 1]) * found[2:]).all()
    assert sizes[-1] < 1


class OneSlowNode(ms.Kernel):
    """Draws every node of a white prior afresh but one that is not monitored."""

    def propose(self, target, x, rng):
        y = rng.standard_normal(x.size)
        y[0] = 0.8 * x[0] + 0.6 * y[0]
        return y, 0.0


WHITE = ms.Gibbs(ms.MatrixOperator.from_precision(np.eye(100)))


@pytest.mark.slow
def test_the_stop_rule_sees_the_worst_node_in_memory_and_on_disk():
    options = {"draws": 200, "warmup": 20, "min_ess": 300, "seed": 1}
    run, texts = said(lambda: ms.sample(WHITE, OneSlowNode(), **options))
    table, more = said(run.summary)
    assert (run.stop_reason, run.converged, texts + more) == ("min_ess", True, [])
    assert "x[0]" in table.index
    ess, r_hat = by_arviz(run.fields[..., 0])
    assert ess >= 300
    assert r_hat == table["r_hat"]["x[0]"] < 1.01
    ms.sample(WHITE, OneSlowNode(), path="run", **options)
    stored = ms.load("run")
    assert stored.converged
    assert stored.summary().equals(table)


@pytest.mark.parametrize(("thin", "expected"), [(1, False), (60, True)])
def test_all_who_judge_agree(thin, expected):
    run = ms.sample(problems.well(), thin=thin, seed=1)
    found = [by_arviz(series) for series in (run.potential, *np.moveaxis(run.fields, 2, 0))]
    assert all(ess >= 400 and r_hat < 1.01 for ess, r_hat in found) is expected
    assert run.converged is expected
    table, texts = said(run.summary)
    assert ("Converged" in str(table)) == ("looks converged" in run._repr_html_()) == expected
    assert bool(texts) != expected


@allowed.BIASED
def test_a_biased_kernel_never_converges():
    run = ms.sample(ms.Gibbs(ms.Diffusion(ms.Grid(3))), ms.StandardEuler(10), min_ess=400, seed=1)
    assert (run.stop_reason, run.converged) == ("min_ess", False)


def test_each_warning_is_shown_once_and_a_stuck_chain_shows_its_start():
    pit = ms.Potential(lambda x: -1e9 if x[0] == 7 else 0.0)
    starts = np.array([[0.0, 0.0], [7.0, 9.0]])
    target = ms.Gibbs(ms.Diffusion(ms.Grid(2)), pit)

    def look():
        run = ms.sample(target, ms.PCN(2), initial=starts, chains=2, jit=False, path="run", seed=1)
        return run, str(run.summary()), run.summary(), run.to_arviz(), run.to_arviz()

    (run, printed, *_), texts = said(look)
    assert len(texts) == len(set(texts)) == 3
    assert "chain 1 started at values of 7 to 9" in texts[0]
    assert "not converged" in printed
    assert " ".join(printed.split()).count(texts[0]) == 1
    np.testing.assert_array_equal(run.initial, starts)
    np.testing.assert_array_equal(ms.load("run").initial, starts)
