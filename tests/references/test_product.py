"""A hurdle's two parts each have a reference, and the law is that of the whole."""

import concurrent.futures
import functools
import multiprocessing

import numpy as np
import pytest
from scipy import special, stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, padded, python_routine, roomy
from mcmc_spde.references import Draws, first_points, fitters_for
from mcmc_spde.references.cholesky.interpolated import Interpolated
from mcmc_spde.references.cholesky.reference import Cholesky
from mcmc_spde.references.conditional import factor_fitter
from mcmc_spde.references.product.reference import Product
from mcmc_spde.targets import independent_parts, model_of
from tests.errors import LIMIT, weighted_law_score
from tests.references.over import reference, sample_over

GROUP = np.arange(15) % 3
AMOUNTS = np.array([0, 1.2, 3.1, 0, 0, 2.2, 0.4, 0.9, 4.0, 0, 1.5, 0, 0, 0.6, 1.7])
SD, LEVEL, SHAPE = stats.lognorm(0.6, scale=0.7), stats.norm(0.2, 0.7), stats.gamma(6, scale=0.5)
PARTS = "presence_", "positive_"
NAMES = [*(part + name for part in PARTS for name in ("g_sd", "Intercept")), "shape"]


def hurdle(**given):
    priors = dict(zip(NAMES, [SD, LEVEL, SD, LEVEL, SHAPE], strict=True)) | given
    table = {"y": AMOUNTS, "g": GROUP}
    return ms.Regression(
        "y ~ 1", table, "hurdle_gamma", effects={"g": ms.Group("g")}, priors=priors
    )


@functools.cache
def weighted_draws(count=400_000):
    """Draws from the prior, of the parameters and each part's first group, and their weights."""
    rng, present = np.random.default_rng(0), AMOUNTS > 0
    sds, levels, shape = SD.rvs((2, count), rng), LEVEL.rvs((2, count), rng), SHAPE.rvs(count, rng)
    effects = sds[..., None] * rng.standard_normal((2, count, 3))
    odds, means = np.exp(levels[..., None] + effects[..., GROUP])
    logs = np.log(np.where(present, odds, 1) / (1 + odds)).sum(axis=1)
    scales = means[:, present] / shape[:, None]
    logs += stats.gamma.logpdf(AMOUNTS[present], shape[:, None], scale=scales).sum(axis=1)
    columns = sds[0], levels[0], sds[1], levels[1], shape, *effects[..., 0], sds[0] * sds[1]
    return np.column_stack(columns), special.softmax(logs)


def score(run):
    columns = [run.parameters[name] for name in NAMES]
    columns += [*(run.effects[part + "g"][..., 0] for part in PARTS), columns[0] * columns[2]]
    return weighted_law_score(np.dstack(columns), *weighted_draws())


@functools.cache
def product():
    return reference(hurdle(), "Cholesky × Cholesky")


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [ms.HMC(), ms.PCN(), ms.EllipticalSlice()], ids=repr)
def test_the_law_is_that_of_the_whole(kernel):
    assert type(product()) is Product
    assert score(sample_over(product(), kernel, draws=4000, thin=2)) < LIMIT


@pytest.mark.slow
def test_without_a_jumps_correction_it_is_wrong(monkeypatch):
    def transform(self, *arguments, plain=Cholesky.transform):
        own = plain(self, *arguments)

        def jump(u, force, out, stream):
            return 0 * own.jumps[0](u, None, out, stream)

        return own._replace(jumps=[python_routine(jump, self.span, 0, self.span, 64)])

    over = product()
    monkeypatch.setattr(Cholesky, "transform", transform)
    assert score(sample_over(over, ms.HMC())) > LIMIT


@pytest.mark.slow
def test_autosample_gives_that_law_with_interpolated_parts(monkeypatch):
    def always(true, sample, watch):
        quick = Interpolated(true, sample.weighted().gaussian())
        return quick.tested_at(sample, np.arange(len(sample.phi)))

    monkeypatch.setattr(factor_fitter, "is_worth_interpolating", lambda true: True)
    monkeypatch.setattr(factor_fitter, "interpolated_form", always)
    run = ms.autosample(hurdle(), min_ess=4000, seed=1)
    assert run.converged and "interpolated" in run.method
    assert score(run) < LIMIT


def test_an_evaluation_does_not_depend_on_the_earlier_ones():
    over, rng = product(), np.random.default_rng(1)
    model, size = over.model, over.gaussian.size
    points = [over.coordinates(over.anchors[0])]
    for k in [0, size - 1, over.span - 1, over.span - 3, 0]:  # each part's z, and each one's φ
        points.append(points[-1] + 0.5 * np.eye(over.span)[k])

    def evaluated(evaluate, u):
        force, point, out = buffer(size), buffer(model.points.size), buffer(2)
        return evaluate(padded(u), force, point, out), force, point[: model.points.size], out[0]

    used = over.transform(True, None).evaluate
    for u in rng.choice(points, 40):
        value, force, point, potential = found = evaluated(used, u)
        np.testing.assert_equal(found, evaluated(over.transform(True, None).evaluate, u))
        np.testing.assert_allclose(over.coordinates(point), u, atol=1e-9)
        assert over.remainder(point, u) == pytest.approx(value)
        y, values = model.points.split(point)
        assert potential == pytest.approx(model.routine(False, None, roomy(values))(padded(y)))
        step = np.append(1e-5 * rng.standard_normal(size), np.zeros(over.span - size))
        fall = over.remainder(point, u - step) - over.remainder(point, u + step)
        assert fall == pytest.approx(2 * force[:size] @ step[:size], abs=1e-10)


def test_parts_that_share_an_unknown_stay_together():
    shared = ms.Unknown("both", SD)
    tied = hurdle(presence_g_sd=shared, positive_g_sd=shared)
    assert len(independent_parts(model_of(hurdle()))) == 2
    assert independent_parts(model_of(tied)) == []
    assert [each.name for each in fitters_for(model_of(tied))] == ["Cholesky"]


def test_a_part_that_has_settled_is_not_fitted_again_for_the_others_sake():
    (fitter,) = fitters_for(model := model_of(hurdle()))
    first = fitter.at_modes(first_points(model, []))
    fitter.is_settled, fitter._fitters[0].is_settled, fitter._fitters[1].is_settled = (
        False,
        False,
        True,
    )
    run = sample_over(first, ms.HMC(), draws=50)
    named = np.column_stack([run.parameters[name].ravel() for name in model.names])
    points = list(np.hstack([run.fields.reshape(len(named), -1), named]))
    second = fitter.from_draws(Draws(points[::5], named, 60.0))
    assert [a is b for a, b in zip(first.factors, second.factors, strict=True)] == [False, True]


@pytest.mark.slow
def test_a_stored_run_resumes_exactly(tmp_path):
    options = {"warmup": 100, "seed": 1, "progress": False}
    whole = ms.sample(hurdle(), draws=300, **options)
    ms.sample(hurdle(), draws=100, path=tmp_path / "run", **options)
    resumed = ms.resume(tmp_path / "run", hurdle(), total_draws=300, progress=False)
    np.testing.assert_equal(dict(resumed.parameters), dict(whole.parameters))


@pytest.mark.slow
def test_other_processes_give_the_same_draws():
    options = {"draws": 200, "warmup": 100, "seed": 1, "progress": False}
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        there = ms.sample(hurdle(), executor=pool, **options)
    np.testing.assert_array_equal(there.fields, ms.sample(hurdle(), **options).fields)
