"""Every call either samples the unknowns, or refuses them and says what to use."""

import concurrent.futures
import multiprocessing
from pathlib import Path

import numpy as np
import pytest

import mcmc_spde as ms
from mcmc_spde.cli import main
from tests import allowed, models
from tests.models import GRID, NAMES, SHORT

pytestmark = allowed.UNTUNED

OBSERVE = {"mid": lambda x: x[5]}


class Own(ms.Kernel):
    def propose(self, target, x, rng):
        return target.draw_reference(rng), 0.0


def with_unknown_operator():
    return ms.Gibbs(models.series().operator, ms.Pointwise(lambda u: u**2))


def with_covariates_alone():
    data = ms.PoissonData(np.ones(12), covariates={"z": np.arange(12)}, coefficient_sd=1.0)
    return ms.Gibbs(ms.Matern(GRID, 0.3, 1.0), data)


def assert_same_draws(found, expected):
    assert list(found.parameters) == NAMES
    for name in NAMES:
        np.testing.assert_array_equal(found.parameters[name], expected.parameters[name])
    np.testing.assert_array_equal(found.fields, expected.fields)
    np.testing.assert_array_equal(found.potential, expected.potential)


REFUSING = {
    "laplace": ms.laplace,
    "emcee_move": lambda target: ms.emcee_move(target, ms.PCN(0.5)),
    "from_gibbs": ms.SPDE.from_gibbs,
    "own kernel": lambda target: ms.sample(target, Own(0.5), **SHORT),
    "log_prob": lambda target: target.log_prob(np.zeros(12)),
}


@pytest.mark.parametrize("target", [models.series, with_unknown_operator, with_covariates_alone])
@pytest.mark.parametrize("call", REFUSING)
def test_what_needs_fixed_numbers_says_what_to_use(call, target):
    with pytest.raises((ValueError, TypeError), match=r"(?s)unknown.*(autosample|HMC|number)"):
        REFUSING[call](target())


@pytest.mark.parametrize("equation", [ms.SPDE, lambda operator: ms.SlowFast(operator, max, 0.1)])
def test_simulate_refuses_an_operator_with_unknowns(equation):
    with pytest.raises((ValueError, TypeError), match=r"[uU]nknown.*number"):
        ms.simulate(equation(models.series().operator), ms.ModifiedEuler(0.1), t_end=1.0)


@pytest.fixture(scope="module")
def whole():
    return ms.sample(models.series(), observe=OBSERVE, **SHORT)


def test_a_stored_run_resumes_to_the_same_bits(whole):
    ms.sample(models.series(), observe=OBSERVE, path="run", **SHORT | {"draws": 13})
    for what, change in models.CHANGES.items():
        with pytest.raises(ValueError, match=f"has changed.*({what})"):
            ms.resume("run", models.series(**change), total_draws=40, observe=OBSERVE)
    assert_same_draws(ms.resume("run", models.series(), total_draws=40, observe=OBSERVE), whole)
    assert_same_draws(ms.load("run"), whole)


@pytest.mark.slow
@pytest.mark.parametrize("extra", [None, ms.PoissonData(np.arange(12) % 3)])
def test_a_run_of_autosample_resumes_to_the_same_bits(extra):
    for path in "once", "twice":
        first = ms.autosample(models.series(extra=extra), min_ess=50, path=path, seed=1)
    total = first.potential.shape[1] + 30
    ms.resume("twice", models.series(extra=extra), total_draws=total - 11)
    runs = [ms.resume(p, models.series(extra=extra), total_draws=total) for p in ("once", "twice")]
    assert_same_draws(*runs)
    assert runs[0].potential.shape[1] == total


def test_threads_give_the_same_draws(whole):
    assert_same_draws(ms.sample(models.series(), workers=1, **SHORT), whole)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert_same_draws(ms.sample(models.series(), executor=pool, **SHORT), whole)


