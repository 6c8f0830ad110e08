"""Books: how terms are read, how bad rows are set aside, and what is written."""

import csv
import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxprice as jp
from jaxprice import chains
from jaxprice.chains._books.batches import option_of
from jaxprice.chains._books.terms import TermReader

MODEL, MARKET, TODAY = jp.BlackScholes(0.2), jp.Market(100.0, 0.05), dt.date(2025, 1, 2)
BOOK = """\
id;Type;Strike;Expiry;Qty;Upper;Rebate;price
=1+1;call;100;1;10;;;mine
@sum;PUT;100,0;02/01/2026;(4);;;
-barrier;call;100;12m;2;130;1,5;
past;put;100;31/12/2024;1;;;
typo;cal;100;1;1;;;
no quantity;call;100;1;;;;
stray rebate;call;100;1;1;;2;
slipped;call;100;1;1;;;;7
"""
CALL, PUT = 10.450583572185565, 5.573526022256971


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("book") / "book.csv"
    path.write_text(BOOK, encoding="utf-16")
    return chains.price_book(path, MODEL, MARKET, date=TODAY)


def test_good_rows_are_priced_and_totalled(book):
    barrier = jp.greeks(jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=130.0, rebate=1.5)), MODEL, MARKET)
    np.testing.assert_allclose(book.results["price"][:3], [CALL, PUT, barrier.price])
    assert book.results["status"].tolist() == ["OK"] * 3 + ["INVALID_INPUT"] * 5
    assert book.totals["value"] == pytest.approx(10 * CALL - 4 * PUT + 2 * barrier.price)
    assert book.totals["delta"] == pytest.approx(6 * 0.6368306511756191 + 4 + 2 * barrier.delta)


def test_bad_rows_get_their_reasons(book):
    reasons = (
        "Expiry '31/12/2024' is in the past",
        "Type 'cal'",
        "Qty is missing",
        "Rebate needs a barrier",
        "9 cells",
    )
    for reason, expected in zip(book.results["reason"][3:], reasons, strict=True):
        assert reason.startswith(expected)
    assert book.results["line"].tolist() == list(range(2, 10)) and book.results["price"][3:].isna().all()


def test_no_text_becomes_a_formula(book, tmp_path):
    book.write(tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["id"] for row in rows[:3]] == ["'=1+1", "'@sum", "'-barrier"]
    assert (rows[0]["input_price"], float(rows[0]["price"])) == ("mine", pytest.approx(CALL))
    assert (rows[-1]["id"], float(rows[-1]["value"])) == ("Total", book.totals["value"])
    book.write(tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    again = chains.price_book(tmp_path / "out.xlsx", MODEL, MARKET, date=TODAY)
    np.testing.assert_allclose(again.results["price"][:3], book.results["price"][:3])


def test_a_batch_keeps_its_order_and_other_underlyings_are_refused():
    strikes = np.array([120, 80, 100, 95, 105, 90, 110, 85, 115])
    symbols = [f"XSP260102C{1000 * strike:08d}" for strike in strikes] + ["NDX260102C00100000"]
    frame = pd.DataFrame({"symbol": symbols, "quantity": 3, "side": "sell", "multiplier": 100})
    results = chains.price_book(frame, MODEL, MARKET, date=TODAY, underlying="XSP").results
    np.testing.assert_allclose(results["value"][:9], -300 * jp.price(jp.Option(jp.Call(strikes), 1.0), MODEL, MARKET))
    assert "on NDX" in results["reason"][9]
    with pytest.raises(chains.FileError, match="NDX, XSP.*--underlying"):
        chains.price_book(frame, MODEL, MARKET, date=TODAY)


PLAIN = {"payoff": "call", "strike": "100", "maturity": "1"}


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"payoff": "Digital Put", "cash": "5"}, jp.Option(jp.DigitalPut(100, 5), 1)),
        ({"payoff": "butterfly", "strike": "90/100/110"}, jp.Option(jp.Butterfly(90, 100, 110), 1)),
        ({"payoff": "bull-spread", "strike": "90, 110", "maturity": "6m"}, jp.Option(jp.BullSpread(90, 110), 0.5)),
        ({"payment": "2026-03-16"}, jp.Option(jp.Vanilla(100, 1), 1, payment=438 / 365)),
        ({"exercise": "A", "maturity": "73d"}, jp.Option(jp.Vanilla(100, 1), 0.2, jp.American())),
        ({"exercise_times": "quarterly"}, jp.Option(jp.Vanilla(100, 1), 1, jp.Bermudan([0.25, 0.5, 0.75, 1]))),
        (
            {"barrier": "90", "knock": "down-and-in", "rebate": "2", "monitoring": "6m 2025-03-16"},
            jp.Option(jp.Vanilla(100, 1), 1, barrier=jp.Barrier(90, None, "in", 2, [0.2, 0.5])),
        ),
        (
            {"payoff": "cash", "strike": "", "lower": "90", "upper": "110", "monitoring": "2x"},
            jp.Option(jp.Cash(1), 1, barrier=jp.Barrier(90, 110, monitoring_times=[0.5, 1])),
        ),
    ],
)
def test_terms(terms, expected):
    assert option_of(TermReader(TODAY, str).read({**PLAIN, **terms})) == expected


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"strike": "-5"}, "strike '-5' must be a price above 0"),
        ({"payoff": "butterfly"}, "takes 3 strikes"),
        ({"maturity": "180"}, "180d"),
        ({"exercise": "bermudan"}, "exercise_times must be given"),
        ({"payment": "6m"}, "may not come before the maturity"),
        ({"barrier": "90"}, "down-and-out"),
        ({"lower": "90", "knock": "up-and-out"}, "takes upper only"),
        ({"lower": "120", "upper": "110"}, "upper must be above lower"),
        ({"lower": "90", "monitoring": "12"}, "12x"),
        ({"cash": "5"}, "digital and cash payoffs only"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(ValueError, match=message):
        TermReader(TODAY, str).read({**PLAIN, **terms})


@pytest.mark.parametrize(("header", "year"), [("Maturity (months)", 12), ("Expiry (days)", 365), ("Tenor [y]", 1)])
def test_a_unit_in_the_header_is_that_of_the_maturities(header, year):
    rows = pd.DataFrame({"type": ["call", "put"], "strike": 100, header: [year, "1y"]})
    np.testing.assert_allclose(chains.price_book(rows, MODEL, MARKET).results["price"], [CALL, PUT])
