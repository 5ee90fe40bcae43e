"""Two deep wells: chains stay where they start, and tempering finds the right weights."""

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

wells = ms.Pointwise(lambda u: 60 * (u**2 - 1) ** 2 - 0.4 * u, lambda u: 240 * u * (u**2 - 1) - 0.4)
target = ms.Gibbs(ms.Diffusion(ms.Grid(255)), wells)

starts = np.outer([1, -1, 1, -1], np.ones(255))
run = ms.sample(target, initial=starts, thin=20, observe={"mid": lambda x: x[127]}, seed=1)
population = ms.temper(target, seed=1)
print(population.summary())

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
ms.plot_trace(run, left, name="mid").set_title("No chain crosses")
for label, result in ("chains", run), ("tempering", population):
    mid = result.fields[..., 127].ravel()
    text = f"{label}: {np.mean(mid > 0):.0%} above 0"
    right.hist(mid, np.linspace(-1.5, 1.5, 80), density=True, alpha=0.6, label=text)
right.set(xlabel="mid", ylabel="density", title="The right share is 80 %")
right.legend()
plt.savefig("stuck_and_tempered.png")
