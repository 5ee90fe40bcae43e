"""The time of a path of stochastic Allen–Cahn whose E‖X(T)‖² has a bias under 1 %."""

import json
from typing import Any

import numpy as np

import mcmc_spde as ms

from ..measure import figure, markdown, one_core, seconds
from .environments import run_script, version_of

T_END, HEIGHT, FINEST, BIAS = 2**-4, 2.0, 2**-13, 0.01
EQUATION = ms.SPDE(ms.Diffusion(ms.Grid(1000)), ms.Reaction(lambda u: u - u**3))


def norms(scheme: ms.Kernel, paths: int, **options: Any) -> np.ndarray:
    """‖X(T)‖² on each path."""
    options |= {"initial": lambda s: HEIGHT * np.sin(np.pi * s), "progress": False}
    fields = ms.simulate(EQUATION, scheme, t_end=T_END, paths=paths, **options).fields
    return (fields[:, -1] ** 2).sum(axis=1) / 1001


def with_error(values: np.ndarray, digits: int = 3) -> str:
    """A mean and its standard error."""
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(values.size):.{digits}f}"


def table() -> str:
    """Our τ is the largest power of 2 whose bias, with two standard errors, is within the limit."""
    version, wiener = version_of("py-pde"), ms.WienerPath(FINEST, seed=1)
    reference = norms(ms.ExponentialEuler(FINEST), 400, wiener=wiener)
    for tau in 2.0 ** -np.arange(6, 13):
        errors = (norms(ms.ModifiedEuler(tau), 400, wiener=wiener) - reference) / reference.mean()
        if abs(errors.mean()) + 2 * errors.std(ddof=1) / np.sqrt(errors.size) < BIAS:
            break
    with one_core():
        found = json.loads(run_script("py-pde", "run_py_pde.py", T_END, HEIGHT, 100))
        own = norms(ms.ModifiedEuler(tau), 4000, seed=2, workers=1)
        ours = seconds(lambda: norms(ms.ModifiedEuler(tau), 4000, seed=2, workers=1)) / 4000
    theirs = np.median(found["seconds"])
    rows = [
        (
            "`ModifiedEuler`",
            f"{tau:.2g}",
            f"{with_error(100 * errors, 2)} %",
            with_error(own),
            figure(1e3 * ours),
            "1",
        ),
        (
            *(f"{version}, Euler–Maruyama", f"{found['tau'][0]:.2g}", "not measured"),
            *(with_error(np.array(found["norms"])), figure(1e3 * theirs), figure(theirs / ours)),
        ),
    ]
    return markdown(["Scheme", "τ", "Bias", "E‖X(T)‖²", "ms a path", "Ratio"], rows)
