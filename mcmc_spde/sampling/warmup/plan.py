"""From the winning window to the settings of the run: thinning, a first goal, and a budget."""

import dataclasses
import math

from ...chains import Settings
from ...diagnostics import collapsed_noise, has_collapsed_power
from ...references import TUNING
from ...targets import data_records
from .costs import CostModel
from .window import Window


def effective_draws_needed(min_ess: float, chains: int, r_hat_limit: float = 1.01) -> float:
    """R-hat falls below 1.01 for dozens of quantities only at about 300 effective draws a chain."""
    return max(1.25 * min_ess, round(3 / (r_hat_limit - 1)) * max(chains, 2))


def budget_steps(window: Window, wanted: float, costs: CostModel) -> float:
    """The steps, of all chains together, after which a run ends unconverged."""
    evaluations = max(window.evaluations, costs.per_call * window.step_cost)
    most = TUNING.evaluations_a_draw / evaluations, costs(TUNING.work_a_draw) / window.step_cost
    return wanted * max(*most, 40)


def planned(settings: Settings, window: Window, size: int, costs: CostModel) -> Settings:
    """The settings for fields of a size."""
    assert settings.min_ess is not None
    chains = settings.chains
    wanted = effective_draws_needed(settings.min_ess, chains, settings.r_hat_limit)
    budget, (ample, usual, largest) = budget_steps(window, wanted, costs), TUNING.field_bytes
    if _has_collapsed(window):
        return dataclasses.replace(settings, draws=100, most_draws=100)  # enough to show why
    steps = min(wanted * window.time, budget / 4)
    # Keeping two draws for each effective one loses under a tenth of the ESS, if the window's time
    # was right. Expensive draws are kept in case it was too long, though fields cost more to keep.
    keeping = max(
        TUNING.expensive_draw * (10 if settings.keep_fields else 1), 10 * window.keeping_cost
    )
    each = 5 if window.step_cost > keeping else 2
    draw_bytes = 8.0 * size * settings.keep_fields + 256
    draws = max(min(each * wanted, ample / draw_bytes), 1.5 * wanted)
    draws = max(min(draws, usual / draw_bytes), wanted)
    # A step that is thinned away is lost, so this goes by the shortest time that is likely.
    thin = max(1, int(steps / window.margin / draws + 0.3))
    # Where keeping a draw and checking the run are free, no step is wasted: the run thins less,
    # looks sooner, and goes straight on from the chains of warm-up.
    free = not costs.per_work
    thin = max(1, thin // 2) if free and draws * draw_bytes < 1e8 else thin
    # Draws that are thinned far apart cannot give more than one effective draw each.
    ratio = thin / window.time
    first = steps / thin * (ratio / math.tanh(ratio) if thin > 1 else 1.0)
    most = min(budget / thin, max(largest / draw_bytes, 4 * first))
    # Where a look costs little beside the steps, the run may prove to be done early.
    is_expensive = thin * window.step_cost > TUNING.expensive_draw
    first *= 0.6 if free else 0.3 if is_expensive else 1.0
    if wanted * window.time > budget / 4:  # an early look, so that a hopeless run ends soon
        first = min(first, most / 16)
    warm = (free or (is_expensive and window.effective > 8 * chains)) and chains <= len(
        window.series
    )
    return dataclasses.replace(
        settings,
        draws=math.ceil(first / chains),
        warmup=0 if warm else math.ceil(min(5 + 5 * window.time, steps / chains / 10)),
        thin=thin,
        most_draws=math.ceil(most / chains),
    )


def _has_collapsed(window: Window) -> bool:
    """Whether the chains hardly mixed, because a family's density has no bound where they are."""
    if not (window.time > TUNING.collapsed_time and window.points):
        return False
    model, draws = window.reference.model, window.draws.parameters
    data = data_records(model)
    is_lattice = window.lost and has_collapsed_power(data, draws)
    return is_lattice or any(collapsed_noise(data, model.names, draws))
