"""The ways in which a contract is written. Each pattern names the same parts, and is matched in capitals.

root, strike and kind (its first letter is C or P); then `date` as text, month first where that is in doubt, or year,
month and day. `letter` stands for both the month and the kind.
"""

import re

from jaxprice.chains._reading.listings import CRYPTO, INDIA, US, Venue

_PARTS = {
    "<root>": r"(?P<root>[1-4]?[A-Z][A-Z./]{0,5}\d?)",
    "<coin>": r"(?P<root>[A-Z]+(?:_[A-Z]+)?)",
    "<yymmdd>": r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    "<strike>": r"(?P<strike>\d+(?:[D.]\d+)?)",
    "<kind>": r"(?P<kind>[CP])",
}
_WRITTEN = [
    # AAPL251003C00110000, with or without OCC's padding; OptionMetrics and brokers write the strike more briefly.
    (US, r"(?:O:|[.-])?<root> *<yymmdd><kind><strike>"),
    # 11 Jan 1075.00 (SPXW1128A1075-E): the letter is A to L for the months of calls, and M to X for those of puts.
    (US, r"(?:.{0,30}\()?(?P<root>[A-Z]+\d?)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])<strike>(?:-[A-Z0-9]+)?\)?"),
    # Bloomberg: XYZ US 09/19/25 C100 Equity
    (US, r"<root> US (?P<date>\d\d?/\d\d?/\d\d(?:\d\d)?) <kind><strike>(?: EQUITY| INDEX)?"),
    (None, r"<root>(?: [A-Z]{2})? (?P<date>\d\d?/\d\d?/\d\d(?:\d\d)?) <kind><strike> (?:EQUITY|INDEX)"),
    # Deribit and Bybit: ETH-9JAN26-3400-C, XRP_USDC-9JAN26-0D625-P, BTC-27JUN25-70000-C-USDT
    (CRYPTO, r"<coin>-(?P<date>\d\d?[A-Z]{3}\d\d)-<strike>-<kind>(?:-USD[TC])?"),
    # OKX and Binance: BTC-USD-250627-70000-C, BTC-250627-70000-C
    (CRYPTO, r"<coin>(?:-USD[TC]?)?-<yymmdd>-<strike>-<kind>"),
    # NSE: OPTIDXNIFTY24-04-2025CE20000.00
    (INDIA, r"OPT(?:IDX|STK)(?P<root>[A-Z&-]+)(?P<day>\d\d)-(?P<month>\d\d)-(?P<year>\d{4})<kind>E<strike>"),
]


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"(?<!\?P)<\w+>", lambda part: _PARTS[part[0]], pattern), re.ASCII)


GRAMMARS: list[tuple[Venue | None, re.Pattern[str]]] = [(venue, _compiled(pattern)) for venue, pattern in _WRITTEN]
