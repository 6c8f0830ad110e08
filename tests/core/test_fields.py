"""Fields that were set without their constructor, or given with a mask."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprice as jp
from jaxprice.models import Model, parameter

CALL, MARKET = jp.Option(jp.Call(100.0), 1.0), jp.Market(100.0, 0.05)
LADDER = jp.Option(jp.Call([90.0, 100.0, 110.0]), 1.0)


def test_a_field_set_by_tree_at_is_fitted():
    surface = jp.Option(jp.Call(np.linspace(80, 120, 5)), [[0.5], [2.0]])
    truth = jp.Heston(0.04, 1.5, 0.06, 0.5, -0.7)
    prices = jp.price(surface, truth, MARKET)
    for value in (3.0, 3, np.float32(3), np.array(3), jnp.array(3)):
        fit = jp.calibrate(eqx.tree_at(lambda m: m.kappa, truth, value), surface, MARKET, prices=prices)
        assert fit.status == jp.Status.OK and fit.model.kappa == pytest.approx(1.5, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("one", [1, True, np.int64(1), jnp.array(1), [1]], ids=repr)
def test_integers_set_by_tree_at_have_their_greeks(one):
    model, option = (
        eqx.tree_at(lambda m: m.vol, jp.BlackScholes(0.2), one),
        eqx.tree_at(lambda o: o.maturity, CALL, one),
    )
    market = eqx.tree_at(lambda m: m.spot, MARKET, 100)
    density = np.exp(-(0.55**2) / 2) / np.sqrt(2 * np.pi)
    for verb in (jp.greeks, jax.jit(jp.greeks)):
        greeks = verb(option, model, market)
        np.testing.assert_allclose(
            [greeks.vega, greeks.gamma], np.reshape([100 * density, density / 100], (2, *np.shape(one)))
        )


class Lognormal(Model):
    """Its fields are not declared with `parameter`."""

    vol: float
    count: int = 1

    def log_characteristic(self, u, time):
        return -self.count * self.vol**2 * time * (u * u + 1j * u) / 2


@pytest.mark.long
def test_undeclared_fields_are_fitted_or_warned_of():
    with pytest.warns(jp.InputWarning, match="count of Lognormal cannot be fitted"):
        fit = jp.calibrate(Lognormal(1), LADDER, MARKET, implied_vols=[0.3, 0.3, 0.3])
    assert fit.model.vol == pytest.approx(0.3)
    slopes = jp.greeks(CALL, Lognormal(0.2), MARKET).model
    assert slopes.vol == pytest.approx(37.524035) and np.isnan(slopes.count)


def test_a_converter_of_the_users_is_applied_once():
    class InPercent(jp.BlackScholes):
        vol: jax.Array = parameter(0.0, converter=lambda percent: percent / 100)

    assert jp.price(CALL, InPercent(20), MARKET) == pytest.approx(10.450584)


@pytest.mark.long
def test_masked_entries_are_missing():
    masked = np.ma.array([0.3, 0.3, 0.9], mask=[False, False, True])
    fit = jp.calibrate(jp.BlackScholes(0.2), LADDER, MARKET, implied_vols=masked)
    assert fit.model.vol == pytest.approx(0.3) and np.isnan(fit.residuals[2])
    weighted = jp.calibrate(jp.BlackScholes(0.2), LADDER, MARKET, implied_vols=masked.data, weights=masked)
    assert weighted.model.vol == pytest.approx(0.3)
    found = jp.solve_implied_vol(np.ma.array([17, 10, 6], mask=masked.mask), LADDER, MARKET)
    assert found.status.tolist() == [jp.Status.OK, jp.Status.OK, jp.Status.INVALID_INPUT]
    for vols in (masked, [masked], [0.2, np.ma.masked]):
        with pytest.raises(ValueError, match="BlackScholes.vol must be finite.* got nan"):
            jp.price(CALL, jp.BlackScholes(vols), MARKET)


def test_bad_input_is_refused_before_anything_is_traced():
    class Untraceable(jp.Fourier):
        def estimate(self, *problem):
            raise AssertionError("traced")

    bad, model, method = jp.Option(jp.Call(-1.0), 1.0), jp.BlackScholes(0.2), Untraceable()
    for verb in (
        lambda: jp.price(bad, model, MARKET, method=method),
        lambda: jp.greeks(bad, model, MARKET, method=method),
        lambda: jp.implied_vol(5.0, bad, MARKET, method=method),
        lambda: jp.calibrate(model, bad, MARKET, prices=5.0, method=method),
    ):
        with pytest.raises(ValueError, match="Call.strike must be finite and at least 0, got -1"):
            verb()
