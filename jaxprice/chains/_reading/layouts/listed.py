"""A list of options, one a row or a call and a put side by side: which column serves for what."""

import dataclasses
import datetime as dt
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading.columns.contents import Column, filled_down, split_strike
from jaxprice.chains._reading.columns.dating import settle_dates
from jaxprice.chains._reading.columns.ladders import Ladders
from jaxprice.chains._reading.columns.meanings import QUOTED, SPANS, VOLS, Meanings, meanings_of
from jaxprice.chains._reading.columns.names import OWN_SIDE
from jaxprice.chains._reading.columns.prices import Chosen, PriceFinder, other_side
from jaxprice.chains._reading.exchanges.symbols import Contract, contract
from jaxprice.chains._reading.layouts.cells import OUT_OF_THE_MONEY, TERMS, Layout
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._reading.words import FLAGS, KINDS
from jaxprice.chains._tables.table import Table
from jaxprice.chains._tables.values import clean, key

_ROWS = 6_000  # that are searched for ladders
_OLD = re.compile("prev|prvs|prior|yesterday", re.IGNORECASE)
_SIGNS = {"call": -1, "put": 1}


@dataclasses.dataclass
class _Rows:
    """What is known so far of the first rows' contracts."""

    count: int
    contracts: list[Contract | None]
    kinds: list[str | None]
    keys: list[np.ndarray]

    def ladders(self, strikes: np.ndarray, kinds: Any = None) -> Ladders:
        signs = np.array([_SIGNS.get(kind or "", 0) for kind in (self.kinds if kinds is None else kinds)])
        return Ladders.of(strikes, signs, self.keys)


def listed_layout(
    table: Table, columns: list[Column], expiries: Collection[dt.date] | None, order: str | None, has_spot: bool
) -> Layout:
    """`expiries` are those that the user, the title or the headings give."""
    found, notes = meanings_of(columns), table.notes
    count = min(len(columns[0].cells), _ROWS)
    contracts = [contract(cell) for cell in found["symbol"][0].cells[:count]] if found["symbol"] else []
    settle_dates(found, {each.expiry for each in contracts if each} or expiries, order, notes)
    if found["strike"]:  # a code that goes with one strike names a contract, and no underlying
        found["underlying"] = [each for each in found["underlying"] if not _follows(each, found["strike"][0])]
    rows = _Rows(count, contracts, _kinds(found, contracts, count), _keys(found, contracts, table, columns[0], count))
    strikes = _strikes(found, rows, notes)
    kinds = _kinds_by_prices(found, rows, strikes, notes) if not any(rows.kinds) else None
    ladders = rows.ladders(strikes)
    if len(twins := found["strike"]) == 2 and twins[0].hint == twins[1].hint and not any(rows.kinds):
        # Each side has its own strikes, which come first in it, or else last.
        leads = any(column.position > twins[1].position for meaning in QUOTED for column in found[meaning])
        ladders.further = twins[leads].position, rows.ladders(twins[1].numbers(slice(count)))
    finder = PriceFinder(found, ladders, any(rows.kinds), _first_label(table, found), notes)
    if moving := [each for each in found["spot"] if not each.hint.given and finder.shaped_like_prices([each])]:
        found["spot"] = [each for each in found["spot"] if each not in moving]  # some call the option's price so
        found[""] += moving
    levels = [column for meaning in QUOTED for column in found[meaning] if _is_level(column, ladders)]
    for meaning in QUOTED:
        found[meaning] = [column for column in found[meaning] if column not in levels]
    chosen = finder.choose()
    _drop_needless(found, chosen, ladders)
    if not has_spot and not any(found[meaning] for meaning in ("spot", "underlying_price", "spot_bid", "forward")):
        found["spot"] += _spot(levels, found[""], chosen, ladders, notes)
    chosen = _with_terms(chosen, found, finder)
    layout = _layout(table, chosen, columns)
    if kinds:
        layout.cells["type"] = layout.cells["type"].map(lambda cell: kinds.get(clean(cell), cell))
    quote = chosen.get(("", "ask")) or chosen.get(("", "price"))
    if quote and not finder.typed and "type" not in layout.cells and ladders.peaks(quote):
        layout.cells["side"] = pd.Series(OUT_OF_THE_MONEY, next(iter(layout.cells.values())).index, object, "side")
        notes.append(Doubt("prices peak at the money, so they are read as of puts below the spot and calls from it up"))
    if not any(meaning in QUOTED for _, meaning in chosen):
        spare = finder.shaped_like_prices([each for each in found["other"] + found[""] if not _OLD.search(each.name)])
        layout.price_flags = " ".join(each[0].flag(f"{side}_price".strip("_")) for side, each in spare.items())
    return layout


