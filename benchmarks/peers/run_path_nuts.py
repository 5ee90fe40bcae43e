"""BlackJAX's NUTS on an equation with data, from the true path. It runs in BlackJAX's environment.

Arguments: the problem's file, the file for the results, the setting as JSON, the seconds to sample
for, and a seed. A position is the unknowns, each a standard normal under its prior, and then the
noise.
"""

import json
import os
import sys
import time
from typing import Any

# XLA compiles a loop whole only if it is small. Otherwise it calls each operation of each step.
os.environ["XLA_FLAGS"] = (
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
)

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from path_models import model_of

PROBLEM, RESULTS, SETTING, SECONDS, SEED = sys.argv[1:]
DATA, SETTING = dict(np.load(PROBLEM)), json.loads(SETTING)
jax.config.update("jax_enable_x64", SETTING["floats"] == "float64")
MODEL, CHAINS = model_of(DATA, SETTING), SETTING["chains"]
KEY = jax.random.key(int(SEED))
#: The draws of one call from Python, of BlackJAX's own warm-up, and of a round of tuning.
STRETCH, WINDOWS, ROUND = 2, 300, 80
#: The curvature is averaged over so many draws.
POINTS = 8
now = time.process_time


def stretched(z: Any, frame: Any) -> Any:
    """Scale a vector along some orthonormal rows. That amounts to a mass matrix of low rank."""
    return z if frame is None else z + (frame[1] * (frame[0] @ z)) @ frame[0]


def frame_at(positions: Any, rank: int) -> Any:
    """What makes the stiffest directions of the mean Gauss–Newton curvature as soft as the last.

    Making them softer still would end NUTS's paths before the unknowns had moved.
    """
    rows = np.concatenate([jacobian(each) for each in positions]) / np.sqrt(len(positions))
    values, vectors = (each[..., -rank:] for each in np.linalg.eigh(rows @ rows.T))
    directions = (vectors / np.sqrt(values)).T @ rows
    return jnp.asarray(directions), jnp.asarray(np.sqrt((1 + values[0]) / (1 + values)) - 1)


def jacobian(position: Any) -> np.ndarray:
    return np.asarray(_jacobian(position), float)


_jacobian = jax.jit(jax.jacrev(MODEL.residuals))


def stretch(z: Any, key: Any, step_size: Any, inverse_mass: Any, centre: Any, frame: Any) -> Any:
    """The last point, and each draw's unknowns, acceptance, gradients and divergence."""

    def log_density(z: Any) -> Any:
        return MODEL.log_density(centre + stretched(z, frame))

    nuts = blackjax.nuts(log_density, step_size, inverse_mass, max_num_doublings=SETTING["depth"])

    def draw(state: Any, key: Any) -> Any:
        state, info = nuts.step(key, state)
        unknowns = MODEL.unknowns(centre + stretched(state.position, frame))
        facts = info.acceptance_rate, info.num_integration_steps, info.is_divergent
        return state, jnp.append(unknowns, jnp.array(facts))

    state, kept = jax.lax.scan(draw, nuts.init(z), jax.random.split(key, STRETCH))
    return state.position, kept


class Chains:
    """Chains that step together, in the lanes of a vector if there are several."""

    def __init__(self) -> None:
        self.centre, self.frame, self.calls = jnp.asarray(MODEL.start), None, 0
        self.step_size, self.inverse_mass = 0.1, jnp.ones(self.centre.size)
        self.z = jnp.zeros((CHAINS, self.centre.size))

        def advance(z: Any, number: Any, *tuned: Any) -> Any:
            keys = jax.random.split(jax.random.fold_in(KEY, number), CHAINS)
            if CHAINS == 1:
                return jax.tree.map(lambda each: each[None], stretch(z[0], keys[0], *tuned))
            return jax.vmap(lambda z, key: stretch(z, key, *tuned))(z, keys)

        self._advance = jax.jit(advance)

    def advance(self) -> np.ndarray:
        self.calls += 1
        tuned = float(self.step_size), self.inverse_mass, self.centre, self.frame
        self.z, kept = self._advance(self.z, self.calls, *tuned)
        return np.asarray(kept, float)

    def positions(self) -> Any:
        return self.centre + stretched_rows(self.z, self.frame)

    def reframe(self, positions: Any, rank: int) -> None:
        offsets = self.positions() - self.centre
        self.frame = rows, scales = frame_at(positions, rank)
        self.z = stretched_rows(offsets, (rows, 1 / (1 + scales) - 1))

    def tune(self, draws: int) -> Any:
        """Set the step size to its mean over the second half, and return positions from that."""
        seen, sizes = [], []
        for k in range(calls := draws // STRETCH):
            error = np.nan_to_num(self.advance()[..., -3]).mean() - SETTING["acceptance"]
            self.step_size *= np.exp(2 * error / (k + 1) ** 0.6)
            sizes.append(self.step_size)
            seen.append(self.positions()[k % CHAINS])
        self.step_size = np.exp(np.log(sizes[calls // 2 :]).mean())
        return [seen[k] for k in np.linspace(calls // 2, calls - 1, POINTS, dtype=int)]


stretched_rows = jax.vmap(stretched, (0, None))


def warmed_up() -> Chains:
    chains, (kind, _, rank) = Chains(), SETTING["mass"].partition(" of rank ")
    if kind != "curvature":
        no_history = blackjax.adaptation.base.get_filter_adapt_info_fn()
        adaptation = blackjax.window_adaptation_low_rank if rank else blackjax.window_adaptation
        window = adaptation(
            blackjax.nuts,
            MODEL.log_density,
            target_acceptance_rate=SETTING["acceptance"],
            max_num_doublings=SETTING["depth"],
            **({"max_rank": int(rank)} if rank else {"adaptation_info_fn": no_history}),
        )
        state, tuned = window.run(jax.random.fold_in(KEY, 0), chains.centre, WINDOWS)[0]
        chains.centre, chains.step_size = state.position, tuned["step_size"]
        chains.inverse_mass = tuned["inverse_mass_matrix"]
    else:
        chains.reframe([chains.centre], int(rank))
        chains.reframe(chains.tune(ROUND), int(rank))
    chains.tune(ROUND)
    return chains


def main() -> None:
    chains, kept = warmed_up(), []
    warming = began = now()
    while len(kept) < 8 or now() - began < float(SECONDS):
        kept.append(chains.advance())
    seconds, draws = now() - began, np.concatenate(kept, axis=1)
    facts = dict(zip(["acceptance", "steps", "diverged"], draws.mean((0, 1))[-3:], strict=True))
    facts |= {"seconds": seconds, "warming": warming}
    np.savez(RESULTS, draws=draws[..., :-3], names=DATA["names"], **facts)


main()
