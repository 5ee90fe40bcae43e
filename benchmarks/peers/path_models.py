"""The posteriors of benchmarks/paths, stated again in JAX, without the package."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy


class Model:
    """An equation whose step is a mean, plus a linear map of white noise.

    The ``latent`` part of a position is that noise, or if centred the states that it moves.
    """

    def __init__(self, data: dict[str, Any], setting: dict[str, Any]) -> None:
        self.data, self.setting, self.tau = data, setting, float(data["tau"])
        self.count, self.centred = len(data["names"]), setting["latent"] == "states"
        self.every = (len(data["path"]) - 1) // len(data["readings"])
        self.prepare()
        values, path = self.values(data["start"]), jnp.asarray(data["path"])
        latent = self.moved(path[1:]) if self.centred else self.noise(values, path)[0]
        self.start, self.shape = np.append(data["start"], latent), latent.shape

    def prepare(self) -> None:
        """Work out what does not depend on the unknowns."""

    def unknowns(self, position: Any) -> Any:
        normal = self.data["centres"] + self.data["scales"] * position[: self.count]
        return jnp.where(self.data["positive"], jnp.exp(normal), normal)

    def values(self, position: Any) -> dict[str, Any]:
        return dict(zip(self.data["names"].tolist(), self.unknowns(position), strict=True))

    def scan(self, step: Any, first: Any, latent: Any) -> Any:
        """The states after each step."""

        def both(state: Any, each: Any) -> Any:
            return (step(state, each),) * 2

        return jax.lax.scan(both, first, latent, unroll=self.setting["unroll"])[1]

    def residuals(self, position: Any) -> Any:
        """Those of the readings, scaled so that their Jacobian gives the Fisher information."""
        latent = position[self.count :].reshape(self.shape)
        return self.scaled(self.read(self.path(self.values(position), latent))).ravel()

    def scaled(self, means: Any) -> Any:
        return (means - self.data["readings"]) / float(self.data["sd"])

    def log_likelihood(self, means: Any) -> Any:
        return -0.5 * jnp.sum(self.scaled(means) ** 2)

    def log_density(self, position: Any) -> Any:
        values, latent = self.values(position), position[self.count :].reshape(self.shape)
        if self.centred:
            path = self.completed(values, latent)
            (noise, log_scale), path = self.noise(values, path), path[1:]
        else:
            noise, log_scale, path = latent, 0, self.path(values, latent)
        squares = jnp.sum(position[: self.count] ** 2) + jnp.sum(noise**2)
        return self.log_likelihood(self.read(path)) - 0.5 * squares - log_scale


class Oscillator(Model):
    """x is read, and only y has noise."""

    def drift(self, x: Any, y: Any, v: dict[str, Any]) -> Any:
        if self.data["equation"] == "duffing":
            return y, -v["damping"] * y - v["linear"] * x - v["cubic"] * x**3
        return (x - x**3 - y) / v["epsilon"], v["gamma"] * x - y + v["beta"]

    def path(self, v: dict[str, Any], noise: Any) -> Any:
        def step(state: Any, kick: Any) -> Any:
            (x, y), (dx, dy) = state, self.drift(*state, v)
            return x + self.tau * dx, y + self.tau * dy + kick

        kicks = self.tau**0.5 * v["noise"] * noise
        return jnp.stack(self.scan(step, (v["x0"], v["y0"]), kicks), axis=1)

    def read(self, path: Any) -> Any:
        return path[self.every - 1 :: self.every, 0]

    def moved(self, path: Any) -> Any:
        return path[:, 1]

    def completed(self, v: dict[str, Any], y: Any) -> Any:
        y = jnp.append(v["y0"], y)
        x = self.scan(lambda x, y: x + self.tau * self.drift(x, y, v)[0], v["x0"], y[:-1])
        return jnp.stack([jnp.append(v["x0"], x), y], axis=1)

    def noise(self, v: dict[str, Any], path: Any) -> Any:
        """What drove a path, and the log determinant of the map from the one to the other."""
        kicks = jnp.diff(path[:, 1]) - self.tau * self.drift(*path[:-1].T, v)[1]
        return kicks / (self.tau**0.5 * v["noise"]), kicks.size * jnp.log(v["noise"])


class Epidemic(Model):
    """Two sources give the noise the same covariance as its three events do."""

    def moments(self, s: Any, i: Any, v: dict[str, Any]) -> Any:
        """The means after a step, and the entries of the covariance's triangular factor."""
        flows = v["infection"] * s * i, v["recovery"] * i, v["waning"] * (1 - s - i)
        caught, cured, waned = (jnp.maximum(each, 1e-12) * self.tau / 1000 for each in flows)
        own = jnp.sqrt(caught + cured)
        shared = -caught / own
        means = s + self.tau * (flows[2] - flows[0]), i + self.tau * (flows[0] - flows[1])
        return *means, own, shared, jnp.sqrt(caught + waned - shared**2)

    def first(self, v: dict[str, Any]) -> Any:
        return jnp.asarray(self.data["path"][0, 0]), v["i0"]

    def path(self, v: dict[str, Any], noise: Any) -> Any:
        def step(state: Any, z: Any) -> Any:
            s, i, own, shared, rest = self.moments(*state, v)
            return s + shared * z[0] + rest * z[1], i + own * z[0]

        return jnp.stack(self.scan(step, self.first(v), tuple(noise)), axis=1)

    def read(self, path: Any) -> Any:
        return 1000 * path[self.every - 1 :: self.every, 1]

    def scaled(self, means: Any) -> Any:
        return 2 * jnp.sqrt(means)

    def log_likelihood(self, means: Any) -> Any:
        counts = self.data["readings"]
        return jnp.sum(counts * jnp.log(means / np.maximum(counts, 1)) + counts - means)

    def moved(self, path: Any) -> Any:
        return 1000 * path

    def completed(self, v: dict[str, Any], people: Any) -> Any:
        return jnp.vstack([jnp.array(self.first(v)), people / 1000])

    def noise(self, v: dict[str, Any], path: Any) -> Any:
        s, i, own, shared, rest = self.moments(*path[:-1].T, v)
        z = (path[1:, 1] - i) / own
        return jnp.stack([z, (path[1:, 0] - s - shared * z) / rest]), jnp.log(own * rest).sum()


