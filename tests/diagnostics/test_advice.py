"""No message advises a call that refuses the very target that it speaks of."""

import re

import numpy as np
import pytest
from scipy import stats

import mcmc_spde as ms
from mcmc_spde.diagnostics import laplace_clause
from mcmc_spde.references import reference_of
from mcmc_spde.reports import verdict_of
from mcmc_spde.sampling.tempering import climb
from tests.forward_models import PRIOR, Linear

NODE = ms.MatrixOperator.from_precision(np.eye(1))
COVARIATES = {"covariates": {"z": [1.0]}, "coefficient_sd": 1.0}


def target_with(parameter, barrier):
    wells = ms.Pointwise(lambda u: barrier * (u**2 - 1) ** 2)
    data = ms.GaussianData([0.0], 3.0, **COVARIATES if parameter == "coefficient" else {})
    mean = ms.Unknown("level", stats.norm(0, 0.1)) if parameter == "unknown" else 0.0
    return ms.Gibbs(NODE, wells + data, mean)


def assert_temper_is_advised(text):
    assert set(re.findall(r"[Uu]se (temper[^.,;]*)", text)) == {"temper(target)"}


@pytest.mark.parametrize("parameter", [None, "unknown", "coefficient"])
def test_chains_that_stay_apart(parameter):
    target, starts = target_with(parameter, 50), [[1.0], [-1.0]]
    with pytest.warns(ms.SamplingWarning, match="far apart") as caught:
        run = ms.sample(target, ms.PCN(1e-3), draws=200, chains=2, initial=starts, seed=1)
    for texts in [str(each.message) for each in caught], verdict_of(run).steps:
        assert_temper_is_advised(" ".join(texts))


@pytest.mark.parametrize("parameter", [None, "unknown", "coefficient"])
def test_a_run_that_has_converged(parameter):
    run = ms.sample(target_with(parameter, 0), draws=2000, thin=2, seed=1)
    assert run.converged
    assert_temper_is_advised(" ".join(verdict_of(run).steps))


SHARP = ms.GaussianData(np.ones(12), 0.1)
TEMPERED = {
    "data": (lambda: ms.Gibbs(PRIOR, SHARP), True),
    "no Hessian": (lambda: ms.Gibbs(PRIOR, SHARP + ms.Potential(np.sum, np.ones_like)), False),
    "forward": (lambda: Linear().target("vjp"), False),
}


@pytest.mark.parametrize("name", TEMPERED)
def test_temper_advises_laplace_only_where_it_applies(name, monkeypatch):
    make, applies = TEMPERED[name]
    options = {"kernel": ms.PCN(2), "particles": 4, "max_moves": 1, "seed": 1, "jit": False}
    with pytest.warns(ms.SamplingWarning) as caught:
        ms.temper(make(), **options)
    monkeypatch.setattr(climb, "MOST_STAGES", 1)
    with pytest.raises(RuntimeError, match="reached only") as raised:
        ms.temper(make(), **options)
    assert "replicates disagree" in str(caught[0].message)
    assert ("laplace" in str(caught[0].message)) is ("laplace" in str(raised.value)) is applies
    if applies:
        assert not laplace_clause(reference_of(ms.laplace(make())))
    else:
        with pytest.raises(ValueError, match="laplace needs"):
            ms.laplace(make())


def test_laplace_is_not_advised_beyond_its_size_limit():
    target = ms.Gibbs(ms.Diffusion(ms.Grid((41, 40, 40))), ms.Pointwise(np.square))
    assert not laplace_clause(reference_of(target))
    counts = ms.Gibbs(target.operator, ms.PoissonData(np.ones(target.operator.shape)))
    run = ms.sample(counts, ms.PCN(), draws=1, warmup=1, chains=1, seed=1)
    assert run._state.description.advice.startswith("Try Langevin(). autosample")
