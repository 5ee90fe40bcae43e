"""The guide as a change of variables, and the search that fits it."""

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from benchmarks import paths
from mcmc_spde.native import buffer, padded
from mcmc_spde.references import TUNING, fitters_for, restored_reference, stated
from tests import allowed, meshes
from tests.errors import LIMIT

A, RATE, NOISE, SD, GAIN, START = (
    ms.Unknown(name, stats.lognorm(0.3, scale=median))
    for name, median in {
        "a": 0.05,
        "rate": 1,
        "noise": 0.3,
        "sd": 0.2,
        "gain": 2,
        "start": 0.5,
    }.items()
)
CUBIC = ms.Reaction(lambda u, rate: rate * (u - u**3), unknowns=[RATE])
PAIR = ms.Reaction(lambda u, v, rate: (u - u**3 - v, rate * (u - v)), unknowns=[RATE])


def table(*places):
    rng = np.random.default_rng(0)
    data = {
        "t": np.repeat([0.0, 0.13, 0.4], 3),
        "y": rng.normal(0.5, 0.2, 9),
        "n": rng.poisson(2, 9),
    }
    return data | {name: rng.uniform(0, 1, 9) for name in places}


def on_fields(equation, places, scheme=ms.ModifiedEuler, of=None, **options):
    readings, options = {"y": ms.Reading(of, sd=SD)}, {"initial": START} | options
    return ms.Paths(
        equation,
        scheme(0.1),
        table(*places),
        readings=readings,
        place=[*places],
        t_start=0,
        **options,
    )


def sde():
    readings = {
        "y": ms.Reading("u", "student", scale=SD, df=4),
        "n": ms.Reading(lambda u, v, gain: gain * np.exp(u * v), "poisson", unknowns=[GAIN]),
    }
    equation = ms.SDE(
        ["u", "v"], PAIR, ms.Noise(lambda u, v, s: ((s, 0.0), (u * s, s)), unknowns=[NOISE])
    )
    options = {"readings": readings, "initial": {"u": START}, "t_start": 0, "t_end": 0.6}
    return ms.Paths(equation, ms.ModifiedEuler(0.1), table(), drift_step="tamed", **options)


def system():
    operators = {"u": ms.Diffusion(ms.Grid(20, boundary="periodic"), A), "v": None}
    return on_fields(ms.SPDE(operators, PAIR, {"u": ms.Noise(NOISE)}), "x", of="v")


def modes():
    grid = ms.Grid((8, 8), boundary="neumann")
    equation = ms.SPDE(ms.Diffusion(grid, A), CUBIC, ms.Noise(NOISE, ms.Matern(grid, 0.3, 1.0)))
    return on_fields(
        equation, "xz", ms.ExponentialEuler, initial=ms.Gibbs(ms.Matern(grid, 0.3, 0.3))
    )


def mesh():
    square = meshes.box(4, jitter=0.2)
    noise = ms.Noise(lambda u, s: s * u, ms.Matern(square, 0.8, 1.0), unknowns=[NOISE])
    return on_fields(ms.SPDE(ms.Diffusion(square, A), CUBIC, noise), "xz")


def splitting():
    def flow(u, t):
        return u / np.sqrt(u * u + (1 - u * u) * np.exp(-2 * t))

    equation = ms.SPDE(ms.Diffusion(ms.Grid(9), A), ms.Reaction(lambda u: u - u**3, flow=flow))
    return on_fields(equation, "x", ms.StandardEuler, drift_step="splitting")


def bridge():
    equation = ms.SPDE(ms.Diffusion(ms.Grid(9), A), CUBIC, ms.Noise(NOISE))
    return on_fields(equation, "x", final=0.3, t_end=0.6)


def fitted(target):
    (fitter,) = fitters_for(stated(target))
    fitter.jit = True
    with np.errstate(all="ignore"):
        return fitter.at_modes([])


SLOW = [pytest.param(each, marks=pytest.mark.slow) for each in (modes, mesh, splitting)]


