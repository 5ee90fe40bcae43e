"""A small SDE's unrolled loops, against the same sweeps by calls of its step."""

import math

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.native import buffer, padded
from mcmc_spde.references import stated
from mcmc_spde.references.guide.guide import Bases, Guide, terms_and_nodes
from mcmc_spde.references.guide.lineariser import Lineariser
from mcmc_spde.references.guide.remainder import remainder
from mcmc_spde.stepping import SdeStep
from tests.references.test_guide import NOISE, PAIR, RATE, SD, START, sde, table


def paths(equation, **options):
    options = {"readings": {"y": ms.Reading("u", sd=SD)}, "t_start": 0, "t_end": 0.6} | options
    return ms.Paths(equation, ms.ModifiedEuler(0.1), table(), **options)


def forced():
    drift = ms.Reaction(
        lambda t, u, v, c, rate: (np.sin(3 * t) - rate * v, c * u if u > 0.4 else -v),
        data=[2.0],
        unknowns=[RATE],
        time=True,
    )
    noise = {"v": ms.Noise(lambda t, u, v: 1 + t + u * u, time=True), "u": ms.Noise(0.3)}
    return paths(ms.SDE(["u", "v"], drift, noise), initial={"u": START})


def split():
    drift = ms.Reaction(
        lambda u, r: -r * u, flow=lambda u, t, r: u * math.exp(-r * t), unknowns=[RATE]
    )
    noise = ms.Noise(lambda u, s: s * (1 + u * u), unknowns=[NOISE])
    return paths(ms.SDE(["u"], drift, noise), drift_step="splitting", initial=0.5)


def drawn_start():
    law = ms.Gibbs(ms.MatrixOperator(np.eye(1)), mean=0.5)
    return paths(ms.SDE(["u", "v"], PAIR, {"v": ms.Noise(NOISE)}), initial={"u": law, "v": law})


KINDS = {
    "tamed, with rows of amplitudes": sde,
    "time, data and a branch": forced,
    "a flow": split,
    "a start with more noise than a step": drawn_start,
    "no noise": lambda: paths(ms.SDE(["u", "v"], PAIR, {}), initial={"u": START}),
    "no drift": lambda: paths(ms.SDE(["u"], None, ms.Noise(NOISE))),
    "a bridge": lambda: paths(ms.SDE(["u", "v"], PAIR, ms.Noise(NOISE)), final=0.3),
}


def any_guide(model):
    """Its tables are random, which no sweep minds."""
    rng, bases = np.random.default_rng(0), Bases.whole(model)
    (steered, read), stages, terms = bases.shape, len(bases.ranks), terms_and_nodes(model, bases)[0]
    phi = model.parameters.free(model.parameters.first_values)
    zeros = bases.zeros(len(terms), len(terms))
    means = rng.normal(size=(stages, read))
    guide = Guide(phi, 0.2 * np.eye(phi.size), means, bases, terms, *zeros)
    for weights in np.eye(len(terms)):
        shifts, gains, factors = (
            0.05 * rng.normal(size=(stages, steered, *shape)) for shape in [(), (read,), (steered,)]
        )
        guide.add(weights, bases.table(shifts, gains, np.eye(steered) + np.triu(factors)))
    return guide


def both(model):
    """The routine for the remainder with the unrolled loops, and that without."""
    own, guide = model.routines(True), any_guide(model)
    pair = [remainder(model, guide, each, True) for each in (own, own._replace(sde_step=None))]
    assert [bool(each.context.forwards.context.backwards) for each in pair] == [True, False]
    return pair


def evaluated(routine, model, u):
    force, point = buffer(u.size), buffer(model.points.size)
    return routine(padded(u), force, point, buffer(2)), force, point


def normals(model):
    return np.random.default_rng(1).normal(size=model.noise_size + model.parameters.size)


@pytest.mark.parametrize("kind", KINDS)
def test_they_give_the_path_the_force_and_the_linearisation_that_calls_give(kind):
    model = stated(KINDS[kind]())
    routines = both(model)
    (value, force, point), wanted = (evaluated(each, model, normals(model)) for each in routines)
    assert routines[0].context.forwards.context.calls[0] == 1  # so it did not give up
    assert value == pytest.approx(wanted[0], rel=1e-10)
    np.testing.assert_allclose(force, wanted[1], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(point, wanted[2], rtol=1e-10, atol=1e-12)
    phi, bases = model.parameters.free(point[model.points.places]), Bases.whole(model)
    found, wanted = (
        Lineariser(model, jit).linear([point, 0.9 * point], phi, bases, True)
        for jit in (True, False)
    )
    for own, other in zip(found, wanted, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-4, atol=1e-5)


def test_calls_take_over_where_they_give_up():
    def drift(u):
        return -math.sqrt(1 - u) if u <= 1 else math.sqrt(u) ** 4

    model = stated(paths(ms.SDE(["u"], drift, ms.Noise(NOISE)), initial=1.0))
    routines, u = both(model), normals(model)
    u[: model.noise_size] = 1e30
    assert all(math.isnan(evaluated(each, model, u)[0]) for each in routines)

    # At the start this has no slope upwards, so only the sweep back gives up.
    model = stated(paths(ms.SDE(["u"], lambda u: -np.sqrt(-u) - 1, ms.Noise(0.01))))
    found, wanted = (evaluated(each, model, normals(model)) for each in both(model))
    assert found[0] == pytest.approx(wanted[0], rel=1e-10)
    np.testing.assert_allclose(found[1], wanted[1], rtol=1e-6, atol=1e-6)


def test_a_function_that_is_not_compiled_gets_no_unrolled_loop():
    slow = paths(ms.SDE(["u"], lambda u: stats.norm.cdf(u), ms.Noise(NOISE)))
    assert stated(slow).routines(True).sde_step is stated(sde()).routines(False).sde_step is None


def test_a_wrong_step_is_caught(monkeypatch):
    right = SdeStep.result
    monkeypatch.setattr(SdeStep, "result", lambda *given: right(*given) * 1.0001)
    model = stated(paths(ms.SDE(["u"], lambda u: 0.123 - u, ms.Noise(NOISE))))
    with pytest.raises(RuntimeError, match="took different steps"):
        evaluated(both(model)[0], model, normals(model))


def test_so_is_a_number_that_changes_during_a_run():
    level = np.ones(1)
    model = stated(paths(ms.SDE(["u"], lambda u: level[0] - u, ms.Noise(NOISE))))
    routine = both(model)[0]
    level[0] = 2.0
    with pytest.raises(RuntimeError, match="do not change them during a run"):
        for _ in range(8):
            evaluated(routine, model, normals(model))
