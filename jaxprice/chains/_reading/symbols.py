"""Contract symbols, by their grammar."""

import datetime as dt
import re
from typing import Any, NamedTuple

from jaxprice.chains._tables.dates import moment
from jaxprice.chains._tables.values import clean

# AAPL251003C00110000, with or without OCC's padding; OptionMetrics and brokers write the strike more briefly.
_OCC = re.compile(r"(?:O:|[.-])?([A-Z][A-Z./]{0,5}\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d+(?:\.\d+)?)")
# 11 Jan 1075.00 (SPXW1128A1075-E): year, day, and a letter for the month that is A-L for calls and M-X for puts.
_OLD_CBOE = re.compile(r"(?:.{0,30}\()?([A-Z]+\d?)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-[A-Z0-9]+)?\)?")
# ETH-9JAN26-3400-C, XRP_USDC-9JAN26-0D625-P
_DERIBIT = re.compile(r"([A-Z]+(?:_[A-Z]+)?)-(\d\d?[A-Z]{3}\d\d)-(\d+(?:[D.]\d+)?)-([CP])")

_INDEX_OF_ROOT = {"SPXW": "SPX", "SPXPM": "SPX", "SPXQ": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
EUROPEAN_INDICES = {"SPX", "XSP", "NDX", "XND", "RUT", "MRUT", "DJX", "VIX", "XEO", "MXEA", "MXEF"}
EUROPEAN_INDICES |= {"NIFTY", "BANKNIFTY", "FINNIFTY", "DAX", "SX5E"}


class Contract(NamedTuple):
    underlying: str
    expiry: dt.datetime
    strike: float
    type: str
    exercise: str
    morning: bool = False  # settled on the opening prices
    crypto: bool = False


def underlying_of(root: str) -> str:
    root = root.upper().lstrip("^$_.")
    return _INDEX_OF_ROOT.get(root, root)


def contract(cell: Any) -> Contract | None:
    """What a symbol says, or None if it follows no known grammar."""
    text = clean(cell).upper()[:80]
    try:
        if match := _OCC.fullmatch(text):
            root, year, month, day, kind, digits = match.groups()
            thousandths = digits.isdigit() and (len(digits) == 8 or " " in text and len(digits) > 3)
            return _listed(root, year, int(month), day, float(digits) / (1000 if thousandths else 1), kind == "C")
        if match := _OLD_CBOE.fullmatch(text):
            root, year, day, letter, digits = match.groups()
            put, months = divmod(ord(letter) - ord("A"), 12)
            return _listed(root, year, months + 1, day, float(digits), not put)
        if (match := _DERIBIT.fullmatch(text)) and (date := moment(match[2])):
            expiry, strike = date.replace(hour=8, tzinfo=dt.UTC), float(match[3].replace("D", "."))
            return Contract(match[1], expiry, strike, "call" if match[4] == "C" else "put", "european", crypto=True)
    except ValueError:
        pass
    return None


def _listed(root: str, year: str, month: int, day: str, strike: float, call: bool) -> Contract:
    """An option listed in the United States, where all but index options are American."""
    name = underlying_of(root)
    exercise = "european" if name in EUROPEAN_INDICES else "american"
    expiry = dt.datetime(2000 + int(year), month, int(day))
    return Contract(name, expiry, strike, "call" if call else "put", exercise, root in _MORNING_ROOTS)
