"""Weights, censoring, links, and a hurdle whose parts differ, from the table to the results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcmc_spde as ms
from tests import allowed
from tests.errors import LIMIT, chain_score

NORMAL, SPREAD = stats.norm(0, 1), stats.lognorm(0.5)
PARTS = {"presence": "kg ~ x", "positive": "kg ~ z + C(gear)"}


def survey(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    table = table.assign(site=np.arange(rows) % 8, boat=np.arange(rows) % 5, none="none")
    table = table.assign(w=rng.integers(1, 4, rows), hours=rng.uniform(0.5, 2, rows))
    table["gear"] = np.where(rng.random(rows) < 0.5, "net", "line")
    true = 0.3 + 0.5 * table.x + rng.normal(size=rows)
    table["side"] = np.select([true < -0.3, true > 1.6], ["left", "right"], "none")
    table["y"] = true.clip(-0.3, 1.6)
    table["found"] = rng.random(rows) < -np.expm1(-table.hours * np.exp(0.5 * table.x - 0.3))
    return table.assign(kg=table.found * rng.gamma(3, table.hours * np.exp(0.4 * table.z) / 3))


TABLE = survey()


def hurdle(formula=PARTS, **options):
    effects = {"presence": {"site": ms.Group("site")}, "positive": {"boat": ms.Group("boat")}}
    options = {"effects": effects, "link": "cloglog", "exposure": "hours", "weights": "w"} | options
    return ms.Regression(formula, TABLE, "hurdle_gamma", **options)


def censored(table=TABLE, **options):
    return ms.Regression("y ~ x", table, **{"censored": "side", "weights": "w"} | options)


def by_side(law, table):
    y, side = table.y.to_numpy(), table.side.to_numpy()
    return np.select(
        [side == "left", side == "right"], [law.logcdf(y), law.logsf(y)], law.logpdf(y)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": TABLE.w.where(TABLE.index != 7, -1)}, "'weights' .* negative in row 7"),
        ({"weights": "x"}, r"'x' of data is negative in \d+ rows: "),
        ({"weights": 0}, "0 in every row"),
        ({"weights": TABLE.w.where(TABLE.index != 7)}, "missing or infinite in row 7"),
        (
            {"censored": TABLE.side.where(TABLE.index != 4, "below")},
            "'below', in row 4; .*\"left\"",
        ),
        ({"censored": TABLE.side.where(TABLE.index != 4)}, 'missing in row 4; .*"none"'),
        ({"censored": "found"}, 'no side, such as (True|False).*"right"'),
        ({"censored": ["left"] * 3}, "120 rows"),
        ({"censored": "side", "family": "tweedie"}, "'gaussian', 'student', 'gamma', 'lognormal'"),
        ({"link": "probit"}, "only the link 'identity'"),
        ({"link": "log", "family": "binomial"}, "'logit', 'probit', 'cloglog'"),
        ({"link": ["probit"], "family": "hurdle_gamma"}, "'cloglog'], for its presence"),
        ({"link": "probit", "family": "binomial", "exposure": "hours"}, 'link="cloglog"'),
    ],
)
def test_bad_options_name_their_rows_or_the_choices(options, message):
    with pytest.raises(ValueError, match=message):
        ms.Regression("y ~ x", TABLE, **options)


@pytest.mark.parametrize(
    ("formula", "effects", "message"),
    [
        ({"presence": "kg ~ x"}, None, "under 'positive' it has None"),
        ({"presence": "kg ~ x", "amount": "kg ~ x"}, None, r"it has \['amount'\]"),
        ({"presence": "found ~ x", "positive": "kg ~ x"}, None, "responses 'found' and 'kg'"),
        ({"presence": "kg ~ x", "positive": "kg ~ x**2"}, None, r"write I\(x\*\*2\)"),
        ({"presence": "kg ~ x", "positive": "kg ~ 0"}, None, "positive part has no coefficient"),
        ("kg ~ x", {"presence": {}, "site": ms.Group("site")}, r"it has \['site'\]"),
        ("kg ~ x", {"presence": {"site": "site"}}, r"effects\['presence'\] must map"),
    ],
)
def test_bad_parts_are_refused(formula, effects, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ms.Regression(formula, TABLE, "hurdle_gamma", effects=effects)


def test_only_a_hurdle_has_parts():
    with pytest.raises(TypeError, match="hurdle_gamma"):
        ms.Regression(PARTS, TABLE, "tweedie")


def test_the_error_for_a_detection_limit_has_code_that_reads_it():
    y = pd.Series(["<0.4", "1.5", "< 0.5", "2.5"])
    with pytest.raises(ValueError, match="censored=") as error:
        ms.Regression("y ~ 1", {"y": y})
    side, limit = str(error.value).split("side = ")[1].split(". Reading")[0].split(" and ")
    table = {"side": eval(side, {"np": np, "y": y}), "y": eval(limit, {"y": y})}
    assert "2 rows are censored on the left" in str(ms.Regression("y ~ 1", table, censored="side"))


def test_sides_may_be_given_in_any_form():
    shuffled, shouted = TABLE.side.sample(frac=1, random_state=0), " " + TABLE.side.str.upper()
    expected = censored()._statement.beside["censored"]
    for given in shuffled, shouted, TABLE.side.tolist(), TABLE.side.astype("category"):
        np.testing.assert_array_equal(
            censored(censored=given)._statement.beside["censored"], expected
        )


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ x + gear", "student", {"censored": "side"}),
        ("kg ~ x + gear", "tweedie", {"exposure": "hours"}),
        ("found ~ x", "binomial", {"link": "cloglog", "exposure": "hours"}),
        (PARTS, "hurdle_lognormal", {"link": "probit"}),
    ],
)
def test_whole_weights_give_the_posterior_of_repeated_rows(formula, family, options):
    table, found = TABLE.assign(w=TABLE.w * (TABLE.index % 9 > 0)), []
    for rows, weights in (table, "w"), (table.loc[table.index.repeat(table.w)], None):
        given = options | {"effects": {"site": ms.Group("site")}, "weights": weights}
        model = ms.Regression(formula, rows, family, **given)._model
        values = np.array([each.prior.median() for each in model.unknowns])
        latent = np.sin(np.arange(model.points.read_size)) / 3
        logs = sum(term.log_likelihoods(latent[None]).sum() for term in model.terms_at(values))
        priors = [
            each.prior.precision(values[:0]).toarray() for each in model.effects if each.labels
        ]
        found.append(np.concatenate([[logs], values, model.points.centres, *map(np.ravel, priors)]))
    np.testing.assert_allclose(*found, 1e-9, 1e-12)


def test_weights_that_leave_no_noise_bring_a_warning():
    effects = {"row": ms.Group("x")}
    with pytest.warns(ms.SamplingWarning, match="repeated exactly.*Fix sd"):
        censored(effects=effects)
    censored(effects=effects, priors={"sd": 1})
    censored(effects=effects, weights=TABLE.w / TABLE.w[TABLE.side == "none"].mean())
    censored(pd.concat([TABLE, TABLE.assign(y=TABLE.y + 0.1)]), effects=effects)


def test_each_part_of_a_hurdle_has_its_own_names():
    model = hurdle({"presence": "~ x", "positive": PARTS["positive"]})
    assert {*model._model.names} == {
        *("presence_site_sd", "presence_Intercept", "presence_x", "positive_boat_sd", "shape"),
        *("positive_Intercept", "positive_z", "positive_C(gear)[T.net]"),
    }
    assert "cloglog for presence" in str(model)
    assert "positive_boat = Group" in str(pickle.loads(pickle.dumps(model)))
    assert model.prior_predict(draws=3, seed=1).shape == (3, 120)
    for scale in "mean", "observation":
        assert not model.prior_predict(TABLE.assign(hours=0), draws=3, scale=scale, seed=1).any()


def _against_quadrature(model, names, log_likelihood):
    """Hold the draws and log Z of two parameters to a sum over a grid."""
    first, second = np.meshgrid(np.linspace(-4, 4, 241), np.linspace(-3, 3, 241), indexing="ij")
    logs = NORMAL.logpdf(first) + stats.norm(0, 0.5).logpdf(second) + np.log(8 / 240 * 6 / 240)
    logs += log_likelihood(first[..., None], np.exp(second)[..., None])
    run, shares = ms.autosample(model, seed=1, min_ess=2000), special.softmax(logs)
    for grid, draws in (
        (first, run.parameters[names[0]]),
        (second, np.log(run.parameters[names[1]])),
    ):
        mean = np.sum(shares * grid)
        assert chain_score(draws, mean) < LIMIT
        assert chain_score((draws - mean) ** 2, np.sum(shares * (grid - mean) ** 2)) < LIMIT
    return special.logsumexp(logs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name", "law"),
    [
        ("gaussian", "sd", stats.norm),
        ("student", "scale", lambda eta, scale: stats.t(4, eta, scale)),
        ("lognormal", "sd", lambda eta, sd: stats.lognorm(sd, scale=np.exp(eta - sd**2 / 2))),
        ("gamma", "shape", lambda eta, k: stats.gamma(k, scale=np.exp(eta) / k)),
    ],
)
def test_a_censored_and_weighted_posterior_is_that_of_quadrature(family, name, law):
    table = TABLE[:12].assign(y=TABLE.y + 0.8, w=TABLE.hours)
    priors = {"Intercept": NORMAL, name: SPREAD} | ({"df": 4} if family == "student" else {})
    model = ms.Regression("y ~ 1", table, family, priors=priors, censored="side", weights="w")
    with np.errstate(divide="ignore"):
        log_z = _against_quadrature(
            model, ["Intercept", name], lambda *at: by_side(law(*at), table) @ table.w.to_numpy()
        )
    if family == "gamma":
        population = ms.temper(model, seed=1)
        assert abs(population.log_z - log_z) < LIMIT * population.log_z_se < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("link", "law"), [("probit", stats.norm), ("cloglog", stats.gumbel_l)])
def test_a_hurdle_under_a_link_has_the_posterior_of_quadrature(link, law):
    table, priors = TABLE[:25], {"presence_Intercept": NORMAL, "shape": SPREAD, "positive_z": 0.4}
    priors["positive_x"] = stats.norm(0, 1e-6)
    kg, hours, z, w = (table[name].to_numpy() for name in ("kg", "hours", "z", "w"))
    formulas = {"presence": "kg ~ 1", "positive": "kg ~ 0 + z + x"}
    options = {"priors": priors, "link": link, "exposure": "hours", "weights": "w"}

    def log_likelihood(eta, k):
        eta = eta + np.log(hours) * (link == "cloglog")
        amounts = stats.gamma(k, scale=hours * np.exp(0.4 * z) / k).logpdf(kg + (kg == 0))
        return np.where(kg > 0, law.logcdf(eta) + amounts, law.logsf(eta)) @ w

    model = ms.Regression(formulas, table, "hurdle_gamma", **options)
    _against_quadrature(model, ["presence_Intercept", "shape"], log_likelihood)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The paths of a short run of each of the two models."""
    folder = tmp_path_factory.mktemp("runs")
    for model in hurdle, censored:
        ms.autosample(model(), seed=1, path=folder / model.__name__)
    return folder


