"""Simulation-based calibration of each effect and family; `benchmarks/` has the long form."""

import numpy as np
import pytest

from benchmarks.calibration import distance
from benchmarks.regressions import calibration
from mcmc_spde.regression.families import FAMILIES
from tests import allowed
from tests.errors import LIMIT

DATA_SETS = 25


def test_every_family_and_effect_has_a_case():
    assert set(calibration.FAMILIES) == set(FAMILIES)
    used = {case[-1] for case in calibration.FAMILIES.values()} | {*calibration.FURTHER}
    assert used == {*calibration.EFFECTS, *calibration.CORRELATED}


@allowed.COARSE
@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "family"), [*(("", each) for each in FAMILIES), *calibration.FURTHER.items()]
)
def test_true_values_have_uniform_ranks(effect, family):
    found = calibration.ranks(family, DATA_SETS, 1, effect=effect)
    assert max(map(distance, found.values())) < LIMIT
    assert distance(np.concatenate([*found.values()])) < LIMIT


@allowed.COARSE
@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "effect", "given"), calibration.OPTIONS.values(), ids=calibration.OPTIONS
)
def test_so_they_do_with_weights_censoring_and_links(family, effect, given):
    found = calibration.ranks(family, DATA_SETS // 2, 1, effect=effect, given=given)
    assert distance(np.concatenate([*found.values()])) < LIMIT


@pytest.mark.slow
def test_a_log_normal_whose_median_is_the_mean_fails(monkeypatch):
    wrong = ["sd"], lambda rng, eta, sd: rng.lognormal(eta, sd), "smooth"
    monkeypatch.setitem(calibration.FAMILIES, "lognormal", wrong)
    assert distance(calibration.ranks("lognormal", 2 * DATA_SETS, 1)["Intercept"]) > LIMIT
