"""What a header suggests, from its usual name or else from its words. The cells have the last say."""

import functools
import re
import unicodedata
from typing import Any, NamedTuple

from jaxprice.chains._reading.columns.names import OWN_SIDE, Vocabulary
from jaxprice.chains._tables.values import clean, key

BY_WORDS = 100  # a rank below that of any usual name

_IDEAS = {
    "call": "call calls c ce",
    "put": "put puts p pe",
    "bid": "bid bids geld",
    "ask": "ask asks offer ofr brief",
    "mid": "mid midpoint mark",
    "price": "price prices px pr prc pric prix preis preco precio prezzo premium prem cours kurs",
    "settle": "settle settlement sttlm sttl setl",
    "last": "last latest ltp ultimo dernier",
    "close": "close closing cls",
    "strike": "strike strikes strk",
    "moneyness": "moneyness",
    "expiry": "expiry expiries expiration expirations expire expires expir exp xpry maturity maturities mat tenor",
    "date": "date dt time timestamp ts tm datetime unix epoch asof day updated",
    "days": "days dte hours minutes",
    "years": "year years yrs yr",
    "trade": "trade trad traded trading",
    "underlying": "underlying undrlyg undl und underlier ul stock stk spot index equity",
    "forward": "forward fwd future futures fut",
    "vol": "vol vols iv ivm ivol volatility vola volatilite sigma",
    "rate": "rate riskfree free",
    "yield": "yield yld",
    "dividend": "dividend dividends div divs",
    "domestic": "dom domestic",
    "foreign": "for foreign",
    "name": "symbol symb sym ticker tckr name code",
    "root": "root",
    "type": "type typ tp right",
    "style": "style",
    "exercise": "exercise exer exercice exercicio ejercicio esercizio",
    "size": "size sz qty quantity amount",
    "delta": "delta",
    # Figures that move like a price, a spot or a vol, and are none.
    "other": "change chg chng net prev previous prvs prior yesterday open opn high hgh low lw min max volume volm volu "
    "oi gamma vega theta rho spread distance dist diff intrinsic extrinsic theo theoretical model bs predicted error "
    "id multiplier lot count ratio itm otm hist historical realized realised exchange break even return log points "
    "pts prob rank vwap avg wk week first next earnings residual fee notional margin ex adjusted adj "
    "list listing issue created",
    "": "option options opt optn best implied impl imp market mkt current the of to at in usd eur pct percent "
    "quote quotes value val level risk interest eod contract asset data details x y daily today",
}
_IDEA_OF = {word: idea for idea, words in _IDEAS.items() for word in words.split()}
_STEMS = ("settle", "expir", "strike", "underlying")  # of words that are cut short or inflected
_GLUED = re.compile("|".join(sorted((word for word in _IDEA_OF if len(word) > 1), key=len, reverse=True)))
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")
_MISLEADING = {"index": "", "valuedate": "other"}  # pandas' row labels, and the day of payment
_PRICES = ("mid", "settle", "last", "close", "price")
_LONE_WORDS = {"underlying": "spot", "root": "root", "name": "ticker", "type": "type", "style": "exercise"}


class Hint(NamedTuple):
    meaning: str  # "" if the header says nothing, and "other" if it names something of no use
    rank: float = BY_WORDS
    side: str = ""

    @property
    def given(self) -> bool:
        return self.rank < 0

    @property
    def usual(self) -> bool:
        return self.rank < BY_WORDS


def hint(cell: Any, words: Vocabulary, position: int | None = None) -> Hint:
    if found := (words.placed[position], -1) if position in words.placed else words.meaning(cell):
        side, _, rest = found[0].partition("_")
        return Hint(rest, -1, side) if side in ("call", "put") else Hint(*found)
    if key(cell) in _MISLEADING:
        return Hint(_MISLEADING[key(cell)])
    ideas, unknown = ideas_in(clean(cell)[:100])
    sides = ideas & {"call", "put"}
    if len(sides) == 2:
        return Hint("type" if ideas <= {"call", "put", "type"} else "other")
    side = next(iter(sides), "")
    if side and (found := _usual_with_side(key(cell), side, words)):
        return Hint(*found, side)
    meaning = _meaning(ideas - sides) or ("ticker" if side and not unknown else "")
    if meaning == "price" and not unknown:
        return Hint(meaning, words.known[next(idea for idea in _PRICES if idea in ideas)][1] + 0.5, side)
    return Hint(meaning, BY_WORDS + unknown, side)


def _usual_with_side(name: str, side: str, words: Vocabulary) -> tuple[str, int] | None:
    for mark in _IDEAS[side].split():
        for rest in (name.removeprefix(mark), name.removesuffix(mark)):
            if (found := words.known.get(rest)) and found[0] in OWN_SIDE:
                return found
    return None


@functools.lru_cache(4096)
def ideas_in(header: str) -> tuple[frozenset[str], int]:
    """The ideas that a header's words stand for, and how many words stand for none."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    parts = [part for word in _WORD.findall(plain) for part in _unglued(word.lower())]
    return frozenset(_IDEA_OF.get(part, "") for part in parts) - {""}, sum(part not in _IDEA_OF for part in parts)


def _unglued(word: str) -> list[str]:
    """underlyingbid as two words, and cbid too."""
    if word not in _IDEA_OF:
        for lead in ("", "c", "p"):
            parts = _GLUED.findall(word.removeprefix(lead))
            if lead + "".join(parts) == word and parts:
                return [lead, *parts] if lead else parts
    stem = next((stem for stem in _STEMS if word not in _IDEA_OF and word.startswith(stem[:6])), None)
    return [stem or word]


def _meaning(ideas: frozenset[str]) -> str:
    def has(*names: str) -> bool:
        return not ideas.isdisjoint(names)

    if has("moneyness"):
        return "moneyness"
    if has("other"):
        return "other"
    if has("size"):
        return "bid_size" if has("bid") and not has("underlying", "ask") else "other"
    if has("expiry") and has("type", "name"):
        return ""
    if has("expiry") and has("underlying", "forward") and not has(*_PRICES):
        return "other"
    if has("days", "years") or has("expiry") and not has("rate", "forward", "vol", *_PRICES):
        return "other" if has("vol", "rate") else "days" if has("days") else "years" if has("years") else "expiry"
    if has("date") and not (has("close", "price") and ideas <= {"date", "close", "price"}):
        return "other" if has("dividend", "settle") else "last_trade" if has("last") and has("trade") else "date"
    if has("vol"):
        return "other" if has("underlying") else "bid_vol" if has("bid") else "ask_vol" if has("ask") else "vol"
    if has("rate", "yield", "domestic", "foreign") and not has("forward", "underlying", *_PRICES):
        return "dividend_yield" if has("dividend", "foreign") or has("yield") and not has("rate") else "rate"
    if has("strike") or has("exercise") and has("price"):
        return "other" if has("underlying", "forward") else "strike"
    if has("name", "root", "type") and has("underlying", "forward"):
        return "underlying" if has("underlying") and not has("type") else "other"
    if has("forward", "dividend", "delta"):
        return next((idea for idea in ("delta", "forward") if has(idea)), "other")
    if has("underlying") and has("bid", "ask"):
        return "spot_bid" if has("bid") else "spot_ask"
    if has("exercise") or has("settle") and has("type", "style"):
        return "exercise" if has("exercise") else "morning"
    if lone := next((meaning for idea, meaning in _LONE_WORDS.items() if has(idea)), None):
        return lone
    if has("bid", "ask"):
        return "other" if ideas >= {"bid", "ask"} else "bid" if has("bid") else "ask"
    return "price" if has(*_PRICES) else ""
