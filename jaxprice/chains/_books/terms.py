"""One contract, from the words of a book's row or of the command line."""

import dataclasses
import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxprice.chains._books.batches import STRIKES, Kind, Terms
from jaxprice.chains._books.timing import Clock
from jaxprice.chains._reading.exchanges.listings import Listing
from jaxprice.chains._reading.exchanges.symbols import Contract
from jaxprice.chains._reading.words import KINDS, STYLES
from jaxprice.chains._tables.dates import Moment, day_of, header_unit, is_date, moment, tenor
from jaxprice.chains._tables.values import clean, is_missing, key, keyword, number, reads_as, shown

PAYOFFS = {
    **KINDS,
    **dict.fromkeys(("digitalcall", "binarycall"), "digital-call"),
    **dict.fromkeys(("digitalput", "binaryput"), "digital-put"),
    **dict.fromkeys(("bullspread", "callspread"), "bull-spread"),
    "butterfly": "butterfly",
    "cash": "cash",
}
_STYLES = {**STYLES, "b": "bermudan", "bermudan": "bermudan"}
_KNOCKS = {
    **{spelling: knock for knock in ("out", "in") for spelling in (knock, f"knock{knock}", f"k{knock[0]}")},
    **{
        spelling: f"{side}-and-{knock}"
        for side in ("down", "up")
        for knock in ("out", "in")
        for spelling in (f"{side}and{knock}", side + knock, side[0] + knock[0])
    },
}
_A_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4}
_MOST_DATES = 10_000
_LONGEST = 100.0


def _ahead(years: float) -> float:
    if not 0 <= years <= _LONGEST:
        raise ValueError("is in the past" if years < 0 else f"is over {_LONGEST:g} years away; write days as 180d")
    return years


