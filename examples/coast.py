"""Made-up counts on both sides of a peninsula, fitted without the coast and with it.

It needs the `geo` extra.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely

import mcmc_spde as ms

peninsula = shapely.LineString([(50, -40), (47, 20), (54, 45)]).buffer(4)
land = shapely.union_all(
    [peninsula, shapely.box(-60, -60, 160, 3), shapely.Point(22, 42).buffer(7)]
)

rng = np.random.default_rng(1)
hauls = pd.DataFrame(rng.uniform(0, [100, 60], (450, 2)), columns=["x", "y"])
hauls = hauls[~shapely.contains_xy(land, hauls.x, hauls.y)]
side = np.where(hauls.x < 50, 1.5, -1.5)
bays = side * np.exp(-((hauls.x - 50) ** 2 + (hauls.y - 10) ** 2) / 900)
hauls["fish"] = rng.poisson(np.exp(1.5 + bays))

_, axes = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained")
for ax, barrier in zip(axes, [None, land], strict=True):
    effects = {"sea": ms.Field(["x", "y"], barrier=barrier)}
    run = ms.autosample(ms.Regression("fish ~ 1", hauls, "poisson", effects=effects), seed=1)
    ms.plot_effect(run, "sea", ax).set_title("with the coast" if barrier else "without it")
plt.savefig("coast.png")
