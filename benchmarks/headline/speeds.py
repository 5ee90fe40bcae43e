"""The headline: effective samples a second, as ratios."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from ..measure import figure, markdown, one_core, shown, spread
from ..peers.environments import HOME, version_of
from ..posteriors import title_of
from . import ours, rivals
from .references import reference_of
from .rivals import BY_HAND, RIVALS, Rival
from .scores import DISTANCE, R_HAT, Means, Score

SECONDS, REPEATS = 4, 5
#: The rivals' last scores and the references, for `quick`.
_LAST = HOME / "last.json"
_RATIOS = [
    *("Problem", "`autosample`, ESS a second", "Against", "Its ESS a second", "Ratio"),
    "Ratio for the worst of all quantities",
]
_DETAILS = [
    *("Problem", "Sampler", "ESS", "Seconds", "Not sampling", "Compiling, s", "R-hat", "Distance"),
]


def _ratio(
    runs: list[ours.Automatic], rival: Rival, scores: list[Score], known: Means | None
) -> list[str]:
    """With no reference, the two must agree; PyMC's prior is another, so it need not."""
    own = [run.score for run in runs]
    pairs = list(zip(own, scores, strict=True))
    if known:
        distance = max(each.means.distance(known) for each in [*own, *scores])
    else:
        distance = max(one.means.distance(its.means) for one, its in pairs)
    agree = distance < DISTANCE or rival.peer == "pymc"
    cells = [title_of(rival.problem), spread(each.speed for each in own), rival.label]
    speeds = {each.speed for each in scores}
    speed = spread(speeds) if len(speeds) > 1 else figure(*speeds)
    if not (agree and all(run.converged for run in runs)):
        why = "`autosample` did not converge" if agree else f"{distance:.1f} standard errors apart"
        return [*cells, speed, f"not counted: {why}", ""]
    r_hat = max(each.r_hat for each in scores)
    return [
        *cells,
        speed + f" (its R-hat is {r_hat:.2f})" * (r_hat >= R_HAT),
        spread(one.speed / its.speed for one, its in pairs),
        figure(np.median([one.least_speed / its.least_speed for one, its in pairs])),
    ]


def _own_details(
    name: str, min_ess: float, runs: list[ours.Automatic], compiling: str, known: Means
) -> list[str]:
    scores = [run.score for run in runs]
    middle = sorted(runs, key=lambda run: run.score.speed)[len(runs) // 2]
    return [
        *(title_of(name), f"`autosample`, `min_ess={min_ess:.0f}`: {middle.method}"),
        *(
            figure(np.median(each))
            for each in zip(*((s.ess, s.seconds) for s in scores), strict=True)
        ),
        f"{100 * np.median([run.overhead for run in runs]):.0f} %",
        *(compiling, f"{max(each.r_hat for each in scores):.3f}"),
        f"{max(each.means.distance(known) for each in scores):.1f}",
    ]


def _rival_details(rival: Rival, found: rivals.Outcome, known: Means) -> list[str]:
    score, by_hand = found.score, rival.peer == BY_HAND
    maker = "`sample` on `laplace`" if by_hand else version_of(rival.peer)
    maker += f" with {version_of('pymc', 'nutpie')}" if rival.peer == "pymc" else ""
    return [
        *(title_of(rival.problem), f"{maker}: {rivals.described(rival.best())}"),
        *(figure(score.ess), figure(score.seconds), f"{figure(found.warming)} s, not counted"),
        "" if by_hand else figure(found.compiling),
        *(f"{score.r_hat:.3f}", f"{score.means.distance(known):.1f}"),
    ]


def _last() -> dict:
    return json.loads(_LAST.read_text()) if _LAST.exists() else {}


def _remember(name: str, known: Means | None, scores: dict[str, Score]) -> None:
    _LAST.parent.mkdir(exist_ok=True)
    _LAST.write_text(json.dumps(_last() | {title_of(name): [known, scores]}))


def _rivals_on(names: Sequence[str]) -> Iterator[tuple[str, list[Rival]]]:
    for name in names:
        yield name, [rival for rival in RIVALS if rival.problem == name]


def table(names: Sequence[str]) -> str:
    """The ratios, and then what lies behind them."""
    ratios, details = [], []
    with one_core():
        for name, others in _rivals_on(names):
            known = reference_of(name)
            min_ess, runs, turns = ours.min_ess_for(name, SECONDS), [], []
            for turn in range(REPEATS):  # by turns, since the machine's speed drifts
                runs.append(ours.automatic(name, min_ess, seed=turn + 1))
                turns.append([rivals.in_turn(rival, turn) for rival in others])
            outcomes = turns[0]
            compiling = "" if others[0].peer == BY_HAND else figure(ours.compiling(name, min_ess))
            against = known or outcomes[0].score.means
            details.append(shown(_own_details(name, min_ess, runs, compiling, against)))
            for rival, *found in zip(others, *turns, strict=True):
                details.append(shown(_rival_details(rival, found[0], known or runs[0].score.means)))
                ratios.append(shown(_ratio(runs, rival, [each.score for each in found], known)))
            _remember(name, known, {r.key: o.score for r, o in zip(others, outcomes, strict=True)})
    return f"{markdown(_RATIOS, ratios)}\n\n{markdown(_DETAILS, details)}"


def quick(names: Sequence[str]) -> None:
    """Print one run of `autosample` on each problem, against the rivals' last scores but PyMC's."""
    for name, others in _rivals_on(names):
        others = [rival for rival in others if rival.peer != "pymc"]
        if title_of(name) not in _last():
            with one_core():
                measured = {rival.key: rivals.at_its_best(rival.key).score for rival in others}
            _remember(name, reference_of(name), measured)
        known, stored = _last()[title_of(name)]
        known = known and Means(*known)
        scores = [Score(*stored[r.key][:-1], Means(*stored[r.key][-1])) for r in others]
        min_ess = ours.min_ess_for(name, SECONDS)
        runs = [ours.automatic(name, min_ess, seed=1)]
        shown(_own_details(name, min_ess, runs, "", known or scores[0].means))
        for rival, score in zip(others, scores, strict=True):
            shown(["  ", *_ratio(runs, rival, [score], known)[1:]])
