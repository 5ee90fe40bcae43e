"""Prior draws, the densities of responses, and residuals."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcmc_spde as ms
from benchmarks.regressions import calibration
from mcmc_spde.regression.families import FAMILIES
from tests import allowed
from tests.regression import laws, tables

pytestmark = [allowed.UNTUNED, allowed.COARSE]


def but_slow(cases, *quick):
    return [pytest.param(each, marks=[] if each in quick else pytest.mark.slow) for each in cases]


def fixed(effect):
    """Values for the parameters of one of the calibration's effects, and its covariance then."""
    values = {
        f"e_{n}": calibration.PRIORS[f"e_{n}"].ppf(0.8) for n in calibration.EFFECTS[effect][1]
    }
    return values | {"e_sd": 0.7}, 0.49 * calibration.EFFECTS[effect].covariance(*values.values())


@pytest.mark.parametrize("effect", but_slow(calibration.EFFECTS, "smooth", "AR(1) areas"))
def test_prior_draws_have_each_effects_covariance(effect):
    priors, covariance = fixed(effect)
    table, count = calibration.TABLE.assign(response=0.0), 600
    priors |= {"Intercept": stats.norm(2, 0.3), "e_sd": stats.uniform(0.35, 0.7)}
    options = {"effects": {"e": calibration.EFFECTS[effect].effect}, "priors": priors, "sd": 0.2}
    drawn = ms.Regression("response ~ 1", table, **options).prior_predict(draws=count, seed=1) - 2
    exact = covariance * (1 + 1 / 12) + 0.09 + 0.04 * np.eye(len(table))
    whitened = np.linalg.solve(np.linalg.cholesky(exact), drawn.T)
    assert abs(whitened.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    squares = np.mean(whitened**2, axis=0)
    assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(count)
    assert abs(np.corrcoef(whitened) - np.eye(len(table))).max() < 6 / np.sqrt(count)


def test_default_priors_of_collinear_coefficients_are_drawn_jointly():
    table = tables.SURVEY.assign(year=tables.SURVEY.year + tables.SURVEY.X)
    wide, centred = (
        ms.Regression(f"level ~ {terms}", table).prior_predict(scale="link", draws=4000, seed=1)
        for terms in ("year + I(year**2)", "poly(year, 2)")
    )
    np.testing.assert_allclose(wide.std(axis=0), centred.std(axis=0), rtol=0.07)
    assert abs(wide.mean() - table.level.mean()) < 4 * wide.mean(axis=1).std() / np.sqrt(4000)


@pytest.mark.parametrize("family", FAMILIES)
def test_default_priors_give_possible_responses(family):
    table, options = laws.drawn_table(family, 30)
    model = ms.Regression("y ~ z", table, family, effects={"site": ms.Group("site")}, **options)
    drawn = model.prior_predict(draws=300, seed=1)
    assert drawn.shape == (300, 30)
    assert not np.isnan(drawn).any()
    assert (drawn.min() < 0) == (family in ("gaussian", "student"))
    np.testing.assert_array_equal(model.prior_predict(table, draws=300, seed=1), drawn)


def test_prior_draws_take_arrays_new_levels_and_new_times():
    table = tables.SURVEY
    priors = {"Intercept": 0.0, "boat_sd": 1e-9, "space_sd": 1e-9, "deep_sd": 1e-9}
    effects = {name: tables.EFFECTS[name] for name in ("space", "boat")}
    del priors["deep_sd"]
    model = ms.Regression(
        "fish ~ 1", table, "poisson", effects=effects, priors=priors, exposure=table.hours
    )
    np.testing.assert_allclose(model.prior_predict(scale="mean", draws=3)[0], table.hours, 1e-6)
    new = table.assign(boat="Z", year=2010)
    assert abs(model.prior_predict(new, scale="link", draws=3)).max() < 1e-6
    with pytest.raises(ValueError, match="draws"):
        model.prior_predict(draws=0)


@pytest.mark.slow
@pytest.mark.parametrize("family", but_slow(FAMILIES, "hurdle_gamma"))
def test_densities_match_scipy_and_residuals_are_normal(family):
    table, options = laws.drawn_table(family, 900)
    fit, held = table[:600], table[600:]
    model = ms.Regression("y ~ z", fit, family, effects={"site": ms.Group("site")}, **options)
    tables.quick(model, draws=100, warmup=60, path="run")
    run, some = ms.load("run"), held[:12]
    eta = run.predict(some, only="positive" if "hurdle" in family else None)
    presence = run.predict(some, only="presence") if "hurdle" in family else None
    values = {name: each[..., None] for name, each in run.parameters.items()}
    eta += np.log(some.hours.to_numpy())
    exact = laws.log_density(family, some.y.to_numpy(), eta, values, presence)
    np.testing.assert_allclose(run.log_density(some), exact, rtol=1e-8, atol=1e-9)

    own, new = run.residuals(), run.residuals(held)
    assert own.index.equals(fit.index)
    for each in own, new:
        assert stats.kstest(each, "norm").pvalue > 1e-3
        assert abs(each.std() - 1) < 4 / np.sqrt(2 * each.size)
    pd.testing.assert_series_equal(run.residuals(table)[:600], own)


@pytest.fixture(scope="module")
def run():
    return tables.quick(tables.counts())


def test_fitted_rows_are_known_whatever_their_labels(run):
    own, shuffled = run.residuals(), tables.SURVEY.sample(40, random_state=1)
    np.testing.assert_array_equal(run.residuals(shuffled), own[shuffled.index])
    np.testing.assert_array_equal(run.residuals(shuffled.reset_index()), own[shuffled.index])
    changed = shuffled.assign(fish=np.r_[np.nan, 10**6, shuffled.fish[2:]])
    found = run.residuals(changed)
    assert np.isnan(found.iloc[0])
    assert found.iloc[1] > 2
    np.testing.assert_array_equal(found[2:], own[shuffled.index][2:])
    assert np.isnan(run.log_density(changed)).all(axis=(0, 1)).tolist() == [True] + [False] * 39
    assert not run.residuals(seed=2).equals(own)


def test_a_stored_run_draws_from_its_prior(run):
    run.save("run")
    drawn = ms.load("run")._checks("").prior_replicates()
    again = tables.counts().prior_predict(draws=400, seed=1)
    assert stats.ks_2samp(np.median(drawn, axis=1), np.median(again, axis=1)).pvalue > 1e-3


@pytest.mark.parametrize("method", ["log_density", "residuals"])
def test_bad_tables_are_refused(run, method):
    call, table = getattr(run, method), tables.SURVEY
    with pytest.raises(ValueError, match="no column 'fish'"):
        call(table.drop(columns="fish"))
    with pytest.raises(ValueError, match="responses need exposure, but table lacks its column"):
        call(table.drop(columns="hours"))
    with pytest.raises(ValueError, match=r"must be a whole number.*'haul 0'"):
        call(table.assign(fish=table.fish + 0.5))
    gibbs = tables.quick(ms.Gibbs(ms.Diffusion(ms.Grid(5)), ms.GaussianData(np.zeros(5), 1.0)))
    with pytest.raises(TypeError, match="needs the run of a Regression"):
        getattr(gibbs, method)(table)


def test_words_keep_the_fits_meaning_and_a_rescaled_response_is_refused():
    table = tables.SURVEY.assign(seen=np.where(tables.SURVEY.fish > 3, "yes", "no"))
    run = tables.quick(ms.Regression("seen ~ X", table, "binomial"))
    some = table[table.seen == "yes"]
    exact = special.log_expit(run.predict(some))
    np.testing.assert_allclose(run.log_density(some), exact)
    turned = table.astype({"seen": pd.CategoricalDtype(["yes", "no"])})
    np.testing.assert_array_equal(run.log_density(turned), run.log_density(table))
    with pytest.raises(ValueError, match="'maybe'"):
        run.log_density(table.assign(seen="maybe"))
    run = tables.quick(ms.Regression("scale(level) ~ X", table))
    assert run.residuals().std() == pytest.approx(1, abs=0.3)
    with pytest.raises(ValueError, match="depends on the other rows"):
        run.log_density(some)


@pytest.mark.parametrize(
    "effect", but_slow(["slopes", "AR(1) series", "AR(1) areas", "diffusion field"], "slopes")
)
def test_new_levels_and_times_match_dense_algebra_though_the_data_are_narrow(effect):
    (priors, covariance), table = fixed(effect), calibration.TABLE
    covariance, rng = covariance + 0.003**2 * np.eye(len(table)), np.random.default_rng(1)
    y = rng.multivariate_normal(np.zeros(len(table)), covariance, method="eigh")
    new = (table.area == 2 if effect == "slopes" else table.time == table.time.max()).values
    options = {"effects": {"e": calibration.EFFECTS[effect].effect}, "priors": priors, "sd": 0.003}
    model = ms.Regression("response ~ 0", table.assign(response=y)[~new], **options)
    densities = np.exp(ms.autosample(model, seed=1).log_density(table.assign(response=y)[new]))
    gain = np.linalg.solve(covariance[np.ix_(~new, ~new)], covariance[~new][:, new]).T
    sds = np.sqrt(np.diag(covariance[new][:, new] - gain @ covariance[~new][:, new]))
    ratios = densities / stats.norm.pdf(y[new], gain @ y[~new], sds)
    batches = np.array_split(np.concatenate(ratios), 20)
    errors = np.std([each.mean(axis=0) for each in batches], axis=0) / np.sqrt(19)
    assert errors.max() < 0.1
    assert (abs(ratios.mean(axis=(0, 1)) - 1) < 5 * errors + 1e-6).all()


@pytest.mark.slow
def test_residuals_show_a_field_that_was_left_out():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.random((400, 2)), columns=["X", "Y"])
    table["y"] = rng.poisson(np.exp(1 + np.sin(5 * table.X) * np.cos(4 * table.Y)))
    distances = np.hypot(*(np.subtract.outer(*[table[c].to_numpy()] * 2) for c in "XY"))
    first, second = np.nonzero(np.triu(distances < 0.05, 1))

    def score(**effects):
        model = ms.Regression("y ~ 1", table, "negative_binomial", effects=effects)
        residuals = tables.quick(model).residuals().to_numpy()
        return np.sum(residuals[first] * residuals[second]) / np.sqrt(first.size)

    assert score() > 6
    assert abs(score(space=ms.Field(["X", "Y"]))) < 3.5
