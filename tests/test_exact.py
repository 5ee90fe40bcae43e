import numpy as np
import pytest

from tests import problems

# E x[mid], E x[mid]², E ‖x‖², E V and log Z, from a separate computation.
KNOWN = {
    "well": (0, 0.461754, 0.269134, 3.070602, -7.490273),
    "fine well": (0, 0.461627, 0.269052, 3.144355, -7.636961),
    "skewed": (0.355841, 0.293292, 0.171901, 0.529686, -2.352149),
    "deep": (0.583578, 0.977466, 0.796059, 9.463298, -35.365285),
}


@pytest.mark.parametrize("row", KNOWN)
def test_the_transfer_operator_gives_the_known_values(row):
    np.testing.assert_allclose(problems.row_moments(row)[:5], KNOWN[row], atol=2e-5)
