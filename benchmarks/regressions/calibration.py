"""Simulation-based calibration of `Regression`: each family, under one of the effects.

See `calibration` for the method. Effects come from `covariances`, and responses from SciPy.
"""

import functools
import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import special, stats

import mcmc_spde as ms

from ..calibration import RANKED, by_sample, distance
from ..measure import figure, markdown, shown
from . import covariances as dense
from . import point_patterns

ROWS, TRIALS, DATA_SETS = 48, 4, 100
LKJ_SHAPE = 1.5
TIMES = np.array([0, 1, 3, 4])
MESH = ms.Mesh.around([[0, 0], [1, 0], [0, 1], [1, 1]], 0.5, margin=0.3)
LAND = shapely.box(0.4, -1, 0.6, 0.5)
PAIRS = [(0, 1), (1, 2), (2, 3), (1, 3), (4, 5)]  # two parts, and area 6 is an island
ADJACENCY = np.zeros((7, 7))
ADJACENCY[tuple(np.transpose(PAIRS + [pair[::-1] for pair in PAIRS]))] = 1


def _table() -> pd.DataFrame:
    rng, row = np.random.default_rng(0), np.arange(ROWS)
    table = pd.DataFrame({"x": rng.random(ROWS), "y": rng.random(ROWS), "z": rng.normal(size=ROWS)})
    table.loc[shapely.contains_xy(LAND, table.x, table.y), "x"] += 0.3
    return table.assign(area=row % 7, time=TIMES[row % 4], half=np.where(row < 24, "a", "b"))


TABLE = _table()
_AT = MESH.design(TABLE[["x", "y"]].to_numpy()).toarray()
_SLICE, _AREA = np.eye(4)[np.arange(ROWS) % 4], np.eye(7)[TABLE.area]
_ON_LAND = shapely.contains_xy(LAND, *MESH.points[MESH.cells].mean(axis=1).T)

PRIORS = {
    "e_sd": stats.lognorm(0.5, scale=0.5),
    "e_z_sd": stats.lognorm(0.5, scale=0.4),
    "e_x_sd": stats.lognorm(0.5, scale=1.5),
    "e_length_scale": stats.lognorm(0.5, scale=0.6),
    "e_mixing": stats.beta(2, 2),
    "e_rho": stats.uniform(-0.8, 1.7),
    "e_time_scale": stats.lognorm(0.8, scale=3),
    "e_ratio": stats.uniform(1, 3),
    "e_angle": stats.uniform(10, 70),
    "Intercept": stats.norm(0.3, 0.4),
    "z": stats.norm(0, 0.3),
    "sd": stats.lognorm(0.4, scale=0.5),
    "scale": stats.lognorm(0.4, scale=0.5),
    "df": stats.uniform(3, 7),
    "shape": stats.lognorm(0.5, scale=3),
    "precision": stats.lognorm(0.5, scale=15),
    "dispersion": stats.gamma(6, scale=0.25),
    "power": stats.uniform(1.2, 0.6),
    "zero_probability": stats.beta(3, 7),
}


class Case(NamedTuple):
    """An effect, its parameters beside its sd, and its covariance at the rows for an sd of 1.

    The sds of slopes are then multiples of that one, and their correlations come last.
    """

    effect: Any
    parameters: list[str]
    covariance: Callable[..., np.ndarray]

    def correlations(self, rng: Any) -> dict[str, float]:
        """A draw from the LKJ prior, which is the law of a Wishart matrix's correlations."""
        labels = ["Intercept", *getattr(self.effect, "slopes", ())]
        if len(labels) == 1:
            return {}
        drawn = stats.wishart(2 * LKJ_SHAPE + len(labels) - 1, np.eye(len(labels))).rvs(1, rng)
        drawn /= np.sqrt(np.outer(drawn.diagonal(), drawn.diagonal()))
        pairs = itertools.combinations(enumerate(labels), 2)
        return {f"e_correlation[{a},{b}]": drawn[i, j] for (i, a), (j, b) in pairs}


def _in_time(dynamics: str, at: np.ndarray, covariance: np.ndarray, *rest: Any) -> np.ndarray:
    design = (_SLICE[:, :, None] * at[:, None, :]).reshape(ROWS, -1)
    return design @ dense.over_time(dynamics, covariance, TIMES, *rest) @ design.T


def _field(length: float, stretch: Any = None, land: Any = None) -> np.ndarray:
    return _AT @ np.linalg.solve(dense.matern(MESH, length, 1, stretch, land)[0], _AT.T)


