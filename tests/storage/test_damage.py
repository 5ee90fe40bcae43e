"""Whatever happens to its files, a run gives its own draws or an error that names the file."""

import contextlib
import io
import itertools
import json
import os
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray

import mcmc_spde as ms
from mcmc_spde.storage import chunks
from tests.storage import stored

RUN, CHECKPOINT = Path("run"), "resume/checkpoint.npz"


@pytest.fixture(params=[1, 2])
def version(request, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    stored.store(RUN, request.param)
    return request.param


def snapshot():
    files = sorted(path for path in RUN.rglob("*") if path.is_file())
    return {path.relative_to(RUN).as_posix(): path.read_bytes() for path in files}


@contextlib.contextmanager
def changed(files, changes, written=False):
    def put(changes):
        for name, contents in changes.items():
            (RUN / name).unlink(missing_ok=True)
            if contents is not None:
                (RUN / name).write_bytes(contents)

    put(changes)
    yield
    now = snapshot() if written else files | changes
    put({name: files.get(name) for name in files | now if now.get(name) != files.get(name)})


def refused(attempt, expected, names):
    """Whether there was an error. Anything but that or the right draws fails the test."""
    try:
        found = stored.contents(attempt())
    except OSError as error:
        assert any(name in str(error) for name in names), f"{error} does not name {names}"
        return True
    for key, values in expected.items():
        assert np.array_equal(found[key], values), f"{key} is wrong after damage to {list(names)}"
    return False


def load():
    return ms.load(RUN)


def mutations(contents, rng, flips):
    yield None
    if contents:
        yield contents[: rng.integers(len(contents))]
        yield contents + rng.bytes(8)
    for place in rng.integers(len(contents), size=flips) if contents else ():
        byte = contents[place] ^ 1 << rng.integers(8)
        yield contents[:place] + bytes([byte]) + contents[place + 1 :]


@pytest.mark.parametrize("effort", [1, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_files_that_are_missing_cut_or_changed(version, effort):
    rng, files, expected = np.random.default_rng(effort), snapshot(), stored.contents(load())
    with changed(files, {}, written=True):
        longer = stored.contents(stored.resume(RUN, 155))
    outcomes = []
    for name, contents in files.items():
        flips = effort * (25 if name == CHECKPOINT else 1)
        for mutation in mutations(contents, rng, flips):
            resuming = rng.random() < 0.03 * effort
            with changed(files, {name: mutation}, written=resuming):
                outcomes.append(refused(load, expected, [name]))
                if resuming:
                    refused(lambda: stored.resume(RUN, 155), longer, [name])
    assert 0.3 < np.mean(outcomes) < 0.9


@pytest.mark.slow
def test_chunks_in_each_others_places(version):
    rng, files, expected = np.random.default_rng(1), snapshot(), stored.contents(load())
    names = [name for name in files if name.count(".") and name[-1].isdigit()]
    pairs = [
        (a, b)
        for a, b in itertools.permutations(names, 2)
        if len(files[a]) == len(files[b]) and files[a] != files[b]
    ]
    if version == 1:  # it cannot tell two functions of the same fields apart
        pairs = [
            (a, b)
            for a, b in pairs
            if Path(a).parent == Path(b).parent or Path(a).name != Path(b).name
        ]
    for a, b in rng.permutation(pairs)[:30]:
        with changed(files, {a: files[b]}):
            assert refused(load, expected, [a])
        with changed(files, {a: files[b], b: files[a]}):
            assert refused(load, expected, [a, b])


def test_files_of_an_earlier_commit_or_of_another_run(version):
    earlier = snapshot()
    stored.resume(RUN, 160)
    files, expected = snapshot(), stored.contents(load())
    stored.sample(10, path="other", seed=4)
    stored.resume("other", 160)
    for name in "x/0.2.0", "potential/1.2", "observable_1/1.2.0", "x/.zarray":
        with changed(files, {name: earlier[name]}):
            assert refused(load, expected, [name])
    for name in ["x/0.0.0", "potential/1.1", CHECKPOINT][: version + 1]:
        with changed(files, {name: Path("other", name).read_bytes()}):
            assert refused(load, expected, [name])


def rezipped(contents, member, change):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(contents)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return result.getvalue()


def with_header(contents, *way, value):
    def change(member):
        header = part = json.loads(np.load(io.BytesIO(member)).tobytes())
        for key in way[:-1]:
            part = part[key]
        part[way[-1]] = value
        np.save(result := io.BytesIO(), np.frombuffer(json.dumps(header).encode(), np.uint8))
        return result.getvalue()

    return rezipped(contents, "header.npy", change)


@pytest.mark.slow
def test_well_formed_files_with_wrong_numbers_cause_no_huge_allocation(version):
    files, expected, huge = snapshot(), stored.contents(load()), 10**9
    document, checkpoint = json.loads(files["x/.zarray"]), files[CHECKPOINT]
    edits = [
        *({"chunks": [1, rows, 3]} for rows in (huge, 0, -64, 32, 65, 64.0, "64", None)),
        *({"shape": shape} for shape in ([huge, 150, 3], [2, 149, 3], [2, 150, huge], [], 2)),
        *({"dtype": ">f8"}, {"dtype": "<i8"}, {"order": "F"}, {"compressor": None}),
    ]
    cases = [("x/.zarray", json.dumps(document | edit).encode()) for edit in edits]
    cases += [(name, text) for name in ("x/.zarray", ".zattrs") for text in (b"[]", b"[" * 10**5)]
    cases += [
        (CHECKPOINT, with_header(checkpoint, *way, value=value))
        for *way, value in [
            *(("steps", steps) for steps in (huge, 100, -1, 1.5)),
            ("settings", "chains", huge),
            ("settings", "thin", 0),
            ("description", "domain", "shape", [huge]),
            ("description", "observables", "aux", [huge]),
            ("description", "monitored", [0, 1, huge]),
            ("format_version", 2 if version == 1 else 1),
        ]
    ]
    field = "field.npy" if version == 1 else "chains.field.npy"
    for shape in b"(2, 999999999), }", b"(2, 2), }        ":
        bigger = rezipped(
            checkpoint, field, lambda m, s=shape: m.replace(b"(2, 3), }" + b" " * 8, s)
        )
        cases.append((CHECKPOINT, bigger))
    tracemalloc.start()
    try:
        for name, contents in cases:
            with changed(files, {name: contents}):
                assert refused(load, expected, [name])
        for name in "x/0.0.0", "x/.zarray", CHECKPOINT:
            with changed(files, {name: b""}):
                os.truncate(RUN / name, huge)
                assert refused(load, expected, [name])
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["resume", "x", "potential"])
def test_a_missing_folder(version, name):
    shutil.rmtree(RUN / name)
    for attempt in load, lambda: stored.resume(RUN, 155):
        with pytest.raises(OSError, match=f"damaged: {name}/"):
            attempt()


def test_resuming_restores_what_only_xarray_reads(version):
    for name in ".zmetadata", ".zgroup", "node/0", "x_mean/.zarray", "x/.zattrs":
        (RUN / name).unlink()
    run, dataset = stored.resume(RUN, 155), xarray.open_zarr(RUN, chunks=None)
    np.testing.assert_array_equal(dataset["x_mean"], run.mean)
    assert dataset["x"].sel(node=2).shape == (2, 155)


def test_the_fuzz_notices_a_reader_that_trusts_its_chunks(monkeypatch):
    stored.store(RUN, 2)
    files, expected, read = snapshot(), stored.contents(load()), chunks.Chunks.read

    def trusting(self, *place):
        return read(chunks.Chunks(self.folder, self.name, self.shape, self.rows), *place)

    monkeypatch.setattr(chunks.Chunks, "read", trusting)
    with changed(files, {"x/0.0.0": files["x/1.0.0"]}), pytest.raises(AssertionError):
        refused(load, expected, ["x/0.0.0"])
