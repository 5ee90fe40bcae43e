"""Errors against τ: weak, strong, long-run, and in Hellinger distance. `--quick` is rough."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

PATHS = 20 if "--quick" in sys.argv else 2000
DAMPING, T_END, TAUS = 10.0, 2**-4, 2.0 ** -np.arange(7, 12)
grid = ms.Grid(127)
_, ((weak, strong), (long_run, distance)) = plt.subplots(
    2, 2, figsize=(10, 7), layout="constrained"
)


def ends(equation: ms.SPDE, scheme: ms.Kernel, start: np.ndarray) -> np.ndarray:
    options = {"initial": start, "paths": PATHS, "wiener": ms.WienerPath(TAUS[-1], seed=1)}
    return ms.simulate(equation, scheme, t_end=T_END, **options).fields[:, -1]


def draw_order(ax: plt.Axes, name: str, errors: np.ndarray, power: float) -> None:
    picks = np.random.default_rng(0).integers(PATHS, size=(200, PATHS))
    resampled = np.abs(errors[:, picks].mean(axis=2)) ** power
    orders = np.polyfit(np.log(TAUS), np.log(resampled), 1)[0]
    label = f"{name}: order {orders.mean():.2f} ± {orders.std():.3f}"
    ax.errorbar(TAUS, resampled.mean(axis=1), 2 * resampled.std(axis=1), marker="o", label=label)
    print(ax.get_title(), label)


# With the linear drift moved into Λ, one exponential step is the exact solution.
weak.set_title("weak error of ‖X‖²")
strong.set_title("strong error")
damped = ms.SPDE(ms.Diffusion(grid), ms.Reaction(lambda u: -DAMPING * u))
for scheme in ms.ModifiedEuler, ms.StandardEuler, ms.ExponentialEuler, ms.Postprocessed:
    # From 0, the postprocessed weak error is too small to measure.
    start = (10 if scheme is ms.Postprocessed else 0) * np.sin(2 * np.pi * grid.axes[0])
    solution = ends(ms.SPDE(ms.Diffusion(grid, shift=DAMPING)), ms.ExponentialEuler(T_END), start)
    fields = np.array([ends(damped, scheme(tau), start) for tau in TAUS])
    name = scheme.__name__ + ", from far off" * bool(start.any())
    draw_order(weak, name, np.mean(fields**2 - solution**2, axis=2), 1)
    draw_order(strong, name, np.mean((fields - solution) ** 2, axis=2), 0.5)

# For this measure a transfer operator gives E‖x‖² = 0.171901.
skewed = ms.Pointwise(lambda u: 2 * np.cos(3 * u) - 1.5 * u, lambda u: -6 * np.sin(3 * u) - 1.5)
gradient_flow = ms.SPDE.from_gibbs(ms.Gibbs(ms.Diffusion(grid, lambda s: 1 + s), skewed))
for tau in 0.2, 0.1, 0.04, 0.02, 0.01:
    options = {"t_end": 52, "save_every": round(0.2 / tau), "paths": PATHS, "seed": 1}
    x = ms.simulate(gradient_flow, ms.ModifiedEuler(tau), **options).fields[:, 10:]
    norms = np.einsum("ptn,ptn->p", x, x) / (128 * x.shape[1])
    long_run.errorbar(tau, abs(norms.mean() - 0.171901), 2 * norms.std() / PATHS**0.5, fmt="C0o")
long_run.set_title("ModifiedEuler's long-run bias of ‖x‖²")

for n, style in (15, ":"), (255, "--"), (4095, "-"):
    rates = (2 * (n + 1) * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)))[:, None] ** 2
    standard = TAUS / ((1 + TAUS * rates) ** 2 - (1 - TAUS * DAMPING) ** 2)
    for colour, name, variances in (
        ("C0", "modified", standard * (1 + TAUS * rates / 2)),
        ("C1", "standard", standard),
    ):
        ratios = 2 * (rates + DAMPING) * variances
        affinity = np.prod(np.sqrt(2 * np.sqrt(ratios) / (1 + ratios)), axis=0)
        distance.plot(TAUS, np.sqrt(1 - affinity), colour + style, label=f"{name}, n = {n}")
distance.set_title("Hellinger distance of the invariant law to μ")

for ax in weak, strong, long_run, distance:
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel="τ")
weak.set_ylim(top=2)  # room for the legend
for ax in weak, strong, distance:
    ax.legend(fontsize=8)
plt.savefig("spde_convergence.png")
