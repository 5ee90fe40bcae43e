import concurrent.futures
import hashlib
import pickle

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from mcmc_spde import inputs
from mcmc_spde.linalg import Pattern
from mcmc_spde.linalg.cholesky import ordering
from mcmc_spde.linalg.cholesky.dissection import parted_sizes
from mcmc_spde.native import apply, padded
from tests import processes


def laplacian(*shape, shift=0.1):
    result = scipy.sparse.csr_array((1, 1))
    for n in shape:
        steps = scipy.sparse.eye_array(n - 1, n) - scipy.sparse.eye_array(n - 1, n, k=1)
        result = scipy.sparse.kronsum(result, steps.T @ steps, format="csr")
    return scipy.sparse.csr_array(result + shift * scipy.sparse.eye_array(result.shape[0]))


def squared(*shape):
    return laplacian(*shape) @ laplacian(*shape)


def bordered(matrix, rows):
    border = np.random.default_rng(0).normal(size=(rows, matrix.shape[0])) / matrix.shape[0]
    return scipy.sparse.block_array([[10 * np.eye(rows), border], [border.T, matrix]], format="csr")


def factored(matrix, pattern=None):
    pattern = pattern or Pattern(matrix)
    factor = pattern.factor()
    return factor, factor.factorise(padded(pattern.values_of(matrix)))


def fingerprint(pattern=None):
    factor, log_det = factored(squared(12, 12, 12), pattern)
    x = apply(factor.root, apply(factor.root_transposed, np.arange(12**3)))
    return hashlib.sha256(np.append(x, log_det).tobytes()).hexdigest()


@given(st.integers(1, 150), st.sampled_from([0, 0.005, 0.02, 0.05, 1]), st.integers(0, 1000))
def test_the_root_and_the_determinant_of_any_pattern(n, density, seed):
    rng = np.random.default_rng(seed)
    part = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    matrix = part @ part.T + np.diag(rng.uniform(0.5, 2, n))
    factor, log_det = factored(scipy.sparse.csr_array(matrix))
    for routine in (factor.root, factor.root_transposed):
        apply(routine, np.full(n, np.nan))
    root = np.transpose([apply(factor.root, unit) for unit in np.eye(n)])
    transposed = np.transpose([apply(factor.root_transposed, unit) for unit in np.eye(n)])
    assert log_det == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-10)
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(matrix), atol=1e-11)
    np.testing.assert_allclose(transposed, root.T, atol=1e-12)


LARGER = {
    "band": lambda: squared(3001),
    "bordered band": lambda: bordered(squared(1000), 3),
    "plane": lambda: squared(37, 41),
    "bordered plane": lambda: bordered(squared(30, 30), 21),
    "space": lambda: squared(9, 10, 11),
    "pieces": lambda: scipy.sparse.block_diag([squared(40, 40), np.eye(50), squared(25, 30)]),
    "arrow": lambda: bordered(scipy.sparse.eye_array(2000), 5),
}


@pytest.mark.parametrize("threshold", [0, np.inf])
@pytest.mark.parametrize("name", LARGER)
def test_larger_matrices_agree_with_superlu(name, threshold, monkeypatch):
    monkeypatch.setattr(ordering, "_WORTH_DISSECTING", threshold)
    matrix = LARGER[name]()
    factor, log_det = factored(matrix)
    b = np.random.default_rng(1).normal(size=matrix.shape[0])
    lu = scipy.sparse.linalg.splu(scipy.sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A")
    assert log_det == pytest.approx(np.log(np.abs(lu.U.diagonal())).sum(), abs=1e-8)
    x = padded(b)
    factor.root_transposed(x, x)
    factor.root(x, x)
    np.testing.assert_allclose(x[: b.size], lu.solve(b), atol=1e-9)


def test_a_nearly_singular_covariance_keeps_its_digits():
    places = np.linspace(-1, 1, 40)
    matrix = np.exp(-((places[:, None] - places) ** 2)) + 1e-11 * np.eye(40)
    factor, log_det = factored(matrix)
    root = np.transpose([apply(factor.root, unit) for unit in np.eye(40)])
    assert log_det == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-2)
    np.testing.assert_allclose(root.T @ matrix @ root, np.eye(40), atol=1e-3)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_units_of_the_rows_do_not_matter(scale):
    matrix = squared(9, 9)
    units = scipy.sparse.diags_array(np.geomspace(1, np.sqrt(scale), 81))
    expected = factored(matrix)[1] + 2 * np.log(units.diagonal()).sum()
    assert factored(units @ matrix @ units)[1] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -1e3])
