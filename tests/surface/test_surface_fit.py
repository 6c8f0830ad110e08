"""Fitting a surface: what it meets, what it misses, and its derivatives in the quotes."""

import dataclasses

import jax
import numpy as np
import pytest
import smiles
from real_chains import needs_real_chains, real_chain
from smiles import STRIKES, TIMES, market

import jaxprice as jp
from jaxprice import chains

VOLS = smiles.vol(STRIKES, TIMES)


def fitted(vols=VOLS, **settings):
    return jp.calibrate(jp.VolSurface, smiles.quoted(), market(), implied_vols=vols, **settings)


def test_a_smooth_smile_is_met_at_its_quotes_and_between_them():
    fit, between = smiles.fit(), np.sqrt(STRIKES[:, 1:] * STRIKES[:, :-1])
    assert fit.status == jp.Status.OK and not fit.missed.any() and np.abs(fit.residuals).max() < 2e-5
    np.testing.assert_allclose(fit.model.implied_vol(between, TIMES), smiles.vol(between, TIMES), atol=5e-5)
    np.testing.assert_allclose(fit.model.implied_vol(STRIKES[2], 0.75), smiles.vol(STRIKES[2], 0.75), atol=2e-4)


def test_a_matrix_is_met_where_its_short_expiries_are_worth_nothing():
    """The SSVI surface of Gatheral and Jacquier (2014), out to a dozen standard deviations."""
    times, strikes = np.array([[7], [30], [91], [365]]) / 365, np.arange(50, 151, 5.0)
    tilt = 0.8 * (0.04 * times) ** -0.4 * np.log(strikes / 100)
    vols = np.sqrt(0.02 * (1 - 0.6 * tilt + np.hypot(tilt - 0.6, 0.8)))
    surface = jp.VolSurface.fit(jp.Option(jp.Call(strikes), times), market(), implied_vols=vols)
    np.testing.assert_allclose(surface.implied_vol(strikes, times), vols, atol=3e-4)


def test_prices_in_any_order_give_the_same_surface():
    order = np.random.default_rng(0).permutation(VOLS.size)
    strikes, times = (np.broadcast_to(each, VOLS.shape).ravel()[order] for each in (STRIKES, TIMES))
    is_call = order % 2 == 0
    prices = smiles.call(strikes, times) - ~is_call * np.exp(-smiles.RATE * times) * (smiles.forward(times) - strikes)
    # What has no quote may hold anything.
    option = jp.Option(jp.Vanilla(np.append(strikes, -1), np.append(is_call, True)), np.append(times, np.nan))
    fit = jp.calibrate(jp.VolSurface, option, market(), prices=np.append(prices, np.nan))
    np.testing.assert_allclose(fit.model.vols, smiles.fit().model.vols, rtol=1e-6)
    assert np.isnan(fit.residuals[-1]) and np.abs(fit.residuals[:-1]).max() < 5e-4


def test_noise_within_the_bands_does_not_reach_the_density():
    mids = VOLS + np.random.default_rng(1).uniform(-0.003, 0.003, VOLS.shape)
    fit = fitted(mids, bids=mids - 0.004, asks=mids + 0.004)
    assert np.abs(fit.residuals).max() < 0.004 and not fit.missed.any()
    density = np.asarray(fit.model.density(np.linspace(50, 160, 400), TIMES))
    assert np.all(np.sum(np.diff(np.sign(np.diff(density))) != 0, axis=1) == 1)


def test_an_event_day_and_a_weekend_show_in_the_local_vol():
    days, daily = np.array([[3.0], [4], [7], [8], [9]]), np.array([[0.2], [0.2], [0.06], [0.6], [0.2]])
    vols = np.sqrt(np.cumsum(daily**2 * np.diff(days, axis=0, prepend=0), axis=0) / days) + np.zeros(3)
    surface = jp.VolSurface.fit(jp.Option(jp.Call([98.0, 100, 102]), days / 365), market(), implied_vols=vols)
    np.testing.assert_allclose(surface.local_vol(100.0, (days - 0.5) / 365), daily, rtol=0.01)


def test_a_bad_quote_is_missed_alone_and_named():
    vols = VOLS + 0.05 * (STRIKES == STRIKES[2, 7])
    fit = fitted(vols, bids=vols - 0.002, asks=vols + 0.002)
    assert fit.to_frame("missed")[["strike", "maturity"]].to_numpy().tolist() == [[STRIKES[2, 7], 0.5]]
    with pytest.warns(jp.InputWarning, match=f"1 of 60 quotes.* {STRIKES[2, 7]:g} at 0.5"):
        jp.VolSurface.fit(smiles.quoted(), market(), implied_vols=vols)