def _evolving(dynamics: str) -> Case:
    def covariance(length: float, rate: float = 0.0) -> np.ndarray:
        precision, operator = dense.matern(MESH, length, 1)
        return _in_time(dynamics, _AT, np.linalg.inv(precision), rate, operator)

    own = {"ar1": ["rho"], "diffusion": ["time_scale"]}.get(dynamics, [])
    field = ms.Field(["x", "y"], MESH, time="time", dynamics=dynamics)
    return Case(field, ["length_scale", *own], covariance)


def _with_slopes(*columns: str) -> Case:
    covariates = np.column_stack([np.ones(ROWS), TABLE[[*columns]] - TABLE[[*columns]].mean()])

    def covariance(*numbers: float) -> np.ndarray:
        scaled, upper = covariates * [1, *numbers[: len(columns)]], np.eye(len(columns) + 1) / 2
        upper[np.triu_indices_from(upper, 1)] = numbers[len(columns) :]
        return scaled @ (upper + upper.T) @ scaled.T * (_AREA @ _AREA.T)

    return Case(ms.Group("area", slopes=columns), [f"{each}_sd" for each in columns], covariance)


_ONE, _SAME_HALF = np.ones((ROWS, 1)), np.equal.outer(*[TABLE.half.to_numpy(str)] * 2)
_AROUND = np.append(TABLE.x.min() + (TABLE.x - TABLE.x.min()) % 1, TABLE.x.min() + 1)
_KNOTS = 0.95 * np.quantile(_AROUND, np.linspace(0, 1, 9))
_KNOTS += 0.05 * (TABLE.x.min() + np.linspace(0, 1, 9))
_CYCLE = dense.bends(TABLE.x.to_numpy(), _KNOTS, periodic=True)
EFFECTS = {
    "group": Case(ms.Group("area"), [], lambda: _AREA @ _AREA.T),
    "slopes": Case(
        ms.Group("area", by="z"), [], lambda: _AREA @ _AREA.T * np.outer(TABLE.z, TABLE.z)
    ),
    "smooth": Case(ms.Smooth("x", period=1, knots=8), [], lambda: _CYCLE),
    "AR(1) series": Case(
        ms.TimeSeries("time", by="half"),
        ["rho"],
        lambda rho: _in_time("ar1", _ONE, np.eye(1), rho) * _SAME_HALF,
    ),
    "walk": Case(ms.TimeSeries("time", "walk"), [], lambda: _in_time("walk", _ONE, np.eye(1))),
    "areas": Case(
        ms.Areas("area", PAIRS), ["mixing"], lambda m: _AREA @ dense.bym2(ADJACENCY, 1, m) @ _AREA.T
    ),
    "AR(1) areas": Case(
        ms.Areas("area", PAIRS, time="time"),
        ["mixing", "rho"],
        lambda m, rho: _in_time("ar1", _AREA, dense.bym2(ADJACENCY, 1, m), rho),
    ),
    "areas by a number": Case(
        ms.Areas("area", PAIRS, by="z"),
        ["mixing"],
        lambda m: _AREA @ dense.bym2(ADJACENCY, 1, m) @ _AREA.T * np.outer(TABLE.z, TABLE.z),
    ),
    "AR(1) areas by a category": Case(
        ms.Areas("area", PAIRS, time="time", by="half"),
        ["mixing", "rho"],
        lambda m, rho: _in_time("ar1", _AREA, dense.bym2(ADJACENCY, 1, m), rho) * _SAME_HALF,
    ),
    "field": Case(ms.Field(["x", "y"], MESH), ["length_scale"], _field),
    "anisotropic field with a barrier": Case(
        ms.Field(["x", "y"], MESH, barrier=LAND, anisotropic=True),
        ["length_scale", "ratio", "angle"],
        lambda length, *stretch: _field(length, dense.stretch_of(*stretch), _ON_LAND),
    ),
    **{f"{each} field": _evolving(each) for each in ("independent", "ar1", "walk", "diffusion")},
}
CORRELATED = {
    "a correlated slope": _with_slopes("z"),
    "two correlated slopes": _with_slopes("z", "x"),
}


def _tweedie(rng: Any, eta: np.ndarray, phi: float, p: float) -> np.ndarray:
    counts = rng.poisson(np.exp((2 - p) * eta) / (phi * (2 - p)))
    return rng.gamma(counts * (2 - p) / (p - 1), phi * (p - 1) * np.exp((p - 1) * eta))


