"""`LocalStochasticVol`, and the calibration of its leverage. The surface is synthetic."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from monte_carlo import simulate
from real_chains import needs_real_chains, real_chain

import jaxprice as jp
from jaxprice import chains

HESTON = jp.Heston(0.05, 1.5, 0.04, 0.9, -0.7)  # 2 kappa theta / xi^2 = 0.15
MARKET = jp.Market(100.0, jp.Curve([0.5, 2.0], [0.02, 0.04]), 0.01, jp.Dividends([0.2, 0.7], [2.0, 1.0], [0.0, 0.01]))
FLAT = jp.Market(100.0, 0.03, 0.01)
SKEW = 1 - 0.25 * np.tanh(np.linspace(-3, 3, 35))
SURFACE = jp.VolSurface([0.02, 0.25, 1.0], np.array([[0.3], [0.2], [0.22]]) * SKEW, MARKET)
MATURITIES = np.array([[1 / 365], [0.02], [0.19], [0.21], [0.6], [1.0], [1.9]])
STRIKES = np.asarray(MARKET.forward(MATURITIES)) * np.exp(0.22 * MATURITIES**0.5 * np.linspace(-2.5, 1.5, 7))
EUROPEANS = jp.Option(jp.Vanilla(STRIKES, np.arange(7) > 3), MATURITIES)


@pytest.fixture(scope="module")
def fit():
    return jp.calibrate_leverage(HESTON, SURFACE)


def vol_misses(model, target=SURFACE):
    """Against Black's formula on the forward, which is enough to turn a small difference of prices into vols."""
    forward = jp.Market.futures(MARKET.forward(MATURITIES), MARKET.interest(MATURITIES) / MATURITIES)
    own, wanted = (jp.implied_vol(jp.price(EUROPEANS, each, MARKET), EUROPEANS, forward) for each in (model, target))
    return np.abs(own - wanted)


def test_a_constant_leverage_scales_heston():
    leverage, option = np.array([[1.0], [1.3]]), jp.Option(jp.Call([80.0, 100.0, 120.0]), 1.0)
    scaled = jp.Heston(0.05 * leverage**2, 1.5, 0.04 * leverage**2, 0.9 * leverage, -0.7)
    prices = jp.price(option, jp.LocalStochasticVol(HESTON, leverage), FLAT)
    np.testing.assert_allclose(prices, jp.price(option, scaled, FLAT), atol=1e-3, rtol=0)


def test_the_calibrated_model_returns_the_surfaces_vols(fit):
    misses = vol_misses(fit.model)
    assert fit.status == jp.Status.OK and fit.error == fit.errors.max()
    assert misses.max() < 5e-4 and np.sqrt(np.mean(misses**2)) < 1e-4
    assert vol_misses(eqx.tree_at(lambda model: model.heston.xi, fit.model, jnp.asarray(0.7))).max() > 0.01


@pytest.mark.long
def test_a_day_that_holds_most_of_the_variance_is_not_stepped_over():
    """With no vol of variance, the price is Black's at the total variance."""
    vol, move, maturity, day = 0.3, 0.4, 0.1, 1 / 365
    size = move / day**0.5 / vol
    heston = jp.Heston(vol**2, 2.0, vol**2, 0.0, 0.0)
    model = jp.LocalStochasticVol(heston, lambda _, time: jnp.where((time > 0.05) & (time < 0.05 + day), size, 1.0))
    option, flat = (
        jp.Option(jp.Call([100.0, 170.0]), maturity),
        ((vol**2 * (maturity - day) + move**2) / maturity) ** 0.5,
    )
    np.testing.assert_allclose(jp.price(option, model, FLAT), jp.price(option, jp.BlackScholes(flat), FLAT), atol=1e-3)


def with_earnings(day, move):
    """Flat smiles of 30%, with a move on one day."""
    times = np.array([day / 365, (day + 1) / 365, 2.5])
    return jp.VolSurface(times, np.sqrt(0.09 + np.array([0, 1, 1]) * move**2 / times)[:, None], MARKET)


def test_a_surface_with_an_earnings_day_is_returned():
    surface = with_earnings(18, 0.15)
    found = jp.calibrate_leverage(jp.Heston(0.09, 2.0, 0.09, 0.5, -0.7), surface)
    assert found.error < 3e-4 and vol_misses(found.model, surface)[1:].max() < 3e-4


@pytest.mark.long
def test_an_event_is_found_in_a_function_that_does_not_list_it():
    surface, spots = with_earnings(371.3, 0.25), np.array([70.0, 100.0, 140.0])
    listed = jp.calibrate_leverage(HESTON, surface)
    found = jp.calibrate_leverage(HESTON, jp.LocalVol(lambda spot, time: surface.local_vol(spot, time)), MARKET)
    assert found.status == jp.Status.OK
    np.testing.assert_allclose(found.model.leverage(spots, 1.03), listed.model.leverage(spots, 1.03), rtol=3e-3)


