import ast
import functools
import importlib
import inspect
import re

import pytest

import mcmc_spde as ms
from tests import processes

ORDER = [
    *("inputs", "native", "linalg", "operators", "stepping", "targets", "effects", "regression"),
    *("references", "kernels", "chains", "storage", "diagnostics", "reports", "sampling", "spde"),
    "studies",
]
PACKAGE = processes.ROOT / "mcmc_spde"
OF_PYTHON = {"_fields", "_replace", "_asdict", "_make", "_getframe"}


@functools.cache
def parsed(path):
    return list(ast.walk(ast.parse(path.read_bytes())))


def wrong_imports(path, package=PACKAGE):
    """Those that point down the list, or at a name that the other folder does not offer."""
    here = path.relative_to(package).parts
    earlier = ORDER[: ORDER.index(here[0])] if here[0] in ORDER else ORDER
    for node in parsed(path):
        if isinstance(node, ast.ImportFrom) and node.level == len(here):
            for name in (alias.name for alias in node.names):
                folder = node.module or name
                if folder not in earlier or (node.module and name not in offered(folder)):
                    yield f"{folder}.{name}"
        of_inputs = isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "inputs"
        if of_inputs and node.attr not in offered("inputs"):
            yield f"inputs.{node.attr}"


def offered(folder):
    return importlib.import_module(f"mcmc_spde.{folder}").__all__


def foreign_names(paths):
    """The underscore attributes that some files use, and that none of them defines."""
    nodes = [node for path in paths for node in parsed(path)]
    used = {n.attr for n in nodes if isinstance(n, ast.Attribute)}
    own = {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
    own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    stored = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
    own |= {n.attr for n in stored if getattr(n.value, "id", "") == "self"}
    return {name for name in used - own - OF_PYTHON if re.fullmatch(r"_[^_].*", name)}


@pytest.mark.parametrize("part", [*ORDER, "cli.py"])
def test_a_folder_uses_only_what_earlier_ones_offer(part):
    paths = [PACKAGE / part] if part == "cli.py" else sorted((PACKAGE / part).rglob("*.py"))
    assert [wrong for path in paths for wrong in wrong_imports(path)] == []
    assert foreign_names(paths) == set()


def test_those_checks_can_fail(tmp_path):
    path = tmp_path / "kernels" / "bad.py"
    path.parent.mkdir()
    path.write_text("from ..chains import Driver\nfrom ..native import _x\ntarget._measure")
    assert list(wrong_imports(path, tmp_path)) == ["chains.Driver", "native._x"]
    assert foreign_names([path]) == {"_measure"}


def test_each_folder_is_listed_and_mirrored_by_the_tests():
    folders = [path.parent for path in PACKAGE.rglob("*/__init__.py")]
    assert {folder.name for folder in folders if folder.parent == PACKAGE} == set(ORDER)
    assert all((processes.ROOT / "tests" / name).is_dir() for name in ORDER)


def test_public_names_have_docstrings_and_a_place_in_the_manual():
    manual = (processes.ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in ms.__all__:
        assert inspect.getdoc(getattr(ms, name))
        assert f"`{name}" in manual


@pytest.mark.slow
def test_importing_loads_no_heavy_library():
    code = "import sys, mcmc_spde; print(*sys.modules)"
    loaded = set(processes.finish(processes.start("-c", code)).stdout.split())
    assert "mcmc_spde" in loaded
    assert not loaded & {"arviz", "matplotlib", "pandas", "xarray", "zarr", "emcee", "scipy.stats"}
