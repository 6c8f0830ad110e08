"""The dates on which something happens to a contract, between which its coefficients are constant."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import date_slack
from jaxprice.contracts import Option
from jaxprice.market import Market


def same_date(first: Array, second: Array) -> Array:
    """Whether two dates differ by rounding only, as `12 * (1 / 12)` and `1` may."""
    return jnp.abs(first - second) <= date_slack() * jnp.maximum(jnp.abs(first), jnp.abs(second))


def is_before(first: Array, second: Array) -> Array:
    """Whether one date is earlier than another by more than rounding."""
    return (first < second) & ~same_date(first, second)


class Agenda(NamedTuple):
    """What is due on one date. In calendar order: exercise, the dividend, the barrier's check, and any events."""

    time: Array
    exercise: Array
    cash: Array
    proportional: Array
    monitor: Array


def event_on(time: Array, option: Option, market: Market) -> Agenda:
    def listed(times: Array | None) -> Array:
        return jnp.asarray(False) if times is None else jnp.any(same_date(times, time)) & (time > 0)

    cash = proportional = jnp.zeros(())
    if (paid := market.dividends) is not None:
        today = same_date(paid.times, time) & (time > 0)
        cash, proportional = (jnp.sum(jnp.where(today, amounts, 0.0)) for amounts in (paid.cash, paid.proportional))
    exercise = listed(option.exercise_times) | option.is_american
    monitor = listed(option.monitoring_times)
    if (barrier := option.barrier) is not None and barrier.window is not None:
        monitor = barrier.in_window(time) & (monitor | option.has_window)
    return Agenda(time, exercise, cash, proportional, monitor)


def _event_lists(option: Option, market: Market) -> list[Array]:
    """The dates on which anything but a change of rate happens."""
    lists = [
        option.exercise_times,
        option.monitoring_times,
        None if market.dividends is None else market.dividends.times,
    ]
    if option.barrier is not None and option.has_window:
        lists.append(jnp.stack(jnp.broadcast_arrays(*option.barrier.window), axis=-1))
    return [times for times in (*lists, *(event.times for event in option.all_events)) if times is not None]


def date_lists(option: Option, market: Market) -> list[Array]:
    return [times for times in (*_event_lists(option, market), *market.rate_changes) if times.size]


def count_dates(option: Option, market: Market) -> int:
    """How many dates each contract of a batch has."""
    return sum(times.shape[-1] for times in date_lists(option, market))


def stretches(option: Option, market: Market) -> tuple[Array, Array]:
    """The start and end of each stretch, from maturity back to today.

    Their number is static, so dates that repeat or lie outside the contract's life leave stretches of no length.
    These come last.
    """
    maturity = option.maturity
    dates = jnp.concatenate([jnp.zeros(0), *date_lists(option, market)])
    dates = _descending(jnp.where(is_before(dates, maturity), dates, 0.0))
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
    return jnp.concatenate([option.maturity[None], *_event_lists(option, market)])


def first_event(option: Option, market: Market) -> Array:
    dates = event_dates(option, market)
    return jnp.min(jnp.where(dates > 0, dates, jnp.inf))


def shortest_stretch(option: Option, market: Market) -> Array:
    starts, stops = stretches(option, market)
    return jnp.min(jnp.where(stops > 0, stops - starts, jnp.inf))


def has_events(option: Option, market: Market) -> bool:
    """Whether anything but a change of rate happens on a date."""
    listed = option.exercise_times is not None or option.monitoring_times is not None or market.dividends is not None
    return listed or option.has_window or bool(option.all_events)
