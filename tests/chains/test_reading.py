"""The chain reader, on small synthetic files in each layout and in the ways people save them."""

import datetime as dt
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxprice.chains import FileError, read

TIDY = """\
quote_date,expiry,type,strike,bid,ask,spot
2025-01-02,2025-03-21,put,1050,20.25,21.5,1102.5
2025-01-02,2025-03-21,call,1050,80.5,82,1102.5
2025-01-02,2025-03-21,put,1100,40.5,41.5,1102.5
2025-01-02,2025-03-21,call,1100,50.5,51.5,1102.5
"""
BIDS, ASKS = [20.25, 80.5, 40.5, 50.5], [21.5, 82, 41.5, 51.5]

# The same four options as each source writes them: the text, what it lacks, and the days to expiry.
LAYOUTS = {
    "tidy": (TIDY, {}, 78),
    "old CBOE": (
        "XSP (MINI INDEX),1102.5,+1.5,\r\nJan 02 2025 @ 14:03 ET,\r\n"
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,\r\n"
        "25 Mar 1050.00 (XSP2521C1050-E),0.0,0.0,80.5,82,0,0,25 Mar 1050.00 (XSP2521O1050-E),1,0,20.25,21.5,7,9,\r\n"
        "25 Mar 1100.00 (XSP2521C1100-E),0.0,0.0,50.5,51.5,0,0,25 Mar 1100.00 (XSP2521O1100-E),1,0,40.5,41.5,7,9,\r\n",
        {},
        78 + (16 * 60 - 14 * 60 - 3) / (24 * 60),
    ),
    "new CBOE, settled in the morning": (
        '\nSOME INDEX,Last: 1102.5,Change: -4\n"Date: January 2, 2025 at 4:15 PM EST",Bid: 1101,Ask: 1103\n'
        "Expiration Date,Calls,Last Sale,Bid,Ask,Volume,IV,Strike,Puts,Last Sale,Bid,Ask,Volume,IV\n"
        "Fri Mar 21 2025,SPX250321C01050000,1,80.5,82,3,0.2,1050.00,SPX250321P01050000,1,20.25,21.5,3,0.2\n"
        "Fri Mar 21 2025,SPX250321C01100000,1,50.5,51.5,3,0.2,1100.00,SPX250321P01100000,1,40.5,41.5,3,0.2\n",
        {},
        78 - 6.5 / 24,
    ),
    "yfinance": (
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,contractSize\n"
        "0,ABC250321C01050000,2024-12-20 15:00:00+00:00,1050.0,1,80.5,82,0.2,REGULAR\n"
        "1,ABC250321C01100000,2025-01-02 19:59:00+00:00,1100.0,1,50.5,51.5,0.2,REGULAR\n"
        "0,ABC250321P01050000,2024-12-20 15:00:00+00:00,1050.0,1,20.25,21.5,0.2,REGULAR\n"
        "1,ABC250321P01100000,2024-12-20 15:00:00+00:00,1100.0,1,40.5,41.5,0.2,REGULAR\n",
        {"spot": 1102.5},
        78,
    ),
    "OptionsDX": (
        "[QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_IV], [C_SIZE], [C_BID], [C_ASK], "
        "[STRIKE], [P_BID], [P_ASK], [P_SIZE], [P_IV]\n"
        " 2025-01-02 16:00, 2025-01-02, 1102.5, 2025-03-21, 77.96, , 1 x 2, 80.5, 82, 1050, 20.25, 21.5, 3 x 1, 0.2\n"
        " 2025-01-02 16:00, 2025-01-02, 1102.5, 2025-03-21, 77.96, , 1 x 2, 50.5, 51.5, 1100, 40.5, 41.5, 3 x 1, 0.2\n",
        {},
        78,
    ),
    "OptionMetrics": (
        "date,exdate,cp_flag,strike_price,best_bid,best_offer,exercise_style\n"
        "20250102,20250321,C,1050000,80.5,82,E\n20250102,20250321,C,1100000,50.5,51.5,E\n"
        "20250102,20250321,P,1050000,20.25,21.5,E\n20250102,20250321,P,1100000,40.5,41.5,E\n",
        {"spot": 1102.5},
        78,
    ),
    "Deribit": (
        "timestamp,instrument_name,underlying_price,bid_price,ask_price,index_price\n"
        + "".join(
            f"2025-01-02T20:00:00Z,ETH-21MAR25-{name},1111,{bid / 1102.5},{ask / 1102.5},1102.5\n"
            for name, bid, ask in zip(("1050-P", "1050-C", "1100-P", "1100-C"), BIDS, ASKS, strict=True)
        )
        + "2025-01-02T20:00:00+00:00,BTC-7MAR25-90000-C,91000,0.1,0.2,90000\n",
        {"underlying": "eth"},
        77.5,
    ),
    "NSE": (
        "CALLS,,PUTS\r\n,OI,IV,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,IV,OI,\r\n"
        ',"1,07,458",-,-,"1,07,458",80.50,82.00,"1,050.00",75,20.25,21.50,21.00,20.5,-,\r\n'
        ',5,19.5,51.00,75,50.50,51.50,"1,100.00",75,40.50,41.50,-,-,-,\r\n',
        {"spot": 1102.5, "date": "2025-01-02", "expiry": "21-Mar-2025"},
        78,
    ),
    "puts on the left": (
        "Spot: 1102.5\nDate,2 Jan 2025\nExpiry,21 Mar 2025\nPuts,,,Calls,\nBid,Ask,Strike,Bid,Ask\n"
        "20.25,21.5,1050,80.5,82\n40.5,41.5,1100,50.5,51.5\n",
        {},
        78,
    ),
    "named by hand": (
        TIDY.replace("strike,bid,ask", "Level,Pay,Get"),
        {"columns": {"strike": "level", "bid": "Pay", "ask": "Get"}},
        78,
    ),
}


