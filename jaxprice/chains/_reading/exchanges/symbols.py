"""What a contract's symbol says."""

import datetime as dt
import math
from typing import Any, NamedTuple

from jaxprice.chains._reading.exchanges.grammars import GRAMMARS
from jaxprice.chains._reading.exchanges.listings import US, Listing, Venue, is_index, listing_by_name, us_listing
from jaxprice.chains._tables.dates import day_of, moment
from jaxprice.chains._tables.values import clean

_LATE_MONTHS = {"O": 10, "N": 11, "D": 12}


class Contract(NamedTuple):
    underlying: str
    expiry: dt.date
    strike: float
    type: str
    listing: Listing
    described: bool = False  # spelled out by a vendor, as FLEX and private contracts are too


def contract(cell: Any, spot: float | None = None) -> Contract | None:
    """None if the cell follows no known grammar. The spot settles whether a strike is written in thousandths."""
    text = clean(cell).upper()
    if not 8 <= len(text) <= 100:
        return None
    for venue, pattern in GRAMMARS:
        if match := pattern.fullmatch(text):
            try:
                return _contract(match.groupdict(), venue, " " in text, spot)
            except ValueError:
                continue
    return None


def _contract(parts: dict[str, str], venue: Venue | None, spaced: bool, spot: float | None) -> Contract:
    if letter := parts.get("letter"):
        put, months = divmod(ord(letter) - ord("A"), 12)
        parts |= {"month": str(months + 1), "kind": "CP"[put]}
    if "date" in parts:
        if (written := moment(parts["date"], "mdy")) is None:
            raise ValueError("has no date")
        expiry = day_of(written)
    else:
        month = _LATE_MONTHS.get(parts["month"]) or int(parts["month"])
        expiry = dt.date(2000 + int(parts["year"]) % 100, month, int(parts["day"]))
    name, digits = parts["root"], parts["strike"].replace(",", "")
    strike = float(digits.replace("D", "."))
    if venue is US and "date" in parts and listing_by_name(name).exercise and not is_index(name):
        venue = None  # an index from elsewhere, spelled out by a broker
    if venue is US:
        name, listing = us_listing(name)
        in_full = {"date", "letter", "plain"} & parts.keys()
        if digits.isdigit() and not in_full and _in_thousandths(digits, name, spaced, spot):
            strike /= 1000
        if listing.morning and "date" in parts and not listing_by_name(name).morning:
            listing = listing._replace(morning=_in_the_morning(parts, expiry))
    else:
        listing = Listing(venue, "european") if venue else listing_by_name(name)
    return Contract(name, expiry, strike, "call" if parts["kind"][0] == "C" else "put", listing, "date" in parts)


def _in_the_morning(parts: dict[str, str], expiry: dt.date) -> bool:
    """A description may name the index and not the root. Only its monthly options settle in the morning."""
    if parts.get("session") or parts.get("series"):
        return parts.get("session") == "AM"
    return expiry.weekday() in (3, 4, 5) and 15 <= expiry.day - expiry.weekday() + 4 <= 21


def _in_thousandths(digits: str, name: str, spaced: bool, spot: float | None) -> bool:
    """OCC's eight digits always are. OptionMetrics drops their leading zeros, so that C5000 is 5 or 5,000."""
    if len(digits) > 6 or len(digits) < 3 or not digits.endswith("0"):
        return len(digits) > 6
    if spot is not None:
        return int(digits) > math.sqrt(1000) * spot
    return spaced and len(digits) > (5 if is_index(name) else 3)
