"""Conditional Gaussian approximations, against dense algebra and quadrature."""

import functools
import warnings

import numpy as np
import pytest
import scipy.sparse
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, padded
from mcmc_spde.references.expansion import Expansion
from mcmc_spde.targets import model_of
from tests import exact
from tests.errors import LIMIT, chain_score, gaussian_law_score
from tests.references.over import energy, reference, sample_over

BOTH = ["spectral", "Cholesky"]
LENGTH = ms.Unknown("length", stats.uniform(0.15, 0.6))
SD = ms.Unknown("sd", stats.lognorm(0.5))
NOISE = ms.Unknown("noise", stats.gamma(3, loc=0.05, scale=0.1))
LEVEL = ms.Unknown("level", stats.t(5, 0.3))
NORMAL_LEVEL = ms.Unknown("level", stats.norm(0.3, 2))
GRID = ms.Grid(9, boundary="neumann")
RNG = np.random.default_rng(1)
PLACES, COVARIATE = RNG.uniform(0, 1, 14), RNG.standard_normal(14)
OBSERVED = np.sin(5 * PLACES) + 0.5 * COVARIATE + 0.3 * RNG.standard_normal(14)
DESIGN = GRID.design(PLACES)
STEPS = np.diff(np.eye(9), axis=0)


def walk(sd, length):
    return (STEPS.T @ STEPS + np.eye(9) / (9 * length) ** 2) / sd**2


def smooth(sd, length):
    return sd**2 * np.exp(-np.abs(GRID.axes[0][:, None] - GRID.axes[0]) / length)


def of_operator(make):
    return lambda sd, length: 2 * exact.dense(make(sd, length).stiffness)


def matern(sd, length):
    return ms.Matern(GRID, length, sd)


def diffusion(sd, length):
    return ms.Diffusion(GRID, sd, length)


def walled(sd, length):
    return ms.Matern(ms.Grid(9), length, sd)


def varying(sd, length):
    return ms.Diffusion(GRID, lambda s: 1 + s, length)


# The operator, its dense precision, and the references that apply.
PRIORS = {
    "matern": (matern(SD, LENGTH), of_operator(matern), BOTH),
    "diffusion": (diffusion(SD, LENGTH), of_operator(diffusion), BOTH),
    "walls": (walled(SD, LENGTH), of_operator(walled), BOTH),
    "varying": (varying(SD, LENGTH), of_operator(varying), BOTH[1:]),
    "fixed": (matern(1, 0.3), lambda *_: of_operator(matern)(1, 0.3), BOTH),
    "fixed diffusion": (diffusion(1, 2), lambda *_: of_operator(diffusion)(1, 2), BOTH),
    "precision": (
        ms.MatrixOperator.from_precision(
            lambda *values: scipy.sparse.csr_array(walk(*values)), unknowns=[SD, LENGTH]
        ),
        walk,
        BOTH[1:],
    ),
    "covariance": (
        ms.MatrixOperator.from_covariance(smooth, unknowns=[SD, LENGTH]),
        lambda *values: np.linalg.inv(smooth(*values)),
        BOTH[1:],
    ),
}
CASES = [(prior, name) for prior, (*_, names) in PRIORS.items() for name in [*names, "low-rank"]]


def regression(operator, mean, design=DESIGN):
    data = ms.GaussianData(OBSERVED, NOISE, design, covariates={"z": COVARIATE}, coefficient_sd=2.0)
    return ms.Gibbs(operator, data, mean)


@pytest.mark.slow
@pytest.mark.parametrize("level", [LEVEL, NORMAL_LEVEL], ids=["Student mean", "normal mean"])
@pytest.mark.parametrize(("prior", "name"), CASES)
def test_the_density_of_the_coordinates_is_the_posterior_and_the_force_its_slope(
    prior, name, level
):
    operator, precision, _ = PRIORS[prior]
    design = ms.Forward(DESIGN.dot, lambda x, w: w @ DESIGN) if name == "low-rank" else DESIGN
    check_density_and_force(reference(regression(operator, level, design), name), precision)


