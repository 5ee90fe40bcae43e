"""The reference in data space, against dense algebra on the whole latent vector."""

import functools
import gc
import pickle
import weakref

import numpy as np
import pytest
from scipy import linalg, sparse, special, stats

import mcmc_spde as ms
from mcmc_spde.inputs import NumericalError
from mcmc_spde.linalg import Whitened
from mcmc_spde.native import buffer, python_routine, roomy
from mcmc_spde.references import first_points, fitters_for
from mcmc_spde.references.conditional.local_expansions import LocalExpansions
from mcmc_spde.references.data_space.reference import DataSpace
from mcmc_spde.references.expansion import Expansion
from mcmc_spde.references.parameters.mixture import Mixture
from mcmc_spde.references.product.reference import Product
from mcmc_spde.targets import independent_parts, model_of
from tests import allowed
from tests.errors import LIMIT, chain_score, independent_score
from tests.references.over import energy, fitter_of, sample_over

ROWS, RNG = 21, np.random.default_rng(0)
PLACES = RNG.random((ROWS, 2))
#: A repeated place, and five in one triangle.
CROWDED = np.vstack([PLACES[6], PLACES[5] + 1e-3 * RNG.random((4, 2)), PLACES[5:]])
TABLE = {"x": RNG.normal(size=ROWS), "g": np.arange(ROWS) % 3, "t": np.arange(ROWS) % 4}
TABLE["c"] = np.array(["a", "b", "a"])[TABLE["g"]]
TABLE |= {"y": np.sin(4 * PLACES[:, 0]) + 0.3 * RNG.normal(size=ROWS), "n": RNG.poisson(1.2, ROWS)}
TABLE["y"][:7] = np.sin(4 * CROWDED[:7, 0]) + 1e-3 * RNG.normal(size=7)
LENGTH = ms.Unknown("length", stats.lognorm(0.5, scale=0.3))


@functools.cache
def mesh():
    return ms.Mesh.around(PLACES, max_edge=0.3)


def regression(formula="y ~ x", family="gaussian", places=CROWDED, priors=None, **options):
    table = TABLE | {"u": places[:, 0], "v": places[:, 1]}
    if "time" in options:  # the second slice has no observation
        table["y"] = np.where(table["t"] == 1, np.nan, table["y"])
    effects = {"f": ms.Field(["u", "v"], mesh(), **options)}
    if not priors:
        effects |= {"g": ms.Group("g"), "s": ms.Smooth("u")}
    return ms.Regression(formula, table, family, effects=effects, priors=priors)


def gibbs(mean, sd=0.3):
    grid, design = ms.Grid(30), sparse.eye_array(30, format="csr")[[3, 3, 7, 8, 20, 11, 12]]
    covariates = TABLE["x"][:4, None]
    first = ms.GaussianData(
        TABLE["y"][:4], sd, design=design[:4], covariates=covariates, coefficient_sd=2
    )
    second = ms.GaussianData([0.2, np.nan, 1], 0.5, design=design[4:], offset=[1, 2, 3])
    return ms.Gibbs(ms.Matern(grid, LENGTH, 0.8), first + second, mean=mean)


def alone():
    data = ms.GaussianData(TABLE["y"][:3], 0.3, design=np.eye(30)[[3, 3, 20]])
    return ms.Gibbs(ms.Matern(ms.Grid(30), 0.3, 0.8), data, mean=1.5)


