"""Draws in memory keep their values as their arrays grow, and need no second copy."""

import tracemalloc

import numpy as np

import mcmc_spde as ms
from mcmc_spde.chains import FIELDS, MemoryTraces


def filled():
    run = ms.sample(
        ms.Gibbs(ms.Diffusion(ms.Grid(500))),
        ms.PCN(0.5),
        draws=100,
        warmup=0,
        seed=1,
        progress=False,
    )
    traces, state = MemoryTraces(run._state), run._state
    traces.reserve(100)
    traces.append(state, [{FIELDS: chain} for chain in run.fields])
    return traces, state, run.fields


def test_growing_takes_no_second_copy():
    tracemalloc.start()
    try:
        traces, state, fields = filled()
        before = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        traces.reserve(120)
        assert tracemalloc.get_traced_memory()[1] - before < 0.4 * fields.nbytes
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(traces.arrays(state)[FIELDS], fields)


def test_a_view_that_is_in_use_keeps_its_values():
    traces, state, fields = filled()
    view = traces.arrays(state)[FIELDS]
    traces.reserve(120)
    np.testing.assert_array_equal(view, fields)
    np.testing.assert_array_equal(traces.arrays(state)[FIELDS], fields)


def test_draws_grow_in_place_and_are_those_of_an_unbroken_run(monkeypatch):
    in_place, grow = [], MemoryTraces._grew_in_place

    def recorded(*arguments):
        in_place.append(grow(*arguments))
        return in_place[-1]

    target = ms.Gibbs(ms.Diffusion(ms.Grid(7)), ms.Pointwise(lambda u: u**4))
    with monkeypatch.context() as patch:
        patch.setattr(MemoryTraces, "_grew_in_place", recorded)
        grown = ms.sample(target, ms.PCN(0.5), draws=50, min_ess=400, seed=1)
    whole = ms.sample(target, ms.PCN(0.5), draws=grown.fields.shape[1], seed=1)
    assert grown.fields.shape[1] > 200 and in_place and all(in_place)
    np.testing.assert_array_equal(grown.fields, whole.fields)