def _negative_binomial(rng: Any, eta: np.ndarray, r: float) -> np.ndarray:
    return rng.negative_binomial(r, r / (r + np.exp(eta)))


def _gamma(rng: Any, eta: np.ndarray, shape: float) -> np.ndarray:
    return rng.gamma(shape, np.exp(eta) / shape)


def _lognormal(rng: Any, eta: np.ndarray, sd: float) -> np.ndarray:
    return rng.lognormal(eta - sd**2 / 2, sd)


#: For each family: its parameters, how its responses are drawn, and the effect that it is under.
FAMILIES: dict[str, tuple[list[str], Callable[..., np.ndarray], str]] = {
    "gaussian": (["sd"], lambda rng, eta, sd: rng.normal(eta, sd), "diffusion field"),
    "student": (
        ["scale", "df"],
        lambda rng, eta, scale, df: eta + scale * rng.standard_t(df, ROWS),
        "smooth",
    ),
    "poisson": ([], lambda rng, eta: rng.poisson(np.exp(eta)), "AR(1) areas"),
    "negative_binomial": (["dispersion"], _negative_binomial, "areas"),
    "zero_inflated_poisson": (
        ["zero_probability"],
        lambda rng, eta, zero: rng.poisson(np.exp(eta)) * (rng.random(ROWS) > zero),
        "AR(1) series",
    ),
    "zero_inflated_negative_binomial": (
        ["dispersion", "zero_probability"],
        lambda rng, eta, r, zero: _negative_binomial(rng, eta, r) * (rng.random(ROWS) > zero),
        "walk",
    ),
    "binomial": ([], lambda rng, eta: rng.binomial(TRIALS, special.expit(eta)), "walk field"),
    "beta": (
        ["precision"],
        lambda rng, eta, k: rng.beta(k * special.expit(eta), k * special.expit(-eta)),
        "slopes",
    ),
    "gamma": (["shape"], _gamma, "anisotropic field with a barrier"),
    "lognormal": (["sd"], _lognormal, "ar1 field"),
    "tweedie": (["dispersion", "power"], _tweedie, "independent field"),
    "hurdle_gamma": (["shape"], _gamma, "field"),
    "hurdle_lognormal": (["sd"], _lognormal, "group"),
}
#: The effects that are left over, each with a family.
FURTHER = {
    "areas by a number": "poisson",
    "AR(1) areas by a category": "gaussian",
    "a correlated slope": "hurdle_gamma",
    "two correlated slopes": "gaussian",
}
#: Further arguments, each with a family and an effect. A hurdle then has the effect in its positive
#: part alone. A weight is a power of the likelihood, which for Gaussian data divides the variance.
OPTIONS = {
    "weighted gaussian": ("gaussian", "group", {"weights": "weight"}),
    "censored gaussian": ("gaussian", "field", {"censored": "side"}),
    "censored student": ("student", "group", {"censored": "side"}),
    "censored lognormal": ("lognormal", "areas", {"censored": "side"}),
    "censored gamma": ("gamma", "smooth", {"censored": "side"}),
    "probit binomial": ("binomial", "group", {"link": "probit"}),
    "cloglog binomial": ("binomial", "field", {"link": "cloglog", "exposure": "weight"}),
    "probit hurdle": ("hurdle_lognormal", "group", {"link": "probit"}),
    "cloglog hurdle": ("hurdle_gamma", "field", {"link": "cloglog", "exposure": "weight"}),
}
#: Their mean is 1, so the powers of the sd agree, and the weighted likelihood is a true one.
WEIGHTS = np.resize([0.25, 0.5, 2.25], ROWS)
LINKS = {"logit": stats.logistic.cdf, "probit": stats.norm.cdf, "cloglog": stats.gumbel_l.cdf}


def _responses(
    family: str, options: dict[str, str], rng: Any, etas: list[np.ndarray], *values: float
) -> dict[str, np.ndarray]:
    """The columns of the response, and of any options."""
    etas = [eta + np.log(WEIGHTS) * ("exposure" in options) for eta in etas]
    chances = LINKS[options.get("link", "logit")](etas[0])
    if family == "binomial" and "link" in options:
        y = rng.binomial(TRIALS, chances)
    elif "weights" in options:
        y = rng.normal(etas[0], values[0] / np.sqrt(WEIGHTS))
    else:
        y = FAMILIES[family][1](rng, etas[-1], *values)
    y = y * (rng.random(ROWS) < chances) if len(etas) > 1 else y
    if "censored" not in options:
        return {"response": y, "weight": WEIGHTS}
    low, high = np.resize([0.1, 0.6], ROWS) + 0.3 * (family in ("gamma", "lognormal")), 1.6
    sides = np.select([y < low, y > high], ["left", "right"], "none")
    return {"response": y.clip(low, high), "side": sides}


