"""Runs that commit 66c1281 stored, one for each kind of reference that it fitted."""

import zipfile
from pathlib import Path

import numpy as np
from scipy import stats

import mcmc_spde as ms

#: A folder for each of `RUNS`, and beside it every 15th draw as it was then. Never make it again.
ARCHIVE = Path(__file__).with_name("version_2.zip")
GRID = ms.Grid(6, boundary="neumann")
OBSERVED, DEPTH = np.sin(np.arange(6.0)), np.cos(2 * np.arange(6.0))
PICKS = np.eye(6)[[0, 3]]
NOISE = ms.Unknown("noise", stats.lognorm(0.3, scale=0.5))
LEVEL = ms.Unknown("level", stats.norm(0.5, 2))
PRIOR = ms.Matern(GRID, 0.4, 1.0)


def fixed(sd=0.5):
    return ms.Gibbs(PRIOR, ms.GaussianData(OBSERVED, sd), mean=0.5)


def with_unknowns(sd=2.0):
    data = ms.GaussianData(OBSERVED, NOISE, covariates={"depth": DEPTH}, coefficient_sd=sd)
    return ms.Gibbs(PRIOR, data, LEVEL)


def through_a_solver(gain=1.0):
    forward = ms.Forward(lambda x: gain * PICKS @ x, lambda x, w: gain * w @ PICKS)
    return ms.Gibbs(PRIOR, ms.GaussianData(PICKS @ OBSERVED, 0.5, forward), mean=0.5)


def with_a_potential(weight=2.0):
    return ms.Gibbs(PRIOR, ms.Pointwise(lambda u, c: 6 * weight / 2 * (u - c) ** 2, data=[LEVEL]))


def automatic(target, path):
    return ms.autosample(target, min_ess=20, chains=2, seed=1, path=path, progress=False)


def plain(target, path):
    return ms.sample(target, draws=30, warmup=200, chains=2, seed=1, path=path)


#: Each run's target, which takes a number that changes it, and the call that sampled it.
RUNS = {
    "fixed": (fixed, automatic),
    "unknowns": (with_unknowns, automatic),
    "unknowns by sample": (with_unknowns, plain),
    "solver": (through_a_solver, plain),
    "potential": (with_a_potential, plain),
    "prior": (fixed, plain),
}


def unpack(folder="."):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(folder)
