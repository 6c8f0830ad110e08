"""Fits: what they recover, their weights, bounds and statuses, and their derivatives."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from real_chains import needs_real_chains, real_chain

import jaxprice as jp
from jaxprice import Status

MARKET = jp.Market(100.0, 0.03, 0.01)
STRIKES, MATURITIES = np.linspace(70, 130, 7), np.array([[0.1], [0.5], [1.0], [2.0]])
SURFACE = jp.Option(jp.Call(STRIKES), MATURITIES)
TRUTH = jp.Heston(0.04, 2.0, 0.05, 0.5, -0.7)

# Black-Scholes fitted to vols is a weighted mean, so every part of its fit is known.
SMILE = jp.Option(jp.Put([80.0, 90, 100, 110, 120]), 1.0)
VOLS, WEIGHTS = np.array([0.3, 0.26, 0.22, 0.2, 0.21]), np.array([1.0, 2, 4, 2, 1])
MEAN = np.average(VOLS, weights=WEIGHTS)


def fit_smile(start=0.5, vols=VOLS, weights=WEIGHTS, option=SMILE, **settings):
    return jp.calibrate(jp.BlackScholes(start), option, MARKET, implied_vols=vols, weights=weights, **settings)


def vector(model):
    return np.array(jax.tree.leaves(model)).T


@pytest.mark.long
@needs_real_chains
@pytest.mark.parametrize(
    ("start", "optimum"),
    [
        (jp.Heston(0.1, 1.0, 0.1, 0.5, -0.5), 181.52),
        (jp.Bates(0.0433, 1, 0.0433, 1, 0, 1.1098, -0.1285, 0.1702), 41.64),
    ],
)
def test_dax_reaches_quantlibs_optimum(start, optimum):
    days, strike, vol, rate, spot = np.loadtxt(real_chain("dax"), delimiter=",", skiprows=1).T
    fit = jp.calibrate(start, jp.Option(jp.Call(strike), days / 365), jp.Market(spot, rate), implied_vols=vol)
    assert fit.status == Status.OK and optimum - 0.02 < 1e4 * np.sum(fit.residuals**2) <= optimum


@pytest.mark.long
def test_heston_is_recovered_from_poor_starts_under_vmap():
    prices = jp.price(SURFACE, TRUTH, MARKET)
    starts = [
        [0.1, 1, 0.1, 0.5, -0.5],
        [1, 0.05, 0.002, 0.03, 0.8],
        [0.001, 20, 1, 4, 0],
        [0, 0, 0, 0, 1],
        [-1, 1, 1, 1, 0],
    ]
    fits = jax.jit(jax.vmap(lambda m: jp.calibrate(m, SURFACE, MARKET, prices=prices)))(
        jp.Heston(*np.transpose(starts))
    )
    assert list(fits.status) == [Status.OK] * 4 + [Status.INVALID_INPUT]
    np.testing.assert_allclose(vector(fits.model)[:4], np.tile(vector(TRUTH), (4, 1)), rtol=1e-6)
    assert np.isnan(vector(fits.model)[4]).all()


def test_weights_residuals_and_standard_errors():
    fit = fit_smile()
    assert fit.status == Status.OK and fit.model.vol == pytest.approx(MEAN, abs=1e-7)
    np.testing.assert_allclose(fit.residuals, MEAN - VOLS, atol=1e-7)
    assert fit.standard_errors.vol == pytest.approx(np.sqrt(WEIGHTS @ (MEAN - VOLS) ** 2 / 4 / WEIGHTS.sum()))


@pytest.mark.long
def test_a_missing_quote_is_left_out_with_its_contract():
    option = jp.Option(jp.Put([80.0, np.nan, 100, 110, 120]), 1.0)
    vols, weights = np.where([0, 1, 0, 0, 0], np.nan, VOLS), np.array([1.0, np.nan, 1, 1, 0])
    fit = fit_smile(vols=vols, weights=weights, option=option)
    np.testing.assert_allclose(fit.residuals, 0.24 - vols, atol=1e-7)


@pytest.mark.long
def test_a_ragged_flat_list_keeps_its_order():
    random = np.random.default_rng(0)
    maturity = random.choice([0.1, 0.5, 2.0], 40, p=[0.7, 0.2, 0.1])
    option, market = jp.Option(jp.Call(random.uniform(90, 110, 40)), maturity), jp.Market(100.0, maturity / 50)
    prices = jp.price(option, jp.BlackScholes(0.2), market) + random.normal(0, 0.05, 40)
    fit = jp.calibrate(jp.BlackScholes(1.0), option, market, prices=prices)
    greeks = jp.greeks(option, fit.model, market)
    np.testing.assert_allclose(fit.residuals, greeks.price - prices, atol=1e-12)
    assert abs(fit.residuals @ greeks.vega) < 1e-4


@pytest.mark.long
def test_bounds_hold_and_derivatives_follow_them():
    def fitted(vols, ceiling):
        fit = fit_smile(vols=vols, bounds={"vol": (None, ceiling)})
        return (fit.model.vol, fit.residuals[0]), fit

    slopes, fits = jax.jit(jax.vmap(jax.jacrev(fitted, (0, 1), has_aux=True), (None, 0)))(VOLS, jnp.array([1.0, 0.1]))
    assert not fits.status.any() and fits.model.vol[1] == 0.1
    share = np.array([WEIGHTS / WEIGHTS.sum(), np.zeros(5)])
    np.testing.assert_allclose(slopes[0][0], share, atol=1e-9)
    np.testing.assert_allclose(slopes[0][1], [0, 1], atol=1e-9)
    np.testing.assert_allclose(slopes[1][0], share - np.eye(5)[0], atol=1e-9)


@pytest.mark.long
def test_a_fit_with_frozen_fields_is_differentiable_in_its_quotes():
    """The quotes are noisy, so that the Gauss-Newton matrix would not do for the Hessian."""
    noise, direction = np.random.default_rng(0).normal(size=(2, 4, 7))
    prices = jp.price(SURFACE, TRUTH, MARKET) + 0.3 * noise

    @jax.jit
    def fitted(move):
        def run(move):
            start = jp.Heston(0.1, 2.0, 0.05, 1.0, -0.7)
            return jp.calibrate(
                start, SURFACE, MARKET, prices=prices + move * direction, frozen=("kappa", "theta", "rho")
            )

        return jax.jvp(run, (move,), (1.0,))

    (down, _), (fit, slope), (up, _) = (fitted(move) for move in (-0.01, 0.0, 0.01))
    assert fit.model.kappa == 2.0 and fit.standard_errors.kappa == 0 < fit.standard_errors.xi
    np.testing.assert_allclose(vector(slope.model), (vector(up.model) - vector(down.model)) / 0.02, rtol=2e-3)


@pytest.mark.long
@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()])
def test_optax_optimisers(optimizer):
    fit = fit_smile(optimizer=optimizer)
    assert fit.status == Status.OK and fit.model.vol == pytest.approx(MEAN, abs=1e-6)


class Shrunk(jp.BlackScholes):
    def fit_penalty(self):
        return 10**0.5 * (self.vol - 0.1)


@pytest.mark.long
def test_a_penalty_given_or_the_models_own():
    own = jp.calibrate(Shrunk(0.5), SMILE, MARKET, implied_vols=VOLS, weights=WEIGHTS)
    given = jp.calibrate(
        Shrunk(0.5), SMILE, MARKET, implied_vols=VOLS, weights=WEIGHTS, penalty=lambda m: 10**0.5 * m.vol
    )
    np.testing.assert_allclose([own.model.vol, given.model.vol], [(MEAN + 0.1) / 2, MEAN / 2], atol=1e-6)


@pytest.mark.long
def test_american_quotes():
    option = jp.Option(jp.Put([90.0, 100, 115]), 1.0, jp.American())
    fit = fit_smile(0.05, VOLS[:3], WEIGHTS[:3], option)
    mean = np.average(VOLS[:3], weights=WEIGHTS[:3])
    np.testing.assert_allclose(fit.residuals, mean - VOLS[:3], atol=1e-5)


class Sloped(eqx.Module):
    level: jax.Array
    slope: jax.Array

    def __call__(self, spot, time):
        return self.level + self.slope * time


@pytest.mark.long
def test_fields_of_a_callable_are_named():
    model = jp.LocalVol(Sloped(0.2, 0.0))
    with pytest.raises(ValueError, match="LocalVol has fn.level, fn.slope"):
        jp.calibrate(model, SMILE, MARKET, implied_vols=VOLS, frozen="kappa")
    with pytest.raises(ValueError, match="no free parameter"):
        jp.calibrate(model, SMILE, MARKET, implied_vols=VOLS, frozen=["level", "fn.slope"])


@pytest.mark.long
def test_a_doubtful_fit_says_so():
    with pytest.warns(jp.AccuracyWarning, match="stopped short"):
        assert fit_smile(5.0 - 0.1, max_steps=1).status == Status.NOT_CONVERGED
    with pytest.warns(jp.AccuracyWarning, match="miss tol"):
        assert fit_smile(tol=1e-18).status == Status.INACCURATE


@pytest.mark.long
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vols": None}, "either prices"),
        ({"vols": VOLS[:3]}, "do not broadcast"),
        ({"vols": VOLS[:, None]}, "implied_vols has shape"),
        ({"vols": VOLS * np.nan}, "nothing to fit"),
        ({"vols": -VOLS}, "implied_vols must be finite and at least 0"),
        ({"weights": -WEIGHTS}, "weights must be"),
        ({"start": -0.1}, "BlackScholes.vol"),
        ({"bounds": {"vol": (-2, -1)}}, "leaves no value"),
        ({"bounds": {"sigma": (0, 1)}}, "BlackScholes has vol"),
        ({"optimizer": "adam"}, "optax"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        fit_smile(**settings)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.AccuracyWarning")
def test_vols_in_percent_draw_a_warning():
    with pytest.warns(jp.InputWarning, match="percentage"):
        fit_smile(vols=100 * VOLS)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")
def test_float32():
    with jax.enable_x64(False):
        option, market = jp.Option(jp.Call(STRIKES.tolist()), MATURITIES.tolist()), jp.Market(100.0, 0.03)
        prices = jp.price(option, jp.Heston(0.04, 2.0, 0.05, 0.5, -0.7), market)
        fit = jp.calibrate(jp.Heston(0.1, 1.0, 0.1, 0.5, -0.5), option, market, prices=prices)
    assert fit.status == Status.OK
    np.testing.assert_allclose(vector(fit.model), vector(TRUTH), rtol=1e-2)
