"""A surface holds no arbitrage, and its prices, vols, density and local vol agree with one another."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import smiles
from hypothesis import given, settings
from hypothesis import strategies as st
from smiles import STRIKES, TIMES, black, forward, market

import jaxprice as jp


def assert_no_arbitrage(surface):
    """On calls alone, from far before the first expiry to far after the last, and through both tails."""
    known = np.asarray(surface.times)
    times = np.union1d(np.geomspace(known[0] / 100, 8 * known[-1], 40), np.outer(known, [0.999, 1, 1.001]))[:, None]
    strikes = np.exp(0.02 * np.sinh(np.linspace(-6, 5.3, 640)))
    calls = np.asarray(jp.price(jp.Option(jp.Call(strikes), times), surface, jp.Market(1.0)))
    slopes = np.diff(calls, prepend=1.0) / np.diff(strikes, prepend=0.0)
    assert slopes.min() > -1 - 1e-10 and slopes.max() < 1e-10 and calls.min() >= 0
    assert np.diff(slopes).min() > -1e-10
    assert np.diff(calls, axis=0, prepend=np.maximum(1 - strikes, 0)[None]).min() > -1e-13
    local = np.asarray(surface.local_vol(100 * strikes, times))
    assert np.all(np.isfinite(local) & (local > 0))


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from([0.003, 0.03, 0.3]), st.floats(0.02, 1.0))
def test_no_table_holds_an_arbitrage(seed, count, noise, level):
    draw = np.random.default_rng(seed)
    times = np.cumsum(10 ** draw.uniform(-2.5, 0.3, count))
    vols = level * np.exp(np.cumsum(draw.normal(0, noise, (count, 35)), axis=1) / 2)
    assert_no_arbitrage(jp.VolSurface(times, vols, market()))


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 40), st.sampled_from([0.002, 0.05, 0.4]), st.booleans())
def test_no_quotes_give_an_arbitrage(seed, count, noise, banded):
    draw = np.random.default_rng(seed)
    times = draw.choice(10 ** draw.uniform(-2.5, 1, 5), count)
    scores = draw.uniform(-3, 3, count)
    vols = 0.25 * np.exp(-0.15 * scores + draw.normal(0, noise, count))
    option = jp.Option(jp.Put(100 * np.exp(0.25 * np.sqrt(times) * scores)), times)
    bands = {"bids": 0.99 * vols, "asks": 1.01 * vols} if banded else {}
    fit = jp.calibrate(jp.VolSurface, option, market(), implied_vols=vols, **bands)
    assert fit.status == jp.Status.OK
    assert_no_arbitrage(fit.model)


def test_a_table_changed_behind_the_constructor_is_refused():
    surface, call = smiles.fit().model, jp.Option(jp.Call(100.0), 1.0)
    for factor in (np.array([[1], [1], [1], [0.5]]), 1 - 0.2 * (np.arange(35) == 17)):
        with pytest.raises(ValueError, match="free of arbitrage"):
            jp.price(call, eqx.tree_at(lambda each: each.vols, surface, surface.vols * factor), market())


def test_flat_smiles_are_black_scholes_with_a_term_structure():
    surface, strikes = jp.VolSurface([0.5, 1.0], [[0.3], [0.25]], market()), np.array([1.0, 60, 100, 150, 900])
    times = np.array([[0.001], [0.3], [0.75], [4.0]])
    vols = np.sqrt(np.interp(times, [0, 0.5, 1, 4], [0, 0.045, 0.0625, 0.25]) / times) + 0 * strikes
    solution = jp.solve(jp.Option(jp.Call(strikes), times), surface, market())
    assert solution.method == jp.ClosedForm()
    np.testing.assert_allclose(solution.price, black(forward(times), strikes, times, vols), atol=1e-12)
    np.testing.assert_allclose(surface.implied_vol(strikes, times), vols, rtol=1e-11)
    np.testing.assert_allclose(surface.local_vol(strikes, times), [[0.3], [0.3], [0.035**0.5], [0.25]] + 0 * vols)


def test_the_density_and_the_local_vol_follow_from_the_prices():
    surface, strikes, times = smiles.fit().model, np.linspace(92, 106, 15), np.array([[0.03], [0.4], [1.7]])

    def call(across, along):
        return np.asarray(
            jp.price(jp.Option(jp.Call(strikes + 0.01 * across), times + 1e-5 * along), surface, market())
        )

    slope, bend = (call(1, 0) - call(-1, 0)) / 0.02, (call(1, 0) - 2 * call(0, 0) + call(-1, 0)) / 1e-4
    growth = (
        (call(0, 1) - call(0, -1)) / 2e-5 + (smiles.RATE - smiles.YIELD) * strikes * slope + smiles.YIELD * call(0, 0)
    )
    np.testing.assert_allclose(surface.density(strikes, times), bend * np.exp(smiles.RATE * times), rtol=1e-4)
    np.testing.assert_allclose(surface.local_vol(strikes, times), np.sqrt(2 * growth / bend) / strikes, rtol=1e-4)
    vols = np.asarray(surface.implied_vol(strikes, times))
    np.testing.assert_allclose(black(forward(times), strikes, times, vols), call(0, 0), atol=1e-11)
    np.testing.assert_allclose(
        jp.price(jp.Option(jp.DigitalCall(strikes), times), surface, market()), -slope, atol=1e-5
    )


def test_it_is_a_pytree_that_transforms():
    surface, put = smiles.fit().model, jp.Option(jp.Put(95.0), 0.7)
    flat = jp.VolSurface(surface.times, 0.2, market())
    both = jax.tree.map(lambda *parts: jnp.stack(parts), surface, flat)
    prices, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda model: jp.price(put, model, market()))))(both)
    np.testing.assert_allclose(prices, [jp.price(put, each, market()) for each in (surface, flat)], rtol=1e-12)
    up, down = (black(forward(0.7), 95.0, 0.7, 0.2 + step) for step in (1e-5, -1e-5))
    assert slopes.vols[1].sum() == pytest.approx((up - down) / 2e-5)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: jp.VolSurface([0.5, 1.0], [0.2, 0.3], market()), r"shape \(2, 35\) or \(2, 1\)"),
        (lambda: jp.VolSurface([1.0], 0.2, market([99.0, 100.0])), "one Market"),
        (lambda: jp.VolSurface([1.0, 0.5], 0.2, market()).implied_vol(100.0, 1.0), "strictly increasing"),
        (lambda: jp.VolSurface([1.0], -0.2, market()).density(100.0, 1.0), "vols must be above 0"),
        (lambda: jp.VolSurface([1.0], 0.2, market()).local_vol(100.0, -1.0), "time must be finite and at least 0"),
    ],
    ids=range(5),
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@pytest.mark.long
def test_greeks_let_the_smile_move_with_the_spot():
    surface, strikes = smiles.fit().model, np.array([85.0, 100.0, 112.0])
    option, vols = jp.Option(jp.Call(strikes), 0.5), np.asarray(surface.implied_vol(strikes, 0.5))
    greeks = jp.greeks(option, surface, market())
    down, here, up = (np.asarray(jp.price(option, surface, market(spot))) for spot in (99.99, 100.0, 100.01))
    np.testing.assert_allclose(greeks.delta, (up - down) / 0.02, atol=1e-6)
    np.testing.assert_allclose(greeks.gamma, (up - 2 * here + down) / 1e-4, rtol=1e-4)
    vega = (black(forward(0.5), strikes, 0.5, vols + 1e-5) - black(forward(0.5), strikes, 0.5, vols - 1e-5)) / 2e-5
    np.testing.assert_allclose(greeks.vega, vega, rtol=1e-4)
    later = jp.VolSurface(surface.times - 1e-6, surface.vols, market())
    moved = jp.price(jp.Option(jp.Call(strikes), 0.5 - 1e-6), later, market())
    np.testing.assert_allclose(greeks.theta, (moved - here) / 1e-6, rtol=1e-4)
    assert greeks.model is None and "gamma" in greeks.to_frame()


@pytest.mark.long
def test_the_pde_returns_its_vols_in_another_market():
    surface, today = smiles.fit().model, jp.Market(104.0, jp.Curve([0.3, 2.0], [0.01, 0.05]), 0.02)
    times = np.array([[0.004], [0.05], [0.25], [0.7], [3.0]])
    option = jp.Option(jp.Call(104 * np.exp(0.2 * np.sqrt(times) * np.linspace(-2.5, 2, 10))), times)
    marched, read = (
        jp.implied_vol(jp.price(option, surface, today, method=m), option, today) for m in (jp.PDE(), None)
    )
    np.testing.assert_allclose(marched, read, atol=2e-5)


@pytest.mark.long
def test_dividends_are_paid_by_the_pde_as_the_surface_expects():
    today = jp.Market(100.0, 0.03, 0.0, jp.Dividends([0.2, 0.5, 0.8], [2.0, 3.0, 0.0], [0.0, 0.01, 0.02]))
    option, vols = smiles.quoted(), smiles.vol(STRIKES, TIMES)
    prices = jp.price(option, jp.VolSurface(TIMES[:, 0], smiles.fit().model.vols, today), today)
    surface = jp.VolSurface.fit(option, today, prices=prices)
    ladder = jp.Option(jp.Put([80.0, 95.0, 110.0]), 0.9)
    read = jp.price(ladder, surface, today)
    np.testing.assert_allclose(jp.price(ladder, surface, today, method=jp.PDE()), read, atol=1e-4)
    # A dividend after the last expiry changes nothing before it.
    longer = jp.Market(100.0, 0.03, 0.0, jp.Dividends([0.2, 0.5, 0.8, 3], [2.0, 3, 0, 30], [0, 0.01, 0.02, 0]))
    np.testing.assert_allclose(jp.price(ladder, surface, longer), read, rtol=1e-12)
    with warnings.catch_warnings(action="error"):
        again = jp.VolSurface.fit(option, today, implied_vols=vols)
    np.testing.assert_allclose(again.implied_vol(STRIKES, TIMES), vols, atol=2e-4)
    # Before the first dividend a vol is Black's, also where the price is too small for the solver to invert.
    wings = np.array([72.0, 75.0, 122.0, 130.0])
    far = jp.Option(jp.Vanilla(wings, wings > 100), 0.03)
    black = jp.implied_vol(jp.price(far, again, today), far, jp.Market(100.0, 0.03))
    np.testing.assert_allclose(again.implied_vol(wings, 0.03), black, atol=1e-4)
    assert np.isfinite(again.implied_vol(np.array([5.0, 30, 300]), np.array([[0.01], [0.6]]))).all()


@pytest.mark.long
def test_an_american_steps_over_a_jump_in_the_vol():
    """With no variance after half a year and a positive rate, a put is exercised by then or never."""
    surface, today = jp.VolSurface([0.5, 1.0], [[0.3], [0.3 * 0.5**0.5]], jp.Market(100.0)), jp.Market(100.0, 0.05)
    late, early = (jp.Option(jp.Put(100.0), time, jp.American()) for time in (0.51, 0.5))
    solution = jp.solve(late, surface, today)
    assert solution.price == pytest.approx(float(jp.price(early, jp.BlackScholes(0.3), today)), abs=1e-3)
