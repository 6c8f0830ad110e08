"""From a book's positions to what is priced: the terms and units of each, and what the user must know of them."""

import dataclasses
import math
from typing import Any

import jaxprice as jp
from jaxprice.chains._books.batches import Terms
from jaxprice.chains._books.caveats import ADJUSTED, ON_FUTURES, WARNINGS, caveats_of
from jaxprice.chains._books.columns import SIDES
from jaxprice.chains._books.exotics import is_exotic
from jaxprice.chains._books.positions import Position
from jaxprice.chains._books.terms import TermReader
from jaxprice.chains._books.timing import Clock
from jaxprice.chains._fits.quoted_range import Quoted
from jaxprice.chains._reading.exchanges.listings import CRYPTO, listing_by_name, underlying_of
from jaxprice.chains._reading.notes import Doubt
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.table import some_lines
from jaxprice.chains._tables.values import is_missing, key, keyword, shown

_USUAL_YEARS = 12


@dataclasses.dataclass
class Holding:
    terms: Terms | None = None  # None for shares, and for a row with a reason
    units: float = math.nan
    reason: str = ""
    caveats: tuple[str, ...] = ()


def the_underlying(positions: list[Position], given: str | None) -> str | None:
    """The name given, else the one that the book's options share. Shares in anything else are then not priced."""
    if given is not None:
        return underlying_of(given)
    options = [each for each in positions if each.name and not each.is_shares]
    names = {key(name): name for each in options or positions if (name := _plain_name(each))}
    if len(names) > 1:
        listed = ", ".join(name[:20] for name in sorted(names.values())[:8]) + ", ..." * (len(names) > 8)
        raise FileError(f"the book holds {listed}; name the model's own with --underlying")
    return next(iter(names.values()), None)


def _plain_name(position: Position) -> str | None:
    adjusted = position.listed and position.listed.listing.adjusted
    return position.name[:-1] if adjusted and position.name else position.name


@dataclasses.dataclass
class HoldingReader:
    clock: Clock
    underlying: str | None
    quoted: Quoted | None
    multiplier: float | None
    exercise: str | None
    mark: str
    order: str | None
    signed: bool
    _known: dict[Any, Any] = dataclasses.field(default_factory=dict)

    def read(self, positions: list[Position], market: jp.Market) -> list[Holding]:
        holdings = [self._or_reason(position) for position in positions]
        if market.is_futures and len({each.terms.maturity for each in holdings if each.terms}) == 1:
            for each in holdings:
                each.caveats = tuple(caveat for caveat in each.caveats if caveat != ON_FUTURES)
        return holdings

    def _or_reason(self, position: Position) -> Holding:
        try:
            return self._read(position)
        except ValueError as error:
            reason = str(error)
            if position.text and shown(position.text) not in reason:
                reason = f"{shown(position.text)}{' ' if reason.startswith('is ') else ': '}{reason}"
            return Holding(reason=reason)

    def _read(self, position: Position) -> Holding:
        if position.problem:
            raise ValueError(position.problem)
        name, listed = position.name, position.listed
        if name and key(name) != key(self.underlying):
            if key(_plain_name(position)) == key(self.underlying):
                raise ValueError(
                    "is adjusted, as after a merger or a split, and does not deliver the usual shares; "
                    f"to price it give --underlying {name}, with the value of what it delivers as --spot"
                )
            raise ValueError(f"it is on {name[:40]}, but the model is of {self.underlying}")
        headers = position.headers
        reader = TermReader(
            self.clock, lambda name: headers.get(name, name), self.mark, self.order, self.signed, self._known
        )
        if position.is_shares:
            return Holding(units=_units(position, reader, 1.0))
        given = position.given
        if self.exercise and not listed and "exercise_times" not in given and not is_exotic(given):
            given = {"exercise": self.exercise, **given}
        terms = reader.read(given, listed)
        caveats = caveats_of(terms, self.quoted, position.on_futures or self.clock.listing.on_futures)
        caveats += (ADJUSTED,) * bool(listed and listed.listing.adjusted)
        return Holding(terms, _units(position, reader, self.multiplier or 1.0), caveats=caveats)

    def remarks(self, positions: list[Position], holdings: list[Holding]) -> list[str]:
        """The notes and the warnings that the priced options call for."""
        options = [(p, h.terms, h.caveats) for p, h in zip(positions, holdings, strict=True) if h.terms]
        with_shares = any(p.is_shares and not h.reason for p, h in zip(positions, holdings, strict=True))
        notes, warnings = [], []
        if far := [p.line for p, terms, _ in options if terms.maturity > _USUAL_YEARS]:
            notes.append(f"over {_USUAL_YEARS} years from expiry (write days as 30d): {some_lines(far)}")
        lines: dict[str, list[int]] = {}
        for position, _, caveats in options:
            for caveat in caveats:
                lines.setdefault(caveat, []).append(position.line)
        said = [(caveat, f"{some_lines(found)}: {caveat}") for caveat, found in lines.items()]
        notes += [text for caveat, text in said if caveat not in WARNINGS][:5]
        warnings += [text for caveat, text in said if caveat in WARNINGS]

        spelled = [p for p, terms, _ in options if _looks_listed(p, terms)]
        sized = [p for p, _, _ in options if p.listed and p.listed.listing.venue is not CRYPTO]
        unsized = [p.line for p in sized + spelled * with_shares if is_missing(p.given.get("multiplier", ""))]
        if unsized and self.multiplier is None:
            warnings.append(
                f"listed contracts with no multiplier count as one unit each ({some_lines(unsized)}), but one in the "
                "United States is usually on 100 shares; give --multiplier 100, or --multiplier 1 to keep this"
            )
        styleless = [p.line for p in spelled if "exercise" not in p.given and not listing_by_name(p.name).exercise]
        if styleless and self.exercise is None:
            notes.append(
                f"priced as European for want of a style ({some_lines(styleless)}); "
                "for stock options listed in the United States give --exercise american"
            )
        if any(p.listed and "quantity" not in p.headers and len(p.cells) > len(p.headers) for p, _, _ in options):
            warnings.append("each row counts once, for want of quantities; name them with --column quantity=HEADER")
        return [*notes, *map(Doubt, warnings)]


def _looks_listed(position: Position, terms: Terms) -> bool:
    """Whether a row with no symbol may be from a broker: a plain call or put on a named underlying, with a date."""
    kind = terms.kind
    plain = kind.payoff == "vanilla" and not (kind.barriers or kind.exercise_times or kind.on or kind.autocall)
    return bool(plain and position.name and not position.listed and terms.days is not None)


def _units(position: Position, reader: TermReader, multiplier: float) -> float:
    given: dict[str, Any] = position.given
    quantity = reader.field(given, "quantity", reader.number) if "quantity" in position.headers else 1.0
    side = reader.field(given, "side", lambda cell: keyword(cell, SIDES), "")
    if side == "buy" and quantity < 0:
        raise ValueError(f"{reader.label('side')} says buy, but {reader.label('quantity')} is negative")
    if not is_missing(given.get("multiplier", "")):
        written = reader.field(given, "multiplier", reader.number)
        multiplier = (written or 1.0) if position.is_shares else written  # some brokers give shares a multiplier of 0
    return (-abs(quantity) if side == "sell" else quantity) * multiplier
