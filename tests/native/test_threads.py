import threading
import time

from mcmc_spde.native import run_on_threads


def test_threads_have_freed_what_they_held_when_the_call_returns():
    local, freed = threading.local(), []

    class Slow:
        def __del__(self):
            time.sleep(0.02)
            freed.append(True)

    run_on_threads([lambda stop: setattr(local, "held", Slow())], 1, lambda: None)
    assert freed
