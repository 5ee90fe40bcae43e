"""The Pacific cod survey, from the table to nine yearly totals, beside sdmTMB and NUTS."""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

import mcmc_spde as ms

from ..headline.scores import Means, scored, share_to_converge
from ..measure import figure, in_new_process, markdown, one_core, one_thread, shown, spread
from ..peers.environments import run_script, version_of
from ..peers.r import r_estimates, r_version_of

FORMULA = "density ~ 0 + C(year) + depth_scaled + I(depth_scaled**2)"
SEEDS = 5
#: sdmTMB has no seed, so it runs after only these turns of ours.
_ITS_TURNS = 1, 4
#: Its names for our parameters, and what ours are multiplied by to give its own.
_ITS_NAMES = {
    "length": ("range", 2),
    "space_sd": ("sigma_O", 1),
    "yearly_sd": ("sigma_E", 1),
    "yearly_rho": ("rho", 1),
    "dispersion": ("phi", 1),
    "power": ("tweedie_p", 1),
    "shape": ("positive_phi", 1),
}
_NUTS_SECONDS, _UNKNOWNS = 100, ["length", "space_sd", "yearly_sd", "dispersion", "power"]


class Case(NamedTuple):
    """One model: a field in space, one for each year, and one length scale for both."""

    title: str
    nodes: int = 205
    dynamics: str = "independent"
    family: str = "tweedie"


CASES = [
    Case("Tweedie, independent years, 205 nodes"),
    Case("the same, 576 nodes", nodes=576),
    Case("Tweedie, AR(1), 205 nodes", dynamics="ar1"),
    Case("hurdle gamma, independent years, 205 nodes", family="hurdle_gamma"),
]


def _read(folder: str, name: str) -> Any:
    return pd.read_csv(Path(folder) / f"pcod{name}.csv")


def _mesh(folder: str, nodes: int) -> ms.Mesh:
    return ms.Mesh(
        *(_read(folder, f"_{part}_{nodes}").to_numpy() for part in ("nodes", "triangles"))
    )


def model_of(folder: str, case: Case) -> ms.Regression:
    """Sharing the length scale takes an `Unknown`. All other priors are the defaults."""
    mesh, priors = _mesh(folder, case.nodes), {}
    for prefix in ["presence_", "positive_"] if case.family == "hurdle_gamma" else [""]:
        length = ms.Unknown(f"{prefix}length", scipy.stats.lognorm(1, scale=20))
        priors |= {f"{prefix}{name}_length_scale": length for name in ("space", "yearly")}
    step = 1 if case.dynamics == "ar1" else None
    effects = {
        "space": ms.Field(["X", "Y"], mesh),
        "yearly": ms.Field(["X", "Y"], mesh, time="year", dynamics=case.dynamics, step=step),
    }
    return ms.Regression(FORMULA, _read(folder, ""), case.family, effects=effects, priors=priors)


def measured(folder: str, index: int, seed: int) -> dict[str, Any]:
    """All that a user waits for, and the estimates under sdmTMB's names."""
    years, cells = _read(folder, "").year.unique(), _read(folder, "_grid")
    cells = pd.concat([cells.assign(year=year) for year in years], ignore_index=True)
    began = time.process_time()
    run = ms.autosample(model_of(folder, CASES[index]), seed=seed, progress=False)
    totals = run.total(cells, 4.0, by="year")
    found = {"seconds": time.process_time() - began, "converged": bool(run.converged)}
    estimates = {f"log total {y}": float(np.log(totals.sel(year=y).mean())) for y in years}
    for name, draws in run.parameters.items():
        prefix = name[:9] if name.startswith(("presence_", "positive_")) else ""
        its, factor = _ITS_NAMES.get(name.removeprefix(prefix), (name.removeprefix(prefix), 1))
        estimates[prefix + its] = factor * float(np.median(draws))
    if not index:
        found["means"] = scored("", np.dstack([run.parameters[n] for n in _UNKNOWNS]), 1.0).means
    return found | {"estimates": estimates}


def _ours(folder: str, index: int, seed: int) -> dict[str, Any]:
    code = f"from benchmarks.regressions.cod import measured; found = measured{folder, index, seed}"
    return in_new_process(code, one_thread())


