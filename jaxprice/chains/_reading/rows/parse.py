"""From the raw cells of a chain to values."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxprice.chains._reading.columns import months
from jaxprice.chains._reading.columns.contents import Column, bare_price, filled_down, in_ticks, is_kind, split_strike
from jaxprice.chains._reading.columns.meanings import QUOTED, SPANS, VOLS
from jaxprice.chains._reading.columns.points import point
from jaxprice.chains._reading.exchanges.listings import CRYPTO, is_index, underlying_of, us_listing
from jaxprice.chains._reading.exchanges.symbols import contract
from jaxprice.chains._reading.layouts.cells import Cells, tells_sides
from jaxprice.chains._reading.notes import Doubt, Questions
from jaxprice.chains._reading.rows import times, units
from jaxprice.chains._reading.settings import RATES, Settings
from jaxprice.chains._reading.words import FLAGS, KINDS, QUOTES, STYLES
from jaxprice.chains._tables.dates import date_order, given_moment, is_date, moment
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean, decimal_mark, is_missing, keyword, number, parse_column, reads_as

_LEVELS = ("moneyness", "spot", "spot_bid", "spot_ask", "underlying_price", "forward", "discount")
_FIGURES = (*QUOTED, "strike", *VOLS, *_LEVELS, *RATES, *SPANS)
_OF_SYMBOLS = ["underlying", "expiry", "strike", "type", "exercise", "morning", "adjusted", "venue"]
_WORDS = {"exercise": STYLES, "quote": QUOTES, "morning": FLAGS, "adjusted": FLAGS}
_OTHER_VOLS = re.compile(r"(?<![a-z])(?<!log[- _])(normal(?!i)|bachelier|variance|local[ _]vol)", re.IGNORECASE)
# These are often written once for many rows.
_MERGED = ("expiry", "tenor", "days", "years", "date", "underlying", "type", "strike")


@dataclasses.dataclass
class Parser:
    cells: Cells
    given: Settings
    questions: Questions
    notes: list[str]
    mark: str = "."
    order: str | None = None

    def settle_spelling(self, separator: str | None, unused: list[Column], dates: list[Any]) -> None:
        """The decimal mark and the order of day and month, on which other columns and the title have a say."""
        figures = [self.cells[name] for name in _FIGURES if name in self.cells]
        figures += [column.cells[:200] for column in unused[:50] if column.holds("spot")]
        with self.questions.collecting():
            self.mark = decimal_mark(figures, separator, self.given.decimal)
        dated = [self.cells[name] for name in ("date", "expiry", "last_trade") if name in self.cells]
        self.order = date_order([*dated, pd.Series(dates, dtype=object)], self.given.date_order)
        self.order = self.order or self._symbols_order()

    def _symbols_order(self) -> str | None:
        if {"symbol", "expiry"} <= self.cells.keys():
            for symbol, cell in zip(self.cells["symbol"][:2_000], self.cells["expiry"], strict=False):
                if not reads_as(moment, cell) and is_date(cell) and (terms := contract(symbol)):
                    fits = [order for order in ("dmy", "mdy") if moment(cell, order) == terms.expiry]
                    if len(fits) == 1:
                        return fits[0]
        return None

    def rows(self, dated: bool) -> pd.DataFrame:
        """The cells as values; a symbol fills in the terms that have no column. `dated`: the day is known otherwise."""
        cells = self.cells
        for name in cells.keys() & _MERGED:
            cells[name] = self._filled_down(cells[name])
        if "strike" in cells and units.is_relative(cells["strike"]):
            cells["moneyness"] = cells.pop("strike")
        found = {name: self._numbers(name, lambda cell: in_ticks(cell, False)) for name in _LEVELS if name in cells}
        if {"spot_bid", "spot_ask"} <= found.keys():
            found.setdefault("spot", (found["spot_bid"] + found["spot_ask"]) / 2)
        found |= self._contracts() | self._quotes() | self._rates() | self._times(dated)
        for name in cells.keys() & _WORDS:
            found[name] = parse_column(cells[name], functools.partial(_word, words=_WORDS[name]), object)
        for name in cells.keys() & {"underlying", "root"}:
            found[name] = parse_column(cells[name], _name, object)
        if "bid_size" in cells:
            found["bid_size"] = parse_column(cells["bid_size"], lambda cell: _size(clean(cell)))
        rows = pd.DataFrame({name: column.reset_index(drop=True) for name, column in found.items()})
        rows["line"] = next(iter(cells.values())).index.to_numpy()
        for name in ("morning", "adjusted"):
            rows[name] = rows[name] == "yes" if name in rows else False
        return self._with_symbols(_with_roots(rows, "morning" in cells), "morning" in cells)

    def _filled_down(self, column: pd.Series) -> pd.Series:
        blank = column.to_numpy() == ""
        if blank[0] or blank.mean() < 0.5:
            return column
        self.notes.append(f"an empty {column.name} is read as the one above it")
        return filled_down(column)

    def _numbers(self, name: str, bare: Callable[[Any], Any] = lambda cell: cell) -> pd.Series:
        return parse_column(self.cells[name], lambda cell: number(bare(cell), self.mark))

    def _lenient(self, name: str) -> pd.Series:
        """For a column that only checks the others, and so is no cause to refuse."""
        return self._numbers(name, lambda cell: cell if reads_as(number, cell, self.mark) else "")

    def _contracts(self) -> Cells:
        cells, found = self.cells, {}
        if "strike" in cells:
            found["strike"] = self._numbers("strike", lambda cell: split_strike(cell)[0])
            if (marks := parse_column(cells["strike"], lambda cell: split_strike(cell)[1], object)).notna().any():
                found["type"] = marks
        elif "delta" in cells:
            points = parse_column(cells["delta"], _point, object)
            found["point"], found["delta"] = points.str[0], points.str[1].astype(float)
            if (quotes := points.str[2]).isin(("bid", "ask")).any():
                found["quote"] = quotes
        if "side" in cells:
            found["type"] = cells["side"]
        elif "type" in cells:
            written = cells["type"]
            if "strike" in found:  # an exchange lists its futures among the options, with no strike
                future = ~(found["strike"].to_numpy() > 0) & ~parse_column(written, is_kind, bool).to_numpy()
                found["future"], written = pd.Series(future), written.mask(future, "")
            found["type"] = parse_column(written, functools.partial(_word, words=KINDS), object)
        if "delta" in found and "type" in found:
            found["delta"] = found["delta"].mask((found["type"] == "put").to_numpy(), -found["delta"].abs())
        return found

    def _quotes(self) -> Cells:
        cells = self.cells
        prices = {name: self._numbers(name, bare_price) for name in QUOTED if name in cells}
        if any((prices[name] > 0).any() for name in ("ask", "price") if name in prices):
            if "vol" not in cells:
                return prices
            if tells_sides(cells):
                return {**prices, "file_vol": units.probable_vols(cells["vol"], self._lenient("vol"))}
        vols = {name: self._numbers(name) for name in VOLS if name in cells}
        if "vol" not in vols and len(vols) < 2:
            raise FileError("the file has no prices (a bid and an ask, or one price) and no implied vols")
        first = next(iter(vols))
        whole = vols[first]
        if other := _OTHER_VOLS.search(str(cells[first].name)):
            raise FileError(f"{cells[first].name} says {other[0]}, and only Black-Scholes vols or prices can be read")
        if "delta" in cells:  # risk reversals and butterflies are small in any unit
            whole = whole.mask(parse_column(cells["delta"], _point, object).str[0].isin(("rr", "bf")).to_numpy())
        with self.questions.collecting():
            if units.vols_in_percent(cells[first], whole, self.given.vol_unit):
                vols = {name: units.from_percent(cells[name], vol) for name, vol in vols.items()}
            elif self.given.vol_unit is None and whole[whole > 0].median() > 1:
                self.notes.append(Doubt(f"{cells[first].name} is read as decimals, over 100%; --vol-unit overrides it"))
        return vols if "vol" in vols else {**vols, "vol": (vols["bid_vol"] + vols["ask_vol"]) / 2}

    def _rates(self) -> Cells:
        found, percent = {}, False
        for name, flag in RATES.items():
            if name in self.cells:
                values = self._numbers(name)
                with self.questions.collecting():
                    percent = units.rates_in_percent(self.cells[name], values, flag, percent, self.notes)
                found[name] = units.from_percent(self.cells[name], values) if percent else values
        return found

    def _times(self, dated: bool) -> Cells:
        cells = self.cells
        found: Cells = {}
        if "expiry" in cells and months.holds_months(cells["expiry"]):
            chosen = given_moment("--expiry", self.given.expiry, self.order)
            cells["expiry"] = months.with_day(cells["expiry"], chosen, self.questions)
        for name in ("date", "expiry", "last_trade"):
            if name in cells:
                found[name] = self.with_order(functools.partial(times.moments, cells[name]))
        if "hour" in cells and "date" in found:
            found["date"] = times.with_hours(found["date"], cells["hour"])
        span = next((name for name in SPANS if name in cells), None)
        if span and not (cells.keys() & {"expiry", "symbol"} and (dated or cells.keys() & {"date", "last_trade"})):
            found["maturity"] = pd.Series(1.0, cells[span].index)
            with self.questions.collecting():
                found["maturity"] = times.spans(cells[span], span, self.given.time_unit, self.mark, self.notes)
        elif "days" in cells:
            found["days"] = self._lenient("days")
        return found

    def with_order(self, parse: Callable[[str | None], Any]) -> Any:
        """Ask for the order of day and month when a date first needs it."""
        try:
            return parse(self.order)
        except FileError as error:
            if "--date-order" not in str(error):
                raise
            self.questions.ask(str(error))
            self.order = "mdy"
            return parse(self.order)

    def _with_symbols(self, rows: pd.DataFrame, sessions_known: bool) -> pd.DataFrame:
        if "symbol" not in self.cells:
            return rows
        spots = rows.get("spot", rows.get("underlying_price"))
        spot = self.given.spot or (spots.max() if spots is not None and spots.max() < 2 * spots.min() else None)
        codes, distinct = pd.factorize(self.cells["symbol"].to_numpy())
        terms = pd.DataFrame([_terms(cell, spot) for cell in distinct], dtype=object).iloc[codes].set_axis(rows.index)
        terms = terms.reindex(columns=_OF_SYMBOLS)
        if "type" in rows and "side" not in self.cells:
            if (clash := rows["type"].notna() & terms["type"].notna() & (rows["type"] != terms["type"])).any():
                raise FileError(f"line {rows['line'][clash].iloc[0]}: the symbol and the type disagree on call or put")
        rows["adjusted"] |= terms.pop("adjusted").eq(True)
        rows["morning"] |= terms.pop("morning").eq(True) & (not sessions_known)
        crypto = terms["venue"].eq(CRYPTO.name).any()
        for name in terms:
            # A crypto symbol fixes the hour of expiry too, and a column of names may hold the future's, not the coin's.
            trusted = name == "expiry" and crypto or name == "underlying" and (crypto or _are_codes(rows.get(name)))
            first, second = (terms, rows) if trusted or name not in rows else (rows, terms)
            rows[name] = first[name].where(first[name].notna(), second.get(name))
        return rows.astype({"strike": float})


def _terms(cell: Any, spot: float | None) -> dict[str, Any]:
    if (terms := contract(cell, spot)) is None:
        return {}
    listing = terms.listing
    return {**terms._asdict(), **listing._asdict(), "venue": listing.venue and listing.venue.name}


def _are_codes(names: pd.Series | None) -> bool:
    """Whether a column of names holds numbers or descriptions, which say less than a symbol's root."""
    some = [] if names is None else names.dropna().unique()[:50]
    return not all(re.fullmatch(r"[A-Z][A-Z.]{0,5}", name) for name in some)


