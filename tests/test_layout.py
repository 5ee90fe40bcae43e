import ast
import inspect

import pytest

import mcmc_spde as ms
from tests import processes

ORDER = ["numerics", "operators", "targets", "kernels", "diagnostics", "sampling", "spde"]
PACKAGE = processes.ROOT / "mcmc_spde"


@pytest.mark.parametrize("layer", ORDER)
def test_imports_point_up_the_layout_only(layer):
    used = set()
    for path in (PACKAGE / layer).rglob("*.py"):
        depth = len(path.relative_to(PACKAGE).parts)
        imports = (
            n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom)
        )
        used |= {node.module.split(".")[0] for node in imports if node.level == depth}
    assert used <= set(ORDER[: min(ORDER.index(layer), 5)])


def test_public_names_have_docstrings_and_a_place_in_the_manual():
    manual = (processes.ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in ms.__all__:
        assert inspect.getdoc(getattr(ms, name))
        assert f"`{name}" in manual


def test_importing_loads_no_heavy_library():
    code = "import sys, mcmc_spde; print(*sys.modules)"
    loaded = set(processes.finish(processes.start("-c", code)).stdout.split())
    assert "mcmc_spde" in loaded
    assert not loaded & {"arviz", "matplotlib", "pandas", "xarray", "zarr", "emcee", "scipy.stats"}
