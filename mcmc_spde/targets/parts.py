"""The parts of a model that are independent under its posterior, such as the two of a hurdle."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ..native import Counts
from ..operators import StackedPrior
from .families.open_data import OpenData
from .model import LatentEffect, Model


class Part(NamedTuple):
    """A model of its own, and where the entries of its points lie in those of the whole."""

    model: Model
    places: Counts


def independent_parts(model: Model) -> list[Part]:
    """Each data term with the effects that it reads. There are none if the terms share anything."""
    terms = [term for term in model._on_field if isinstance(term, OpenData)]
    if not isinstance(model.prior, StackedPrior) or not 1 < len(terms) == len(model._on_field):
        return []
    if model.domain.components:  # whose data need have no sparse design
        return []
    effects = model.effects[: len(model.prior.parts)]
    reads = np.array([[_reads(term, effect) for effect in effects] for term in terms], bool)
    if (reads.sum(axis=0) != 1).any():
        return []
    parts = [
        _part(model, term, [effects[k] for k in np.flatnonzero(row)])
        for term, row in zip(terms, reads, strict=True)
    ]
    return parts if sum(len(part.model.names) for part in parts) == len(model.names) else []


def _reads(term: OpenData, effect: LatentEffect) -> bool:
    columns = term.unit.design.indices
    return bool(np.any((effect.entries.start <= columns) & (columns < effect.entries.stop)))


def _part(whole: Model, term: OpenData, effects: list[LatentEffect]) -> Part:
    nodes, seen = whole.domain.size, term.unit.seen
    entries: Any = np.r_[(np.zeros(0, np.int64), *(effect.entries for effect in effects))]
    unit = dataclasses.replace(term.unit.taken(seen), design=term.unit.design[seen][:, entries])
    covariates = None if term.covariates is None else term.covariates[seen]
    prior = StackedPrior({effect.name: effect.prior for effect in effects}, [], {})
    own = dataclasses.replace(term, unit=unit, covariates=covariates)
    model = Model(prior, prior.domain, whole.mean[entries], [own])
    named = np.array([*map(whole.names.index, model.names)], np.int64)
    return Part(model, np.append(entries, nodes + named))