def _european_numbers(text):
    return re.sub(r"\b1(\d{3})\b", r"1.\1", text.replace(",", ";").replace(".", ","))


def _dates(style):
    return re.sub(r"2025-\d\d-\d\d", lambda match: f"{dt.date.fromisoformat(match[0]):{style}}", TIDY)


def _workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


FRAME = pd.read_csv(io.StringIO(TIDY), parse_dates=["quote_date", "expiry"])
CELLS = [list(FRAME), *FRAME.to_numpy().tolist()]
SAVED = {
    "byte-order mark": TIDY.encode("utf-8-sig"),
    "UTF-16 with tabs": TIDY.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": TIDY.encode("utf-16-le"),
    "code page": ("Société Générale\n" + TIDY).encode("cp1252"),
    "old Mac": TIDY.replace("\n", "\r"),
    "capitals": TIDY.upper(),
    "decimal commas and grouping": _european_numbers(TIDY),
    "grouping by spaces": _european_numbers(TIDY).replace("1.", "1\u00a0"),
    "titles, gaps and totals": "sep=,\nMy chain\n\n" + TIDY.replace("\n", "\n,,,\n\n") + "Total,,,4300,191.75,196.5,\n",
    "two files joined": TIDY.replace(
        "\n2025-01-02,2025-03-21,put,1100", f"\n{TIDY.split()[0]}\n2025-01-02,2025-03-21,put,1100"
    ),
    "currency signs": TIDY.replace(",1102.5", ',"$1,102.50"'),
    **{style: _dates(style) for style in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%y", '"%B %d, %Y"')},
    "serial dates": TIDY.replace("2025-01-02", "45659").replace("2025-03-21", "45737"),
    "workbook": _workbook(about=[["Synthetic"]], quotes=[["A title"], [], *CELLS]),
}


@pytest.fixture
def read_text(tmp_path):
    def reader(content, name="chain.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / name, **options)

    return reader


def assert_is_the_chain(chain, days=78):
    assert (chain.spot, chain.date, chain.expiries) == (1102.5, dt.date(2025, 1, 2), 1)
    assert chain.options["is_call"].tolist() == [False, True, False, True]
    expected = [[1050, 1050, 1100, 1100], BIDS, ASKS, [days / 365] * 4]
    np.testing.assert_allclose(chain.options[["strike", "bid", "ask", "maturity"]].T, expected, rtol=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read_text, layout):
    text, options, days = LAYOUTS[layout]
    chain = read_text(text, **options)
    assert_is_the_chain(chain, days)
    assert chain.options["american"].all() == (layout == "yfinance")


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(read_text, way):
    assert_is_the_chain(read_text(SAVED[way]))


def test_data_frames():
    assert_is_the_chain(read(FRAME))
    assert_is_the_chain(read(FRAME.set_index(["expiry", "strike"])))
    text, options, _ = LAYOUTS["NSE"]
    assert_is_the_chain(read(pd.read_csv(io.StringIO(text), skiprows=1), **options))
    pivoted = pd.DataFrame([[0.25, 0.23], [0.2, 0.21]], [90, 100], [0.2, 1.0])
    assert read(pivoted, spot=100).options["vol"].tolist() == [0.25, 0.2, 0.23, 0.21]


@pytest.mark.parametrize(
    "text",
    [
        "strike,0.2,1\n90,0.25,0.23\n100,0.2,0.21\n",
        "Strike \\ Days,73,365\n90,25,23\n100,20,21\n",
        ",73d,1Y\n90%,25%,23%\n100%,20%,21%\n",
        "moneyness;0,2;1\n0,9;0,25;0,23\n1;0,2;0,21\n",
        "expiry,90,100\n2025-03-16,0.25,0.2\n2026-01-02,0.23,0.21\n",
        ",90,100,110\n0.2,0.25,0.2,\n1,0.23,0.21,-\n",
        "maturity_days,strike,IV (%)\n73,90,25\n73,100,20\n365,90,23\n365,100,21\n",
    ],
)
def test_vol_surfaces(read_text, text):
    options = read_text(text, spot=100, date="2025-01-02").options
    expected = [[0.2, 90, 0.25], [0.2, 100, 0.2], [1, 90, 0.23], [1, 100, 0.21]]
    np.testing.assert_allclose(options[["maturity", "strike", "vol"]], expected)


def test_expiry_in_the_name_of_an_nse_download(read_text):
    chain = read_text(LAYOUTS["NSE"][0], "option-chain-ED-NIFTY-21-Mar-2025 (1).csv", spot=1102.5, date="2025-01-02")
    assert_is_the_chain(chain)
    assert chain.underlying == "NIFTY"


def test_one_day_is_chosen_from_a_history(read_text):
    history = TIDY + TIDY.replace("01-02", "01-03").replace("1102.5", "1110")
    with pytest.raises(FileError, match="2 days.*--date"):
        read_text(history)
    assert_is_the_chain(read_text(history, date="2025-01-02"))


def test_dates_of_last_trades_are_not_a_history(read_text):
    chain = read_text(TIDY.replace("2025-01-02", "2024-12-30", 1))
    assert_is_the_chain(chain)
    assert chain.options["age"].tolist() == [3, 0, 0, 0]


def test_a_weekend_download_holds_fridays_quotes(read_text):
    text = LAYOUTS["new CBOE, settled in the morning"][0].replace("January 2", "January 5")
    assert read_text(text).date == dt.date(2025, 1, 3)
    assert read_text(text, date="2025-01-05").date == dt.date(2025, 1, 5)


SWAPPED = "strike,call_bid,call_ask,put_bid,put_ask\n" + "".join(
    f"{100 + i},{1 + i},{2 + i},{20 - i},{21 - i}\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (_dates("%d/%m/%Y").replace("21/", "07/"), {}, "line 2.*day first or month first.*--date-order"),
        (LAYOUTS["Deribit"][0], {}, r"2 underlyings \(BTC, ETH\).*--underlying"),
        (LAYOUTS["NSE"][0], {}, "--spot.*--date.*--expiry"),
        ("years;strike;vol\n1;1.100;20\n", {"spot": 1100}, "line 2: strike '1.100'.*--decimal"),
        ("maturity,strike,vol\n7,100,0.2\n30,100,0.2\n", {"spot": 100}, "days or years.*--time-unit"),
        ("years,strike,vol\n1,100,3\n", {"spot": 100}, "--vol-unit"),
        ("years,strike,vol,rate\n1,100,0.2,0.5\n", {"spot": 100}, "percent.*--rate"),
        (TIDY.replace("40.5", "about 40"), {}, "line 4: bid 'about 40' is not a number"),
        (TIDY.replace("1100", "1,100"), {}, "line 4 has 8 cells"),
        (TIDY[:-12], {}, "line 5.*cut short"),
        (TIDY.replace("call", '"call', 1), {}, "line 3 opens a quotation mark"),
        (TIDY.replace("call", "straddle"), {}, "line 3: type 'straddle'"),
        (TIDY.replace("1102.5", "55", 1), {}, "spot runs from 55"),
        (TIDY, {"spot": 11.025}, "far from the spot"),
        (TIDY, {"rate": 5}, "--rate must be a decimal"),
        (TIDY, {"columns": {"strike": "nothing"}}, "no column is named"),
        (TIDY.replace("strike", "level"), {}, "strikes.*--column strike=HEADER.*'level'"),
        (SWAPPED, {"spot": 100, "date": "2025-01-02", "expiry": "2025-03-21"}, "swapped"),
        (TIDY.split()[0], {}, "no rows"),
        ("", {}, "empty"),
        (_workbook(one=CELLS, two=CELLS), {}, "'one', 'two'.*--sheet"),
        (SAVED["workbook"][:900], {}, "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(read_text, content, options, message):
    with pytest.raises(FileError, match=message):
        read_text(content, **options)


SEEDS = [(text.encode(), options) for text, options, _ in LAYOUTS.values()]
SEEDS += [(text if isinstance(text, bytes) else text.encode(), {}) for text in SAVED.values()]
SEEDS += [(b"strike,1m,1y\n90,0.25,0.23\n100,0.2,0.21\n", {"spot": 100}), (b",90,100\n1,20,21\n", {"spot": 100})]
WORDS = ["", "0", "-1", "1e999", "1e-300", "nan", "5%", '"', "\n", ",", ";", "call", "1/2/2025", "1y", "9" * 30, "\x00"]
WORDS += "strike spot vol date expiry days rate forward symbol underlying moneyness BTC-1JAN26-5-C".split()


@st.composite
def damaged_files(draw):
    content, options = draw(st.sampled_from(SEEDS))
    pieces = re.split(rb"([,;\t\r\n])", content)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(pieces) - 1))
        new = draw(st.one_of(st.binary(max_size=4), st.sampled_from(WORDS).map(str.encode), st.sampled_from(pieces)))
        everywhere = draw(st.booleans())
        pieces = [new if i == at or everywhere and old == pieces[at] else old for i, old in enumerate(pieces)]
    return b"".join(pieces), options


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxprice.InputWarning")
@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.tuples(st.binary(), st.just({})), damaged_files(), damaged_files()))
def test_any_bytes_give_a_chain_or_a_refusal(tmp_path_factory, case):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(case[0])
    try:
        chain = read(path, **case[1])
    except FileError as error:
        assert 10 < len(str(error)) < 1000 and "\n" not in str(error)
    else:
        assert chain.spot > 0 and len(chain.options)
        assert (chain.options["strike"] > 0).all() and np.isfinite(chain.options["maturity"]).all()


def test_units_in_the_header_are_honoured():
    vols = pd.DataFrame({"Tenor (months)": [0.5, 6], "Strike (%)": [90, 110], "vol": [0.25, 0.2]})
    options = read(vols, spot=200.0).options
    np.testing.assert_allclose(options[["maturity", "strike"]], [[0.5 / 12, 180], [0.5, 220]])


def test_dotted_dates_follow_the_order_that_the_file_shows():
    frame = pd.read_csv(io.StringIO(TIDY)).assign(quote_date="01.02.2025", expiry="03.21.2025")
    np.testing.assert_allclose(read(frame).options["maturity"], 78 / 365)