@dataclasses.dataclass
class TermReader:
    """Reads terms given by name. A bad one raises ValueError, which calls it `label(name)`."""

    today: Clock | Moment | None
    label: Callable[[str], str]
    mark: str = "."
    order: str | None = None
    signed: bool = False  # whether the model allows levels of 0 and below
    known: dict[Any, Any] = dataclasses.field(default_factory=dict)  # a large book has few distinct dates and numbers

    @property
    def clock(self) -> Clock:
        return self.today if isinstance(self.today, Clock) else Clock(self.today)

    def read(self, given: Mapping[str, Any], listed: Contract | None = None) -> Terms:
        """`listed` is what the row's symbol says, if it has one."""
        given = {name: cell for name, cell in given.items() if cell is not None and clean(cell) not in ("", "-")}
        listing, overrides = listed and listed.listing, False
        if listed:
            given, overrides = self._with_symbol(given, listed)
        elif "days" in given and "maturity" not in given:
            given["maturity"] = (
                given["days"] if tenor(given["days"]) else f"{self.field(given, 'days', self.number):f}d"
            )
        maturity, days = self.field(given, "maturity", lambda cell: self._maturity(cell, listing))
        payoff, numbers = self._payoff(given)
        dates = self.field(given, "exercise_times", lambda cell: self._schedule(cell, maturity, days, listing), None)
        exercise = self.field(given, "exercise", lambda cell: keyword(cell, _STYLES), "")
        exercise = exercise or ("bermudan" if dates else "european")
        if (exercise == "bermudan") != bool(dates):
            raise ValueError(f"{self.label('exercise_times')} must be given for Bermudan exercise, and only for it")
        levels, knock = self._barrier(given)
        watched = self.field(given, "monitoring", lambda cell: self._schedule(cell, maturity, days, listing), None)
        rebate = (self.field(given, "rebate", self.number, 0.0),)
        if not levels and (watched or any(rebate) or knock):
            stray = "monitoring" if watched else "rebate" if any(rebate) else "knock"
            raise ValueError(f"{self.label(stray)} needs a barrier: {self.label('lower')} or {self.label('upper')}")
        payment = self.field(given, "payment", lambda cell: self._maturity(cell, listing)[0], maturity)
        if payment < maturity or payment > maturity and exercise != "european":
            raise ValueError(f"{self.label('payment')} is for European exercise, and may not come before the maturity")
        kind = Kind(payoff, exercise, dates, tuple(levels), knock or "out", watched, payment > maturity)
        return Terms(kind, maturity, numbers, (*levels.values(), *rebate) if levels else (), days, payment, overrides)

    def _with_symbol(self, given: dict[str, Any], listed: Contract) -> tuple[dict[str, Any], bool]:
        """The symbol's terms, and whether a column overrides any. A type such as Margin does not."""
        terms = {"payoff": listed.type, "strike": listed.strike, "maturity": listed.expiry}
        payoff, strike, expiry = (given.get(name, "") for name in terms)
        style = {"exercise": listed.listing.exercise} if listed.listing.exercise else {}
        if not terms.keys() & given.keys():
            return {**style, **given, **terms}, False
        clashes = []
        if (kind := PAYOFFS.get(key(payoff), "cash")) in ("call", "put"):
            clashes += ["payoff"] * (kind != listed.type)
        elif kind != "cash":
            terms["payoff"] = kind
        if reads_as(self._level, strike):
            if math.isclose(self._level(strike), 1000 * listed.strike):
                strike = listed.strike  # in thousandths
            clashes += ["strike"] * (not math.isclose(self._level(strike), listed.strike, rel_tol=1e-6))
        if is_date(expiry):
            written = [
                when for order in ("mdy", "dmy") if reads_as(moment, expiry, order) and (when := moment(expiry, order))
            ]
            # Some brokers give the last day of trading, or the Saturday after.
            clashes += ["maturity"] * all(abs((day_of(when) - listed.expiry).days) > 1 for when in written)
        elif reads_as(self.time, expiry, header_unit(self.label("maturity")) or 1.0):
            terms["maturity"] = expiry
        return {**style, **given, **terms, **{name: given[name] for name in clashes}}, bool(clashes)

    def field(self, given: Mapping[str, Any], name: str, parse: Callable[[Any], Any], default: Any = ...) -> Any:
        if name not in given:
            if default is ...:
                raise ValueError(f"{self.label(name)} is missing")
            return default
        try:
            return parse(given[name])
        except ValueError as error:
            raise ValueError(f"{self.label(name)} {shown(given[name])} {error}") from None

    def number(self, cell: Any) -> float:
        if (value := self.known.get(cell)) is None:
            value = self.known[cell] = number(cell, self.mark)
        if math.isnan(value):
            raise ValueError("is not a number")
        return value

    def _level(self, cell: Any) -> float:
        if (value := self.number(cell)) <= 0 and not self.signed or "%" in str(cell):
            raise ValueError("must be a price above 0")
        return value

    def _date(self, cell: Any) -> Moment | None:
        return cell if type(cell) is dt.date else moment(cell, self.order) if is_date(cell) else None

    def _maturity(self, cell: Any, listing: Listing | None) -> tuple[float, float | None]:
        if (asked := (cell, listing, self.label("maturity"))) not in self.known:
            if expiry := self._date(cell):
                self.known[asked] = _ahead(self.clock.to_expiry(expiry, listing)), self.clock.whole_days(expiry)
            else:
                self.known[asked] = self.time(cell, header_unit(self.label("maturity")) or 1.0), None
        return self.known[asked]

    def time(self, cell: Any, unit: float = 1.0) -> float:
        """Years from today, given as a number of `unit` years, a tenor or a date. A date counts in whole days."""
        if date := self._date(cell):
            return _ahead(self.clock.whole_days(date))
        if (span := tenor(cell)) is not None:
            return _ahead(span)
        if not reads_as(self.number, cell):
            raise ValueError("is not a number of years, a tenor such as 3m, or a date")
        return _ahead(self.number(cell) * unit)

    def parts(self, cell: Any) -> list[Any]:
        """The items of a list, which spaces, semicolons, bars or (with decimal points) commas separate."""
        between = r"[\s;|,]+" if self.mark == "." else r"[\s;|]+"
        return [part for part in re.split(between, clean(cell)) if part] if isinstance(cell, str) else [cell]

    def _schedule(
        self, cell: Any, maturity: float, days: float | None, listing: Listing | None
    ) -> tuple[float, ...] | None:
        def time(part: Any) -> float:
            if (date := self._date(part)) is None:
                return self.time(part)
            if self.clock.whole_days(date) == days and not isinstance(date, dt.datetime):
                return maturity
            return _ahead(self.clock.to_date(date, listing))

        if key(cell) == "continuous":
            return None
        if key(cell) in _A_YEAR:
            count = max(1, round(maturity * _A_YEAR[key(cell)]))
        elif match := re.fullmatch(r"(\d{1,9}) ?(x|dates|times)", clean(cell).lower()):
            count = int(match[1])
        else:
            times = sorted({time(part) for part in ([cell] if is_date(cell) else self.parts(cell))})
            if not times or times[-1] > maturity + 1e-9:
                raise ValueError("runs past the maturity; for evenly spaced dates write a count such as 12x")
            return tuple(times)
        if not 1 <= count <= _MOST_DATES:
            raise ValueError(f"must make from 1 to {_MOST_DATES:,} dates")
        return tuple(np.unique(maturity * np.arange(1, count + 1) / count))

    def _payoff(self, given: Mapping[str, Any]) -> tuple[str, tuple[float, ...]]:
        payoff = self.field(given, "payoff", lambda cell: keyword(cell, PAYOFFS))
        if not payoff:
            raise ValueError(f"{self.label('payoff')} is missing")
        count = STRIKES.get(payoff, 1)

        def strikes(cell: Any) -> list[float]:
            parts = self.parts(clean(cell).replace("/", " ")) if count > 1 else [cell]
            levels = [self._level(part) for part in parts]
            if len(levels) != count or levels != sorted(levels):
                raise ValueError(f"does not suit a {payoff} payoff, which takes {count} strikes in rising order")
            return levels

        levels = self.field(given, "strike", strikes, ... if count else [])
        if payoff == "cash" or payoff.startswith("digital"):
            return payoff, (*levels, self.field(given, "cash", self.number, 1.0))
        if "cash" in given and not is_missing(given["cash"]) and self.field(given, "cash", self.number):
            raise ValueError(f"{self.label('cash')} applies to digital and cash payoffs only")
        return ("vanilla", (*levels, float(payoff == "call"))) if count == 1 else (payoff, tuple(levels))

    def _barrier(self, given: Mapping[str, Any]) -> tuple[dict[str, float], str]:
        levels = {name: self.field(given, name, self._level) for name in ("lower", "upper") if name in given}
        side, _, knock = self.field(given, "knock", lambda cell: keyword(cell, _KNOCKS), "").rpartition("-and-")
        named = {"down": "lower", "up": "upper"}.get(side)
        if "barrier" in given:
            if named is None or levels:
                raise ValueError(f"{self.label('barrier')} needs {self.label('knock')} such as down-and-out, alone")
            levels = {named: self.field(given, "barrier", self._level)}
        if levels and named and list(levels) != [named]:
            raise ValueError(f"{self.label('knock')} {side}-and-{knock} takes {self.label(named)} only")
        if levels.get("lower", -math.inf) >= levels.get("upper", math.inf):
            raise ValueError(f"{self.label('upper')} must be above {self.label('lower')}")
        return levels, knock
