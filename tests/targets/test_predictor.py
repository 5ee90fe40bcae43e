"""Products with a design that is split into sparse and dense columns."""

import numpy as np
import pytest
from scipy import sparse

from mcmc_spde.native import buffer, padded, python_routine
from mcmc_spde.targets.predictor import Blocks, through_predictor

ROWS = 37
RNG = np.random.default_rng(0)
GROUPS, SMOOTH = np.eye(9)[np.arange(ROWS) % 9], RNG.normal(size=(ROWS, 3))
UNUSED = np.zeros((ROWS, 2))

#: For each design: its parts, its dense columns, and whether any product is left to be sparse.
DESIGNS = {
    "groups": ([GROUPS, UNUSED], [], True),
    "a smooth": ([SMOOTH], [0, 1, 2], True),
    "a smooth between groups": ([GROUPS, SMOOTH, UNUSED, GROUPS], [9, 10, 11], True),
    "nodes": ([np.eye(ROWS)], [], False),
    "nodes and covariates": ([np.eye(ROWS), UNUSED, SMOOTH], [39, 40, 41], False),
    "scaled nodes and covariates": ([2 * np.eye(ROWS), SMOOTH], [37, 38, 39], True),
    "nothing": ([UNUSED], [], True),
}


def half_square(eta, slopes):
    slopes[:] = eta
    return eta @ eta / 2


@pytest.mark.parametrize("offset", [None, RNG.normal(size=ROWS)], ids=["", "offset"])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_value_and_the_gradient_are_those_of_the_whole_design(name, offset):
    parts, dense, has_sparse = DESIGNS[name]
    design = np.hstack(parts)
    blocks = Blocks.of(sparse.csr_array(design), ROWS)
    assert blocks.places.tolist() == dense
    assert bool(blocks.sparse) == has_sparse

    y = np.random.default_rng(1).normal(size=design.shape[1])
    routine = through_predictor(python_routine(half_square, ROWS, ROWS), blocks, offset)
    eta, force = design @ y + (0 if offset is None else offset), buffer(y.size)
    force[: y.size] = np.nan
    assert routine(padded(y), force) == pytest.approx(eta @ eta / 2)
    np.testing.assert_allclose(force[: y.size], design.T @ eta, atol=1e-12)


def test_splitting_leaves_the_design_as_it_was():
    design = sparse.csr_array(np.hstack([GROUPS, SMOOTH]))
    Blocks.of(design, ROWS, slice(2))
    np.testing.assert_array_equal(design.toarray(), np.hstack([GROUPS, SMOOTH]))
