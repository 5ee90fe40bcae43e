"""Allen–Cahn from a large start, and a slow–fast system as ε → 0."""

import matplotlib.pyplot as plt
import numpy as np

import mcmc_spde as ms

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

allen_cahn = ms.Reaction(
    lambda u: u - u**3,
    derivative=lambda u: 1 - 3 * u**2,
    flow=lambda u, t: u / np.sqrt(u**2 + (1 - u**2) * np.exp(-2 * t)),
)
equation = ms.SPDE(ms.Diffusion(ms.Grid(255)), allen_cahn)
for step in "explicit", "tamed", "splitting", "split-step", "implicit":
    options = {"t_end": 0.6, "initial": 100, "save_every": 1, "drift_step": step, "seed": 1}
    try:
        path = ms.simulate(equation, ms.ModifiedEuler(0.01), **options)
    except ms.SimulationError as error:
        print(error)
        path = error.trajectory
    left.semilogy(path.times, np.abs(path.fields[0]).max(axis=1), label=step)
left.set(xlabel="t", ylabel="largest |x|", ylim=(0.1, 1e4))
left.legend()

# Under ν, E y(ξ)² = ξ(1 − ξ)/2. So the averaged equation settles at x(½) = 5/384, and G(x, 0) = 0.
operator, epsilons = ms.Diffusion(ms.Grid(63)), np.geomspace(1e-6, 1, 7)
for scheme in ms.ModifiedEuler, ms.StandardEuler, ms.ExponentialEuler, ms.Postprocessed:
    systems = (ms.SlowFast(operator, lambda x, y: y**2, epsilon) for epsilon in epsilons)
    ends = [
        ms.simulate(s, scheme(0.01), t_end=1, paths=200, seed=1).fields[:, -1, 31] for s in systems
    ]
    right.semilogx(epsilons, np.mean(ends, axis=1), "o-", label=scheme.__name__)
right.axhline(5 / 384, color="k", linestyle="--", label="averaged equation")
right.set(xlabel="ε", ylabel="E X(½) at t = 1")
right.legend()
plt.savefig("spde_stiff_problems.png")
