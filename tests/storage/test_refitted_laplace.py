"""What `laplace` fits is no part of a target's identity, so a run goes on over another fit."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import mcmc_spde as ms
from tests.errors import LIMIT, gaussian_law_score
from tests.exact import gaussian_posterior

#: Runs over `recentred` that commits 7024769 and 66c1281 stored. Never make it again.
ARCHIVE = Path(__file__).with_name("recentred.zip")
GRID = ms.Grid((5, 6), boundary="neumann")


def recentred(mean=0.3, length=0.4, extra=0):
    counts = ms.PoissonData((np.arange(30).reshape(5, 6) ** 2 + extra) % 5)
    return ms.laplace(ms.Gibbs(ms.Matern(GRID, length, 1.0), counts, mean=mean), recentre=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["version_1", "version_2"])
def test_a_recentred_run_of_an_earlier_release_resumes_unless_the_target_has_changed(name):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall()
    before = np.array(ms.load(name).fields)
    for change in {"mean": 0.31}, {"length": 0.41}, {"extra": 1}:
        with pytest.raises(ValueError, match="has changed"):
            ms.resume(name, recentred(**change), total_draws=40)
    ms.resume(name, recentred(), total_draws=30)
    run = ms.resume(name, recentred(), total_draws=40)
    assert run.fields.shape[1] == 40
    np.testing.assert_array_equal(run.fields[:, :20], before)


def test_over_another_centre_the_law_is_the_same(monkeypatch):
    prior, observed = ms.Matern(GRID, 0.4, 1.0), np.sin(np.arange(30.0))
    target = ms.Gibbs(prior, ms.GaussianData(observed, 0.5))
    ms.sample(ms.laplace(target), ms.HMC(), draws=10, warmup=200, seed=1, path="run")
    monkeypatch.setattr(
        "mcmc_spde.references.fixed.laplace._towards_mean", lambda _, mode, __: mode + 0.05
    )
    run = ms.resume("run", ms.laplace(target, recentre=True), total_draws=2000)
    mean, covariance, _ = gaussian_posterior(prior, np.zeros(30), np.eye(30), observed, 0.5)
    fields = np.reshape(run.fields, (4, 2000, 30))
    assert gaussian_law_score(fields, mean, np.diag(covariance)) < LIMIT
    assert gaussian_law_score(fields, mean + 0.05, np.diag(covariance)) > LIMIT
    with pytest.raises(ValueError, match="has changed"):
        ms.resume("run", target, total_draws=3000)
