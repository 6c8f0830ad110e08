"""The dates on which something happens to a contract, between which its coefficients are constant."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.contracts import Option
from jaxprice.market import Market


def same_date(first: Array, second: Array) -> Array:
    """Whether two dates differ by rounding only, as `12 * (1 / 12)` and `1` may."""
    slack = max(1e-10, 4 * epsilon())
    return jnp.abs(first - second) <= slack * jnp.maximum(jnp.abs(first), jnp.abs(second))


class Event(NamedTuple):
    """All that happens on one date. In calendar order: exercise, then the dividend, then the barrier's check."""

    time: Array
    exercise: Array
    cash: Array
    proportional: Array
    monitor: Array


def event_on(time: Array, option: Option, market: Market) -> Event:
    def listed(times: Array | None) -> Array:
        return jnp.asarray(False) if times is None else jnp.any(same_date(times, time)) & (time > 0)

    cash = proportional = jnp.zeros(())
    if (paid := market.dividends) is not None:
        today = same_date(paid.times, time) & (time > 0)
        cash, proportional = (jnp.sum(jnp.where(today, amounts, 0.0)) for amounts in (paid.cash, paid.proportional))
    exercise = listed(option.exercise_times) | option.is_american
    return Event(time, exercise, cash, proportional, listed(option.monitoring_times))


def date_lists(option: Option, market: Market) -> list[Array]:
    dividends = None if market.dividends is None else market.dividends.times
    lists = [option.exercise_times, option.monitoring_times, dividends, *market.rate_changes]
    return [times for times in lists if times is not None and times.size]


def stretches(option: Option, market: Market) -> tuple[Array, Array]:
    """The start and end of each stretch, from maturity back to today.

    Their number is static, so dates that repeat or lie outside the contract's life leave stretches of no length.
    These come last.
    """
    maturity = option.maturity
    dates = jnp.concatenate([jnp.zeros(0), *date_lists(option, market)])
    dates = _descending(jnp.where((dates < maturity) & ~same_date(dates, maturity), dates, 0.0))
    dates = _descending(jnp.where(same_date(dates, jnp.append(maturity, dates)[:-1]) | (dates <= 0), 0.0, dates))
    return jnp.append(dates, 0.0), jnp.append(maturity, dates)


def _descending(dates: Array) -> Array:
    return dates[jnp.argsort(-jax.lax.stop_gradient(dates))] if dates.size > 1 else dates


def first_date(option: Option, market: Market) -> Array:
    """The end of the stretch that starts today."""
    stops = stretches(option, market)[1]
    return jnp.min(jnp.where(stops > 0, stops, jnp.inf))


def event_dates(option: Option, market: Market) -> Array:
    """Maturity, and the dates on which anything but a change of rate happens, in no order."""
    lists = option.exercise_times, option.monitoring_times, None if market.dividends is None else market.dividends.times
    return jnp.concatenate([option.maturity[None], *(times for times in lists if times is not None)])


def first_event(option: Option, market: Market) -> Array:
    dates = event_dates(option, market)
    return jnp.min(jnp.where(dates > 0, dates, jnp.inf))


def shortest_stretch(option: Option, market: Market) -> Array:
    starts, stops = stretches(option, market)
    return jnp.min(jnp.where(stops > 0, stops - starts, jnp.inf))


def has_events(option: Option, market: Market) -> bool:
    """Whether anything but a change of rate happens on a date."""
    return option.exercise_times is not None or option.monitoring_times is not None or market.dividends is not None
