"""One synthetic chain in layouts whose names the reader does not know, or knows for something else."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from synthetic_chain import DAY, EXPIRIES, SPOT, dates, options, sides, text

import jaxprice as jp
from jaxprice.chains import FileError, read

pytestmark = pytest.mark.filterwarnings("error::jaxprice.InputWarning")

O = options()  # noqa: E741
C, P = sides(O)
ONE = options(EXPIRIES[1:])
C1, P1 = sides(ONE)
WHEN = {"date": DAY, "spot": SPOT}
WHEN_AND_EXPIRY = {**WHEN, "expiry": EXPIRIES[1]}
TERMS = [("expiry", O.expiry), ("type", O.C), ("strike", O.K)]
UNIX = pd.to_datetime(O.expiry).astype("datetime64[s]").astype(int)


def blocks(heading, columns, repeat_header=True):
    parts = [text(*columns(options([expiry]))) for expiry in EXPIRIES]
    header = parts[0].partition("\n")[0] + "\n"
    bodies = [
        heading(expiry) + "\n" + (part if repeat_header else part.removeprefix(header))
        for expiry, part in zip(EXPIRIES, parts, strict=True)
    ]
    return "\n".join(bodies) if repeat_header else header + "".join(bodies)


def side_by_side(rows):
    calls, puts = sides(rows)
    return [("Bid", calls.bid), ("Ask", calls.ask), ("Strike", calls.K), ("Bid", puts.bid), ("Ask", puts.ask)]


def workbook(**sheets):
    with pd.ExcelWriter(data := io.BytesIO()) as book:
        for name, content in sheets.items():
            pd.read_csv(io.StringIO(content)).to_excel(book, sheet_name=name, index=False)
    return data.getvalue()


# The file, what it lacks, and whether it has one expiry or two.
LAYOUTS = {
    "no header says anything": (
        text(("a", O.occ), ("b", O.volume), ("d", O.intrinsic), ("e", O.delta), ("g", O.ask), ("h", O.mid),
            ("i", O.bid)),
        WHEN,
    ),
    "no header at all": (text(("", O.occ), ("", O.bid), ("", O.ask)).partition("\n")[2], WHEN),
    "Chinese": (
        text(
            ("交易日期", DAY), ("到期日", O.expiry), ("履約價", O.K), ("買賣權", np.where(O.sign > 0, "買權", "賣權")),
            ("成交量", O.volume), ("最佳買價", O.bid), ("最佳賣價", O.ask), ("標的", SPOT), ("乘數", 100),
        ),
        {},
    ),
    "Polish, side by side with the puts first": (
        text(
            ("Kupno", P.bid), ("Sprzedaż", P.ask), ("Wykonanie", C.K), ("Kupno", C.bid), ("Sprzedaż", C.ask),
            ("Wygaśnięcie", dates(C.expiry, "%d.%m.%Y")), ("Sesja", "14.03.2025"), sep=";",
        ),
        {"spot": SPOT},
    ),
    "calls as 1 and puts as -1": (text(TERMS[0], ("w", O.sign), TERMS[2], ("mid", O.mid)), WHEN),
    "is_put": (text(TERMS[0], ("is_put", O.sign < 0), TERMS[2], ("mid", O.mid)), WHEN),
    "Type is not call or put": (text(("Type", "OPT"), ("Local", O.occ), ("Bid", O.bid), ("Ask", O.ask)), WHEN),
    "Price is the underlying's, and the date is in the footer": (
        text(
            ("Symbol", "XYZ"), ("Price", SPOT), ("Type", O.Call), ("Strike", O.K),
            ("Exp Date", dates(O.expiry, "%m/%d/%y")),
            ("Moneyness", [f"{k / SPOT - 1:+.2%}" for k in O.K]), ("Midpoint", O.mid), ("Last", O["last"]),
            ("IV", [f"{v:.2%}" for v in O.iv]),
        ) + '"Downloaded from a site as of 03-14-2025 03:15pm CDT"\n',
        {},
    ),
    "a snapshot and the close": (
        text(
            ("underlying_symbol", "^XYZ"), ("quote_date", DAY), ("root", "XYZ"), *TERMS, ("close", O["last"]),
            ("bid_size_1545", O.volume), ("bid_1545", O["last"]), ("ask_1545", O["last"] + 1),
            ("underlying_bid_1545", 201.0), ("underlying_ask_1545", 201.5), ("bid_eod", O.bid), ("ask_eod", O.ask),
            ("underlying_bid_eod", SPOT - 0.25), ("underlying_ask_eod", SPOT + 0.25),
        ),
        {},
    ),
    "abbreviated, with model values": (
        text(
            ("ticker", "XYZ"), ("stkPx", SPOT), ("expirDate", C.expiry), ("yte", C.days / 365), ("strike", C.K),
            ("cVolu", C.volume), ("cBidPx", C.bid), ("cValue", C.mid), ("cAskPx", C.ask), ("pBidPx", P.bid),
            ("pValue", P.mid), ("pAskPx", P.ask), ("cMidIv", C.iv), ("iRate", 0.04), ("divRate", 0),
            ("trade_date", DAY),
        ),
        {},
    ),
    "flattened records": (
        text(
            ("day.close", O["last"]), ("day.previous_close", O["last"] + 1), ("details.contract_type", O.Call),
            ("details.expiration_date", O.expiry), ("details.shares_per_contract", 100), ("details.strike_price", O.K),
            ("last_quote.ask", O.ask), ("last_quote.bid", O.bid), ("break_even_price", O.K + O.sign * O.mid),
            ("underlying_asset.price", SPOT), ("underlying_asset.ticker", "XYZ"),
        ),
        {"date": DAY},
    ),
    "two frames merged": (
        text(("index", C.index), ("strike", C.K), ("exp", C.expiry), ("bid_x", C.bid), ("ask_x", C.ask),
            ("bid_y", P.bid), ("ask_y", P.ask)),
        WHEN,
    ),
    "a textbook's": (text(("K", C.K), ("T", C.days / 365), ("C", C.mid), ("P", P.mid), ("S0", SPOT)), {"date": DAY}),
    "the expiry once for each block": (
        text(("Expiry", O.expiry.where(~O.expiry.duplicated(), "")), *TERMS[1:], ("bid", O.bid), ("ask", O.ask)),
        WHEN,
    ),
    "expiries at midnight UTC, in nanoseconds": (
        text(("sym", O.occ), ("expiration", UNIX * 10**9), ("bid", O.bid), ("ask", O.ask)),
        WHEN,
    ),
    "blocks under headings": ("Date: 2025-03-14\n" + blocks(lambda day: f"{day:%B %d, %Y}", side_by_side),
        {"spot": SPOT}),
    "blocks under one header": (
        blocks(lambda day: f"{day:%d-%b-%y} ({(day - DAY).days}d); CSize 100; R 4.3", side_by_side, False),
        WHEN,
    ),
    "the underlying's quote comes first": (
        f"Symbol,Last,Bid,Ask\nXYZ,{SPOT},203.4,203.6\n\n" + text(("Symbol", O.occ), ("Bid", O.bid), ("Ask", O.ask)),
        {"date": DAY},
    ),
    "an exchange's file, with its futures and other underlyings": (
        text(
            ("INSTRUMENT", "OPTSTK"), ("SYMBOL", "XYZ"), ("EXPIRY_DT", dates(O.expiry, "%d-%b-%Y")), ("STRIKE_PR", O.K),
            ("OPTION_TYP", O.C + "E"), ("HIGH", O.ask), ("LOW", O.bid), ("CLOSE", O["last"]), ("SETTLE_PR", O.mid),
            ("CONTRACTS", O.volume), ("TIMESTAMP", "14-MAR-2025"), ("", ""),
        )
        + "FUTSTK,XYZ,19-Sep-2025,0,XX,1,1,207,207,1,14-MAR-2025,\n"
        + f"FUTSTK,XYZ,17-Apr-2025,0,XX,1,1,{SPOT},{SPOT},1,14-MAR-2025,\n"
        + "OPTSTK,ABC,17-Apr-2025,50,CE,1,1,2,2,1,14-MAR-2025,\n",
        {"underlying": "XYZ"},
    ),
    "adjusted contracts": (
        text(*TERMS, ("bid", O.bid), ("ask", O.ask), ("ss_flag", 0)) + "2025-04-17,C,200,1,2,1\n",
        WHEN,
    ),
    "bids and asks in rows": (
        text(*TERMS, ("side", "bid"), ("px", O.bid)) + text(*TERMS, ("side", "ask"), ("px", O.ask)),
        WHEN,
    ),
    "listed, traded and quoted on different days": (
        text(
            ("created_at", "2025-01-02T02:00:00Z"), ("tradeTimeInLong", 1741890400000), *TERMS, ("mark", O.mid),
            ("updated_at", "2025-03-14T20:00:00Z"), ("adjusted close", 0.96 * SPOT), ("unadjusted", SPOT),
        ),
        {},
    ),
    "the last trading day is the expiry": (
        text(
            ("BizDt", DAY), ("Last Trading Day", O.expiry), ("Underlying Expiration", "2025-12-19"),
            ("PutCall", O.sign.clip(0)), ("Prix d'exercice", O.K), ("Last", O["last"]),
            ("Daily settlem. price", O.mid),
        ),
        {"spot": SPOT},
    ),
    "the year first, in two digits": (
        text(("date", "25/03/14"), ("expiry", dates(O.expiry, "%y/%m/%d")), *TERMS[1:], ("mid", O.mid)),
        {"spot": SPOT},
    ),
    "five levels of the book": (
        text(*TERMS, *((f"bid{i}", O.bid * (1.1 - i / 10)) for i in (5, 3, 1)),
             *((f"ask{i}", O.ask + i - 1) for i in (1, 3, 5))),
        WHEN,
    ),
    "strikes in thousandths, beside conditions": (
        text(*TERMS[:2], ("strike", 1000 * O.K), ("bid", O.bid), ("bid_condition", 50),
             ("ask", O.ask), ("ask_condition", 50)),
        WHEN,
    ),
    "the strike once for a call and a put": (
        text(*TERMS[:2], ("strike", O.K.where(O.sign < 0, "")), ("mid", O.mid)),
        WHEN,
    ),
    "Spot is the option's price, and End the expiry": (
        text(("Start Date", "2025-01-02"), ("End Date", O.expiry), ("Pricing Day", DAY), *TERMS[1:], ("Spot", O.mid)),
        {"spot": SPOT},
    ),
    "strikes in cents": (text(*TERMS[:2], ("strk", 100 * O.K), ("sett price", O.mid)), WHEN),
    "calls and puts on two worksheets": (
        workbook(**{name: text(("expiry", x.expiry), ("strike", x.K), ("mid", x.mid))
            for name, x in (("Calls", C), ("Puts", P))}),
        WHEN,
    ),
    "a worksheet for each expiry": (
        workbook(**{f"{day}": text(("strike", x.K), ("type", x.C), ("mid", x.mid)) for day, x in O.groupby("expiry")}),
        WHEN,
    ),
    "one expiry: a letter after the strike": (
        text(("Strike", [f"{x.K:.2f}{x.C}" for x in ONE.itertuples()]), ("Last", [f"{x:.2f}s" for x in ONE.mid]),
            ("Premium", 50 * ONE.mid)),
        WHEN_AND_EXPIRY,
    ),
    "one expiry: calls, then puts": (
        "Calls\n" + text(("Strike", C1.K), ("Bid", C1.bid), ("Ask", C1.ask), ("Vol", C1.volume))
        + "\nPuts\n" + text(("Strike", P1.K), ("Bid", P1.bid), ("Ask", P1.ask), ("Vol", P1.volume)),
        WHEN_AND_EXPIRY,
    ),
    "one expiry: all in the title": (
        f"XYZ as of 14 Mar 2025\nUnderlying price: {SPOT}\nOptions expiring on September 19 2025\n"
        + text(*side_by_side(ONE)),
        {},
    ),
    "one expiry: strikes on both sides": (
        "Calls,,,Puts,,\n" + text(("Strike", C1.K), ("Bid", C1.bid), ("Ask", C1.ask),
            ("Strike", P1.K[::-1].to_numpy()), ("Bid", P1.bid[::-1].to_numpy()), ("Ask", P1.ask[::-1].to_numpy())),
        WHEN_AND_EXPIRY,
    ),
}  # fmt: skip


@pytest.fixture
def read_text(tmp_path):
    def reader(content, **given):
        (tmp_path / "chain").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / "chain", **given)

    return reader


def assert_holds(chain, truth):
    found = chain.options
    assert (chain.spot, chain.date) == (SPOT, DAY)
    assert found["is_call"].tolist() == (truth["sign"] > 0).tolist()
    mid = ((found["bid"] + found["ask"]) / 2).fillna(found["price"])
    np.testing.assert_allclose([found["strike"], 365 * found["maturity"], mid], truth[["K", "days", "mid"]].T)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read_text, layout):
    content, given = LAYOUTS[layout]
    assert_holds(read_text(content, **given), ONE if layout.startswith("one expiry") else O)


@pytest.mark.parametrize("rows", [C, P], ids=["calls", "puts"])
@pytest.mark.parametrize("header", ["price", "y1"])
def test_one_side_is_told_by_its_slope(read_text, rows, header):
    content = text(("maturity", rows.expiry), ("strike", rows.K), ("z", rows.delta.abs()), (header, rows.mid))
    assert_holds(read_text(content, **WHEN), rows)


@pytest.mark.parametrize("style", ["%b-%y", "%Y%m", "%y%m"])
def test_a_month_needs_its_day(read_text, style):
    content = text(("expiry", dates(O.expiry, style)), *TERMS[1:], ("mid", O.mid))
    with pytest.raises(FileError, match="names months.*--expiry"):
        read_text(content, **WHEN)
    assert_holds(read_text(content, **WHEN_AND_EXPIRY), ONE)


@pytest.mark.parametrize(("written", "price"), [("12'4", 12.5), ("0-3s", 0.375), ("1-05", 1 + 5 / 64), ("2.5A", 2.5)])
def test_exchanges_notations(read_text, written, price):
    chain = read_text(f"strike,type,last\n200,call,{written}\n", **WHEN_AND_EXPIRY)
    assert chain.options["price"].tolist() == [price]


def test_prices_out_of_the_money_need_no_type(read_text):
    rows = O[O.sign * (O.K - SPOT) > 0]
    with pytest.warns(jp.InputWarning, match="puts below the spot"):
        assert_holds(read_text(text(("expiry", rows.expiry), ("K", rows.K), ("price", rows.mid)), **WHEN), rows)


def test_a_matrix_of_prices(read_text):
    grid = C.pivot(index="K", columns="expiry", values="mid")
    assert_holds(read_text(grid.to_csv(index_label="XYZ"), **WHEN), C)


@pytest.mark.parametrize("figure", ["iv", "intrinsic", "delta", "volume"])
def test_what_is_no_price_is_not_taken_for_one(read_text, figure):
    for rows, terms in ((O, TERMS), (C, [("expiry", C.expiry), ("strike", C.K)])):
        with pytest.raises(FileError, match="prices or vols.*--column price=HEADER.*'z'"):
            read_text(text(*terms, ("z", 100 * rows[figure].abs() if figure != "intrinsic" else rows[figure])), **WHEN)


def test_the_reading_is_recorded_in_a_form_that_reads_the_same(read_text):
    content, given = LAYOUTS["Polish, side by side with the puts first"]
    chain = read_text(content, **given)
    assert chain.columns["call_bid"] == "Kupno (#4)" and chain.columns["date"] == "Sesja" and not chain.unused
    assert_holds(read_text(content, **given, columns=chain.columns), O)


DOUBTS = {
    "a bid and an ask beside last prices": (
        text(*TERMS, ("last", O["last"]), ("Kupno", O.bid), ("Oferta", O.ask)),
        "bid and an ask: Kupno and Oferta.*--column bid=Kupno --column ask=Oferta",
        {"bid": "Kupno", "ask": "Oferta"},
    ),
    "a smoother price": (text(*TERMS, ("last", O["last"]), ("Fixing", O.mid)), "--column price=Fixing",
        {"price": "Fixing"}),
    "two days' prices": (
        text(*TERMS, ("Hoy", O.mid), ("Ayer", O.mid + 0.1 * (O.mid - O.intrinsic).clip(0.1))),
        "Hoy and Ayer.*--column price=HEADER",
        {"price": "Hoy"},
    ),
    "vols beside a model's prices": (
        text(*TERMS, ("iv", O.iv), ("theo", O.mid)),
        "vols are fitted, for want of prices.*--column price=theo",
        {"price": "theo"},
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", DOUBTS)
def test_an_unused_column_that_looks_better_is_named(read_text, case):
    content, warning, advice = DOUBTS[case]
    with pytest.warns(jp.InputWarning, match=warning) as caught:
        chain = read_text(content, **WHEN)
    assert str(caught[0].message) in chain.notes and caught[0].filename == __file__
    assert_holds(read_text(content, **WHEN, columns=advice), O)


def test_a_listed_symbol_fixes_the_exercise_whatever_the_prices(read_text):
    chain = read_text(text(("symbol", O.occ), ("mid", O.mid)), **{**WHEN, "spot": 190})
    assert chain.options["american"].all() and "though deep puts" in chain.notes[-1]


def test_a_second_date_is_named(read_text):
    content = text(*TERMS, ("mid", O.mid), ("date", "2025-03-20"), ("Sesja", DAY))
    with pytest.warns(jp.InputWarning, match="Sesja is not used.*2025-03-14.*--column date=Sesja"):
        read_text(content, spot=SPOT)
    assert_holds(read_text(content, spot=SPOT, columns={"date": "Sesja"}), O)


def test_prices_for_a_whole_contract_are_divided(read_text):
    with pytest.warns(jp.InputWarning, match="divided by 100"):
        assert_holds(read_text(text(*TERMS, ("premium", 100 * O.mid)), **WHEN), O)


def test_shuffled_rows_and_columns_read_the_same(read_text):
    for layout in ("no header says anything", "Chinese", "flattened records"):
        content, given = LAYOUTS[layout]
        frame = pd.read_csv(io.StringIO(content))
        for seed in range(3):
            with warnings.catch_warnings(action="error"):
                assert_holds(
                    read(frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed), **given), O
                )
