"""What the columns of a book mean, by their names and by what they hold."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxprice.chains._books.terms import PAYOFFS
from jaxprice.chains._reading.columns.names import Vocabulary
from jaxprice.chains._reading.exchanges.symbols import contract
from jaxprice.chains._tables.sheets import Row
from jaxprice.chains._tables.values import is_missing, key

_NAMES = {
    "payoff": "payoff optiontype type callput putcall cpflag cp pc right kind",
    "strike": "strike strikes strikeprice k",
    "maturity": "maturity expiry expiration expirydate expirationdate maturitydate expdate exp maturityyears years "
    "tenor t",
    "days": "maturitydays days dte daystoexpiry daystoexpiration",
    "payment": "paymenttime paymentdate",
    "exercise": "exercise exercisestyle exercisetype style",
    "exercise_times": "exercisetimes exercisedates",
    "cash": "cash payout cashamount",
    "lower": "lower lowerbarrier barrierlower",
    "upper": "upper upperbarrier barrierupper",
    "barrier": "barrier barrierlevel",
    "knock": "knock barriertype",
    "rebate": "rebate",
    "upper_rebate": "upperrebate rebateupper",
    "window": "window barrierwindow",
    "on": "on payoffon",
    "fixings": "fixings fixingtimes fixingdates averagingdates",
    "so_far": "sofar averagesofar runningaverage runningmaximum runningminimum",
    "past": "pastfixings past",
    "start": "start forwardstart strikedate startdate",
    "inner_strike": "innerstrike",
    "inner_maturity": "innermaturity innerexpiry",
    "inner_exercise": "innerexercise",
    "autocall_times": "autocalltimes autocalldates",
    "autocall_levels": "autocalllevels autocalllevel autocallbarrier",
    "autocall_amounts": "autocallamounts autocallamount",
    "monitoring": "monitoring monitoringtimes monitoringdates",
    "quantity": "quantity qty position contracts units lots shares pos netqty netquantity netposition openquantity "
    "quantityheld sharesheld numberofcontracts size",
    "multiplier": "multiplier contractsize mult contractmultiplier tradevaluemultiplier sharespercontract lotsize",
    "side": "side buysell direction longshort quantitydirection",
    "symbol": "contractsymbol optionsymbol optioncode instrumentname symbol instrument contract financialinstrument",
    "underlying": "underlying ticker underlyingsymbol chainsymbol",
    "description": "description securitydescription investmentname security name",
    "asset_class": "assetclass assetcategory assettype securitytype sectype instrumenttype",
}
SIDES = {
    **dict.fromkeys("buy b long l bought bot bto btc buytoopen buytoclose buytocover".split(), "buy"),
    **dict.fromkeys("sell s short sold sld sto stc selltoopen selltoclose sellshort".split(), "sell"),
}
# Headers that give the side in one file and something else in the next.
_TRADE_KINDS = {"action", "transcode", "transactiontype"}
_MAYBE_SIDE = {"type", "position", "positiontype", "ls"}
_SAMPLE = 5_000


class Words:
    """The meanings of headers, with those that the user gave."""

    def __init__(self, given: Mapping[str, str] | None) -> None:
        self.vocabulary = Vocabulary(_NAMES, given)
        self.meaning = functools.lru_cache(4096)(self.vocabulary.meaning)

    def is_header(self, cells: list[Any]) -> bool:
        found = {meaning[0] for cell in cells if isinstance(cell, str) and (meaning := self.meaning(cell[:100]))}
        terms = found & {"payoff", "strike"} and found & {"maturity", "days"}
        return bool(terms or "quantity" in found and found & {"symbol", "underlying", "description"})


class Layout(NamedTuple):
    at: dict[str, int]  # the column for each meaning
    contracts: list[int]  # those that hold contract symbols, the most trusted first
    classes: list[int]  # those that may say whether a row is a stock, an option or cash


def layout_of(header: list[Any], rows: list[Row], words: Words) -> Layout:
    def cells(position: int) -> Iterator[str]:
        distinct = dict.fromkeys(row[position] for _, row in rows)
        return itertools.islice((cell for cell in distinct if isinstance(cell, str) and not is_missing(cell)), _SAMPLE)

    def sides(position: int) -> list[bool]:
        return [key(cell) in SIDES for cell in cells(position)] or [False]

    named: dict[str, list[int]] = {}
    ranked = sorted((found[1], i, found[0]) for i, name in enumerate(header) if (found := words.meaning(name)))
    chosen = {position for rank, position, _ in ranked if rank < 0}
    free = [(i, key(name)) for i, name in enumerate(header) if i not in chosen]
    by_content = [
        i for i, name in free if name in _MAYBE_SIDE and all(sides(i)) or name in _TRADE_KINDS and any(sides(i))
    ]
    for _, position, meaning in ranked:
        if position not in by_content:
            named.setdefault(meaning, []).append(position)
    at = {meaning: positions[0] for meaning, positions in named.items()}
    if by_content:
        at.setdefault("side", by_content[0])
    # Type may say Margin or Option, beside a column that tells calls from puts.
    kinds = named.get("payoff", [])
    if kinds and kinds[0] not in chosen:
        at["payoff"] = next(
            (i for i in kinds if any(PAYOFFS.get(key(c), "cash") != "cash" for c in cells(i))), kinds[0]
        )

    contracts = [i for i in named.get("symbol", []) if any(map(contract, cells(i)))]
    described = [i for i in named.get("description", []) if any(map(contract, cells(i)))]
    if not contracts:
        others = (i for i, _ in free if i not in described and i not in named.get("symbol", []))
        contracts = [i for i in others if any(map(contract, cells(i)))][:1]
    if contracts:
        at["symbol"] = contracts[0]
    if at.get("underlying", -1) == at.get("symbol"):
        del at["underlying"]
    tickers = [i for i in named.get("symbol", []) if key(header[i]) == "symbol" and i != at["symbol"]]
    if tickers:
        at.setdefault("underlying", tickers[0])
    return Layout(at, contracts + described, named.get("asset_class", []) + kinds)