class AllenCahn(Model):
    """The modified Euler step. One source gives each mode the variance that its two do."""

    def prepare(self) -> None:
        self.nodes = nodes = self.data["path"].shape[1]
        self.rates = (2 * nodes * np.sin(np.pi / 2 * np.arange(nodes) / nodes)) ** 2
        self.cosines = scipy.fft.dct(np.eye(nodes), norm="ortho")
        centres = (np.arange(nodes) + 0.5) / nodes
        self.sensors = np.array([np.interp(self.data["places"], centres, e) for e in np.eye(nodes)])

    def to_modes(self, u: Any) -> Any:
        if self.setting["transform"] == "FFT":
            return jax.scipy.fft.dct(u, norm="ortho")
        return u @ self.cosines

    def to_nodes(self, modes: Any) -> Any:
        if self.setting["transform"] == "FFT":
            return jax.scipy.fft.idct(modes, norm="ortho")
        return modes @ self.cosines.T

    def factors(self, v: dict[str, Any]) -> Any:
        """For each mode, a step's damping and the sd of its noise."""
        damping = 1 / (1 + self.tau * v["a"] * self.rates)
        return damping, v["noise"] * jnp.sqrt(self.tau * self.nodes * (damping**2 + damping) / 2)

    def reacted(self, u: Any, v: dict[str, Any]) -> Any:
        return u + self.tau * v["rate"] * (u - u**3)

    def path(self, v: dict[str, Any], noise: Any) -> Any:
        damping, sds = self.factors(v)

        def step(u: Any, kick: Any) -> Any:
            return self.to_nodes(damping * self.to_modes(self.reacted(u, v)) + kick)

        return self.scan(step, jnp.zeros(self.nodes), sds * noise)

    def read(self, path: Any) -> Any:
        return path[self.every - 1 :: self.every] @ self.sensors

    def moved(self, path: Any) -> Any:
        return self.to_modes(path)

    def completed(self, v: dict[str, Any], modes: Any) -> Any:
        return jnp.vstack([jnp.zeros(self.nodes), self.to_nodes(modes)])

    def noise(self, v: dict[str, Any], path: Any) -> Any:
        damping, sds = self.factors(v)
        z = (self.to_modes(path[1:]) - damping * self.to_modes(self.reacted(path[:-1], v))) / sds
        return z, len(z) * jnp.log(sds).sum()


class BandedAllenCahn(AllenCahn):
    """The same with no transform. A step's noise has the covariance A(I + τΛ/2)A."""

    def factor(self, v: dict[str, Any], share: float) -> Any:
        """I + share·τΛ as LDLᵀ: for each row, the entry left of L's diagonal, and that of D."""
        link = share * self.tau * v["a"] * self.nodes**2
        lefts = -link * (np.arange(self.nodes) > 0)

        def row(last: Any, entries: Any) -> Any:
            left = entries[0] / last[1]
            return left, entries[1] - left * entries[0]

        return self.scan(row, (lefts[0], 1 + link), (lefts, 1 - lefts - lefts[::-1]))

    def swept(self, lefts: Any, u: Any) -> Any:
        """L⁻¹u."""
        return self.scan(lambda last, row: row[1] - row[0] * last, 0 * u[0], (lefts, u))

    def implicit(self, u: Any, v: dict[str, Any]) -> Any:
        """(I + τΛ)u."""
        second = jnp.diff(u, 2, prepend=u[..., :1], append=u[..., -1:])
        return u - self.tau * v["a"] * self.nodes**2 * second

    def path(self, v: dict[str, Any], noise: Any) -> Any:
        lefts, pivots = self.factor(v, 0.5)
        noise *= v["noise"] * jnp.sqrt(self.tau * self.nodes * pivots)
        kicks = noise + lefts * jnp.roll(noise, 1, axis=1)
        lefts, pivots = jax.lax.stop_gradient(self.factor(v, 1.0))
        rights = jnp.roll(lefts, -1)[::-1]

        def solved(_: Any, u: Any) -> Any:
            return self.swept(rights, (self.swept(lefts, u) / pivots)[::-1])[::-1]

        def step(u: Any, kick: Any) -> Any:
            product, given = lambda u: self.implicit(u, v), self.reacted(u, v) + kick
            return jax.lax.custom_linear_solve(product, given, solved, symmetric=True)

        return self.scan(step, jnp.zeros(self.nodes), kicks)

    def noise(self, v: dict[str, Any], path: Any) -> Any:
        lefts, pivots = self.factor(v, 0.5)
        kicks = self.implicit(path[1:], v) - self.reacted(path[:-1], v)
        sds = v["noise"] * jnp.sqrt(self.tau * self.nodes * pivots)
        return self.swept(lefts, kicks.T).T / sds, None


def model_of(data: dict[str, Any], setting: dict[str, Any]) -> Model:
    """The model that the data's ``equation`` names."""
    if str(data["equation"]).startswith("allen-cahn"):
        kind = BandedAllenCahn if setting["latent"] == "noise at nodes" else AllenCahn
    else:
        kind = Epidemic if data["equation"] == "sirs" else Oscillator
    return kind(data, setting)