def _follows(names: Column, strikes: Column) -> bool:
    count = names.codes.max() + 1
    return not names.hint.given and count > 8 and len(set(zip(names.codes, strikes.codes, strict=True))) == count


def _is_wide(found: Meanings) -> bool:
    """Whether one column of types or symbols holds only calls, and another only puts."""
    return any({_only_kind(column) for column in found[meaning]} >= {"call", "put"} for meaning in ("type", "symbol"))


def _only_kind(column: Column) -> str | None:
    kinds = {terms.type if (terms := contract(cell)) else KINDS.get(key(cell)) for cell in column.common} - {None}
    return kinds.pop() if len(kinds) == 1 else None


def _kinds(found: Meanings, contracts: list[Contract | None], count: int) -> list[str | None]:
    sided = {column.hint.side for meaning in (*QUOTED, *VOLS) for column in found[meaning]}
    if _is_wide(found) or sided >= {"call", "put"} and not any(not c.hint.side for m in QUOTED for c in found[m]):
        return [None] * count
    if found["type"]:
        return [KINDS.get(key(cell)) for cell in found["type"][0].cells[:count]]
    if contracts:
        return [each and each.type for each in contracts]
    return [split_strike(cell)[1] for cell in found["strike"][0].cells[:count]] if found["strike"] else [None] * count


def _keys(found: Meanings, contracts: list[Contract | None], table: Table, first: Column, count: int) -> list[Any]:
    """Codes that are equal for the rows of one expiry and underlying."""
    named = [found[meaning][0] for meaning in ("underlying", "root", "expiry", *SPANS) if found[meaning]]
    named = [column for column in named if 3 * column.codes[:count].max() <= count] or named[-1:]
    keys = [filled_down(column.cells[:count]).factorize()[0] for column in named]
    if contracts:
        keys.append(pd.Series([each and (each.underlying, each.expiry) for each in contracts]).factorize()[0])
    headings = [line for line, _ in table.remarks]
    return keys if found["expiry"] or contracts else [*keys, np.searchsorted(headings, first.cells.index[:count])]


def _strikes(found: Meanings, rows: _Rows, notes: list[str]) -> np.ndarray:
    if not any(found[meaning] for meaning in ("strike", "symbol", "moneyness")):
        spare = [*found[""], *found["unreadable"], *(each for each in found["price"] if not each.hint.usual)]
        grids = [(_regularity(each, rows), -each.position, each) for each in spare if each.holds("strike")]
        if grids and max(grids)[0] > 0.7:
            found["strike"].append(column := max(grids)[-1])
            found.update({name: [each for each in found[name] if each is not column] for name in ("", "price")})
            note = f"{column.name} is read as the strike, since its values step evenly"
            notes.append(Doubt(f"{note}; --column strike=HEADER names another") if found["vol"] else note)
    if found["strike"]:
        return found["strike"][0].numbers(slice(rows.count))
    return np.array([each.strike if each else np.nan for each in rows.contracts or [None] * rows.count])


def _regularity(column: Column, rows: _Rows) -> float:
    """The share of a column's steps that have one of its commonest sizes, if it could be the strike."""
    values = column.numbers(slice(rows.count))
    levels = np.unique(values[values > 0])
    contracts = pd.DataFrame(dict(enumerate([values, rows.kinds, *rows.keys]))).value_counts(dropna=False)
    counts_rows = len(levels) > 1 and levels[0] == 1 and levels[-1] == len(levels)
    if len(levels) < 5 or counts_rows or np.mean(values > 0) < 0.9 or len(contracts) < rows.count / 2.5:
        return 0.0
    steps = pd.Series(np.diff(levels)).round(8).value_counts()
    return float(steps[steps > 1].head(4).sum() / steps.sum()) * (steps.index[0] > 5e-4 * np.median(levels))