@pytest.mark.slow
def test_a_stored_hurdle_predicts_by_its_own_parts(stored):
    run = ms.load(stored / "hurdle")
    drawn = {name: each[..., None] for name, each in run.parameters.items()}
    x, z, hours, kg, w = (TABLE[name].to_numpy() for name in ("x", "z", "hours", "kg", "w"))
    presence = drawn["presence_Intercept"] + drawn["presence_x"] * x
    presence += run.effects["presence_site"].to_numpy()[..., TABLE.site]
    positive = drawn["positive_Intercept"] + drawn["positive_z"] * z
    positive += drawn["positive_C(gear)[T.net]"] * (TABLE.gear == "net").to_numpy()
    positive += run.effects["positive_boat"].to_numpy()[..., TABLE.boat]
    chances, amounts = -np.expm1(-hours * np.exp(presence)), hours * np.exp(positive)
    np.testing.assert_allclose(run.predict(TABLE, scale="mean"), chances * amounts)
    np.testing.assert_allclose(run.total(TABLE, 1.0), np.sum(chances * amounts, axis=-1))
    np.testing.assert_allclose(run.predict(TABLE), positive + stats.gumbel_l.logcdf(presence))
    np.testing.assert_allclose(run.predict(TABLE[["x", "site"]], only="presence"), presence)
    assert chain_score((run.predict(TABLE, scale="observation") > 0) - chances, 0) < LIMIT

    law = stats.gamma(drawn["shape"], scale=amounts / drawn["shape"])
    logs = np.where(kg > 0, np.log(chances) + law.logpdf(kg + (kg == 0)), -hours * np.exp(presence))
    np.testing.assert_allclose(run.log_density(TABLE), logs, 1e-9)
    groups = run.to_arviz(log_likelihood=True, predictive=True)
    np.testing.assert_allclose(groups.log_likelihood["kg"], w * logs, 1e-9)
    assert chain_score((groups.posterior_predictive["kg"].to_numpy() > 0) - chances, 0) < LIMIT
    np.testing.assert_array_equal(run.residuals(TABLE), run.residuals())
    assert stats.kstest(run.residuals(), "norm").pvalue > 1e-3


