"""Predictions do not depend on the rows' order, on rows with no response, or on the library.

Each model has a column of one type in every role that takes it. Its parameters are fixed, so its
posterior is Gaussian and a short run is enough. Their default priors are compared as text.
"""

import itertools
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, assume, given, seed, settings
from hypothesis import strategies as st

import mcmc_spde as ms
from mcmc_spde.inputs import Rows
from tests.errors import chain_score
from tests.regression.column_types import LIBRARIES, NOT_IN_POLARS, TYPES, VALUES

ROWS, NOISE = 120, 0.3
#: For the largest of some 50,000 scores, each from 100 batches.
LIMIT = 6.5
LINE = ms.Grid(6, bounds=(0, 1), boundary="neumann")
MAP = [("a", "b"), ("b", "c")]


class Role(NamedTuple):
    """The use of a column, and what makes a term or an effect from its name and its values.

    `anywhere` says that predictions may have values that the fit had not.
    """

    use: str
    make: object
    anywhere: bool = False


def _time(dynamics):
    return Role("time", lambda c, _: ms.TimeSeries(c, dynamics), True)


def _areas(column, values):
    return ms.Areas(column, list(itertools.pairwise(values.drop_duplicates())))


ROLES = {
    "term": Role("term", lambda c, _: c),
    "interaction": Role("term", lambda c, _: f"{c}:x"),
    "factor": Role("label", lambda c, _: f"C({c})"),
    "group": Role("label", lambda c, _: ms.Group(c), True),
    "nested": Role("label", lambda c, _: ms.Group(["g", c]), True),
    "areas": Role("label", _areas, True),
    "group_by": Role("term", lambda c, _: ms.Group("g", by=c), True),
    "smooth_by": Role("term", lambda c, _: ms.Smooth("x", by=c, knots=4)),
    "series_by": Role("term", lambda c, _: ms.TimeSeries("t", by=c)),
    "field_by": Role("term", lambda c, _: ms.Field("x", LINE, by=c)),
    "ar1": _time("ar1"),
    "walk": _time("walk"),
    "independent": _time("independent"),
    "diffusion": Role("time", lambda c, _: ms.Field("x", LINE, time=c, dynamics="diffusion"), True),
    "areas_in_time": Role("time", lambda c, _: ms.Areas("g", MAP, time=c), True),
    "smooth": Role("axis", lambda c, _: ms.Smooth(c), True),
    "field": Role("axis", lambda c, _: ms.Field(c)),
}


class Case(NamedTuple):
    """For each role, places among a type's values; and what is done to the table."""

    fitted: dict
    blank: dict
    order: list
    rho: float
    seed: int


