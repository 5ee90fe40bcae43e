"""Choose a Matérn length scale for simulated counts by the evidence. The true one is 0.1."""

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

grid = ms.Grid(200, boundary="neumann")
rng = np.random.default_rng(1)
truth = ms.Gibbs(ms.Matern(grid, length_scale=0.1, sd=1)).draw_reference(rng)
data = ms.PoissonData(rng.poisson(10 * np.exp(truth)), exposure=10)

scales = [0.025, 0.05, 0.07, 0.1, 0.14, 0.2, 0.4]
targets = (ms.Gibbs(ms.Matern(grid, scale, sd=1), data) for scale in scales)
results = [ms.temper(ms.laplace(target), particles=250, seed=1) for target in targets]
log_z, errors = [each.log_z for each in results], [each.log_z_se for each in results]
print(f"The evidence is largest at a length scale of {scales[np.argmax(log_z)]}.")

_, ax = plt.subplots(figsize=(5, 3.2), layout="constrained")
ax.errorbar(scales, log_z, 2 * np.array(errors), marker="o")
ax.set(xscale="log", xlabel="length scale", ylabel="log evidence")
ax.set_xticks(scales, map(str, scales))
ax.minorticks_off()
plt.savefig("length_scale_by_evidence.png")
