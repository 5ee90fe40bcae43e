"""With no drift: modes' variances (points) beside closed forms (lines), and coloured noise."""

import matplotlib.pyplot as plt
import numpy as np
import scipy

import mcmc_spde as ms

N, TAU, PATHS = 31, 0.02, 2000
equation = ms.SPDE(ms.Diffusion(ms.Grid(N)))
_, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")


def eigenvalues(n: int) -> np.ndarray:
    return (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2))) ** 2


rates, modes = eigenvalues(N), np.arange(1, N + 1)
for ax, steps in (axes[0], 2), (axes[1], 40):
    reached = 1 - (1 + TAU * rates) ** (-2 * steps)
    shares = {
        ms.ModifiedEuler: reached,
        ms.StandardEuler: reached / (1 + TAU * rates / 2),
        ms.ExponentialEuler: -np.expm1(-2 * TAU * steps * rates),
        ms.Postprocessed: (reached + TAU * rates / 2) / (1 + TAU * rates / 2),
    }
    for scheme, share in shares.items():
        (line,) = ax.semilogx(modes, share, label=scheme.__name__)
        for marker, source in (".", {"seed": 1}), ("+", {"wiener": ms.WienerPath(TAU, seed=2)}):
            x = ms.simulate(equation, scheme(TAU), t_end=steps * TAU, paths=PATHS, **source).fields
            variances = np.mean(scipy.fft.dst(x[:, -1], 1, norm="ortho") ** 2, axis=0) / (N + 1)
            ax.plot(modes, 2 * rates * variances, marker, color=line.get_color())
    ax.set(
        xlabel="mode", ylabel="variance / that of ν", title=f"{steps} steps: one draw (·), two (+)"
    )
axes[0].legend()

sides, ratios, errors = [7, 15, 31, 63], [], []
for side in sides:
    coloured = ms.SPDE(
        ms.Diffusion(ms.Grid((side, side))), noise=ms.Noise(1, lambda rate: rate**-2)
    )
    x = ms.simulate(coloured, ms.ModifiedEuler(0.05), t_end=0.3, paths=PATHS, seed=side).fields[
        :, -1
    ]
    exact = np.sum(0.5 / np.add.outer(eigenvalues(side), eigenvalues(side)) ** 3)
    norms = np.sum(x**2, axis=(1, 2)) / (side + 1) ** 2 / exact
    ratios.append(norms.mean())
    errors.append(2 * norms.std() / np.sqrt(PATHS))
axes[2].errorbar(sides, ratios, errors, marker="o")
axes[2].set(
    xlabel="nodes a side", ylabel="E‖X‖² / its exact value", title="2-D, Q = Λ⁻²", ylim=(0, 1.2)
)
plt.savefig("spde_variances.png")
