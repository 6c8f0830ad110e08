"""Where an option is listed, and what its root says of settlement and exercise."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo


class Venue(NamedTuple):
    """A market's hours. Options expire at the close, or at the open if they are settled in the morning."""

    name: str
    zone: dt.tzinfo
    opens: dt.time | None  # None if it never shuts
    closes: dt.time


US = Venue("us", ZoneInfo("America/New_York"), dt.time(9, 30), dt.time(16))
INDIA = Venue("india", ZoneInfo("Asia/Kolkata"), dt.time(9, 15), dt.time(15, 30))
CRYPTO = Venue("crypto", dt.UTC, None, dt.time(8))
VENUES = {venue.name: venue for venue in (US, INDIA, CRYPTO)}


class Listing(NamedTuple):
    venue: Venue | None = None
    exercise: str | None = None
    morning: bool = False  # settled on the opening prices
    adjusted: bool = False  # delivers something other than the usual shares, as after a merger or a split
    on_futures: bool = False  # each expiry follows its own future, which cannot be had by holding the spot


# Each index's roots that are settled in the morning, then in the afternoon.
_INDICES = {
    "SPX": ("SPX", "SPXW SPXPM SPXQ"),
    "XSP": ("XSPAM", "XSP"),
    "NDX": ("NDX", "NDXP"),
    "RUT": ("RUT", "RUTW RUTQ"),
    "DJX": ("DJX", "DJXW"),
    "VIX": ("VIX VIXW", ""),
    "CBTX": ("CBTX", "CBTXW"),
    "MBTX": ("MBTX", "MBTXW"),
    **{name: (name, "") for name in ("MNX", "RUI", "RLG", "RLV", "SPESG")},
    **{name: ("", name) for name in "NANOS XND NQX MRUT OEX XEO MXEA MXEF MXUSA MXACW MXWLD".split()},
}
_INDEX_ROOTS = {
    root: (index, Listing(US, "american" if index == "OEX" else "european", not late, on_futures=index == "VIX"))
    for index, sessions in _INDICES.items()
    for late, roots in enumerate(sessions)
    for root in roots.split()
}
_ELSEWHERE = {
    **dict.fromkeys("NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY NIFTYNXT50 SENSEX BANKEX".split(), Listing(INDIA, "european")),
    **dict.fromkeys("DAX ODAX SX5E OESX SMI UKX FTSE N225 NKY HSI KOSPI200".split(), Listing(None, "european")),
}


def underlying_of(root: str) -> str:
    """SPX for ^SPX, $SPX.X or SPXW."""
    root = root.upper().lstrip("^$_.").removesuffix(".X")
    return _INDEX_ROOTS.get(root, (root,))[0]


def is_index(name: str) -> bool:
    return underlying_of(name) in _INDICES


def us_listing(root: str) -> tuple[str, Listing]:
    """The underlying and the terms of a root in the United States, where all but index options are American."""
    if root[0] in "1234":
        # FLEX: an odd digit is American. On an index, 1 and 2 are settled in the morning.
        name, listing = us_listing(root[1:])
        style = "american" if root[0] in "13" else "european"
        return name, listing._replace(exercise=style, morning=is_index(name) and root[0] in "12")
    return _INDEX_ROOTS.get(root) or (root, Listing(US, "american", adjusted=root[-1].isdigit()))


def listing_by_name(name: str | None) -> Listing:
    """What is known of the options on an index from its name alone, which does not tell one root from another."""
    if name in _INDICES:
        return us_listing(name)[1]._replace(morning=not _INDICES[name][1])
    return _ELSEWHERE.get(name or "", Listing())
