"""Brokers' exports of positions. The layouts are theirs, and every figure is synthetic."""

import datetime as dt
import json
import math
import re
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest
from black_truth import black_price

import jaxprice as jp
from jaxprice import chains
from jaxprice.chains._reading.exchanges.symbols import contract
from jaxprice.cli._app import run

AWKWARD = Path(__file__).parents[1] / "data" / "awkward"
MODEL, MARKET, TODAY = jp.BlackScholes(0.2), jp.Market(100.0), dt.date(2025, 3, 4)
FLAGS = "--spot 100 --vol 0.2 --date 2025-03-04"


def black(strike, years, sign=1, spot=100.0, vol=0.2):
    """With no rates, which is also the price of an American."""
    return float(black_price(spot, strike, vol * math.sqrt(years), sign))


# Each export holds 200 shares, is short 2 calls at 105 and long 3 puts at 92.5. Some hold ABC too, which has no price.
VALUE = 200 * 100 - 200 * black(105, 108 / 365) + 300 * black(92.5, 108 / 365, -1)
EXPORTS = {
    "Fidelity": """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Cost Basis Total,Type
X1,Individual,SPAXX**,HELD IN MONEY MARKET,,,$512.10,,Cash,
X1,Individual,ABC,ABC HOLDINGS,10.5,$20.00,$210.00,$150.00,Cash,
X1,Individual,XYZ,XYZ INC COM,200,$100.00,"$20,000.00",--,Cash,
X1,Individual, -XYZ250620C105,XYZ JUN 20 2025 $105 CALL,-2,$2.40,-$480.00,$600.00,Margin,
X1,Individual, -XYZ250620P92.5,XYZ JUN 20 2025 $92.5 PUT,3,$1.45,$435.00,$300.00,Cash,
X1,Individual,Pending Activity,,,,-$25.00,,

"These figures are for information only, and are not advice."

"Date downloaded Mar-04-2025 9:15 p.m ET"
""",
    "Schwab": """\
"Positions for All-Accounts as of 09:13 PM ET, 2025/03/04"

Individual ...123
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"XYZ","XYZ INC","200","$100.00","$20,000.00","Equity",
"XYZ 06/20/2025 105.00 C","CALL XYZ INC $105 EXP 06/20/25","-2","$2.40","-$480.00","Option",
"Cash & Cash Investments","--","--","--","$1,250.00","Cash and Money Market",
"Account Total","--","--","--","$20,770.00","--",

Roth IRA ...456
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"ABC","ABC HOLDINGS","1,000","$20.00","$20,000.00","ETFs & Closed End Funds",
"XYZ 06/20/2025 92.50 P","PUT XYZ INC $92.5 EXP 06/20/25","3","$1.45","$435.00","Option",
"Account Total","--","--","--","$20,435.00","--",
""",
    "thinkorswim positions": """\
Position Statement for 123 (margin) on 3/4/25 16:14:27

Equities and Equity Options
Instrument,Qty,Days,Trade Price,Mark,P/L Open,BP Effect
ABC,+10,,,,$5.00,$0.00
ABC HOLDINGS COM,+10,,19.50,20.00,$5.00,
XYZ,+200,,,,$90.00,($500.00)
XYZ INC COM,+200,,99.00,100.00,$200.00,
100 20 JUN 25 105 CALL,-2,108,3.00,2.40,$120.00,
100 (Weeklys) 20 JUN 25 92.5 PUT,+3,108,1.00,1.45,$135.00,
Subtotals:,,,,,$460.00,

Cash & Sweep Vehicle,"$1,000.00"
OVERALL P/L YTD,$460.00
""",
    "thinkorswim statement": """\
Account Statement for 123 (margin) since 3/1/25 through 3/4/25

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price
,3/3/25 09:35:00,SINGLE,SELL,-2,TO OPEN,XYZ,20 JUN 25,105,CALL,3.00

Equities
Symbol,Description,Qty,Trade Price,Mark,Mark Value
XYZ,XYZ INC COM,+200,99.00,100.00,"$20,000.00"
,OVERALL TOTALS,,,,"$20,000.00"

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price
XYZ,XYZ250620C105,20 JUN 25,105,CALL,-2,3.00
XYZ,XYZ250620P92.5,20 JUN 25,92.5,PUT,+3,1.00

Profits and Losses
Symbol,Description,P/L Open,P/L %,P/L Day,P/L YTD
XYZ,XYZ INC COM,$455.00,+1.00%,$5.00,$50.00
""",
    "Interactive Brokers statement": """\
Statement,Header,Field Name,Field Value
Statement,Data,Period,"February 3, 2025 - March 4, 2025"
"""
    + "Cash Report,Data,Deposits,USD,100\n" * 100
    + """\
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Value,Code
Open Positions,Data,Summary,Stocks,USD,XYZ,200,1,99,20000,
Open Positions,Data,Lot,Stocks,USD,XYZ,200,,99,20000,ST
Open Positions,Total,,Stocks,USD,,,,,20000,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Value,Code
Open Positions,Data,Summary,Equity and Index Options,USD,XYZ 20JUN25 105 C,-2,100,3,-480,
Open Positions,Data,Summary,Equity and Index Options,USD,XYZ 20JUN25 92.5 P,3,100,1,435,
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Cost Price
Forex Balances,Data,Forex,USD,EUR,100,1.05
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price
Trades,Data,Order,Stocks,USD,XYZ,"2025-02-10, 10:00:00",200,99
""",
    "Interactive Brokers query": """\
"AssetClass","Symbol","Description","UnderlyingSymbol","Multiplier","Strike","Expiry","Put/Call","Quantity","Side"
"STK","XYZ","XYZ INC","","1","","","","200","Long"
"OPT","XYZ   250620C00105000","XYZ 20JUN25 105 C","XYZ","100","105","20250620","C","-2","Short"
"OPT","XYZ   250620P00092500","XYZ 20JUN25 92.5 P","XYZ","100","92.5","20250620","P","3","Long"
""",
    "Interactive Brokers workstation": """\
Portfolio
Financial Instrument,Position,Currency,Market Price,Security Type
XYZ,200,USD,100,STK
XYZ Jun20'25 105 CALL @AMEX,-2,USD,2.4,OPT
XYZ Jun20'25 92.5 PUT,3,USD,1.45,OPT
""",
    "tastytrade": """\
Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price
5W1,XYZ,STOCK,200,,,,,100.00
5W1,XYZ   250620C00105000,OPTION,-2,"Jun 20, 2025",111d,105,Call,100.00
5W1,XYZ   250620P00092500,OPTION,3,"Jun 20, 2025",111d,92.5,Put,100.00
""",
    "E*Trade": """\
Account Summary
Account,Net Account Value,Total Gain $
Brokerage -1234,"21,000.00",455

View Summary - All Positions
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change $,Change %,Quantity,Price Paid $,Value $
ABC,20.00,0.10,0.5,10.0000,19.50,200.0000
XYZ,100.00,0.10,0.1,200.0000,99.00,20000.0000
XYZ Jun 20 '25 $105 Call,2.40,0,0,-2.0000,3.00,-480.0000
XYZ Jun 20 '25 $92.50 Put,1.45,0,0,3.0000,1.00,435.0000
VMFXX,1.00,0,0,500.0000,1.00,500.0000
CASH,,,,,,545.00,
TOTAL,,,,,20455.00,21200.00,

Generated at Mar 4 2025 03:37 PM ET
""",
    "Robinhood activity": """\
"Activity Date","Process Date","Instrument","Description","Trans Code","Quantity","Price","Amount"
"3/3/2025","3/3/2025","XYZ","XYZ 6/20/2025 Call $105.00","STO","2","$3.00","$600.00"
"3/3/2025","3/3/2025","XYZ","XYZ 6/20/2025 Put $92.50","BTO","4","$1.00","($400.00)"
"3/3/2025","3/3/2025","XYZ","XYZ 6/20/2025 Put $92.50","STC","1","$1.00","$100.00"
"2/10/2025","2/10/2025","XYZ","XYZ Inc
CUSIP: 123456789","Buy","200","$99.00","($19,800.00)"
"2/7/2025","2/7/2025","","ACH Deposit","ACH","","","$25,000.00"
""",
    "Robinhood positions": """\
chain_symbol,expiration_date,strike_price,option_type,type,quantity,trade_value_multiplier
XYZ,,,,long,200.0000,
XYZ,2025-06-20,105.0000,call,short,2.0000,100.0000
XYZ,2025-06-20,92.5000,put,long,3.0000,100.0000
""",
    "Vanguard": """\
Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
1,FEDERAL MONEY MARKET FUND,VMFXX,900.00,1,900.00,
1,XYZ INC,XYZ,200,100,20000,
1,CALL XYZ INC $105 EXP 06/20/25,XYZ 250620 C 105.00,-2,2.4,-480,
1,PUT XYZ INC $92.5 EXP 06/20/25,XYZ 250620 P 92.50,3,1.45,435,


Account Number,Trade Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,
1,2025-02-10,Buy,XYZ INC,XYZ,200,99,
""",
    "symbols under any header": "Wertpapier;Qty\nXYZ;200\nXYZ250620C00105000;-2\nXYZ250620P00092500;3\n",
    "JSON": json.dumps(
        {
            "items": [
                {"symbol": "XYZ", "instrument-type": "Equity", "quantity": 200, "quantity-direction": "Long"},
                {"symbol": "XYZ   250620C00105000", "quantity": 2, "quantity-direction": "Short"},
                {"symbol": "XYZ   250620P00092500", "quantity": 3, "quantity-direction": "Long"},
            ]
        }
    ),
}
SIZED = [name for name in EXPORTS if name.endswith(("positions", "Brokers statement", "query"))]


