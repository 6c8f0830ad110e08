"""Reading an option chain as it was downloaded."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading import wants
from jaxprice.chains._reading.chain import Chain
from jaxprice.chains._reading.columns.meanings import QUOTED, SPANS
from jaxprice.chains._reading.exchanges.clock import venue_by_close, venue_by_zone
from jaxprice.chains._reading.exchanges.listings import CRYPTO, VENUES, Venue, listing_by_name
from jaxprice.chains._reading.layouts.cells import OUT_OF_THE_MONEY, Layout
from jaxprice.chains._reading.layouts.find import find_layout
from jaxprice.chains._reading.notes import Doubt, Questions, warn_of
from jaxprice.chains._reading.rows import moneyness, selection, smiles, styles, times, units
from jaxprice.chains._reading.rows.pairs import check_sides, two_sided
from jaxprice.chains._reading.rows.parse import Parser
from jaxprice.chains._reading.settings import RATES, Settings
from jaxprice.chains._reading.words import STYLES
from jaxprice.chains._tables.dates import Moment, day_of, given_moment
from jaxprice.chains._tables.sheets import FileError, Source
from jaxprice.chains._tables.values import key

_COLUMNS = ["line", "expiry", "maturity", "strike", "is_call", "american", *QUOTED, "vol", "bid_size", "age"]
_COLUMNS += ["forward", *RATES, "bid_vol", "ask_vol", "file_vol"]


def read(
    source: Source,
    *,
    spot: float | None = None,
    date: str | dt.date | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    expiry: str | dt.date | None = None,
    underlying: str | None = None,
    exercise: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    vol_unit: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    delta: str | None = None,
    atm: str | None = None,
) -> Chain:
    """Read an option chain as it was downloaded. The keywords supply what it lacks, and override what it says.

    A reading that is in doubt draws an `InputWarning`, whose text is among the notes too.

    Args:
        source: A file (CSV, a workbook, JSON or Parquet, packed or not), or a DataFrame.
        spot: The underlying's price.
        date: The day of the quotes, or their day and time; picks one if there are several.
        rate: A flat rate, in place of the implied one.
        dividend_yield: A flat yield, in place of the implied one.
        expiry: The expiry; picks one if there are several.
        underlying: Its name; picks one if there are several.
        exercise: "european" or "american".
        vol_unit: "decimal" or "percent".
        time_unit: That of maturities which are bare numbers, such as "days" or "years".
        columns: Maps a meaning to a header, as in {"strike": "Basis"}, or to a place, as in "#3".
        date_order: "dmy" or "mdy", for dates that could be either.
        decimal: "point" or "comma".
        encoding: That of a text file which is not UTF-8 or UTF-16.
        sheet: The worksheet, if there are several.
        delta: For vols quoted by delta: "spot", "forward", "spot-adjusted" or "forward-adjusted" (for the premium).
        atm: Their strike at the money: "delta-neutral", "forward" or "spot".

    Raises:
        FileError: If the file is unreadable or ambiguous. The message names the command-line flag that settles it,
            which is the keyword of the same name.

    Examples:
        >>> print(jp.chains.read(jp.chains.SAMPLE).date)
        2025-01-02
    """
    given = Settings(**{name: value for name, value in locals().items() if name != "source"})
    questions = Questions()
    with questions.answered():
        table, layout, facts = find_layout(source, given, questions)
        notes = table.notes
        if not wants.ask_for_what_is_missing(layout, facts, given, questions):
            raise FileError("the rows cannot be read")
        parser = Parser(_with_facts(layout, facts, given), given, questions, notes)
        parser.settle_spelling(table.separator, layout.unused, [facts.get("date", ""), facts.get("expiry", "")])
        rows, name, venue, now = _snapshot(parser, facts)
        spot, on_futures = _spot(rows, layout, given, venue, questions, notes)
    rates = {meaning: float(value) for meaning in RATES if (value := getattr(given, meaning)) is not None}
    rows = rows[~rows["future"]].assign(**rates)
    rows["maturity"] = times.maturities(rows, now, venue)
    if "discount" in rows and "rate" not in rows:
        sound = rows["discount"].between(0.01, 1.5) & (rows["maturity"] > 0)
        rows["rate"] = -np.log(rows["discount"].where(sound)) / rows["maturity"]
    rows = _with_strikes(selection.with_bids_beside_asks(rows), spot, layout, name, given, notes)
    options = _options(rows, spot, now, layout, venue is CRYPTO and "_" not in (name or ""), notes)
    if exercise is None:
        options["american"] = styles.are_american(rows, options, spot, name, layout.cells, notes)
    else:
        options["american"] = STYLES[key(exercise)] == "american"
    if listing_by_name(name).on_futures:
        on_futures = True
        notes.append(
            f"{name} options are on futures: each expiry has a forward of its own, which the spot does not fix, "
            "so a model of the spot suits one expiry at a time; --expiry picks one"
        )
    _note_what_is_fitted(options, layout, given, notes)
    warn_of(notes)
    options = options.sort_values(["maturity", "strike", "is_call"], ignore_index=True).replace([np.inf], np.nan)
    time = now if isinstance(now, dt.datetime) else None
    columns, unused = _columns(layout, rows, now is None or "expiry" not in rows)
    return Chain(
        options, spot, now and day_of(now), name, tuple(notes), time, venue and venue.name, columns, unused, on_futures
    )


def _with_facts(layout: Layout, facts: dict[str, Any], given: Settings) -> dict[str, pd.Series]:
    """The cells, less the rates that the user overrides, and with the title's figures as columns."""
    cells, lines = layout.cells, next(iter(layout.cells.values())).index
    for meaning in ("spot", *RATES, *["forward"] * ("spot" not in facts.keys() | cells.keys() and not given.spot)):
        if getattr(given, meaning, None) is not None:
            layout.used.pop(meaning, None)
            if meaning in RATES:  # a column of spots still tells a history from the dates of last trades
                cells.pop(meaning, None)
        elif meaning in facts and meaning not in cells:
            cells[meaning], layout.used[meaning] = pd.Series(facts[meaning], lines, object, meaning), "the title"
    return cells


