"""Bambi with nutpie, at its defaults, on regressions with groups. It runs in Bambi's environment.

Arguments: the file of the cases as JSON, the folder for the results, and that of the code cache.
"""

import json
import logging
import os
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

CASES, RESULTS, CACHE = sys.argv[1:]
os.environ |= {"PYTENSOR_FLAGS": f"base_compiledir={CACHE}", "NUMBA_CACHE_DIR": CACHE}
warnings.simplefilter("ignore")
logging.disable(logging.WARNING)

import bambi  # noqa: E402
import numpy as np  # noqa: E402
import nutpie  # noqa: E402
import pandas as pd  # noqa: E402


def now() -> float:
    """With the time of any compiler that it started."""
    return time.process_time() + sum(os.times()[2:4])


def prior_of(given):
    """From a name and keywords, each of which may be a prior itself."""
    if not isinstance(given, list):
        return given
    return bambi.Prior(given[0], **{key: prior_of(each) for key, each in given[1].items()})


def fitted(case):
    """One call warms up and samples; its time is shared between them by their gradients."""
    began, spans, sample = now(), [], nutpie.sample

    def timed(*arguments, **keywords):
        start, trace = now(), sample(*arguments, **keywords)
        spans.extend([start - began, now() - start])
        return trace

    priors = {name: prior_of(each) for name, each in case["priors"].items()}
    options = {"family": case["family"], "link": case["link"], "priors": priors}
    model = bambi.Model(case["formula"], pd.DataFrame(case["table"]), **options)
    with mock.patch.object(nutpie, "sample", timed):
        trace = model.fit(
            inference_method="nutpie", chains=4, cores=1, random_seed=1, progressbar=False
        )
    early, late = (
        float(trace[group]["n_steps"].sum()) for group in ("warmup_sample_stats", "sample_stats")
    )
    return {
        "draws": np.dstack([trace["posterior"][name].values for name in case["names"]]),
        "times": [spans[0], *(spans[1] * np.array([early, late]) / (early + late))],
    }


for number, each in enumerate(json.loads(Path(CASES).read_text())):
    np.savez(Path(RESULTS, f"{number}.npz"), **fitted(each))
