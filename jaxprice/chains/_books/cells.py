"""The numbers, levels, times and schedules that a contract's terms are written in."""

import dataclasses
import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxprice.chains._books.timing import Clock
from jaxprice.chains._reading.exchanges.listings import Listing
from jaxprice.chains._tables.dates import Moment, header_unit, is_date, moment, tenor
from jaxprice.chains._tables.values import clean, key, number, reads_as, shown

_A_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4}
_STUB = 0.1  # of a period: a life this near a whole number of them is that number
_MOST_DATES = 10_000
_LONGEST = 100.0
_LARGEST_RATIO = 10.0  # a larger strike on a return is a price, or a percentage without its sign


class Expiry(NamedTuple):
    years: float
    days: float | None  # the whole days to a date, in years
    listing: Listing | None


def _ahead(years: float) -> float:
    if not 0 <= years <= _LONGEST:
        raise ValueError("is in the past" if years < 0 else f"is over {_LONGEST:g} years away; write days as 180d")
    return years


@dataclasses.dataclass
class CellReader:
    """Reads cells given by name. A bad one raises ValueError, which calls it `label(name)`."""

    today: Clock | Moment | None
    label: Callable[[str], str]
    mark: str = "."
    order: str | None = None
    signed: bool = False  # whether the model allows levels of 0 and below
    known: dict[Any, Any] = dataclasses.field(default_factory=dict)  # a large book has few distinct dates and numbers

    @property
    def clock(self) -> Clock:
        return self.today if isinstance(self.today, Clock) else Clock(self.today)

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

    def level(self, cell: Any) -> float:
        if (value := self.number(cell)) <= 0 and not self.signed or "%" in str(cell):
            raise ValueError("must be a price above 0")
        return value

    def ratio(self, cell: Any) -> float:
        if not 0 < (value := self.number(cell)) < _LARGEST_RATIO:
            raise ValueError("must be a share of the spot, such as 1.1 or 110%")
        return value

    def amount(self, cell: Any) -> float:
        if "%" in str(cell):
            raise ValueError("must be an amount of money, not a percentage")
        return self.number(cell)

    def date(self, cell: Any) -> Moment | None:
        return cell if type(cell) is dt.date else moment(cell, self.order) if is_date(cell) else None

    def expiry(self, cell: Any, listing: Listing | None) -> Expiry:
        if (asked := (cell, listing, self.label("maturity"))) not in self.known:
            found: tuple[float, float | None, Listing | None]
            if expiry := self.date(cell):
                found = _ahead(self.clock.to_expiry(expiry, listing)), self.clock.whole_days(expiry), listing
            else:
                found = self.time(cell, header_unit(self.label("maturity")) or 1.0), None, listing
            self.known[asked] = Expiry(*found)
        return self.known[asked]

    def time(self, cell: Any, unit: float = 1.0) -> float:
        """Years from today, given as a number of `unit` years, a tenor or a date. A date counts in whole days."""
        if date := self.date(cell):
            return _ahead(self.clock.whole_days(date))
        if (span := tenor(cell)) is not None:
            return _ahead(span)
        if not reads_as(self.number, cell):
            raise ValueError("is not a number of years, a tenor such as 3m, or a date")
        return _ahead(self.number(cell) * unit)

    def time_before(self, cell: Any, expiry: Expiry) -> float:
        """Years to one of a contract's dates, which is that day's close, or the expiry itself on the last day."""
        if (date := self.date(cell)) is None:
            return self.time(cell)
        if self.clock.whole_days(date) == expiry.days and not isinstance(date, dt.datetime):
            return expiry.years
        return _ahead(self.clock.to_date(date, expiry.listing))

    def is_past(self, cell: Any) -> bool:
        """Whether it is a date before today."""
        return (date := self.date(cell)) is not None and self.clock.whole_days(date) < 0

    def parts(self, cell: Any) -> list[Any]:
        """The items of a list, which spaces, semicolons, bars or (with decimal points) commas separate."""
        listed = isinstance(cell, str) and not is_date(cell)
        between = r"[\s;|,]+" if self.mark == "." else r"[\s;|]+"
        return [part for part in re.split(between, clean(cell)) if part] if listed else [cell]

    def schedule(self, cell: Any, expiry: Expiry, seasoned: bool = False) -> tuple[float, ...] | None:
        """The dates that a cell lists or counts; None if it says continuous.

        If the contract may be `seasoned`, past dates are dropped, and periods count back from the maturity.
        """
        maturity = expiry.years
        if key(cell) == "continuous":
            return None
        if key(cell) in _A_YEAR:
            periods = maturity * _A_YEAR[key(cell)]
            count = max(1, round(periods))
            if seasoned and abs(periods - count) > _STUB and maturity > 0:
                return tuple(maturity - np.arange(math.ceil(periods))[::-1] / _A_YEAR[key(cell)])
        elif match := re.fullmatch(r"(\d{1,9}) ?(x|dates|times)", clean(cell).lower()):
            count = int(match[1])
        else:
            ahead = [part for part in self.parts(cell) if not (seasoned and self.is_past(part))]
            times = sorted({self.time_before(part, expiry) for part in ahead})
            if not self.parts(cell):
                raise ValueError("lists no dates")
            if times and times[-1] > maturity + 1e-9:
                raise ValueError("runs past the maturity; for evenly spaced dates write a count such as 12x")
            return tuple(times)
        if not 1 <= count <= _MOST_DATES:
            raise ValueError(f"must make from 1 to {_MOST_DATES:,} dates")
        return tuple(np.unique(maturity * np.arange(1, count + 1) / count))