def _snapshot(parser: Parser, facts: dict[str, Any]) -> tuple[pd.DataFrame, str | None, Venue | None, Moment | None]:
    """The rows of one underlying at one moment; its name, its venue, and that moment."""
    given, questions, notes = parser.given, parser.questions, parser.notes

    def parsed(what: str, cell: Any) -> Moment | None:
        return parser.with_order(lambda order: given_moment(what, cell, order))

    rows = selection.complete(parser.rows(dated=bool(given.date or "date" in facts)), notes)
    rows, name = selection.one_underlying(rows, given.underlying, questions, notes)
    name = name or (facts["underlying"].upper() if "underlying" in facts else None)
    named = next(iter(rows["venue"].dropna()), None) if "venue" in rows else None
    venue = VENUES[named] if named else listing_by_name(name).venue
    if venue is None and "expiry" in rows:
        venue = venue_by_close(rows["expiry"].iloc[0])
    chosen = parsed("--date", given.date)
    rows = times.one_snapshot(rows, chosen, venue, questions, notes)
    stamp = times.stamp_of(rows) or (None if chosen else parsed("the title's date", facts.get("date")))
    venue = venue or venue_by_zone(chosen) or venue_by_zone(stamp)
    now = times.quote_date(rows, chosen, stamp, venue, notes)
    titled = None if {"expiry", "maturity"} & set(rows) or given.expiry else parsed("the expiry", facts.get("expiry"))
    rows = selection.one_expiry(rows, parsed("--expiry", given.expiry), titled)
    if "maturity" not in rows or rows["maturity"].isna().any():
        lacking = {"quote date": "--date"} if now is None else {}
        wants.ask_for(lacking | ({} if "expiry" in rows else {"expiry": "--expiry"}), questions)
    # At Deribit the underlying's price is the forward of each expiry; elsewhere it is the spot.
    meaning = "forward" if venue is CRYPTO else "spot"
    return rows.rename(columns={} if meaning in rows else {"underlying_price": meaning}), name, venue, now


