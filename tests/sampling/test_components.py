"""Sampling measures with several components, against dense algebra and a transfer operator."""

import numpy as np
import pytest
import scipy
import xarray as xr
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.targets import model_of
from tests import allowed
from tests.errors import LIMIT, chain_score, gaussian_law_score, independent_score
from tests.targets.test_components import PLAIN, dense, pairs

BEND = np.array([[9.0, -6.0], [-6.0, 7.0]])
COUPLING = ms.Pointwise(
    lambda x, y: 4.5 * x * x - 6 * x * y + 3.5 * y * y - 2 * x,
    lambda x, y: (9 * x - 6 * y - 2, 7 * y - 6 * x),
)


def coupled(operators, potential=COUPLING):
    """A Gaussian target, with its mean, its covariance and its log Z."""
    K, weights = dense(operators, "stiffness"), operators["x"].mass.diagonal()
    weights[5:] *= operators["x"].size != 6  # the mesh's last node is in no cell
    level, precision = (
        np.repeat([0.0, 0.5], weights.size),
        2 * (K + np.kron(BEND, np.diag(weights))),
    )
    linear = 2 * K @ level + 4 * np.kron([1, 0], weights)
    mean, logs = np.linalg.solve(precision, linear), np.linalg.slogdet([2 * K, precision])[1]
    log_z = (linear @ mean + logs[0] - logs[1]) / 2 - level @ K @ level
    return ms.Gibbs(operators, potential, {"y": 0.5}), mean, np.linalg.inv(precision), log_z


def score(fields, mean, covariance):
    """Of each entry, and of x + y and x − y at each node, which see the coupling."""
    nodes = mean.size // 2
    rows = np.kron([[1, 0], [0, 1], [1, 1], [1, -1]], np.eye(nodes))
    values = np.reshape(fields, (*np.shape(fields)[:2], -1)) @ rows.T
    return gaussian_law_score(values, rows @ mean, np.diag(rows @ covariance @ rows.T))


KERNELS = ms.PCN, ms.ModifiedEuler, ms.ExponentialEuler, ms.Langevin, ms.HMC, ms.EllipticalSlice


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "kind",
    [k if k == "mixed" else pytest.param(k, marks=pytest.mark.slow) for k in pairs()],
)
def test_each_kernel_matches_dense_algebra(kind, kernel):
    target, mean, covariance, _ = coupled(operators := pairs()[kind])
    run = ms.sample(target, kernel(), draws=2500, thin=8, seed=1)
    assert run.fields.shape == (4, 2500, 2, *operators["y"].shape)
    assert score(run.fields, mean, covariance) < LIMIT
    assert score(run.fields, mean, np.diag(np.diag(covariance))) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sweeps", "modes", "mesh"])
def test_autosample_and_laplace_match_dense_algebra(kind):
    target, mean, covariance, _ = coupled(pairs()[kind])
    run = ms.autosample(target, min_ess=2000, seed=1)
    assert run.converged
    assert score(run.fields, mean, covariance) < LIMIT
    rewritten = ms.laplace(target)
    np.testing.assert_allclose(rewritten.mean.ravel(), mean, atol=1e-6)
    np.testing.assert_allclose(
        2 * rewritten.operator.stiffness @ covariance, np.eye(mean.size), atol=1e-5
    )
    run = ms.sample(rewritten, ms.PCN(), draws=1000, seed=1)
    assert score(run.fields, mean, covariance) < LIMIT


def test_a_potential_and_observables_see_the_component_axis():
    whole = ms.Potential(
        lambda u: (np.sum(u * (BEND @ u)) / 2 - 2 * u[0].sum()) / 8,
        lambda u: (BEND @ u - [[2], [0]]) / 8,
    )
    target, mean, covariance, _ = coupled(PLAIN, whole)
    run = ms.sample(target, draws=2000, observe={"gap": lambda u: u[0, 3] - u[1, 3]}, seed=1)
    assert score(run.fields, mean, covariance) < LIMIT
    np.testing.assert_allclose(run.observables["gap"], np.subtract(*run.fields[..., 3].T).T)


def test_temper_gives_log_z():
    target, mean, _, log_z = coupled(PLAIN)
    population = ms.temper(target, particles=300, replicates=12, seed=1)
    assert abs(population.log_z - log_z) < LIMIT * population.log_z_se
    assert independent_score(population.fields.mean(axis=1).reshape(12, -1), mean) < LIMIT


