import gc
import os
import random
import types

import pytest
from hypothesis import settings

from mcmc_spde.native import streams

os.environ["MPLBACKEND"] = "Agg"
# Numba's compiler and pytest hold millions of objects, which each full collection walks.
gc.set_threshold(50_000)

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def _with_repeatable_seeds(seed):
    """A call with ``seed=None`` then gets the same draws in each run of the tests."""
    streams.secrets = types.SimpleNamespace(randbits=random.Random(seed).getrandbits)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    _with_repeatable_seeds("fixtures")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call():
    _with_repeatable_seeds("test")
