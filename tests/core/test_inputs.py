"""What the verbs accept, and how they treat bad input, bare and traced."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxprice as jp

OPTION, MODEL, MARKET = jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(0.2), jp.Market(100.0, 0.05)
TEXTBOOK = 10.450583572185565


class Foreign:
    """An array of another library, known only by the DLPack protocol."""

    def __init__(self, values):
        self._values = np.asarray(values)

    def __dlpack__(self, **options):
        return self._values.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._values.__dlpack_device__()


@pytest.mark.parametrize(
    "convert",
    [list, tuple, np.array, np.float32, jnp.array, pd.Series, pd.Index, Foreign, lambda x: pd.array(x, "Int64")],
)
def test_array_types(convert):
    prices = jp.price(
        jp.Option(jp.Call(convert([100, 100])), convert([1, 1])), MODEL, jp.Market(convert([100, 100]), 0.05)
    )
    assert prices.dtype == np.float64
    np.testing.assert_allclose(prices, [TEXTBOOK] * 2, rtol=1e-13)


@pytest.mark.long
@pytest.mark.parametrize("method", [None, jp.PDE()])
def test_every_field_broadcasts(method):
    option = jp.Option(jp.Vanilla([90, 100, 110], [False, True, True]), [[0.5], [1.0]])
    prices = jp.price(option, jp.BlackScholes([[[0.3]], [[0.2]]]), jp.Market([[100]], [0.0, 0.05, 0.1]), method=method)
    assert prices.shape == (2, 2, 3)
    assert prices[1, 1, 1] == pytest.approx(TEXTBOOK, abs=1e-6)


def test_an_empty_batch():
    assert jp.price(jp.Option(jp.Call([]), 1.0), MODEL, MARKET).shape == (0,)


def problem(spot=100.0, strike=100.0, maturity=1.0, vol=0.2, rate=0.05):
    return jp.Option(jp.Call(strike), maturity), jp.BlackScholes(vol), jp.Market(spot, rate)


BAD = [(name, bad) for name in ("spot", "strike", "maturity", "vol") for bad in (np.nan, np.inf, -1.0)]
BAD += [("rate", np.nan), ("spot", 0.0)]
GOOD = dict(spot=100.0, strike=100.0, maturity=1.0, vol=0.2, rate=0.05)


@pytest.mark.parametrize(("name", "bad"), BAD)
def test_bad_concrete_values_raise(name, bad):
    with pytest.raises(ValueError, match=rf"\.{name} must be .* got {bad}"):
        jp.price(*problem(**{name: bad}))


@pytest.mark.long
@pytest.mark.parametrize("method", [None, jp.PDE()])
def test_bad_traced_values_leave_their_neighbours_alone(method):
    columns = {
        key: np.array([bad if key == name else good for name, bad in BAD] + [good]) for key, good in GOOD.items()
    }

    def total(shift):
        solution = jp.solve(*problem(**{**columns, "vol": columns["vol"] + shift}), method=method)
        return jnp.nansum(solution.price), solution

    vega, solution = jax.jit(jax.grad(total, has_aux=True))(0.0)
    assert np.isnan(solution.price[:-1]).all()
    assert solution.status.tolist() == [jp.Status.INVALID_INPUT] * len(BAD) + [jp.Status.OK]
    assert solution.price[-1] == pytest.approx(TEXTBOOK, abs=1e-6)
    assert vega == pytest.approx(37.52403469169379, rel=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jp.price(*problem(strike=[1, 2, 3], maturity=[1, 2])), r"strike \(3,\), Option.maturity \(2,\)"),
        (lambda: jp.price(*problem(vol=[0.2, -0.1])), "got -0.1 at index 1"),
        (lambda: jp.price(jp.Option(jp.BullSpread(110, 90), 1), MODEL, MARKET), "BullSpread.high"),
        (lambda: jp.price(OPTION, MODEL, jp.Market(100, jp.Curve([2, 1], [0.01, 0.02]))), "Curve.times"),
        (lambda: jp.price(jp.Option(jp.Put(1), 1, jp.Bermudan([[0.5]])), MODEL, MARKET), "one-dimensional"),
        (lambda: jp.price(OPTION, MARKET, MODEL), "model must be"),
        (lambda: jp.price(OPTION, MODEL, MARKET, tol=0), "tol"),
        (lambda: jp.price(OPTION, MODEL, MARKET, method="pde"), "method must be"),
        (lambda: jp.price(OPTION, jp.CEV(2, 0.5), MARKET, method=jp.Fourier()), r"Fourier cannot .* use PDE\(\)"),
        (lambda: jp.Barrier(), "lower level"),
        (lambda: jp.Barrier(90, knock="down"), "knock"),
        (lambda: jp.Curve([1, 2], [0.01]), "one shape"),
        (lambda: jp.Dividends([1, 2], [1, 2, 3]), "Dividends.cash"),
        (lambda: jp.Vanilla(100, ["call", "put"]), "is_call"),
        (lambda: jp.Option(jp.Put(1), pd.to_timedelta([30], "D")), "numbers of years"),
        (lambda: jp.Option(100.0, 1.0), "payoff"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(("name", "value"), [("vol", 20), ("rate", 5)])
def test_a_percentage_draws_a_warning(name, value):
    with pytest.warns(jp.InputWarning, match=name):
        jp.price(*problem(**{name: value}))


def test_objects_are_immutable():
    with pytest.raises(AttributeError):
        MODEL.vol = 0.3


def test_theta_on_a_curve_obeys_the_pricing_equation():
    market = jp.Market(100.0, jp.Curve([0.0, 0.5, 2.0], [0.0, 0.01, 0.06]), jp.Curve([1.0, 3.0], [0.03, 0.0]))
    g = jp.greeks(jp.Option(jp.Put(105.0), 1.5), MODEL, market)
    assert float(g.theta) == pytest.approx(
        float(0.01 * g.price - (0.01 - 0.03) * 100 * g.delta - 0.02 * 100**2 * g.gamma)
    )
    assert market.discount(2.0) == pytest.approx(np.exp(-0.12))


def test_importing_changes_no_setting_and_float32_warns_once():
    script = """
import sys, warnings, jax
before = dict(jax.config.values)
import jaxprice as jp
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"pandas", "matplotlib", "QuantLib"} & set(sys.modules)
with warnings.catch_warnings(record=True) as seen:
    warnings.simplefilter("always")
    for strike in (90, 100):
        assert jp.price(jp.Option(jp.Call(strike), 1), jp.BlackScholes(0.2), jp.Market(100)).dtype == "float32"
assert [w.category for w in seen] == [jp.PrecisionWarning] and "jax_enable_x64" in str(seen[0].message), seen
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


VERBS = {
    "solve": lambda vol: jp.solve(OPTION, jp.BlackScholes(vol * jnp.array([1, -1])), MARKET).price,
    "greeks": lambda vol: jp.greeks(OPTION, jp.BlackScholes(vol), MARKET).delta,
    "implied_vol": lambda rate: jp.implied_vol(jnp.array([25.0, jnp.nan]), OPTION, jp.Market(100.0, rate)),
    "calibrate": lambda vol: jp.calibrate(MODEL, OPTION, MARKET, implied_vols=vol).model.vol,
}


@pytest.mark.parametrize("verb", ["solve", "greeks", "implied_vol", pytest.param("calibrate", marks=pytest.mark.long)])
def test_a_derivative_needs_no_jit(verb):
    def first(x):
        return VERBS[verb](x).ravel()[0]

    np.testing.assert_allclose(jax.grad(first)(0.25), jax.jit(jax.grad(first))(0.25), rtol=1e-10)
