"""A population's path and rate of growth, from seven counts. The README shows this picture."""

import matplotlib.pyplot as plt
from scipy import stats

import mcmc_spde as ms

rate, noise = (ms.Unknown(name, stats.lognorm(0.7)) for name in ("rate", "noise"))
model = ms.Paths(
    ms.SDE(
        ["n"],
        ms.Reaction(lambda n, rate: rate * n * (1 - n / 100), unknowns=[rate]),
        ms.Noise(lambda n, noise: noise * n / 10, unknowns=[noise]),
    ),
    ms.ModifiedEuler(0.02),
    {"t": [1, 2, 3, 4, 6, 7, 9], "count": [11, 19, 41, 58, 97, 88, 104]},
    readings={"count": ms.Reading("n", "poisson")},
    initial=5,
    t_start=0,
    save_every=5,
)
run = ms.autosample(model, seed=1)
print(run.summary())

_, axes = plt.subplots(1, 2, figsize=(10, 3.2), width_ratios=[2, 1], layout="constrained")
ms.plot_paths(run, axes[0])
ms.plot_parameter(run, axes[1], name="rate")
plt.savefig("logistic_growth.png")
