"""CUQIpy's pCN on well: the seconds of a step, for each way of giving the prior."""

import json
import time

import cuqi
import numpy as np
import scipy

N, STEPS = 1023, 2000
cuqi.config.PROGRESS_BAR_DYNAMIC_UPDATE = False
precision = 2 * (N + 1) * scipy.sparse.diags([-1.0, 2, -1], [-1, 0, 1], (N, N), format="csc")
root = np.linalg.cholesky(precision.toarray()).T
PRIORS = {
    "GMRF": lambda: cuqi.distribution.GMRF(np.zeros(N), 2.0 * (N + 1), name="x"),
    "sparse root": lambda: cuqi.distribution.Gaussian(
        np.zeros(N), sqrtprec=scipy.sparse.csc_matrix(root), name="x"
    ),
    "sparse precision": lambda: cuqi.distribution.Gaussian(np.zeros(N), prec=precision, name="x"),
}
likelihood = cuqi.likelihood.UserDefinedLikelihood(
    N, lambda x: -10 * np.sum((x**2 - 1) ** 2) / (N + 1), geometry=cuqi.geometry.Continuous1D(N)
)
found = {}
for name, prior in PRIORS.items():
    sampler = cuqi.sampler.PCN(cuqi.distribution.Posterior(likelihood, prior()), scale=0.9)
    sampler.sample(20)
    began = time.perf_counter()
    for _ in range(STEPS):  # the bare step: nothing is stored, and no bar is drawn
        sampler.step()
    found[name] = (time.perf_counter() - began) / STEPS
print(json.dumps(found))
