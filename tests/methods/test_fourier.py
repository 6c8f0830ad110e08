"""Fourier prices and characteristic functions, against reference prices, series and identities."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from stacking import batches, check_against_reference

import jaxprice as jp

HESTON = jp.Heston(0.04, 0.5, 0.06, 1.0, -0.9)
solve = jax.jit(jp.solve, static_argnames=("method", "tol"))


@pytest.mark.long
@pytest.mark.parametrize("family", ["heston-european", "bates-european", "kou-european"])
def test_reference_prices_and_greeks(family):
    for batch in batches(family):
        check_against_reference(batch, jp.Fourier, with_greeks=len(batch) > 2)


def test_heston_reaches_a_tight_tolerance():
    check_against_reference(batches("heston-european")[0], jp.Fourier, tol=1e-11, with_greeks=False)


@pytest.mark.long
@pytest.mark.parametrize("payoff", [jp.DigitalCall, lambda k: jp.BullSpread(k, 1.01 * k)])
def test_random_merton_prices_are_within_their_estimates_of_the_series(payoff):
    random = np.random.default_rng(0)

    def draw(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), 300))

    model = jp.Merton(draw(0.01, 1), draw(0.01, 100), random.uniform(-0.5, 0.3, 300) * draw(0.03, 1), draw(0.003, 0.6))
    problem = jp.Option(payoff(draw(0.5, 2) ** draw(0.01, 2)), draw(1e-4, 30)), model, jp.Market(1.0, 0.03, 0.01)
    result, truth = solve(*problem, method=jp.Fourier()), solve(*problem)
    assert np.mean(result.status != jp.Status.OK) <= 0.01
    assert np.all(np.abs(result.price - truth.price) <= 3 * result.error + truth.error)
    assert np.all(result.price >= 0)


@pytest.mark.long
def test_heston_characteristic_function_solves_its_riccati_equation():
    random = np.random.default_rng(1)
    size = 200
    kappa, xi = (np.where(random.random(size) < 0.2, 0.0, 10 ** random.uniform(-5, top, size)) for top in (1, 0.5))
    xi[:60] = random.uniform(0.5, 3, 60)
    rho, time = np.clip(random.uniform(-1.3, 1.3, size), -1, 1), 10 ** random.uniform(-3, 1.5, size)
    u = 10 ** random.uniform(-1, 1.3, size) - 1j * random.choice([0.0, 0.5, 1.0], size)
    power = 1j * u

    def slopes(_, y):
        d = y[:size]
        change = power * (power - 1) / 2 - (kappa - rho * xi * power) * d + (xi * d) ** 2 / 2
        return np.concatenate([time * change, time * kappa * d])

    d, c = (
        solve_ivp(slopes, (0, 1), np.zeros(2 * size, complex), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1].reshape(2, -1)
    )
    result = jax.jit(jp.Heston.log_characteristic)(jp.Heston(0.04, kappa, 0.09, xi, rho), u, time)
    np.testing.assert_allclose(result, 0.04 * d + 0.09 * c, rtol=1e-9, atol=1e-11)


@pytest.mark.long
def test_cumulants_are_the_characteristic_functions_derivatives():
    model = jp.Bates(0.04, [0.0, 1e-6, 0.4, 0.6, 20.0], 0.09, 0.3, -0.7, 0.5, -0.1, 0.2)
    circle = 0.2 * np.exp(2j * np.pi * np.arange(32) / 32)[:, None]
    values = jax.jit(jp.Bates.log_characteristic)(model, -1j * circle, 2.0)
    expected = [np.mean(n * values / circle**n, axis=0).real for n in (1, 2)]
    np.testing.assert_allclose(jax.jit(jp.Bates.cumulants)(model, 2.0), expected, rtol=1e-11)


@pytest.mark.long
def test_degenerate_heston_has_the_right_prices_and_finite_gradients():
    def total(model):
        solution = jp.solve(jp.Option(jp.Call(105.0), 2.0), model, jp.Market(100.0, 0.02))
        return solution.price.sum(), solution

    # No vol of vol, with and without reversion; no variance at all; perfect correlations, and next to them.
    v0, kappa, xi = [0.04, 0.04, 0, 0.04, 0.04, 0.04, 0.04], [0, 1, 0, 1, 1, 1, 1], [0, 0, 0.5, 0.5, 0.5, 0.5, 0.5]
    model = jp.Heston(v0, kappa, 0.09, xi, [-0.5, -0.5, 0, -1, -1 + 1e-7, 1, 1 - 1e-7])
    slopes, solution = jax.jit(jax.grad(total, has_aux=True))(model)
    vols = np.sqrt([0.04, 0.09 + 0.05 * np.expm1(-2) / 2, 0])
    plain = jp.greeks(jp.Option(jp.Call(105.0), 2.0), jp.BlackScholes(vols), jp.Market(100.0, 0.02))
    assert not solution.status.any() and all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    np.testing.assert_allclose(solution.price[:3], plain.price, atol=1e-10)
    np.testing.assert_allclose(solution.price[3::2], solution.price[4::2], atol=1e-6)
    assert slopes.v0[0] == pytest.approx(float(plain.vega[0]) / 0.4, rel=1e-7)
    assert slopes.kappa[0] == pytest.approx(float(plain.vega[0]) / 0.4 * 0.05, rel=1e-7)


@pytest.mark.long
def test_far_from_the_money_is_zero_and_never_negative():
    strikes = np.geomspace(1, 1e4, 200)
    option = jp.Option(jp.Vanilla(strikes, strikes > 100), np.array([[1 / 8760], [1 / 365]]))
    solution = solve(option, jp.Heston(0.007, 0.8, 0.007, 0.1, -0.2), jp.Market(100.0))
    assert not solution.status.any() and np.all(solution.price >= 0)
    assert np.all(solution.price[:, np.abs(np.log(strikes / 100)) > 0.1] < 1e-10)


@pytest.mark.long
def test_a_law_with_an_atom():
    """With no diffusion the characteristic function never decays."""
    problem = jp.Option(jp.Put(np.linspace(70, 130, 7)), 1.0), jp.Merton(0.0, 1.0, -0.1, 0.2), jp.Market(100.0)
    np.testing.assert_allclose(jp.price(*problem, method=jp.Fourier()), jp.price(*problem), atol=1e-6)


@pytest.mark.long
def test_a_lattice_law_is_flagged():
    problem = jp.Option(jp.DigitalPut(100.0), 1.0), jp.Merton(0.0, 100.0, -0.02, 0.0), jp.Market(100.0)
    assert solve(*problem, method=jp.Fourier()).status == jp.Status.INACCURATE


@pytest.mark.long
def test_hessian_agrees_with_differences():
    def price(x):
        return jp.price(jp.Option(jp.Put(0.9), x[2]), jp.Heston(x[1], 0.5, 0.06, 1.0, -0.9), jp.Market(x[0], 0.02))

    x, steps = np.array([1.0, 0.04, 1.5]), 1e-4 * np.eye(3)
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    points = x + signs[:, 0, None, None, None] * steps[:, None] + signs[:, 1, None, None, None] * steps
    differences = np.tensordot(signs.prod(1), jax.jit(price)(np.moveaxis(points, -1, 0)), 1) / 4e-8
    np.testing.assert_allclose(jax.jit(jax.hessian(price))(x), differences, rtol=1e-4, atol=1e-6)


@pytest.mark.long
def test_strikes_share_the_characteristic_function():
    def arctangents(strikes):
        lowered = solve.lower(jp.Option(jp.Call(np.ones(strikes)), np.ones((3, 1))), HESTON, jp.Market(1.0))
        return [line.rpartition(":")[2] for line in lowered.as_text().splitlines() if "atan2" in line]

    assert arctangents(2) == arctangents(50) != []


class VarianceGamma(jp.models.Model):
    vol: jax.Array = jp.models.parameter(0.0)
    nu: jax.Array = jp.models.parameter(0.0, strict=True)

    def log_characteristic(self, u, time):
        spread = self.vol**2 * self.nu / 2
        return time / self.nu * (1j * u * jnp.log(1 - spread) - jnp.log(1 + spread * u * u))


@pytest.mark.long
def test_a_model_of_ones_own():
    """At time = nu, variance gamma is Laplace's law, whose characteristic function decays like a power."""
    b, strike = 0.3 * np.sqrt(0.25), np.array([1.0, 1.2])
    truth = b / (2 * (1 - b)) * strike * (strike / (1 - b * b)) ** (-1 / b)
    greeks = jp.greeks(jp.Option(jp.Call(strike), 0.5), VarianceGamma(0.3, 0.5), jp.Market(1.0))
    np.testing.assert_allclose(greeks.price, truth, atol=1e-8)
    assert np.isnan(greeks.vega).all() and np.all(greeks.model.vol > 0)  # the model says nothing of what vega means


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")
def test_float32():
    def problem():
        return jp.Option(jp.Call(np.linspace(50, 200, 16)), np.geomspace(1e-4, 30, 9)[:, None]), jp.Market(100.0, 0.03)

    def models():
        return jp.Heston(0.04, [[[0.5]], [[0.0]]], 0.06, [[[1.0]], [[0.0]]], -0.9)

    truth = np.asarray(jp.price(problem()[0], models(), problem()[1]))
    with jax.enable_x64(False):
        price = jp.price(problem()[0], models(), problem()[1])
    assert price.dtype == jnp.float32
    np.testing.assert_allclose(price, truth, atol=1e-3)


@pytest.mark.long
def test_refusals_name_the_reason():
    option, market = jp.Option(jp.Put(100.0), 1.0), jp.Market(100.0)
    with pytest.raises(ValueError, match="no characteristic function"):
        jp.price(option, jp.CEV(2.0, 0.5), market, method=jp.Fourier())
    with pytest.raises(ValueError, match="a barrier; use ClosedForm"):
        barrier = jp.Option(jp.Put(100.0), 1.0, barrier=jp.Barrier(90.0))
        jp.price(barrier, jp.BlackScholes(0.2), market, method=jp.Fourier())