@pytest.mark.parametrize("make", [sde, system, bridge, *SLOW])
def test_the_force_the_inverse_and_the_determinant(make, monkeypatch):
    monkeypatch.setattr(TUNING, "path_starts", (1, 1, 1e9))
    monkeypatch.setattr(TUNING, "whole_state", 20)
    reference, rng = fitted(make()), np.random.default_rng(1)
    model, size = reference.model, reference.model.noise_size
    u, force, point = (
        rng.normal(size=reference.span),
        buffer(reference.span),
        buffer(model.points.size),
    )
    evaluate = reference.transform(True, reference.anchors[0]).evaluate
    assert make is splitting or not np.isfinite(  # a blow-up must leave nothing behind
        evaluate(padded(1e90 * (np.arange(u.size) < size)), force, point, buffer(2))
    )
    value, out = evaluate(padded(u), force, point, buffer(2)), buffer(2)
    restored = restored_reference(model, reference.name, reference.fitted())
    again, whole = restored.evaluator(False)(u)
    assert again == pytest.approx(value, rel=1e-9)
    np.testing.assert_allclose(reference.coordinates(whole), u, atol=1e-4)

    def moved(k, h):
        found = evaluate(padded(u + h * (np.arange(u.size) == k)), None, point, out)
        return np.append(found, model.noises(point))

    slopes = np.array([(moved(k, 1e-5) - moved(k, -1e-5)) / 2e-5 for k in range(u.size)])
    np.testing.assert_allclose(force[: u.size], -slopes[:, 0], atol=1e-3, rtol=1e-3)
    # The remainder is what the prior, V and the Jacobian of z → ξ make it.
    noises, values = moved(0, 0.0)[1:], whole[model.points.places]
    prior = sum(
        each.prior.logpdf(v) + np.log(v) for each, v in zip(model.unknowns, values, strict=True)
    )
    energy = 2 * out[0] + noises @ noises / 2 - prior - np.linalg.slogdet(slopes[:size, 1:])[1]
    assert 2 * value + u @ u / 2 == pytest.approx(energy, abs=1e-4)


def pendulum(frequency):
    unknown, t = ms.Unknown("frequency", stats.lognorm(1.0)), 0.2 * np.arange(1, 101)
    drift = ms.Reaction(lambda x, y, w: (y, -0.2 * y - w * w * np.sin(x)), unknowns=[unknown])
    equation, scheme, initial = ms.SDE(["x", "y"], drift, {}), ms.ModifiedEuler(0.02), {"x": 2.0}
    options = {
        "t_end": 20,
        "save_every": 10,
        "values": {"frequency": frequency},
        "initial": initial,
    }
    y = np.random.default_rng(0).normal(
        ms.simulate(equation, scheme, **options).fields[0, 1:, 0], 0.3
    )
    readings = {"y": ms.Reading("x", sd=0.3)}
    return ms.Paths(
        equation, scheme, {"t": t, "y": y}, readings=readings, initial=initial, t_start=0
    )


def assert_found(target, truth):
    reference = fitted(target)
    model, guide = reference.model, reference.guide
    phi = model.parameters.free([truth[name] for name in model.names])
    assert (np.abs(phi - guide.centre) < LIMIT * np.linalg.norm(guide.axes, axis=1)).all()
    assert len(reference.anchors) == 1 and not reference.caveat


def test_an_oscillator_is_found_from_the_priors():
    assert_found(pendulum(2.7), {"frequency": 2.7})


