"""With a forward model, every path samples the law that is known without sampling."""

import numpy as np
import pytest
from scipy import sparse, special, stats

import mcmc_spde as ms
from mcmc_spde.kernels import DelayedAcceptance
from mcmc_spde.references import TUNING, first_points, stated
from mcmc_spde.references.low_rank.fitter import LowRankFitter
from mcmc_spde.targets import new_counter
from tests import allowed, exact
from tests.errors import LIMIT, chain_score, weighted_law_score
from tests.forward_models import COVARIANCE, MEAN, NODES, PRIOR, SD, Linear
from tests.references.over import sample_over

slow = pytest.mark.slow
PATHS = [(), ("vjp",)] + [
    pytest.param(names, marks=slow)
    for names in [("jvp",), ("jacobian",), ("coarse",), ("vjp", "jvp", "jacobian", "coarse")]
]


@pytest.mark.slow
@pytest.mark.parametrize("names", PATHS, ids=str)
def test_each_path_is_exact_and_counted_and_solves_nowhere_twice(names):
    model = Linear()
    run = ms.autosample(model.target(*names), seed=1)
    assert run.converged
    assert model.score(run) < LIMIT
    assert run.evaluations == model.calls
    assert len(set(model.points)) == len(model.points) < 15_000


@slow
@pytest.mark.parametrize("names", [(), ("vjp",)], ids=str)
def test_a_rank_that_is_too_low_costs_only_time(names, monkeypatch):
    monkeypatch.setattr(TUNING, "most_rank", 3)
    model = Linear()
    run = ms.autosample(model.target(*names), seed=2)
    assert len(run._state.description.fitted["eigen_values"]) == 3
    assert model.score(run) < LIMIT


def test_a_direction_that_the_draws_widened_is_no_wider_at_a_larger_sd():
    """Scaled as a curvature, its eigenvalue would near −1, and trajectories would diverge there."""
    prior = ms.Matern(ms.Grid(8, boundary="neumann"), 0.3, ms.Unknown("sd", stats.expon()))
    data = ms.GaussianData([0.5, -0.5], 0.1, ms.Forward(lambda x: x[[1, 6]]))
    with new_counter():
        fitter = LowRankFitter(stated(ms.Gibbs(prior, data)))
        fitted = fitter.at_modes(first_points(fitter.model, [])).expansion
    curvature = fitted.curvature._replace(values=np.array([5.0, -0.2]))
    reference = fitter._reference(fitted.centre, curvature, fitted.values, curvature.values)
    values = reference.gaussian_at(fitter.model.parameters.free(10 * fitted.values))[1].values
    np.testing.assert_allclose(np.sort(values), [-0.2, 500])


def delayed(model, coarse):
    """Draws by delayed acceptance, whether or not warm-up would choose it."""
    with new_counter(), np.errstate(all="ignore"):
        fitter = LowRankFitter(stated(model.target(coarse=coarse)))
        reference = fitter.at_modes(first_points(fitter.model, []))
        # One point teaches nothing. With more, a linear model's error would be learnt exactly.
        mode = reference.anchors[0]
        fitter._add_errors(mode[None], [model.matrix @ mode])
        reference = fitter.with_coarse(reference, [mode], explore=False)
        return sample_over(reference, DelayedAcceptance(0.4, 4), draws=1000, warmup=50)


@slow
@pytest.mark.parametrize("fails", [False, True])
def test_delayed_acceptance_keeps_the_fine_law(fails):
    model = Linear()
    run = delayed(model, lambda x: np.nan if fails and x[3] > 0.8 else model.coarse(x))
    assert 0.1 < np.mean(run.fields[..., 3] > 0.8) < 0.9
    assert run.acceptance_rate.max() < 0.9
    assert model.score(run) < LIMIT


@slow
def test_the_coarse_law_would_fail_that_test():
    model = Linear()
    assert model.score(ms.autosample(model.target(function=model.coarse), seed=1)) > LIMIT


@slow
@pytest.mark.parametrize("kernel", [None, ms.HMC()], ids=repr)
def test_sample_takes_such_a_target(kernel):
    model = Linear(rows=2)
    run = ms.sample(
        model.target("vjp"), kernel, warmup=200, thin=1 if kernel is None else 3, seed=4
    )
    assert model.score(run) < LIMIT
    assert run.evaluations == model.calls
    assert len(set(model.points)) == len(model.points)


@slow
def test_many_observations_are_probed_without_a_call_for_each():
    model = Linear(rows=5000)
    run = ms.autosample(model.target("vjp"), seed=5)
    assert model.calls["vjp"] - model.calls["function"] < 5000
    whitened = run.fields - np.linalg.lstsq(model.matrix, model.observed)[0]
    variances = SD**2 * np.linalg.inv(model.matrix.T @ model.matrix).diagonal()
    assert chain_score(whitened**2 / variances, 1.0, batches=10) < LIMIT


def scaled(size):
    if isinstance(size, ms.Unknown):
        return ms.MatrixOperator.from_covariance(lambda s: s * COVARIANCE, unknowns=[size])
    return ms.MatrixOperator.from_covariance(size * COVARIANCE)


