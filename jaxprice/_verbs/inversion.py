"""From prices to Black-Scholes vols: by formula for European calls and puts, and by search for the rest."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import epsilon, in_float64
from jaxprice._core.batching import batch_shape
from jaxprice._core.fields import as_array
from jaxprice._core.roots import Sample, Search, bracket_lowest, find_root, implicit_root
from jaxprice._core.status import Status
from jaxprice._verbs.solving import Solution, paid_at_expiry, solve_once
from jaxprice.contracts import Option
from jaxprice.contracts._payoffs import Leg
from jaxprice.market import Market
from jaxprice.methods import ClosedForm
from jaxprice.methods._base import Method, Resolution
from jaxprice.methods.closed_form._black import log_ratio, normal_pdf
from jaxprice.methods.closed_form._inverse_black import black_bounds, inverse_black
from jaxprice.models import BlackScholes

_BOUNDS = (1e-3, 10.0)
_VOL_BLUR = 1e-3  # a vol that the pricer's error could move further than this is not determined
ANY_VOL = 0.2  # computed with where there is no answer


def any_model() -> BlackScholes:
    """A concrete model with which to choose a method, even inside a transformation."""
    return _any_model(in_float64())


@functools.cache
def _any_model(float64: bool) -> BlackScholes:
    with jax.ensure_compile_time_eval():
        return BlackScholes(as_array(ANY_VOL))


def rises_with_vol(option: Option) -> bool:
    return option.barrier is None and option.vanilla_leg is not None


def nearest_vol(
    price: Array, option: Option, market: Market, method: Method, resolution: Resolution, bounds: Any = None
) -> tuple[Array, Array]:
    """Vols and their status. A quote out of reach gets the end of the range that comes nearest, with no derivative."""
    shape = batch_shape((price, option, market))
    (option, market), valid = checks.screen((option, market))
    valid &= ~jnp.isnan(price)
    price = jnp.broadcast_to(jnp.where(valid, price, 0.0), shape)
    option, delay = paid_at_expiry(option, market)
    alive, paid = option.maturity > 0, delay * option.at_expiry(market.spot)
    option = eqx.tree_at(lambda o: o.maturity, option, jnp.where(alive, option.maturity, 1.0))
    if isinstance(method, ClosedForm) and rises_with_vol(option):
        vol, status = by_formula(price / delay, option, market, bounds)
    else:
        vol, status = _by_search(price / delay, option, market, valid & alive, method, resolution, bounds or _BOUNDS)
    expired = jnp.where(price < paid, Status.BELOW_LOWER_BOUND, Status.ABOVE_UPPER_BOUND)
    status = jnp.where(alive, status, jnp.where(price == paid, Status.NOT_UNIQUE, expired))
    return jnp.where(alive, vol, jnp.nan), jnp.where(valid, status, Status.INVALID_INPUT).astype(jnp.int32)


def _leg(option: Option) -> Leg:
    leg = option.vanilla_leg
    assert leg is not None
    return leg


def by_formula(price: Array, option: Option, market: Market, bounds: Any) -> tuple[Array, Array]:
    leg, time = _leg(option), option.maturity
    moneyness = log_ratio(market.spot, leg.strike) + market.carry(time)
    value = price / (market.discount(time) * leg.strike)
    lower, upper = black_bounds(moneyness, leg.sign)
    # In the money, rounding hides a small time value, and with it the vol.
    blur = jnp.where(lower > 0, 2 * epsilon() * (1 + lower) * (1 + jnp.abs(moneyness)), 0.0)
    inside = (value > lower + blur) & (value < upper)
    vol = inverse_black(jnp.where(inside, value, (lower + upper) / 2), moneyness, leg.sign) / jnp.sqrt(time)
    vol = jnp.where(inside, vol, jnp.where(value < upper, 0.0, _BOUNDS[1]))
    below, above = value < lower - blur, value >= upper
    if bounds is not None:
        below, above = (vol < bounds[0]) & ~above, above | (vol > bounds[1])
    spread = jnp.where(inside, vol, 1.0) * jnp.sqrt(time)
    vega = jnp.sqrt(time) * normal_pdf(moneyness / spread - spread / 2)
    sharp = jnp.maximum(blur / 4, epsilon() * value) <= _VOL_BLUR * vega
    status = jnp.where(jnp.where(inside, sharp, lower == 0), Status.OK, Status.NOT_UNIQUE)
    return vol, jnp.where(below, Status.BELOW_LOWER_BOUND, jnp.where(above, Status.ABOVE_UPPER_BOUND, status))


def _by_search(
    price: Array, option: Option, market: Market, wanted: Array, method: Method, resolution: Resolution, bounds: Any
) -> tuple[Array, Array]:
    quote, terms, today = jax.lax.stop_gradient((price, option, market))
    low, high = (jnp.full(price.shape, bound) for bound in bounds)
    # Each quote has its own vol, so no solve is shared. An estimate far under the tolerance is not relied on.
    resolution = resolution._replace(mapped_payoff=False)
    least_error = jnp.minimum(0.01 * resolution.tol * terms.scale(today.spot), 1e-3 * jnp.abs(quote))

    def priced(vol: Array, terms: Option, today: Market) -> Solution:
        return solve_once(terms, BlackScholes(jnp.where(jnp.isnan(vol), ANY_VOL, vol)), today, method, resolution)

    def miss_and_error(vol: Array) -> tuple[Array, Array]:
        solution = priced(vol, terms, today)
        miss = solution.price - quote
        # An inaccurate price that may lie on either side of the quote says nothing, so it is left out.
        return jnp.where(
            (solution.status != Status.OK) & (jnp.abs(miss) <= solution.error), jnp.nan, miss
        ), solution.error

    def sample(vol: Array, data: tuple[Option, Market, _Ruler | _Difference, Array, Array]) -> Sample:
        terms, today, measure, quote, least_error = data
        solution = priced(vol, terms, today)
        accurate = solution.status == Status.OK
        # A doubted price's error may span every price, and would end the search where it starts.
        error = jnp.clip(solution.error, least_error, resolution.tol * terms.scale(today.spot))
        may_level = quote - 4 * error <= measure.floor
        return Sample(*measure.miss(solution.price), solution.price - quote, error, accurate, may_level)

    measure: _Ruler | _Difference
    order = terms.maturity
    if rises_with_vol(option):
        (start, measure), others = _vanilla_start(quote, least_error, terms, today, low, high), jnp.asarray(False)
        # A quote near its floor takes more steps, so it starts sooner, rather than finish alone.
        order *= 1 - 0.6 * measure.depth
    else:
        start, sign, others = bracket_lowest(miss_and_error, low, high)
        measure = _Difference(quote, sign)
    start = start._replace(status=jnp.where(wanted, start.status, Status.INVALID_INPUT).astype(jnp.int32))
    # Vega times the vol is under half the contract's scale, so this tolerance keeps the price within its own.
    data, tol = (terms, today, measure, quote, least_error), max(2 * resolution.tol, 16 * epsilon())
    vol, status = find_root(sample, start, data, tol, _VOL_BLUR, order)
    found = ((status == Status.OK) | (status == Status.INACCURATE)) & ~jnp.isnan(vol)

    def miss(vol: Array, args: tuple[Array, Option, Market]) -> Array:
        return solve_once(args[1], BlackScholes(vol), args[2], method, resolution).price - args[0]

    smooth = implicit_root(jnp.where(found, vol, ANY_VOL), (price, option, market), fn=miss)
    return jnp.where(found, smooth, vol), jnp.where(others & (status == Status.OK), Status.NOT_UNIQUE, status)


class _Difference(NamedTuple):
    """A price's plain distance from the quote, with the sign that makes it rise."""

    quote: Array
    sign: Array

    @property
    def floor(self) -> Array:
        """Such a price may level off anywhere."""
        return self.quote

    def miss(self, price: Array) -> tuple[Array, Array]:
        return self.sign * (price - self.quote), jnp.ones(price.shape, bool)


