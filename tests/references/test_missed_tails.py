"""No tail may lie where proposals are rare or the interpolant is poor, which chains avoid."""

import functools

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.references import TUNING, first_points
from mcmc_spde.references.cholesky.interpolated import Interpolated, interpolated_form
from mcmc_spde.references.conditional import factor_fitter
from mcmc_spde.references.parameters.mixture import Mixture
from tests.errors import LIMIT, chain_score
from tests.references.over import fitter_of, reference, sample_over

GROUPS, ROWS, NOISE, PRIOR = 300, 2, 0.6, stats.halfnorm()
#: The posterior's mass below each of the sds that are looked at.
SHARES = np.array([0.008, 0.5])


@functools.cache
def weak_groups():
    """A model whose groups may have no effect, and its sd's quantiles by quadrature."""
    means = stats.norm.ppf((np.arange(GROUPS) + 0.5) / GROUPS) * np.sqrt(1.25 * NOISE**2 / ROWS)
    table = {"y": np.repeat(means, ROWS), "g": np.repeat(np.arange(GROUPS), ROWS)}
    priors = {"g_sd": PRIOR, "Intercept": stats.norm()}
    model = ms.Regression("y ~ 1", table, effects={"g": ms.Group("g")}, priors=priors, sd=NOISE)
    sds = np.linspace(0, 0.6, 3001)
    # The means sum to zero, and only their sum has the intercept's variance too.
    variances = sds**2 + NOISE**2 / ROWS
    logs = (GROUPS - 1) * np.log(variances) + np.log(variances + GROUPS) + means @ means / variances
    masses = np.cumsum(np.exp((logs.min() - logs) / 2) * PRIOR.pdf(sds))
    return model, np.interp(SHARES, masses / masses[-1], sds)


@pytest.fixture
def interpolated(monkeypatch):
    """The model is interpolated, as if it were large."""

    def as_if_large(true, *others):
        true = true.without_storage()
        true.jump_work *= 1000
        quick = interpolated_form(true, *others)
        quick.true.jump_work /= 1000
        return quick

    monkeypatch.setattr(factor_fitter, "is_worth_interpolating", lambda true: True)
    monkeypatch.setattr(factor_fitter, "interpolated_form", as_if_large)


def score(run):
    assert run._state.description.reference == Interpolated.name
    return chain_score(run.parameters["g_sd"][..., None] < weak_groups()[1], SHARES, batches=10)


@pytest.mark.slow
def test_the_tail_of_an_interpolated_model_is_sampled(interpolated):
    assert score(ms.sample(weak_groups()[0], ms.HMC(), draws=6000, seed=1)) < LIMIT
    assert score(ms.autosample(weak_groups()[0], min_ess=2000, seed=1)) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("has_borders", [True, False])
def test_borders_keep_a_tail_in_which_the_interpolant_is_poor(
    has_borders, interpolated, monkeypatch
):
    def without_the_warp(self, true, around, watch, plain=Interpolated.__init__):
        """Its points lie close together in the bulk, so that it knows nothing of the tail."""
        plain(self, true, Mixture.around(np.log(weak_groups()[1][1:]), np.array([[0.3]])), watch)

    monkeypatch.setattr(Interpolated, "__init__", without_the_warp)
    over = reference(weak_groups()[0], "Cholesky")
    over.borders = over.borders[: None if has_borders else 0]
    assert (score(sample_over(over, ms.HMC(), draws=6000)) < LIMIT) == has_borders


@pytest.mark.slow
def test_trying_few_jumps_beyond_a_border_keeps_the_mass_there(interpolated):
    over = reference(weak_groups()[0], "Cholesky")
    over.borders, over.tried_beyond = np.array([[-4.0]]), 0.2  # about a third lies beyond it
    run = sample_over(over, ms.HMC(), draws=6000)
    assert score(run) < LIMIT
    # Without its correction, the draws beyond the border would have a fifth of their weight.
    draws = run.parameters["g_sd"]
    beyond = over.around.standardised(np.log(draws).reshape(-1, 1)).reshape(draws.shape) < -0.25
    weights = np.where(beyond, 0.2, 1.0)
    assert chain_score((draws < weak_groups()[1][1]) * weights / weights.mean(), 0.5) > LIMIT


@pytest.mark.slow
def test_a_run_with_borders_resumes_exactly(interpolated, tmp_path):
    model, options = weak_groups()[0], {"kernel": ms.HMC(), "seed": 1, "progress": False}
    whole = ms.sample(model, draws=400, warmup=100, **options)
    ms.sample(model, draws=100, warmup=100, path=tmp_path / "run", **options)
    resumed = ms.resume(tmp_path / "run", model, total_draws=400, progress=False)
    assert whole._state.description.fitted["interpolant_0_borders"].size
    np.testing.assert_array_equal(resumed.parameters["g_sd"], whole.parameters["g_sd"])


def proposals(over):
    law = over.law.defended(TUNING.defensive_share)
    return law.draws(np.random.default_rng(0), 40_000)


