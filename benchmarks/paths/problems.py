"""Equations with data. All readings but the pelts are simulated."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mcmc_spde as ms


@dataclasses.dataclass
class Problem:
    """A target, and the values that its readings were simulated with. It unpacks as those two.

    ``plain`` has the numbers from which a peer states the same posterior.
    """

    target: ms.Paths
    truth: dict[str, float]
    plain: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.target, self.truth))


def _positive(name: str, median: float, spread: float = 0.7) -> ms.Unknown:
    return ms.Unknown(name, stats.lognorm(spread, scale=median))


def _simulated(
    equation: Any, tau: float, steps: int, every: int, **options: Any
) -> tuple[Any, Any, Any]:
    """The times of the readings, one path's fields at them, and its fields at every step."""
    scheme = ms.ModifiedEuler(tau)
    path = ms.simulate(equation, scheme, t_end=tau * steps, save_every=1, seed=0, **options)
    return path.times[every::every], path.fields[0, every::every], path.fields[0]


def allen_cahn(nodes: int = 32, sd: float = 0.1) -> Problem:
    """Eight sensors at 20 times, over 100 steps."""
    grid, truth = ms.Grid(nodes, boundary="neumann"), {"a": 0.006, "rate": 0.8, "noise": 0.25}
    reaction = ms.Reaction(lambda u, rate: rate * (u - u**3), unknowns=[_positive("rate", 1.0)])
    operator = ms.Diffusion(grid, a=_positive("a", 0.01))
    equation = ms.SPDE(operator, reaction, ms.Noise(_positive("noise", 0.2)))
    times, fields, path = _simulated(equation, 0.1, 100, 5, values=truth)
    places = (np.arange(8) + 0.5) / 8
    levels = np.random.default_rng(0).normal(fields @ grid.design(places).T, sd)
    data = {"t": np.repeat(times, 8), "x": np.tile(places, 20), "level": levels.ravel()}
    options: Any = {"readings": {"level": ms.Reading(sd=sd)}, "place": "x", "t_start": 0}
    plain = {"tau": 0.1, "path": path, "readings": levels, "sd": sd, "places": places}
    return Problem(ms.Paths(equation, ms.ModifiedEuler(0.1), data, **options), truth, plain)


def _read_first(
    equation: ms.SDE, tau: float, sd: float, truth: dict[str, float], initial: dict[str, Any]
) -> Problem:
    """An SDE over 1000 steps, whose first component is read 100 times."""
    times, fields, path = _simulated(equation, tau, 1000, 10, values=truth, initial=initial)
    data = {"t": times, "reading": np.random.default_rng(0).normal(fields[:, 0], sd)}
    options: Any = {
        "readings": {"reading": ms.Reading("x", sd=sd)},
        "initial": initial,
        "t_start": 0,
    }
    plain = {"tau": tau, "path": path, "readings": data["reading"], "sd": sd}
    return Problem(ms.Paths(equation, ms.ModifiedEuler(tau), data, **options), truth, plain)


def fitzhugh_nagumo(sd: float = 0.1) -> Problem:
    """A relaxation oscillator, with noise only on the component that is not read."""
    unknowns = [
        _positive("epsilon", 0.2),
        _positive("gamma", 1.0),
        ms.Unknown("beta", stats.norm()),
    ]
    drift = ms.Reaction(
        lambda x, y, epsilon, gamma, beta: ((x - x**3 - y) / epsilon, gamma * x - y + beta),
        unknowns=unknowns,
    )
    equation = ms.SDE(["x", "y"], drift, {"y": ms.Noise(_positive("noise", 0.5))})
    truth = {"epsilon": 0.1, "gamma": 1.5, "beta": 0.8, "noise": 0.3, "x0": -0.5, "y0": 0.2}
    return _read_first(
        equation, 0.02, sd, truth, {n: ms.Unknown(f"{n}0", stats.norm()) for n in "xy"}
    )


