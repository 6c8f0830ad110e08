"""Quote preparation and fits, against chains made from a known model, and the real files where they are present."""

import math

import numpy as np
import pandas as pd
import pytest
import sample_chain
from black_truth import black_price
from real_chains import needs_real_chains, real_chain

import jaxprice as jp
from jaxprice import chains
from jaxprice._core.checks import raise_if_invalid
from jaxprice.chains._fits.models import BOUNDS, MODELS, name_of, parameters_of
from jaxprice.chains._fits.starts import sabr_start

RATE, YIELD, VOL = 0.05, 0.02, 0.25


def formula(strike, time, sign, rate=RATE):
    return np.exp(-rate * time) * black_price(100 * np.exp((rate - YIELD) * time), strike, VOL * np.sqrt(time), sign)


def tree(strike, time, sign, steps=400):
    """American prices from a binomial tree whose last step is by formula."""
    strike, step, sign = strike[:, None], time[:, None] / steps, sign[:, None]
    up = np.exp(VOL * np.sqrt(step))
    chance = (np.exp((RATE - YIELD) * step) - 1 / up) / (up - 1 / up)
    spot = 100 * up ** np.arange(1 - steps, steps, 2)
    value = spot / 100 * formula(100 * strike / spot, step, sign)
    while value.shape[1] > 1:
        value = np.maximum(value, sign * (spot - strike))
        value, spot = np.exp(-RATE * step) * (chance * value[:, 1:] + (1 - chance) * value[:, :-1]), spot[:, :-1] * up
    return np.maximum(value, sign * (spot - strike))[:, 0]


def quoted(pricer=formula, days=(3, 73, 365, 730)):
    grid = np.meshgrid(days, np.arange(70.0, 141, 5), (1, -1), indexing="ij")
    days, strike, sign = (axis.ravel() for axis in grid)
    price = pricer(strike, days / 365, sign)
    terms = {"days": days, "strike": strike, "type": np.where(sign > 0, "call", "put"), "spot": 100.0}
    return pd.DataFrame({**terms, "bid": np.maximum(price - 0.02, 0), "ask": price + 0.02})


def test_parity_recovers_a_rate_curve():
    def rate(time):
        return 0.03 + 0.01 * time

    quotes = chains.prepare(chains.read(quoted(lambda strike, time, sign: formula(strike, time, sign, rate(time)))))
    table, time = quotes.table, quotes.table["maturity"].to_numpy()
    assert not table["american"].any()
    np.testing.assert_allclose(table["vol"], VOL, atol=1e-6)
    np.testing.assert_allclose(quotes.market.discount(time), np.exp(-rate(time) * time), rtol=1e-6)
    np.testing.assert_allclose(quotes.market.forward(time), 100 * np.exp((rate(time) - YIELD) * time), rtol=1e-6)
    assert (table["is_call"] == (table["strike"] >= table["forward"])).all()


@pytest.mark.long
def test_american_quotes_are_noticed_and_converted():
    frame = quoted(tree)
    table = chains.prepare(chains.read(frame)).table
    assert table["american"].all()
    np.testing.assert_allclose(table[["rate", "dividend_yield"]] - [RATE, YIELD], 0, atol=5e-4)
    np.testing.assert_allclose(table["vol"], VOL, atol=3e-4)
    as_european = chains.prepare(chains.read(frame, exercise="european")).table
    assert (as_european["vol"] - VOL).abs().max() > 5e-3


def test_each_bad_quote_is_dropped_for_its_reason():
    frame = quoted(days=(365,))
    clean = chains.prepare(chains.read(frame))

    def at(strike, kind):
        return (frame["strike"] == strike) & (frame["type"] == kind)

    frame.loc[at(75, "put"), "bid"] = 0
    frame.loc[at(85, "put"), "bid"] += 1
    frame.loc[at(135, "call"), "ask"] = np.nan
    frame.loc[at(115, "call"), ["bid", "ask"]] -= 1.2  # too cheap, which makes both neighbours look too dear
    wider = frame[at(95, "put")].assign(bid=1.0)
    frame = pd.concat([wider, frame, wider.assign(days=0), wider.assign(days=2)])
    quotes = chains.prepare(chains.read(frame))
    reasons = ("expired", "zero_bid", "no_ask", "crossed", "duplicate", "expiry_cut", "arbitrage")
    assert quotes.dropped == {**clean.dropped, **dict.fromkeys(reasons, 1)}
    assert set(clean.table["strike"]) - set(quotes.table["strike"]) == {75, 85, 115, 135}
    np.testing.assert_allclose(quotes.table["vol"], VOL, atol=1e-5)


def test_a_calendar_arbitrage_is_dropped():
    cheap = quoted(lambda strike, time, sign: formula(strike, time, sign, YIELD), days=(365, 200))
    cheap["days"] = cheap["days"].replace({200: 400})
    with pytest.warns(jp.InputWarning, match="dropped as arbitrage"):
        quotes = chains.prepare(chains.read(cheap, rate=YIELD, dividend_yield=YIELD))
    assert set(quotes.table["maturity"]) == {1.0} and quotes.dropped["arbitrage"] > 5


def test_old_last_prices_are_stale():
    frame = quoted(days=(365,)).eval("last = ask - 0.02").drop(columns=["bid", "ask"])
    frame["last_trade_date"] = np.where(frame["strike"] == 90, "2024-12-20", "2025-01-02")
    assert chains.prepare(chains.read(frame)).dropped["stale"] == 2
    assert "stale" not in chains.prepare(chains.read(frame), stale_days=30).dropped


