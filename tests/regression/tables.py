"""A small survey, and quick runs of it."""

import numpy as np
import pandas as pd

import mcmc_spde as ms
from benchmarks.regressions.calibration import MESH


def _survey(rows=90):
    rng = np.random.default_rng(3)
    table = pd.DataFrame(rng.random((rows, 2)), [f"haul {k}" for k in range(rows)], ["X", "Y"])
    table["depth"], table["hours"] = rng.uniform(50, 300, rows), rng.uniform(1, 3, rows)
    table["gear"] = rng.choice(["line", "net", "pot"], rows)
    table["boat"], table["year"] = (
        rng.choice(list("ABCDE"), rows),
        rng.choice([2003, 2004, 2006], rows),
    )
    eta = 1 + np.sin(table.depth / 60) + table.X - (table.gear == "net") + 0.4 * (table.boat == "A")
    table["fish"] = rng.poisson(table.hours * np.exp(eta))
    table["weight"] = rng.gamma(3, np.exp(eta) / 3) * (rng.random(rows) < 0.7)
    return table.assign(level=eta + rng.normal(0, 0.3, rows))


SURVEY = _survey()
EFFECTS = {
    "space": ms.Field(["X", "Y"], MESH, time="year"),
    "boat": ms.Group("boat"),
    "deep": ms.Smooth("depth", knots=6),
}


def counts():
    return ms.Regression("fish ~ gear", SURVEY, "poisson", effects=EFFECTS, exposure="hours")


def quick(model, **options):
    return ms.sample(model, **{"draws": 30, "warmup": 30, "chains": 2, "seed": 1} | options)
