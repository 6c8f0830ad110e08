"""Labels that name a place on a smile by its delta."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxprice.chains._tables.values import clean, is_number, key, number

_KINDS = {
    "atm": "atm atmf atmstraddle dns",
    "rr": "rr riskreversal",
    "bf": "bf fly butterfly str strangle",
    "call": "c call",
    "put": "p put",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words.split()}
_FILLER = "(?:implied|volatility|vol|iv|mid|bid|ask|delta|δ|d)*"
_POINT = re.compile(f"{_FILLER}?({'|'.join(sorted(_KIND_OF, key=len, reverse=True))}|){_FILLER}")
_SIZE = re.compile(r"(?:^-)?\d*[.,]?\d+")
CURRENCIES = "USD EUR JPY GBP CHF AUD NZD CAD SEK NOK DKK CNH CNY HKD SGD KRW INR MXN BRL ZAR TRY PLN HUF CZK XAU XAG"

CURRENCY = re.compile(rf"\b({CURRENCIES.lower().replace(' ', '|')})\b")  # as in 25D Call EUR


class Point(NamedTuple):
    """A place on a smile."""

    kind: str  # atm, rr, bf, or delta for the vol of one option
    delta: float  # negative for a put
    quote: str


def point(cell: Any, bare: bool = False) -> Point | None:
    """A label such as 25D Put, rr_10 or ATM. With `bare`, a plain number is a delta too."""
    text = CURRENCY.sub("", clean(cell).lower()[:40])
    if bare and "e" in text and is_number(text):
        text = f"{number(text.replace(',', '.')):f}"
    letters, sizes = re.sub(r"\d", "", key(text)), _SIZE.findall(text)
    if not (match := _POINT.fullmatch(letters)):
        return None
    kind = _KIND_OF.get(match[1], "delta")
    quote = next((side for side in ("bid", "ask") if side in letters), "mid")
    if kind == "atm":
        return None if sizes else Point(kind, 0.0, quote)
    if len(sizes) != 1 or not (match[1] or bare or re.search("delta|δ", letters)):
        return None
    size = float(sizes[0].replace(",", "."))
    size /= 100 if abs(size) >= 1 else 1
    if not 0 < abs(size) < 1:
        return None
    return Point(kind if kind in ("rr", "bf") else "delta", -abs(size) if kind == "put" else size, quote)


def look_like_deltas(labels: np.ndarray, spot: float | None) -> bool:
    """Whether bare numbers are the usual deltas, which lie evenly about one half, and far from any strike."""
    whole = np.sort(labels * (100 if labels.max() < 1 else 1))
    usual = np.allclose(whole, 5 * np.round(whole / 5)) and np.allclose(whole + whole[::-1], 100) and 0 < whole[0] <= 25
    uneven = np.ptp(np.diff(whole)) > 1
    return bool(usual and (labels.max() < 1 or uneven or spot is None or not 35 < spot < 65))
