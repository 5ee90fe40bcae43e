"""`Areas` with ``by``, for each of its models and each dynamics, against dense algebra."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import mcmc_spde as ms
from benchmarks.regressions import covariances as dense
from benchmarks.regressions.calibration import ADJACENCY, PAIRS, TABLE, TIMES
from tests.effects.fits import fitted, joint_score, posterior
from tests.errors import LIMIT
from tests.regression.tables import quick

DATA = TABLE.assign(response=np.cos(TABLE.area) * TABLE.z + TABLE.time / 4)
FACTORS = {"z": np.outer(DATA.z, DATA.z), "half": np.equal.outer(*[DATA.half.to_numpy(str)] * 2)}


@pytest.mark.slow
@pytest.mark.parametrize("by", FACTORS)
@pytest.mark.parametrize(
    ("mixing", "dynamics"), [(1, None), (0, None), (0.6, "ar1"), (1, "walk"), (0.3, "independent")]
)
def test_the_posterior_at_fitted_rows_and_at_a_new_time(by, mixing, dynamics):
    covariance, entries = dense.bym2(ADJACENCY, 0.7, mixing), DATA.area
    priors, keywords = {"e_sd": 0.7, "e_mixing": mixing}, {}
    if dynamics:
        covariance = dense.over_time(dynamics, covariance, TIMES, 0.8)
        entries = entries + 7 * np.searchsorted(TIMES, DATA.time)
        keywords = {"time": "time", "dynamics": dynamics, "step": 1}
        priors |= {"e_rho": 0.8} if dynamics == "ar1" else {}
    covariance, seen = covariance[np.ix_(entries, entries)], DATA.time < TIMES[-1]
    run = fitted(DATA[seen], ms.Areas("area", PAIRS, by=by, **keywords), priors, min_ess=2000)
    draws, y = run.predict(DATA), DATA.response.where(seen).to_numpy()
    assert joint_score(draws, *posterior(covariance * FACTORS[by], y)) < LIMIT
    assert joint_score(draws, *posterior(covariance, y)) > LIMIT


@pytest.mark.slow
def test_a_stored_run_has_a_map_for_each_category(tmp_path):
    def model(by):
        effects = {"e": ms.Areas("area", PAIRS, time="time", by=by)}
        return ms.Regression("response ~ z", DATA, effects=effects)

    quick(model("half"), path=tmp_path / "run")
    run = ms.load(tmp_path / "run")
    assert run.effects["e"].dims == ("chain", "draw", "half", "time", "area")
    assert ms.plot_effect(run, "e", Figure().subplots()).images[0].get_array().shape == (14, 4)
    with pytest.raises(ValueError, match="a level that was not fitted"):
        run.predict(DATA.assign(half="c"))
    with pytest.raises(ValueError, match="another form"):
        ms.resume(tmp_path / "run", model("z"), total_draws=40)
    assert ms.resume(tmp_path / "run", model("half"), total_draws=40).potential.shape == (2, 40)
