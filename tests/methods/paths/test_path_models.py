"""Asians, lookbacks and forward starts under the other models: one route against another, and against Monte Carlo."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import simulate
from path_truth import near, paid

import jaxprice as jp

pytestmark = pytest.mark.long

QUARTERS = np.arange(1, 5) / 4
RATES = jp.Curve([0.3, 2.0], [0.02, 0.05])
FLAT = jp.Market(100.0, 0.04, 0.01)
SHARES = jp.Market(100.0, RATES, 0.01, jp.Dividends([0.25, 0.6], proportional=0.03))
CASH = jp.Market(100.0, RATES, 0.01, jp.Dividends([0.25, 0.6], cash=3.0))
BLACK, DISGUISED = jp.BlackScholes(0.3), jp.CEV(0.3, 1.0)
KOU, BATES = jp.Kou(0.15, 2.0, 0.3, 12.0, 6.0), jp.Bates(0.04, 2.0, 0.05, 0.3, -0.7, 0.5, -0.1, 0.15)
PIECES = jp.PiecewiseHeston(0.04, [0.4, 2.0], 2.0, [0.04, 0.08], [0.3, 0.5], -0.6)
SKEW = jp.LocalVol(lambda spot, time: (0.18 + 0.1 * time) * (1 + 0.5 * jnp.tanh((100 - spot) / 40)))


@pytest.mark.parametrize(
    ("payoff", "on", "model", "tol"),
    [
        (jp.DigitalPut(95.0), jp.Average(QUARTERS, geometric=True, so_far=90.0, past=2), KOU, 1e-7),
        (jp.Call(1.05), jp.Return(0.5, in_shares=True), PIECES, 1e-3),
    ],
    ids=["Kou", "PiecewiseHeston"],
)
def test_the_pde_agrees_with_fourier(payoff, on, model, tol):
    option, market = jp.Option(payoff, 1.0, on=on), jp.Market(100.0, RATES, 0.01)
    found = jp.solve(option, model, market)
    assert found.method == jp.Fourier()
    assert jp.price(option, model, market, method=jp.PDE()) == near(found.price, abs=tol)


@pytest.mark.parametrize(
    ("payoff", "on", "market"),
    [
        (jp.Call([85.0, 100.0, 120.0]), jp.Average(so_far=104.0, past=0.25), FLAT),
        (jp.Put(3.0), jp.Average(QUARTERS, geometric=True, floating=True, so_far=95.0, past=1), FLAT),
        (jp.Call([0.9, 1.1]), jp.Return(0.75), FLAT),
    ],
    ids=["continuous", "floating", "forward start"],
)
def test_two_variables_agree_with_one(payoff, on, market):
    """CEV with a power of 1 is Black-Scholes, but says that it reads the spot."""
    option = jp.Option(payoff, 1.0, on=on)
    two, one = (jp.solve(option, model, market) for model in (DISGUISED, BLACK))
    assert np.all(np.abs(two.price - one.price) <= two.error + one.error)


@pytest.mark.parametrize(
    ("payoff", "on", "model", "market", "steps"),
    [
        (jp.Call(2.0), jp.Average(QUARTERS, floating=True), KOU, SHARES, 4),
        (jp.Call(10.0), jp.Minimum(QUARTERS, floating=True, so_far=95.0), BLACK, CASH, 4),
        (jp.Put(0.0), jp.Maximum(floating=True), jp.CEV(2.5, 0.5), FLAT, 100),
        (jp.Call(100.0), jp.Average(geometric=True), BATES, FLAT, 100),
        (jp.Call(100.0), jp.Average(QUARTERS), jp.Heston(0.04, 2.0, 0.05, 0.3, -0.7), FLAT, 100),
    ],
    ids=["Kou", "cash dividends", "CEV", "Bates", "Heston"],
)
def test_against_monte_carlo(payoff, on, model, market, steps):
    option, paths = jp.Option(payoff, 1.0, on=on), simulate(model, market, QUARTERS, 60_000, steps)
    paths.check(jp.price(option, model, market), paid(option, paths, 100.0), bias=0.02 * (steps > 4))


def test_a_ladder_under_local_vol_against_monte_carlo():
    strikes, on, paths = [90.0, 100.0, 110.0], jp.Average(QUARTERS), simulate(SKEW, CASH, QUARTERS, 60_000)
    for strike, price in zip(strikes, jp.price(jp.Option(jp.Put(strikes), 1.0, on=on), SKEW, CASH), strict=True):
        paths.check(price, paid(jp.Option(jp.Put(strike), 1.0, on=on), paths, 100.0), bias=0.02)


def test_a_mean_that_the_nodes_cannot_tell_from_the_final_spot_is_flagged():
    option = jp.Option(jp.Put(0.0), 1.0, on=jp.Average(1 - np.arange(4, -1, -1) / 365, floating=True))
    found = jax.jit(jp.solve)(option, jp.BlackScholes(0.002), jp.Market(100.0, dividends=jp.Dividends(2.0, 1.0)))
    truth = jp.price(option, jp.BlackScholes(0.002), jp.Market(100.0))
    assert found.status == jp.Status.INACCURATE and abs(found.price - truth) <= found.error
