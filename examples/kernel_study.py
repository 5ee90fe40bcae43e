"""Efficiency against τ, the acceptance rate and n, for a weak and a strong potential.

It takes ten to forty minutes; `--quick` only shows that it runs.
"""

import sys
import warnings
from collections.abc import Callable, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mcmc_spde as ms

QUICK = "--quick" in sys.argv
SIZES = [7, 15] if QUICK else [31, 127, 511, 2047]
FACTORS = [0.5, 1] if QUICK else 2 ** np.arange(-2.5, 2, 0.5)
BUDGET = {"draws": 20, "warmup": 20} if QUICK else {"min_ess": 400}
OPTIONS = BUDGET | {"keep_fields": False, "workers": 1, "progress": False, "seed": 1}
TUNED = [ms.ModifiedEuler(), ms.PCN(), ms.ExponentialEuler(), ms.Langevin(), ms.HMC()]
# Poor step sizes are part of the study.
warnings.filterwarnings("ignore", ".*(never moved|diverge|far apart|min_ess)", ms.SamplingWarning)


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


def laplace(n: int) -> ms.Gibbs:
    return ms.laplace(strong(n))


def thousandths(row: pd.Series) -> str:
    text = f"{1000 * row['ess_per_evaluation']:.3g}"
    return text if row["status"] == "converged" else f"({text})"


def study(
    problem: Callable[[int], ms.Gibbs], kernels: list[ms.Kernel], axes: Sequence = ()
) -> None:
    """Print rows of the table. Given three axes, also sweep τ at the second size, and draw."""
    refined = ms.refine(problem, SIZES, kernels, **OPTIONS)
    for kernel, (name, rows) in zip(
        kernels, refined.table.groupby("kernel", sort=False), strict=True
    ):
        cells = [""]
        if len(axes) and kernel in TUNED:
            # Beyond τ = 2 pCN is antithetic, and the others hardly change once τλ₁ is large.
            taus = min(rows["tau"].iloc[1], 0.5) * np.array(FACTORS)
            sweep = ms.compare(problem(SIZES[1]), [type(kernel)(tau) for tau in taus], **OPTIONS)
            for ax, against in zip(axes, ("tau", "acceptance"), strict=False):
                ms.plot_sweep(sweep, ax, against=against).get_legend().remove()
            swept = sweep.table["ess_per_evaluation"]
            good = sweep.table["acceptance"][swept >= 0.8 * swept.max()]
            cells = [f"{good.min():.2f} to {good.max():.2f}"]
        cells += [thousandths(row) for _, row in rows.iterrows()]
        cells.append(f"{rows['ess_per_second'].iloc[-1]:,.0f}")
        print(f"| {problem.__name__} | `{name}` | {' | '.join(cells)} |", flush=True)
    if len(axes):
        ms.plot_refinement(refined, axes[2]).set(xlabel="n")
        axes[0].set_title(f"{problem.__name__} potential")


header = ["Problem", "Kernel", "Acceptance within 80 % of the best"]
header += [*(f"n = {n}" for n in SIZES), f"ESS a second, n = {SIZES[-1]}"]
print(f"| {' | '.join(header)} |\n" + "| --- " * len(header) + "|")
_, (top, bottom) = plt.subplots(2, 3, figsize=(12, 7.5), layout="constrained", sharey="row")
study(weak, [*TUNED, ms.EllipticalSlice(), ms.RandomWalk()], top)
study(strong, [*TUNED, ms.EllipticalSlice(), ms.HMC(steps=40)], bottom)
study(laplace, [ms.PCN(), ms.Langevin(), ms.HMC(), ms.EllipticalSlice()])
plt.savefig("kernel_study.png")
