"""One BlackJAX sampler on one problem. It runs in BlackJAX's own environment.

Arguments: the problem's file, the file for the results, the sampler, the floats' bits, the mass
matrix ("identity" or "diagonal"), the seconds of a repeat, and the number of repeats.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import scipy

PROBLEM, RESULTS, SAMPLER, BITS, MASS, SECONDS, REPEATS = sys.argv[1:]
jax.config.update("jax_enable_x64", BITS == "64")

DATA = dict(np.load(PROBLEM))
SHAPE, SIZE = tuple(DATA["shape"]), int(np.prod(DATA["shape"]))
PRECISION = 2 * scipy.sparse.csr_array((DATA["entries"], (DATA["rows"], DATA["columns"])))
MODE = DATA.get("mode", np.zeros(SIZE))
WARMUP = {"mgrad": 300 if len(SHAPE) > 1 else 2000, "slice": 20_000}.get(SAMPLER, 700)

Map = Callable[[Any], Any]


def log_likelihood(x: Any) -> Any:
    """Less its value at the mode, so that single precision is enough."""
    if "counts" not in DATA:
        return -10 * jnp.sum((x**2 - 1) ** 2) / (SIZE + 1)
    counts, exposure, mode = (jnp.asarray(DATA[name]) for name in ("counts", "exposure", "mode"))
    return jnp.sum(counts * (x - mode) - exposure * (jnp.exp(x) - jnp.exp(mode)))


def prior_modes() -> tuple[np.ndarray, np.ndarray]:
    """One axis's eigenvectors as columns, and the prior's variance in each mode of the grid."""
    if len(SHAPE) == 1:
        rates, vectors = np.linalg.eigh(PRECISION.toarray())
        return vectors, 1 / rates
    vectors = scipy.fft.idct(np.eye(SHAPE[0]), axis=0, norm="ortho")
    image = (PRECISION @ (vectors @ np.ones(SHAPE) @ vectors.T).ravel()).reshape(SHAPE)
    return vectors, 1 / (vectors.T @ image @ vectors).ravel()


def log_prior() -> Map:
    """By its stencil in 1-D, and mode by mode in 2-D."""
    if len(SHAPE) == 1:
        return lambda x: -(SIZE + 1) * jnp.sum(jnp.diff(jnp.pad(x, 1)) ** 2)
    vectors, variances = map(jnp.asarray, prior_modes())
    return lambda x: (
        -0.5 * jnp.sum((vectors.T @ x.reshape(SHAPE) @ vectors).ravel() ** 2 / variances)
    )


def prior_whitening() -> tuple[Map, int]:
    """A bridge from a cumulative sum in 1-D, and two small matrix products in 2-D."""
    if len(SHAPE) == 1:

        def bridge(z: Any) -> Any:
            return jnp.cumsum(z - z.mean())[:-1] / np.sqrt(2 * (SIZE + 1)).item()

        return bridge, SIZE + 1
    vectors, variances = map(jnp.asarray, prior_modes())
    return lambda z: (vectors @ (jnp.sqrt(variances) * z).reshape(SHAPE) @ vectors.T).ravel(), SIZE


def laplace_whitening() -> Map:
    """The mode plus a solve with the banded Cholesky factor, block by block."""
    curved = PRECISION.toarray() + np.diag(DATA["exposure"] * np.exp(MODE))
    width = 93 if len(SHAPE) == 1 else 2 * SHAPE[1]
    blocks = np.linalg.cholesky(curved).T.reshape(SIZE // width, width, SIZE // width, width)
    own = np.linalg.inv([blocks[k, :, k] for k in range(len(blocks))])
    later = -own @ [blocks[k, :, (k + 1) % len(blocks)] for k in range(len(blocks))]
    own, later, mode = map(jnp.asarray, (own, later, MODE))

    def solve(z: Any) -> Any:
        def step(known: Any, row: Any) -> Any:
            known = row[0] + row[1] @ known
            return known, known

        local = jnp.einsum("kij,kj->ki", own, z.reshape(-1, width))
        return mode + jax.lax.scan(step, jnp.zeros(width), (local, later), reverse=True)[1].ravel()

    return solve


def problem() -> tuple[Map, Map, Any]:
    """The map to nodal values, the log density that the sampler is given, and a start."""
    noise = np.random.default_rng(0).standard_normal(SIZE + 1)
    if SAMPLER in ("slice", "nuts-prior"):
        to_nodes, size = prior_whitening()
        share = 0.5 * (SAMPLER == "nuts-prior")
        return to_nodes, lambda z: log_likelihood(to_nodes(z)) - share * z @ z, noise[:size]
    if SAMPLER == "mgrad":
        return lambda x: x, log_likelihood, MODE
    prior, laplace = log_prior(), SAMPLER == "nuts-laplace"
    to_nodes = laplace_whitening() if laplace else lambda x: x
    start = noise[:SIZE] if laplace else MODE + 0.01 * noise[:SIZE]
    return to_nodes, lambda z: log_likelihood(x := to_nodes(z)) + prior(x), start


def family(log_density: Map, size: int) -> tuple[Map, float, float]:
    """The sampler at a step size, a first step size, and the acceptance rate to aim at."""
    if SAMPLER == "slice":
        sampler = blackjax.elliptical_slice(log_density, mean=jnp.zeros(size), cov=jnp.ones(size))
        return lambda _: sampler, 1.0, 0.0
    if SAMPLER == "mgrad":
        vectors, variances = prior_modes()
        vectors = vectors if len(SHAPE) == 1 else np.kron(vectors, vectors)
        parts = map(jnp.asarray, (vectors, variances, vectors.T))
        svd = blackjax.mcmc.marginal_latent_gaussian.CovarianceSVD(*parts)
        first = 0.1 if "counts" in DATA else 1000.0
        return lambda d: blackjax.mgrad_gaussian(log_density, cov_svd=svd, step_size=d), first, 0.55
    return lambda d: blackjax.nuts(log_density, d, jnp.ones(size)), 0.1, 0.7


def warm_up(log_density: Map, start: Any) -> tuple[Any, Any, float]:
    """The tuned sampler, its state, and the seconds that went into compiling."""
    key, began = jax.random.key(0), time.perf_counter()
    if MASS == "diagonal":
        keep_nothing = blackjax.adaptation.base.get_filter_adapt_info_fn()
        window = blackjax.window_adaptation(
            blackjax.nuts, log_density, adaptation_info_fn=keep_nothing
        )
        adapt = jax.jit(lambda x: window.run(key, x, WARMUP)[0]).lower(start).compile()
        compiling = time.perf_counter() - began
        state, tuned = adapt(start)
        return blackjax.nuts(log_density, **tuned), state, compiling
    make, first, goal = family(log_density, start.size)

    def step(carried: Any, k: Any) -> Any:
        state, info = make(jnp.exp(carried[1])).step(jax.random.fold_in(key, k), carried[0])
        error = jnp.nan_to_num(getattr(info, "acceptance_rate", goal)) - goal
        return (state, carried[1] + 2 * error / (k + 4) ** 0.6), None

    def run(x: Any) -> Any:
        return jax.lax.scan(step, (make(first).init(x), jnp.log(first)), jnp.arange(WARMUP))[0]

    adapt = jax.jit(run).lower(start).compile()
    compiling = time.perf_counter() - began
    state, log_step = adapt(start)
    return make(jnp.exp(log_step)), state, compiling


def main() -> None:
    """Warm up once. Each repeat is then four stretches of the chain."""
    began = time.perf_counter()
    to_nodes, log_density, start = problem()
    sampler, state, compiling = warm_up(log_density, jnp.asarray(start))
    warming = jax.block_until_ready(state) and time.perf_counter() - began - compiling

    def step(state: Any, key: Any) -> Any:
        state = sampler.step(key, state)[0]
        x = to_nodes(state.position)
        return state, jnp.append(x[DATA["nodes"]], log_likelihood(x))

    length, began = (200 if SAMPLER == "slice" else 20), time.perf_counter()
    chunk = jax.jit(lambda s, k: jax.lax.scan(step, s, jax.random.split(jax.random.key(k), length)))
    chunk = chunk.lower(state, 0).compile()
    compiling += time.perf_counter() - began
    results, number = {"compiling": compiling, "warming": warming}, 0
    for repeat in range(int(REPEATS)):
        began, kept = time.perf_counter(), []
        while time.perf_counter() - began < float(SECONDS) or len(kept) % 4:
            state, values = chunk(state, number := number + 1)
            kept.append(np.asarray(values, float))
        results[f"seconds{repeat}"] = time.perf_counter() - began
        draws = np.concatenate(kept).reshape(4, -1, kept[0].shape[1])
        if "counts" in DATA:
            draws[..., -1] += (
                DATA["constant"] + DATA["counts"] @ MODE - DATA["exposure"] @ np.exp(MODE)
            )
        draws[..., -1] /= -2
        results[f"draws{repeat}"] = draws
    np.savez(RESULTS, **results)


main()
