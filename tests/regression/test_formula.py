"""A formula's model matrix against one made by hand, and what a formula may not hold."""

import math
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcmc_spde as ms
from mcmc_spde.inputs import Rows
from mcmc_spde.regression import factors
from mcmc_spde.regression.formula import Formula

RNG = np.random.default_rng(0)
AWKWARD = ["age<5", "age>5", "sea depth", "sea depth max", "sea_depth", "class", "yield", "m²"]
AWKWARD += ["\u00b5g", "\u03bcg", "Solar.R", "farmer's age", "C", "scale", "a:b", "2020"]
TABLE = pd.DataFrame(RNG.uniform(1, 9, (48, 19)), columns=["y", "x", "z", *AWKWARD]).assign(
    g=np.resize(list("abc"), 48),
    haul=2**60 + np.arange(48) % 4,
    dose=np.resize(np.float32([0.11, 0.21, 0.31]), 48),
)
X, Z = TABLE.x, TABLE.z


def fitted(text, table=TABLE, **namespace):
    formula, rows = Formula(text, list(table), namespace), Rows("data", table)
    formula.responses(rows)
    return formula, formula.fit(rows)


def scaled(column):
    return (column - column.mean()) / column.std()


def assert_gives(terms, wanted, table=TABLE, **namespace):
    """In the fit, and for a few rows after storing and after pickling."""
    formula, matrix = fitted(f"y ~ 0 + {terms}", table, **namespace)
    np.testing.assert_allclose(matrix, wanted := np.column_stack(wanted).astype(float), atol=1e-12)
    copies = [Formula.restored(formula.stored()), pickle.loads(pickle.dumps(formula))]
    for each in copies:
        np.testing.assert_allclose(each.matrix(Rows("table", table[5:1:-1])), wanted[5:1:-1])


def test_any_name_is_its_own_column_with_its_own_state():
    terms = " + ".join(f"scale(`{name}`)" for name in AWKWARD)
    assert_gives(terms, [scaled(TABLE[name]) for name in AWKWARD])


@pytest.mark.parametrize(
    ("terms", "wanted"),
    [
        ("I(center(x) * center(x))", [(X - X.mean()) ** 2]),
        ("I(`sea depth max` - `sea depth`)", [TABLE["sea depth max"] - TABLE["sea depth"]]),
        ("log(Solar.R) + log(yield) + log(m²)", [np.log(TABLE[["Solar.R", "yield", "m²"]])]),
        ("exp(`x`) + {x * z} + Q('a:b')", [np.exp(X), X * Z, TABLE["a:b"]]),
        ("C(C > 5) + scale(scale)", [TABLE.C <= 5, TABLE.C > 5, scaled(TABLE.scale)]),
        ("np.where(x > 5, 'b]', 'a)')", [X <= 5, X > 5]),
        ("(x + z)**2", [X, Z, X * Z]),
        ("x * z - x:z", [X, Z]),
        ("C(haul)", [np.eye(4)[TABLE.haul % 4]]),
        ("C(haul % 2)", [np.eye(2)[TABLE.haul % 2]]),
        (f"I(haul == {2**60 + 1}) + I(haul**2)", [TABLE.haul % 4 == 1, np.full(48, 2.0**120)]),
        ("I(dose == 0.21) + I(dose >= 0.11)", [TABLE.g == "b", np.ones(48)]),
    ],
)
def test_terms_have_the_values_that_they_state(terms, wanted):
    assert_gives(terms, wanted)


def test_terms_are_called_as_they_are_written():
    terms = ["Intercept", "`a:b`", "log(`a:b`)", "log(`x`)", "x.abs().round()", "g:I(z ** 2)"]
    assert list(fitted(f"y ~ {' + '.join(terms[1:])}")[0].terms) == terms


def test_the_dot_keeps_its_order_after_storing():
    assert_gives("log(z) + .", [np.log(Z), X, Z], TABLE[["y", "x", "z"]])


@pytest.mark.parametrize("terms", ["C(dose)", "I(dose == 0.21)"])
def test_single_and_double_precision_give_the_same_rows(terms):
    doubles = TABLE.assign(dose=np.resize([0.11, 0.21, 0.31], 48))
    for first, second in (TABLE, doubles), (doubles, TABLE):
        formula, matrix = fitted(f"y ~ {terms}", first)
        np.testing.assert_array_equal(formula.matrix(Rows("table", second)), matrix)


def test_long_integers_that_became_floats_are_refused():
    with pytest.raises(ValueError, match="too few digits"):
        fitted("y ~ C(haul)")[0].matrix(Rows("table", TABLE.astype({"haul": float})))


