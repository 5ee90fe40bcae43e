"""Whole jobs, each in a new process with a warm cache."""

import tempfile

from .measure import figure, in_new_process, markdown, spread

FIRST_EXAMPLE = """
from time import perf_counter as now
began = now()
import mcmc_spde as ms
found = {"import": now() - began}
target = ms.Gibbs(ms.Diffusion(ms.Grid(1023)), ms.Pointwise(lambda u: 5 * (u**2 - 1) ** 2))
began = now()
ms.sample(target, ms.ModifiedEuler(), seed=1)
found["sample"] = now() - began
"""
TIMED = """
from time import perf_counter as now
import mcmc_spde as ms
from mcmc_spde.cli import main
from mcmc_spde.targets import problems
found = {{}}
{}
began = now()
{}
found["seconds"] = now() - began
"""
LARGE_COX = """
run = ms.autosample(problems.cox_2d(256), keep_fields=False, seed=1, progress=False)
table = run.summary()
found = {"ess": table[["ess_bulk", "ess_tail"]].min(axis=None), "r_hat": table["r_hat"].max()}
"""


def table() -> str:
    """Start-up, the demo, a large report, a large Cox process and the deep well."""
    first = [in_new_process(FIRST_EXAMPLE) for _ in range(6)][1:]
    with tempfile.TemporaryDirectory() as folder:
        page = f"{folder}/report.html"
        command = [
            "compare",
            "well",
            "--min-ess",
            "1000",
            "--seed",
            "1",
            "--quiet",
            "--report",
            page,
        ]
        demo = in_new_process(TIMED.format("", f"main({command})"))
        large = "run = ms.sample(problems.well(10**5), ms.ModifiedEuler(), seed=1, progress=False)"
        writing = f"run.report({page!r}); found['size'] = len(open({page!r}, 'rb').read()) / 1e6"
        report = in_new_process(TIMED.format(large, writing))
    cox = in_new_process(TIMED.format("", LARGE_COX))
    tempering = "found['log_z'] = ms.temper(problems.deep_well(), seed=1, progress=False).log_z"
    deep = [in_new_process(TIMED.format("", tempering)) for _ in range(3)]
    rows = [
        ("`import mcmc_spde`", spread(each["import"] for each in first), ""),
        (
            "`sample` of `ModifiedEuler` on well, with defaults",
            spread(each["sample"] for each in first),
            "",
        ),
        ("`make demo`, once installed", figure(demo["seconds"]), ""),
        (
            "`Run.report` of 4,000 fields of 10⁵ nodes",
            figure(report["seconds"]),
            f"a page of {report['size']:.1f} MB",
        ),
        (
            "256 × 256 Cox process: `autosample` with `keep_fields=False`, and `summary`",
            figure(cox["seconds"]),
            f"ESS {cox['ess']:.0f}, R-hat {cox['r_hat']:.4f}, {figure(cox['MB'])} MB of memory",
        ),
        (
            "`temper` on the deep well",
            spread(each["seconds"] for each in deep),
            f"log Z = {deep[0]['log_z']:.3f}; exactly, −35.365",
        ),
    ]
    return markdown(["What, on two cores", "Seconds", "Also"], rows)
