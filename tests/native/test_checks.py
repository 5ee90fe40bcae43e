"""Compiled code is compared with Python as a run goes, and the run knows why code is not."""

import math

import numpy as np
import pytest
import scipy.special

import mcmc_spde as ms
from mcmc_spde import native
from mcmc_spde.native import UserFunction
from mcmc_spde.native.translation.operations.functions import OF_ENTRIES
from mcmc_spde.references import reference_of

OPERATOR = ms.Diffusion(ms.Grid(9))
X, ONES = np.linspace(-1, 2, 9), np.ones(9)
MAKERS = native.pointwise_sum, native.pointwise_map


def changes_after(calls, array):
    """An observable that edits an array behind the compiled code's back."""
    counter = iter(range(10**9))

    def observable(x):
        array[0] = 1.0 if next(counter) < calls else 1.001
        return 0.0

    return {"edits": observable}


@pytest.mark.parametrize("name", ["density", "derivative", "value", "gradient"])
def test_a_mismatch_in_mid_run_stops_it_with_a_remedy(name):
    k = np.ones(1)
    term = {
        "density": ms.Pointwise(lambda u: k[0] * u**2, lambda u: 2 * u),
        "derivative": ms.Pointwise(lambda u: u**2, lambda u: 2 * k[0] * u),
        "value": ms.Potential(lambda x: k[0] * (x @ x), lambda x: 2 * x),
        "gradient": ms.Potential(lambda x: x @ x, lambda x: 2 * k[0] * x),
    }[name]
    options = {"warmup": 0, "chains": 1, "seed": 1, "observe": changes_after(100, k)}
    with pytest.raises(RuntimeError, match=f"^{name} gave .* compiled and .* in Python.*jit=False"):
        ms.sample(ms.Gibbs(OPERATOR, term), ms.Langevin(0.1), draws=1000, **options)


def test_a_difference_at_the_probe_leaves_the_function_to_python(monkeypatch):
    wrong = OF_ENTRIES[np.sinh, 1]
    monkeypatch.setitem(OF_ENTRIES, (np.cosh, 1), wrong)
    routine = native.pointwise_sum(UserFunction("f", lambda u: np.cosh(u)), ONES, [], X)
    assert routine.interpreted == {"f": "its compiled value was not Python's"}
    assert routine(native.padded(X)) == pytest.approx(np.cosh(X).sum())


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sum(x + 1e12) - np.sum(x[::-1] + 1e12),
        lambda x: np.sum(np.exp(1e-12 * x) - 1) * 1e12,
        lambda x: np.sum(np.log(np.exp(x)) == x) + np.sum(np.sin(x) ** 2 + np.cos(x) ** 2 < 1),
        lambda x: (x - x.mean()) @ np.ones(200),
    ],
)
def test_rounding_raises_no_alarm_and_is_never_seen_in_the_result(function):
    rng = np.random.default_rng(1)
    fields = [native.padded(x) for x in rng.normal(size=(12, 200))]
    for x in fields:
        routine = native.field_number(UserFunction("f", function), (200,), 1.0, x[:200])
        assert not routine.interpreted
        assert not routine.calls_python
        assert len({routine(x) for _ in range(70)}) == 1


@pytest.mark.parametrize("jit", [True, False])
def test_an_error_that_a_later_step_would_hide_is_raised(jit):
    target = ms.Gibbs(OPERATOR, ms.Pointwise(lambda u: max(0.0, 1 - math.sqrt(u + 0.8))))
    with pytest.raises(ValueError, match=r"domain|expected a nonnegative"):
        ms.sample(target, ms.PCN(1.0), draws=2000, initial=0, seed=1, jit=jit)


def test_reasons_are_gathered_from_all_terms():
    term = ms.Pointwise(lambda u: scipy.special.xlogy(u, 2)) + ms.Potential(lambda x: x @ x)
    potential = reference_of(ms.Gibbs(OPERATOR, term)).rewritten.potential
    assert potential.routine(False, X).interpreted == {"density": "it uses scipy.special.xlogy"}
    assert potential.routine(False, None).interpreted == dict.fromkeys(
        ["density", "value"], "jit=False"
    )


@pytest.mark.parametrize("probe", [X, None])
def test_data_and_values_are_read_at_each_call(probe):
    data, values, x = native.padded(ONES), np.array([1.0, 2.0]), native.padded(X)
    product = UserFunction("f", lambda u, c: c * u)
    total, each = (make(product, ONES, [data], probe) for make in MAKERS)
    number = UserFunction("g", lambda x, a, b: a * x.sum() + b)
    number = native.field_number(number, (9,), 2.0, probe, values=values)
    field = UserFunction("h", lambda x, a, b: a * x + b)
    field = native.field_map(field, (9,), 2.0, probe, values=values)
    assert {bool(r.interpreted) for r in (total, each, number, field)} == {probe is None}
    for k in range(10):
        data[:9], values[0] = k * X, k
        assert total(x) == pytest.approx(k * X @ X)
        assert number(x) == pytest.approx(2 * (k * X.sum() + 2))
        np.testing.assert_allclose(native.apply(each, X), k * X * X)
        np.testing.assert_allclose(native.apply(field, X), 2 * (k * X + 2))