def test_a_part_of_the_terms_needs_only_its_columns():
    formula, matrix = fitted("y ~ C(haul) + g + scale(x)")
    rows = formula.filled(Rows("table", TABLE[["x"]][::-1]), formula.columns_of(["scale(x)"]))
    np.testing.assert_array_equal(formula.matrix(rows)[:, -1], matrix[::-1, -1])


def test_levels_that_differ_by_a_decimal_zero_have_their_own_names():
    table = TABLE.assign(v=np.resize(["v2", "v2.0"], 48), n=np.resize([1.0, 1.5], 48))
    names = fitted("y ~ 0 + v:C(n)", table)[0].names
    assert names == [f"v[{v}]:C(n)[{n}]" for n in (1, 1.5) for v in ("v2", "v2.0")]


def test_the_callers_own_names_come_before_the_listed_ones():
    formula, matrix = fitted("y ~ 0 + scale(x) + log(x)", scale=lambda x: x / 1e3, log=np.log10)
    np.testing.assert_allclose(matrix, np.column_stack([X / 1e3, np.log10(X)]))
    assert formula.unlisted == "your own scale"
    assert_gives("I(x - center)", [X - 2], center=2)


def test_a_librarys_function_of_the_same_name_changes_nothing():
    wanted = [np.log(X), np.sqrt(X), scaled(X) / math.sqrt(47)]
    assert_gives("log(x) + sqrt(x) + poly(x)", wanted, log=math.log, sqrt=np.sqrt, poly=np.poly)


def test_a_function_that_changes_its_argument_changes_no_other_term():
    def doubled(column):
        column *= 2
        return column

    matrix = fitted("y ~ 0 + doubled(x) + x + x.map(lambda v: v + 1)", doubled=doubled)[1]
    np.testing.assert_allclose(matrix, np.column_stack([2 * X, X, X + 1]))


@pytest.mark.parametrize(
    "term",
    [
        "I(x > x.median())",
        "np.minimum(x, x.quantile(0.99))",
        "I(x < x.quantile(0.01))",
        f"x.where(x != {X.sort_values().iloc[9]}, x.median())",
        "x.rank()",
        "x.cummax()",
        "x.sort_values()",
        "x.groupby(g, observed=True).transform('mean')",
        "C(pd.qcut(x, 3))",
        "I(x * weights)",
    ],
)
def test_a_term_that_reads_other_rows_is_refused(term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        fitted(f"y ~ {term}", pd=pd, weights=list(range(48)))


def test_a_term_that_reads_other_rows_only_in_a_new_table_is_refused_there():
    formula, _ = fitted("y ~ x.where(x > 0, x.median())")
    with pytest.raises(ValueError, match="depends on the other rows"):
        formula.matrix(Rows("table", {"x": [1, -99, 3, 8]}))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("y ~ x + x**2", "write I(x**2)"),
        ("y ~ x + log(x)^2", "write I(log(x)**2)"),
        ("y ~ g:`sea depth`**3", "write I(`sea depth`**3)"),
        ("y ~ x*x", "write I(x * x)"),
        ("y**2 ~ x", "write I(y**2)"),
        ("y - z ~ x", "write I(y - z)"),
        ("y / z ~ x", "write I(y / z)"),
        ("y ~ x z", "between `x` and `z`"),
        ("y ~ log(`x)", "backtick is not closed"),
        ("y ~ log(depth)", "must give a value for each row"),
        ("y ~ C(pd.cut(x, [2, 5, 9]))", "is missing in"),
        ("y ~ Intercept", "two coefficients the name 'Intercept'"),
        ("y ~ kind", "two underscores"),
        ("y ~ (x | g)", 'effects={"g": Group("g", slopes="x")}'),
        ("y ~ (1 + x + z | g)", 'Group("g", slopes=["x", "z"])}. Slopes are on numeric'),
        ("y ~ (x || g)", '{"g": Group("g"), "g_x": Group("g", by="x")}'),
        ("y ~ (0 + x + z | g)", "(0 + x + z || g): these effects are independent"),
        ("y ~ s(g, bs='mrf', by=x)", 'Areas("g", neighbours, by="x")'),
        ("y ~ (x - 1 | g)", 'effects={"g_x": Group("g", by="x")}'),
        ("y ~ (log(x) | g)", "add log(x) to the table"),
        ("y ~ te(x, z, k=c(5, 5))", 'Field(["x", "z"])}. That is another model'),
        ("y ~ ti(x, z)", "includes the main effects"),
        ("y ~ s(g, bs='re')", 'Group("g")'),
        ("y ~ s(x, bs='cc')", 'Smooth("x", period='),
        ("y ~ s(x, g, bs='fs')", 'Smooth("x", by="g")'),
        ("y ~ s(log(x))", "add log(x) to the table"),
        ("y ~ ifelse(x > 1, x, 0)", "np.where"),
    ],
)
def test_a_formula_that_would_mean_something_else_is_refused(text, shown):
    table = TABLE.assign(Intercept=X, kind=np.resize(["A", "__other"], 48))
    with pytest.raises(ValueError) as error:
        fitted(text, table, depth=5.0, pd=pd)
    assert shown in str(error.value)


