"""Running a script in R, where R has the package. Nothing is installed."""

import functools
import io
import shutil
import subprocess
from pathlib import Path
from typing import Any

import pandas as pd

from ..measure import one_thread


@functools.cache
def r_version_of(package: str) -> str | None:
    """Such as "sdmTMB 0.7.4", or None if there is no R or it lacks the package."""
    if not shutil.which("Rscript"):
        return None
    code = f'cat(format(packageVersion("{package}")))'
    done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=False)
    return None if done.returncode else f"{package} {done.stdout.strip()}"


def r_estimates(script: str, *arguments: object) -> Any:
    """The table that a script prints: by name, an estimate and its standard error."""
    command = ["Rscript", Path(__file__).with_name(script), *map(str, arguments)]
    variables = one_thread() | {"LC_COLLATE": "C"}  # so that levels sort as in Python
    printed = subprocess.check_output(command, env=variables, text=True)
    return pd.read_csv(io.StringIO(printed), index_col="name")
