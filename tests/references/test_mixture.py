"""The law that proposes φ: its warp, its jumps, its fit and its importance samples."""

import types

import numpy as np
import pytest
from scipy import special, stats

from mcmc_spde.native import buffer, compiled, new_stream, padded, room
from mcmc_spde.references import TUNING
from mcmc_spde.references.parameters.importance import ImportanceSample, with_couplings
from mcmc_spde.references.parameters.jumps import jump_routine
from mcmc_spde.references.parameters.mixture import Mixture, Weighted, fitted_mixture
from mcmc_spde.references.parameters.warp import (
    unwarped,
    warp_for,
    warped,
    write_unwarped,
    write_warped,
)
from tests.errors import LIMIT, independent_score

WARP = np.array([[0.5, -1.0, 0.0], [0.7, 2.0, 1.0], [0.7, -0.6, 0.0]])
PHI = np.vstack([WARP[0], np.random.default_rng(0).standard_t(2, (40, 3))])
#: Its components differ in weight, place, size and direction, and its angles differ by axis.
ODD = Mixture.of(
    np.array([0.6, 0.3, 0.1]),
    np.array([[0.0, 0, 0], [2, -1, 0.5], [-1, 1, -1]]),
    np.array([np.eye(3), 0.4 * np.eye(3)[::-1], [[2, 0, 0], [1, 0.5, 0], [-1, 0, 1]]]),
    WARP,
)._replace(couplings=np.array([0.0, 2.0, 9.0]))


