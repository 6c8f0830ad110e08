"""Concrete objects print their values, and results turn into tables."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp

MODEL, MARKET = jp.BlackScholes(0.2), jp.Market(100.0, 0.05)
SURFACE = jp.Option(jp.Call([90.0, 100.0, 110.0]), [[0.5], [1.0]])


def test_inputs_print_as_they_are_written():
    for text in (
        "Heston(v0=0.04, kappa=2, theta=0.05, xi=0.5, rho=-0.7)",
        "Option(payoff=Put(strike=[90, 100.5]), maturity=1, exercise=American(), barrier=None)",
        "Curve(times=[0.5, 2], zero_rates=[0.03, 0.04])",
    ):
        assert str(eval(text, vars(jp))) == text
    assert repr(jp.CustomPayoff(jnp.sqrt, [1.0])) == "CustomPayoff(fn=sqrt, kinks=[1])"
    assert "values=[0.3, 0.2]" in repr(jp.LocalVol(jp.models.SplineVol([90, 110], [1], [0.3, 0.2])))


def test_large_and_traced_arrays_print_briefly():
    assert repr(jp.Call(np.arange(1000.0))) == "Call(strike=[0, 1, ..., 998, 999] of shape (1000,))"
    seen = []
    jax.jit(lambda model: seen.append(repr(model)))(jp.BlackScholes([0.1, 0.2]))
    assert seen == ["BlackScholes(vol=f64[2])"]


def test_results_print_numbers_and_statuses_by_name():
    greeks = jax.jit(jp.greeks)(jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes([0.2, -1.0]), MARKET)
    for part in ("price=[10.450584, nan]", "model=BlackScholes(vol=[37.524035, nan])", "status=[OK, INVALID_INPUT]"):
        assert part in repr(greeks)
    assert greeks.to_frame()["status"].tolist() == ["OK", "INVALID_INPUT"]


def test_a_frame_has_a_row_for_each_option():
    frame = jp.solve(SURFACE, MODEL, MARKET).to_frame()
    assert list(frame) == ["price", "error", "status"] and len(frame) == 6
    assert frame.loc[(1, 1), "price"] == pytest.approx(10.450584)
    assert jp.greeks(SURFACE, MODEL, MARKET).to_frame().loc[(1, 1), "model.vol"] == pytest.approx(37.524035)


def test_a_fits_frames():
    fit = jp.calibrate(MODEL, SURFACE, MARKET, implied_vols=0.25 + np.array([[0.01], [-0.01]]) * np.ones(3))
    assert f"model=BlackScholes(vol={fit.model.vol:.8g})" in repr(fit) and "status=OK" in repr(fit)
    assert fit.to_frame().loc["vol"].tolist() == pytest.approx([0.25, 0.01 / 5**0.5])
    assert fit.to_frame("residuals").loc[(0, 2), "residual"] == pytest.approx(-0.01, abs=1e-6)
    surface = jp.LocalVol(jp.models.SplineVol([90, 110], [1], [0.3, 0.2]))
    table = jp.Fit(surface, fit.residuals, fit.status, fit.steps, surface).to_frame()
    assert table["value"].to_dict() == {"fn.values[0]": 0.3, "fn.values[1]": 0.2}
