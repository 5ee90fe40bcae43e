"""The command ``mcmc-spde``: arguments in, one library call out."""

import argparse
import os
import sys
import traceback
import types
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import mcmc_spde as ms

from .reports import printable_streams, require_writable, verdict_of
from .storage import read_checkpoint, require_stored_run
from .targets import PROBLEMS

DONE, FAILED, MISTAKE, UNRELIABLE, INTERRUPTED = 0, 1, 2, 3, 130

_KERNELS: dict[str, Any] = {
    "modified-euler": ms.ModifiedEuler,
    "pcn": ms.PCN,
    "exponential-euler": ms.ExponentialEuler,
    "standard-euler": ms.StandardEuler,
    "random-walk": ms.RandomWalk,
    "langevin": ms.Langevin,
    "hmc": ms.HMC,
    "elliptical-slice": ms.EllipticalSlice,
}
_EXIT_CODES = (
    "Exit codes: 0 done; 1 the run failed; 2 a mistake in the arguments or the file; 3 with "
    "--strict, the result is not reliable; 130 Ctrl-C; 143 SIGTERM."
)
_PROBLEM = (
    "a Python file that defines `target` (and, if you like, `observe`; `kernel` for sample and "
    f"temper; `kernels` for compare), or a built-in problem: {', '.join(PROBLEMS)}"
)
_DEFAULT_KERNEL = "default: the file's, or langevin with a gradient, else modified-euler"
_OPTIONS: dict[str, dict[str, Any]] = {
    "problem": {"help": _PROBLEM},
    "run": {"help": "the folder of a stored run"},
    "--kernel": {
        "choices": _KERNELS,
        "help": f"{_DEFAULT_KERNEL}. With unknowns or covariates: hmc, else elliptical-slice. "
        "With a Forward, warm-up chooses",
    },
    "--kernels": {
        "choices": _KERNELS,
        "nargs": "+",
        "metavar": "KERNEL",
        "help": "any of %(choices)s (default: the file's, or the first four, and langevin with a "
        "gradient)",
    },
    "--tau": {"type": float, "help": "the step size (default: tuned)"},
    "--taus": {"type": float, "nargs": "+", "help": "sweep each of --kernels over these"},
    "--draws": {"type": int, "help": "draws kept for each chain (default: 1000)"},
    "--total-draws": {"type": int, "help": "draws a chain in the end (default: as first asked)"},
    "--warmup": {"type": int, "help": "steps of warm-up (default: 1000)"},
    "--chains": {"type": int, "help": "default: 4"},
    "--thin": {"type": int, "help": "steps between kept draws (default: 1)"},
    "--min-ess": {"type": float, "help": "go on until this ESS, with R-hat < 1.01"},
    "--max-seconds": {"type": float, "help": "stop after this time"},
    "--no-fields": {"dest": "keep_fields", "action": "store_false", "help": "keep only moments"},
    "--emcee": {
        "dest": "include_emcee",
        "action": "store_true",
        "help": "add emcee's stretch move",
    },
    "--particles": {"type": int, "help": "in each replicate (default: 1000)"},
    "--replicates": {"type": int, "help": "default: 4"},
    "--out": {"dest": "path", "metavar": "FOLDER", "help": "store the run in this new folder"},
    "--seed": {"type": int, "help": "fixes the result"},
    "--workers": {
        "type": int,
        "help": "threads (default: one for each core, or one if your functions run as Python)",
    },
    "--report": {"metavar": "FILE", "help": "write an HTML report"},
    "--quiet": {"dest": "progress", "action": "store_false", "help": "show no progress"},
    "--strict": {"action": "store_true", "help": "exit with 3 if the result is not reliable"},
}
#: Where a command's option differs from the others'.
_DIFFERENCES: dict[tuple[str, str], dict[str, Any]] = {
    ("autosample", "--min-ess"): {"help": "the ESS to reach, with R-hat < 1.01 (default: 400)"},
    ("compare", "--draws"): {"help": "draws kept for each chain (default: up to 2500, by size)"},
    ("compare", "--thin"): {"help": "steps between kept draws (default: by size; 1 with --draws)"},
    ("compare", "--max-seconds"): {"help": "stop each kernel after this time"},
    ("compare", "--min-ess"): {"help": "run each kernel until this ESS, so that it can be ranked"},
    ("temper", "--kernel"): {
        "choices": [name for name, kernel in _KERNELS.items() if kernel.exact],
        "help": _DEFAULT_KERNEL,
    },
}
_BUDGET = "--draws --warmup --chains --thin --max-seconds --no-fields --seed"
_COMMANDS = {
    "autosample": (
        "Sample until converged, with nothing to choose, and print a summary.",
        "problem --min-ess --max-seconds --chains --no-fields --seed --out",
    ),
    "sample": ("Sample, and print a summary.", f"problem --kernel --tau {_BUDGET} --min-ess --out"),
    "compare": (
        "Compare kernels, on equal budgets or each to --min-ess.",
        f"problem --kernels --taus {_BUDGET} --min-ess --emcee",
    ),
    "temper": (
        "Cross barriers, and compute log Z.",
        "problem --kernel --tau --particles --replicates --seed",
    ),
    "resume": ("Continue a stored run.", "run problem --total-draws --max-seconds"),
    "report": ("Summarise a stored run, and write its report (default: report.html).", "run"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(MISTAKE, f"{self.prog}: error: {message} (see --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mcmc-spde", description=ms.__doc__, epilog=_EXIT_CODES)
    parser.add_argument("--version", action="version", version=ms.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (text, options) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=_EXIT_CODES,
            argument_default=argparse.SUPPRESS,
        )
        running = [] if name == "report" else ["--workers", "--quiet"]
        for option in [*options.split(), *running, "--report", "--strict"]:
            command.add_argument(option, **_OPTIONS[option] | _DIFFERENCES.get((name, option), {}))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    with printable_streams(), warnings.catch_warnings():
        options = vars(_parser().parse_args(arguments))
        problem = options.get("problem", "")
        warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
        try:
            return _run(options)
        except KeyboardInterrupt:
            print("mcmc-spde: interrupted", file=sys.stderr)
            return INTERRUPTED
        except Exception as error:
            print(f"mcmc-spde: error: {_one_line(error, problem)}", file=sys.stderr)
            began = hasattr(error, "run") or isinstance(error, RuntimeError) or _ran_out(error)
            return FAILED if began else MISTAKE


def _ran_out(error: Exception) -> bool:
    # A request that is refused for its size is a ValueError too: that is a mistake.
    return isinstance(error, MemoryError) and not isinstance(error, ValueError)


def _one_line(error: Exception, problem: str) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == problem]
    where = f"{problem}, line {lines[-1]}: " if lines else ""
    kind = f"{type(error).__name__}: " if lines or isinstance(error, SyntaxError) else ""
    if _ran_out(error):
        kind = "out of memory. "
    return " ".join(f"{where}{kind}{error}".split())


def _run(options: dict[str, Any]) -> int:
    command, strict = options.pop("command"), options.pop("strict", False)
    report = options.pop("report", "report.html" if command == "report" else None)
    if report is not None:
        _require_harmless(require_writable(report, "--report"), options)
    result = _call(command, options)
    _show(result if command == "compare" else result.summary())
    if report is not None:
        result.report(report)
        _show(f"Report written to {report}")
    if command not in ("temper", "report") and result.interrupted:
        return INTERRUPTED
    return UNRELIABLE if strict and verdict_of(result).level != "good" else DONE


def _require_harmless(report: Path, options: dict[str, Any]) -> None:
    """Refuse a report that would take the place of the user's work, by whatever name."""
    place, problem = report.resolve(), Path(options.get("problem", ""))
    is_problem = place.exists() and problem.is_file() and place.samefile(problem)
    if is_problem or ".py" in (report.suffix.lower(), place.suffix.lower()):
        raise ValueError(f"--report would overwrite the script {report}; name an .html file")
    if "path" in options and Path(options["path"]).expanduser().resolve().is_relative_to(place):
        raise ValueError(f"--report and --out both need {report}; name an .html file")
    in_a_run = any((folder / ".zgroup").exists() for folder in place.parents[:2])
    if in_a_run and place.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report would write {report} into a stored run; name an .html file")


def _show(text: object) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as after `| head`; the report is still wanted
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _call(command: str, options: dict[str, Any]) -> Any:
    if command == "report":
        return ms.load(options["run"])
    defined = _load_problem(options.pop("problem"))
    target, observe = defined["target"], defined.get("observe")
    if command == "resume":
        stored = read_checkpoint(require_stored_run(options["run"])).description.kernel
        own = defined.get("kernel") if stored not in ms.__all__ else None
        return ms.resume(options.pop("run"), target, observe=observe, kernel=own, **options)
    if command == "autosample":
        return ms.autosample(target, observe=observe, **options)
    if command == "compare":
        kernels = _kernels(options.pop("kernels", []), options.pop("taus", [None]), "--kernels")
        return ms.compare(target, kernels or defined.get("kernels"), observe=observe, **options)
    names = [options.pop("kernel")] if "kernel" in options else []
    (kernel,) = _kernels(names, [options.pop("tau", None)], "--kernel") or [defined.get("kernel")]
    if command == "temper":
        return ms.temper(target, kernel, observe=observe, **options)
    return ms.sample(target, kernel, observe=observe, **options)


def _kernels(names: list[str], taus: list[Any], option: str) -> list[Any]:
    if not names and taus != [None]:
        raise ValueError(f"a step size needs {option} too, to say whose it is")
    if "standard-euler" in names and taus == [None]:
        plural = "s" * option.endswith("s")
        raise ValueError(f"standard-euler cannot be tuned; give its step size with --tau{plural}")
    if names == ["elliptical-slice"] and taus != [None]:
        raise ValueError("elliptical-slice has no step size; leave that out")
    stepless = [ms.EllipticalSlice()] * ("elliptical-slice" in names)
    return [_KERNELS[n](tau) for n in names if n != "elliptical-slice" for tau in taus] + stepless


def _load_problem(name: str) -> dict[str, Any]:
    if name in PROBLEMS and not Path(name).is_file():
        return {"target": PROBLEMS[name]()}
    if not Path(name).is_file():
        raise ValueError(f"{name} is neither a file nor a built-in problem ({', '.join(PROBLEMS)})")
    sys.path.insert(0, str(Path(name).resolve().parent))  # as Python does for a script
    module = sys.modules["mcmc_spde_problem"] = types.ModuleType("mcmc_spde_problem")
    module.__file__, defined = name, vars(module)
    exec(compile(Path(name).read_bytes(), name, "exec"), defined)
    if not isinstance(defined.get("target"), ms.Gibbs):
        raise ValueError(f"{name} must define target, a Gibbs measure: target = ms.Gibbs(...)")
    return defined
