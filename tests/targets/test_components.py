"""Gibbs measures with several components: their parts, against dense algebra, and their input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import apply, buffer, padded
from mcmc_spde.targets import measure_of, model_of

LINE = ms.Grid(7)
PLAIN = {"x": ms.Diffusion(LINE), "y": ms.Diffusion(LINE, a=2.0)}


def pairs():
    plane, even = ms.Grid((5, 3), boundary="periodic"), ms.Grid((4, 4), boundary="neumann")
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.4], [3, 3]], float)
    mesh = ms.Mesh(corners, [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
    varying = ms.Diffusion(plane, lambda s, t: 1 + s * t, shift=1)
    dense = ms.MatrixOperator(np.eye(7) + 0.3, PLAIN["x"].mass)
    return {
        "sweeps": PLAIN,
        "modes": {"x": ms.Diffusion(plane, shift=2), "y": ms.Matern(plane, 0.4, 1)},
        "unpadded modes": {"x": ms.Diffusion(even, shift=2), "y": ms.Matern(even, 0.4, 1)},
        "mixed": {"x": varying, "y": ms.Matern(plane, 0.4, 1)},
        "dense": {"x": dense, "y": PLAIN["y"]},
        "mesh": {"x": ms.Matern(mesh, 2.0, 1), "y": ms.Diffusion(mesh, shift=1)},
    }


def dense(operators, name):
    blocks = (scipy.sparse.csr_array(getattr(each, name)).toarray() for each in operators.values())
    return scipy.linalg.block_diag(*blocks)


@pytest.mark.parametrize("kind", pairs())
def test_the_operator_is_block_diagonal(kind):
    operators = pairs()[kind]
    prior = pickle.loads(pickle.dumps(measure_of(ms.Gibbs(operators)).prior))
    K, M = dense(operators, "stiffness"), dense(operators, "mass")
    b = np.random.default_rng(1).standard_normal(len(K))
    np.testing.assert_allclose(prior.pencil.solve(b, 1.0, 0.3), np.linalg.solve(M + 0.3 * K, b))
    np.testing.assert_allclose(prior.apply_stiffness(b), K @ b)
    assert prior.energy(b) == pytest.approx(b @ K @ b)
    assert prior.pencil.log_determinant() == pytest.approx(np.linalg.slogdet(K)[1])
    modes = prior.spectrum
    np.testing.assert_allclose(
        modes.apply_function(modes.eigenvalues, b), np.linalg.solve(M, K @ b)
    )
    np.testing.assert_allclose(modes.solve(b, 0.0, 1.0), np.linalg.solve(K, b))


@pytest.mark.slow
def test_laplace_keeps_the_digits_of_fine_matern_components_that_nothing_couples():
    prior = ms.Matern(ms.Grid(20_000), 0.3, 1.0)
    one = ms.laplace(
        ms.Gibbs(prior, ms.Pointwise(lambda u: 5 * (u - 1) ** 2, lambda u: 10 * (u - 1)))
    )
    term = ms.Pointwise(lambda x, y: 5 * (y - 1) ** 2, lambda x, y: (0, 10 * (y - 1)))
    two = ms.laplace(ms.Gibbs({"x": prior, "y": prior}, term))
    np.testing.assert_allclose(two.mean, [0 * one.mean, one.mean], atol=1e-8)


def density(x, y, c):
    return c * (x * x + y * y - 1) ** 2 + x * y**3


def slopes(x, y, c):
    pull = 4 * c * (x * x + y * y - 1)
    return pull * x + y**3, pull * y + 3 * x * y * y


def bends(x, y, c):
    pull, both = 4 * c * (x * x + y * y - 1), 8 * c * x * y + 3 * y * y
    return (pull + 8 * c * x * x, both), (both, pull + 8 * c * y * y + 6 * x * y)


@pytest.mark.parametrize("given", [1, 2, 3])
@pytest.mark.parametrize("kind", ["sweeps", "mesh"])
def test_a_pointwise_term_has_its_value_and_derivatives(kind, given):
    operators = pairs()[kind]
    nodes = operators["x"].size
    c, weights = np.linspace(1, 2, nodes), operators["x"].mass.diagonal()
    weights[5:] *= kind != "mesh"  # its last node is in no cell
    term = ms.Pointwise(*(density, slopes, bends)[:given], data=(c,))
    potential = measure_of(ms.Gibbs(operators, term)).potential
    field = np.random.default_rng(1).standard_normal((2, nodes))
    for probe in None, field.ravel():
        routine, force = potential.routine(True, probe), buffer(field.size)
        assert routine(padded(field), force) == pytest.approx(weights @ density(*field, c))
        wanted = -np.ravel(weights * np.array(slopes(*field, c)))
        np.testing.assert_allclose(force[: field.size], wanted, 1e-6, 1e-8)
        assert routine.calls_python == (probe is None)
    hessian = np.block([[np.diag(weights * each) for each in row] for row in bends(*field, c)])
    np.testing.assert_allclose(potential.hessian(field.ravel()).toarray(), hessian, 1e-3, 1e-3)


def test_a_density_of_any_number_of_components_is_compiled():
    term = ms.Pointwise(lambda *s: (sum(u * u for u in s) - 1) ** 2)
    measure = measure_of(ms.Gibbs({f"s{k}": PLAIN["x"] for k in range(5)}, term))
    field = np.random.default_rng(1).standard_normal((5, 7))
    routine = measure.potential.routine(True, field.ravel())
    assert not routine.calls_python
    wanted = -4 * ((field**2).sum(axis=0) - 1) * field / 8
    np.testing.assert_allclose(apply(routine, field), wanted.ravel(), 1e-6)


def test_one_named_component_is_the_plain_measure_with_an_axis():
    term = ms.Pointwise(lambda u: u**4, lambda u: 4 * u**3)
    named, plain = (ms.Gibbs(each, term, 0.5) for each in ({"u": PLAIN["x"]}, PLAIN["x"]))
    runs = [ms.sample(t, ms.Langevin(0.1), draws=20, warmup=0, seed=1) for t in (named, plain)]
    np.testing.assert_allclose(runs[0].fields[:, :, 0], runs[1].fields)


XI = LINE.axes[0]
WANTED = np.array([XI, np.full(7, 2.0)])
LABELLED = xr.DataArray(WANTED, {"component": ["x", "y"], "xi": XI})


@pytest.mark.parametrize(
    ("mean", "wanted"),
    [
        ({"y": 2, "x": lambda s: s}, WANTED),
        ({"x": XI}, WANTED * [[1], [0]]),
        (WANTED, WANTED),
        (WANTED.ravel(), WANTED),
        (LABELLED[::-1, ::-1].T, WANTED),
        (LABELLED[::-1].to_series(), WANTED),
        (xr.DataArray([2, 1], {"component": ["y", "x"]}), [[1] * 7, [2] * 7]),
        ([1, 2], [[1] * 7, [2] * 7]),
        (XI, [XI, XI]),
        (lambda s: s, [XI, XI]),
    ],
)
def test_the_ways_to_give_a_field(mean, wanted):
    np.testing.assert_allclose(ms.Gibbs(PLAIN, mean=mean).mean, wanted)


def test_a_design_by_component_is_the_whole_design():
    near, far = LINE.design([0.2, 0.5]), LINE.design([0.9, 0.6])
    designs = {"y": far, "x": -near}, scipy.sparse.hstack([-near, far])
    targets = [ms.Gibbs(PLAIN, ms.GaussianData([1.0, 2.0], 0.5, each)) for each in designs]
    assert targets[0].log_prob(WANTED) == pytest.approx(targets[1].log_prob({"x": XI, "y": 2}))


def test_every_component_is_monitored():
    many = model_of(ms.Gibbs({f"s{k}": ms.Diffusion(ms.Grid(99)) for k in range(8)})).domain
    assert np.bincount(np.array(many.spread()) // 99).tolist() == [6] * 8
    assert many.node_label(2 * 99 + 5) == "s2[5]"


SD, LEVEL = ms.Unknown("sd", stats.lognorm(0.5)), ms.Unknown("level", stats.norm())


def labelled(names):
    return ms.MatrixOperator(pd.DataFrame(np.eye(2), names, names))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.Gibbs({}), "name at least one component"),
        (lambda: ms.Gibbs(PLAIN | {"z": None}), "needs a Gaussian prior"),
        (lambda: ms.Gibbs(PLAIN | {"z": LINE}), r"operator\['z'\] must be a Diffusion"),
        (lambda: ms.Gibbs(PLAIN | {"component": PLAIN["x"]}), "taken by the results"),
        (lambda: ms.Gibbs(PLAIN | {"z": ms.Diffusion(ms.Grid(8))}), "different nodes"),
        (lambda: ms.Gibbs({"a": labelled(["p", "q"]), "b": labelled(["q", "p"])}), "labels"),
        (lambda: ms.Gibbs(PLAIN, ms.Pointwise(lambda u: u)), r"called with \(x, y\)"),
        (lambda: ms.Gibbs(PLAIN, mean={"z": 1}), "the components are x, y"),
        (lambda: ms.Gibbs(PLAIN["x"], mean={"x": 1}), "one field with no name"),
        (lambda: ms.Gibbs(PLAIN, mean=np.ones(3)), "or a mapping by component"),
        (lambda: ms.Gibbs(PLAIN, mean={"x": np.ones(3)}), r"mean\['x'\] has shape"),
        (lambda: ms.Gibbs(dict.fromkeys("ab", labelled([1, 2])), mean=[1, 2]), "may be one field"),
        (lambda: ms.Gibbs(PLAIN, ms.GaussianData([1], 1, LINE.design([0.5]))), "or a mapping"),
        (lambda: ms.Gibbs(PLAIN, ms.GaussianData([1], 1, {"x": np.ones((1, 3))})), "one component"),
        (lambda: ms.Gibbs(PLAIN, mean={"x": SD}), "needs a normal prior"),
        (lambda: ms.Gibbs(PLAIN, mean={"x": LEVEL}).mean, "has unknowns"),
        (
            lambda: ms.Gibbs(PLAIN, ms.Pointwise(density, data=(LEVEL,)), {"x": LEVEL}),
            "cannot stand anywhere else",
        ),
        (lambda: ms.Gibbs(PLAIN, mean=ms.Unknown("y", stats.norm())), "clashes"),
        (lambda: ms.sample(ms.Gibbs(PLAIN), observe={"y": np.sum}), "taken by the results"),
        (lambda: ms.SPDE(ms.laplace(ms.Gibbs(PLAIN)).operator), "couples several components"),
        (
            lambda: ms.Gibbs(
                dict.fromkeys(
                    "ab", ms.MatrixOperator.from_covariance(lambda s: s * np.eye(2), [SD])
                )
            ),
            "needs a precision",
        ),
        (
            lambda: ms.sample(ms.Gibbs(PLAIN, ms.Pointwise(lambda x, y: x * y, lambda x, y: y))),
            "must return a tuple of 2 entries",
        ),
        (
            lambda: ms.sample(
                ms.Gibbs(PLAIN, ms.Pointwise(lambda x, y: x * y, lambda x, y: (x, y)))
            ),
            "gradient of Pointwise is wrong",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
