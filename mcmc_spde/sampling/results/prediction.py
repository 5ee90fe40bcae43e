"""Draws of η = offset + covariates·β + design·x."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ... import inputs
from ...chains import Description
from ...inputs import Doubles, Frame, Labelled
from ...operators import joined_design
from ...regression import SCALES
from ...targets import DataRecord, DataTerm, FittedData
from .draws import RunDraws
from .observations import Terms, recorded_terms
from .undetermined import Undetermined, listed, observed_rates

#: The default offset. It is told from a user's 0.0 by identity, since that replaces the data's.
NO_OFFSET = float("0")
#: Sets the stream of new observations apart from any other that the run's seed gives.
_NOISE = 0x70726564
#: The draws are checked in blocks of so many numbers, which bounds the copies that are made.
_CHECKED_NUMBERS = 2**20
Scaling: TypeAlias = Callable[[Doubles, Doubles], Doubles]


def predict(
    description: Description,
    draws: RunDraws,
    terms: Terms | None,
    points: Any,
    design: Any,
    covariates: Any,
    offset: Any,
    term: str | None,
    scale: str,
    seed: int,
) -> Doubles:
    """`Run.predict`. ``terms`` are the run's data terms, or None if it was loaded."""
    if scale not in SCALES:
        raise ValueError(f"scale must be one of {list(SCALES)}, not {scale!r}")
    if points is not None and design is not None:
        raise ValueError("give points or design, not both: points stand for their own design")
    names = list(description.observed)
    if term is not None and term not in names:
        raise ValueError(f"term must be one of the run's data terms, {names}, not {term!r}")
    names = names if term is None else [term]
    at_observations = points is None and design is None and bool(names)
    if scale != "link" and not (at_observations or len(names) == 1):
        raise ValueError(
            f"scale={scale!r} needs one data term, for its family; the run has {names}. Say which "
            "with term="
        )
    rng = np.random.default_rng([_NOISE, seed])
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
        scaled = [_scaled(fitted, None, scale, rng) for fitted in chosen.values()]
        return _at_observations(description, draws, chosen, covariates, offset, scaled, scale)
    nodes, frame = description.domain.size, description.domain.nodes
    if points is not None:
        design = description.domain.design(inputs.columns_in_order(points, frame.coordinates))
    if isinstance(design, Mapping):
        parts = {k: inputs.labelled_matrix(f"design[{k!r}]", v) for k, v in design.items()}
        design = joined_design(description.domain, parts)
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
    shift, fitted = _offset(offset, frame), None
    if scale != "link":
        if not (terms or names[0] in description.data):
            raise ValueError('this run does not hold the family of its data; use scale="link"')
        fitted = (
            terms[names[0]] if terms else description.data[names[0]].restored(draws.latent_size)
        )
    on_scale = _scaled(fitted, frame.size, scale, rng)

    def eta(latent: Doubles, values: Doubles) -> Doubles:
        x = latent[:, :nodes]
        field = x if design is None else (design @ x.T).T
        return on_scale(field + latent[:, columns] @ matrix.T + shift, values)

    result = draws.mapped(eta, frame.size)
    if fitted is not None:
        _check(result, _floors(description.data.get(names[0]), fitted, frame.size, shift))
    return result


def _floors(
    record: DataRecord | None, fitted: FittedData, rows: int | None, offset: Doubles
) -> Doubles:
    """The largest observed rate, at the exposure and offset of observations or of new ``rows``."""
    unit = fitted.term.everywhere(rows).unit
    with np.errstate(over="ignore", invalid="ignore"):
        return observed_rates(record).largest * unit.likelihood.mean(unit, offset)


def _check(result: Doubles, floors: Doubles) -> None:
    """Warn of the points whose mean the data do not determine."""
    flat, check = result.reshape(math.prod(result.shape[:2]), floors.size), Undetermined(floors)
    step = 1 + _CHECKED_NUMBERS // max(len(flat), 1)
    for first in range(0, floors.size, step):
        own = slice(first, first + step)
        check.read(own, flat[:, own].T)
    if (places := check.places).size:
        named = listed("point", places)
        inputs.warn(
            f"{check.finding(f'at {named}')} That happens far from the data, or at covariates "
            "beyond theirs. Report the median and quantiles in place of the mean, leave such "
            "points out, or narrow the priors of the field and the coefficients."
        )


def _scaled(
    fitted: FittedData | None, rows: int | None, scale: str, rng: np.random.Generator
) -> Scaling:
    """What takes rows of η and of unknowns to a scale, at the observations or at new ``rows``."""
    if fitted is None or scale == "link":
        return lambda eta, values: eta
    term = fitted.term.everywhere(rows)

    def scaled(eta: Doubles, values: Doubles) -> Doubles:
        own = term.at_rows(values[:, fitted.places])
        known = np.nan_to_num(eta)
        with contextlib.suppress(ValueError):  # NumPy refuses to draw with some parameters at NaN
            found = own.means(known) if scale == "mean" else own.drawn(known, rng)
            if not np.isnan(found + own.means(0 * known)).any():
                return np.where(np.isnan(eta), np.nan, found)
        raise ValueError(
            f"scale={scale!r} needs the family's parameters at new points and missing "
            "observations, "
            'but the data had other ones for each observation; use scale="link"'
        )

    return scaled


def _at_observations(
    description: Description,
    draws: RunDraws,
    terms: Terms,
    covariates: Any,
    offset: Any,
    scaled: list[Scaling],
    scale: str,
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
    ends = np.cumsum([unit.seen.size for unit in units])[:-1]

    def eta(latent: Doubles, values: Doubles) -> Doubles:
        added = shift
        if covariates is not None:
            added = shift + latent[:, columns] @ matrix.T
            latent = latent.copy()
            latent[:, columns] = 0.0
        whole = np.hstack([unit.predictor(latent) for unit in units]) + added
        parts = np.split(whole, ends, axis=1)
        return np.hstack([f(part, values) for f, part in zip(scaled, parts, strict=True)])

    result = draws.mapped(eta, frame.size)
    if scale != "link":
        offsets = zip(terms.items(), np.split(shift + np.concatenate(own), ends), strict=True)
        floors = [_floors(description.data.get(n), term, None, each) for (n, term), each in offsets]
        _check(result, np.concatenate(floors))
    return result


def _frame(description: Description, term: DataTerm) -> Frame:
    """That of a term's observations, in the order in which they are predicted."""
    if term.labels is not None:
        return Frame.restored(term.labels)
    nodes = description.domain.nodes
    return nodes if term.seen.size == nodes.size else Frame((term.seen.size,))


def _covariates(
    description: Description,
    draws: RunDraws,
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