@pytest.mark.slow
def test_pictures_follow_the_part_that_has_a_term_or_an_effect(stored, tmp_path):
    run = ms.load(stored / "hurdle")
    for name in "x", "z", "gear", "site", "boat", "presence_x", "positive_boat":
        assert ms.plot_effect(run, name, scale="mean")
    assert "cloglog" in ms.plot_effect(run, "presence_x", scale="link").get_ylabel()
    with pytest.raises(ValueError, match="name must be one of"):
        ms.plot_effect(run, "presence_z")
    run.report(tmp_path / "report.html")
    assert "positive_boat" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_checks_respect_censoring(stored):
    run, new = ms.load(stored / "censored"), survey(1500, 1)
    a, b, sd = (run.parameters[name][..., None] for name in ("Intercept", "x", "sd"))
    expected = by_side(stats.norm(a + b * TABLE.x.to_numpy(), sd), TABLE)
    np.testing.assert_allclose(run.log_density(TABLE), expected, 1e-9)
    groups = run.to_arviz(log_likelihood=True, predictive=True)
    np.testing.assert_allclose(groups.log_likelihood["y"], expected * TABLE.w.to_numpy(), 1e-9)
    drawn = groups.posterior_predictive["y"].to_numpy()
    assert (drawn.min(), drawn.max()) == (-0.3, 1.6)
    assert (
        chain_score((drawn == -0.3) - stats.norm.cdf(-0.3, a + b * TABLE.x.values, sd), 0) < LIMIT
    )
    assert run.predict(TABLE, scale="observation").min() < -2
    np.testing.assert_array_equal(run.residuals(TABLE), run.residuals())
    with pytest.raises(ValueError, match="lacks its column 'side'"):
        run.log_density(TABLE.drop(columns="side"))

    known = {"Intercept": stats.norm(0.3, 0.01), "x": 0.5, "sd": 1}
    for table, rows in (TABLE, new), (new, None):
        residuals = ms.autosample(censored(table, priors=known), seed=1).residuals(rows)
        assert stats.kstest(residuals, "norm").pvalue > 1e-3


