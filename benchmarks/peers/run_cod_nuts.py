"""BlackJAX's NUTS on the first model of the cod survey. It runs in BlackJAX's own environment.

The fields are prior-whitened in the eigenvectors of the mesh, so no step factors a matrix.
Arguments: the problem's file, the file for the results, and the seconds to sample for.
"""

import sys
import time
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

DATA = dict(np.load(sys.argv[1]))
Y, YEARS, NODES = DATA["y"], DATA["years"].max() + 1, DATA["rates"].size
COEFFICIENTS = DATA["matrix"].shape[1]
#: The terms of the Tweedie series that are summed for the catches in each range.
SERIES = [
    (np.log(Y[(low < Y) & (high >= Y)]), np.arange(1.0, count))
    for low, high, count in [(0, 200, 16), (200, np.inf, 60)]
]


def parameters(u: Any) -> Any:
    """The length, the two sds, the dispersion and the power."""
    return jnp.append(jnp.exp(u[:4]), 1 + jax.nn.sigmoid(u[4]))


def log_density(u: Any) -> Any:
    length, space, yearly, phi, p = parameters(u)
    beta, z = u[5 : 5 + COEFFICIENTS], u[5 + COEFFICIENTS :].reshape(1 + YEARS, NODES)
    modes = (space * z[0] + yearly * z[1:]) / (2 / length**2 + DATA["rates"])
    x = (8 * np.pi) ** 0.5 / length * modes @ DATA["vectors"].T
    eta = DATA["matrix"] @ beta
    eta += jnp.sum(x[DATA["years"][:, None], DATA["corners"]] * DATA["weights"], axis=1)
    value = jnp.sum(Y * jnp.exp((1 - p) * eta) / (1 - p) - jnp.exp((2 - p) * eta) / (2 - p)) / phi
    alpha, gammaln = (2 - p) / (p - 1), jax.scipy.special.gammaln
    for logs, j in SERIES:
        base = alpha * (logs - jnp.log(p - 1)) - (1 + alpha) * u[3] - jnp.log(2 - p)
        terms = base[:, None] * j - gammaln(j + 1) - gammaln(j * alpha)
        value += jax.nn.logsumexp(terms, axis=1).sum()
    # The same priors as ours, with their Jacobians.
    value += u[1] + u[2] - (space**2 + yearly**2) / (2 * 2.5**2) + 2 * jnp.log((p - 1) * (2 - p))
    value -= ((u[0] - np.log(20)) ** 2 + (u[3] - np.log(Y.mean()) / 2) ** 2 / 9) / 2
    offset = beta - DATA["centres"]
    return value - (offset @ DATA["precision"] @ offset + jnp.sum(z**2)) / 2


def main() -> None:
    """Warm up one chain, from near the answer, and sample until the time is up."""
    began, start = time.process_time(), np.zeros(5 + COEFFICIENTS + (1 + YEARS) * NODES)
    start[: 5 + COEFFICIENTS] = [2.0, 0.3, 0.3, 2.4, 0.0, *DATA["centres"]]
    window = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        target_acceptance_rate=0.7,
        adaptation_info_fn=blackjax.adaptation.base.get_filter_adapt_info_fn(),
    )
    state, tuned = window.run(jax.random.key(0), jnp.asarray(start), 300)[0]
    step = blackjax.nuts(log_density, **tuned).step

    def draw(state: Any, key: Any) -> Any:
        state = step(key, state)[0]
        return state, parameters(state.position)

    advance = jax.jit(lambda state, key: jax.lax.scan(draw, state, jax.random.split(key, 50)))
    state = jax.block_until_ready(advance(state, jax.random.key(1))[0])
    ready, kept = time.process_time(), []
    while time.process_time() - ready < float(sys.argv[3]):
        state, values = advance(state, jax.random.key(2 + len(kept)))
        kept.append(np.asarray(values, float))
    times = {"warming": ready - began, "seconds": time.process_time() - ready}
    np.savez(sys.argv[2], draws=np.concatenate(kept)[None], **times)


main()
