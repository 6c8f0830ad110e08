"""What each row of a book holds: an option, shares, something else, or nothing but a total or a remark."""

import dataclasses
import functools
import re
from collections.abc import Callable
from typing import Any

from jaxprice.chains._books.columns import Layout, Words, layout_of
from jaxprice.chains._books.statement import Section, Statement
from jaxprice.chains._books.terms import PAYOFFS
from jaxprice.chains._reading.exchanges.listings import underlying_of
from jaxprice.chains._reading.exchanges.symbols import Contract, contract
from jaxprice.chains._tables.values import clean, is_missing, is_number, key, shown

_TICKER = re.compile(r"[\^$./]?[A-Z][A-Z0-9&]{0,9}([./ _-][A-Z]{1,4})?|\d{4,6}\.[A-Z]{1,2}", re.IGNORECASE)
_TOTAL = re.compile(r"(?!SUM$)(?i:((grand|sub|account|overall|positions|portfolio) ?)?totals?|sum|summe|gesamt) ?:?")
_CASH = re.compile(r"[A-Z]{3}XX|.*\*\*|(?i:\$?cash( .*)?|pending activity|usd)")  # money funds' tickers end in XX
_STOCK = re.compile(r"stocks?|stk|shares?|equity|equities|commonstock|underlying|spot|etfs?|etfsclosedendfunds")
_NOT_STOCK = re.compile(r".*(opt|futur|warrant|bond|fixedincome).*|fut|fop|war|cfd")
_OPTION_WORDS = re.compile(r"\b(call|put)\b.*\d|\d.*\b(call|put)\b", re.IGNORECASE)
# thinkorswim lists options under their underlying's line, each as its size, its expiry and its strike.
_ROOTLESS = re.compile(r"\d+(/\d+)? .*\d\d \S*.* (CALL|PUT)")
_SIZE = re.compile(r"\S+ (\d+) (\(.*\) )?\d\d? [A-Z]{3} \d\d .*")
_TERMS = ("strike", "maturity", "days")


@dataclasses.dataclass
class Position:
    line: int
    cells: dict[str, Any]  # as written, by header
    given: dict[str, Any]  # those that are filled, by meaning
    headers: dict[str, str]  # by meaning
    text: str = ""  # the symbol or the description that names the row
    name: str | None = None  # of the underlying
    listed: Contract | None = None
    is_shares: bool = False
    on_futures: bool = False
    problem: str = ""


def positions_of(statement: Statement, words: Words, spot: float) -> list[Position]:
    """The statement's positions in order. What is left out, and which columns have no effect, goes to its notes."""
    positions, left_out, unused = [], list[tuple[int, str]](), dict[str, None]()
    parse = functools.lru_cache(100_000)(lambda cell: contract(cell, spot))
    for section in statement.sections:
        width = len(section.header)
        problems = {line: _misfit(cells, width) for line, cells in section.rows if statement.separator}
        section.rows = [(line, (cells + [""] * width)[:width]) for line, cells in section.rows]
        names = _names(section)
        _under_their_underlyings(section, words)
        layout = layout_of(section.header, section.rows, words)
        headers = {meaning: names.get(i, meaning) for meaning, i in layout.at.items()}
        lots = _lots(section)
        for line, cells in section.rows:
            given = {meaning: cells[i] for meaning, i in layout.at.items() if clean(cells[i])}
            position = Position(line, {name: cells[i] for i, name in names.items()}, given, headers)
            _identify(position, cells, layout, parse)
            if line in lots or _is_aside(position, cells, layout):
                left_out.append((line, position.text or next(filter(clean, cells), "")))
            else:
                position.problem = problems.get(line) or position.problem
                positions.append(position)
        used = {*layout.at.values(), *layout.contracts}
        unused |= {name: None for i, name in names.items() if i not in used and key(name) != "id"}
    if left_out:
        some = ", ".join(f"line {line} {shown(text)}" for line, text in left_out[:5])
        more = f" and {len(left_out) - 5} more" * (len(left_out) > 5)
        statement.notes.append(f"left out as cash, totals, lots or remarks: {some}{more}")
    if unused:
        statement.notes.append(f"carried along without affecting the prices: {', '.join(map(shown, unused))}")
    return sorted(positions, key=lambda position: position.line)


def _misfit(cells: list[Any], width: int) -> str:
    if not "".join(cells[width:]).strip():
        return ""
    return f"{len(cells)} cells where the header has {width}; perhaps a value holds an unquoted separator"


def _names(section: Section) -> dict[int, str]:
    """A name of its own for each column that has a header or any content."""
    names: dict[int, str] = {}
    counts: dict[str, int] = {}
    for i, header in enumerate(section.header):
        if clean(header) or any(clean(cells[i]) for _, cells in section.rows):
            name = clean(header) or f"column_{i + 1}"
            names[i] = f"{name}.{counts[name]}" if name in counts else name
            counts[name] = counts.get(name, 0) + 1
    return names


def _lots(section: Section) -> set[int]:
    """The lines on which Interactive Brokers breaks a position down, after it has given the whole."""
    for i, header in enumerate(section.header):
        if key(header) in ("datadiscriminator", "levelofdetail"):
            if any(key(cells[i]) == "summary" for _, cells in section.rows):
                return {line for line, cells in section.rows if key(cells[i]) != "summary"}
    return set()


