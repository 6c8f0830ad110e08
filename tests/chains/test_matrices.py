"""Vols by strike, moneyness or delta, in matrices and in lists. Deltas are checked by Black's formula."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxprice as jp
from jaxprice import chains

BY_STRIKE = {
    "any corner": "SPX vols,180,200,220\n3M,25,22,20\n1Y,24,23,21\n",
    "a date in the corner": "2025-03-14,180,200,220\n0.25,25,22,20\n1,24,23,21\n",
    "worded labels": "tenor,K=180,K=200,K=220\n3M,25,22,20\n1Y,24,23,21\n",
    "worded tenors": "strike,vol_3M,vol_1Y\n180,25,24\n200,22,23\n220,20,21\n",
    "side columns on both sides": "name,Term,Fwd,90%,ATM,110%,note\nXYZ,3M,201,25,22,20,a\nXYZ,1Y,204,24,23,21,b\n",
    "a second header of strikes": "Expiry,90%,100%,110%\n,180,200,220\n3M,25,22,20\n1Y,24,23,21\n",
    "a title above": "Implied volatility\n,Moneyness,,\nMonths,90,100,110\n3,25,22,20\n12,24,23,21\n",
    "the tenors last": "110%,100%,90%,Tenor\n20,22,25,3M\n21,23,24,1Y\n",
    "some percent signs": "Tenor,180,200,220\n3M,25%,22,20\n1Y,24%,23,21\n",
    "distances": "Tenor,-10%,0%,+10%\n3M,25,22,20\n1Y,24,23,21\n",
    "business days": "Maturity (business days),180,200,220\n63,25,22,20\n252,24,23,21\n",
    "falling strikes": "K/T,0.25,1\n220,.2,.21\n200,.22,.23\n180,.25,.24\n",
}


@pytest.fixture
def read_text(tmp_path):
    def reader(content, **given):
        (tmp_path / "vols.csv").write_text(content)
        return chains.read(tmp_path / "vols.csv", **given)

    return reader


@pytest.mark.parametrize("layout", BY_STRIKE)
def test_by_strike(read_text, layout):
    options = read_text(BY_STRIKE[layout], spot=200).options
    expected = [[0.25] * 3 + [1] * 3, [180, 200, 220] * 2, [0.25, 0.22, 0.2, 0.24, 0.23, 0.21]]
    np.testing.assert_allclose(options[["maturity", "strike", "vol"]].T, expected)


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("Moneyness (S/K)", lambda strike, forward: 200 / strike),
        ("K/F", lambda strike, forward: strike / forward),
        ("Forward moneyness", lambda strike, forward: 100 * strike / forward),
        ("log_moneyness", lambda strike, forward: np.log(strike / forward)),
        ("log moneyness ln(S/K)", lambda strike, forward: np.log(200 / strike)),
    ],
)
def test_the_header_says_which_moneyness(header, written):
    strikes = np.array([180.0, 200, 230])
    frame = pd.DataFrame({"years": 2.0, header: written(strikes, 200 * np.exp(0.1)), "iv": 0.2, "df": np.exp(-0.1)})
    np.testing.assert_allclose(chains.read(frame, spot=200).options["strike"], strikes)


@pytest.mark.parametrize("corner", ["Normal vol", "Total variance"])
def test_other_kinds_of_vol_are_refused(read_text, corner):
    with pytest.raises(chains.FileError, match="only Black-Scholes vols"):
        read_text(f"{corner},180,200,220\n3M,25,22,20\n1Y,24,23,21\n", spot=200)


@pytest.mark.parametrize(
    ("content", "spot", "warning"),
    [
        ("Tenor,0.9,1,1.1\n3M,9,8,9\n1Y,9,8,9\n", 1.08, "centre on 1 "),
        ("Tenor,7.7,7.8,7.9\n3M,1.4,1.2,1.5\n1Y,1.6,1.4,1.7\n", 7.8, "over 100%.*--vol-unit"),
        ("Maturity,90,100,110\n3,25,22,20\n12,24,23,21\n60,24,23,21\n", 100, "days.*--time-unit.*months"),
        ("Tenor,Forward points,90,100,110\n3M,50,25,22,20\n1Y,200,24,23,21\n", 100, "move the forward: Forward points"),
        ("Tenor,25D Put USD,ATM,25D Call USD\n6M,8.5,8,8.2\n2Y,9.7,9,9.1\n", 1.1, "first currency"),
    ],
)
def test_a_guess_draws_a_warning(read_text, content, spot, warning):
    with pytest.warns(jp.InputWarning, match=warning):
        read_text(content, spot=spot)


def test_bare_moneyness_is_read_with_a_warning(read_text):
    with pytest.warns(jp.InputWarning, match="relative to the spot"):
        options = read_text("Tenor,90,100,110\n3M,25,22,20\n1Y,24,23,21\n", spot=5000).options
    assert set(options["strike"]) == {4500, 5000, 5500}


def test_bid_and_ask_sheets(tmp_path):
    middle = pd.read_csv(io.StringIO(BY_STRIKE["any corner"]), index_col=0)
    with pd.ExcelWriter(tmp_path / "vols.xlsx") as book:
        (middle - 1).to_excel(book, sheet_name="Bid vols")
        (middle + 1).to_excel(book, sheet_name="Ask vols")
    table = chains.prepare(chains.read(tmp_path / "vols.xlsx", spot=200)).table
    vols = middle.to_numpy().ravel() / 100
    np.testing.assert_allclose(table[["bid_vol", "vol", "ask_vol"]].T, [vols - 0.01, vols, vols + 0.01])
    assert (table["bid"] < table["mid"]).all() and (table["mid"] < table["ask"]).all()


SPOT, RATE, FOREIGN = 1.1, 0.04, 0.02
MARKET = {"spot": SPOT, "rate": RATE, "dividend_yield": FOREIGN}
VOLS = [0.085, 0.08, 0.082, 0.097, 0.09, 0.091]  # a 25-delta put, at the money and a 25-delta call, at 6m and at 2y
BY_DELTA = {
    "named deltas": "Tenor,25D Put,ATM,25D Call\n6M,8.5,8,8.2\n2Y,9.7,9,9.1\n",
    "short names, down the side": ",6M,2Y\n25P,8.5,9.7\nATM,8,9\n25C,8.2,9.1\n",
    "risk reversals": "Tenor,ATM,25D RR,25D BF\n6M,8,-0.3,0.35\n2Y,9,-0.6,0.4\n",
    "risk reversals, down the side": "Quote,6M,2Y\nATM,0.08,0.09\nRR25,-0.003,-0.006\nFly25,0.0035,0.004\n",
    "risk reversals with bids and asks": (
        "Exp,ATM Bid,ATM Ask,25D RR Bid,25D RR Ask,25D BF Bid,25D BF Ask\n"
        "6M,7.9,8.1,-0.4,-0.2,0.3,0.4\n2Y,8.8,9.2,-0.7,-0.5,0.3,0.5\n"
    ),
    "a list": "tenor,pillar,vol\n6M,25DP,8.5\n6M,ATM,8\n6M,25DC,8.2\n2Y,25DP,9.7\n2Y,ATM,9\n2Y,25DC,9.1\n",
}


def deltas(options, kind):
    """That of the put at the lowest strike of each three, and those of the calls at the others."""
    time, strike, vol = options[["maturity", "strike", "vol"]].to_numpy().T
    forward, deviation, sign = SPOT * np.exp((RATE - FOREIGN) * time), vol * np.sqrt(time), np.tile([-1, 1, 1], 2)
    up = np.log(forward / strike) / deviation + deviation / 2
    size = strike / forward * norm.cdf(sign * (up - deviation)) if "adjusted" in kind else norm.cdf(sign * up)
    return sign * size * (np.exp(-FOREIGN * time) if "spot" in kind else 1)


@pytest.mark.parametrize("kind", ["spot", "forward", "spot-adjusted", "forward-adjusted"])
@pytest.mark.parametrize("layout", BY_DELTA)
def test_by_delta(read_text, layout, kind):
    options = read_text(BY_DELTA[layout], **MARKET, delta=kind, atm="forward").options
    np.testing.assert_allclose(options["vol"], VOLS)
    np.testing.assert_allclose(deltas(options, kind)[[0, 2, 3, 5]], [-0.25, 0.25] * 2)
    np.testing.assert_allclose(options["strike"][[1, 4]], SPOT * np.exp((RATE - FOREIGN) * np.array([0.5, 2])))


@pytest.mark.parametrize(("pair", "adjusted"), [("EURUSD", ""), ("EUR/CHF", "-adjusted")])
def test_a_currency_pair_follows_its_markets_custom(read_text, pair, adjusted):
    options = read_text(BY_DELTA["risk reversals"], **MARKET, underlying=pair).options
    np.testing.assert_allclose(deltas(options, "spot" + adjusted)[[0, 2]], [-0.25, 0.25])
    np.testing.assert_allclose(deltas(options, "forward" + adjusted)[[3, 5]], [-0.25, 0.25])
    # At the money a call's delta cancels a put's, which differs from it by 1, or by the strike over the forward.
    gap = options["strike"][4] / (SPOT * np.exp(2 * (RATE - FOREIGN))) if adjusted else 1
    assert deltas(options, "forward" + adjusted)[4] == pytest.approx(gap / 2)


def test_bare_deltas_are_read_with_a_warning(read_text):
    with pytest.warns(jp.InputWarning, match="read as deltas"):
        options = read_text("Tenor,25,50,75\n6M,8.2,8,8.5\n2Y,9.1,9,9.7\n", **MARKET).options
    np.testing.assert_allclose(deltas(options, "spot")[[1, 2, 4, 5]], [0.5, 0.25] * 2)


@pytest.mark.filterwarnings("ignore:vol = ")
def test_a_vol_that_gives_no_strike_is_refused(read_text):
    with pytest.raises(chains.FileError, match="line 3: no strike"):
        read_text("Tenor/Delta,0.25,0.75\n1M,7,8\n2M,7,45737\n", spot=100)


def test_a_list_of_signed_deltas(read_text):
    rows = [f"{days},{delta},{vol}\n" for days in (182, 730) for delta, vol in ((-25, 0.085), (50, 0.08), (25, 0.082))]
    options = read_text("days,delta,impl_volatility\n" + "".join(rows), **MARKET).options
    np.testing.assert_allclose(deltas(options, "spot"), [-0.25, 0.5, 0.25] * 2)
