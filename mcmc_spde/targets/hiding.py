"""A regression's model with some of its responses hidden, and all else as it was."""

import dataclasses
from typing import Any

from .families.open_data import OpenData
from .model import Model


def without(model: Model, rows: Any) -> Model:
    """The model that does not see the responses of some rows. Its points are the whole model's."""
    terms = []
    for term in model._on_field:
        assert isinstance(term, OpenData)
        terms.append(dataclasses.replace(term, unit=term.unit.without(rows)))
    other = Model(model.prior, model.domain, model.mean, terms)
    other.text, other.recipe = model.text, model.recipe
    return other
