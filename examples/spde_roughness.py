"""Figures 1 and 2 of Bréhier's paper: one Wiener path, two schemes, h = 10⁻³ and τ = 2⁻⁸."""

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

TAU = 2**-8
wiener = ms.WienerPath(TAU, seed=1)
_, axes = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")

for row, scheme in enumerate([ms.ModifiedEuler(TAU), ms.StandardEuler(TAU)]):
    name, grid = type(scheme).__name__, ms.Grid(999)
    path = ms.simulate(ms.SPDE(ms.Diffusion(grid)), scheme, t_end=1, save_every=1, wiener=wiener)
    axes[0, 0].plot(grid.axes[0], path.fields[0, -1], linewidth=0.8, label=name)
    path.plot(axes[0, row + 1]).set_title(name)

    sizes, measures = [63, 255, 999, 3999], []
    for n in sizes:
        operator = ms.Diffusion(ms.Grid(n))
        x = ms.simulate(ms.SPDE(operator), scheme, t_end=1, paths=200, seed=1).fields[:, -1]
        norms = [np.mean(ms.sobolev_norm(operator, x, alpha) ** 2) for alpha in (0.1, 0.4)]
        measures.append([np.sum(np.diff(x, prepend=0, append=0) ** 2) / len(x), *norms])
    for ax, values in zip(axes[1], np.transpose(measures), strict=True):
        ax.loglog(sizes, values, "o-")

axes[0, 0].set(xlabel="ξ", ylabel="x at t = 1")
axes[0, 0].legend()
titles = [
    "quadratic variation (exactly ½)",
    "E|x|² for α = 0.1 (finite)",
    "E|x|² for α = 0.4 (infinite)",
]
for ax, title in zip(axes[1], titles, strict=True):
    ax.set(xlabel="n", title=title)
plt.savefig("spde_roughness.png")