@pytest.fixture
def priced(tmp_path):
    def price(text, **options):
        (tmp_path / "book").write_text(text)
        return chains.price_book(tmp_path / "book", MODEL, MARKET, **{"date": TODAY, "multiplier": 100, **options})

    return price


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def typed(line):
        run(shlex.split(f"{line} --json"))
        out, err = capsys.readouterr()
        return json.loads(out or "null"), err

    return typed


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_prices_as_it_is(priced, name):
    with warnings.catch_warnings(action="error", category=jp.InputWarning):
        book = priced(EXPORTS[name], multiplier=None if name in SIZED else 100)
    assert book.totals["value"] == pytest.approx(VALUE, abs=1e-6)
    reasons = [reason for reason in book.results["reason"] if reason]
    assert reasons == ["'ABC': it is on ABC, but the model is of XYZ"] * ("ABC" in EXPORTS[name])
    shares = book.results[book.results["price"] == 100]
    assert shares[["units", "delta", "gamma", "vega"]].to_numpy().tolist() == [[200, 1, 0, 0]]


@pytest.mark.parametrize("name", ["Fidelity", "Schwab", "thinkorswim positions", "thinkorswim statement", "E*Trade"])
def test_a_statement_gives_its_own_date(priced, name):
    book = priced(EXPORTS[name], date=None)
    assert book.totals["value"] == pytest.approx(VALUE, abs=1e-6) and "2025-03-04" in " ".join(book.notes)