def test_the_tail_of_an_effect_that_may_be_absent_is_proposed():
    model, (low, _) = weak_groups()
    assert np.mean(proposals(reference(model, "Cholesky")) < np.log(low)) > SHARES[0] / 2


def heavy(a):
    return np.where(a > -1, a * a / 2, -a - 0.5)


WIDE = stats.norm(0, 8)
#: The energy of a beside its prior, where b lies given a, and a level below which a has a tail.
SHAPES = {
    "a heavy tail along a bent ridge": (heavy, lambda a: 0.3 * a * a, -3.0),
    "a ridge that bends only in its tail": (heavy, lambda a: 0.6 * np.minimum(a, 0) ** 2, -3.0),
    "a plateau behind a light side": (
        lambda a: np.where(a < 0, np.minimum(0.6 * a * a, 6.0), 0.6 * a * a),
        lambda a: 0 * a,
        -7.0,
    ),
    "a second, lighter mode": (
        lambda a: -np.logaddexp(-2 * (a - 3) ** 2, -2 * (a + 6) ** 2 - 2),
        lambda a: 0.5 * a,
        -2.0,
    ),
}


@functools.cache
def shaped(name):
    """The fit to a law of four unknowns, and the mass of its tail."""
    target, mass = shaped_target(name)
    return reference(target, "Cholesky"), mass


def shaped_target(name):
    """That law, and by quadrature that mass."""
    energy, ridge, level = SHAPES[name]

    def log_likelihood(x, a, b, c, d):
        # The last term cancels the prior of b.
        return float(-energy(a) - ((b - ridge(a)) ** 2 + c * c + d * d) / 2 + b * b / 128)

    unknowns = [ms.Unknown(each, WIDE) for each in "abcd"]
    term = ms.LogLikelihood(
        log_likelihood, lambda x, *_: 0 * x, lambda x, *_: 0 * x, unknowns=unknowns
    )
    a = np.arange(-40, 40, 0.01) + 0.005
    masses = np.exp(-energy(a)) * WIDE.pdf(a)
    return ms.Gibbs(ms.Diffusion(ms.Grid(2)), term), masses[a < level].sum() / masses.sum()


def share_in_the_tail(name, phi):
    """That of some rows which lie in the tail, and within two sds of its ridge."""
    _, ridge, level = SHAPES[name]
    return np.mean((phi[:, 0] < level) & (np.abs(phi[:, 1] - ridge(phi[:, 0])) < 2))


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_a_tail_is_proposed_about_as_often_as_it_is_due_but_not_by_the_law_at_the_mode(name):
    over, mass = shaped(name)
    assert share_in_the_tail(name, proposals(over)) > mass / 2
    at_the_mode = Mixture.around(over.anchors[0][2:], np.eye(4))
    assert share_in_the_tail(name, at_the_mode.draws(np.random.default_rng(0), 40_000)) < mass / 4


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_a_tail_gets_its_mass(name):
    over, mass = shaped(name)
    run = sample_over(over, ms.PCN(2), draws=10_000)
    assert chain_score(run.parameters["a"] < SHAPES[name][2], mass, batches=10) < LIMIT


def with_a_long_stay(parameters, place):
    return np.vstack([parameters, np.tile(place, (100, 1))])


def test_a_tail_in_which_a_chain_stuck_is_proposed_afterwards(monkeypatch):
    for setting, off in ("ridge_steps", ()), ("rounds", ((45, 0.0),)), ("prior_share", 1e-9):
        monkeypatch.setattr(TUNING, setting, off)
    name = "a ridge that bends only in its tail"
    target, mass = shaped_target(name)
    fitter = fitter_of(target, "Cholesky")
    with np.errstate(all="ignore"):
        blind = fitter.at_modes(first_points(fitter.model, []))
        assert share_in_the_tail(name, proposals(blind)) < mass / 10
        monkeypatch.undo()
        assert fitter.unstuck(proposals(blind)[:2000], 1) is None
        mended = fitter.unstuck(with_a_long_stay(proposals(blind)[:2000], [-4, 9.6, 0, 0]), 1)
    assert share_in_the_tail(name, proposals(mended)) > mass / 4


@pytest.mark.slow
def test_a_run_that_stuck_begins_again_and_is_stored_whole(monkeypatch):
    def unstuck(self, parameters, thin, plain=factor_fitter.FactorFitter.unstuck):
        calls.append(len(parameters))
        return plain(self, with_a_long_stay(parameters, parameters[0]), thin)

    calls, (model, quantiles) = [], weak_groups()
    monkeypatch.setattr(factor_fitter.FactorFitter, "unstuck", unstuck)
    for setting in "restart_shortfall", "expensive_draw":  # it looks early, and always seems slow
        monkeypatch.setattr(TUNING, setting, 0.0)
    run = ms.autosample(model, min_ess=2000, path="run", seed=1)
    assert len(calls) == TUNING.most_restarts and run.converged
    assert chain_score(run.parameters["g_sd"][..., None] < quantiles, SHARES, batches=10) < LIMIT
    assert any("began anew" in note for note in ms.load("run").summary().attrs["notes"])
    np.testing.assert_array_equal(ms.load("run").potential, run.potential)
