"""The tables: our effective samples a second, beside the rivals'."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..headline.scores import DISTANCE, R_HAT, Means
from ..measure import figure, markdown, one_core, shown, spread
from ..peers.environments import version_of
from . import ours, rivals
from .ours import COARSE, FINE, PELTS, PROBLEMS
from .rivals import RIVALS, Outcome

#: With a smaller ESS than this, a rival's speed is uncertain by over a quarter or so.
ROUGH = 200
_SPEEDS = ["Problem", "Ours, ESS a second", "Against", "Its ESS a second"]
_RATIOS = [*_SPEEDS, "Ratio", "Without our warm-up", "Distance"]
_OURS = ["Problem", "Converged", "Seconds", "ESS", "Error", "MB"]
_THEIRS = ["Problem", "Its best setting", "ESS", "Seconds", "Not counted, s", "R-hat", "Diverged"]

Runs = list[dict[str, Any]]


def _spread(values: Sequence[float]) -> str:
    return spread(values) if len(values) > 1 else figure(values[0])


def _pooled(its: Sequence[Outcome]) -> Means:
    """The rival's means over its seeds. If they scatter beyond their errors, the scatter counts."""
    values, errors = np.array([each.score.means for each in its]).swapaxes(0, 1)
    variances = np.maximum(np.mean(errors**2, axis=0), values.var(axis=0, ddof=1))
    return Means(values.mean(axis=0).tolist(), np.sqrt(variances / len(its)).tolist())


def _largest_gap(runs: Runs, its: Sequence[Outcome]) -> tuple[float, str]:
    """Between our mean of an unknown and the rival's, in standard errors; and that unknown."""
    return max(
        (Means(*run["means"][name]).distance(Means(*theirs)), name)
        for run in runs
        for name, *theirs in zip(its[0].names, *_pooled(its), strict=True)
    )


def ratio_cells(runs: Runs, its: Sequence[Outcome]) -> list[str]:
    """A seed counts if it converged. No ratio is given if one of those disagrees with the rival."""
    scores, counted = [each.score for each in its], [run for run in runs if run["converged"]]
    rough = np.median([each.ess for each in scores]) < ROUGH
    rough |= np.median([each.r_hat for each in scores]) >= R_HAT
    theirs = [each.speed for each in scores]
    speed = _spread(theirs) + (", roughly" if rough else "")
    if not counted:
        return ["", speed, "not counted: `autosample` did not converge", "", ""]
    whole, sampling = (
        [run["ess"] / run[key] for run in counted] for key in ("seconds", "sampling")
    )
    gap, worst = _largest_gap(counted, its)
    ratios = [_spread(each / np.median(theirs)) for each in (whole, sampling)]
    if gap >= DISTANCE:
        ratios = ["not counted: they disagree", ""]
    return [_spread(whole), speed, *ratios, f"{gap:.1f}, `{worst}`"]


def _own_cells(name: str, runs: Runs) -> list[str]:
    seconds, ess, errors, memory = (
        [run[key] for run in runs] for key in ("seconds", "ess", "error", "MB")
    )
    converged = f"{sum(run['converged'] for run in runs)} of {len(runs)}"
    error = "" if name == PELTS else figure(max(errors))
    return [converged, _spread(seconds), _spread(ess), error, figure(max(memory))]


def _rival_cells(name: str, its: Sequence[Outcome]) -> list[str]:
    """Medians over the seeds, but for the R-hat, which is the worst."""
    setting = rivals.described(rivals.records()[name]["best"])
    medians = np.median([(each.score.ess, each.score.seconds, each.warming) for each in its], 0)
    shares = [each.facts["diverged"] for each in its if "diverged" in each.facts]
    diverged = f"{100 * np.median(shares):.0f} %" if shares else ""
    r_hat = max(each.score.r_hat for each in its)
    return [setting, *map(figure, medians), f"{r_hat:.2f}", diverged]


def _growth(runs: dict[str, Runs]) -> list[str]:
    if not {COARSE, FINE} <= set(runs):
        return []
    coarse, fine = (np.median([run["seconds"] for run in runs[name]]) for name in (COARSE, FINE))
    return [f"Allen–Cahn takes {figure(fine / coarse)} times as long on 512 nodes as on 32."]


def table(names: Sequence[str], folder: str | None, with_rivals: bool = True) -> str:
    """The ratios, and what lies behind them. The two sides take turns, as machines drift."""
    ratios, own, theirs, runs = [], [], [], {}
    left_out = ["The pelts were not run: give `--data`."] if PELTS in names and not folder else []
    with one_core():
        for name in (each for each in names if folder or each != PELTS):
            (title, _, seeds), its = PROBLEMS[name], []
            for seed in range(1, seeds + 1):
                runs.setdefault(name, []).append(ours.run(name, seed, folder))
                if with_rivals and name in RIVALS:
                    best = rivals.records()[name]["best"]
                    its.append(rivals.run(name, best, seed, folder))
            own.append(shown([title, *_own_cells(name, runs[name])]))
            if its:
                speed, *rest = ratio_cells(runs[name], its)
                against = f"{RIVALS[name].label} of {version_of(RIVALS[name].peer)}"
                ratios.append(shown([title, speed, against, *rest]))
                theirs.append(shown([title, *_rival_cells(name, its)]))
    tables = (_RATIOS, ratios), (_OURS, own), (_THEIRS, theirs)
    return "\n\n".join(
        [*(markdown(*each) for each in tables if each[1]), *_growth(runs), *left_out]
    )