def test_what_is_left_out_is_named(priced):
    notes = " ".join(priced(EXPORTS["Fidelity"]).notes)
    assert "line 2 'SPAXX**'" in notes and "line 7 'Pending Activity'" in notes


@pytest.mark.parametrize(
    "text",
    [
        "XYZ--250620P00092500",
        ".XYZ250620P92.5",
        "XYZ_062025P92.5",
        "XYZ|20250620|92.50P",
        "XYZ 6/20/25 P92.5",
        "XYZ20Jun25P92.50",
        "XYZ $92.5 Put 6/20/2025",
        "XYZ June 20, 2025 92.5 Put",
        "XYZ 2025-06-20 P 92.5",
        "XYZ 250620 92.50P",
        "PUT (XYZ) XYZ INC JUN 20 25 $92.5 (100 SHS)",
        "XYZ JUN2025 92.5 P [XYZ 250620P00092500 100]",
    ],
)
def test_other_ways_to_write_a_contract(text):
    assert contract(text)[:4] == ("XYZ", dt.date(2025, 6, 20), 92.5, "put")


def test_indian_symbols():
    assert contract("NIFTY24APR2520000CE")[:4] == ("NIFTY", dt.date(2025, 4, 24), 20_000, "call")
    assert contract("BANKNIFTY25O1652000PE")[:4] == ("BANKNIFTY", dt.date(2025, 10, 16), 52_000, "put")
    assert contract("NIFTY25APR22500CE") is None


