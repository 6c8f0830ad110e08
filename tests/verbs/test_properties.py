"""Identities and inequalities that any right price obeys, on seeded random problems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxprice as jp

pytestmark = pytest.mark.long

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
terms = st.fixed_dictionaries(
    dict(
        spot=st.floats(60, 160),
        maturity=st.floats(0.01, 5),
        vol=st.floats(0.08, 0.9),
        rate=st.floats(-0.02, 0.1),
        dividend_yield=st.floats(0, 0.08),
    )
)
STRIKES = np.linspace(60, 150, 10)
KINDS = {
    "closed form": (jp.BlackScholes, None),
    "pde": (jp.BlackScholes, jp.PDE()),
    "kou": (lambda vol: jp.Kou(vol, 1.0, 0.3, 12.0, 6.0), None),
    "bates": (lambda vol: jp.Bates(vol**2, 1.5, 0.06, 0.9, -0.8, 0.4, -0.1, 0.15), None),
}


def market(t, scale=1.0):
    return jp.Market(t["spot"] * scale, t["rate"], t["dividend_yield"])


@jax.jit(static_argnums=0)
def ladder(kind, t, scale=1.0):
    build, method = KINDS[kind]
    option = jp.Option(jp.Vanilla(STRIKES * scale, [[True], [False]]), t["maturity"])
    return jp.price(option, build(t["vol"]), market(t, scale), method=method)


@jax.jit(static_argnums=0)
def barrier(knock, t, scale=1.0):
    option = jp.Option(jp.Call(100 * scale), t["maturity"], barrier=jp.Barrier(75 * scale, knock=knock))
    return jp.price(option, jp.BlackScholes(t["vol"]), market(t, scale), method=jp.PDE() if knock == "out" else None)


@jax.jit
def puts(t, scale=1.0):
    styles = jp.European(), jp.Bermudan(t["maturity"] * jnp.arange(1, 5) / 4), jp.American()
    options = [jp.Option(jp.Put(100 * scale), t["maturity"], style) for style in styles]
    return jnp.stack([jp.price(option, jp.BlackScholes(t["vol"]), market(t, scale)) for option in options])


@pytest.mark.parametrize("kind", KINDS)
@seeded
@given(t=terms)
def test_parity_monotonicity_and_convexity(kind, t):
    calls, put_prices = np.asarray(ladder(kind, t, 1.0))
    forward = t["spot"] * np.exp(-t["dividend_yield"] * t["maturity"]) - STRIKES * np.exp(-t["rate"] * t["maturity"])
    np.testing.assert_allclose(calls - put_prices, forward, atol=3e-6)
    assert calls.min() >= 0 and put_prices.min() >= 0
    assert np.diff(calls).max() <= 3e-6 and np.diff(put_prices).min() >= -3e-6
    assert np.diff(calls, 2).min() >= -6e-6


@seeded
@given(t=terms)
def test_in_and_out_make_the_plain_option(t):
    plain = ladder("closed form", t, 1.0)[0, STRIKES == 100]
    np.testing.assert_allclose(barrier("in", t, 1.0) + barrier("out", t, 1.0), plain, atol=3e-6)


@seeded
@given(t=terms)
def test_more_exercise_rights_are_worth_more(t):
    prices = puts(t, 1.0)
    assert np.diff(prices).min() >= -3e-5
    assert prices[-1] >= 100 - t["spot"] - 1e-12


@seeded
@given(t=terms, power=st.floats(-6, 4))
def test_scale_invariance(t, power):
    scale = 10.0**power  # strikes from 1e-4 to 1e6
    for price in [puts, lambda *a: barrier("out", *a), *(lambda *a, kind=kind: ladder(kind, *a) for kind in KINDS)]:
        np.testing.assert_allclose(price(t, scale) / scale, price(t, 1.0), atol=1e-7)


@seeded
@given(t=terms)
def test_implied_vol_round_trip(t):
    forward = float(market(t).forward(t["maturity"]))
    option = jp.Option(jp.Vanilla(STRIKES, STRIKES > forward), t["maturity"])
    prices = jp.price(option, jp.BlackScholes(t["vol"]), market(t))
    vols = jp.implied_vol(prices, option, market(t))
    np.testing.assert_allclose(vols[prices > 1e-200], t["vol"], rtol=1e-9)


PRICES = {
    "pde": lambda t: ladder("pde", t, 1.0)[0, 4],
    "bates": lambda t: ladder("bates", t, 1.0)[1, 4],
    "barrier": lambda t: barrier("out", t, 1.0),
    "knock-in": lambda t: barrier("in", t, 1.0),
    "exercise": lambda t: jnp.sum(puts(t, 1.0)),
}
COMPILED = {name: jax.jit(jax.value_and_grad(price)) for name, price in PRICES.items()}


@pytest.mark.parametrize("name", PRICES)
@settings(seeded, max_examples=10)
@given(t=terms.filter(lambda t: t["spot"] > 76 and t["maturity"] > 0.1 and t["rate"] > 0.005))
def test_autodiff_against_differences(name, t):
    for field, slope in COMPILED[name](t)[1].items():
        step = 1e-4 * max(abs(t[field]), 0.1)
        up, down = (COMPILED[name]({**t, field: t[field] + move})[0] for move in (step, -step))
        assert float(slope) == pytest.approx(float(up - down) / (2 * step), rel=1e-3, abs=1e-3), field


@pytest.mark.parametrize("name", PRICES)
@pytest.mark.parametrize(
    "edge", [{"rate": 0.0}, {"maturity": 0.0}, {"spot": 75.0}, {"spot": 10.0}, {"vol": 0.0}], ids=str
)
def test_gradients_are_finite_at_the_edges(name, edge):
    value, slopes = COMPILED[name]({**dict(spot=100.0, maturity=1.0, vol=0.2, rate=0.03, dividend_yield=0.0), **edge})
    assert np.isfinite([value, *slopes.values()]).all()
