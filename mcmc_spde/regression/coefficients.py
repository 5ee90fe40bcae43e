"""The joint normal prior of a formula's coefficients.

The default is one on η, and not on the coefficients one by one: each row's share of it has an sd of
about ten sizeable changes. With H the rows' leverages, the precision is XᵀHX/(10·unit)². That is
the same prior on η for any columns with the same span, so no change of unit, origin or contrasts
alters it. A row with a weight counts as so many rows.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from .. import inputs
from ..inputs import Doubles, Unknown
from ..operators import ConstantPrior

_WIDTH = 10.0
#: A column is a combination of others if less than this share of it is left beside them.
_ALIASED = 1e-11
#: With less than this share left, it is replaced by what is left before anything is squared.
_COLLINEAR = 1e-3


class Coefficients(NamedTuple):
    """Those that are sampled, with their columns; and what became of each column of the formula.

    Attributes
    ----------
    offset : ndarray
        The share of η from coefficients that are fixed.
    aliases : dict
        For each column, the name of its coefficient, or its fixed value.
    given : list of bool
        Whether each prior is the user's.
    """

    names: list[str]
    matrix: Doubles
    prior: ConstantPrior | None
    centres: Doubles
    offset: Doubles
    aliases: dict[str, float | str]
    given: list[bool]


def coefficients_of(
    names: list[str],
    matrix: Doubles,
    weights: Doubles,
    priors: Mapping[str, tuple[str, Any]],
    level: float,
    unit: float,
) -> Coefficients:
    """For a model matrix whose rows without data have ``weights`` of 0, and a typical η.

    ``priors`` has, for some columns, the name under which the user gave a prior, and that prior.
    """
    columns, normals = dict[str, Doubles](), dict[str, tuple[float, float]]()
    offset, aliases, shared = np.zeros(len(matrix)), dict[str, float | str](), list[Unknown]()
    for name, column in zip(names, matrix.T, strict=True):
        (key, given), own = priors.get(name, (name, None)), name
        if name in priors and inputs.is_scalar(given):
            aliases[name] = value = inputs.number(f"priors[{key!r}]", given)
            offset += value * column
            continue
        if name in priors:
            shared = inputs.distinct_unknowns(
                [*shared, unknown := given if isinstance(given, Unknown) else Unknown(name, given)]
            )
            if not (moments := inputs.normal_moments(unknown)):
                raise ValueError(
                    f"priors[{key!r}] is {inputs.law_of(unknown)}, but a coefficient's prior must "
                    "be normal; give scipy.stats.norm(mean, sd), or a number to fix it"
                )
            own, normals[unknown.name] = unknown.name, moments
        if own != name and own in names and priors.get(own, (own, None))[1] is not given:
            raise ValueError(f"the Unknown {own!r} has the name of another coefficient; rename it")
        aliases[name], columns[own] = own, columns.get(own, 0.0) + column
    if not columns:
        return Coefficients([], matrix[:, :0], None, np.zeros(0), offset, aliases, [])
    matrix, given = np.column_stack([*columns.values()]), [name in normals for name in columns]
    prior, centres = _joint(list(columns), matrix, weights, normals, level - offset, _WIDTH * unit)
    return Coefficients(list(columns), matrix, prior, centres, offset, aliases, given)


def _joint(
    names: list[str],
    whole: Doubles,
    weights: Doubles,
    normals: Mapping[str, tuple[float, float]],
    level: Doubles,
    width: float,
) -> tuple[ConstantPrior, Doubles]:
    """The user's priors hold as they are, and the defaults are given those coefficients."""
    seen = weights > 0
    # Only their ratios matter, and the tests below are for rows that count about once.
    roots = np.sqrt(weights[seen] / weights[seen].mean())
    matrix, level = roots[:, None] * whole[seen], roots * level[seen]
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    scaled, size = matrix / norms, len(names)
    defaults = [k for k, name in enumerate(names) if name not in normals]
    free = _independent(scaled, defaults)
    own = [k for k in range(size) if k not in set(free)]
    if aliased := [names[k] for k in own if names[k] not in normals]:
        remedy = "Take the term that repeats out of the formula."
        in_all_rows = whole / np.linalg.norm(whole, axis=0).clip(1e-300)
        if len(_independent(in_all_rows, defaults)) > len(free):  # a hurdle's zeros are not seen
            remedy = (
                "The cause is too few positive responses, as when a level has none, which may be "
                'the reference level. Make that column a Group effect, or use family="tweedie".'
            )
        inputs.warn(
            f"In the rows with data, the formula's columns {aliased!r:.300} are zero or are "
            "combinations of the others. Only the prior tells their coefficients apart, so those "
            f"mean nothing one by one. {remedy}"
        )
    spans = np.abs(whole[seen]).max(axis=0)
    wide = [(0.0, width / (spans[k] or 1.0)) for k in own]
    means, sds = np.reshape(
        [normals.get(names[k], d) for k, d in zip(own, wide, strict=True)], (-1, 2)
    ).T
    centres, rows = np.zeros(size), np.eye(size)[own] / sds[:, None]
    centres[own], root = means, rows
    if free:
        basis, triangle = np.linalg.qr(scaled[:, free])
        rest = basis.T @ (level - matrix @ centres)
        centres[free] = scipy.linalg.solve_triangular(triangle, rest) / norms[free]
        leverages = np.sum(basis**2, axis=1) / roots**2
        weighting = np.linalg.cholesky(basis.T @ (leverages[:, None] * basis)).T / width
        root = np.vstack([weighting @ (basis.T @ matrix), rows])
    # The prior's rows make the columns independent even where the data do not.
    stacked = np.vstack([matrix * (_WIDTH / width), root])
    norms = np.linalg.norm(stacked, axis=0)
    triangle = np.asarray(np.linalg.qr(stacked / norms, mode="r"))
    if not (close := np.abs(triangle.diagonal()) < _COLLINEAR).any():
        return ConstantPrior(root.T @ root), centres
    change = np.where(close, scipy.linalg.solve_triangular(triangle, np.eye(size)), np.eye(size))
    root = root @ (change := change / norms[:, None])
    return ConstantPrior(root.T @ root, scipy.sparse.csr_array(change)), centres


def _independent(matrix: Doubles, columns: list[int]) -> list[int]:
    """The earliest of some columns of unit length that are no combinations of one another."""
    triangle, kept = np.asarray(np.linalg.qr(matrix[:, columns], mode="r")), list[int]()
    basis = np.zeros((len(triangle), 0))
    for k, column in zip(columns, triangle.T, strict=True):
        for _ in range(2):  # Gram–Schmidt twice is good to rounding
            column = column - basis @ (basis.T @ column)
        if (left := np.linalg.norm(column)) > _ALIASED:
            basis, kept = np.column_stack([basis, column / left]), [*kept, k]
    return kept