def _kinds_by_prices(found: Meanings, rows: _Rows, strikes: np.ndarray, notes: list[str]) -> dict[str, str] | None:
    """Find a column of two unknown words that parts falling prices from rising ones. Returns what each means."""
    if _is_wide(found):
        return None
    prices = [column for meaning in (*QUOTED, "") for column in found[meaning] if column.holds("price")][:12]
    pairs = [column for meaning in ("type", "unreadable", "") for column in found[meaning] if len(column.common) == 2]
    for column in pairs[:12]:
        words = [clean(cell) for cell in column.cells[: rows.count]]
        kinds = dict(zip(map(clean, column.common), _SIGNS, strict=True))
        ladders = rows.ladders(strikes, [kinds.get(word) for word in words])
        rises = [shape.rise for shape in map(ladders.shape, prices) if shape.rungs >= 4 and abs(shape.rise) > 0.9]
        if rises and len(set(ladders.signs) - {0}) == 2:
            kinds = kinds if rises[0] > 0 else {word: other_side(kind) for word, kind in kinds.items()}
            notes.append(f"{column.name} is read as call or put, from how the prices move with the strike")
        elif (name := key(column.cells.name)).startswith(("iscall", "isput")) and {*map(key, kinds)} <= FLAGS.keys():
            kinds = {word: "call" if (FLAGS[key(word)] == "yes") == ("call" in name) else "put" for word in kinds}
        else:
            continue
        found["type"], rows.kinds = [column], [kinds.get(word) for word in words]
        return kinds
    return None


def _first_label(table: Table, found: Meanings) -> str:
    """The side that comes first, by the labels in and above the header, or by the columns of types and symbols."""
    marked = sorted((c.position, kind) for m in ("type", "symbol") for c in found[m] if (kind := _only_kind(c)))
    labels = [key(cell).rstrip("s") for row in (*table.titles[-2:], table.header) for cell in row]
    return marked[0][1] if len(marked) > 1 else next((label for label in labels if label in _SIGNS), "call")


def _is_level(column: Column, ladders: Ladders) -> bool:
    return not column.hint.given and ladders.level(column) is not None


def _drop_needless(found: Meanings, chosen: Chosen, ladders: Ladders) -> None:
    """Forget the columns that something better makes needless, and guesses at the market that do not hold up."""
    for meaning in ("spot", "spot_bid", "spot_ask", "forward"):
        if any(len(run) > 1 for run in ladders.runs):
            found[meaning] = [column for column in found[meaning] if column.hint.usual or ladders.level(column)]
    # Of two guesses at the spot, one that changes with the expiry is a forward.
    found["spot"].sort(key=lambda column: not column.hint.usual and len(column.common) > 1)
    needless = ["moneyness", "delta"] if found["strike"] or found["symbol"] else ["delta"] * bool(found["moneyness"])
    needless += ["delta", "bid_vol", "ask_vol"] * any(column.common for column in chosen.values())
    needless += ["spot_bid", "spot_ask"] * bool(found["spot"] or found["underlying_price"])
    needless += ["discount"] * bool(found["rate"])
    needless += ["hour"] * (not found["date"])
    found.update({meaning: [] for meaning in needless})
    if len({side for side, _ in chosen}) == 2 or {-1, 1} <= set(ladders.signs) and chosen:
        # Put-call parity knows the forward better than a column whose name is a guess.
        for meaning in ("dividend_yield", *["forward"] * bool(found["spot"] or found["underlying_price"])):
            found[meaning] = [column for column in found[meaning] if column.hint.usual]


def _spot(
    named: list[Column], unnamed: list[Column], chosen: Chosen, ladders: Ladders, notes: list[str]
) -> list[Column]:
    """A price that stays put among the strikes, or any such column that lies where the options' prices say."""
    if named:
        return sorted(named, key=lambda column: column.hint.meaning != "price")[:1]
    low, high = ladders.spot_range([(c, _SIGNS.get(side, 0)) for (side, m), c in chosen.items() if m != "bid"])
    fitting = [c for c in unnamed if c.holds("spot") and len(c.common) < 20 and low < (ladders.level(c) or 0) < high]
    if len(fitting) == 1:
        notes.append(f"{fitting[0].name} is read as the spot, which the prices bear out; --spot overrides it")
    return fitting if len(fitting) == 1 else []


