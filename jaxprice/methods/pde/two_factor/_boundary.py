"""An American's exercise boundary at today's value of the factor, from what is seen on the way back to today."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Boundary
from jaxprice.methods.pde._region import REPORTED, interval_ends
from jaxprice.methods.problem._timeline import event_on, same_date

_LEAST_GAIN = 0.002  # of the values' error: a smaller gain over one stage is not told from none
_TRUSTED = 0.85  # the share of the way from the spot to a cut end over which that end does not disturb the values


def in_line(values: Array) -> Array:
    """From a row for each element to one axis, on which the point that two elements share stands once."""
    return jnp.concatenate([values[:, :-1].reshape(-1, *values.shape[2:]), values[-1, -1:]])


class Sightings(NamedTuple):
    """What holding is worth over exercising, at today's factor: at even times, and then just before each dividend."""

    times: Array  # NaN for a dividend that is not met
    spots: Array  # [time, point]
    excess: Array

    @staticmethod
    def blank(market: Market, points: int) -> "Sightings":
        count = REPORTED + (0 if market.dividends is None else market.dividends.times.size)
        return Sightings(jnp.full(count, jnp.nan), jnp.ones((count, points)), jnp.ones((count, points)))

    def after(
        self, option: Option, market: Market, start: Array, stop: Array, steps: Array, spots: Array, excess: Array
    ) -> "Sightings":
        """With those of a stretch, from the `excess` at `spots` after each of its `steps`."""
        wanted, length = option.maturity * np.arange(REPORTED) / REPORTED, (stop - start) / steps
        # A date's own time stands for the moment before it, so the step that ends there is passed over.
        step = jnp.clip(jnp.round((stop - wanted) / length), 1, steps - ((start > 0) & (steps > 1)))
        due, places = (start <= wanted) & (wanted < stop), jnp.broadcast_to(spots, (REPORTED, spots.size))
        seen = Sightings(start + (steps - step) * length, places, excess[step.astype(int) - 1])
        if (paid := market.dividends) is not None:
            event = event_on(start, option, market)
            before = (spots + event.cash) / (1 - event.proportional)
            margin = jnp.maximum(excess[steps.astype(int) - 1], 0.0) + option.payoff(spots) - option.payoff(before)
            dated = (jnp.broadcast_to(part, paid.times.shape + part.shape) for part in (start, before, margin))
            seen = Sightings(*map(jnp.concatenate, zip(seen, dated, strict=True)))
            due = jnp.append(due, same_date(paid.times, start) & (start > 0))
        return jax.tree.map(lambda new, old: jnp.where(due, new.T, old.T).T, seen, self)

    def boundary(self, option: Option, market: Market, walls: Array, error: Array) -> Boundary:
        """`walls` says which ends of the mesh are barriers, and `error` how far the values may be out."""
        order = jnp.argsort(jnp.nan_to_num(self.times))
        order = jnp.where(jnp.isnan(self.times[order]), 0, order)
        times, spots, excess = (part[order].T for part in self)
        held = jnp.zeros(spots.shape, bool).at[np.array([0, -1]), :].set(walls[:, None])
        contact = _contact(option, market, spots, excess / error, walls) & ~held
        # Between dates the excess touches zero, and what lies below is the gain of one step.
        excess = jnp.where(order < REPORTED, jnp.maximum(excess, 0.0), excess)
        home = jnp.sum(spots < market.spot, axis=0, dtype="int32")
        kinks = jnp.any(jnp.abs(spots[..., None] / option.kinks - 1) < 100 * epsilon(), axis=-1)
        return Boundary(times, *jnp.exp(interval_ends(jnp.log(spots), contact, excess, home, kinks, held)))


def _contact(option: Option, market: Market, spots: Array, excess: Array, walls: Array) -> Array:
    """Where exercise is best, past the ripples and the cut ends that leave gaps in it. `excess` is in errors."""
    paid, y = option.payoff(spots), jnp.log(spots / market.spot)
    outer = ((y < _TRUSTED * y[0]) & ~walls[0]) | ((y > _TRUSTED * y[-1]) & ~walls[1])
    sure = (excess < -_LEAST_GAIN) & (paid != 0) & ~outer
    # Exercise goes on to a cut end if, all the way there, waiting loses more interest and yield than it gains.
    rate, dividend_yield = market.rates_at(option.maturity)
    shares = spots * jnp.diff(paid, axis=0, append=2 * paid[-1:] - paid[-2:-1])
    shares /= jnp.diff(spots, axis=0, append=2 * spots[-1:] - spots[-2:-1])
    gains = (rate * (paid - shares) + dividend_yield * shares <= 0).astype("int32")
    open_ended = ((jax.lax.cummax(gains) == 0) & ~walls[0]) | ((jax.lax.cummax(gains, reverse=True) == 0) & ~walls[1])
    decided = sure | ((excess > 1) | (paid == 0)) & ~outer & ~open_ended

    def follows_sure(reverse: bool) -> Array:
        """1 if the nearest decided point on that side is exercised, -1 if it is held, and 0 if there is none."""
        rank = np.arange(1, len(spots) + 1, dtype="int32")[:: -1 if reverse else 1, None]
        last = jax.lax.cummax(jnp.where(decided, 2 * rank + sure, 0), reverse=reverse)
        return jnp.where(last > 0, 2 * (last % 2) - 1, 0)

    return follows_sure(False) + follows_sure(True) > 0