def check_density_and_force(fitted, precision):
    """For a reference of `regression`, whose prior has this dense precision."""
    unknowns = fitted.model.unknowns
    used = np.r_[fitted.t, fitted.z]

    def log_posterior(point):
        x, beta = point[:9], point[-1]
        known = {each.name: value for each, value in zip(unknowns, point[9:], strict=False)}
        covariance = np.linalg.inv(precision(known.get("sd"), known.get("length")))
        return (
            sum(each.prior.logpdf(known[each.name]) for each in unknowns)
            + stats.multivariate_normal.logpdf(x - known["level"], cov=covariance)
            + stats.norm.logpdf(beta, 0, 2)
            + stats.norm.logpdf(OBSERVED, DESIGN @ x + beta * COVARIATE, known["noise"]).sum()
        )

    def slopes(function, u):
        steps = 1e-5 * np.eye(u.size)[used]
        return np.array([(function(u + step) - function(u - step)) / 2e-5 for step in steps])

    gaps, rng = [], np.random.default_rng(2)
    for _ in range(3):
        phi = fitted.law.at(rng.standard_normal(fitted.t.size))
        u = fitted.joined(phi, rng.standard_normal(fitted.z.stop))
        point = fitted.evaluated(u)[1]
        jacobian = np.linalg.slogdet(slopes(lambda v: fitted.evaluated(v)[1], u))[1]
        gaps.append(energy(fitted, phi, u[fitted.z]) + log_posterior(point) + jacobian)
        np.testing.assert_allclose(fitted.coordinates(point), u, atol=1e-7)
    assert np.ptp(gaps) < 1e-6

    force, moved = buffer(fitted.span), used < fitted.gaussian.size
    fitted.transform(True, None).evaluate(padded(u), force, buffer(32), buffer(2))
    expected = slopes(lambda v: fitted.evaluated(v)[0], u)
    np.testing.assert_allclose(-force[used[moved]], expected[moved], atol=1e-5)


@functools.cache
def quadrature(jacobian=True, determinant=True):
    """The means and mean squares of length, sd, noise, the coefficient and the middle node."""
    shares = (np.arange(24) + 0.5) / 24
    axes = [0.15 + 0.6 * shares, np.exp(5 * shares - 2.5), 0.05 + np.exp(5 * shares - 4.5)]
    design, rows, logs = np.column_stack([DESIGN.toarray(), COVARIATE]), [], []
    noise = axes[2][:, None]
    for length in axes[0]:
        unit = np.linalg.inv(of_operator(matern)(1, length))
        for sd in axes[1]:
            prior = scipy.linalg.block_diag(sd**2 * unit, 4.0)
            variances, vectors = np.linalg.eigh(design @ prior @ design.T)
            total, rotated = variances + noise**2, vectors.T @ OBSERVED
            log = -0.5 * np.sum(rotated**2 / total + np.log(total), axis=1)
            log += SD.prior.logpdf(sd) + NOISE.prior.logpdf(axes[2])
            log += jacobian * np.log(sd * (axes[2] - 0.05))
            logs.append(log + (not determinant) * np.linalg.slogdet(prior)[1] / 2)
            gain = (prior @ design.T @ vectors)[[9, 4]]
            means, spreads = (
                rotated / total @ gain.T,
                prior.diagonal()[[9, 4]] - 1 / total @ gain.T**2,
            )
            first = np.column_stack([np.full(24, length), np.full(24, sd), noise, means])
            rows.append(np.hstack([first, first**2 + np.pad(spreads, [(0, 0), (3, 0)])]))
    return scipy.special.softmax(np.concatenate(logs)) @ np.vstack(rows)


# Tuned, pCN would propose independent draws, whose error has no normal limit in heavier tails.
@pytest.mark.slow
@pytest.mark.parametrize("kernel", [ms.HMC(), ms.EllipticalSlice(), ms.PCN(0.3)], ids=repr)
@pytest.mark.parametrize("name", BOTH)
def test_gaussian_data_against_quadrature(name, kernel):
    target = reference(regression(PRIORS["matern"][0], 0.0), name)
    thin = 2 if name == BOTH[1] or isinstance(kernel, ms.HMC) else 30
    run = sample_over(target, kernel, thin=thin)
    drawn = np.dstack(
        [*(run.parameters[k] for k in ("length", "sd", "noise", "z")), run.fields[..., 4]]
    )
    drawn = np.dstack([drawn, drawn**2])
    assert chain_score(drawn, quadrature()) < LIMIT
    assert chain_score(drawn, quadrature(jacobian=False)) > LIMIT
    assert chain_score(drawn, quadrature(determinant=False)) > LIMIT


