"""Heston's model with a term structure, by Fourier and by PDE."""

import jax
import numpy as np
import pytest
from reference import published
from scipy import integrate

import jaxprice as jp

FIELDS = {"kappa": [3.0, 0.0, 1.5], "theta": [0.09, 0.04, 0.03], "xi": [0.9, 0.3, 0.6], "rho": [-0.7, 0.4, -0.5]}
MODEL, MARKET = jp.PiecewiseHeston(0.05, [0.2, 0.7, 1.0], **FIELDS), jp.Market(100.0, 0.04, 0.01)


def test_the_published_price_is_met():
    (case,) = published("piecewise-heston")
    assert jp.price(*case.problem) == pytest.approx(case.price, abs=1e-6)


def test_the_transform_solves_riccatis_equations_and_the_last_piece_goes_on():
    random, power, ends = np.random.default_rng(0), 1j * (np.array([0.0, 0.7, 3.0, 12.0, 50.0]) - 0.5j), [1, 3, 4]
    transform = jax.jit(lambda model: model.log_characteristic(-1j * power, 9.0))

    def rates(_, state, kappa, theta, xi, rho):
        b = state[5:]
        return np.append(
            kappa * theta * b, (xi * b) ** 2 / 2 - (kappa - rho * xi * power) * b + power * (power - 1) / 2
        )

    for fields in random.uniform([0, 0, 0, -0.99], [3, 0.1, 2.5, 0.99], (12, 3, 4)):
        state = np.zeros(10, complex)
        for length, piece in zip([6, 2, 1], fields[::-1], strict=True):
            state = integrate.solve_ivp(rates, (0, length), state, "DOP853", args=piece, rtol=1e-11, atol=1e-12).y[
                :, -1
            ]
        found = transform(jp.PiecewiseHeston(0.04, ends, *fields.T))
        np.testing.assert_allclose(found, state[:5] + 0.04 * state[5:], atol=1e-7)


def test_bad_lists_are_refused_by_name():
    with pytest.raises(ValueError, match=r"PiecewiseHeston.xi has shape \(2,\)"):
        jp.PiecewiseHeston(0.04, [1.0, 2.0, 3.0], 1.0, 0.04, [0.3, 0.4], 0.0)
    with pytest.raises(ValueError, match=r"PiecewiseHeston.times must be strictly increasing"):
        jp.price(published("piecewise-heston")[0].option, jp.PiecewiseHeston(0.04, [1, 0.5, 2], **FIELDS), MARKET)


@pytest.mark.long
def test_one_march_gives_the_prices_and_greeks_of_the_transform_at_every_maturity():
    maturities = np.array([[0.02], [0.2], [0.5], [1.6]])
    option = jp.Option(jp.Vanilla(100 * np.exp(0.25 * maturities**0.5 * [-1, 0, 1]), [False, True, True]), maturities)
    ours, truth = jp.greeks(option, MODEL, MARKET, method=jp.PDE(), tol=1e-4), jp.greeks(option, MODEL, MARKET)
    assert np.all(ours.status == jp.Status.OK)
    np.testing.assert_allclose(ours.price, truth.price, atol=2e-3)
    for name in ("delta", "gamma", "theta", "rho", "vega"):
        np.testing.assert_allclose(getattr(ours, name), getattr(truth, name), rtol=1e-2, err_msg=name)
    np.testing.assert_allclose(ours.model.xi, truth.model.xi, atol=1e-2)


def test_the_cumulants_are_the_transforms_derivatives_and_hestons_on_equal_pieces():
    times, step = np.array([0.1, 0.7, 3.0]), 1e-3
    ends = MODEL.log_characteristic(np.array([[step], [-step]]), times)
    mean, variance = MODEL.cumulants(times)
    np.testing.assert_allclose(mean, ends[0].imag / step, rtol=1e-5)
    np.testing.assert_allclose(variance, -ends.real.sum(0) / step**2, rtol=1e-5)
    fields = 40.0, 0.09, 2.0, -0.7
    equal = jp.PiecewiseHeston(0.04, MODEL.times, *fields).cumulants(times)
    np.testing.assert_allclose(equal, jp.Heston(0.04, *fields).cumulants(times), rtol=1e-11)