@pytest.mark.parametrize(
    ("text", "morning"),
    [
        ("SPX JUN 20 2025 $5,600 CALL", True),
        ("SPX JUN 23 2025 $5,600 CALL", False),
        ("SPXW 06/20/2025 5600.00 C", False),
        ("SPX 100 20 JUN 25 [AM] 5600 CALL", True),
        ("SPX 100 (Weeklys) 20 JUN 25 5600 CALL", False),
    ],
)
def test_a_description_tells_when_an_index_option_settles(text, morning):
    assert (contract(text).strike, contract(text).listing.morning) == (5600, morning)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("XYZ250620X105,,1,Margin,", "'XYZ250620X105' is neither shares nor a contract symbol"),
        ("XYZ,CALL XYZ INC 105 SOMETIME,1,Margin,", "'XYZ' is neither shares nor"),
        ("912828YK0,TREASURY NOTE,1000,Cash,", "'912828YK0' is neither"),
        ("/ESM5,,1,Future,", "'/ESM5' is neither"),
        ("XYZ,XYZ INC,n/a,Margin,", "'XYZ': Quantity 'n/a' is not a number"),
        ("XYZ240621C105,,1,Margin,", "'XYZ240621C105': .*2024-06-21.* is in the past"),
        ("XYZ250620C105,,some,Margin,", "'XYZ250620C105': Quantity 'some' is not a number"),
    ],
)
def test_a_row_that_cannot_be_read_is_named_by_its_own_text(priced, row, reason):
    book = priced(f"Symbol,Description,Quantity,Type,Strike\nXYZ250620C105,,1,Margin,\n{row}\n")
    assert re.search(reason, book.results["reason"][1])
    assert book.totals["value"] == pytest.approx(100 * black(105, 108 / 365))


def test_a_column_overrides_the_symbol_with_a_warning(priced):
    with pytest.warns(jp.InputWarning, match="line 3: .*disagrees with the symbol"):
        book = priced("Symbol,Type,Strike\nXYZ250620C105,Call,105\nXYZ250620C105,Call,110\n")
    assert book.results["price"].tolist() == pytest.approx([black(105, 108 / 365), black(110, 108 / 365)])


def test_short_among_account_types_is_a_side(priced):
    book = priced("Symbol,Qty,Type\nXYZ250620C105,3,Margin\nXYZ250620C105,2,Short\n")
    assert book.results["units"].tolist() == [300, -200]


def test_contracts_in_a_table_that_is_not_understood_draw_a_warning(priced):
    with pytest.warns(jp.InputWarning, match="left out: line 5"):
        priced("Symbol,Qty\nXYZ250620C105,3\n\nWhat,How many,Where\nXYZ250620C95,3,here\n")