def test_the_warp_is_yeo_and_johnsons_and_has_its_inverse_and_its_slopes():
    s, log_slopes = warped(WARP, PHI)
    for k, (centre, scale, bend) in enumerate(WARP.T):
        expected = stats.yeojohnson((PHI[:, k] - centre) / scale, 1 + bend)
        np.testing.assert_allclose(s[:, k], expected, atol=1e-12)
    np.testing.assert_allclose(unwarped(WARP, s), PHI, atol=1e-12)
    slopes = (warped(WARP, PHI + 1e-6)[0] - warped(WARP, PHI - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(np.exp(log_slopes), slopes, rtol=1e-6)


@compiled
def there_and_back(warp, phi, s, back):
    log_jacobian = write_warped(warp, phi.size, phi, s)
    write_unwarped(warp, phi.size, s, back)
    return log_jacobian


def test_the_compiled_warp_is_the_same():
    for phi, expected, log_slopes in zip(PHI, *warped(WARP, PHI), strict=True):
        log_jacobian = there_and_back(WARP.ravel(), phi, s := np.zeros(3), back := np.zeros(3))
        np.testing.assert_allclose([s, back], [expected, phi], atol=1e-12)
        assert log_jacobian - np.log(WARP[1]).sum() == pytest.approx(log_slopes.sum(), abs=1e-12)


def test_the_fitted_warp_takes_out_a_skew_on_either_side_and_leaves_a_normal_law():
    rng = np.random.default_rng(1)
    logs = np.log(np.abs(rng.standard_normal((4000, 2))))
    phi = np.column_stack([logs * [1, -1], rng.standard_normal(4000)])
    warp = warp_for(phi, np.ones(4000))
    assert np.sign(warp[2]).tolist() == [1, -1, 0]
    assert np.abs(stats.skew(phi)).max() > 1.3
    assert np.abs(stats.skew(warped(warp, phi)[0])).max() < 0.3


def test_the_density_is_scipys_and_the_draws_follow_it():
    def density(phi):
        s, log_slopes = warped(WARP, phi)
        laws = (
            weight * stats.multivariate_t(mean, factor @ factor.T, TUNING.freedom).pdf(s)
            for weight, mean, factor in zip(ODD.weights, ODD.means, ODD.factors, strict=True)
        )
        return sum(laws) * np.exp(log_slopes.sum(axis=1))

    assert np.ptp(ODD.log_density(PHI) - np.log(density(PHI))) < 1e-10
    phi, inner = ODD.draws(np.random.default_rng(2), 20_000), stats.norm(WARP[0], 0.7)
    assert independent_score(inner.pdf(phi).prod(axis=1) / density(phi), 1.0) < LIMIT
    np.testing.assert_allclose(ODD.at(ODD.standardised(PHI)), PHI, atol=1e-10)


def score_after_jumps(scale, with_jacobian=True):
    """Exact draws of a normal law take three jumps each, and must still follow it."""
    rng, stream, first = np.random.default_rng(3), new_stream(3), room(1)
    jump = jump_routine(ODD, first, np.array([scale]), None, None)
    u, out = padded(np.full(first + 3, 7.0)), buffer(first + 3)
    phi, moved = rng.standard_normal((5000, 3)), 0.0
    for _ in range(3):
        new, logs = np.empty_like(phi), np.empty(len(phi))
        for k, u[first : first + 3] in enumerate(phi):
            logs[k], new[k] = jump(u, None, out, stream), out[first : first + 3]
        if not with_jacobian:
            logs -= np.sum(warped(WARP, phi)[1] - warped(WARP, new)[1], axis=1)
        accepted = np.log(rng.random(len(phi))) < logs + np.sum(phi**2 - new**2, axis=1) / 2
        phi, moved = np.where(accepted[:, None], new, phi), moved + accepted.mean()
    assert moved > 0.5 and (out[:first] == 7).all()
    products = phi * np.roll(phi, 1, axis=1)
    return independent_score(
        np.hstack([phi, phi**2 - 1, products, (phi > 1) - special.ndtr(-1)]), 0
    )


@pytest.mark.parametrize("scale", [0.2, 1.0, 10.0])
def test_jumps_of_any_length_keep_a_law(scale):
    assert score_after_jumps(scale) < LIMIT


def test_jumps_without_the_warps_jacobian_do_not():
    assert score_after_jumps(1.0, with_jacobian=False) > LIMIT


def worth(law, exact_draws, log_density):
    """The ESS of one draw from a law, from exact draws and their normalised log density."""
    freedom, size = TUNING.freedom, law.size
    peak = stats.multivariate_t(np.zeros(size), df=freedom).logpdf(np.zeros(size))
    own = law.log_density(exact_draws) + peak + (freedom + size) / 2 * np.log(freedom)
    return 1 / np.mean(np.exp(log_density(exact_draws) - own))


class Banana:
    @staticmethod
    def draws(rng, count):
        a, b = rng.standard_normal((2, count))
        return np.column_stack([a, 0.5 * b + a**2])

    @staticmethod
    def log_density(phi):
        return stats.norm.logpdf(phi[:, 0]) + stats.norm.logpdf(phi[:, 1], phi[:, 0] ** 2, 0.5)


def test_a_mixture_follows_a_bent_ridge_and_one_gaussian_does_not():
    rng = np.random.default_rng(4)
    sample, fresh = [Weighted(Banana.draws(rng, 1000), np.ones(1000))], Banana.draws(rng, 4000)
    bent, straight = (fitted_mixture(sample, np.zeros((1, 2)), rng, each) for each in (False, True))
    assert worth(straight, fresh, Banana.log_density) < 0.5
    assert worth(bent, fresh, Banana.log_density) > 0.7
    np.testing.assert_allclose(straight.mean, sample[0].phi.mean(axis=0))
    np.testing.assert_allclose(straight.axes @ straight.axes.T, np.cov(sample[0].phi.T, ddof=0))


def test_two_modes_get_the_weights_of_their_points_and_not_their_numbers():
    rng, modes = np.random.default_rng(5), np.array([[-8.0, 0], [8.0, 3]])
    samples = [
        Weighted(mode + rng.standard_normal((300, 2)), np.full(300, weight))
        for mode, weight in zip(modes, [0.02, 0.005], strict=True)
    ]
    law = fitted_mixture(samples, modes, rng)
    np.testing.assert_allclose(law.weights, [0.8, 0.2], atol=0.01)
    np.testing.assert_allclose(unwarped(law.warp, law.means), modes, atol=0.3)
    np.testing.assert_allclose(law.centre, modes[0], atol=0.3)


def sample_of(energy, gradient, zs, count=3000):
    """Draws from two proposals, of which neither is the law. The functions take rows of φ and z."""
    over = types.SimpleNamespace(
        evaluated_rows=lambda phi, z, _: (energy(phi, z), gradient(phi, z)), jump_work=1, span=3
    )
    rng, sample = np.random.default_rng(6), ImportanceSample(over, np.zeros(2), zs, True, bool)
    for mean, sd, share in (1.5, 0.8, 2), (-0.5, 2.0, 1):
        proposal = Mixture.around(np.full(2, mean), sd * np.eye(2))
        sample.extend(over, proposal, proposal.draws(rng, share * count // 3))
    return sample


def weighted_score(weighted, variance):
    """The distance from a normal law around zero, in the standard errors of a weighted mean."""
    values = np.hstack([weighted.phi, weighted.phi**2 - variance])
    shares = weighted.weights / weighted.weights.sum()
    return np.max(np.abs(shares @ values) / np.sqrt(shares**2 @ values**2))


@np.errstate(divide="ignore")
def test_a_sample_from_two_proposals_has_the_law_and_knows_what_a_fit_is_worth():
    sample = sample_of(
        lambda phi, z: 1e3 + np.sum(phi**2, axis=1) / 2, lambda phi, z: z, np.zeros((1, 1, 1))
    )
    assert weighted_score(sample.weighted(), 1.0) < LIMIT
    assert weighted_score(sample.weighted(flattened=1.0), 1 / TUNING.flat_power) < LIMIT
    assert weighted_score(Weighted(sample.phi, np.ones(len(sample.phi))), 1.0) > LIMIT
    assert not sample.harms().any()
    exact = np.random.default_rng(7).standard_normal((20_000, 2))
    for mean, sd in (0.0, 1.0), (0.0, 3.0), (1.0, 1.2):
        law = Mixture.around(np.full(2, mean), sd * np.eye(2))
        expected = worth(law, exact, lambda phi: stats.norm.logpdf(phi).sum(axis=1))
        assert sample.efficiency(law) == pytest.approx(expected, rel=0.15)


def test_each_z_counts_alike_whatever_its_level_and_places_with_no_density_count_nothing():
    def energy(phi, z):
        """Given z, φ is normal around (z, 0). Its law ends far out."""
        near = ((phi[:, 0] - z[:, 0]) ** 2 + phi[:, 1] ** 2) / 2 + 30 * z[:, 0]
        return np.where(np.abs(phi[:, 1]) < 5, near, np.inf)

    with np.errstate(all="ignore"):
        sample = sample_of(energy, lambda phi, z: z, np.array([[[-1.0], [1]], [[1], [-1]]]))
        weighted = sample.weighted()
    assert weighted_score(weighted, np.array([2.0, 1.0])) < LIMIT < weighted_score(weighted, 1.0)
    ended = np.abs(sample.phi[:, 1]) >= 5
    assert ended.any() and not weighted.weights[ended].any()


def test_the_misfit_is_the_variance_that_z_adds_to_a_jumps_log_ratio():
    """For a standard normal z, that of a·z + b·z²/2 is a² + b²/2."""
    sample = sample_of(
        lambda phi, z: np.sum(phi**2, axis=1) / 2 + (phi[:, :1] * z + phi[:, 1:] * z * z / 2)[:, 0],
        lambda phi, z: phi[:, :1] + phi[:, 1:] * z,
        np.array([[[-1.0], [1.0]]]),
    )
    a, b = sample.phi.T
    slight = np.abs(b) < 0.05 * np.abs(a)
    np.testing.assert_allclose(
        sample.misfits.sum(axis=1)[slight], (a * a + b * b / 2)[slight], rtol=0.01
    )
    assert slight.sum() > 20 and sample.harms().sum() > 0.5


def test_couplings_are_the_variances_of_the_slope_along_the_axes_that_z_moves():
    zs, direction = np.random.default_rng(8).standard_normal((30, 1)), np.array([0.6, 0.8])
    law = with_couplings(
        lambda phi, zs: phi @ phi / 2 + 3 * zs[:, 0] * (direction @ phi),
        Mixture.around(np.zeros(2), np.eye(2)),
        zs,
    )
    np.testing.assert_allclose(law.couplings, [0, 9 * zs.var(ddof=1)], atol=1e-9)
    np.testing.assert_allclose(np.abs(direction @ law.axes), [0, 1], atol=1e-9)


@pytest.mark.parametrize("far, weight", [(1e200, 0.0), (1.0, np.nan)])
def test_points_that_have_run_away_are_a_numerical_failure(far, weight):
    rng = np.random.default_rng(0)
    phi = np.vstack([rng.normal(size=(400, 2)), [far, 0.0]])
    sample = Weighted(phi, np.append(np.ones(400), weight))
    with np.errstate(all="ignore"), pytest.raises(ArithmeticError, match="without bound"):
        fitted_mixture([sample], np.zeros((1, 2)), rng)
