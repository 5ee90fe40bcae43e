"""emcee's stretch move on well: the seconds of one walker's step, with and without `vectorize`."""

import json
import time

import emcee
import numpy as np

N, WALKERS, STEPS = 1023, 2048, 15


def log_prob(x: np.ndarray) -> np.ndarray:
    """Of one field, or of one a row."""
    roughness = np.sum(np.diff(x) ** 2, axis=-1) + x[..., 0] ** 2 + x[..., -1] ** 2
    return -10 * np.sum((x**2 - 1) ** 2, axis=-1) / (N + 1) - (N + 1) * roughness


z = np.random.default_rng(1).standard_normal((WALKERS, N + 1))
starts = np.cumsum(z - z.mean(axis=1, keepdims=True), axis=1)[:, :-1] / np.sqrt(2 * (N + 1))
found = {}
for vectorize in False, True:
    sampler = emcee.EnsembleSampler(WALKERS, N, log_prob, vectorize=vectorize)
    state = sampler.run_mcmc(starts, 1, store=False, skip_initial_state_check=True)
    began = time.perf_counter()
    sampler.run_mcmc(state, STEPS, store=False, skip_initial_state_check=True)
    found[f"vectorize={vectorize}"] = (time.perf_counter() - began) / (STEPS * WALKERS)
print(json.dumps(found))
