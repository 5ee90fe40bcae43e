"""Paths in a double well, and four kernels compared on them. The README shows this picture."""

import matplotlib.pyplot as plt

import mcmc_spde as ms

well = ms.Gibbs(ms.Diffusion(ms.Grid(63)), ms.Pointwise(lambda u: 5 * (u**2 - 1) ** 2))
comparison = ms.compare(well, min_ess=1000, seed=1)
print(comparison)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
ms.plot_field(ms.autosample(well, seed=1), left, statistic="draw")
ms.plot_efficiency(comparison, right)
plt.savefig("double_well.png")
