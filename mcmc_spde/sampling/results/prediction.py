"""Draws of η = offset + covariates·β + design·x."""

from typing import Any

import numpy as np

from ... import inputs
from ...chains import Description
from ...inputs import Doubles, Frame, Labelled
from ...targets import DataTerm
from .draws import Draws
from .observations import Terms, recorded_terms

#: The default offset. It is told from a user's 0.0 by identity, since that replaces the data's.
NO_OFFSET = float("0")


def predict(
    description: Description,
    draws: Draws,
    terms: Terms | None,
    points: Any,
    design: Any,
    covariates: Any,
    offset: Any,
    term: str | None,
) -> Doubles:
    """`Run.predict`. ``terms`` are the run's data terms, or None if it was loaded."""
    if points is not None and design is not None:
        raise ValueError("give points or design, not both: points stand for their own design")
    names = list(description.observed)
    if term is not None and term not in names:
        raise ValueError(f"term must be one of the run's data terms, {names}, not {term!r}")
    names = names if term is None else [term]
    at_observations = points is None and design is None and bool(names)
    had_offset = any("offset" in each.arrays for n, each in description.data.items() if n in names)
    if had_offset and offset is NO_OFFSET and not (at_observations and covariates is None):
        inputs.warn(
            "The data had an offset, which this prediction leaves out. Give offset=, a value for "
            "each point, or offset=0 if none is meant."
        )
    if at_observations:
        terms = terms or recorded_terms(description, draws)
        if terms is None:
            raise ValueError(
                "this run does not hold the design of its observations; give points or design"
            )
        chosen = {name: terms[name] for name in names}
        return _at_observations(description, draws, chosen, covariates, offset)
    nodes, frame = description.domain.size, description.domain.nodes
    if points is not None:
        design = description.domain.design(inputs.columns_in_order(points, frame.coordinates))
    if design is not None:
        given = inputs.labelled_matrix("design", design)
        if given.array.shape[1] != nodes:
            raise ValueError(
                f"design has {given.array.shape[1]} columns, but the field has {nodes} nodes; "
                "give one column for each node"
            )
        design = frame.arranged(given, 1)
        frame = Frame.of(Labelled("the points", np.empty(design.shape[0]), given.axes[:1]))
    matrix, columns = _covariates(description, draws, names, covariates, frame)
    shift = _offset(offset, frame)

    def eta(latent: Doubles, values: Doubles) -> Doubles:
        x = latent[:, :nodes]
        return (x if design is None else (design @ x.T).T) + latent[:, columns] @ matrix.T + shift

    return draws.mapped(eta, frame.size)


def _at_observations(
    description: Description, draws: Draws, terms: Terms, covariates: Any, offset: Any
) -> Doubles:
    units = [fitted.term.unit for fitted in terms.values()]
    frames = [_frame(description, unit) for unit in units]
    frame = Frame.joined("the observations", frames)
    seen = np.concatenate([unit.seen for unit in units])
    gaps = np.vstack(
        [np.zeros((u.seen.size, 2), bool) if u.gaps is None else u.gaps for u in units]
    )
    if covariates is not None and len(units) > 1:
        raise ValueError(f"covariates are those of one data term; give term=, one of {list(terms)}")
    if covariates is not None:
        matrix, columns = _covariates(description, draws, list(terms), covariates, frame, seen)
    # η is not known where a part of it is missing, but new covariates fill the old ones' gaps.
    unknown = gaps[:, 1] | (gaps[:, 0] & (covariates is None))
    shift = np.where(unknown, np.nan, _offset(offset, frame, seen))
    own = [np.zeros(unit.seen.size) if unit.offset is None else unit.offset for unit in units]
    if covariates is not None or offset is not NO_OFFSET:
        shift = shift - np.concatenate(own)

    def eta(latent: Doubles, values: Doubles) -> Doubles:
        added = shift
        if covariates is not None:
            added = shift + latent[:, columns] @ matrix.T
            latent = latent.copy()
            latent[:, columns] = 0.0
        return np.hstack([unit.predictor(latent) for unit in units]) + added

    return draws.mapped(eta, frame.size)


def _frame(description: Description, term: DataTerm) -> Frame:
    """That of a term's observations, in the order in which they are predicted."""
    if term.labels is not None:
        return Frame.restored(term.labels)
    nodes = description.domain.nodes
    return nodes if term.seen.size == nodes.size else Frame((term.seen.size,))


def _covariates(
    description: Description,
    draws: Draws,
    names: list[str],
    table: Any,
    frame: Frame,
    needed: Any = True,
) -> tuple[Doubles, list[int]]:
    """Their matrix, and where its coefficients are in a latent vector."""
    having = {n: each for n, each in description.data.items() if n in names and each.columns}
    if len(having) > 1:
        raise ValueError(
            "several data terms have covariates, each with coefficients of its own; say whose η "
            f"is wanted with term=, one of {names}"
        )
    if not having:
        if table is not None:
            raise ValueError("covariates are given, but the data had none; leave them out")
        return np.zeros((frame.size, 0)), []
    (record,) = having.values()
    if table is None:
        raise ValueError(
            f"covariates are needed, with a row for each point, since the data had them (for the "
            f"coefficients {record.coefficients!r:.300}). Zeros give the field alone"
        )
    first = description.domain.size + draws.coefficients.index(record.coefficients[0])
    matrix = inputs.covariate_matrix(record.columns, table, frame, needed)
    return matrix, list(range(first, first + len(record.coefficients)))


def _offset(offset: Any, frame: Frame, needed: Any = True) -> Doubles:
    given = inputs.unchecked("offset", offset)
    flat = frame.values(given, broadcast=True)
    if flat is None:
        raise ValueError(
            f"offset has shape {given.array.shape}, but there are {frame.size} points; give one "
            "number, or one for each"
        )
    return frame.finite("offset", flat, needed, 0.0)
