"""Bréhier's main theorem: modified Euler's invariant law tends to μ in total variation.

Standard Euler's does not, since its fields are too smooth at every τ. `--quick` is rough.
"""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

QUICK = "--quick" in sys.argv
N, PATHS, TAUS = (
    255 if QUICK else 511,
    20 if QUICK else 8000,
    2.0 ** -np.arange(3, 5 if QUICK else 8),
)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")


def rough_and_small(x: np.ndarray) -> bool:
    """Under μ the quadratic variation is ½, and a smooth field's is 0."""
    return np.sum(np.diff(x) ** 2) > 0.4 and abs(x.mean()) < 0.15


# The drift's Lipschitz constant, 9, is below λ₁ = π², as the theorem needs.
potential = ms.Pointwise(lambda u: -np.cos(3 * u), lambda u: 3 * np.sin(3 * u))
equation = ms.SPDE.from_gibbs(ms.Gibbs(ms.Diffusion(ms.Grid(N)), potential))
schemes = [ms.ModifiedEuler, ms.StandardEuler]
result = ms.weak_error(
    equation, schemes, TAUS, rough_and_small, t_end=math.inf, paths=PATHS, seed=1
)
print(result)
ms.plot_weak_error(result, left).set_ylabel("|error| in the probability of a rough event")

# With the linear drift −9x all the laws are Gaussian, and their distances have closed forms.
for n, style in (15, ":"), (255, "--"), (4095, "-"):
    rates = (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)))[:, None] ** 2
    standard = TAUS / ((1 + TAUS * rates) ** 2 - (1 - 9 * TAUS) ** 2)
    for k, variances in enumerate([standard * (1 + TAUS * rates / 2), standard]):
        ratios = 2 * (rates + 9) * variances
        affinity = np.prod(np.sqrt(2 * np.sqrt(ratios) / (1 + ratios)), axis=0)
        label = f"{schemes[k].__name__}, n = {n}"
        right.loglog(TAUS, np.sqrt(1 - affinity), f"C{k}{style}", label=label)
right.set(xlabel="τ", ylabel="Hellinger distance to μ, for F = −9x")
right.set_xscale("log", base=2)
right.legend(fontsize=8, frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
plt.savefig("spde_total_variation.png")
