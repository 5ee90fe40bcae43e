"""Effective samples for 1000 calls of a forward model, beside CUQIpy and tinyDA."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy

import mcmc_spde as ms
from mcmc_spde.diagnostics import estimators
from mcmc_spde.operators import matrices_of

from .measure import figure, markdown
from .peers.environments import run_script, version_of
from .peers.groundwater import Flow, aquifer_data

MATERN = ms.Matern(ms.Grid((32, 32), boundary="neumann"), 0.25, 1)
#: A smaller ESS cannot be estimated.
_FEWEST = 10
OURS = {
    "membrane": "membrane, with derivatives",
    "aquifer": "aquifer, with derivatives",
    "none": "aquifer, with none",
    "coarse-16": "aquifer, with a 16 × 16 `coarse`",
}
#: Each peer's row, and its budget of calls.
PEERS = {
    "cuqipy-nuts": ("aquifer, with derivatives", "NUTS, Laplace-whitened", 30_000),
    "cuqipy-pcn": ("aquifer, with none", "pCN", 20_000),
    "tinyda-laplace": ("aquifer, with derivatives", "pCN, Laplace-whitened", 30_000),
    "tinyda-pcn": ("aquifer, with none", "adaptive pCN", 20_000),
    "tinyda-delayed": ("aquifer, with an 8 × 8 `coarse`", "delayed acceptance", 1500),
}


def membrane(folder: Path | None) -> ms.Gibbs:
    """That of Aristoff and Bangerth. Without their data, two inclusions are observed with noise."""
    flow = Flow(32, 8, 13)
    if folder is None:
        truth = np.zeros((8, 8))
        truth[1:3, 1:3], truth[5:7, 5:7] = np.log(0.1), np.log(10)
        observed = flow(truth) + 0.05 * np.random.default_rng(0).standard_normal(169)
    else:
        observed = np.loadtxt(folder / "membrane_observed.txt")
        for row in np.loadtxt(folder / "membrane_checks.txt"):
            miss = np.abs(flow(np.log(row[:64]).reshape(8, 8).T) - row[64:]).max()
            print(f"The solver misses a test vector by {miss:.1e}.", file=sys.stderr)
            assert miss < 1e-9
    data = ms.GaussianData(observed, 0.05, ms.Forward(flow, flow.vjp, flow.jvp))
    return ms.Gibbs(ms.MatrixOperator.from_covariance(4 * np.eye(64)), data, mean=4.0)


def aquifer(name: str) -> ms.Gibbs:
    """With what one of `OURS` gives beside the solver."""
    flow, side = Flow(32, 32, 7), name.partition("-")[2]
    derivatives = (flow.vjp, flow.jvp) if name == "aquifer" else ()
    forward = ms.Forward(flow, *derivatives, coarse=Flow(int(side), 32, 7) if side else None)
    return ms.Gibbs(MATERN, ms.GaussianData(aquifer_data(), 0.01, forward))


def figures(fields: np.ndarray, calls: int) -> list[str]:
    """The calls, the smallest bulk ESS over all nodes, and that for 1000 calls."""
    nodes = np.moveaxis(fields.reshape(*fields.shape[:2], -1), 2, 0)
    ess = min(map(estimators.ess_bulk, nodes))
    if ess < _FEWEST:
        return [f"{calls:,}", f"under {_FEWEST}", "not mixed"]
    return [f"{calls:,}", f"{ess:,.0f}", figure(1000 * ess / calls)]


def ours(name: str, folder: Path | None, seed: int) -> list[str]:
    """One row, from a whole call of `autosample`."""
    target = membrane(folder) if name == "membrane" else aquifer(name)
    run = ms.autosample(target, min_ess=800, seed=seed, progress=False)
    calls = run.evaluations
    coarse = calls.pop("coarse", 0)
    label = OURS[name] + (", simulated" if name == "membrane" and folder is None else "")
    method = run.method.split()[0] + ("" if run.converged else ", not converged")
    return [
        label,
        method,
        *figures(run.fields, sum(calls.values())),
        f"{coarse:,}" if coarse else "",
    ]


def peer(name: str) -> list[str]:
    """One row, from one chain that is started in the typical set."""
    (label, method, budget), package = PEERS[name], name.partition("-")[0]
    impulse = scipy.fft.idctn(np.ones((32, 32)), norm="ortho").ravel()
    stiff = matrices_of(MATERN).apply_stiffness(impulse).reshape(32, 32)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draws.npz")
        np.savez(path, spreads=(2 * scipy.fft.dctn(stiff, norm="ortho")) ** -0.5)
        run_script(package, "run_inverse.py", name, path, budget)
        with np.load(path) as found:
            row = figures(found["fields"], int(found["calls"]))
    coarse = f"{30 * budget:,}" if name == "tinyda-delayed" else ""
    return [label, f"{version_of(package)}, {method}", *row, coarse]


def table(names: Sequence[str] = (), folder: Path | None = None, seed: int = 1) -> str:
    """The rows that are named, or all."""
    rows = []
    for name in names or [*OURS, *PEERS]:
        rows.append(ours(name, folder, seed) if name in OURS else peer(name))
        print(rows[-1], file=sys.stderr)
    header = ["Problem", "Sampler", "Calls", "ESS", "ESS for 1000 calls", "Coarse calls"]
    return markdown(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.inverse", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join([*OURS, *PEERS])}")
    parser.add_argument("--data", type=Path, help="the folder of membrane's data and test vectors")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    if unknown := set(given.rows) - {*OURS, *PEERS}:
        parser.error(f"there is no row {unknown.pop()}")
    print(table(given.rows, given.data, given.seed))
