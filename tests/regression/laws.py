"""Each family's law by SciPy or by a direct sum, and tables that are drawn from it."""

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.regressions.calibration import FAMILIES

VALUES = {
    "sd": 0.6,
    "scale": 0.5,
    "df": 4.0,
    "dispersion": 1.7,
    "zero_probability": 0.25,
    "precision": 12.0,
    "shape": 2.5,
    "power": 1.4,
}
TRIALS = 6


class _Tweedie:
    def __init__(self, mean, dispersion, power):
        counts = np.arange(1, 150).reshape(-1, *[1] * np.ndim(mean))
        self.rate = mean ** (2 - power) / (dispersion * (2 - power))
        self.chances = stats.poisson.pmf(counts, self.rate)
        scale = dispersion * (power - 1) * mean ** (power - 1)
        self.sums = stats.gamma(counts * (2 - power) / (power - 1), scale=scale)

    def logpdf(self, y):
        positive = np.sum(self.chances * self.sums.pdf(np.where(y > 0, y, 1)), axis=0)
        return np.where(y > 0, np.log(positive + 1e-300), -self.rate)

    def cdf(self, y):
        return (y >= 0) * np.exp(-self.rate) + np.sum(self.chances * self.sums.cdf(y), axis=0)


def law(family, eta, p):
    """That of the response, or of its part that is no added zero. ``p`` has the parameters."""
    mean, chance = np.exp(eta), special.expit(eta)
    return {
        "gaussian": lambda: stats.norm(eta, p["sd"]),
        "student": lambda: stats.t(p["df"], eta, p["scale"]),
        "poisson": lambda: stats.poisson(mean),
        "negative_binomial": lambda: stats.nbinom(
            p["dispersion"], 1 / (1 + mean / p["dispersion"])
        ),
        "binomial": lambda: stats.binom(TRIALS, chance),
        "beta": lambda: stats.beta(p["precision"] * chance, p["precision"] * (1 - chance)),
        "gamma": lambda: stats.gamma(p["shape"], scale=mean / p["shape"]),
        "lognormal": lambda: stats.lognorm(p["sd"], scale=mean * np.exp(-(p["sd"] ** 2) / 2)),
        "tweedie": lambda: _Tweedie(mean, p["dispersion"], p["power"]),
    }[family.removeprefix("zero_inflated_").removeprefix("hurdle_")]()


def log_density(family, y, eta, p, presence=None):
    own = law(family, eta, p)
    logs = (
        own.logpmf(y)
        if hasattr(own.dist if hasattr(own, "dist") else own, "pmf")
        else own.logpdf(y)
    )
    if family.startswith("hurdle"):
        return np.where(y > 0, logs + special.log_expit(presence), special.log_expit(-presence))
    if family.startswith("zero"):
        zero = p["zero_probability"]
        return np.log((1 - zero) * np.exp(logs) + zero * (y == 0) + 1e-300)
    return logs


def drawn_table(family, rows, seed=0, hidden=0.0):
    """η is linear in z, with an effect of ``site``; and the arguments that its model needs."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"z": rng.normal(size=rows), "site": np.arange(rows) % (rows // 3)})
    table.index = [f"row {k}" for k in range(rows)]
    eta = 0.4 + 0.4 * table.z.to_numpy() + rng.normal(0, 0.6, rows // 3)[table.site] + hidden
    table["hours"], options = 1.0, {}
    if family == "binomial":
        options = {"trials": TRIALS}
    elif family not in ("gaussian", "student", "beta"):
        table["hours"], options = rng.uniform(0.5, 2, rows), {"exposure": "hours"}
    eta = eta + np.log(table.hours.to_numpy())
    if family == "tweedie" or family.endswith("negative_binomial"):
        own = [VALUES[name] for name in FAMILIES[family][0] if name != "zero_probability"]
        y = FAMILIES[family.removeprefix("zero_inflated_")][1](rng, eta, *own)
    else:
        y = law(family, eta, VALUES).rvs(random_state=rng)
    if family.startswith("zero"):
        y = y * (rng.random(rows) > VALUES["zero_probability"])
    if family.startswith("hurdle"):
        y = y * (rng.random(rows) < special.expit(0.7 - table.z.to_numpy()))
    return table.assign(y=y), options
