"""Loops that are written as NumPy formulas, against NumPy."""

import math

import numpy as np
import pytest

from mcmc_spde.native import buffer, formula_routine, padded


def recursion(code, backwards, x, out, _, turns, matrix):
    """Each row of ``out`` is f of a matrix times the row before, plus a row of x."""
    given, results, matrix = code.rows(x, 2), code.rows(out, 2), code.rows(matrix, 2, 2)[0]
    state, total = code.variable([0.0, 1.0]), code.variable(0.0)
    with code.loop(turns, backwards) as k:
        results[k] = state[0] = code.applied(0, matrix @ state[0], (2,)) + given[k]
        code.require_below(state[0][0], 1e6)
        total[0] = total[0] + abs(state[0][1]).sqrt()
    return total[0]


def f(a, b):
    return np.tanh(a) - b, math.sqrt(4 + a)


@pytest.mark.parametrize("backwards", [False, True])
def test_a_formula_gives_what_numpy_does(backwards):
    x, matrix = np.random.default_rng(0).normal(size=(5, 2)), np.array([[0.3, -0.1], [0.2, 0.4]])
    routine = formula_routine(recursion, backwards, [f], [np.array([5.0]), matrix])
    found, state, wanted = routine(padded(x), out := buffer(10)), [0, 1], np.zeros((5, 2))
    for k in range(5)[:: -1 if backwards else 1]:
        wanted[k] = state = f(*matrix @ state) + x[k]
    np.testing.assert_allclose(out[:10], wanted.ravel(), rtol=1e-12)
    assert found == pytest.approx(np.sqrt(np.abs(wanted[:, 1])).sum())
    for first in 1e7, -100.0:  # the formula gives up, and then f would raise
        assert math.isnan(routine(padded(np.tile([first, 0.0], 5)), out))


def test_a_function_that_cannot_be_compiled_gives_no_routine():
    arrays = [np.ones(1), np.eye(2)]
    assert formula_routine(recursion, False, [lambda a, b: (hash(a), b)], arrays) is None
