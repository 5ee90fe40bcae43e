"""The package `particles`' marginal Metropolis–Hastings on the pelts, with compiled transitions.

It runs in that package's environment, with the arguments of run_path_nuts.py. The filter integrates
the first state out, so the walk is over the six other unknowns, each a standard normal under its
prior. It is given their posterior mean and covariance.
"""

import json
import sys
import time

import numba
import numpy as np
import particles
from particles import mcmc

PROBLEM, RESULTS, SETTING, SECONDS, SEED = sys.argv[1:]
DATA, SETTING = dict(np.load(PROBLEM)), json.loads(SETTING)
NAMES = [name for name in DATA["names"].tolist() if not name.endswith("0")]
WALKED = np.isin(DATA["names"], NAMES)
CENTRES, SCALES, READINGS = DATA["centres"][WALKED], DATA["scales"][WALKED], DATA["readings"]
TAU, STEPS = float(DATA["tau"]), round(1 / DATA["tau"])
WARMUP, MOST_DRAWS = 200, 10**6
RNG, now = np.random.default_rng(int(SEED)), time.process_time


@numba.njit(fastmath=True, inline="always")
def exp(x):
    """Good to 1e-6 for |x| < 8. Unlike the library's, it runs in the lanes of a vector."""
    x = min(max(x, -30.0), 30.0) / 64
    x = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
    for _ in range(6):
        x *= x
    return x


@numba.njit(fastmath=True)
def drifted(old, new, rates):
    for n in range(old.shape[1]):
        hare, lynx = old[0, n], old[1, n]
        new[0, n] = hare + TAU * (rates[0] - rates[1] * exp(lynx))
        new[1, n] = lynx + TAU * (rates[3] * exp(hare) - rates[2])


@numba.njit(fastmath=True)
def year(old, reading, rates, noise, sd, guided, normals):
    """Rows of the two states a year later, and of the log of the weight.

    The guide is the residual bridge of Whitaker, Golightly, Boys and Sherlock (2017).
    """
    count, variance = len(old), noise**2 * TAU
    x, logs = np.ascontiguousarray(old[:, :2].T), np.zeros(count)
    quiet, means = np.empty((STEPS + 1, 2, count)), np.empty((2, count))
    quiet[0] = x
    for k in range(STEPS * guided):
        drifted(quiet[k], quiet[k + 1], rates)
    for k in range(STEPS):
        drifted(x, means, rates)
        gain = guided * variance / ((STEPS - k) * variance + sd**2)
        spread, shift = np.sqrt(variance * (1 - gain)), np.log(1 - gain) / 2
        for c in range(2):
            if not guided:
                x[c] = means[c] + spread * normals[k, c]
                continue
            for n in range(count):
                gap = reading[c] - quiet[STEPS, c, n] - means[c, n] + quiet[k + 1, c, n]
                kick = gain * gap + spread * normals[k, c, n]
                x[c, n] = means[c, n] + kick
                logs[n] += shift + (normals[k, c, n] ** 2 - kick**2 / variance) / 2
    logs -= ((x[0] - reading[0]) ** 2 + (x[1] - reading[1]) ** 2) / (2 * sd**2) + 2 * np.log(sd)
    return np.column_stack((x[0], x[1], logs))


@numba.njit
def standard_normals(rng, count):
    return rng.standard_normal((STEPS, 2, count))


class Pelts(particles.FeynmanKac):
    """A particle is the two logs, and the log of its last weight."""

    def __init__(self, ssm, data):
        super().__init__(len(data))
        values = dict(zip(NAMES, np.exp(CENTRES + SCALES * ssm), strict=True))
        self.rates = np.array([values[n] for n in ("birth", "predation", "death", "growth")])
        self.noise, self.sd = values["noise"], values["sd"]

    def M0(self, count):
        """From the first state's exact law, given the first readings."""
        centres, priors = DATA["centres"][~WALKED], DATA["scales"][~WALKED] ** 2
        whole, gaps = priors + self.sd**2, READINGS[0] - centres
        spreads = self.sd * np.sqrt(priors / whole)
        x = centres + priors / whole * gaps + spreads * RNG.standard_normal((count, 2))
        return np.c_[x, np.full(count, -np.sum(gaps**2 / whole + np.log(whole)) / 2)]

    def M(self, t, old):
        guided, normals = SETTING["proposal"] == "guided", standard_normals(RNG, len(old))
        return year(old, READINGS[t], self.rates, self.noise, self.sd, guided, normals)

    def logG(self, t, old, new):
        return new[:, 2]


class Prior:
    """The package's own goes through scipy.stats, which would take as long as the filter."""

    dtype = np.dtype([(name, float) for name in NAMES])

    def logpdf(self, theta):
        return -sum(theta[name][0] ** 2 for name in NAMES) / 2


def main() -> None:
    np.random.seed(int(SEED))
    covariance = SETTING["scale"] ** 2 / len(NAMES) * DATA["covariance"][WALKED][:, WALKED]
    sampler = mcmc.PMMH(
        niter=MOST_DRAWS,
        ssm_cls=lambda **theta: np.array([theta[name] for name in NAMES]),
        fk_cls=Pelts,
        prior=Prior(),
        data=READINGS,
        Nx=SETTING["particles"],
        theta0=np.array([tuple(DATA["start"][WALKED])], Prior.dtype),
        adaptive=False,
        rw_cov=covariance,
    )
    sampler.step0()
    for n in range(1, WARMUP):
        sampler.step(n)
    warming = began = now()
    while now() - began < float(SECONDS) and n + 1 < MOST_DRAWS:
        sampler.step(n := n + 1)
    draws = np.exp(CENTRES + SCALES * sampler.arr[None, WARMUP : n + 1])
    facts = {"seconds": now() - began, "warming": warming, "acceptance": sampler.nacc / n}
    np.savez(RESULTS, draws=draws, names=NAMES, **facts)


main()