def test_a_calendar_arbitrage_is_missed_by_the_least_that_removes_it():
    option = jp.Option(jp.Call(np.linspace(80, 120, 9)), [[0.5], [0.6]])
    fit = jp.calibrate(jp.VolSurface, option, market(), implied_vols=[[0.25], [0.2]] + np.zeros(9))
    least = 0.25 * (0.5 / 0.6) ** 0.5 - 0.2
    np.testing.assert_allclose(np.abs(fit.residuals).sum(axis=0), least, rtol=0.03)
    assert fit.missed[1].all()


def test_prices_that_no_vol_gives_and_crossed_quotes_are_listed():
    prices = smiles.call(STRIKES, TIMES)
    bids, asks = prices - 0.02, prices + 0.02
    bids[0, 0], prices[0, 0], asks[0, 0] = 1.0, 1.1, 1.2
    bids[1, 7], asks[1, 7] = asks[1, 7], bids[1, 7]
    bids[3, 3] = asks[3, 4] = prices[3, 5] = np.nan
    fit = jp.calibrate(jp.VolSurface, smiles.quoted(), market(), prices=prices, bids=bids.clip(0), asks=asks)
    assert np.argwhere(fit.missed).tolist() == [[0, 0], [1, 7]]


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(jp.AccuracyWarning, match="stopped short"):
        assert fitted(max_steps=1).status == jp.Status.NOT_CONVERGED


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"option": jp.Option(jp.Put(STRIKES), TIMES, jp.American())}, "European calls and puts"),
        ({"market": jp.Market(100.0, TIMES / 10)}, "as a Curve"),
        ({"option": jp.Option(jp.Put(STRIKES), TIMES - 0.1)}, "maturity must be above 0"),
        ({"implied_vols": -VOLS}, "implied_vols must be finite and at least 0"),
        ({"implied_vols": VOLS * np.nan}, "nothing to fit"),
        ({"implied_vols": None, "prices": VOLS + 1000}, "no quote has an implied vol"),
        ({"bids": [0.1, 0.2]}, r"bids has shape \(2,\)"),
        ({"smoothing": 0}, "smoothing must be"),
        ({"frozen": "vols"}, "`frozen` does not apply"),
        ({"model": jp.BlackScholes(0.2), "asks": VOLS}, "`asks` is for a VolSurface"),
    ],
    ids=range(10),
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        jp.calibrate(
            **{"model": jp.VolSurface, "option": smiles.quoted(), "market": market(), "implied_vols": VOLS} | change
        )


@pytest.mark.long
def test_bucketed_vegas_are_those_of_fitting_again():
    mids, put = (
        VOLS + np.random.default_rng(2).uniform(-0.002, 0.002, VOLS.shape),
        jp.Option(jp.Put([90.0, 104.0]), 0.7),
    )

    def fit(move):
        return fitted(mids + move, bids=mids + move - 0.002, asks=mids + move + 0.002)

    vegas = np.asarray(fit(0.0).vegas(put))
    assert vegas.shape == (2, *VOLS.shape)
    for move in np.random.default_rng(3).normal(0, 1e-6, (3, *VOLS.shape)):
        up, down = (np.asarray(jp.price(put, fit(sign * move).model, market())) for sign in (1, -1))
        np.testing.assert_allclose(np.tensordot(vegas, move), (up - down) / 2, rtol=1e-3)


@pytest.mark.long
def test_the_fit_runs_under_jit_and_vmap():
    def status_and_table(vols):
        fit = fitted(vols)
        return fit.status, fit.model.vols

    statuses, tables = jax.jit(jax.vmap(status_and_table))(np.stack([VOLS, -VOLS]))
    assert statuses.tolist() == [jp.Status.OK, jp.Status.INVALID_INPUT] and np.isnan(tables[1]).all()
    np.testing.assert_allclose(tables[0], smiles.fit().model.vols, rtol=1e-8)


@pytest.mark.long
@needs_real_chains
@pytest.mark.parametrize(
    ("name", "least"), [("optionsdx", 0.97), ("cboe_spx_2011", 0.97), ("cboe_spx_2026", 0.9), ("yfinance", 0.9)]
)
def test_real_quotes_are_inside_bid_and_ask_even_when_left_out(name, least):
    quotes = chains.prepare(chains.read(real_chain(name)), for_surface=True)
    table = quotes.table
    option, left_out = jp.Option(jp.Vanilla(table["strike"], table["is_call"]), table["maturity"]), table.index % 3 == 1

    def inside(used):
        prices = np.asarray(
            jp.price(option, chains.fit(dataclasses.replace(quotes, table=used), "surface").model, quotes.market)
        )
        return (table["bid"] <= prices) & (prices <= table["ask"])

    assert (share := inside(table).mean()) >= least
    assert inside(table[~left_out])[left_out].mean() >= 0.9 * share
    assert table["maturity"].min() <= 7 / 365 and table["delta"].abs().min() < 0.05


def test_swapped_bands_are_refused():
    with pytest.raises(ValueError, match="swapped"):
        fitted(bids=VOLS + 0.002, asks=VOLS - 0.002)
