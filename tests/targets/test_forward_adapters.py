"""JAX functions, and a real UM-Bridge server on loopback."""

import socket
import time
import warnings

import cloudpickle
import numpy as np
import pytest

import mcmc_spde as ms
from tests import processes
from tests.errors import LIMIT
from tests.forward_models import MEAN, PRIOR, SD, Linear

pytestmark = pytest.mark.slow

SERVER = """
import functools, socket, sys
import numpy as np, umbridge
from aiohttp import web
from tests.forward_models import Linear

# serve_models would listen on every interface.
web.run_app = functools.partial(web.run_app, host="127.0.0.1")
matrix, rows, columns = Linear().matrix, [slice(2), slice(2, 5)], [slice(7), slice(7, 12)]

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [7, 5]
    def get_output_sizes(self, config): return [2, 3]
    def supports_evaluate(self): return True
    def supports_gradient(self): return True
    def supports_apply_jacobian(self): return True
    def __call__(self, x, config):
        return [(float(config["scale"]) * matrix[r] @ np.concatenate(x)).tolist() for r in rows]
    def gradient(self, row, column, x, w, config):
        return (config["scale"] * (w @ matrix[rows[row], columns[column]])).tolist()
    def apply_jacobian(self, row, column, x, v, config):
        return (config["scale"] * matrix[rows[row], columns[column]] @ v).tolist()

umbridge.serve_models([Model("linear")], int(sys.argv[1]))
"""


def target_of(forward):
    return ms.Gibbs(PRIOR, ms.GaussianData(Linear().observed, SD, forward), mean=MEAN)


@pytest.mark.parametrize("reverse", [True, False])
def test_jax_runs_in_double_precision_and_is_left_as_it_was(reverse):
    import jax

    model = Linear()
    forward = ms.Forward.from_jax(lambda x: jax.numpy.dot(model.matrix, x), reverse=reverse)
    run = ms.autosample(target_of(forward), seed=1)
    assert model.score(run) < LIMIT
    assert set(run.evaluations) == {"function", "vjp" if reverse else "jvp"}
    x = run.fields[0, 0]
    sent = cloudpickle.loads(cloudpickle.dumps(target_of(forward)))
    assert sent.log_prob(x) == pytest.approx(model.target().log_prob(x), rel=1e-12)
    assert not jax.config.jax_enable_x64


def test_jax_may_branch_on_values_but_not_round_to_singles():
    model = Linear()
    branching = ms.Forward.from_jax(lambda x: model.matrix @ x if x[0] < 100 else x[:5])
    options = {"draws": 3, "warmup": 0, "seed": 1}
    run = ms.sample(target_of(branching), ms.HMC(0.02, 2), **options)
    assert np.allclose(
        run.fields, ms.sample(model.target("vjp"), ms.HMC(0.02, 2), **options).fields
    )
    with pytest.raises(TypeError, match="float32"):
        ms.autosample(target_of(ms.Forward.from_jax(lambda x: x[:5].astype("float32"))))


def closing_over(kind, matrix):
    """A linear JAX function that reads a NumPy array."""
    import jax

    def plain(x):
        return matrix @ x

    def add(total, x):
        return total + matrix @ x / 2, None

    return {
        "plain": plain,
        "jitted": jax.jit(plain),
        "scanning": lambda x: jax.lax.scan(add, 0 * x[:5], jax.numpy.stack([x, x]))[0],
        "branching": lambda x: matrix @ x if x[0] < 100 else x[:5],
    }[kind]


@pytest.mark.parametrize("reverse", [True, False])
@pytest.mark.parametrize("kind", ["plain", "jitted", "scanning", "branching"])
def test_jax_has_its_own_precision_before_and_after_and_ours_between(kind, reverse):
    import jax

    matrix = Linear().matrix.copy()
    function, x = closing_over(kind, matrix), jax.numpy.ones(12)
    before = function(x)
    with warnings.catch_warnings(record=True, action="always") as seen:
        target = target_of(ms.Forward.from_jax(function, reverse=reverse))
        kernel = ms.HMC(0.02, 2) if reverse else ms.PCN(0.1)
        run = ms.sample(target, kernel, draws=3, warmup=0, chains=1, seed=1)
        after = function(x), matrix @ x
    assert not [each for each in seen if "float" in str(each.message)]
    np.testing.assert_allclose(run.predict()[0], run.fields[0] @ matrix.T, rtol=1e-12)
    assert all(each.dtype == np.float32 and np.allclose(each, before, 1e-4) for each in after)


