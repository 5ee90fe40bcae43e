"""Efficiency against τ, the acceptance rate and n, for a weak and a strong potential.

It takes about ten minutes; `--quick` only shows that it runs.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

QUICK = "--quick" in sys.argv
KERNELS = [ms.ModifiedEuler, ms.PCN, ms.ExponentialEuler, ms.Langevin]
warnings.simplefilter("ignore", ms.SamplingWarning)  # poor step sizes are part of the study


def weak(n: int) -> ms.Gibbs:
    well = ms.Pointwise(lambda u: 5 * (u**2 - 1) ** 2, lambda u: 20 * u * (u**2 - 1))
    return ms.Gibbs(ms.Diffusion(ms.Grid(n)), well)


def strong(n: int) -> ms.Gibbs:
    grid = ms.Grid(n)
    exposure, truth = (
        20000 * grid.spacing[0],
        np.sin(np.pi * grid.axes[0]) * np.cos(5 * grid.axes[0]),
    )
    counts = np.random.default_rng(0).poisson(exposure * np.exp(truth))
    return ms.Gibbs(ms.Diffusion(grid), ms.PoissonData(counts, exposure))


def measured(target: ms.Gibbs, kernels: list[ms.Kernel], thin: int) -> ms.Comparison:
    budget = (
        {"draws": 20, "warmup": 20}
        if QUICK
        else {"draws": 2000, "thin": thin, "warmup": 20 * thin + 1000}
    )
    start = ms.laplace(target).mean if isinstance(target.potential, ms.PoissonData) else None
    return ms.compare(target, kernels, initial=start, keep_fields=False, seed=1, **budget)


_, axes = plt.subplots(2, 3, figsize=(12, 6.6), layout="constrained")
print("| Potential | Kernel | Best ESS in 1000 steps | Acceptance within 80 % of it | Tuned |")
print("| --- | --- | --- | --- | --- |")
for row, problem, thin in (axes[0], weak, 25), (axes[1], strong, 300):
    factors = 2.0 ** np.arange(-4, 3.1, 4 if QUICK else 0.5)
    sizes = [127] if QUICK else [31, 127, 511, 2047]
    tuned = [measured(problem(n), [k() for k in KERNELS], thin).table for n in sizes]
    at_127 = tuned[sizes.index(127)]
    # On the weak potential, the steps that adapt to Λ stop changing once τλ₁ is large.
    centres = [
        min(tau, 1.0 if k is ms.PCN else 0.5) for k, tau in zip(KERNELS, at_127["tau"], strict=True)
    ]
    kernels = [k(f * tau) for k, tau in zip(KERNELS, centres, strict=True) for f in factors]
    sweep = measured(problem(127), kernels, thin)
    ms.plot_sweep(sweep, row[0])
    ms.plot_sweep(sweep, row[1], against="acceptance")
    for name in at_127.index:
        efficiency = [table["ess_per_evaluation"][name] for table in tuned]
        row[2].loglog(sizes, efficiency, "o-")
        rows = sweep.table[sweep.table.index.str.startswith(name)]
        best = rows["ess_per_evaluation"].max()
        good = rows["acceptance"][rows["ess_per_evaluation"] >= 0.8 * best]
        print(
            f"| {problem.__name__} | `{name}` | {1000 * best:.2g} | {good.min():.2f} to "
            f"{good.max():.2f} | {1000 * at_127['ess_per_evaluation'][name]:.2g} |"
        )
    row[2].set(xlabel="n", title=f"{problem.__name__} potential, tuned", ylim=row[0].get_ylim())
plt.savefig("kernel_study.png")