@pytest.mark.slow
def test_an_unknown_sd_does_not_explain_a_cycle_away():
    """Under these priors most starts die out at once, and leave all the readings as error."""
    truth = {"birth": 0.55, "predation": 0.028, "death": 0.8, "conversion": 0.024}
    rates = [
        ms.Unknown(n, stats.halfnorm(scale=s)) for n, s in zip(truth, (2, 1, 2, 1), strict=True)
    ]
    drift = ms.Reaction(lambda x, y, a, b, c, d: (x * (a - b * y), y * (d * x - c)), unknowns=rates)
    equation, scheme, initial = (
        ms.SDE(["x", "y"], drift, {}),
        ms.ModifiedEuler(0.02),
        {"x": 33, "y": 6},
    )
    path = ms.simulate(equation, scheme, t_end=30, save_every=50, values=truth, initial=initial)
    data = {"t": path.times, "y": np.random.default_rng(0).normal(path.fields[0, :, 0], 4)}
    readings = {"y": ms.Reading("x", sd=ms.Unknown("sd", stats.halfnorm(scale=40)))}
    target = ms.Paths(equation, scheme, data, readings=readings, initial=initial, t_start=0)
    reference = fitted(target)
    assert reference.caveat or np.exp(reference.guide.centre[-1]) < 8


@pytest.mark.slow
@pytest.mark.parametrize("make", [paths.fitzhugh_nagumo, paths.lorenz, paths.allen_cahn])
def test_so_are_stiff_chaotic_and_bistable_equations(make):
    assert_found(*make())


def mirrored(speed, noise):
    """Only x² is read, so that −x is as likely."""
    data = {"t": np.arange(1.0, 5), "y": np.arange(1.0, 5) ** 2}
    drift = ms.Reaction(lambda x, speed: speed + 0 * x, data=[speed])
    readings = {"y": ms.Reading(lambda x: x * x, sd=0.1)}
    return ms.Paths(
        ms.SDE(["x"], drift, noise), ms.ModifiedEuler(0.5), data, readings=readings, t_start=0
    )


@pytest.mark.slow
@allowed.UNTUNED
@allowed.BLEW_UP
@allowed.GATHERED
@allowed.LONG_STEP
@pytest.mark.parametrize("speed", [ms.Unknown("speed", stats.norm(0.1, 1)), 0.0], ids=["θ", "path"])
def test_a_run_in_one_of_two_modes_is_not_converged(speed):
    target = mirrored(speed, ms.Noise(0.5) if speed == 0.0 else {})
    assert {np.sign(anchor[4]) for anchor in fitted(target).anchors} == {-1, 1}
    with pytest.warns(ms.SamplingWarning, match="far apart|never moved|has not visited"):
        run = ms.sample(target, draws=500, warmup=100, seed=1)
    assert not run.converged


@allowed.UNTUNED
def test_nor_is_one_whose_search_was_never_confirmed(monkeypatch):
    monkeypatch.setattr(TUNING, "path_starts", (3, 1, 1e9))
    with pytest.warns(ms.SamplingWarning, match="there may be a better one that none reached"):
        run = ms.sample(decay(0.05), seed=1)
    assert not run.converged


def decay(tau, rate=1.0):
    t, unknown = np.arange(1.0, 5), ms.Unknown("rate", stats.lognorm(0.5, scale=rate))
    equation = ms.SDE(
        ["x"], ms.Reaction(lambda x, rate: -rate * x, unknowns=[unknown]), ms.Noise(0.1)
    )
    data, readings = {"t": t, "y": 5 * np.exp(-rate * t)}, {"y": ms.Reading(sd=0.05)}
    return ms.Paths(equation, ms.ModifiedEuler(tau), data, readings=readings, initial=5, t_start=0)


@pytest.mark.slow
@allowed.UNTUNED
def test_a_step_that_is_too_long_is_warned_of():
    options = {"draws": 20, "warmup": 20, "seed": 1}
    ms.sample(decay(0.01), **options)
    with pytest.warns(ms.SamplingWarning, match="half of tau would raise rate by about"):
        run = ms.sample(decay(0.25), **options)
    assert any("tau is too long" in text for text in run._state.warnings)
    unstable = ms.Paths(ms.SDE(["x"], lambda x: -1.9 * x), ms.ModifiedEuler(1.0), t_end=5)
    with pytest.warns(ms.SamplingWarning, match="two half steps differ from a whole one by 4.%"):
        ms.sample(unstable, **options)