def test_any_bad_entry_gives_nan_and_leaves_no_trace(bad):
    matrix = bordered(squared(5, 6), 2)
    pattern = Pattern(matrix)
    factor, log_det = factored(matrix, pattern)
    values, before = pattern.values_of(matrix), apply(factor.root, np.ones(32))
    for k in range(values.size):
        assert np.isnan(
            factor.factorise(padded(np.where(np.arange(values.size) == k, bad, values)))
        )
    assert factor.factorise(padded(values)) == log_det
    np.testing.assert_array_equal(apply(factor.root, np.ones(32)), before)


@pytest.mark.parametrize("shape", [(2,), (50,), (7, 9), (30, 30), (6, 6, 6)])
@pytest.mark.parametrize("scale", [0.1, 0.7, 1.3, 3.3])
def test_a_singular_matrix_gives_nan(shape, scale):
    assert np.isnan(factored(scale * laplacian(*shape, shift=0))[1])
    assert np.isfinite(factored(scale * laplacian(*shape, shift=1e-10))[1])


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia"])
def test_stored_zeros_are_in_the_pattern(form):
    matrix = laplacian(6)
    empty = matrix.asformat(form, copy=True)
    empty.data[:] = 0
    pattern = Pattern(empty)
    expected = {(i, j) for i in range(6) for j in (i - 1, i) if j >= 0}
    assert sorted(zip(pattern.rows, pattern.columns, strict=True)) == sorted(expected)
    for same in (matrix.asformat(form), matrix.toarray()):
        values = pattern.values_of(same)
        np.testing.assert_array_equal(values, matrix.toarray()[pattern.rows, pattern.columns])


def test_matrices_that_do_not_belong_are_refused():
    pattern = Pattern(laplacian(6))
    for outside in (squared(6), squared(6).toarray()):
        with pytest.raises(ValueError, match=r"4 entries .* outside the pattern"):
            pattern.values_of(outside)
    with pytest.raises(ValueError, match="the pattern's shape"):
        pattern.values_of(laplacian(7))
    with pytest.raises(ValueError, match="square"):
        Pattern(np.ones((2, 3)))


def test_a_factor_that_would_not_fit_is_refused(monkeypatch):
    for module in (inputs, inputs.machine):
        monkeypatch.setattr(module, "available_memory", lambda: 70_000_000)
    with pytest.raises(inputs.TooLargeError, match=r"Cholesky factor .* fewer nodes"):
        Pattern(laplacian(32, 32, 32))
    with pytest.raises(inputs.TooLargeError, match="Analysing"):
        Pattern(np.broadcast_to(1.0, (10**5, 10**5)))


def test_threads_pickles_and_other_processes_give_the_same_bits():
    code = "from tests.linalg.test_cholesky import fingerprint; print(fingerprint())"
    pattern = Pattern(squared(12, 12, 12))
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        found = set(pool.map(fingerprint, [pattern] * 4 + [pickle.loads(pickle.dumps(pattern))]))
    assert found == {processes.finish(processes.start("-c", code)).stdout.strip()}
    assert not pattern.factor().factorise.calls_python


def test_dissection_finds_the_waist_and_saves_work(monkeypatch):
    sizes = parted_sizes(laplacian(60, 10) < 0)
    assert (sizes == 600).sum() == 10
    dissected = Pattern(squared(14, 14, 14)).factor_work
    monkeypatch.setattr(ordering, "_WORTH_DISSECTING", np.inf)
    assert dissected < 0.8 * Pattern(squared(14, 14, 14)).factor_work


def test_the_work_does_not_depend_much_on_the_numbering():
    matrix = bordered(squared(40, 40), 4)
    shuffle = np.random.default_rng(0).permutation(matrix.shape[0])
    ordered, shuffled = Pattern(matrix), Pattern(matrix[shuffle][:, shuffle])
    assert shuffled.factor_work < 1.5 * ordered.factor_work
    assert ordered.sweep_work < ordered.factor_work < Pattern(np.eye(600)).factor_work
