"""Each peer in a virtual environment of its own, made on first use."""

import os
import subprocess
import sys
from pathlib import Path

from ..measure import one_thread

HOME = Path(os.environ.get("BENCH_PEERS") or Path(__file__).parents[1] / ".peers").absolute()
REQUIREMENTS = {
    "bambi": ["bambi", "nutpie", "matplotlib<3.11"],
    "blackjax": ["blackjax", "jax", "scipy"],
    "cholesky": ["cholespy", "cvxopt", "qdldl", "scipy"],
    "cuqipy": ["cuqipy", "arviz<1"],
    "emcee": ["emcee", "scipy"],
    "tinyda": ["tinyda", "ray", "arviz<1", "matplotlib<3.11"],
    "particles": ["particles"],
    "py-pde": ["py-pde"],
    "pymc": ["pymc", "nutpie", "jax"],
    "transforms": ["scipy", "ducc0", "pyfftw"],
}


def python_of(peer: str) -> Path:
    """The interpreter that has a peer installed."""
    folder = HOME / peer
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[peer]], check=True)
        ready.touch()
    return python


def run_script(peer: str, script: str, *arguments: object) -> str:
    """Run one of this folder's scripts in a peer's environment, and return what it prints."""
    command = [python_of(peer), Path(__file__).with_name(script), *map(str, arguments)]
    variables = one_thread() | {"PYTHONPATH": "", "MPLBACKEND": "Agg", "TQDM_DISABLE": "1"}
    return subprocess.run(
        command, env=variables, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def version_of(peer: str, package: str = "") -> str:
    """Such as "blackjax 1.7"."""
    package = package or peer
    code = f"import importlib.metadata as m; print(m.version({package!r}))"
    return f"{package} {subprocess.check_output([python_of(peer), '-c', code], text=True).strip()}"
