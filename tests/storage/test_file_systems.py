"""What the writer needs of a file system. The rules of other systems are imitated."""

import contextlib
import errno
import os
import shutil
import stat
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import psutil
import pytest
import zarr.core.codec_pipeline

import mcmc_spde as ms
from mcmc_spde.storage import WriterLock, files, lock, writer
from tests import allowed
from tests.storage import stored

fcntl = pytest.importorskip("fcntl")

RUN = Path("run")
PIPELINES = [name for name in dir(zarr.core.codec_pipeline) if name.endswith("dCodecPipeline")]


def assert_whole(run, draws):
    np.testing.assert_equal(stored.contents(run), stored.contents(stored.sample(draws)))


@pytest.mark.slow
@pytest.mark.parametrize("pipeline", [*PIPELINES, "NoneAtAll"])
def test_a_checkpoint_counts_only_what_a_power_cut_would_leave(pipeline, monkeypatch):
    """An entry is safe once its folder was synced with it in place, and a file once it was."""
    safe_files, safe_entries, commits = set(), {}, []

    def entries(folder):
        return {e.name: e.inode() for e in os.scandir(folder) if e.name != "lock"}

    def fsync(descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            safe_entries[status.st_ino] = entries(descriptor)
        else:
            safe_files.add(status.st_ino)

    def assert_safe(*folders):
        for folder in folders:
            assert safe_entries.get(folder.stat().st_ino, {}) == entries(folder), folder

    def replace(source, destination, real=os.replace):
        safe_files.remove(os.stat(source).st_ino)
        if destination.name == "checkpoint.npz":
            run = destination.parents[1]
            assert_safe(run, *(p for p in run.iterdir() if p.is_dir() and p.name != "resume"))
            commits.append(run)
        real(source, destination)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(writer, "CHECKPOINT_SECONDS", 0)
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{pipeline}"}):
        assert_whole(stored.sample(20, path="new/run"), 20)
    assert_safe(Path(), Path("new"), Path("new/run/resume"))
    assert len(commits) > 5


def is_locked():
    """As another process finds it, that locks as the first release did."""
    code = "import fcntl; fcntl.lockf(open('run/resume/lock', 'ab'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    return bool(subprocess.run([sys.executable, "-Sc", code], capture_output=True).returncode)


def test_the_lock_survives_a_copy_and_a_refusal():
    stored.sample(5, path=RUN)
    with contextlib.closing(WriterLock(RUN)):
        shutil.copytree(RUN, "copy")
        with pytest.raises(OSError, match="another writer"):
            stored.resume(RUN, 9)
        assert is_locked()
        assert_whole(stored.resume("copy", 9), 9)
    assert not is_locked()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_neither_keeps_the_lock_nor_frees_it():
    (RUN / "resume").mkdir(parents=True)
    held, (from_child, to_parent), (from_parent, to_child) = WriterLock(RUN), os.pipe(), os.pipe()
    if not (child := os.fork()):
        try:
            held.close()
            os.write(to_parent, b".")
            os.read(from_parent, 1)
        finally:
            os._exit(0)
    try:
        os.close(to_parent)
        os.read(from_child, 1)
        assert is_locked()
        held._file.close()  # all that a kill does
        assert not is_locked()
    finally:
        lock._held.discard(held)
        os.write(to_child, b".")
        os.waitpid(child, 0)
        for descriptor in from_child, from_parent, to_child:
            os.close(descriptor)


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_file_system_without_locks_or_syncs_is_used_with_a_warning(monkeypatch):
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.ENOSYS))
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    with pytest.warns(ms.SamplingWarning, match="no locks"):
        assert_whole(stored.sample(5, path=RUN), 5)


def test_on_macos_the_drive_is_flushed_and_flock_is_used(monkeypatch):
    commands = []
    for module in files, lock:
        monkeypatch.setattr(module, "sys", types.SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: commands.append(command))
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    stored.sample(5, path=RUN)
    assert set(commands) == {51}
    with contextlib.closing(WriterLock(RUN)):
        shutil.copytree(RUN, "copy")
        with pytest.raises(OSError, match="another writer"):
            WriterLock(RUN)


@pytest.fixture
def windows(monkeypatch):
    """No folder is opened, and nothing open is renamed or replaced. Gives the refusals."""
    refusals, locks = [], set()

    def strict(move):
        def moved(source, destination):
            opened = (Path(file.path) for file in psutil.Process().open_files())
            names = {Path(source).resolve(), Path(destination).resolve()}
            if any(names & {path, *path.parents} for path in opened):
                refusals.append(destination)
                raise PermissionError(errno.EACCES, "Access is denied")
            move(source, destination)

        return moved

    def open_file(path, *arguments, real=os.open, **options):
        if os.path.isdir(path):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *arguments, **options)

    def locking(descriptor, mode, _):
        byte = os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR)
        assert byte[1] > 2**24, "a copy would read the locked byte"
        if ((byte, descriptor) not in locks) if mode == "free" else byte in dict(locks):
            raise PermissionError(errno.EACCES, "Permission denied")
        locks.symmetric_difference_update({(byte, descriptor)})

    msvcrt = types.SimpleNamespace(locking=locking, LK_NBLCK="take", LK_UNLCK="free")
    stored.sample(2)  # modules that look for msvcrt are imported first
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(lock, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "open", open_file)
    monkeypatch.setattr(os, "rename", strict(os.rename))
    monkeypatch.setattr(os, "replace", strict(os.replace))
    return refusals


def test_on_windows_a_run_is_stored_locked_and_resumed_while_it_is_loaded(windows):
    loaded = stored.sample(5, path=RUN)
    with contextlib.closing(WriterLock(RUN)), pytest.raises(OSError, match="another writer"):
        WriterLock(RUN)
    assert_whole(loaded, 5)
    assert_whole(stored.resume(RUN, 9), 9)
    assert_whole(loaded, 5)
    assert not windows


def test_on_windows_a_reader_is_waited_for(windows, monkeypatch):
    stored.sample(5, path=RUN)
    with (RUN / "resume/checkpoint.npz").open("rb") as reader:
        monkeypatch.setattr(files.time, "sleep", lambda _: len(windows) < 3 or reader.close())
        assert_whole(stored.resume(RUN, 9), 9)
    assert len(windows) == 3


@allowed.warning("Another program has a file of")
def test_on_windows_a_file_that_stays_open_puts_checkpoints_off(windows, monkeypatch):
    stored.sample(5, path=RUN)
    monkeypatch.setattr(files, "_RENAME_SECONDS", 0)
    monkeypatch.setattr(writer, "CHECKPOINT_SECONDS", 0)
    with (RUN / "potential/1.0").open("rb") as viewer:
        with pytest.raises(OSError, match=r"1\.0 .*another program.*close it, then resume"):
            stored.resume(RUN, 9)
        assert_whole(ms.load(RUN), 5)
        monkeypatch.setattr(writer.inputs, "warn", lambda _: viewer.close())
        assert_whole(stored.resume(RUN, 9), 9)


def test_of_two_jobs_with_one_path_the_slower_is_refused(monkeypatch):
    def overtaken(source, destination, real=os.rename):
        shutil.copytree(source, destination)
        real(source, destination)

    monkeypatch.setattr(os, "rename", overtaken)
    with pytest.raises(FileExistsError, match="never overwritten"):
        stored.sample(5, path=RUN)
    assert os.listdir() == ["run"]
