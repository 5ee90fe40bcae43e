"""Infer a log-permeability x from noisy pressures p, where −div(eˣ∇p) = 1 on a disc.

The forward model is a finite-element solver with its adjoint. `--quick` takes a few draws only.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy
import skfem
from skfem.helpers import dot, grad
from skfem.models.poisson import unit_load

import mcmc_spde as ms

mesh = skfem.MeshTri.init_circle(3)
basis = skfem.Basis(mesh, skfem.ElementTriP1())
load, inner = unit_load.assemble(basis), mesh.interior_nodes()
darcy = skfem.BilinearForm(lambda u, v, w: np.exp(w.field) * dot(grad(u), grad(v)))
change = skfem.LinearForm(lambda v, w: -v * np.exp(w.field) * dot(grad(w.p), grad(w.adjoint)))
rng = np.random.default_rng(1)
sensors = rng.choice(inner, 25, replace=False)


class Darcy:
    """`vjp` is called straight after `pressures` at the same x, so it uses the same factor."""

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        solution = basis.zeros()
        solution[inner] = self.factor.solve(right_side[inner])
        return solution

    def pressures(self, x: np.ndarray) -> np.ndarray:
        self.factor = scipy.sparse.linalg.splu(
            darcy.assemble(basis, field=x)[inner].T[inner].tocsc()
        )
        self.p = self.solve(load)
        return self.p[sensors]

    def vjp(self, x: np.ndarray, w: np.ndarray) -> np.ndarray:
        adjoint = self.solve(np.bincount(sensors, w, x.size))
        return change.assemble(basis, field=x, p=self.p, adjoint=adjoint)


prior = ms.Matern(ms.Mesh(mesh.p.T, mesh.t.T), length_scale=0.57, sd=0.6)
model, truth = Darcy(), ms.Gibbs(prior).draw_reference(rng)
observed = model.pressures(truth) + 0.01 * rng.standard_normal(sensors.size)
target = ms.Gibbs(prior, ms.GaussianData(observed, 0.01, ms.Forward(model.pressures, model.vjp)))

if "--quick" in sys.argv:
    run = ms.sample(target, draws=30, warmup=0, seed=1)
else:
    run = ms.autosample(target, seed=1)
print(run.summary())

figure, axes = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
maps = {"truth": truth, "mean": run.mean, "sd": np.sqrt(run.variance)}
for ax, (label, values) in zip(axes, maps.items(), strict=True):
    limits = {} if label == "sd" else {"vmin": truth.min(), "vmax": truth.max()}
    figure.colorbar(ax.tripcolor(*mesh.p, mesh.t.T, values, shading="gouraud", **limits))
    ax.plot(*mesh.p[:, sensors], "w.", ms=4)
    ax.set(title=label, aspect="equal")
plt.savefig("permeability.png")