@st.composite
def cases(draw, roles):
    # Both halves have some, so that a column of booleans has both of its values.
    halves = (range(2, VALUES // 2), range(VALUES // 2, VALUES - 2))
    some = [st.lists(st.sampled_from(h), min_size=2, max_size=3, unique=True) for h in halves]
    fitted = {name: draw(some[0]) + draw(some[1]) for name in roles}
    count = draw(st.integers(2, 5))
    anything = st.lists(st.integers(-1, VALUES - 1), min_size=count, max_size=count)
    blank = {name: draw(anything) for name in roles}
    order = draw(st.permutations(range(ROWS + count)))
    assume(order != sorted(order))
    return Case(fitted, blank, order, draw(st.sampled_from([0.8, -0.8])), draw(st.integers(0, 99)))


def places_of(case):
    """The rows with a response and then those with none, with places in each role's column."""
    rng, count = np.random.default_rng(case.seed), len(case.order)
    table = {"x": rng.random(count), "g": rng.choice([*"abc"], count), "t": rng.choice(3, count)}
    y = rng.normal(0, NOISE, count)
    for name, places in case.fitted.items():
        table[name] = np.append(rng.permutation(np.resize(places, ROWS)), case.blank[name])
        y += rng.normal(0, 0.3, VALUES)[table[name]]
    return pd.DataFrame(table | {"y": np.where(np.arange(count) < ROWS, y, np.nan)})


def asked_places(case, row):
    """Copies of a fitted row, in each of which the column of one role has another value."""
    rows = []
    for name, places in case.fitted.items():
        others = {0, VALUES // 2, VALUES - 1, *case.blank[name]} - {-1}
        wanted = sorted({*places, *others} if ROLES[name].anywhere else places)
        rows += [row | {name: place, "role": name} for place in wanted]
    return pd.DataFrame(rows).drop(columns="y")


def typed(places, kind):
    columns = {name: kind.at(places[name].to_numpy()).array for name in ROLES if name in places}
    return places.assign(**columns)


def model(table, kind, roles, priors=None):
    made = {name: ROLES[name].make(name, kind.values) for name in roles}
    terms = [each for each in made.values() if isinstance(each, str)]
    effects = {name: each for name, each in made.items() if not isinstance(each, str)}
    return ms.Regression(
        f"y ~ {' + '.join(terms)}", table, effects=effects, priors=priors, sd=NOISE
    )


def default_priors(model):
    lines = str(model).partition("Priors:\n")[2].splitlines()
    pairs = (line.split(maxsplit=1) for line in lines)
    return {name: law for name, law in pairs if name.startswith(tuple(f"{r}_" for r in ROLES))}


def fixed(names, table, rho):
    """A value for each of the effects' parameters, in the scale of its column."""

    def span(column):
        values = table[column]
        if isinstance(values.dtype, pd.PeriodDtype):
            return np.ptp(values.array.asi8)
        return np.ptp(Rows("table", table).numbers(column)) or VALUES

    values = {}
    for role in set(table) & set(ROLES):
        values |= {f"{role}_rho": rho, f"{role}_mixing": 0.5, f"{role}_length_scale": 0.8}
        size = 1.0
        if role.endswith("_by") and not Rows("table", table).is_categorical(role):
            size = np.abs(Rows("table", table).numbers(role)).max()
        values[f"{role}_sd"] = 0.5 / size
    if "field" in table:
        values["field_length_scale"] = span("field") / 4
    if "diffusion" in table:
        values["diffusion_time_scale"] = span("diffusion") / 2
    return {name: values[name] for name in names if name in values}


def check(case, kind, convert):
    places = places_of(case)
    clean, changed = typed(places[:ROWS], kind), convert(typed(places.iloc[case.order], kind))
    asked = typed(asked_places(case, places.to_dict("records")[0]), kind)

    defaults = [default_priors(model(each, kind, case.fitted)) for each in (clean, changed)]
    priors = fixed(defaults[0], clean, case.rho)
    assert {name: defaults[1][name] for name in priors} == {n: defaults[0][n] for n in priors}

    first, second = (
        ms.sample(model(each, kind, case.fitted, priors), draws=250, warmup=50, seed=k, workers=1)
        for k, each in enumerate((clean, changed))
    )
    wanted, found = first.predict(asked), second.predict(convert(asked))
    centre = (wanted + found).mean(axis=(0, 1)) / 2
    changes = np.stack([found - wanted, np.abs(found - centre) - np.abs(wanted - centre)], -1)
    scores = {r: chain_score(changes[:, :, asked.role == r], 0) for r in case.fitted}
    assert {role: score for role, score in scores.items() if not score < LIMIT} == {}

    # One run has one set of draws, so here there is no Monte Carlo error.
    with tempfile.TemporaryDirectory() as folder:
        second.save(Path(folder, "run"))
        backwards = ms.load(Path(folder, "run")).predict(asked[::-1])
    np.testing.assert_allclose(backwards[..., ::-1], found, atol=1e-6)


def holds(name, library, examples=1):
    """Each type and library has cases of its own, since the seed is made of their names."""
    kind = TYPES[name]

    # Shrinking would take hundreds of runs, and a failure names its role as it is.
    @seed(f"{name} in {library}")
    @settings(max_examples=examples, phases=[Phase.generate])
    @given(cases([role for role, each in ROLES.items() if each.use in kind.uses]))
    def for_any(case):
        check(case, kind, LIBRARIES[library])

    for_any()


@pytest.mark.slow
def test_order_rows_with_no_response_and_load_change_no_prediction():
    holds("text", "pandas")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "library"),
    [(n, lib) for n in TYPES for lib in LIBRARIES if lib != "polars" or n not in NOT_IN_POLARS],
)
def test_that_holds_for_every_type_in_every_library(name, library):
    holds(name, library)
