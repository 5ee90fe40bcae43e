import signal
from pathlib import Path

import numpy as np
import pytest

import mcmc_spde as ms
from tests import processes
from tests.storage import victim

RNG = np.random.default_rng(1)


def resumed():
    return ms.resume("run", victim.target(), observe=victim.OBSERVE)


@pytest.mark.parametrize(
    ("event", "number", "in_warm_up"),
    [
        ("step", RNG.integers(100, 600), True),
        ("step", RNG.integers(1000, 1800), False),
        ("write", RNG.integers(10, 100), True),
        *(("write", number, False) for number in RNG.integers(400, 600, 2)),
    ],
)
@pytest.mark.slow
def test_a_killed_run_resumes_to_identical_draws(event, number, in_warm_up):
    result = processes.finish(processes.start(victim.__file__, "run", event, number))
    assert result.returncode == -signal.SIGKILL, result.stderr
    killed = ms.load("run")
    assert killed.stop_reason == "unfinished"
    assert killed._state.steps > 0
    assert (killed.fields.shape[1] == 0) == in_warm_up
    assert victim.identical(resumed(), victim.unbroken())


@pytest.mark.slow
def test_a_running_run_can_be_read_but_not_written_and_sigterm_checkpoints_it():
    process = processes.start(victim.__file__, "run")
    try:
        processes.wait_for(
            lambda: Path("run").exists() and ms.load("run")._state.steps > 2, process
        )
        with pytest.raises(OSError, match="another writer"):
            resumed()
        process.terminate()
    except BaseException:
        process.kill()
        raise
    assert processes.finish(process).returncode == 128 + signal.SIGTERM
    assert ms.load("run").stop_reason == "terminated"
    assert victim.identical(resumed(), victim.unbroken())
