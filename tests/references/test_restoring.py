"""A reference is made again from its tag and its arrays, to the last bit."""

import io

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, new_stream, padded
from mcmc_spde.references import TUNING, Mirrored, Prior, fitters, fitters_for, restored_reference
from mcmc_spde.references.cholesky.interpolated import Interpolated
from mcmc_spde.references.product.reference import Product
from mcmc_spde.targets import independent_parts, model_of
from tests import allowed, problems
from tests.forward_models import Linear
from tests.references.over import reference
from tests.references.test_conditional import NORMAL_LEVEL, PRIORS, regression
from tests.references.test_guide import sde
from tests.references.test_linear_maps import kriged
from tests.references.test_local_expansions import odd
from tests.references.test_product import hurdle


def bordered(true):
    quick = Interpolated(true, true.law)
    quick.borders = np.eye(true.law.size)[:1] * 3
    return quick


def mixed_product():
    whole = reference(hurdle(), "Cholesky × Cholesky")
    factors = [whole.factors[0], bordered(whole.factors[1])]
    mixed = Product(whole.model, independent_parts(whole.model), factors)
    assert mixed.name == "Cholesky × interpolated Cholesky"
    return mixed


def with_own_term():
    terms = ms.PoissonData(np.arange(9) % 3) + ms.Pointwise(np.cosh, np.sinh, np.cosh)
    return ms.Gibbs(PRIORS["matern"][0], terms)


MAKERS = {
    "prior": lambda: Prior(model_of(problems.well())),
    "mirrored prior": lambda: Mirrored(model_of(problems.well())),
    "fixed Cholesky": lambda: reference(
        ms.Gibbs(PRIORS["fixed"][0], ms.PoissonData(np.arange(9))), "fixed Cholesky"
    ),
    "spectral": lambda: reference(regression(PRIORS["matern"][0], NORMAL_LEVEL), "spectral"),
    "kriged spectral": lambda: kriged(NORMAL_LEVEL),
    "Cholesky": lambda: odd("Cholesky"),
    "Cholesky, with a user's term": lambda: reference(with_own_term(), "Cholesky"),
    "interpolated Cholesky": lambda: bordered(odd("Cholesky")),
    "data-space": lambda: odd("data-space"),
    "low-rank": lambda: reference(Linear().target("vjp"), "low-rank"),
    "guided": lambda: reference(sde(), "guided"),
    "a product": mixed_product,
}


def through_a_file(arrays):
    np.savez(file := io.BytesIO(), **arrays)
    file.seek(0)
    return dict(np.load(file))


def behaviour(over, points):
    """All that a chain sees at some points: coordinates, remainder, force, point and jumps."""
    own, stream, found = over.transform(over.model.has_gradient, None), new_stream(1), []
    for start in points:
        u, point = padded(over.coordinates(start)), padded(start)
        force = buffer(over.span) if over.model.has_gradient else None
        found += [u, own.evaluate(u, force, point, buffer(2)), force]
        found += [(own.complete or own.evaluate)(u, None, point, buffer(2)), point]
        for jump in own.jumps:
            found += [jump(u, None, out := buffer(over.span), stream), out]
    return [over.name, over.jumps, *found]


def test_every_tag_is_tried():
    assert {kind.name for kind in fitters._KINDS} <= set(MAKERS)


@pytest.mark.slow
@pytest.mark.parametrize("tag", MAKERS)
def test_a_restored_reference_is_the_same_and_with_other_arrays_it_is_not(tag, monkeypatch):
    first = MAKERS[tag]()
    assert tag.startswith(first.name) or type(first) is Product
    points = [first.start(new_stream(2, k), k) for k in range(6)]
    arrays, expected = through_a_file(first.fitted()), behaviour(first, points)
    monkeypatch.setattr(fitters, "fitters_for", None)
    again = restored_reference(first.model, first.name, arrays)
    np.testing.assert_equal(behaviour(again, points), expected)
    np.testing.assert_equal(again.fitted(), first.fitted())
    if arrays:
        moved = {k: v + 1e-9 if k.endswith(("around", "centre")) else v for k, v in arrays.items()}
        moved = {k: v * (1 + 1e-9) if "slope" in k else v for k, v in moved.items()}
        with pytest.raises(AssertionError):
            other = restored_reference(first.model, first.name, moved)
            np.testing.assert_equal(behaviour(other, points), expected)


def few_counts():
    grid = ms.Grid(40, boundary="neumann")
    data = ms.PoissonData([0, 3, 9, 4, 1], design=grid.design(np.linspace(0.1, 0.9, 5)))
    return ms.Gibbs(ms.Matern(grid, 0.3, ms.Unknown("sd", stats.lognorm(0.5))), data)


@pytest.mark.slow
@allowed.DIVERGED
@pytest.mark.parametrize("tag", ["Cholesky", "data-space"])
def test_a_run_resumes_over_its_own_reference_when_warm_up_would_choose_another(tag, monkeypatch):
    factors, options = {"Cholesky": 0.0, "data-space": np.inf}, {"warmup": 100, "seed": 1}
    monkeypatch.setattr(TUNING, "sparse_step_factor", factors.pop(tag))
    whole = ms.sample(few_counts(), draws=200, **options)
    ms.sample(few_counts(), draws=70, path="run", **options)
    ((other, factor),) = factors.items()
    monkeypatch.setattr(TUNING, "sparse_step_factor", factor)
    assert fitters_for(model_of(few_counts()))[0].name == other
    resumed = ms.resume("run", few_counts(), total_draws=200)
    assert resumed._state.description.reference == tag
    np.testing.assert_array_equal(resumed.fields, whole.fields)


@allowed.UNTUNED
def test_the_fit_depends_on_the_runs_seed_and_on_nothing_else():
    def fitted(seed, **options):
        np.random.seed(len(options))
        run = ms.sample(few_counts(), seed=seed, **{"draws": 10, "warmup": 10} | options)
        return run._state.description.fitted

    first = fitted(1)
    np.testing.assert_equal(fitted(1, draws=30, warmup=20, chains=2, workers=2, thin=2), first)
    assert not np.array_equal(fitted(2)["mixture_axes"], first["mixture_axes"])