class _Ruler(NamedTuple):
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


def _without_noise(option: Option, market: Market) -> Array:
    """The most that exercise today or at a dividend gains for a call or a put, if the spot keeps to its forward."""
    if (paid := market.dividends) is None:
        return option.payoff(market.spot)
    dates = paid.times.reshape(-1, *(1,) * len(batch_shape((option, market))))
    # A call is exercised just before the date, and a put just after it.
    times = jnp.where(dates <= option.maturity, dates * (1 - 8 * epsilon() * (_leg(option).sign > 0)), 0.0)
    gains = market.discount(times) * option.payoff(jnp.maximum(market.forward(times), 0.0))
    return jnp.maximum(option.payoff(market.spot), jnp.max(gains, axis=0))


def _vanilla_start(
    quote: Array, error: Array, option: Option, market: Market, low: Array, high: Array
) -> tuple[Search, _Ruler]:
    leg, time = _leg(option), option.maturity
    forward = jnp.maximum(market.forward(time), 1e-6 * market.spot)
    moneyness, unit = log_ratio(forward, leg.strike), market.discount(time) * leg.strike
    lower, upper = (unit * bound for bound in black_bounds(moneyness, leg.sign))
    floor = jnp.maximum(lower, _without_noise(option, market) if option.is_american else 0.0)
    # Early exercise and dividends lift the value at an infinite vol above the European bound.
    ceiling = jnp.maximum(upper, jnp.where(leg.sign > 0, market.spot, leg.strike))
    blur = 8 * epsilon() * jnp.where(floor > 0, ceiling, 0.0)
    ruler = _Ruler(jnp.abs(moneyness), jnp.sqrt(time), lower, ceiling - lower, floor + blur, quote, quote)
    guess, least = ruler.european(jnp.stack([quote, jnp.broadcast_to(floor, quote.shape)]))
    ruler = ruler._replace(least=least)

    status = jnp.where(quote < floor - blur - error, Status.BELOW_LOWER_BOUND, Status.NOT_UNIQUE)
    status = jnp.where(quote > floor + blur + error, Status.NOT_CONVERGED, status)
    status = jnp.where(quote >= ceiling, Status.ABOVE_UPPER_BOUND, status)
    unseen, nothing = jnp.zeros(quote.shape, bool), jnp.full(quote.shape, jnp.nan)
    trial = jnp.where(status == Status.NOT_UNIQUE, jnp.nan, jnp.clip(guess, low, high))
    start = Search(trial, low, high, unseen, unseen, nothing, nothing, status)
    return start, ruler._replace(target=ruler.straight(guess))
