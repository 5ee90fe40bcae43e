"""What `autosample` is set against, and the search for each one's best setting."""

import functools
import json
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..measure import code_cache, figure, shown
from ..peers.environments import run_script
from ..posteriors import (
    BRAMBLES_3,
    CLUSTERED_3,
    COX,
    COX_2D,
    DENSE_3,
    PINES,
    PINES_3,
    WELL,
    arrays_of,
)
from . import ours
from .scores import R_HAT, Score, scored

#: Each rival's best setting, and the speed of every one that was tried.
SEARCHES = Path(__file__).with_name("searches.json")
BY_HAND = "by hand"

Setting = dict[str, Any]


class Rival(NamedTuple):
    """``choices`` has the values to try for each option; the search begins with the first."""

    problem: str
    label: str
    peer: str
    seconds: float
    choices: dict[str, list[Any]]

    @property
    def key(self) -> str:
        """In the records."""
        return f"{self.problem}: {self.label}"

    def best(self) -> Setting:
        """As last searched."""
        return json.loads(SEARCHES.read_text())[self.key]["best"]


class Outcome(NamedTuple):
    """``ready`` is the wall time from the start of a peer's process to the end of its warm-up."""

    score: Score
    compiling: float
    warming: float
    ready: float = 0.0
    draws: np.ndarray | None = None


_JAX = {
    "mass": ["unit", "adapted"],
    "acceptance": [0.7, 0.6, 0.85],
    "floats": ["float32", "float64"],
    "chains": [1, 8],
    "generator": ["threefry2x32", "rbg"],
}
_PLANE = _JAX | {"transform": ["matrix products", "FFT"]}
_NUTS = {"sampler": ["NUTS"]} | _PLANE | {"mass": ["adapted", "unit"]}
_ON_WELL = {
    "sampler": ["elliptical slice", "NUTS", *(f"HMC of {steps}" for steps in (4, 6, 8, 10, 14))],
    "transform": ["matrix products", "`cumsum`"],
} | _JAX
_ON_PINES = {"sampler": ["NUTS", "HMC of 5", "HMC of 7", "HMC of 10", "elliptical slice"]} | _PLANE
# A trial on dense counts takes a minute, so what only sets a gradient's cost is as on the pines.
_ON_DENSE = {option: each if option == "mass" else each[:1] for option, each in _NUTS.items()}
_ON_BRAMBLES = _ON_DENSE | {"acceptance": _JAX["acceptance"]}
_NUTPIE = {"back end": ["numba", "jax"], "acceptance": [0.8, 0.7]}
_STOCK = {"basis": ["`HSGP.prior`"], "back end": ["numba"], "acceptance": [0.8]}
_KERNELS = {
    "kernel": ["PCN", "PCN at 3", "PCN at 4", "PCN at 6", "HMC", "Langevin"],
    "centre": ["recentred", "at the mode"],
}
RIVALS = [
    Rival(WELL, "BlackJAX's best", "blackjax", 8, _ON_WELL),
    Rival(PINES, "BlackJAX's best", "blackjax", 8, _ON_PINES),
    Rival(COX, "our best by hand", BY_HAND, 4, _KERNELS),
    Rival(COX_2D, "our best by hand", BY_HAND, 4, _KERNELS),
    Rival(PINES_3, "BlackJAX's NUTS", "blackjax", 15, _NUTS),
    Rival(PINES_3, "PyMC, rewritten for a grid", "pymc", 15, {"basis": ["axis by axis"]} | _NUTPIE),
    Rival(PINES_3, "PyMC as it comes", "pymc", 20, _STOCK),
    Rival(DENSE_3, "BlackJAX's NUTS", "blackjax", 40, _ON_DENSE),
    Rival(CLUSTERED_3, "BlackJAX's NUTS", "blackjax", 20, _ON_DENSE),
    Rival(BRAMBLES_3, "BlackJAX's NUTS", "blackjax", 20, _ON_BRAMBLES),
]