@pytest.mark.slow
def test_processes_give_the_same_draws(whole):
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_draws(ms.sample(models.series(), executor=pool, path="run", **SHORT), whole)
        there = ms.autosample(models.series(), min_ess=50, seed=1, executor=pool)
    assert_same_draws(there, ms.autosample(models.series(), min_ess=50, seed=1))


@allowed.UNCONVERGED
def test_observables_see_the_field_and_parameters_are_kept_without_it(whole):
    lean = ms.sample(models.series(), observe=OBSERVE, keep_fields=False, **SHORT)
    assert lean.fields is None
    np.testing.assert_array_equal(lean.observables["mid"], whole.fields[..., 5])
    np.testing.assert_array_equal(lean.parameters["z"], whole.parameters["z"])
    np.testing.assert_allclose(lean.mean, whole.fields.mean(axis=(0, 1)))
    np.testing.assert_allclose(lean.variance, whole.fields.var(axis=(0, 1)))
    assert list(lean.summary().index[:9]) == [*NAMES, "mid", "V"]


def test_an_observable_cannot_take_the_name_of_a_parameter():
    with pytest.raises(ValueError, match="'noise'"):
        ms.sample(models.series(), observe={"noise": np.sum}, **SHORT)


@pytest.mark.parametrize("call", [ms.sample, pytest.param(ms.autosample, marks=pytest.mark.slow)])
def test_initial_gives_the_fields(call):
    starts = np.outer([0.5, -0.5], np.ones(12))
    if call is ms.sample:
        np.testing.assert_allclose(call(models.series(), initial=starts, **SHORT).initial, starts)
    else:
        assert call(models.series(), initial=starts, chains=2, seed=1).converged
    with pytest.raises(ValueError, match="initial"):
        call(models.series(), initial=np.zeros(5))


@allowed.UNCONVERGED
@pytest.mark.slow
def test_the_command_line(capsys):
    Path("problem.py").write_text("from tests.models import series\ntarget = series()")
    for line in (
        "autosample problem.py --seed 1 --strict",
        "sample problem.py --seed 1 --draws 50 --out run",
        "resume run problem.py --total-draws 60",
        "report run",
    ):
        assert main(line.split()) == 0
        assert "kind_c" in capsys.readouterr().out
    assert "Prior and posterior of noise" in Path("report.html").read_text("utf-8")
    assert main(["compare", "problem.py", "--draws", "50", "--seed", "1"]) == 0
    assert "coincide" in capsys.readouterr().out
    assert main(["temper", "problem.py", "--seed", "1"]) == 0
    assert "kind_c" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.arviz
@pytest.mark.parametrize("target", [models.series, with_covariates_alone])
def test_compare_runs_every_kernel_and_says_which_coincide(target):
    compared = ms.compare(target(), include_emcee=True, draws=500, thin=4, warmup=200, seed=1)
    status = compared.table["status"]
    assert list(status.index[:6]) == [
        *("ModifiedEuler", "PCN", "ExponentialEuler", "StandardEuler", "Langevin", "HMC")
    ]
    assert (status["StandardEuler"], status["HMC"], status.iloc[-1]) == (
        "biased",
        "converged",
        "cannot run",
    )
    assert compared.table["distance"].drop("StandardEuler").max() < 5
    assert "ModifiedEuler, PCN and ExponentialEuler coincide" in str(compared)
    assert "z" in compared.runs["PCN"].parameters


@pytest.mark.slow
def test_kernels_that_are_said_to_coincide_give_the_same_draws_at_the_same_correlation():
    rho = 0.6
    kernels = (
        ms.PCN(2 * (1 - rho) / (1 + rho)),
        ms.ModifiedEuler(2 / rho - 2),
        ms.ExponentialEuler(-2 * np.log(rho)),
    )
    first, *others = (ms.sample(models.series(), each, **SHORT).fields for each in kernels)
    for fields in others:
        np.testing.assert_allclose(fields, first, atol=1e-9)
    compared = ms.compare(models.series(), [ms.PCN(), Own(0.5)], **SHORT)
    assert "coincide" not in str(compared) and "proposes a field alone" in str(compared)
