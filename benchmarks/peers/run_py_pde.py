"""py-pde on stochastic Allen–Cahn. Arguments: the end time, the start's height, and the paths."""

import json
import sys
import time

import numpy as np
import pde
from pde.backends.numba.utils import random_seed

T_END, HEIGHT, PATHS = float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
N = 1000
# Its solvers for noise are explicit or iterate to a fixed point, so none is stable beyond h²/2.
DT = 0.495 / N**2

grid = pde.CartesianGrid([(0, 1)], N)
start = pde.ScalarField(grid, HEIGHT * np.sin(np.pi * grid.axes_coords[0]))
equation = pde.PDE({"u": "laplace(u) + u - u * u * u"}, bc={"value": 0}, noise=1.0)
advance = pde.EulerSolver(equation, backend="numba").make_stepper(start, DT)
advance(start.copy(), 0.0, 10 * DT)
random_seed(1)
found: dict[str, list[float]] = {"seconds": [], "norms": [], "tau": [DT]}
for _ in range(PATHS):
    state, began = start.copy(), time.perf_counter()
    advance(state, 0.0, T_END)
    found["seconds"].append(time.perf_counter() - began)
    found["norms"].append(float(np.mean(state.data**2)))
print(json.dumps(found))
