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
    budget = {"draws": 20, "warmup": 20} if QUICK else {"draws": 8000, "thin": thin, "warmup": 5000}
    start = ms.laplace(target).mean if isinstance(target.potential, ms.PoissonData) else None
    return ms.compare(target, kernels, initial=start, keep_fields=False, seed=1, **budget)


sizes, factors = (
    ([127], [0.5, 1]) if QUICK else ([31, 127, 511, 2047], 2 ** np.arange(-3, 2.1, 0.5))
)
_, axes = plt.subplots(2, 3, figsize=(12, 6.6), layout="constrained", sharey="row")
print("| Potential | Kernel | Best | Acceptance within 80 % of the best |", end=" ")
print(" | ".join(f"Tuned, n = {n}" for n in sizes), "|\n" + "| --- " * (4 + len(sizes)) + "|")
for row, problem in zip(axes, (weak, strong), strict=True):
    for kernel in KERNELS:
        name = kernel.__name__
        # Thinning must stay well below the autocorrelation time, or it would cap the ESS.
        thin = 5 if problem is weak else 1 if kernel is ms.Langevin else 40
        tuned = [measured(problem(n), [kernel()], thin).table.iloc[0] for n in sizes]
        # Beyond τ = 2 pCN is antithetic, and the others hardly change once τλ₁ is large.
        centre = min(tuned[sizes.index(127)]["tau"], 0.5)
        sweep = measured(problem(127), [kernel(f * centre) for f in factors], thin)
        ms.plot_sweep(sweep, row[0])
        ms.plot_sweep(sweep, row[1], against="acceptance")
        row[2].semilogx(sizes, [each["ess_per_evaluation"] for each in tuned], "o-")
        efficiency = 1000 * sweep.table["ess_per_evaluation"]
        good = sweep.table["acceptance"][efficiency >= 0.8 * efficiency.max()]
        cells = [f"{efficiency.max():.3g}", f"{good.min():.2f} to {good.max():.2f}"]
        cells += [f"{1000 * each['ess_per_evaluation']:.3g}" for each in tuned]
        print(f"| {problem.__name__} | `{name}` | {' | '.join(cells)} |")
    row[2].set(xlabel="n", title=f"{problem.__name__} potential, tuned")
plt.savefig("kernel_study.png")
