"""A book counts time as the fit that prices it did, and says when it leaves what the fit saw."""

import datetime as dt
import json
import shlex

import pandas as pd
import pytest
from test_brokers import black

import jaxprice as jp
from jaxprice import chains
from jaxprice.cli._app import run

MODEL, MARKET = jp.BlackScholes(0.2), jp.Market(100.0)
HOUR = 1 / 365 / 24


def price_of(row, *setting, **options):
    book = chains.price_book(pd.DataFrame([{**row, "quantity": 1}]), *setting, multiplier=1, **options)
    return book.results.iloc[0]


@pytest.mark.parametrize(
    ("symbol", "now", "hours"),
    [
        ("SPX250321C00100000", dt.date(2025, 3, 20), 17.5),
        ("SPXW250321C00100000", dt.date(2025, 3, 20), 24),
        ("SPXW250321C00100000", "2025-03-21 10:00 ET", 6),
        ("SPXW250321C00100000", dt.datetime(2025, 3, 21, 14, tzinfo=dt.UTC), 6),
        ("SPXW250321C00100000", "2025-03-22 01:00+09:00", 4),
        ("SPX110122C00100000", dt.date(2011, 1, 20), 17.5),
        ("BTC-21MAR25-100-C", "2025-03-21T00:00Z", 8),
    ],
)
def test_hours_to_settlement(symbol, now, hours):
    assert price_of({"symbol": symbol}, MODEL, MARKET, date=now)["price"] == pytest.approx(black(100, hours * HOUR))


def chain(symbol, stamp, hours):
    """Quotes at 20% vol, for an expiry that is truly so many hours away."""
    rows = [
        {"symbol": symbol.format(strike=strike, kind=kind), "date": stamp, "price": black(strike, hours * HOUR, sign)}
        for strike in (98, 99, 100, 101, 102)
        for kind, sign in (("C", 1), ("P", -1))
    ]
    return pd.DataFrame(rows).assign(spot=100.0)


def fitted(quotes):
    return chains.fit(chains.prepare(chains.read(quotes, rate=0.0)), "black-scholes")


SPX = "SPX250321{kind}{strike:05d}000"


@pytest.mark.parametrize(
    ("symbol", "stamp", "hours"),
    [(SPX, "2025-03-19 11:30 ET", 46), ("BTC_USDC-21MAR25-{strike}-{kind}", "2025-03-19T20:00Z", 36)],
)
def test_a_book_returns_the_quotes_that_were_fitted(tmp_path, symbol, stamp, hours):
    fitted(chain(symbol, stamp, hours)).save(tmp_path / "fit.json")
    fit = chains.load(tmp_path / "fit.json")
    spelled = {"type": "call", "strike": 100, "expiry": "2025-03-21"}
    for row in ({"symbol": symbol.format(strike=100, kind="C")}, spelled):
        for date in (None, fit.date):
            assert price_of(row, fit, date=date)["price"] == pytest.approx(black(100, hours * HOUR), rel=1e-5)


@pytest.fixture(scope="module")
def morning_fit():
    return fitted(chain(SPX, "2025-03-19 11:30 ET", 46))


def test_another_settlement_or_another_day_has_its_own_time(morning_fit):
    later = price_of({"symbol": "SPXW250321C00100000"}, morning_fit)
    assert later["price"] == pytest.approx(black(100, 52.5 * HOUR), rel=1e-5)
    rolled = price_of({"symbol": "SPX250321C00100000"}, morning_fit, date="2025-03-20")
    assert rolled["price"] == pytest.approx(black(100, 17.5 * HOUR), rel=1e-5)


def test_an_option_sees_a_dividend_of_its_last_morning():
    market = jp.Market(100.0, dividends=jp.Dividends([30 / 365], proportional=0.02))
    found = price_of({"symbol": "SPX250321C00100000"}, MODEL, market, date=dt.date(2025, 2, 19))
    assert found["price"] == pytest.approx(black(100, 30 / 365 - 6.5 * HOUR, spot=98.0), rel=1e-5)


def test_extrapolation_shows(morning_fit, tmp_path, capsys):
    morning_fit.save(fit := tmp_path / "fit.json")

    def typed(line):
        assert run(shlex.split(f"price --fit {fit} {line}")) == 0
        return capsys.readouterr()

    near = json.loads(typed("--strike 100 --expiry 2025-03-21 --json").out)
    assert near["notes"] == [] and near["price"] == pytest.approx(black(100, 46 * HOUR), rel=1e-5)
    assert "quotes end at 2 days" in json.loads(typed("--strike 100 --maturity 2 --json").out)["notes"][0]
    assert "extrapolated: the fit's strikes run from" in typed("--strike 130 --maturity 2d").err

    (tmp_path / "book.csv").write_text("type,strike,maturity\ncall,100,2d\ncall,100,2y\n")
    report = json.loads(typed(f"{tmp_path}/book.csv --json").out)
    assert [row["caveat"][:12] for row in report["rows"]] == ["", "extrapolated"]
    assert report["notes"] == ["line 3: extrapolated: the fit's quotes end at 2 days"]
    assert "line 3: extrapolated" in typed(f"{tmp_path}/book.csv").err
