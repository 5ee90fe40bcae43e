"""Run benchmarks, and write their tables into the pages of docs/benchmarks."""

import argparse
import importlib.metadata
import os
import platform
import re
import warnings
from pathlib import Path

import mcmc_spde as ms

from . import calibration, errors, faults, inverse, steps, storage, surveys, whole_runs
from .headline import rivals, speeds, waiting, well
from .measure import one_core
from .paths import ours as our_paths
from .paths import rivals as path_rivals
from .paths import speeds as path_speeds
from .peers import factors, integrators, single_steps, transforms
from .posteriors import CLUSTERS
from .regressions import bambi, cod, corpus, folds, reports, scale
from .regressions import calibration as regression_calibration

PAGES = Path(__file__).parents[1] / "docs" / "benchmarks"
PROBLEMS = [*dict.fromkeys(rival.problem for rival in rivals.RIVALS)]
#: These take the names of the problems.
HEADLINES = {"headline": speeds.table, "cold-start": waiting.cold_start, "growth": waiting.growth}
TABLES = HEADLINES | {
    "cod": cod.table,
    "corpus": corpus.table,
    "bambi": bambi.table,
    "heuristics": corpus.heuristics,
    "folds": folds.table,
    "errors": errors.table,
    "reports": reports.table,
    "scale": scale.table,
    "regression-calibration": regression_calibration.table,
    "clustered": lambda: speeds.table(CLUSTERS),
    "well": well.table,
    "steps": steps.table,
    "runs": whole_runs.table,
    "surveys": surveys.table,
    "storage": storage.table,
    "faults": faults.table,
    "calibration": calibration.table,
    "inverse": inverse.table,
    "paths": path_speeds.table,
    "transforms": transforms.table,
    "peer-steps": single_steps.table,
    "integrators": integrators.table,
    "factors": factors.table,
}


def machine() -> str:
    """The hardware and the versions."""
    details = Path("/proc/cpuinfo").read_text()
    model = re.findall(r"model name\s*: (.*)", details) or [platform.machine()]
    vectors = ", AVX-512" if "avx512f" in details else ", AVX2" if "avx2" in details else ""
    packages = (f"{p} {importlib.metadata.version(p)}" for p in ("numpy", "scipy", "numba"))
    cores = len(os.sched_getaffinity(0))
    return (
        f"{model[0]}, {cores} {'core' if cores == 1 else 'cores'}{vectors}; "
        f"Python {platform.python_version()}, {', '.join(packages)}."
    )


def publish(name: str, text: str) -> None:
    """Replace what stands between a table's two markers, and say where it was measured."""
    print(f"\n{name}\n{text}", flush=True)
    between = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    for path in PAGES.glob("*.md"):
        page = path.read_text(encoding="utf-8")
        path.write_text(
            between.sub(lambda _: f"{text}\n\n{machine()}\n", page, 1), encoding="utf-8"
        )


def main() -> None:
    """Run the tables that are named, or all."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)} (default: all)")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=[*PROBLEMS, *our_paths.PROBLEMS],
        help=f"the problems for {', '.join(HEADLINES)} and paths; the page is then left as it is",
    )
    parser.add_argument(
        "--data", type=os.path.abspath, help="the folder with the cod's files and the pelts"
    )
    parser.add_argument(
        "--baseline",
        type=os.path.abspath,
        help="another checkout, to run corpus and reports beside",
    )
    parser.add_argument(
        "--cases",
        type=int,
        nargs=2,
        metavar=("GROUPS", "FIELD"),
        help="how many cases of each kind corpus, heuristics and folds take; bambi takes GROUPS",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=1,
        help="for the cases and runs of corpus, bambi, heuristics and errors",
    )
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument(
        "--ours",
        action="store_true",
        help="print our side of the headline, against the last peers; or of paths",
    )
    modes.add_argument(
        "--search", action="store_true", help="find and record each peer's best setting"
    )
    arguments = parser.parse_args()
    names, asked = arguments.tables or list(TABLES), arguments.only
    problems, equations = (
        [each for each in asked or known if each in known]
        for known in (PROBLEMS, our_paths.PROBLEMS)
    )
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()}")
    warnings.simplefilter("ignore", ms.SamplingWarning)
    if names == ["paths"] and arguments.search:
        with one_core():
            for name in equations:
                if name in path_rivals.RIVALS and (arguments.data or name != our_paths.PELTS):
                    path_rivals.search(name, arguments.data)
    elif names == ["paths"] and arguments.ours:
        print(path_speeds.table(equations, arguments.data, with_rivals=False))
    elif arguments.ours:
        speeds.quick(problems)
    elif arguments.search:
        with one_core():
            for rival in rivals.RIVALS:
                if rival.problem in problems:
                    rivals.search(rival)
    elif arguments.only:
        for name in names:
            if name in HEADLINES and problems:
                print(f"\n{name}\n{HEADLINES[name](problems)}", flush=True)
            elif name == "paths" and equations:
                print(f"\n{name}\n{path_speeds.table(equations, arguments.data)}", flush=True)
    else:
        given = dict.fromkeys(HEADLINES, (problems,)) | {"cod": (arguments.data,)}
        given["headline"] = ([each for each in problems if each not in CLUSTERS],)
        given["folds"] = arguments.data, arguments.cases
        given["corpus"] = arguments.baseline, arguments.cases, arguments.seed
        given["bambi"] = arguments.cases and arguments.cases[0], arguments.seed
        given["paths"] = equations, arguments.data
        given["reports"] = arguments.baseline, arguments.data
        given["inverse"] = (), arguments.data and Path(arguments.data)
        given |= {"heuristics": (arguments.cases, arguments.seed), "errors": (arguments.seed,)}
        for name in names:
            publish(name, TABLES[name](*given.get(name, ())))


if __name__ == "__main__":
    main()