def _largest_gap(runs: list[dict[str, Any]], its: Any, totals: bool) -> str:
    ours = pd.DataFrame([run["estimates"] for run in runs])
    ours = ours.loc[:, ours.columns.str.startswith("log total") == totals]
    gaps = ((ours - its.estimate[ours.columns]) / its.error[ours.columns]).abs().max(skipna=False)
    return f"{gaps.max():.2f}" + f", `{gaps.idxmax()}`" * (not totals)


def _compared(case: Case, runs: list[dict[str, Any]], fits: list[Any]) -> list[str]:
    seconds = np.array([run["seconds"] for run in runs])
    cells = [case.title, spread(seconds)]
    if not all(run["converged"] for run in runs):
        return [*cells, "", "not counted: `autosample` did not converge", "", ""]
    if not fits:
        return [*cells, "not run: R does not have sdmTMB", "", "", ""]
    its, fit = (np.mean([each.estimate[name] for each in fits]) for name in ("seconds", "fit"))
    gaps = (_largest_gap(runs, fits[0], totals) for totals in (False, True))
    return [*cells, f"{figure(its)}; the fit alone {figure(fit)}", spread(its / seconds), *gaps]


def _arrays(folder: str) -> dict[str, Any]:
    """The first model as plain arrays. With G and C of the mesh, Gv = λCv."""
    hauls, mesh = _read(folder, ""), _mesh(folder, CASES[0].nodes)
    operator = ms.Diffusion(mesh, shift=1.0)
    rates, vectors = scipy.linalg.eigh(operator.stiffness.toarray(), operator.mass.toarray())
    design = mesh.design(hauls[["X", "Y"]].to_numpy()).toarray()
    corners, years = np.argsort(design, axis=1)[:, -3:], pd.factorize(hauls.year, sort=True)[0]
    matrix = np.c_[np.eye(years.max() + 1)[years], hauls.depth_scaled, hauls.depth_scaled**2]
    leverages = np.sum(np.linalg.qr(matrix)[0] ** 2, axis=1)
    return {
        "y": hauls.density.to_numpy(),
        "years": years,
        "corners": corners,
        "weights": np.take_along_axis(design, corners, axis=1),
        "rates": rates - 1,
        "vectors": vectors,
        "matrix": matrix,
        "precision": matrix.T * leverages @ matrix / 100,
        "centres": np.r_[np.full(years.max() + 1, np.log(hauls.density.mean())), 0, 0],
    }


def _nuts(folder: str, runs: list[dict[str, Any]]) -> list[str]:
    """Its time ends when its five unknowns would first have passed, and it computes no total."""
    with tempfile.TemporaryDirectory() as scratch:
        files = f"{scratch}/problem.npz", f"{scratch}/results.npz"
        np.savez(files[0], **_arrays(folder))
        run_script("blackjax", "run_cod_nuts.py", *files, _NUTS_SECONDS)
        found = dict(np.load(files[1]))
    score, share = scored("", found["draws"], 1.0), share_to_converge(found["draws"])
    its = found["warming"] + found["seconds"] * (share or max(400 / score.least_ess, 1))
    gap = max(score.means.distance(Means(*run["means"])) for run in runs)
    seconds = np.array([run["seconds"] for run in runs])
    return [
        *(f"the first model, against NUTS of {version_of('blackjax')}", spread(seconds)),
        *(figure(its) + ", by its rate" * (share is None), spread(its / seconds)),
        *(f"{gap:.1f} Monte Carlo errors", ""),
    ]


def table(folder: str | None) -> str:
    """By turns, each run in a new process on one core, after one run that fills the cache."""
    if folder is None:
        return "Not run: give `--data` the folder with the survey's files."
    rows, version, last = [], r_version_of("sdmTMB"), []
    with one_core():
        for index, case in enumerate(CASES):
            _ours(folder, index, 0)
            runs, fits = [], []
            for seed in range(1, SEEDS + 1):
                runs.append(_ours(folder, index, seed))
                if version and seed in _ITS_TURNS:
                    fits.append(r_estimates("run_sdmtmb.R", folder, *case[1:]))
            rows.append(shown(_compared(case, runs, fits)))
            last = last or shown(_nuts(folder, runs))
    header = ["Model", "Ours, s", f"{version or 'sdmTMB'}, s", "Ratio", "Largest gap", "For totals"]
    return markdown(header, [*rows, last])