def lorenz() -> Problem:
    """Lorenz 63, which is chaotic, with noise on each component."""
    drift = ms.Reaction(
        lambda x, y, z, s, r, b: (s * (y - x), x * (r - z) - y, x * y - b * z),
        unknowns=[_positive("s", 8.0, 0.5), _positive("r", 20.0, 0.5), _positive("b", 2.0, 0.5)],
    )
    equation = ms.SDE(["x", "y", "z"], drift, ms.Noise(_positive("noise", 1.0)))
    truth = {"s": 10.0, "r": 28.0, "b": 8 / 3, "noise": 2.0, "x0": 1.5, "y0": -1.5, "z0": 25.0}
    initial = {n: ms.Unknown(f"{n}0", stats.norm(20 * (n == "z"), 10)) for n in "xyz"}
    return _read_first(equation, 0.01, 1.0, truth, initial)


def fisher_kpp() -> Problem:
    """A front on 32 × 32 nodes over 100 steps, with counts at 50 sites and 10 times."""
    grid, rng = ms.Grid((32, 32), boundary="neumann"), np.random.default_rng(0)
    reaction = ms.Reaction(lambda u, rate: rate * u * (1 - u), unknowns=[_positive("rate", 1.5)])
    noise = ms.Noise(
        lambda u, noise: noise * u, ms.Matern(grid, 0.2, 1.0), unknowns=[_positive("noise", 0.2)]
    )
    equation = ms.SPDE(ms.Diffusion(grid, a=_positive("a", 0.002)), reaction, noise)
    truth = {"a": 0.003, "rate": 1.0, "noise": 0.3}

    def initial(x: Any, y: Any) -> Any:
        return 0.5 * np.exp(-((x - 0.2) ** 2 + (y - 0.3) ** 2) / 0.02)

    times, fields, _ = _simulated(equation, 0.1, 100, 10, values=truth, initial=initial)
    sites = rng.uniform(0, 1, (50, 2))
    counts = rng.poisson(0.1 + 20 * np.abs(fields.reshape(10, -1) @ grid.design(sites).T))
    x, y = np.tile(sites.T, 10)
    data = {"t": np.repeat(times, 50), "x": x, "y": y, "count": counts.ravel()}
    readings = {"count": ms.Reading(lambda u: 0.1 + 20 * abs(u), "poisson")}
    options: Any = {"readings": readings, "place": ["x", "y"], "initial": initial, "t_start": 0}
    return Problem(ms.Paths(equation, ms.ModifiedEuler(0.1), data, **options), truth)


def van_der_pol() -> Problem:
    """An oscillator whose frequency has a wide prior."""
    drift = ms.Reaction(
        lambda x, y, mu, omega: (y, mu * (1 - x * x) * y - omega**2 * x),
        unknowns=[_positive("mu", 1.0), _positive("omega", 1.0, 1.0)],
    )
    equation = ms.SDE(["x", "y"], drift, {"y": ms.Noise(_positive("noise", 0.5, 1.0))})
    truth = {"mu": 2.0, "omega": 2.2, "noise": 0.2, "x0": 1.0, "y0": 0.0}
    initial = {name: ms.Unknown(f"{name}0", stats.norm(0, 2)) for name in "xy"}
    return _read_first(equation, 0.02, 0.2, truth, initial)


def double_well() -> Problem:
    """Far from Gaussian: between its readings a path may cross the barrier and come back."""
    drift = ms.Reaction(lambda x, rate: rate * (x - x**3), unknowns=[_positive("rate", 1.0)])
    equation = ms.SDE(["x"], drift, ms.Noise(_positive("noise", 0.5)))
    return _read_first(equation, 0.05, 0.2, {"rate": 1.5, "noise": 0.8}, {})