@pytest.mark.parametrize("rewrite", [lambda target: target, ms.laplace])
def test_the_gradient_system_is_the_system_with_that_drift(rewrite):
    """It follows the equation written by hand for x and y − 0.5, on the same noise."""
    drift = ms.Reaction(lambda x, y: (5 + 6 * y - 9 * x, 6 * x - 7 * y - 3.5))
    options = {"t_end": 0.5, "paths": 2, "seed": 1}
    scheme, equation = ms.ModifiedEuler(0.01), ms.SPDE.from_gibbs(rewrite(coupled(PLAIN)[0]))
    found = ms.simulate(equation, scheme, initial={"y": 0.5}, **options)
    wanted = ms.simulate(ms.SPDE(PLAIN, drift), scheme, **options)
    np.testing.assert_allclose(found.fields, wanted.fields + np.array([[0], [0.5]]), atol=1e-10)
    assert list(found.to_xarray()) == ["x", "y"]


class Fresh(ms.Kernel):
    def propose(self, target, x, rng):
        assert x.shape == (2, 7)
        return target.draw_reference(rng), 0.0


def test_a_users_kernel_and_emcee_see_the_component_axis():
    import emcee

    target, mean, covariance, _ = coupled(PLAIN)
    run = ms.sample(target, Fresh(tau=1.0), draws=1000, warmup=50, seed=1)
    assert score(run.fields, mean, covariance) < LIMIT
    sampler = emcee.EnsembleSampler(
        4, 14, target.log_prob, moves=ms.emcee_move(target, ms.PCN(1.0))
    )
    start = emcee.State(
        run.fields[:, -1].reshape(4, 14), random_state=np.random.RandomState(1).get_state()
    )
    sampler.run_mcmc(start, 20, skip_initial_state_check=True)
    assert 0.1 < sampler.acceptance_fraction.mean() < 1


def test_a_gaussian_with_components_is_a_start_for_paths():
    def start(initial):
        paths = ms.Paths(ms.SPDE(PLAIN), ms.ModifiedEuler(0.1), t_end=0.2, initial=initial)
        return model_of(paths).stated_numbers()

    apart = {"x": ms.Gibbs(PLAIN["x"]), "y": ms.Gibbs(PLAIN["y"], mean=2)}
    np.testing.assert_equal(
        start(ms.Gibbs(dict(reversed(PLAIN.items())), mean={"y": 2})), start(apart)
    )


def test_a_jump_in_any_component_is_warned_of():
    equation = ms.SPDE.from_gibbs(ms.Gibbs(PLAIN, ms.Pointwise(lambda x, y: x * x + (y > 0.1))))
    with pytest.warns(ms.SamplingWarning, match="jumps by 1 at y = 0.1"):
        ms.simulate(equation, ms.ModifiedEuler(0.01), t_end=0.1, seed=1)


@allowed.UNTUNED
def test_starts_by_component():
    target, each = ms.Gibbs(PLAIN), np.arange(28.0).reshape(4, 7)
    wanted = np.stack([each, np.ones((4, 7))], axis=1)
    for initial in {"x": each, "y": 1}, [{"x": row, "y": 1} for row in each], wanted:
        run = ms.sample(target, ms.PCN(0.1), draws=1, warmup=0, initial=initial, seed=1)
        np.testing.assert_array_equal(run.initial, wanted)


@allowed.UNCONVERGED
@pytest.mark.arviz
def test_a_run_is_stored_resumed_and_exported(tmp_path):
    target, path = coupled(pairs()["modes"])[0], tmp_path / "run"
    ms.sample(target, ms.PCN(0.1), draws=30, seed=1, path=path)
    with pytest.raises(ValueError, match="not the same"):
        ms.resume(path, ms.Gibbs(dict(zip("uv", target.operator.values(), strict=True))))
    ms.resume(path, target, total_draws=60)
    run, whole = ms.load(path), ms.sample(target, ms.PCN(0.1), draws=60, seed=1)
    np.testing.assert_array_equal(run.fields[:], whole.fields)
    assert "x, y on 5 × 3 nodes" in repr(run)
    assert all(name[0] in "xyVsm" for name in run.summary().index)
    posterior = run.to_arviz().posterior
    assert posterior["y"].dims == ("chain", "draw", "xi_1", "xi_2")
    np.testing.assert_array_equal(posterior["y"], whole.fields[:, :, 1])
    np.testing.assert_array_equal(run.effects["field"].sel(component="y"), posterior["y"])
    design = target.operator["x"].grid.design([[0.2, 1 / 3]])
    np.testing.assert_allclose(
        run.predict(design={"y": design})[..., 0], whole.fields[..., 1, 1, 1]
    )
    with pytest.raises(ValueError, match="which component"):
        run.predict([[0.2, 0.5]])


