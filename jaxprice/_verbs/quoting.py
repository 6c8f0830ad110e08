"""The two kinds of implied vol, Black-Scholes and normal: each one's model, formula and scale."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import epsilon, in_float64
from jaxprice._core.conversion import as_array
from jaxprice._core.fields import Record
from jaxprice._core.status import Status
from jaxprice.contracts import Leg, Option
from jaxprice.market import Market
from jaxprice.methods.closed_form._bachelier import forward_less, inverse_bachelier
from jaxprice.methods.closed_form._black import log_ratio
from jaxprice.methods.closed_form._gaussian import normal_pdf
from jaxprice.methods.closed_form._inverse_black import black_bounds, inverse_black
from jaxprice.models import Bachelier, BlackScholes, Model

BOUNDS = (1e-3, 10.0)
VOL_BLUR = 1e-3  # a vol that the pricer's error could move further than this is not determined
ANY_VOL = 0.2  # computed with where there is no answer


class BlackVols(Record):
    """It has no leaves, and goes with a quote's option and market so that they are checked as its model would have."""

    @property
    def model(self) -> Any:
        return BlackScholes

    def leg(self, option: Option) -> Leg:
        leg = option.vanilla_leg
        assert leg is not None
        return leg

    def by_formula(self, price: Array, option: Option, market: Market, bounds: Any) -> tuple[Array, Array]:
        """The vols of European calls and puts, and their status."""
        leg, time = self.leg(option), option.maturity
        moneyness = log_ratio(market.spot, leg.strike) + market.carry(time)
        value = price / (market.discount(time) * leg.strike)
        lower, upper = black_bounds(moneyness, leg.sign)
        # In the money, rounding hides a small time value, and with it the vol.
        blur = jnp.where(lower > 0, 2 * epsilon() * (1 + lower) * (1 + jnp.abs(moneyness)), 0.0)
        inside = (value > lower + blur) & (value < upper)
        vol = inverse_black(jnp.where(inside, value, (lower + upper) / 2), moneyness, leg.sign) / jnp.sqrt(time)
        vol = jnp.where(inside, vol, jnp.where(value < upper, 0.0, BOUNDS[1]))
        spread = jnp.where(inside, vol, 1.0) * jnp.sqrt(time)
        vega = jnp.sqrt(time) * normal_pdf(moneyness / spread - spread / 2)
        sharp = jnp.where(inside, jnp.maximum(blur / 4, epsilon() * value) <= VOL_BLUR * vega, lower == 0)
        return vol, _status(vol, sharp, value < lower - blur, value >= upper, bounds)

    def search_range(self, price: Array, option: Option, market: Market) -> tuple[Array, tuple[float, float]]:
        """The unit in which a search counts vols, so that it meets numbers near 0.2; and its bounds in that unit."""
        return jnp.ones(()), BOUNDS


class NormalVols(BlackVols):
    @property
    def model(self) -> Any:
        return Bachelier

    @property
    def allows_negative(self) -> bool:
        return True

    def leg(self, option: Option) -> Leg:
        (leg,) = option.payoff.legs() or ()
        return leg

    def by_formula(self, price: Array, option: Option, market: Market, bounds: Any) -> tuple[Array, Array]:
        leg, time = self.leg(option), option.maturity
        distance, rounding = forward_less(leg.strike, market, time)
        value, lower = price / market.discount(time), jnp.maximum(leg.sign * distance, 0.0)
        # The quote may have been made from another rounding of the forward, or of the strike.
        blur = jnp.where(lower > 0, rounding + 2 * epsilon() * (lower + jnp.abs(leg.strike)), 0.0)
        inside = (value > lower + blur) & (value < jnp.inf)
        deviation = inverse_bachelier(jnp.where(inside, value, 2 * lower + 1), distance, leg.sign)
        vol = jnp.where(inside, deviation, 0.0) / jnp.sqrt(time)
        sharp = jnp.where(inside, blur / 4 <= VOL_BLUR * deviation * normal_pdf(distance / deviation), lower == 0)
        return vol, _status(vol, sharp, value < lower - blur, value == jnp.inf, bounds)

    def search_range(self, price: Array, option: Option, market: Market) -> tuple[Array, tuple[float, float]]:
        if option.barrier is None and option.on is None and option.vanilla_leg is not None:
            size = self.by_formula(price, option, market, None)[0] / ANY_VOL  # early exercise only lowers it
        else:
            # Vols matter when they spread the forward about as far as the contract's levels lie from it.
            levels = [*option.payoff.breakpoints(), *(option.barrier.levels if option.barrier else ())]
            gaps = (jnp.abs(forward_less(level, market, option.maturity)[0]) for level in levels)
            size = 10 * functools.reduce(jnp.maximum, gaps, jnp.zeros(())) / jnp.sqrt(option.maturity)
            if option.on is not None and option.vanilla_leg is not None:  # near the money, the price says more
                size = jnp.maximum(size, 10 * price / jnp.sqrt(option.maturity))
        return jnp.where(size > 0, size, jnp.where(market.spot == 0, 1.0, jnp.abs(market.spot))), (1e-4, BOUNDS[1])


def vols_of(model: Any) -> BlackVols:
    if model is not BlackScholes and model is not Bachelier:
        raise ValueError(f"model must be the class BlackScholes, or Bachelier for normal vols; got {model!r}")
    return _KINDS[model is Bachelier]


_KINDS = BlackVols(), NormalVols()


def any_model(vols: BlackVols) -> Model:
    """A concrete model with which to choose a method, even inside a transformation."""
    return _any_model(vols.model, in_float64())


@functools.cache
def _any_model(kind: Any, float64: bool) -> Model:
    with jax.ensure_compile_time_eval():
        return kind(as_array(ANY_VOL))


def _status(vol: Array, sharp: Array, below: Array, above: Array, bounds: Any) -> Array:
    if bounds is not None:
        below, above = (vol < bounds[0]) & ~above, above | (vol > bounds[1])
    status = jnp.where(sharp, Status.OK, Status.NOT_UNIQUE)
    return jnp.where(below, Status.BELOW_LOWER_BOUND, jnp.where(above, Status.ABOVE_UPPER_BOUND, status))
