"""A process that fits the cases that it is sent, with whichever package is on its path.

It runs as a script, and beside a case's own arguments uses only what every release has.
"""

import contextlib
import importlib
import pickle
import re
import sys
import time
from pathlib import Path
from typing import Any
from unittest import mock

from numba.core import event

import mcmc_spde as ms


def _effects(given: Any) -> dict[str, Any]:
    if isinstance(given, dict):
        return {part: _effects(own) for part, own in given.items()}
    return {
        f"e{k}": getattr(ms, kind)(*arguments, **keywords)
        for k, (kind, arguments, keywords) in enumerate(given)
    }


def fitted(case: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """State the model and call `autosample`. An error counts as a run that did not converge."""
    began, found = time.process_time(), {"converged": False, "note": ""}
    try:
        given = {"effects": _effects(case["effects"])} | (case["options"] or {})
        model = ms.Regression(case["formula"], case["table"], case["family"], **given)
        run = ms.autosample(model, workers=1, progress=False, **options)
        found["converged"] = bool(run.converged)
        found["draws"] = dict(run.parameters)
        found["note"] = "" if run.converged else " ".join(run.summary().attrs["notes"])
    except Exception as error:
        found["note"] = repr(error)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return found | {"seconds": time.process_time() - began, "MB": int(peak) * 1.024e-3}


def measured(case: dict[str, Any], options: dict[str, Any], tuning: dict[str, Any]) -> Any:
    """Fit once more if a tenth of the time went on compiling, or on loading compiled code."""
    compiling, passes = list[float](), list[float]()
    with contextlib.ExitStack() as stack:
        for name, value in tuning.items():
            stack.enter_context(mock.patch.object(ms.references.TUNING, name, value))
        stack.enter_context(event.install_timer("numba:run_pass", passes.append))
        with event.install_timer("numba:compiler_lock", compiling.append):
            found = fitted(case, options)
        if sum(compiling) > found["seconds"] / 10:
            found["seconds"] = (again := fitted(case, options))["seconds"]
            found |= {name: again[name] for name in ("converged", "note")}
    return found | {"compiled": bool(passes)}


if __name__ == "__main__":
    for library in "formulaic", "pandas", "scipy.stats":
        importlib.import_module(library)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek(1):
        pickle.dump(measured(*pickle.load(sys.stdin.buffer)), answers)
        answers.flush()
