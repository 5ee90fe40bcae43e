"""From the winning window to the settings of the run: thinning, a first goal, and a budget."""

import dataclasses
import math

from ...chains import Settings
from .costs import CostModel
from .window import Window

#: The budget: so many evaluations of V for each effective draw, or this much work if that is more.
_EVALUATIONS_A_DRAW = 4000
_WORK_A_DRAW = 6e7
#: A draw with this much work takes ten times as long to make as a look at the run spends on it.
_DEAR_DRAW = 1e5
#: The bytes of fields that a run aims to stay within, and that it may grow to. It keeps more than
#: 1.5 draws for each effective one only within the first number.
_AMPLE_BYTES, _PLANNED_BYTES, _MOST_BYTES = 3e8, 1e9, 2e9


def effective_draws_needed(min_ess: float, chains: int) -> float:
    """R-hat falls below 1.01 for dozens of quantities only at about 300 effective draws a chain."""
    return max(1.25 * min_ess, 300.0 * max(chains, 2))


def budget_steps(window: Window, wanted: float, costs: CostModel) -> float:
    """The steps, of all chains together, after which a run ends unconverged."""
    evaluations = max(window.evaluations, costs.per_call * window.step_cost)
    most = _EVALUATIONS_A_DRAW / evaluations, costs(_WORK_A_DRAW) / window.step_cost
    return wanted * max(*most, 40)


def planned(settings: Settings, window: Window, size: int, costs: CostModel) -> Settings:
    """The settings for fields of a size."""
    assert settings.min_ess is not None
    chains, wanted = settings.chains, effective_draws_needed(settings.min_ess, settings.chains)
    budget = budget_steps(window, wanted, costs)
    steps = min(wanted * window.time, budget / 4)
    # Keeping two draws for each effective one loses under a tenth of the ESS, if the window's time
    # was right. Dear draws are worth keeping in case it was too long, but fields cost more to keep.
    each = 5 if window.step_cost > _DEAR_DRAW * (10 if settings.keep_fields else 1) else 2
    draw_bytes = 8.0 * size * settings.keep_fields + 256
    draws = max(min(each * wanted, _AMPLE_BYTES / draw_bytes), 1.5 * wanted)
    draws = max(min(draws, _PLANNED_BYTES / draw_bytes), wanted)
    # A step that is thinned away is lost, so this goes by the shortest time that is likely.
    thin = max(1, int(steps / window.margin / draws + 0.3))
    # Where keeping a draw and checking the run are free, no step is wasted: the run thins less,
    # looks sooner, and goes straight on from the chains of warm-up.
    free = not costs.per_work
    thin = max(1, thin // 2) if free and draws * draw_bytes < 1e8 else thin
    # Draws that are thinned far apart cannot give more than one effective draw each.
    ratio = thin / window.time
    first = steps / thin * (ratio / math.tanh(ratio) if thin > 1 else 1.0)
    most = min(budget / thin, max(_MOST_BYTES / draw_bytes, 4 * first))
    # Where a look costs little beside the steps, the run may prove to be done early.
    first *= 0.6 if free else 0.3 if thin * window.step_cost > _DEAR_DRAW else 1.0
    if wanted * window.time > budget / 4:  # an early look, so that a hopeless run ends soon
        first = min(first, most / 16)
    warm = free and chains <= len(window.series)
    return dataclasses.replace(
        settings,
        draws=math.ceil(first / chains),
        warmup=0 if warm else math.ceil(min(5 + 5 * window.time, steps / chains / 10)),
        thin=thin,
        most_draws=math.ceil(most / chains),
    )
