"""The verdict and the stop rule see a slow size through flips of its sign."""

import warnings

import numpy as np
import pytest
import scipy.signal

import mcmc_spde as ms
from mcmc_spde.diagnostics import Digest, derived, estimators
from mcmc_spde.operators import Domain

SIZE = 64
WHITE = ms.Gibbs(ms.MatrixOperator.from_precision(np.eye(SIZE)))
LEVEL = np.ones(SIZE) / np.sqrt(SIZE)
ONE_NODE = np.eye(SIZE)[0]


class SlowAlong(ms.Kernel):
    """Draws a white field afresh but along one direction, where it may also flip the sign."""

    def __init__(self, direction, rho, flips=True):
        super().__init__(1.0)
        self.direction, self.rho, self.flips = direction, rho, flips

    def propose(self, target, x, rng):
        y = rng.standard_normal(x.size)
        fresh = y @ self.direction
        along = self.rho * (x @ self.direction) + np.sqrt(1 - self.rho**2) * fresh
        sign = -1 if self.flips and rng.random() < 0.5 else 1
        return y + (sign * along - fresh) * self.direction, 0.0


def autoregression(rho, rng, shape=(4, 4000)):
    return scipy.signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=shape))


def digest_of(nodes=(), **series):
    named = {name: {name: values} for name, values in series.items()}
    named["V"] = {"V": np.random.default_rng(0).normal(size=(4, 4000))}
    domain = Domain((len(nodes),), None, None)
    return Digest("", domain, named, dict(enumerate(nodes)), 1, [], "", "", [], {})


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
@pytest.mark.parametrize("shown", [lambda m: m, lambda m: 1e6 + 3 * m, np.exp])
def test_the_size_is_found_whatever_the_wells_weigh_and_however_it_is_observed(share, shown):
    rng = np.random.default_rng(1)
    size = 1 + 0.1 * autoregression(0.97, rng)
    m = size * np.where(rng.random(size.shape) < share, 1, -1)
    ((_, found),) = derived.distances([("m", shown(m))])
    assert 0.8 < estimators.ess_bulk(found) / estimators.ess_bulk(size) < 1.5


def test_a_slow_size_fails_the_verdict_and_is_named():
    rng = np.random.default_rng(2)
    m = (1 + 0.1 * autoregression(0.98, rng)) * rng.choice([-1, 1], (4, 4000))
    plain = digest_of(m=5 + m)
    assert plain.least_ess() > 400 > estimators.ess_bulk(np.abs(m))
    digest = plain.with_hidden({})
    assert not digest.converged
    (label,) = digest.hidden
    assert label.startswith(("|m - 5", "|m - 4.9"))
    assert f" for {label}, below 400" in digest.problems()[-1]
    assert digest.worst_nodes(3) == [label]


def test_a_staggered_mode_is_found_from_the_monitored_nodes_alone():
    rng = np.random.default_rng(3)
    size = 1 + 0.3 * autoregression(0.98, rng)
    pattern = np.resize([1.0, -1.0], 24)[:, None, None]
    nodes = pattern * size * rng.choice([-1, 1], size.shape) + rng.normal(size=(24, 4, 4000))
    plain = digest_of(nodes)
    assert plain.converged
    digest = plain.with_hidden(dict(derived.principal_components(nodes)))
    assert not digest.converged
    assert next(iter(digest.hidden)).startswith("|principal component 1 ")


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.8])
def test_nothing_is_added_where_nothing_is_hidden(rho):
    rng = np.random.default_rng(4)
    nodes = autoregression(rho, rng, (12, 4, 4000))
    nodes[0], nodes[1] = 7.0, -nodes[2]
    odd = {"sign": np.sign(nodes[3]), "rare": 1.0 * (nodes[4] > 2), "inf": np.inf * nodes[5]}
    assert not digest_of(nodes, **odd).with_hidden(dict(derived.principal_components(nodes))).hidden


@pytest.mark.slow
@pytest.mark.parametrize(
    ("direction", "flips", "options"),
    [
        (LEVEL, True, {}),
        (LEVEL, False, {}),
        (ONE_NODE, True, {}),
        (LEVEL, True, {"keep_fields": False, "observe": {"m": lambda x: x @ LEVEL}}),
    ],
)
def test_the_stop_rule_waits_for_the_slow_mode(direction, flips, options):
    kernel = SlowAlong(direction, 0.93 if flips else 0.87, flips)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ms.SamplingWarning)
        run = ms.sample(WHITE, kernel, draws=500, warmup=50, min_ess=700, seed=1, **options)
        table = run.summary()
    assert (run.stop_reason, run.converged) == ("min_ess", True)
    mode = run.observables["m"] if options else run.fields @ direction
    assert estimators.ess_bulk(np.abs(mode) if flips else mode) > 0.95 * 700
    least = table[["ess_bulk", "ess_tail"]].min().min()
    assert f"smallest ESS is {least:,.0f} " in table.attrs["notes"][-1]
