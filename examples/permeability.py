"""Infer a log-permeability x from noisy pressures p, where −div(eˣ∇p) = 1 on a disc.

The forward model is a black box with no gradient. It needs the `examples` extra, and takes a few
minutes; `--quick` takes a few draws only.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace, mass, unit_load

import mcmc_spde as ms

mesh = skfem.MeshTri.init_circle(3)
basis = skfem.Basis(mesh, skfem.ElementTriP1())
load, boundary = unit_load.assemble(basis), basis.get_dofs()
darcy = skfem.BilinearForm(lambda u, v, w: np.exp(w.x_field) * dot(grad(u), grad(v)))
rng = np.random.default_rng(1)
sensors = rng.choice(mesh.interior_nodes(), 25, replace=False)


def pressures(x: np.ndarray) -> np.ndarray:
    stiffness = darcy.assemble(basis, x_field=basis.interpolate(x))
    return skfem.solve(*skfem.condense(stiffness, load, D=boundary))[sensors]


# A Matérn prior on the mesh: K is a multiple of (κ²M + S) M⁻¹ (κ²M + S), with a lumped M.
kappa, sd = 2.5, 0.6
weights = np.ravel(mass.assemble(basis).sum(axis=1))
root = kappa**2 * mass.assemble(basis) + laplace.assemble(basis)
stiffness = root.multiply(1 / weights) @ root / (8 * np.pi * kappa**2 * sd**2)
prior = ms.MatrixOperator(stiffness, mass.assemble(basis))

truth = ms.Gibbs(prior).draw_reference(rng)
observed = pressures(truth) + 0.01 * rng.standard_normal(sensors.size)
likelihood = ms.LogLikelihood(lambda x: -0.5 * np.sum((pressures(x) - observed) ** 2) / 0.01**2)

budget = {"draws": 30, "warmup": 30} if "--quick" in sys.argv else {"thin": 50}
run = ms.sample(ms.Gibbs(prior, likelihood), ms.ModifiedEuler(), seed=1, **budget)
print(run.summary())

figure, axes = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
maps = {"truth": truth, "mean": run.mean, "sd": np.sqrt(run.variance)}
for ax, (label, values) in zip(axes, maps.items(), strict=True):
    limits = {} if label == "sd" else {"vmin": truth.min(), "vmax": truth.max()}
    figure.colorbar(ax.tripcolor(*mesh.p, mesh.t.T, values, shading="gouraud", **limits))
    ax.plot(*mesh.p[:, sensors], "w.", ms=4)
    ax.set(title=label, aspect="equal")
plt.savefig("permeability.png")