@pytest.mark.slow
def test_xarray_reads_a_stored_run_by_component(tmp_path):
    run = ms.sample(ms.Gibbs(PLAIN), ms.PCN(0.1), draws=10, seed=1, path=tmp_path / "run")
    stored = xr.open_zarr(tmp_path / "run", chunks=None)
    np.testing.assert_array_equal(stored["x"].sel(component="y"), run.fields[:][:, :, 1])


@pytest.mark.slow
@pytest.mark.parametrize("place", ["operator", "density", "mean", "forward"])
def test_an_unknown_matches_quadrature(place):
    """The field is Gaussian given the unknown, so both have known laws."""
    grid, prior = ms.Grid(12, boundary="neumann"), stats.lognorm(0.5)
    points, observed = np.linspace(0.1, 0.9, 5), np.array([1.5, 2.0, 0.5, -0.5, 1.0])
    design = np.hstack([-grid.design(points).toarray(), grid.design(points[::-1]).toarray()])

    def operators(value):
        sd = value if place in ("operator", "forward") else 1.0
        return {"x": ms.Matern(grid, 0.3, sd), "y": ms.Diffusion(grid, 0.1, shift=sd)}

    def given(value):
        """The unknown's log likelihood, and the field's first two moments."""
        Q, mean = 2 * dense(operators(value), "stiffness"), np.full(24, value * (place == "mean"))
        extra = value * (place == "density") * np.kron([[4, -4], [-4, 4]], np.eye(12) / 12)
        covariance = np.linalg.inv(Q + extra + design.T @ design / 0.25)
        linear = Q @ mean + design.T @ observed / 0.25
        centre = covariance @ linear
        log = linear @ centre - mean @ Q @ mean + np.linalg.slogdet(Q @ covariance)[1]
        return log / 2, value, value**2, *centre, *(centre**2 + covariance.diagonal())

    table = np.array([given(v) for v in prior.ppf((np.arange(300) + 0.5) / 300)])
    wanted = scipy.special.softmax(table[:, 0]) @ table[:, 1:]
    unknown = ms.Unknown("c", prior)
    forward = ms.Forward(lambda u: design @ u.ravel(), vjp=lambda u, w: (w @ design).reshape(2, 12))
    potential = ms.GaussianData(observed, 0.5, forward if place == "forward" else design)
    if place == "density":
        potential += ms.Pointwise(lambda x, y, c: c * (x - y) ** 2, data=(unknown,))
    target = ms.Gibbs(operators(unknown), potential, unknown if place == "mean" else 0.0)
    run = ms.autosample(target, min_ess=1000, seed=1)
    c, fields = run.parameters["c"][..., None], run.fields.reshape(4, -1, 24)
    assert run.converged
    assert chain_score(np.concatenate([c, c**2, fields, fields**2], -1), wanted, 10) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("data", ["few", "nodes", "forward", "few with an unknown sd"])