def converged(target, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ms.SamplingWarning)
        run = ms.autosample(target, seed=1, **options)
    assert run.converged
    return run


@pytest.mark.parametrize("prior", ["matern", "varying", "precision", "covariance"])
@pytest.mark.slow
def test_with_no_data_every_unknown_gives_back_its_prior(prior):
    operator = ms.Matern(ms.Grid((12, 12)), LENGTH, SD) if prior == "matern" else PRIORS[prior][0]
    run = converged(ms.Gibbs(operator, mean=LEVEL))
    for unknown in (each for each in (LENGTH, SD, LEVEL) if each.name in run.parameters):
        shares = unknown.prior.cdf(run.parameters[unknown.name])
        assert chain_score(shares[..., None] < [0.1, 0.5, 0.9], [0.1, 0.5, 0.9]) < LIMIT


@pytest.mark.parametrize("given_as", ["data", "likelihood"])
@pytest.mark.slow
def test_a_nearly_singular_covariance_with_an_unknown_noise(given_as):
    places = np.linspace(-10, 10, 11)
    observed = 3 + np.sin(places / 3) + np.cos(7 * places)
    length, noise = (
        ms.Unknown("length", stats.gamma(25, scale=0.8)),
        ms.Unknown("noise", stats.halfnorm()),
    )

    def covariance(length):
        return 4 * np.exp(-0.5 * (places[:, None] - places) ** 2 / length**2)

    def likelihood(x, noise):
        return -0.5 * np.sum((observed - x) ** 2) / noise**2 - 11 * np.log(noise)

    term = (
        ms.GaussianData(observed, noise)
        if given_as == "data"
        else ms.LogLikelihood(likelihood, unknowns=[noise])
    )
    run = converged(
        ms.Gibbs(ms.MatrixOperator.from_covariance(covariance, unknowns=[length]), term)
    )
    lengths, noises = np.linspace(4, 50, 60), np.linspace(0.1, 4, 100)
    logs = length.prior.logpdf(lengths)[:, None] + noise.prior.logpdf(noises)
    for row, each in zip(logs, lengths, strict=True):
        variances, vectors = np.linalg.eigh(covariance(each))
        total = variances + noises[:, None] ** 2
        row -= 0.5 * np.sum((observed @ vectors) ** 2 / total + np.log(total), axis=1)
    weights = scipy.special.softmax(logs)
    assert np.linalg.cond(covariance(20)) > 1e15
    for name, values, law in (
        ("length", lengths, weights.sum(axis=1)),
        ("noise", noises, weights.sum(axis=0)),
    ):
        drawn, cell = run.parameters[name], np.searchsorted(np.cumsum(law), 0.9)
        found = np.dstack([drawn, drawn**2, drawn > values[cell : cell + 2].mean()])
        assert chain_score(found, [law @ values, law @ values**2, law[cell + 1 :].sum()]) < LIMIT


def test_two_modes_of_an_unknown_get_their_weights():
    """The data fix |slope| only, and the prior favours one sign."""
    slope = ms.Unknown("slope", stats.norm(0.3, 1))
    prior = ms.MatrixOperator.from_covariance(
        lambda s: (s * s + 1e-3) * np.eye(40), unknowns=[slope]
    )
    observed = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    run = converged(ms.Gibbs(prior, ms.GaussianData(observed, 0.1)))
    values = np.linspace(-3, 3, 600)
    logs = stats.norm.logpdf(observed[:, None], 0, np.sqrt(values**2 + 0.011)).sum(axis=0)
    weights = scipy.special.softmax(logs + slope.prior.logpdf(values))
    assert chain_score(run.parameters["slope"] > 0, weights[values > 0].sum()) < LIMIT