def areas_and_times():
    ring = np.roll(np.eye(3), 1, 0) + np.roll(np.eye(3), -1, 0)
    effects = {"a": ms.Areas("g", ring), "s": ms.TimeSeries("day")}
    table = TABLE | {"day": np.arange(ROWS) // 2 * 2 + (np.arange(ROWS) % 3 == 0)}
    return ms.Regression("y ~ x", table, "gaussian", effects=effects)


#: Each has Gaussian data. The numbers are values of its parameters.
CASES = {
    "several effects": (regression, {}),
    "beyond the table": (regression, {"f_length_scale": 25.0}),
    "short of the table": (regression, {"f_length_scale": 1e-3}),
    "slices and copies": (lambda: regression(time="t", by="c"), {"f_rho": 0.7}),
    "a numeric by with zeros": (lambda: regression(by="n"), {}),
    "vague coefficients": (lambda: regression(priors={"x": stats.norm(1, 1e8)}), {}),
    "little noise at crowded places": (regression, {"sd": 1e-3}),
    "noise near zero": (lambda: regression(places=PLACES), {"sd": 1e-5}),
    "areas and times": (areas_and_times, {}),
    "a known field alone": (alone, {}),
    "a mean that is an effect": (lambda: gibbs(ms.Unknown("m", stats.norm(2, 3))), {}),
    "a mean that is a parameter": (lambda: gibbs(ms.Unknown("m", stats.uniform(1, 3))), {}),
}


def over(model, **moved):
    """The reference of an expansion at the first point, with φ's law around some other values."""
    point, parameters = first_points(model, [])[0], model.parameters
    values = [
        moved.get(*pair) for pair in zip(parameters.names, parameters.first_values, strict=True)
    ]
    law = Mixture.around(parameters.free(np.array(values)), np.diag(0.5 * parameters.widths))
    reference = DataSpace(model, LocalExpansions.of(Expansion.over(model, [point]))).with_law(law)
    reference.anchors = [point]
    return reference


@functools.cache
def case(name):
    make, moved = CASES[name]
    return over(model_of(make()), **moved)


def prior_root(model, values):
    """A root of the latent vector's precision."""
    blocks = (e.prior.precision(values[e.places]).toarray() for e in model.effects)
    return linalg.block_diag(*map(linalg.cholesky, blocks))


def exact(reference, phi):
    """With Gaussian data, at φ: the latent vector's mean, its precision's root, and φ's density."""
    model, points = reference.model, reference.model.points
    log_density = model.parameters.routine()(roomy(phi), values := buffer(phi.size + 1))
    rows = [prior := prior_root(model, values := values[: phi.size])]
    centre = np.append(points.mean + points.usual_level(values), points.centres)
    residuals = [np.zeros(len(prior))]
    for term in model.terms_at(values):
        scales = np.sqrt(term.weights * term.seen)
        rows.append(scales[:, None] * (term.design @ points.design()).toarray())
        residuals.append(scales * np.nan_to_num(term.observed - term.predictor(centre)))
        log_density += np.log(scales[term.seen]).sum()
    whole = np.column_stack([np.vstack(rows), np.concatenate(residuals)])
    upper = np.linalg.qr(whole, mode="r")
    root, mean = upper[:-1, :-1], linalg.solve_triangular(upper[:-1, :-1], upper[:-1, -1])
    log_density += np.log(np.abs(prior.diagonal() / root.diagonal())).sum() - upper[-1, -1] ** 2 / 2
    return mean, root, log_density


def completion_score(reference, count=2000):
    """How far completed draws at one φ are from the posterior, in means and second moments."""
    rng, phi = np.random.default_rng(1), reference.law.mean
    us = (reference.joined(phi, z) for z in rng.normal(size=(count, reference.z.stop)))
    latent = np.array([reference.model.points.latent(reference.evaluated(u)[1]) for u in us])
    mean, root, _ = exact(reference, phi)
    white, sds = (latent - mean) @ root.T, np.linalg.norm(np.linalg.inv(root), axis=1)
    some = rng.permutation(mean.size)[:40]
    each = np.column_stack([white[:, some], white[:, -4:], ((latent - mean) / sds)[:, some]])
    whole = (white**2).mean(axis=1, keepdims=True)
    return independent_score(np.column_stack([each, each**2 - 1, whole - 1]), 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_density_is_the_marginal_one_of_phi_times_a_standard_normal(name):
    reference, rng = case(name), np.random.default_rng(2)
    gaps = []
    for _ in range(5):
        phi, z = (
            reference.law.at(0.5 * rng.normal(size=reference.t.size)),
            rng.normal(size=reference.z.stop),
        )
        gaps.append(energy(reference, phi, z) - z @ z / 2 + exact(reference, phi)[2])
    assert np.ptp(gaps) < (0.01 if name == "noise near zero" else 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_completed_draws_follow_the_posterior(name):
    assert completion_score(case(name)) < LIMIT


def test_a_completion_that_does_not_krige_fails(monkeypatch):
    kriging = Whitened.kriging

    def without_the_draw(self):
        own = kriging(self)
        sizes = [self.rows] * 3 + [self.size - self.rows]
        return python_routine(lambda drawn, *rest: own(buffer(drawn.size), *rest), *sizes)

    monkeypatch.setattr(Whitened, "kriging", without_the_draw)
    assert completion_score(over(case("several effects").model), 300) > LIMIT


def test_crowded_places_with_next_to_no_noise_are_refused_and_counted():
    reference = over(model_of(regression(priors={"x": stats.norm(0, 1)})), sd=1e-7)
    u = reference.joined(reference.law.mean, 0.0)
    point, out = buffer(reference.model.points.size), buffer(2)
    assert reference.transform(False, None).evaluate(u, None, point, out) == np.inf
    assert out[1] == 1


@functools.cache
def counts():
    return over(model_of(regression("n ~ x", "negative_binomial", PLACES)))


@pytest.mark.slow
def test_with_counts_the_density_is_the_posterior_one_and_the_force_its_slope():
    reference, rng, gaps = counts(), np.random.default_rng(3), []
    model, size = reference.model, reference.z.stop
    for _ in range(4):
        phi, z = reference.law.at(rng.normal(size=reference.t.size)), rng.normal(size=size)
        point = reference.evaluated(reference.joined(phi, z))[1]
        np.testing.assert_allclose(
            reference.coordinates(point), reference.joined(phi, z), atol=1e-3
        )
        y, values = model.points.split(point)
        (term,), root = model.terms_at(values), np.linalg.inv(prior_root(model, values))
        field = term.design.toarray() * (np.arange(y.size) < model.domain.size)

        def seen(z, phi=phi, field=field):
            v = model.points.latent(reference.evaluated(reference.joined(phi, z))[1])
            return np.append(field @ v, v[-2:])

        rows = np.vstack([field, np.eye(y.size)[-2:]]) @ root
        log_density = stats.multivariate_normal(cov=rows @ rows.T).logpdf(seen(z))
        log_density += np.linalg.slogdet([seen(z + e) - seen(z) for e in np.eye(size)])[1]
        log_density += term.log_likelihoods(y[None]).sum()
        log_density += model.parameters.routine()(roomy(model.parameters.free(values)), buffer(9))
        gaps.append(energy(reference, phi, z, force := buffer(reference.span)) + log_density)
        ends = [[energy(reference, phi, z + s * e) for s in (-1e-5, 1e-5)] for e in np.eye(size)]
        np.testing.assert_allclose(np.diff(ends)[:, 0] / 2e-5, z - 2 * force[:size], atol=1e-6)
    assert np.ptp(gaps) < 1e-3


def test_one_u_gives_one_point_and_the_least_change_gives_another():
    reference = counts()
    u = reference.joined(reference.law.at(0.1), 0.2)
    first = reference.evaluated(u)[1]
    for place in (0, reference.z.stop - 1, reference.t[-1]):
        other = u.copy()
        other[place] = np.nextafter(u[place], 1)
        assert np.abs(reference.evaluated(other)[1] - first).max() > 0.1
    np.testing.assert_array_equal(reference.evaluated(u)[1], first)


def test_references_share_their_tables_which_go_with_the_model():
    model = model_of(gibbs(0.0))
    rows = weakref.ref(over(model)._rows)
    assert over(model)._rows is rows()
    del model
    gc.collect()
    assert rows() is None


def test_a_pickled_copy_gives_the_same_point():
    reference = case("slices and copies")
    u, copy = reference.joined(reference.law.at(0.1), 0.2), pickle.loads(pickle.dumps(reference))
    np.testing.assert_equal(copy.evaluated(u), reference.evaluated(u))


def test_it_does_not_apply_to_other_models():
    prior, data = (
        ms.Matern(ms.Grid(30), LENGTH, 0.8),
        ms.GaussianData([1.0], 0.5, design=np.eye(1, 30)),
    )
    many = ms.GaussianData(np.ones(1001), 0.5, design=np.ones((1001, 30)))
    assert DataSpace.applies(model_of(ms.Gibbs(prior, data)))
    for target in (
        ms.Gibbs(prior, data + ms.Pointwise(lambda u: u**4)),
        ms.Gibbs(prior, ms.GaussianData(np.ones(30), 0.5)),
        ms.Gibbs(prior, many),
        regression(anisotropic=True),
        regression(time="t", dynamics="diffusion"),
        ms.Regression("y ~ x", TABLE, "gaussian"),
    ):
        assert not DataSpace.applies(model_of(target))


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [ms.HMC(), ms.PCN()], ids=repr)
def test_chains_keep_draws_of_the_posterior(kernel):
    reference = case("a mean that is an effect")
    grid = reference.law.at(np.linspace(-9, 9, 61)[:, None])
    means, roots, logs = zip(*(exact(reference, phi) for phi in grid), strict=True)
    weights = np.exp(logs - np.max(logs)) / np.exp(logs - np.max(logs)).sum()
    variances = [np.sum(np.linalg.inv(root) ** 2, axis=1) for root in roots]
    moments = weights @ np.column_stack([means, np.square(means) + variances])
    lengths = reference.model.parameters.values(grid)[:, 0]
    run = sample_over(reference, kernel)
    level, slope = run.parameters["m"], run.parameters[reference.model.names[-1]]
    latent = np.dstack([run.fields - level[..., None], slope, level - 2])
    assert chain_score(np.dstack([latent, latent**2]), moments) < LIMIT
    assert chain_score(run.parameters["length"], weights @ lengths) < LIMIT


@allowed.COARSE
@allowed.UNTUNED
def test_a_product_completes_each_of_its_parts():
    model = model_of(regression("n ~ 1", "hurdle_gamma", PLACES))
    parts = independent_parts(model)
    product = Product(model, parts, [over(part.model) for part in parts])
    run = sample_over(product, ms.HMC(), draws=20, warmup=20)
    for chain in run._state.chains:
        np.testing.assert_allclose(
            product.coordinates(chain.field)[:ROWS], chain.coordinates[:ROWS], atol=1e-3
        )
        t = chain.coordinates[product._t[1]]
        own = product.factors[1].joined(t, chain.coordinates[product._z[1]])
        np.testing.assert_array_equal(
            product.factors[1].evaluated(own)[1], chain.field[parts[1].places]
        )


@pytest.mark.slow
def test_data_that_are_too_exact_for_it_get_the_sparse_factor():
    """A node is observed twice, so the covariance of the rows is singular but for the noise."""
    grid, observed, sd = ms.Grid(30), np.array([0.4, 0.4, -0.3]), 1e-9
    data = ms.GaussianData(observed, sd, design=np.eye(30)[[3, 3, 20]])
    fitter = fitter_of(ms.Gibbs(ms.Matern(grid, LENGTH, 0.8), data), "data-space")
    with np.errstate(all="ignore"):
        fitted = fitter.at_modes(first_points(fitter.model, []))
    assert fitted.name == fitter.name == "Cholesky"
    assert [type(error) for error in fitter.failures] == [NumericalError]
    lengths, logs = LENGTH.prior.ppf((np.arange(200) + 0.5) / 200), []
    for length in lengths:
        covariance = np.linalg.inv(2 * ms.Matern(grid, length, 0.8).stiffness.toarray())
        logs.append(stats.multivariate_normal.logpdf(observed[1:], cov=covariance[3::17, 3::17]))
    run = sample_over(fitted, ms.PCN(2))
    assert chain_score(run.parameters["length"], special.softmax(logs) @ lengths) < LIMIT
    assert chain_score((run.fields[..., 20] - observed[2]) ** 2, sd**2) < LIMIT


def test_a_small_table_on_a_large_mesh_gets_it_and_a_large_table_does_not():
    def chosen(rows):
        grid = ms.Grid((30, 30))
        design = grid.design(np.random.default_rng(0).uniform(0.1, 0.9, (rows, 2)))
        data = ms.GaussianData(np.ones(rows), 0.3, design)
        return [
            each.name for each in fitters_for(model_of(ms.Gibbs(ms.Matern(grid, LENGTH, 1), data)))
        ]

    assert "data-space" in chosen(20)
    assert "Cholesky" in chosen(850)


@pytest.mark.parametrize(
    ("family", "response", "options"),
    [
        ("gaussian", "y", {"sd": 0.2 + np.arange(ROWS) / 20}),
        ("student", "y", {}),
        ("zero_inflated_negative_binomial", "n", {"exposure": 1.0 + np.arange(ROWS)}),
        ("binomial", "n", {"trials": 9 + np.arange(ROWS)}),
        ("beta", "share", {}),
        ("tweedie", "n", {}),
        ("hurdle_lognormal", "n", {}),
    ],
)
def test_v_of_the_predictors_is_v_of_the_completed_point(family, response, options):
    table = TABLE | {"u": PLACES[:, 0], "v": PLACES[:, 1], "share": special.expit(TABLE["y"])}
    table[response] = np.where(np.arange(ROWS) == 4, np.nan, table[response])
    effects, offset = {"f": ms.Field(["u", "v"], mesh())}, np.linspace(-0.3, 0.3, ROWS)
    target = ms.Regression(
        f"{response} ~ x", table, family, effects=effects, offset=offset, **options
    )
    reference, rng = over(model := model_of(target)), np.random.default_rng(4)
    complete, point = reference.transform(False, None).complete, buffer(model.points.size)
    for _ in range(3):
        phi = reference.law.at(rng.normal(size=reference.t.size))
        complete(
            reference.joined(phi, rng.normal(size=reference.z.stop)), None, point, out := buffer(2)
        )
        y, values = model.points.split(point[: model.points.size])
        assert out[0] == pytest.approx(
            model.routine(False, None, roomy(values))(roomy(y)), abs=1e-3
        )
