import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.linalg.transforms import transform
from mcmc_spde.native import buffer
from mcmc_spde.operators import prior_of
from mcmc_spde.targets import model_of
from tests import exact

A, B = ms.Unknown("a", stats.lognorm(1)), ms.Unknown("b", stats.expon())
NUMBERS = {A: 0.37, B: 1.9}
GRIDS = [
    ms.Grid(7, (0, 2)),
    ms.Grid((4, 3), [(0, 1), (0, 3)], "neumann"),
    ms.Grid((3, 4, 2), boundary="periodic"),
]


def uneven(*places):
    return 1 + places[0]


@pytest.mark.parametrize("grid", GRIDS, ids=repr)
@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        *((ms.Matern, each) for each in [(A, B), (A, 0.6), (0.6, B), (A, A)]),
        *((ms.Diffusion, each) for each in [(A, B), (A, 0.6), (0.6, B), (B, B), (uneven, B)]),
    ],
)
def test_whittles_form_is_the_operator_with_numbers(grid, kind, arguments):
    prior = pickle.loads(pickle.dumps(prior_of(kind(grid, *arguments))))
    values = np.array([{"a": 0.37, "b": 1.9}[each.name] for each in prior.unknowns])
    wanted = exact.dense(kind(grid, *(NUMBERS.get(each, each) for each in arguments)).stiffness)
    parts = zip(prior.coefficients(values), prior.matrices(), strict=True)
    np.testing.assert_allclose(sum(c * exact.dense(Q) for c, Q in parts), 2 * wanted, atol=1e-9)
    np.testing.assert_allclose(exact.dense(prior.at(values).stiffness), wanted, rtol=1e-12)
    assert prior.log_determinant(values) == pytest.approx(np.linalg.slogdet(2 * wanted)[1])
    assert (prior.spectrum() is None) == (uneven in arguments)
    if spectrum := prior.spectrum():
        scale, shift = spectrum.factors * np.prod(values**spectrum.exponents, axis=1)
        x, axes = np.sin(np.arange(len(wanted)) ** 2.0), range(len(grid.shape))
        modes = [
            transform(z.reshape(grid.shape), grid.boundary, False, axes)
            for z in (x, 2 * wanted @ x)
        ]
        by_mode = scale * (spectrum.rates + shift) ** spectrum.power
        np.testing.assert_allclose(by_mode * modes[0].ravel(), modes[1].ravel(), atol=1e-8)


PLACES = np.linspace(-10, 10, 11)


def squared_exponential(length, sd):
    return sd**2 * np.exp(-0.5 * (np.subtract.outer(PLACES, PLACES) / (100 * length)) ** 2)


def test_a_nearly_singular_covariance_is_read_but_not_factored():
    operator = ms.MatrixOperator.from_covariance(squared_exponential, unknowns=[B, A])
    prior = pickle.loads(pickle.dumps(prior_of(operator)))
    assert (operator.shape, prior.kind, prior.sparse) == ((11,), "covariance", False)
    np.testing.assert_array_equal(prior.matrix([2.0, 3.0]), squared_exponential(2, 3))
    with pytest.raises(np.linalg.LinAlgError, match="not finite at b = 1, a = 1e"):
        prior.matrix([1.0, 1e200])
    found = prior.at([0.01, 3.0]).stiffness @ squared_exponential(0.01, 3)
    np.testing.assert_allclose(found, np.eye(11) / 2, atol=1e-12)
    twice = prior_of(ms.MatrixOperator.from_covariance(squared_exponential, [A, A]))
    np.testing.assert_array_equal(twice.matrix([2.0]), squared_exponential(2, 2))


@pytest.mark.parametrize("places", [([0, 1, 0, 1], [0, 1, 1, 0]), ([0, 1, 0, 0], [0, 1, 1, 1])])
def test_a_sparse_precision_keeps_its_zeros(places):
    def precision(a):
        return scipy.sparse.coo_matrix(([a, 2, 0, 0], places))

    matrix = prior_of(ms.MatrixOperator.from_precision(precision, [A])).matrix([3.0])
    assert matrix.format == "csr" and matrix.data.tolist() == [3, 0, 0, 2]


def test_a_pointwise_term_is_differenced_at_the_functions_spread():
    operator = ms.MatrixOperator.from_covariance(lambda a: 1e-12 * a * np.ones((3, 3)), [A])
    model = model_of(ms.Gibbs(operator, ms.Pointwise(lambda u: np.sin(1e6 * u))))
    force = buffer(3)
    model.routine(True, None, np.ones(1))(buffer(3), force)
    np.testing.assert_allclose(force[:3], -1e6, rtol=1e-6)


def test_labels_name_the_nodes():
    def precision(a):
        table = pd.DataFrame([[a, -1], [-1, 5]], index=["n", "s"], columns=["n", "s"])
        return table[["s", "n"]] if a < 2 else table.loc[["s", "n"]]

    counts = ms.PoissonData(pd.Series({"s": 7, "n": 1}))
    model = model_of(ms.Gibbs(ms.MatrixOperator.from_precision(precision, [A]), counts))
    assert model.observed()["y"].tolist() == [1, 7]
    for a in (1.0, 3.0):
        assert model.prior.matrix([a]).tolist() == [[a, -1], [-1, 5]]


@pytest.mark.parametrize(
    ("function", "unknowns", "message"),
    [
        (np.eye(2), [A], "either a matrix alone"),
        (squared_exponential, (), "together with unknowns"),
        (lambda a: None, [A], "returned None"),
        (lambda a: np.ones((2, 3)), [A], "must be square"),
        (lambda a: np.eye(2) / (a - 1), [A], r"medians \(a = 1\) must be finite"),
        (lambda a: np.eye(int(a)), [A], r"at a = 3 it returned shape \(3, 3\)"),
        (lambda a: [[1, 1], [a, 9]], [A], "at a = 3 is not symmetric"),
        (lambda a: scipy.sparse.csr_array([[1, 0], [a - 1, 9]]), [A], "a = 3 is not symmetric"),
    ],
)
def test_errors(function, unknowns, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prior_of(ms.MatrixOperator.from_covariance(function, unknowns)).matrix([3.0])
