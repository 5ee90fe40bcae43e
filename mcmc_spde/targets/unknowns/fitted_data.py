"""A target's data terms apart from the rest of it: for results, and as plain data for storage."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...inputs import Columns, Doubles
from ..data_term import DataTerm
from ..families.links import BINOMIAL_DATA
from ..families.observations import Observations
from ..families.open_data import OpenData
from ..forward.term import ForwardTerm, OpenForward
from ..model import Model

#: A design is recorded if it has no more entries than the first, and the second for each row.
#: Every checkpoint writes it again.
_RECORDED_ENTRIES = 2**20, 16


class FittedData(NamedTuple):
    """A data term on latent vectors, and where its unknowns are among a draw's ``values``."""

    term: OpenData
    places: list[int]

    def at(self, values: Doubles) -> DataTerm:
        """The term with one draw's unknowns."""
        return self.term.at(values[self.places])


def fitted_data(model: Model) -> dict[str, FittedData]:
    """The data terms, under the names that ArviZ gets.

    Their latent vectors end with the outputs of any forward models, which a run keeps. So each
    term is linear in them, and no result takes a solve.
    """
    terms = (t.of_family() if isinstance(t, OpenForward) else t for t in model.data().values())
    found = [FittedData(term, [*map(model.unknowns.index, term.unknowns)]) for term in terms]
    if forward := model.forward_terms():
        first = forward[0].solver.size + forward[0].extra
        size = first + sum(term.seen.size for term in forward)
        for k, (term, places) in enumerate(found):
            unit = _on_outputs(term.unit, first, size)
            found[k] = FittedData(dataclasses.replace(term, unit=unit), places)
            first += unit.seen.size if isinstance(term.unit, ForwardTerm) else 0
    return dict(zip(model.data(), found, strict=True))


def _on_outputs(term: DataTerm, first: int, size: int) -> DataTerm:
    """The term on vectors of a size, in which its outputs, if it has any, start at ``first``."""
    rows, solved = term.seen.size, isinstance(term, ForwardTerm)
    if term.design is None:
        design = scipy.sparse.eye_array(rows, size, k=first * solved, format="csr")
    else:
        design = scipy.sparse.csr_array(term.design, copy=True)
        design.resize((rows, size))
    if isinstance(term, ForwardTerm) and term.columns is not None:
        places = scipy.sparse.eye_array(term.columns.shape[1], size, k=term.first)
        design = design + scipy.sparse.csr_array(term.columns) @ places
    fields = {each.name: getattr(term, each.name) for each in dataclasses.fields(DataTerm)}
    return dataclasses.replace(DataTerm(**fields), design=design, blocks=None)


@dataclasses.dataclass(frozen=True)
class DataRecord:
    """Enough of a data term for η and new observations, and for a regression's log-likelihood."""

    family: str
    #: Those arrays of the `DataTerm` with its unknowns at 1, and the parts of its design.
    arrays: dict[str, Any]
    #: Whether that is all of it. A design that is large, or no matrix, is left out.
    whole: bool
    #: For each of the family's arguments that is unknown, its place among the values.
    places: dict[str, int]
    columns: Columns
    coefficients: list[str]
    labels: dict[str, Any] | None = None

    def restored(self, latent_size: int) -> FittedData:
        """The term of a whole record."""
        family, arrays = _family(self.family), dict(self.arrays)
        rows, arrays["labels"] = arrays["seen"].size, self.labels
        if "data" in arrays:
            parts = tuple(arrays.pop(name) for name in ("data", "indices", "indptr"))
            arrays["design"] = scipy.sparse.csr_array(parts, shape=(rows, latent_size))
            arrays["design"].check_format()
        arrays.setdefault("constants", np.full(rows, np.nan))
        unit = DataTerm(self.family, family._likelihood, **arrays)
        roles = [dict(family._roles)[name] for name in self.places]
        return FittedData(OpenData(unit, roles=roles), list(self.places.values()))


def data_records(model: Model) -> dict[str, DataRecord]:
    """A record of each data term, which shares that term's arrays."""
    return {
        name: _record(fitted, bool(model.recipe or model.paths))
        for name, fitted in fitted_data(model).items()
    }


def _record(fitted: FittedData, whole: bool) -> DataRecord:
    """A ``whole`` record has the design whatever its size, and gives the log-likelihood too."""
    term, unit, design = fitted.term, fitted.term.unit, fitted.term.unit.design
    names = (
        "seen",
        "observed",
        "weights",
        "shapes",
        "offset",
        "gaps",
        "zero_chances",
        "multiplicities",
        "sides",
        *["constants"] * whole,
    )
    arrays = {name: getattr(unit, name) for name in names if getattr(unit, name) is not None}
    most = _RECORDED_ENTRIES[0] + _RECORDED_ENTRIES[1] * unit.seen.size
    small = scipy.sparse.issparse(design) and (whole or design.nnz <= most)
    if small:
        rows = scipy.sparse.csr_array(design)
        arrays |= {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
    family = _family(unit.name)
    arguments = {role: name for name, role in family._roles}
    places = {arguments[role]: k for role, k in zip(term.roles, fitted.places, strict=True)}
    whole = bool(small or design is None)
    return DataRecord(
        family.__name__, arrays, whole, places, term.columns, term.labels, unit.labels
    )


def _family(name: str) -> type[Observations]:
    """The package's own family of that name, or the one from which a user's class derives."""
    for family in Observations.__subclasses__():
        kinds = [family]
        for kind in kinds:
            kinds.extend(kind.__subclasses__())
        if name in (kind.__name__ for kind in kinds):
            # A link's class derives from the binomial one, and has code of its own.
            return next((k for k in BINOMIAL_DATA.values() if k.__name__ == name), family)
    raise ValueError(f"there is no data family {name!r} in this release; upgrade mcmc_spde")
