import math
import pickle
from pathlib import Path

import matplotlib.figure
import numpy as np
import pytest

import mcmc_spde as ms
from tests import exact
from tests.errors import LIMIT

DAMPING, T_END = 10.0, 2**-4
EULERS = [ms.ModifiedEuler, ms.StandardEuler]
GROWTH = ms.SDE(["x"], lambda x: 1.5 * x, ms.Noise(lambda x: 0.5 * x))


def damped(n):
    potential = ms.Pointwise(lambda u: DAMPING / 2 * u**2, lambda u: DAMPING * u)
    return ms.SPDE.from_gibbs(ms.Gibbs(ms.Diffusion(ms.Grid(n)), potential))


def norm_square(x):
    return x @ x / (x.size + 1)


def first(x):
    return x.flat[0]


def exact_errors(index, n, t_end):
    """Those of E‖X‖² for `damped`, from X = 0. Each mode is an AR(1) chain."""
    rates, errors = exact.dirichlet_rates(n), []
    truth = np.sum(-np.expm1(-2 * (rates + DAMPING) * t_end) / (2 * (rates + DAMPING)))
    for scheme, tau in index:
        decay = (1 - tau * DAMPING) / (1 + tau * rates)
        kick = tau * (1 + tau * rates / 2 * (scheme == "ModifiedEuler")) / (1 + tau * rates) ** 2
        if scheme == "ExponentialEuler":
            decay = np.exp(-tau * rates) + DAMPING * np.expm1(-tau * rates) / rates
            kick = -np.expm1(-2 * tau * rates) / (2 * rates)
        errors.append(np.sum(kick * (1 - (decay**2) ** (t_end / tau)) / (1 - decay**2)) - truth)
    return np.array(errors)


def scores(result, expected):
    return ((result.table["error"] - expected) / result.table["standard_error"]).to_numpy()


@pytest.fixture(scope="module")
def linear():
    schemes, taus = [*EULERS, ms.ExponentialEuler], 2.0 ** -np.array([7, 5, 6])
    return ms.weak_error(damped(15), schemes, taus, norm_square, t_end=T_END, seed=1)


def test_a_linear_equation_at_a_finite_time(linear):
    table = linear.table
    assert list(table.index.names) == ["scheme", "tau"]
    assert list(table.loc["ModifiedEuler"].index) == [2**-5, 2**-6, 2**-7]
    expected = exact_errors(table.index, 15, T_END)
    assert np.abs(scores(linear, expected)).max() < LIMIT < np.abs(scores(linear, 0)).min()
    # Shared paths make the errors far sharper than the truth itself.
    assert table["standard_error"].max() < linear.truth_se / 2
    slopes = np.polyfit(
        np.log(table.index[:3].unique("tau")), np.log(abs(expected.reshape(3, 3).T)), 1
    )
    assert (abs(linear.orders - slopes[0]) < LIMIT * linear.orders_se).all()
    assert linear.orders_se.max() < 0.15
    assert repr(pickle.loads(pickle.dumps(linear))) == repr(linear)


@pytest.mark.slow
def test_a_linear_equation_in_the_limit():
    options = {"t_end": math.inf, "paths": 400, "seed": 1}
    result = ms.weak_error(damped(15), EULERS, [2**-3, 2**-4], norm_square, **options)
    expected = exact_errors(result.table.index, 15, math.inf)
    assert np.abs(scores(result, expected)).max() < LIMIT < np.abs(scores(result, 0)).min()
    truth = np.sum(0.5 / (exact.dirichlet_rates(15) + DAMPING))
    assert abs(result.truth - truth) < LIMIT * result.truth_se
    assert (result.table["standard_error"] > result.truth_se).all()


