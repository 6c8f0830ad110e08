"""The time from now to a contract's dates, counted as the fit that prices it counted."""

import dataclasses
import datetime as dt
import math
from collections.abc import Iterable

import numpy as np

import jaxprice as jp
from jaxprice.chains._fits.quoted_range import Quoted
from jaxprice.chains._fits.saved import SavedFit
from jaxprice.chains._reading.exchanges.clock import local, years_to
from jaxprice.chains._reading.exchanges.listings import VENUES, Listing, listing_by_name
from jaxprice.chains._tables.dates import DAYS_A_YEAR, Moment, day_of


@dataclasses.dataclass(frozen=True)
class Clock:
    now: Moment | None
    listing: Listing = Listing()  # of a contract that has no symbol
    quoted: Quoted | None = None  # if now is the time of the fit

    @staticmethod
    def of(given: Moment | None, fit: SavedFit | None, name: str | None) -> "Clock":
        """The clock at the time given, else at that of the fit. The fit's own day, with no time, means its time."""
        listing = listing_by_name(name)
        if fit is None:
            return Clock(given, listing)
        listing = listing._replace(venue=VENUES.get(fit.venue or "", listing.venue))
        if given is None or given in (fit.time, fit.date):
            return Clock(fit.time or fit.date, listing, fit.quoted)
        return Clock(given, listing)

    def to_expiry(self, expiry: Moment, listing: Listing | None = None) -> float:
        years = years_to(self._known(), expiry, listing or self.listing)
        fitted = self.quoted.maturity_on(expiry) if self.quoted and not isinstance(expiry, dt.datetime) else None
        if fitted is None:
            return years
        if listing and self.listing.venue:  # the fit may have seen only the day's other settlement
            other = years_to(self._known(), expiry, listing._replace(morning=not listing.morning))
            return years if math.isclose(fitted, other, abs_tol=1e-9) else fitted
        return fitted

    def to_date(self, when: Moment, listing: Listing | None = None) -> float:
        """To a day of exercise or monitoring, which is its close."""
        return years_to(self._known(), when, (listing or self.listing)._replace(morning=False))

    def whole_days(self, when: Moment) -> float:
        return (day_of(when) - day_of(local(self._known(), self.listing.venue))).days / DAYS_A_YEAR

    def _known(self) -> Moment:
        if self.now is None:
            raise ValueError("needs today's date; give --date")
        return self.now


def with_dividends_seen(market: jp.Market, expiries: Iterable[tuple[float, float]]) -> jp.Market:
    """An option sees a dividend of its last day, whatever its hour. Each expiry is its whole days and its maturity."""
    if (paid := market.dividends) is None or not (pairs := list(set(expiries))):
        return market
    days, maturities = np.array(pairs).T
    times = np.array(
        [np.min(maturities[np.isclose(days, t, 1e-6, 0)], initial=t) for t in np.asarray(paid.times, float)]
    )
    if np.array_equal(times, paid.times) or (np.diff(times) <= 0).any():
        return market
    return jp.Market(market.spot, market.rate, market.dividend_yield, jp.Dividends(times, paid.cash, paid.proportional))
