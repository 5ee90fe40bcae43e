"""The adaptive polynomial, against functions that are known."""

import numpy as np

from mcmc_spde.linalg.polynomial import _basis, newton_terms


def fitted(function, count, tolerance=1e-6, most=100):
    def change(s):
        return np.atleast_2d(function(s) - function(0 * s)).astype(np.float32)

    return newton_terms(change, lambda rows: np.sum(rows**2, axis=1), count, tolerance, most)


def largest_error(function, terms, count):
    return max(
        np.abs(
            sum(_basis(term.degrees, s) * term.coefficients for term in terms)
            - (function(s) - function(0 * s))
        ).max()
        for s in np.random.default_rng(0).uniform(-3, 3, (50, count))
    )


def test_more_terms_follow_an_exponential_further_than_a_quadratic_does():
    def function(s):
        return np.exp(s @ [[0.3, 0.1], [0.2, -0.3]])

    few, many = fitted(function, 2, most=5), fitted(function, 2)
    assert len(few) == 5
    assert largest_error(function, many, 2) < 0.02 < largest_error(function, few, 2) / 10


def test_parts_that_do_not_interact_get_no_higher_terms_in_common():
    def function(s):
        return np.array([np.exp(0.3 * s[0] + 0.2 * s[1]), np.exp(0.3 * s[2])])

    terms = fitted(function, 3)
    shared = [term.degrees for term in terms if term.degrees[2] and any(term.degrees[:2])]
    assert sorted(shared) == [(0, 1, 1), (1, 0, 1)]
    assert largest_error(function, terms, 3) < 0.02


def test_a_nearly_linear_function_takes_two_points_an_axis():
    assert len(fitted(lambda s: np.exp(1e-3 * s.sum(keepdims=True)), 5)) == 10