def duffing() -> Problem:
    """A damped spring that hardens, under a random force. The sampler is not tuned on it."""
    drift = ms.Reaction(
        lambda x, y, damping, linear, cubic: (y, -damping * y - linear * x - cubic * x**3),
        unknowns=[_positive("damping", 0.5), _positive("linear", 1.5), _positive("cubic", 1.0)],
    )
    equation = ms.SDE(["x", "y"], drift, {"y": ms.Noise(_positive("noise", 0.5))})
    truth = {"damping": 0.3, "linear": 1.0, "cubic": 0.5, "noise": 0.7, "x0": 1.0, "y0": 0.0}
    initial = {name: ms.Unknown(f"{name}0", stats.norm()) for name in "xy"}
    return _read_first(equation, 0.02, 0.1, truth, initial)


def sirs() -> Problem:
    """An epidemic among 1000 with waning immunity, whose infected are counted 100 times.

    Each of the three events is a source of noise. The sampler is not tuned on it.
    """

    def drift(s: Any, i: Any, infection: Any, recovery: Any, waning: Any) -> Any:
        return waning * (1 - s - i) - infection * s * i, infection * s * i - recovery * i

    def events(s: Any, i: Any, infection: Any, recovery: Any, waning: Any) -> Any:
        caught = np.sqrt(np.maximum(infection * s * i, 0) / 1000)
        cured = np.sqrt(np.maximum(recovery * i, 0) / 1000)
        waned = np.sqrt(np.maximum(waning * (1 - s - i), 0) / 1000)
        return (-caught, 0, waned), (caught, -cured, 0)

    rates = [_positive("infection", 1.0), _positive("recovery", 0.3), _positive("waning", 0.2)]
    equation = ms.SDE(
        ["s", "i"], ms.Reaction(drift, unknowns=rates), ms.Noise(events, unknowns=rates)
    )
    truth = {"infection": 1.5, "recovery": 0.5, "waning": 0.1, "i0": 0.02}
    initial = {"s": 0.9, "i": _positive("i0", 0.01)}
    times, fields, path = _simulated(equation, 0.04, 1000, 10, values=truth, initial=initial)
    data = {"t": times, "count": np.random.default_rng(0).poisson(1000 * fields[:, 1])}
    readings = {"count": ms.Reading("i", "poisson", exposure=1000)}
    options: Any = {"readings": readings, "initial": initial, "t_start": 0}
    plain = {"tau": 0.04, "path": path, "readings": data["count"]}
    return Problem(ms.Paths(equation, ms.ModifiedEuler(0.04), data, **options), truth, plain)


def pelts(folder: str) -> Problem:
    """Lotka–Volterra with noise, in the logs of the hares and the lynx, for 1900 to 1920.

    Nothing is simulated, so its ``truth`` is only the priors' medians.
    """
    table = pd.read_csv(Path(folder) / "pelts.csv")
    data = np.log(table[["hare", "lynx"]]).assign(t=table.year - 1900.0)
    rates = {"birth": 1.0, "predation": 0.05, "death": 1.0, "growth": 0.05}
    drift = ms.Reaction(
        lambda hare, lynx, birth, predation, death, growth: (
            birth - predation * np.exp(lynx),
            growth * np.exp(hare) - death,
        ),
        unknowns=[_positive(*each) for each in rates.items()],
    )
    equation = ms.SDE(["hare", "lynx"], drift, ms.Noise(_positive("noise", 0.1)))
    sd, start = _positive("sd", 0.25), float(np.log(10))
    options: Any = {
        "readings": {name: ms.Reading(name, sd=sd) for name in ("hare", "lynx")},
        "initial": {name: ms.Unknown(f"{name}0", stats.norm(start)) for name in ("hare", "lynx")},
        "t_start": 0,
    }
    medians = rates | {"noise": 0.1, "sd": 0.25, "hare0": start, "lynx0": start}
    plain = {"tau": 0.05, "readings": data[["hare", "lynx"]].to_numpy()}
    return Problem(ms.Paths(equation, ms.ModifiedEuler(0.05), data, **options), medians, plain)