@pytest.mark.long
def test_the_steps_end_on_a_splines_knots():
    knots = np.array([1.0171, 1.0181, 1.0191])
    target = jp.LocalVol(jp.models.SplineVol([100.0], knots, [[0.2], [4.0], [0.2]]))
    assert np.isin(knots, jax.jit(lambda: jp.calibrate_leverage(HESTON, target, FLAT).model.leverage.times)()).all()


@pytest.mark.long
def test_more_events_than_the_steps_can_follow_are_reported():
    weekdays = jp.LocalVol(lambda spot, time: jnp.where(time * 365 % 7 < 5, 0.24, 0.05))
    with pytest.warns(jp.AccuracyWarning, match="changes too often"):
        assert jp.calibrate_leverage(HESTON, weekdays, FLAT, tol=4e-4).status == jp.Status.INACCURATE


def test_a_stack_of_calibrated_models_is_refused_by_name(fit):
    stack = jax.tree.map(lambda leaf: np.stack([leaf] * 3), fit.model)
    for use in (lambda: jp.price(jp.Option(jp.Call(100.0), 1.0), stack, FLAT), lambda: stack.leverage(100.0, 1.0)):
        with pytest.raises(ValueError, match="under jax.vmap too"):
            use()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.PrecisionWarning")
def test_vmap_in_float32():
    with jax.enable_x64(False):
        heston, target, market = jp.Heston(0.05, 1.5, 0.04, 0.9, -0.7), jp.BlackScholes(0.3), jp.Market(100.0)
        found = jax.vmap(lambda mixing: jp.calibrate_leverage(heston, target, market, mixing=mixing, tol=5e-3))(
            jnp.array([0.0, 0.5, -1.0])
        )
        values = np.asarray(jax.vmap(lambda model: model.leverage(110.0, 0.5))(found.model))
    assert found.status.tolist() == [jp.Status.OK, jp.Status.OK, jp.Status.INVALID_INPUT]
    assert values[0] == pytest.approx(0.3 / (0.04 + 0.01 * np.exp(-0.75)) ** 0.5, rel=1e-3)
    assert values[1] > 1.1 * values[0]  # the variance is low where the spot has risen


def test_a_spline_keeps_its_smoothing_as_a_leverage():
    local = jp.LocalVol(jp.models.SplineVol([80.0, 100.0, 120.0], [0.5, 1.0], [[1.0, 1.4, 0.9]] * 2))
    penalty = jp.LocalStochasticVol(HESTON, local).fit_penalty()
    assert np.any(penalty != 0) and np.array_equal(penalty, local.fit_penalty().ravel())


def test_no_mixing_gives_the_local_vol():
    model = jp.calibrate_leverage(HESTON, SURFACE, mixing=0.0).model
    np.testing.assert_allclose(jp.price(EUROPEANS, model, MARKET), jp.price(EUROPEANS, SURFACE, MARKET), atol=1e-3)
    spots, times = np.array([90.0, 100.0, 105.0]), np.array([[0.1], [0.8], [1.5]])
    variance = 0.04 + 0.01 * np.exp(-1.5 * times)
    np.testing.assert_allclose(model.leverage(spots, times) * variance**0.5, SURFACE.local_vol(spots, times), rtol=1e-4)


def test_a_maturity_past_the_horizon_draws_a_warning(fit):
    assert fit.model.leverage.horizon == 2.0
    with pytest.warns(jp.InputWarning, match="2.09 is past 2"):
        jp.price(jp.Option(EUROPEANS.payoff, 1.1 * MATURITIES), fit.model, MARKET)


def test_a_saved_fit_is_the_same_model_in_any_market(fit, tmp_path):
    chains.SavedFit(fit.model, FLAT).save(path := tmp_path / "fit.json")
    assert chains.load(path).model == fit.model
    path.write_text(path.read_text().replace('"widths": [', '"widths": [1,'))
    with pytest.raises(chains.FileError, match="a width and a row"):
        chains.load(path)
    with pytest.raises(ValueError, match="no function"):
        chains.SavedFit(jp.LocalStochasticVol(HESTON, lambda spot, time: 1.0), FLAT).save(path)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"heston": jp.Bates(0.04, 2.0, 0.04, 0.5, -0.7, 0.5, -0.1, 0.15)}, "got Bates"),
        ({"heston": jp.Heston(0.0, 2.0, 0.04, 0.5, -0.7)}, "v0 must be above 0"),
        ({"target": HESTON}, "got Heston"),
        ({"target": jp.Merton(0.2, 1.0, -0.1, 0.1)}, "got Merton"),
        ({"target": jp.Bachelier(20.0)}, "got Bachelier"),
        ({"target": jp.BlackScholes(0.2)}, "market must be"),
        ({"mixing": -0.1}, "mixing must be"),
        ({"mixing": [0.0, 1.0]}, "one model"),
        ({"horizon": 0.0}, "horizon must be"),
        ({"tol": 0.0}, "tol must be"),
    ],
)
def test_refusals(changed, message):
    with pytest.raises(ValueError, match=message):
        jp.calibrate_leverage(**{"heston": HESTON, "target": SURFACE, **changed})


