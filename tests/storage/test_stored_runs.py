import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import mcmc_spde as ms
from mcmc_spde.storage import writer
from tests import allowed, problems

TARGET = problems.well()
OBSERVE = {"mid": lambda x: x[7], "a/b <ends>": lambda x: x[[0, -1]]}
OPTIONS = {"warmup": 50, "thin": 2, "seed": 1}
FIXTURE = Path(__file__).with_name("version_1")


class Shrink(ms.Kernel):
    def __init__(self, keep):
        self.keep = keep

    def propose(self, target, x, rng):
        return self.keep * x + np.sqrt(1 - self.keep**2) * target.draw_reference(rng), 0.0


def assert_same(run, expected):
    for name in "fields", "potential", "mean", "variance", "tau", "acceptance_rate":
        np.testing.assert_array_equal(getattr(run, name), getattr(expected, name), err_msg=name)
    np.testing.assert_equal(run.observables, expected.observables)


@pytest.fixture
def stored():
    return ms.sample(TARGET, draws=40, path="run", **OPTIONS)


@pytest.mark.parametrize("keep_fields", [True, False])
def test_streamed_saved_and_loaded_runs_equal_the_one_in_memory(keep_fields):
    options = OPTIONS | {"draws": 70, "observe": OBSERVE, "keep_fields": keep_fields}
    expected = ms.sample(TARGET, **options)
    assert_same(ms.sample(TARGET, path="streamed", **options), expected)
    expected.save("saved")
    ms.load("streamed").save("copied")
    for path in "streamed", "saved", "copied":
        assert_same(ms.load(path), expected)


def test_stored_fields_index_like_an_array(stored):
    whole = np.asarray(stored.fields)
    for key in np.s_[
        1, (-1, -1), (..., 3), (slice(None), slice(30, 2, -7), 4), ([0, 2],), (0, slice(0))
    ]:
        np.testing.assert_array_equal(stored.fields[key], whole[key])
    np.testing.assert_array_equal((stored.fields**2).mean(axis=1), (whole**2).mean(axis=1))


def test_xarray_opens_a_run_without_this_package(stored):
    dataset = xarray.open_zarr("run", chunks=None)
    assert dataset["x"].dims == ("chain", "draw", "xi")
    assert dataset.attrs["format_version"] == 4
    np.testing.assert_array_equal(dataset["x"], stored.fields)
    np.testing.assert_allclose(dataset["xi"], np.arange(1, 16) / 16)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tridiagonal", "2-D", "mesh"])
@pytest.mark.parametrize(
    "kernel", [ms.Langevin(), ms.PCN(), ms.ExponentialEuler(0.01), Shrink(0.9)]
)
def test_resuming_gives_the_unbroken_run_and_total_draws_is_a_total(name, kernel):
    target, *_ = problems.linear_model(problems.OPERATORS[name]())
    options = OPTIONS | {"observe": {"sum": np.sum}, "chains": 2}
    ms.sample(target, kernel, draws=13, **options).save("run")
    expected = ms.sample(target, kernel, draws=70, **options)
    for total in 70, 70, 20, None:
        assert_same(ms.resume("run", target, total_draws=total, observe={"sum": np.sum}), expected)


@allowed.STUCK
def test_a_kernel_that_is_not_plain_data_must_be_passed_again():
    kernel = Shrink(np.full(15, 0.9))
    ms.sample(TARGET, kernel, draws=5, path="run", **OPTIONS)
    with pytest.raises(ValueError, match="kernel="):
        ms.resume("run", TARGET, total_draws=9)
    with pytest.raises(ValueError, match="the kernel"):
        ms.resume("run", TARGET, total_draws=9, kernel=Shrink(np.full(15, 0.5)))
    resumed = ms.resume("run", TARGET, total_draws=9, kernel=kernel)
    assert_same(resumed, ms.sample(TARGET, kernel, draws=9, **OPTIONS))


