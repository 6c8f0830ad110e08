"""The usual names of a chain's columns, and those that the user gives. Each meaning's most trusted name is first."""

import re
from collections.abc import Mapping
from typing import Any

from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.values import clean, key

_NAMES = {
    "symbol": "contractsymbol optionsymbol instrumentname occsymbol contractname contract instrument option",
    "underlying": "underlyingsymbol underlyingticker underlying actsymbol asset ativo pair currencypair ccypair",
    "ticker": "symbol ticker secid",  # a contract symbol or the underlying's name
    "root": "root rootsymbol optionroot tradingclass",
    "type": "cpflag optiontype opttype optiontyp callput putcall cp pc iscall right type kind flag tipo typ",
    "strike": "strike strikeprice strikepr strikes k exerciseprice precoexercicio precodeexercicio basispreis",
    "moneyness": "moneyness ks kf sk fk",
    "delta": "delta",
    "expiry": "expirydatetime expiry expiration expirationdate expirydate expiredate expirydt exdate expdate exp "
    "expires maturitydate expirationtimestamp expireunix vencimento vencimiento verfall verfallstag echeance "
    "maturity",
    "tenor": "tenor term",  # either of these two holds dates, tenors or numbers
    "days": "maturitydays dte daystoexpiry daystoexpiration daystomaturity expirydays tdays days",
    "years": "maturityyears yearstoexpiry yearstomaturity expiryyears tyears years yte",
    "time": "timetomaturity timetoexpiry timetoexpiration ttm tte tau t",  # in a unit that the name does not give
    "date": "quotedatetime quotereadtime quotetime quotedate asof asofdate valuationdate snapshotdate datadate "
    "pricedate date timestamp datetime tradedate creationtimestamp quoteunixtime data datum fecha",
    "hour": "quotehour timeofday",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime lastdate",
    "bid": "bid bestbid bidprice bestbidprice bidpx bideod geld",
    "ask": "ask bestoffer bestask askprice bestaskprice askpx offer offerprice askeod brief",
    "bid_size": "bidsize bidqty bidquantity bestbidamount size",
    "price": "mid midprice mark markprice price optionprice marketprice premium settle settlement settleprice "
    "settlementprice settlepr last lastprice lastsale ltp close preco ultimo precio preis prix",
    "vol": "impliedvol impliedvolatility implvolatility implvol iv markiv midiv ivol impvol implied volatility sigma "
    "blackvol volatilidade vol",
    "bid_vol": "bidiv bidvol ivbid",
    "ask_vol": "askiv askvol ivask",
    "quote": "quotetype",  # whether a row is a bid or an ask
    "spot": "spot spotprice indexprice estimateddeliveryprice underlyinglast stockprice underlyingvalue "
    "underlyingclose underlyingspot s0 s",
    "spot_bid": "underlyingbid",
    "spot_ask": "underlyingask",
    "underlying_price": "underlyingprice activeunderlyingprice",  # the spot, except at Deribit
    "forward": "forward forwardprice fwd futuresprice futureprice f",
    "rate": "rate riskfreerate zerorate interestrate riskfree rd rf r",
    "discount": "discountfactor discount df",
    "dividend_yield": "dividendyield divyield yield q",
    "exercise": "exercisestyle exercise exercisetype style optionstyle mod modelo estilo",
    "morning": "amsettlement amsetflag settlementtype",
    "adjusted": "ssflag nonstandard isnonstandard",
}
OWN_SIDE = ("symbol", "bid", "ask", "bid_size", "price", "vol", "bid_vol", "ask_vol", "last_trade")
_UNIT = re.compile(r"\(.*\)|(?<=\w) *\[.*\]|[_ ](pct|percent|usd|eur|x|y)$|\.\d$", re.IGNORECASE)
_POSITION = re.compile(r"(?:.*\(|)#(\d{1,4})\)?")


class Vocabulary:
    """Header names, and the meaning and rank of each."""

    def __init__(self, names: Mapping[str, str], given: Mapping[str, str] | None, also: tuple[str, ...] = ()) -> None:
        self.known = {name: (meaning, i) for meaning, text in names.items() for i, name in enumerate(text.split())}
        self.given: dict[str, str] = {}
        self.placed: dict[int, str] = {}  # given as #3, for a column whose name is blank or repeated
        self.dropped: set[str] = set()  # given as none
        for name, header in (given or {}).items():
            if (meaning := name.lower().replace("-", "_")) not in (*names, *also):
                raise FileError(f"--column: {meaning!r} is not one of {', '.join(names)}")
            if also and key(header) == "none":
                self.dropped.add(meaning)
            elif also and (position := _POSITION.fullmatch(clean(header))):
                self.placed[int(position[1]) - 1] = meaning
            else:
                self.given[key(header)] = meaning

    def meaning(self, cell: Any) -> tuple[str, int] | None:
        if key(cell) in self.given:
            return self.given[key(cell)], -1
        return self.known.get(key(cell)) or self.known.get(key(_UNIT.sub("", clean(cell)[:100])))

    def check_given(self, header: list[Any]) -> None:
        for name, meaning in self.given.items():
            if name not in map(key, header):
                raise FileError(f"--column {meaning}: no column is named {name!r}")
        for position, meaning in self.placed.items():
            if not 0 <= position < len(header):
                raise FileError(f"--column {meaning}: the columns run from #1 to #{len(header)}")


def chain_vocabulary(given: Mapping[str, str] | None) -> Vocabulary:
    return Vocabulary(_NAMES, given, tuple(f"{side}_{name}" for side in ("call", "put") for name in OWN_SIDE))