def test_the_awkward_books(command):
    spaced, _ = command(f"price {AWKWARD}/book_spaced_symbol.csv --spot 5600 --rate 0.04 --vol 0.2 --date 2025-03-14")
    assert [round(row["price"], 2) for row in spaced["rows"]] == [261.33, 261.33]
    listed, err = command(f"price {AWKWARD}/book_listed.csv {FLAGS}")
    assert round(listed["totals"]["value"], 2) == 105.60 and "100 shares" in listed["notes"][-1]
    assert err.count("--multiplier 100") == 1 and "warning: listed" in err
    listed, err = command(f"price {AWKWARD}/book_listed.csv {FLAGS} --multiplier 100")
    assert round(listed["totals"]["value"]) == 10_560 and "warning" not in err
    broker, _ = command(f"price {AWKWARD}/book_broker.csv {FLAGS} --multiplier 100")
    assert (broker["unpriced"], round(broker["totals"]["value"])) == (0, 20_560)


def test_python_warns_of_the_multiplier_too():
    with pytest.warns(jp.InputWarning, match="100 shares"):
        chains.price_book(pd.DataFrame({"symbol": ["XYZ250620C105"]}), MODEL, MARKET, date=TODAY)


CALL, VIX = black(105, 108 / 365), (106 - 6.5 / 24) / 365


@pytest.mark.parametrize(
    ("text", "flags", "advice", "filled", "value"),
    [
        ("symbol,qty\nXYZ250620C105,2\n", FLAGS, "--multiplier 100", "", 200 * CALL),
        ("symbol,qty,mult\nXYZ250620C105,2,10\n", "--spot 100 --vol 0.2", "--date", "2025-03-04", 20 * CALL),
        ("symbol,qty,mult\nXYZ250620C105,2,10\nABC250620C9,1,10\n", FLAGS, "--underlying", "XYZ", 20 * CALL),
        ("symbol,qty,mult\nXYZ250620C9,1,1\nXYZ1250620C105,2,10\n", FLAGS, "--underlying XYZ1", "", 20 * CALL),
        ("Kontrakt;Anzahl;Mult\nXYZ250620C105;2;10\n", FLAGS, "--column quantity=", "Anzahl", 20 * CALL),
        ("type,strike,expiry\ncall,105,04/06/2025\n", FLAGS, "--date-order ", "dmy", black(105, 92 / 365)),
        ("type;strike;days;qty\ncall;105;108;2.000\n", FLAGS, "--decimal ", "comma", 2000 * CALL),
        (
            "symbol,mult\nVIX250618C105,1\n",
            f"{FLAGS} --rate 0.05",
            "--futures",
            "",
            black(105, VIX) * math.exp(-0.05 * VIX),
        ),
        ("ticker,type,strike,expiry\nXYZ,call,105,2025-06-20\n", FLAGS, "--exercise american", "", CALL),
    ],
)
def test_advice_works(command, text, flags, advice, filled, value):
    Path("book.csv").write_text(text)
    report, err = command(f"price book.csv {flags}")
    assert advice in err + json.dumps(report)
    report, err = command(f"price book.csv {flags} {advice}{' ' * (advice[-1] != '=')}{filled}")
    assert report["totals"]["value"] == pytest.approx(value) and advice not in err


def test_adjusted_contracts_and_options_on_futures_are_never_plain(priced):
    adjusted = priced("symbol,qty\nXYZ1250620C105,1\n").results
    assert math.isnan(adjusted["price"][0]) and "adjusted" in adjusted["reason"][0]
    with pytest.warns(jp.InputWarning, match="adjusted contract"):
        priced("symbol,qty\nXYZ1250620C105,1\n", underlying="XYZ1")
    for text in ("symbol,qty\nVIX250618C105,1\n", "symbol,qty,sectype\nES 20JUN25 105 C,1,FOP\n"):
        with pytest.warns(jp.InputWarning, match="option on a future"):
            assert "future" in priced(text).results["caveat"][0]