@pytest.mark.slow
def test_the_error_of_a_poor_reference_is_in_the_standard_errors():
    options = {"t_end": T_END, "seed": 1, "reference": ms.StandardEuler(2**-8)}
    result = ms.weak_error(damped(63), EULERS[:1], [2**-5, 2**-6], norm_square, **options)
    gaps = result.table["error"] - exact_errors(result.table.index, 63, T_END)
    assert (gaps > 0.002).all()  # about ten times the noise
    assert (gaps < 2 * result.table["standard_error"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("t_end", "taus"), [(T_END, [2**-5]), (math.inf, [2**-3])])
def test_the_standard_errors_match_the_scatter_over_seeds(t_end, taus):
    equation, options = damped(7), {"t_end": t_end, "paths": 50}
    results = [
        ms.weak_error(equation, EULERS[:1], taus, norm_square, seed=k, **options) for k in range(20)
    ]
    expected = exact_errors(results[0].table.index, 7, t_end)
    # The root mean square of 20 standard scores has an sd of 0.16.
    assert 0.5 < np.sqrt(np.mean([scores(each, expected) ** 2 for each in results])) < 1.5


@pytest.mark.slow
def test_on_a_rough_event_only_modified_euler_has_an_error_that_falls():
    def rough_and_small(x):
        return np.sum(np.diff(x) ** 2) > 0.35 and abs(x.mean()) < 0.15

    potential = ms.Pointwise(lambda u: -np.cos(3 * u), lambda u: 3 * np.sin(3 * u))
    equation = ms.SPDE.from_gibbs(ms.Gibbs(ms.Diffusion(ms.Grid(255)), potential))
    taus = [2**-3, 2**-4, 2**-6]
    result = ms.weak_error(equation, EULERS, taus, rough_and_small, t_end=math.inf, seed=1)
    errors, spreads = result.table["error"].abs(), result.table["standard_error"]
    fall = errors["ModifiedEuler", 2**-3] - errors["ModifiedEuler", 2**-6]
    assert fall > LIMIT * np.hypot(*spreads["ModifiedEuler"].iloc[[0, -1]])
    assert result.orders["ModifiedEuler"] + 2 * result.orders_se["ModifiedEuler"] > 0.5
    np.testing.assert_allclose(errors["StandardEuler"], result.truth)
    assert result.truth > 0.5
    assert repr(result).endswith("Its error is not seen to fall with τ.")


@pytest.mark.slow
def test_an_sde_with_steps_that_are_not_multiples_of_each_other():
    taus = np.array([0.25, 0.1])
    result = ms.weak_error(GROWTH, {"Euler": ms.ModifiedEuler}, taus, first, t_end=1, initial=1)
    expected = (1 + 1.5 * taus) ** (1 / taus) - np.exp(1.5)
    assert np.abs(scores(result, expected)).max() < LIMIT < np.abs(scores(result, 0)).min()
    assert list(result.orders.index) == ["Euler"]


@pytest.mark.slow
def test_a_system_with_an_unknown_and_a_noise_that_exponential_euler_refuses():
    from scipy import stats

    rate, grid = ms.Unknown("rate", stats.norm()), ms.Grid(4, boundary="neumann")
    system = ms.SPDE(
        {"u": ms.Diffusion(grid), "v": None},
        ms.Reaction(lambda u, v, rate: (rate * v, -rate * u), unknowns=[rate]),
        {"u": ms.Noise(lambda u, v: 0.1 * u)},
    )
    taus, options = np.array([1, 0.5]) / 16, {"initial": {"u": 1}, "values": {"rate": 3.0}}
    result = ms.weak_error(system, EULERS[:1], taus, lambda x: x[0].mean(), t_end=1, **options)
    expected = ((1 + 3j * taus) ** (1 / taus)).real - np.cos(3)
    assert np.abs(scores(result, expected)).max() < LIMIT < np.abs(scores(result, 0)).min()
    assert "from ModifiedEuler(tau=0.0078125)" in result.table.attrs["notes"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "scheme", "observable"),
    [
        (damped(3), ms.ModifiedEuler, first),  # the mean is 0 for every τ
        (ms.SPDE(ms.Diffusion(ms.Grid(3))), ms.ExponentialEuler, norm_square),  # it is exact
        (damped(3), ms.ModifiedEuler, lambda x: x[0] > 100),  # it never happens
    ],
)
def test_errors_that_are_only_noise_have_no_order(equation, scheme, observable):
    taus = [2**-4, 2**-5, 2**-6]
    result = ms.weak_error(equation, [scheme], taus, observable, t_end=T_END, paths=100, seed=1)
    assert result.orders.isna().all() and result.orders_se.isna().all()
    assert "may be only noise" in repr(result)
    assert "No order can be fitted" in result._repr_html_()
    ax = ms.plot_weak_error(result, matplotlib.figure.Figure().subplots())
    assert [len(line.get_xdata()) for line in ax.lines] == [0, 3]


def test_an_indicator_that_agrees_on_every_path_still_has_an_error():
    slow = ms.SDE(["x"], lambda x: 1e-6 * x)
    result = ms.weak_error(slow, EULERS[:1], [0.5], lambda x: x[0] > 0, t_end=1, paths=50, seed=1)
    assert result.table.iloc[0].tolist() == pytest.approx([0, 1 / 50])


