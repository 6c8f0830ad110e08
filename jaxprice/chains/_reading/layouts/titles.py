"""What the lines around a table say: its spot, date and rates, and the expiry or side of each block."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxprice.chains._reading.columns.headers import hint, ideas_in
from jaxprice.chains._reading.columns.names import Vocabulary
from jaxprice.chains._tables.dates import is_date
from jaxprice.chains._tables.sheets import Row
from jaxprice.chains._tables.table import Table
from jaxprice.chains._tables.values import clean, is_number, key, number, reads_as

_FACTS = {
    **{name: name for name in ("spot", "date", "rate", "dividend_yield", "expiry", "forward")},
    **dict.fromkeys(("underlying", "underlying_price"), "spot"),
    "price": "price",
}
_LABEL = re.compile(r"#? *([^\d:=]{1,30})[:=] *(.*)")
_DATE = re.compile(
    r"(?<![a-z\d./])(?=(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[- ]?[a-z]{3,9}[-, ']{0,2}\d{2,4}"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? '?\d{2,4})(?!\d)((?:t|,? (?:at |@ )?)\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?"
    r"( ?[a-z]{1,4}\b(?:[+-][\d:]+)?| ?[+-]\d\d:?\d\d)?)"
)
_OF_QUOTES = re.compile(r"\b(as of|as on|as at|on|dated?:?|at) $")
_OF_EXPIRY = re.compile(r"\bexp|\bmaturi|\(\d+ ?d?(te)?\)")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W{0,2}\d")
_IN_A_NAME = (
    re.compile(r"option-chain-\w+-(?P<underlying>.+)-(?P<expiry>\d\d?-[a-z]{3}-\d{4})", re.IGNORECASE),  # NSE
    re.compile(r"(?:^|[-_ ])exp(?:iry|iration)?[-_ ](?P<expiry>\d{4}-\d\d-\d\d)", re.IGNORECASE),
)


def _line(cells: list[Any]) -> str:
    return ", ".join(filter(None, map(clean, cells[:40])))[:300].lower()


def _date_in(text: str) -> tuple[str, str] | None:
    """The first date in a line, with its time if it has one, and what comes before it."""
    for match in _DATE.finditer(text):
        day, time, zone = (part or "" for part in match.groups())
        if found := next(filter(is_date, (day + time + zone * bool(time), day + time, day)), None):
            return found, text[: match.start()]
    return None


def name_facts(name: str | None) -> dict[str, str]:
    return next((match.groupdict() for pattern in _IN_A_NAME if (match := pattern.search(name or ""))), {})


def title_facts(table: Table, words: Vocabulary) -> dict[str, Any]:
    """The spot, date, rates and expiry that the lines above the header state, as raw cells."""
    facts: dict[str, Any] = {}
    for row, below in zip(table.titles, [*table.titles[1:], []], strict=False):
        texts = [clean(cell) for cell in row[:60]]
        pairs = [(match[1], match[2]) for text in texts if (match := _LABEL.fullmatch(text))]
        pairs += zip(texts, row[1:], strict=False)
        if not any(re.search(r"\d", text) for text in texts):  # a small table of its own
            pairs += zip(texts, below, strict=False)
        for label, value in pairs:
            meaning = "price" if key(label) == "index" else _FACTS.get(hint(label, words).meaning)
            if key(label) in ("div", "dividend", "dividends") and "%" in str(value):
                meaning = "dividend_yield"
            if meaning and (is_date(value) if meaning in ("date", "expiry") else is_number(value)):
                facts.setdefault(meaning, value if meaning in ("date", "expiry") else _own_number(value))
        # The old CBOE download has no labels: "SPX (S&P 500 INDEX),1290.59,+7.24", then "Jan 24 2011 @ 14:03 ET".
        if len(row) > 2 and re.fullmatch(r"\S+ \(.+\)", texts[0]) and is_number(row[1]):
            facts.setdefault("spot", _own_number(row[1]))
        if (dated := _date_in(line := _line(row))) and not any(is_date(value) for _, value in pairs):
            if _OF_EXPIRY.search(line) and not _OF_QUOTES.search(dated[1]) or re.search(r"\bexp\w* on $", dated[1]):
                facts.setdefault("expiry", dated[0])
            elif not (_headings(table.remarks) and dated[0] == _first_heading(table)):
                facts.setdefault("as of" if re.search(r"\bas (of|on|at) $", dated[1]) else "date", dated[0])
    if "as of" in facts:  # which says more than the day of printing
        facts["date"] = facts.pop("as of")
    return {"spot": facts.pop("price"), **facts} if "price" in facts else facts


def footer_date(table: Table) -> str | None:
    """The stamp in a line such as "Downloaded as of 03-14-2025 03:15pm CST"."""
    dates = (_date_in(_line(cells)) for _, cells in table.remarks[-3:])
    return next((dated[0] for dated in dates if dated and _OF_QUOTES.search(dated[1])), None)


def _own_number(cell: Any) -> Any:
    """A title is often left as it came when the table is saved with another decimal mark."""
    readings = [number(cell, mark) for mark in ".," if reads_as(number, cell, mark)]
    return readings[0] if len(readings) == 1 and "%" not in str(cell) else cell


def _expiry_in(cells: list[Any]) -> str | None:
    dated = _date_in(line := _line(cells))
    return dated[0] if dated and (not _OF_QUOTES.search(dated[1]) or _OF_EXPIRY.search(line)) else None


def _side_in(cells: list[Any]) -> str | None:
    sides = ideas_in(" ".join(word for word in _line(cells).split() if len(key(word)) > 2))[0] & {"call", "put"}
    return next(iter(sides)) if len(sides) == 1 else None


def _headings(remarks: list[Row], read: Any = _expiry_in) -> list[tuple[int, str]]:
    return [(line, said) for line, cells in remarks[:20_000] if (said := read(cells))]


def _first_heading(table: Table, read: Any = _expiry_in) -> str | None:
    """That of the first block, if it stands above the header and not under it."""
    if (headings := _headings(table.remarks[:3], read)) and headings[0][0] < table.first_line:
        return None
    return next(filter(None, map(read, reversed(table.titles))), None)


def has_dated_headings(table: Table) -> bool:
    return bool(_headings(table.remarks))


def from_headings(table: Table, lines: pd.Index, meaning: str) -> pd.Series | None:
    """The expiry, or the side, that the heading of each line's block gives."""
    read = _expiry_in if meaning == "expiry" else _side_in
    headings = [(line, said) for line, said in _headings(table.remarks, read) if line < lines.max()]
    if not headings:
        return None
    if meaning == "expiry":  # a block whose heading has no full date has no known expiry
        undated = [line for line, cells in table.remarks if not read(cells) and _MONTH.search(_line(cells))]
        headings = sorted([*headings, *((line, "") for line in undated)])
    starts, said = zip(*headings, strict=True)
    cells = np.array([_first_heading(table, read) or "", *said], object)
    return pd.Series(cells[np.searchsorted(starts, lines)], lines, object, "the heading")
