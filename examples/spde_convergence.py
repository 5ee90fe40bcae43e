"""Errors against τ: weak, strong and long-run. `--quick` is rough."""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

QUICK = "--quick" in sys.argv
PATHS, T_END, TAUS = 10 if QUICK else 2000, 2**-4, 2.0 ** -np.arange(7, 9 if QUICK else 12)
SCHEMES = [ms.ModifiedEuler, ms.StandardEuler, ms.ExponentialEuler, ms.Postprocessed]
grid = ms.Grid(127)
_, ((linear, strong), (cubic, long_run)) = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")


def study(
    ax: plt.Axes, title: str, equation: ms.SPDE, schemes: list, taus: list, **options
) -> None:
    result = ms.weak_error(equation, schemes, taus, lambda x: x @ x / 128, seed=1, **options)
    print(title, result, sep="\n")
    ms.plot_weak_error(result, ax).set_ylabel(f"{title}: |error| of E‖X‖²")


damped = ms.SPDE(ms.Diffusion(grid), ms.Reaction(lambda u: -10 * u))
study(linear, "F = −10x", damped, SCHEMES, TAUS, t_end=T_END, paths=PATHS)

allen_cahn = ms.Reaction(
    lambda u: 20 * (u - u**3), flow=lambda u, t: u / np.sqrt(u**2 + (1 - u**2) * np.exp(-40 * t))
)
others = [(ms.ModifiedEuler, step) for step in ("tamed", "splitting", "split-step", "implicit")]
equation = ms.SPDE(ms.Diffusion(grid), allen_cahn)
study(cubic, "f = 20(u − u³)", equation, SCHEMES + others, TAUS, t_end=T_END, paths=PATHS)

skewed = ms.Pointwise(lambda u: 2 * np.cos(3 * u) - 1.5 * u, lambda u: -6 * np.sin(3 * u) - 1.5)
equation = ms.SPDE.from_gibbs(ms.Gibbs(ms.Diffusion(grid, lambda s: 1 + s), skewed))
study(long_run, "invariant law", equation, SCHEMES[:2], 32 * TAUS, t_end=math.inf, paths=2 * PATHS)

# With the linear drift moved into Λ, one exponential step is the exact solution.
options = {"t_end": T_END, "paths": PATHS // 5, "wiener": ms.WienerPath(TAUS[-1], seed=1)}
exact = ms.simulate(ms.SPDE(ms.Diffusion(grid, shift=10)), ms.ExponentialEuler(T_END), **options)
for scheme in SCHEMES:
    gaps = [ms.simulate(damped, scheme(tau), **options).fields - exact.fields for tau in TAUS]
    errors = np.sqrt([np.mean(gap[:, -1] ** 2) for gap in gaps])
    order = np.polyfit(np.log(TAUS), np.log(errors), 1)[0]
    strong.loglog(TAUS, errors, "o-", ms=4, label=f"{scheme.__name__}: order {order:.2f}")
strong.set(xlabel="τ", ylabel="F = −10x: strong error")
strong.set_xscale("log", base=2)
strong.legend(fontsize=8, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
plt.savefig("spde_convergence.png")