def _with_roots(rows: pd.DataFrame, sessions_known: bool) -> pd.DataFrame:
    """An index's root tells its session. A column of underlyings holds roots if it has two for one index."""
    names = rows.get("underlying", rows.get("root"))
    if names is None:
        return rows
    roots = rows.get("root", names)
    listed = {root: us_listing(root)[1] for root in roots.dropna().unique() if root[0].isalpha() and is_index(root)}
    if not sessions_known and ("root" in rows or len({underlying_of(root) for root in listed}) < len(listed)):
        early = roots.isin([root for root, listing in listed.items() if listing.morning])
        if "expiry" in rows:  # before 2010 one expiry's strikes ran over many roots
            late = rows["expiry"][roots.isin(listed) & ~early]
            early |= rows["expiry"].isin(set(rows["expiry"][early]) - set(late)) & names.isin(set(names[early]))
        rows["morning"] = early
    if "root" in rows and "underlying" in rows:
        rows["adjusted"] |= roots.isin([root for root in roots.dropna().unique() if re.fullmatch(r"[A-Z]+\d", root)])
    return rows.assign(underlying=names.map({name: underlying_of(name) for name in names.dropna().unique()}))


def _name(cell: Any) -> str | None:
    return None if is_missing(cell) else clean(cell).upper().rstrip(".") or None


def _word(cell: Any, words: dict[str, str]) -> str | None:
    return keyword(cell, words) or None


def _point(cell: Any) -> Any:
    if not is_missing(cell) and (found := point(cell, bare=True)) is None:
        raise ValueError("is not a delta such as 0.25, 25D Put or ATM")
    return None if is_missing(cell) else found


def _size(text: str) -> float:
    """A size matters only for being zero; "0 x 12" gives the bid's, then the ask's."""
    return math.nan if not text[:1].isdigit() else 0.0 if re.match(r"0([.,]0*)?( ?[x*]|$)", text) else 1.0