def ranks(
    family: str,
    count: int,
    seed: int,
    sampler: Callable[..., ms.Run] = by_sample,
    effect: str = "",
    given: dict[str, str] | None = None,
) -> dict[str, np.ndarray]:
    """For each quantity, the true value's rank in each of some data sets, spread over (0, 1)."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    (own, _, usual), given = FAMILIES[family], given or {}
    case, rows = (EFFECTS | CORRELATED)[effect or usual], []
    parts = ["presence_", "positive_"] if family.startswith("hurdle") else [""]
    each = ["Intercept", "z", "e_sd", *(f"e_{name}" for name in case.parameters)]
    priors = {part + name: PRIORS[name] for part in parts for name in each}
    priors |= {name: PRIORS[name] for name in own}
    formula, effects = "response ~ z", {"e": case.effect}
    if is_split := bool(given) and len(parts) > 1:
        formula, effects = {"presence": "response ~ 1", "positive": formula}, {"positive": effects}
        priors = {k: v for k, v in priors.items() if not k.startswith(("presence_z", "presence_e"))}
    shapes = {f"{part}e_correlation": LKJ_SHAPE for part in parts if effect in CORRELATED}
    while len(rows) < count:
        true, etas = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}, []
        etas += [np.full(ROWS, true["presence_Intercept"])] if is_split else []
        for part in parts[is_split:]:
            intercept, slope, sd, *rest = (true[part + name] for name in each)
            correlations, pairs = case.correlations(rng), zip(case.parameters, rest, strict=True)
            true |= {part + name: value for name, value in correlations.items()}
            rest = [v / sd if n.endswith("_sd") else v for n, v in pairs] + [*correlations.values()]
            drawn = rng.multivariate_normal(np.zeros(ROWS), case.covariance(*rest), method="eigh")
            etas.append(intercept + slope * TABLE.z.to_numpy() + sd * drawn)
        columns = _responses(family, given, rng, etas, *(true[name] for name in own))
        y = columns["response"]
        if len(parts) > 1 and (y.all() or not y.any()):
            continue  # a hurdle refuses it; choosing by the data alone keeps the ranks uniform
        options = {"effects": effects, "priors": priors | shapes} | given
        options |= {"trials": TRIALS} if family == "binomial" else {}
        model = ms.Regression(formula, TABLE.assign(**columns), family, **options)
        run = sampler(model, int(rng.integers(2**32)))

        found = dict(run.parameters)
        eta = run.predict(TABLE, only=parts[-1].rstrip("_") or None)
        true["η"], found["η"] = etas[-1][5], eta[..., 5]
        true["spread of η"], found["spread of η"] = etas[-1].std(), eta.std(axis=-1)
        chosen = np.linspace(0, run.potential.size - 1, RANKED).astype(int)
        below = {name: np.sum(found[name].ravel()[chosen] < true[name]) for name in true}
        rows.append({name: (rank + rng.random()) / (RANKED + 1) for name, rank in below.items()})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def table() -> str:
    """Each family, with its effect; and a point pattern."""
    rows, pairs = [], [(effect, family) for family, (*_, effect) in FAMILIES.items()]
    cases = [(family, family, effect, {}) for effect, family in (*pairs, *FURTHER.items())]
    rankers = [
        (title, effect, functools.partial(ranks, family, effect=effect, given=given))
        for title, family, effect, given in cases + [(k, *each) for k, each in OPTIONS.items()]
    ]
    for title, effect, ranker in *rankers, ("point pattern", "field", point_patterns.ranks):
        began = time.process_time()
        found = ranker(DATA_SETS, 2)
        worst = max(found, key=lambda quantity: distance(found[quantity]))
        least = min(stats.kstest(each, "uniform").pvalue for each in found.values())
        cells = len(found), f"{distance(found[worst]):.1f}, {worst}", f"{least:.3f}"
        rows.append(shown([title, effect, *map(str, cells), figure(time.process_time() - began)]))
    header = ["Family", "Effect", "Quantities", "Largest distance", "Least p", "Seconds"]
    return markdown(header, rows)