@pytest.mark.long
def test_a_barrier_is_the_local_vols_with_no_mixing_and_agrees_with_monte_carlo(fit):
    option = jp.Option(jp.Call(95.0), 0.5, barrier=jp.Barrier(upper=112.0))
    local = float(jp.price(option, SURFACE, MARKET))
    still = jp.calibrate_leverage(HESTON, SURFACE, mixing=0.0).model
    assert jp.price(option, still, MARKET) == pytest.approx(local, abs=5e-3)
    price, paths = float(jp.price(option, fit.model, MARKET)), simulate(fit.model, MARKET, [0.5], 40_000, 400)
    paths.check(price, paths.discounts[0] * np.maximum(paths.spots[0] - 95, 0) * (paths.highs[0] < 112), bias=0.02)
    assert price > local + 0.3


@pytest.mark.long
def test_hestons_own_smiles_need_a_leverage_of_one():
    times = np.array([[0.02], [0.05], [0.1], [0.17], [0.25], [0.35], [0.45], [0.55], [0.7]])
    heston, quoted = (
        jp.Heston(0.05, 2.0, 0.05, 0.4, -0.6),
        jp.Call(100 * np.exp(times**0.5 * np.linspace(-0.7, 0.4, 23))),
    )
    option = jp.Option(quoted, times)
    surface = jp.VolSurface.fit(option, FLAT, prices=jp.price(option, heston, FLAT), smoothing=0.01)
    # Its smiles are in the strike over the forward, so they serve in the market whose program is compiled.
    leverage = jp.calibrate_leverage(heston, surface, MARKET, horizon=0.19).model.leverage
    np.testing.assert_allclose(leverage(np.array([92.0, 100.0, 106.0]), 0.135), 1.0, atol=0.04)


@pytest.mark.long
def test_a_leverage_that_cannot_fit_is_reported():
    stuck = jp.Heston(0.04, 0.0, 0.04, 1.0, -0.5)  # nearly every path's variance ends at zero, and stays there
    with pytest.warns(jp.AccuracyWarning, match="lower the mixing"):
        fit = jp.calibrate_leverage(stuck, SURFACE, tol=4e-4)
    assert fit.status == jp.Status.INACCURATE and fit.error > 0.01


@pytest.mark.long
def test_derivatives_under_jit():
    def leverage(x):
        heston = jp.PiecewiseHeston(x[0], [0.4, 1.0], 2.0, 0.05, [0.5, 0.7], x[1])
        target = jp.LocalVol(lambda spot, time: x[2] * (spot / 100) ** -0.5)
        found = jp.calibrate_leverage(heston, target, jp.Market(x[3], x[4]), mixing=x[5], horizon=1.0, tol=5e-3)
        return found.model.leverage(90.0, 0.8), found.status

    x, both = np.array([0.04, -0.6, 0.2, 100.0, 0.03, 0.8]), jax.jit(jax.value_and_grad(leverage, has_aux=True))
    (_, status), slopes = both(x)
    assert status == jp.Status.OK and both(-x)[0][1] == jp.Status.INVALID_INPUT
    differences = [(both(x + step)[0][0] - both(x - step)[0][0]) / (2 * step.sum()) for step in np.diag(0.02 * x)]
    np.testing.assert_allclose(slopes, differences, rtol=0.01)


@pytest.mark.long
@needs_real_chains
def test_the_model_returns_the_vols_of_a_real_surface():
    quotes = chains.prepare(chains.read(real_chain("optionsdx")), for_surface=True)
    fit, surface = chains.fit(quotes, "slv"), chains.fit(quotes, "surface").model
    strike, is_call, maturity = (fit.table[name].to_numpy(float) for name in ("strike", "is_call", "maturity"))
    option = jp.Option(jp.Vanilla(strike, is_call), maturity)
    own = jp.solve(option, fit.model, fit.market)
    assert np.all(own.price > 10 * own.error)  # so every price fixes a vol
    vols = jp.implied_vol(own.price, option, fit.market)
    assert np.sqrt(np.mean((vols - surface.implied_vol(strike, maturity)) ** 2)) < 1e-4
    np.testing.assert_allclose(fit.table["model_vol"], vols, atol=5e-4)
    assert fit.summary["status"] == "OK" and fit.summary["leverage_quotes"] == len(vols)


@pytest.mark.long
@needs_real_chains
def test_a_heston_on_its_limit_is_noted():
    quotes = chains.prepare(chains.read(real_chain("nse"), spot=24383.6, date="2026-07-31"), for_surface=True)
    fit = chains.fit(quotes, "slv", mixing=0.0)
    assert [note for note in fit.notes if "its limit" in note] == ["in Heston's own fit, kappa rests on its limit, 100"]
