"""What `Paths` is set against, and the search for each one's best setting."""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..headline.scores import R_HAT, Score, scored
from ..measure import figure, shown
from ..peers.environments import run_script
from . import ours
from .ours import COARSE, FINE, PELTS

#: Each rival's best setting, and the speed of every one that was tried.
SEARCHES = Path(__file__).with_name("searches.json")

Setting = dict[str, Any]


class Rival(NamedTuple):
    """A seed samples for so many processor seconds. ``choices`` has each option's values."""

    label: str
    peer: str
    script: str
    seconds: float
    choices: dict[str, list[Any]]


class Outcome(NamedTuple):
    """``warming`` is the processor time before the first draw that counts."""

    score: Score
    names: list[str]
    warming: float
    facts: dict[str, float]


_SDE = {
    "latent": ["noise", "states"],
    "mass": ["diagonal", "adapted of rank 10", *(f"curvature of rank {k}" for k in (5, 10, 20))],
    "chains": [1, 8, 16],
    "floats": ["float32", "float64"],
    "acceptance": [0.65, 0.8, 0.9],
    "depth": [6, 8, 10],
    "unroll": [1, 2],
}
_SPDE = _SDE | {
    "latent": ["noise in modes", "noise at nodes", "states"],
    "transform": ["matrix products", "FFT"],
}
_PMMH = {"proposal": ["bootstrap", "guided"], "particles": [50, 100, 200, 400], "scale": [1.8, 2.4]}
_NUTS = "NUTS", "blackjax", "run_path_nuts.py"
RIVALS = {
    "fitzhugh-nagumo": Rival(*_NUTS, 30, _SDE),
    "duffing": Rival(*_NUTS, 15, _SDE),
    "sirs": Rival(*_NUTS, 10, _SDE),
    COARSE: Rival(*_NUTS, 40, _SPDE),
    FINE: Rival(*_NUTS, 150, _SPDE),
    PELTS: Rival("PMMH", "particles", "run_particles.py", 45, _PMMH),
}


def arrays_of(name: str, folder: str | None) -> dict[str, Any]:
    """A problem as plain arrays. With no true values to start from, our posterior serves."""
    problem = ours.problem_of(name, folder)
    priors = ours.priors_of(problem)
    positive = np.array([law.support()[0] == 0 for law in priors.values()])
    marks = np.array([law.ppf([0.5, stats.norm.cdf(1)]) for law in priors.values()])
    marks[positive] = np.log(marks[positive])
    arrays = problem.plain | {
        "equation": name,
        "names": list(priors),
        "positive": positive,
        "centres": marks[:, 0],
        "scales": marks[:, 1] - marks[:, 0],
        "start": [ours.standardised(law, problem.truth[each]) for each, law in priors.items()],
    }
    if name == PELTS:
        arrays |= {key: ours.run(name, 1, folder)[key] for key in ("start", "covariance")}
    return arrays


def described(setting: Setting) -> str:
    """For the tables and the records."""
    plain = ("latent", "floats", "transform", "proposal")
    unused = "transform" if setting.get("latent") == "noise at nodes" else ""
    return ", ".join(
        value if key in plain else f"{key} {value}"
        for key, value in setting.items()
        if key != unused
    )


def run(name: str, setting: Setting, seed: int, folder: str | None) -> Outcome:
    """In a new process."""
    rival = RIVALS[name]
    with tempfile.TemporaryDirectory() as scratch:
        files = f"{scratch}/problem.npz", f"{scratch}/results.npz"
        np.savez(files[0], **arrays_of(name, folder))
        run_script(rival.peer, rival.script, *files, json.dumps(setting), rival.seconds, seed)
        found = dict(np.load(files[1]))
    score = scored("", found.pop("draws"), float(found.pop("seconds")))
    names, warming = found.pop("names").tolist(), float(found.pop("warming"))
    return Outcome(score, names, warming, {key: float(each) for key, each in found.items()})


def records() -> dict[str, Any]:
    """For each problem, the ``best`` setting and those ``tried``."""
    return json.loads(SEARCHES.read_text())


def _record(name: str, **entries: Any) -> None:
    whole = records()
    SEARCHES.write_text(json.dumps(whole | {name: whole.get(name, {}) | entries}, indent=1) + "\n")


def trial(name: str, setting: Setting, folder: str | None) -> float:
    """Record a setting's ESS a second, and return that; or 0 if its chains did not mix."""
    found, text = run(name, setting, 0, folder), described(setting)
    score, mixed = found.score, found.score.r_hat < R_HAT
    result = f"{figure(score.speed)}, from an ESS of {figure(score.ess)}" + ", unmixed" * (
        not mixed
    )
    _record(name, tried=records().get(name, {}).get("tried", {}) | {text: result})
    facts = found.facts | {"warm-up": found.warming, "R-hat": score.r_hat}
    shown([name, text, result, *(f"{key} {figure(each)}" for key, each in facts.items())])
    return score.speed * mixed


def search(name: str, folder: str | None) -> None:
    """From the last best setting, try one option at a time."""
    rival, best = RIVALS[name], records()[name]["best"]
    fastest = trial(name, best, folder)
    for option, values in rival.choices.items():
        for setting in [best | {option: value} for value in values if value != best[option]]:
            if (speed := trial(name, setting, folder)) > fastest:
                best, fastest = setting, speed
    _record(name, best=best)
