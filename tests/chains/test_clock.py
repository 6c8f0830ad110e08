"""The days that an option has left, against counts made by hand from each exchange's hours."""

import datetime as dt

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from jaxprice.chains import FileError, read

HOUR = 1 / 24
NOON_UTC = int(dt.datetime(2025, 6, 19, 12, tzinfo=dt.UTC).timestamp())


def one_option(spot=100, given=None, **columns):
    terms = {} if "symbol" in columns else {"type": "call", "strike": 100}
    return read(pd.DataFrame([{**terms, **columns, "price": 2.0}]), spot=spot, **(given or {}))


@pytest.mark.parametrize(
    ("columns", "days"),
    [
        ({"symbol": "XYZ250620C100", "date": "2025-06-19"}, 1),
        ({"symbol": "XYZ250620C100", "date": "2025-06-19 10:00"}, 1 + 6 * HOUR),
        ({"symbol": "XYZ250620C100", "date": "2025-06-19 9:00 AM CDT"}, 1 + 6 * HOUR),
        ({"symbol": "XYZ250620C100", "date": "2025-06-19 16:00 CEST"}, 1 + 6 * HOUR),
        ({"symbol": "XYZ250620C100", "date": "2025-06-19 15:00 Europe/London"}, 1 + 6 * HOUR),
        ({"symbol": "XYZ250620C100", "timestamp_utc": "2025-06-19 14:00"}, 1 + 6 * HOUR),
        ({"symbol": "XYZ250620C100", "date": "2025-06-19", "time": "10:00:00"}, 1 + 6 * HOUR),
        ({"symbol": "XYZ250620C100", "date": "2025-06-20T01:30:00Z"}, 1),  # the evening before, after the close
        ({"symbol": "XYZ250620C100", "date": "2025-06-19T00:00:00Z"}, 1),
        *(({"symbol": "XYZ250620C100", "timestamp": NOON_UTC * 10**p}, 1 + 8 * HOUR) for p in (0, 3, 6, 9)),
        ({"symbol": "SPX250620C100", "date": "2025-06-19"}, 1 - 6.5 * HOUR),
        ({"symbol": "SPXW250620C100", "date": "2025-06-19"}, 1),
        ({"symbol": "2SPX250620C00100000", "date": "2025-06-19"}, 1 - 6.5 * HOUR),
        ({"symbol": "4SPX250620C00100000", "date": "2025-06-19"}, 1),
        ({"root": "NDX", "expiry": "2025-06-20", "date": "2025-06-19"}, 1 - 6.5 * HOUR),
        ({"root": "NDXP", "expiry": "2025-06-20", "date": "2025-06-19"}, 1),
        ({"root": "SPX", "am_settlement": 0, "exdate": 20250620, "date": 20250619}, 1),
        ({"Settlement": "AM", "expiry": "2025-06-20", "date": "2025-06-19"}, 1 - 6.5 * HOUR),
        ({"expiry": "2014-03-22", "date": "2014-03-20"}, 1),  # a Saturday, on paper
        ({"symbol": "BTC-20JUN25-100-C", "date": "2025-06-19T00:00:00Z"}, 1 + 8 * HOUR),
        ({"symbol": "BTC-20JUN25-100-C", "date": "2025-06-19 00:00"}, 1 + 8 * HOUR),
        ({"symbol": "BTC-USD-250620-100-C", "date": "2025-06-19 21:00 JST"}, 20 * HOUR),
        ({"underlying": "NIFTY", "expiry": "2025-06-20", "date": "2025-06-19 09:30"}, 1 + 6 * HOUR),
        ({"expiry": "2025-06-20", "date": "2025-06-19 10:00 ET"}, 1 + 6 * HOUR),
        ({"expiry": "2025-06-20 13:00 CEST", "date": "2025-06-19 00:00 UTC"}, 1 + 11 * HOUR),
        ({"expiry": "2025-06-20", "date": "2025-06-19 10:00", "dte": 1.25}, 1.25),
        ({"expiry": "2025-06-20 00:00:00", "date": "2025-06-19 10:00"}, 1),
    ],
    ids=str,
)
def test_days_left(columns, days):
    chain = one_option(**columns)
    assert 365 * chain.options["maturity"][0] == pytest.approx(days)
    assert chain.date.day == (20 if chain.date.year == 2014 else 19)


def test_an_unknown_zone_is_not_ignored():
    with pytest.raises(FileError, match="unknown zone XYZT.*offset"):
        one_option(symbol="XYZ250620C100", date="2025-06-19 10:00 XYZT")


@pytest.mark.parametrize(
    ("root", "underlying", "american"),
    [("DJXW", "DJX", False), ("NANOS", "NANOS", False), ("XEO", "XEO", False), ("OEX", "OEX", True), ("F", "F", True)],
)
def test_roots(root, underlying, american):
    chain = one_option(symbol=f"{root}250620C00100000", date="2025-06-19")
    assert (chain.underlying, chain.options["american"][0]) == (underlying, american)


def test_vix_options_are_on_futures():
    chain = one_option(20, symbol="VIXW250618C00020000", date="2025-06-10")
    assert chain.on_futures and any("on futures" in note for note in chain.notes)


@pytest.mark.parametrize(("symbol", "spot", "strike"), [("SPXW 250620C5600", 5500, 5600), ("F 250620C5500", 6, 5.5)])
def test_a_short_strike_is_read_by_the_spot(symbol, spot, strike):
    assert one_option(spot, symbol=symbol, date="2025-06-19").options["strike"][0] == strike


def test_a_time_picks_one_snapshot_of_a_day():
    times = [f"2025-06-19 {hour}:00" for hour in (10, 12, 14)]
    frame = pd.DataFrame({"symbol": "XYZ250620C100", "time": times, "price": [1.0, 2.0, 3.0], "spot": [99, 100, 101]})
    chain = read(frame, date="2025-06-19 12:00")
    assert (chain.options["price"].tolist(), chain.spot, chain.time.hour) == ([2.0], 100, 12)
    assert read(frame).options["price"].tolist() == [3.0]


@pytest.mark.parametrize("formatted", [True, False])
def test_a_workbook_that_counts_from_1904(tmp_path, formatted):
    book = openpyxl.Workbook()
    book.epoch, days = CALENDAR_MAC_1904, [dt.date(2025, 6, 19), dt.date(2025, 6, 27)]
    book.active.append(["date", "expiry", "type", "strike", "price"])
    book.active.append([*(day if formatted else (day - dt.date(1904, 1, 1)).days for day in days), "call", 100, 2])
    book.save(tmp_path / "mac.xlsx")
    chain = read(tmp_path / "mac.xlsx", spot=100)
    assert (chain.date, chain.options["expiry"][0].date()) == tuple(days)