CASES = {
    "noise": (stats.lognorm(0.5, scale=0.2), lambda u: (PRIOR, u, MEAN)),
    "mean": (stats.norm(0, 2), lambda u: (PRIOR, SD, u)),
    "sd": (stats.lognorm(0.5), lambda u: (ms.Matern(PRIOR.grid, 0.3, u), SD, MEAN)),
    "covariance": (stats.lognorm(0.5), lambda u: (scaled(u), SD, MEAN)),
    "length": (stats.lognorm(0.5, scale=0.3), lambda u: (ms.Matern(PRIOR.grid, u, 1), SD, MEAN)),
}


@slow
@pytest.mark.parametrize(
    ("case", "names"), [*((c, ("vjp",)) for c in CASES), ("noise", ("coarse",))]
)
def test_an_unknown_and_covariates_match_quadrature(case, names):
    rows = 10 if "vjp" in names else 40  # few data make a funnel, in which pCN is slow
    (law, parts), model, depth = CASES[case], Linear(rows), np.linspace(-1, 1, rows)
    prior, sd, mean = parts(ms.Unknown("u", law))
    beside = {"covariates": {"depth": depth}, "coefficient_sd": 0.5, "offset": 0.1}
    data = ms.GaussianData(model.observed, sd, model.forward(*names), **beside)
    run = ms.autosample(ms.Gibbs(prior, data, mean=mean), seed=6)
    assert run.method.startswith("DelayedAcceptance") == ("coarse" in names)

    logs, moments = [], []
    for u in law.ppf((np.arange(2000) + 0.5) / 2000):
        prior, sd, mean = parts(u)
        across = np.linalg.solve(2 * exact.dense(prior.stiffness), model.matrix.T)
        spread = model.matrix @ across + 0.25 * np.outer(depth, depth) + sd**2 * np.eye(rows)
        miss = model.observed - 0.1 - mean * model.matrix.sum(axis=1)
        pull = np.linalg.solve(spread, miss)
        logs.append(-(miss @ pull + np.linalg.slogdet(spread)[1]) / 2)
        covariance = np.linalg.inv(2 * exact.dense(prior.stiffness))
        variances = np.diag(covariance - across @ np.linalg.solve(spread, across.T))
        field = mean + across @ pull
        moments.append([u, u * u, 0.25 * depth @ pull, *field, *(field**2 + variances)])
    weights = special.softmax(logs)
    cell = np.searchsorted(np.cumsum(weights), 0.8)
    expected = [*weights @ moments, weights[cell + 1 :].sum()]
    u, beta = run.parameters["u"], run.parameters["depth"]
    found = np.dstack([u, u * u, beta, run.fields, run.fields**2, u > law.ppf((cell + 1) / 2000)])
    assert chain_score(found, expected, batches=10) < LIMIT
    assert run.evaluations == model.calls
    assert len(set(model.points)) == len(model.points)
    assert np.allclose(run.predict(), run.fields @ model.matrix.T + beta[..., None] * depth + 0.1)


@slow
def test_counts_through_a_curved_model_beside_other_terms_match_importance_sampling():
    def function(x):
        return np.array([np.tanh(x[2]) + x[3] ** 2 / 4, np.nan, x[8] * x[9] / 3])

    counts = ms.PoissonData([3, np.nan, 0], 2.0, ms.Forward(function))
    direct = ms.GaussianData([1.0], 0.5, np.eye(NODES)[[5]])
    run = ms.autosample(
        ms.Gibbs(PRIOR, counts + direct + ms.Potential(lambda x: x[0] ** 4 / 8)), seed=7
    )
    x = np.random.default_rng(0).multivariate_normal(np.zeros(NODES), COVARIANCE, 400_000).T
    first, last = np.tanh(x[2]) + x[3] ** 2 / 4, x[8] * x[9] / 3
    logs = 3 * first - 2 * (np.exp(first) + np.exp(last)) - 2 * (x[5] - 1) ** 2 - x[0] ** 4 / 4
    assert weighted_law_score(run.fields, x.T, special.softmax(logs), batches=10) < LIMIT


@allowed.warning("Not converged")
@slow
def test_two_modes_are_not_called_converged():
    forward = ms.Forward(lambda x: x[[4]] ** 2, lambda x, w: 2 * x * w * (np.arange(NODES) == 4))
    run = ms.autosample(ms.Gibbs(PRIOR, ms.GaussianData([2.0], 0.01, forward)), seed=8)
    assert 0.2 < np.mean(run.fields[..., 4] > 0) < 0.8
    assert not run.converged


@slow
def test_a_sparse_covariance_that_is_too_large_to_invert(monkeypatch):
    monkeypatch.setattr("mcmc_spde.operators.priors.field.EIGEN_LIMIT", 4)
    model = Linear()
    prior = ms.MatrixOperator.from_covariance(sparse.csr_array(COVARIANCE))
    data = ms.GaussianData(model.observed, SD, model.forward("vjp"))
    target = ms.Gibbs(prior, data, mean=MEAN)
    assert stated(target).prior.has_root
    assert model.score(ms.autosample(target, min_ess=2000, seed=1)) < LIMIT