@pytest.mark.parametrize("term", ["(1 | g)", "(x | g)", "(x || g)", "(0 + x | g)", "s(x)"])
def test_advice_that_gives_the_same_model_claims_no_other(term):
    with pytest.raises(ValueError, match="is an effect") as error:
        fitted(f"y ~ {term}")
    assert "another model" not in str(error.value)


@pytest.mark.parametrize("terms", ["x - z", "x / z"])
def test_an_operator_that_looks_like_arithmetic_is_warned_of(terms):
    with pytest.warns(ms.SamplingWarning, match=rf"I\({terms}\)"):
        fitted(f"y ~ {terms}")
    assert_gives(f"I({terms})", [TABLE[["x", "z"]].eval(terms)])
    assert fitted("y ~ g / x - 1")[1].shape == (48, 6)


@pytest.mark.parametrize(
    "terms",
    [
        "C(id, Sum)",
        "C(id // 2)",
        "C(id % 40):bs(x, df=40)",
        "poly(x, 3000)",
        ":".join(f"C(x > {k / 12:.2f})" for k in range(1, 12)),
        "(" + " + ".join(f"I(x + {k})" for k in range(40)) + ")**4",
    ],
    ids=lambda terms: terms[:24],
)
def test_too_many_coefficients_are_refused_in_little_memory(terms):
    table = pd.DataFrame({"id": np.arange(4000), "x": np.linspace(0, 1, 4000), "y": 0.0})
    fitted("y ~ bs(x, df=4)", table)  # so that nothing is imported below
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="limit is 1,000"):
            fitted(f"y ~ {terms}", table)
        assert tracemalloc.get_traced_memory()[1] < 8 * 4000 * 1000 / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "terms", ["g * C(haul)", "0 + g:x + C(haul)", "bs(x, df=4):g + poly(z, 2)"]
)
def test_the_count_before_the_matrix_is_its_width(terms, monkeypatch):
    width = fitted(f"y ~ {terms}")[1].shape[1]
    monkeypatch.setattr(factors, "MOST_COEFFICIENTS", width)
    fitted(f"y ~ {terms}")
    monkeypatch.setattr(factors, "MOST_COEFFICIENTS", width - 1)
    with pytest.raises(MemoryError, match=f"at least {width} "):
        fitted(f"y ~ {terms}")


def stored_earlier(text, names, **columns):
    """As releases wrote it before each call had a state of its own."""
    listed = [[name, *each] for name, each in columns.items()]
    rest = {"unlisted": "", "response": "y", "left": ["y"], "constants": {}}
    return {"text": text, "names": names, "columns": listed} | rest


def test_an_earlier_stored_formula_keeps_its_meaning_and_its_names():
    names = ["Intercept", "x", "v[T.v2]", "v[T.v2]", "C(n)[T.1.152921504606848e+18]"]
    stored = stored_earlier(
        "y ~ x + x**2 + v + C(n)",
        names,
        x=(None, np.arange(3.0)),
        v=(np.array(["v1", "v2", "v2.0"]), np.arange(3)),
        n=(None, 2.0**60 + np.array([0, 1024, 0])),
    )
    formula = Formula.restored(stored)
    matrix = formula.matrix(Rows("table", {"x": [7], "v": ["v2.0"], "n": [2**60 + 1025]}))
    assert formula.names == names and matrix.tolist() == [[1, 7, 0, 1, 1]]


def test_an_earlier_stored_formula_whose_calls_shared_a_state_does_not_predict():
    names = ["scale(`age<5`)", "scale(`age>5`)"]
    columns = dict.fromkeys(["age<5", "age>5"], (None, np.arange(3.0)))
    with pytest.raises(ValueError, match="fit the model again"):
        Formula.restored(stored_earlier(f"y ~ 0 + {' + '.join(names)}", names, **columns))


def test_a_stored_response_is_not_run():
    stored = fitted("y ~ x")[0].stored()
    with pytest.raises(ValueError, match="not among the functions"):
        Formula.restored(stored | {"text": "I(open('ran', 'w').write('x')) ~ x"})
    assert not Path("ran").exists()


def test_an_unknown_family_is_told_the_families_once():
    for family in "qqq", "poison":
        with pytest.raises(ValueError) as error:
            ms.Regression("y ~ 1", TABLE, family)
        assert str(error.value).count("'tweedie'") == 1
