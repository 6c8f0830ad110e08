"""The spline surface: its shape, its fit to quotes, and what the fitted model then prices."""

import jax
import numpy as np
import pytest
from real_chains import needs_real_chains, real_chain
from scipy.interpolate import CubicSpline

import jaxprice as jp
from jaxprice.models import SplineVol

SPOTS, TIMES = np.array([70.0, 88.0, 100.0, 109.0, 135.0]), np.array([0.1, 0.45, 1.5])
VOLS = np.array([[0.7, 0.3, 0.26, 0.15, 0.3], [0.4, 0.33, 0.2, 0.22, 0.18], [0.3, 0.25, 0.27, 0.2, 0.2]])
MODEL, MARKET = jp.LocalVol(SplineVol(SPOTS, TIMES, VOLS)), jp.Market(100.0, 0.04, 0.01)


def test_it_is_a_clamped_cubic_in_logarithms_and_flat_beyond_its_knots():
    spots, times = np.geomspace(40, 200, 33), np.array([0.0, 0.1, 0.3, 1.0, 5.0])
    rows = CubicSpline(np.log(SPOTS), np.log(VOLS), axis=1, bc_type="clamped")(np.log(np.clip(spots, 70, 135)))
    expected = np.exp([np.interp(times, TIMES, column) for column in rows.T])
    np.testing.assert_allclose(jax.jit(lambda s, t: MODEL.fn(s, t))(spots[:, None], times), expected, rtol=1e-13)
    assert SplineVol(100.0, 1.0, 0.3)(50.0, 0.2) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([100, 90], [1], 0.2), "SplineVol.spots must be a strictly increasing"),
        (([0, 90], [1], 0.2), "SplineVol.spots"),
        (([90], [-1], 0.2), "SplineVol.times"),
        ((SPOTS, TIMES, VOLS.T), r"SplineVol.vols must broadcast to \(times, spots\) = \(3, 5\)"),
        ((SPOTS, TIMES, VOLS, -1.0), "SplineVol.smoothing"),
    ],
)
def test_bad_tables_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        SplineVol(*arguments)


def test_a_start_spans_the_quotes_that_exist():
    option = jp.Option(jp.Call([50.0, 90.0, 100.0, 120.0]), [[0.5], [1.0], [3.0]])
    start = SplineVol.for_quotes(option, MARKET, [[np.nan, 0.3, 0.3, 0.3]] * 2 + [[np.nan] * 4])
    assert (start.spots[0], start.spots[-1]) == pytest.approx((90.0, 120.0))
    assert start.times == (0.25, 0.75)
    np.testing.assert_allclose(start.vols, 0.3)
    np.testing.assert_allclose(jp.LocalVol(start).fit_penalty(), 0.0, atol=1e-15)
    with pytest.raises(ValueError, match="needs an option with a positive"):
        SplineVol.for_quotes(option, MARKET, np.nan)


@pytest.mark.long
@needs_real_chains
def test_the_dax_surface_is_fitted():
    days, strikes, vols, rates, spots = np.loadtxt(real_chain("dax"), delimiter=",", skiprows=1).T
    expiries, first = np.unique(days / 365, return_index=True)
    option, market = jp.Option(jp.Call(strikes), days / 365), jp.Market(spots[0], jp.Curve(expiries, rates[first]))
    start = jp.LocalVol(SplineVol.for_quotes(option, market, vols))
    fit = jp.calibrate(start, option, market, implied_vols=vols, tol=1e-5)
    assert fit.status == jp.Status.OK
    assert np.sqrt(np.mean(fit.residuals**2)) < 0.003


@pytest.mark.long
def test_backward_prices_and_bucketed_vegas_agree_with_the_forward_solve():
    # A barrier that no path reaches sends the same put backward.
    put = jp.Put(95.0)
    result = jax.jit(jp.greeks)(jp.Option(put, 0.4, barrier=jp.Barrier(upper=1e4)), MODEL, MARKET)

    def forward(vols):
        return float(jp.price(jp.Option(put, 0.4), jp.LocalVol(SplineVol(SPOTS, TIMES, vols)), MARKET))

    bumps = 1e-4 * np.eye(VOLS.size).reshape(-1, *VOLS.shape)
    vegas = np.reshape([forward(VOLS + bump) - forward(VOLS - bump) for bump in bumps], VOLS.shape) / 2e-4
    assert result.status == jp.Status.OK
    assert result.price == pytest.approx(forward(VOLS), abs=1e-5)
    np.testing.assert_allclose(result.model.fn.vols, vegas, atol=1e-4)
    assert np.all(result.model.fn.vols[-1] == 0)
    with pytest.raises(ValueError, match="SplineVol.values must be finite and above 0"):
        forward(-VOLS)
