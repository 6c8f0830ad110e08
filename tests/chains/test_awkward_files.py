"""Synthetic files in the layouts of real downloads, each once misread or refused, against the terms that made them."""

import datetime as dt
from pathlib import Path

import numpy as np
import pytest

import jaxprice as jp
from jaxprice import chains

FILES = Path(__file__).parents[1] / "data" / "awkward"
DATE = {"date": "2025-03-04"}
EXPIRY = {**DATE, "expiry": "2025-06-20"}

pytestmark = pytest.mark.filterwarnings("error::jaxprice.InputWarning")


@pytest.mark.parametrize(
    ("name", "given", "count", "spot", "days", "vol"),
    [
        ("px_last.csv", DATE, 20, 100, 199, 0.3),
        ("optionmetrics_roots.csv", {"spot": 1000}, 18, 1000, 108 - 6.5 / 24, 0.2),
        ("coin_zero_rate.csv", {}, 14, 100_000, 297, 0.5),
        ("coin_zero_rate.csv", {"rate": 0.05}, 14, 100_000, 297, 0.5),
        ("morning_settled.csv", {"spot": 1850, "rate": 0}, 22, 1850, 7 - 6.5 / 24, 0.2),
        ("coin_and_usd.csv", {"spot": 100_000, **EXPIRY}, 14, 100_000, 108, 0.5),
        ("coin_and_usd.csv", {"spot": 100_000, **EXPIRY, "columns": {"bid": "Bid", "ask": "Ask"}}, 14, 1e5, 108, 0.5),
        ("futures_side_by_side.csv", {"spot": 4000, **EXPIRY}, 26, 4000, 108, 0.2),
        pytest.param("blocks_by_expiry.csv", {}, 24, 50, 189, 0.25, marks=pytest.mark.long),
        ("microseconds.csv", {"spot": 100_000}, 14, 100_000, 115, 0.5),
        ("bhavcopy.csv", {}, 10, 20_000, 51, 0.15),
        ("records.json", {}, 20, 100, 108, 0.2),
    ],
)
def test_prices_give_the_vol_that_made_them(name, given, count, spot, days, vol):
    chain = chains.read(FILES / name, **given)
    assert (len(chain.options), chain.spot) == (count, spot)
    np.testing.assert_allclose(365 * chain.options["maturity"], days)
    np.testing.assert_allclose(chains.prepare(chain).table["vol"], vol, atol=1e-3)


def test_an_empty_cell_far_from_the_table_is_no_obstacle():
    chain = chains.read(FILES / "far_empty_cell.xlsx")
    assert (len(chain.options), chain.expiries, chain.spot) == (20, 2, 1250.5)


def test_a_title_and_symbols_give_the_day_and_the_exercise():
    chain = chains.read(FILES / "blocks_by_expiry.csv")
    assert chain.date == dt.date(2025, 3, 14) and chain.options["american"].all()


@pytest.mark.parametrize(
    ("name", "given", "count", "expiries"),
    [
        ("delta_matrix.csv", {"spot": 1.1}, 50, 10),
        ("matrix_side_columns.csv", {}, 50, 10),
        ("fx_risk_reversals.csv", {}, 30, 10),
    ],
)
def test_surfaces(name, given, count, expiries):
    chain = chains.read(FILES / name, **given)
    assert (len(chain.options), chain.expiries) == (count, expiries)
    smile = chains.prepare(chain).table.iloc[: count // expiries]
    if name == "matrix_side_columns.csv":
        assert (chain.spot, chain.date, smile["forward"][0]) == (5000, dt.date(2025, 3, 4), pytest.approx(5011.68))
        assert smile["strike"].tolist() == [4000, 4500, 5000, 5500, 6000]
    else:
        vols, deltas = (
            ([7.35, 7, 7.05], [0.25, 0.5, 0.25])
            if count == 30
            else ([7.9, 7.3, 7, 7.15, 7.5], [0.1, 0.25, 0.5, 0.25, 0.1])
        )
        np.testing.assert_allclose([smile["vol"], smile["delta"].abs()], [np.divide(vols, 100), deltas], atol=2e-4)


@pytest.mark.long
def test_a_dividend_does_not_turn_into_a_rate():
    chain = chains.read(FILES / "dividend_next_week.csv", spot=200, **DATE)
    with pytest.warns(jp.InputWarning, match="--rate.*--dividend"):
        assert chains.prepare(chain).table["rate"][0] == pytest.approx(0.015, abs=0.03)
    chain = chains.read(FILES / "dividend_next_week.csv", spot=200, rate=0.015, **DATE)
    table = chains.prepare(chain, dividends=jp.Dividends([8 / 365], [1.1])).table
    np.testing.assert_allclose(table["vol"], 0.09, atol=5e-4)
