"""Books and flags that describe contracts which depend on the path."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import jaxprice as jp
from jaxprice import chains
from jaxprice.chains._books.batches import option_of
from jaxprice.chains._books.terms import TermReader

TODAY, PLAIN = dt.date(2025, 1, 2), {"payoff": "call", "strike": "100", "maturity": "1"}
CALL, QUARTERS = jp.Vanilla(100, 1), [0.25, 0.5, 0.75, 1]
AUTOCALL = {"autocall_times": "6m 1y", "autocall_levels": "105", "autocall_amounts": "104 108"}


def option(payoff=CALL, **terms):
    return jp.Option(payoff, 1, **terms)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"payoff": "asset-or-nothing put"}, option(jp.AssetPut(100))),
        ({"on": "spot", "start": "2024-06-03"}, option()),
        (
            {"on": "average", "maturity": "0.625", "fixings": "quarterly"},
            jp.Option(CALL, 0.625, on=jp.Average([0.125, 0.375, 0.625])),
        ),
        (
            {"payoff": "note", "cash": "0", "lower": "70", "rebate": "0"},
            option(jp.Cash(100) - jp.Put(100) * 1.0, barrier=jp.Barrier(70, knock="in", rebate=100)),
        ),
        ({"on": "average"}, option(on=jp.Average())),
        ({"payoff": "Asian Call", "fixings": "quarterly"}, option(on=jp.Average(QUARTERS))),
        (
            {"payoff": "geometric asian put", "strike": "floating", "fixings": "0 6m 1y"},
            option(jp.Vanilla(0, 0), on=jp.Average([0, 0.5, 1], geometric=True, floating=True)),
        ),
        (
            {"on": "asian", "fixings": "2024-11-01; 2024-12-02; 2025-03-16; 2026-01-02", "so_far": "97"},
            option(on=jp.Average([0.2, 1], so_far=97, past=2)),
        ),
        ({"on": "average", "fixings": "2024-12-02", "so_far": "97"}, option(on=jp.Average([], so_far=97, past=1))),
        ({**AUTOCALL, "autocall_times": "2024-11-01 2024-12-02"}, option()),
        ({"on": "average", "so_far": "97", "past": "6m"}, option(on=jp.Average(so_far=97, past=0.5))),
        ({"payoff": "lookback call", "so_far": "104"}, option(on=jp.Maximum(so_far=104))),
        ({"payoff": "lookback put", "fixings": "4x"}, option(jp.Vanilla(100, 0), on=jp.Minimum(QUARTERS))),
        ({"on": "lookback", "strike": "float"}, option(jp.Vanilla(0, 1), on=jp.Minimum(floating=True))),
        ({"payoff": "lookback put", "strike": "floating"}, option(jp.Vanilla(0, 0), on=jp.Maximum(floating=True))),
        (
            {"payoff": "forward-start call", "strike": "150%", "start": "3m"},
            option(jp.Vanilla(1.5, 1), on=jp.Return(0.25, in_shares=True)),
        ),
        ({"on": "return", "strike": "1", "start": "2025-03-16"}, option(jp.Vanilla(1, 1), on=jp.Return(0.2))),
        (
            {"strike": "5", "on": "put", "inner_strike": "95", "inner_maturity": "2y", "inner_exercise": "american"},
            option(jp.Vanilla(5, 1), on=jp.Option(jp.Vanilla(95, 0), 2, jp.American())),
        ),
        (
            {"lower": "80", "upper": "130", "rebate": "1", "upper_rebate": "2", "window": "3m, 9m"},
            option(barrier=jp.Barrier(80, 130, rebate=1, upper_rebate=2, window=(0.25, 0.75))),
        ),
        (
            {"payoff": "autocallable", "strike": "50", "cash": "100", "lower": "35", **AUTOCALL},
            option(
                jp.Cash(100) - jp.Put(50) * 2.0,
                barrier=jp.Barrier(35, knock="in", rebate=100),
                redemption=jp.Autocall([0.5, 1], 105, [104, 108]),
            ),
        ),
        (
            {**AUTOCALL, "autocall_times": "2024-12-02 2025-03-16"},
            option(redemption=jp.Autocall([0.2], 105, 108)),
        ),
    ],
)
def test_terms(terms, expected):
    assert option_of(TermReader(TODAY, str).read({**PLAIN, **terms})) == expected


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"on": "averge"}, "is not one of: average"),
        ({"fixings": "monthly"}, "fixings does not apply to a payoff on the final spot"),
        ({"on": "average", "start": "3m"}, "start does not apply"),
        ({"on": "average", "fixings": "4x", "so_far": "97"}, "so_far needs past"),
        ({"on": "maximum", "fixings": "2024-12-02 2025-03-16"}, "so_far is missing"),
        ({"on": "average", "fixings": "2024-12-02 2025-03-16", "so_far": "97", "past": "3"}, "1 of the fixings"),
        ({"on": "maximum", "fixings": ";"}, "lists no dates"),
        ({"on": "return", "start": "3m"}, "such as 1.1 or 110%"),
        ({"on": "return", "strike": "1"}, "start is missing"),
        ({"on": "return", "strike": "1", "start": "2y"}, "may not come after"),
        ({"on": "call", "inner_maturity": "2y"}, "inner_strike is missing"),
        ({"on": "call", "inner_strike": "90", "inner_maturity": "6m"}, "must come after"),
        ({"inner_strike": "90"}, "needs on"),
        ({"window": "3m 9m"}, "window needs a barrier"),
        ({"lower": "80", "window": "9m 3m"}, "a start and a later end"),
        ({"lower": "80", "upper_rebate": "2"}, "needs upper"),
        ({"payoff": "note", "lower": "70", "knock": "out"}, "must be in for a note"),
        ({"payoff": "autocallable"}, "autocall_times is missing"),
        ({**AUTOCALL, "autocall_amounts": "1 2 3"}, "each of the 2 dates"),
        ({**AUTOCALL, "autocall_amounts": "4%"}, "not a percentage"),
        ({**AUTOCALL, "autocall_times": "1y 6m"}, "rising order"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(ValueError, match=message):
        TermReader(TODAY, str).read({**PLAIN, **terms})


def test_a_book_gives_published_prices():
    """Haug (1998), pages 37 and 96. The default style is for plain options only."""
    forward_start = {"type": "forward-start call", "strike": "110%", "maturity": 1, "start": "3m"}
    rows, market = pd.DataFrame([forward_start] * 2), jp.Market(60.0, 0.08, 0.04)
    book = chains.price_book(rows, jp.BlackScholes(0.3), market, exercise="american", greeks=False)
    np.testing.assert_allclose(book.results["price"], 4.4064, atol=1e-4)
    assert book.greeks == [] and list(book.totals) == ["value", "error"]
    rows = pd.DataFrame([{"type": "put", "strike": 85, "maturity": "3m", "on": "geometric average"}])
    book = chains.price_book(rows, jp.BlackScholes(0.2), jp.Market(80.0, 0.05, -0.03))
    np.testing.assert_allclose(book.results["price"], 4.6922, atol=1e-4)
    assert -1 < book.totals["delta"] < 0


def test_a_column_for_the_start_of_a_trade_changes_no_price():
    rows = pd.DataFrame([{"type": "call", "strike": 100, "maturity": 1, "Start date": "2025-01-02"}])
    book = chains.price_book(rows, jp.BlackScholes(0.2), jp.Market(100.0, 0.05), greeks=False)
    np.testing.assert_allclose(book.results["price"], 10.450583572185565)
