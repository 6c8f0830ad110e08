"""Scales on which a price is nearly straight in the vol, so that a search for an implied vol takes few steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice._core.batching import batch_shape
from jaxprice._core.roots import Search
from jaxprice._core.status import Status
from jaxprice._verbs.quoting import BlackVols
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods.closed_form._bachelier import forward_less, inverse_bachelier
from jaxprice.methods.closed_form._black import log_ratio
from jaxprice.methods.closed_form._inverse_black import black_bounds, inverse_black


class Difference(NamedTuple):
    """A price's plain distance from the quote, with the sign that makes it rise."""

    quote: Array
    sign: Array

    @property
    def floor(self) -> Array:
        """Such a price may level off anywhere."""
        return self.quote

    def miss(self, price: Array) -> tuple[Array, Array]:
        return self.sign * (price - self.quote), jnp.ones(price.shape, bool)


class Ruler(NamedTuple):
    """Reads the price of a call or put on a scale that is nearly its vol, so that a secant needs few steps."""

    distance: Array  # of the strike from the forward
    root_time: Array
    zero: Array  # the European value at a vol of zero
    span: Array  # from there to the value at an infinite vol
    floor: Array  # a price up to this shows no time value
    least: Array  # the European vol of the floor
    target: Array

    def european(self, price: Array) -> Array:
        share = (price - self.zero) / self.span
        value = jnp.clip(share, 0.0, 1 - 4 * epsilon()) * jnp.exp(-self.distance)
        return jnp.where(share <= 0, 0.0, inverse_black(value, -self.distance, 1.0)) / self.root_time

    def straight(self, vol: Array) -> Array:
        # An American price leaves its intrinsic value quadratically in the vol, which the root undoes.
        return jnp.sqrt(jnp.maximum((vol - self.least) * (vol + self.least), 0.0))

    def miss(self, price: Array) -> tuple[Array, Array]:
        flat = price <= self.floor
        # A floor steepens the scale, by up to about 1.6 in listed chains, and the search's first step takes it to be 1.
        return (jnp.where(flat, 0.0, self.straight(self.european(price))) - self.target) / (1 + 0.6 * self.depth), ~flat

    @property
    def depth(self) -> Array:
        """From 0 to 1, how much of the quote's European variance only pays for the floor."""
        return jnp.where(self.least > 0, self.least**2 / (self.least**2 + self.target**2), 0.0)


class _NormalRuler(Ruler):
    """The same for normal vols. Its `span` is the discounted unit of the search, in which the `distance` is given."""

    def european(self, price: Array) -> Array:
        share = (price - self.zero) / self.span
        return jnp.where(share <= 0, 0.0, inverse_bachelier(share, -self.distance, 1.0)) / self.root_time


def _without_noise(option: Option, sign: Array | float, market: Market) -> Array:
    """The most that exercise today or at a dividend gains for a call or a put, if the spot keeps to its forward."""
    if (paid := market.dividends) is None:
        return option.payoff(market.spot)
    dates = paid.times.reshape(-1, *(1,) * len(batch_shape((option, market))))
    # A call is exercised just before the date, and a put just after it.
    times = jnp.where(dates <= option.maturity, dates * (1 - 8 * epsilon() * (sign > 0)), 0.0)
    gains = market.discount(times) * option.payoff(jnp.maximum(market.forward(times), 0.0))
    return jnp.maximum(option.payoff(market.spot), jnp.max(gains, axis=0))


def black_ruler(option: Option, vols: BlackVols, market: Market) -> tuple[Ruler, Array, Array]:
    """A ruler that has no quote yet, the rounding of its floor, and a price that no vol reaches."""
    leg, time = vols.leg(option), option.maturity
    forward = jnp.maximum(market.forward(time), 1e-6 * market.spot)
    moneyness, unit = log_ratio(forward, leg.strike), market.discount(time) * leg.strike
    lower, upper = (unit * bound for bound in black_bounds(moneyness, leg.sign))
    floor = jnp.maximum(lower, _without_noise(option, leg.sign, market) if option.is_american else 0.0)
    # Early exercise and dividends lift the value at an infinite vol above the European bound.
    ceiling = jnp.maximum(upper, jnp.where(leg.sign > 0, market.spot, leg.strike))
    blur = 8 * epsilon() * jnp.where(floor > 0, ceiling, 0.0)
    return Ruler(jnp.abs(moneyness), jnp.sqrt(time), lower, ceiling - lower, floor, floor, floor), blur, ceiling


def normal_ruler(option: Option, vols: BlackVols, market: Market, unit: Array) -> tuple[Ruler, Array, Array]:
    leg, time, discount = vols.leg(option), option.maturity, market.discount(option.maturity)
    distance, _ = forward_less(leg.strike, market, time)
    lower = discount * jnp.maximum(leg.sign * distance, 0.0)
    floor = jnp.maximum(lower, option.payoff(market.spot) if option.is_american else 0.0)
    blur = 8 * epsilon() * jnp.where(floor > 0, floor + jnp.abs(leg.strike), 0.0)
    ruler = _NormalRuler(jnp.abs(distance) / unit, jnp.sqrt(time), lower, discount * unit, floor, floor, floor)
    return ruler, blur, jnp.asarray(jnp.inf)


def vanilla_start(
    quote: Array, error: Array, ruler: Ruler, blur: Array, ceiling: Array, low: Array, high: Array
) -> tuple[Search, Ruler]:
    floor = ruler.floor
    guess, least = ruler.european(jnp.stack([quote, jnp.broadcast_to(floor, quote.shape)]))
    ruler = ruler._replace(floor=floor + blur, least=least)

    status = jnp.where(quote < floor - blur - error, Status.BELOW_LOWER_BOUND, Status.NOT_UNIQUE)
    status = jnp.where(quote > floor + blur + error, Status.NOT_CONVERGED, status)
    status = jnp.where(quote >= ceiling, Status.ABOVE_UPPER_BOUND, status)
    unseen, nothing = jnp.zeros(quote.shape, bool), jnp.full(quote.shape, jnp.nan)
    trial = jnp.where(status == Status.NOT_UNIQUE, jnp.nan, jnp.clip(guess, low, high))
    start = Search(trial, low, high, unseen, unseen, nothing, nothing, status)
    return start, ruler._replace(target=ruler.straight(guess))
