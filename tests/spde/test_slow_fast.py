import numpy as np
import pytest
import scipy.integrate

import mcmc_spde as ms
from tests import exact
from tests.errors import LIMIT, independent_score

OPERATOR = ms.Diffusion(ms.Grid(15))
RATES = exact.second_difference(15, "dirichlet")[0]
PLACES = np.arange(1, 16) / 16
PRESERVING = [ms.ModifiedEuler, ms.ExponentialEuler, ms.Postprocessed]


def coupling(x, y):
    return 1 + 20 * y**2


def sigma(x):
    return 1 + x[7]


def averaged(share):
    """At t = ¼. Under ν the variance at ξ is ξ(1 − ξ)/2; ``share`` 0 gives G(x, 0)."""

    def slope(_, x):
        return -RATES @ x + 1 + share * 10 * sigma(x) ** 2 * PLACES * (1 - PLACES)

    return scipy.integrate.solve_ivp(slope, (0, 0.25), np.zeros(15), "Radau", rtol=1e-9).y[:, -1]


def ends(scheme, epsilon, paths=50):
    system = ms.SlowFast(OPERATOR, coupling, epsilon, sigma)
    return ms.simulate(system, scheme(2**-12), t_end=0.25, paths=paths, seed=1).fields[:, -1]


@pytest.mark.parametrize("epsilon", [1e-9, 1e-200, 0])
@pytest.mark.parametrize("scheme", PRESERVING)
def test_the_averaged_equation_is_reached(scheme, epsilon):
    fields = ends(scheme, epsilon)
    assert independent_score(fields, averaged(1)) < LIMIT < independent_score(fields, averaged(0))


@pytest.mark.parametrize("epsilon", [1e-9, 0])
def test_standard_euler_reaches_the_wrong_limit(epsilon):
    np.testing.assert_allclose(ends(ms.StandardEuler, epsilon, 1)[0], averaged(0), atol=1e-4)


@pytest.mark.parametrize("scheme", [*PRESERVING, ms.StandardEuler])
def test_the_fast_field_is_the_scheme_at_tau_over_epsilon_and_drives_the_slow_one(scheme):
    system = ms.SlowFast(OPERATOR, coupling, epsilon=0.25, sigma=2)
    both = ms.simulate(system, scheme(0.125), t_end=0.25, save_every=1, initial_fast=1, seed=1)
    alone = ms.SPDE(OPERATOR, noise=ms.Noise(2))
    fast = ms.simulate(alone, scheme(0.5), t_end=1, save_every=1, initial=1, seed=1)
    np.testing.assert_allclose(both.fast, fast.fields, atol=1e-12)
    x, y = both.fields[0], both.fast[0]
    np.testing.assert_allclose(x[2] + 0.125 * RATES @ x[2], x[1] + 0.125 * coupling(x[1], y[2]))
    assert both.to_xarray()["y"].dims == ("path", "time", "xi")
