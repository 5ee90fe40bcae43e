"""Counts under a field that is AR(1) over twenty years, at two sizes."""

import time
from typing import Any

import numpy as np
import pandas as pd
import scipy

import mcmc_spde as ms

from ..measure import figure, in_new_process, markdown, shown

#: The number of counts, and the nodes along each side of the mesh.
SIZES = {5000: 10, 50_000: 32}
_YEARS, _LENGTH, _RHO = 20, 0.2, 0.7


def counts_over_time(count: int, side: int) -> ms.Regression:
    """At random places in a square, drawn from the model."""
    rng, axis = np.random.default_rng(1), np.linspace(-0.1, 1.1, side)
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mesh = ms.Mesh(nodes, scipy.spatial.Delaunay(nodes).simplices)
    prior = ms.Gibbs(ms.Matern(mesh, _LENGTH, 1.0))
    slices = [prior.draw_reference(rng)]
    while len(slices) < _YEARS:
        slices.append(_RHO * slices[-1] + (1 - _RHO**2) ** 0.5 * prior.draw_reference(rng))
    table = pd.DataFrame(rng.random((count, 2)), columns=["x", "y"])
    table = table.assign(year=rng.integers(_YEARS, size=count), depth=rng.standard_normal(count))
    field = (mesh.design(table[["x", "y"]]) @ np.transpose(slices))[np.arange(count), table.year]
    table["fish"] = rng.poisson(np.exp(0.5 + 0.3 * table.depth + field))
    effects = {"stock": ms.Field(["x", "y"], mesh, time="year")}
    return ms.Regression("fish ~ depth", table, "poisson", effects=effects)


def measured(count: int, side: int) -> dict[str, Any]:
    """One run with the defaults."""
    began = time.perf_counter(), time.process_time()
    run = ms.autosample(counts_over_time(count, side), seed=1, progress=False)
    seconds, processor = time.perf_counter() - began[0], time.process_time() - began[1]
    sampling = sum(chain.sampling_seconds for chain in run._state.chains)
    found = {"seconds": seconds, "processor": processor, "sampling": sampling}
    return found | {"converged": bool(run.converged)}


def table() -> str:
    """Each size in a new process on two cores, after a small run that fills the cache."""
    code, rows = "from benchmarks.regressions.scale import measured; found = measured({}, {})", []
    in_new_process(code.format(2000, 8))
    for count, side in SIZES.items():
        found = in_new_process(code.format(count, side))
        sizes = (f"{number:,}" for number in (count, side**2, _YEARS * side**2))
        figures = (figure(found[name]) for name in ("seconds", "processor", "sampling", "MB"))
        rows.append(shown([*sizes, *figures, "yes" if found["converged"] else "no"]))
    header = [
        "Counts",
        "Nodes",
        "Entries",
        "Seconds",
        "Processor seconds",
        "Of which sampling",
        "MB",
    ]
    return markdown([*header, "Converged"], rows)
