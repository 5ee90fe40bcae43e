"""A run as ArviZ's groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import inputs
from ...chains import REJECTIONS, RunState
from ...diagnostics import (
    bias_message,
    doubts,
    field_array,
    inference_data,
)
from ...inputs import Doubles
from ...operators import Domain
from ...regression import Recipe
from ...targets import DataRecord

_COUNTED = "PoissonData", "NegativeBinomialData", "BinomialData", "ProbitData", "CloglogData"


def exported(
    run: Any,
    state: RunState,
    traces: Mapping[str, Any],
    recipe: Recipe | None,
    pointwise: Mapping[str, Mapping[str, Doubles]],
) -> Any:
    """`Run.to_arviz`, given the groups that have a value for each observation at each draw."""
    description, each_draw = state.description, np.ones(run.potential.shape)
    attributes = {
        "kernel": description.kernel,
        "seed": str(run.seed),
        "stop_reason": run.stop_reason,
    }
    if warnings := [*state.warnings, *doubts(state, run.parameters), *run._gaps()]:
        attributes["warning"] = " ".join(warnings)
    if not description.exact:
        attributes["warning"] = bias_message(description.kernel)
    posterior, observed, rows = dict[str, Any](run.parameters), description.observed, None
    records = description.data
    if recipe:
        for name in run.effects if run.fields is not None else ():
            posterior[f"{name}_effect" if name in (*posterior, "chain", "draw") else name] = (
                run.effects[name]
            )
        # A hurdle's last term has only the positive responses.
        records = {recipe.response: [*records.values()][-1]}
        y = records[recipe.response].arrays["observed"]
        y = recipe.pattern.counts if recipe.pattern else y
        observed, labels = {recipe.response: y}, inputs.restored_labels(recipe.labels)
        pointwise = {group: {recipe.response: each["y"]} for group, each in pointwise.items()}
        rows = inputs.plain_labels(labels) if labels.is_unique else np.arange(y.size)
    elif description.paths and run.fields is not None:
        posterior |= run.paths.data_vars
    elif run.fields is not None:
        posterior |= field_variables(description.domain, run.fields)
    if "posterior_predictive" in pointwise:
        new = with_integer_counts(pointwise["posterior_predictive"], records)
        pointwise = {**pointwise, "posterior_predictive": new}
    of_chains = {"acceptance_rate": run.acceptance_rate, "step_size": run.tau}
    statistics = {"potential": run.potential}
    statistics |= {name: values[:, None] * each_draw for name, values in of_chains.items()}
    if REJECTIONS in traces:
        statistics["diverging"] = traces[REJECTIONS][:, :, 0] > 0
    return inference_data(
        posterior=posterior | run.observables,
        sample_stats=statistics,
        observed=with_integer_counts(observed, records),
        pointwise=pointwise,
        attributes=attributes,
        rows=rows,
    )


def field_variables(domain: Domain, fields: Any) -> dict[str, Any]:
    """Draws (chain, draw, …) as the variable ``x``, or as one variable for each component."""
    if not domain.components:
        return {"x": field_array(domain, fields)}
    own = np.moveaxis(np.asarray(fields), 2, 0)
    return {name: field_array(domain.component, own[k]) for k, name in enumerate(domain.names)}


def with_integer_counts(
    arrays: Mapping[str, Doubles], records: Mapping[str, DataRecord]
) -> dict[str, Any]:
    """Counts as integers, by which ArviZ knows them, unless some are too large for that type."""
    found = dict[str, Any](arrays)
    for name, record in records.items():
        if record.family in _COUNTED and (arrays[name] < 2.0**63).all():
            found[name] = arrays[name].round().astype(np.int64)
    return found