@pytest.mark.parametrize("cause", ["constant", "cast", "cast and branch"])
def test_single_precision_within_a_jax_function_is_warned_of(cause):
    import jax

    matrix = Linear().matrix
    single = jax.numpy.asarray(matrix)
    function = {
        "constant": jax.jit(lambda x: single @ x),
        "cast": lambda x: matrix @ x.astype("float32"),
        "cast and branch": lambda x: matrix @ x.astype("float32") if x[0] < 100 else x[:5],
    }[cause]
    with pytest.warns(ms.SamplingWarning, match="function computes partly in float32"):
        target = target_of(ms.Forward.from_jax(function))
        ms.sample(target, ms.HMC(0.02, 2), draws=3, warmup=0, seed=1)


@pytest.mark.parametrize(
    "same",
    [
        lambda x: x[x < 100],
        lambda x: x[: (x < 100).sum()],
        lambda x: x.reshape((x < 100).sum()),
        lambda x: x * len(range((x[0] < 100).astype(int))),
        lambda x: x * np.asarray(x < 100),
    ],
    ids=["mask", "slice", "shape", "range", "numpy"],
)
def test_jax_runs_uncompiled_whatever_needs_the_values(same):
    model, options = Linear(), {"draws": 3, "warmup": 0, "chains": 1, "seed": 1}
    target = target_of(ms.Forward.from_jax(lambda x: model.matrix @ same(x)))
    np.testing.assert_allclose(
        ms.sample(target, ms.HMC(0.02, 2), **options).fields,
        ms.sample(model.target("vjp"), ms.HMC(0.02, 2), **options).fields,
    )


def test_umbridge_gives_the_same_draws_and_may_go_away(monkeypatch):
    import requests
    import umbridge

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = processes.start("-c", SERVER, str(port))
    try:
        remote = None
        while remote is None:
            assert server.poll() is None
            try:
                remote = umbridge.HTTPModel(f"http://127.0.0.1:{port}", "linear")
            except requests.ConnectionError:
                time.sleep(0.2)
        target = target_of(ms.Forward.from_umbridge(remote, {"scale": 1.0}))
        kernel, options = ms.HMC(0.02, 2), {"warmup": 0, "chains": 2, "seed": 1}
        run = ms.sample(target, kernel, draws=10, **options)
        local = ms.sample(Linear().target("vjp", "jvp"), kernel, draws=10, **options)
        assert np.allclose(run.fields, local.fields)
        assert run.evaluations == local.evaluations

        failing = target_of(ms.Forward.from_umbridge(remote, {"scale": "nan"}))
        assert failing.log_prob(run.mean) == -np.inf
        raising = target_of(ms.Forward.from_umbridge(remote, {}))
        with pytest.raises(RuntimeError, match=f"server at .*{port} failed in evaluate.*500"):
            raising.log_prob(run.mean)
        no_slope = target_of(ms.Forward.from_umbridge(remote, {"scale": "1"}))
        with pytest.raises(RuntimeError, match="failed in gradient"):
            ms.sample(no_slope, kernel, draws=10, **options)
        data = ms.GaussianData(np.zeros(5), 1, ms.Forward.from_umbridge(remote, {"scale": 1.0}))
        with pytest.raises(ValueError, match=r"sizes \[7, 5\]"):
            ms.autosample(ms.Gibbs(ms.Diffusion(ms.Grid(5)), data))

        seen = []

        def end_the_server(x):
            seen.append(x)
            if len(seen) == 12:
                server.kill()
                server.wait()
            return 0.0

        with pytest.raises(requests.ConnectionError) as caught:
            ms.sample(target, kernel, observe={"end": end_the_server}, **options)
        assert np.array_equal(caught.value.run.fields[:, :3], run.fields[:, :3])
        assert "UM-Bridge server" in caught.value.__notes__[0]
        assert caught.value.point.shape == run.mean.shape
    finally:
        server.kill()
        server.communicate()
