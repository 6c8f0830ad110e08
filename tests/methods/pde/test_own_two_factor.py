"""Two-factor models written outside the package, against the reference prices and transforms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_models import LognormalVol, Scott, SquareRoot, SteinStein
from reference import cases
from scipy import integrate, stats

import jaxprice as jp
from jaxprice.models import NormalJumps

MARKET = jp.Market(100.0, 0.04, 0.01)
solve = jax.jit(jp.solve)  # under jit, so that nothing refines


def assert_right(solution, truth, tolerance):
    assert np.all(solution.status == jp.Status.OK)
    np.testing.assert_allclose(solution.price, truth, rtol=0, atol=tolerance)


@pytest.mark.parametrize("family, tol", [("heston-barrier", 1e-5), ("heston-american", 5e-5)])
def test_barriers_and_americans_meet_the_reference(family, tol):
    ordinary = [case for case in cases(family) if not case.hard]
    alike = [case for case in ordinary if jax.tree.structure(case.option) == jax.tree.structure(ordinary[0].option)]
    assert len(alike) >= 2
    for case in alike:
        found = solve(case.option, SquareRoot(*jax.tree.leaves(case.model)), case.market)
        assert_right(found, case.price, tol * case.scale + case.accuracy)


@pytest.mark.long
@pytest.mark.parametrize(
    "terms, tol",
    [
        ({"barrier": jp.Barrier(upper=120.0, rebate=1.0)}, 1e-5),
        ({"exercise": jp.American()}, 5e-5),
        ({"exercise": jp.Bermudan([0.25, 0.5, 0.75])}, 5e-5),
    ],
    ids=["barrier", "american", "bermudan"],
)
def test_a_vol_that_changes_sign_prices_as_the_heston_model_that_is_its_square(terms, tol):
    option, (vol, kappa, xi, rho) = jp.Option(jp.Put(100.0), 1.0, **terms), (0.25, 1.0, 0.2, -0.5)
    truth = jp.price(option, jp.Heston(vol**2, 2 * kappa, xi**2 / (2 * kappa), 2 * xi, rho), MARKET, tol=tol / 5)
    assert_right(jp.solve(option, SteinStein(vol, kappa, 0.0, xi, rho), MARKET), truth, 120 * tol)


@pytest.mark.long
def test_random_europeans_are_right_or_flagged():
    random = np.random.default_rng(3)
    v0, kappa, theta, xi, maturity = np.exp(
        random.uniform(*np.log([[0.005, 0.2, 0.01, 0.05, 0.01], [0.4, 8, 0.3, 1.2, 20]]), (60, 5))
    ).T
    fields = v0, kappa, theta, xi, random.uniform(-0.9, 0.9, 60)
    strike = 100 * np.exp(random.normal(size=60) * np.sqrt(np.minimum(theta * maturity, 1.0)))
    option = jp.Option(jp.Put(strike), maturity)
    found, truth = solve(option, SquareRoot(*fields), MARKET), jp.price(option, jp.Heston(*fields), MARKET)
    claimed = np.asarray(found.status) == jp.Status.OK
    assert claimed.mean() > 0.9
    assert np.all(np.abs(found.price - truth)[claimed] <= 1e-5 * np.maximum(strike, 100)[claimed])


@pytest.mark.long
@pytest.mark.parametrize(
    "fields", [(0.0, 2.0, 0.04, 0.5, -0.7), (0.04, 0.0, 0.0, 0.0, 0.0), (0.09, 1.0, 0.02, 0.0, 0.0)]
)
def test_a_factor_on_its_bound_or_with_no_noise(fields):
    option = jp.Option(jp.Put(105.0), 1.0)
    assert_right(solve(option, SquareRoot(*fields), MARKET), jp.price(option, jp.Heston(*fields), MARKET), 1e-3)


@pytest.mark.long
def test_a_log_vol_with_no_noise_gives_black_scholes_at_its_mean_variance():
    def vol(time):
        return np.exp(np.log(0.15) + np.log(2) * np.exp(-2 * time))

    option, flat = jp.Option(jp.Call(105.0), 1.0), np.sqrt(integrate.quad(lambda t: vol(t) ** 2, 0, 1)[0])
    found = solve(option, Scott(np.log(0.3), 2.0, np.log(0.15), 0.0, 0.0), MARKET)
    assert_right(found, jp.price(option, jp.BlackScholes(flat), MARKET), 1e-3)


@pytest.mark.long
def test_a_lognormal_vol_against_monte_carlo():
    # Given the vol's path the spot is lognormal, so only the vol is simulated.
    vol, xi, rho, steps = 0.25, 0.6, -0.5, 100
    noise = np.random.default_rng(0).normal(size=(100_000, steps)) / steps**0.5
    path = vol * np.exp(np.cumsum(xi * np.vstack([noise, -noise]) - xi**2 / (2 * steps), axis=1))
    variance = (np.sum(path**2, axis=1) + (vol**2 - path[:, -1] ** 2) / 2) / steps
    forward, width = (
        100 * np.exp(rho * (path[:, -1] - vol) / xi - rho**2 * variance / 2),
        np.sqrt((1 - rho**2) * variance),
    )
    low = np.log(forward / 100) / width - width / 2
    calls = forward * stats.norm.cdf(low + width) - 100 * stats.norm.cdf(low)
    calls -= np.polyfit(forward, calls, 1)[0] * (forward - 100)
    found = solve(jp.Option(jp.Call(100.0), 1.0), LognormalVol(vol, 0.0, 0.0, xi, rho), jp.Market(100.0))
    assert_right(found, calls.mean(), 4 * calls.reshape(2, -1).mean(0).std() / 100_000**0.5 + 1e-3)


@pytest.mark.long
def test_jumps_and_greeks_match_those_of_the_transform():
    class Jumping(SquareRoot):
        @property
        def jumps(self):
            return NormalJumps(*jnp.array([0.4, -0.1, 0.15]))

    option, fields = jp.Option(jp.Call([90.0, 110.0]), 0.75), (0.05, 1.5, 0.04, 0.5, -0.6)
    ours, truth = (
        jp.greeks(option, Jumping(*fields), MARKET),
        jp.greeks(option, jp.Bates(*fields, 0.4, -0.1, 0.15), MARKET),
    )
    for name in ("price", "delta", "gamma", "theta", "rho", "vega"):
        np.testing.assert_allclose(getattr(ours, name), getattr(truth, name), rtol=3e-4, err_msg=name)
    np.testing.assert_allclose(jax.tree.leaves(ours.model), jax.tree.leaves(truth.model)[:5], atol=5e-3, rtol=1e-3)
