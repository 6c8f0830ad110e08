"""What the columns of a chain mean. Each meaning lists its names, the most trusted first."""

import re
from collections.abc import Mapping
from typing import Any

from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean, key

_NAMES = {
    "symbol": "contractsymbol optionsymbol instrumentname occsymbol contractname contract instrument option",
    "underlying": "underlyingsymbol underlyingticker underlying root actsymbol asset ativo",
    "ticker": "symbol ticker secid",  # a contract symbol or the underlying's name
    "type": "cpflag optiontype opttype optiontyp callput putcall cp pc iscall right type kind flag tipo typ",
    "strike": "strike strikeprice strikepr strikes k exerciseprice precoexercicio precodeexercicio basispreis",
    "moneyness": "moneyness",
    "expiry": "expirydatetime expiry expiration expirationdate expirydate expiredate expirydt exdate expdate exp "
    "expires maturitydate expirationtimestamp expireunix vencimento vencimiento verfall verfallstag echeance "
    "maturity tenor term",
    "days": "maturitydays dte daystoexpiry daystoexpiration daystomaturity expirydays tdays days",
    "years": "maturityyears yearstoexpiry yearstomaturity expiryyears tyears years",
    "time": "timetomaturity timetoexpiry timetoexpiration ttm tte tau t",  # in a unit that the name does not give
    "date": "quotedatetime quotereadtime quotetime quotedate asof asofdate valuationdate snapshotdate datadate "
    "pricedate date timestamp datetime tradedate creationtimestamp quoteunixtime data datum fecha",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime lastdate",
    "bid": "bid bestbid bidprice bestbidprice bidpx bideod geld",
    "ask": "ask bestoffer bestask askprice bestaskprice askpx offer offerprice askeod brief",
    "bid_size": "bidsize bidqty bidquantity bestbidamount size",
    "price": "mid midprice mark markprice price optionprice marketprice premium settle settlement settleprice "
    "settlementprice settlepr last lastprice lastsale ltp close preco ultimo precio preis prix",
    "vol": "impliedvol impliedvolatility implvolatility implvol iv markiv midiv ivol impvol volatility sigma "
    "blackvol volatilidade vol",
    "bid_vol": "bidiv bidvol ivbid",
    "ask_vol": "askiv askvol ivask",
    "spot": "spot spotprice indexprice estimateddeliveryprice underlyinglast stockprice underlyingvalue "
    "underlyingclose underlyingspot s0 s",
    "underlying_price": "underlyingprice activeunderlyingprice",  # the spot, except at Deribit
    "forward": "forward forwardprice fwd futuresprice futureprice",
    "rate": "rate riskfreerate zerorate interestrate riskfree rf r",
    "dividend_yield": "dividendyield divyield yield q",
    "exercise": "exercisestyle exercise exercisetype style optionstyle mod modelo estilo",
}
_OWN_SIDE = ("symbol", "bid", "ask", "bid_size", "price", "vol", "bid_vol", "ask_vol", "last_trade")
_SIDES = {"c": "call", "call": "call", "calls": "call", "ce": "call", "p": "put", "put": "put", "puts": "put"}
_SIDES["pe"] = "put"
_UNIT = re.compile(r"\(.*\)|(?<=\w) *\[.*\]|[_ ](pct|percent|usd|eur)$|\.\d$", re.IGNORECASE)

Columns = dict[tuple[str, str], int]  # (side or "", meaning) -> position


class Vocabulary:
    """Header names, and the meaning and rank of each."""

    def __init__(self, names: Mapping[str, str], given: Mapping[str, str] | None, also: tuple[str, ...] = ()) -> None:
        self.known = {name: (meaning, i) for meaning, text in names.items() for i, name in enumerate(text.split())}
        self.given = {key(header): meaning.lower().replace("-", "_") for meaning, header in (given or {}).items()}
        for meaning in self.given.values():
            if meaning not in (*names, *also):
                raise FileError(f"--column: {meaning!r} is not one of {', '.join(names)}")

    def meaning(self, cell: Any) -> tuple[str, int] | None:
        if key(cell) in self.given:
            return self.given[key(cell)], -1
        return self.known.get(key(cell)) or self.known.get(key(_UNIT.sub("", clean(cell)[:100])))

    def check_given(self, header: list[Any]) -> None:
        for name, meaning in self.given.items():
            if name not in map(key, header):
                raise FileError(f"--column {meaning}: no column is named {name!r}")


def chain_vocabulary(given: Mapping[str, str] | None) -> Vocabulary:
    return Vocabulary(_NAMES, given, tuple(f"{side}_{name}" for side in ("call", "put") for name in _OWN_SIDE))


def _sided(cell: Any, words: Vocabulary) -> tuple[str, str, int] | None:
    """The side, meaning and rank of a header such as Bid, C_BID, putAsk or Calls."""
    if found := words.meaning(cell):
        side, _, rest = found[0].partition("_")
        return (side, rest, -1) if side in ("call", "put") else ("", *found)
    name = key(_UNIT.sub("", clean(cell)[:100]))
    if name in _SIDES and len(name) > 2:
        return _SIDES[name], "ticker", 0  # holds symbols or prices
    for mark, side in _SIDES.items():
        for rest in (name.removeprefix(mark), name.removesuffix(mark)):
            if (found := words.known.get(rest)) and found[0] in _OWN_SIDE:
                return side, *found
    return None


def chain_columns(header: list[Any], titles: list[list[Any]], words: Vocabulary) -> Columns:
    """The best column for each meaning. Quote columns that come twice belong to the calls and to the puts."""
    found: dict[tuple[str, str], list[tuple[int, int]]] = {}
    has_volume = any(key(cell) in ("volume", "totalvolume") for cell in header)
    priced = any((words.meaning(cell) or ("",))[0] in ("bid", "price") for cell in header)
    for position, cell in enumerate(header):
        if key(cell) == "vol" and priced and not has_volume and "vol" not in words.given:
            continue  # beside prices, Vol is the volume
        if sided := _sided(cell, words):
            found.setdefault(sided[:2], []).append((sided[2], position))
    best = {name: [at for rank, at in ranked if rank == min(ranked)[0]] for name, ranked in found.items()}
    labels = [key(cell) for row in (*titles[-2:], header) for cell in row]
    first = next((name.rstrip("s") for name in labels if name in ("call", "calls", "put", "puts")), "call")
    twice = ("", "type") not in best and any(len(best.get(("", name), ())) == 2 for name in ("bid", "price", "vol"))
    columns: Columns = {}
    for (side, meaning), positions in best.items():
        if twice and not side and len(positions) == 2:
            columns[first, meaning], columns["put" if first == "call" else "call", meaning] = positions
        elif len(positions) > 1 and meaning in ("strike", "bid", "ask", "price", "vol", "expiry"):
            raise FileError(f"{len(positions)} columns are named {clean(header[positions[0]])!r}; rename all but one")
        else:
            columns[side, meaning] = positions[0]
    return columns


def is_chain_header(cells: list[Any], words: Vocabulary) -> bool:
    meanings = {sided[1] for cell in cells if (sided := _sided(cell, words))}
    named = meanings & {"strike", "symbol", "ticker", "moneyness"}
    return bool(named and meanings & {"bid", "ask", "price", "vol", "bid_vol"}) or {"strike", "ticker"} <= meanings