def _spot(
    rows: pd.DataFrame, layout: Layout, given: Settings, venue: Venue | None, questions: Questions, notes: list[str]
) -> tuple[float, bool]:
    """The spot, and whether it is the price of a future on which the options are written."""
    if given.spot is not None:
        return float(given.spot), False
    if "spot" in rows and len(spots := rows["spot"][rows["spot"] > 0]):
        if spots.max() > 1.05 * spots.min():
            line = rows["line"].iloc[rows["spot"].argmax()]
            questions.ask(
                f"the spot runs from {spots.min():g} to {spots.max():g} (line {line}), as if "
                "for several underlyings or days; name their column with --column underlying=HEADER, or give --spot"
            )
        return float(spots.median()), False
    known = rows.reindex(columns=["forward", "price", "expiry", "maturity"])
    known["forward"] = known["forward"].fillna(known["price"].where(rows["future"]))
    if (known := known[known["forward"] > 0]).empty:
        wants.ask_for({"spot": "--spot"}, questions)
        return np.nan, False
    order = times.calendar_days(known["expiry"]) if known["expiry"].notna().all() else known["maturity"].fillna(0.0)
    spot = float(known["forward"][order == order.min()].median())
    notes.append(f"the file gives no spot, so the nearest forward, {spot:g}, stands for it; --spot overrides it")
    return spot, venue is not CRYPTO and "fut" in key(layout.used.get("forward", ""))


def _with_strikes(
    rows: pd.DataFrame, spot: float, layout: Layout, name: str | None, given: Settings, notes: list[str]
) -> pd.DataFrame:
    if "strike" in rows:
        return rows
    if "moneyness" not in rows:
        smiles.doubt_the_currency(layout.cells["delta"], name, notes)
        return smiles.with_strikes(rows, spot, name, given.delta, given.atm, notes)
    strikes = moneyness.strikes(rows, spot, layout.cells["moneyness"], notes)
    if not (strikes.between(0, 1e6 * spot, "neither")).all():
        raise FileError(f"{layout.cells['moneyness'].name} gives no strikes; name them with --column strike=HEADER")
    return rows.assign(strike=strikes)


def _options(
    rows: pd.DataFrame, spot: float, now: Moment | None, layout: Layout, in_coin: bool, notes: list[str]
) -> pd.DataFrame:
    options = rows.reindex(columns=_COLUMNS)
    kind = rows.get("type", pd.Series(None, rows.index, object))
    options["is_call"] = kind == "call"
    options["strike"] = units.strikes_in_spot_units(options, spot, layout.cells.get("strike", pd.Series()), notes)
    options["is_call"] |= (kind.isna() | (kind == OUT_OF_THE_MONEY)) & (options["strike"] >= spot)
    options["expiry"] = times.calendar_days(rows["expiry"]) if "expiry" in rows else pd.NaT
    if now is not None and "last_trade" in rows:
        options["age"] = (pd.Timestamp(day_of(now)) - times.calendar_days(rows["last_trade"])).dt.days
    check_sides(options)
    return options if "vol" in rows else units.prices_in_spot_units(options, spot, in_coin, notes)


def _note_what_is_fitted(options: pd.DataFrame, layout: Layout, given: Settings, notes: list[str]) -> None:
    if options["vol"].isna().all():
        if {*(given.columns or ())} & {*QUOTED} == {"price"} and two_sided(options).any():
            notes.append("bids and asks come before the price that --column names; --column bid=none drops them")
        return
    note = "the file's vols are fitted, for want of prices"
    # A file that is plainly a surface has no prices to overlook.
    spare = [column for column in layout.unused if column.holds("price") and column.hint.meaning in ("", *QUOTED)]
    if layout.price_flags:
        notes.append(Doubt(f"{note}; to fit a column that moves as prices do, give {layout.price_flags}"))
    elif spare and not layout.is_matrix:
        names = ", ".join(column.name for column in spare[:6])
        notes.append(Doubt(f"{note}; if any of {names} holds them, give --column price=HEADER and its call or put"))
    else:
        notes.append(Doubt(note) if layout.cells.keys() & {"symbol", *QUOTED} else note)


def _columns(layout: Layout, rows: pd.DataFrame, spanned: bool) -> tuple[dict[str, str], tuple[str, ...]]:
    """The headers that served, by meaning, and the rest."""
    idle = {*QUOTED} if "vol" in rows else set()
    idle |= {*[name for name in SPANS if name in layout.cells][spanned:]}
    used: dict[str, str] = {}
    for name, header in layout.used.items():
        meaning = name.removeprefix("call_").removeprefix("put_")
        if meaning not in idle:
            used[name.replace("vol", "file_vol") if "file_vol" in rows else name] = header
    others = [*(column.name for column in layout.unused), *layout.used.values()]
    return used, tuple(header for header in dict.fromkeys(others) if header not in used.values())
