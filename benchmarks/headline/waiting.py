"""How long a user waits for a converged answer: from a cold start, and as the grid is refined."""

from collections.abc import Iterator, Sequence

from ..measure import figure, markdown, one_core, shown
from ..posteriors import PINES, PINES_3, title_of
from . import ours, rivals
from .rivals import BY_HAND, RIVALS, Rival
from .scores import share_to_converge

SIDES = 64, 128, 256
MAX_SECONDS = 90


def _own_start(name: str) -> Iterator[str]:
    for found in ours.cold_starts(name):
        yield figure(found["seconds"]) + ", not converged" * (not found["converged"])


def _peer_start(rival: Rival) -> list[str]:
    found = rivals.at_its_best(rival.key)
    score, share = found.score, share_to_converge(found.draws)
    if share is None:
        needed = found.ready + score.seconds * max(400 / score.least_ess, 1)
        return [
            f"over {figure(found.ready + score.seconds)}; about {figure(needed)} by its rate",
            "",
        ]
    starts = found.ready, rivals.warm_start(rival)
    return [figure(ready + share * score.seconds) for ready in starts]


def cold_start(names: Sequence[str]) -> str:
    """Wall time from the start of a new process, on one core."""
    rows = []
    with one_core():
        for name in names:
            peers = [each for each in RIVALS if each.problem == name and each.peer != BY_HAND]
            if peers:
                rows.append(shown([title_of(name), "`autosample`", *_own_start(name)]))
            rows += [shown([title_of(name), each.label, *_peer_start(each)]) for each in peers]
    return markdown(["Problem", "Sampler", "Empty cache, s", "Warm cache, s"], rows)


def _grown(name: str, side: int) -> list[str]:
    made, overhead = ours.autosampled(name, side, seed=1, max_seconds=MAX_SECONDS)
    run, score = made.run, made.score(name, side)
    evaluations = sum(chain.evaluations for chain in run._state.chains)
    seconds = figure(made.seconds) + ", not converged" * (not run.converged)
    per_evaluation = figure(1000 * score.ess / evaluations) if evaluations else ""
    return [
        title_of(name),
        f"{side}²",
        seconds,
        f"{100 * overhead:.0f} %",
        per_evaluation,
        run.method,
    ]


def growth(names: Sequence[str]) -> str:
    """The pines, binned ever more finely."""
    with one_core():
        rows = [shown(_grown(n, side)) for n in (PINES, PINES_3) if n in names for side in SIDES]
    header = ["Problem", "Grid", "Seconds", "Not sampling", "ESS for 1,000 evaluations", "Method"]
    return markdown(header, rows)
