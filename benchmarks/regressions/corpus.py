"""The time to a converged answer over a corpus of regressions, and what each heuristic adds."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..measure import ROOT, figure, markdown, one_core, one_thread, shown
from .cases import Case, disease_map, drawn, slices

KINDS = {"groups": "with groups", "field": "with a field"}
#: The cases of each kind, for the corpus and for each of the heuristics.
COUNTS, FEW = (100, 40), (26, 5)
#: These are as many as those with a field. No released checkout can state them.
_NEWER_KINDS = {"slopes": "with correlated slopes", "options": "with weights, censoring or a link"}
#: A run that is not done by then has not converged.
MOST_SECONDS = 90
#: Each heuristic's title, and the values of `TUNING` that switch it off.
HEURISTICS: list[tuple[str, dict[str, Any]]] = [
    ("following the ridges", {"ridge_steps": []}),
    ("the warp", {"most_bend": 0.0}),
    ("components beyond one for each mode", {"most_components": 1}),
    ("the flattened law", {"flat_power": 1.0}),
    ("the wide components", {"defensive_share": 1e-9, "exploring_share": 1e-9}),
    ("draws from the prior", {"prior_share": 1e-9}),
    ("descents to other modes", {"restarts": 0}),
    ("more than one jump a step", {"most_jumps": 1}),
    ("local expansions", {"most_local": 1}),
    ("those and the variational one", {"most_local": 1, "variational_steps": 0}),
    ("beginning a stuck run again", {"most_restarts": 0}),
    ("retries of diverged trajectories", {"most_diverged": -1.0}),
    ("data space", {"sparse_step_factor": 0.0}),
    ("the interpolant", {"most_interpolated": 0}),
]

Found = dict[str, Any]


@contextlib.contextmanager
def worker(checkout: str | Path, seed: int) -> Iterator[Callable[..., Found]]:
    """A function that fits a case in a process of its own, with the package in a folder."""
    if not Path(checkout, "mcmc_spde").is_dir():  # or the installed one would take its place
        raise FileNotFoundError(f"{checkout} has no folder mcmc_spde")
    command = [sys.executable, "-P", "-W", "ignore", Path(__file__).with_name("worker.py")]
    variables, pipe = one_thread() | {"PYTHONPATH": str(checkout)}, subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=variables) as process:

        def fit(case: Case, tuning: dict[str, Any] | None = None) -> Found:
            options = {"seed": seed, "max_seconds": MOST_SECONDS}
            pickle.dump((case._asdict(), options, tuning or {}), process.stdin)
            process.stdin.flush()
            found = pickle.load(process.stdout)
            shown([Path(checkout).name, case.name, figure(found["seconds"]), found["note"]])
            return found

        yield fit


def _seconds(runs: Sequence[Found]) -> np.ndarray:
    return np.array([run["seconds"] for run in runs])


def _figures(runs: Sequence[Found]) -> np.ndarray:
    return np.quantile(_seconds(runs), [0.5, 0.9, 1.0])


def _converged(runs: Sequence[Found]) -> str:
    return f"{sum(run['converged'] for run in runs)} of {len(runs)}"


def _rows(title: str, ours: Sequence[Found], theirs: Sequence[Found] = ()) -> Iterator[list[str]]:
    def cells(values: np.ndarray, memory: float) -> list[str]:
        texts = [*map(figure, values)]  # a single case has a process, and so a peak, of its own
        return [*texts, ""] if len(ours) > 1 else [texts[0], "", "", figure(memory)]

    yield [title, _converged(ours), *cells(_figures(ours), ours[0]["MB"])]
    if theirs:
        yield ["the baseline", _converged(theirs), *cells(_figures(theirs), theirs[0]["MB"])]
        ratios = _figures(theirs) / _figures(ours), theirs[0]["MB"] / ours[0]["MB"]
        yield ["its ratio to ours", "", *cells(*ratios)]


def _in_turn(checkouts: Sequence[Any], cases: Sequence[Case], seed: int) -> list[Sequence[Found]]:
    """For each checkout, its runs of some cases in one process."""
    with one_core(), contextlib.ExitStack() as stack:
        fits = [stack.enter_context(worker(each, seed)) for each in checkouts]
        return list(zip(*([fit(case) for fit in fits] for case in cases), strict=True))


def table(baseline: str | None = None, counts: Sequence[int] | None = None, seed: int = 1) -> str:
    """Each case by each checkout in turn, on one core."""
    checkouts, rows = [ROOT, *filter(None, [baseline])], []
    parts = [
        (title, [*drawn(kind, count, seed)])
        for (kind, title), count in zip(KINDS.items(), counts or COUNTS, strict=True)
    ]
    newer = (counts or COUNTS)[1]
    parts += [(title, [*drawn(kind, newer, seed)]) for kind, title in _NEWER_KINDS.items()]
    for title, cases in (*parts, *((case.name, [case]) for case in (slices(), disease_map()))):
        runs = _in_turn([ROOT] if title in _NEWER_KINDS.values() else checkouts, cases, seed)
        for k, own in enumerate(runs):
            if len(own) == 1 and own[0]["compiled"]:  # the compiler's memory is in its peak
                (runs[k],) = _in_turn(checkouts[k : k + 1], cases, seed)
        rows += _rows(title, *runs) if runs else []
    header = ["Cases", "Converged", "Median, s", "90th percentile", "Slowest", "Peak MB"]
    return markdown(header, rows)


def heuristics(counts: Sequence[int] | None = None, seed: int = 1) -> str:
    """Each case with nothing switched off, and then without each heuristic."""
    settings, columns = [("nothing", {}), *HEURISTICS], []
    with one_core(), worker(ROOT, seed) as fit:
        for kind, count in zip(KINDS, counts or FEW, strict=True):
            # A case's first fit is slower than the others, so it is left out.
            tunings = [{}, *(each for _, each in settings)]
            runs = [[fit(case, each) for each in tunings][1:] for case in drawn(kind, count, seed)]
            columns.append(list(zip(*runs, strict=True)))
    rows = [[title] for title, _ in settings]
    header = ["Switched off"]
    for title, column in zip(KINDS.values(), columns, strict=True):
        header += [f"Converged, {title}", "Time, typical ratio", "Largest ratio"] * bool(column)
        for row, runs in zip(rows, column, strict=False):
            ratios = _seconds(runs) / _seconds(column[0])
            row += [_converged(runs), figure(np.exp(np.log(ratios).mean())), figure(ratios.max())]
    return markdown(header, rows)