def test_cuts_and_weights():
    frame = quoted()
    frame.loc[frame["strike"] == 90, ["bid", "ask"]] += [-0.3, 0.3]
    chain = chains.read(frame)
    table = chains.prepare(chain, min_days=100, max_days=400, min_delta=0.15).table.set_index("strike")
    assert set(table["maturity"]) == {1.0} and 0.15 <= table["delta"].abs().min() < 0.2
    assert table["weight"][90] < 0.6 * table["weight"][95]
    np.testing.assert_allclose(chains.prepare(chain, weights="equal").table["weight"], 1)
    with pytest.raises(chains.FileError, match="no quote is left.*--min-days"):
        chains.prepare(chain, min_days=1000)


def test_a_surface_keeps_the_first_week_and_more_of_the_wings():
    chain = chains.read(quoted())
    usual, wide = (chains.prepare(chain, for_surface=flag).table for flag in (False, True))
    assert (usual["maturity"].min(), wide["maturity"].min()) == (73 / 365, 3 / 365)
    assert 0.01 <= wide["delta"].abs().min() < 0.05 <= usual["delta"].abs().min()


def test_a_stale_spot_is_named_with_the_one_that_the_forwards_give():
    frame = quoted(days=(10, 30, 73, 365))
    assert "give --spot 100" in chains.prepare(chains.read(frame, spot=100.2)).notes[-1]
    assert not any("theta" in note for note in chains.prepare(chains.read(frame)).notes)


def test_a_surface_of_vols_is_kept_whole():
    surface = pd.DataFrame({"days": [1, 1, 730], "strike": [50, 100, 100], "vol": [0.9, 0.2, 0.01], "rate": 0.03})
    quotes = chains.prepare(chains.read(surface, spot=100))
    assert quotes.table["vol"].tolist() == [0.9, 0.2, 0.01] and not quotes.dropped
    assert quotes.market.forward(2.0) == pytest.approx(100 * math.exp(0.06))


@pytest.mark.long
def test_the_sample_is_what_its_script_makes():
    made, shipped = sample_chain.sample(), pd.read_csv(chains.SAMPLE)
    np.testing.assert_allclose(made[["strike", "bid", "ask"]], shipped[["strike", "bid", "ask"]])


@pytest.mark.long
def test_a_fit_recovers_the_samples_model_and_reprices_in_its_own_market():
    fit = chains.fit(chains.prepare(chains.read(chains.SAMPLE)), "heston")
    for name, value in sample_chain.HESTON.items():
        assert getattr(fit.model, name) == pytest.approx(value, rel=0.03)
    table = fit.table
    option = jp.Option(jp.Vanilla(table["strike"], table["is_call"]), table["maturity"])
    prices = np.asarray(jp.price(option, fit.model, fit.market))
    np.testing.assert_allclose(jp.implied_vol(prices, option, fit.market), table["model_vol"], atol=1e-6)
    assert fit.summary["inside_bid_ask"] == np.mean((table["bid"] <= prices) & (prices <= table["ask"])) > 0.95


@pytest.mark.parametrize("name", MODELS)
def test_every_model_starts_inside_its_limits(name):
    for start in MODELS[name].starts(chains.prepare(chains.read(chains.SAMPLE)).table):
        raise_if_invalid(start)
        assert name_of(start) == name
        values = parameters_of(start)
        assert all(low < values[field] < high for field, (low, high) in BOUNDS.items() if field in values)


def test_sabr_starts_from_hagans_expansion():
    quotes, true = chains.prepare(chains.read(chains.SAMPLE)), jp.SABR(0.8, 0.7, 0.9, -0.4)
    table = quotes.table
    market = jp.Market(table["spot"], table["rate"], table["dividend_yield"])
    table = table.assign(vol=true.hagan_vol(table["strike"], table["maturity"], market))
    assert parameters_of(sabr_start(table, 0.7)) == pytest.approx(parameters_of(true), rel=1e-3)


NSE = {"spot": 24383.6, "date": "2026-07-31"}


@pytest.mark.long
@needs_real_chains
@pytest.mark.filterwarnings("error::jaxprice.InputWarning")
@pytest.mark.parametrize(
    ("name", "options", "spot", "counts"),
    [
        ("cboe_spx_2011", {}, 1290.59, (1920, 1762, 16, 0)),
        ("cboe_spx_2026", {}, 6632.1899, (1944, 1927, 54, 0)),
        ("yfinance", {}, 255.46, (2122, 1951, 21, 2122)),
        ("optionsdx", {}, 396.39, (8592, 8522, 31, 8592)),
        ("deribit", {"underlying": "BTC"}, 88524.21, (630, 612, 12, 0)),
        ("deribit", {"underlying": "ETH"}, 2978.74, (674, 659, 12, 0)),
        ("nse", NSE, 24383.6, (186, 186, 1, 0)),
        ("semicolon", {}, 94.48, (252, 0, 8, 84)),
        ("dax", {}, 4468.17, (104, 0, 8, 0)),
    ],
)
def test_real_files_read_and_fit(name, options, spot, counts):
    chain = chains.read(real_chain(name), **options)
    read = chain.options
    assert (len(read), ((read["bid"] > 0) & (read["ask"] > 0)).sum(), chain.expiries, read["american"].sum()) == counts
    assert chain.spot == pytest.approx(spot)
    quotes = chains.prepare(chain)
    if name == "optionsdx":  # bills paid 2.4% to 3.5% that day, and a dividend in two weeks must not lower that
        assert quotes.table["rate"].between(0.024, 0.038).all()
    summary = chains.fit(quotes, "heston").summary
    assert summary["rmse_vol"] < 0.02 and summary["quotes"] >= len(read) // 11
    if name == "dax":
        assert summary["quotes"] * (100 * summary["rmse_vol"]) ** 2 == pytest.approx(181.51, abs=0.01)