def test_a_step_that_blows_up_loses_only_its_own_row():
    cubic, schemes = (
        ms.SDE(["x"], lambda x: -(x**3), {}),
        [ms.ModifiedEuler, (ms.ModifiedEuler, "tamed")],
    )
    with pytest.warns(ms.SamplingWarning, match="ModifiedEuler has no error at tau=0.125.*blew up"):
        result = ms.weak_error(cubic, schemes, [2**-3, 2**-8], first, t_end=1, initial=8, paths=2)
    assert list(result.table["error"].isna()) == [True, False, False, False]
    assert list(result.orders.index) == ["ModifiedEuler", "ModifiedEuler, tamed"]
    assert abs(result.truth - 8 / math.sqrt(129)) < LIMIT * result.truth_se < 0.01


@pytest.mark.slow
def test_paths_that_stay_in_their_wells_give_no_invariant_law():
    wells = ms.Gibbs(ms.Diffusion(ms.Grid(1)), ms.Pointwise(lambda u: 30 * (u**2 - 1) ** 2))
    options = {"t_end": math.inf, "paths": 20, "max_mixing_time": 0.1, "seed": 1}
    with pytest.warns(ms.SamplingWarning, match="still remember their starts"):
        result = ms.weak_error(ms.SPDE.from_gibbs(wells), EULERS[:1], [1e-3], first, **options)
    assert result.table["error"].isna().all()


def test_ctrl_c_keeps_the_errors_so_far():
    class Pressed(ms.StandardEuler):
        def __init__(self, tau):
            if tau == 0.5:
                raise KeyboardInterrupt
            super().__init__(tau)

    schemes, options = [ms.ModifiedEuler, Pressed], {"t_end": 1, "initial": 1, "paths": 10}
    result = ms.weak_error(GROWTH, schemes, [0.5, 0.25], first, **options)
    assert result.interrupted
    assert list(result.table["error"].isna()) == [False, False, True, True]


@pytest.mark.slow
def test_the_report_opens_with_the_orders_and_escapes_names():
    name = '<script>alert("$x^$")</script>'
    result = ms.weak_error(GROWTH, {name: ms.ModifiedEuler}, [0.5, 0.25], first, t_end=1, initial=1)
    result.report("report.html")
    page = Path("report.html").read_text("utf-8")
    assert page.index("The weak order is") < page.index("<img") < page.index(">Standard error<")
    assert "<script" not in page + result._repr_html_()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation": ms.Gibbs(ms.Diffusion(ms.Grid(3)))}, "SPDE.from_gibbs"),
        ({"equation": ms.SlowFast(ms.Diffusion(ms.Grid(3)), np.add, 0.1)}, "no SlowFast"),
        ({"equation": GROWTH, "t_end": math.inf}, "SPDE.from_gibbs"),
        ({"schemes": ms.ModifiedEuler}, "schemes must be a list"),
        ({"schemes": [ms.ModifiedEuler(0.1)]}, "classes"),
        ({"schemes": [ms.PCN]}, "PCN is not one"),
        ({"schemes": 2 * EULERS}, "twice"),
        ({"schemes": []}, "schemes is empty"),
        ({"schemes": [(ms.Postprocessed, "tamed")]}, "explicit step"),
        ({"taus": 0.1}, "taus must be a list"),
        ({"taus": [0.5, 0.5]}, "different"),
        ({"taus": [0.3]}, "does not divide"),
        ({"taus": [1 / 97, 1 / 101]}, "simple multiple"),
        ({"observable": np.sin}, "observable must return one real number"),
        ({"observable": lambda x: math.nan}, "observable returned nan"),
        ({"paths": 1}, "paths"),
        ({"reference": ms.ModifiedEuler}, "reference: scheme must be an instance"),
        ({"reference": ms.ModifiedEuler(0.5)}, "reference: its tau"),
        ({"reference": ms.ModifiedEuler(0.01), "t_end": math.inf}, "reference is for a finite"),
        ({"max_mixing_time": 1}, "max_mixing_time is for"),
    ],
)
def test_errors_name_the_argument(changes, message):
    usual = {"equation": damped(3), "schemes": EULERS, "taus": [0.5], "observable": first}
    with pytest.raises((TypeError, ValueError), match=message):
        ms.weak_error(**usual | {"t_end": 1, "paths": 5} | changes)