@pytest.mark.slow
@allowed.UNCONVERGED
def test_a_run_resumes_only_with_the_same_options(stored):
    swapped = TABLE.side.replace({"left": "right", "right": "left"})
    others = {
        "hurdle": [
            (hurdle(link="probit"), "its link was 'cloglog'"),
            (hurdle(weights=None), "not the same"),
            (hurdle("kg ~ x"), "in the positive part its terms"),
            (hurdle(effects={"site": ms.Group("site")}), "list of effects"),
        ],
        "censored": [
            (censored(censored=swapped), "not the same"),
            (censored(censored="none"), "not the same"),
        ],
    }
    for model in hurdle, censored:
        path = stored / model.__name__
        for other, message in others[model.__name__]:
            with pytest.raises(ValueError, match=message):
                ms.resume(path, other)
        kept = ms.load(path).potential.shape[1]
        assert ms.resume(path, model(), total_draws=kept + 10).potential.shape[1] > kept


@pytest.mark.slow
def test_cross_validation_weighs_rows_and_scores_a_censored_one_by_its_chance():
    table, known = survey(600, 2), {"Intercept": stats.norm(0.3, 1e-3), "x": 0.5, "sd": 1}
    result = ms.cross_validate(censored(table, priors=known), 2, seed=1)
    law, (row,) = stats.norm(0.3 + 0.5 * table.x, 1), result.table.to_dict("records")
    np.testing.assert_allclose(result.pointwise["model"], by_side(law, table), 0, 1e-3)
    assert row["elpd"] == pytest.approx(table.w @ result.pointwise["model"])
    assert row["elpd"] == pytest.approx(result.fits["elpd"].sum())
    assert abs(row["coverage"] - 0.9) < LIMIT * 0.3 / 500**0.5
    assert stats.kstest(result.residuals["model"], "norm").pvalue > 1e-3
    means = law.ppf((np.arange(500)[:, None] + 0.5) / 500).clip(-0.3, 1.6).mean(axis=0)
    expected = np.average((means - table.y) ** 2, weights=table.w) ** 0.5
    assert row["rmse"] == pytest.approx(expected, rel=0.02)
    for options, message in ({"weights": None}, "weights"), ({"censored": None}, "censored"):
        with pytest.raises(ValueError, match=f"differ in {message}"):
            ms.cross_validate({"a": censored(), "b": censored(**options)})


@pytest.mark.slow
def test_a_narrow_density_is_integrated_through_the_weighted_rows():
    """Each row is predicted from the one other row of its group."""
    table = TABLE[:40].assign(g=np.arange(40) // 2, fold=np.arange(40) % 2, w=TABLE.hours * 1e-6)
    given = {"effects": {"g": ms.Group("g")}, "priors": {"g_sd": 1, "sd": 1e-3}, "weights": "w"}
    result = ms.cross_validate(ms.Regression("x ~ 0", table, **given), "fold", seed=1)
    precisions, others = table[["hours", "x"]].to_numpy()[np.arange(40) ^ 1].T
    law = stats.norm(precisions * others / (1 + precisions), np.sqrt(1 / (1 + precisions) + 1e-6))
    np.testing.assert_allclose(result.pointwise["model"], law.logpdf(table.x), 1e-6)


@pytest.mark.slow
def test_a_hurdle_with_its_own_parts_is_cross_validated():
    plain = hurdle({"presence": "kg ~ 1", "positive": "kg ~ 1"}, link="probit")
    result = ms.cross_validate({"plain": plain, "own": hurdle()}, "boat", seed=1)
    assert result.converged
    assert result.table.index[0] == "own"
