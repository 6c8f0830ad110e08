"""The time that an option has left. Chains and books both count it here, so that a fit and its prices agree."""

import datetime as dt

from jaxprice.chains._reading.exchanges.listings import INDIA, US, VENUES, Listing, Venue
from jaxprice.chains._tables.dates import DAYS_A_YEAR, Moment, day_of

_LAST_SATURDAY_EXPIRY = dt.date(2015, 2, 1)
_YEAR = dt.timedelta(DAYS_A_YEAR)
_MIDNIGHT = dt.time()
_US_ZONES = {"America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"}
_UNLISTED = Listing()


def years_to(now: Moment, expiry: Moment, listing: Listing = _UNLISTED) -> float:
    """Actual/365, on the wall clock of the venue, where a day with no time is its close.

    With no venue, times of day count only if both ends have one.
    """
    venue = listing.venue or venue_by_zone(now)
    now, expiry = local(now, venue), _settlement(expiry, venue, listing.morning)
    if venue is not None and not isinstance(now, dt.datetime):
        now = dt.datetime.combine(now, venue.closes)
    if not (isinstance(now, dt.datetime) and isinstance(expiry, dt.datetime)):
        # Only markets in the United States are known to settle in the morning without saying where they are.
        early = dt.timedelta(hours=6.5) if listing.morning and venue is None else dt.timedelta()
        return (day_of(expiry) - day_of(now) - early) / _YEAR
    if venue is None and now.tzinfo and expiry.tzinfo:
        return (expiry.astimezone(dt.UTC) - now.astimezone(dt.UTC)) / _YEAR
    return (expiry.replace(tzinfo=None) - now.replace(tzinfo=None)) / _YEAR


def local(when: Moment, venue: Venue | None, clamped: bool = True) -> Moment:
    """A time on the venue's clock. Where trading stops, a later time is the close, and midnight only marks a day."""
    if venue is None or not isinstance(when, dt.datetime):
        return when
    if venue.opens and when.time() == _MIDNIGHT:
        return when.date()
    when = when.astimezone(venue.zone) if when.tzinfo else when.replace(tzinfo=venue.zone)
    if venue.opens and when.time() == _MIDNIGHT:
        return when.date()
    if clamped and venue.opens and when.time() > venue.closes:
        return dt.datetime.combine(when.date(), venue.closes, venue.zone)
    return when


def venue_by_zone(when: Moment | None) -> Venue | None:
    """The venue in whose zone a stamp is written."""
    if not isinstance(when, dt.datetime) or when.tzinfo is None:
        return None
    if str(when.tzinfo) in _US_ZONES:
        return US
    return next((venue for venue in (US, INDIA) if when.utcoffset() == when.astimezone(venue.zone).utcoffset()), None)


def venue_by_close(expiry: Moment | None) -> Venue | None:
    """The venue at whose close an expiry falls."""
    if not isinstance(expiry, dt.datetime) or expiry.tzinfo is None:
        return None
    if expiry.astimezone(INDIA.zone).time() == _MIDNIGHT:  # a day in India, written in UTC
        return INDIA
    return next((venue for venue in VENUES.values() if expiry.astimezone(venue.zone).time() == venue.closes), None)


def _settlement_day(expiry: dt.date) -> dt.date:
    """Until 2015 listed options expired, on paper, on the Saturday after the third Friday, when they settled."""
    on_paper = expiry.weekday() == 5 and 16 <= expiry.day <= 22 and expiry < _LAST_SATURDAY_EXPIRY
    return expiry - dt.timedelta(on_paper)


def _settlement(expiry: Moment, venue: Venue | None, morning: bool) -> Moment:
    if isinstance(expiry, dt.datetime) and expiry.time() == _MIDNIGHT and (venue or not expiry.tzinfo):
        expiry = expiry.date()  # as many writers pad a date
    expiry = local(expiry, venue)
    day = _settlement_day(day_of(expiry))
    if isinstance(expiry, dt.datetime) and day == expiry.date() and not morning:
        return expiry
    if venue is None:
        return day
    return dt.datetime.combine(day, venue.opens if morning and venue.opens else venue.closes)
