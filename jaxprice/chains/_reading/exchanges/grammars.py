"""The ways in which a contract is written. Each pattern names the same parts, and is matched in capitals.

root, strike and kind (its first letter is C or P); then `date` as text, month first where that is in doubt, or year,
month and day. `letter` stands for both the month and the kind. `plain` marks a strike that is never in thousandths, and
`session` or `series` tells when an index option settles.
"""

import re

from jaxprice.chains._reading.exchanges.listings import CRYPTO, INDIA, US, Venue

_PARTS = {
    "<root>": r"(?P<root>[1-4]?[A-Z][A-Z./]{0,5}\d?)",
    "<coin>": r"(?P<root>[A-Z]+(?:_[A-Z]+)?)",
    "<yymmdd>": r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    "<strike>": r"(?P<strike>\d+(?:[D.]\d+)?)",
    "<opra>": r"(?P<root>[A-Z]+\d?)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])(?P<strike>\d+(?:\.\d+)?)",
    "<kind>": r"(?P<kind>[CP])",
    # As brokers spell them out: 06/20/2025, 2025-06-20, 20JUN25, 20 JUN 25, JUN 20, 2025 or JUN20'25; $5,600.00; CALL
    "<spelled>": r"(?P<date>\d\d?/\d\d?/\d\d(?:\d\d)?|\d{4}-\d\d-\d\d|\d\d?[ -]?[A-Z]{3,9}[ -]?'?\d\d(?:\d\d)?"
    r"|[A-Z]{3,9}[ -]?\d\d?(?:,? |-| ?')\d\d(?:\d\d)?)",
    "<price>": r"\$?(?P<strike>(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?)",
    "<word>": r"(?P<kind>CALLS?|PUTS?|[CP]E?)",
    "<nifty>": r"(?P<root>(?:BANK|FIN|MIDCP)?NIFTY|BANKEX|SENSEX)",
    "<padded>": r"\$?(?P<root>[1-4]?[A-Z][A-Z./]{0,9}\d?) +",
}
_WRITTEN = [
    # AAPL251003C00110000, with or without OCC's padding; OptionMetrics and brokers write the strike more briefly.
    (US, r"(?:O:|[.+-] ?)?<root>(?: *|-{1,5})<yymmdd><kind><strike>"),
    # 11 Jan 1075.00 (SPXW1128A1075-E): the letter is A to L for the months of calls, and M to X for those of puts.
    # China's index options, such as IO2506C3400, look the same and are not.
    (US, r"(?![IHM]O\d{4}[CP])(?:.{0,30}\()?<opra>(?:-[A-Z0-9]+)?\)?"),
    # At the end of a row's label or an address: Apr.17.2025.calls.XYZ250417C00170000
    (US, r".{0,90}[./](?P<root>[A-Z]{1,6}\d?)-*<yymmdd><kind>(?P<strike>\d{8})"),
    # Bloomberg: XYZ US 09/19/25 C100 Equity
    (US, r"<root> US (?P<date>\d\d?/\d\d?/\d\d(?:\d\d)?) <kind><strike>(?: EQUITY| INDEX)?"),
    (None, r"<root>(?: [A-Z]{2})? (?P<date>\d\d?/\d\d?/\d\d(?:\d\d)?) <kind><strike> (?:EQUITY|INDEX)"),
    # Deribit and Bybit: ETH-9JAN26-3400-C, XRP_USDC-9JAN26-0D625-P, BTC-27JUN25-70000-C-USDT
    (CRYPTO, r"<coin>-(?P<date>\d\d?[A-Z]{3}\d\d)-<strike>-<kind>(?:-USD[TC])?"),
    # OKX and Binance: BTC-USD-250627-70000-C, BTC-250627-70000-C
    (CRYPTO, r"<coin>(?:-USD[TC]?)?-<yymmdd>-<strike>-<kind>"),
    # NSE: OPTIDXNIFTY24-04-2025CE20000.00
    (INDIA, r"OPT(?:IDX|STK)(?P<root>[A-Z&-]+)(?P<day>\d\d)-(?P<month>\d\d)-(?P<year>\d{4})<kind>E<strike>"),
    # India's brokers: NIFTY24APR2520000CE, and the weekly NIFTY2541720000CE, whose months run 1 to 9, O, N, D.
    # A monthly NIFTY25APR22500CE has no day, and must not pass for a strike of 500 in 2022.
    (INDIA, r"<nifty>(?P<date>\d\d[A-Z]{3}\d\d)(?P<strike>[1-9]\d{3,5})<kind>E"),
    (INDIA, r"<nifty>(?P<year>\d\d)(?P<month>[1-9OND])(?P<day>\d\d)(?P<strike>[1-9]\d{3,5})<kind>E"),
    # Barchart: XYZ|20250620|90.00C
    (US, r"\$?<root>\|(?P<date>\d{8})\|<price>(?P<series>W)?<kind>"),
    # Schwab, Fidelity, E*Trade and Interactive Brokers: XYZ 06/20/2025 90.00 C, XYZ JUN 20 2025 $90 CALL,
    # XYZ Jun 20 '25 $90 Call, XYZ 20JUN25 90 C, XYZ Jun20'25 90 CALL @AMEX
    (US, r"<padded><spelled> +<price> ?<word>(?: @[A-Z]+| \((?P<session>AM|PM)\))?"),
    # Robinhood: XYZ 6/20/2025 Call $90.00, XYZ $90 Call 6/20/2025
    (US, r"<padded><spelled> +<word> ?<price>"),
    (US, r"<padded><price> ?<word> +(?:EXP )?<spelled>"),
    # Trade confirmations: CALL XYZ 06/20/25 90, CALL (XYZ) XYZ INC JUN 20 25 $90 (100 SHS)
    (US, r"<word> <padded><spelled> +<price>"),
    (US, r"<word> \(<root>\) .{0,50} <spelled> <price> \(100 SHS\)"),
    # thinkorswim: XYZ 100 (Weeklys) 20 JUN 25 90 CALL
    (
        US,
        r"<padded>\d+ (?:\((?P<series>WEEKLYS|QUARTERLYS|EOM)\) )?<spelled> (?:\[(?P<session>AM|PM)\] )?<price> <word>",
    ),
    # Vanguard and Futu: XYZ 250620 C 90.00, XYZ 250620 90.00C
    (US, r"<padded><yymmdd> <word> (?P<plain>)<price>"),
    (US, r"<padded><yymmdd> (?P<plain>)<price> ?<word>"),
    # TD Ameritrade and Questrade: XYZ_062025C90, XYZ20Jun25C90.00
    (US, r"<root>_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)<kind>(?P<plain>)<price>"),
    (US, r"(?P<root>[A-Z.]{1,6})(?P<date>\d\d?[A-Z]{3}\d\d)<kind><price>"),
    # Interactive Brokers' API: XYZ JUN2025 90 C [XYZ 250620C00090000 100]
    (US, r".{0,50}\[<root> *<yymmdd><kind>(?P<strike>\d{8}) 100\]"),
]


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"(?<!\?P)<\w+>", lambda part: _PARTS[part[0]], pattern), re.ASCII)


GRAMMARS: list[tuple[Venue | None, re.Pattern[str]]] = [(venue, _compiled(pattern)) for venue, pattern in _WRITTEN]