def _under_their_underlyings(section: Section, words: Words) -> None:
    """Give each line of a thinkorswim position statement the ticker that heads its group."""
    meanings = [(words.meaning(cell) or ("",))[0] for cell in section.header]
    if key(section.header[0]) != "instrument" or "quantity" not in meanings:
        return
    if "payoff" in meanings or "strike" in meanings:
        return
    if "days" not in meanings and not any(_ROOTLESS.fullmatch(clean(cells[0])[:80]) for _, cells in section.rows):
        return
    quantity, head, after_head = meanings.index("quantity"), None, False
    heads = set()
    for line, cells in section.rows:
        text = clean(cells[0])[:80]
        # The first line under a ticker, if it is no option, is the company's name with the shares held.
        company = after_head and is_number(cells[quantity]) and (" " in text or len(text) > 6) and text[0] != "/"
        after_head = False
        if contract(text):
            continue
        if head and _ROOTLESS.fullmatch(text):
            cells[0] = f"{clean(head[0])} {text}"
        elif head and company:
            cells[0], head[quantity] = head[0], ""
        elif _TICKER.fullmatch(text) and text.isupper():
            head, after_head = cells, True
            heads.add(line)
    section.rows = [(line, cells) for line, cells in section.rows if line not in heads or clean(cells[quantity])]


def _has_terms(given: dict[str, Any]) -> bool:
    return PAYOFFS.get(key(given.get("payoff", "")), "cash") != "cash" or any(
        not is_missing(given.get(name, "")) and clean(given[name]).strip("0.") for name in _TERMS
    )


def _identify(position: Position, cells: list[Any], layout: Layout, parse: Callable[[Any], Contract | None]) -> None:
    given = position.given
    symbol, underlying, description = (
        "" if is_missing(cell := given.get(name, "")) else clean(cell)
        for name in ("symbol", "underlying", "description")
    )
    classes = [key(cells[i]) for i in layout.classes]
    position.on_futures = any("futur" in each or each == "fop" for each in classes) or "/" in (
        symbol[:1],
        underlying[:1],
    )
    if "short" in classes:  # among Margin and Cash
        given.setdefault("side", "short")
    for i in layout.contracts:
        if listed := parse(cells[i]):
            position.text, position.name, position.listed = clean(cells[i]), listed.underlying, listed
            position.on_futures |= listed.listing.on_futures
            if size := _SIZE.fullmatch(position.text):
                given.setdefault("multiplier", size[1])
            return
    if _has_terms(given):
        # Only a column named Symbol is taken to name the underlying of a row that spells out its terms.
        named = key(position.headers.get("symbol", "")) == "symbol" and (
            not layout.contracts or _TICKER.fullmatch(symbol)
        )
        name = underlying or (symbol if named else "")
        position.name = underlying_of(name) if name else None
        if not {"payoff", "strike"} & given.keys() and (symbol or description) and layout.contracts:
            position.text, position.problem = symbol or description, "is not a contract symbol of a known form"
        return
    position.text = name = symbol or underlying or description
    is_stock = any(map(_STOCK.fullmatch, classes))
    is_other = any(map(_NOT_STOCK.fullmatch, classes)) or position.on_futures or _OPTION_WORDS.search(description[:100])
    is_ticker = _TICKER.fullmatch(name) and len(re.findall(r"\d", name)) < (7 if name[0].isdigit() else 4)
    if is_ticker and (symbol or underlying or layout.contracts) and (is_stock or not is_other):
        position.name, position.is_shares = underlying_of(name), True
    elif is_stock and (underlying or not symbol):
        position.name, position.is_shares = underlying_of(underlying) if underlying else None, True
    elif name and ("payoff" not in given or symbol or underlying):
        position.problem = "is neither shares nor a contract symbol of a known form"
    else:
        position.text = ""


def _is_aside(position: Position, cells: list[Any], layout: Layout) -> bool:
    """Whether a row is a total, cash, a heading or a footer."""
    if (
        position.listed
        or {"payoff", "strike", "maturity"} <= position.given.keys()
        and is_number(position.given["strike"])
    ):
        return False
    given, filled = position.given, [clean(cell) for cell in cells if not is_missing(cell)]
    if not filled or filled[0].startswith("# ") and not is_number(given.get("strike", "")):
        return True
    if len(filled) < len(cells) and any(_TOTAL.fullmatch(text) for text in (filled[0], position.text)):
        return True
    if _has_terms(given):
        wordy = len(filled) == 1 or not re.search(r"\d", "".join(filled))  # as a line of units is
        return wordy and not any(key(text) in PAYOFFS for text in filled)
    if position.text and _CASH.fullmatch(position.text) and "Stock" not in "".join(map(str, cells)):
        return True
    if "$" in clean(given.get("quantity", "")):  # a balance, listed under the table
        return True
    if any(key(cells[i]) in ("forex", "cashandmoneymarket") for i in layout.classes):
        return True
    if position.is_shares and position.text.isupper() and (len(filled) > 1 or len(cells) == 2):
        return False
    return is_missing(given.get("quantity", "")) and ("quantity" in layout.at or len(filled) == 1 < len(cells))
