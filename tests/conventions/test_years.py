"""Day counts, and what is said of a date given where years belong."""

import datetime as dt
from zoneinfo import ZoneInfo

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import jaxprice as jp
from jaxprice.conventions import years

NEW_YORK = ZoneInfo("America/New_York")


@pytest.mark.parametrize(
    ("start", "end", "basis", "expected"),
    [
        ("2024-01-02", "2025-01-02", "Actual/365 (Fixed)", 366 / 365),
        ("2024-01-02", "2025-01-02", "ACT/360", 366 / 360),
        ("2023-11-01", "2024-05-01", "actual/actual", 61 / 365 + 121 / 366),
        ("2025-01-31", "2025-03-31", "30/360", 60 / 360),
        ("2025-02-28", "2025-03-31", "30/360", 33 / 360),
        ("2025-02-28", "2025-03-31", "30E/360", 32 / 360),
        ("2025-06-20", "2025-06-30", "business/252", 6 / 252),
        ("2025-06-20T09:30", "2025-06-20T16:00", "act/365", 6.5 / 24 / 365),
    ],
)
def test_counts_by_hand(start, end, basis, expected):
    assert years(start, end, basis) == pytest.approx(expected, abs=1e-15)


def test_against_quantlib():
    ql = pytest.importorskip("QuantLib")
    brazil, rng = ql.Brazil(), np.random.default_rng(0)
    holidays = [day.to_date() for day in brazil.holidayList(ql.Date(1, 1, 2022), ql.Date(1, 1, 2028))]
    month_ends = np.arange("2023-01", "2027-01", dtype="datetime64[M]").astype("datetime64[D]")
    days = rng.choice(month_ends, (400, 2)) + rng.integers(-3, 2, (400, 2)).astype("timedelta64[D]")
    start, end = np.sort(days).T
    theirs = {
        "act/365": ql.Actual365Fixed(),
        "act/360": ql.Actual360(),
        "act/act": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30e/360": ql.Thirty360(ql.Thirty360.European),
        "bus/252": ql.Business252(brazil),
    }
    for basis, count in theirs.items():
        expected = [count.yearFraction(*map(ql.Date.from_date, pair)) for pair in np.sort(days).tolist()]
        found = years(start, end, basis, holidays if basis == "bus/252" else None)
        np.testing.assert_allclose(found, expected, atol=1e-14, err_msg=basis)


TEXT = ["2025-06-20", None]
COLUMNS = [
    TEXT,
    [dt.date(2025, 6, 20), None],
    (dt.datetime(2025, 6, 20), pd.NaT),
    np.array(TEXT, "datetime64[D]"),
    np.array(TEXT, "datetime64[ns]"),
    np.ma.array(np.array(["2025-06-20"] * 2, "datetime64[D]"), mask=[False, True]),
    pd.Series(TEXT),
    pd.Series(TEXT, dtype="string"),
    pd.to_datetime(TEXT),
    pd.Series(pd.to_datetime(TEXT)).dt.date,
    pd.Series(pd.to_datetime(TEXT)).astype("category"),
    pd.Series(pd.to_datetime(TEXT).tz_localize("Asia/Tokyo")),
]


@pytest.mark.parametrize("column", COLUMNS)
def test_every_kind_of_column(column):
    for basis, expected in {"act/365": 7 / 365, "act/act": 7 / 365, "30/360": 7 / 360, "bus/252": 5 / 252}.items():
        np.testing.assert_allclose(years(dt.date(2025, 6, 13), column, basis), [expected, np.nan])
        np.testing.assert_allclose(years(column, [["2025-06-13"]], basis), [[-expected, np.nan]])


def test_zones():
    before, after = dt.datetime(2025, 3, 8, 16, tzinfo=NEW_YORK), dt.datetime(2025, 3, 9, 16, tzinfo=NEW_YORK)
    for end in (after, "2025-03-09T20:00Z", pd.Timestamp(after), pd.DatetimeIndex([after]).tz_convert("Asia/Tokyo")):
        assert years(before, end) == pytest.approx(23 / 24 / 365)  # the clocks went forward
    with pytest.raises(ValueError, match="start .* has no time zone"):
        years("2025-03-08T16:00", after)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("03/04/2025", "2025-06-20"), "start must read like .* '03/04/2025'"),
        (("2025-01-02", 20250620), "end must be a date.* 20250620"),
        (("2025-01-02", "2025-06-20", "act/364"), "basis must be one of"),
        (("2025-01-02", "2025-06-20", "act/365", ["2025-05-26"]), "bus/252 only"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        years(*arguments)


DAY = dt.date(2025, 6, 20)
DATES = [DAY, dt.datetime(2025, 6, 20), np.datetime64(DAY), pd.Timestamp(DAY), pd.Period(DAY, "D"), "2025-06-20"]
DATES += [[date] for date in DATES] + [[0.5, np.datetime64(DAY)], np.array([np.datetime64(DAY)], object)]
DATES += [*COLUMNS[3:-1], pd.to_datetime(TEXT).tz_localize("UTC"), pd.DataFrame({"expiry": pd.to_datetime(TEXT)})]
TIMES = {
    "Option.maturity": lambda time: jp.Option(jp.Call(1.0), time),
    "Bermudan.times": jp.Bermudan,
    "Barrier.monitoring_times": lambda time: jp.Barrier(90.0, monitoring_times=time),
    "Dividends.times": lambda time: jp.Dividends(time, 1.0),
    "Curve.times": lambda time: jp.Curve(times=time, zero_rates=0.03),
    "time": lambda time: jp.Market(100.0).forward(time),
    "maturity": lambda time: jp.conventions.atm_strike(0.1, time, jp.Market(100.0)),
}


@pytest.mark.parametrize("field", TIMES)
def test_a_date_given_as_a_time_is_named(field):
    for date in DATES:
        with pytest.raises(ValueError, match=rf"^{field} takes numbers, got '?2025-06-20.*conventions\.years"):
            TIMES[field](date)
    for span in (dt.timedelta(30), np.timedelta64(30, "D"), [np.timedelta64(30, "D")], pd.to_timedelta([30], "D")):
        with pytest.raises(ValueError, match=rf"^{field} takes numbers, got .*divide a span by 365 days"):
            TIMES[field](span)


def test_a_date_is_named_however_it_gets_in():
    option, model, market = jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(0.2), jp.Market(100.0)
    with pytest.raises(ValueError, match="Option.maturity takes numbers"):
        jp.price(eqx.tree_at(lambda o: o.maturity, option, DAY), model, market)
    with pytest.raises(ValueError, match="Option.maturity takes numbers"):
        jax.jit(lambda strike: jp.Option(jp.Call(strike), [np.datetime64(DAY)]))(1.0)
    with pytest.warns(jp.InputWarning, match="Option.maturity = 45828 looks like a date"):
        jp.price(jp.Option(jp.Call(100.0), 45828), model, market)
