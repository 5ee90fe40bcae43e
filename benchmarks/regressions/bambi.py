"""The corpus's cases with groups that Bambi can state, beside Bambi with nutpie."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ..headline.scores import Means, scored, share_to_converge
from ..measure import ROOT, code_cache, figure, markdown, one_core, shown, spread
from ..peers.environments import run_script, version_of
from .cases import Case, drawn
from .corpus import COUNTS, Found, worker

#: About eight minutes' worth.
COUNT = 20
#: For each family that both have: Bambi's name for it, our link, and its names for our parameters.
FAMILIES = {
    "gaussian": ("gaussian", "identity", {"sd": "sigma"}),
    "student": ("t", "identity", {"scale": "sigma", "df": "nu"}),
    "poisson": ("poisson", "log", {}),
    "negative_binomial": ("negativebinomial", "log", {"dispersion": "alpha"}),
    "zero_inflated_poisson": ("zero_inflated_poisson", "log", {"zero_probability": "psi"}),
    "zero_inflated_negative_binomial": (
        "zero_inflated_negativebinomial",
        "log",
        {"dispersion": "alpha", "zero_probability": "psi"},
    ),
    "binomial": ("bernoulli", "logit", {}),
    "beta": ("beta", "logit", {"precision": "kappa"}),
    "gamma": ("gamma", "log", {"shape": "alpha"}),
}
_LINKS = {"identity": float, "log": np.log, "logit": scipy.special.logit}


def cases(count: int, seed: int) -> list[Case]:
    """The first that have one of those families, and no effect but groups."""

    def suits(case: Case) -> bool:
        return case.family in FAMILIES and all(kind == "Group" for kind, _, _ in case.effects)

    return [*itertools.islice(filter(suits, drawn("groups", COUNTS[0], seed)), count)]


def _terms(case: Case) -> list[str]:
    """Bambi's name for each effect."""
    return [f"{keywords.get('by', 1)}|{group}" for _, (group,), keywords in case.effects]


def _names(case: Case) -> dict[str, str]:
    """Its names for all our parameters."""
    sds = {f"e{k}_sd": f"{term}_sigma" for k, term in enumerate(_terms(case))}
    return {"Intercept": "Intercept", "x1": "x1"} | sds | FAMILIES[case.family][2]


def stated(case: Case) -> dict[str, Any]:
    """With our default priors, but that those of the two coefficients are independent."""
    (family, link, own), y = FAMILIES[case.family], case.table.y
    unit = y.std(ddof=0) if link == "identity" else 1.0
    matrix = np.c_[np.ones(len(y)), case.table.x1]
    leverages = np.sum(np.linalg.qr(matrix)[0] ** 2, axis=1)
    sds = 10 * unit / np.sqrt(leverages @ matrix**2)
    half, wide = ["HalfNormal", {"sigma": 2.5 * unit}], {"mu": np.log(10), "sigma": 3}
    defaults = dict.fromkeys(["shape", "precision"], ("LogNormal", wide)) | {
        "sd": half,
        "scale": half,
        "df": ["Gamma", {"alpha": 2, "beta": 0.1}],
        "dispersion": ["LogNormal", {"mu": np.log(3), "sigma": 2}],
        "zero_probability": ["Beta", {"alpha": 1, "beta": 1}],
    }
    priors = {its: defaults[name] for name, its in own.items()}
    priors |= {term: ["Normal", {"mu": 0, "sigma": half}] for term in _terms(case)}
    priors["Intercept"] = ["Normal", {"mu": _LINKS[link](y.mean()), "sigma": sds[0]}]
    priors["x1"] = ["Normal", {"mu": 0, "sigma": sds[1]}]
    groups = [f"({term})" if term.startswith("1") else f"(0 + {term})" for term in _terms(case)]
    table = case.table.astype({group: str for _, (group,), _ in case.effects})
    return {
        "formula": " + ".join([case.formula, *groups]),
        "table": table.to_dict("list"),
        "family": family,
        "link": link,
        "priors": priors,
        "names": list(_names(case).values()),
    }


def _its_runs(chosen: list[Case]) -> Iterator[dict[str, Any]]:
    """All in one process, whose code cache is empty at first."""
    with tempfile.TemporaryDirectory() as folder:
        (listed := Path(folder, "cases.json")).write_text(json.dumps([*map(stated, chosen)]))
        run_script("bambi", "run_bambi.py", listed, folder, code_cache("bambi"))
        yield from (dict(np.load(Path(folder, f"{k}.npz"))) for k in range(len(chosen)))


def _distance(case: Case, ours: Found, draws: np.ndarray) -> float:
    """Between the means of the ranks among our draws, since a parameter's tail may be very long."""
    own = {name: ours["draws"][name] for name in _names(case)}
    own = np.dstack([1 - x if name == "zero_probability" else x for name, x in own.items()])
    ladders = np.sort(own.reshape(-1, own.shape[2]), axis=0).T

    def means(values: np.ndarray) -> Means:
        ranks = [np.searchsorted(each, values[..., k]) for k, each in enumerate(ladders)]
        return scored("", np.dstack(ranks).astype(float), 1.0).means

    return means(own).distance(means(draws))


def table(count: int | None = None, seed: int = 1) -> str:
    """On one core. Bambi's time ends when its parameters would first have passed our checks."""
    chosen, rows, ratios = cases(count or COUNT, seed), [], []
    with one_core():
        with worker(ROOT, seed) as fit:
            runs = [fit(case) for case in chosen]
        for case, ours, its in zip(chosen, runs, _its_runs(chosen), strict=True):
            (compiling, warming, sampling), share = its["times"], share_to_converge(its["draws"])
            seconds = warming + sampling * (share or 1) + np.array([compiling, 0])
            bound = "over " * (not share)
            cells = [figure(ours["seconds"]), *(bound + figure(each) for each in seconds)]
            if ours["converged"]:
                ratios.append(seconds / ours["seconds"])
                cells += [bound + figure(each) for each in ratios[-1]]
                cells.append(f"{_distance(case, ours, its['draws']):.1f}")
            else:
                cells += ["not counted: `autosample` did not converge", "", ""]
            rows.append(shown([case.name, *cells]))
    peer = f"{version_of('bambi')} with {version_of('bambi', 'nutpie')}, s"
    header = ["Case", "Ours, s", peer, "Without compiling", "Ratio", "Without compiling"]
    medians = ["the median", "", "", "", *map(spread, np.reshape(ratios, (-1, 2)).T), ""]
    return markdown([*header, "Distance"], [*rows, medians])