def described(setting: Setting) -> str:
    """For the tables."""
    plain = ("sampler", "floats", "transform", "kernel", "centre", "basis")
    unused = ("mass", "acceptance") if setting.get("sampler") == "elliptical slice" else ()
    return ", ".join(
        value if option in plain else f"{option} {value}"
        for option, value in setting.items()
        if option not in unused
    )


def run(rival: Rival, setting: Setting, seconds: float, cache: str) -> Outcome:
    """A peer runs in a new process, with this folder for its code cache."""
    if rival.peer == BY_HAND:
        score, warming = ours.by_hand(rival.problem, setting, seconds)
        return Outcome(score, np.nan, warming)
    with tempfile.TemporaryDirectory() as folder:
        files = f"{folder}/problem.npz", f"{folder}/results.npz"
        np.savez(files[0], **arrays_of(rival.problem))
        began = time.time()
        run_script(rival.peer, f"run_{rival.peer}.py", *files, json.dumps(setting), seconds, cache)
        found = dict(np.load(files[1]))
    score = scored(rival.problem, found["draws"], float(found["seconds"]))
    return Outcome(score, *found["times"].tolist(), float(found["ready"]) - began, found["draws"])


@functools.cache
def at_its_best(key: str) -> Outcome:
    """With an empty code cache. The tables share this one run."""
    rival = next(each for each in RIVALS if each.key == key)
    return run(rival, rival.best(), rival.seconds, code_cache(key))


def in_turn(rival: Rival, turn: int) -> Outcome:
    """The run to set beside one of ours. A rival that takes minutes runs only once."""
    if turn == 0 or rival.peer == "pymc" or rival.problem == DENSE_3:
        return at_its_best(rival.key)
    return run(rival, rival.best(), rival.seconds, code_cache(rival.key))


def warm_start(rival: Rival) -> float:
    """`Outcome.ready` with the code cache that `at_its_best` left."""
    at_its_best(rival.key)
    return run(rival, rival.best(), 0.2, code_cache(rival.key)).ready


def search(rival: Rival) -> None:
    """Try one option at a time, run the fastest three again by turns, and record the winner."""
    tried: dict[str, tuple[bool, float]] = {}
    settings: dict[str, Setting] = {}

    def trial(setting: Setting) -> Outcome:
        return run(rival, setting, rival.seconds / 3, code_cache("search"))

    def merit(setting: Setting) -> tuple[bool, float]:
        if (text := described(setting)) not in tried:
            found, settings[text] = trial(setting), setting
            tried[text] = found.score.r_hat < R_HAT, found.score.speed
            figures = found.score.speed, found.score.r_hat, found.compiling, found.warming
            details = "ESS a second {}, R-hat {}, compiling {} s, warm-up {} s"
            shown([rival.key, text, details.format(*map(figure, figures))])
        return tried[text]

    best = {option: values[0] for option, values in rival.choices.items()}
    for option, values in rival.choices.items():
        if len(values) > 1:
            best = max((best | {option: value} for value in values), key=merit)
    mixed = [text for text in sorted(tried, key=tried.__getitem__) if tried[text][0]][-3:]
    if len(mixed) > 1:
        again = [[trial(settings[text]).score.speed for text in mixed] for _ in range(3)]
        medians = np.median(again, axis=0).tolist()
        shown([rival.key, "again", *map(figure, medians)])
        tried |= {text: (True, speed) for text, speed in zip(mixed, medians, strict=True)}
        best = settings[mixed[int(np.argmax(medians))]]
    speeds = {text: figure(speed) + ", unmixed" * (not ok) for text, (ok, speed) in tried.items()}
    records = json.loads(SEARCHES.read_text()) | {rival.key: {"best": best, "tried": speeds}}
    SEARCHES.write_text(json.dumps(records, indent=1) + "\n")