def test_unknown_means_of_some_components_match_dense_algebra(data):
    grid, rng = ms.Grid(12, boundary="neumann"), np.random.default_rng(1)
    operators = dict.fromkeys("xyzw", ms.Matern(grid, 0.3, 1.0))
    a, b = ms.Unknown("a", stats.norm(1, 2)), ms.Unknown("b", stats.norm(-1, 0.5))
    design = np.eye(48) if data == "nodes" else rng.standard_normal((4, 48)) / 3
    observed = rng.standard_normal(len(design))
    forward = ms.Forward(lambda u: design @ u.ravel(), vjp=lambda u, w: (w @ design).reshape(4, 12))
    sd = ms.Unknown("sd", stats.uniform(0.4999, 2e-4)) if "sd" in data else 0.5
    term = ms.GaussianData(observed, sd, {"nodes": None, "forward": forward}.get(data, design))
    target = ms.Gibbs(operators, term, {"x": b, "y": 3, "z": a, "w": b})
    run = ms.autosample(target, min_ess=2000, seed=1)

    whole = np.eye(50)  # from the deviations and the levels to the field and the levels
    whole[:48, 48:] = np.repeat([[0, 1], [0, 0], [1, 0], [0, 1]], 12, axis=0)
    apart = scipy.linalg.block_diag(np.linalg.inv(2 * dense(operators, "stiffness")), 4, 0.25)
    prior, mean = whole @ apart @ whole.T, np.append(np.repeat([-1, 3, 1, -1], 12), [1, -1])
    reads = np.pad(design, [(0, 0), (0, 2)])
    gain = prior @ reads.T @ np.linalg.inv(reads @ prior @ reads.T + 0.25 * np.eye(len(reads)))
    levels = np.stack([run.parameters["a"], run.parameters["b"]], -1)
    draws = np.concatenate([run.fields.reshape(4, -1, 48), levels], -1)
    wanted = mean + gain @ (observed - reads @ mean), np.diag(prior - gain @ reads @ prior)
    assert run.converged
    assert gaussian_law_score(draws, *wanted) < LIMIT


def hill(x, y):
    return 150 * np.exp(-8 * (x**2 + y**2)) - 0.5 * y


def by_transfer_operator(nodes):
    """For a Brownian bridge from (−1, 0) to (1, 0): log Z, and P(y > 0) at the middle node."""
    h, places = 1 / (nodes + 1), 0.04 * (np.arange(-100, 100) + 0.5)
    step = stats.norm.pdf(places[:, None], places, h**0.5) * 0.04
    weight = np.exp(-2 * h * hill(places[:, None], places))
    half = np.outer(stats.norm.pdf(places, -1, h**0.5), stats.norm.pdf(places, 0, h**0.5))
    for _ in range(nodes // 2):
        half = step @ (weight * half) @ step
    middle = half * weight * half[::-1] * 0.04**2  # the way back is the mirror image
    free = stats.norm.pdf(2.0) * stats.norm.pdf(0.0)
    return np.log(middle.sum() / free), middle[:, places > 0].sum() / middle.sum()


@pytest.mark.slow
def test_temper_weighs_the_two_channels_of_a_bridge():
    line = ms.Diffusion(ms.Grid(31), a=0.5)
    target = ms.Gibbs({"x": line, "y": line}, ms.Pointwise(hill), {"x": lambda t: 2 * t - 1})
    population = ms.temper(target, particles=500, replicates=12, seed=1)
    log_z, above = by_transfer_operator(31)
    shares = (population.fields[:, :, 1, 15] > 0).mean(axis=1)
    assert independent_score(shares, above) < LIMIT < independent_score(shares, 0.5)
    assert abs(population.log_z - log_z) < LIMIT * population.log_z_se


@pytest.mark.slow
def test_temper_gives_the_evidence_with_unknown_means_and_operators():
    design = np.random.default_rng(1).standard_normal((4, 14))
    observed, prior = np.array([1.0, -2.0, 0.5, 3.0]), stats.lognorm(0.5)

    def operators(a):
        return {"x": ms.Diffusion(PLAIN["x"].grid, a), "y": PLAIN["y"]}

    def evidence(a):
        level = np.repeat([0.0, 1.0], 7)
        field = np.linalg.inv(2 * dense(operators(a), "stiffness")) + 4 * np.outer(level, level)
        covariance = design @ field @ design.T + 0.25 * np.eye(4)
        return stats.multivariate_normal(design @ level, covariance).pdf(observed)

    mean = {"y": ms.Unknown("level", stats.norm(1, 2))}
    target = ms.Gibbs(
        operators(ms.Unknown("a", prior)), ms.GaussianData(observed, 0.5, design), mean
    )
    observe = {"middle": lambda u: u[1, 3]}
    population = ms.temper(target, particles=300, replicates=10, observe=observe, seed=1)
    wanted = np.log(np.mean([*map(evidence, prior.ppf((np.arange(200) + 0.5) / 200))]))
    assert abs(population.log_z - wanted) < LIMIT * population.log_z_se
    posterior = population.to_arviz().posterior
    np.testing.assert_array_equal(posterior["y"][..., 3], population.observables["middle"])