@pytest.mark.parametrize(
    "design", [None, scipy.sparse.eye_array(64).tocsr()[::3]], ids=["even", "sparse"]
)
def test_covariates_in_awkward_units_and_nearly_collinear_mix(design):
    rng, rows = np.random.default_rng(4), 64 if design is None else 22
    base = rng.standard_normal(rows)
    table = {"a": 5e6 + 1e5 * base, "b": 1e-4 * (base + 1e-4 * rng.standard_normal(rows))}
    observed, prior = base + rng.standard_normal(rows), ms.Matern(ms.Grid(64), 0.2, 1.0)
    data = ms.GaussianData(observed, 0.5, design, covariates=table, coefficient_sd=[1e-3, 1e6])
    run = converged(ms.Gibbs(prior, data))
    columns = np.column_stack(list(table.values())) * [1e-3, 1e6]
    picks = np.eye(64) if design is None else design.toarray()
    noise = picks @ np.linalg.solve(2 * exact.dense(prior.stiffness), picks.T) + 0.25 * np.eye(rows)
    weighed = np.linalg.solve(noise, columns)
    covariance = np.linalg.inv(columns.T @ weighed + np.eye(2))
    drawn = np.dstack(list(run.parameters.values())) / [1e-3, 1e6]
    assert gaussian_law_score(drawn, covariance @ weighed.T @ observed, np.diag(covariance)) < LIMIT


@pytest.mark.slow
def test_a_matrix_that_cannot_be_factored_is_a_counted_rejection():
    link = ms.Unknown("link", stats.uniform(-1.5, 3))
    prior = ms.MatrixOperator.from_precision(lambda r: np.array([[1, r], [r, 1]]), unknowns=[link])
    with pytest.warns(ms.SamplingWarning, match="could not be factored"):
        run = ms.sample(ms.Gibbs(prior), draws=1000, warmup=50, seed=5)
    assert not run.nan_count.any()
    assert chain_score(run.parameters["link"] ** 2, 1 / 3) < LIMIT


def test_lengths_that_the_grid_cannot_resolve_are_warned_of():
    prior = ms.Matern(GRID, ms.Unknown("length", stats.lognorm(1, scale=0.05)), 1.0)
    with pytest.warns(ms.SamplingWarning, match="length are too short.*finer grid"):
        ms.sample(ms.Gibbs(prior), draws=100, warmup=50, seed=6)


def test_a_very_fine_line_keeps_its_prior():
    """Here the assembled precision has lost its smooth modes to rounding."""
    prior = ms.Matern(ms.Grid(20_000, boundary="neumann"), 0.3, 1.0)
    data = ms.GaussianData(
        [0.5], 1.0, prior.grid.design([0.5]), covariates={"z": [0.0]}, coefficient_sd=1
    )
    fitted = reference(ms.Gibbs(prior, data), BOTH[1])
    zs = np.random.default_rng(7).standard_normal((2, 20_001))
    fields = [fitted.evaluated(fitted.joined([], z))[1] for z in zs]
    fixed = ms.Gibbs(prior, ms.GaussianData([0.5], 1.0, prior.grid.design([0.5])))
    sums = [
        energy(fitted, [], z) + fixed.log_prob(x[:-1]) - x[-1] ** 2 / 2
        for z, x in zip(zs, fields, strict=True)
    ]
    assert np.ptp(sums) < 1e-3


def test_the_search_for_a_mode_settles_on_uneven_counts(monkeypatch):
    rng, grid = np.random.default_rng(0), ms.Grid((32, 32), boundary="neumann")
    counts = rng.poisson(10 * np.exp(ms.Gibbs(ms.Matern(grid, 0.1, 1.2)).draw_reference(rng)))
    prior = ms.Matern(grid, ms.Unknown("length", stats.lognorm(1, scale=0.15)), 1.2)
    rounds, over = [], Expansion.over
    monkeypatch.setattr(Expansion, "over", lambda *given: rounds.append(1) or over(*given))
    reference(ms.Gibbs(prior, ms.PoissonData(counts, 10)), "spectral")
    assert len(rounds) < 20


@pytest.mark.parametrize("jit", [False, True])
def test_a_routine_with_a_force_may_be_asked_for_the_value_alone(jit):
    """A fit has one slot for both, and a write through the null pointer would end the process."""
    own = ms.Pointwise(lambda u: u**4) + ms.Potential(lambda x: x @ x, lambda x: 2 * x)
    model, x = model_of(ms.Gibbs(PRIORS["fixed"][0], own)), padded(np.linspace(0, 1, 9))
    routine = model.routine(True, x[:9] if jit else None, buffer(1))
    assert routine(x, None) == routine(x, buffer(9))
