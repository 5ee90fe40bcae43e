"""A regression's model with responses hidden or replaced, and all else as it was."""

import dataclasses
from typing import Any

from ..inputs import Doubles
from .data_term import DataTerm
from .families.open_data import OpenData
from .model import Model


def without(model: Model, rows: Any) -> Model:
    """The model that does not see the responses of some rows. Its points are the whole model's."""
    terms = []
    for term in model._on_field:
        assert isinstance(term, OpenData)
        terms.append(dataclasses.replace(term, unit=term.unit.without(rows)))
    return _with_terms(model, terms)


def with_data(model: Model, unit: DataTerm, covariates: Doubles | None) -> Model:
    """The model whose one data term has other rows, with the same coefficients and their prior."""
    (term,) = model._on_field
    assert isinstance(term, OpenData)
    return _with_terms(model, [dataclasses.replace(term, unit=unit, covariates=covariates)])


def _with_terms(model: Model, terms: list[OpenData]) -> Model:
    other = Model(model.prior, model.domain, model.mean, terms)
    other.text, other.recipe = model.text, model.recipe
    return other