@pytest.mark.parametrize(
    "changed",
    [
        ms.Gibbs(TARGET.operator, ms.Pointwise(lambda u: 5.001 * (u**2 - 1) ** 2)),
        ms.Gibbs(ms.Diffusion(ms.Grid(15), a=1.001), TARGET.potential),
        ms.Gibbs(TARGET.operator, TARGET.potential, mean=0.001),
        problems.well(16),
    ],
)
def test_a_changed_target_is_refused(stored, changed):
    with pytest.raises(ValueError, match="target has changed"):
        ms.resume("run", changed, total_draws=50)
    assert_same(ms.load("run"), stored)


@allowed.STUCK
def test_changed_observables_are_refused():
    ms.sample(TARGET, draws=5, path="run", observe={"a": np.sum}, initial=0, **OPTIONS)
    for observe in None, {"a": np.max}:
        with pytest.raises(ValueError, match="observ"):
            ms.resume("run", TARGET, total_draws=9, observe=observe)


def test_an_existing_path_is_never_overwritten(stored):
    for attempt in lambda: ms.sample(TARGET, path="run"), lambda: stored.save("run"):
        with pytest.raises(FileExistsError, match="resume"):
            attempt()
    assert ms.load("run").fields.shape == (4, 40, 15)


@pytest.mark.parametrize(
    "file", ["x/0.0.0", "potential/1.0", "resume/checkpoint.npz", "x/.zarray", ".zattrs"]
)
@pytest.mark.parametrize("damage", ["delete", "cut", "flip"])
def test_damage_is_reported(stored, file, damage):
    path = Path("run", file)
    data = path.read_bytes()
    path.unlink()
    if damage != "delete":
        flipped = data[:100] + bytes(b ^ 128 for b in data[100:400]) + data[400:]
        path.write_bytes(data[:10] if damage == "cut" or len(data) < 100 else flipped)
    with pytest.raises(ValueError, match="damaged"):
        run = ms.load("run")
        np.asarray(run.fields), run.potential


@allowed.STUCK
def test_a_run_does_not_read_another_that_took_its_place(stored):
    shutil.rmtree("run")
    ms.sample(TARGET, draws=40, path="run", seed=2)
    with pytest.raises(OSError, match="replaced"):
        stored.fields[0]


def test_a_newer_format_and_a_wrong_path_are_reported(stored):
    Path("run/.zattrs").write_text(json.dumps({"format_version": 5}))
    with pytest.raises(ValueError, match=r"newer.*upgrade"):
        ms.load("run")
    with pytest.raises(FileNotFoundError):
        ms.load("nowhere")
    with pytest.raises(ValueError, match="not a stored run"):
        ms.load(".")


def test_a_full_disk_keeps_all_that_was_checkpointed(monkeypatch):
    def fsync(descriptor):
        if Path("run/x/3.0.0").exists() and next(budget, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    budget = iter(range(100))
    with monkeypatch.context() as patch:
        patch.setattr(writer, "CHECKPOINT_SECONDS", 0)
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space.*resume"):
            ms.sample(TARGET, draws=500, path="run", **OPTIONS)
    assert 0 < ms.load("run").fields.shape[1] < 500
    assert_same(ms.resume("run", TARGET), ms.sample(TARGET, draws=500, **OPTIONS))


def fixture_target():
    return ms.Gibbs(ms.Diffusion(ms.Grid(5)), ms.PoissonData([3, 0, np.nan, 1, 4]), mean=0.5)


@allowed.UNCONVERGED
@pytest.mark.arviz
def test_a_run_of_format_version_1_opens_whole_and_resumes():
    """Never make this run again: it stands for those that users have."""
    run, expected = ms.load(FIXTURE), json.loads(FIXTURE.with_suffix(".json").read_text())
    for name in "fields", "potential", "mean", "variance", "tau", "acceptance_rate":
        np.testing.assert_allclose(getattr(run, name), expected[name], rtol=1e-13)
    np.testing.assert_allclose(run.observables["ends"], run.fields[..., [0, -1]])
    assert list(run.to_arviz().observed_data["y"]) == [3, 0, 1, 4]
    assert "V" in run.summary().index
    shutil.copytree(FIXTURE, "run")
    observe = {"ends": lambda x: x[[0, -1]]}
    longer = ms.resume("run", fixture_target(), total_draws=12, observe=observe)
    np.testing.assert_allclose(longer.fields[:, -1], expected["twelfth"], rtol=1e-9)
