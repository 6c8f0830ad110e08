"""Chains on a stock with dated dividends. The quotes are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from fine_tree import by_tree

import jaxprice as jp
from jaxprice import chains
from jaxprice.cli import _app

RATE, BORROW, VOL, CASH = 0.05, 0.012, 0.25, 1.5
PAID = np.array([20, 111, 202, 293])
DIVIDENDS = jp.Dividends(PAID / 365, CASH)
DAYS, STRIKE, IS_CALL = (
    axis.ravel() for axis in np.meshgrid([21, 73, 202, 365], np.arange(76.0, 131, 3), [True, False], indexing="ij")
)


def quoted(price, exercise):
    today = pd.Timestamp("2025-01-02")
    terms = {"expiry": today + pd.to_timedelta(DAYS, "D"), "strike": STRIKE, "type": np.where(IS_CALL, "call", "put")}
    quotes = {"bid": np.maximum(price - 0.02, 0), "ask": price + 0.02}
    return pd.DataFrame({"quote_date": today, "spot": 100.0, "exercise": exercise, **terms, **quotes})


@pytest.fixture(scope="module")
def american():
    return quoted(next(by_tree(STRIKE, IS_CALL, DAYS / 365, VOL, 100.0, RATE, BORROW, PAID / 365, CASH)), "american")


def run(capsys, *words):
    assert not _app.run(list(map(str, words)))
    return json.loads(capsys.readouterr().out)


@pytest.mark.long
def test_the_borrow_rate_and_the_vol_are_recovered(american):
    quotes = chains.prepare(chains.read(american), dividends=DIVIDENDS)
    table, time = quotes.table, np.unique(DAYS) / 365
    np.testing.assert_allclose(table[["rate", "dividend_yield"]] - [RATE, BORROW], 0, atol=3e-4)
    np.testing.assert_allclose(table["vol"], VOL, atol=1e-4)
    assert (table["bid_vol"] < VOL).all() and (table["ask_vol"] > VOL).all() and not quotes.notes
    np.testing.assert_allclose(quotes.market.forward(time), table["forward"].unique(), rtol=1e-12)
    assert (chains.prepare(chains.read(american)).table["vol"] - VOL).abs().max() > 5e-3
    doubled = chains.prepare(chains.read(american), dividends=jp.Dividends(PAID / 365, 2 * CASH))
    assert "check --dividend" in doubled.notes[-1]


@pytest.mark.long
def test_a_saved_fit_keeps_the_dividends_and_returns_the_quotes(american, tmp_path, capsys):
    file, saved = tmp_path / "quotes.csv", tmp_path / "fit.json"
    american.to_csv(file, index=False)
    flags = "--dividend", "2025-01-22:1.5,111d:1.5", "--dividend", "2025-07-23:1.5", "--dividend", "293d:1.5", "--json"
    assert run(capsys, "chain", file, *flags)["by_expiry"][-1]["dividend_yield"] == pytest.approx(BORROW, abs=3e-4)
    report = run(capsys, "calibrate", file, "--model", "black-scholes", "--save", saved, *flags)
    assert report["parameters"]["vol"] == pytest.approx(VOL, abs=1e-4) and report["inside_bid_ask"] == 1
    np.testing.assert_allclose(chains.load(saved).market.dividends.times, PAID / 365)
    deep = american.query("strike == 94 and type == 'call'").iloc[0]
    call = "price", "--fit", saved, "--strike", 94, "--maturity", "21d", "--exercise", "american", "--json"
    assert run(capsys, *call)["price"] == pytest.approx(deep["ask"] - 0.02, abs=2e-3)
    assert run(capsys, *call, "--dividend", "20d:0.1")["price"] > deep["ask"]


@pytest.mark.long
def test_a_smile_is_fitted_in_the_market_that_pays_them():
    model, market = jp.Merton(0.15, 0.8, -0.15, 0.12), jp.Market(100.0, RATE, BORROW, DIVIDENDS)
    option = jp.Option(jp.Vanilla(STRIKE[:38], IS_CALL[:38]), np.unique(DAYS)[:, None] / 365)
    price = np.ravel(jp.price(option, model, market, tol=1e-5))
    chain = chains.read(quoted(price, "european"), dividend_yield=BORROW)
    fit = chains.fit(chains.prepare(chain, dividends=DIVIDENDS), "merton")
    assert fit.summary["status"] == "OK" and fit.summary["max_vol_error"] < 1e-4
    np.testing.assert_allclose(fit.market.discount(1.0), np.exp(-RATE), rtol=1e-5)
    np.testing.assert_allclose([fit.model.vol, fit.model.intensity, fit.model.jump_mean], [0.15, 0.8, -0.15], rtol=0.01)


def test_dividends_that_cannot_be_right_or_do_not_matter():
    chain = chains.read(chains.SAMPLE)
    with pytest.raises(chains.FileError, match="add up to 150 on a spot of 100"):
        chains.prepare(chain, dividends=jp.Dividends(0.5, 150.0))
    with pytest.raises(ValueError, match="Dividends.cash"):
        chains.prepare(chain, dividends=jp.Dividends(0.5, -1.0))
    with pytest.raises(ValueError, match="dividends must be Dividends"):
        chains.prepare(chain, dividends=[(0.5, 1.0)])
    late = chains.prepare(chain, dividends=jp.Dividends(5.0, 1.0))
    assert late.market.dividends is None and "no dividend falls" in late.notes[-1]
    pd.testing.assert_frame_equal(late.table, chains.prepare(chain).table)