def _with_terms(chosen: Chosen, found: Meanings, finder: PriceFinder) -> Chosen:
    """Add the columns that are not prices. In a table of two sides, one that comes twice has a side too."""
    places = {side: column.position for (side, _), column in chosen.items() if side}
    first = min(places, key=lambda side: places[side]) if len(places) == 2 else finder.first_side
    if first != finder.first_side and not any(column.hint.side for column in chosen.values()):
        finder.notes.append(f"the {first}s are read as the first side, from how the prices move with the strike")
    unreadable = {column.hint.meaning: column for column in reversed(found["unreadable"])}
    terms: Chosen = {}
    for meaning in TERMS:
        best = [column for column in found[meaning] if not column.hint.side or meaning not in OWN_SIDE]
        twins = [column for column in best if column.hint == best[0].hint]
        two = len(twins) == 2 and meaning in (*OWN_SIDE, "strike", "expiry")
        if two and not finder.typed and (len(places) == 2 or not chosen and meaning in (*VOLS, "strike")):
            terms[first, meaning], terms[other_side(first), meaning] = twins
        elif best:
            terms["", meaning] = _matching(best, chosen)
        for column in reversed([] if finder.typed and best else found[meaning]):
            if column.hint.side and meaning in OWN_SIDE:
                terms[column.hint.side, meaning] = column
    if not finder.typed:
        terms = {name: column for name, column in terms.items() if name[1] != "type" or not places}
    if chosen and not finder.typed and not places and any(meaning in VOLS for _, meaning in terms):
        chosen = {}  # a vol needs no call or put
    if finder.typed and not any(side == "" for side, meaning in (*chosen, *terms) if meaning in (*QUOTED, *VOLS)):
        # One side's name on every row's figure, as in p_close, is no side.
        return {("", meaning): column for (_, meaning), column in (chosen | terms).items()}
    # A column that cannot be read is taken for want of any other, so that the refusal names its line and value.
    have = {meaning for _, meaning in (*chosen, *terms)}
    needs = {"strike": ("symbol",), "type": ("symbol", "vol"), "expiry": ("symbol", *SPANS), "date": (), "spot": ()}
    for meaning, others in (needs | dict.fromkeys(QUOTED, (*QUOTED, *VOLS))).items():
        if meaning in unreadable and not have & {meaning, *others} and not (meaning == "type" and places):
            terms["", meaning] = unreadable[meaning]
    return chosen | terms


def _matching(columns: list[Column], chosen: Chosen) -> Column:
    """The most trusted, unless one is named after the chosen bid or ask, as underlying_bid_1545 is."""
    ends = tuple(key(column.cells.name) for (_, meaning), column in chosen.items() if meaning != "price")
    if columns[0].hint.meaning in ("spot_bid", "spot_ask") and not columns[0].hint.given:
        return next((column for column in columns if key(column.cells.name).endswith(ends)), columns[0])
    return columns[0]


def _layout(table: Table, chosen: Chosen, columns: list[Column]) -> Layout:
    """Read the chosen columns whole, with the puts of a two-sided table under its calls."""
    used = {f"{side}_{meaning}".strip("_"): column.name for (side, meaning), column in chosen.items()}
    layout = Layout({}, used, [column for column in columns if column not in chosen.values() and column.common])
    if not chosen:
        return layout
    whole = table.columns({column.position for column in chosen.values()})
    by_side: dict[str, dict[str, pd.Series]] = {"": {}, "call": {}, "put": {}}
    for (side, meaning), column in chosen.items():
        by_side[side][meaning] = whole[column.position]
    shared = by_side.pop("")
    sides = {side: {**shared, **cells} for side, cells in by_side.items() if cells.keys() & {*QUOTED, *VOLS}}
    if not sides:
        layout.cells = shared
        return layout
    lines = next(iter(whole.values())).index
    blank = pd.Series("", lines, object)
    for side, cells in sides.items():
        cells["side"] = pd.Series(side, lines, object, "side")
    names = {meaning: column.name for cells in sides.values() for meaning, column in cells.items()}
    for meaning, name in names.items():
        layout.cells[meaning] = pd.concat([cells.get(meaning, blank) for cells in sides.values()]).rename(name)
    return layout
