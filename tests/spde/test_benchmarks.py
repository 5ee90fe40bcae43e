"""The benchmarks' rivals sample our posterior, and a ratio is given only where it counts."""

import numpy as np
import pytest

from benchmarks.headline.scores import Means, Score
from benchmarks.paths import rivals, speeds


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fitzhugh-nagumo", "duffing", "sirs", "allen-cahn-32"])
def test_the_rival_sees_our_path_as_driven_by_white_noise(name):
    pytest.importorskip("jax")
    from benchmarks.peers.path_models import model_of

    data = {key: np.asarray(each) for key, each in rivals.arrays_of(name, None).items()}
    model = model_of(data, rivals.records()[name]["best"])
    noise = model.start[model.count :]
    assert abs(noise.mean()) < 4 * noise.size**-0.5
    assert abs(noise.var() - 1) < 4 * (2 / noise.size) ** 0.5
    path = model.path(model.values(model.start), noise.reshape(model.shape))
    np.testing.assert_allclose(path, data["path"][1:], atol=1e-2)


def seed(mean, ess, converged=True):
    times = {"seconds": 1.0, "sampling": 0.5}
    return {"means": {"rate": (mean, 0.1)}, "ess": ess, "converged": converged, **times}


def rival(mean, ess=1000):
    return rivals.Outcome(Score(ess, ess, 1.0, 10.0, Means([mean], [0.1])), ["rate"], 0.0, {})


@pytest.mark.parametrize(
    ("runs", "ratio"),
    [
        ([seed(1.0, 500), seed(9.0, 9000, converged=False)], "5"),
        ([seed(1.0, 500), seed(2.0, 500)], "not counted: they disagree"),
        ([seed(1.0, 500, converged=False)], "not counted: `autosample` did not converge"),
    ],
)
def test_a_seed_counts_if_it_converged_and_must_then_agree(runs, ratio):
    assert speeds.ratio_cells(runs, [rival(1.1), rival(1.1)])[2] == ratio


def test_the_rival_is_judged_by_its_median_seed_and_by_how_its_seeds_scatter():
    its = [rival(1.0, ess=10), rival(2.0), rival(3.0, ess=5000)]
    cells = speeds.ratio_cells([seed(1.0, 500)], its)
    assert cells == ["500", "100 (1 to 500)", "5", "10", "1.7, `rate`"]
