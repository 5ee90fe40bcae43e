"""Nothing that belongs to a missing observation is read."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import mcmc_spde as ms

GRID = ms.Grid(4, boundary="neumann")
PRIOR = ms.Matern(GRID, 0.6, 1.0)
OPTIONS = {"draws": 40, "warmup": 0, "chains": 1, "workers": 1, "seed": 1}
Y = np.array([2.0, np.nan, 1.0, 4.0])
MASKED = np.ma.masked_equal([2.0, -999.0, 1.0, 4.0], -999.0)
TABLE = pd.DataFrame({"wind": [0.3, 1.0, -0.5, 0.1], "gear": list("abba")}, list("pqrs"))
MATRIX = np.arange(16.0).reshape(4, 4) % 5 / 4


def with_gap(values, gap):
    values = values.copy()
    values[1] = gap
    return values


def visits(table=TABLE, design=MATRIX, hours=1.0, offset=0.0):
    counts = pd.Series(Y, TABLE.index)
    return ms.PoissonData(counts, hours, design, covariates=table, coefficient_sd=1, offset=offset)


def draws(term, kernel, **more):
    return ms.sample(ms.Gibbs(PRIOR, term), kernel, **OPTIONS, **more)


@pytest.mark.parametrize("gap", [np.nan, pytest.param(-np.inf, marks=pytest.mark.slow)])
def test_a_missing_observation_may_lack_everything(gap):
    gaps, known = with_gap(np.ones(4), gap), [0, 2, 3]
    table = TABLE.assign(wind=TABLE.wind * gaps, gear=["a", None, "b", "a"])[::-1]
    run = draws(visits(table, hours=gaps, offset=gaps), ms.PCN(0.5))
    whole = draws(visits(offset=1.0), ms.PCN(0.5)).predict()
    assert np.ptp(whole, axis=1).all()
    run.save("run")
    for each in run, ms.load("run"):
        for eta in each.predict(), each.predict(covariates=table, offset=gaps):
            np.testing.assert_allclose(eta[..., known], whole[..., known], atol=1e-6)
            assert np.isnan(eta[..., 1]).all()
        np.testing.assert_allclose(each.predict(covariates=TABLE, offset=1.0), whole, atol=1e-6)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_it_may_lack_its_row_of_the_design(kind):
    found, whole = (
        draws(ms.PoissonData(Y, design=kind(each)), ms.PCN(0.5)).predict()
        for each in (with_gap(MATRIX, np.nan), MATRIX)
    )
    np.testing.assert_array_equal(found, np.where(np.isnan(Y), np.nan, whole))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"table": TABLE.assign(wind=[1, 1, np.nan, 1])[::-1]}, "'wind'.*labelled 'r'.*missing"),
        ({"table": TABLE.assign(gear=["a", "a", None, "b"])}, "'gear'.*labelled 'r'.*missing"),
        ({"design": pd.DataFrame(with_gap(MATRIX, np.nan), list("qrsp"))}, "design.*'r'.*missing"),
        ({"offset": [0, 0, np.inf, 0]}, "offset must be finite.*labelled 'r'"),
        ({"hours": [1, 1, np.inf, 1]}, "exposure must be finite.*labelled 'r'"),
    ],
)
def test_one_that_is_there_may_not(changes, message):
    with pytest.raises(ValueError, match=message):
        visits(**changes)


@pytest.mark.parametrize("jit", [True, False])
def test_masked_entries_of_a_gradient_are_zero(jit):
    term = ms.LogLikelihood(lambda x: -0.5 * np.sum((MASKED - x) ** 2), lambda x: MASKED - x)
    start = {"initial": 1.0, "jit": jit}
    found, exact = (draws(t, ms.Langevin(0.1), **start) for t in (term, ms.GaussianData(Y, 1.0)))
    assert np.ptp(exact.fields, axis=1).all()
    np.testing.assert_allclose(found.fields, exact.fields, atol=1e-9)


def test_masked_entries_of_a_hessian_are_zero():
    term = ms.LogLikelihood(
        lambda x: -0.5 * np.sum((MASKED - x) ** 2), lambda x: MASKED - x, lambda x: 0 * MASKED - 1
    )
    found, exact = (ms.laplace(ms.Gibbs(PRIOR, t)) for t in (term, ms.GaussianData(Y, 1.0)))
    np.testing.assert_allclose(found.mean, exact.mean, atol=1e-6)


JACOBIANS = {
    "dense": with_gap(MATRIX, np.nan),
    "sparse": scipy.sparse.coo_array(with_gap(MATRIX, np.inf)),
    "masked": np.ma.masked_equal(with_gap(MATRIX, 0.0), 0.0),
    "labelled": pd.DataFrame(with_gap(MATRIX, np.nan), TABLE.index)[::-1],
}


@pytest.mark.parametrize("kind", [*JACOBIANS, "vjp"])
def test_the_derivatives_of_a_missing_output_are_not_read(kind):
    def solved(matrix, **derivative):
        forward = ms.Forward(lambda x: matrix @ x, **derivative)
        return draws(ms.GaussianData(pd.Series(Y, TABLE.index), 1.0, forward), ms.Langevin(0.1))

    if kind == "vjp":
        found = solved(np.eye(4), vjp=lambda x, w: w + 0 * MASKED)
        exact = solved(np.eye(4), vjp=lambda x, w: w)
    else:
        found = solved(with_gap(MATRIX, np.nan), jacobian=lambda x: JACOBIANS[kind])
        exact = solved(MATRIX, jacobian=lambda x: MATRIX)
    assert np.ptp(exact.fields, axis=1).all()
    np.testing.assert_allclose(found.fields, exact.fields, atol=1e-9)
